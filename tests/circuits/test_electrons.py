"""The electrons of a circuit, against its state vector and at sizes that have none."""

import cirq
import numpy as np
import pytest

from fermion_shadow_chem import to_gateset
from fermion_shadow_chem.circuits.electrons import electron_counts


def conserving(m, electrons, layers, seed):
    """Blocked: Givens rotations within each spin, and phases between the spins."""
    rng, line = np.random.default_rng(seed), cirq.LineQubit.range(2 * m)
    ops = [cirq.X(line[m * spin + p]) for spin in (0, 1) for p in range(electrons[spin])]
    for layer in range(layers):
        for p in (p + row for p in range(layer % 2, m - 1, 2) for row in (0, m)):
            ops.append(cirq.givens(rng.normal()).on(line[p], line[p + 1]))
        ops.append(cirq.CZ(line[m - 1], line[m]) ** rng.normal())
    return cirq.Circuit(ops), line, np.repeat([0, 1], m)


@pytest.mark.parametrize("seed", range(4))
def test_any_circuit_agrees_with_its_vector(seed):
    line, spins = cirq.LineQubit.range(5), np.array([0, 1, 1, 0, 1])
    circuit = cirq.testing.random_circuit(line, 6, 0.9, random_state=seed)
    circuit += [cirq.rx(0.4).on(line[1]), cirq.CCX(*line[:3]), cirq.global_phase_operation(1j)]
    circuit += cirq.qft(*line[:0:-1])
    weights = abs(circuit.final_state_vector(qubit_order=line, dtype=complex)) ** 2
    bits = np.arange(32)[:, None] >> np.arange(5)[::-1] & 1
    counts = bits @ np.eye(2)[spins]
    mean, variance = electron_counts(circuit, line, spins)
    np.testing.assert_allclose(mean, weights @ counts, atol=1e-7)
    np.testing.assert_allclose(variance, weights @ counts**2 - (weights @ counts) ** 2, atol=1e-7)


def test_a_compiled_circuit_on_52_qubits_keeps_its_electrons_until_a_gate_is_added():
    circuit, line, spins = conserving(26, (5, 3), 8, 0)
    compiled = to_gateset(circuit, "cz")
    found = electron_counts(compiled, line, spins)
    assert found.are((5, 3))
    assert not found.are((3, 5))
    spoilt = cirq.Circuit(cirq.ry(0.2).on(line[20])) + compiled
    mean, variance = electron_counts(spoilt, line, spins)
    p = np.sin(0.1) ** 2
    np.testing.assert_allclose([mean, variance], [[5 + p, 3], [p * (1 - p), 0]], atol=1e-7)


def test_channels_and_scrambling_gates_give_no_answer():
    line = cirq.LineQubit.range(20)
    assert electron_counts(cirq.Circuit(cirq.depolarize(0.1).on(line[0])), line, [0] * 20) is None
    layer = [cirq.ry(0.7).on_each(line), [cirq.CZ(*line[k : k + 2]) ** 0.3 for k in range(19)]]
    assert electron_counts(cirq.Circuit([layer] * 9), line, [0] * 20) is None
