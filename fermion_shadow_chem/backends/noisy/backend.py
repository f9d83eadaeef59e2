"""The outcomes of the Cirq backend's circuits with a noisy preparation, from compiled code."""

from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from fermion_shadow_chem.backends.assembly import Assembly
from fermion_shadow_chem.backends.base import Backend, Setup
from fermion_shadow_chem.backends.fast.simulator import FastBackend
from fermion_shadow_chem.backends.noisy.channels import PauliNoise
from fermion_shadow_chem.backends.noisy.compiling import (
    circuit_gates,
    has_only_gates,
    neighbour_gates,
)
from fermion_shadow_chem.backends.noisy.gates import Gates
from fermion_shadow_chem.backends.noisy.simulator import Simulator, check_size
from fermion_shadow_chem.circuits import measurement_circuits, product_state_circuit
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.protocols.settings import Batch


class NoisyBackend(Backend):
    """Simulates Pauli noise on every gate: of the state, of calibration inputs and of settings.

    A circuit costs a millisecond or more, so a run repeats few circuits, as it does on a device.
    """

    name = FastBackend.name
    thread_safe = True

    def __init__(self, assembly: Assembly, noise: Sequence[cirq.NoiseModel] = ()) -> None:
        self._qubits, self._gateset = assembly.qubits, assembly.gateset
        self._simulator = Simulator(noise, self._qubits)
        if not has_only_gates(assembly.preparation):
            raise InputError("The state's circuit holds noise of its own. Use --backend cirq.")
        self._preparation = circuit_gates(assembly.preparation, self._qubits)

    @classmethod
    def build(cls, setup: Setup) -> "NoisyBackend":
        check_size(len(setup.qubits))
        return cls(setup.assembly(), setup.noise)

    @staticmethod
    def obstacles(
        state: object, n_modes: int, noise: Sequence[cirq.NoiseModel]
    ) -> list[tuple[bool, str]]:
        """What only Cirq can simulate, and whether it is there. ``build`` refuses a large run."""
        return [
            (not PauliNoise.covers(noise), "this noise model"),
            (n_modes < 2, "a single qubit"),
            (isinstance(state, cirq.Circuit) and not has_only_gates(state), "this circuit"),
        ]

    def sample(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        """The bits, as (M, repetitions, n) uint8."""
        bits = np.empty((len(batch.settings), batch.repetitions, self._simulator.n), np.uint8)
        for row, parts in enumerate(self._parts(batch)):
            bits[row] = self._simulator.sample(*parts, batch.repetitions, rng)
        return bits

    def distributions(self, batch: Batch) -> np.ndarray:
        """The exact probabilities of each circuit's outcomes, (M, 2ⁿ), on up to 12 qubits."""
        return np.array([self._simulator.distribution(*parts) for parts in self._parts(batch)])

    def _parts(self, batch: Batch) -> Iterator[tuple[Gates, Gates]]:
        """``Assembly.sections`` as arrays, without the time that Cirq takes to compile them."""
        count, qubits, state = len(batch.settings), self._qubits, self._preparation
        if batch.inputs is not None and len(batch.inputs) not in (1, count):
            raise InputError(f"{count} settings need 1 or {count} inputs, got {len(batch.inputs)}.")
        for row, matchgate in enumerate(measurement_circuits(batch.settings, qubits)):
            if batch.inputs is not None and row < len(batch.inputs):
                circuit = product_state_circuit(batch.inputs[row], qubits)
                state = neighbour_gates(circuit, qubits, self._gateset)
            yield state, neighbour_gates(matchgate, qubits, self._gateset)
