"""The shots that have the right numbers of electrons, counted by setting and determinant."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import comb
from typing import TypeVar

import numpy as np

from fermion_shadow_chem.protocols.settings import RandomRotations
from fermion_shadow_chem.support.machine import parallel_map

#: Settings are dealt into this many groups, whose scatter gives the error bars.
GROUPS = 24
# With fewer distinct outcomes than this, threads cost more than they save.
_PARALLEL_OUTCOMES = 100_000

_In = TypeVar("_In")
_Out = TypeVar("_Out")


@dataclass(frozen=True, eq=False)
class _Setting:
    orbitals: np.ndarray
    phases: np.ndarray
    strings: tuple[np.ndarray, ...]
    rows: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class Group:
    """The X distinct outcomes of S settings.

    Attributes:
        orbitals: (S, 2, m, m), the real rotation of each spin.
        phases: (S, 2, m), the angles by which the orbitals were turned before it.
        strings: For each spin, the strings that each setting gave, one setting after another.
        string_starts: (2, S + 1), where each setting begins in ``strings``.
        rows: (2, X), each outcome's place in ``strings``.
        starts: (S + 1,), where each setting begins in ``rows`` and ``counts``.
        counts: (X,), the shots of each outcome.
    """

    orbitals: np.ndarray
    phases: np.ndarray
    strings: tuple[np.ndarray, ...]
    string_starts: np.ndarray
    rows: np.ndarray
    starts: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, settings: Sequence[_Setting]) -> "Group":
        sizes = [[*map(len, s.strings), len(s.counts)] for s in settings]
        starts = np.ascontiguousarray(np.cumsum([[0, 0, 0], *sizes], axis=0).T)
        return cls(
            np.array([s.orbitals for s in settings]),
            np.array([s.phases for s in settings]),
            tuple(np.concatenate([s.strings[spin] for s in settings]) for spin in range(2)),
            starts[:2],
            np.hstack([s.rows + starts[:2, [k]] for k, s in enumerate(settings)]),
            starts[2],
            np.concatenate([s.counts for s in settings]).astype(float),
        )

    def by_outcome(self, values: np.ndarray) -> np.ndarray:
        """A row for each setting, repeated for its outcomes."""
        return np.repeat(values, np.diff(self.starts), axis=0)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """All that the fit sees.

    Attributes:
        groups: At most ``GROUPS``, none of them empty.
        sectors: The shots with each (N_α, N_β), kept or not.
    """

    n_orbitals: int
    electrons: tuple[int, int]
    groups: tuple[Group, ...]
    sectors: Counter[tuple[int, int]]

    @property
    def kept(self) -> int:
        return self.sectors[self.electrons]

    @property
    def settings(self) -> int:
        return sum(len(group.orbitals) for group in self.groups)

    @property
    def dimension(self) -> int:
        """The determinants of the sector."""
        return comb(self.n_orbitals, self.electrons[0]) * comb(self.n_orbitals, self.electrons[1])

    def map(self, function: Callable[[_In], _Out], items: Sequence[_In]) -> Iterator[_Out]:
        """``map`` over something that each group has, on all threads if that pays."""
        large = sum(len(group.counts) for group in self.groups) > _PARALLEL_OUTCOMES
        return parallel_map(function, items) if large else map(function, items)


class OutcomeCounter:
    """Post-selects and counts shots as they come. The qubits are in blocked order."""

    def __init__(self, n_orbitals: int, electrons: tuple[int, int]) -> None:
        self._m, self._electrons = n_orbitals, electrons
        self._settings: list[_Setting] = []
        self._sectors: Counter[tuple[int, int]] = Counter()

    def add(self, settings: RandomRotations, bits: np.ndarray) -> None:
        """Take the (M, repetitions, 2m) bits of M circuits."""
        m = self._m
        for orbitals, phases, shots in zip(*settings.factors(), bits, strict=True):
            by_spin = shots.reshape(-1, 2, m)
            numbers = by_spin.sum(axis=2, dtype=np.int64)
            found = np.bincount(numbers @ (m + 1, 1))
            self._sectors.update({divmod(int(k), m + 1): int(found[k]) for k in found.nonzero()[0]})
            kept = shots[np.all(numbers == self._electrons, axis=1)]
            if len(kept):
                words, counts = np.unique(kept @ (1 << np.arange(2 * m)), return_counts=True)
                spins = (np.unique(w, return_inverse=True) for w in (words % 2**m, words >> m))
                strings, rows = zip(*spins, strict=True)
                self._settings.append(_Setting(orbitals, phases, strings, np.array(rows), counts))

    def outcomes(self) -> Outcomes:
        """What has come so far. Each group gets its share of the settings with phases."""
        settings = sorted(self._settings, key=lambda setting: setting.phases.any())
        groups = tuple(Group.of(settings[g::GROUPS]) for g in range(min(GROUPS, len(settings))))
        return Outcomes(self._m, self._electrons, groups, self._sectors.copy())
