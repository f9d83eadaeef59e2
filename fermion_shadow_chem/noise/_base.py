"""What the noise models share: identity by value, and where their channels go in a circuit."""

import abc
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.noise._checks import qubit_count

VIRTUAL = cirq.VirtualTag()


class Model(cirq.NoiseModel):
    """A noise model whose ``repr`` holds every parameter exactly, and so decides equality."""

    def fidelities(self, n: int, *, up_to: int | None = None) -> np.ndarray:
        """The exact B_0 … B_n on n qubits, or only B_0 … B_up_to.

        B_k is the mean of tr(Z_S Λ(Z_S)) / 2ⁿ over all sets S of k qubits.
        """
        n = qubit_count(n)
        if up_to is not None and up_to < 0:
            raise InputError(f"up_to must be 0 or more, got {up_to}.")
        top = n if up_to is None else min(up_to, n)
        return self._fidelities(n, top)[: top + 1]

    @abc.abstractmethod
    def _fidelities(self, n: int, top: int) -> np.ndarray:
        """At least B_0 … B_top."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def _control_keys_(self) -> frozenset[cirq.MeasurementKey]:
        # DensityMatrixSimulator(noise=…) shows a model the gates and the measurements as two
        # circuits, which would strike twice, unless the model claims to depend on a measurement.
        return frozenset({cirq.MeasurementKey("m")})


class FinalChannel(Model):
    """One channel on all qubits, after the last gate and before the terminal measurements."""

    @abc.abstractmethod
    def _channel(self, qubits: Sequence[cirq.Qid]) -> Iterable[Iterable[cirq.Operation]]:
        """The channel's operations, moment by moment."""

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> Sequence[cirq.OP_TREE]:
        moments = list(moments)
        if not system_qubits:
            return moments
        body, measurements = split_measurements(moments)
        channel = [
            cirq.Moment.from_ops(*(operation.with_tags(VIRTUAL) for operation in layer))
            for layer in self._channel(line_order(moments, system_qubits))
        ]
        return [*body, *channel, *measurements]


def split_measurements(
    moments: Sequence[cirq.Moment],
) -> tuple[list[cirq.Moment], list[cirq.Moment]]:
    """A circuit without its terminal measurements, and those measurements."""
    body: list[cirq.Moment] = []
    measurements: list[cirq.Moment] = []
    used_later: set[cirq.Qid] = set()
    read_later: set[cirq.MeasurementKey] = set()
    for moment in reversed(moments):
        terminal = [
            op
            for op in moment
            if isinstance(op.gate, cirq.MeasurementGate)
            and used_later.isdisjoint(op.qubits)
            and op.gate.mkey not in read_later
        ]
        if terminal:
            measurements.append(cirq.Moment(terminal))
            moment = cirq.Moment(op for op in moment if op not in terminal)
        if moment or not terminal:
            body.append(moment)
        for op in moment:
            # Noise that another model put after a measurement leaves it terminal.
            if VIRTUAL not in op.tags:
                used_later.update(op.qubits)
            if op.gate is None:
                read_later.update(cirq.control_keys(op))
    return body[::-1], measurements[::-1]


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
