"""Circuits for hardware: a line of device qubits, and a native gate set."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import cirq
import numpy as np

from fermion_shadow_chem.circuits.checks import distinct_qubits
from fermion_shadow_chem.circuits.layers import alternating
from fermion_shadow_chem.circuits.pulses import (
    VENDORS,
    as_cirq,
    native_sections,
    phased_xz_exponents,
)
from fermion_shadow_chem.circuits.routing import routed
from fermion_shadow_chem.errors import InputError

_NATIVE = {"cz": cirq.CZ, "sqrt-iswap": cirq.SQRT_ISWAP}
GATESETS = (*_NATIVE, *VENDORS)
_I, _Z, _H = np.eye(2), np.diag([1.0, -1.0]), np.array([[1, 1], [1, -1]]) / np.sqrt(2)

#: One-qubit matrices for the two qubits, with a native gate between each pair and the next.
_Recipe = Sequence[Sequence[np.ndarray]]


def check_line(qubits: Sequence[cirq.Qid]) -> tuple[cirq.Qid, ...]:
    """``qubits`` as a tuple, if they are all different and grid qubits follow their neighbours."""
    line = distinct_qubits(qubits)
    for left, right in itertools.pairwise(line):
        if isinstance(left, cirq.GridQubit) and not left.is_adjacent(right):
            raise InputError(
                f"The qubits are not a line: {right} follows {left}, but they are not neighbours "
                "on the grid. List the qubits along a path of coupled pairs."
            )
    return line


def couples_all_qubits(gateset: str | None) -> bool:
    """Whether it is the gate set of trapped ions, which are LineQubits and need no routing."""
    return gateset in VENDORS and VENDORS[gateset].ions


def to_gateset(
    circuit: cirq.AbstractCircuit, gateset: str, *, line: Sequence[cirq.Qid] | None = None
) -> cirq.Circuit:
    """The same circuit, up to a phase, with one kind of two-qubit gate.

    For "cz" and "sqrt-iswap", moments of ``PhasedXZGate``s and of two-qubit gates alternate. Each
    two-qubit gate is compiled by itself on its own qubits: a Clifford XX rotation takes one CZ, and
    any other XX or Givens rotation two native gates. Measurements and channels are kept.

    Args:
        circuit: Any circuit whose gates decompose into one- and two-qubit gates.
        gateset: "cz" or "sqrt-iswap"; or a vendor's own gates, which allow no channels: "ionq",
            "ionq-ms", "iqm" or "rigetti".
        line: If given, gates between qubits that are not neighbours are routed along it by swaps.
            IonQ's qubits are all neighbours.

    Returns:
        The compiled circuit.

    Example:
        >>> a, b = cirq.LineQubit.range(2)
        >>> compiled = to_gateset(cirq.Circuit(cirq.SWAP(a, b)), "cz")
        >>> sum(op.gate == cirq.CZ for op in compiled.all_operations())
        3
    """
    compiled = before_translation(circuit, gateset, line)
    if gateset not in VENDORS:
        return compiled
    qubits, operations = sorted(circuit.all_qubits() | compiled.all_qubits()), []
    if compiled.are_all_measurements_terminal():
        operations = [op for op in compiled.all_operations() if cirq.is_measurement(op)]
    rest = cirq.Circuit(op for op in compiled.all_operations() if op not in operations)
    (gates,) = native_sections([rest], qubits, VENDORS[gateset], measured=False)
    return as_cirq(gates, qubits) + cirq.Circuit(operations)


def before_translation(
    circuit: cirq.AbstractCircuit, gateset: str, line: Sequence[cirq.Qid] | None
) -> cirq.Circuit:
    """``to_gateset``, but in the CZs from which a vendor's gates are made as the last step."""
    if gateset not in GATESETS:
        raise InputError(f"Unknown gate set {gateset!r}. Use one of {', '.join(GATESETS)}.")
    if gateset in VENDORS:
        gateset, line = "cz", None if couples_all_qubits(gateset) else line
    if cirq.is_parameterized(circuit):
        raise InputError("The circuit has free symbols. Fix them with cirq.resolve_parameters.")
    operations = _small_operations(circuit)
    if line is not None:
        line = distinct_qubits(line)
        if outside := circuit.all_qubits() - set(line):
            raise InputError(f"The circuit acts on {min(outside)}, which is not on the line.")
        operations = iter(routed(list(operations), line))
    # What is no gate is held back until a gate needs its qubits, so measurements end up last.
    done, gates, kept = cirq.Circuit(), list[cirq.Operation](), list[cirq.Operation]()
    for op in operations:
        if op.gate is None or not cirq.has_unitary(op):
            kept.append(op)
            continue
        if any(qubit in other.qubits for other in kept for qubit in op.qubits):
            done += _compiled(gates, gateset) + cirq.Circuit(kept)
            gates, kept = [], []
        gates.append(op)
    return done + _compiled(gates, gateset) + cirq.Circuit(kept)


def _compiled(gates: Sequence[cirq.Operation], gateset: str) -> cirq.Circuit:
    layers: dict[int, list[cirq.Operation]] = {}
    for moment, qubits, gate in alternating(native_steps(gates, gateset)):
        if len(qubits) == 1:
            x, z, axis = phased_xz_exponents(gate[None].astype(complex))[0].tolist()
            gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
        layers.setdefault(moment, []).append(gate.on(*qubits))
    return cirq.Circuit.from_moments(*(layers[t] for t in sorted(layers)))


def native_steps(
    gates: Iterable[cirq.Operation], gateset: str, recipe: Callable[..., _Recipe] | None = None
) -> Iterator[tuple[Sequence[cirq.Qid], Any]]:
    """One-qubit matrices and native gates, for ``alternating``. ``recipe`` may add a cache."""
    for op in gates:
        assert op.gate is not None
        for step, matrices in enumerate((recipe or gate_recipe)(op.gate, gateset)):
            if step:
                yield op.qubits, _NATIVE[gateset]
            yield from zip(zip(op.qubits), matrices, strict=False)


def _small_operations(circuit: cirq.AbstractCircuit) -> Iterator[cirq.Operation]:
    def is_small(op: cirq.Operation) -> bool:
        if op.gate is None:
            return bool(op.classical_controls)
        return len(op.qubits) <= 2 or not cirq.has_unitary(op)

    def stuck(op: cirq.Operation) -> InputError:
        return InputError(
            f"{op} cannot be broken into one- and two-qubit gates. Write it with smaller gates."
        )

    for op in circuit.all_operations():
        if is_small(op):
            yield op
        else:
            yield from cirq.decompose(op, keep=is_small, on_stuck_raise=stuck)


def gate_recipe(gate: cirq.Gate, gateset: str) -> _Recipe:
    """Closed forms for the gates of matchgate circuits, which spare a KAK decomposition each."""
    if gate.num_qubits() < 2:
        return [(cirq.unitary(gate),)]
    if gate == _NATIVE[gateset]:
        return [(_I, _I), (_I, _I)]
    if isinstance(gate, cirq.XXPowGate) and gateset == "cz" and (2 * gate.exponent) % 1:
        return [(_I, _H), (cirq.unitary(cirq.X**gate.exponent), _I), (_I, _H)]
    if isinstance(gate, cirq.XXPowGate) and gateset == "sqrt-iswap" and gate.exponent % 1:
        return _xx_from_sqrt_iswaps(float(gate.exponent))
    if isinstance(gate, cirq.PhasedISwapPowGate) and gate.phase_exponent == 0.25:
        angle = float(gate.exponent) * np.pi / 2
        if gateset == "cz":
            turn = cirq.unitary(cirq.ry(-angle))
            return [(_H, _H), (turn, _H @ turn @ _H), (_H, _H)]
        turn = cirq.unitary(cirq.rz(-angle))
        return [(_I, _I), (_Z @ turn, turn.conj()), (_Z, _I)]
    return _decomposed(cirq.unitary(gate).astype(complex).tobytes(), gateset)


def _xx_from_sqrt_iswaps(exponent: float) -> _Recipe:
    """XX^exponent to full precision. Cirq's general synthesis keeps only half the digits here.

    √iSWAP turns a rotation about IX into one about IX − YZ. Rotations about IX on both sides leave
    its YZ part, which one-qubit Cliffords take to XX.
    """
    whole = round(exponent)
    angle = (exponent - whole) * np.pi / 2
    sine, cosine = np.sin(angle), np.sqrt(max(np.cos(2 * angle), 0.0))
    inner = cirq.unitary(cirq.rx(2 * np.arctan2(np.sqrt(2) * sine, cosine)))
    outer = cirq.unitary(cirq.rx(-np.arctan2(sine, cosine)))
    flip, phase = cirq.unitary(cirq.X**whole), np.diag([1, -1j])
    return [(phase, outer @ _H), (_Z, inner), (flip @ phase, flip @ _H @ outer)]


@lru_cache(maxsize=256)
def _decomposed(matrix_bytes: bytes, gateset: str) -> _Recipe:
    matrix = np.frombuffer(matrix_bytes, dtype=complex).reshape(4, 4)
    pair = cirq.LineQubit.range(2)
    if gateset == "cz":
        operations: Sequence[cirq.Operation] = cirq.two_qubit_matrix_to_cz_operations(
            pair[0], pair[1], matrix, allow_partial_czs=False, clean_operations=False
        )
    else:
        operations = cirq.two_qubit_matrix_to_sqrt_iswap_operations(pair[0], pair[1], matrix)
    recipe = [[_I, _I]]
    for op in operations:
        if len(op.qubits) == 2:
            recipe.append([_I, _I])
        else:
            side = pair.index(op.qubits[0])  # type: ignore[arg-type]
            recipe[-1][side] = cirq.unitary(op) @ recipe[-1][side]
    return recipe
