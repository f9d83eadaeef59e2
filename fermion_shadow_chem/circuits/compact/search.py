"""Simulated annealing over the gates of a circuit, with all angles optimised at every step.

One chain grows a circuit until it is within the tolerance, which shows how hard the problem is.
More chains then start from random circuits, and after each round the worse half is dropped.
The search is limited by a count of its work, never by a clock, so it is repeatable.
"""

from dataclasses import dataclass, replace
from math import exp, inf, log

from fermion_shadow_chem.circuits.compact.ansatz import Ansatz
from fermion_shadow_chem.circuits.compact.energy import Objective
from fermion_shadow_chem.circuits.compact.layouts import Layout
from fermion_shadow_chem.circuits.compact.moves import Moves

#: An error of one tolerance counts as much as a fifth more CZs in the state and its measurement.
_ERROR_WEIGHT = 0.2
#: What a layer of CZs counts, in CZs for each orbital, because idle qubits decay during it.
_LAYER_WEIGHT = 0.15
#: Past the tolerance, the weight of the error's logarithm. A chain raises it while it stays there.
_LEAST_PENALTY, _MOST_PENALTY, _PENALTY_STEP = 0.35, 2.0, 1.003
#: The penalty with which chains are compared.
_RANKING_PENALTY = 0.4
#: In CZs.
_TEMPERATURE = 3.0
#: The share of insertions among the changes, past the tolerance and within it.
_GROWTH = 0.4, 0.15
_MOST_CHAINS, _STARTS_PER_CHAIN = 16, 4
#: The first chain starts again if it takes this many steps to lose a tenth of its error.
_PATIENCE, _ATTEMPTS = 400, 6
#: The CZs of a Givens rotation between two rung CZs.
_SHORTEST_BLOCK = 6
#: A circuit of c CZs gets about this many times c² trials.
_EFFORT = 20
#: In the units of ``Objective.work``, which are about nanoseconds.
MOST_WORK, _CHANGE_WORK = 25e9, 5e4


@dataclass(frozen=True)
class Candidate:
    """An optimised ansatz, with its number of CZs and of their layers."""

    ansatz: Ansatz
    error: float
    cz_count: int
    depth: int


@dataclass
class _Chain:
    current: Candidate
    best: Candidate
    penalty: float


class Annealing:
    """The search for one state. ``max_cz`` may be infinite."""

    def __init__(
        self,
        objective: Objective,
        layout: Layout,
        tolerance: float,
        max_cz: float,
        seed: int = 0,
        most_work: float = MOST_WORK,
    ) -> None:
        self._objective, self._layout = objective, layout
        self._tolerance, self._max_cz, self._most_work = tolerance, max_cz, most_work
        self._moves = Moves(objective, layout, seed)
        determinant = self._moves.determinant(list(range(layout.m)))
        self._best = Candidate(*objective.minimise(determinant), 0, 0)

    def run(self) -> Candidate:
        """The best circuit within the tolerance, or else the one of lowest energy."""
        if self._best.error > self._tolerance and self._layout.m > 1:
            self._run_best_chains(self._chains())
        ansatz, error = self._objective.minimise(self._best.ansatz, precision=1e-10, steps=200)
        return replace(self._best, ansatz=ansatz, error=error)

    def _chains(self) -> list[_Chain]:
        """A grown chain, and as many more as can grow a circuit in the first round."""
        objective = self._objective
        for _ in range(_ATTEMPTS):
            before, (first,) = objective.work, self._started(1)
            if self._grow(first):
                break
        growing, end = objective.work - before, objective.work
        while objective.work < min(end + self._budget() / 10, self._most_work):
            self._step(first)
        count = _MOST_CHAINS
        while count > 1 and self._budget() / (count * count.bit_length()) < growing:
            count //= 2
        return [first, *self._started(count - 1)]

    def _grow(self, chain: _Chain) -> bool:
        """Step until a limit is met. False if the chain stalls while there is time for another."""
        objective, mark, stalled = self._objective, inf, 0
        while objective.work < self._most_work:
            error, count = chain.current.error, chain.current.cz_count
            if error <= self._tolerance or count + _SHORTEST_BLOCK > self._max_cz:
                break
            mark, stalled = (error, 0) if error < 0.9 * mark else (mark, stalled + 1)
            if stalled > _PATIENCE and objective.work < self._most_work / 5:
                return False
            self._step(chain)
        return True

    def _started(self, count: int) -> list[_Chain]:
        starts = [self._moves.start(self._max_cz) for _ in range(_STARTS_PER_CHAIN * count)]
        tried = [self._optimised(start, self._layout.size(start)) for start in starts]
        tried.sort(key=self._score)
        return [_Chain(start, start, _LEAST_PENALTY) for start in tried[:count]]

    def _run_best_chains(self, chains: list[_Chain]) -> None:
        objective, rounds = self._objective, len(chains).bit_length()
        while chains:
            left = (self._most_work - objective.work) / len(chains).bit_length()
            share = min(self._budget() / rounds, left) / len(chains)
            for chain in chains:
                chain.current, end = chain.best, objective.work + share
                while objective.work < end:
                    self._step(chain)
            chains = sorted(chains, key=lambda chain: self._score(chain.best))[: len(chains) // 2]

    def _budget(self) -> float:
        """The work that a circuit as long as the best one so far deserves."""
        count = self._best.cz_count + 3
        trial = 2e5 + 50 * self._objective.size * count
        return min(_EFFORT * count**2 * trial, self._most_work)

    def _step(self, chain: _Chain) -> None:
        """Try one change. The error that it must beat is drawn first, so a bad one stops early."""
        current, short = chain.current, chain.current.error > self._tolerance
        penalty = chain.penalty * _PENALTY_STEP if short else chain.penalty / _PENALTY_STEP
        chain.penalty = penalty = min(max(penalty, _LEAST_PENALTY), _MOST_PENALTY)
        self._objective.work += _CHANGE_WORK
        ansatz = self._moves.changed(current.ansatz, _GROWTH[not short])
        if ansatz.structure == current.ansatz.structure or not self._layout.fits(ansatz):
            return
        size = self._layout.size(ansatz)
        slack = _TEMPERATURE * self._moves.random.expovariate(1.0)
        room = self._score(current, penalty) - log(self._length(*size))
        room += slack / self._length(current.cz_count, current.depth)
        if room <= 0 or size[0] > self._max_cz:
            return
        over = room - _ERROR_WEIGHT
        goal = self._tolerance * (exp(over / penalty) if over > 0 else room / _ERROR_WEIGHT)
        candidate = self._optimised(ansatz, size, goal)
        if candidate.error < goal:
            chain.current = candidate
            chain.best = min(chain.best, candidate, key=self._score)

    def _optimised(self, ansatz: Ansatz, size: tuple[int, int], goal: float = inf) -> Candidate:
        candidate = Candidate(*self._objective.minimise(ansatz, goal), *size)
        self._best = min(self._best, candidate, key=self._rank)
        return candidate

    def _score(self, candidate: Candidate, penalty: float = _RANKING_PENALTY) -> float:
        ratio = candidate.error / self._tolerance
        length = self._length(candidate.cz_count, candidate.depth)
        return log(length) + _ERROR_WEIGHT * min(ratio, 1) + penalty * log(max(ratio, 1))

    def _length(self, cz_count: int, depth: int) -> float:
        """How much noise the circuit and a measurement take up, in CZs."""
        m = self._layout.m
        return cz_count + _LAYER_WEIGHT * m * depth + 2 * m * (m - 1)

    def _rank(self, candidate: Candidate) -> tuple[bool, float]:
        """Past the tolerance the error decides, and the length only between nearly equal errors."""
        return candidate.error > self._tolerance, self._score(candidate, 10.0)
