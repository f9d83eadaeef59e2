"""CZ circuits in the gates that a vendor's device runs as they are, without its compiler.

Each CZ becomes one native two-qubit gate, so folds survive. A one-qubit gate is a Z rotation
after a rotation about an axis in the XY plane. The Z rotation costs nothing: it is carried along
and shifts the axes of later gates, and a measurement does not see it.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import cirq
import numpy as np

from fermion_shadow_chem.circuits.layers import packed
from fermion_shadow_chem.errors import InputError

_QUARTER = math.pi / 2
_I, _H = np.eye(2), np.array([[1, 1], [1, -1]]) / np.sqrt(2)


class Gate(NamedTuple):
    """A gate by its name in OpenQASM, with angles in radians and places on the line."""

    name: str
    angles: tuple[float, ...]
    places: tuple[int, ...]


#: Names with their angles, and the Z rotation that must follow them.
_Turn = tuple[list[tuple[str, tuple[float, ...]]], float]


def phased_xz_exponents(matrices: np.ndarray) -> np.ndarray:
    """(K, 3): x, z and a of Z^z Z^a X^x Z^−a. Unlike Cirq, this rounds away no small angle."""
    special = matrices / np.sqrt(np.linalg.det(matrices).astype(complex))[:, None, None]
    top, off = np.abs(special[:, 0]).T
    z = np.where(top > 1e-13, 2 * np.angle(special[:, 1, 1]), 0.0)
    x = np.where(off < 1e-13, 0.0, 2 * np.arctan2(off, top))
    axis = np.where(off < 1e-13, 0.0, np.angle(1j * special[:, 1, 0]) - z / 2)
    return np.stack([x, z, axis], axis=1) / np.pi


def _rz(angle: float) -> np.ndarray:
    return np.diag(np.exp(0.5j * angle * np.array([-1, 1])))


def _wrapped(angle: float) -> float:
    return math.remainder(angle, 2 * math.pi)


def _ion_turn(angle: float, axis: float, shorten: bool) -> _Turn:
    for name, fixed in (("gpi2", _QUARTER), ("gpi", math.pi)):
        if shorten and abs(angle - fixed) < 1e-12:
            return [(name, (axis,))], 0.0
    return [("gpi2", (axis - _QUARTER,)), ("gpi2", (axis + _QUARTER - angle,))], angle


def _iqm_turn(angle: float, axis: float, shorten: bool) -> _Turn:
    return [("prx", (angle, axis))], 0.0


def _rigetti_turn(angle: float, axis: float, shorten: bool) -> _Turn:
    if shorten and min(abs(angle - _QUARTER), abs(angle - math.pi)) < 1e-12:
        return [("rz", (-axis,)), ("rx", (round(angle / _QUARTER) * _QUARTER,))], axis
    pulse = ("rx", (_QUARTER,))
    return [("rz", (_QUARTER - axis,)), pulse, ("rz", (angle - math.pi,)), pulse], axis + _QUARTER


@dataclass(frozen=True, eq=False)
class Vendor:
    """A vendor's native gates.

    Attributes:
        turn: A rotation from its angle and axis, in fewer pulses where allowed and possible.
        entangler: The name of the two-qubit gate.
        angles: Its angles, from the Z rotations that its two qubits carry.
        before: CZ is this on both qubits, then the two-qubit gate, then ``after`` on both.
        ions: Whether any two qubits are coupled, and are numbered from 0.
        has_rz: Whether a Z rotation is a gate of its own.
    """

    turn: Callable[[float, float, bool], _Turn]
    entangler: str = "cz"
    angles: Callable[[float, float], tuple[float, ...]] = lambda a, b: ()
    before: np.ndarray | None = None
    after: np.ndarray | None = None
    ions: bool = False
    has_rz: bool = False


VENDORS = {
    "ionq": Vendor(_ion_turn, "zz", lambda a, b: (_QUARTER,), None, _rz(-_QUARTER), ions=True),
    "ionq-ms": Vendor(
        _ion_turn, "ms", lambda a, b: (-a, -b, _QUARTER), _H, _rz(-_QUARTER) @ _H, ions=True
    ),
    "iqm": Vendor(_iqm_turn),
    "rigetti": Vendor(_rigetti_turn, has_rz=True),
}


class _Translation:
    def __init__(self, vendor: Vendor, n: int, folded: bool) -> None:
        self.gates: list[Gate] = []
        self.waiting = [_I] * n
        self._vendor, self._folded = vendor, folded

    def turn(self, j: int, *, always: bool = False) -> float:
        """Emit what waits on a qubit, but for a Z rotation, whose angle is returned."""
        angle, z, axis = (math.pi * phased_xz_exponents(self.waiting[j][None])[0]).tolist()
        if always or self._folded or angle > 1e-12:
            z += self._emit(j, angle, axis, shorten=not self._folded)
        self.waiting[j] = _rz(z)
        return z

    def finish(self, j: int, z: float) -> None:
        """Emit a last Z rotation, as two half turns if the vendor has no gate for it."""
        if abs(z := _wrapped(z)) < 1e-12:
            return
        if self._vendor.has_rz:
            self.gates.append(Gate("rz", (z,), (j,)))
        else:
            for axis in (0.0, z / 2):
                self._emit(j, math.pi, axis, shorten=True)

    def entangle(self, a: int, b: int) -> None:
        vendor = self._vendor
        self._apply(vendor.before, a, b)
        angles = vendor.angles(self.turn(a), self.turn(b))
        self.gates.append(Gate(vendor.entangler, tuple(map(_wrapped, angles)), (a, b)))
        self._apply(vendor.after, a, b)

    def _apply(self, matrix: np.ndarray | None, *places: int) -> None:
        if matrix is not None:
            for j in places:
                self.waiting[j] = matrix @ self.waiting[j]

    def _emit(self, j: int, angle: float, axis: float, *, shorten: bool) -> float:
        pulses, z = self._vendor.turn(angle, axis, shorten)
        self.gates += [Gate(name, tuple(map(_wrapped, angles)), (j,)) for name, angles in pulses]
        return z


def native_sections(
    sections: Iterable[cirq.AbstractCircuit],
    qubits: Sequence[cirq.Qid],
    vendor: Vendor,
    *,
    folded: bool = False,
    measured: bool = True,
) -> list[list[Gate]]:
    """Sections of CZs and one-qubit gates, in a vendor's gates. Every qubit gets at least one.

    Args:
        sections: The parts of one circuit, in order.
        qubits: The line, whose places the gates name.
        vendor: One of ``VENDORS``.
        folded: Give every one-qubit gate the same pulses, even an identity, so that their errors
            grow with the folds. Otherwise no one-qubit gate is merged into the next section.
        measured: Whether a measurement follows, so that the last Z rotations can be left out.
    """
    place = {qubit: j for j, qubit in enumerate(qubits)}
    work, ends = _Translation(vendor, len(qubits), folded), []
    for section in sections:
        for op in section.all_operations():
            places = [place[qubit] for qubit in op.qubits]
            if op.gate == cirq.CZ:
                work.entangle(*places)
            elif len(places) == 1 and (matrix := cirq.unitary(op, None)) is not None:
                work.waiting[places[0]] = matrix @ work.waiting[places[0]]
            else:
                raise InputError(
                    f"The circuit holds {op}, which is not a unitary gate and has no form in a "
                    "device's own gates. Remove it, or choose the gate set cz."
                )
        for j in () if folded else place.values():
            work.turn(j)
        ends.append(len(work.gates))
    used = {j for gate in work.gates for j in gate.places}
    for j in place.values():
        z = work.turn(j, always=j not in used)
        if not measured:
            work.finish(j, z)
    ends[-1] = len(work.gates)
    return [work.gates[start:stop] for start, stop in pairwise([0, *ends])]


def as_cirq(gates: Iterable[Gate], qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    operations = (_cirq_gate(g.name, *g.angles).on(*(qubits[j] for j in g.places)) for g in gates)
    return cirq.Circuit.from_moments(*packed(operations))


def _cirq_gate(name: str, *angles: float) -> cirq.Gate:
    if name == "cz":
        return cirq.CZ
    if name in ("rx", "rz"):
        return cirq.rx(*angles) if name == "rx" else cirq.rz(*angles)
    if name == "prx":
        return cirq.PhasedXPowGate(exponent=angles[0] / math.pi, phase_exponent=angles[1] / math.pi)
    try:
        import cirq_ionq
    except ImportError as error:
        raise InputError(
            "IonQ's gates need cirq-ionq. Install it with: pip install 'fermion-shadow-chem[ionq]'"
        ) from error
    turns = [angle / (2 * math.pi) for angle in angles]
    if name == "ms":
        return cirq_ionq.MSGate(phi0=turns[0], phi1=turns[1], theta=turns[2])
    if name == "zz":
        return cirq_ionq.ZZGate(theta=turns[0])
    return (cirq_ionq.GPIGate if name == "gpi" else cirq_ionq.GPI2Gate)(phi=turns[0])
