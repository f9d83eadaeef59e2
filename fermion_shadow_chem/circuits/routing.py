"""Swaps that bring the qubits of each gate together on a line."""

from collections.abc import Sequence
from itertools import pairwise

import cirq

# The next gates count towards where two qubits meet, each this much less than the one before.
_LOOK_AHEAD, _DISCOUNT = 20, 0.85


def routed(operations: list[cirq.Operation], line: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """The same operations between neighbours only. Every qubit ends where it began.

    Qubits either return after each gate, or stay where they met until they are needed elsewhere,
    whichever takes fewer swaps.
    """
    place = {qubit: j for j, qubit in enumerate(line)}
    pairs = [[place[qubit] for qubit in op.qubits] for op in operations if _is_pair(op)]
    if all(_adjacent(line, *pair) for pair in pairs):
        return operations
    return min((_route(operations, line, pairs, stay) for stay in (False, True)), key=len)


def _is_pair(op: cirq.Operation) -> bool:
    return len(op.qubits) == 2 and cirq.has_unitary(op)


def _adjacent(line: Sequence[cirq.Qid], j: int, k: int) -> bool:
    one = line[j]
    return abs(j - k) == 1 or (isinstance(one, cirq.GridQubit) and one.is_adjacent(line[k]))


def _route(
    operations: list[cirq.Operation], line: Sequence[cirq.Qid], pairs: list[list[int]], stay: bool
) -> list[cirq.Operation]:
    home = {qubit: j for j, qubit in enumerate(line)}
    order, result, done = list(range(len(line))), [], 0

    def arrange(wanted: Sequence[int]) -> None:
        while order != list(wanted):
            for j, k in pairwise(range(len(line))):
                if wanted.index(order[j]) > wanted.index(order[k]):
                    order[j], order[k] = order[k], order[j]
                    result.append(cirq.SWAP.on(line[j], line[k]))

    for op in operations:
        if not cirq.has_unitary(op):
            arrange(range(len(line)))
        elif len(op.qubits) == 2:
            j, k = sorted(map(order.index, pairs[done]))
            done += 1
            if not _adjacent(line, j, k):
                arrange(_meeting(order, j, k, pairs[done : done + _LOOK_AHEAD]))
        places = [order.index(home[qubit]) for qubit in op.qubits]
        moved = places != [home[qubit] for qubit in op.qubits]
        result.append(op.with_qubits(*(line[j] for j in places)) if moved else op)
        if not stay:
            arrange(range(len(line)))
    arrange(range(len(line)))
    return result


def _meeting(order: list[int], j: int, k: int, coming: list[list[int]]) -> list[int]:
    """The order after the qubits at j < k have met where that suits the coming gates best."""

    def cost(new: list[int]) -> float:
        place = {qubit: i for i, qubit in enumerate(new)}
        gates = sum(_DISCOUNT**t * abs(place[a] - place[b]) for t, (a, b) in enumerate(coming))
        return gates + _DISCOUNT ** len(coming) * sum(abs(i - q) for q, i in place.items()) / 2

    before, between, after = order[:j], order[j + 1 : k], order[k + 1 :]
    options = (
        [*before, *between[:i], order[j], order[k], *between[i:], *after]
        for i in range(len(between) + 1)
    )
    return min(options, key=cost)
