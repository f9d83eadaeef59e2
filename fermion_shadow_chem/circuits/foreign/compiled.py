"""Which qubit holds which mode after a compiler, and what else a compiler may have changed.

A compiler moves the qubits, and records that in a layout, which OpenQASM does not keep. It also
drops the diagonal gates just before a measurement, which change the state but not its outcomes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fermion_shadow_chem.errors import InputError

_PULSES = {"sx", "u", "u2", "u3", "r", "prx", "gpi2"}
_NATIVE = _PULSES | {"rz", "rx", "x", "id", "u1", "p", "gpi", "swap", "global_phase"}
_NATIVE |= {"cx", "cz", "ecr", "iswap", "rzz", "rxx", "ms"}
_NO_GATES = {"barrier", "delay", "measure", "reset"}

_DROPPED_PHASES = (
    "The circuit measures its qubits with no barrier before. If it has been through a compiler, "
    "such as Qiskit's transpile, then its last diagonal gates may be gone, and it prepares another "
    "state. Give the circuit as it was before, or compile it with no measurements or with "
    "measure_all(). If it was never compiled, remove the measurements."
)
_LOST_LAYOUT = (
    "The circuit looks compiled, but has neither a layout nor a measurement of each qubit to say "
    "where the modes ended. Its qubits are read in ascending order, which is wrong if the compiler "
    "moved any. Give the circuit as it was before, or compile it with measure_all()."
)
_REVERSED = (
    "The circuit measures its qubits into bits in reversed order. Mode j is taken to be {}. For "
    "the other reading, reverse the qubits and measure qubit j into bit j."
)


@dataclass(frozen=True)
class Placement:
    """The qubit that holds each mode at the circuit's end, and what is doubtful about the state."""

    qubits: list[int]
    warnings: tuple[str, ...]


def place_modes(circuit: Any, n_modes: int | None, *, from_text: bool) -> Placement:
    """From the layout of a Qiskit circuit, or else from its measurements.

    Args:
        circuit: A ``QuantumCircuit``.
        n_modes: How many modes there should be, if that is known.
        from_text: Whether it was read from OpenQASM, and so may have lost a layout.
    """
    bits, used, unprotected = _measurements(circuit)
    # Qiskit's importer gives a program on physical qubits ($0, $1, …) a layout with no registers.
    physical = circuit.layout is not None and circuit.layout._input_qubit_count is None
    physical &= not circuit.qregs
    has_layout = circuit.layout is not None and not physical
    own = circuit.layout.final_index_layout() if has_layout else list(range(circuit.num_qubits))
    names = set(circuit.count_ops()) - _NO_GATES
    compiled = physical or (names <= _NATIVE and not names.isdisjoint(_PULSES))
    measured = sorted(bits, key=bits.__getitem__)
    warnings = [_DROPPED_PHASES] * unprotected

    size = n_modes or (len(measured) if compiled and used <= set(measured) else 0) or len(own)
    if len(measured) == size and (len(own) > size or (compiled and not has_layout)):
        if len(own) == size > 1 and measured == own[::-1]:
            warnings.append(_REVERSED.format("the one in bit j, as a compiler leaves it"))
        return Placement(measured, tuple(warnings))
    if set(own) <= set(bits) and (order := [bits[qubit] for qubit in own]) != sorted(order):
        _require_reversed(order)
        warnings.append(_REVERSED.format("on qubit j"))
    elif compiled and not has_layout and (physical or from_text or len(own) > size):
        warnings.append(_LOST_LAYOUT)
        if len(own) > size == len(used):
            own = sorted(used)
        elif physical:
            own = list(range(max(size, len(own))))
    return Placement(own, tuple(warnings))


def _measurements(circuit: Any) -> tuple[Mapping[int, int], set[int], bool]:
    """Each measured qubit's bit, the qubits with gates, and whether a gate meets a measurement."""
    bits: dict[int, int] = {}
    used, exposed, unprotected = set[int](), set[int](), False
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "measure":
            bits[qubits[0]] = circuit.find_bit(step.clbits[0]).index
            unprotected |= qubits[0] in exposed
        elif step.name == "barrier":
            exposed.difference_update(qubits)
        elif step.name not in _NO_GATES:
            used.update(qubits)
            exposed.update(qubits)
    return bits, used, unprotected


def _require_reversed(order: list[int]) -> None:
    if order != sorted(order, reverse=True):
        raise InputError(
            f"The circuit measures its qubits into the bits {order}, as a transpiled one does, "
            "so the order of the modes is unclear. Give it as it was before transpiling, or "
            "remove the measurements if qubit j holds mode j."
        )
