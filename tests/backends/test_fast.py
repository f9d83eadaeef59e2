"""The fast backend against the exact probabilities of the noisy Cirq circuits."""

import cirq
import dense
import numpy as np
import pytest
import scipy.stats
from cases import CHANNELS

from fermion_shadow_chem import GaussianState, noise
from fermion_shadow_chem.backends.cirq.backend import CirqBackend
from fermion_shadow_chem.backends.fast.simulator import FastBackend, can_simulate
from fermion_shadow_chem.protocols.ensembles import uniform
from fermion_shadow_chem.protocols.settings import Batch, Rotations

N, SHOTS = 4, 6000
TABLE = np.random.default_rng(0).random((16, 16)) / 30
NOISES = {
    "none": [],
    **{spec: [spec] for spec in CHANNELS},
    "table": [noise.GeneralizedDamping(TABLE)],
    "unequal": [
        noise.XRotation([0.1, 0.9, 0, -0.5]),
        noise.Readout([0.2, 0, 0.1, 0], [0, 0.3, 0.1, 0]),
    ],
    "all five": CHANNELS,
    "reversed": [*CHANNELS[::-1], noise.GeneralizedDamping(TABLE), "x-rotation:0.7"],
    "merged": ["gaussian:0.9", noise.GaussianUnitary(np.eye(8)[::-1]), CHANNELS[0], CHANNELS[2]],
    "gate": ["gate:0.08", "readout:0.02,0.05"],
    "gate and rotation": ["gate:0.08", "x-rotation:0.5"],
}


def draw(kind, count, n, rng):
    if kind == "haar":
        return uniform.haar(count, n, rng)
    if kind == "clifford":
        return uniform.signed_permutations(count, np.arange(2 * n)[None], rng)
    return Rotations(
        np.linalg.qr(rng.normal(size=(2, n // 2, n // 2)))[0],
        np.arange(n).reshape(-1, 2).T.copy(),
        (np.arange(count) % 2).astype(np.int16),
        uniform.permutations(count, np.arange(n)[None], rng),
        rng.integers(0, 4, (count, n), dtype=np.uint8),
    )


def exact_probabilities(vector, batch, models):
    qubits = cirq.LineQubit.range(N)
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    circuits = CirqBackend(vector, qubits, noise=models).circuits(batch)
    states = [simulator.simulate(c[:-1], qubit_order=qubits).final_density_matrix for c in circuits]
    return np.diagonal(states, axis1=1, axis2=2).real


def p_value(bits, probabilities):
    """Pearson's test over all settings, with the rare outcomes of each setting pooled."""
    n, statistic, freedom = bits.shape[2], 0.0, 0
    for outcomes, expected in zip(bits, probabilities * bits.shape[1], strict=True):
        counts = np.bincount(outcomes @ (1 << np.arange(n)[::-1]), minlength=2**n)
        assert not counts[expected < 1e-6].any()
        rare = expected < 10
        counts, expected = (np.r_[x[~rare], x[rare].sum()] for x in (counts, expected))
        used = expected >= 3
        statistic += np.sum((counts - expected)[used] ** 2 / expected[used])
        freedom += used.sum() - 1
    return scipy.stats.chi2.sf(statistic, max(freedom, 1))


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.parametrize("kind", ["clifford", "haar", "rotations"])
def test_outcomes_follow_the_noisy_circuit(kind, name):
    rng, models = np.random.default_rng(1), noise.parse_noise(NOISES[name])
    vector = dense.random_state(N, rng)
    backend = FastBackend(vector, N, models)
    inputs = [None, np.zeros((1, N), np.uint8), np.array([[1, 0, 1, 1]], np.uint8)]
    if kind == "clifford":
        inputs.append(rng.integers(0, 4, (3, N), dtype=np.uint8))
    for codes in inputs:
        batch = Batch(draw(kind, 3, N, rng), SHOTS, codes)
        assert (
            p_value(backend.sample(batch, rng), exact_probabilities(vector, batch, models)) > 1e-5
        )


def test_the_comparison_notices_missing_noise():
    rng = np.random.default_rng(2)
    vector, batch = dense.random_state(N, rng), Batch(draw("haar", 3, N, rng), SHOTS)
    bits = FastBackend(vector, N).sample(batch, rng)
    for spec in CHANNELS:
        assert p_value(bits, exact_probabilities(vector, batch, noise.parse_noise(spec))) < 1e-5


def ideal_probabilities(vector, settings):
    return np.array([np.abs(dense.matchgate(q) @ vector) ** 2 for q in settings.matrices()])


@pytest.mark.parametrize(("n", "decay"), [(1, 0), (3, 0), (7, 0), (7, 0.06), (7, 0.5)])
def test_flat_and_peaked_states_take_different_routes_to_the_same_distribution(n, decay):
    rng = np.random.default_rng(3)
    vector = dense.random_state(n, rng) * np.exp(-decay * rng.permutation(2**n))
    vector /= np.linalg.norm(vector)
    batch = Batch(draw("clifford", 12, n, rng), 20_000)
    bits = FastBackend(vector, n).sample(batch, rng)
    assert p_value(bits, ideal_probabilities(vector, batch.settings)) > 1e-5


def test_stabilizer_inputs_on_more_qubits():
    rng, n = np.random.default_rng(4), 6
    one_qubit = np.array([[1, 0], [0, 1], [1, 1], [1, 1j]]) / np.sqrt([[1], [1], [2], [2]])
    codes = rng.choice(4, (25, n), p=[0.4, 0.3, 0.15, 0.15]).astype(np.uint8)
    batch = Batch(draw("clifford", 25, n, rng), 2000, codes)
    exact = [
        ideal_probabilities(cirq.kron(*one_qubit[row], shape_len=1), batch.settings[i : i + 1])[0]
        for i, row in enumerate(codes)
    ]
    assert p_value(FastBackend(np.eye(2**n)[0], n).sample(batch, rng), np.array(exact)) > 1e-5


@pytest.mark.parametrize("kind", ["clifford", "haar"])
def test_a_mixed_gaussian_state(kind):
    rng, n = np.random.default_rng(5), 5
    mu, q = np.array([1, -0.9, 0.6, 0, -1]), scipy.stats.ortho_group.rvs(2 * n, random_state=rng)
    state = GaussianState(q.T @ np.kron(np.diag(mu), [[0, 1], [-1, 0]]) @ q)
    weights = cirq.kron(*[np.array([1 + x, 1 - x]) / 2 for x in mu], shape_len=1).real
    batch = Batch(draw(kind, 4, n, rng), SHOTS)
    exact = [np.abs(dense.matchgate(s @ q.T)) ** 2 @ weights for s in batch.settings.matrices()]
    assert p_value(FastBackend(state, n).sample(batch, rng), np.array(exact)) > 1e-5


def test_only_known_noise_is_claimed():
    assert can_simulate(noise.parse_noise([*CHANNELS, "gate:0.01"]))
    assert not can_simulate([noise.GateNoise(0.01, over_rotation=0.02)])
    assert not can_simulate(noise.parse_noise(["gate:0.01", "gate:0.02"]))
    assert not can_simulate([cirq.ConstantQubitNoiseModel(cirq.depolarize(0.01))])
