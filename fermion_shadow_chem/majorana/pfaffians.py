"""Pfaffians, and the values that one shot gives to Majorana monomials.

A shot with setting Q and outcome x stands for the Gaussian state χ = U_Q† |x⟩⟨x| U_Q. By Wick's
theorem tr(χ Γ_S) = Pf(C|S), the Pfaffian of rows and columns S of its covariance matrix C.
"""

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana.monomials import (
    binomials,
    checked_indices,
    next_subset,
    offsets,
)
from fermion_shadow_chem.support.jit import kernel
from fermion_shadow_chem.support.machine import require_memory

# Shots that the recursion over monomials handles side by side, in the lanes of vector registers.
_LANES = 64


@kernel
def pfaffian_in_place(a: np.ndarray) -> complex:
    """Pf(a) of a real or complex antisymmetric matrix, which is overwritten. Kernels may call it.

    Parlett–Reid elimination with pivoting, from the last row up. Only the part below the
    diagonal is read.
    """
    size = len(a)
    result = a.dtype.type(1 - size % 2)
    for last in range(size - 1, 0, -2):
        partner = pivot = last - 1
        for j in range(partner):
            if abs(a[last, j]) > abs(a[last, pivot]):
                pivot = j
        if a[last, pivot] == 0:
            return a.dtype.type(0)
        if pivot != partner:
            result = -result
            a[last, pivot], a[last, partner] = a[last, partner], a[last, pivot]
            a[partner, pivot] = -a[partner, pivot]
            for j in range(pivot):
                a[pivot, j], a[partner, j] = a[partner, j], a[pivot, j]
            for j in range(pivot + 1, partner):
                a[j, pivot], a[partner, j] = -a[partner, j], -a[j, pivot]
        result *= -a[last, partner]
        inverse = 1 / a[last, partner]
        for i in range(1, partner):
            u, v = a[last, i] * inverse, a[partner, i] * inverse
            for j in range(i):
                a[i, j] += v * a[last, j] - u * a[partner, j]
    return result


@kernel
def _each_pfaffian(matrices: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(matrices)):
        out[i] = pfaffian_in_place(matrices[i])


def pfaffian(matrices: np.ndarray) -> np.ndarray:
    """Pf of real or complex antisymmetric matrices (..., m, m), as (...); 0 if m is odd."""
    matrices = np.asarray(matrices)
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2]:
        raise InputError(f"A Pfaffian needs square matrices, got shape {matrices.shape}.")
    work = np.array(matrices, dtype=complex if np.iscomplexobj(matrices) else float, order="C")
    out = np.empty(work.shape[:-2], dtype=work.dtype)
    _each_pfaffian(work.reshape(out.size, *work.shape[-2:]), out.reshape(-1))
    return out[()]


def checked_shots(q: np.ndarray, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Settings as contiguous (M, 2n, 2n) float64, and the outcomes' (−1)^x as (M, n) float64."""
    q, bits = np.ascontiguousarray(q, dtype=float), np.asarray(bits)
    if bits.ndim != 2 or q.shape != (len(bits), 2 * bits.shape[1], 2 * bits.shape[1]):
        raise InputError(
            f"Expected settings (M, 2n, 2n) and bits (M, n), got {q.shape} and {bits.shape}."
        )
    return q, np.ascontiguousarray(1.0 - 2.0 * bits, dtype=float)


def checked_covariances(covariances: np.ndarray, n: int | None = None) -> np.ndarray:
    """The shots' covariance matrices as contiguous (M, 2n, 2n) float64."""
    covariances = np.ascontiguousarray(covariances, dtype=float)
    size = 2 * (covariances.shape[-1] // 2 if n is None else n)
    if covariances.shape[1:] != (size, size):
        raise InputError(
            f"Expected the covariance matrices of shots on {size // 2} modes, of shape "
            f"(M, {size}, {size}), got {covariances.shape}."
        )
    return covariances


def shot_covariances(q: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Qᵀ C_x Q as (M, 2n, 2n), for settings ``q`` (M, 2n, 2n) and outcomes ``bits`` (M, n).

    C_x has C_x[2p, 2p+1] = −C_x[2p+1, 2p] = (−1)^x_p, and zeros elsewhere.
    """
    return _shot_covariances(*checked_shots(q, bits))


@kernel
def _shot_covariances(q: np.ndarray, z: np.ndarray) -> np.ndarray:
    n = z.shape[1]
    out = np.empty_like(q)
    first, second, half = np.empty((n, 2 * n)), np.empty((n, 2 * n)), np.empty((2 * n, 2 * n))
    for shot in range(len(q)):
        for p in range(n):
            for a in range(2 * n):
                first[p, a] = z[shot, p] * q[shot, 2 * p, a]
                second[p, a] = q[shot, 2 * p + 1, a]
        np.dot(first.T, second, half)
        for a in range(2 * n):
            for b in range(2 * n):
                out[shot, a, b] = half[a, b] - half[b, a]
    return out


def monomial_values(covariances: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Pf(C|S) as (M, T), for ``covariances`` (M, 2n, 2n) and rising ``indices`` (T, 2k)."""
    covariances = checked_covariances(covariances)
    indices = checked_indices(covariances.shape[1] // 2, indices)
    require_memory(
        8 * len(covariances) * len(indices),
        f"A table of {len(indices)} monomials in {len(covariances)} shots",
        "Pass fewer shots at a time.",
    )
    return _monomial_values(covariances, np.ascontiguousarray(indices, dtype=np.uint16))


@kernel
def _monomial_values(covariances: np.ndarray, indices: np.ndarray) -> np.ndarray:
    terms, degree = indices.shape
    out = np.empty((len(covariances), terms))
    work = np.empty((degree, degree))
    for shot in range(len(covariances)):
        x = covariances[shot]
        if degree == 2:
            for t in range(terms):
                out[shot, t] = x[indices[t, 0], indices[t, 1]]
        elif degree == 4:
            for t in range(terms):
                a, b, c, d = indices[t, 0], indices[t, 1], indices[t, 2], indices[t, 3]
                out[shot, t] = x[a, b] * x[c, d] - x[a, c] * x[b, d] + x[a, d] * x[b, c]
        else:
            for t in range(terms):
                for i in range(degree):
                    for j in range(i):
                        work[i, j] = x[indices[t, i], indices[t, j]]
                out[shot, t] = pfaffian_in_place(work)
    return out


def add_all_monomials(covariances: np.ndarray, order: int, out: np.ndarray) -> None:
    """Add Σ_shots Pf(C|S), for every S up to degree 2·``order``, to the moment vector ``out``.

    Args:
        covariances: (M, 2n, 2n). Order 2 costs one matrix product and one pass over ``out``,
            so it pays to pass hundreds of shots at a time.
        order: At least 1.
        out: (``offsets(n, order)[order]``,) float64.
    """
    covariances = checked_covariances(covariances)
    n = covariances.shape[1] // 2
    bounds = offsets(n, order)
    if order < 1 or out.shape != (bounds[-1],) or out.dtype != np.float64:
        raise InputError(
            f"Expected an order ≥ 1 and a float64 moment vector of shape ({bounds[-1]},), "
            f"got order {order} and {out.dtype} of shape {out.shape}."
        )
    order = min(order, n)
    if order > 1:
        require_memory(
            8.0 * bounds[1] ** 2 if order == 2 else 8.0 * _LANES * bounds[order - 1],
            f"Summing every monomial up to degree {2 * order} on {n} modes",
            "Use a lower order or fewer modes, or estimate only the operators that you need.",
        )
    pairs = _pairs(covariances)
    out[: bounds[1]] += pairs.sum(axis=0)
    if order == 2:
        _add_quartics(pairs.T @ pairs, 2 * n, out[bounds[1] : bounds[2]])
    elif order > 2:
        _add_by_recursion(pairs, binomials(n, order), bounds[: order + 1], out)


@kernel
def _pairs(covariances: np.ndarray) -> np.ndarray:
    """C[a, b] for a < b, in order of rank."""
    shots, size, _ = covariances.shape
    out = np.empty((shots, size * (size - 1) // 2))
    for shot in range(shots):
        for b in range(size):
            row = out[shot, b * (b - 1) // 2 :]
            for a in range(b):
                row[a] = -covariances[shot, b, a]
    return out


@kernel
def _add_quartics(gram: np.ndarray, size: int, out: np.ndarray) -> None:
    """Pf(C|abcd) = C_cd C_ab − C_bd C_ac + C_bc C_ad, from the sums of products of two pairs."""
    rank = 0
    for d in range(size):
        with_d = d * (d - 1) // 2
        for c in range(d):
            with_c = c * (c - 1) // 2
            for b in range(c):
                with_b = b * (b - 1) // 2
                for a in range(b):
                    out[rank] += (
                        gram[with_d + c, with_b + a]
                        - gram[with_d + b, with_c + a]
                        + gram[with_c + b, with_d + a]
                    )
                    rank += 1


@kernel
def _add_by_recursion(
    pairs: np.ndarray, table: np.ndarray, bounds: np.ndarray, out: np.ndarray
) -> None:
    """Degrees 4 and up, by Pf(C|S) = Σ_i (−1)^i C[S_i, S_last] Pf(C|S without S_i and S_last)."""
    order, lanes = len(bounds) - 1, min(_LANES, max(1, len(pairs)))
    # The last row is scratch for the top degree, which is summed and never stored.
    scratch = bounds[order - 1]
    known, value = np.empty((scratch + 1, lanes)), np.empty(lanes)
    for start in range(0, len(pairs), lanes):
        for lane in range(lanes):
            for pair in range(bounds[1]):
                known[pair, lane] = pairs[start + lane, pair] if start + lane < len(pairs) else 0.0
        for k in range(2, order + 1):
            subset = np.arange(2 * k)
            for column in range(bounds[k - 1], bounds[k]):
                rest = bounds[k - 2]
                for i in range(1, 2 * k - 1):
                    rest += table[subset[i], i]
                for lane in range(lanes):
                    value[lane] = 0.0
                with_last, sign = table[subset[-1], 2], 1.0
                for i in range(2 * k - 1):
                    pair_row, rest_row = np.uint64(with_last + subset[i]), np.uint64(rest)
                    for lane in range(lanes):
                        value[lane] += sign * known[pair_row, lane] * known[rest_row, lane]
                    rest += table[subset[i], i + 1] - table[subset[i + 1], i + 1]
                    sign = -sign
                row, total = np.uint64(min(column, scratch)), 0.0
                for lane in range(lanes):
                    known[row, lane] = value[lane]
                    total += value[lane]
                out[column] += total
                next_subset(subset)
