"""States with fixed numbers of α and β electrons, as CI matrices, and their orbital rotations.

A string is an integer whose bit p says whether orbital p is occupied. Entry [I, J] of a CI matrix
is the amplitude of (α creators of I, rising) (β creators of J, rising) |0⟩.
"""

from functools import cache

import numpy as np

from fermion_shadow_chem.support.jit import kernel, popcount


@cache
def strings(n_orbitals: int, n_electrons: int) -> np.ndarray:
    """All strings of one spin, rising."""
    every = np.arange(1 << n_orbitals)
    return every[np.bitwise_count(every) == n_electrons]


def occupations(n_orbitals: int, n_electrons: int) -> np.ndarray:
    """The strings as rows of zeros and ones."""
    return (strings(n_orbitals, n_electrons)[:, None] >> np.arange(n_orbitals)) & 1


def ci_matrix(vector: np.ndarray, spin_modes: np.ndarray, electrons: tuple[int, int]) -> np.ndarray:
    """One sector of a state vector in which spin σ of orbital p is mode ``spin_modes[σ, p]``."""
    m = spin_modes.shape[1]
    alpha, beta = (occupations(m, count) for count in electrons)
    place = 1 << (2 * m - 1 - spin_modes.astype(np.int64))
    index = (alpha @ place[0])[:, None] + (beta @ place[1])[None, :]
    crossings = alpha @ (spin_modes[0][:, None] > spin_modes[1][None, :]) @ beta.T
    return vector[index] * (1 - 2 * (crossings & 1))


def rotate(ci: np.ndarray, orbitals: np.ndarray, electrons: tuple[int, int]) -> np.ndarray:
    """The CI matrix in the orbitals b_i = Σ_p orbitals[i, p] a_p."""
    orbitals = np.ascontiguousarray(orbitals)
    alpha = _minors(orbitals, electrons[0])
    beta = alpha if electrons[0] == electrons[1] else _minors(orbitals, electrons[1])
    return alpha @ ci @ beta.T


def transition_rdm(
    bra: np.ndarray, ket: np.ndarray, n_orbitals: int, electrons: tuple[int, int]
) -> np.ndarray:
    """⟨bra| Σ_σ a†_iσ a_jσ |ket⟩ for real CI matrices."""
    return _hops(bra @ ket.T, strings(n_orbitals, electrons[0]), n_orbitals) + _hops(
        bra.T @ ket, strings(n_orbitals, electrons[1]), n_orbitals
    )


@kernel
def _minors(matrix: np.ndarray, size: int) -> np.ndarray:
    """det matrix[I, J] for all strings I and J, by Laplace expansion along I's lowest row."""
    m = len(matrix)
    rank = np.zeros(1 << m, np.int64)
    current = np.ones((1, 1))
    for k in range(1, size + 1):
        level = np.array([s for s in range(1 << m) if popcount(s) == k])
        column = np.empty((len(level), k), np.int64)
        rest = np.empty((len(level), k), np.int64)
        for j, string in enumerate(level):
            rank[string] = j
            t = 0
            for p in range(m):
                if string >> p & 1:
                    column[j, t], rest[j, t] = p, rank[string ^ (1 << p)]
                    t += 1
        following = np.empty((len(level), len(level)))
        for i in range(len(level)):
            row, smaller = matrix[column[i, 0]], current[rest[i, 0]]
            for j in range(len(level)):
                total = 0.0
                for t in range(k - 1, -1, -1):
                    total = row[column[j, t]] * smaller[rest[j, t]] - total
                following[i, j] = total
        current = following
    return current


@kernel
def _hops(density: np.ndarray, level: np.ndarray, m: int) -> np.ndarray:
    """Σ_IJ density[I, J] ⟨I| a†_i a_j |J⟩."""
    rank = np.zeros(1 << m, np.int64)
    for position in range(len(level)):
        rank[level[position]] = position
    result = np.zeros((m, m))
    for ket in level:
        for j in range(m):
            if ket >> j & 1:
                rest = ket ^ (1 << j)
                for i in range(m):
                    if not rest >> i & 1:
                        odd = popcount(rest & (((1 << i) - 1) ^ ((1 << j) - 1))) & 1
                        result[i, j] += (1 - 2 * odd) * density[rank[rest | 1 << i], rank[ket]]
    return result
