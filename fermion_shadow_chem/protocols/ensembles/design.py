"""A tailored design, and the linear model that links its outcomes to the 2-RDM.

With E_pq = Σ_σ a†_pσ a_qσ, the P = m(m+1)/2 operators E_pp and (E_pq + E_qp)/√2 form a vector e.
The unknown d is the symmetric matrix Re⟨e eᵀ⟩, packed. After a rotation to orbitals u_i, the
occupation n_i is t_i·e with t_i = pack(u_i u_iᵀ), so the *features* n_i n_j (i ≤ j) have the mean
t_iᵀ d t_j = (A d)_ij.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.linalg

from fermion_shadow_chem.majorana.sectors import occupations

# Some combinations of features, such as N², do not vary at all within a sector.
_RIDGE = 1e-7
# Weight of the maximally mixed state's covariance, which keeps rare outcomes from dominating.
_DOUBT = 1e-3
#: The share of random outcomes that a design allows for before any noise is measured.
LEAST_GARBAGE = 1e-4


@dataclass(frozen=True)
class Design:
    """Orbital rotations, their shares of the shots, and what a guess expects of their features.

    The guess sets weights only: any positive definite covariances give an unbiased estimate.

    Attributes:
        orbitals: (S, m, m); row i of each is rotated orbital i.
        shares: (S,), summing to 1.
        means: (S, P), the features' means in the guess.
        covariances: (S, P, P), their covariances in the guess.
        guess: "cisd", "hf" or "user".
    """

    orbitals: np.ndarray
    shares: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    guess: str


@cache
def _packing(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, columns = np.triu_indices(size)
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


def feature_maps(orbitals: np.ndarray) -> np.ndarray:
    """The matrices A, as (S, P, P(P+1)/2)."""
    t = projectors(orbitals)
    i, j, _ = _packing(t.shape[1])
    a, b, scale = _packing(t.shape[2])
    left, right = t[..., a] * (scale / 2), np.ascontiguousarray(t[..., b])
    return left[:, i] * right[:, j] + left[:, j] * right[:, i]


@dataclass(frozen=True)
class Patterns:
    """The spatial occupation patterns of a sector.

    Attributes:
        of_determinant: The pattern of each entry of a flattened CI matrix.
        features: (patterns, P).
        mixed_mean: The features' mean when all determinants are equally likely.
        mixed_covariance: Their covariance.
    """

    of_determinant: np.ndarray
    features: np.ndarray
    mixed_mean: np.ndarray
    mixed_covariance: np.ndarray


@cache
def patterns(n_orbitals: int, electrons: tuple[int, int]) -> Patterns:
    digits = 3 ** np.arange(n_orbitals)
    alpha, beta = (occupations(n_orbitals, count) @ digits for count in electrons)
    codes, inverse, counts = np.unique(
        np.add.outer(alpha, beta).ravel(), return_inverse=True, return_counts=True
    )
    numbers = codes[:, None] // digits % 3
    i, j, _ = _packing(n_orbitals)
    features = (numbers[:, i] * numbers[:, j]).astype(float)
    return Patterns(inverse, features, *feature_moments(features, counts / counts.sum()))


def feature_moments(
    features: np.ndarray, probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of the rows of ``features``."""
    mean = probabilities @ features
    scaled = (features - mean) * np.sqrt(probabilities)[:, None]
    return mean, scaled.T @ scaled


def hedged(
    means: np.ndarray, covariances: np.ndarray, sector: Patterns, garbage: float = 0.0
) -> np.ndarray:
    """The guess's covariances, made safe against a state that differs and against noise.

    ``garbage`` is the share of in-sector outcomes that noise has made random. They scatter both
    among themselves and by their different mean.
    """
    shift, garbage = means - sector.mixed_mean, garbage + LEAST_GARBAGE
    return (
        covariances
        + (_DOUBT + garbage) * sector.mixed_covariance
        + garbage * shift[:, :, None] * shift[:, None, :]
        + _RIDGE * np.eye(means.shape[1])
    )


class LeastSquares:
    """Generalised least squares for d: J = Σ_s w_s A_sᵀ Σ_s⁻¹ A_s."""

    def __init__(self, maps: np.ndarray, covariances: np.ndarray, weights: np.ndarray) -> None:
        self._whitener = np.linalg.inv(np.linalg.cholesky(covariances))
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
