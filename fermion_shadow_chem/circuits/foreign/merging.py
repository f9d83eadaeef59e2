"""A state's gates merged so that they compile to few two-qubit gates.

All neighbouring gates on one pair of qubits become one matrix, which takes at most three CZs.
A pair that is not entangled with anything yet takes at most one, because only its state matters.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from fermion_shadow_chem.circuits.layers import Waiting, covering, packed

#: One or two qubits with their matrix, the first qubit being the top bit; or a barrier, with None.
Step = tuple[tuple[int, ...], np.ndarray | None]

_NEGLIGIBLE = 1e-10
_SWAP = [0, 2, 1, 3]


@dataclass(eq=False)
class _Block:
    pair: tuple[int, ...]
    matrix: np.ndarray


def merged_preparation(
    steps: Iterable[Step], qubits: Sequence[cirq.Qid], phase: float = 0.0
) -> cirq.Circuit:
    """A circuit that makes the same state from |0…0⟩ as the steps, times exp(i·phase)."""
    blocks, last = _blocks(steps, len(qubits))
    waiting, entangled = Waiting(), set[int]()
    operations: list[cirq.Operation] = []

    for block in blocks:
        a, b = block.pair
        matrix = block.matrix @ np.kron(waiting.take(a), waiting.take(b))
        if entangled.isdisjoint(block.pair):
            left, weights, right = np.linalg.svd(matrix[:, 0].reshape(2, 2))
            waiting[a], waiting[b] = left, right.T
            if weights[1] > _NEGLIGIBLE:
                operations.append(cirq.ry(2 * np.arctan2(weights[1], weights[0])).on(qubits[a]))
                operations.append(cirq.CNOT.on(qubits[a], qubits[b]))
                entangled.update(block.pair)
        elif (factors := _factors(matrix)) is not None:
            waiting[a], waiting[b] = factors
        else:
            operations.append(cirq.MatrixGate(matrix).on(qubits[a], qubits[b]))
            entangled.update(block.pair)
    for j, qubit in enumerate(qubits):
        matrix = last.take(j) @ waiting.take(j) * np.exp(1j * phase * (j == 0))
        if np.abs(matrix - np.eye(2)).max() > _NEGLIGIBLE:
            operations.append(cirq.MatrixGate(matrix).on(qubit))
    return covering(packed(operations), qubits)


def _blocks(steps: Iterable[Step], n: int) -> tuple[list[_Block], Waiting]:
    """The two-qubit blocks in order, and the one-qubit gate that follows them on each qubit."""
    blocks: list[_Block] = []
    latest: list[_Block | None] = [None] * n
    waiting = Waiting()
    for qubits, matrix in steps:
        if matrix is None:
            for j in qubits:
                latest[j] = None
        elif len(qubits) == 1:
            waiting.turn(qubits[0], matrix)
        elif (factors := _factors(matrix)) is not None:
            for j, factor in zip(qubits, factors, strict=True):
                waiting.turn(j, factor)
        else:
            a, b = qubits
            step, block = matrix @ np.kron(waiting.take(a), waiting.take(b)), latest[a]
            if block is None or block is not latest[b]:
                latest[a] = latest[b] = block = _Block(qubits, np.eye(4))
                blocks.append(block)
            block.matrix = (step if block.pair == qubits else step[_SWAP][:, _SWAP]) @ block.matrix
    return blocks, waiting


def _factors(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """A and B, if the matrix is A ⊗ B."""
    left, weights, right = np.linalg.svd(matrix.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
    if weights[1] > _NEGLIGIBLE:
        return None
    return np.sqrt(2) * left[:, 0].reshape(2, 2), np.sqrt(2) * right[0].reshape(2, 2)
