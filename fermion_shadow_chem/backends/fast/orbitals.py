"""Outcomes of orbital rotations, worked out within each (N_α, N_β) sector of the state."""

from collections.abc import Mapping

import numpy as np

from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.protocols.settings import Rotations
from fermion_shadow_chem.support.jit import (
    first_reaching,
    in_place_kernel,
    kernel,
    random_state,
    random_unit,
)
from fermion_shadow_chem.support.machine import parallel_map, require_memory

_NEGLIGIBLE_WEIGHT = 1e-20

Sectors = Mapping[tuple[int, int], np.ndarray]


def sectors_of(vector: np.ndarray, spin_modes: np.ndarray) -> Sectors:
    """The CI matrices that a state vector consists of, by (N_α, N_β)."""
    m, parts = spin_modes.shape[1], {}
    for alpha, beta in np.ndindex(m + 1, m + 1):
        ci = sectors.ci_matrix(vector, spin_modes, (alpha, beta))
        if np.vdot(ci, ci).real > _NEGLIGIBLE_WEIGHT:
            parts[alpha, beta] = ci
    return parts


def require_table(rotations: int, determinants: int) -> None:
    """Refuse a table of outcomes that would not fit."""
    require_memory(
        8.0 * rotations * determinants,
        f"Simulating {rotations} tailored rotations on a state of {determinants:,} determinants",
        "Use fewer orbitals (--active), or a single determinant as the state.",
    )


class RotatedState:
    """The outcome distribution of one state after each rotation of a design."""

    def __init__(self, parts: Sectors, orbitals: np.ndarray) -> None:
        m = orbitals.shape[1]
        parts = {key: ci if np.any(ci.imag) else ci.real for key, ci in parts.items()}
        require_table(len(orbitals), sum(ci.size for ci in parts.values()))
        self._outcomes = np.concatenate(
            [
                np.add.outer(sectors.strings(m, a), sectors.strings(m, b) << m).ravel()
                for a, b in parts
            ]
        )
        self._cumulative = np.empty((len(orbitals), len(self._outcomes)))

        def fill(s: int) -> None:
            rotated = [sectors.rotate(ci, orbitals[s], key).ravel() for key, ci in parts.items()]
            amplitudes = rotated[0] if len(rotated) == 1 else np.concatenate(rotated)
            np.cumsum((amplitudes * amplitudes.conj()).real, out=self._cumulative[s])

        list(parallel_map(fill, range(len(orbitals))))

    def sample(self, settings: Rotations, rng: np.random.Generator) -> np.ndarray:
        """One outcome (M, n) of each setting."""
        shots = (settings.index, settings.order, settings.paulis, random_state(rng))
        bits = np.empty(settings.order.shape, np.uint8)
        _sample(self._cumulative, self._outcomes, *shots, bits)
        return bits


class RotatedDeterminant:
    """The same for a determinant of any size, given by its density matrices (2, m, m).

    ``orbitals`` is (S, 1, m, m) for rotations of both spins, or (S, 2, m, m).
    """

    def __init__(self, densities: np.ndarray, orbitals: np.ndarray) -> None:
        self._counts = np.rint(np.einsum("spp->s", densities).real).astype(np.int64)
        self._densities = orbitals @ densities @ orbitals.conj().swapaxes(2, 3)

    def sample(self, settings: Rotations, rng: np.random.Generator) -> np.ndarray:
        """One outcome (M, n) of each setting."""
        shots = (settings.index, settings.order, settings.paulis, random_state(rng))
        return _sample_determinant(self._densities, self._counts, *shots)

    def repeated(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """(shots, n) outcomes of the first rotation, in blocked order."""
        order = np.tile(np.arange(2 * self._densities.shape[2], dtype=np.int16), (shots, 1))
        plain = np.zeros(shots, np.int16), order, np.zeros(order.shape, np.uint8)
        return _sample_determinant(self._densities, self._counts, *plain, random_state(rng))


@in_place_kernel
def _sample(
    cumulative: np.ndarray,
    outcomes: np.ndarray,
    index: np.ndarray,
    order: np.ndarray,
    paulis: np.ndarray,
    state: np.ndarray,
    bits: np.ndarray,
) -> None:
    for shot in range(len(order)):
        row = cumulative[index[shot]]
        outcome = outcomes[first_reaching(row, (1 - random_unit(state)) * row[-1])]
        for qubit in range(order.shape[1]):
            bits[shot, qubit] = (outcome >> order[shot, qubit] ^ paulis[shot, qubit]) & 1


@kernel
def _sample_determinant(
    densities: np.ndarray,
    counts: np.ndarray,
    index: np.ndarray,
    order: np.ndarray,
    paulis: np.ndarray,
    state: np.ndarray,
) -> np.ndarray:
    """Place one electron after another. Each takes one Cholesky step out of the density matrix."""
    m = densities.shape[2]
    bits, chances = np.empty(order.shape, np.uint8), np.empty(m)
    factors = np.empty((m, m), densities.dtype)
    for shot in range(len(order)):
        outcome = 0
        for spin in range(2):
            density = densities[index[shot], spin]
            for p in range(m):
                chances[p] = density[p, p].real
            for electron in range(counts[spin]):
                level, chosen = random_unit(state) * (counts[spin] - electron), 0
                for p in range(m):
                    if chances[p] > 1e-12:
                        chosen, level = p, level - chances[p]
                        if level < 0:
                            break
                outcome |= 1 << (spin * m + chosen)
                row, scale = factors[electron], 1 / np.sqrt(chances[chosen])
                for p in range(m):
                    row[p] = density[chosen, p] * scale
                for earlier in range(electron):
                    weight = factors[earlier, chosen].conjugate() * scale
                    for p in range(m):
                        row[p] -= weight * factors[earlier, p]
                for p in range(m):
                    chances[p] -= row[p].real ** 2 + row[p].imag ** 2
                chances[chosen] = 0
        for qubit in range(order.shape[1]):
            bits[shot, qubit] = (outcome >> order[shot, qubit] ^ paulis[shot, qubit]) & 1
    return bits
