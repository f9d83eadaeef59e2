"""What the noise models share: identity by value, and where their channels go in a circuit."""

import abc
import enum
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.noise.checks import qubit_count

VIRTUAL = cirq.VirtualTag()


class Supplies(enum.Flag):
    """The descriptions of itself that a model can give the compiled simulators."""

    #: One of the channels after the last gate that the fast backend applies.
    CHANNEL = enum.auto()
    #: A random change of the outcome, which needs no state vector.
    BITS = enum.auto()
    #: Depolarizing rates of the gates, and nothing else.
    RATES = enum.auto()
    #: Pauli errors of gates and idle qubits, or errors of the recorded bits.
    PAULIS = enum.auto()


def supplies(wanted: Supplies, *models: cirq.NoiseModel) -> bool:
    """Whether all these models do. A subclass may do anything, so it inherits no such claim."""
    return all(
        isinstance(model, Model) and "_supplies" in vars(type(model)) and wanted in model._supplies
        for model in models
    )


class Model(cirq.NoiseModel):
    """A noise model whose ``repr`` depends on every bit of its parameters and decides equality."""

    #: Whether the model is of a whole processor, whose noise cannot spare the preparation.
    acts_on_preparation = False
    _supplies = Supplies(0)

    def fidelities(self, n: int, *, up_to: int | None = None) -> np.ndarray:
        """The exact B_0 … B_n on n qubits, or only B_0 … B_up_to.

        B_k is the mean of tr(Z_S Λ(Z_S)) / 2ⁿ over all sets S of k qubits.
        """
        n = qubit_count(n)
        if up_to is not None and up_to < 0:
            raise InputError(f"up_to must be 0 or more, got {up_to}.")
        top = n if up_to is None else min(up_to, n)
        return self._fidelities(n, top)[: top + 1]

    def _fidelities(self, n: int, top: int) -> np.ndarray:
        """At least B_0 … B_top. Without a closed form there are none."""
        raise circuit_dependent(self)

    def _require_fixed_channel(self) -> None:
        """Refuse unless the model is one channel, the same after every circuit."""
        raise circuit_dependent(self)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def _control_keys_(self) -> frozenset[cirq.MeasurementKey]:
        # DensityMatrixSimulator(noise=…) shows a model the gates and the measurements as two
        # circuits, and so adds the noise twice, unless the model claims to depend on a measurement.
        return frozenset({cirq.MeasurementKey("m")})


class FinalChannel(Model):
    """One channel on all qubits, after the last gate and before the terminal measurements."""

    @abc.abstractmethod
    def _channel(self, qubits: Sequence[cirq.Qid]) -> Iterable[Iterable[cirq.Operation]]:
        """The channel's operations, moment by moment."""

    def _require_fixed_channel(self) -> None:
        """It is one."""

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> Sequence[cirq.OP_TREE]:
        moments = list(moments)
        if not system_qubits:
            return moments
        body, measurements = _split_at_measurements(moments)
        channel = [
            cirq.Moment.from_ops(*(operation.with_tags(VIRTUAL) for operation in layer))
            for layer in self._channel(line_order(moments, system_qubits))
        ]
        return [*body, *channel, *measurements]


def circuit_dependent(model: cirq.NoiseModel) -> InputError:
    return InputError(
        f"The noise of {type(model).__name__} depends on the circuit, so it has no exact B_k. "
        "Measure the fidelities with calibration shots."
    )


def _split_at_measurements(
    moments: Sequence[cirq.Moment],
) -> tuple[list[cirq.Moment], list[cirq.Moment]]:
    """What precedes the terminal measurements; then those, with any noise that follows them."""
    measured_from: dict[cirq.Qid, int] = {}
    used_later: set[cirq.Qid] = set()
    read_later: set[cirq.MeasurementKey] = set()
    for time in reversed(range(len(moments))):
        for op in moments[time]:
            if (
                isinstance(op.gate, cirq.MeasurementGate)
                and used_later.isdisjoint(op.qubits)
                and op.gate.mkey not in read_later
            ):
                measured_from.update(dict.fromkeys(op.qubits, time))
            elif VIRTUAL not in op.tags:
                used_later.update(op.qubits)
                read_later.update(cirq.control_keys(op) if op.gate is None else ())
    first = min(measured_from.values(), default=len(moments))
    body, tail = list(moments[:first]), []
    for time in range(first, len(moments)):
        done = [qubit for qubit, start in measured_from.items() if start <= time]
        if early := moments[time].without_operations_touching(done):
            body.append(early)
        if late := moments[time][done]:
            tail.append(late)
    return body, tail


def line_order(
    moments: Sequence[cirq.Moment], system_qubits: Sequence[cirq.Qid]
) -> Sequence[cirq.Qid]:
    """The qubits by position on the line.

    ``Circuit.with_noise`` sorts the qubits, which scrambles a line that winds through a grid.
    So a measurement of all qubits at once gives the order, where there is one.
    """
    for moment in reversed(moments):
        for op in moment:
            if isinstance(op.gate, cirq.MeasurementGate) and set(op.qubits) == set(system_qubits):
                return op.qubits
    return system_qubits


def apply_model(
    model: cirq.NoiseModel, moments: Iterable[cirq.Moment], qubits: Sequence[cirq.Qid]
) -> list[cirq.Moment]:
    """``Circuit.with_noise``, but with the qubits given: idle ones included, in line order."""
    result: list[cirq.Moment] = []
    for tree in model.noisy_moments(cirq.Circuit.from_moments(*moments), qubits):
        if isinstance(tree, cirq.Moment):
            result.append(tree)
        else:
            result.extend(cirq.Circuit(tree))
    return result
