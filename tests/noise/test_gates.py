import cirq
import dense
import numpy as np
import pytest

from fermion_shadow_chem.noise import Composite, GateNoise, Readout, XRotation

A, B, C = LINE = cirq.LineQubit.range(3)
STATE = dense.random_state(3, np.random.default_rng(0))


def density(circuit, start=STATE):
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    return simulator.simulate(circuit, qubit_order=LINE, initial_state=start).final_density_matrix


def assert_same(circuit, *operations):
    np.testing.assert_allclose(density(circuit), density(cirq.Circuit(operations)), atol=1e-12)


def test_one_rate_sets_both_and_spares_z_rotations():
    free = [cirq.T(B), cirq.I(C), cirq.PhasedXZGate.from_matrix(cirq.unitary(cirq.S))(C)]
    circuit = cirq.Circuit(cirq.H(A), free, cirq.CZ(A, B))
    one, two = cirq.depolarize(0.02)(A), cirq.depolarize(0.2, 2)(A, B)
    assert_same(circuit.with_noise(GateNoise(0.2)), cirq.H(A), one, free, cirq.CZ(A, B), two)


def test_rates_go_by_position_in_the_measurement():
    model = GateNoise(0.4, qubit_rates=[0.01, 0.02, 0.03], pair_rates=[0.1, 0.2])
    gates = [cirq.X(C), cirq.CNOT(B, A), cirq.CZ(A, C), cirq.CZ(B, C)]
    noisy = (cirq.Circuit(gates) + cirq.measure(C, A, B)).with_noise(model)
    expected = [
        [op, cirq.depolarize(rate, len(op.qubits)).on(*op.qubits)]
        for op, rate in zip(gates, [0.01, 0.2, 0.1, 0.4], strict=True)
    ]
    assert_same(noisy[:-1], expected)


@pytest.mark.parametrize(
    ("gate", "overshot"),
    [
        (cirq.X, cirq.X**1.1),
        (cirq.Y**1.5, cirq.Y**-0.55),
        (cirq.XX**0.5, cirq.XX**0.55),
        (cirq.CZ, cirq.CZ**1.1),
        (cirq.givens(0.5), cirq.givens(0.55)),
        (cirq.S, cirq.S),
        (
            cirq.PhasedXZGate(x_exponent=0.5, z_exponent=0.3, axis_phase_exponent=0.2),
            cirq.PhasedXZGate(x_exponent=0.55, z_exponent=0.3, axis_phase_exponent=0.2),
        ),
    ],
)
def test_over_rotation(gate, overshot):
    qubits = LINE[: cirq.num_qubits(gate)]
    model = GateNoise(over_rotation=0.1)
    assert not model.is_pauli
    assert_same(cirq.Circuit(gate(*qubits)).with_noise(model), overshot(*qubits))


@pytest.mark.parametrize(("t1", "t2"), [(20.0, 8.0), (20.0, None), (None, 8.0)])
def test_an_idle_qubit_decays_with_t1_and_t2(t1, t2):
    model = GateNoise(t1=t1, t2=t2, one_qubit_time=1.0, two_qubit_time=3.0)
    assert not model.is_pauli
    circuit = cirq.Circuit([cirq.X(A), cirq.I(C)], cirq.Z(A), cirq.CZ(A, B)).with_noise(model)
    idle = cirq.partial_trace(density(circuit, np.full(8, 8**-0.5)).reshape((2,) * 6), [2])
    assert idle[1, 1] == pytest.approx(np.exp(-4 / (t1 or np.inf)) / 2)
    assert idle[0, 1] == pytest.approx(np.exp(-4 / (t2 or 2 * t1)) / 2)


def test_large_gates_and_subcircuits_are_noisy_gate_by_gate():
    inner = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B))
    wrapped = cirq.Circuit(cirq.CircuitOperation(inner.freeze()))
    assert_same(wrapped.with_noise(GateNoise(0.2)), inner.with_noise(GateNoise(0.2)))
    toffoli = cirq.Circuit(cirq.TOFFOLI(A, B, C))
    assert_same(toffoli.with_noise(GateNoise(0)), toffoli)
    mixed = density(toffoli.with_noise(GateNoise(0.05)))
    assert np.trace(mixed @ mixed).real < 0.9


class Careless(cirq.NoiseModel):
    """Neither tags its own noise nor skips that of others."""

    def noisy_operation(self, operation):
        return [operation, cirq.ry(0.2).on_each(operation.qubits)]


def test_no_model_adds_noise_to_the_noise_of_another():
    models = [Readout(0.1, 0.2), GateNoise(0.3), XRotation(0.5), Careless(), Careless()]
    noisy = cirq.Circuit(cirq.H(A)).with_noise(Composite(models))
    readout = cirq.Circuit(cirq.I(A)).with_noise(models[0])
    assert_same(
        noisy, cirq.H(A), cirq.depolarize(0.03)(A), cirq.ry(0.4)(A), readout, cirq.rx(0.5)(A)
    )
