"""Hermitian Majorana monomials Γ_S = (−i)^k γ_S, |S| = 2k, and where each is stored.

The *moment vector* of order k on n modes holds ⟨Γ_S⟩ for |S| = 2, then 4, … 2k; the identity is
left out. Each degree is in colexicographic order: rising indices S have rank Σ_i C(S[i], i + 1).
A vector of lower order is thus the start of one of higher order.
"""

from math import comb

import numpy as np

from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.support.jit import inlined, kernel, popcount
from fermion_shadow_chem.support.machine import require_memory


def offsets(n: int, order: int) -> np.ndarray:
    """(order + 1,) int64: degree 2k occupies ``offsets[k − 1]:offsets[k]`` of a moment vector."""
    if n < 1 or order < 0:
        raise InputError(f"Expected n ≥ 1 modes and an order ≥ 0, got n={n} and order={order}.")
    sizes = [comb(2 * n, 2 * k) for k in range(1, order + 1)]
    if sum(sizes) >= 2**62:
        raise TooLargeError(
            f"The monomials up to degree {2 * order} on {n} modes are too many to number. "
            "Use a lower order or fewer modes."
        )
    return np.cumsum([0, *sizes], dtype=np.int64)


def binomials(n: int, order: int) -> np.ndarray:
    """(2n + 1, 2·order + 1) int64 table with [a, i] = C(a, i), for kernels that compute ranks."""
    offsets(n, order)
    table = np.zeros((2 * n + 1, 2 * order + 1), dtype=np.int64)
    table[:, 0] = 1
    for i in range(1, 2 * order + 1):
        table[1:, i] = np.cumsum(table[:-1, i - 1])
    return table


@inlined
def next_subset(subset: np.ndarray) -> None:
    """Step rising indices, in place, to those of the next rank. For kernels."""
    i = 0
    while i + 1 < len(subset) and subset[i] + 1 == subset[i + 1]:
        subset[i] = i
        i += 1
    subset[i] += 1


def monomials(n: int, k: int) -> np.ndarray:
    """Every S with |S| = 2k, as (C(2n, 2k), 2k) int16 rising indices, in order of rank."""
    if n < 1 or k < 0:
        raise InputError(f"Expected n ≥ 1 modes and k ≥ 0, got n={n} and k={k}.")
    count = comb(2 * n, 2 * k)
    require_memory(
        4 * k * count,
        f"The list of monomials of degree {2 * k} on {n} modes",
        "Use a lower order or fewer modes.",
    )
    result = np.empty((count, 2 * k), dtype=np.int16)
    if k:
        _list_subsets(result)
    return result


@kernel
def _list_subsets(out: np.ndarray) -> None:
    subset = np.arange(out.shape[1])
    for row in range(len(out)):
        for i in range(len(subset)):
            out[row, i] = subset[i]
        next_subset(subset)


def checked_indices(n: int, indices: np.ndarray) -> np.ndarray:
    """``indices`` as an array, if its rows are monomials on n modes: (T, 2k), rising, below 2n."""
    indices = np.asarray(indices)
    if indices.ndim != 2 or indices.shape[1] % 2 or indices.dtype.kind not in "iu":
        raise InputError(
            "Majorana indices must be integers of shape (terms, even degree), "
            f"got {indices.dtype} of shape {indices.shape}."
        )
    if indices.size and (
        indices.min() < 0 or indices.max() >= 2 * n or (indices[:, 1:] <= indices[:, :-1]).any()
    ):
        raise InputError(
            f"The Majorana indices of a monomial on {n} modes must rise strictly "
            f"and lie in 0 … {2 * n - 1}. Sort them, keeping track of the sign."
        )
    return indices


def columns(n: int, indices: np.ndarray) -> np.ndarray:
    """(T,) int64 positions in the moment vector of the monomials ``indices``, (T, 2k) rising."""
    indices = checked_indices(n, indices)
    k = indices.shape[1] // 2
    if k == 0:
        raise InputError("The identity has no place in a moment vector; add it as a constant.")
    table = binomials(n, k)
    result = np.full(len(indices), offsets(n, k)[k - 1])
    for i in range(2 * k):
        result += table[indices[:, i], i + 1]
    return result


def sorting_signs(rows: np.ndarray) -> np.ndarray:
    """(T,) int8: the sign of the permutation that sorts each row, or 0 if an entry repeats."""
    signs = np.ones(len(rows), dtype=np.int8)
    for j in range(rows.shape[1]):
        for i in range(j):
            signs *= np.sign(rows[:, j] - rows[:, i]).astype(np.int8)
    return signs


def relabel(indices: np.ndarray, mode_map: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rename mode p to ``mode_map[p]``, so that Γ_S becomes sign · Γ_S′.

    Returns:
        S′ as (T, 2k) int16 rising indices, and the signs as (T,) int8.
    """
    mode_map = np.asarray(mode_map, dtype=np.int16)
    indices = checked_indices(len(mode_map), indices)
    if len(np.unique(mode_map)) != len(mode_map) or (mode_map < 0).any():
        raise InputError(f"mode_map must hold distinct modes ≥ 0, got {mode_map.tolist()}.")
    moved = (2 * mode_map[indices >> 1] + (indices & 1)).astype(np.int16)
    return np.sort(moved, axis=1), sorting_signs(moved)


def determinant_moments(indices: np.ndarray, occupation: np.ndarray) -> np.ndarray:
    """(T,) float64 ⟨x|Γ_S|x⟩: Π_p (−1)^x_p if S consists of whole modes p, and otherwise 0."""
    z = 1.0 - 2.0 * np.asarray(occupation)
    modes = checked_indices(len(z), indices) >> 1
    return np.prod(z[modes[:, 0::2]] * (modes[:, 0::2] == modes[:, 1::2]), axis=1)


def exact_moments(vector: np.ndarray, order: int) -> np.ndarray:
    """The moment vector ⟨ψ|Γ_S|ψ⟩ of a Jordan–Wigner state vector (mode 0 is the top bit)."""
    vector = np.ascontiguousarray(vector, dtype=np.complex128)
    n = vector.size.bit_length() - 1
    if n < 1 or vector.shape != (2**n,):
        raise InputError(f"A state vector must have shape (2ⁿ,), got {vector.shape}.")
    bounds = offsets(n, order)
    require_memory(
        64.0 * bounds[-1],
        f"The moment vector of order {order} on {n} modes",
        "Use a lower order or fewer modes.",
    )
    flips, phases, powers = np.zeros((3, bounds[-1]), dtype=np.int64)
    for k in range(1, order + 1):
        # Γ_S = i^power X^flips Z^phases. With rising indices no Z has to pass an X.
        block = slice(bounds[k - 1], bounds[k])
        powers[block] = -k
        for index in monomials(n, k).T:
            bit, is_y = 1 << (n - 1 - (index.astype(np.int64) >> 1)), index & 1
            flips[block] ^= bit
            phases[block] ^= (1 << n) - 2 * bit + is_y * bit
            powers[block] += is_y
    return _pauli_expectations(
        vector, np.flatnonzero(vector), flips, phases, powers % 4, np.argsort(flips)
    )


@kernel
def _pauli_expectations(
    vector: np.ndarray,
    support: np.ndarray,
    flips: np.ndarray,
    phases: np.ndarray,
    powers: np.ndarray,
    by_flip: np.ndarray,
) -> np.ndarray:
    """Strings that flip the same qubits share one list of non-zero products of amplitudes."""
    result = np.empty(len(flips))
    states = np.empty(len(support), dtype=np.int64)
    products = np.empty((2, len(support)))
    flip, count = -1, 0
    for term in by_flip:
        if flips[term] != flip:
            flip, count = flips[term], 0
            for state in support:
                product = np.conj(vector[state ^ flip]) * vector[state]
                if product != 0:
                    states[count] = state
                    products[0, count] = product.real
                    products[1, count] = -product.imag
                    count += 1
        part, phase, total = products[powers[term] & 1], phases[term], 0.0
        for i in range(count):
            total += -part[i] if popcount(states[i] & phase) & 1 else part[i]
        result[term] = -total if powers[term] & 2 else total
    return result
