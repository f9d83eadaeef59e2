"""Cycles as Qiskit circuits in a processor's own gates, on fixed qubits.

Qiskit's transpiler is not used. It would choose other qubits for each circuit, and cancel folds.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction, Measure
from qiskit.circuit.library import get_standard_gate_name_mapping

from fermion_shadow_chem.backends.qiskit.processor import Processor
from fermion_shadow_chem.circuits.cycles import Cycles

REGISTER = "m"
_PI = np.pi
_NEGLIGIBLE = 1e-10
_I, _X, _S = np.eye(2), np.array([[0, 1], [1, 0]]), np.diag([1, 1j])
_H = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
#: CZ up to a phase: these gates on the first and second qubit, the native gate, and those.
_CZ_FROM = {
    "cz": ((_I, _I), (_I, _I)),
    "cx": ((_I, _H), (_I, _H)),
    "ecr": ((_I, _H), (_S.conj() @ _X, _S.conj() @ _H)),
}

_Gates = list[tuple[str, tuple[float, ...]]]
#: Rz(φ)·Ry(θ)·Rz(λ) up to a phase, in the order of time. The pulses do not depend on the angles.
_EULER: dict[tuple[str, ...], Callable[[float, float, float], _Gates]] = {
    ("rz", "sx"): lambda theta, phi, lam: [
        ("rz", (lam,)),
        ("sx", ()),
        ("rz", (theta + _PI,)),
        ("sx", ()),
        ("rz", (phi + _PI,)),
    ],
    ("u",): lambda theta, phi, lam: [("u", (theta, phi, lam))],
    ("rz", "ry"): lambda theta, phi, lam: [("rz", (lam,)), ("ry", (theta,)), ("rz", (phi,))],
    ("rz", "rx"): lambda theta, phi, lam: [
        ("rz", (lam - _PI / 2,)),
        ("rx", (theta,)),
        ("rz", (phi + _PI / 2,)),
    ],
    ("r",): lambda theta, phi, lam: [
        ("r", (theta - _PI, _PI / 2 - lam)),
        ("r", (_PI, (phi - lam + _PI) / 2)),
    ],
}


class Translator:
    """Writes circuits for one layout, which must have every coupling that they use.

    Args:
        processor: Its gates.
        layout: The physical qubit of each place. Place j is measured into bit j.
    """

    def __init__(self, processor: Processor, layout: Sequence[int]) -> None:
        self._basis = processor.basis
        # A simulator without couplings would only be slowed down by the qubits that stay idle.
        width = processor.n_qubits if processor.edges is not None else max(layout) + 1
        self._registers = QuantumRegister(width, "q"), ClassicalRegister(len(layout), REGISTER)
        self._qubits = [(self._registers[0][qubit],) for qubit in layout]
        used = [qubit for (qubit,) in self._qubits]
        self._barrier = CircuitInstruction(Barrier(len(used)), used)
        self._readout = [
            CircuitInstruction(Measure(), qubit, (bit,))
            for qubit, bit in zip(self._qubits, self._registers[1], strict=True)
        ]
        n = len(layout)
        self._natives: dict[tuple[int, int], CircuitInstruction] = {}
        self._around = np.zeros((n, n, 2, 2, 2, 2), complex)
        for j, k in np.ndindex(n, n):
            if j != k and (coupling := processor.coupling(layout[j], layout[k])):
                gate, direction = coupling[0], -1 if coupling[1] else 1
                self._natives[j, k] = _instruction(gate)((used[j], used[k])[::direction], ())
                self._around[j, k] = np.array(_CZ_FROM[gate])[:, ::direction]

    def circuit(
        self, sections: Sequence[Cycles], *, folded: bool, scale: int = 1
    ) -> QuantumCircuit:
        """The sections with a barrier after each, and the measurement.

        In a ``folded`` circuit a barrier follows every cycle, and every one-qubit gate has the same
        pulses, even the identity, so that their errors grow with the folds as those of CZs do.
        Otherwise a one-qubit gate has as few pulses as it can.

        Folding to ``scale`` leaves ``scale`` one-qubit gates between two CZs of the state, but
        only (scale + 1)/2 on the input of a qubit's first. Identities at the start add the rest.
        """
        identities = _EULER[self._basis](0.0, 0.0, 0.0) * (scale // 2)
        instructions = [_instruction(name)(q, v) for q in self._qubits for name, v in identities]
        for section in sections:
            instructions += self._section(section, folded)
        circuit = QuantumCircuit(*self._registers)
        for instruction in instructions + self._readout:
            circuit._append(instruction)  # Qiskit documents this as its way without checks.
        return circuit

    def _section(self, cycles: Cycles, folded: bool) -> list[CircuitInstruction]:
        count, pairs = len(cycles.pairs), cycles.pairs.tolist()
        places = [*cycles.pairs.ravel().tolist(), *range(cycles.n_qubits)]
        last, previous = [-1] * cycles.n_qubits, []
        for slot, place in enumerate(places):
            previous.append(last[place])
            last[place] = slot
        around = self._around[cycles.pairs[:, 0], cycles.pairs[:, 1]]
        matrices = np.concatenate([(around[:, 0] @ cycles.before).reshape(-1, 2, 2), cycles.final])
        matrices = matrices @ np.concatenate([around[:, 1].reshape(-1, 2, 2), [_I]])[previous]
        spell = _EULER[self._basis] if folded else self._shortest
        turns = [
            [_instruction(name)(self._qubits[place], values) for name, values in spell(*angles)]
            for place, angles in zip(places, _euler_angles(matrices).tolist(), strict=True)
        ]
        result = []
        bounds = np.searchsorted(cycles.cycle, np.arange(cycles.depth + 1)).tolist()
        for start, stop in pairwise(bounds):
            result += [gate for turn in turns[2 * start : 2 * stop] for gate in turn]
            result += [self._natives[j, k] for j, k in pairs[start:stop]]
            result += [self._barrier] * folded
        return [*result, *(gate for turn in turns[2 * count :] for gate in turn), self._barrier]

    def _shortest(self, theta: float, phi: float, lam: float) -> _Gates:
        if theta < _NEGLIGIBLE and abs(np.sin((phi + lam) / 2)) < _NEGLIGIBLE:
            return []
        if theta < _NEGLIGIBLE and "rz" in self._basis:
            return [("rz", (phi + lam,))]
        if abs(theta - _PI / 2) < _NEGLIGIBLE and "sx" in self._basis:
            return [("rz", (lam - _PI / 2,)), ("sx", ()), ("rz", (phi + _PI / 2,))]
        return _EULER[self._basis](theta, phi, lam)


def _euler_angles(matrices: np.ndarray) -> np.ndarray:
    """(K, 3): θ, φ and λ of each matrix."""
    special = matrices / np.sqrt(np.linalg.det(matrices))[:, None, None]
    off, diagonal = special[:, 1, 0], special[:, 1, 1]
    total, difference = np.angle(diagonal), np.angle(off)
    theta = 2 * np.arctan2(np.abs(off), np.abs(diagonal))
    return np.stack([theta, total + difference, total - difference], axis=1)


@cache
def _instruction(name: str) -> Callable[[Any, tuple[float, ...]], CircuitInstruction]:
    """Makes the named gate from its qubits and angles."""
    gate = get_standard_gate_name_mapping()[name]
    standard = getattr(gate, "_standard_gate", None)
    if standard is None or not hasattr(CircuitInstruction, "from_standard"):
        return lambda qubits, angles: CircuitInstruction(gate.base_class(*angles), qubits)
    # Several times faster than building a gate object for each of millions of rotations.
    return lambda qubits, angles: CircuitInstruction.from_standard(standard, qubits, angles)
