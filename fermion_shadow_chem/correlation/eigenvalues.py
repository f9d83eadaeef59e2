"""Error bars for the eigenvalues of a noisy matrix.

Noise pushes eigenvalues apart. Where the gap is wide, the push is of second order. Where levels
are degenerate it is of first order, as large as the noise itself, and propagating errors linearly
misses it. So the noise is drawn again from its measured covariance, and added both to the spectrum
as found and to that spectrum with every unresolved cluster made degenerate. The larger 95 % error
of the two counts.
"""

import numpy as np
import scipy.special

# Levels count as resolved if noise alone would part degenerate ones this far less often than 1 %.
_RESOLVED = 0.99
_ROUNDING = 1e-9


def standard_error(errors: np.ndarray) -> np.ndarray:
    """The error bar whose 95 % interval holds 95 % of the rows of ``errors``."""
    return np.quantile(abs(errors), 0.95, axis=0) / scipy.special.ndtri(0.975)


def clusters(levels: np.ndarray, noise: np.ndarray) -> list[slice]:
    """Runs of rising levels that may be degenerate, found by cutting at the widest gap.

    ``noise`` holds redrawn matrices, (draws, n, n), in the basis of the eigenvectors.
    """

    def within(start: int, stop: int) -> list[slice]:
        if stop - start < 2:
            return []
        run = slice(start, stop)
        block, width = noise[:, run, run], np.ptp(levels[run]) - _ROUNDING
        # Twice the Frobenius norm bounds the splitting, and usually spares the eigenvalues.
        possible = width <= 2 * np.quantile(np.linalg.norm(block, axis=(1, 2)), _RESOLVED)
        if possible and width <= np.quantile(np.ptp(np.linalg.eigvalsh(block), axis=1), _RESOLVED):
            return [run]
        cut = start + 1 + int(np.argmax(np.diff(levels[run])))
        return within(start, cut) + within(cut, stop)

    return within(0, len(levels))


def averaged(values: np.ndarray, runs: list[slice]) -> np.ndarray:
    """``values`` with each run along the last axis replaced by its mean."""
    result = values.copy()
    for run in runs:
        result[..., run] = values[..., run].mean(axis=-1, keepdims=True)
    return result


def membership(runs: list[slice], count: int) -> np.ndarray:
    """For each of ``count`` levels, whether it lies in one of the runs."""
    result = np.zeros(count, bool)
    for run in runs:
        result[run] = True
    return result
