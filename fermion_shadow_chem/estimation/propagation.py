"""Estimates that carry their fluctuations, so that error bars follow any linear map.

Circuits are dealt into groups, and every sum is kept per group. A group's deviation from the
overall estimate is an independent draw, whatever the correlations between terms or between the
repetitions of one circuit. The squares of the deviations add up to the variance.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse
import scipy.special

from fermion_shadow_chem.estimation.sums.groups import pooled
from fermion_shadow_chem.support.estimate import Estimate, with_sources

__all__ = ["Estimate", "PropagatedEstimate", "median_of_means", "ratio", "with_unseen"]

_NORMAL_QUANTILE = float(scipy.special.ndtri(0.975))


@dataclass(frozen=True)
class PropagatedEstimate:
    """R estimates with their fluctuations.

    Attributes:
        value: (R,).
        deviations: For each independent source, (groups, R). A source with a "/" in its name
            holds allowances, not measured groups.
        extra: (R,), variance that the groups cannot show, taken as independent between entries.
    """

    value: np.ndarray
    deviations: dict[str, np.ndarray]
    extra: np.ndarray

    @classmethod
    def exact(cls, value: np.ndarray) -> "PropagatedEstimate":
        return cls(value, {}, np.zeros(len(value)))

    def map(self, matrix: Any, offset: Any = 0.0) -> "PropagatedEstimate":
        """``matrix @ self + offset``, for a dense or sparse matrix."""
        sparse = scipy.sparse.issparse(matrix)
        squares = abs(matrix).power(2) if sparse else np.abs(matrix) ** 2
        return PropagatedEstimate(
            matrix @ self.value + offset,
            {name: _product(matrix, rows.T).T for name, rows in self.deviations.items()},
            squares @ self.extra,
        )

    def __getitem__(self, index: Any) -> "PropagatedEstimate":
        deviations = {name: rows[:, index] for name, rows in self.deviations.items()}
        return PropagatedEstimate(self.value[index], deviations, self.extra[index])

    def __mul__(self, factor: Any) -> "PropagatedEstimate":
        deviations = {name: rows * factor for name, rows in self.deviations.items()}
        return PropagatedEstimate(self.value * factor, deviations, self.extra * np.abs(factor) ** 2)

    def __add__(self, other: "PropagatedEstimate") -> "PropagatedEstimate":
        deviations = dict(self.deviations)
        for name, rows in other.deviations.items():
            deviations[name] = deviations[name] + rows if name in deviations else rows
        return PropagatedEstimate(self.value + other.value, deviations, self.extra + other.extra)

    def __sub__(self, other: "PropagatedEstimate") -> "PropagatedEstimate":
        return self + other * -1.0

    def __truediv__(self, other: "PropagatedEstimate") -> "PropagatedEstimate":
        inverse = 1 / other.value
        total = self * inverse + other * (-self.value * inverse**2)
        return total.with_value(self.value * inverse)

    def with_value(self, value: np.ndarray) -> "PropagatedEstimate":
        return PropagatedEstimate(value, self.deviations, self.extra)

    def with_extra(self, variance: Any) -> "PropagatedEstimate":
        return PropagatedEstimate(self.value, self.deviations, self.extra + variance)

    def pooled(self, n_groups: int) -> "PropagatedEstimate":
        """The same with at most ``n_groups`` groups a source, as ``groups.pooled`` joins them."""
        deviations = {
            name: rows if "/" in name else pooled(rows, n_groups)
            for name, rows in self.deviations.items()
        }
        return PropagatedEstimate(self.value, deviations, self.extra)

    def shared(self, source: str) -> "PropagatedEstimate":
        """With ``extra`` as a source of its own, for entries that many estimates will depend on."""
        rows = np.diag(np.sqrt(self.extra))[self.extra > 0]
        return PropagatedEstimate(
            self.value, {**self.deviations, f"{source}/prior": rows}, 0 * self.extra
        )

    def variances(self) -> dict[str, np.ndarray]:
        """The variance from each source."""
        return {name: np.sum(np.abs(rows) ** 2, axis=0) for name, rows in self.deviations.items()}

    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        """The variance, and the degrees of freedom with which it is known (Satterthwaite)."""
        variance, variance_of_variance = self.extra.copy(), np.zeros(len(self.value))
        for name, rows in self.deviations.items():
            squares = np.abs(rows) ** 2
            if "/" in name:
                variance += squares.sum(axis=0)
                continue
            total, used = squares.sum(axis=0), np.maximum(np.count_nonzero(squares, axis=0), 2)
            measured = np.einsum("gr,gr->r", squares, squares) - total**2 / used
            variance += total
            variance_of_variance += np.maximum(measured, 2 * total**2 / (used - 1))
        known = variance_of_variance > 0
        freedom = np.full(len(variance), np.inf)
        freedom[known] = 2 * variance[known] ** 2 / variance_of_variance[known]
        return variance, freedom

    def estimate(self, run: str | None = None) -> Estimate:
        """Values and standard errors, as arrays.

        Estimates that name the same ``run`` keep their correlation when they are combined.
        """
        variance, freedom = self.spread()
        quantile = scipy.special.stdtrit(np.clip(freedom, 1, 1e9), 0.975)
        found = Estimate(self.value, np.sqrt(variance) * quantile / _NORMAL_QUANTILE)
        return found if run is None else with_sources(found, run, self.deviations, self.extra)

    def scalars(self, run: str | None = None) -> list[Estimate]:
        """`estimate`, entry by entry."""
        both = self.estimate()
        pairs = zip(both.value.tolist(), both.stderr.tolist(), strict=True)
        found = [Estimate(*pair) for pair in pairs]
        for k, entry in enumerate(found if run is not None else ()):
            rows = {name: rows[:, k] for name, rows in self.deviations.items()}
            with_sources(entry, str(run), rows, self.extra[k])
        return found


def _product(matrix: Any, table: np.ndarray) -> np.ndarray:
    """``matrix @ table``, without the complex copy that SciPy would make of a real table."""
    if scipy.sparse.issparse(matrix) and np.iscomplexobj(matrix) and np.isrealobj(table):
        return matrix.real @ table + 1j * (matrix.imag @ table)
    return matrix @ table


def ratio(source: str, sums: np.ndarray, counts: np.ndarray) -> PropagatedEstimate:
    """Σ sums / Σ counts over groups (rows), and 0 where nothing was counted.

    Each deviation is scaled up for its group's own pull on the mean, which makes the variance
    unbiased also for few or unequal groups. A column that sits in one group has no deviation.
    """
    total = counts.sum(axis=0, dtype=float)
    inverse = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
    mean = sums.sum(axis=0) * inverse
    freedom = 1 - counts * inverse
    freedom[freedom < 1e-12] = np.inf
    deviations = sums - mean * counts
    deviations *= inverse / np.sqrt(freedom)
    return PropagatedEstimate(mean, {source: deviations}, np.zeros(len(mean)))


def with_unseen(estimate: PropagatedEstimate, source: str, steps: np.ndarray) -> PropagatedEstimate:
    """Allow for events that the shots missed, each of which would have moved all by its row."""
    return replace(estimate, deviations={**estimate.deviations, f"{source}/unseen": steps})


def median_of_means(
    estimate: PropagatedEstimate, source: str, shots: np.ndarray, batches: int
) -> PropagatedEstimate:
    """Turn a plain mean into the median of the means of ``batches`` batches of its groups."""
    rows = estimate.deviations[source]
    members = np.arange(len(shots)) % batches == np.arange(batches)[:, None]
    share = shots / shots.sum()
    members = members[members @ share > 0]
    shifts = (members * np.sqrt(1 - share)) @ rows / (members @ share)[:, None]
    shift = np.median(shifts.real, axis=0)
    if np.iscomplexobj(shifts):
        shift = shift + 1j * np.median(shifts.imag, axis=0)
    # A median's distance from the mean is independent of the mean, and need not cancel where
    # the means do.
    excess = (_median_spread(len(members)) ** 2 - 1) * np.sum(np.abs(rows) ** 2, axis=0)
    return estimate.with_value(estimate.value + shift).with_extra(np.maximum(excess, 0))


@cache
def _median_spread(count: int) -> float:
    """Standard deviation of the median of ``count`` normal values over that of their mean."""
    x = np.linspace(-6, 6, 801)
    below, above = scipy.special.log_ndtr(x), scipy.special.log_ndtr(-x)
    side = (count - 1) // 2
    if count % 2:
        middle, log_density = x, side * (below + above) - x**2 / 2
    else:
        middle = np.add.outer(x, x) / 2
        log_density = np.add.outer(side * below - x**2 / 2, side * above - x**2 / 2)
    density = np.exp(log_density - log_density.max())
    if count % 2 == 0:
        density *= np.triu(np.ones_like(density)) - np.eye(len(x)) / 2
    return float(np.sqrt(count * np.sum(density * middle**2) / density.sum()))
