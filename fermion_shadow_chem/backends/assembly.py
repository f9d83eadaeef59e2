"""Join a state and measurement settings into whole circuits, for every backend and for export."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import cirq

from fermion_shadow_chem.circuits import measurement_circuits, product_state_circuit
from fermion_shadow_chem.circuits.devices import before_translation
from fermion_shadow_chem.circuits.pulses import VENDORS, Gate, as_cirq, native_sections
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.protocols.settings import Batch, Folds


class Assembly:
    """The circuits of one run, without their noise and their final measurement.

    Args:
        preparation: The state under study.
        qubits: In the order of the protocol's modes.
        gateset: What to compile to, if anything.
        compile_preparation: False for a preparation that loads a vector and has no gates.

    Attributes:
        gateset: The gate set of ``sections``: "cz" if a vendor's gates were asked for.
        vendor: That vendor, whose gates ``device_sections`` gives.
    """

    def __init__(
        self,
        preparation: cirq.Circuit,
        qubits: Sequence[cirq.Qid],
        gateset: str | None = None,
        *,
        compile_preparation: bool = True,
    ) -> None:
        self.qubits, self._target = tuple(qubits), gateset
        self.vendor = VENDORS.get(gateset or "")
        self.gateset = "cz" if self.vendor else gateset
        self.preparation = self.compiled(preparation) if compile_preparation else preparation

    def compiled(self, circuit: cirq.Circuit) -> cirq.Circuit:
        if self._target is None:
            return circuit
        return before_translation(circuit, self._target, self.qubits)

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

    def vendor_gates(self, batch: Batch) -> Iterator[list[list[Gate]]]:
        """``sections`` in the vendor's gates, up to Z rotations before the measurement."""
        assert self.vendor is not None
        folded = isinstance(batch.settings, Folds)
        for sections in self.sections(batch):
            yield native_sections(sections, self.qubits, self.vendor, folded=folded)

    def device_sections(self, batch: Batch) -> Iterator[list[cirq.Circuit]]:
        """``sections`` in the gate set that was asked for, as a sampler gets them."""
        if self.vendor is None:
            return self.sections(batch)
        return (
            [as_cirq(part, self.qubits) for part in parts] for parts in self.vendor_gates(batch)
        )

    def couplings(self) -> set[tuple[int, int]]:
        """The places (j < k) in ``qubits`` that two-qubit gates may join."""
        return self._preparation_couplings() | set(pairwise(range(len(self.qubits))))

    def _preparation_couplings(self) -> set[tuple[int, int]]:
        place = {qubit: j for j, qubit in enumerate(self.qubits)}
        joined = (sorted(place[q] for q in op.qubits) for op in self.preparation.all_operations())
        return {(pair[0], pair[1]) for pair in joined if len(pair) == 2}
