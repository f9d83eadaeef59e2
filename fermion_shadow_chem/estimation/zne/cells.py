"""Means over the circuits of each rotation and scale, in two halves, with their fluctuations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.estimation.sums.groups import MOST_GROUPS
from fermion_shadow_chem.estimation.zne.readout import Scores
from fermion_shadow_chem.estimation.zne.sums import OutcomeSums
from fermion_shadow_chem.protocols.settings import SCALES

#: From sums of scores (…, 1 + P, 1 + P), the sums (…, F) of the quantities that are wanted.
Selection = Callable[[np.ndarray], np.ndarray]


class Cells:
    """The scored groups of the rotations ``first`` … ``first + count − 1``.

    A *cell* is one rotation at one scale. Its groups alternate between two halves.

    Attributes:
        keys: (groups, 3), the half, the rotation and the scale of each group, cell by cell.
        totals: ``Scores.total`` of each group.
        shots: The shots of each group.
        counts: By (half, rotation, scale), the table of outcomes.
    """

    def __init__(self, sums: OutcomeSums, scores: Scores, first: int, count: int) -> None:
        self.shape, self.scores = (2, count, len(SCALES)), scores
        found = sorted(key for key in sums.counts if 0 <= key[0] - first < count)
        keys = [
            ((rotation + scale + group) % 2, rotation - first, scale)
            for rotation, scale, group in found
        ]
        self.keys = np.array(keys, np.int64).reshape(-1, 3)
        size = scores.tables.shape[2]
        self.totals = np.array([scores.total(sums.counts[key]) for key in found]).reshape(
            -1, size, size
        )
        self.shots = np.array([sums.counts[key].sum() for key in found], float)
        self.counts: dict[tuple[int, int, int], scipy.sparse.csr_array] = {}
        for key, own in zip(keys, found, strict=True):
            table = sums.counts[own]
            self.counts[key] = self.counts[key] + table if key in self.counts else table

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Values of the groups, added up by half, rotation and scale."""
        result = np.zeros((*self.shape, *values.shape[1:]))
        np.add.at(result, tuple(self.keys.T), values)
        return result

    @cached_property
    def accepted(self) -> np.ndarray:
        """By half, rotation and scale, the shots that are left after post-selection."""
        return self.summed(self.totals[:, 0, 0])

    def means(self, select: Selection) -> "Means":
        """Means over the accepted shots."""
        return self._means(select, self.totals[:, 0, 0], 1.0)

    def acceptance(self) -> "Means":
        """The share of shots that is accepted."""
        return self._means(lambda totals: totals[..., 0, :1], self.shots, 0.0)

    def _means(self, select: Selection, weights: np.ndarray, weight_slope: float) -> "Means":
        sums, place = select(self.totals), tuple(self.keys.T)
        by_half, counted = self.summed(sums), self.summed(weights)
        inverse, whole_inverse = _inverse(counted), _inverse(counted.sum(axis=0))
        whole = by_half.sum(axis=0) * whole_inverse[..., None]
        # A group's own pull on its cell's mean shrinks its residual.
        freedom = 1 - weights * whole_inverse[place[1:]]
        scale = inverse[place] / np.sqrt(np.where(freedom > 1e-9, freedom, np.inf))
        residuals = (sums - whole[place[1:]] * weights[:, None]) * scale[:, None]
        slopes = np.zeros((*whole.shape, len(self.scores.rates.value)))
        for (_, *cell), counts in self.counts.items():
            moved = self.scores.total_slopes(counts)
            change = select(moved) - weight_slope * moved[:, 0, :1] * whole[*cell]
            slopes[*cell] += change.T * whole_inverse[*cell]
        mixed = select(self.scores.mixed)
        return Means(self, by_half * inverse[..., None], whole, mixed, residuals, slopes)


def _inverse(counts: np.ndarray) -> np.ndarray:
    """Inverting the readout can leave a fraction of a shot, which gives no mean."""
    return np.divide(1, counts, out=np.zeros_like(counts), where=counts > 0.5)


@dataclass(frozen=True, eq=False)
class Means:
    """F quantities.

    Attributes:
        by_half: (2, S, scales, F).
        whole: (S, scales, F), over both halves.
        mixed: (F,), what uniformly random outcomes would give.
        residuals: (groups, F), each group's share in the error of its half's mean.
        slopes: (S, scales, F, K), the derivatives by the readout's flip rates.
    """

    cells: Cells
    by_half: np.ndarray
    whole: np.ndarray
    mixed: np.ndarray
    residuals: np.ndarray
    slopes: np.ndarray

    def by_scale(self, coefficients: np.ndarray) -> np.ndarray:
        """(scales, R): the values of Σ coefficients · means, for coefficients (2, S, F, R)."""
        return np.tensordot(self.by_half, coefficients, ((0, 1, 3), (0, 1, 2)))

    def combined(
        self, source: str, coefficients: np.ndarray, weights: np.ndarray
    ) -> PropagatedEstimate:
        """``weights @ by_scale(coefficients)``, with its fluctuations."""
        half, rotation, scale = self.cells.keys.T
        rows = np.zeros((-(-len(half) // MOST_GROUPS) * MOST_GROUPS, coefficients.shape[3]))
        for key in np.ndindex(coefficients.shape[:2]):
            own = np.flatnonzero((half == key[0]) & (rotation == key[1]))
            rows[own] = weights[scale[own], None] * self.residuals[own] @ coefficients[key]
        # The residuals of one cell add up to zero. They are neighbours, and so stay apart here.
        rows = rows.reshape(-1, MOST_GROUPS, rows.shape[1]).sum(axis=0)
        value = weights @ self.by_scale(coefficients)
        own_part = PropagatedEstimate(value, {source: rows}, np.zeros(len(value)))
        return own_part + self.readout_part(coefficients.sum(axis=0), weights)

    def readout_part(self, coefficients: np.ndarray, weights: np.ndarray) -> PropagatedEstimate:
        """The fluctuations that the calibration gives, for coefficients (S, F, R)."""
        slope = np.tensordot(
            coefficients, np.tensordot(self.slopes, weights, (1, 0)), ((0, 1),) * 2
        )
        rates = self.cells.scores.rates
        return rates.map(slope, -slope @ rates.value)
