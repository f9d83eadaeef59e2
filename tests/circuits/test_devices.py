import cirq
import numpy as np
import pytest
import sympy
from scipy.stats import ortho_group

from fermion_shadow_chem.circuits import (
    check_line,
    load_circuit,
    matchgate_circuit,
    to_gateset,
    vector_circuit,
)
from fermion_shadow_chem.errors import InputError

A, B, C, D = LINE = cirq.LineQubit.range(4)
NATIVE = {"cz": cirq.CZ, "sqrt-iswap": cirq.SQRT_ISWAP}
CLIFFORD = matchgate_circuit(np.eye(8)[[5, 2, 7, 0, 3, 6, 1, 4]], LINE)
CIRCUITS = {
    "clifford": CLIFFORD,
    "haar": matchgate_circuit(ortho_group.rvs(8, random_state=0), LINE),
    "givens": cirq.Circuit(
        cirq.givens(angle).on(*pair)
        for angle, pair in [(0.3, (A, B)), (-1.1, (C, B)), (np.pi / 2, (C, D)), (1e-6, (A, B))]
    ),
    "small angles": cirq.Circuit(cirq.rx(1e-6)(A), cirq.rz(1e-6)(B), cirq.XX(C, D) ** 1e-5),
    "anything": cirq.Circuit(
        cirq.testing.random_circuit(LINE, 6, 0.9, random_state=1),
        cirq.TOFFOLI(D, A, C),
        cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(A), cirq.CNOT(D, A))),
        cirq.SQRT_ISWAP(B, C),
        cirq.global_phase_operation(1j),
    ),
}


def pair_gates(circuit):
    return [op for op in circuit.all_operations() if len(op.qubits) == 2]


@pytest.mark.parametrize("gateset", NATIVE)
@pytest.mark.parametrize("name", CIRCUITS)
def test_compiled_circuit_is_the_same_in_native_gates_between_neighbours(name, gateset):
    compiled = to_gateset(CIRCUITS[name], gateset, line=LINE)
    # Gates without a closed form go to Cirq, whose √iSWAP synthesis keeps half the digits.
    atol = 1e-6 if (name, gateset) == ("anything", "sqrt-iswap") else 1e-8
    cirq.testing.assert_allclose_up_to_global_phase(
        compiled.unitary(LINE, LINE), CIRCUITS[name].unitary(LINE, LINE), atol=atol, rtol=0
    )
    for op in compiled.all_operations():
        if len(op.qubits) == 1:
            assert isinstance(op.gate, cirq.PhasedXZGate)
        else:
            assert op.gate == NATIVE[gateset]
            assert op.qubits[0].is_adjacent(op.qubits[1])


@pytest.mark.parametrize("exponent", [1e-9, 0.3, -0.3, 0.5, -0.5, 0.5 - 1e-12, 0.8, 1.5, -2.7])
def test_an_xx_rotation_is_exact_in_two_sqrt_iswaps(exponent):
    circuit = cirq.Circuit(cirq.XX(A, B) ** exponent)
    compiled = to_gateset(circuit, "sqrt-iswap")
    assert len(pair_gates(compiled)) == 2
    cirq.testing.assert_allclose_up_to_global_phase(
        compiled.unitary(), circuit.unitary(), atol=1e-13, rtol=0
    )


def test_a_clifford_xx_gate_takes_one_cz():
    assert len(pair_gates(to_gateset(CLIFFORD, "cz"))) == len(pair_gates(CLIFFORD)) > 0


def test_channels_and_measurements_keep_their_place():
    circuit = cirq.Circuit(
        cirq.H(A), cirq.CNOT(A, B), cirq.amplitude_damp(0.3)(B), cirq.H(B), cirq.CNOT(B, C)
    )
    compiled = to_gateset(circuit + cirq.measure(A, B, C, key="m"), "cz")
    assert compiled[-1] == cirq.Moment(cirq.measure(A, B, C, key="m"))
    np.testing.assert_allclose(
        cirq.final_density_matrix(compiled[:-1]), cirq.final_density_matrix(circuit), atol=1e-6
    )


@pytest.mark.parametrize(("processor", "gateset"), [("willow_pink", "cz"), ("weber", "sqrt-iswap")])
def test_a_google_device_accepts_the_circuits(processor, gateset):
    engine = pytest.importorskip("cirq_google.engine")
    device = engine.create_device_from_processor_id(processor)
    line = check_line([cirq.GridQubit(*place) for place in [(5, 5), (4, 5), (4, 4), (5, 4)]])
    for circuit in CIRCUITS.values():
        placed = circuit.transform_qubits(dict(zip(LINE, line, strict=True)))
        device.validate_circuit(to_gateset(placed + cirq.measure(*line), gateset, line=line))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: to_gateset(CLIFFORD, "cnot"), "Unknown gate set"),
        (lambda: to_gateset(CLIFFORD, "cz", line=LINE[:3]), "not on the line"),
        (lambda: to_gateset(cirq.Circuit(cirq.X(A) ** sympy.Symbol("t")), "cz"), "symbols"),
        (lambda: to_gateset(vector_circuit(np.eye(16)[3], LINE), "cz"), "cannot be broken"),
        (lambda: check_line([cirq.GridQubit(0, 0), cirq.GridQubit(1, 1)]), "not neighbours"),
        (lambda: check_line([A, B, A]), "more than once"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_circuit_comes_back_from_its_file(tmp_path):
    cirq.to_json(CIRCUITS["haar"].freeze(), tmp_path / "state.json")
    loaded = load_circuit(tmp_path / "state.json")
    assert type(loaded) is cirq.Circuit
    assert loaded == CIRCUITS["haar"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"OPENQASM 2.0;", "no qubits"),
        (b"\x89HDF\xff", "not a complete JSON"),
        (cirq.to_json(CLIFFORD).encode()[:200], "not a complete JSON"),
        (b'{"cirq_type": "Teleporter"}', "Teleporter"),
        (b'{"cirq_type": "Circuit"}', "Cirq cannot read"),
        (b"[1, 2]", "holds a list"),
    ],
    ids=range(7),
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, message):
    if content is not None:
        (tmp_path / "state.json").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_circuit(tmp_path / "state.json")
