"""Overlaps of shots with a Gaussian state, degree by degree.

For Gaussian states ρ_g and χ, the projections P_2k on degree 2k satisfy

    Σ_k z^k tr(ρ_g P_2k(χ)) = 2⁻ⁿ Π_j (1 + z λ_j),

where λ_1 … λ_n are the eigenvalues of A = −C_g C_χ, each double one taken once.

The λ_j are never computed. A singular C_g can make them defective, so that rounding hides which
belong together, and multiplying out the product can cancel up to n bits. Instead, Arnoldi's
iteration reduces A to an n × n Hessenberg matrix H that has each λ_j once, and det(1 + zH) comes
from a recurrence over its leading blocks. Started from a generic vector, those blocks have
eigenvalues spread over the whole spectrum, so their coefficients stay the size of the result's.
"""

from functools import lru_cache
from math import comb

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana.pfaffians import (
    checked_covariances,
    checked_shots,
    shot_covariances,
)
from fermion_shadow_chem.support.jit import inlined, kernel

# Entries of covariance matrices that are held at a time, so that they stay in the cache.
_PIECE = 2**15


def gaussian_overlap_terms(covariance: np.ndarray, shot_covariances: np.ndarray) -> np.ndarray:
    """tr(ρ_g P_2k(χ)) for k = 0 … n, as (M, n + 1), in O(n³) a shot.

    Args:
        covariance: (2n, 2n), of any Gaussian state ρ_g: pure, mixed or singular.
        shot_covariances: (M, 2n, 2n), of the pure states χ.
    """
    covariance = np.array(covariance, dtype=float, order="C")
    n = covariance.shape[-1] // 2
    if covariance.shape != (2 * n, 2 * n):
        raise InputError(
            f"The covariance matrix of n modes has shape (2n, 2n), got {covariance.shape}."
        )
    shots = checked_covariances(shot_covariances, n)
    return _coefficients(covariance, shots, _generic_vectors(n)) * 0.5**n


def vacuum_terms(q: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """The single-shot f̂_2k = 2ⁿ ⟨0|P_2k(χ)|0⟩ / C(n,k) for k = 0 … n, as (M, n + 1).

    With the vacuum as input, its mean is f_2k = B_k C(n,k) / C(2n,2k).

    Args:
        q: (M, 2n, 2n), the settings.
        bits: (M, n), the outcomes.
    """
    q, z = checked_shots(q, bits)
    shots, n = z.shape
    vacuum = np.kron(np.eye(n), [[0.0, 1.0], [-1.0, 0.0]])
    result, step = np.empty((shots, n + 1)), max(1, _PIECE // (2 * n) ** 2)
    for start in range(0, shots, step):
        piece = slice(start, start + step)
        covariances = shot_covariances(q[piece], bits[piece])
        result[piece] = _coefficients(vacuum, covariances, _generic_vectors(n))
    return result / [float(comb(n, k)) for k in range(n + 1)]


@lru_cache(maxsize=8)
def _generic_vectors(n: int) -> np.ndarray:
    """Fixed vectors in general position. The choice affects only rounding."""
    return np.random.default_rng(0).normal(size=(n, 2 * n))


@inlined
def _dot(rows: np.ndarray, row: int, vector: np.ndarray) -> float:
    total = 0.0
    for a in range(len(vector)):
        total += rows[row, a] * vector[a]
    return total


@inlined
def _project_out(basis: np.ndarray, count: int, vector: np.ndarray, parts: np.ndarray) -> float:
    """Remove the ``parts`` of ``vector`` along ``basis[:count]``; return the remaining norm²."""
    for i in range(count):
        parts[i] = _dot(basis, i, vector)
    for i in range(count):
        part = parts[i]
        for a in range(len(vector)):
            vector[a] -= part * basis[i, a]
    total = 0.0
    for a in range(len(vector)):
        total += vector[a] * vector[a]
    return total


@kernel
def _coefficients(target: np.ndarray, shots: np.ndarray, generic: np.ndarray) -> np.ndarray:
    """The coefficients of Π_j (1 + z λ_j) for each shot.

    C_χ A is antisymmetric, so the Krylov vectors v_j are orthogonal to every C_χ v_i. Holding
    them so against rounding keeps the second copy of each eigenvalue out (the isotropic Arnoldi
    process). Rows 2j and 2j + 1 of ``basis`` are v_j and C_χ v_j.
    """
    n, size = generic.shape
    out = np.empty((len(shots), n + 1))
    basis, vector, parts = np.empty((size, size)), np.empty(size), np.empty(size)
    subdiagonal, leading = np.empty(n), np.zeros((n + 1, n + 1))
    leading[0, 0] = 1.0
    scale = 0.0
    for entry in target.ravel():
        scale += entry * entry / size
    for shot in range(len(shots)):
        chi, remaining = shots[shot], 0.0
        for j in range(n):
            subdiagonal[j] = np.sqrt(remaining)
            if remaining <= 1e-28 * scale:
                # The space so far is invariant, and H splits into blocks.
                subdiagonal[j] = 0.0
                for a in range(size):
                    vector[a] = generic[j, a]
                _project_out(basis, 2 * j, vector, parts)
            factor = 1 / np.sqrt(_project_out(basis, 2 * j, vector, parts))
            for a in range(size):
                vector[a] *= factor
                basis[2 * j, a] = vector[a]
            partner = basis[2 * j + 1]
            for a in range(size):
                partner[a] = _dot(chi, a, vector)
            for a in range(size):
                vector[a] = -_dot(target, a, partner)
            remaining = _project_out(basis, 2 * j + 2, vector, parts)
            # Expand det(1 + zH) of the leading j + 1 rows along its last column, parts[0::2].
            for k in range(j + 2):
                leading[j + 1, k] = leading[j, k]
            chain = 1.0
            for i in range(j, -1, -1):
                weight = chain * parts[2 * i]
                for k in range(i + 1):
                    leading[j + 1, np.uint64(k + j - i + 1)] += weight * leading[i, k]
                chain *= -subdiagonal[i]
        for k in range(n + 1):
            out[shot, k] = leading[n, k]
    return out
