"""Exact density matrices, as the real vectors of their Pauli expectation values tr(Pρ).

A noisy gate is then a real matrix, its Pauli transfer matrix. All gates and channels between two
changes of partner merge into one 16 × 16 matrix, so a folded cycle costs what a plain one does.
"""

import numpy as np

from fermion_shadow_chem.backends.noisy.gates import NoisyGates
from fermion_shadow_chem.support.jit import kernel

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
_PAIRS = np.einsum("aij,bkl->abikjl", _PAULIS, _PAULIS).reshape(16, 4, 4)
#: Column b holds the expectation values of |b⟩⟨b|.
_BASIS_STATES = np.array([[1.0, 1.0], [0.0, 0.0], [1.0, -1.0], [0.0, 0.0]])
_TILE = 64


def prepared(gates: NoisyGates, n: int) -> np.ndarray:
    """The 4ⁿ expectation values after these gates, with qubit 0 as the top digit."""
    blocks, last = _merged(gates, n)
    state = np.zeros(4**n)
    state.reshape([4] * n)[(slice(0, 3, 2),) * n] = 1
    for a, b, matrix in blocks:
        _apply(state, 4 ** (n - 1 - a), 4 ** (n - 1 - b), matrix)
    for qubit, matrix in enumerate(last):
        if not np.array_equal(matrix, np.eye(4)):
            state = (matrix @ state.reshape(4**qubit, 4, -1)).ravel()
    return state


def effects(gates: NoisyGates, n: int) -> np.ndarray:
    """E, (4ⁿ, 2ⁿ), such that a state r before these gates gives the outcomes r @ E after them."""
    blocks, last = _merged(gates, n)
    result = np.ones((1, 1))
    for matrix in last:
        result = np.kron(result, matrix.T @ _BASIS_STATES / 2)
    for a, b, matrix in reversed(blocks):
        _apply(result.ravel(), 4 ** (n - 1 - a) << n, 4 ** (n - 1 - b) << n, matrix.T.copy())
    return result


def density_matrix(state: np.ndarray, n: int) -> np.ndarray:
    """ρ = Σ_P r_P P / 2ⁿ, as (2ⁿ, 2ⁿ) complex."""
    tensor = state.reshape([4] * n)
    for _ in range(n):
        tensor = np.tensordot(tensor, _PAULIS / 2, (0, 0))
    return tensor.transpose([*range(0, 2 * n, 2), *range(1, 2 * n, 2)]).reshape(2**n, 2**n)


def _merged(gates: NoisyGates, n: int) -> tuple[list[tuple[int, int, np.ndarray]], np.ndarray]:
    """Transfer matrices on pairs, in order, and the (n, 4, 4) that follow on single qubits."""
    single = gates.targets[:, 1] < 0
    singles = iter(_transfer_matrices(gates[single], _PAULIS))
    pairs = iter(_transfer_matrices(gates[~single], _PAIRS))
    pending = np.tile(np.eye(4), (n, 1, 1))
    blocks: list[tuple[int, int, np.ndarray]] = []
    latest = [-1] * n
    for a, b in gates.targets.tolist():
        if b < 0:
            pending[a] = next(singles) @ pending[a]
            continue
        before = pending[a][:, None, :, None] * pending[b][None, :, None, :]
        matrix = next(pairs) @ before.reshape(16, 16)
        pending[a] = pending[b] = np.eye(4)
        if a > b:
            a, b, matrix = b, a, matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
        if latest[a] == latest[b] >= 0:
            blocks[latest[a]] = a, b, matrix @ blocks[latest[a]][2]
        else:
            latest[a] = latest[b] = len(blocks)
            blocks.append((a, b, matrix))
    return blocks, pending


def _transfer_matrices(gates: NoisyGates, paulis: np.ndarray) -> np.ndarray:
    """tr(P U Q U†) / d for gates of one size d, with the noise on either side."""
    size = paulis.shape[-1]
    unitaries = gates.matrices[:, :size, :size]
    conjugation = unitaries[:, :, None, :, None] * unitaries.conj()[:, None, :, None, :]
    rows = paulis.reshape(size**2, size**2)
    result = (rows.conj() @ conjugation.reshape(-1, size**2, size**2) @ rows.T).real / size
    result[:, 1:] *= gates.survival[:, None, None]
    idle = gates.idle[:, 0]
    if size == 4:
        idle = (idle[:, :, None] * gates.idle[:, 1, None, :]).reshape(-1, 16)
    return result * idle[:, None, :]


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
