"""Outcomes of Gaussian states, from their covariance matrices: O(n³) a shot at any size."""

import numpy as np

from fermion_shadow_chem.support.jit import kernel, random_state, random_unit


def sample_covariance(
    covariance: np.ndarray, q: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """One outcome (M, n) after each U_Q."""
    return _measure(q @ covariance @ q.transpose(0, 2, 1), random_state(rng))


@kernel
def _measure(covariances: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Measure one mode after another, conditioning the upper triangle by Wick's theorem."""
    size = covariances.shape[1]
    bits = np.empty((len(covariances), size // 2), np.uint8)
    for shot, c in enumerate(covariances):
        for a in range(0, size, 2):
            z = 1.0 if 2 * random_unit(state) < 1 + c[a, a + 1] else -1.0
            bits[shot, a // 2] = z < 0
            scale = z / (1 + z * c[a, a + 1])
            for i in range(a + 2, size):
                u, v = scale * c[a + 1, i], scale * c[a, i]
                row, first, second = c[i, i + 1 :], c[a, i + 1 :], c[a + 1, i + 1 :]
                for j in range(len(row)):
                    row[j] += u * first[j] - v * second[j]
    return bits
