"""Gates that are defined by other gates are refused before they are expanded, and not sooner."""

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Gate

import fermion_shadow_chem as fsc
from fermion_shadow_chem.circuits import load_circuit
from fermion_shadow_chem.circuits.foreign.qiskit_circuits import from_qiskit

HEADS = {
    2: 'OPENQASM 2.0; include "qelib1.inc"; qreg q[4];',
    3: 'OPENQASM 3.0; include "stdgates.inc"; qubit[4] q;',
}
LIMITS = [(1500, 1, "50 levels"), (30, 2, "250,000 gates"), (7, 10, "250,000 gates")]


def definitions(depth, calls, modifier=""):
    """Gate number ``depth`` turns by 0.1 × calls^depth."""
    levels = (f"gate g{k + 1} a {{ {f'{modifier}g{k} a; ' * calls}}}" for k in range(depth))
    return "gate g0 a { ry(0.1) a; }" + "\n".join(levels)


def loaded(folder, text):
    (folder / "state.qasm").write_text(text)
    return load_circuit(folder / "state.qasm")


@pytest.mark.parametrize("version", HEADS)
@pytest.mark.parametrize(("depth", "calls", "limit"), LIMITS)
def test_openqasm_past_the_limits(tmp_path, version, depth, calls, limit):
    with pytest.raises(fsc.TooLargeError, match=limit):
        loaded(tmp_path, f"{HEADS[version]}{definitions(depth, calls)} g{depth} q[0];")


@pytest.mark.parametrize("version", HEADS)
@pytest.mark.parametrize(("depth", "calls"), [(40, 1), (3, 3)])
def test_openqasm_within_the_limits(tmp_path, version, depth, calls):
    circuit = loaded(tmp_path, f"{HEADS[version]}{definitions(depth, calls)} g{depth} q[3];")
    angle = 0.05 * calls**depth
    found = circuit.final_state_vector(dtype=np.complex128)[:2]
    np.testing.assert_allclose(found, [np.cos(angle), np.sin(angle)], atol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        HEADS[3] + definitions(30, 2),  # Never used, but the parser would expand it.
        HEADS[3] + definitions(30, 2, "inv @ ") + "g30 q[0];",
        HEADS[2] + definitions(10, 2) + "g10 q[0];" * 200,
        HEADS[2] + definitions(10, 2) + "qreg r[4000]; g10 r;",
        HEADS[2] + 'include "gates.inc"; g30 q[0];',
        HEADS[2] + 'include "itself.inc";',
        HEADS[3] + "qubit[9] r; gate g a,b,c,d,e,f,h,i,j { x a; } pow(0.5) @ g "
        "r[0],r[1],r[2],r[3],r[4],r[5],r[6],r[7],r[8];",
    ],
    ids=["unused", "modified", "many calls", "register", "included", "includes itself", "power"],
)
def test_other_ways_to_expand(tmp_path, text):
    (tmp_path / "gates.inc").write_text(definitions(30, 2))
    (tmp_path / "itself.inc").write_text('include "itself.inc";')
    with pytest.raises(fsc.TooLargeError):
        loaded(tmp_path, text)


@pytest.mark.parametrize(("depth", "calls", "limit"), LIMITS)
def test_qiskit_objects_past_the_limits(depth, calls, limit):
    circuit = QuantumCircuit(1)
    circuit.ry(0.1, 0)
    for _ in range(min(depth, 200)):
        gate = Gate("level", 1, [])
        gate.definition, circuit = circuit, QuantumCircuit(1)
        for _ in range(calls):
            circuit.append(gate, [0], copy=False)
    parsed = qasm2.loads(f"{HEADS[2]}{definitions(depth, calls)} g{depth} q[0];")
    for given in (circuit, parsed):
        with pytest.raises(fsc.TooLargeError, match=limit):
            from_qiskit(given)


def test_cirq_subcircuits_past_the_limits(tmp_path):
    line = cirq.LineQubit.range(4)
    doubled = plain = cirq.FrozenCircuit(cirq.X.on_each(line))
    for _ in range(30):
        doubled = cirq.FrozenCircuit([cirq.CircuitOperation(doubled)] * 2)
    repeated = cirq.Circuit(cirq.CircuitOperation(plain, repetitions=10**9))
    cirq.to_json(repeated, tmp_path / "state.json")
    for given in (doubled, repeated, tmp_path / "state.json"):
        with pytest.raises(fsc.TooLargeError, match="250,000 gates"):
            fsc.estimate_energy("h2", state=given)
