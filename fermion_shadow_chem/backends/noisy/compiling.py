"""Cirq circuits as arrays of gates, as they are or as ``to_gateset`` would compile them."""

from collections.abc import Sequence
from functools import lru_cache

import cirq
import numpy as np

from fermion_shadow_chem.backends.noisy.gates import Gates
from fermion_shadow_chem.circuits.devices import gate_recipe
from fermion_shadow_chem.noise.gates import is_gate, small_gates
from fermion_shadow_chem.support.jit import kernel

_NATIVE = {"cz": cirq.unitary(cirq.CZ), "sqrt-iswap": cirq.unitary(cirq.SQRT_ISWAP)}


def has_only_gates(circuit: cirq.AbstractCircuit) -> bool:
    """Whether noise models take every operation for a unitary gate, or else it does nothing."""
    return all(
        is_gate(op) or not op.qubits or isinstance(op.gate, cirq.IdentityGate | cirq.WaitGate)
        for moment in small_gates(circuit)
        for op in moment
    ) and cirq.has_unitary(circuit)


def circuit_gates(circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> Gates:
    """The gates of any circuit that ``has_only_gates``, in the moments that noise models see."""
    place = {qubit: j for j, qubit in enumerate(qubits)}
    found = [(t, op) for t, ops in enumerate(small_gates(circuit)) for op in ops if is_gate(op)]
    targets, matrices = np.full((len(found), 2), -1), np.zeros((len(found), 4, 4), complex)
    for k, (_, op) in enumerate(found):
        size = len(op.qubits)
        targets[k, :size] = [place[qubit] for qubit in op.qubits]
        matrices[k, : 2**size, : 2**size] = cirq.unitary(op)
    return Gates.of(np.array([t for t, _ in found], np.int64), targets, matrices)


def neighbour_gates(
    circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid], gateset: str | None
) -> Gates:
    """``circuit_gates`` after ``to_gateset``, many times quicker, for a measurement circuit.

    That has only hashable gates on one qubit or on two neighbours, so nothing needs routing.
    """
    place = {qubit: j for j, qubit in enumerate(qubits)}
    rows, steps = [], [np.zeros((0, 4, 4), complex)]
    for time, moment in enumerate(circuit):
        for op in moment.operations:
            if (gate := op.gate) is not cirq.I:
                pair = op.qubits
                steps.append(_steps(gate, gateset))
                second = place[pair[1]] if len(pair) == 2 else -1
                rows.append((time, place[pair[0]], second, len(steps[-1])))
    table, matrices = np.array(rows, np.int64).reshape(-1, 4), np.concatenate(steps)
    targets = table[:, 1:3].copy()
    if gateset is None:
        return Gates.of(table[:, 0], targets, matrices)
    return Gates.of(*_schedule(targets, table[:, 3].copy(), matrices, len(place)))


@lru_cache(maxsize=8192)
def _steps(gate: cirq.Gate, gateset: str | None) -> np.ndarray:
    """(S, 4, 4): the gate itself, or a gate on each qubit and a native gate, in turn."""
    if gateset is None or gate.num_qubits() == 1:
        matrices = [cirq.unitary(gate)]
    else:
        matrices = [m for pair in gate_recipe(gate, gateset) for m in (*pair, _NATIVE[gateset])]
        matrices.pop()
    result = np.zeros((len(matrices), 4, 4), complex)
    for row, matrix in zip(result, matrices, strict=True):
        row[: len(matrix), : len(matrix)] = matrix
    return result


@kernel
def _schedule(
    pairs: np.ndarray, lengths: np.ndarray, steps: np.ndarray, n: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Moments, targets and matrices, with one-qubit gates merged as ``to_gateset`` does it."""
    room = 3 * len(steps) + n
    moment, targets = np.empty(room, np.int64), np.full((room, 2), -1)
    matrices = np.zeros((room, 4, 4), np.complex128)
    pending, depth = np.zeros((n, 2, 2), np.complex128), np.zeros(n, np.int64)
    for qubit in range(n):
        pending[qubit, 0, 0] = pending[qubit, 1, 1] = 1
    count = first = end = 0
    for k in range(len(pairs)):
        for s in range(lengths[k]):
            step = steps[first + s]
            if s % 3 < 2:
                merged = pending[pairs[k, s % 3]]
                for j in range(2):
                    top, bottom = merged[0, j], merged[1, j]
                    merged[0, j] = step[0, 0] * top + step[0, 1] * bottom
                    merged[1, j] = step[1, 0] * top + step[1, 1] * bottom
                continue
            now = max(depth[pairs[k, 0]], depth[pairs[k, 1]])
            end = max(end, now + 2)
            for qubit in pairs[k]:
                depth[qubit] = now + 2
                if _flush(pending[qubit], matrices[count]):
                    moment[count], targets[count, 0] = now, qubit
                    count += 1
            moment[count], targets[count, 0], targets[count, 1] = now + 1, pairs[k, 0], pairs[k, 1]
            for j in range(16):
                matrices[count, j >> 2, j & 3] = step[j >> 2, j & 3]
            count += 1
        first += lengths[k]
    for qubit in range(n):
        if _flush(pending[qubit], matrices[count]):
            moment[count], targets[count, 0] = end, qubit
            count += 1
    return moment[:count], targets[:count], matrices[:count]


@kernel
def _flush(pending: np.ndarray, out: np.ndarray) -> bool:
    """Move a merged gate to ``out``, leaving the identity. Whether it is more than a phase."""
    for i in range(2):
        for j in range(2):
            out[i, j], pending[i, j] = pending[i, j], 1.0 * (i == j)
    return abs(out[0, 1]) + abs(out[0, 0] - out[1, 1]) > 1e-12
