"""The Hartree–Fock determinant of integrals over orbitals that need not be its own."""

from dataclasses import replace

import numpy as np

from fermion_shadow_chem.chemistry.common import fix_gauge, warn
from fermion_shadow_chem.chemistry.integrals import Integrals, electrons_per_orbital
from fermion_shadow_chem.chemistry.orbitals import mean_field
from fermion_shadow_chem.chemistry.solvers.descent import Minimiser, Solution, occupations
from fermion_shadow_chem.chemistry.solvers.stability import lowest_solution, minimiser_for, start

_MAX_STEPS = 200
# Hartree. Other programs converge their orbital gradient at least this far.
CONVERGED_ELSEWHERE = 1e-3
# Hartree. A solution that is lower by less is not worth a warning.
_NOTICEABLE = 1e-5
# A determinant with this weight in the Hartree–Fock state serves in its place.
_CLOSE_OVERLAP = 0.9


def hartree_fock_orbitals(
    integrals: Integrals, modes: tuple[int, ...], *, check_stability: bool = True
) -> np.ndarray | None:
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
        if check_stability:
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
    return in_fixed_gauge(orbitals, levels, occupations(len(levels), electrons).sum(axis=0))[0]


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
    return minimiser_for(field, electrons, _MAX_STEPS)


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
