"""An ansatz as operations between neighbouring qubits, on a ladder or on a line.

Mode i is the α mode of site i, and mode m + i is its β mode. In the end mode j is on qubit j.
A gate on qubits that are still in a known state takes fewer CZs, or none.
"""

from itertools import pairwise

from fermion_shadow_chem.circuits.compact import synthesis as make
from fermion_shadow_chem.circuits.compact.ansatz import GIVENS, PAIR, RUNG, Ansatz, Gate


class Ladder:
    """A row of α qubits over a row of β qubits, where every gate is between neighbours.

    Attributes:
        operations: The circuit, without the last rotation.
    """

    #: Which β qubit of two sites is next to the second site's α qubit.
    _LINK = 1

    def __init__(self, ansatz: Ansatz, electrons: tuple[int, int]) -> None:
        self.m = m = len(ansatz.filling)
        self.operations: list[make.Operation] = []
        alpha, beta = ansatz.occupations(electrons)
        self._known: list[bool | None] = [*alpha, *beta]
        geminals, pair_gates, rest = _stages(ansatz)
        self._qubit = self._first_places(list(geminals))
        for i, gates in geminals.items():
            rows = [(self._qubit[j], self._qubit[j + 1]) for j in (i, m + i)]
            self.operations.append((make.GEMINAL, *rows, self._LINK, int(beta[i + 1]), gates))
            self._known[i : i + 2] = self._known[m + i : m + i + 2] = None, None
        self._pair_stage(pair_gates)
        for kind, i, angle in rest:
            if kind == RUNG:
                self._rung(i)
            else:
                self._givens(i, angle)
                self._givens(m + i, angle)
        self._finish()

    def _first_places(self, geminals: list[int]) -> list[int]:
        return list(range(2 * self.m))

    def _pair_stage(self, gates: list[Gate]) -> None:
        """Pairs move as single qubits, one for each site, and are then copied to the other."""
        m, qubit, known = self.m, self._qubit, self._known
        holder: dict[int, int] = {}
        for _, i, angle in gates:
            fresh = i not in holder and i + 1 not in holder
            for site, mode in zip((i, i + 1), self._pair_modes(i), strict=True):
                if site not in holder and known[site]:
                    self.operations.append((make.X, qubit[mode]))
                elif holder.get(site, mode) != mode:
                    old, new = qubit[holder[site]], qubit[mode]
                    self.operations += [(make.CNOT, old, new), (make.CNOT, new, old)]
                holder[site] = mode
            a, b = qubit[holder[i]], qubit[holder[i + 1]]
            self.operations.append(
                (make.KNOWN_ROTATION, a, b, angle, known[i])
                if fresh
                else (make.ROTATION, a, b, angle)
            )
        for site, mode in holder.items():
            self.operations.append((make.CNOT, qubit[mode], qubit[(mode + m) % (2 * m)]))
            known[site] = known[m + site] = None
        self.operations += [(make.X, qubit[mode]) for mode, bit in enumerate(known) if bit]

    def _pair_modes(self, i: int) -> tuple[int, int]:
        """A mode of site i and one of site i + 1 that are neighbours at the start."""
        return i, i + 1

    def _rung(self, i: int) -> None:
        for mode, other in ((i, self.m + i), (self.m + i, i)):
            if self._known[mode] is not None:
                if self._known[mode]:
                    self.operations.append((make.Z, self._qubit[other]))
                return
        self._join(i, self.m + i)
        self.operations.append((make.CZ, self._qubit[i], self._qubit[self.m + i]))

    def _givens(self, mode: int, angle: float) -> None:
        first, second = self._known[mode : mode + 2]
        if first is not None and first == second:
            return
        self._join(mode, mode + 1)
        a, b = self._qubit[mode : mode + 2]
        if first is None or second is None:
            self.operations.append((make.ROTATION, a, b, angle))
        else:
            self.operations.append((make.KNOWN_ROTATION, a, b, angle, first))
        self._known[mode] = self._known[mode + 1] = None

    def _join(self, first: int, second: int) -> None:
        """Make two modes neighbours."""

    def _finish(self) -> None:
        """Bring every mode to its own qubit."""


class Line(Ladder):
    """One line, which starts with the spins interleaved. Fermionic swaps move α modes past β modes.

    The modes of one spin never change their order, and α_i stays to the left of β_i.
    """

    _LINK = 0

    def _first_places(self, geminals: list[int]) -> list[int]:
        places = [*range(0, 2 * self.m, 2), *range(1, 2 * self.m, 2)]
        for i in geminals:
            places[i + 1], places[self.m + i] = 2 * i + 1, 2 * i + 2
        self._mode = sorted(range(2 * self.m), key=places.__getitem__)
        return places

    def _pair_modes(self, i: int) -> tuple[int, int]:
        return self.m + i, i + 1

    def _join(self, first: int, second: int) -> None:
        qubit, m = self._qubit, self.m
        if second < m:
            while qubit[second] > qubit[first] + 1:
                self._swap(qubit[second] - 1)
        elif first >= m:
            while qubit[second] > qubit[first] + 1:
                self._swap(qubit[first])
        else:
            self._sort(qubit[first], qubit[second], alpha_first=False, stop=(first, second))

    def _finish(self) -> None:
        self._sort(0, 2 * self.m - 1, alpha_first=True)

    def _sort(self, low: int, high: int, alpha_first: bool, stop: tuple[int, ...] = ()) -> None:
        """Separate the spins on the qubits from low to high, but never swap the modes ``stop``."""
        mode, m, moved = self._mode, self.m, True
        while moved:
            moved = False
            for left, right in pairwise(range(low, high + 1)):
                pair = mode[left], mode[right]
                if (pair[0] >= m) == alpha_first == (pair[1] < m) and pair != stop:
                    self._swap(left)
                    moved = True

    def _swap(self, left: int) -> None:
        first, second = self._mode[left : left + 2]
        self._mode[left : left + 2] = second, first
        self._qubit[first], self._qubit[second] = left + 1, left
        if self._known[first] is None or self._known[second] is None:
            self.operations.append((make.SWAP, left, left + 1))
        elif self._known[first] != self._known[second]:
            self.operations += [(make.X, left), (make.X, left + 1)]


LAYOUTS = {"ladder": Ladder, "line": Line}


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
