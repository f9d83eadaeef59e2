"""What a guess of the state expects of the features n_i n_j after each orbital rotation."""

from collections.abc import Iterator
from functools import cached_property
from math import comb

import numpy as np
import scipy.sparse

from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.majorana.pairs import pair_indices
from fermion_shadow_chem.protocols.ensembles import design as model

# Rotations are taken in stacks whose arrays hold about this many numbers.
_STACK = 2**21
# The table of products of features is kept if it has at most this many entries.
_MOST_PRODUCTS = 2 * 10**7


def ci_guess_is_affordable(m: int, electrons: tuple[int, int]) -> bool:
    """Whether a CI matrix gives its moments for a whole design in about a minute or less."""
    total, features = sum(electrons), m * (m + 1) // 2
    doubles = range(max(total - m, 0), min(electrons) + 1)
    patterns = sum(comb(m, k) * comb(m - k, total - 2 * k) for k in doubles)
    width = total * (total + 1) // 2
    sparse = 6 * width <= features and patterns * width**2 <= _MOST_PRODUCTS
    small = comb(m, electrons[0]) * comb(m, electrons[1]) <= 10**6
    return small and (sparse or patterns * features**2 <= 10**9)


class CIGuess:
    """A real or complex CI matrix."""

    def __init__(self, matrix: np.ndarray, n_orbitals: int, electrons: tuple[int, int]) -> None:
        self._m, self._electrons = n_orbitals, electrons
        self._patterns = model.patterns(n_orbitals, electrons)
        # Real rotations act on the real and the imaginary part separately.
        self._parts = [np.ascontiguousarray(p) for p in (matrix.real, matrix.imag) if np.any(p)]
        self._stack = max(1, _STACK // max(matrix.size, len(self._patterns.mixed_mean) ** 2))

    def moments(self, orbitals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features' means (S, P) and covariances (S, P, P)."""
        features, of_determinant = self._patterns.features, self._patterns.of_determinant
        count, size = len(orbitals), features.shape[1]
        means, covariances = np.empty((count, size)), np.empty((count, size, size))
        for rows, parts in self._rotated(orbitals):
            weights = np.sum(np.square(parts), axis=0)
            chances = np.array([np.bincount(of_determinant, row.ravel()) for row in weights])
            if self._products is None:
                for s, row in enumerate(chances, rows.start):
                    means[s], covariances[s] = model.feature_moments(features, row)
            else:
                means[rows] = mean = chances @ features
                covariances[rows] = (self._products @ chances.T).T.reshape(-1, size, size)
                covariances[rows] -= mean[:, :, None] * mean[:, None, :]
        return means, covariances

    def cost_gradient(self, orbitals: np.ndarray, c: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """d⟨(c_s·features − centres_s)²⟩/dK for U_s → (I + K) U_s, as (S, m, m)."""
        result = np.zeros_like(orbitals)
        for rows, parts in self._rotated(orbitals):
            costs = (c[rows] @ self._patterns.features.T - centres[rows, None]) ** 2
            for part in parts:
                bra = costs.take(self._patterns.of_determinant, axis=1).reshape(part.shape) * part
                result[rows] += 2 * sectors.transition_rdm(bra, part, self._m, self._electrons)
        return result

    def _rotated(self, orbitals: np.ndarray) -> Iterator[tuple[slice, list[np.ndarray]]]:
        for start in range(0, len(orbitals), self._stack):
            rows = slice(start, start + self._stack)
            yield rows, [sectors.rotate(p, orbitals[rows], self._electrons) for p in self._parts]

    @cached_property
    def _products(self) -> scipy.sparse.csc_array | None:
        """(P², patterns), where so few features of a pattern are non-zero that it pays."""
        features = self._patterns.features
        width = np.count_nonzero(features, axis=1).max()
        if 6 * width > features.shape[1] or len(features) * width**2 > _MOST_PRODUCTS:
            return None
        places = np.argpartition(features == 0, width, axis=1)[:, :width].astype(np.int32)
        values = np.take_along_axis(features, places, axis=1)
        return scipy.sparse.csc_array(
            (
                (values[:, :, None] * values[:, None, :]).ravel(),
                (places[:, :, None] * features.shape[1] + places[:, None, :]).ravel(),
                width**2 * np.arange(len(features) + 1, dtype=np.int32),
            ),
            (features.shape[1] ** 2, len(features)),
        )


class DeterminantGuess:
    """A determinant, given by its real one-particle density matrices (2, m, m), one for each spin.

    Wick's theorem gives its moments at any size. The cumulant of several occupations is a sum over
    the cycles through them, with a factor Q = 1 − K for each step forwards and −K for each back.
    """

    def __init__(self, densities: np.ndarray) -> None:
        self.densities = densities

    def moments(self, orbitals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features' means (S, P) and covariances (S, P, P)."""
        means, covariances = zip(*map(self._after, orbitals), strict=True)
        return np.array(means), np.array(covariances)

    def _after(self, rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        i, j = pair_indices(len(rotation))
        spins = self.densities[: 1 if np.array_equal(*self.densities) else 2]
        first, second, third, fourth = (
            parts[0] + parts[-1]
            for parts in zip(*(_cumulants(rotation @ k @ rotation.T) for k in spins), strict=True)
        )
        # The covariance of each n_k with each feature, and the same less the third cumulant.
        by_i, by_j = second[i], second[j]
        linear = first[i, None] * by_j + first[j, None] * by_i
        half = _outer(third + linear / 2, first[None], i, j)
        covariance = fourth + half + half.T + _outer(by_i, by_j, i, j)
        return first[i] * first[j] + second[i, j], covariance


def _outer(left: np.ndarray, right: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    return left.take(i, axis=1) * right.take(j, axis=1) + left.take(j, axis=1) * right.take(
        i, axis=1
    )


def _cumulants(k: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of one spin's occupations: (m,), (m, m), (P, m) and (P, P)."""
    (i, j), q = pair_indices(len(k)), np.eye(len(k)) - k
    k12, q12, k1, k2, q1, q2 = k[i, j], q[i, j], k[i], k[j], q[i], q[j]
    # The two cycles through orbitals 1, 2 and 3.
    third = k12[:, None] * q1 * k2 - q12[:, None] * q2 * k1
    k13, k14, k23, k24, q13, q14, q23, q24 = (
        rows.take(columns, axis=1) for rows in (k1, k2, q1, q2) for columns in (i, j)
    )
    fourth = q12[:, None] * (q12 * q23 * k14 - k12 * q24 * k13)
    fourth += k12[:, None] * (k12 * q14 * k23 - q12 * q13 * k24)
    fourth -= q13 * k23 * q24 * k14 + q14 * k24 * q23 * k13
    return np.diag(k), k * q, -third, fourth


Guess = CIGuess | DeterminantGuess
