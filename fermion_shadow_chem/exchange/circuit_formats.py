"""The file formats of exported circuits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import ClassVar

import cirq

from fermion_shadow_chem.backends.assembly import Assembly
from fermion_shadow_chem.backends.cirq.simulation import KEY
from fermion_shadow_chem.choices import GateSet
from fermion_shadow_chem.circuits import qasm
from fermion_shadow_chem.circuits.pulses import VENDORS, Gate
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.protocols.settings import Batch

#: Braket's limit for a task on IonQ's devices: its gates of all kinds, times its shots.
_BRAKET_ION_GATE_SHOTS = 10**6


@dataclass(frozen=True)
class Program:
    """A circuit's text, all its gates, its two-qubit gates, and the layers that these form."""

    text: str
    gates: int
    two_qubit_gates: int
    depth: int


def _program(text: str, sections: Iterable[Iterable[Sequence[object]]]) -> Program:
    """``sections`` hold the qubits of each gate."""
    total = count = depth = 0
    for section in sections:
        layers: dict[object, int] = {}
        for qubits in section:
            total += 1
            if len(qubits) > 1:
                layers |= dict.fromkeys(qubits, 1 + max(layers.get(q, 0) for q in qubits))
                count += 1
        depth += max(layers.values(), default=0)
    return Program(text, total, count, depth)


class CircuitFormat(ABC):
    """Writes the circuits of one run.

    Attributes:
        suffix: Of its files.
        default_gateset: What it compiles to unless told otherwise.
        numbers: What the programs call the qubits of the line.
    """

    suffix: ClassVar[str] = "qasm"
    default_gateset: ClassVar[GateSet | None] = "cz"

    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self.numbers = list(range(len(assembly.qubits)))

    @classmethod  # noqa: B027
    def check(cls, gateset: str | None, qubits: Sequence[cirq.Qid] | None) -> None:
        """Refuse options that the format cannot serve."""

    def most_shots(self, gates: int) -> float:
        """What one task may have, of a program with so many gates."""
        return math.inf

    @abstractmethod
    def programs(self, batch: Batch, names: Sequence[str]) -> Iterator[Program]:
        """The circuits of a batch, which the manifest knows by ``names``."""


class _Qasm2(CircuitFormat):
    _write = staticmethod(qasm.version_2)

    def programs(self, batch: Batch, names: Sequence[str]) -> Iterator[Program]:
        for name, sections in zip(names, self._sections(batch), strict=True):
            text = self._write(sections, self.numbers, name)
            yield _program(text, ([gate.places for gate in part] for part in sections))

    def _sections(self, batch: Batch) -> Iterator[list[list[Gate]]]:
        assembly = self._assembly
        if assembly.vendor is not None:
            yield from assembly.vendor_gates(batch)
            return
        for sections in assembly.sections(batch):
            yield [
                self._state if s is assembly.preparation else qasm.gates_of(s, assembly.qubits)
                for s in sections
            ]

    @cached_property
    def _state(self) -> list[Gate]:
        return qasm.gates_of(self._assembly.preparation, self._assembly.qubits)


class _Qasm3(_Qasm2):
    _write = staticmethod(qasm.version_3)


class _Braket(_Qasm2):
    _write = staticmethod(qasm.braket_verbatim)

    def __init__(self, assembly: Assembly) -> None:
        super().__init__(assembly)
        numbers = [qubit.x for qubit in assembly.qubits if isinstance(qubit, cirq.LineQubit)]
        if len(numbers) == len(assembly.qubits):
            self.numbers = numbers

    def most_shots(self, gates: int) -> float:
        """The measurements count too, to be safe."""
        vendor = self._assembly.vendor
        if vendor is None or not vendor.ions:
            return math.inf
        return max(_BRAKET_ION_GATE_SHOTS // (gates + len(self.numbers)), 1)

    @classmethod
    def check(cls, gateset: str | None, qubits: Sequence[cirq.Qid] | None) -> None:
        if gateset not in VENDORS:
            raise InputError(
                "The format braket holds a device's own gates, which Braket runs without "
                f"compiling. Give --gateset {', '.join(VENDORS)}; or, for the local simulator, "
                "use --format qasm3."
            )
        numbered = all(isinstance(qubit, cirq.LineQubit) and qubit.x >= 0 for qubit in qubits or ())
        if not numbered or not (qubits or VENDORS[gateset].ions):
            raise InputError(
                "The format braket needs the device's own qubit numbers, along a path of coupled "
                "pairs. Give them as --qubits 1,2,5,4."
            )


class _CirqJson(CircuitFormat):
    suffix = "json"
    default_gateset = None

    def programs(self, batch: Batch, names: Sequence[str]) -> Iterator[Program]:
        measurement = cirq.Moment(cirq.measure(*self._assembly.qubits, key=KEY))
        for sections in self._assembly.device_sections(batch):
            circuit = cirq.Circuit.from_moments(*chain.from_iterable(sections), measurement)
            try:
                text = str(cirq.to_json(circuit, indent=None, separators=(",", ":")))
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"The state's circuit has no Cirq JSON form ({error}). Compile it with "
                    "--gateset."
                ) from error
            yield _program(text, ([op.qubits for op in s.all_operations()] for s in sections))


FORMATS: dict[str, type[CircuitFormat]] = {
    "qasm": _Qasm2,
    "qasm3": _Qasm3,
    "braket": _Braket,
    "cirq-json": _CirqJson,
}
