"""An ansatz as operations between neighbouring qubits, on a ladder or on a line.

Qubit i holds the α mode of site i, and qubit m + i its β mode. In both layouts the qubits of one
spin are a path, so that Givens rotations need no swaps. They differ in which rungs are coupled.
A gate on qubits that are still in a known state takes fewer CZs, or none.
"""

from abc import ABC, abstractmethod
from itertools import product

import cirq
import numpy as np

from fermion_shadow_chem.circuits.compact import synthesis as make
from fermion_shadow_chem.circuits.compact.ansatz import EDGE, GIVENS, PAIR, RUNG, Ansatz, Gate

_QUARTER = np.pi / 4


class Layout(ABC):
    """The couplings of 2m qubits, and what they allow.

    Attributes:
        rungs: The sites whose α and β qubits are neighbours.
        cz_kind: ``RUNG``, or ``EDGE`` if one spin is empty or full.
        cz_sites: Where that gate can act.
    """

    def __init__(self, m: int, electrons: tuple[int, int]) -> None:
        self.m, self.electrons, self.rungs = m, electrons, self._rungs(m)
        polarised = 0 in electrons or m in electrons
        self.cz_kind, self.cz_sites = (EDGE, range(m - 1)) if polarised else (RUNG, self.rungs)

    @abstractmethod
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """Qubits 0 to 2m − 1."""

    @abstractmethod
    def _rungs(self, m: int) -> range: ...

    @abstractmethod
    def _rung_blocks(self) -> list[list[Gate]]: ...

    @abstractmethod
    def _geminal_core(self, i: int, full: int, gates: list[Gate]) -> list[make.Operation]:
        """``GEMINAL_CORE`` on the qubits of site i, while all lower sites are in |0⟩."""

    def blocks(self) -> list[list[Gate]]:
        """Words (w₁, …, w_k, g) for blocks w₁ … w_k g w_k⁻¹ … w₁⁻¹ that correlate electrons."""
        if self.cz_kind == RUNG:
            return self._rung_blocks()
        edges = range(self.m - 1)
        frames = [[], *([Gate(GIVENS, i, k * _QUARTER)] for i in edges for k in (-1, 1, 2))]
        return [
            [*frame, Gate(EDGE, i), Gate(GIVENS, j)]
            for i, j, frame in product(edges, edges, frames)
            if abs(i - j) == 1
        ]

    def fits(self, ansatz: Ansatz) -> bool:
        """Whether the ansatz needs no other couplings than these."""
        _, pair_gates, rest = _stages(ansatz)
        copied = [gate.site + 1 for gate in pair_gates]
        return all(i in self.rungs for i in copied + [g.site for g in rest if g.kind == RUNG])

    def size(self, ansatz: Ansatz) -> tuple[int, int]:
        """The number of CZs, and of their layers."""
        return make.size(self.operations(ansatz), 2 * self.m)

    def operations(self, ansatz: Ansatz) -> list[make.Operation]:
        """The circuit of an ansatz that fits, without its last rotation."""
        m, (alpha, beta) = self.m, ansatz.occupations(self.electrons)
        known: list[bool | None] = [*alpha, *beta]
        geminals, pair_gates, rest = _stages(ansatz)
        operations: list[make.Operation] = []
        for i in sorted(geminals, reverse=True):
            operations += self._geminal_core(i, int(beta[i + 1]), geminals[i])
            for qubit in (i, m + i):
                operations += [(make.X, qubit + 1), (make.CNOT, qubit, qubit + 1)]
                known[qubit] = known[qubit + 1] = None
        # Pairs move along the α row alone, and are then copied to the β row.
        copied = sorted({site for _, i, _ in pair_gates for site in (i, i + 1)})
        for i in copied:
            known[m + i] = None
        operations += [(make.X, qubit) for qubit, bit in enumerate(known) if bit]
        for _, i, angle in pair_gates:
            operations += _rotation(i, angle, known)
        operations += [(make.CNOT, i, m + i) for i in copied]
        for kind, i, angle in rest:
            if kind == RUNG:
                operations += _phase(i, m + i, known)
            elif kind == EDGE:
                operations += _phase(i, i + 1, known) + _phase(m + i, m + i + 1, known)
            else:
                operations += _rotation(i, angle, known) + _rotation(m + i, angle, known)
        return operations


class Ladder(Layout):
    """A row of α qubits over a row of β qubits."""

    def qubits(self) -> tuple[cirq.Qid, ...]:
        return tuple(cirq.GridQubit.rect(2, self.m))

    def _rungs(self, m: int) -> range:
        return range(m)

    def _rung_blocks(self) -> list[list[Gate]]:
        words = []
        for i in range(self.m - 1):
            for rungs in ([i], [i + 1], [i, i + 1]):
                core = [*(Gate(RUNG, site) for site in rungs), Gate(GIVENS, i)]
                words += [core] * 3  # The shortest blocks are drawn most often.
                words += [[Gate(GIVENS, i, sign * _QUARTER), *core] for sign in (-1, 1)]
                for site in (*range(i), *range(i + 2, self.m)):
                    goal = i + (site > i)
                    turns = (-1, 1, 2) if abs(site - goal) == 1 else (2,)
                    words += [[*_fetch(site, goal, quarters), *core] for quarters in turns]
        return words

    def _geminal_core(self, i: int, full: int, gates: list[Gate]) -> list[make.Operation]:
        return [(make.GEMINAL_CORE, i, self.m + i, full, gates)]


class Line(Layout):
    """One line, α_(m−1) … α_1 α_0 β_0 β_1 … β_(m−1), which is a ladder with a single rung.

    Givens rotations bring each orbital to that rung. They cost as much as swapping α qubits past
    β qubits would, and their angles are free.
    """

    def qubits(self) -> tuple[cirq.Qid, ...]:
        line = cirq.LineQubit.range(2 * self.m)
        return (*reversed(line[: self.m]), *line[self.m :])

    def _rungs(self, m: int) -> range:
        return range(1)

    def _rung_blocks(self) -> list[list[Gate]]:
        words = []
        for first, second in product(range(self.m), range(1, self.m)):
            for one, other, mixing in product((1, 2), (1, 2), (-1, 0, 1)):
                mix = [Gate(GIVENS, 0, mixing * _QUARTER)] if mixing else []
                frame = [*_fetch(first, 0, one), *_fetch(second, 1, other), *mix]
                words.append([*frame, Gate(RUNG, 0), Gate(GIVENS, 0)])
        return words

    def _geminal_core(self, i: int, full: int, gates: list[Gate]) -> list[make.Operation]:
        moves = [(make.MOVE, row + j, row + j + 1) for j in range(i) for row in (0, self.m)]
        return [(make.GEMINAL_CORE, 0, self.m, full, gates), *moves]


LAYOUTS: dict[str, type[Layout]] = {"ladder": Ladder, "line": Line}


def _fetch(site: int, goal: int, quarters: int) -> list[Gate]:
    """Rotations that bring a site's orbital to ``goal``. The first turns by ``quarters`` · 45°."""
    edges = range(site, goal) if site < goal else range(site - 1, goal - 1, -1)
    return [Gate(GIVENS, i, (quarters if i == edges[0] else 2) * _QUARTER) for i in edges]


def _rotation(qubit: int, angle: float, known: list[bool | None]) -> list[make.Operation]:
    """A Givens rotation with the next qubit. It updates ``known``."""
    first, second = known[qubit], known[qubit + 1]
    if first is not None and first == second:
        return []
    known[qubit] = known[qubit + 1] = None
    if first is None or second is None:
        return [(make.ROTATION, qubit, qubit + 1, angle)]
    return [(make.KNOWN_ROTATION, qubit, qubit + 1, angle, first)]


def _phase(a: int, b: int, known: list[bool | None]) -> list[make.Operation]:
    for qubit, other in ((a, b), (b, a)):
        if known[qubit] is not None:
            return [(make.Z, other)] if known[qubit] else []
    return [(make.CZ, a, b)]


def _stages(ansatz: Ansatz) -> tuple[dict[int, list[Gate]], list[Gate], list[Gate]]:
    """The gates of each geminal by its first site, the other pair gates, and the rest.

    A geminal is a pair that moves between two sites of its own, with all the gates that act on
    them before any gate joins them to a third.
    """
    edges = [gate.site for gate in ansatz.gates if gate.kind == PAIR]
    geminals: dict[int, list[Gate]] = {
        i: [] for i in edges if i - 1 not in edges and i + 1 not in edges
    }
    isolated = {site: i for i in geminals for site in (i, i + 1)}
    pair_gates: list[Gate] = []
    rest: list[Gate] = []
    for gate in ansatz.gates:
        kind, i, _ = gate
        if i in isolated and (kind == RUNG or isolated[i] == i):
            geminals[isolated[i]].append(gate)
            continue
        (pair_gates if kind == PAIR else rest).append(gate)
        if kind == GIVENS:
            for first in {isolated[site] for site in (i, i + 1) if site in isolated}:
                del isolated[first], isolated[first + 1]
    return geminals, pair_gates, rest
