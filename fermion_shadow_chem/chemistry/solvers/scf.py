"""From a geometry to Hartree–Fock orbitals in a fixed gauge, and to integrals over them."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.chemistry.integrals import modes_of
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.options import Options, require_room
from fermion_shadow_chem.chemistry.orbitals import Orbitals, describe, mean_field, transform
from fermion_shadow_chem.chemistry.solvers.active import by_index, by_labels, warn_of_cut_shells
from fermion_shadow_chem.chemistry.solvers.core import core_first, core_size
from fermion_shadow_chem.chemistry.solvers.descent import (
    ACCEPTED_GRADIENT,
    DenseNewton,
    occupations,
    second_order,
)
from fermion_shadow_chem.chemistry.solvers.reference import in_fixed_gauge
from fermion_shadow_chem.chemistry.solvers.stability import lowest_solution, minimiser_for
from fermion_shadow_chem.errors import ConvergenceError, InputError
from fermion_shadow_chem.support.machine import require_memory

MAX_CYCLES = 100
# (level shift in hartree, whether Newton's method continues where DIIS ended)
_ATTEMPTS = ((0.0, False), (0.0, True), (0.5, False), (0.5, True))
_ABELIAN_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


def from_mole(mole: Any, options: Options, name: str) -> Molecule:
    """Run restricted Hartree–Fock on a private, built ``Mole``."""
    require_room(mole.nao, mole.nelec[0])
    # With labels alone, the size of the active space is not known before the orbitals are.
    if options.active or not options.labels:
        filled = occupations(mole.nao, mole.nelec).sum(axis=0)
        _active_space(mole, filled, options, np.arange(mole.nao))
    require_memory(
        400.0 * mole.nao**2,
        f"Hartree–Fock with {mole.nao} basis functions",
        "Use a smaller basis or fewer atoms.",
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Convergence is judged here, not by PySCF's remarks.
        field, doubt = _hartree_fock(mole)
    if doubt is not None:
        warn(
            f"A lower Hartree–Fock solution may exist: {doubt}. FCI over all orbitals does not "
            "depend on it, but hf_energy, active spaces and uccsd do. To choose the solution "
            "yourself, pass a converged PySCF mean-field object."
        )
    coefficients, levels = in_fixed_gauge(field.mo_coeff, field.mo_energy, field.mo_occ)
    return from_orbitals(field, choose(mole, coefficients, levels, mole.nelec, options), name)


@dataclass(frozen=True, eq=False)
class ActiveSpace:
    """All orbitals as core, active, empty; and the electrons of each active one."""

    coefficients: np.ndarray
    n_core: int
    filled: np.ndarray

    @property
    def active(self) -> np.ndarray:
        return self.coefficients[:, self.n_core : self.n_core + len(self.filled)]


def choose(
    mole: Any,
    coefficients: np.ndarray,
    levels: np.ndarray,
    electrons: tuple[int, int],
    options: Options,
    indices: np.ndarray | None = None,
) -> ActiveSpace:
    """``coefficients`` are doubly occupied, then singly occupied, then empty orbitals.

    ``indices`` are the numbers that the source gives them, if it has another order.
    """
    (n_alpha, n_beta), size = electrons, coefficients.shape[1]
    filled = occupations(size, (n_alpha, n_beta)).sum(axis=0)
    if (options.frozen_core or options.labels) and not has_atoms(mole, coefficients):
        raise InputError(
            f"{'--frozen-core needs' if options.frozen_core else 'Atomic labels need'} atoms, but "
            "this object holds only integrals. Use --active, or --active-orbitals with indices."
        )
    if options.labels:
        wanted = options.active_space(size, n_alpha, n_beta) if options.active else None
        coefficients, n_core, n_active = by_labels(
            options.labels, mole, coefficients, levels, filled, wanted
        )
        options.active_space(size, n_alpha, n_beta, chosen=(n_core, n_active))
        return ActiveSpace(coefficients, n_core, filled[n_core : n_core + n_active])
    indices = np.arange(size) if indices is None else indices
    places = np.argsort(indices)
    order, n_core, n_active = _active_space(mole, filled, options, places)
    if options.frozen_core:
        order = core_first(mole, coefficients, n_beta)
    active = order[n_core : n_core + n_active]
    warn_of_cut_shells(levels[places], indices[active])
    active[:] = places[options.ordered(indices[active])]
    if (order != np.arange(size)).any():
        coefficients = coefficients.take(order, axis=1)
    return ActiveSpace(coefficients, n_core, filled[active])


def from_orbitals(field: Any, space: ActiveSpace, name: str) -> Molecule:
    """The molecule in the orbitals that `choose` gave."""
    orbitals = None
    if has_atoms(field.mol, space.coefficients):
        system = describe(field.mol, int(np.sum(space.filled == 1)))
        orbitals = Orbitals(system, space.coefficients, float(field.e_tot))
    integrals = transform(field, space.coefficients[:, : space.n_core], space.active)
    return Molecule(name, modes_of(space.filled), integrals, 0, space.n_core, orbitals)


def has_atoms(mole: Any, coefficients: np.ndarray) -> bool:
    """False for a model Hamiltonian that was put into an empty ``Mole``."""
    return bool(mole.natm and mole.nao == len(coefficients))


def _active_space(
    mole: Any, filled: np.ndarray, options: Options, places: np.ndarray
) -> tuple[np.ndarray, int, int]:
    """The orbitals in the order core, active, empty; and the numbers of core and active ones.

    The source's orbital j has ``filled[places[j]]`` electrons.
    """
    order, chosen = np.arange(len(filled)), None
    if options.active_orbitals and not options.labels:
        own, n_core = by_index(options.active_orbitals, filled[places])
        order, chosen = places[own], (n_core, len(options.active_orbitals))
    core = core_size(mole) if options.frozen_core else 0
    electrons = int(np.sum(filled > 0)), int(np.sum(filled > 1))
    return order, *options.active_space(len(filled), *electrons, core, chosen)


def _hartree_fock(mole: Any) -> tuple[Any, str | None]:
    """A mean field that holds the lowest solution found, and any doubt that it is the lowest."""
    plain = mean_field(mole)
    minimiser = minimiser_for(plain, mole.nelec, 2 * MAX_CYCLES)
    field = _first_solution(plain, isinstance(minimiser, DenseNewton))
    if field.mo_coeff is not None:
        first = minimiser.examine(in_fixed_gauge(field.mo_coeff, field.mo_energy, field.mo_occ)[0])
        search = lowest_solution(minimiser, first)
        if search.best.stationary:
            if search.best is not first:
                field = plain
                field.mo_coeff, field.mo_energy = minimiser.canonical(search.best.orbitals)
                field.mo_occ = occupations(len(field.mo_energy), mole.nelec).sum(axis=0)
                field.e_tot = search.best.energy + field.energy_nuc()
            return field, search.doubt
    raise ConvergenceError(
        "Hartree–Fock (SCF) did not converge, with DIIS or with Newton's method. Check the "
        "geometry, its unit, the charge and the multiplicity, or converge it yourself and "
        "pass the PySCF mean-field object or an FCIDUMP."
    )


def _first_solution(plain: Any, diis_only: bool) -> Any:
    """From PySCF's usual guess; symmetry-adapted if the geometry has a symmetry to the last digit.

    It may not have converged.
    """
    start, attempts = None, _ATTEMPTS[:1] if diis_only else _ATTEMPTS
    if (symmetric := _with_symmetry(plain.mol)) is not None:
        field = _converged(mean_field(symmetric, plain._eri), None, plain, attempts)
        if field is not None:
            overlap = field.mo_coeff.T @ plain.get_ovlp() @ field.mo_coeff
            if abs(overlap - np.eye(len(overlap))).max() < 1e-10:
                return field
            start = field.make_rdm1()
    return _converged(plain, start, plain, attempts) or plain


def _with_symmetry(mole: Any) -> Any:
    # PySCF's detection fails in several ways on geometries that are almost symmetric.
    with suppress(RuntimeError, ValueError, LookupError, AssertionError):
        copy = mole.copy()
        copy.build(dump_input=False, parse_arg=False, symmetry=True)
        if subgroup := _ABELIAN_SUBGROUPS.get(copy.groupname):
            copy.build(dump_input=False, parse_arg=False, symmetry_subgroup=subgroup)
        if copy.groupname != "C1" and np.allclose(copy.atom_coords(), mole.atom_coords(), 0, 1e-12):
            return copy
    return None


def _converged(
    field: Any, start: np.ndarray | None, plain: Any, attempts: tuple[tuple[float, bool], ...]
) -> Any:
    """The solved ``field``, or None. ``plain`` judges its gradient without assuming symmetry."""

    def stationary(solved: Any) -> bool:
        gradient = plain.get_grad(np.asarray(solved.mo_coeff), solved.mo_occ)
        return bool(2 * np.linalg.norm(gradient) < ACCEPTED_GRADIENT)

    field.conv_tol, field.conv_tol_grad, field.max_cycle = 1e-9, 1e-9, MAX_CYCLES
    for shift, newton in attempts:
        with suppress(np.linalg.LinAlgError, RuntimeError):
            if newton and field.mo_coeff is not None:
                solver = second_order(field, MAX_CYCLES // 2)
                solver.kernel(field.mo_coeff, field.mo_occ)
            else:
                solver = field
                solver.level_shift, solver.mo_coeff = shift, None
                solver.kernel(start)
            if stationary(solver):
                return solver
    return None
