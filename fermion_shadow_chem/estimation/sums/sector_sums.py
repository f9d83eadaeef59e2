"""Sums that determine every spin-free RDM of a state with fixed N_α and N_β.

A shot of the spin ensemble measures products Γ_S Γ_T of a Majorana monomial S of the α modes and a
monomial T of the β modes. Few of them are needed. The product must be real; a monomial says the
same as its complement, because the parity of each spin is known; and monomials that agree on states
with the right number of electrons share one sum.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fermion_shadow_chem.errors import TooLargeError
from fermion_shadow_chem.estimation.sums.groups import FEW_GROUPS, GroupSums, narrowed
from fermion_shadow_chem.majorana.sectors import strings
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.settings import Permutations
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.support.jit import kernel, lowest_bit, popcount

#: Each further orbital multiplies the number of sums by sixteen.
MAX_ORBITALS = 6


@dataclass(frozen=True)
class SpinMonomials:
    """The distinct monomials of one spin on the strings of its electrons.

    Each attribute but the last is a pair: the real monomials Γ = A, then the imaginary ones Γ = iA.

    Attributes:
        matrices: The real matrices A, as (T, d, d).
        half_degrees: (T,), the k of each degree 2k.
        copies: (T,), how many monomials are ± each one.
        places: For each bit mask over the 2m Majorana operators, −1 if it is not needed, or else
            4 × its position + 2 if it is imaginary + 1 if it has the opposite sign.
    """

    matrices: tuple[np.ndarray, ...]
    half_degrees: tuple[np.ndarray, ...]
    copies: tuple[np.ndarray, ...]
    places: np.ndarray


@cache
def spin_monomials(m: int, electrons: int) -> SpinMonomials:
    every = np.arange(4**m)
    degree = np.bitwise_count(every).astype(np.int64)
    masks = every[(degree % 2 == 0) & ((degree < m) | ((degree == m) & (every & 1 == 1)))]
    matrices = _matrices(masks, m, electrons)
    places, parts = np.full(len(every), -1, np.int64), []
    for kind, part in enumerate((matrices.real, matrices.imag)):
        present = part.any(axis=(1, 2))
        members, flat = masks[present], part.reshape(len(part), -1)[present].astype(np.int8)
        signs = np.take_along_axis(flat, np.argmax(flat != 0, axis=1)[:, None], axis=1)
        keys = np.hstack([degree[members, None] // 2, flat * signs])
        keys, position, copies = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        places[members] = 4 * position.ravel() + 2 * kind + (signs[:, 0] < 0)
        parts.append((1.0 * keys[:, 1:].reshape(-1, *part.shape[1:]), keys[:, 0], copies))
    distinct, half_degrees, counts = zip(*parts, strict=True)
    return SpinMonomials(distinct, half_degrees, counts, places)


def _matrices(masks: np.ndarray, m: int, electrons: int) -> np.ndarray:
    """⟨I|Γ_S|J⟩ between strings, with γ_2p = a† + a and γ_2p+1 = i(a† − a)."""
    start = strings(m, electrons)
    state = np.tile(start, (len(masks), 1))
    power = np.zeros_like(state) - np.bitwise_count(masks)[:, None] // 2
    for index in reversed(range(2 * m)):
        acts, bit = (masks >> index & 1)[:, None], 1 << index // 2
        passed, occupied = np.bitwise_count(state & (bit - 1)), (state & bit) > 0
        power += acts * (2 * passed + index % 2 * (1 + 2 * occupied))
        state ^= acts * bit
    phases = np.array([1, 1j, -1, -1j])[power % 4]
    return (state[:, None, :] == start[:, None]) * phases[:, None, :]


def require_few_orbitals(m: int) -> None:
    if m > MAX_ORBITALS:
        raise TooLargeError(
            f"3- and 4-RDMs, which NEVPT2 and excitation energies need, are limited to "
            f"{MAX_ORBITALS} active orbitals; got {m}. Choose fewer with --active."
        )


class SectorSums(GroupSums):
    """How often each needed product was measured as +1 and as −1."""

    def __init__(self, protocol: Protocol) -> None:
        m = protocol.n_modes // 2
        require_few_orbitals(m)
        assert protocol.electrons is not None
        self.n_orbitals, self.electrons = m, protocol.electrons
        self.monomials = [spin_monomials(m, count) for count in protocol.electrons]
        self._places = np.array([spin.places for spin in self.monomials])
        # By spin, then real and imaginary.
        self._sizes = np.array([[len(part) for part in spin.copies] for spin in self.monomials])
        size = int(self._sizes[0] @ self._sizes[1])
        super().__init__(4.0 * size, "The spin-free 4-RDM", 2 * FEW_GROUPS)
        modes = np.repeat(protocol.modes.astype(np.int64), 2)
        self._spin, self._index = modes % 2, modes // 2 * 2 + np.arange(len(modes)) % 2
        self._counts = np.zeros((self.n_groups, 2 * size), np.int32)

    def totals(self, kind: int) -> tuple[np.ndarray, np.ndarray]:
        """Sums of values and numbers of hits, each (groups, α monomials × β monomials).

        ``kind`` is 0 for the products of two real monomials, and 1 for two imaginary ones.
        """
        table = np.split(self._counts, [2 * self._sizes[:, 0].prod()], axis=1)[kind]
        table = table.astype(np.int32, copy=False)
        return table[:, ::2] - table[:, 1::2], table[:, ::2] + table[:, 1::2]

    def shrink(self) -> None:
        self._counts = narrowed(self._counts)

    def _add(self, record: Record, rows: np.ndarray, groups: np.ndarray) -> None:
        settings = record.batch.settings
        assert isinstance(settings, Permutations)
        # One group at a time keeps its counts in the processor's cache.
        order = np.argsort(groups, kind="stable")
        shots = (settings.permutation, settings.signs, record.bits, rows[order], groups[order])
        _count(*shots, self._spin, self._index, self._places, self._sizes, self._counts)


@kernel
def _count(
    permutation: np.ndarray,
    signs: np.ndarray,
    bits: np.ndarray,
    rows: np.ndarray,
    groups: np.ndarray,
    spin_of: np.ndarray,
    index_of: np.ndarray,
    places: np.ndarray,
    sizes: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Each qubit measures one pair of Majorana operators, and each set of qubits a monomial."""
    n = bits.shape[2]
    m = n // 2
    low, high, flip, qubit = np.empty((4, 2, m), np.int64)
    mask, qubits, sign = np.zeros((3, 1 << m), np.int64)
    # By spin and kind: each monomial's position, its qubits, its sign, and its value in this shot.
    position, support, base, value = np.empty((4, 2, 2, 1 << m), np.int64)
    found, filled = np.empty((2, 2), np.int64), np.empty(2, np.int64)
    for shot, row in enumerate(rows):
        filled[:] = 0
        found[:] = 0
        for q in range(n):
            first, second = permutation[row, 2 * q], permutation[row, 2 * q + 1]
            a, b, s = index_of[first], index_of[second], spin_of[first]
            t = filled[s]
            low[s, t], high[s, t], qubit[s, t] = 1 << min(a, b), 1 << max(a, b), 1 << q
            flip[s, t] = (a > b) ^ (signs[row, 2 * q] != signs[row, 2 * q + 1])
            filled[s] += 1
        for s in range(2):
            for subset in range(1 << m):
                if subset:
                    t, rest = lowest_bit(subset), subset & (subset - 1)
                    passed = popcount(mask[rest] & (high[s, t] - low[s, t]))
                    mask[subset] = mask[rest] | low[s, t] | high[s, t]
                    qubits[subset] = qubits[rest] | qubit[s, t]
                    sign[subset] = sign[rest] ^ flip[s, t] ^ (passed & 1)
                place = places[s, mask[subset]]
                if place >= 0:
                    kind = place >> 1 & 1
                    t = found[s, kind]
                    position[s, kind, t], support[s, kind, t] = place >> 2, qubits[subset]
                    base[s, kind, t] = sign[subset] ^ (place & 1)
                    found[s, kind] += 1
        table = counts[groups[shot]]
        for repetition in range(bits.shape[1]):
            outcome = np.int64(0)
            for q in range(n):
                outcome |= np.int64(bits[row, repetition, q]) << q
            for kind in range(2):
                for s in range(2):
                    for t in range(found[s, kind]):
                        odd = popcount(outcome & support[s, kind, t]) & 1
                        value[s, kind, t] = 2 * position[s, kind, t] + (base[s, kind, t] ^ odd)
                offset = kind * sizes[0, 0] * sizes[1, 0]
                for t in range(found[0, kind]):
                    start = 2 * (offset + position[0, kind, t] * sizes[1, kind])
                    negative = value[0, kind, t] & 1
                    for u in range(found[1, kind]):
                        table[np.uint64(start + (value[1, kind, u] ^ negative))] += 1
