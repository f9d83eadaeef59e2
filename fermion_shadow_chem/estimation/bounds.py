"""Rigorous variances and sample sizes for the plain estimator, from exact sums.

This is Theorem 1 of Wu and Koh (arXiv:2310.12726). It holds for uniform signed permutations and
for Haar settings alike, since their first three moments agree. ``fidelities`` is always
B_0, B_1, …, and f_2k = B_k C(n,k) / C(2n,2k).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, product
from math import ceil, comb, inf, log
from numbers import Integral, Real

import numpy as np

from fermion_shadow_chem.errors import InputError, NoiseNotInvertibleError
from fermion_shadow_chem.estimation.observables import Observable
from fermion_shadow_chem.majorana.monomials import binomials, checked_indices, columns, offsets
from fermion_shadow_chem.majorana.pfaffians import monomial_values, pfaffian
from fermion_shadow_chem.support.jit import kernel

# A batch of 34 Var / ε² shots misses by ε with probability at most 1/34, and the median of
# 2 ln(2/δ) batches then misses with probability at most δ (Huang, Kueng and Preskill).
_BATCH_FACTOR = 34
# Past this many pairs of terms, counting shared subsets is faster than visiting each pair.
_MOST_PAIRS = 10**8

_Fidelities = Sequence[float] | np.ndarray


@dataclass(frozen=True)
class SampleBounds:
    """Shots with which the median of K means of N shots is guaranteed to meet an error.

    Attributes:
        N_e: Estimation shots in a batch.
        K_e: Estimation batches.
        R_e: N_e · K_e.
        N_c: Calibration shots in a batch.
        K_c: Calibration batches.
        R_c: N_c · K_c.
        epsilon_e: The error left to estimation, in the observable's units.
        epsilon_c: The relative error of calibration: |f_2k / f̂_2k − 1| ≤ ε_c.
        norm: A bound on Σ_k ‖P_2k(H)‖ over k ≥ 1. The total error is ε_e + ε_c · norm.
        variance: The state-independent bound on the variance of one estimation shot.
    """

    N_e: int
    K_e: int
    R_e: int
    N_c: int
    K_c: int
    R_c: int
    epsilon_e: float
    epsilon_c: float
    norm: float
    variance: float


def _paired(n: int, *parts: int) -> Fraction:
    """The chance that disjoint sets of 2·parts Majoranas each consist of whole measured pairs."""
    chance = Fraction(1)
    for part in parts:
        if part > n:
            return Fraction(0)
        chance *= Fraction(comb(n, part), comb(2 * n, 2 * part))
        n -= part
    return chance


def _checked_fidelities(fidelities: _Fidelities, last: int) -> np.ndarray:
    values = np.asarray(fidelities, dtype=float)
    if values.ndim != 1 or len(values) <= last or not np.isfinite(values[: last + 1]).all():
        raise InputError(
            f"fidelities must hold finite B_0 … B_{last}, got {values.tolist()}. "
            "For an upper bound, put 1 for those above the observable's own degree."
        )
    return values


def second_moment(n: int, k: int, fidelities: _Fidelities) -> float:
    """E[f̂_2k²] of one calibration shot.

    It is C(n,k)⁻² Σ_l B_2l (n; l, k−l, l)² / (2n; 2l, 2k−2l, 2l), where (n; a, b, c) is the
    multinomial coefficient n! / (a! b! c! (n − a − b − c)!).
    """
    if not 0 <= k <= n:
        raise InputError(f"On {n} modes k must lie in 0 … {n}, got {k}.")
    reach = min(k, n - k)
    b = _checked_fidelities(fidelities, 2 * reach)
    shares = (
        _paired(n, j, k - j, j) * comb(k, j) * comb(n - k, j) / comb(n, k) for j in range(reach + 1)
    )
    return float(sum(b[2 * j] * float(share) for j, share in enumerate(shares)))


def _invertible_fidelities(observable: Observable, n: int, fidelities: _Fidelities) -> np.ndarray:
    b = _checked_fidelities(fidelities, min(n, 2 * observable.order))
    for k, (indices, _) in observable.terms.items():
        checked_indices(n, indices)
        if abs(b[k]) < 1e-12:
            raise NoiseNotInvertibleError(
                f"B_{k} is zero: the noise erases the observable's terms of degree {2 * k}, and "
                "no number of shots recovers them. Reduce the noise."
            )
    return b


def _pair_weight(n: int, k: int, other: int, shared: int, b: np.ndarray) -> float:
    """The factor of h_S h_T* ⟨Γ_S Γ_T⟩ in E|v̂|², for |S|, |T| and |S ∩ T| twice these sizes."""
    chance = _paired(n, k - shared, shared, other - shared) / _paired(n, k) / _paired(n, other)
    return float(chance) * b[k + other - 2 * shared] / (b[k] * b[other])


def variance_bound(
    observable: Observable, n: int, fidelities: _Fidelities, moments: np.ndarray | None = None
) -> float:
    """The variance E|v̂ − E v̂|² of one shot of the plain estimator with the true f_2k.

    For H = Σ_S h_S Γ_S, with 2a, 2b and 2c the sizes of S − T, S ∩ T and T − S,

        E|v̂|² = Σ_{S,T} h_S h_T* · (n; a, b, c) / (2n; 2a, 2b, 2c) · B_{a+c} ⟨Γ_S Γ_T⟩
                 / (f_|S| f_|T|).

    Args:
        observable: H.
        n: Modes.
        fidelities: B_0 … B_m at least, where m = min(n, 2 · observable.order).
        moments: The state's moment vector. With order m the result is exact. Whatever a shorter
            vector leaves out is bounded by |⟨Γ⟩| ≤ 1, so None gives a bound for every state.
    """
    b = _invertible_fidelities(observable, n, fidelities)
    moments = np.zeros(0) if moments is None else np.ascontiguousarray(moments, dtype=float)
    known = _order_of(moments, n)
    total = 0.0
    for k, first in observable.terms.items():
        for other, second in observable.terms.items():
            if other < k:
                continue
            exact, bounded = _sums_by_overlap(first, second, n, moments, known)
            for shared in range(max(0, k + other - n), k + 1):
                weight = (1 + (other > k)) * _pair_weight(n, k, other, shared, b)
                total += weight * exact[2 * shared] + abs(weight) * bounded[2 * shared]
    if known >= observable.order:
        mean = sum(h @ moments[columns(n, indices)] for indices, h in observable.terms.values())
        total -= abs(mean) ** 2
    return max(float(total), 0.0)


def gaussian_variance(
    observable: Observable, fidelities: _Fidelities, covariance: np.ndarray
) -> float:
    """The exact variance of ``variance_bound`` in a Gaussian state, by Wick's theorem."""
    n = len(covariance) // 2
    b = _invertible_fidelities(observable, n, fidelities)
    # −i⟨γ_a γ_b⟩, whose Pfaffian over the indices of S and then of T is ⟨Γ_S Γ_T⟩.
    contractions, total = covariance - 1j * np.eye(2 * n), 0.0
    for (k, (s, h)), (other, (t, g)) in product(observable.terms.items(), repeat=2):
        weights = np.zeros(2 * k + 1)
        for shared in range(max(0, k + other - n), min(k, other) + 1):
            weights[2 * shared] = _pair_weight(n, k, other, shared, b)
        for subset, coefficient in zip(s, h, strict=True):
            both = np.hstack([np.broadcast_to(subset, (len(t), 2 * k)), t])
            upper = np.triu(contractions[both[:, :, None], both[:, None, :]], 1)
            factors = weights[np.isin(t, subset).sum(axis=1)] * g.conj()
            total += (coefficient * factors @ pfaffian(upper - upper.swapaxes(1, 2))).real
    mean = sum(monomial_values(covariance[None], s)[0] @ h for s, h in observable.terms.values())
    return max(float(total - abs(mean) ** 2), 0.0)


def _order_of(moments: np.ndarray, n: int) -> int:
    order = size = 0
    while size < moments.size and order < n:
        order += 1
        size += comb(2 * n, 2 * order)
    if moments.shape != (size,):
        raise InputError(
            f"moments has shape {moments.shape}, which is that of no moment vector on {n} modes."
        )
    return order


def _sums_by_overlap(
    first: tuple[np.ndarray, np.ndarray],
    second: tuple[np.ndarray, np.ndarray],
    n: int,
    moments: np.ndarray,
    known: int,
) -> np.ndarray:
    """For each even |S ∩ T|: Σ Re(h_S h_T*) ⟨Γ_S Γ_T⟩ where that is known, and else Σ |h_S h_T|."""
    (s, h), (t, g) = first, second
    if known == 0 and t.shape[1] <= 6 and len(s) * len(t) > _MOST_PAIRS:
        return _sums_by_subsets(s, np.abs(h), t, np.abs(g), n)
    return _sums_by_pairs(
        np.ascontiguousarray(s, dtype=np.int16),
        h.astype(complex),
        np.ascontiguousarray(t, dtype=np.int16),
        g.astype(complex),
        moments,
        offsets(n, known),
        binomials(n, known),
    )


@kernel
def _sums_by_pairs(
    s: np.ndarray,
    h: np.ndarray,
    t: np.ndarray,
    g: np.ndarray,
    moments: np.ndarray,
    bounds: np.ndarray,
    table: np.ndarray,
) -> np.ndarray:
    size, other = s.shape[1], t.shape[1]
    sums = np.zeros((2, size + 1))
    member, h_size, g_size = np.zeros(len(table), np.int64), np.abs(h), np.abs(g)
    for x in range(len(s)):
        member[:] = 0
        for i in range(size):
            member[s[x, i]] = 1
        for y in range(len(t)):
            shared = 0
            for j in range(other):
                shared += member[t[y, j]]
            k = (size + other) // 2 - shared
            if shared & 1:
                continue
            if k >= len(bounds):
                sums[1, shared] += h_size[x] * g_size[y]
                continue
            # Merge S and T into U, their symmetric difference: Γ_S Γ_T = (−1)^swaps Γ_U.
            i = j = length = rank = 0
            swaps = shared // 2
            while i < size or j < other:
                left = s[x, i] if i < size else len(table)
                right = t[y, j] if j < other else len(table)
                if left != right:
                    length += 1
                    rank += table[min(left, right), length]
                if left <= right:
                    i += 1
                if right <= left:
                    j += 1
                    swaps += size - i
            value = (h[x] * np.conj(g[y])).real * (moments[bounds[k - 1] + rank] if k else 1.0)
            sums[0, shared] += -value if swaps & 1 else value
    return sums


def _sums_by_subsets(
    s: np.ndarray, h: np.ndarray, t: np.ndarray, g: np.ndarray, n: int
) -> np.ndarray:
    """Σ h_S g_T for each |S ∩ T|, by inclusion and exclusion, in time linear in the terms.

    Σ_{|R| = j} (Σ_{S ⊇ R} h_S)(Σ_{T ⊇ R} g_T) counts each pair C(|S ∩ T|, j) times.
    """
    size, table = s.shape[1], binomials(n, s.shape[1] // 2)

    def by_subset(sets: np.ndarray, weights: np.ndarray, j: int) -> tuple[np.ndarray, np.ndarray]:
        places = np.array(list(combinations(range(sets.shape[1]), j)), dtype=np.int64)
        ranks = table[sets[:, places], np.arange(1, j + 1)].sum(axis=2)
        subsets, which = np.unique(ranks.ravel(), return_inverse=True)
        return subsets, np.bincount(which, np.repeat(weights, len(places)))

    sums = np.zeros((2, size + 1))
    for j in range(size, -1, -1):
        (left, h_sums), (right, g_sums) = by_subset(s, h, j), by_subset(t, g, j)
        _, x, y = np.intersect1d(left, right, assume_unique=True, return_indices=True)
        sums[1, j] = h_sums[x] @ g_sums[y] - sums[1] @ [comb(i, j) for i in range(size + 1)]
    return sums


def _norm_by_degree(observable: Observable, n: int) -> float:
    """Σ_k ‖P_2k(H)‖ at most: exact for a Hermitian quadratic part, and Σ|h_S| for the others."""
    total = 0.0
    for k, (indices, h) in observable.terms.items():
        norm = np.abs(h).sum()
        if k == 1:
            # A quadratic operator is Σ_j e_j Z_j in its own modes; each e_j is a double
            # singular value of its matrix of coefficients.
            upper = np.zeros((2, 2 * n, 2 * n))
            upper[:, indices[:, 0], indices[:, 1]] = h.real, h.imag
            singular = np.linalg.svd(upper - upper.swapaxes(1, 2), compute_uv=False)
            norm = min(norm, singular.sum() / 2)
        total += float(norm)
    return total


def sample_bounds(
    observable: Observable,
    n: int,
    fidelities: _Fidelities,
    *,
    error: float,
    failure_probability: float,
    n_observables: int = 1,
) -> SampleBounds:
    """Shots that guarantee |estimate − ⟨H⟩| ≤ ``error`` in every state, with the least total.

    With V the bound of ``variance_bound``, d the number of degrees in H, and half of the
    failure probability δ given to each stage,

        N_e = 34 (1 + ε_c)² V / ε_e²,                         K_e = 2 ln(4 m / δ),
        N_c = 34 (1 + 1/ε_c)² max_k Var[f̂_2k] / f_2k²,        K_c = 2 ln(4 d / δ).

    Three steps of the paper's proof are tightened. Each degree is rescaled by its own error, so
    calibration moves the estimate by up to ε_c Σ_k ‖P_2k(H)‖, which can exceed ε_c ‖H‖. For the
    same reason (1 + ε_c)² must multiply a variance bounded term by term, in which degrees cannot
    cancel. And all d calibrations must succeed together.

    Args:
        observable: H. If it is not Hermitian, the real and imaginary parts each get a median.
        n: Modes.
        fidelities: The true B_0 … B_j at least, where j = min(n, 2 · observable.order).
        error: The absolute error allowed.
        failure_probability: δ.
        n_observables: m, for a guarantee on m observables at once, whose degrees are among H's
            and whose variance and norm are at most H's.
    """
    if not (isinstance(error, Real) and 0 < error < inf):
        raise InputError(f"error must be a positive number, got {error}.")
    if not (isinstance(failure_probability, Real) and 0 < failure_probability < 1):
        raise InputError(f"failure_probability must lie in (0, 1), got {failure_probability}.")
    if not isinstance(n_observables, Integral) or n_observables < 1:
        raise InputError(f"n_observables must be a positive whole number, got {n_observables}.")
    variance = variance_bound(observable, n, fidelities)
    if not observable.terms:
        return SampleBounds(0, 0, 0, 0, 0, 0, error, 0.0, 0.0, 0.0)
    norm = _norm_by_degree(observable, n)
    if error < 1e-50 * norm:
        raise InputError(f"An error of {error} takes over 1e100 shots. Choose a larger one.")
    spread = max(
        second_moment(n, k, fidelities) / (fidelities[k] * float(_paired(n, k))) ** 2 - 1
        for k in observable.terms
    )
    spread = max(float(spread), 0.0)
    medians = n_observables * (1 if observable.is_hermitian else 2)
    k_e = ceil(2 * log(4 * medians / failure_probability))
    k_c = ceil(2 * log(4 * len(observable.terms) / failure_probability))
    # With u = ε_c / (1 + ε_c), the total is 34 (K_e V / (error − u·reach)² + K_c spread / u²).
    reach = error + norm
    u = error / (reach + (reach * k_e * variance / (k_c * spread)) ** (1 / 3)) if spread else 0.0
    epsilon_c = u / (1 - u)
    epsilon_e = error - epsilon_c * norm
    n_e = ceil(_BATCH_FACTOR * (1 + epsilon_c) ** 2 * variance / epsilon_e**2)
    n_c = ceil(_BATCH_FACTOR * spread / u**2) if spread else 1
    return SampleBounds(
        n_e, k_e, n_e * k_e, n_c, k_c, n_c * k_c, epsilon_e, epsilon_c, norm, variance
    )
