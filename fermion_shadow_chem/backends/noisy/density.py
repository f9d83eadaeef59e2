"""Exact density matrices, as the real vectors of their Pauli expectation values tr(Pρ).

Qubit 0 is the top base-4 digit of P. A block of noisy gates is then one real 16 × 16 matrix, its
Pauli transfer matrix, so a folded cycle costs what a plain one does.
"""

import numpy as np
import scipy.linalg

from fermion_shadow_chem.backends.noisy.gates import PAULI_PAIRS, PAULIS, Blocks
from fermion_shadow_chem.support.jit import kernel

#: Column j of a pair of Paulis has its one entry, ``_PHASES[p, j]``, in row j ^ ``_FLIPS[p]``.
_PHASES = PAULI_PAIRS.sum(axis=1)
_FLIPS = np.abs(PAULI_PAIRS[:, :, 0]).argmax(axis=1)
#: ⟨b|P|b⟩ / 2, by P and b.
_READING = np.array([[0.5, 0.5], [0.0, 0.0], [0.5, -0.5], [0.0, 0.0]])
#: Smaller entries of a transfer matrix are rounding.
_ZERO = 1e-13
_TILE = 64


def zero_state(n: int) -> np.ndarray:
    """|0…0⟩."""
    state = np.zeros(4**n)
    state.reshape([4] * n)[(slice(0, 3, 2),) * n] = 1
    return state


def evolve(state: np.ndarray, blocks: Blocks, n: int) -> np.ndarray:
    """Apply the blocks to ``state`` in place, and return it."""
    for (a, b), matrix in zip(blocks.pairs.tolist(), _transfer_matrices(blocks), strict=True):
        _apply(state, 4 ** (n - 1 - a), 4 ** (n - 1 - b), matrix)
    return state


def effects(blocks: Blocks, n: int) -> np.ndarray:
    """E, (4ⁿ, 2ⁿ), such that a state r before these blocks gives the outcomes r @ E after them."""
    result = np.ones((1, 1))
    for _ in range(n):
        result = (_READING[:, None, :, None] * result[:, None]).reshape(4 * len(result), -1)
    matrices = _transfer_matrices(blocks).transpose(0, 2, 1).copy()
    for (a, b), matrix in zip(blocks.pairs[::-1].tolist(), matrices[::-1], strict=True):
        _apply(result.ravel(), 4 ** (n - 1 - a) << n, 4 ** (n - 1 - b) << n, matrix)
    return result


def clifford_distribution(state: np.ndarray | None, blocks: Blocks, n: int) -> np.ndarray | None:
    """The outcomes of ``state``, or of |0…0⟩, after the blocks; None unless all are Clifford.

    Each of the 2ⁿ products of Zs then measures a multiple of a single Pauli string on the state.
    """
    strings, values = _pulled_back(blocks, n)
    if not len(strings):
        return None
    values *= strings & (4**n - 1) // 3 == 0 if state is None else state[strings]
    _walsh_hadamard(values)
    return values / 2**n


def pure_states(state: np.ndarray, n: int) -> np.ndarray:
    """Vectors v, as the rows of a complex64 array, with ρ = Σ |v⟩⟨v|. The first weigh most."""
    tensor = state.reshape([4] * n)
    for _ in range(n):
        tensor = np.tensordot(tensor, PAULIS / 2, (0, 0))
    tensor = tensor.transpose([*range(1, 2 * n, 2), *range(0, 2 * n, 2)]).reshape(2**n, 2**n)
    # Any factorisation will do, and Cholesky's is ten times as quick as the eigenvectors.
    factor, pivots, rank, _ = scipy.linalg.lapack.zpstrf(tensor.T, 1e-13, lower=1, overwrite_a=1)
    vectors = np.zeros((rank, 2**n), np.complex64)
    for k in range(rank):
        vectors[k, pivots[k:] - 1] = factor[k:, k]
    return vectors


@kernel
def _transfer_matrices(blocks: Blocks) -> np.ndarray:
    """(B, 16, 16)."""
    result = np.empty((len(blocks.pairs), 16, 16))
    for b in range(len(result)):
        _transfer_matrix(blocks, b, result[b])
    return result


@kernel
def _transfer_matrix(blocks: Blocks, b: int, out: np.ndarray) -> None:
    """The product of tr(P U Q U†) / 4 × the eigenvalue of Q, over the gates U of block b."""
    image, earlier = np.empty((4, 4), np.complex128), np.zeros((16, 16))
    for p in range(16):
        earlier[p, p] = 1
    for k in range(blocks.starts[b], blocks.starts[b + 1]):
        out[:] = 0
        for q in range(16):
            _conjugate(blocks.matrices[k], q, image)
            for p in range(16):
                entry = 0.0
                for j in range(4):
                    entry += (_PHASES[p, j] * image[j, j ^ _FLIPS[p]]).real
                if abs(entry) > _ZERO:
                    entry *= blocks.eigenvalues[k, q] / 4
                    for j in range(16):
                        out[p, j] += entry * earlier[q, j]
        for p in range(16):
            for j in range(16):
                earlier[p, j] = out[p, j]


@kernel
def _conjugate(unitary: np.ndarray, q: int, out: np.ndarray) -> None:
    """U Q U† for the pair of Paulis q."""
    out[:] = 0
    for i in range(4):
        for j in range(4):
            left = unitary[i, j ^ _FLIPS[q]] * _PHASES[q, j]
            if left != 0:
                for column in range(4):
                    out[i, column] += left * np.conj(unitary[column, j])


@kernel
def _pulled_back(blocks: Blocks, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The string that each product of Zs measures, and its factor. Empty if there is no such."""
    matrix = np.empty((16, 16))
    columns = np.zeros((len(blocks.pairs), 16), np.int64)
    factors = np.zeros((len(blocks.pairs), 16))
    for b in range(len(columns)):
        _transfer_matrix(blocks, b, matrix)
        for p in range(16):
            for q in range(16):
                if abs(matrix[p, q]) > _ZERO:
                    if factors[b, p]:
                        return np.zeros(0, np.int64), np.zeros(0)
                    columns[b, p], factors[b, p] = q, matrix[p, q]
    strings, values = np.zeros(1 << n, np.int64), np.ones(1 << n)
    for s in range(1, 1 << n):
        strings[s] = strings[s >> 1] << 2 | (s & 1) << 1
    for b in range(len(columns) - 1, -1, -1):
        high, low = 2 * (n - 1 - blocks.pairs[b, 0]), 2 * (n - 1 - blocks.pairs[b, 1])
        for s in range(1 << n):
            p = (strings[s] >> high & 3) << 2 | strings[s] >> low & 3
            change = p ^ columns[b, p]
            strings[s] ^= (change >> 2) << high | (change & 3) << low
            values[s] *= factors[b, p]
    return strings, values


@kernel
def _walsh_hadamard(values: np.ndarray) -> None:
    step = 1
    while step < len(values):
        for i in range(len(values)):
            if not i & step:
                a, b = values[i], values[i + step]
                values[i], values[i + step] = a + b, a - b
        step *= 2


@kernel
def _apply(state: np.ndarray, high: int, low: int, matrix: np.ndarray) -> None:
    """Apply a 16 × 16 matrix in place to the two base-4 digits with strides ``high`` > ``low``."""
    groups = len(state) // 16
    tile = min(_TILE, groups)
    bases = np.empty(tile, np.uint64)
    old, new = np.empty((16, tile)), np.empty((16, tile))
    for start in range(0, groups, tile):
        for t in range(tile):
            base = start + t
            base += 3 * (base & -low)
            bases[t] = base + 3 * (base & -high)
        size = 0.0
        for j in range(16):
            offset = np.uint64((j >> 2) * high + (j & 3) * low)
            for t in range(tile):
                old[j, t] = state[bases[t] + offset]
            for t in range(tile):
                size += abs(old[j, t])
        if size == 0:  # Half of the values are zero for each qubit that is still in |0⟩.
            continue
        np.dot(matrix, old, new)
        for j in range(16):
            offset = np.uint64((j >> 2) * high + (j & 3) * low)
            for t in range(tile):
                state[bases[t] + offset] = new[j, t]
