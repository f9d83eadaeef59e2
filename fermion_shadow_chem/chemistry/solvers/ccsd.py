"""Coupled-cluster amplitudes on any reference determinant."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.integrals import Integrals
from fermion_shadow_chem.errors import ConvergenceError
from fermion_shadow_chem.support.machine import require_memory

MAX_CYCLES = 300
# (smallest gap in hartree, steps remembered): stretched bonds need the later, more cautious ones.
_ATTEMPTS = ((0.3, 6), (1.0, 30), (2.0, 30))


def ccsd_amplitudes(integrals: Integrals, modes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """t1[a,i] and t2[a,b,i,j] over all spin orbitals, from PySCF's spin-orbital equations."""
    from pyscf.cc import gccsd

    n, k = 2 * integrals.n_orbitals, len(modes)
    require_memory(6.0 * integrals.two.itemsize * n**4, f"CCSD on {n} qubits", integrals.remedy)
    one, two = integrals.over_spin_orbitals()
    dtype = np.result_type(one, two)
    singles, doubles = np.zeros((n, n), dtype), np.zeros((n,) * 4, dtype)
    if k in (0, n):
        return singles, doubles

    spaces = {"o": list(modes), "v": sorted(set(range(n)) - set(modes))}
    o, v = spaces.values()
    antisymmetric = two.transpose(0, 2, 1, 3) - two.transpose(0, 2, 3, 1)
    eris = gccsd._PhysicistsERIs()
    for name in ("oooo", "ooov", "oovv", "ovov", "ovvo", "ovvv", "vvvv"):
        setattr(eris, name, antisymmetric[np.ix_(*(spaces[letter] for letter in name))])
    eris.fock = (one + antisymmetric[:, o, :, o].sum(axis=0))[np.ix_(o + v, o + v)]
    eris.mo_energy = levels = np.diag(eris.fock).real
    for gap, history in _ATTEMPTS:
        # The shift keeps the steps finite when the gap closes; it does not move the solution.
        shift = max(0.0, gap - (levels[k:].min() - levels[:k].max()))
        if (solution := _iterate(eris, k, n - k, shift, history)) is not None:
            t1, t2 = solution
            singles[np.ix_(v, o)], doubles[np.ix_(v, v, o, o)] = t1.T, t2.transpose(2, 3, 0, 1)
            return singles, doubles
    raise ConvergenceError(
        "CCSD did not converge, which usually means that one determinant describes this system "
        "badly. Use --state fci or hf, or a less stretched geometry."
    )


def _iterate(
    eris: Any, n_occupied: int, n_empty: int, shift: float, history: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """t1[i,a] and t2[i,j,a,b], or None if they do not converge."""
    from pyscf.cc import gccsd

    solver, n_singles = SimpleNamespace(level_shift=shift), n_occupied * n_empty
    amplitudes = np.zeros(n_singles + n_singles**2, eris.fock.dtype)
    guesses: list[np.ndarray] = []
    steps: list[np.ndarray] = []
    for _ in range(MAX_CYCLES):
        t1 = amplitudes[:n_singles].reshape(n_occupied, n_empty)
        t2 = amplitudes[n_singles:].reshape(n_occupied, n_occupied, n_empty, n_empty)
        t1, t2 = gccsd.update_amps(solver, t1, t2, eris)
        # Rounding leaves parts of t2 that are not antisymmetric, and the iteration can grow them.
        t2 = (t2 - t2.swapaxes(0, 1)) / 2
        t2 = (t2 - t2.swapaxes(2, 3)) / 2
        guess = np.concatenate([t1.ravel(), t2.ravel()])
        size = np.linalg.norm(guess - amplitudes)
        if size < 1e-10:
            return t1, t2
        if not size < 1e6:
            break
        guesses = [*guesses[-history:], guess]
        steps = [*steps[-history:], guess - amplitudes]
        # Pulay's extrapolation: the mix of the last guesses whose step is smallest.
        # With pyscf.lib.diis here, LiH and H2O take two to three times as many steps to this
        # tolerance, and N2 at 2 Å in (6,6) does not converge.
        weights = np.linalg.lstsq((np.array(steps) - steps[-1]).T, -steps[-1], rcond=1e-10)[0]
        amplitudes = guess + weights @ (np.array(guesses) - guess)
    return None
