"""The model of a whole processor, against channels placed by hand."""

import pickle

import cirq
import numpy as np
import pytest
from noisy_cases import cirq_distribution, fit, unequal_device

from fermion_shadow_chem import InputError
from fermion_shadow_chem.noise import Composite, DeviceNoise, GateNoise, Readout, parse_noise

QUBITS = A, B, C = cirq.LineQubit.range(3)
MOMENTS = [
    cirq.Moment(cirq.H(A)),
    cirq.Moment(cirq.ry(0.9)(B)),
    cirq.Moment(cirq.CZ(B, C)),
    cirq.Moment(cirq.H(A), cirq.T(B)),
]


def twirled_decay(time, t1, t2):
    """Amplitude damping and dephasing, with only the diagonal of their process matrix kept."""
    dephasing = 1 - np.exp(-2 * time / t2 + time / t1)
    decay = [
        second @ first
        for first in cirq.kraus(cirq.amplitude_damp(1 - np.exp(-time / t1)))
        for second in cirq.kraus(cirq.phase_damp(dephasing))
    ]
    paulis = map(cirq.unitary, (cirq.X, cirq.Y, cirq.Z))
    return cirq.asymmetric_depolarize(
        *(sum(abs(np.trace(pauli @ k) / 2) ** 2 for k in decay) for pauli in paulis)
    )


def test_channels_and_their_places():
    t1, t2, singles = [2e-7, 3e-7, 1e-7], [3e-7, 1e-7, 1e-7], [0.01, 0.02, 0.03]
    model = DeviceNoise(
        0.3, qubit_rates=singles, edge_rates={(2, 1): 0.05}, t1=t1, t2=t2, p01=0.02, p10=0.07
    )
    by_hand = cirq.Circuit(
        [MOMENTS[0], cirq.depolarize(0.01)(A)],
        [MOMENTS[1], cirq.depolarize(0.02)(B), twirled_decay(25e-9, t1[0], t2[0])(A)],
        [MOMENTS[2], cirq.depolarize(0.05, 2)(B, C), twirled_decay(32e-9, t1[0], t2[0])(A)],
        [MOMENTS[3], cirq.depolarize(0.01)(A), cirq.depolarize(0.02)(B)],
        twirled_decay(25e-9, t1[2], t2[2])(C),
    )
    true = cirq.final_density_matrix(by_hand, dtype=np.complex128).diagonal().real
    flips = np.array([[0.98, 0.07], [0.02, 0.93]])
    expected = np.kron(np.kron(flips, flips), flips) @ true
    np.testing.assert_allclose(cirq_distribution(MOMENTS, QUBITS, [model]), expected, atol=1e-12)


def test_the_specification_scales_decay_with_p_and_keeps_the_readout():
    (model,) = parse_noise("device:0.003")
    assert model == DeviceNoise(0.003) and model.readout == Readout(0.005, 0.015)
    np.testing.assert_allclose(model.gates.qubit_rates(2), 0.0003)
    np.testing.assert_allclose(model.gates.idle_errors(2)[1], 32e-9 / 100e-6 / 4, rtol=1e-3)
    np.testing.assert_allclose(DeviceNoise(0.006).gates.idle_errors(2)[1], 1.6e-4, rtol=1e-3)
    np.testing.assert_allclose(
        cirq_distribution(MOMENTS, QUBITS, [DeviceNoise(0)]),
        cirq_distribution(MOMENTS, QUBITS, [model.readout]),
    )


def test_only_a_device_acts_on_the_preparation():
    assert DeviceNoise().acts_on_preparation and not GateNoise(0.1).acts_on_preparation
    assert Composite([Readout(0.1), DeviceNoise()]).acts_on_preparation


def test_edges_by_qubit_follow_the_order_of_the_measurement():
    by_qubit = DeviceNoise(0.01, edge_rates={(C, B): 0.2, (C, cirq.LineQubit(9)): 0.5})
    by_position = DeviceNoise(0.01, edge_rates={(0, 2): 0.2})
    np.testing.assert_allclose(
        *(cirq_distribution(MOMENTS, [B, A, C], [model]) for model in (by_qubit, by_position))
    )


@pytest.mark.parametrize("simulator", [cirq.Simulator, cirq.DensityMatrixSimulator])
def test_as_the_noise_of_cirqs_simulators(simulator):
    model = DeviceNoise(0.2, p01=0.2, p10=0.3)
    circuit = cirq.Circuit(cirq.X(A), cirq.CZ(A, B), cirq.measure(A, B, key="m"))
    bits = simulator(noise=model, seed=0).run(circuit, repetitions=200).measurements["m"]
    assert fit(bits, cirq_distribution(circuit[:-1], [A, B], [model])) > 1e-3
    assert fit(bits, cirq_distribution(circuit[:-1], [A, B], [model, model])) < 1e-3


def test_identity_is_by_value():
    model = unequal_device(3)
    assert eval(repr(model)) == model == pickle.loads(pickle.dumps(model)) != unequal_device(3, 0.1)
    assert len({DeviceNoise(edge_rates={edge: 0.1}) for edge in [(0, 1), (1, 0), (1, 2)]}) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 3}, "Write 1 % as 0.01"),
        ({"t1": 0}, "positive time"),
        ({"t2": 1.0}, "t2 cannot exceed 2 t1"),
        ({"p10": [0.1, 0.1]}, "needs 3"),
        ({"t1": [1e-4] * 4}, "needs 3"),
        ({"edge_rates": [0.1, 0.1]}, "must map pairs"),
        ({"edge_rates": {(1, 1): 0.1}}, "two different"),
        ({"edge_rates": {(-1, 0): 0.1}}, "counted from 0"),
        ({"edge_rates": {(A, 1): 0.1}}, "two different"),
        ({"edge_rates": {(0, 1): 2}}, "probability"),
        ({"edge_rates": {(0, 1): 0.1, (1, 0): 0.2}}, "two rates"),
        ({"edge_rates": {(0, 1): 0.1, (B, C): 0.2}}, "mixes qubits and positions"),
        ({"edge_rates": {(2, 3): 0.1}}, "positions from 0 to 2"),
        ({"edge_rates": {tuple(cirq.GridQubit.rect(1, 2)): 0.1}}, "names no pair"),
    ],
)
def test_bad_parameters_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        cirq_distribution(MOMENTS, QUBITS, [DeviceNoise(**options)])
