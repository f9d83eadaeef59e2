"""Compiled circuits as OpenQASM 2.

Cirq's own output uses gates that the standard qelib1.inc lacks, and has no barrier.
"""

import math
from collections.abc import Sequence

import cirq

from fermion_shadow_chem.errors import InputError

# exp(iπ/8 (XX + YY))
_SQRT_ISWAP = (
    "gate sqrt_iswap a,b { h a; h b; cx a,b; rz(-pi/4) b; cx a,b; h a; h b; rx(pi/2) a; "
    "rx(pi/2) b; cx a,b; rz(-pi/4) b; cx a,b; rx(-pi/2) a; rx(-pi/2) b; }\n"
)


def statements(circuit: cirq.Circuit, line: Sequence[cirq.Qid]) -> str:
    """The gates of a circuit from ``to_gateset``, with q[j] for ``line[j]``."""
    names = {qubit: f"q[{j}]" for j, qubit in enumerate(line)}
    lines = []
    for op in circuit.all_operations():
        gate = op.gate
        if isinstance(gate, cirq.PhasedXZGate):
            x, z, a = map(float, (gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent))
            angles = (f"{math.pi * turns:.15f}" for turns in (x, z + a - 0.5, 0.5 - a))
            name = f"u3({','.join(angles)})"
        elif gate in (cirq.CZ, cirq.SQRT_ISWAP):
            name = "cz" if gate == cirq.CZ else "sqrt_iswap"
        else:
            raise InputError(
                f"The state's circuit holds {op}, which is not a unitary gate and has no "
                "OpenQASM 2 form. Remove it, or export with --format cirq-json."
            )
        lines.append(f"{name} {','.join(names[qubit] for qubit in op.qubits)};\n")
    return "".join(lines)


def program(preparation: str, matchgate: str, n: int, gateset: str) -> str:
    """A whole program. Its barrier keeps a compiler from treating calibration circuits apart."""
    definitions = _SQRT_ISWAP if gateset == "sqrt-iswap" else ""
    return (
        f'OPENQASM 2.0;\ninclude "qelib1.inc";\n{definitions}qreg q[{n}];\ncreg m[{n}];\n'
        f"{preparation}barrier q;\n{matchgate}barrier q;\nmeasure q -> m;\n"
    )
