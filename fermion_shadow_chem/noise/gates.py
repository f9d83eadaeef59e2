"""Noise on every gate."""

import abc
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import cirq
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.noise.base import VIRTUAL, Model, Supplies, line_order
from fermion_shadow_chem.noise.checks import (
    check_coherence,
    positive_times,
    probabilities,
    qubit_count,
    reals,
    spread,
)

_Ops = list[cirq.Operation]
_USUAL_TIMES = {"one_qubit_time": 25e-9, "two_qubit_time": 32e-9}


class GateErrors(Model):
    """Depolarizing noise after gates, and whatever a subclass adds in the same moment.

    Attributes:
        spares_diagonal: Whether one-qubit gates that are diagonal are exact and take no time.
    """

    spares_diagonal = False

    def __init__(self, p: float, qubit_rates: ArrayLike | None, times: Sequence[float]) -> None:
        self.p = float(probabilities(p, "The gate error p"))
        singles = self.p / 10 if qubit_rates is None else qubit_rates
        self._qubit_rates = probabilities(singles, "qubit_rates", (0, 1))
        self._times = {
            name: float(positive_times(time, name, (0,)))
            for name, time in zip(_USUAL_TIMES, times, strict=True)
        }

    def qubit_rates(self, n: int) -> np.ndarray:
        """The error probability of a one-qubit gate at each position, (n,)."""
        return spread(self._qubit_rates, qubit_count(n), "qubit_rates")

    @abc.abstractmethod
    def edge_rates(self, qubits: Sequence[cirq.Qid]) -> np.ndarray:
        """The error probability of a gate on any two of these qubits, (n, n)."""

    def idle_errors(self, n: int) -> np.ndarray:
        """The probabilities of X, Y and Z, (2, n, 3), in a moment of one- or two-qubit gates."""
        return np.zeros((2, n, 3))

    def _around(self, qubits: Sequence[cirq.Qid]) -> Callable[[_Ops, _Ops], list[_Ops]]:
        """What makes the layers of noise after a moment, from its gates and their Pauli errors."""
        return lambda gates, errors: [errors]

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> Sequence[cirq.OP_TREE]:
        moments = list(moments)
        if not system_qubits:
            return moments
        qubits = line_order(moments, system_qubits)
        position = {qubit: j for j, qubit in enumerate(qubits)}
        rates = {1: self.qubit_rates(len(qubits)), 2: self.edge_rates(qubits)}
        decay = [
            {
                q: cirq.asymmetric_depolarize(*e)(q)
                for q, e in zip(qubits, own, strict=True)
                if any(e)
            }
            for own in self.idle_errors(len(qubits)).tolist()
        ]
        around, result, started = self._around(qubits), [], set[cirq.Qid]()
        for moment in small_gates(moments):
            result.append(moment)
            # Noise after a measurement would keep Cirq's simulators from sampling it at the end.
            started -= {qubit for op in moment if cirq.is_measurement(op) for qubit in op.qubits}
            if not (gates := list(filter(_is_noisy if self.spares_diagonal else is_gate, moment))):
                continue
            errors = [
                _depolarizing(float(rate), len(op.qubits)).on(*op.qubits)
                for op in gates
                if (rate := rates[len(op.qubits)][tuple(position[q] for q in op.qubits)]) > 0
            ]
            busy = {qubit for op in gates for qubit in op.qubits}
            idle, started = started - busy, started | busy
            errors += [op for qubit, op in decay[_length(gates)].items() if qubit in idle]
            for layer in filter(None, around(gates, errors)):
                result.append(cirq.Moment.from_ops(*(op.with_tags(VIRTUAL) for op in layer)))
        return result

    def _call(self, name: str, **options: tuple[Any, Any]) -> str:
        """The call that makes a model, from each of its other options as (value, default)."""
        times = {key: (time, _USUAL_TIMES[key]) for key, time in self._times.items()}
        options = {"qubit_rates": (self._qubit_rates.tolist(), self.p / 10)} | options | times
        changed = (f", {key}={now!r}" for key, (now, usual) in options.items() if now != usual)
        return f"{name}({self.p!r}{''.join(changed)})"


class GateNoise(GateErrors):
    """Depolarizing noise after every gate, with over-rotation and T1/T2 decay as options.

    Z rotations are done in software on hardware, so they are exact and take no time.
    Measurements are exact too; add ``Readout`` for those.

    Args:
        p: ``cirq.depolarize(p, 2)`` follows each two-qubit gate, and ``cirq.depolarize(p / 10)``
            each one-qubit gate that is not diagonal.
        qubit_rates: In place of p / 10: one number, or one for each position on the line.
        pair_rates: In place of p: one number, or one for each of the n − 1 neighbouring pairs.
            With a list, gates between other qubits keep p.
        over_rotation: Each noisy gate U becomes U^(1 + over_rotation).
        t1: Relaxation time; one number, or one for each qubit. Idle qubits decay too.
        t2: Coherence time, at most 2 t1, which is the default.
        one_qubit_time: Length of a moment of one-qubit gates, in the unit of t1. The defaults
            are in seconds.
        two_qubit_time: Length of a moment that holds a two-qubit gate.

    Example:
        >>> GateNoise(0.01, pair_rates=[0.02, 0.005]).qubit_rates(3).tolist()
        [0.001, 0.001, 0.001]
    """

    spares_diagonal = True

    def __init__(
        self,
        p: float = 0.0,
        *,
        qubit_rates: ArrayLike | None = None,
        pair_rates: ArrayLike | None = None,
        over_rotation: float = 0.0,
        t1: ArrayLike | None = None,
        t2: ArrayLike | None = None,
        one_qubit_time: float = 25e-9,
        two_qubit_time: float = 32e-9,
    ) -> None:
        super().__init__(p, qubit_rates, (one_qubit_time, two_qubit_time))
        pairs = self.p if pair_rates is None else pair_rates
        self._pair_rates = probabilities(pairs, "pair_rates", (0, 1))
        self._over_rotation = float(reals(over_rotation, "over_rotation"))
        self._t1 = None if t1 is None else positive_times(t1, "t1", (0, 1))
        self._t2 = None if t2 is None else positive_times(t2, "t2", (0, 1))
        if self._t1 is not None and self._t2 is not None:
            check_coherence(self._t1, self._t2)

    @property
    def is_pauli(self) -> bool:
        """Whether the depolarizing rates are all the noise there is."""
        return self._over_rotation == 0 and self._t1 is None and self._t2 is None

    @property
    def _supplies(self) -> Supplies:  # type: ignore[override]
        return Supplies.RATES | Supplies.PAULIS if self.is_pauli else Supplies(0)

    def pair_rates(self, n: int) -> np.ndarray:
        """The error probability of a gate on positions j and j + 1, (n − 1,)."""
        return spread(self._pair_rates, qubit_count(n) - 1, "pair_rates", "neighbouring pair")

    def edge_rates(self, qubits: Sequence[cirq.Qid]) -> np.ndarray:
        """The error probability of a gate on any two of these qubits, (n, n)."""
        n = len(qubits)
        rates = np.full((n, n), self.p if self._pair_rates.ndim else float(self._pair_rates))
        left = np.arange(n - 1)
        rates[left, left + 1] = rates[left + 1, left] = self.pair_rates(n)
        return rates

    def _around(self, qubits: Sequence[cirq.Qid]) -> Callable[[_Ops, _Ops], list[_Ops]]:
        decay, by = (
            [self._decay(qubits, time) for time in self._times.values()],
            self._over_rotation,
        )
        return lambda gates, errors: [
            [_power(op, by) for op in gates if by],
            errors,
            *decay[_length(gates)],
        ]

    def _decay(self, qubits: Sequence[cirq.Qid], time: float) -> list[list[cirq.Operation]]:
        """Populations relax as exp(−t / t1), and coherences fade as exp(−t / t2)."""
        layers: list[list[cirq.Operation]] = []
        relaxation = np.zeros(len(qubits))
        if self._t1 is not None:
            relaxation = time / spread(self._t1, len(qubits), "t1")
            gates = map(cirq.amplitude_damp, (-np.expm1(-relaxation)).tolist())
            layers.append([gate.on(qubit) for gate, qubit in zip(gates, qubits, strict=True)])
        if self._t2 is not None:
            dephasing = np.maximum(time / spread(self._t2, len(qubits), "t2") - relaxation / 2, 0)
            flips = map(cirq.PhaseFlipChannel, (-np.expm1(-dephasing) / 2).tolist())
            layers.append([flip.on(qubit) for flip, qubit in zip(flips, qubits, strict=True)])
        return layers

    def __repr__(self) -> str:
        return self._call(
            "GateNoise",
            pair_rates=(self._pair_rates.tolist(), self.p),
            over_rotation=(self._over_rotation, 0.0),
            t1=(None if self._t1 is None else self._t1.tolist(), None),
            t2=(None if self._t2 is None else self._t2.tolist(), None),
        )


_depolarizing = lru_cache(maxsize=256)(cirq.depolarize)


def _length(gates: _Ops) -> int:
    """0 for a moment of one-qubit gates, and 1 for one that holds a two-qubit gate."""
    return max(len(op.qubits) for op in gates) - 1


def is_gate(op: cirq.Operation) -> bool:
    """Whether ``op`` is carried out by the device: no noise, measurement, channel or wait."""
    if (
        VIRTUAL in op.tags
        or not op.qubits
        or isinstance(op.gate, cirq.IdentityGate | cirq.WaitGate)
    ):
        return False
    op = op.without_classical_controls()
    return cirq.has_unitary(op) or (cirq.is_parameterized(op) and not cirq.is_measurement(op))


def _is_noisy(op: cirq.Operation) -> bool:
    if isinstance(op.gate, cirq.ZPowGate) or not is_gate(op):
        return False
    if len(op.qubits) == 2:
        return True
    matrix = cirq.unitary(op, None)
    return matrix is None or abs(matrix[0, 1]) > 1e-12


def small_gates(moments: Iterable[cirq.Moment]) -> Iterator[cirq.Moment]:
    """The same circuit, with subcircuits and gates on three or more qubits broken up."""

    def is_small(op: cirq.Operation) -> bool:
        if isinstance(op.untagged, cirq.CircuitOperation):
            return VIRTUAL in op.tags
        return len(op.qubits) <= 2 or not is_gate(op)

    def stuck(op: cirq.Operation) -> InputError:
        return InputError(
            f"Gate noise needs one- and two-qubit gates, but {op} has no such decomposition. "
            "Write it with smaller gates."
        )

    for moment in moments:
        if all(map(is_small, moment)):
            yield moment
        else:
            yield from cirq.Circuit(cirq.decompose(moment, keep=is_small, on_stuck_raise=stuck))


def _power(op: cirq.Operation, exponent: float) -> cirq.Operation:
    """U^exponent, the short way round: X^1.5 is played as X^−0.5, and overshoots as that."""
    gate = op.gate
    if isinstance(gate, cirq.XPowGate | cirq.YPowGate | cirq.XXPowGate | cirq.CZPowGate):
        if not cirq.is_parameterized(gate):
            turn = -math.remainder(-float(gate.exponent), 2)
            return gate._with_exponent((1.0 if abs(turn) == 1 else turn) * exponent).on(*op.qubits)
    elif isinstance(gate, cirq.PhasedXZGate) and not cirq.is_parameterized(gate):
        # Only the pulse overshoots; its axis has been turned by the Z rotation that follows.
        return cirq.PhasedXPowGate(
            phase_exponent=gate.axis_phase_exponent + gate.z_exponent,
            exponent=math.remainder(float(gate.x_exponent), 2) * exponent,
        ).on(*op.qubits)
    if (power := cirq.pow(op.untagged, exponent, None)) is not None:
        return power
    if (matrix := cirq.unitary(op, None)) is None:
        raise InputError(f"{op} has no matrix, so it cannot be over-rotated. Resolve its symbols.")
    return cirq.MatrixGate(scipy.linalg.fractional_matrix_power(matrix, exponent)).on(*op.qubits)
