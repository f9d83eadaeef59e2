"""Shots of one noisy circuit from Cirq's simulators, by the cheaper of two ways."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.support.machine import memory_limit, require_memory

KEY = "m"
#: Cirq's overhead for one operation, as the number of amplitudes that it could update instead.
_OVERHEAD = 8000
#: How much more an operation costs on a density matrix than on a vector with as many entries.
_DENSITY_FACTOR = 4


def evolve(
    circuit: cirq.Circuit, qubits: Sequence[cirq.Qid], start: np.ndarray | None
) -> np.ndarray:
    """The vector after a unitary circuit, from ``start`` or from |0…0⟩."""
    require_memory(
        4 * 16 * 2.0 ** min(len(qubits), 1000),
        f"A Cirq simulation of {len(qubits)} qubits",
        "Use fewer orbitals, with --active.",
    )
    simulator = cirq.Simulator(dtype=np.complex128, split_untangled_states=False)
    return _last_step(simulator, circuit, qubits, start).state_vector()


def simulate_bits(
    circuit: cirq.Circuit,
    qubits: Sequence[cirq.Qid],
    start: np.ndarray | None,
    repetitions: int,
    prng: np.random.RandomState,
) -> np.ndarray:
    """(repetitions, n) outcomes of the measurement that is alone in the circuit's last moment."""
    measurement = [op.untagged for op in circuit[-1]]
    end = len(circuit) - 1
    first_noisy = next((t for t in range(end) if not all(map(cirq.has_unitary, circuit[t]))), end)
    vector = evolve(circuit[:first_noisy], qubits, start)
    rest = circuit[first_noisy:end]

    options: dict[str, Any] = {
        "dtype": np.complex128,
        "seed": prng,
        "split_untangled_states": False,
    }
    simulator: cirq.SimulatesIntermediateState = cirq.Simulator(**options)
    if not rest:
        runs = [repetitions]
    elif density_is_cheaper(len(qubits), repetitions) and not cirq.is_measurement(rest):
        simulator, runs = cirq.DensityMatrixSimulator(**options), [repetitions]
    else:
        runs = [1] * repetitions
    bits = [
        _last_step(simulator, rest, qubits, vector).sample_measurement_ops(measurement, shots, prng)
        for shots in runs
    ]
    return np.concatenate([outcome[KEY] for outcome in bits])


def density_is_cheaper(n: int, repetitions: int) -> bool:
    """Whether one density matrix fits, and costs less than a trajectory for each repetition."""
    fits = 8 * 16 * 4**n < memory_limit()
    return fits and _DENSITY_FACTOR * (_OVERHEAD + 4**n) < repetitions * (_OVERHEAD + 2**n)


def _last_step(
    simulator: cirq.SimulatesIntermediateState,
    circuit: cirq.Circuit,
    qubits: Sequence[cirq.Qid],
    start: np.ndarray | None,
) -> Any:
    steps = simulator.simulate_moment_steps(circuit, qubit_order=qubits, initial_state=start)
    try:
        return deque(steps, maxlen=1)[0]
    except TypeError as error:
        raise InputError(
            f"{error}. Every gate and noise channel needs a matrix or Kraus operators."
        ) from error
