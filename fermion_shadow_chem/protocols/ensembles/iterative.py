"""The least squares of ``design`` by conjugate gradients, with no matrix over the 2-RDM.

Here d and functionals h are symmetric (P, P) matrices. Coefficients c are unbiased for every state
exactly if Σ_s A_sᵀ c_s = h. The weighted problem is ill-conditioned, so it is solved only roughly,
which costs a little variance. What it leaves of h would be a bias. An unweighted problem, which is
well conditioned, removes that down to rounding.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from fermion_shadow_chem.errors import ConvergenceError
from fermion_shadow_chem.majorana.pairs import pair_indices
from fermion_shadow_chem.protocols.ensembles.design import MixedState, pack, projectors

#: More than dense least squares use. It halves the steps, and hardly changes the variance.
MIXED_STATE_WEIGHT = 1e-2
#: The largest |h − Σ Aᵀc| / |h| that counts as rounding.
TOLERANCE = 1e-10
_MOST_STEPS = 400
# About this share is added to the variance by stopping early.
_EXCESS = 0.1


class FeatureMap:
    """The maps A_s of all rotations, applied through the vectors t_i."""

    def __init__(self, vectors: np.ndarray) -> None:
        self._t, self._flat = vectors, vectors.reshape(-1, vectors.shape[2])
        self._pairs = pair_indices(vectors.shape[1])

    def apply(self, d: np.ndarray) -> np.ndarray:
        """A_s d, as (S, P)."""
        products = (self._flat @ d).reshape(self._t.shape) @ self._t.transpose(0, 2, 1)
        return np.ascontiguousarray(products[:, *self._pairs])

    def adjoint(self, c: np.ndarray) -> np.ndarray:
        """Σ_s A_sᵀ c_s, as (P, P)."""
        count, m, _ = self._t.shape
        table = np.zeros((count, m, m), self._t.dtype)
        table[:, *self._pairs] = c / 2
        half = self._flat.T @ (table @ self._t).reshape(self._flat.shape)
        return half + half.T


def number_squared(m: int) -> np.ndarray:
    """The coefficients of the features in N̂², which does not vary within a sector."""
    return np.where(np.equal(*pair_indices(m)), 1.0, 2.0)


def precisions(covariances: Iterable[np.ndarray], count: int, m: int) -> np.ndarray:
    """The inverses of ``count`` regularised covariances, in single precision. N̂² is set aside."""
    constant = number_squared(m)
    result = np.empty((count, len(constant), len(constant)), np.float32)
    aside = np.outer(constant, constant) / (constant @ constant)
    for inverse, covariance in zip(result, covariances, strict=True):
        upper = lapack.dpotri(lapack.dpotrf((covariance + aside).T)[0])[0]
        np.add(upper, upper.T, out=inverse)
        np.fill_diagonal(inverse, upper.diagonal())
    return result


class IterativeLeastSquares:
    """Coefficients for one functional at a time, from the given rotations."""

    def __init__(self, orbitals: np.ndarray, sector: MixedState) -> None:
        self._typical = float(np.median(sector.mixed_covariance.diagonal()))
        vectors, self._m = projectors(orbitals), orbitals.shape[1]
        self._exact, self._rough = FeatureMap(vectors), FeatureMap(vectors.astype(np.float32))
        self._squares = FeatureMap(np.square(vectors, dtype=np.float32))
        number = pack(np.eye(self._m))
        self._constant = np.outer(number, number)

    def residual(self, h: np.ndarray, c: np.ndarray) -> np.ndarray:
        return h - self._exact.adjoint(c)

    def approximate(
        self,
        h: np.ndarray,
        inverses: np.ndarray,
        weights: np.ndarray,
        dual: np.ndarray | None = None,
        steps: int = _MOST_STEPS,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Roughly the best c; each rotation's share of the variance; and J⁻¹ h, to go on from."""
        scale, column = np.linalg.norm(h) or 1.0, weights.astype(np.float32)[:, None]
        diagonal = self._squares.adjoint(column * np.einsum("sii->si", inverses))
        target = (h / scale).astype(np.float32)
        # ``unbiased`` will spread the residual over all rotations, also those with the least shots.
        price = self._typical / weights[weights > 0].min()
        c, dual = self._solve(
            target,
            lambda features: column * (inverses @ features[..., None])[..., 0],
            diagonal,
            lambda left, y: left < 1e-5 or price * left**2 < _EXCESS * np.vdot(y, target),
            dual,
            steps,
        )
        parts = np.maximum(np.sum(c * self._rough.apply(dual), axis=1, dtype=float), 1e-30)
        return scale * c.astype(float), parts / parts.sum(), dual

    def unbiased(self, h: np.ndarray, c: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """``c`` with the least change that makes it exact, on the rotations of positive weight."""
        used, metric = (weights > 0).astype(np.float32)[:, None], _even_metric(self._m)
        constant, enough = number_squared(self._m), TOLERANCE * np.linalg.norm(h)
        c, previous = c * used, np.inf
        while (size := float(np.linalg.norm(rest := self.residual(h, c)))) > enough:
            if size > previous / 2:
                raise ConvergenceError(
                    f"The {int(used.sum())} tailored rotations that have shots do not determine "
                    "this operator. Take more shots."
                )
            multiple = np.vdot(rest, self._constant) / self._m**2
            c += multiple * np.outer(weights / weights.sum(), constant)
            rest -= multiple * self._constant
            if (left := np.linalg.norm(rest)) > enough:
                change, _ = self._solve(
                    (rest / left).astype(np.float32),
                    lambda features: used * (features @ metric),
                    np.ones(h.shape, np.float32),
                    lambda share, _, left=left: share < max(1e-5, 0.3 * enough / left),
                )
                c += left * change.astype(float)
            previous = size
        return c

    def _solve(
        self,
        h: np.ndarray,
        weigh: Callable[[np.ndarray], np.ndarray],
        diagonal: np.ndarray,
        done: Callable[..., Any],
        dual: np.ndarray | None = None,
        steps: int = _MOST_STEPS,
    ) -> tuple[np.ndarray, np.ndarray]:
        """c = W A y and y, for Aᵀ W A y = h up to a multiple of N̂², which needs no shots."""
        constant = self._constant.astype(np.float32)
        scaled = constant / diagonal
        scaled /= np.vdot(scaled, constant)
        y = np.zeros_like(h) if dual is None else dual.copy()
        c = weigh(self._rough.apply(y))
        rest, direction, previous = h - self._rough.adjoint(c), np.zeros_like(h), 1.0
        for _ in range(steps):
            rest -= np.vdot(scaled, rest) * constant
            if done(np.linalg.norm(rest), y):
                break
            product = np.vdot(rest, rest / diagonal)
            direction, previous = rest / diagonal + product / previous * direction, product
            change = weigh(self._rough.apply(direction))
            image = self._rough.adjoint(change)
            if (curvature := np.vdot(direction, image)) <= 0:
                break
            y += product / curvature * direction
            c += product / curvature * change
            rest -= product / curvature * image
        return c, y


@cache
def _even_metric(m: int) -> np.ndarray:
    """Weights under which random rotations see all parts of d about equally well.

    Every rotation sees m of the one-body operators whole, so those count less.
    """
    one_body = sum(np.eye(m)[index] for index in pair_indices(m))
    spread = np.diag(1 / number_squared(m)) + one_body @ np.transpose(one_body) / 4
    return np.linalg.inv(spread).astype(np.float32)
