"""The simulator of folded circuits against Cirq's density matrices."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cirq
import numpy as np
import pytest
from noisy_cases import cirq_distribution, fit, unequal_device
from scipy.stats import unitary_group

from fermion_shadow_chem import TooLargeError
from fermion_shadow_chem.backends.folding import FoldedAssembly
from fermion_shadow_chem.backends.noisy.cache import Cache
from fermion_shadow_chem.backends.noisy.folded import FoldedBackend, folded_parts
from fermion_shadow_chem.backends.noisy.simulator import Simulator
from fermion_shadow_chem.circuits.cycles import Cycles
from fermion_shadow_chem.noise import DeviceNoise, GateNoise, GlobalDepolarizing, Readout
from fermion_shadow_chem.protocols.settings import Batch, Folds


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
    simulator = Simulator(noise, QUBITS)
    for shared_depth in (0, PREPARATION.depth, CIRCUIT.depth):
        found = simulator.distribution(*folded_parts(CIRCUIT, scale, shared_depth))
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("noise", [DEVICE, (GateNoise(0.1),)])
def test_calibration_circuits(noise):
    flip = np.array([[0, 1], [1, 0]])
    cycles = Cycles.from_steps([(0, flip), (3, flip)], 5)
    expected = cirq_distribution(cycles.moments(QUBITS), QUBITS, noise)
    found = Simulator(noise, QUBITS).distribution(*folded_parts(cycles, 1, 0))
    np.testing.assert_allclose(found, expected, atol=1e-12)


def backend():
    qubits = cirq.LineQubit.range(4)
    moments = random_cycles([(0, 1), (1, 2), (3, 2), (1, 0)], 4, 0).moments(qubits)
    return FoldedBackend(FoldedAssembly(cirq.Circuit(moments), qubits), (unequal_device(4),))


def batch_of(index, scale, shots):
    unitaries = unitary_group.rvs(2, 4, random_state=4).reshape(2, 2, 2, 2)
    return Batch(Folds(unitaries, np.array([index]), np.array([scale]), np.array([0])), shots)


def test_samples_follow_the_distribution():
    bits = backend().sample(batch_of(0, 3, 200_000), np.random.default_rng(3))
    assert bits.shape == (1, 200_000, 4) and bits.dtype == np.uint8
    assert fit(bits, backend().distributions(batch_of(0, 3, 1))[0]) > 1e-3
    assert fit(bits, backend().distributions(batch_of(0, 1, 1))[0]) < 1e-9


def test_shots_do_not_depend_on_order_threads_or_pickling():
    batches = [batch_of(index, scale, 300) for index in (0, 1) for scale in (1, 3, 5)] * 2

    def shots(subject, batch):
        return subject.sample(batch, np.random.default_rng(5))

    fresh, shared = [shots(backend(), batch) for batch in batches], backend()
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(partial(shots, shared), batches[::-1]))
    np.testing.assert_array_equal(found[::-1], fresh)
    np.testing.assert_array_equal(shots(pickle.loads(pickle.dumps(shared)), batches[1]), fresh[1])


@pytest.mark.parametrize(
    ("noise", "calls_are_cut"),
    [
        (DEVICE, True),
        (MIXED, False),
        pytest.param((GateNoise(1.0),), False, marks=pytest.mark.slow),
    ],
)
def test_trajectories_follow_the_distribution(noise, calls_are_cut, monkeypatch):
    subject = Simulator(noise, QUBITS)
    expected = subject.distribution(*folded_parts(CIRCUIT, 3, PREPARATION.depth))
    monkeypatch.setattr("fermion_shadow_chem.backends.noisy.simulator.MAX_EXACT_QUBITS", 0)
    monkeypatch.setattr("fermion_shadow_chem.backends.noisy.simulator._costs", lambda *_: (0, 1, 1))
    if calls_are_cut:
        monkeypatch.setattr("fermion_shadow_chem.backends.noisy.trajectories.WORK_PER_CALL", 10**5)
    bits = subject.sample(
        *folded_parts(CIRCUIT, 3, PREPARATION.depth), 60_000, np.random.default_rng(6)
    )
    assert fit(bits, expected) > 1e-3
    # Shots are sorted by their errors on the way, which must not show in their order.
    assert fit(bits[:10_000], expected) > 1e-3


def test_fourteen_qubits_agree_with_two_separate_processors_of_seven():
    rng = np.random.default_rng(7)
    pairs = [tuple(rng.choice(7, 2, replace=False).tolist()) for _ in range(12)]
    small, noise = random_cycles(pairs, 7, 8), (DeviceNoise(0.02),)
    # Both use every other qubit, so their gates cross the halves.
    both = Cycles(
        np.repeat(small.cycle, 2),
        (2 * small.pairs[:, None] + np.arange(2)[:, None]).reshape(-1, 2),
        np.repeat(small.before, 2, axis=0),
        np.repeat(small.final, 2, axis=0),
    )
    expected = Simulator(noise, cirq.LineQubit.range(7)).distribution(*folded_parts(small, 1, 0))
    large = Simulator(noise, cirq.LineQubit.range(14))
    bits = large.sample(*folded_parts(both, 1, 2), 2000, rng)
    assert fit(np.concatenate([bits[:, 0::2], bits[:, 1::2]]), expected) > 1e-3
    with pytest.raises(TooLargeError, match="at most 12 qubits"):
        large.distribution(*folded_parts(both, 1, 2))


def test_the_cache_keeps_the_latest_values_within_its_limit():
    cache, computed = Cache(26_000), []

    def compute(key):
        computed.append(key)
        return np.full(1000, float(key))

    for key in (0, 1, 0, 2, 0, 1):
        assert cache.get(key, partial(compute, key))[0] == key
    assert computed == [0, 1, 2]
    for key in (3, 0, 1, 2):
        cache.get(key, partial(compute, key))
    assert computed == [0, 1, 2, 3, 2]
