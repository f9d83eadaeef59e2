"""Simulated annealing over the gates of a circuit, with all angles optimised at every step."""

from collections.abc import Callable
from dataclasses import dataclass
from math import exp, inf, log

from fermion_shadow_chem.circuits.compact.ansatz import Ansatz
from fermion_shadow_chem.circuits.compact.energy import Objective
from fermion_shadow_chem.circuits.compact.moves import Moves


@dataclass(frozen=True)
class Candidate:
    ansatz: Ansatz
    error: float
    cost: int


@dataclass
class _Chain:
    current: Candidate
    slope: float


class Search:
    def __init__(
        self,
        objective: Objective,
        cost: Callable[[Ansatz], int],
        tolerance: float,
        max_cost: float,
        seed: int = 0,
    ) -> None:
        self._objective, self._cost = objective, cost
        self._tolerance, self._max_cost = tolerance, max_cost
        self._moves = Moves(objective, seed)
        self.front: dict[int, Candidate] = {}

    def run(self) -> Candidate:
        objective, moves = self._objective, self._moves
        bare = self._optimised(moves.determinant(list(range(objective.m))))
        if bare.error > self._tolerance and self._max_cost and objective.m > 1:
            budget = min(3e9 * max(objective.size / 36, 0.1), 2e10)
            starts = [self._optimised(moves.start()) for _ in range(24)]
            starts.sort(key=lambda start: start.error)
            chains = [_Chain(start, 0.05) for start in starts[:8]]
            while chains:
                for chain in chains:
                    self._anneal(chain, budget / 4 / len(chains))
                chains.sort(
                    key=lambda chain: self._score(chain.current, 2 / (chain.current.cost + 5))
                )
                chains = chains[: len(chains) // 2]
        best = min(self.front.values(), key=self._rank)
        ansatz, error = objective.minimise(best.ansatz, precision=1e-10, steps=300)
        return Candidate(ansatz, error, best.cost)

    def _rank(self, candidate: Candidate) -> tuple[float, int]:
        return max(candidate.error, self._tolerance), candidate.cost

    def _score(self, candidate: Candidate, slope: float) -> float:
        return log(max(candidate.error, 0) + self._tolerance / 2) + slope * candidate.cost

    def _anneal(self, chain: _Chain, work: float) -> None:
        end, random = self._objective.work + work, self._moves.random
        while self._objective.work < end:
            current = chain.current
            short = current.error > self._tolerance and current.cost < self._max_cost
            chain.slope = min(max(chain.slope * (0.99 if short else 1.01), 1e-4), 1.0)
            ansatz = self._moves.changed(current.ansatz, 0.4 if short else 0.15)
            cost = self._cost(ansatz)
            allowed = self._score(current, chain.slope) + chain.slope * random.expovariate(1.0)
            goal = exp(allowed - chain.slope * cost) - self._tolerance / 2
            candidate = self._optimised(ansatz, goal, cost)
            if candidate.error < goal:
                chain.current = candidate

    def _optimised(self, ansatz: Ansatz, goal: float = inf, cost: int | None = None) -> Candidate:
        cost = self._cost(ansatz) if cost is None else cost
        candidate = Candidate(*self._objective.minimise(ansatz, goal), cost)
        if cost <= self._max_cost and candidate.error <= self.front.get(cost, candidate).error:
            self.front[cost] = candidate
        return candidate
