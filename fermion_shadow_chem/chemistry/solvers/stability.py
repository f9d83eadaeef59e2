"""The search for the lowest restricted Hartree–Fock solution, from several starts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.solvers.descent import (
    DenseNewton,
    Minimiser,
    PyscfNewton,
    Solution,
    turned,
)

MAX_DENSE_FUNCTIONS = 50
# Hartree. With a smaller gap between orbital energies, other occupations may be lower.
_SMALL_GAP = 0.25
# Hartree. See `lowest_solution`.
_OPEN_SHELL_ARTEFACT = 5e-3
# Hartree. A solution replaces an earlier one only if it is lower by more than this.
_SAME_ENERGY = 1e-8
# Hartree. Starts that end this close to the lowest solution confirm it.
_CONFIRMING = 1e-5
_CONFIRMATIONS = 3
# How many orbitals on each side of the gap the starts mix.
_FRONTIER = 6


@dataclass(frozen=True, eq=False)
class LowestSolution:
    """The lowest solution found, and why it may not be the lowest of all (or None)."""

    best: Solution
    doubt: str | None


def minimiser_for(field: Any, electrons: tuple[int, int], max_steps: int) -> Minimiser:
    """For a restricted PySCF mean field without symmetry."""
    from pyscf import ao2mo

    one = np.asarray(field.get_hcore())
    if len(one) > MAX_DENSE_FUNCTIONS or field._eri is None:
        return PyscfNewton(field, electrons, max_steps)
    return DenseNewton(one, ao2mo.restore(1, field._eri, len(one)), electrons, max_steps)


def lowest_solution(minimiser: Minimiser, first: Solution) -> LowestSolution:
    """``first`` itself, unless a lower solution is found. Its orbitals are sorted by energy.

    Open shells such as triplet O2 can gain a few millihartree by breaking their spatial symmetry
    even at equilibrium, which only spoils their active spaces. That solution is not taken.
    """
    if first.stable and first.curvature > minimiser.soft and _gap(minimiser, first) > _SMALL_GAP:
        return LowestSolution(first, None)
    search = _from_several_starts(minimiser, first)
    open_shell = minimiser.electrons[0] > minimiser.electrons[1]
    saddle = first.stationary and not first.stable
    if open_shell and saddle and first.energy - search.best.energy < _OPEN_SHELL_ARTEFACT:
        return LowestSolution(first, search.doubt)
    return search


def _gap(minimiser: Minimiser, solution: Solution) -> float:
    """From the highest doubly occupied orbital to the lowest empty one."""
    levels, (n_alpha, n_beta) = minimiser.canonical(solution.orbitals)[1], minimiser.electrons
    return float(levels[n_alpha:].min(initial=np.inf) - levels[:n_beta].max(initial=-np.inf))


def _from_several_starts(minimiser: Minimiser, first: Solution) -> LowestSolution:
    best, (least, more, most) = first, minimiser.starts
    energies = [first.energy] if first.stable else []
    rng = np.random.default_rng(0)
    for tried in range(1, most + 1):
        found = minimiser.descend(start(first.orbitals, minimiser.electrons, tried - 1, rng))
        energies.append(found.energy)
        margin = _SAME_ENERGY if found.stationary >= best.stationary else _CONFIRMING
        if found.energy < best.energy - margin or (
            found.stationary > best.stationary and found.energy < best.energy + _CONFIRMING
        ):
            best = found
        confirmed = sum(energy < best.energy + _CONFIRMING for energy in energies)
        # Where the starts disagree, there are many minima, and the lowest may be rare.
        enough = tried >= (least if confirmed == len(energies) else more)
        if enough and confirmed >= min(least, _CONFIRMATIONS) and best.stationary:
            break
    doubt = None
    if best.curvature < -_CONFIRMING:
        doubt = "the lowest one found is a saddle point that could not be left"
    elif confirmed < 2:
        doubt = f"only one of {tried} starts reached the lowest one found"
    return LowestSolution(best, doubt)


def start(
    orbitals: np.ndarray, electrons: tuple[int, int], number: int, rng: np.random.Generator
) -> np.ndarray:
    """Start 0 is next to ``orbitals``. The others mix more and more orbitals around the gap."""
    n = orbitals.shape[1]
    width = _FRONTIER if number == 0 else (1, 2, 4, _FRONTIER, 3, 2 * _FRONTIER)[(number - 1) % 6]
    window = slice(max(0, electrons[1] - width), min(n, electrons[0] + width))
    angles = np.zeros((n, n))
    angles[window, window] = rng.normal(size=angles[window, window].shape)
    if number == 1:
        # The determinant with the two orbitals at the gap exchanged.
        angles *= 0.02
        angles[min(n - 1, electrons[0]), max(0, electrons[0] - 1)] += np.pi / 2
    return turned(orbitals, 0.02 * angles if number == 0 else angles)
