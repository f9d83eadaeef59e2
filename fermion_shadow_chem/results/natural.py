"""Natural occupations: eigenvalues of a noisy matrix, with error bars that include their bias.

Noise pushes eigenvalues apart. Where the gap is wide, the push is of second order. Where levels
are degenerate it is of first order, as large as the noise itself, and propagating errors linearly
misses it. So the noise is drawn again from its measured covariance, and added both to the spectrum
as found and to that spectrum with every unresolved cluster made degenerate. The larger 95 % error
of the two counts.
"""

from dataclasses import dataclass
from math import isqrt

import numpy as np
import scipy.special

from fermion_shadow_chem.estimation.linear import Estimate, Linear
from fermion_shadow_chem.support.machine import serial_blas

_DRAWS = 2000
# Levels count as resolved if noise alone would part degenerate ones this far less often than 1 %.
_RESOLVED = 0.99


@dataclass(frozen=True)
class NaturalOccupations(Estimate):
    """Falling eigenvalues of the spin-summed 1-RDM of the active orbitals.

    They are biased, and may lie outside [0, 2]. ``stderr`` includes the bias.

    Attributes:
        unresolved: For each, whether the shots cannot tell it from a neighbour. There the bias is
            as large as the noise.
    """

    unresolved: np.ndarray


def natural_occupations(density: Linear, seed: int) -> NaturalOccupations:
    """From a flattened Hermitian matrix. ``seed`` fixes the redrawn noise."""
    m = isqrt(len(density.value))
    with serial_blas():
        levels, vectors = np.linalg.eigh(density.value.reshape(m, m))
        noise = vectors.conj().T @ _draw_noise(density, m, np.random.default_rng(seed)) @ vectors
        merged, unresolved = levels.copy(), np.zeros(m, bool)
        for cluster in _clusters(levels, noise, 0, m):
            merged[cluster], unresolved[cluster] = levels[cluster].mean(), True
        errors = [
            np.quantile(abs(np.linalg.eigvalsh(np.diag(truth) + noise) - truth), 0.95, axis=0)
            for truth in (levels, merged)
        ]
        linear = density.map(np.einsum("pi,qi->ipq", vectors.conj(), vectors).reshape(m, -1))
    stderr = np.maximum(
        np.max(errors, axis=0) / scipy.special.ndtri(0.975), linear.estimate().stderr
    )
    return NaturalOccupations(levels[::-1], stderr[::-1], unresolved[::-1])


def _draw_noise(density: Linear, m: int, rng: np.random.Generator) -> np.ndarray:
    """(draws, m, m) Hermitian matrices that scatter as the estimate does."""
    loose = np.triu(rng.standard_normal((_DRAWS, m, m)))
    noise = (loose + np.triu(loose, 1).swapaxes(1, 2)).reshape(_DRAWS, -1) * np.sqrt(density.extra)
    for _, rows in sorted(density.deviations.items()):
        noise = noise + rng.standard_normal((_DRAWS, len(rows))) @ rows
    # Student's factor, which the error bars of the elements have.
    noise *= density.estimate().stderr / np.maximum(np.sqrt(density.spread()[0]), 1e-300)
    return noise.reshape(_DRAWS, m, m)


def _clusters(levels: np.ndarray, noise: np.ndarray, start: int, stop: int) -> list[slice]:
    """Runs of rising levels that may be degenerate, found by cutting at the widest gap."""
    if stop - start < 2:
        return []
    run = slice(start, stop)
    parted = np.ptp(np.linalg.eigvalsh(noise[:, run, run]), axis=1)
    if np.ptp(levels[run]) <= np.quantile(parted, _RESOLVED):
        return [run]
    cut = start + 1 + int(np.argmax(np.diff(levels[run])))
    return _clusters(levels, noise, start, cut) + _clusters(levels, noise, cut, stop)
