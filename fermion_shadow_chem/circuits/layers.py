"""Packing operations into moments, faster than ``cirq.Circuit`` does it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cirq
import numpy as np

_I = np.eye(2, dtype=complex)


class Waiting(dict[Any, np.ndarray]):
    """Each qubit's one-qubit gates, merged into one matrix until it is taken."""

    def turn(self, qubit: Any, matrix: np.ndarray) -> None:
        self[qubit] = matrix.dot(self[qubit]) if qubit in self else matrix

    def take(self, qubit: Any) -> np.ndarray:
        return self.pop(qubit, _I)


def alternating(
    steps: Iterable[tuple[Sequence[Any], Any]], qubits: Iterable[Any] | None = None
) -> Iterator[tuple[int, Sequence[Any], Any]]:
    """(moment, qubits, gate), with merged matrices in even moments and other gates in odd ones.

    A step is one qubit and its matrix, or two and any gate. A matrix that is a mere phase is left
    out. The last matrices come in the order of ``qubits``, if that is given.
    """
    waiting, depth = Waiting(), dict[Any, int]()

    def merged(which: Iterable[Any], moment: int) -> Iterator[tuple[int, Sequence[Any], Any]]:
        for qubit in which:
            u = waiting.take(qubit)
            if abs(u[0, 1]) + abs(u[0, 0] - u[1, 1]) > 1e-12:
                yield moment, (qubit,), u

    for targets, gate in steps:
        if len(targets) == 1:
            waiting.turn(targets[0], gate)
            continue
        now = max(depth.get(targets[0], 0), depth.get(targets[1], 0))
        depth[targets[0]] = depth[targets[1]] = now + 2
        yield from merged(targets, now)
        yield now + 1, targets, gate
    yield from merged(qubits or list(waiting), max(depth.values(), default=0))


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
