"""Packing operations into moments, faster than ``cirq.Circuit`` does it."""

from collections.abc import Iterable, Sequence

import cirq


def packed(operations: Iterable[cirq.Operation]) -> list[cirq.Moment]:
    """Each operation in the earliest moment that it can go."""
    layers: list[list[cirq.Operation]] = []
    free_from: dict[cirq.Qid, int] = {}
    for operation in operations:
        depth = max((free_from.get(qubit, 0) for qubit in operation.qubits), default=0)
        if depth == len(layers):
            layers.append([])
        layers[depth].append(operation)
        for qubit in operation.qubits:
            free_from[qubit] = depth + 1
    return [cirq.Moment.from_ops(*layer) for layer in layers]


def covering(moments: Iterable[cirq.Moment], qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """A circuit of the moments that are not empty, with an identity on each unused qubit.

    Cirq would otherwise leave such a qubit out of the circuit's matrix and final state.
    """
    kept = [moment for moment in moments if moment]
    used = set().union(*(moment.qubits for moment in kept))
    if idle := [cirq.I.on(qubit) for qubit in qubits if qubit not in used]:
        kept[:1] = [cirq.Moment(*kept[:1], idle)]
    return cirq.Circuit.from_moments(*kept)
