"""Kernels that count what signed permutations measure.

A shot measures n commuting pairs, so it *hits* the C(n, k) monomials made of k of them, each with
a value ±1. ``counts[group, 2·column + b]`` is the number of hits with the value (−1)^b.
"""

import numpy as np

from fermion_shadow_chem._jit import inlined, kernel
from fermion_shadow_chem.majorana.monomials import next_subset

_TILE = 128
_INVERSE_OF_THREE = 0xAAAAAAAB  # modulo 2³²


@inlined
def _pair(
    permutation: np.ndarray, signs: np.ndarray, row: int | np.uint64, qubit: int
) -> tuple[int, int, int]:
    """a < b, and the bit that turns the qubit's outcome into that of Γ_ab."""
    a, b = permutation[row, 2 * qubit], permutation[row, 2 * qubit + 1]
    return min(a, b), max(a, b), (a > b) ^ (signs[row, 2 * qubit] != signs[row, 2 * qubit + 1])


@inlined
def _choose(s: np.int32) -> tuple[np.int32, np.int32, np.int32]:
    """C(s, 2), C(s, 3) and C(s, 4) in 32-bit arithmetic, which vectorises."""
    two = np.int32(np.int32(s * (s - 1)) >> 1)
    three = np.int32(two * (s - 2) * _INVERSE_OF_THREE)
    return two, three, np.int32(np.int32(three * (s - 3)) >> 2)


@kernel
def _quartic_slots(
    low: np.ndarray, high: np.ndarray, flips: np.ndarray, i: int, j: int, slots: np.ndarray
) -> None:
    for t in range(_TILE):
        a, b, c, d = low[i, t], high[i, t], low[j, t], high[j, t]
        u, v = max(a, c), min(b, d)
        crossing = (u < v) & ((a < c) == (b < d))
        rank = min(a, c) + _choose(min(u, v))[0] + _choose(max(u, v))[1] + _choose(max(b, d))[2]
        slots[t] = np.int32(2 * rank + (flips[i, t] ^ flips[j, t] ^ crossing))


@kernel
def count_low_degrees(
    permutation: np.ndarray,
    signs: np.ndarray,
    bits: np.ndarray,
    rows: np.ndarray,
    groups: np.ndarray,
    quartic: bool,
    counts: np.ndarray,
) -> None:
    """Degree 2 and, if asked, degree 4, a tile of shots at a time."""
    repetitions, n = bits.shape[1:]
    low, high = np.zeros((n, _TILE), np.int32), np.zeros((n, _TILE), np.int32)
    flips, slots = np.zeros((n, _TILE), np.int32), np.empty(_TILE, np.int32)
    bases, flat, filled = np.empty(_TILE, np.uint64), counts.reshape(-1), 0
    past_pairs = flat[2 * n * (2 * n - 1) :]
    for position in range(len(rows)):
        row, base = np.uint64(rows[position]), np.uint64(groups[position] * counts.shape[1])
        for repetition in range(repetitions):
            for qubit in range(n):
                a, b, flip = _pair(permutation, signs, row, qubit)
                flip ^= bits[row, repetition, qubit]
                low[qubit, filled], high[qubit, filled], flips[qubit, filled] = a, b, flip
                flat[base + np.uint64(2 * a + b * (b - 1) + flip)] += 1
            bases[filled] = base
            filled += 1
            if filled == _TILE or (position == len(rows) - 1 and repetition == repetitions - 1):
                for i in range(n if quartic else 0):
                    for j in range(i):
                        _quartic_slots(low, high, flips, i, j, slots)
                        for t in range(filled):
                            past_pairs[bases[t] + np.uint64(slots[t])] += 1
                filled = 0


@kernel
def count_degree(
    permutation: np.ndarray,
    signs: np.ndarray,
    bits: np.ndarray,
    rows: np.ndarray,
    groups: np.ndarray,
    k: int,
    offset: int,
    binomials: np.ndarray,
    counts: np.ndarray,
) -> None:
    """All monomials of degree 2k, whose columns start at ``offset``."""
    n, indices = bits.shape[2], np.empty(2 * k, np.int64)
    for position, row in enumerate(rows):
        qubits = np.arange(k)
        while qubits[-1] < n:
            flip = 0
            for t in range(k):
                indices[2 * t], indices[2 * t + 1], sign = _pair(permutation, signs, row, qubits[t])
                flip ^= sign
            column = offset
            for t in range(2 * k):
                below = 0
                for u in range(2 * k):
                    below += indices[u] < indices[t]
                    flip ^= (indices[u] < indices[t]) & (u > t)
                column += binomials[indices[t], below + 1]
            for outcome in bits[row]:
                bit = flip
                for qubit in qubits:
                    bit ^= outcome[qubit]
                counts[groups[position], 2 * column + bit] += 1
            next_subset(qubits)


@inlined
def _count_one(
    monomial: np.ndarray, slot: np.ndarray, signs: np.ndarray, bits: np.ndarray, out: np.ndarray
) -> None:
    """Count one monomial's values, if this setting hits it. ``slot`` inverts the permutation."""
    flip = 0
    for t in range(len(monomial)):
        paired = False
        for u in range(len(monomial)):
            paired |= slot[monomial[u]] == slot[monomial[t]] ^ 1
            flip ^= (u > t) & (slot[monomial[u]] < slot[monomial[t]])
        if not paired:
            return
        flip ^= signs[slot[monomial[t]]] < 0
    for outcome in bits:
        bit = flip
        for index in monomial:
            bit ^= outcome[slot[index] >> 1] & slot[index]
        out[bit] += 1


@kernel
def count_listed(
    permutation: np.ndarray,
    signs: np.ndarray,
    bits: np.ndarray,
    rows: np.ndarray,
    groups: np.ndarray,
    listed: np.ndarray,
    offset: int,
    counts: np.ndarray,
) -> None:
    """The monomials ``listed`` (T, 2k), whose columns start at ``offset``."""
    slot = np.empty(permutation.shape[1], np.int64)
    for position, row in enumerate(rows):
        for j in range(len(slot)):
            slot[permutation[row, j]] = j
        for t in range(len(listed)):
            out = counts[groups[position], 2 * (offset + t) :]
            _count_one(listed[t], slot, signs[row], bits[row], out)


@kernel
def count_targets(
    permutation: np.ndarray,
    signs: np.ndarray,
    bits: np.ndarray,
    rows: np.ndarray,
    groups: np.ndarray,
    targets: np.ndarray,
    ideal: np.ndarray,
    binomials: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Each circuit's own target monomial, times its ideal value. Both are listed like ``rows``."""
    slot, found = np.empty(permutation.shape[1], np.int64), np.empty(2, np.int64)
    for position, row in enumerate(rows):
        for j in range(len(slot)):
            slot[permutation[row, j]] = j
        monomial = targets[position, : 2 if targets[position, 2] < 0 else 4]
        column = 0 if len(monomial) == 2 else binomials[len(slot) - 1, 2] + len(slot) - 1
        for t in range(len(monomial)):
            column += binomials[monomial[t], t + 1]
        found[:] = 0
        _count_one(monomial, slot, signs[row], bits[row], found)
        for bit in range(2):
            counts[groups[position], 2 * column + (bit ^ (ideal[position] < 0))] += found[bit]
