"""The likelihood of the kept shots, its maximum, and how that moves with each group of settings.

An outcome has the probability p = Σ_r |A_r|² + Σ_l w_l b_l + floor / D: pure states, the components
of the background, and a least flat part over the D determinants. With N shots, the function
Σ n log p − N (Σ|c|² + Σ w) has its maximum where p is normalised, so no constraint is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.optimize

from fermion_shadow_chem.estimation.wavefunction.background import Background
from fermion_shadow_chem.estimation.wavefunction.determinants import split
from fermion_shadow_chem.estimation.wavefunction.minors import Minors, Strings
from fermion_shadow_chem.estimation.wavefunction.outcomes import Outcomes
from fermion_shadow_chem.support.interrupts import held_interrupts
from fermion_shadow_chem.support.machine import require_memory

# A weight is fitted as a square, so it could not leave zero.
_LEAST_START = 1e-4
# Outcomes whose derivatives are held at a time.
_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Model:
    """A noisy state.

    Attributes:
        words: (K,), the determinants of the pure states.
        amplitudes: (R, K), real or complex. A row's squared norm is its weight.
        weights: (L,), of the background's components.
        floor: The weight of the flat part that is not fitted.
    """

    words: np.ndarray
    amplitudes: np.ndarray
    background: Background
    weights: np.ndarray
    floor: float

    @property
    def total(self) -> float:
        """The sum of all weights, which is near 1 at the maximum."""
        return float(np.linalg.norm(self.amplitudes) ** 2 + self.weights.sum() + self.floor)


@dataclass(frozen=True, eq=False)
class Maximum:
    """A model, its log-likelihood less that of random bits, and whether the search had ended."""

    model: Model
    gain: float
    converged: bool


class Likelihood:
    """For models with the determinants and the background of a given one."""

    def __init__(self, outcomes: Outcomes, model: Model) -> None:
        self.outcomes, m = outcomes, outcomes.n_orbitals
        used, self._places = zip(
            *(np.unique(own, return_inverse=True) for own in split(model.words, m)), strict=True
        )
        self._shape = tuple(map(len, used))
        numbers = sum(
            np.dot(self._shape, g.string_starts[:, -1]) + len(g.counts) * len(model.background)
            for g in outcomes.groups
        )
        require_memory(8.0 * numbers, "The fit", "Take fewer shots or fewer orbitals.")
        references = split(int(model.words[0]), m)
        strings = [Strings(own, first, m) for own, first in zip(used, references, strict=True)]
        self._parts = list(
            outcomes.map(
                lambda group: (Minors.of(group, *strings), model.background.probabilities(group)),
                outcomes.groups,
            )
        )

    def predictions(self, model: Model, group: int) -> tuple[np.ndarray, np.ndarray]:
        """For a group's outcomes, the (R, X) amplitudes and the (X,) probabilities."""
        minors, components = self._parts[group]
        matrices = np.zeros((len(model.amplitudes), *self._shape), complex)
        matrices[:, *self._places] = model.amplitudes
        amplitudes = np.array([minors.amplitudes(matrix) for matrix in matrices])
        noise = components[:, : len(model.weights)] @ model.weights
        pure = (amplitudes.real**2 + amplitudes.imag**2).sum(axis=0)
        return amplitudes, pure + noise + model.floor / self.outcomes.dimension

    def maximise(self, start: Model, tolerance: float, iterations: int) -> Maximum:
        """By L-BFGS, until a step gains less than ``tolerance`` in the log-likelihood.

        Only as many leading components of the background take part as ``start`` has weights.
        """
        shots, size = self.outcomes.kept, start.amplitudes.view(float).size

        def model_of(x: np.ndarray) -> Model:
            amplitudes = x[:size].copy().view(start.amplitudes.dtype)
            return replace(
                start, amplitudes=amplitudes.reshape(start.amplitudes.shape), weights=x[size:] ** 2
            )

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, slopes = (
                np.sum(part, axis=0) for part in zip(*self._scores(model_of(x)), strict=True)
            )
            slopes[size:] *= 2 * x[size:]
            return -value / shots, -slopes / shots

        roots = np.sqrt(np.maximum(start.weights, _LEAST_START))
        found = scipy.optimize.minimize(
            loss,
            np.r_[start.amplitudes.view(float).ravel(), roots],
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": iterations, "ftol": 0, "gtol": 1e-12, "maxcor": 30},
            callback=_stop_below(tolerance / shots),
        )
        return Maximum(model_of(found.x), -found.fun * shots, found.nit < iterations)

    def deviations(self, model: Model) -> list[Model]:
        """The maximum as each group of settings pulls it: by the information's inverse × score."""
        size = model.amplitudes.view(float).size
        groups = range(len(self._parts))
        information = sum(self.outcomes.map(lambda g: self._information(model, g), groups))
        assert isinstance(information, np.ndarray)
        # A weight cannot move by more than itself, which also settles components that are alike.
        stiffness = np.r_[np.ones(size), 1 / (model.weights + 1e-9) ** 2]
        information += np.diag(stiffness)
        if np.iscomplexobj(model.amplitudes):
            phase = (1j * model.amplitudes).view(float).ravel()
            information[:size, :size] += self.outcomes.kept * np.outer(phase, phase)
        scores = centred(np.array([slopes for _, slopes in self._scores(model)]), self.outcomes)
        steps = scipy.linalg.cho_solve(scipy.linalg.cho_factor(information), scores.T).T
        return [
            replace(
                model,
                amplitudes=model.amplitudes + step[:size].copy().view(model.amplitudes.dtype),
                weights=model.weights + step[size:],
            )
            for step in steps
        ]

    def _scores(self, model: Model) -> list[tuple[float, np.ndarray]]:
        """Each group's log-likelihood, and its slopes by the amplitudes' parts and the weights."""
        is_complex, total = np.iscomplexobj(model.amplitudes), model.total

        def score(group: int) -> tuple[float, np.ndarray]:
            (minors, components), dimension = self._parts[group], self.outcomes.dimension
            amplitudes, p = self.predictions(model, group)
            counts = minors.group.counts
            ratios, shots = counts / p, counts.sum()
            pulls = np.array(
                [minors.transposed(ratios * a.conj())[self._places] for a in amplitudes]
            )
            pulls = 2 * ((pulls.conj() if is_complex else pulls.real) - shots * model.amplitudes)
            by_weight = (ratios @ components)[: len(model.weights)] - shots
            value = counts @ np.log(p * dimension) - shots * (total - 1)
            return value, np.concatenate([pulls.view(float).ravel(), by_weight])

        with held_interrupts():  # Once, and not for each of the many small kernels.
            return list(self.outcomes.map(score, range(len(self._parts))))

    def _information(self, model: Model, group: int) -> np.ndarray:
        """Σ n ∇p ∇pᵀ / p², for one pure state."""
        (minors, components), (amplitudes, p) = self._parts[group], self.predictions(model, group)
        scales, total = np.sqrt(minors.group.counts) / p, 0
        for start in range(0, len(p), _ROWS):
            rows = slice(start, start + _ROWS)
            slopes = minors.columns(self._places, rows).conj()
            slopes *= 2 * (scales * amplitudes[0])[rows, None]
            slopes = slopes if np.iscomplexobj(model.amplitudes) else slopes.real
            noise = scales[rows, None] * components[rows, : len(model.weights)]
            table = np.hstack([np.ascontiguousarray(slopes).view(float), noise])
            total = total + table.T @ table
        return np.asarray(total)


def centred(scores: np.ndarray, outcomes: Outcomes) -> np.ndarray:
    """Each group's row less its share of the sum, scaled so that the squares give the variance."""
    shares = np.array([group.counts.sum() for group in outcomes.groups])[:, None] / outcomes.kept
    return (scores - shares * scores.sum(axis=0)) / np.sqrt(np.maximum(1 - shares, 1e-9))


def _stop_below(gain: float) -> Callable[[scipy.optimize.OptimizeResult], None]:
    """A callback that ends the search once two steps together gain less than this."""
    losses = [np.inf, np.inf]

    def check(intermediate_result: scipy.optimize.OptimizeResult) -> None:
        losses.append(intermediate_result.fun)
        if losses[-3] - losses[-1] < gain:
            raise StopIteration

    return check
