"""What a Qiskit ``Target`` says about a processor: its gates, and which qubits and edges work."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fermion_shadow_chem.errors import InputError

#: The gates that circuits can be translated to, in the order of preference.
ONE_QUBIT_BASES = (("rz", "sx"), ("u",), ("rz", "ry"), ("rz", "rx"), ("r",))
TWO_QUBIT_GATES = ("cz", "ecr", "cx")
# IBM reports a gate that failed its calibration with an error of 1.
_DEAD = 0.5
# An error that extrapolation cannot remove counts this many times more. An estimate, not a fit.
_WEIGHT_OF_BIAS = 3.0


@dataclass(frozen=True, eq=False)
class Processor:
    """Errors are given as costs, −log(1 − error), which add up along a circuit.

    Attributes:
        name: The back end's.
        n_qubits: None if any number will do.
        basis: The one-qubit gates, an entry of ``ONE_QUBIT_BASES``.
        qubits: For each working qubit, the cost of a one-qubit gate and of its readout.
        edges: For each working pair in a direction that it allows, its gate and the cost.
            None if every pair is coupled alike.
        gate: The two-qubit gate in that case.
    """

    name: str
    n_qubits: int | None
    basis: tuple[str, ...]
    qubits: Mapping[int, tuple[float, float]]
    edges: Mapping[tuple[int, int], tuple[str, float]] | None
    gate: str = "cz"

    @classmethod
    def of(cls, target: Any, name: str, *, folded: bool = False) -> "Processor":
        """From a ``Target``. Without one, as for ``StatevectorSampler``, anything goes.

        For ``folded`` circuits, an edge's cost includes ``_noncommuting_error``.
        """
        if target is None:
            return cls(name, None, ("u",), {}, None)
        names = set(target.operation_names)
        basis = next((gates for gates in ONE_QUBIT_BASES if names.issuperset(gates)), None)
        gates = [gate for gate in TWO_QUBIT_GATES if gate in names]
        if basis is None or not gates:
            raise InputError(
                f"{name} has the gates {', '.join(sorted(names))}. Circuits can be sent in cz, cx "
                "or ecr, with u, r, or rz and one of sx, rx and ry. For other gates, use "
                "export_circuits and the provider's own compiler."
            )
        qubits = {}
        for qubit in range(target.num_qubits or 0):
            pulses = 2 * sum(_cost(target, gate, (qubit,)) for gate in basis)
            readout = _cost(target, "measure", (qubit,)) if "measure" in names else 0.0
            if math.isfinite(pulses + readout):
                qubits[qubit] = pulses, readout
        if None in target[gates[0]]:
            return cls(name, target.num_qubits or None, basis, qubits, None, gates[0])
        edges: dict[tuple[int, int], tuple[str, float]] = {}
        for gate in gates:
            for pair in filter(None, target[gate]):
                cost = _cost(target, gate, pair)
                cost += _WEIGHT_OF_BIAS * _noncommuting_error(target, gate, pair) if folded else 0
                if set(pair) <= qubits.keys() and cost < edges.get(pair, ("", math.inf))[1]:
                    edges[pair] = gate, cost
        return cls(name, target.num_qubits, basis, qubits, edges)

    def coupling(self, a: int, b: int) -> tuple[str, bool, float] | None:
        """The best gate between two qubits, whether it runs from b to a, and its cost."""
        if self.edges is None:
            return self.gate, False, 0.0
        found = [
            (self.edges[pair][0], pair[0] != a, self.edges[pair][1])
            for pair in sorted([(a, b), (b, a)])
            if pair in self.edges
        ]
        return min(found, key=lambda option: option[2], default=None)


def _cost(target: Any, gate: str, qubits: tuple[int, ...]) -> float:
    table = target[gate]
    if qubits not in table and None not in table:
        return math.inf
    error = getattr(table.get(qubits), "error", None) or 0.0
    return -math.log1p(-error) if error < _DEAD else math.inf


def _noncommuting_error(target: Any, gate: str, pair: tuple[int, int]) -> float:
    """The chance of decay or dephasing during the gate that does not commute with it.

    Every second copy of a folded gate undoes the first, so it meets such an error on another
    state. The error is then not proportional to the scale, and a bias is left. Dephasing commutes
    with a CZ and with the control of a CX or an ECR, but not with their target.
    """
    duration = getattr(target[gate][pair], "duration", None) or 0.0
    control, other = (target.qubit_properties[q] if target.qubit_properties else None for q in pair)
    times = getattr(control, "t1", None), getattr(other, "t1" if gate == "cz" else "t2", None)
    return sum(duration / (2 * time) for time in times if time)
