"""Hartree–Fock for integrals that come over someone else's orbitals, or over lattice sites."""

from dataclasses import replace

import numpy as np

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.chemistry.integrals import (
    Integrals,
    electrons_per_orbital,
    first_modes,
    lowest_determinant,
)
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.options import Options, require_room
from fermion_shadow_chem.chemistry.orbitals import mean_field
from fermion_shadow_chem.chemistry.solvers import scf
from fermion_shadow_chem.chemistry.solvers.active import by_index, warn_of_cut_shells
from fermion_shadow_chem.chemistry.solvers.descent import Minimiser, Solution, occupations
from fermion_shadow_chem.chemistry.solvers.stability import lowest_solution, minimiser_for, start
from fermion_shadow_chem.errors import InputError

# Hartree. Other programs converge their orbital gradient at least this far.
CONVERGED_ELSEWHERE = 1e-3
# Hartree. A solution that is lower by less is not worth a warning.
_NOTICEABLE = 1e-5
# A determinant with this weight in the Hartree–Fock state serves in its place.
_CLOSE_OVERLAP = 0.9


def from_given_orbitals(
    integrals: Integrals,
    electrons: tuple[int, int],
    options: Options,
    name: str,
    unrestricted: bool,
    in_order: bool,
    atomic_core: int,
) -> Molecule:
    """The qubits keep the given orbitals, unless `active` must be cut from Hartree–Fock ones."""
    _refuse_what_cannot_be_chosen(integrals, options, in_order)
    m, chosen = integrals.n_orbitals, None
    if not integrals.spin_free:
        # `load_molecule` checks the size of this FCI, and then does not advise `active`.
        require_room(m, max(electrons))
    elif not options.active_orbitals:
        options.active_space(m, max(electrons), min(electrons), atomic_core)
    modes = first_modes(*electrons) if in_order else lowest_determinant(integrals, *electrons)
    if not integrals.spin_free:
        return Molecule(name, modes, integrals, _unrestricted=unrestricted)
    if options.active_orbitals:
        order, n_core = by_index(options.active_orbitals, electrons_per_orbital(modes, m))
        chosen = n_core, len(options.active_orbitals)
    n_core, n_active = options.active_space(m, max(electrons), min(electrons), atomic_core, chosen)
    rotation = None if chosen else _hartree_fock_orbitals(integrals, modes)
    if n_active == m and not chosen:
        return Molecule(name, modes, integrals, hf_orbitals=rotation)

    if rotation is not None and not in_order:
        integrals, modes = integrals.rotated(rotation), first_modes(*electrons)
    single, pair = integrals.diagonal
    levels = (single + pair @ np.isin(np.arange(2 * m), modes)).reshape(m, 2).mean(axis=1)
    if not chosen:
        filled = electrons_per_orbital(modes, m)
        order = np.arange(m) if in_order else np.lexsort((levels.round(8), -filled))
    active = order[n_core : n_core + n_active]
    warn_of_cut_shells(levels, active)
    integrals = integrals.in_active_space(order[:n_core], active)
    modes = first_modes(*(k - n_core for k in electrons))
    rotation = _hartree_fock_orbitals(integrals, modes) if chosen else None
    return Molecule(name, modes, integrals, n_core=n_core, hf_orbitals=rotation)


def _refuse_what_cannot_be_chosen(integrals: Integrals, options: Options, in_order: bool) -> None:
    if (options.active or options.active_orbitals) and not integrals.spin_free:
        raise InputError(
            f"--active{'' if options.active else '-orbitals'} needs real integrals that are equal "
            "for both spins. Choose the active space in the program that made these, or use "
            "restricted orbitals."
        )
    if options.active_orbitals and in_order:
        raise InputError(
            "--active-orbitals does not apply to a MolecularData's stored integrals. Use --active, "
            "or pass its geometry."
        )
    if options.labels:
        raise InputError(
            "Atomic labels need atoms, but this source holds only integrals. Give "
            "--active-orbitals as indices."
        )


def _hartree_fock_orbitals(integrals: Integrals, modes: tuple[int, ...]) -> np.ndarray | None:
    """The Hartree–Fock orbitals as columns over the given ones, or None if those serve already.

    They serve if the determinant ``modes`` is a solution, or is close to the
    lowest one, as it is in natural or Kohn–Sham orbitals.
    """
    filled = electrons_per_orbital(modes, integrals.n_orbitals)
    electrons = int((filled > 0).sum()), int((filled > 1).sum())
    # The solvers' thresholds are in hartree, and a model may be in any unit.
    size = max(abs(integrals.two).max(), abs(np.triu(integrals.one, 1)).max()) or 1.0
    unit = 1.0 if 0.2 < size < 50 else size
    minimiser = _minimiser(integrals.one / unit, integrals.two / unit, electrons)
    given = minimiser.examine(np.eye(len(filled))[:, np.argsort(-filled, kind="stable")])
    if given.gradient < CONVERGED_ELSEWHERE:
        warn_of_lower_solution(minimiser, given, unit)
        return None
    first = minimiser.descend(start(given.orbitals, electrons, 0, np.random.default_rng(0)))
    first = replace(first, orbitals=minimiser.canonical(first.orbitals)[0])
    search = lowest_solution(minimiser, first)
    overlaps = given.orbitals.T @ search.best.orbitals
    if np.prod([np.linalg.det(overlaps[:k, :k]) for k in electrons]) ** 2 > _CLOSE_OVERLAP:
        return None
    if doubt := search.doubt if search.best.stationary else "the search did not converge":
        warn(f"A lower Hartree–Fock solution may exist: {doubt}. FCI does not depend on it.")
    orbitals, levels = minimiser.canonical(search.best.orbitals)
    return scf.in_fixed_gauge(orbitals, levels, occupations(len(levels), electrons).sum(axis=0))[0]


def warn_of_lower_solution(minimiser: Minimiser, given: Solution, unit: float = 1.0) -> None:
    """``given`` is a solution that the user chose, so it is kept."""
    orbitals = minimiser.canonical(given.orbitals)[0]
    best = lowest_solution(minimiser, replace(given, orbitals=orbitals, gradient=0.0)).best
    if given.energy - best.energy > _NOTICEABLE:
        warn(
            f"These orbitals are a Hartree–Fock solution, but another lies "
            f"{1e3 * unit * (given.energy - best.energy):.2f} mHa lower. They are used as they "
            "are. FCI over all orbitals does not depend on that, but hf_energy, active spaces and "
            "uccsd do. Given a geometry or a Mole, load_molecule looks for the lowest solution."
        )


def _minimiser(one: np.ndarray, two: np.ndarray, electrons: tuple[int, int]) -> Minimiser:
    from pyscf import gto

    mole = gto.M(verbose=0, parse_arg=False)
    mole.nelectron, mole.spin = sum(electrons), electrons[0] - electrons[1]
    field = mean_field(mole, two)
    field.get_hcore, field.get_ovlp = lambda *_: one, lambda *_: np.eye(len(one))
    return minimiser_for(field, electrons, 2 * scf.MAX_CYCLES)
