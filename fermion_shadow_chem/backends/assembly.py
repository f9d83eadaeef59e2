"""Join a state and measurement settings into whole circuits, for every backend and for export."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import cirq

from fermion_shadow_chem.circuits import measurement_circuits, product_state_circuit, to_gateset
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.protocols.settings import Batch


class Assembly:
    """The circuits of one run, without their noise and their final measurement.

    Args:
        preparation: The state under study.
        qubits: In the order of the protocol's modes.
        gateset: What to compile to, if anything.
        compile_preparation: False for a preparation that loads a vector and has no gates.
    """

    def __init__(
        self,
        preparation: cirq.Circuit,
        qubits: Sequence[cirq.Qid],
        gateset: str | None = None,
        *,
        compile_preparation: bool = True,
    ) -> None:
        self.qubits, self.gateset = tuple(qubits), gateset
        self.preparation = self.compiled(preparation) if compile_preparation else preparation

    def compiled(self, circuit: cirq.Circuit) -> cirq.Circuit:
        if self.gateset is None:
            return circuit
        return to_gateset(circuit, self.gateset, line=self.qubits)

    def sections(self, batch: Batch) -> Iterator[list[cirq.Circuit]]:
        """Each circuit in sections, across which no compiler may merge or cancel gates.

        The first section is the input state, which is ``preparation`` itself (the same object)
        unless the circuit calibrates. Compiled together with the matchgate, it would give
        calibration circuits other gates than the circuits that they stand for.
        """
        count = len(batch.settings)
        if batch.inputs is not None and len(batch.inputs) not in (1, count):
            raise InputError(f"{count} settings need 1 or {count} inputs, got {len(batch.inputs)}.")
        state = self.preparation
        for row, matchgate in enumerate(measurement_circuits(batch.settings, self.qubits)):
            if batch.inputs is not None and row < len(batch.inputs):
                state = self.compiled(product_state_circuit(batch.inputs[row], self.qubits))
            yield [state, self.compiled(matchgate)]

    def couplings(self) -> set[tuple[int, int]]:
        """The places (j < k) in ``qubits`` that two-qubit gates may join."""
        return self._preparation_couplings() | set(pairwise(range(len(self.qubits))))

    def _preparation_couplings(self) -> set[tuple[int, int]]:
        place = {qubit: j for j, qubit in enumerate(self.qubits)}
        joined = (sorted(place[q] for q in op.qubits) for op in self.preparation.all_operations())
        return {(pair[0], pair[1]) for pair in joined if len(pair) == 2}
