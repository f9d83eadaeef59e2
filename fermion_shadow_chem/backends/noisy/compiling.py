"""Cirq circuits as arrays of gates, as they are or as ``to_gateset`` would compile them."""

from collections.abc import Sequence
from functools import lru_cache

import cirq
import numpy as np

from fermion_shadow_chem.backends.noisy.gates import Gates
from fermion_shadow_chem.circuits.devices import gate_recipe, native_steps
from fermion_shadow_chem.circuits.layers import alternating
from fermion_shadow_chem.noise.gates import is_gate, small_gates

_recipe, _unitary = lru_cache(8192)(gate_recipe), lru_cache(8192)(cirq.unitary)


def has_only_gates(circuit: cirq.AbstractCircuit) -> bool:
    """Whether noise models take every operation for a unitary gate, or else it does nothing."""
    return all(
        is_gate(op) or not op.qubits or isinstance(op.gate, cirq.IdentityGate | cirq.WaitGate)
        for moment in small_gates(circuit)
        for op in moment
    ) and cirq.has_unitary(circuit)


def circuit_gates(circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> Gates:
    """The gates of any circuit that ``has_only_gates``, in the moments that noise models see."""
    found = [(t, op) for t, ops in enumerate(small_gates(circuit)) for op in ops if is_gate(op)]
    return _gates([(t, op.qubits, cirq.unitary(op)) for t, op in found], qubits)


def neighbour_gates(
    circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid], gateset: str | None
) -> Gates:
    """``circuit_gates`` after ``to_gateset``, many times quicker, for a measurement circuit.

    That has only hashable gates on one qubit or on two neighbours, so nothing needs routing.
    """
    found = [(t, op) for t, ops in enumerate(circuit) for op in ops if op.gate is not cirq.I]
    if gateset is None:
        return _gates([(t, op.qubits, _unitary(op.gate)) for t, op in found], qubits)
    steps = alternating(native_steps((op for _, op in found), gateset, _recipe), qubits)
    return _gates([(t, own, g if len(own) == 1 else _unitary(g)) for t, own, g in steps], qubits)


def _gates(
    found: Sequence[tuple[int, Sequence[cirq.Qid], np.ndarray]], qubits: Sequence[cirq.Qid]
) -> Gates:
    place = {qubit: j for j, qubit in enumerate(qubits)}
    targets = [(place[own[0]], place[own[1]] if len(own) == 2 else -1) for _, own, _ in found]
    matrices = np.zeros((len(found), 4, 4), complex)
    for k, (_, _, matrix) in enumerate(found):
        matrices[k, : len(matrix), : len(matrix)] = matrix
    moment = np.array([t for t, _, _ in found], np.int64)
    return Gates.of(moment, np.array(targets, np.int64).reshape(-1, 2), matrices)
