"""The family of circuits that is searched, on sites that hold one α and one β mode each.

A circuit starts from a determinant whose unpaired electrons all have the same spin. Its gates
are real, and keep N_α, N_β and S² exactly.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

#: Moves a pair of electrons between sites i and i + 1. These gates come before all others.
PAIR = 0
#: A Givens rotation between sites i and i + 1, the same for both spins.
GIVENS = 1
#: A CZ between the two modes of site i, which is (−1)^(n↑ n↓).
RUNG = 2
#: A CZ between sites i and i + 1, for each spin. It takes the place of ``RUNG`` when one spin is
#: empty or full, where ``RUNG`` cannot correlate electrons. Only there does it keep S².
EDGE = 3
KINDS = (PAIR, GIVENS, RUNG, EDGE)
#: The kinds that have an angle. The others are their own inverses.
ROTATIONS = (PAIR, GIVENS)


class Gate(NamedTuple):
    """An angle θ takes an occupied site i to cos θ (site i) + sin θ (site i + 1)."""

    kind: int
    site: int
    angle: float = 0.0


@dataclass(frozen=True, eq=False)
class Ansatz:
    """A determinant, gates, and a last orbital rotation that costs nothing.

    Attributes:
        filling: The electrons on each site at the start: 0, 1 or 2.
        gates: In the order in which they act.
        rotation: (m, m) with determinant 1. Column i is site i in the molecule's orbitals.
    """

    filling: tuple[int, ...]
    gates: tuple[Gate, ...]
    rotation: np.ndarray

    @cached_property
    def structure(self) -> tuple:
        """Everything but the angles. The order of gates that commute does not matter."""
        depth, placed = [0] * len(self.filling), set()
        for kind, i, _ in self.gates:
            last = i + (kind != RUNG)
            depth[i] = depth[last] = max(depth[i], depth[last]) + 1
            placed.add((depth[i], kind, i))
        return self.filling, frozenset(placed)

    def occupations(self, electrons: tuple[int, int]) -> tuple[list[bool], list[bool]]:
        """The determinant's α and β modes."""
        most, fewest = [n > 0 for n in self.filling], [n > 1 for n in self.filling]
        return (most, fewest) if electrons[0] >= electrons[1] else (fewest, most)


def simplified(filling: tuple[int, ...], gates: Iterable[Gate], rotation: np.ndarray) -> Ansatz:
    """The same state, up to a sign, without the gates that merge, cancel or do nothing."""
    kept: list[Gate] = []
    for gate in gates:
        _append(kept, gate, filling)
    rotation, blocked, rest = rotation.copy(), set[int](), []
    for gate in reversed(kept):
        kind, i, angle = gate
        if kind == GIVENS and i not in blocked and i + 1 not in blocked:
            c, s = np.cos(angle), np.sin(angle)
            rotation[:, i : i + 2] = rotation[:, i : i + 2] @ np.array([[c, -s], [s, c]])
        else:
            blocked.update((i,) if kind == RUNG else (i, i + 1))
            rest.append(gate)
    return Ansatz(filling, tuple(reversed(rest)), rotation)


def _append(kept: list[Gate], gate: Gate, filling: tuple[int, ...]) -> None:
    kind, i, angle = gate
    if kind == PAIR and 1 in filling[i : i + 2]:
        return
    last = i + (kind != RUNG)
    for place in range(len(kept) - 1, -1, -1):
        other_kind, j, other_angle = kept[place]
        if j > last or j + (other_kind != RUNG) < i:
            continue
        if (other_kind, j) == (kind, i):
            if kind not in ROTATIONS:
                del kept[place]
            else:
                kept[place] = Gate(kind, i, other_angle + angle)
        elif kind == RUNG and other_kind == PAIR:
            # Here the CZ is a sign on the site's pair, which the pair gates take up.
            kept[:] = [
                Gate(PAIR, g.site, -g.angle) if g.kind == PAIR and i - 1 <= g.site <= i else g
                for g in kept
            ]
        else:
            kept.append(gate)
        return
    if kind in ROTATIONS and filling[i] != filling[i + 1]:
        kept.append(gate)
