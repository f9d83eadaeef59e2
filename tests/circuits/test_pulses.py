"""Vendors' native gates, as Cirq circuits and in each OpenQASM dialect."""

import re

import cirq
import cirq_ionq
import numpy as np
import pytest
from braket.default_simulator import StateVectorSimulator
from braket.ir.openqasm import Program
from qiskit import qasm2, qasm3, transpile
from qiskit.quantum_info import Statevector

from fermion_shadow_chem.circuits import qasm, to_gateset
from fermion_shadow_chem.circuits.cycles import Cycles
from fermion_shadow_chem.circuits.pulses import VENDORS, as_cirq, native_sections

pytestmark = pytest.mark.integration

A, B, C, IDLE = LINE = cirq.LineQubit.range(4)
GATESETS = ["cz", "sqrt-iswap", *VENDORS]
NATIVE = {
    "ionq": {"gpi", "gpi2", "zz"},
    "ionq-ms": {"gpi", "gpi2", "ms"},
    "iqm": {"prx", "cz"},
    "rigetti": {"rx", "rz", "cz"},
}


def random_turns(seed):
    rng = np.random.RandomState(seed)
    return [cirq.MatrixGate(cirq.testing.random_unitary(2, random_state=rng))(q) for q in LINE[:3]]


PARTS = [
    cirq.Circuit(random_turns(1), cirq.CZ(A, B), cirq.X(A), cirq.H(B), cirq.CZ(B, A), cirq.T(A)),
    cirq.Circuit(cirq.givens(0.4)(B, C), random_turns(2), cirq.CZ(A, B), cirq.S(B), cirq.H(A)),
]
WHOLE = PARTS[0] + PARTS[1] + cirq.Circuit(cirq.I(IDLE))
PROBABILITIES = np.abs(WHOLE.final_state_vector(dtype=np.complex128)) ** 2


def sections_in(gateset, parts=PARTS, **options):
    if gateset not in VENDORS:
        return [qasm.gates_of(to_gateset(part, gateset), LINE) for part in parts]
    return native_sections([to_gateset(p, "cz") for p in parts], LINE, VENDORS[gateset], **options)


def folded_sections(gateset, scale):
    cycles = Cycles.from_circuit(to_gateset(WHOLE, "cz"), LINE).folded(scale)
    moments = cycles.twirled(np.random.default_rng(scale)).moments(LINE)
    parts = [cirq.Circuit(moments[t : t + 2]) for t in range(0, len(moments), 2)]
    if gateset in VENDORS:
        return native_sections(parts, LINE, VENDORS[gateset], folded=True)
    return sections_in(gateset, parts)


def flat(sections):
    return [gate for section in sections for gate in section]


@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize("vendor", VENDORS)
def test_native_gates_keep_the_unitary(vendor, folded):
    gates = flat(sections_in(vendor, folded=folded, measured=False))
    assert {gate.name for gate in gates} <= NATIVE[vendor]
    assert sum(len(gate.places) == 2 for gate in gates) == 5
    assert {abs(g.angles[0]) for g in gates if g.name == "rx"} <= {np.pi / 2, np.pi}
    native = as_cirq(gates, LINE)
    assert native.all_qubits() == set(LINE)
    cirq.testing.assert_allclose_up_to_global_phase(native.unitary(), WHOLE.unitary(), atol=1e-12)


@pytest.mark.parametrize("vendor", ["ionq", "ionq-ms"])
def test_ionq_takes_the_circuit_as_native(vendor):
    circuit = as_cirq(flat(sections_in(vendor)), LINE) + cirq.measure(LINE, key="m")
    program = cirq_ionq.Serializer().serialize_single_circuit(circuit).input
    assert program["gateset"] == "native"
    assert all(np.all(np.abs(g.get("phase", g.get("phases"))) <= 1) for g in program["circuit"])


def braket_probabilities(text):
    source = re.sub(r"m.* = measure.*\n", "", text) + "#pragma braket result probability"
    return StateVectorSimulator().run(Program(source=source)).resultTypes[0].value


def qiskit_probabilities(circuit):
    circuit = circuit.remove_final_measurements(inplace=False)
    return Statevector(circuit).reverse_qargs().probabilities()


@pytest.mark.parametrize("gateset", GATESETS)
def test_every_dialect_is_read_by_its_sdks(gateset):
    arguments = (sections_in(gateset), range(4), "c00000")
    found = [
        qiskit_probabilities(qasm2.loads(qasm.version_2(*arguments), strict=True)),
        qiskit_probabilities(qasm3.loads(qasm.version_3(*arguments))),
        braket_probabilities(qasm.version_3(*arguments)),
    ]
    if gateset in VENDORS:
        found.append(braket_probabilities(qasm.braket_verbatim(*arguments)))
    # Cirq's synthesis from √iSWAP keeps half the digits.
    tolerance = 1e-7 if gateset == "sqrt-iswap" else 1e-12
    for probabilities in found:
        np.testing.assert_allclose(probabilities, PROBABILITIES, rtol=0, atol=tolerance)


@pytest.mark.parametrize("vendor", VENDORS)
def test_folding_multiplies_every_pulse(vendor):
    sizes = [len(flat(folded_sections(vendor, scale))) for scale in (1, 3, 5)]
    assert sizes[2] - sizes[1] == sizes[1] - sizes[0] >= 2 * 5 * 3
    state = as_cirq(flat(folded_sections(vendor, 3)), LINE).final_state_vector(dtype=np.complex128)
    np.testing.assert_allclose(np.abs(state) ** 2, PROBABILITIES, atol=1e-12)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("gateset", ["cz", *VENDORS])
def test_folds_survive_qiskits_transpiler(gateset, version):
    write, read = (qasm.version_2, qasm2.loads) if version == 2 else (qasm.version_3, qasm3.loads)
    text = write(folded_sections(gateset, 3), range(4), "c00000")

    def czs(text):
        basis = ["cz", "sx", "rz"]
        result = transpile(read(text), basis_gates=basis, optimization_level=3, seed_transpiler=1)
        return result.count_ops()["cz"]

    assert czs(text) == 15
    if gateset == "cz":
        assert czs(text.replace("barrier q;", "")) <= 5
