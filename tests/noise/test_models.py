import itertools
import pickle

import cirq
import dense
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import chi2, ortho_group

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.noise import (
    Composite,
    GateNoise,
    GaussianUnitary,
    GeneralizedDamping,
    GlobalDepolarizing,
    Readout,
    XRotation,
    parse_noise,
)

LINE = cirq.LineQubit.range(3)
RNG = np.random.default_rng(0)
STATE = dense.random_state(3, RNG)
TABLE = RNG.random((8, 8)) / 9
Q = ortho_group.rvs(6, random_state=RNG)
WEIGHTS = np.array([0, 1, 1, 2, 1, 2, 2, 3])


def jumps(table):
    table = table * (1 - np.eye(8))
    return [np.diag(np.sqrt(1 - table.sum(axis=1)))] + [
        np.sqrt(table[u, v]) * np.outer(np.eye(8)[v], np.eye(8)[u]) for u, v in np.ndindex(8, 8)
    ]


def flips(up, down):
    return np.sqrt([[[1 - up, 0], [0, 1 - down]], [[0, 0], [up, 0]], [[0, down], [0, 0]]])


def x_rotation(angle):
    return np.cos(angle / 2) * dense.I2 - 1j * np.sin(angle / 2) * dense.X


# Each model beside Kraus operators written from its definition.
CASES = {
    "depolarizing": (
        GlobalDepolarizing(0.3),
        [0.7**0.5 * np.eye(8), *(0.3 / 8) ** 0.5 * np.eye(64).reshape(64, 8, 8)],
    ),
    "damping": (GeneralizedDamping(0.4), jumps(np.outer(0.4 * WEIGHTS / 12, np.ones(8)))),
    "table": (GeneralizedDamping(TABLE), jumps(TABLE)),
    "rotation": (XRotation([0.3, -1.0, 2.0]), [cirq.kron(*map(x_rotation, [0.3, -1.0, 2.0]))]),
    "gaussian": (GaussianUnitary(Q), [dense.matchgate(Q)]),
    "readout": (
        Readout([0.1, 0.0, 0.3], 0.2),
        [cirq.kron(*k) for k in itertools.product(*(flips(up, 0.2) for up in (0.1, 0.0, 0.3)))],
    ),
}


def after(kraus, vector):
    return sum(np.outer(k @ vector, (k @ vector).conj()) for k in kraus)


def density(circuit, qubits, start):
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    return simulator.simulate(circuit, qubit_order=qubits, initial_state=start).final_density_matrix


def assert_drawn_from(outcomes, probabilities):
    expected = probabilities * len(outcomes)
    counts = np.bincount(outcomes, minlength=len(expected))
    assert ((counts - expected) ** 2 / expected).sum() < chi2.isf(1e-5, len(expected) - 1)


@pytest.mark.parametrize("name", CASES)
def test_with_noise_strikes_once_between_the_last_gate_and_the_measurement(name):
    model, kraus = CASES[name]
    line = [LINE[1], LINE[2], LINE[0]]
    gates = cirq.Circuit(cirq.H(line[0]), cirq.CNOT(*line[:2]), cirq.T(line[2]))
    noisy = (gates + cirq.measure(*line, key="m")).with_noise(model)
    assert noisy[-1] == cirq.Moment(cirq.measure(*line, key="m"))
    assert all(cirq.VirtualTag() in op.tags for op in noisy[len(gates) : -1].all_operations())
    expected = after(kraus, gates.unitary(line) @ STATE)
    np.testing.assert_allclose(density(noisy[:-1], line, STATE), expected, atol=1e-10)


@pytest.mark.parametrize("name", ["depolarizing", "damping", "table"])
def test_global_channels_with_a_bystander_qubit(name):
    model, kraus = CASES[name]
    start = dense.random_state(4, np.random.default_rng(1))
    qubits = [cirq.NamedQubit("bystander"), *LINE]
    (channel,) = cirq.Circuit(cirq.I.on_each(LINE)).with_noise(model)[-1]
    expected = after([np.kron(dense.I2, k) for k in kraus], start)
    np.testing.assert_allclose(density(cirq.Circuit(channel), qubits, start), expected, atol=1e-12)
    np.testing.assert_allclose(after(cirq.kraus(channel), STATE), after(kraus, STATE), atol=1e-12)

    prng = np.random.RandomState(2)
    samples = []
    for _ in range(1500):
        trajectory = cirq.StateVectorSimulationState(
            qubits=qubits, initial_state=start, prng=prng, dtype=np.complex128
        )
        cirq.act_on(channel, trajectory)
        samples.append(after([np.eye(16)], trajectory.target_tensor.ravel()))
    stderr = np.std(samples, axis=0) / len(samples) ** 0.5
    assert (np.abs(np.mean(samples, axis=0) - expected) < 5 * stderr).all()


@pytest.mark.parametrize("simulator", [cirq.Simulator, cirq.DensityMatrixSimulator])
def test_a_simulator_given_the_model_strikes_once(simulator):
    circuit = cirq.Circuit(cirq.X(LINE[0]), cirq.measure(*LINE[:2], key="m"))
    bits = simulator(noise=GlobalDepolarizing(0.4), seed=3).run(circuit, repetitions=400)
    assert_drawn_from(bits.measurements["m"] @ [2, 1], np.array([0.1, 0.1, 0.7, 0.1]))


def test_staggered_measurements_all_follow_the_noise():
    a, b = LINE[:2]
    circuit = cirq.Circuit(cirq.measure(a, key="a"), cirq.X(b), cirq.measure(b, key="b"))
    result = cirq.Simulator().run(circuit.with_noise(XRotation(np.pi)))
    assert (result.measurements["a"].item(), result.measurements["b"].item()) == (1, 0)


@pytest.mark.parametrize(
    ("model", "survival"), [(GlobalDepolarizing(0.4), 0.6), (GeneralizedDamping(0.2), 0.6)]
)
def test_global_channels_run_on_twelve_qubits(model, survival):
    qubits = cirq.LineQubit.range(12)
    circuit = cirq.Circuit(cirq.X.on_each(qubits), cirq.measure(*qubits, key="m"))
    bits = cirq.Simulator(seed=4).run(circuit.with_noise(model), repetitions=200).measurements["m"]
    assert_drawn_from(bits.all(axis=1).astype(int), np.array([1 - survival, survival]))


def distinct_models():
    table = TABLE.copy()
    table[3, 4] = np.nextafter(table[3, 4], 1)
    return [
        *(pickle.loads(pickle.dumps(model)) for model, _ in CASES.values()),
        GeneralizedDamping(0.3),
        GeneralizedDamping(table),
        GaussianUnitary.from_strength(0.3),
        Readout(0.1),
        Readout(0.1, 0.2),
        GateNoise(0.1),
        GateNoise(0.1, qubit_rates=0.2),
        GateNoise(0.1, pair_rates=[0.1, 0.2]),
        *(
            GateNoise(0.1, **{option: 0.5})
            for option in ("over_rotation", "t1", "t2", "one_qubit_time", "two_qubit_time")
        ),
        Composite([Readout(0.1), XRotation(0.2)]),
        Composite([XRotation(0.2), Readout(0.1)]),
    ]


def test_equality_repr_and_pickles_cover_every_parameter():
    for (j, first), (k, second) in itertools.product(
        enumerate(distinct_models()), enumerate(distinct_models())
    ):
        assert (first == second) == (repr(first) == repr(second)) == (j == k)
    for model in distinct_models():
        assert len({model, eval(repr(model)), pickle.loads(pickle.dumps(model))}) == 1


def test_a_large_table_has_a_short_repr_that_sees_every_entry():
    table = np.full((64, 64), 0.01)
    first = GeneralizedDamping(table)
    assert first == GeneralizedDamping(np.asfortranarray(table))
    assert len(repr(first)) < 200
    table[30, 31] += 1e-15
    assert first != GeneralizedDamping(table)


def test_a_model_keeps_its_own_copy_of_an_array():
    angles = np.array([0.1, 0.2])
    model = XRotation(angles)
    angles[0] = model.angles(2)[1] = 9
    assert model.angles(2).tolist() == [0.1, 0.2]


@pytest.mark.parametrize("n", [2, 5])
def test_the_gaussian_family_is_fixed_by_its_formula(n):
    a = np.zeros((2 * n, 2 * n))
    for j, k in itertools.combinations(range(2 * n), 2):
        a[j, k] = np.sin((j + 1) * (k + 2) ** 2)
    a = (a - a.T) / np.linalg.norm(a - a.T, 2)
    model = GaussianUnitary.from_strength(0.3)
    np.testing.assert_allclose(model.matrix(n), expm(0.3 * a), atol=1e-12)
    assert model.fidelities(n)[1] < 1 - 0.3**2 / 5


def test_specifications_become_models_in_order():
    foreign = cirq.ConstantQubitNoiseModel(cirq.bit_flip(0.1))
    nested = Composite([XRotation(-2), Composite([foreign])])
    specs = ["depolarizing:0.1", ["damping:2e-1", None], nested, "gaussian:.3", "x-rotation:4"]
    assert parse_noise([*specs, "readout:0.01", " Readout: 0.01, 0.03", "gate:0.02"]) == (
        GlobalDepolarizing(0.1),
        GeneralizedDamping(0.2),
        XRotation(-2),
        foreign,
        GaussianUnitary.from_strength(0.3),
        XRotation(4),
        Readout(0.01, 0.01),
        Readout(0.01, 0.03),
        GateNoise(0.02),
    )
    assert parse_noise(None) == parse_noise([]) == parse_noise(cirq.NO_NOISE) == ()


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ("dephasing:0.1", "Unknown noise.*depolarizing:P"),
        ("", "Unknown noise"),
        ("gate", "Write gate:P"),
        ("gate:0.1,0.2", "Write gate:P"),
        ("readout:0.1,", "Cannot read"),
        ("damping:1%", "Cannot read"),
        ("depolarizing:1.5", "from 0 to 1"),
        ("readout:0.1,-0.1", "p10 must be a probability"),
        ("depolarizing:nan", "finite"),
        ("x-rotation:inf", "finite"),
        ("gaussian:nan", "finite"),
        (0.1, "must be a specification"),
        (cirq.depolarize(0.1), "ConstantQubitNoiseModel"),
    ],
)
def test_bad_specifications_are_refused(noise, message):
    with pytest.raises(InputError, match=message):
        parse_noise(noise)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GlobalDepolarizing("0.1"), "real number"),
        (lambda: GeneralizedDamping(np.zeros((3, 3))), "shape"),
        (lambda: GeneralizedDamping(np.full((4, 4), 0.4)), "sums to 1.2"),
        (lambda: GeneralizedDamping(TABLE).fidelities(2), "for 3 qubits"),
        (lambda: GeneralizedDamping(TABLE).rate_per_weight(3), "table"),
        (lambda: GeneralizedDamping(0.6).rate_per_weight(3), "at most 0.571429"),
        (lambda: XRotation([0.1, 0.2]).angles(3), "2 entries"),
        (lambda: XRotation(0.1).fidelities(0), "positive whole"),
        (lambda: GaussianUnitary(np.ones((2, 2))), "orthogonal"),
        (lambda: GaussianUnitary(Q).matrix(2), "for 3 qubits"),
        (lambda: Readout([0.1, 0.2], [0.1]), "one entry per qubit"),
        (lambda: Readout([0.1, 0.2]).rates(3), "2 entries"),
        (lambda: Composite(["gate:0.1"]), "parse_noise"),
        (lambda: GateNoise(pair_rates=[0.1] * 3).pair_rates(3), "needs 2"),
        (lambda: GateNoise(t1=1.0, t2=2.5), "cannot exceed"),
        (lambda: GateNoise(t1=0), "positive"),
    ],
)
def test_bad_parameters_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
