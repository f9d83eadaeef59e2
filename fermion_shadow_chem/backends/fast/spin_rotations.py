"""Outcomes of a state after a rotation of each spin's orbitals, which may be complex.

Each setting has a rotation of its own, so nothing is tabulated. A setting of (10, 12) takes tens of
milliseconds, however many shots it has.
"""

import numpy as np

from fermion_shadow_chem.backends.fast.orbitals import Sectors
from fermion_shadow_chem.circuits.rotations import givens_network
from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.support.jit import kernel
from fermion_shadow_chem.support.simd import mix_four

# Columns of a CI matrix that are rotated together, while they stay in the processor's cache.
_STRIP = 16


def sample_sectors(
    parts: Sectors, unitaries: np.ndarray, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """(shots, 2m) uint8, where qubit σ·m + i measures Σ_p unitaries[σ, i, p] a_pσ."""
    m, weights = unitaries.shape[1], []
    networks = [givens_network(unitary) for unitary in unitaries]
    for electrons, ci in parts.items():
        for count, network in zip(electrons, networks, strict=True):
            rows = np.array([row for row, _ in network], np.int64)
            gates = np.array([gate[0] for _, gate in network], complex).reshape(-1, 2)
            ci = _rotated(np.ascontiguousarray(ci), sectors.neighbours(m, count), rows, gates)
        weights.append((ci.real**2 + ci.imag**2).ravel())
    cumulative = np.cumsum(np.concatenate(weights))
    drawn = np.searchsorted(cumulative[:-1], rng.random(shots) * cumulative[-1], side="right")
    bits = np.empty((shots, 2 * m), np.uint8)
    for electrons, ci in parts.items():
        own = (drawn >= 0) & (drawn < ci.size)
        for spin, strings in enumerate(np.divmod(drawn[own], ci.shape[1])):
            bits[own, spin * m : (spin + 1) * m] = sectors.occupations(m, electrons[spin])[strings]
        drawn -= ci.size
    return bits


@kernel
def _rotated(ci: np.ndarray, hops: np.ndarray, rows: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """The transpose after gates [[a, b], [−b*, a*]], given as (a, b), on the spin of the rows."""
    height, width = ci.shape
    strip, result = (
        np.zeros(height * _STRIP, np.complex128),
        np.empty((width, height), np.complex128),
    )
    for start in range(0, width, _STRIP):
        size = min(_STRIP, width - start)
        for row in range(height):
            for k in range(size):
                strip[row * _STRIP + k] = ci[row, start + k]
        for gate in range(len(rows)):
            a, b, pairs = gates[gate, 0], gates[gate, 1], hops[rows[gate]]
            for pair in range(len(pairs)):
                upper, lower = pairs[pair, 0] * _STRIP, pairs[pair, 1] * _STRIP
                for k in range(0, _STRIP, 4):
                    mix_four(strip, upper + k, lower + k, a, b)
        for k in range(size):
            for row in range(height):
                result[start + k, row] = strip[row * _STRIP + k]
    return result
