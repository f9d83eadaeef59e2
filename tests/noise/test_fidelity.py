import itertools

import cirq
import dense
import numpy as np
import pytest
from scipy.stats import ortho_group

from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.noise import (
    Composite,
    GateNoise,
    GaussianUnitary,
    GeneralizedDamping,
    GlobalDepolarizing,
    Readout,
    XRotation,
    average_fidelity,
    fidelities,
    parse_noise,
    z_fidelity,
)

RNG = np.random.default_rng(0)
Q1, Q2, Q3 = ortho_group.rvs(6, size=3, random_state=RNG)
MODELS = [
    GlobalDepolarizing(0.3),
    GeneralizedDamping(0.4),
    GeneralizedDamping(RNG.random((8, 8)) / 9),
    XRotation([0.3, -1.0, 2.0]),
    GaussianUnitary(Q1),
    GaussianUnitary(Q1 * [1, 1, 1, 1, 1, -1]),
    Readout([0.1, 0.0, 0.3], 0.2),
    Composite([]),
    Composite([XRotation(0.4), Readout(0.1, 0.3), GlobalDepolarizing(0.2), XRotation([1, 2, 3])]),
    Composite([GaussianUnitary(Q1), GaussianUnitary(Q2), GaussianUnitary(Q3)]),
    Composite([GeneralizedDamping(0.4), GlobalDepolarizing(0.2), Readout(0.0, 0.3)]),
]


def test_definition_against_dense_majorana_monomials():
    unitary = cirq.testing.random_unitary(24, random_state=1)
    kraus = list(unitary[:, :8].reshape(3, 8, 8))
    expected = []
    for k in range(4):
        terms = []
        for modes in itertools.combinations(range(3), k):
            gamma = dense.monomial(3, [j for p in modes for j in (2 * p, 2 * p + 1)])
            image = sum(matrix @ gamma @ matrix.conj().T for matrix in kraus)
            signs = [(-1) ** sum(x >> (2 - p) & 1 for p in modes) for x in range(8)]
            terms.append(signs @ image.diagonal().real / 8)
        expected.append(np.mean(terms))
    channel = cirq.KrausChannel(kraus)
    np.testing.assert_allclose(fidelities(channel), expected, atol=1e-12)
    entanglement = sum(abs(np.trace(matrix)) ** 2 for matrix in kraus) / 64
    assert average_fidelity(channel) == pytest.approx((8 * entanglement + 1) / 9)
    assert z_fidelity(channel) == pytest.approx(
        np.sum(np.abs(np.diagonal(kraus, 0, 1, 2)) ** 2) / 8
    )


@pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))
def test_closed_forms_match_the_definition(model):
    np.testing.assert_allclose(model.fidelities(3), fidelities(model, 3), atol=1e-10)
    np.testing.assert_allclose(model.fidelities(3, up_to=1), model.fidelities(3)[:2], atol=1e-12)


@pytest.mark.parametrize("n", [1, 12, 300])
def test_closed_forms_at_any_size(n):
    k = np.arange(n + 1)
    for specs, expected in [
        ("depolarizing:0.1", 1 - 0.1 * (k > 0)),
        ("damping:0.2", 1 - 0.2 * (k > 0)),
        ("x-rotation:0.3", np.cos(0.3) ** k),
        ("readout:0.01,0.03", 0.96**k),
        (["x-rotation:0.3", "x-rotation:0.3"], np.cos(0.6) ** k),
    ]:
        np.testing.assert_allclose(Composite(parse_noise(specs)).fidelities(n), expected)


def test_swapping_two_modes_of_four():
    model = GaussianUnitary(np.eye(8)[[2, 3, 0, 1, 4, 5, 6, 7]])
    for result in (model.fidelities(4), fidelities(model, 4)):
        np.testing.assert_allclose(result, [1, 1 / 2, 1 / 3, 1 / 2, 1], atol=1e-12)


def test_the_papers_counterexample_cannot_be_inverted():
    model = GaussianUnitary(np.eye(8)[[2, 3, 0, 4, 5, 7, 6, 1]])
    np.testing.assert_allclose(model.fidelities(4)[1:4], 0, atol=1e-12)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (GlobalDepolarizing(0.3), [0.85, 0.85, 0.7]),
        (
            GeneralizedDamping([[0, 0.1], [0.3, 0]]),
            [2 / 3 - 0.4 / 6 + (0.9 * 0.7) ** 0.5 / 3, 0.8, 0.6],
        ),
        (XRotation(0.8), [(np.cos(0.8) + 2) / 3, np.cos(0.4) ** 2, np.cos(0.8)]),
    ],
)
def test_the_papers_table(model, expected):
    found = [average_fidelity(model, 1), z_fidelity(model, 1), fidelities(model, 1)[1]]
    np.testing.assert_allclose(found, expected)


def test_gates_operations_circuits_and_foreign_models():
    damp, (a, b) = cirq.amplitude_damp(0.2), cirq.GridQubit.rect(1, 2)
    for found in (
        fidelities(damp, 2),
        fidelities(damp(b), 2),
        fidelities(cirq.Circuit(damp(a), damp(b))),
        fidelities(cirq.ConstantQubitNoiseModel(damp), 2),
    ):
        np.testing.assert_allclose(found, [1, 0.8, 0.64])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fidelities(XRotation(0.1)), InputError, "number of qubits"),
        (lambda: fidelities(cirq.CZ, 3), InputError, "acts on 2"),
        (lambda: fidelities("readout:0.1", 2), InputError, "Expected a Cirq"),
        (lambda: fidelities(cirq.measure(cirq.q(0))), InputError, "measurement"),
        (lambda: fidelities(cirq.X, 20), TooLargeError, "at most 8"),
        (lambda: fidelities(GateNoise(0.1), 2), InputError, "depends on the circuit"),
        (lambda: GateNoise(0.1).fidelities(2), InputError, "depends on the circuit"),
        (lambda: Composite([GateNoise(0.1)]).fidelities(2), InputError, "depends on the circuit"),
        (lambda: MODELS[-1].fidelities(12), TooLargeError, "no closed form"),
        (lambda: GaussianUnitary.from_strength(0.1).fidelities(40), TooLargeError, "up_to"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()
