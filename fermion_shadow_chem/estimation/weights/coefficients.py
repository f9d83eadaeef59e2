"""The coefficients c for which Σ_s c_s·features_s estimates a functional without bias.

They start from the guess. A fold of the shots that contradicts the guess gives other coefficients,
for the fold before it. Any choice is unbiased, so these rules decide the variance alone.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from fermion_shadow_chem.estimation.weights import folds as learning
from fermion_shadow_chem.estimation.weights.folds import N_FOLDS, CrossValidation
from fermion_shadow_chem.majorana.pairs import pair_table
from fermion_shadow_chem.protocols.ensembles import design as model
from fermion_shadow_chem.protocols.ensembles import iterative
from fermion_shadow_chem.protocols.ensembles.design import Design

# A fold contradicts the guess if the energy's variance is this many times what was allowed for,
_EXCESS_VARIANCE = 1.5
# or if its features' means lie this far off, as a squared distance in standard deviations.
_DISTANCE = 0.1

#: The coefficients (S, P, R) from the guess, and those for each fold that has its own.
Coefficients = tuple[np.ndarray, dict[int, np.ndarray]]


def _too_varied(
    folds: CrossValidation, fold: int, c: np.ndarray, allowed: np.ndarray, shares: np.ndarray
) -> bool:
    found = folds.variances(fold, c)
    found = np.where(np.isnan(found), allowed, found)
    return bool(np.sum(found / shares) > _EXCESS_VARIANCE * np.sum(allowed / shares))


class DenseWeights:
    """Least squares for any number of functionals at once."""

    def __init__(
        self,
        design: Design,
        electrons: tuple[int, int],
        shares: np.ndarray,
        random_fraction: float,
        folds: CrossValidation | None,
    ) -> None:
        self._design, maps = design, model.feature_maps(design.orbitals)
        sector = model.mixed_state(design.orbitals.shape[1], electrons)

        def safe(means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
            return model.regularised_covariances(means, covariances, sector, random_fraction)

        allowed = safe(design.means, design.covariances)
        self._first, self._learned = model.LeastSquares(maps, allowed, shares), {}
        for fold in range(N_FOLDS):
            if folds is not None and self._contradicts(folds, fold, allowed, shares):
                covariances = safe(*map(np.array, zip(*folds.moments(fold), strict=True)))
                self._learned[(fold - 1) % N_FOLDS] = model.LeastSquares(maps, covariances, shares)

    def coefficients(self, on_e: np.ndarray, on_d: np.ndarray) -> Coefficients:
        """For the functionals ``on_d`` (R, D), which include their one-body parts ``on_e``."""
        own = {fold: problem.estimator(on_d.T) for fold, problem in self._learned.items()}
        return self._first.estimator(on_d.T), own

    def expected_variances(self, c: np.ndarray) -> np.ndarray:
        """(S, R), in the guess."""
        return np.sum(c.conj() * (self._design.covariances @ c), axis=1).real

    def _contradicts(
        self, folds: CrossValidation, fold: int, allowed: np.ndarray, shares: np.ndarray
    ) -> bool:
        c, shift = self._design.coefficients, folds.means(fold) - self._design.means
        assert c is not None
        distances = np.sum(shift * np.linalg.solve(allowed, shift[..., None])[..., 0], axis=1)
        by_chance = 2 * shift.shape[1] / folds.shots[fold]
        return bool(shares @ (distances - by_chance) > _DISTANCE) or _too_varied(
            folds, fold, c, model.variances(c, allowed), shares
        )


class LargeWeights:
    """For a large design: the energy's stored coefficients, and one solve for any other operator.

    Only the energy's coefficients learn from the shots, since each fold costs a whole solve.
    """

    def __init__(
        self,
        design: Design,
        electrons: tuple[int, int],
        shares: np.ndarray,
        folds: CrossValidation | None,
    ) -> None:
        assert design.coefficients is not None and design.variances is not None
        self._design, self._shares, self._particles = design, shares, sum(electrons)
        self._stored, self._variances = design.coefficients, design.variances
        self._count, self._m, _ = design.orbitals.shape
        self._sector, self._folds = model.mixed_state(self._m, electrons), folds
        self._problem = iterative.IterativeLeastSquares(design.orbitals, self._sector)
        self._tailored_for = -self._problem.residual(np.zeros(1), self._stored)
        self._energy: tuple[np.ndarray, Coefficients] | None = None

    def coefficients(self, on_e: np.ndarray, on_d: np.ndarray) -> Coefficients:
        """For the functionals ``on_d`` (R, D), which include their one-body parts ``on_e``."""
        if len(on_d) == 1 and np.isrealobj(on_d):
            h = model.unpack(on_d[0])
            if np.linalg.norm(h - self._tailored_for) <= 1e-4 * np.linalg.norm(h):
                if self._energy is None or not np.array_equal(self._energy[0], h):
                    self._energy = h, self._for_energy(h)
                return self._energy[1]
        columns = [
            self._for_other(e.real, d.real) + 1j * self._for_other(e.imag, d.imag)
            if np.iscomplexobj(d)
            else self._for_other(e, d)
            for e, d in zip(on_e, on_d, strict=True)
        ]
        return np.stack(columns, axis=2), {}

    def expected_variances(self, c: np.ndarray) -> np.ndarray:
        """(S, R), in the guess. They are known for the energy alone."""
        known = self._energy is not None and c is self._energy[1][0]
        return np.outer(self._variances * known, np.ones(c.shape[2]))

    def _for_energy(self, h: np.ndarray) -> Coefficients:
        problem, shares, folds, c = self._problem, self._shares, self._folds, self._stored
        mixed = np.sum(c * (c @ self._sector.mixed_covariance), axis=1)
        allowed, own = self._variances + iterative.MIXED_STATE_WEIGHT * mixed, {}
        for fold in range(N_FOLDS):
            if folds is not None and _too_varied(folds, fold, c, allowed, shares):
                learned = problem.approximate(h, self._inverses(folds.moments(fold)), shares)[0]
                own[(fold - 1) % N_FOLDS] = problem.unbiased(h, learned, shares)[..., None]
        return problem.unbiased(h, c, shares)[..., None], own

    def _for_other(self, on_e: np.ndarray, on_d: np.ndarray) -> np.ndarray:
        h = model.unpack(on_d)
        one_body = np.outer(on_e, model.pack(np.eye(self._m))) / self._particles
        if np.linalg.norm(h - (one_body + one_body.T) / 2) <= 1e-12 * np.linalg.norm(h):
            weighted, factor = self._one_body_problem
            number = model.pack(np.eye(self._m))
            level = on_e @ number / self._m
            on_numbers = weighted @ scipy.linalg.cho_solve(factor, on_e - level * number)
            on_numbers += level * self._shares[:, None]
            return on_numbers @ learning.occupation_map(self._m, self._particles)
        rough = self._problem.approximate(h, self._guess_inverses, self._shares)[0]
        return self._problem.unbiased(h, rough, self._shares)

    def _inverses(self, moments: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        weight = iterative.MIXED_STATE_WEIGHT
        safe = (model.regularised_covariances(*both, self._sector, 0, weight) for both in moments)
        return iterative.precisions(safe, self._count, self._m)

    @cached_property
    def _guess_inverses(self) -> np.ndarray:
        design = self._design
        fit = (design.orbitals, design.means, design.shares, self._particles)
        return self._inverses(zip(design.means, learning.gaussian_covariances(*fit), strict=True))

    @cached_property
    def _one_body_problem(self) -> tuple[np.ndarray, Any]:
        """Least squares on the occupations alone, each weighted by its inverse variance.

        Their sum is known, so they only have to tell the traceless part of the 1-RDM.
        """
        means, vectors = self._design.means, model.projectors(self._design.orbitals)
        numbers = means @ learning.occupation_map(self._m, self._particles).T
        spread = means[:, pair_table(self._m).diagonal()] - numbers**2
        spread += iterative.MIXED_STATE_WEIGHT * self._particles / self._m
        weights = (self._shares[:, None] / spread)[..., None]
        centres = np.sum(vectors / spread[..., None], axis=1) / np.sum(1 / spread, axis=1)[:, None]
        weighted, number = weights * (vectors - centres[:, None]), model.pack(np.eye(self._m))
        normal = np.tensordot(weighted, vectors, ((0, 1), (0, 1))) + np.outer(number, number)
        return weighted, scipy.linalg.cho_factor(normal)
