"""Let weights learn from the shots, without bias.

A *cell* holds the shots of one rotation in one group. Each rotation's cells go to three folds in
turn. A fold is scored with weights from the next fold alone, so weights and outcomes are
independent. Since no two folds learn from each other, their errors are uncorrelated too.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fermion_shadow_chem.estimation.sums.occupation_sums import OccupationSums
from fermion_shadow_chem.majorana.pairs import pair_indices
from fermion_shadow_chem.protocols.ensembles import design as model
from fermion_shadow_chem.protocols.ensembles.design import Design
from fermion_shadow_chem.protocols.ensembles.guesses import DeterminantGuess
from fermion_shadow_chem.protocols.ensembles.iterative import number_squared

N_FOLDS = 3
# A Gaussian state's covariances count as this many shots for each feature.
_PRIOR_SHOTS = 2


class CrossValidation:
    """The in-sector shots of a run, in three independent parts.

    Attributes:
        of_cell: (groups, S), each cell's fold, or −1 if it is empty.
        shots: (3, S).
    """

    def __init__(self, sums: OccupationSums, orbitals: np.ndarray, particles: int) -> None:
        self._inside, self._samples = sums.inside, sums.samples
        self._orbitals, self._particles = orbitals, particles
        self._kept = kept = sums.counts[..., 0]
        filled = sums.counts.any(axis=2)
        self.of_cell = np.where(filled, (np.cumsum(filled, axis=0) - 1) % N_FOLDS, -1)
        self.shots = np.array([np.sum(kept * (self.of_cell == k), axis=0) for k in range(N_FOLDS)])

    @classmethod
    def of(cls, sums: OccupationSums, design: Design, particles: int) -> "CrossValidation | None":
        """None for a design that does not learn, or if a fold lacks some rotation."""
        if design.coefficients is None:
            return None
        folds = cls(sums, design.orbitals, particles)
        return folds if folds.shots.all() else None

    @cached_property
    def _features(self) -> np.ndarray:
        inside = self._inside
        return inside[:, :, 0].astype(float) + inside[:, :, 1] + inside[:, :, 2]

    def means(self, fold: int) -> np.ndarray:
        """(S, P), the features' means."""
        total = np.einsum("gs,gsp->sp", 1.0 * (self.of_cell == fold), self._features)
        return total / self.shots[fold, :, None]

    def variances(self, fold: int, c: np.ndarray) -> np.ndarray:
        """(S,), those of c_s·features_s for one shot; NaN where the fold has only one cell."""
        members = (self.of_cell == fold) & (self._kept > 0)
        totals = np.einsum("gsp,sp->gs", self._features, c)
        mean = np.sum(totals * members, axis=0) / self.shots[fold]
        squares = (totals - self._kept * mean) ** 2 / np.maximum(self._kept, 1)
        freedom = members.sum(axis=0) - 1
        return np.sum(squares * members, axis=0) / np.where(freedom > 0, freedom, np.nan)

    def moments(self, fold: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each rotation's means and covariances, drawn towards those of the measured 1-RDM."""
        means, (count, m, _) = self.means(fold), self._orbitals.shape
        prior = gaussian_covariances(self._orbitals, means, self.shots[fold], self._particles)
        cells = np.concatenate([np.repeat(own, codes.shape[1]) for own, codes in self._samples])
        codes = np.concatenate([codes.ravel() for _, codes in self._samples])
        own = (self.of_cell.ravel()[cells] == fold) & (codes >= 0)
        rotations, codes = cells[own] % count, codes[own]
        order = np.argsort(rotations.astype(np.int16), kind="stable")
        pieces = np.split(codes[order], np.cumsum(np.bincount(rotations, minlength=count))[:-1])
        for mean, covariance, piece in zip(means, prior, pieces, strict=True):
            if len(piece) > 1:
                found, times = np.unique(piece, return_counts=True)
                features = model.features_of(found[:, None] >> 2 * np.arange(m) & 3)
                scatter = model.feature_moments(features, times / len(piece))[1]
                weight = len(piece) / (len(piece) + _PRIOR_SHOTS * len(mean))
                covariance = weight * scatter + (1 - weight) * covariance
            yield mean, covariance


def occupation_map(m: int, particles: int) -> np.ndarray:
    """(m, P): at fixed N, the occupation n_i is Σ_j n_i n_j / N."""
    i, j = (index == np.arange(m)[:, None] for index in pair_indices(m))
    return (i | j) / particles


def gaussian_guess(
    orbitals: np.ndarray, means: np.ndarray, weights: np.ndarray, particles: int
) -> DeterminantGuess:
    """The Gaussian state, in general mixed, with the 1-RDM that fits these means of features."""
    vectors, numbers = (
        model.projectors(orbitals),
        means @ occupation_map(len(orbitals[0]), particles).T,
    )
    weighted = (vectors * weights[:, None, None]).reshape(-1, vectors.shape[2])
    normal = weighted.T @ vectors.reshape(weighted.shape)
    values, natural = np.linalg.eigh(
        model.unpack(np.linalg.solve(normal, numbers.ravel() @ weighted))
    )
    return DeterminantGuess(np.array([natural * np.clip(values / 2, 0, 1) @ natural.T] * 2))


def gaussian_covariances(
    orbitals: np.ndarray, means: np.ndarray, weights: np.ndarray, particles: int
) -> Iterator[np.ndarray]:
    """Each rotation's covariances in that state, less what comes from its uncertain N."""
    guess = gaussian_guess(orbitals, means, weights, particles)
    constant = number_squared(orbitals.shape[1])
    for rotation in orbitals:
        covariance = guess.moments(rotation[None])[1][0]
        along = covariance @ constant
        yield covariance - np.outer(along, along / (max(along @ constant, 0) + 1e-6))
