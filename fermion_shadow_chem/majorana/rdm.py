"""Reduced density matrices from Majorana moments, and back.

The *compact* k-RDM is the C(n,k) × C(n,k) matrix

    compact[I, J] = ⟨a†_{I[0]} … a†_{I[k−1]} a_{J[0]} … a_{J[k−1]}⟩

over rising tuples I and J in the order of ``itertools.combinations``. Antisymmetry gives the
rest of OpenFermion's tensor. Both tuples rise, so its diagonal has the sign (−1)^(k(k−1)/2).
"""

from functools import lru_cache
from itertools import combinations
from math import comb

import numpy as np
import scipy.sparse

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana.monomials import binomials, offsets, sorting_signs
from fermion_shadow_chem.support.jit import kernel
from fermion_shadow_chem.support.machine import require_memory

# About 200 MB: the 2-RDM of 40 modes. Larger maps are rebuilt, so that their memory comes back.
_MOST_CACHED_ENTRIES = 10**7


def _check_order(n: int, k: int) -> None:
    if not 1 <= k <= n:
        raise InputError(f"A k-RDM on {n} modes needs 1 ≤ k ≤ {n}, got k={k}.")


def _tuples(n: int, k: int) -> np.ndarray:
    return np.array(list(combinations(range(n), k)), dtype=np.int64)


def require_map_room(n: int, k: int) -> int:
    """The number of entries in ``rdm_map``'s matrix, refused if they would not fit."""
    _check_order(n, k)
    # An element whose tuples share s modes has 2^(2k − s) terms; one is constant if s = k.
    entries = comb(n, k) * (
        sum(comb(k, s) * comb(n - k, k - s) * 2 ** (2 * k - s) for s in range(k + 1)) - 1
    )
    require_memory(
        min(24 * (entries + comb(n, k) ** 2), 10**300),
        f"The {k}-RDM of {n} modes",
        "Use a lower order or fewer modes, or estimate only the operators that you need.",
    )
    return entries


def rdm_map(n: int, k: int) -> tuple[np.ndarray, scipy.sparse.csr_array]:
    """The affine map ``compact.ravel() = constant + matrix @ moments``.

    Returns:
        The complex ``constant``, (R,) with R = C(n,k)², and the complex sparse ``matrix``,
        (R, ``offsets(n, k)[k]``). They may be shared between callers, and are read-only.
    """
    entries = require_map_room(n, k)
    return (_cached_map if entries <= _MOST_CACHED_ENTRIES else _build_map)(n, k, entries)


def _build_map(n: int, k: int, entries: int) -> tuple[np.ndarray, scipy.sparse.csr_array]:
    bounds, rows = offsets(n, k), comb(n, k) ** 2
    index_type = np.int32 if max(entries, int(bounds[k])) < 2**31 else np.int64
    constant, data = np.zeros(rows, dtype=complex), np.empty(entries, dtype=complex)
    starts, places = np.zeros(rows + 1, dtype=index_type), np.empty(entries, dtype=index_type)
    _fill_map(_tuples(n, k), binomials(n, k), bounds, constant, data, places, starts)
    matrix = scipy.sparse.csr_array((data, places, starts), shape=(rows, int(bounds[k])))
    # SciPy would otherwise put the matrix in canonical form later, in place.
    matrix.sum_duplicates()
    for array in (constant, matrix.data, matrix.indices, matrix.indptr):
        array.flags.writeable = False
    return constant, matrix


_cached_map = lru_cache(maxsize=4)(_build_map)


@kernel
def _fill_map(
    tuples: np.ndarray,
    table: np.ndarray,
    bounds: np.ndarray,
    constant: np.ndarray,
    data: np.ndarray,
    places: np.ndarray,
    starts: np.ndarray,
) -> None:
    """Sort each element's operators by mode, and multiply out one factor per mode.

    a† = (γ − iγ′)/2, a = (γ + iγ′)/2 and a†a = (1 + iγγ′)/2. A term is tracked as its degree,
    its rank and its power of i.
    """
    count, k = tuples.shape
    degree = np.empty(1 << 2 * k, dtype=np.int64)
    rank, power = np.empty_like(degree), np.empty_like(degree)
    units = (1 + 0j, 1j, -1 + 0j, -1j)
    past_end, filled = len(table), 0
    for row in range(count * count):
        degree[0] = rank[0] = power[0] = 0
        terms, i, j, swaps = 1, 0, 0, 0
        while i < k or j < k:
            created = tuples[row // count, i] if i < k else past_end
            removed = tuples[row % count, j] if j < k else past_end
            first = 2 * min(created, removed)
            for t in range(terms):
                d, other = degree[t], terms + t
                power[other] = power[t] + (3 if created < removed else 1)
                if created == removed:
                    rank[other] = rank[t] + table[first, d + 1] + table[first + 1, d + 2]
                    degree[other] = d + 2
                else:
                    rank[other] = rank[t] + table[first + 1, d + 1]
                    rank[t] += table[first, d + 1]
                    degree[t] = degree[other] = d + 1
            terms *= 2
            if created <= removed:
                i += 1
            if removed <= created:
                j += 1
                swaps += k - i
        for t in range(terms):
            half = degree[t] // 2
            value = units[(power[t] + half + 2 * swaps) & 3] / terms
            if half == 0:
                constant[row] = value
            else:
                data[filled] = value
                places[filled] = bounds[half - 1] + rank[t]
                filled += 1
        starts[row + 1] = filled


def expand(compact: np.ndarray, n: int, k: int, *, signed: bool = True) -> np.ndarray:
    """The full tensor [p_1 … p_k, q_1 … q_k] = ⟨a†_p1 … a†_pk a_q1 … a_qk⟩, of shape (n,)·2k.

    Args:
        compact: The compact k-RDM, as a matrix or flattened.
        n: Modes.
        k: The order.
        signed: False copies elements without the signs of antisymmetry, as error bars need.
    """
    _check_order(n, k)
    compact, count = np.asarray(compact), comb(n, k)
    if compact.shape not in ((count, count), (count * count,)):
        raise InputError(
            f"The compact {k}-RDM of {n} modes has shape {(count, count)}, got {compact.shape}."
        )
    require_memory(
        compact.itemsize * (n ** (2 * k) + n**k * count),
        f"The full {k}-RDM tensor of {n} modes",
        "Use its compact form, which holds each independent element once.",
    )
    every = np.indices((n,) * k).reshape(k, -1).T
    signs = sorting_signs(every) if signed else np.abs(sorting_signs(every))
    rank = np.zeros((n,) * k, dtype=np.int64)
    rank[tuple(_tuples(n, k).T)] = np.arange(count)
    source = rank[tuple(np.sort(every, axis=1).T)]
    half = compact.reshape(count, count)[:, source]
    # Assigned, not multiplied by zero: an error bar may be infinite.
    half[:, signs == 0] = 0
    half[:, signs < 0] *= -1
    full = np.take(half, source, axis=0)
    full[signs == 0] = 0
    np.negative(full, out=full, where=signs[:, None] < 0)
    return full.reshape((n,) * (2 * k))


def compact(tensor: np.ndarray) -> np.ndarray:
    """The (C(n,k), C(n,k)) elements of a full k-RDM tensor whose two index tuples both rise."""
    tensor = np.asarray(tensor)
    if tensor.ndim % 2 or len(set(tensor.shape)) != 1:
        raise InputError(f"A k-RDM tensor has 2k axes of equal length, got shape {tensor.shape}.")
    n, k = len(tensor), tensor.ndim // 2
    _check_order(n, k)
    rising = _tuples(n, k).T
    return tensor[(*rising[:, :, None], *rising[:, None, :])]
