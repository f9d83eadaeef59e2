"""Limits on gates that are defined by other gates, checked before anything is expanded."""

import re
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import cirq

from fermion_shadow_chem.errors import TooLargeError

#: The gates that definitions and repetitions may add to those written in the circuit itself.
MAX_EXPANDED_GATES = 250_000
MAX_DEPTH = 50
# Qiskit raises a gate to a power through its dense matrix.
_MAX_POWER_QUBITS = 8
# Qiskit controls a defined gate by controlling each gate in it, which takes about this many.
_GATES_PER_CONTROL = 8

#: From a gate, how often its body runs and the gates in that body. Both are empty for a plain gate.
Body = Callable[[Any], tuple[float, Iterable[Any]]]

_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{};]*\{([^{}]*)\}")
_CALL = re.compile(r"(?:^|@)\s*(\w+)[^@]*$")


def require_small_expansion(
    gates: Iterable[Any], body: Body, key: Callable[[Any], Hashable] = id
) -> None:
    """Refuse gates that nest too deeply or expand to too many. Equal keys mean equal bodies."""
    # The gate is kept, so that no other can take its id.
    known: dict[Hashable, tuple[float, int, Any]] = {}

    def measure(gate: Any, level: int) -> tuple[float, int]:
        if level <= MAX_DEPTH and key(gate) not in known:
            repetitions, inner = body(gate)
            size, depth = 0.0, 0
            for part in inner:
                added, below = measure(part, level + 1)
                size, depth = _checked(size + repetitions * (1 + added)), max(depth, below + 1)
            known[key(gate)] = size, depth, gate
        if level > MAX_DEPTH or level + known[key(gate)][1] > MAX_DEPTH:
            raise TooLargeError(
                f"The circuit's gates are defined by one another more than {MAX_DEPTH} levels "
                "deep. Write it with fewer levels."
            )
        return known[key(gate)][:2]

    total = 0.0
    for gate in gates:
        total = _checked(total + measure(gate, 0)[0])


def _checked(size: float) -> float:
    if size > MAX_EXPANDED_GATES:
        raise TooLargeError(
            f"The circuit's definitions and repetitions expand to more than {MAX_EXPANDED_GATES:,} "
            "gates, which is the limit. Give a shorter circuit."
        )
    return size


def require_small_cirq(circuit: cirq.AbstractCircuit) -> None:
    """The limits for a Cirq circuit with subcircuits."""

    def body(op: cirq.Operation) -> tuple[float, Iterable[cirq.Operation]]:
        inner = op.without_classical_controls().untagged if op.classical_controls else op.untagged
        if isinstance(inner, cirq.ControlledOperation):
            return 1, [inner.sub_operation]
        if not isinstance(inner, cirq.CircuitOperation):
            return 0, ()
        times = inner.repetitions
        count = min(abs(times), MAX_EXPANDED_GATES + 1) if isinstance(times, int) else 1
        return count, inner.circuit.all_operations()

    require_small_expansion(circuit.all_operations(), body)


def require_small_openqasm(text: str, widest_register: int, *, eager: bool) -> None:
    """The limits for a program without comments, with the files that it includes.

    An ``eager`` parser expands every definition as it reads it, whether that is used or not.
    """
    bodies = dict(_DEFINITION.findall(text))

    def calls(statements: str, width: int) -> list[tuple[str, float]]:
        """The name in each statement, and how many copies of its body that makes."""
        found = []
        for statement in filter(str.strip, re.split("[;{}]", statements)):
            name = match[1] if (match := _CALL.search(statement)) else ""
            operands = statement.rpartition(")")[2].split(",")
            if name in bodies and "pow" in statement.rpartition("@")[0]:
                _require_small_power(name, len(operands))
            whole_register = not all("[" in operand or "$" in operand for operand in operands)
            copies = _GATES_PER_CONTROL ** min(statement.rpartition("@")[0].count("ctrl"), 10)
            found.append((name, float(copies * (width if whole_register else 1))))
        return found

    def body(call: tuple[str, float]) -> tuple[float, list[tuple[str, float]]]:
        name, copies = call
        return copies, calls(bodies.get(name, ""), 1)

    used = calls(_DEFINITION.sub(";", text), widest_register)
    require_small_expansion(used + [(name, 1.0) for name in bodies if eager], body, key=tuple)


def _require_small_power(name: str, qubits: int) -> None:
    if qubits > _MAX_POWER_QUBITS:
        raise TooLargeError(
            f"The program raises the gate {name:.40} of {qubits} qubits to a power, and the limit "
            f"is {_MAX_POWER_QUBITS} qubits. Write the power out."
        )
