"""A tailored design, and the linear model that links its outcomes to the 2-RDM.

With E_pq = Σ_σ a†_pσ a_qσ, the P = m(m+1)/2 operators E_pp and (E_pq + E_qp)/√2 form a vector e.
The unknown d is the symmetric matrix Re⟨e eᵀ⟩, packed. After a rotation to orbitals u_i, the
occupation n_i is t_i·e with t_i = pack(u_i u_iᵀ), so the *features* n_i n_j (i ≤ j) have the mean
t_iᵀ d t_j = (A d)_ij.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import product
from math import perm

import numpy as np
import scipy.linalg

from fermion_shadow_chem.majorana.pairs import pair_indices
from fermion_shadow_chem.majorana.sectors import occupations

#: Up to here the least squares are dense. They have m⁴/8 unknowns, and cost the cube of that.
MAX_DENSE_ORBITALS = 12
#: This share of the shots is spread evenly, so that every rotation has an error bar.
EVEN_SHARE = 0.1
# Some combinations of features, such as N², do not vary at all within a sector.
_RIDGE = 1e-7
# Weight of the maximally mixed state's covariance, which keeps rare outcomes from dominating.
_MIXED_STATE_WEIGHT = 1e-3
#: The share of random outcomes that a design allows for before any noise is measured.
MIN_RANDOM_FRACTION = 1e-4


@dataclass(frozen=True)
class Design:
    """Orbital rotations, their shares of the shots, and what a guess expects of their features.

    The guess sets weights only: any positive definite covariances give an unbiased estimate.

    Attributes:
        orbitals: (S, m, m); row i of each is rotated orbital i.
        shares: (S,), summing to 1.
        means: (S, P), the features' means in the guess.
        covariances: (S, P, P), their covariances in the guess. A large design keeps none, and has
            the shape (0, P, P) here.
        guess: "cisd", "hf", "uhf" or "user".
        coefficients: (S, P), the c for which Σ_s c_s·features_s best estimates the energy in the
            guess. Only a design that has them lets its weights learn from the shots.
        variances: (S,), those of c_s·features_s in the guess.
    """

    orbitals: np.ndarray
    shares: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    guess: str
    coefficients: np.ndarray | None = None
    variances: np.ndarray | None = None

    @property
    def is_large(self) -> bool:
        return self.orbitals.shape[1] > MAX_DENSE_ORBITALS

    @property
    def predicted_variance(self) -> float:
        """Shots × stderr² of the energy in the guess, without noise."""
        assert self.variances is not None
        return float(np.sum(self.variances / self.shares))


def rotation_counts(m: int) -> tuple[int, int]:
    """How many rotations of a design suit the Hamiltonian, and how many are random."""
    n_features = m * (m + 1) // 2
    return min(n_features + 3, 10 * m + 2), 2 * n_features // 3 + 2


def shares_of(amounts: np.ndarray) -> np.ndarray:
    """The even share, and the rest in proportion to ``amounts``."""
    return EVEN_SHARE / len(amounts) + (1 - EVEN_SHARE) * amounts / amounts.sum()


def variances(c: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """cᵀ Σ c, for one rotation or for each."""
    return np.maximum(np.sum(c * (covariances @ c[..., None])[..., 0], axis=-1), 0)


@cache
def _packing(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, columns = pair_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


def pack(matrices: np.ndarray) -> np.ndarray:
    """Symmetric matrices as vectors, such that tr(XY) = pack(X)·pack(Y)."""
    rows, columns, scale = _packing(matrices.shape[-1])
    return (matrices[..., rows, columns] + matrices[..., columns, rows]) * (scale / 2)


def unpack(vectors: np.ndarray) -> np.ndarray:
    """The inverse of ``pack``."""
    size = int(np.sqrt(2 * vectors.shape[-1]))
    rows, columns, scale = _packing(size)
    result = np.empty((*vectors.shape[:-1], size, size))
    result[..., rows, columns] = result[..., columns, rows] = vectors / scale
    return result


def projectors(orbitals: np.ndarray) -> np.ndarray:
    """The vectors t_i, as (S, m, P)."""
    return pack(orbitals[..., :, None] * orbitals[..., None, :])


def functional(one_body: np.ndarray, two_body: np.ndarray, particles: int) -> np.ndarray:
    """The symmetric (P, P) matrix h with ⟨H⟩ = tr(h d), for integrals in chemists' order."""
    pairs = pack(pack(two_body).transpose(2, 0, 1))
    hopping = pack(one_body - np.einsum("prrq->pq", two_body) / 2)
    # At fixed N, ⟨e⟩ = ⟨e N̂⟩/N is a part of d.
    both = pairs / 2 + np.outer(hopping, pack(np.eye(len(one_body)))) / particles
    return (both + both.T) / 2


def feature_maps(orbitals: np.ndarray, kept: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The matrices A, as (S, P, P(P+1)/2), or only their ``kept`` columns."""
    t = projectors(orbitals)
    m, (a, b, scale) = t.shape[1], (part[kept] for part in _packing(t.shape[2]))
    left, right = t.take(a, axis=2) * (scale / 2), t.take(b, axis=2)
    maps, start = np.empty((len(t), t.shape[2], len(a))), 0
    for i in range(m):
        rows = maps[:, start : start + m - i]
        np.multiply(left[:, i, None], right[:, i:], out=rows)
        rows += right[:, i, None] * left[:, i:]
        start += m - i
    return maps


def features_of(numbers: np.ndarray) -> np.ndarray:
    """The features (…, P) of spatial occupations (…, m)."""
    i, j = pair_indices(numbers.shape[-1])
    return (numbers[..., i] * numbers[..., j]).astype(float)


@dataclass(frozen=True)
class MixedState:
    """The features' mean and covariance when all determinants of a sector are equally likely."""

    mixed_mean: np.ndarray
    mixed_covariance: np.ndarray


@cache
def mixed_state(n_orbitals: int, electrons: tuple[int, int]) -> MixedState:
    """In closed form: a product of occupations depends only on which of its orbitals coincide."""

    def mean(*orbitals: int) -> float:
        total = 0.0
        for spins in product(range(2), repeat=len(orbitals)):
            modes = {*zip(orbitals, spins, strict=True)}
            counts = [sum(own == spin for _, own in modes) for spin in range(2)]
            total += np.prod(
                [
                    perm(int(present), k) / max(perm(n_orbitals, k), 1)
                    for present, k in zip(electrons, counts, strict=True)
                ]
            )
        return total

    i, j = (index.astype(np.int8) for index in pair_indices(n_orbitals))
    first = np.where(i == j, mean(0, 0), mean(0, 1))
    table = np.array([mean(0, *np.cumsum(steps)) for steps in product(range(2), repeat=3)])
    quartets = np.sort(np.broadcast_arrays(i[:, None], j[:, None], i, j), axis=0)
    second = table[np.tensordot([4, 2, 1], np.diff(quartets, axis=0) > 0, 1)]
    return MixedState(first, second - np.outer(first, first))


@dataclass(frozen=True)
class Patterns(MixedState):
    """The spatial occupation patterns of a sector.

    Attributes:
        of_determinant: The pattern of each entry of a flattened CI matrix.
        numbers: (patterns, m), the occupations.
    """

    of_determinant: np.ndarray
    numbers: np.ndarray

    @cached_property
    def features(self) -> np.ndarray:
        """(patterns, P)."""
        return features_of(self.numbers)


@lru_cache(maxsize=8)
def patterns(n_orbitals: int, electrons: tuple[int, int]) -> Patterns:
    digits = 3 ** np.arange(n_orbitals)
    alpha, beta = (occupations(n_orbitals, count) @ digits for count in electrons)
    codes, inverse = np.unique(np.add.outer(alpha, beta).ravel(), return_inverse=True)
    mixed, numbers = mixed_state(n_orbitals, electrons), codes[:, None] // digits % 3
    return Patterns(mixed.mixed_mean, mixed.mixed_covariance, inverse, numbers.astype(np.int8))


def feature_moments(
    features: np.ndarray, probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of the rows of ``features``."""
    mean = probabilities @ features
    scaled = (features - mean) * np.sqrt(probabilities)[:, None]
    return mean, scaled.T @ scaled


def regularised_covariances(
    means: np.ndarray,
    covariances: np.ndarray,
    sector: MixedState,
    random_fraction: float = 0.0,
    mixed_weight: float = _MIXED_STATE_WEIGHT,
) -> np.ndarray:
    """The guess's covariances, made safe against a state that differs and against noise.

    ``random_fraction`` is the share of in-sector outcomes that noise has made random. They scatter
    both among themselves and by their different mean.
    """
    shift, fraction = means - sector.mixed_mean, random_fraction + MIN_RANDOM_FRACTION
    result = (fraction * shift)[..., :, None] * shift[..., None, :]
    result += (mixed_weight + fraction) * sector.mixed_covariance + _RIDGE * np.eye(shift.shape[-1])
    result += covariances
    return result


class LeastSquares:
    """Generalised least squares for d: J = Σ_s w_s A_sᵀ Σ_s⁻¹ A_s."""

    def __init__(self, maps: np.ndarray, covariances: np.ndarray, weights: np.ndarray) -> None:
        self._whitener = np.linalg.cholesky(covariances)
        for factor in self._whitener:
            factor[:] = scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
        self._whitener *= np.sqrt(weights)[:, None, None]
        self._maps, self._whitened = maps, self._whitener @ maps
        stacked = self._whitened.reshape(-1, maps.shape[2])
        self._factor = scipy.linalg.cho_factor(stacked.T @ stacked, check_finite=False)

    def solve(self, functionals: np.ndarray) -> np.ndarray:
        """J⁻¹ h, for h of shape (D,) or (D, R)."""
        return scipy.linalg.cho_solve(self._factor, functionals, check_finite=False)

    def coefficients(self, solved: np.ndarray) -> np.ndarray:
        """For J⁻¹ h as (D, R): the c (S, P, R) whose Σ_s c_s·features_s best estimates h·d."""
        return self._whitener.transpose(0, 2, 1) @ (self._whitened @ solved)

    def estimator(self, functionals: np.ndarray) -> np.ndarray:
        """The same c for h as (D, R), refined once because J is ill-conditioned."""
        c = self.coefficients(self.solve(functionals))
        return c + self.coefficients(
            self.solve(functionals - np.tensordot(self._maps, c, ((0, 1), (0, 1))))
        )
