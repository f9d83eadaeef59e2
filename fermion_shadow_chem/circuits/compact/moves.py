"""Random first circuits, and random changes to a circuit's gates."""

from random import Random

import numpy as np

from fermion_shadow_chem.circuits.compact.ansatz import (
    GIVENS,
    PAIR,
    ROTATIONS,
    Ansatz,
    Gate,
    simplified,
)
from fermion_shadow_chem.circuits.compact.energy import Objective
from fermion_shadow_chem.circuits.compact.layouts import Layout

#: Insertions whose gradients are compared before one of them is optimised.
_SCREENED = 48


class Moves:
    """Draws circuits. The draws depend on nothing but the order of the calls."""

    def __init__(self, objective: Objective, layout: Layout, seed: int) -> None:
        self._objective, self.m = objective, objective.m
        self.random, self._rng = Random(seed), np.random.default_rng(seed)
        self._natural = np.linalg.eigh(-objective.density)[1]
        paired, occupied = sorted(objective.electrons)
        self._filling = [2] * paired + [1] * (occupied - paired) + [0] * (self.m - occupied)
        self._layout, self._cz = layout, layout.cz_kind
        self._words = [[Gate(kind, i)] for kind in (PAIR, GIVENS) for i in range(self.m - 1)]
        self._words += layout.blocks()
        if self._words:
            self._codes, self._angles = objective.encode(self._words)
        self._lengths = np.array([_lengths(word) for word in self._words])

    def determinant(self, order: list[int]) -> Ansatz:
        """The natural orbitals on the sites in this order, with the fullest ones occupied."""
        rotation = self._natural[:, order].copy()
        rotation[:, 0] *= np.sign(np.linalg.det(rotation))
        return Ansatz(tuple(self._filling[p] for p in order), (), rotation)

    def start(self, max_cz: float) -> Ansatz:
        """Natural orbitals in a random order, and pair gates that spread from the full ones."""
        random, m = self.random, self.m
        bare = self.determinant(random.sample(range(m), m))
        gates = []
        for layer in range(random.choice([1, 1, 2, m]) if len(self._layout.rungs) == m else 1):
            edges = random.sample(range(m - 1), m - 1)
            used: set[int] = set()
            for i in edges:
                if layer or (bare.filling[i] != bare.filling[i + 1] and not used & {i, i + 1}):
                    used |= {i, i + 1}
                    gates.append(Gate(PAIR, i, random.gauss(0, 0.15)))
        # Orbitals of pure symmetry are a saddle point on the way to localised ones.
        noise = self._rng.normal(scale=random.choice([0.02, 0.2]), size=(m, m))
        noise -= noise.T
        rotation = np.linalg.solve(np.eye(m) - noise / 2, np.eye(m) + noise / 2) @ bare.rotation
        while self._layout.size(start := simplified(bare.filling, gates, rotation))[0] > max_cz:
            gates.pop()
        return start

    def changed(self, ansatz: Ansatz, growth: float) -> Ansatz:
        """A neighbouring circuit. ``growth`` is the chance that it comes from an insertion."""
        gates = list(ansatz.gates)
        if not gates or self.random.random() < growth:
            self._insert_block(ansatz, gates)
        else:
            shares = {
                self._remove: 4,
                self._remove_czs: 1,
                self._add_gate: 2,
                self._add_cz: 2,
                self._shift: 3,
            }
            for _ in range(self.random.choice([1, 1, 2])):
                if gates:
                    self.random.choices(list(shares), list(shares.values()))[0](gates)
        gates.sort(key=lambda gate: gate.kind != PAIR)
        return simplified(ansatz.filling, gates, ansatz.rotation)

    def _sites(self, kind: int) -> range:
        return range(self.m - 1) if kind in ROTATIONS else self._layout.cz_sites

    def _insert_block(self, ansatz: Ansatz, gates: list[Gate]) -> None:
        """Gates that start as the identity, chosen by their gradient for each CZ."""
        paired = sum(gate.kind == PAIR for gate in gates)
        rows = self._rng.integers(len(self._words), size=_SCREENED)
        draws = self._rng.random(_SCREENED)
        is_pair = rows < self.m - 1
        # A block is cheapest at the end, where the last rotation undoes its frame.
        later = np.minimum(paired + 1.25 * draws * (len(gates) - paired + 1), len(gates))
        places = np.where(is_pair, draws * (paired + 1), later)
        order = np.argsort(-places)
        rows, places = rows[order], places[order].astype(np.int64)
        gains = self._objective.gains(ansatz, places, self._codes[rows], self._angles[rows])
        best = np.argmax(gains / self._lengths[rows, places // max(len(gates), 1)] ** 2)
        *frame, (kind, site, _) = self._words[rows[best]]
        undone = [Gate(g.kind, g.site, -g.angle) for g in reversed(frame)]
        block = [*frame, Gate(kind, site, self.random.gauss(0, 0.01)), *undone]
        gates[places[best] : places[best]] = block

    def _remove(self, gates: list[Gate]) -> None:
        """One gate, most often a rotation by a small angle."""
        weights = [1 if g.kind == self._cz else 1 / (0.15 + abs(np.sin(g.angle))) for g in gates]
        del gates[self.random.choices(range(len(gates)), weights)[0]]

    def _remove_czs(self, gates: list[Gate]) -> None:
        """Two successive CZs on the same qubits."""
        site = self.random.choice(gates).site
        places = [t for t, gate in enumerate(gates) if gate[:2] == (self._cz, site)]
        if places:
            first = self.random.randrange(max(len(places) - 1, 1))
            for place in reversed(places[first : first + 2]):
                del gates[place]

    def _add_gate(self, gates: list[Gate]) -> None:
        kind = self.random.choice([PAIR, GIVENS, self._cz, self._cz])
        site = self.random.choice(self._sites(kind))
        angle = 0.0 if kind == self._cz else self.random.gauss(0, 0.1)
        paired = sum(gate.kind == PAIR for gate in gates)
        low, high = (0, paired) if kind == PAIR else (paired, len(gates))
        gates.insert(self.random.randint(low, high), Gate(kind, site, angle))

    def _shift(self, gates: list[Gate]) -> None:
        """One gate to a nearby place or site."""
        place = self.random.randrange(len(gates))
        kind, site, angle = gates.pop(place)
        if self.random.random() < 0.3:
            site = min(max(site + self.random.choice([-1, 1]), 0), self._sites(kind)[-1])
        else:
            place = min(max(place + round(self.random.gauss(0, 4)), 0), len(gates))
        gates.insert(place, Gate(kind, site, angle))

    def _add_cz(self, gates: list[Gate]) -> None:
        """A CZ with a large rotation before it."""
        cz = Gate(self._cz, self.random.choice(self._layout.cz_sites))
        site = min(max(cz.site - self.random.randrange(2), 0), self.m - 2)
        place = self.random.randint(sum(gate.kind == PAIR for gate in gates), len(gates))
        gates[place:place] = Gate(GIVENS, site, self.random.uniform(-1.6, 1.6)), cz


def _lengths(word: list[Gate]) -> tuple[int, int]:
    """About how many CZs a block adds inside a circuit, and at its end."""
    costs = [{PAIR: 2, GIVENS: 4}.get(gate.kind, 1) for gate in word]
    return 2 * sum(costs) - costs[-1], sum(costs) + costs.count(1)
