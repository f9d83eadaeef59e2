import pickle

import cirq
import dense
import numpy as np
import pytest
from scipy.stats import chi2, ortho_group

from fermion_shadow_chem.backends.cirq import simulation as cirq_simulation
from fermion_shadow_chem.backends.cirq.backend import CirqBackend, SamplerBackend
from fermion_shadow_chem.backends.jobs.queue import JobOptions
from fermion_shadow_chem.circuits import determinant_circuit
from fermion_shadow_chem.errors import InputError, SamplerError
from fermion_shadow_chem.noise import GateNoise, GlobalDepolarizing, Readout, XRotation, parse_noise
from fermion_shadow_chem.protocols.settings import Batch, Orthogonals, Permutations

# A line whose order is not the sorted one.
LINE = [cirq.GridQubit(5, 5), cirq.GridQubit(4, 5), cirq.GridQubit(4, 6)]
A, B, C = LINE
CIRCUIT = cirq.Circuit(cirq.ry(1.0)(A), cirq.CNOT(A, C), cirq.rx(0.7)(B), cirq.T(C), cirq.CZ(B, C))
VECTOR = CIRCUIT.unitary(LINE)[:, 0]
SETTINGS = Orthogonals(ortho_group.rvs(6, size=2, random_state=0))
FLIP_ALL = XRotation(np.pi)


def identities(count, n=3):
    permutation = np.tile(np.arange(2 * n, dtype=np.int16), (count, 1))
    return Permutations(permutation, np.ones((count, 2 * n), dtype=np.int8))


def sampled(preparation, qubits, sampler, **options):
    builder = CirqBackend(preparation, qubits, meant_for=sampler, **options)
    return SamplerBackend(builder, sampler, JobOptions(retries=0))


def rng(seed=0):
    return np.random.default_rng(seed)


def exact(circuit):
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    return simulator.simulate(circuit[:-1], qubit_order=LINE).final_density_matrix.diagonal().real


def ideal(q):
    return np.abs(dense.matchgate(q) @ VECTOR) ** 2


def assert_drawn_from(bits, probabilities):
    expected = probabilities * len(bits)
    counts = np.bincount(bits @ [4, 2, 1], minlength=8)
    assert ((counts - expected) ** 2 / expected).sum() < chi2.isf(1e-5, 7)


@pytest.mark.parametrize("gateset", [None, "cz", "sqrt-iswap"])
@pytest.mark.parametrize("preparation", [CIRCUIT, VECTOR], ids=["circuit", "vector"])
def test_circuits_and_samples_follow_the_dense_distribution(preparation, gateset):
    noise = (GlobalDepolarizing(0.2), Readout([0, 0, 1]))
    backend = CirqBackend(preparation, LINE, noise=noise, gateset=gateset)
    batch = Batch(SETTINGS, repetitions=5000)
    bits = backend.sample(batch, rng())
    assert (bits.shape, bits.dtype) == ((2, 5000, 3), np.uint8)
    for q, circuit, shots in zip(SETTINGS.q, backend.circuits(batch), bits, strict=True):
        expected = (0.8 * ideal(q) + 0.2 / 8)[np.arange(8) ^ 1]
        assert circuit[-1] == cirq.Moment(cirq.measure(*LINE, key="m"))
        np.testing.assert_allclose(exact(circuit), expected, atol=1e-7)
        assert_drawn_from(shots, expected)


def test_trajectories_follow_the_density_matrix(monkeypatch):
    monkeypatch.setattr(cirq_simulation, "density_is_cheaper", lambda n, repetitions: False)
    noise = parse_noise(["damping:0.3", "depolarizing:0.2", "readout:0.05,0.3"])
    backend = CirqBackend(VECTOR, LINE, noise=noise)
    batch = Batch(SETTINGS[:1], repetitions=600)
    assert_drawn_from(backend.sample(batch, rng())[0], exact(backend.circuits(batch)[0]))


def test_the_density_matrix_is_for_many_repetitions_on_few_qubits():
    assert cirq_simulation.density_is_cheaper(4, 100)
    assert not cirq_simulation.density_is_cheaper(4, 1)
    assert not cirq_simulation.density_is_cheaper(12, 100)
    assert not cirq_simulation.density_is_cheaper(24, 10**12)


@pytest.mark.parametrize("repetitions", [1, 30])
def test_a_seed_fixes_the_bits_also_after_pickling(repetitions):
    backend = CirqBackend(VECTOR, LINE, noise=parse_noise(["damping:0.3", "readout:0.1"]))
    batch = Batch(SETTINGS[np.arange(8) % 2], repetitions)
    first = backend.sample(batch, rng(1))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(backend)).sample(batch, rng(1)), first)
    assert not np.array_equal(backend.sample(batch, rng(2)), first)


@pytest.mark.parametrize("sampler", [None, cirq.Simulator()])
def test_each_circuit_gets_its_own_input_across_many_sampler_calls(sampler):
    backend = sampled(VECTOR, LINE, sampler) if sampler else CirqBackend(VECTOR, LINE)
    inputs = rng().integers(2, size=(205, 3), dtype=np.uint8)
    bits = backend.sample(Batch(identities(205), 2, inputs), rng())
    np.testing.assert_array_equal(bits, np.repeat(inputs[:, None], 2, axis=1))
    shared = backend.sample(Batch(identities(4), 2, np.array([[1, 1, 0]], dtype=np.uint8)), rng())
    assert (shared == [1, 1, 0]).all()


@pytest.mark.parametrize("inputs", [None, np.array([[1, 0, 0]], dtype=np.uint8)])
@pytest.mark.parametrize("noisy_preparation", [False, True])
def test_the_preparation_is_noisy_on_request_and_final_channels_strike_once(
    inputs, noisy_preparation
):
    backend = CirqBackend(
        determinant_circuit([0], LINE),
        LINE,
        noise=(FLIP_ALL, GateNoise(qubit_rates=0.3)),
        noisy_preparation=noisy_preparation,
    )
    expected = np.zeros(8)
    expected[[0b011, 0b111]] = [0.8, 0.2] if noisy_preparation else [1, 0]
    batch = Batch(identities(1), 2000, inputs)
    np.testing.assert_allclose(exact(backend.circuits(batch)[0]), expected, atol=1e-12)
    flipped = backend.sample(batch, rng())[0, :, 0].mean()
    assert abs(flipped - expected[7]) <= 5 * (expected[7] * expected[3] / 2000) ** 0.5


def test_noise_strikes_the_compiled_gates():
    backend = CirqBackend(
        CIRCUIT, LINE, noise=(GateNoise(0.1),), gateset="cz", noisy_preparation=True
    )
    gates = [op.gate for op in backend.circuits(Batch(SETTINGS[:1]))[0].all_operations()]
    pairs = [gate for gate in gates if cirq.num_qubits(gate) == 2]
    assert len(pairs) == 2 * pairs.count(cirq.CZ) == 2 * pairs.count(cirq.depolarize(0.1, 2)) > 24


def test_a_preparation_with_channels_is_drawn_afresh_for_each_shot():
    backend = CirqBackend(cirq.Circuit(cirq.bit_flip(0.5)(B)), LINE)
    bits = backend.sample(Batch(identities(60)), rng())[:, 0]
    assert abs(bits[:, 1].mean() - 0.5) < 5 * 0.5 / 60**0.5
    assert not bits[:, [0, 2]].any()


class Measures(cirq.NoiseModel):
    """Puts other operations in place of the measurement."""

    def __init__(self, *operations):
        self.operations = operations

    def noisy_operation(self, operation):
        return self.operations if cirq.is_measurement(operation) else operation


@pytest.mark.parametrize("repetitions", [1, 50])
def test_foreign_models_reach_idle_qubits_and_may_change_the_measurement(repetitions):
    batch = Batch(identities(1), repetitions)
    for model, expected in [
        (cirq.ConstantQubitNoiseModel(cirq.bit_flip(1.0)), [1, 1, 1]),
        (Measures(cirq.measure(*LINE, key="m", invert_mask=(True,))), [1, 0, 0]),
    ]:
        backend = CirqBackend(cirq.Circuit(), LINE, noise=(model,))
        assert backend.circuits(batch)[0].are_all_measurements_terminal()
        assert (backend.sample(batch, rng()) == expected).all()


def test_noise_after_the_measurement_stays_there_when_a_final_channel_is_added():
    noise = (cirq.ConstantQubitNoiseModel(cirq.bit_flip(1.0)), Readout([1, 0, 0]))
    bits = CirqBackend(cirq.Circuit(), LINE, noise=noise).sample(Batch(identities(1)), rng())
    assert bits.tolist() == [[[0, 1, 1]]]


def test_a_models_own_measurement_collapses_the_state_in_each_shot():
    model = Measures(cirq.measure(A, key="leak"), cirq.measure(*LINE, key="m"))
    backend = CirqBackend(cirq.Circuit(cirq.H(A)), LINE, noise=(model,))
    bits = backend.sample(Batch(identities(1), 100), rng())
    assert abs(bits[0, :, 0].mean() - 0.5) < 5 * 0.05


def test_twelve_qubits_with_global_channels():
    vector = np.eye(1, 2**12, 0b111100000000)[0]
    noise = parse_noise(["depolarizing:0.2", "damping:0.3"])
    backend = CirqBackend(vector, cirq.LineQubit.range(12), noise=noise)
    bits = backend.sample(Batch(identities(1, 12), 200), rng())[0]
    survival = 0.8 * (1 - 2 * 0.3 * 4 / 12)
    assert abs((bits == [1] * 4 + [0] * 8).all(axis=1).mean() - survival) < 5 * 0.034


@pytest.mark.parametrize("preparation", [CIRCUIT, VECTOR], ids=["circuit", "vector"])
def test_qsim(preparation):
    sampler = pytest.importorskip("qsimcirq").QSimSimulator({"t": 1}, seed=1)
    noise = parse_noise(["gate:0.05", "damping:0.2", "depolarizing:0.1", "readout:0.02,0.2"])
    batch = Batch(SETTINGS, repetitions=3000)
    for models in ((), noise):
        backend = sampled(preparation, LINE, sampler, noise=models)
        bits = backend.sample(batch, rng())
        for circuit, shots in zip(backend.circuits(batch), bits, strict=True):
            assert_drawn_from(shots, exact(circuit))
    with pytest.raises(InputError, match="cannot load a state vector of 7"):
        sampled(np.eye(128)[0], cirq.LineQubit.range(7), sampler)
    with pytest.raises(InputError, match="needs Kraus operators"):
        sampled(cirq.Circuit(), cirq.LineQubit.range(6), sampler, noise=noise)


@pytest.mark.slow
def test_a_noisy_virtual_google_processor():
    google = pytest.importorskip("cirq_google")
    qsim = pytest.importorskip("qsimcirq")
    engine = google.engine.create_default_noisy_quantum_virtual_machine(
        "willow_pink", simulator_class=qsim.QSimSimulator, seed=1
    )
    sampler = engine.get_sampler("willow_pink")
    model = google.NoiseModelFromGoogleNoiseProperties(
        google.engine.load_device_noise_properties("willow_pink")
    )
    batch = Batch(SETTINGS[:1], repetitions=20_000)
    local = CirqBackend(CIRCUIT, LINE, noise=(model,), gateset="cz", noisy_preparation=True)
    expected = exact(local.circuits(batch)[0])
    assert 0.005 < np.abs(expected - ideal(SETTINGS.q[0])).sum() / 2 < 0.2
    assert_drawn_from(local.sample(batch, rng())[0], expected)
    remote = sampled(CIRCUIT, LINE, sampler, gateset="cz")
    assert_drawn_from(remote.sample(batch, rng())[0], expected)
    with pytest.raises(SamplerError, match="failed"):
        sampled(CIRCUIT, LINE, sampler).sample(batch, rng())


class Canned(cirq.Sampler):
    def __init__(self, answer):
        self.answer = answer

    def run_sweep(self, program, params, repetitions=1):
        if isinstance(self.answer, BaseException):
            raise self.answer
        return [cirq.ResultDict(measurements=measurements) for measurements in self.answer]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (TimeoutError("the queue is closed"), "TimeoutError: the queue is closed"),
        ([], "0 results"),
        ([{"m": np.zeros((5, 3))}] * 2, "2 results"),
        ([{"z": np.zeros((5, 3))}], "no measurement 'm'"),
        ([{"m": np.zeros((1, 3))}], "5 repetitions of 3 qubits"),
        ([{"m": np.full((5, 3), 2)}], "other than 0 and 1"),
    ],
)
def test_a_failing_sampler_is_reported(answer, message):
    with pytest.raises(SamplerError, match=message):
        sampled(CIRCUIT, LINE, Canned(answer)).sample(Batch(SETTINGS, 5), rng())


def test_ctrl_c_is_not_taken_for_a_sampler_error():
    backend = sampled(CIRCUIT, LINE, Canned(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        backend.sample(Batch(SETTINGS), rng())


@pytest.mark.parametrize(
    ("preparation", "options", "message"),
    [
        (VECTOR, {"meant_for": Canned([])}, "cannot load a state vector"),
        (VECTOR, {"noisy_preparation": True}, "no gates"),
        (VECTOR[:4], {}, "8 numbers"),
        (VECTOR, {"gateset": "toffoli"}, "Unknown gate set"),
        (CIRCUIT + cirq.measure(A), {}, "measurement"),
        (CIRCUIT + cirq.X(cirq.q(0)), {}, "not among"),
        (CIRCUIT, {"noise": (Readout([0.1, 0.2]),)}, "2 entries"),
        (CIRCUIT, {"noise": (Measures(),)}, "dropped, split or repeated"),
    ],
)
def test_bad_input_is_refused_on_construction(preparation, options, message):
    with pytest.raises(InputError, match=message):
        CirqBackend(preparation, LINE, **options)
