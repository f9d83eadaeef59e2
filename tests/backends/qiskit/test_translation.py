"""Translated circuits have the right unitary, and only what the processor can run."""

import cirq
import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from scipy.stats import unitary_group

from fermion_shadow_chem.backends.qiskit.processor import (
    ONE_QUBIT_BASES,
    TWO_QUBIT_GATES,
    Processor,
)
from fermion_shadow_chem.backends.qiskit.translation import Translator
from fermion_shadow_chem.circuits.cycles import Cycles

pytestmark = pytest.mark.integration

LAYOUT = (2, 0, 1)
SPECIAL = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.T, cirq.H, cirq.Y**0.5)]


def random_cycles(seed):
    rng, steps = np.random.default_rng(seed), []
    for matrix in [*SPECIAL, *unitary_group.rvs(2, 5, rng)]:
        j = int(rng.integers(2))
        steps += [(int(rng.integers(3)), matrix), (j, j + 1)[:: rng.choice([1, -1])]]
    return Cycles.from_steps([*steps, (0, SPECIAL[3]), (2, SPECIAL[4])], 3)


def one_way(basis, gate):
    edges = dict.fromkeys([(0, 2), (0, 1)], (gate, 0.01))
    return Processor("test", 3, basis, dict.fromkeys(range(3), (0.0, 0.0)), edges)


@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize("gate", TWO_QUBIT_GATES)
@pytest.mark.parametrize("basis", ONE_QUBIT_BASES)
def test_the_unitary_is_cirqs(basis, gate, folded):
    sections = [random_cycles(0), Cycles.from_steps([(1, SPECIAL[2])], 3), random_cycles(1)]
    circuit = Translator(one_way(basis, gate), LAYOUT).circuit(
        sections, folded=folded, scale=1 + 2 * folded
    )
    assert set(circuit.count_ops()) == {*basis, gate, "barrier", "measure"}
    steps = [(s.name, [circuit.find_bit(b).index for b in s.qubits + s.clbits]) for s in circuit]
    assert {bits[0] for name, bits in steps if name == gate} == {0}
    assert [bits for name, bits in steps if name == "measure"] == [[2, 0], [0, 1], [1, 2]]
    qubits = [cirq.LineQubit(qubit) for qubit in LAYOUT]
    expected = cirq.Circuit(moment for section in sections for moment in section.moments(qubits))
    found = Operator(circuit.remove_final_measurements(inplace=False)).reverse_qargs().data
    cirq.testing.assert_allclose_up_to_global_phase(found, expected.unitary(), atol=1e-9)


def test_pulses_and_barriers_grow_with_the_fold():
    backend = GenericBackendV2(3, ["rz", "sx", "x", "ecr"], coupling_map=[[0, 2], [1, 0]], seed=1)
    translator, cycles = Translator(Processor.of(backend.target, ""), LAYOUT), random_cycles(2)
    for scale in (1, 3, 5):
        circuit = translator.circuit([cycles.folded(scale)], folded=True, scale=scale)
        counts = circuit.count_ops()
        assert (counts["ecr"], counts["sx"]) == (11 * scale, 44 * scale + 6 + 3 * (scale - 1))
        assert counts["barrier"] == cycles.depth * scale + 1
        for step in circuit:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            assert step.name == "barrier" or backend.target.instruction_supported(step.name, qubits)


def test_other_circuits_have_few_pulses():
    gates = Cycles.from_steps([(1, SPECIAL[3]), (2, SPECIAL[4])], 3)
    circuit = Translator(one_way(("rz", "sx"), "cz"), LAYOUT).circuit([gates], folded=False)
    assert circuit.count_ops() == {"rz": 3, "sx": 1, "barrier": 1, "measure": 3}
