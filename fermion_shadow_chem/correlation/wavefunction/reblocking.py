"""The mean of Monte Carlo series that start out of equilibrium and are correlated in time."""

from dataclasses import dataclass

import numpy as np
import scipy.special

# An error bar from fewer independent blocks than this is itself too uncertain to stop at.
_LEAST_BLOCKS = 12
# A short series passes the tests mostly when its error bar is low by chance. So it needs fewer
# blocks, and its error bar is widened; tests/correlation/test_afqmc.py checks that this covers.
_SHORT, _LEAST_BLOCKS_IF_SHORT, _WIDENING = 200, 4, 1.6
# In hartree. A series that scatters less is that of an exact trial state.
_CONSTANT = 1e-5


@dataclass(frozen=True)
class Mean:
    """The mean after equilibration.

    Attributes:
        discarded: The entries left out at the start of each series.
        settled: Whether the series have stopped drifting, and are long beside their correlation.
    """

    value: float
    stderr: float
    discarded: int
    settled: bool


def equilibrated_mean(series: np.ndarray, least_discarded: int) -> Mean:
    """For (independent series, time), with at least ``least_discarded`` + 4 times."""
    start, steady = _equilibration(series.mean(axis=0), least_discarded)
    kept = series[:, start:]
    stderr, blocks = _reblocked(kept)
    converged = blocks >= (_LEAST_BLOCKS_IF_SHORT if kept.size < _SHORT else _LEAST_BLOCKS)
    # The widening fades gradually, or a walk would tend to stop just where it ends.
    stderr *= 1 + (_WIDENING - 1) * min(_SHORT / kept.size, 1) ** 2
    settled = (steady and converged) or kept.std() < _CONSTANT
    return Mean(float(kept.mean()), stderr, start, bool(settled))


def _equilibration(series: np.ndarray, least: int) -> tuple[int, bool]:
    """The marginal standard error rule: cut where the rest has the least variance of its mean.

    A series that still drifts has that minimum at the latest cut that is tried, half way along.
    """
    centred = series[least:] - series[least:].mean()
    counts = np.arange(len(centred), 0, -1)
    sums, squares = (np.cumsum(power[::-1])[::-1] for power in (centred, centred**2))
    scores = ((squares - sums**2 / counts) / counts**2)[: len(centred) // 2]
    cut = int(np.argmin(scores))
    return least + cut, cut < 0.8 * len(scores)


def _reblocked(series: np.ndarray) -> tuple[float, int]:
    """The standard error from blocks of B entries, with Student's factor, and their number.

    B is the shortest with B³ > 2 N (σ_B / σ_1)⁴, for N entries in all. There the noise of σ_B
    outweighs what is left of the correlation between blocks.
    """
    length, errors = series.shape[1], []
    for size in np.unique(np.geomspace(1, length // 2, 2 * length.bit_length()).astype(int)):
        blocks = series[:, length % size :].reshape(-1, size).mean(axis=1)
        errors.append(blocks.std(ddof=1) * np.sqrt(size / series.size))
        student = scipy.special.stdtrit(len(blocks) - 1, 0.975) / scipy.special.ndtri(0.975)
        if size**3 * errors[0] ** 4 >= 2 * series.size * errors[-1] ** 4:
            return float(student * max(errors[-2:])), len(blocks)
    return float(max(errors)), 0
