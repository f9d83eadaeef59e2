"""The simulator of folded circuits against Cirq's density matrices."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import cirq
import numpy as np
import pytest
from noisy_cases import cirq_distribution, fit, unequal_device
from scipy.stats import unitary_group

from fermion_shadow_chem.backends.noisy.cycles import CycleSimulator
from fermion_shadow_chem.circuits.cycles import Cycles
from fermion_shadow_chem.noise import GateNoise, GlobalDepolarizing, Readout


def random_cycles(pairs, n, seed):
    rng = np.random.default_rng(seed)
    steps = []
    for pair in pairs:
        steps += [*((q, unitary_group.rvs(2, random_state=rng)) for q in pair), pair]
    steps += [(q, unitary_group.rvs(2, random_state=rng)) for q in range(n)]
    return Cycles.from_steps(steps, n)


QUBITS = [cirq.GridQubit(*place) for place in [(1, 0), (0, 0), (0, 1), (1, 1), (1, 2)]]
PREPARATION = random_cycles([(0, 1), (1, 0), (3, 1), (2, 3), (0, 2), (1, 4)], 5, 0)
CIRCUIT = PREPARATION.then(random_cycles([(1, 0), (2, 3), (4, 3), (4, 3), (2, 4)], 5, 1))
DEVICE = (unequal_device(5),)
MIXED = (
    Readout(0.02, [0.1, 0, 0.05, 0.2, 0.01]),
    GlobalDepolarizing(0.1),
    unequal_device(5, 0.01),
    GateNoise(0.02, pair_rates=[0.01, 0.05, 0, 0.03], qubit_rates=0),
)


@pytest.mark.parametrize(
    ("noise", "scale"), [((), 3), (DEVICE, 1), (DEVICE, 3), (MIXED, 3), ((GateNoise(0.1),), 1)]
)
def test_distribution_is_that_of_a_twirled_circuit_in_cirq(noise, scale):
    moments = CIRCUIT.folded(scale).twirled(np.random.default_rng(2)).moments(QUBITS)
    expected = cirq_distribution(moments, QUBITS, noise)
    simulator = CycleSimulator(noise, QUBITS)
    for shared_depth in (0, PREPARATION.depth, CIRCUIT.depth):
        found = simulator.distribution(CIRCUIT, scale, shared_depth)
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("noise", [DEVICE, (GateNoise(0.1),)])
def test_calibration_circuits(noise):
    flip = np.array([[0, 1], [1, 0]])
    cycles = Cycles.from_steps([(0, flip), (3, flip)], 5)
    expected = cirq_distribution(cycles.moments(QUBITS), QUBITS, noise)
    found = CycleSimulator(noise, QUBITS).distribution(cycles, 1, 0)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_samples_follow_the_distribution():
    simulator = CycleSimulator(DEVICE, QUBITS)
    bits = simulator.sample(CIRCUIT, 3, PREPARATION.depth, 200_000, np.random.default_rng(3))
    assert bits.shape == (200_000, 5) and bits.dtype == np.uint8
    assert fit(bits, simulator.distribution(CIRCUIT, 3, PREPARATION.depth)) > 1e-3
    assert fit(bits, simulator.distribution(CIRCUIT, 1, PREPARATION.depth)) < 1e-9


def test_shots_do_not_depend_on_order_threads_or_pickling():
    other = PREPARATION.then(random_cycles([(0, 1), (3, 4)], 5, 4))
    calls = [(cycles, scale) for cycles in (CIRCUIT, other) for scale in (1, 3, 5)] * 2

    def shots(simulator, call):
        return simulator.sample(*call, PREPARATION.depth, 300, np.random.default_rng(5))

    fresh = [shots(CycleSimulator(DEVICE, QUBITS), call) for call in calls]
    shared = CycleSimulator(DEVICE, QUBITS)
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda call: shots(shared, call), calls[::-1]))
    np.testing.assert_array_equal(found[::-1], fresh)
    np.testing.assert_array_equal(shots(pickle.loads(pickle.dumps(shared)), calls[1]), fresh[1])
