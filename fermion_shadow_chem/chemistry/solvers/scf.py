"""From a geometry to Hartree–Fock orbitals in a fixed gauge, and to integrals over them."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.common import fix_gauge, warn
from fermion_shadow_chem.chemistry.integrals import first_modes
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.options import Options, require_room
from fermion_shadow_chem.chemistry.orbitals import Orbitals, describe, mean_field, transform
from fermion_shadow_chem.chemistry.solvers.active import by_index, by_labels, warn_of_cut_shells
from fermion_shadow_chem.chemistry.solvers.descent import (
    ACCEPTED_GRADIENT,
    DenseNewton,
    occupations,
    second_order,
)
from fermion_shadow_chem.chemistry.solvers.stability import lowest_solution, minimiser_for
from fermion_shadow_chem.errors import ConvergenceError, InputError
from fermion_shadow_chem.support.machine import require_memory

MAX_CYCLES = 100
# (level shift in hartree, whether Newton's method continues where DIIS ended)
_ATTEMPTS = ((0.0, False), (0.0, True), (0.5, False), (0.5, True))
_NOBLE_GASES = (0, 2, 10, 18, 36, 54, 86)
_ABELIAN_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


def from_mole(mole: Any, options: Options, name: str) -> Molecule:
    """Run restricted Hartree–Fock on a private, built ``Mole``."""
    if options.labels and not options.active:
        # The size of the active space is not known before the orbitals are.
        require_room(mole.nao, mole.nelec[0])
    else:
        _active_space(mole, mole.nao, mole.nelec, options)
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
    coefficients, n_core, n_active = choose(mole, coefficients, levels, mole.nelec, options)
    return from_orbitals(field, coefficients, mole.nelec, n_core, n_active, name)


def choose(
    mole: Any,
    coefficients: np.ndarray,
    levels: np.ndarray,
    electrons: tuple[int, int],
    options: Options,
) -> tuple[np.ndarray, int, int]:
    """The orbitals as core, active, empty; and the numbers of core and of active ones.

    ``coefficients`` are doubly occupied, then singly occupied, then empty orbitals.
    """
    (n_alpha, n_beta), size = electrons, coefficients.shape[1]
    if (options.frozen_core or options.labels) and not has_atoms(mole, coefficients):
        raise InputError(
            f"{'--frozen-core needs' if options.frozen_core else 'Atomic labels need'} atoms, but "
            "this object holds only integrals. Use --active, or --active-orbitals with indices."
        )
    if options.labels:
        filled = occupations(size, (n_alpha, n_beta)).sum(axis=0)
        wanted = options.active_space(size, n_alpha, n_beta) if options.active else None
        coefficients, n_core, n_active = by_labels(
            options.labels, mole, coefficients, levels, filled, wanted
        )
        options.active_space(size, n_alpha, n_beta, chosen=(n_core, n_active))
    else:
        order, n_core, n_active = _active_space(mole, size, (n_alpha, n_beta), options)
        warn_of_cut_shells(levels, order[n_core : n_core + n_active])
        coefficients = coefficients.take(order, axis=1) if options.active_orbitals else coefficients
    return coefficients, n_core, n_active


def from_orbitals(
    field: Any,
    coefficients: np.ndarray,
    electrons: tuple[int, int],
    n_core: int,
    n_active: int,
    name: str,
) -> Molecule:
    """The molecule in the orbitals that `choose` gave."""
    core, active = coefficients[:, :n_core], coefficients[:, n_core : n_core + n_active]
    orbitals = None
    if has_atoms(field.mol, coefficients):
        system = describe(field.mol, electrons[0] - electrons[1])
        orbitals = Orbitals(system, coefficients, float(field.e_tot))
    modes = first_modes(*(count - n_core for count in electrons))
    return Molecule(name, modes, transform(field, core, active), 0, n_core, orbitals)


def has_atoms(mole: Any, coefficients: np.ndarray) -> bool:
    """False for a model Hamiltonian that was put into an empty ``Mole``."""
    return bool(mole.natm and mole.nao == len(coefficients))


def _active_space(
    mole: Any, n_orbitals: int, electrons: tuple[int, int], options: Options
) -> tuple[np.ndarray, int, int]:
    """The orbitals in the order core, active, empty; and the numbers of core and active ones."""
    order, chosen = np.arange(n_orbitals), None
    if options.active_orbitals and not options.labels:
        filled = occupations(n_orbitals, electrons).sum(axis=0)
        order, n_core = by_index(options.active_orbitals, filled)
        chosen = n_core, len(options.active_orbitals)
    core = atomic_core(mole) if options.frozen_core else 0
    return order, *options.active_space(
        n_orbitals, int(electrons[0]), int(electrons[1]), core, chosen
    )


def atomic_core(mole: Any) -> int:
    """The orbitals of the noble gas before each atom, less those that a potential replaces."""
    core = 0
    for atom, charge in enumerate(mole.atom_charges()):
        replaced = mole.atom_nelec_core(atom)
        shell = max(z for z in _NOBLE_GASES if z < max(1, charge + replaced))
        core += max(0, shell - replaced) // 2
    return int(core)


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


def in_fixed_gauge(
    coefficients: np.ndarray, levels: np.ndarray, filled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The orbitals and their energies: by occupation, then energy, then irrep."""
    irreps = np.asarray(getattr(coefficients, "orbsym", np.zeros(len(levels))))
    coefficients, levels = np.asarray(coefficients), np.asarray(levels)
    order = np.lexsort((levels, -filled))
    breaks = (abs(np.diff(levels[order])) > 1e-8) | (np.diff(filled[order]) != 0)
    columns = [
        fix_gauge(coefficients[:, shell[irreps[shell] == irrep]])
        for shell in np.split(order, np.flatnonzero(breaks) + 1)
        for irrep in np.unique(irreps[shell])
    ]
    return np.hstack(columns), levels[order]
