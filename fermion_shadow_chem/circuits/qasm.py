"""Compiled circuits as OpenQASM 2, OpenQASM 3, and Braket's OpenQASM 3 for devices.

Cirq's own output uses gates that the standard qelib1.inc lacks, and has no barrier. A barrier
follows each section here, so that no compiler cancels folds or treats calibration circuits apart.
"""

import math
from collections.abc import Sequence

import cirq

from fermion_shadow_chem.circuits.pulses import Gate
from fermion_shadow_chem.errors import InputError

Sections = Sequence[Sequence[Gate]]

_ZZ = "cx a,b; rz(t) b; cx a,b;"
_XX = f"h a; h b; {_ZZ} h a; h b;"
_YY = f"rx(pi/2) a; rx(pi/2) b; {_ZZ} rx(-pi/2) a; rx(-pi/2) b;"
#: What qelib1.inc lacks. sqrt_iswap is exp(iπ/8 (XX + YY)); the others are as in Braket.
#: Angles are named in alphabetical order, which is how Qiskit's OpenQASM 3 importer binds them.
_DEFINITIONS = {
    "sqrt_iswap": f" a,b {{ {_XX} {_YY} }}".replace("(t)", "(-pi/4)"),
    "gpi": "(f) a { u3(pi,f-pi/2,pi/2-f) a; }",
    "gpi2": "(f) a { u3(pi/2,f-pi/2,pi/2-f) a; }",
    "prx": "(e,f) a { u3(e,f-pi/2,pi/2-f) a; }",
    "zz": f"(t) a,b {{ {_ZZ} }}",
    "ms": f"(f,g,t) a,b {{ rz(-f) a; rz(-g) b; {_XX} rz(f) a; rz(g) b; }}",
}
#: Braket has no include file, and Qiskit knows no gate without one. Both know U and ctrl.
_BASICS = {
    "h": " a { U(pi/2,0,pi) a; }",
    "rx": "(t) a { U(t,-pi/2,pi/2) a; }",
    "rz": "(t) a { U(0,0,t) a; }",
    "cx": " a,b { ctrl @ U(pi,0,pi) a,b; }",
    "cz": " a,b { ctrl @ U(0,0,pi) a,b; }",
}


def gates_of(circuit: cirq.AbstractCircuit, line: Sequence[cirq.Qid]) -> list[Gate]:
    """The gates of a circuit in the gate set cz or sqrt-iswap."""
    place = {qubit: j for j, qubit in enumerate(line)}
    gates = []
    for op in circuit.all_operations():
        gate, places = op.gate, tuple(place[qubit] for qubit in op.qubits)
        if isinstance(gate, cirq.PhasedXZGate):
            x, z, a = map(float, (gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent))
            angles = tuple(math.pi * turns for turns in (x, z + a - 0.5, 0.5 - a))
            gates.append(Gate("u3", angles, places))
        elif gate in (cirq.CZ, cirq.SQRT_ISWAP):
            gates.append(Gate("cz" if gate == cirq.CZ else "sqrt_iswap", (), places))
        else:
            raise InputError(
                f"The state's circuit holds {op}, which is not a unitary gate and has no "
                "OpenQASM form. Remove it, or export with --format cirq-json."
            )
    return gates


def version_2(sections: Sections, numbers: Sequence[int], name: str) -> str:
    """OpenQASM 2, which measures q[j] into m[j]."""
    n, used = len(numbers), _names(sections)
    definitions = "".join(f"gate {k}{body}\n" for k, body in _DEFINITIONS.items() if k in used)
    return (
        f'OPENQASM 2.0;\ninclude "qelib1.inc";\n{definitions}qreg q[{n}];\ncreg m[{n}];\n'
        f"{_with_barriers(sections, n)}measure q -> m;\n"
    )


def version_3(sections: Sections, numbers: Sequence[int], name: str) -> str:
    """OpenQASM 3 that defines its own gates, and measures q[j] into m[j]."""
    n, used = len(numbers), _names(sections)
    # Braket leaves out a qubit that has no gate.
    idle = set(range(n)).difference(*(gate.places for section in sections for gate in section))
    sections = [[*(Gate("u3", (0, 0, 0), (j,)) for j in sorted(idle)), *sections[0]], *sections[1:]]
    own = {k: body for k, body in _DEFINITIONS.items() if k in used}
    used |= {word.split("(")[0] for body in own.values() for word in body.split()}
    needed = {k: body for k, body in _BASICS.items() if k in used} | own
    definitions = "".join(f"gate {k}{body}\n" for k, body in needed.items())
    return (
        f"OPENQASM 3.0;\n// circuit {name}\n{definitions}qubit[{n}] q;\nbit[{n}] m;\n"
        f"{_with_barriers(sections, n)}m = measure q;\n"
    ).replace("u3(", "U(")


def braket_verbatim(sections: Sections, numbers: Sequence[int], name: str) -> str:
    """Native gates on the physical qubits ``numbers``, in a box that Braket does not compile."""
    qubits = [f"${number}" for number in numbers]
    body = "".join(_statements(section, qubits) for section in sections)
    measurements = "".join(f"m[{j}] = measure {qubit};\n" for j, qubit in enumerate(qubits))
    return (
        f"OPENQASM 3.0;\n// circuit {name}\nbit[{len(qubits)}] m;\n#pragma braket verbatim\n"
        f"box{{\n{body}}}\n{measurements}"
    )


def _names(sections: Sections) -> set[str]:
    return {gate.name for section in sections for gate in section}


def _with_barriers(sections: Sections, n: int) -> str:
    qubits = [f"q[{j}]" for j in range(n)]
    return "".join(f"{_statements(section, qubits)}barrier q;\n" for section in sections)


def _statements(gates: Sequence[Gate], qubits: Sequence[str]) -> str:
    lines = []
    for name, angles, places in gates:
        arguments = f"({','.join(f'{angle:.15f}' for angle in angles)})" if angles else ""
        lines.append(f"{name}{arguments} {','.join(qubits[j] for j in places)};\n")
    return "".join(lines)
