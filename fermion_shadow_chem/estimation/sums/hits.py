"""Kernels that count what signed permutations measure.

A shot measures n commuting pairs, so it *hits* the C(n, k) monomials made of k of them, each with
a value ±1. ``counts[group, 2·column + b]`` is the number of hits with the value (−1)^b.
"""

from math import comb

import numpy as np

from fermion_shadow_chem.majorana.monomials import next_subset
from fermion_shadow_chem.support.jit import inlined, kernel, subroutine

_TILE = 128
# A tile starts on a cache line, so that no vector load straddles two.
_CACHE_LINE = 64
# An estimate of where a pass over a group's counts costs more than counting in bytes saves.
_MOST_MODES_IN_BYTES = 28
# Rows of a tile for each qubit: its pair's two indices, each with three binomials, and its value.
_LOW, _HIGH, _VALUE = 0, 4, 8
_INVERSE_OF_THREE = 0xAAAAAAAB  # modulo 2³²


@inlined
def _pair(
    permutation: np.ndarray, signs: np.ndarray, row: int | np.uint64, qubit: int
) -> tuple[int, int, int]:
    """a < b, and the bit that turns the qubit's outcome into that of Γ_ab."""
    a, b = permutation[row, 2 * qubit], permutation[row, 2 * qubit + 1]
    return min(a, b), max(a, b), (a > b) ^ (signs[row, 2 * qubit] != signs[row, 2 * qubit + 1])


@inlined
def _add_binomials(tile: np.ndarray, qubit: int, end: int) -> None:
    """C(s, 2), C(s, 3) and C(s, 4) of the indices s, in 32-bit arithmetic, which vectorises."""
    for t in range(_TILE):
        s = np.int32(tile[qubit, end, t])
        two = np.int32(np.int32(s * (s - 1)) >> 1)
        three = np.int32(two * (s - 2) * _INVERSE_OF_THREE)
        tile[qubit, end + 1, t], tile[qubit, end + 2, t] = two, three
        tile[qubit, end + 3, t] = np.int32(three * (s - 3)) >> 2


@inlined
def _quartic_slots(tile: np.ndarray, i: int, j: int, slots: np.ndarray) -> None:
    """Binomials rise with their index, so they can be sorted in its place."""
    for t in range(_TILE):
        a, b, c, d = tile[i, _LOW, t], tile[i, _HIGH, t], tile[j, _LOW, t], tile[j, _HIGH, t]
        crossing = (a < c) ^ (b < c) ^ (a < d) ^ (b < d)
        second = min(
            max(tile[i, _LOW + 1, t], tile[j, _LOW + 1, t]),
            min(tile[i, _HIGH + 1, t], tile[j, _HIGH + 1, t]),
        )
        third = max(
            max(tile[i, _LOW + 2, t], tile[j, _LOW + 2, t]),
            min(tile[i, _HIGH + 2, t], tile[j, _HIGH + 2, t]),
        )
        rank = min(a, c) + second + third + max(tile[i, _HIGH + 3, t], tile[j, _HIGH + 3, t])
        slots[t] = 2 * rank + (tile[i, _VALUE, t] ^ tile[j, _VALUE, t] ^ crossing)


@inlined
def _count(counts: np.ndarray, places: np.ndarray, size: int) -> None:
    """Eight places are read before any is counted, so that the processor overlaps the counting."""
    for eighth in range(size // 8):
        t = 8 * eighth
        a, b, c, d = places[t], places[t + 1], places[t + 2], places[t + 3]
        e, f, g, h = places[t + 4], places[t + 5], places[t + 6], places[t + 7]
        counts[np.uint64(a)] += 1
        counts[np.uint64(b)] += 1
        counts[np.uint64(c)] += 1
        counts[np.uint64(d)] += 1
        counts[np.uint64(e)] += 1
        counts[np.uint64(f)] += 1
        counts[np.uint64(g)] += 1
        counts[np.uint64(h)] += 1
    for t in range(size // 8 * 8, size):
        counts[np.uint64(places[t])] += 1


@inlined
def _increment(recent: np.ndarray, counts: np.ndarray, slot: int) -> None:
    place = np.uint64(np.uint32(slot))
    count = np.uint8(recent[place] + 1)
    recent[place] = count
    if count == 0:
        counts[place] += 256


@inlined
def _count_in_bytes(recent: np.ndarray, counts: np.ndarray, slots: np.ndarray, size: int) -> None:
    """``_count`` in ``recent``, with a carry to ``counts`` where a byte overflows."""
    for eighth in range(size // 8):
        t = 8 * eighth
        a, b, c, d = slots[t], slots[t + 1], slots[t + 2], slots[t + 3]
        e, f, g, h = slots[t + 4], slots[t + 5], slots[t + 6], slots[t + 7]
        _increment(recent, counts, a)
        _increment(recent, counts, b)
        _increment(recent, counts, c)
        _increment(recent, counts, d)
        _increment(recent, counts, e)
        _increment(recent, counts, f)
        _increment(recent, counts, g)
        _increment(recent, counts, h)
    for t in range(size // 8 * 8, size):
        _increment(recent, counts, slots[t])


@subroutine
def _flush(recent: np.ndarray, counts: np.ndarray) -> None:
    for slot in range(len(recent)):
        counts[slot] += recent[slot]
        recent[slot] = 0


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
    n = bits.shape[2]
    dtype = np.dtype(np.int16 if counts.shape[1] < 2**15 else np.int32)
    size = n * (_VALUE + 1) * _TILE * dtype.itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    tile = memory[-memory.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(n, -1, _TILE)
    recent = np.zeros(2 * comb(2 * n, 4) if quartic and n <= _MOST_MODES_IN_BYTES else 0, np.uint8)
    _count_tiles(permutation, signs, bits, rows, groups, quartic, tile, recent, counts)


@kernel
def _count_tiles(
    permutation: np.ndarray,
    signs: np.ndarray,
    bits: np.ndarray,
    rows: np.ndarray,
    groups: np.ndarray,
    quartic: bool,
    tile: np.ndarray,
    recent: np.ndarray,
    counts: np.ndarray,
) -> None:
    """While tiles belong to one group, degree 4 is counted in ``recent``, which fits the cache."""
    repetitions, n = bits.shape[1:]
    bases, flat, filled = np.empty(_TILE, np.uint64), counts.reshape(-1), 0
    quartics, owner = flat[2 * n * (2 * n - 1) :], np.int64(-1)
    for position in range(len(rows)):
        row, base = np.uint64(rows[position]), np.uint64(groups[position] * counts.shape[1])
        for repetition in range(repetitions):
            t = np.uint64(filled)
            for qubit in range(n):
                a, b, flip = _pair(permutation, signs, row, qubit)
                flip ^= bits[row, repetition, qubit]
                tile[qubit, _LOW, t], tile[qubit, _HIGH, t], tile[qubit, _VALUE, t] = a, b, flip
                flat[base + np.uint64(2 * a + b * (b - 1) + flip)] += 1
            bases[t] = base
            filled += 1
            if filled < _TILE and (position < len(rows) - 1 or repetition < repetitions - 1):
                continue
            used, filled = bases[:filled], 0
            if not quartic:
                continue
            in_bytes = len(recent) > 0 and used.min() == used.max()
            if in_bytes and owner != np.int64(base):
                if owner >= 0:
                    _flush(recent, quartics[owner:])
                owner = np.int64(base)
            _count_quartics(tile, used, recent if in_bytes else recent[:0], quartics)
    if owner >= 0:
        _flush(recent, quartics[owner:])


@kernel
def _count_quartics(
    tile: np.ndarray, bases: np.ndarray, recent: np.ndarray, counts: np.ndarray
) -> None:
    slots, places = np.empty(_TILE, tile.dtype), np.empty(_TILE, np.uint64)
    own = counts[np.int64(bases[0]) :]
    for i in range(len(tile)):
        _add_binomials(tile, i, _LOW)
        _add_binomials(tile, i, _HIGH)
        for j in range(i):
            _quartic_slots(tile, i, j, slots)
            if len(recent):
                _count_in_bytes(recent, own, slots, len(bases))
                continue
            for t in range(len(bases)):
                places[t] = bases[t] + np.uint64(slots[t])
            _count(counts, places, len(bases))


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


@kernel
def gather(counts: np.ndarray, columns: np.ndarray, sums: np.ndarray, hits: np.ndarray) -> None:
    """Add up the values and the hits of ``columns``, joining groups as ``groups.pooled`` does."""
    for group in range(len(counts)):
        row, own_sums, own_hits = counts[group], sums[group % len(sums)], hits[group % len(sums)]
        for t in range(len(columns)):
            plus, minus = row[np.uint64(2 * columns[t])], row[np.uint64(2 * columns[t] + 1)]
            own_sums[t] += np.int64(plus) - minus
            own_hits[t] += np.int64(plus) + minus
