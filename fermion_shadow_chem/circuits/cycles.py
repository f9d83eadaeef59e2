"""Circuits as cycles of one-qubit gates and CZs, which can be folded and twirled.

A one-qubit gate waits until just before its qubit's next CZ. So every CZ comes with exactly two
one-qubit gates, and folding multiplies their errors and the idle time as it does the CZ's errors.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import cirq
import numpy as np

from fermion_shadow_chem.circuits.devices import phased_xz_exponents
from fermion_shadow_chem.circuits.layers import Waiting
from fermion_shadow_chem.errors import InputError

#: X^x Z^z at index x + 2z.
PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1], [1, 0]]], float)

#: A one-qubit gate as (qubit, matrix), or a CZ as (qubit, qubit).
Step = tuple[int, np.ndarray] | tuple[int, int]


@dataclass(frozen=True, eq=False)
class Cycles:
    """K CZs on n qubits, which start in |0…0⟩.

    A cycle is two moments: a one-qubit gate on each qubit of its CZs, then the CZs. The other
    qubits are idle in both. A last moment has a one-qubit gate on every qubit. Every one of these
    gates is applied, even if its matrix is the identity.

    Attributes:
        cycle: (K,), the cycle of each CZ: 0, 1, … in ascending order, with none left out.
        pairs: (K, 2), the qubits of each CZ.
        before: (K, 2, 2, 2) complex, the gate on each of its two qubits.
        final: (n, 2, 2) complex, the gates of the last moment.
    """

    cycle: np.ndarray
    pairs: np.ndarray
    before: np.ndarray
    final: np.ndarray

    @classmethod
    def from_steps(cls, steps: Iterable[Step], n: int) -> "Cycles":
        """Every CZ goes as late as it can, because a qubit that is still in |0⟩ does not decay."""
        waiting, pairs, before = Waiting(), [], list[np.ndarray]()
        for qubit, other in steps:
            if isinstance(other, np.ndarray):
                waiting.turn(qubit, other)
            else:
                pairs.append((qubit, other))
                before += waiting.take(qubit), waiting.take(other)
        from_end, later = np.zeros(len(pairs), np.int64), [0] * n
        for k, (a, b) in reversed(list(enumerate(pairs))):
            from_end[k] = later[a] = later[b] = max(later[a], later[b]) + 1
        order = np.argsort(-from_end, kind="stable")
        return cls(
            max(later) - from_end[order],
            np.array(pairs, np.int64).reshape(-1, 2)[order],
            np.array(before, np.complex128).reshape(-1, 2, 2, 2)[order],
            np.array([waiting.take(qubit) for qubit in range(n)], np.complex128),
        )

    @classmethod
    def from_circuit(cls, circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> "Cycles":
        """From CZs and one-qubit gates, as ``to_gateset(circuit, "cz")`` gives them."""
        place = {qubit: j for j, qubit in enumerate(qubits)}

        def steps() -> Iterator[Step]:
            for op in circuit.all_operations():
                if op.gate == cirq.CZ:
                    yield place[op.qubits[0]], place[op.qubits[1]]
                elif len(op.qubits) == 1 and cirq.has_unitary(op):
                    yield place[op.qubits[0]], cirq.unitary(op)
                else:
                    raise InputError(
                        f"The state's circuit holds {op}, which is not a unitary gate and cannot "
                        "be folded. Give noise with noise=, not inside the circuit."
                    )

        return cls.from_steps(steps(), len(place))

    @property
    def n_qubits(self) -> int:
        return len(self.final)

    @property
    def depth(self) -> int:
        """The number of cycles."""
        return int(self.cycle[-1]) + 1 if len(self.cycle) else 0

    def then(self, other: "Cycles") -> "Cycles":
        """``other`` after this. The first ``depth`` cycles stay as they are, whatever follows."""
        pending, before = self.final.copy(), other.before.copy()
        qubits, firsts = np.unique(other.pairs, return_index=True)
        before.reshape(-1, 2, 2)[firsts] @= pending[qubits]
        pending[qubits] = np.eye(2)
        return Cycles(
            np.concatenate([self.cycle, other.cycle + self.depth]),
            np.concatenate([self.pairs, other.pairs]),
            np.concatenate([self.before, before]),
            other.final @ pending,
        )

    def folded(self, scale: int) -> "Cycles":
        """The same unitary with each cycle run ``scale`` times, for an odd ``scale``."""
        cycle = np.add.outer(np.arange(scale), scale * self.cycle).ravel()
        before = np.tile(np.eye(2, dtype=complex), (len(cycle), 2, 1, 1))
        before[: len(self.before)] = self.before
        order = np.argsort(cycle, kind="stable")
        pairs = np.tile(self.pairs, (scale, 1))
        return Cycles(cycle[order], pairs[order], before[order], self.final)

    def twirled(self, rng: np.random.Generator) -> "Cycles":
        """The same unitary up to a phase, with random Paulis merged into the one-qubit gates.

        Averaged over the Paulis, any error of a CZ or of an idle qubit is a Pauli channel.
        """
        entering = rng.integers(0, 4, self.pairs.shape)
        leaving = entering ^ (entering[:, ::-1] & 1) << 1
        frames = np.append(leaving.ravel(), 0)[self._previous]
        before = PAULIS[entering] @ self.before @ PAULIS[frames[: entering.size].reshape(-1, 2)]
        return Cycles(self.cycle, self.pairs, before, self.final @ PAULIS[frames[entering.size :]])

    def moments(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Moment]:
        """The 2·``depth`` + 1 moments, of ``PhasedXZGate``s and CZs in turn."""
        matrices = np.concatenate([self.before.reshape(-1, 2, 2), self.final])
        targets = [*self.pairs.ravel().tolist(), *range(self.n_qubits)]
        turns = [
            cirq.GateOperation(
                cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=a), (qubits[j],)
            )
            for (x, z, a), j in zip(phased_xz_exponents(matrices).tolist(), targets, strict=True)
        ]
        czs = [cirq.GateOperation(cirq.CZ, (qubits[a], qubits[b])) for a, b in self.pairs.tolist()]
        bounds = np.searchsorted(self.cycle, np.arange(self.depth + 1)).tolist()
        moments = []
        for start, stop in pairwise(bounds):
            moments.append(cirq.Moment.from_ops(*turns[2 * start : 2 * stop]))
            moments.append(cirq.Moment.from_ops(*czs[start:stop]))
        return [*moments, cirq.Moment.from_ops(*turns[2 * len(czs) :])]

    @cached_property
    def _previous(self) -> np.ndarray:
        """For each one-qubit gate, ``final`` last: its qubit's last place in ``pairs``, or −1."""
        last, found = [-1] * self.n_qubits, []
        for place, qubit in enumerate(self.pairs.ravel().tolist()):
            found.append(last[qubit])
            last[qubit] = place
        return np.array(found + last)
