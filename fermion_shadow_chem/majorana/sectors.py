"""States with fixed numbers of α and β electrons, as CI matrices, and their orbital rotations.

A string is an integer whose bit p says whether orbital p is occupied. Entry [I, J] of a CI matrix
is the amplitude of (α creators of I, rising) (β creators of J, rising) |0⟩. That is PySCF's
layout, and the strings and their links are PySCF's. Its ``transform_ci`` and ``trans_rdm1`` take
one state at a time, and the first works out a determinant for every pair of strings. A search for
a design needs thousands of each; ``benchmarks/sectors.py`` measures the difference.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import comb

import numpy as np
import scipy.sparse

from fermion_shadow_chem.majorana.networks import mode_network
from fermion_shadow_chem.support.jit import kernel

# Up to this many strings, a product with the matrix of minors beats Givens rotations.
_MOST_STRINGS_FOR_MINORS = 60
# Columns of a CI matrix that are rotated together, while they stay in the processor's cache.
_STRIP = 32


@dataclass(frozen=True, eq=False)
class SectorState:
    """A normalised CI matrix, for electrons (N_α, N_β) in ``n_orbitals`` spatial orbitals."""

    matrix: np.ndarray
    n_orbitals: int
    electrons: tuple[int, int]

    def to_vector(self) -> np.ndarray:
        """All 2ⁿ amplitudes, with the spins interleaved."""
        return to_vector(self.matrix, self.n_orbitals, self.electrons)


def shape(n_orbitals: int, electrons: tuple[int, int]) -> tuple[int, int]:
    """That of a CI matrix."""
    return comb(n_orbitals, electrons[0]), comb(n_orbitals, electrons[1])


@cache
def strings(n_orbitals: int, n_electrons: int) -> np.ndarray:
    """All strings of one spin, rising."""
    from pyscf.fci import cistring

    return np.asarray(cistring.make_strings(range(n_orbitals), int(n_electrons)), np.int64)


@cache
def occupations(n_orbitals: int, n_electrons: int) -> np.ndarray:
    """The strings as rows of zeros and ones."""
    return (strings(n_orbitals, n_electrons)[:, None] >> np.arange(n_orbitals)) & 1


def _places(spin_modes: np.ndarray, electrons: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    m = spin_modes.shape[1]
    alpha, beta = (occupations(m, count) for count in electrons)
    place = 1 << (2 * m - 1 - spin_modes.astype(np.int64))
    index = (alpha @ place[0])[:, None] + (beta @ place[1])[None, :]
    crossings = alpha @ (spin_modes[0][:, None] > spin_modes[1][None, :]) @ beta.T
    return index, 1 - 2 * (crossings & 1)


def vector_indices(n_orbitals: int, electrons: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """(indices, signs), flat, with ``vector[indices] = signs * ci.ravel()`` for interleaved spins.

    Interleaving costs one sign for each β electron in a lower orbital than an α electron.
    """
    index, signs = _places(np.arange(2 * n_orbitals).reshape(-1, 2).T, electrons)
    return index.ravel(), signs.ravel().astype(float)


def to_vector(ci: np.ndarray, n_orbitals: int, electrons: tuple[int, int]) -> np.ndarray:
    """All 2ⁿ amplitudes, with the spins interleaved."""
    index, signs = vector_indices(n_orbitals, electrons)
    vector = np.zeros(4**n_orbitals, np.result_type(ci, float))
    vector[index] = signs * ci.ravel()
    return vector


def ci_matrix(vector: np.ndarray, spin_modes: np.ndarray, electrons: tuple[int, int]) -> np.ndarray:
    """One sector of a state vector in which spin σ of orbital p is mode ``spin_modes[σ, p]``."""
    index, signs = _places(spin_modes, electrons)
    return vector[index] * signs


def rotate(ci: np.ndarray, orbitals: np.ndarray, electrons: tuple[int, int]) -> np.ndarray:
    """The CI matrix in the orbitals b_i = Σ_p orbitals[i, p] a_p, for one rotation or a stack."""
    if orbitals.ndim == 2:
        return rotate(ci, orbitals[None], electrons)[0]
    if max(ci.shape) <= _MOST_STRINGS_FOR_MINORS:
        alpha = _minors(orbitals, electrons[0])
        beta = alpha if electrons[0] == electrons[1] else _minors(orbitals, electrons[1])
        return alpha @ ci @ beta.transpose(0, 2, 1)
    if np.iscomplexobj(ci):
        return rotate(ci.real, orbitals, electrons) + 1j * rotate(ci.imag, orbitals, electrons)
    m, ci = orbitals.shape[1], np.ascontiguousarray(ci, float)
    result, half = np.empty((len(orbitals), *ci.shape)), np.empty(ci.shape[::-1])
    for rotation, rotated in zip(orbitals, result, strict=True):
        signs, rows, cosines, sines = mode_network(rotation)
        for count, source, target in zip(electrons, (ci, half), (half, rotated), strict=True):
            by_string = 1.0 - 2 * (occupations(m, count) @ (signs < 0) & 1)
            _rotate_rows(source, by_string, neighbours(m, count), rows, cosines, sines, target)
    return result


def transition_rdm(
    bra: np.ndarray, ket: np.ndarray, n_orbitals: int, electrons: tuple[int, int]
) -> np.ndarray:
    """⟨bra| Σ_σ a†_iσ a_jσ |ket⟩ for real CI matrices, or for stacks of them."""
    densities = bra @ ket.swapaxes(-1, -2), bra.swapaxes(-1, -2) @ ket
    alpha, beta = (
        density.reshape(-1, density.shape[-1] ** 2) @ _hops(n_orbitals, count)
        for density, count in zip(densities, electrons, strict=True)
    )
    return (alpha + beta).reshape(*bra.shape[:-2], n_orbitals, n_orbitals)


def excitations(m: int, count: int) -> np.ndarray:
    """⟨I| a†_p a_q |J⟩ at [p, q, I, J], for the strings of ``count`` electrons of one spin."""
    return _hops(m, count).T.toarray("C").reshape(m, m, comb(m, count), -1)


def removal(m: int, count: int, removed: int) -> scipy.sparse.csr_array:
    """The sparse ⟨K| a_p |I⟩ or ⟨K| a_q a_p |I⟩ with p < q; rows are (orbitals, string K)."""
    level = strings(m, count)
    if count < removed:
        return scipy.sparse.csr_array((0, len(level)))
    fewer = strings(m, count - removed)
    rows, columns, signs = [], [], []
    for k, orbitals in enumerate(combinations(range(m), removed)):
        mask = sum(1 << p for p in orbitals)
        holders = np.flatnonzero(level & mask == mask)
        rest = level[holders] ^ mask
        passed = sum(np.bitwise_count(rest & ((1 << p) - 1)).astype(int) for p in orbitals)
        rows.append(k * len(fewer) + np.searchsorted(fewer, rest))
        columns.append(holders)
        signs.append(1.0 - 2 * (passed & 1))
    entries = np.concatenate(signs), (np.concatenate(rows), np.concatenate(columns))
    return scipy.sparse.csr_array(entries, (comb(m, removed) * len(fewer), len(level)))


@cache
def _hops(m: int, count: int) -> scipy.sparse.csc_array:
    """⟨I| a†_i a_j |J⟩, with a row for each (I, J) and a column for each (i, j)."""
    from pyscf.fci import cistring

    links = cistring.gen_linkstr_index(range(m), count).astype(np.int64)
    i, j, bra, sign = links.reshape(-1, 4).T
    size, ket = len(links), np.repeat(np.arange(len(links)), links.shape[1])
    return scipy.sparse.csc_array((1.0 * sign, (bra * size + ket, i * m + j)), (size**2, m * m))


@cache
def _removals(m: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """(count, strings): each string's occupied orbitals, and the strings that lack each one."""
    occupied = np.nonzero(occupations(m, count))[1].reshape(-1, count).T
    return occupied, np.searchsorted(strings(m, count - 1), strings(m, count) ^ 1 << occupied)


def _minors(orbitals: np.ndarray, size: int) -> np.ndarray:
    """det orbitals[s][I, J] for all strings I and J, by Laplace expansion along I's lowest row."""
    m = orbitals.shape[1]
    if 2 * size > m:
        # Jacobi: a minor of an orthogonal matrix is the complementary one, up to a sign.
        signs = 1.0 - 2 * (occupations(m, size) @ np.arange(m) & 1)
        holes = _minors(orbitals, m - size)[:, ::-1, ::-1]
        return holes * np.outer(signs, signs) * np.sign(np.linalg.det(orbitals))[:, None, None]
    # The stack's axis goes last, so that each gather copies whole rows.
    matrix, current = orbitals.transpose(1, 2, 0), np.ones((1, 1, len(orbitals)))
    for k in range(1, size + 1):
        occupied, rest = _removals(m, k)
        rows, smaller = matrix[occupied[0]], current[rest[0]]
        current = rows[:, occupied[-1]] * smaller[:, rest[-1]]
        for t in range(k - 2, -1, -1):
            current = rows[:, occupied[t]] * smaller[:, rest[t]] - current
    return np.ascontiguousarray(current.transpose(2, 0, 1))


@cache
def neighbours(m: int, count: int) -> np.ndarray:
    """(m − 1, ·, 2): each string whose electron can hop from a to a + 1, and the result."""
    steps = np.diff(occupations(m, count)).T
    pairs = [np.c_[np.flatnonzero(step < 0), np.flatnonzero(step > 0)] for step in steps]
    return np.array(pairs) if pairs else np.zeros((0, 0, 2), np.int64)


@kernel
def _rotate_rows(
    source: np.ndarray,
    signs: np.ndarray,
    hops: np.ndarray,
    rows: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
    transposed: np.ndarray,
) -> None:
    """Apply a Givens network to the spin of the rows, and write the result transposed."""
    height, width = source.shape
    strip = np.zeros((height, _STRIP))
    for start in range(0, width, _STRIP):
        size = min(_STRIP, width - start)
        for row in range(height):
            for k in range(size):
                strip[row, k] = signs[row] * source[row, start + k]
        for gate in range(len(rows)):
            c, s, pairs = cosines[gate], sines[gate], hops[rows[gate]]
            for pair in range(len(pairs)):
                upper, lower = strip[pairs[pair, 0]], strip[pairs[pair, 1]]
                for k in range(len(upper)):
                    a, b = upper[k], lower[k]
                    upper[k], lower[k] = c * a - s * b, s * a + c * b
        for k in range(size):
            for row in range(height):
                transposed[start + k, row] = strip[row, k]
