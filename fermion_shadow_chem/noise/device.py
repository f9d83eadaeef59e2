"""A model of a whole processor: gate errors, decay of idle qubits, and readout errors."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import cirq
import numpy as np
from numpy.typing import ArrayLike

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.noise.base import Model, Supplies, apply_model, line_order
from fermion_shadow_chem.noise.checks import (
    check_coherence,
    positive_times,
    probabilities,
    qubit_count,
    spread,
)
from fermion_shadow_chem.noise.gates import GateErrors
from fermion_shadow_chem.noise.models import Readout

#: The default T1 is this time over p, in seconds: 100 µs at p = 0.003.
_T1_TIMES_P = 0.3e-6

_Edge = tuple[int, int] | tuple[cirq.Qid, cirq.Qid]


class DeviceNoise(Model):
    """A whole processor, as in the specification ``device:P``. It acts on the preparation too.

    Every gate is followed by a uniformly random Pauli error. From its first gate on, a qubit
    decays in each moment in which other qubits have gates and it has none. The decay is the Pauli
    twirl of T1 and T2 decay: in a time t, X and Y each have the probability (1 − e^(−t/T1)) / 4,
    and Z has (1 − e^(−t/T2)) / 2 less that. Last, each bit may be misread.

    A list has one entry for each qubit, in the order in which the circuit measures them.

    Args:
        p: The total error probability of a two-qubit gate.
        qubit_rates: The same for a one-qubit gate; one number or a list. By default p / 10.
        edge_rates: In place of p for some pairs, as ``{(a, b): rate}``. a and b are Cirq qubits,
            or positions counted from 0.
        t1: Relaxation time in seconds; one number or a list. By default 100 µs × 0.003 / p.
        t2: Coherence time, at most 2 t1. By default equal to t1.
        p01: The probability that a 0 is read as 1; one number or a list.
        p10: The same for a 1 read as 0.
        one_qubit_time: Length of a moment of one-qubit gates, in seconds.
        two_qubit_time: Length of a moment that holds a two-qubit gate.

    Example:
        >>> DeviceNoise(0.003, edge_rates={(1, 0): 0.01}, p10=0.03)
        DeviceNoise(0.003, edge_rates={(0, 1): 0.01}, p10=0.03)
    """

    acts_on_preparation = True
    _supplies = Supplies.PAULIS

    def __init__(
        self,
        p: float = 0.003,
        *,
        qubit_rates: ArrayLike | None = None,
        edge_rates: Mapping[Any, float] | None = None,
        t1: ArrayLike | None = None,
        t2: ArrayLike | None = None,
        p01: ArrayLike = 0.005,
        p10: ArrayLike = 0.015,
        one_qubit_time: float = 25e-9,
        two_qubit_time: float = 32e-9,
    ) -> None:
        times = one_qubit_time, two_qubit_time
        self._gates = gates = DeviceGateNoise(p, qubit_rates, times, edge_rates, t1, t2)
        self._readout = Readout(p01, p10)
        self._repr = gates._call(
            "DeviceNoise",
            **gates.options,
            p01=(np.array(p01, float).tolist(), 0.005),
            p10=(np.array(p10, float).tolist(), 0.015),
        )

    @property
    def p(self) -> float:
        """The error probability of a two-qubit gate, on edges without a rate of their own."""
        return self._gates.p

    @property
    def gates(self) -> "DeviceGateNoise":
        """The gate errors and the decay, without the readout errors."""
        return self._gates

    @property
    def readout(self) -> Readout:
        """The readout errors alone."""
        return self._readout

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> Sequence[cirq.OP_TREE]:
        moments = list(moments)
        qubits = line_order(moments, system_qubits)
        return self._readout.noisy_moments(apply_model(self._gates, moments, qubits), qubits)

    def __repr__(self) -> str:
        return self._repr


class DeviceGateNoise(GateErrors):
    """The part of a ``DeviceNoise`` that acts while the gates run."""

    _supplies = Supplies.PAULIS

    def __init__(
        self, p: float, qubit_rates: Any, times: Sequence[float], edges: Any, t1: Any, t2: Any
    ) -> None:
        super().__init__(p, qubit_rates, times)
        self.edges = _checked_edges({} if edges is None else edges)
        usual_t1 = _T1_TIMES_P / self.p if self.p else np.inf
        self.t1 = np.array(usual_t1) if t1 is None else positive_times(t1, "t1", (0, 1))
        self.t2 = self.t1 if t2 is None else positive_times(t2, "t2", (0, 1))
        check_coherence(self.t1, self.t2)
        self.options = {
            "edge_rates": (self.edges, {}),
            "t1": (self.t1.tolist(), usual_t1),
            "t2": (self.t2.tolist(), self.t1.tolist()),
        }

    def edge_rates(self, qubits: Sequence[cirq.Qid]) -> np.ndarray:
        n = len(qubits)
        position: dict[Any, int] = {j: j for j in range(n)}
        position.update({qubit: j for j, qubit in enumerate(qubits)})
        rates = np.full((n, n), self.p)
        used = False
        for (a, b), rate in self.edges.items():
            if a in position and b in position:
                rates[position[a], position[b]] = rates[position[b], position[a]] = rate
                used = True
            elif isinstance(a, int):
                raise InputError(
                    f"edge_rates names the positions {(a, b)}, but the circuit has {n} qubits. "
                    f"Use positions from 0 to {n - 1}."
                )
        # A table for a whole chip may name spare qubits, but one that fits nowhere is a mistake.
        if self.edges and not used:
            raise InputError(
                f"edge_rates names no pair of the circuit's qubits, {list(qubits)}. "
                "Name those qubits, or use positions counted from 0."
            )
        return rates

    def idle_errors(self, n: int) -> np.ndarray:
        times = np.array([*self._times.values()])[:, None]
        flip = -np.expm1(-times / spread(self.t1, qubit_count(n), "t1")) / 4
        phase = -np.expm1(-times / spread(self.t2, n, "t2")) / 2 - flip
        return np.stack([flip, flip, np.maximum(phase, 0)], axis=-1)

    def __repr__(self) -> str:
        return self._call("DeviceGateNoise", **self.options)


def _checked_edges(edge_rates: Any) -> dict[_Edge, float]:
    """The rates under sorted pairs, in sorted order, so that equal tables print alike."""
    if not isinstance(edge_rates, Mapping):
        raise InputError(
            f"edge_rates must map pairs to rates, as in {{(0, 1): 0.005}}, got {edge_rates!r}."
        )
    edges: dict[_Edge, float] = {}
    for key, value in edge_rates.items():
        edge, rate = _checked_edge(key), float(probabilities(value, f"The rate of edge {key}"))
        if edges.setdefault(edge, rate) != rate:
            raise InputError(f"edge_rates gives the pair {edge} two rates. Give it one.")
    if len({isinstance(a, int) for a, _ in edges}) > 1:
        raise InputError("edge_rates mixes qubits and positions. Use one or the other.")
    return dict(sorted(edges.items()))


def _checked_edge(key: Any) -> _Edge:
    try:
        a, b = sorted(end if isinstance(end, cirq.Qid) else operator.index(end) for end in key)
        if a != b and (isinstance(a, cirq.Qid) or a >= 0):
            return a, b  # type: ignore[return-value]
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"A key of edge_rates must be two different qubits, or two different positions counted "
        f"from 0, got {key!r}."
    )
