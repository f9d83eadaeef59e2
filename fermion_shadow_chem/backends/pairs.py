"""Outcomes of signed permutations: n measurements of commuting Majorana pairs M_j.

The cycles of the pairing (see ``majorana.cycles``) sort the state's determinants into classes by
their parities, and different classes do not interfere. Within a class, every determinant x is
i^φ M_T |r⟩ for one representative r and a set T of pairs, so an outcome y has an amplitude
proportional to Σ_x ψ_x i^φ (−1)^(T·y). That Walsh–Hadamard transform is sampled by rejection when a
few determinants dominate, as in molecules, and one bit at a time otherwise. Both are exact.
"""

from dataclasses import dataclass

import numpy as np

from fermion_shadow_chem._jit import (
    inlined,
    kernel,
    popcount,
    random_state,
    random_unit,
    random_word,
)
from fermion_shadow_chem.ensembles.settings import Permutations
from fermion_shadow_chem.majorana.cycles import cycle_workspace, trace_cycles
from fermion_shadow_chem.majorana.paulis import measured_pair, multiply

# Amplitudes that symmetry forbids come out of a solver as rounding noise below this.
_NEGLIGIBLE = 1e-10
_LANES = 16


@dataclass(frozen=True)
class SparseState:
    """Determinants (bit p for mode p) by falling weight, padded to whole SIMD registers."""

    determinants: np.ndarray
    amplitudes: np.ndarray

    @classmethod
    def from_vector(cls, vector: np.ndarray) -> "SparseState":
        n = len(vector).bit_length() - 1
        index = np.flatnonzero(np.abs(vector) > _NEGLIGIBLE)
        index = index[np.argsort(-np.abs(vector[index]), kind="stable")]
        determinants = np.zeros(len(index), np.int32)
        for p in range(n):
            determinants |= ((index >> (n - 1 - p) & 1) << p).astype(np.int32)
        padding = (0, -len(index) % (2 * _LANES))
        return cls(np.pad(determinants, padding), np.pad(vector[index].astype(complex), padding))


def sample_state(
    state: SparseState, settings: Permutations, rng: np.random.Generator
) -> np.ndarray:
    """One outcome (M, n) of each setting."""
    amplitudes = state.amplitudes
    return _sample_state(
        state.determinants,
        amplitudes.real.copy(),
        amplitudes.imag.copy(),
        np.abs(amplitudes),
        settings.permutation,
        settings.signs,
        random_state(rng),
    )


def sample_product(
    codes: np.ndarray, settings: Permutations, rng: np.random.Generator
) -> np.ndarray:
    """The same for product states, (M, n) or (1, n) codes as in ``Batch.inputs``."""
    sample = _sample_determinant if len(codes) == 1 and codes.max() < 2 else _sample_stabilizer
    return sample(codes, settings.permutation, settings.signs, random_state(rng))


@kernel
def _sample_determinant(
    codes: np.ndarray, permutation: np.ndarray, signs: np.ndarray, state: np.ndarray
) -> np.ndarray:
    n = codes.shape[1]
    bits, work = np.empty((len(permutation), n), np.uint8), cycle_workspace(n)
    for shot in range(len(permutation)):
        step, word = 0, np.int64(0)
        for cycle in range(trace_cycles(permutation[shot], signs[shot], work)):
            parity = work[3, cycle]
            while step < work[2, cycle]:
                if step % 64 == 0:
                    word = np.int64(random_word(state))
                bit = word >> (step % 64) & 1
                bits[shot, work[1, step]] = bit
                parity ^= bit ^ codes[0, work[0, step]]
                step += 1
            bits[shot, work[1, step - 1]] ^= parity
    return bits


@kernel
def _sample_stabilizer(
    codes: np.ndarray, permutation: np.ndarray, signs: np.ndarray, state: np.ndarray
) -> np.ndarray:
    """An outcome is random unless its pair, times earlier ones, stabilises the input."""
    n = codes.shape[1]
    bits = np.empty((len(permutation), n), np.uint8)
    known = np.empty((n, 4), np.int64)  # syndrome, and a string whose measured value is +1
    for shot in range(len(permutation)):
        along_x, along_z, ones = 0, 0, 0
        for p, code in enumerate(codes[shot % len(codes)]):
            along_x |= (code >= 2) << p
            along_z |= (code != 2) << p
            ones |= (code == 1) << p
        word, count = np.int64(random_word(state)), 0
        for qubit in range(n):
            e, x, z = measured_pair(permutation[shot], signs[shot], qubit)
            syndrome = (x & along_z) ^ (z & along_x)
            for i in range(count):
                if syndrome & known[i, 0] & -known[i, 0]:
                    syndrome ^= known[i, 0]
                    e, x, z = multiply(e, x, z, known[i, 1], known[i, 2], known[i, 3])
            if syndrome:
                bit = word >> qubit & 1
                known[count, 0], known[count, 1] = syndrome, e + 2 * bit
                known[count, 2], known[count, 3] = x, z
                count += 1
            else:
                bit = ((e - popcount(x & z)) >> 1 ^ popcount(z & ones)) & 1
            bits[shot, qubit] = bit
    return bits


@kernel
def _reduce(
    reduced: np.ndarray, labels: np.ndarray, mode: int, e: int, x: int, z: int, label: int
) -> None:
    """Apply a pair to each determinant that occupies ``mode``. Labels hold T, then φ in 2 bits."""
    flip, string = np.int32(x), np.int32(z)
    select, step = np.int32(1 << mode), np.int32(label + (e << 30))
    for i in range(len(reduced)):
        here = reduced[i]
        change = np.int32(step + np.int32(popcount(np.int32(here & string)) << 31))
        occupied = np.int32(here & select) != 0
        labels[i] = np.int32(labels[i] + (change if occupied else np.int32(0)))
        reduced[i] = np.int32(here ^ (flip if occupied else np.int32(0)))


@kernel
def _keep_class(
    reduced: np.ndarray,
    labels: np.ndarray,
    chosen: int,
    real: np.ndarray,
    imag: np.ndarray,
    size: np.ndarray,
    terms: np.ndarray,
) -> tuple[float, float]:
    """Store ψ_x i^φ and |ψ_x|, zero outside the class. Return the class's 1-norm and weight."""
    norm, weight = 0.0, 0.0
    out_real, out_imag, out_size = terms[0], terms[1], terms[2]
    for i in range(len(reduced)):
        keep = 1.0 if reduced[i] == chosen else 0.0
        factor = -keep if labels[i] < 0 else keep
        a, b = factor * real[i], factor * imag[i]
        turned = np.int32(labels[i] & (1 << 30)) != 0
        out_real[i] = -b if turned else a
        out_imag[i] = a if turned else b
        magnitude = keep * size[i]
        out_size[i] = magnitude
        norm += magnitude
        weight += magnitude * magnitude
    return norm, weight


@kernel
def _by_rejection(labels: np.ndarray, terms: np.ndarray, norm: float, state: np.ndarray) -> int:
    """Propose y uniformly. The heaviest terms mostly decide, so the sum stops early."""
    real, imag, size = terms[0], terms[1], terms[2]
    while True:
        y = np.int32(random_word(state) >> np.uint64(34))
        threshold = norm * np.sqrt(random_unit(state))
        a, b, rest, start = 0.0, 0.0, norm, 0
        while True:
            stop = min(len(labels), 2 * start + _LANES)
            for i in range(np.uint64(start), np.uint64(stop)):
                sign = -1.0 if np.int32(popcount(np.int32(labels[i] & y)) & 1) else 1.0
                a += sign * real[i]
                b += sign * imag[i]
                rest -= size[i]
            excess, start = np.sqrt(a * a + b * b) - threshold, stop
            if abs(excess) > rest or stop == len(labels):
                break
        if excess > 0:
            return int(y)


@kernel
def _bit_by_bit(
    labels: np.ndarray, terms: np.ndarray, rank: int, dense: np.ndarray, state: np.ndarray
) -> int:
    real, imag = dense[0, : 1 << rank], dense[1, : 1 << rank]
    real[:] = 0.0
    imag[:] = 0.0
    for i in range(len(labels)):
        real[labels[i] & ((1 << rank) - 1)] += terms[0, i]
        imag[labels[i] & ((1 << rank) - 1)] += terms[1, i]
    y = 0
    for level in range(rank - 1, -1, -1):
        half = 1 << level
        upper_real, upper_imag = real[half:], imag[half:]
        weight, cross = 0.0, 0.0
        for i in range(half):
            weight += real[i] ** 2 + imag[i] ** 2 + upper_real[i] ** 2 + upper_imag[i] ** 2
            cross += real[i] * upper_real[i] + imag[i] * upper_imag[i]
        sign = 1.0
        if random_unit(state) * weight >= weight / 2 + cross:
            y, sign = y | half, -1.0
        for i in range(half):
            real[i] += sign * upper_real[i]
            imag[i] += sign * upper_imag[i]
    return y


@kernel
def _sample_state(
    determinants: np.ndarray,
    real: np.ndarray,
    imag: np.ndarray,
    size: np.ndarray,
    permutation: np.ndarray,
    signs: np.ndarray,
    state: np.ndarray,
) -> np.ndarray:
    n, count = permutation.shape[1] // 2, len(determinants)
    bits, work = np.empty((len(permutation), n), np.uint8), cycle_workspace(n)
    reduced, labels = np.empty(count, np.int32), np.empty(count, np.int32)
    terms, dense = np.empty((3, count)), np.empty((2, 1 << (n - 1)))
    cumulative = np.cumsum(size * size)
    for shot in range(len(permutation)):
        order, sign = permutation[shot], signs[shot]
        cycles = trace_cycles(order, sign, work)
        for i in range(count):
            reduced[i], labels[i] = determinants[i], 0
        rank = 0
        for cycle in range(cycles):
            for step in range(rank + cycle, work[2, cycle] - 1):
                e, x, z = measured_pair(order, sign, work[1, step])
                _reduce(reduced, labels, work[0, step], e, x, z, 1 << rank)
                rank += 1
        chosen = reduced[_draw(cumulative, state)]
        norm, weight = _keep_class(reduced, labels, chosen, real, imag, size, terms)
        if norm * norm * count < (weight * 32) * (1 << rank) + weight * 1024:
            y = _by_rejection(labels, terms, norm, state)
        else:
            y = _bit_by_bit(labels, terms, rank, dense, state)
        step = 0
        for cycle in range(cycles):
            last = work[2, cycle] - 1
            parity = work[3, cycle] ^ (chosen >> work[0, last] & 1)
            for inner in range(step, last):
                bits[shot, work[1, inner]] = y & 1
                parity ^= y & 1
                y >>= 1
            bits[shot, work[1, last]], step = parity, last + 1
    return bits


@inlined
def _draw(cumulative: np.ndarray, state: np.ndarray) -> int:
    point = random_unit(state) * cumulative[-1]
    return 0 if point < cumulative[0] else int(np.searchsorted(cumulative, point))
