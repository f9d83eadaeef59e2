"""Qiskit circuits and OpenQASM files give the states that their own SDKs simulate."""

import itertools

import cirq
import ffsim
import numpy as np
import pytest
from braket.default_simulator import StateVectorSimulator
from braket.ir.openqasm import Program
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import Gate, Parameter, library
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector, random_clifford, random_statevector, random_unitary
from qiskit.transpiler import CouplingMap

import fermion_shadow_chem as fsc
from fermion_shadow_chem.circuits import load_circuit, to_gateset
from fermion_shadow_chem.circuits.foreign.qiskit_circuits import from_qiskit


def state_of(circuit):
    return circuit.final_state_vector(dtype=np.complex128)


def qiskit_state(circuit):
    return Statevector(circuit).reverse_qargs().data


def czs(circuit):
    return sum(op.gate == cirq.CZ for op in to_gateset(circuit, "cz").all_operations())


def assert_same_ray(one, other):
    assert abs(np.vdot(one, other)) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_random_circuits_keep_their_state_and_phase(seed):
    circuit = random_circuit(5, 1 + seed, max_operands=2 + seed % 3, seed=seed)
    circuit.global_phase = 0.3
    np.testing.assert_allclose(state_of(from_qiskit(circuit)), qiskit_state(circuit), atol=1e-9)


def test_gates_of_every_kind():
    circuit = QuantumCircuit(6)
    circuit.initialize(random_statevector(8, seed=1), [3, 0, 1])
    circuit.unitary(random_unitary(8, seed=2), [2, 0, 4])
    circuit.append(random_clifford(2, seed=3), [4, 1])
    circuit.append(library.RYGate(0.4).control(2, ctrl_state=1, annotated=True), [1, 3, 0])
    circuit.cx(0, 4, ctrl_state=0)
    circuit.delay(10, 2)
    expected = qiskit_state(circuit)
    circuit.measure_all()
    assert_same_ray(state_of(from_qiskit(circuit)), expected)


def test_a_transpiled_circuit_returns_to_its_own_qubits():
    circuit = QuantumCircuit(4)
    circuit.ry(0.7, range(4))
    for a, b in itertools.combinations(range(4), 2):
        circuit.crx(1 + a + b / 3, a, b)
    routed = transpile(
        circuit,
        coupling_map=CouplingMap.from_line(7),
        basis_gates=["cz", "sx", "rz"],
        initial_layout=[3, 1, 4, 2],
        seed_transpiler=1,
    )
    assert routed.layout.final_index_layout() != [3, 1, 4, 2]
    assert_same_ray(state_of(from_qiskit(routed)), qiskit_state(circuit))


def test_gates_merge_but_not_across_barriers():
    for barrier, count in ((False, 2), (True, 4)):
        circuit = QuantumCircuit(3)
        circuit.h([0, 1, 2])
        circuit.cp(0.3, 0, 1)  # One CZ, on qubits that are not entangled yet.
        for _ in range(3):
            circuit.cz(1, 2)
            if barrier:
                circuit.barrier()
        assert czs(from_qiskit(circuit)) == count


def test_lucj_takes_fewer_czs_than_ffsim_and_qiskit_need():
    m, electrons = 4, (2, 2)
    pairs = ([(p, p + 1) for p in range(m - 1)], [(p, p) for p in range(m)])
    lucj = ffsim.random.random_ucj_op_spin_balanced(m, n_reps=2, interaction_pairs=pairs, seed=1)
    circuit = QuantumCircuit(2 * m)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(m, electrons), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(lucj), circuit.qubits)
    ours = from_qiskit(circuit)
    assert_same_ray(state_of(ours), qiskit_state(circuit))
    merged = ffsim.qiskit.PRE_INIT.run(circuit)
    theirs = transpile(merged, basis_gates=["cz", "u"], optimization_level=3, seed_transpiler=1)
    assert czs(ours) < theirs.count_ops()["cz"]


def test_what_prepares_no_state_is_refused():
    def built(*steps):
        circuit = QuantumCircuit(3, 3)
        for name, *arguments in steps:
            getattr(circuit, name)(*arguments)
        return circuit

    branch = built(("h", 0), ("measure", 0, 0))
    with branch.if_test((0, 1)):
        branch.x(1)
    for circuit, cause in [
        (built(("ry", Parameter("θ"), 0)), r"1 unbound parameters \(θ\)"),
        (built(("measure", 1, 0), ("cx", 0, 1)), "qubit 1 after measuring"),
        (built(("h", 0), ("reset", 0)), "'reset'"),
        (built(("append", Gate("secret", 1, []), [0])), "'secret'"),
        (built(("measure", [0, 1, 2], [1, 0, 2])), "order of the modes is unclear"),
        (built(("rx", float("nan"), 0)), "not finite"),
        (branch, "'if_else'"),
        (QuantumCircuit(), "no qubits"),
    ]:
        with pytest.raises(fsc.InputError, match=cause):
            from_qiskit(circuit)


def loaded(tmp_path, text):
    (tmp_path / "state.qasm").write_text(text)
    return load_circuit(tmp_path / "state.qasm")


@pytest.mark.parametrize("writer", [qasm2, qasm3])
def test_qasm_as_qiskit_writes_it(tmp_path, writer):
    circuit = random_circuit(4, 4, seed=3)
    circuit.append(library.XXPlusYYGate(0.3, 0.7), [2, 1])
    circuit.sx(0)
    expected = qiskit_state(circuit)
    circuit.measure_all()
    assert_same_ray(state_of(loaded(tmp_path, writer.dumps(circuit))), expected)


@pytest.mark.parametrize("version", ["2.0", "3.0"])
def test_qasm_as_cirq_writes_it(tmp_path, version):
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.X(a) ** 0.5, cirq.H(b), cirq.SWAP(b, c), cirq.givens(0.3)(a, b))
    text = circuit.to_qasm(version=version)
    assert_same_ray(state_of(loaded(tmp_path, text)), state_of(circuit))


def test_qasm_in_brakets_dialect(tmp_path):
    gates = (
        "h q[0]; v q[1]; ry(0.4) q[2]; cnot q[0], q[1]; si q[0]; ti q[1]; vi q[2]; i q[0];"
        "xx(0.3) q[0], q[1]; yy(0.5) q[1], q[2]; zz(0.7) q[0], q[2]; xy(0.9) q[2], q[0];"
        "phaseshift(0.2) q[1]; cphaseshift(1.1) q[1], q[2]; iswap q[0], q[1];"
        "ccnot q[2], q[0], q[1];"
    )
    text = f"OPENQASM 3.0;\nbit[3] b;\nqubit[3] q;\n{gates}\n"
    result = StateVectorSimulator().run(Program(source=f"{text}#pragma braket result state_vector"))
    ours = loaded(tmp_path, f"{text}b = measure q;")
    assert_same_ray(state_of(ours), result.resultTypes[0].value)


def test_a_files_own_definition_wins(tmp_path):
    text = 'OPENQASM 2.0; include "qelib1.inc"; gate sx a { x a; } qreg q[2]; sx q[1];'
    assert_same_ray(state_of(loaded(tmp_path, text)), [0, 1, 0, 0])


def test_a_gates_angles_keep_their_order(tmp_path):
    text = "OPENQASM 3; gate g(theta, phi) a { U(theta, phi, 0) a; } qubit q; g(0.4, 1.5) q;"
    assert_same_ray(state_of(loaded(tmp_path, text)), [np.cos(0.2), np.exp(1.5j) * np.sin(0.2)])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("OPENQASM 2.0;\n// note\nqreg q[2]; magic q[0];", "OpenQASM 2.*3,.*magic"),
        ("OPENQASM 3.0;\nqubit[2] q; h q[0", "OpenQASM 3"),
        ("OPENQASM 3.0; input float a; qubit q; rx(a) q;", "unbound"),
        ("OPENQASM 2.0; qreg q[4000000000];", "more than 4,096"),
        ("H 0\nCNOT 0 1", "not OpenQASM"),
    ],
)
def test_bad_files_are_refused(tmp_path, capsys, text, cause):
    with pytest.raises(fsc.InputError, match=cause):
        loaded(tmp_path, text)
    assert capsys.readouterr() == ("", "")
