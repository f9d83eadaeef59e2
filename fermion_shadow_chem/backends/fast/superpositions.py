"""Outcomes of signed permutations on any state vector, as a sum of determinants.

A setting measures n commuting Majorana pairs M_j. The cycles of the pairing (see
``majorana.cycles``) sort the determinants into classes by their parities, and different classes do
not interfere. Within a class, the pairs along each cycle take every determinant x to one
representative, with a phase i^φ(x). Up to a fixed string, an outcome is then the set of differences
of bits u_p between neighbours on the cycles, and u has the amplitude Σ_x ψ_x i^φ(x) (−1)^(u·x).

That Walsh–Hadamard transform is sampled by rejection when a few determinants dominate, as in
molecules, and one bit at a time otherwise. Both are exact. Classes and phases are worked out for 64
determinants at once, one in each bit of a word.
"""

from dataclasses import dataclass

import numpy as np

from fermion_shadow_chem.protocols.settings import Permutations
from fermion_shadow_chem.support.jit import (
    first_reaching,
    in_place_kernel,
    inlined,
    lowest_bit,
    popcount,
    random_state,
    random_unit,
    random_word,
    subroutine,
)
from fermion_shadow_chem.support.machine import require_memory, thread_count

# Amplitudes that symmetry forbids come out of a solver as rounding noise below this.
_NEGLIGIBLE = 1e-10
# Columns of the table that ``_walk`` fills. The flags are 0 or −1, to serve as masks.
_MODE, _NEXT_MODE, _QUBIT, _FLIP, _STRING, _TURNS, _CLOSES, _PARITY = range(8)


@dataclass(frozen=True)
class Superposition:
    """Determinants by falling weight, padded with zero amplitudes to whole words.

    Attributes:
        determinants: Bit p is the occupation of mode p.
        amplitudes: Rows (Im ψ, Re ψ, −Im ψ, cap), so that ψ and iψ are both adjacent entries. The
            cap is |ψ| in the first word, and the word's largest |ψ| after that.
        cumulative: The running sum of |ψ|², without the padding.
        occupied: (words, n), the determinants that occupy each mode.
        parities: (words, 4, ·), those that are odd on each subset of a quarter of the modes.
    """

    determinants: np.ndarray
    amplitudes: np.ndarray
    cumulative: np.ndarray
    occupied: np.ndarray
    parities: np.ndarray

    @classmethod
    def from_vector(cls, vector: np.ndarray) -> "Superposition":
        n = len(vector).bit_length() - 1
        index, quarter = np.flatnonzero(np.abs(vector) > _NEGLIGIBLE), -(-n // 4)
        require_memory(
            160.0 * len(index) + 8.0 * thread_count() * len(vector),
            f"Simulating a state of {len(index):,} determinants",
            "Use fewer qubits (--active).",
        )
        index = index[np.argsort(-np.abs(vector[index]), kind="stable")]
        psi = np.pad(vector[index].astype(complex), (0, -len(index) % 64))
        determinants, cumulative = np.zeros(len(psi), np.int32), np.cumsum(np.abs(psi) ** 2)
        occupied = np.zeros((len(psi) // 64, 4 * quarter), np.int64)
        for p in range(n):
            filled = np.pad(index >> (n - 1 - p) & 1, (0, len(psi) - len(index))).astype(np.int32)
            determinants |= filled << p
            occupied[:, p] = np.packbits(filled, bitorder="little").view("<i8")
        parities = np.zeros((len(occupied), 4, 1 << quarter), np.int64)
        for bit in range(quarter):
            mode = occupied[:, bit::quarter, None]
            parities[..., 1 << bit : 2 << bit] = parities[..., : 1 << bit] ^ mode
        caps = np.abs(psi)
        caps[64:] = np.repeat(caps[64::64], 64)
        amplitudes = np.stack([psi.imag, psi.real, -psi.imag, caps], axis=1)
        return cls(determinants, amplitudes, cumulative[: len(index)], occupied, parities)

    def sample(self, settings: Permutations, rng: np.random.Generator) -> np.ndarray:
        """One outcome (M, n) of each setting."""
        tables = (self.determinants, self.amplitudes, self.cumulative, self.occupied, self.parities)
        n, words = settings.n_modes, len(self.occupied)
        links, steps, masks = (np.empty(shape, np.int64) for shape in (2 * n, (n, 8), (words, 3)))
        bits, dense = np.empty((len(settings), n), np.uint8), np.empty((2, 1 << (n - 1)))
        shots = (settings.permutation, settings.signs, random_state(rng))
        _sample(*tables, *shots, links, steps, masks, dense, bits)
        return bits


@inlined
def _odd_on(parities: np.ndarray, word: int | np.uint64, modes: int, quarter: int) -> int:
    """The determinants of a word that have an odd number of electrons in ``modes``."""
    last = (1 << quarter) - 1
    return (
        parities[word, 0, np.uint64(modes & last)]
        ^ parities[word, 1, np.uint64(modes >> quarter & last)]
        ^ parities[word, 2, np.uint64(modes >> 2 * quarter & last)]
        ^ parities[word, 3, np.uint64(modes >> 3 * quarter & last)]
    )


@subroutine
def _walk(links: np.ndarray, chosen: int, steps: np.ndarray) -> None:
    """Follow the cycles, without branches, for the class of the determinant ``chosen``.

    Each step empties its mode, where that is occupied, by applying the pair i^e X X Z^z that leads
    to the next mode. ``_TURNS`` is the low bit of e, and ``_STRING`` the part of z on modes to
    come. All other signs are alike for the whole class, so they flip the outcome instead.
    """
    ahead, left_behind, here, start, parity, flips = (1 << len(steps)) - 1, 0, 0, 0, 0, 1
    for step in steps:
        link = links[np.uint64(here)]
        there, negative, bit = link & 63, link >> 6 & 1, 1 << (here >> 1)
        ahead ^= bit
        parity ^= chosen >> (here >> 1) & 1
        closes = -int(there ^ 1 == start)
        string = ((1 << (here + 1 >> 1)) - 1) ^ ((1 << (there + 1 >> 1)) - 1)
        e = 3 + (here & 1) + (there & 1) + 2 * (negative + (there >> 1 < here + 1 >> 1))
        flip = (e >> 1 ^ popcount(string & (left_behind | bit))) & 1
        flips ^= (there ^ negative ^ flip) & 1
        step[_MODE], step[_NEXT_MODE], step[_QUBIT] = here >> 1, there >> 1, link >> 7
        step[_FLIP] = flip ^ closes & (flips ^ parity)
        step[_STRING], step[_TURNS] = string & ahead, -(e & 1)
        step[_CLOSES], step[_PARITY] = closes, -parity
        left_behind |= bit & closes & -parity
        parity, flips = parity & ~closes, flips | closes & 1
        start ^= closes & (start ^ 2 * lowest_bit(ahead))
        here = there ^ 1 ^ closes & (there ^ 1 ^ start)


@subroutine
def _phases(
    steps: np.ndarray, occupied: np.ndarray, parities: np.ndarray, masks: np.ndarray
) -> None:
    """For each word, the determinants in the class, and the low and the high bit of their φ."""
    quarter = occupied.shape[1] // 4
    for word in range(np.uint64(len(masks))):
        members, low, high, moving = -1, 0, 0, 0
        for step in steps:
            moving ^= occupied[word, np.uint64(step[_MODE])]
            members &= ~(step[_CLOSES] & (moving ^ step[_PARITY]))
            moving &= ~step[_CLOSES]
            high ^= moving & (_odd_on(parities, word, step[_STRING], quarter) ^ low & step[_TURNS])
            low ^= moving & step[_TURNS]
        masks[word, 0], masks[word, 1], masks[word, 2] = members, low, high


@inlined
def _bounds(masks: np.ndarray, amplitudes: np.ndarray) -> tuple[int, float, float]:
    """The class's number of determinants, and its sums of caps and of squared caps."""
    members = masks[0, 0]
    count, norm, weight = popcount(members), 0.0, 0.0
    while members:
        cap = amplitudes[np.uint64(lowest_bit(members)), 3]
        norm, weight, members = norm + cap, weight + cap * cap, members & members - 1
    for word in range(1, len(masks)):
        more, cap = popcount(masks[word, 0]), amplitudes[64 * word, 3]
        count, norm, weight = count + more, norm + more * cap, weight + more * cap * cap
    return count, norm, weight


@subroutine
def _exceeds(
    masks: np.ndarray,
    amplitudes: np.ndarray,
    parities: np.ndarray,
    u: int,
    threshold: float,
    rest: float,
) -> bool:
    """Whether the amplitude of u exceeds ``threshold``. The heaviest terms mostly decide."""
    real, imag, quarter = 0.0, 0.0, lowest_bit(parities.shape[2])
    for word in range(np.uint64(len(masks))):
        members, low = masks[word, 0], masks[word, 1]
        high = masks[word, 2] ^ _odd_on(parities, word, u, quarter)
        while members:
            bit = lowest_bit(members)
            members &= members - 1
            row, turned = np.uint64(64 * np.int64(word) + bit), low >> bit & 1
            sign = 1 - 2 * (high >> bit & 1)
            real += sign * amplitudes[row, np.uint64(turned + 1)]
            imag += sign * amplitudes[row, np.uint64(turned)]
            rest -= amplitudes[row, 3]
            square, least = real * real + imag * imag, max(threshold - rest, 0.0)
            if (square > (threshold + rest) ** 2) | (square < least * least):
                return square > threshold * threshold
    return real * real + imag * imag > threshold * threshold


@subroutine
def _bit_by_bit(
    masks: np.ndarray,
    amplitudes: np.ndarray,
    determinants: np.ndarray,
    dense: np.ndarray,
    state: np.ndarray,
) -> int:
    """The class fixes the total parity, so the last mode is left out, with u = 0."""
    real, imag = dense[0], dense[1]
    for i in range(len(real)):
        real[i] = imag[i] = 0.0
    for word in range(len(masks)):
        members, low, high = masks[word, 0], masks[word, 1], masks[word, 2]
        while members:
            bit = lowest_bit(members)
            members &= members - 1
            row, turned = np.uint64(64 * word + bit), low >> bit & 1
            place, sign = np.uint64(determinants[row] & len(real) - 1), 1 - 2 * (high >> bit & 1)
            real[place] += sign * amplitudes[row, np.uint64(turned + 1)]
            imag[place] += sign * amplitudes[row, np.uint64(turned)]
    u, half = 0, len(real) >> 1
    while half:
        upper_real, upper_imag = real[half:], imag[half:]
        weight, cross = 0.0, 0.0
        for i in range(half):
            weight += real[i] ** 2 + imag[i] ** 2 + upper_real[i] ** 2 + upper_imag[i] ** 2
            cross += real[i] * upper_real[i] + imag[i] * upper_imag[i]
        sign = 1
        if random_unit(state) * weight >= weight / 2 + cross:
            u, sign = u | half, -1
        for i in range(half):
            real[i] += sign * upper_real[i]
            imag[i] += sign * upper_imag[i]
        half >>= 1
    return u


@in_place_kernel
def _sample(
    determinants: np.ndarray,
    amplitudes: np.ndarray,
    cumulative: np.ndarray,
    occupied: np.ndarray,
    parities: np.ndarray,
    permutation: np.ndarray,
    signs: np.ndarray,
    state: np.ndarray,
    links: np.ndarray,
    steps: np.ndarray,
    masks: np.ndarray,
    dense: np.ndarray,
    bits: np.ndarray,
) -> None:
    n = permutation.shape[1] // 2
    for shot in range(len(permutation)):
        # links[a] holds a's partner b, whether their pair is +i γ_a γ_b, and its qubit.
        for qubit in range(n):
            a, b = permutation[shot, 2 * qubit], permutation[shot, 2 * qubit + 1]
            link = qubit << 7 | (signs[shot, 2 * qubit] ^ signs[shot, 2 * qubit + 1]) & 64
            links[np.uint64(a)], links[np.uint64(b)] = link | b, link ^ 64 | a
        point = random_unit(state) * cumulative[-1]
        chosen = 0 if point < cumulative[0] else first_reaching(cumulative, point)
        _walk(links, determinants[chosen], steps)
        _phases(steps, occupied, parities, masks)
        count, norm, weight = _bounds(masks, amplitudes)
        if norm * norm * count > weight * (2 << n):
            u = _bit_by_bit(masks, amplitudes, determinants, dense, state)
        else:
            while True:
                u = int(np.int64(random_word(state)))
                threshold = norm * np.sqrt(random_unit(state))
                if _exceeds(masks, amplitudes, parities, u, threshold, norm):
                    break
        for step in steps:
            difference = u >> step[_MODE] ^ u >> step[_NEXT_MODE]
            bits[shot, np.uint64(step[_QUBIT])] = (difference ^ step[_FLIP]) & 1
