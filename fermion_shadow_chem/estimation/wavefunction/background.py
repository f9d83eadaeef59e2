"""What noise adds to the state: a mixture of determinants.

An error that post-selection lets through either dephases the state or moves an electron. So a
component of the mixture is either one determinant, or an even mixture in which each spin keeps the
reference's string, has one electron moved, or is anywhere. The first component is the flat one.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import comb

import numpy as np

from fermion_shadow_chem.estimation.wavefunction.determinants import excited, split
from fermion_shadow_chem.estimation.wavefunction.minors import Strings, occupied
from fermion_shadow_chem.estimation.wavefunction.outcomes import Group

_ANYWHERE, _MOVED, _KEPT = range(3)


@dataclass(frozen=True, eq=False)
class Background:
    """The L components, without their weights.

    Attributes:
        reference: The leading determinant, as a word of ``determinants``. It is no component: its
            weight could not be told from that of the pure state.
        is_flat: Whether the flat component is the only one.
        words: The determinants that are components of their own. They come last.
    """

    n_orbitals: int
    reference: int
    is_flat: bool = True
    words: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))

    def __len__(self) -> int:
        return self._mixtures.shape[1] + len(self.words)

    def probabilities(self, group: Group) -> np.ndarray:
        """(X, L): the probability of each outcome in each component."""
        factors = []
        for spin, (strings, means) in enumerate(self._spins):
            table = np.ones((len(group.strings[spin]), len(self))) / self._sizes[spin]
            if not self.is_flat:
                table[:, self._is_listed(spin)] = strings.minors(group, spin) ** 2 @ means
            factors.append(table[group.rows[spin]])
        return factors[0] * factors[1]

    def diagonal(self, words: np.ndarray) -> np.ndarray:
        """(K, L): the probability of each of these determinants in each component."""
        result = np.ones((len(words), len(self)))
        for spin, own in enumerate(split(words, self.n_orbitals)):
            listed = self._is_listed(spin)
            result[:, listed] *= (own[:, None] == self._strings(spin)) @ self._spins[spin][1]
            result[:, ~listed] /= self._sizes[spin]
        return result

    def parities(self, masks: np.ndarray) -> np.ndarray:
        """(T, L): the mean of (−1)^(electrons in the modes of a mask), in each component."""
        m, result = self.n_orbitals, np.ones((len(masks), len(self)))
        for spin, own in enumerate(split(masks, m)):
            (strings, means), listed, modes = (
                self._spins[spin],
                self._is_listed(spin),
                occupied(own, m),
            )
            signs = 1 - 2 * (modes.astype(float) @ strings.occupied.T % 2)
            n = self._references[spin].bit_count()
            sums = [
                sum((-1) ** i * comb(j, i) * comb(m - j, n - i) for i in range(min(j, n) + 1))
                for j in range(m + 1)
            ]
            result[:, listed] *= signs @ means
            result[:, ~listed] *= np.array(sums)[modes.sum(axis=1), None] / self._sizes[spin]
        return result

    @cached_property
    def _references(self) -> tuple[int, ...]:
        return tuple(map(int, split(self.reference, self.n_orbitals)))

    @cached_property
    def _sizes(self) -> list[int]:
        return [comb(self.n_orbitals, string.bit_count()) for string in self._references]

    @cached_property
    def _mixtures(self) -> np.ndarray:
        """(2, mixtures): what each spin does. A spin with one string can only keep it."""
        kinds = [
            [_ANYWHERE] if self.is_flat or size == 1 else [_ANYWHERE, _MOVED, _KEPT]
            for size in self._sizes
        ]
        pairs = list(product(*kinds))
        return np.array(pairs[:-1] or pairs).T

    def _is_listed(self, spin: int) -> np.ndarray:
        return np.r_[self._mixtures[spin] != _ANYWHERE, np.ones(len(self.words), bool)]

    def _strings(self, spin: int) -> np.ndarray:
        """The reference's string, those with one electron moved, and those of ``words``."""
        reference, m = self._references[spin], self.n_orbitals
        return np.r_[reference, excited(reference, m, 1), split(self.words, m)[spin]]

    @cached_property
    def _spins(self) -> list[tuple[Strings, np.ndarray]]:
        """For each spin, its strings and their shares in the components that list any."""
        result = []
        for spin, reference in enumerate(self._references):
            strings, kinds = self._strings(spin), self._mixtures[spin]
            unit, first = np.eye(len(strings)), len(strings) - len(self.words)
            shares = {_KEPT: unit[0], _MOVED: unit[1:first].sum(axis=0) / max(first - 1, 1)}
            means = [shares[kind] for kind in kinds if kind != _ANYWHERE] + list(unit[first:])
            table = np.reshape(means, (-1, len(strings))).T
            result.append((Strings(strings, reference, self.n_orbitals), table))
        return result
