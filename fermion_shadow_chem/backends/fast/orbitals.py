"""Outcomes of orbital rotations, worked out within each (N_α, N_β) sector of the state."""

import numpy as np

from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.protocols.settings import Rotations
from fermion_shadow_chem.support.jit import kernel, random_state, random_unit
from fermion_shadow_chem.support.machine import require_memory

_NEGLIGIBLE_WEIGHT = 1e-20


class RotatedState:
    """The outcome distribution of one state after each rotation of a design."""

    def __init__(self, vector: np.ndarray, orbitals: np.ndarray, spin_modes: np.ndarray) -> None:
        m = orbitals.shape[1]
        parts = {}
        for electrons in np.ndindex(m + 1, m + 1):
            ci = sectors.ci_matrix(vector, spin_modes, electrons)
            if np.vdot(ci, ci).real > _NEGLIGIBLE_WEIGHT:
                parts[electrons] = ci if np.any(ci.imag) else ci.real
        self._outcomes = np.concatenate(
            [
                np.add.outer(sectors.strings(m, a), sectors.strings(m, b) << m).ravel()
                for a, b in parts
            ]
        )
        require_memory(
            8.0 * len(orbitals) * len(self._outcomes),
            "Simulating the tailored ensemble on this state",
            "Use --ensemble clifford, or fewer orbitals (--active).",
        )
        self._cumulative = np.empty((len(orbitals), len(self._outcomes)))
        for row, rotation in zip(self._cumulative, orbitals, strict=True):
            rotated = [sectors.rotate(ci, rotation, key).ravel() for key, ci in parts.items()]
            np.cumsum(np.abs(np.concatenate(rotated)) ** 2, out=row)

    def sample(self, settings: Rotations, rng: np.random.Generator) -> np.ndarray:
        """One outcome (M, n) of each setting."""
        return _sample(
            self._cumulative,
            self._outcomes,
            settings.index,
            settings.order,
            settings.paulis,
            random_state(rng),
        )


@kernel
def _sample(
    cumulative: np.ndarray,
    outcomes: np.ndarray,
    index: np.ndarray,
    order: np.ndarray,
    paulis: np.ndarray,
    state: np.ndarray,
) -> np.ndarray:
    bits = np.empty(order.shape, np.uint8)
    for shot in range(len(order)):
        row = cumulative[index[shot]]
        outcome = outcomes[np.searchsorted(row, (1 - random_unit(state)) * row[-1])]
        for qubit in range(order.shape[1]):
            bits[shot, qubit] = (outcome >> order[shot, qubit] ^ paulis[shot, qubit]) & 1
    return bits
