"""Natural occupations, with error bars that include their bias."""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from fermion_shadow_chem.correlation import eigenvalues
from fermion_shadow_chem.estimation.propagation import Estimate, PropagatedEstimate
from fermion_shadow_chem.support.machine import serial_blas

_DRAWS = 2000


@dataclass(frozen=True)
class NaturalOccupations(Estimate[np.ndarray]):
    """Natural occupation numbers of the active orbitals, in descending order.

    They are biased, and may lie outside [0, 2]. ``stderr`` includes the bias.

    Attributes:
        unresolved: For each, whether the shots cannot tell it from a neighbour. There the bias is
            as large as the noise.
    """

    unresolved: np.ndarray


def natural_occupations(density: PropagatedEstimate, seed: int) -> NaturalOccupations:
    """From a flattened Hermitian matrix. ``seed`` fixes the redrawn noise."""
    m = isqrt(len(density.value))
    with serial_blas():
        levels, vectors = np.linalg.eigh(density.value.reshape(m, m))
        noise = vectors.conj().T @ _draw_noise(density, m, np.random.default_rng(seed)) @ vectors
        runs = eigenvalues.clusters(levels, noise)
        errors = [
            eigenvalues.standard_error(np.linalg.eigvalsh(np.diag(truth) + noise) - truth)
            for truth in (levels, eigenvalues.averaged(levels, runs))
        ]
        linear = density.map(np.einsum("pi,qi->ipq", vectors.conj(), vectors).reshape(m, -1))
    stderr = np.max([*errors, linear.estimate().stderr], axis=0)
    unresolved = eigenvalues.membership(runs, m)
    return NaturalOccupations(levels[::-1], stderr[::-1], unresolved[::-1])


def _draw_noise(density: PropagatedEstimate, m: int, rng: np.random.Generator) -> np.ndarray:
    """(draws, m, m) Hermitian matrices that scatter as the estimate does."""
    loose = np.triu(rng.standard_normal((_DRAWS, m, m)))
    noise = (loose + np.triu(loose, 1).swapaxes(1, 2)).reshape(_DRAWS, -1) * np.sqrt(density.extra)
    for _, rows in sorted(density.deviations.items()):
        noise = noise + rng.standard_normal((_DRAWS, len(rows))) @ rows
    # Student's factor, which the error bars of the elements have.
    noise *= density.estimate().stderr / np.maximum(np.sqrt(density.spread()[0]), 1e-300)
    return noise.reshape(_DRAWS, m, m)
