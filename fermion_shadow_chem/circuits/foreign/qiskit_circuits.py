"""A Qiskit circuit that prepares a state, as a Cirq circuit. Qiskit's qubit j is LineQubit(j)."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from fermion_shadow_chem.circuits.foreign.merging import Step, merged_preparation
from fermion_shadow_chem.errors import InputError


def is_instance(value: Any, module: str, name: str) -> bool:
    """``isinstance`` for a class of an optional package, without importing the package."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def is_qiskit_circuit(value: Any) -> bool:
    return is_instance(value, "qiskit", "QuantumCircuit")


def from_qiskit(circuit: Any) -> cirq.Circuit:
    """The same state from |0…0⟩, phase included, with gates merged to save two-qubit gates.

    Final measurements, initial resets and delays are dropped. Nothing is merged across a barrier.
    A transpiled circuit is put back on the qubits that it had before its layout.
    """
    if circuit.num_parameters:
        names = [parameter.name for parameter in circuit.parameters]
        raise InputError(
            f"The circuit has {len(names):,} unbound parameters ({', '.join(names[:3]):.80}"
            f"{', …' * (len(names) > 3)}). Give them values with circuit.assign_parameters."
        )
    places = range(circuit.num_qubits)
    own = list(places) if circuit.layout is None else circuit.layout.final_index_layout()
    if not own:
        raise InputError("The circuit has no qubits. It needs one for each spin orbital.")
    walk = _Walk(own)
    steps = list(walk.steps(_with_merged_rotations(circuit), places))
    walk.check_measurements()
    return merged_preparation(steps, cirq.LineQubit.range(len(own)), walk.phase)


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
        self._measured: dict[int, int | None] = {}

    def steps(self, circuit: Any, places: Sequence[int], *, top: bool = True) -> Iterator[Step]:
        self.phase += float(circuit.global_phase)
        for step in circuit.data:
            gate = step.operation
            qubits = [places[circuit.find_bit(qubit).index] for qubit in step.qubits]
            if gate.name == "barrier":
                yield tuple(self._modes[q] for q in qubits if q in self._modes), None
            elif gate.name == "measure":
                self._measured[qubits[0]] = circuit.find_bit(step.clbits[0]).index if top else None
            elif gate.name == "delay" or (gate.name == "reset" and qubits[0] not in self._used):
                continue
            elif len(qubits) <= 2 and (step.is_standard_gate() or gate.name == "unitary"):
                yield from self._gate(qubits, np.asarray(gate.to_matrix(), complex))
            else:
                yield from self.steps(_definition(gate), qubits, top=False)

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

    def check_measurements(self) -> None:
        """Measurements that reorder the qubits are the trace of a layout that was not kept."""
        bits = [self._measured.get(qubit) for qubit in self._modes]
        known = [bit for bit in bits if bit is not None]
        if len(known) == len(bits) and known not in (sorted(known), sorted(known)[::-1]):
            raise InputError(
                f"The circuit measures its qubits into the bits {known}, as a transpiled one does, "
                "so the order of the modes is unclear. Give it as it was before transpiling, or "
                "remove the measurements if qubit j holds mode j."
            )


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
