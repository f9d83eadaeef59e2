"""A Qiskit circuit that prepares a state, as a Cirq circuit. Qiskit's qubit j is LineQubit(j)."""

import sys
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from fermion_shadow_chem.circuits.foreign.compiled import place_modes
from fermion_shadow_chem.circuits.foreign.merging import Step, merged_preparation
from fermion_shadow_chem.circuits.foreign.nesting import require_small_expansion
from fermion_shadow_chem.errors import InputError, ShadowWarning


def is_instance(value: Any, module: str, name: str) -> bool:
    """``isinstance`` for a class of an optional package, without importing the package."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def is_qiskit_circuit(value: Any) -> bool:
    return is_instance(value, "qiskit", "QuantumCircuit")


def from_qiskit(circuit: Any, *, from_text: bool = False) -> cirq.Circuit:
    """The circuit of `convert_qiskit`, with its doubts raised as warnings."""
    converted, doubts = convert_qiskit(circuit, from_text=from_text)
    for message in doubts:
        warnings.warn(message, ShadowWarning, stacklevel=3)
    return converted


def convert_qiskit(
    circuit: Any, n_modes: int | None = None, *, from_text: bool = False
) -> tuple[cirq.Circuit, tuple[str, ...]]:
    """The same state from |0…0⟩, phase included, and any doubts that it is the one meant.

    Gates are merged to save two-qubit gates, but not across a barrier. Final measurements, initial
    resets and delays are dropped. A transpiled circuit is put back on the qubits that it had before
    its layout; `place_modes` has the arguments.
    """
    if circuit.num_parameters:
        names = [parameter.name for parameter in circuit.parameters]
        raise InputError(
            f"The circuit has {len(names):,} unbound parameters ({', '.join(names[:3]):.80}"
            f"{', …' * (len(names) > 3)}). Give them values with circuit.assign_parameters."
        )
    placement = place_modes(circuit, n_modes, from_text=from_text)
    if not (own := placement.qubits):
        raise InputError("The circuit has no qubits. It needs one for each spin orbital.")
    if not from_text:  # The text has been checked, which is quicker.
        require_small_expansion(_defined_gates(circuit), _body, _key)
    walk = _Walk(own)
    steps = list(walk.steps(_with_merged_rotations(circuit), range(circuit.num_qubits)))
    converted = merged_preparation(steps, cirq.LineQubit.range(len(own)), walk.phase)
    return converted, placement.warnings


def _defined_gates(circuit: Any) -> Iterator[Any]:
    """Its gates, with None for each standard one."""
    return (None if step.is_standard_gate() else step.operation for step in circuit.data)


def _body(gate: Any) -> tuple[float, Iterable[Any]]:
    """Only a definition that is there already counts: the others are not nested."""
    if (base := getattr(gate, "base_op", None)) is not None:
        return 1, [base]
    inner = getattr(gate, "blocks", None) or [getattr(gate, "_definition", None)]
    if type(gate).__name__ == "_DefinedGate":  # Qiskit's gate from OpenQASM 2.
        inner = [gate.definition]
    return 1, [part for circuit in inner if circuit is not None for part in _defined_gates(circuit)]


def _key(gate: Any) -> Hashable:
    """Each call of a gate from OpenQASM 2 is an object of its own."""
    return gate.name if type(gate).__name__ == "_DefinedGate" else id(gate)


def _with_merged_rotations(circuit: Any) -> Any:
    """ffsim's own passes join its orbital rotations, which about halves an LUCJ circuit."""
    if not any(str(type(step.operation).__module__).startswith("ffsim.") for step in circuit.data):
        return circuit
    from ffsim.qiskit import PRE_INIT

    return PRE_INIT.run(circuit)


class _Walk:
    """Goes through a circuit and the definitions of its gates, down to one and two qubits."""

    def __init__(self, own: Sequence[int]) -> None:
        self.phase = 0.0
        self._modes = {qubit: mode for mode, qubit in enumerate(own)}
        self._used: set[int] = set()
        self._measured: set[int] = set()

    def steps(self, circuit: Any, places: Sequence[int]) -> Iterator[Step]:
        self.phase += float(circuit.global_phase)
        for step in circuit.data:
            gate = step.operation
            qubits = [places[circuit.find_bit(qubit).index] for qubit in step.qubits]
            if gate.name == "barrier":
                yield tuple(self._modes[q] for q in qubits if q in self._modes), None
            elif gate.name == "measure":
                self._measured.add(qubits[0])
            elif gate.name == "delay" or (gate.name == "reset" and qubits[0] not in self._used):
                continue
            elif len(qubits) <= 2 and (step.is_standard_gate() or gate.name == "unitary"):
                yield from self._gate(qubits, np.asarray(gate.to_matrix(), complex))
            else:
                yield from self.steps(_definition(gate), qubits)

    def _gate(self, qubits: list[int], matrix: np.ndarray) -> Iterator[Step]:
        if not np.isfinite(matrix).all():
            raise InputError("The circuit has an angle that is not finite. Check its parameters.")
        if not qubits:
            self.phase += float(np.angle(matrix[0, 0]))
            return
        for qubit in qubits:
            if qubit in self._measured:
                raise InputError(
                    f"The circuit acts on qubit {qubit} after measuring it. Only measurements at "
                    "the end can be dropped: give a circuit that prepares the state without any."
                )
            if qubit not in self._modes:
                raise InputError(
                    f"The transpiled circuit uses qubit {qubit} besides those that hold the state. "
                    "Give the circuit as it was before transpiling."
                )
        self._used.update(qubits)
        # The first qubit of a Qiskit matrix is its lowest bit.
        yield tuple(self._modes[qubit] for qubit in reversed(qubits)), matrix


def _definition(gate: Any) -> Any:
    from qiskit import QuantumCircuit, transpile
    from qiskit.exceptions import QiskitError

    if gate.name == "box":
        return gate.blocks[0]
    refusal = InputError(
        f"The circuit holds {gate.name!r:.40}, which is not a unitary gate with a definition. "
        "Give a circuit that prepares the state by gates alone."
    )
    if gate.name == "reset" or hasattr(gate, "blocks"):
        raise refusal
    try:
        if getattr(gate, "definition", None) is not None:
            return gate.definition
        # Cliffords and annotated gates have no definition until they are synthesised.
        alone = QuantumCircuit(gate.num_qubits)
        alone.append(gate, alone.qubits)
        return transpile(
            alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
        )
    except QiskitError as error:
        raise refusal from error
