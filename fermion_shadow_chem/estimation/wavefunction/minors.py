"""The amplitude of each outcome in a set of determinants.

A setting turns orbital p by a phase θ_p and then rotates by O. Outcome (a, b) then has the
amplitude A = Σ_IJ det O_α[a, I] · det O_β[b, J] · exp(i θ_α·I + i θ_β·J) · C[I, J]. Only the minors
between the strings that were seen and those in use are worked out, so the cost is polynomial.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fermion_shadow_chem.estimation.wavefunction.outcomes import Group
from fermion_shadow_chem.majorana.monomials import sorting_signs
from fermion_shadow_chem.support.jit import in_place_kernel, kernel, subroutine

_LEAST_PIVOT = 1e-13
_Arrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def occupied(strings: np.ndarray, m: int) -> np.ndarray:
    """(K, m): whether each orbital is in each string."""
    return (np.asarray(strings)[..., None] >> np.arange(m) & 1).astype(bool)


class Strings:
    """K strings of one spin, written as excitations of a reference, whose minors are then small."""

    def __init__(self, strings: np.ndarray, reference: int, m: int) -> None:
        self.occupied = occupied(strings, m)
        inside = occupied(np.array(reference), m)
        self._reference = np.flatnonzero(inside)
        emptied, filled = ~self.occupied[:, inside], self.occupied & ~inside
        self._levels = emptied.sum(axis=1)
        self._holes = np.argsort(~emptied, axis=1, kind="stable")
        self._particles = np.argsort(~filled, axis=1, kind="stable")
        replaced = np.tile(self._reference, (len(strings), 1))
        replaced[emptied] = np.nonzero(filled)[1]
        self._signs = sorting_signs(replaced).astype(float)

    def minors(self, group: Group, spin: int) -> np.ndarray:
        """det O[a, I], with a row for each of ``group.strings[spin]``."""
        count, m = len(self._reference), self.occupied.shape[1]
        out = np.empty((len(group.strings[spin]), len(self._signs)))
        _minors(
            np.ascontiguousarray(group.orbitals[:, spin]),
            group.strings[spin],
            group.string_starts[spin],
            self._reference,
            self._levels,
            np.ascontiguousarray(self._holes),
            np.ascontiguousarray(self._particles),
            np.empty((count, m)),
            np.empty((count, count)),
            out,
        )
        out *= self._signs
        return out


@subroutine
def _eliminate(matrix: np.ndarray, size: int, j: int, column: int, width: int, first: int) -> float:
    """Make ``column`` the j-th unit vector in the rows from ``first``. Returns the signed pivot."""
    best = j
    for i in range(j + 1, size):
        if abs(matrix[i, column]) > abs(matrix[best, column]):
            best = i
    pivot = matrix[best, column] if abs(matrix[best, column]) > _LEAST_PIVOT else _LEAST_PIVOT
    for p in range(width):
        entry = matrix[best, p] / pivot
        matrix[best, p] = matrix[j, p]
        matrix[j, p] = entry
    for i in range(first, size):
        if i != j:
            factor = matrix[i, column]
            for p in range(width):
                matrix[i, p] -= factor * matrix[j, p]
    return pivot if best == j else -pivot


@in_place_kernel
def _minors(
    orbitals: np.ndarray,
    seen: np.ndarray,
    starts: np.ndarray,
    reference: np.ndarray,
    levels: np.ndarray,
    holes: np.ndarray,
    particles: np.ndarray,
    rows: np.ndarray,
    block: np.ndarray,
    out: np.ndarray,
) -> None:
    """With G = O[a, R]⁻¹ O[a, :], a minor is det O[a, R] · det G[holes, particles], up to sign."""
    count, m = rows.shape
    for s in range(len(orbitals)):
        for a in range(starts[s], starts[s + 1]):
            j = 0
            for i in range(m):
                if seen[a] >> i & 1:
                    for p in range(m):
                        rows[j, p] = orbitals[s, i, p]
                    j += 1
            leading = 1.0
            for j in range(count):
                leading *= _eliminate(rows, count, j, reference[j], m, 0)
            for k in range(len(levels)):
                level, value = levels[k], leading
                if level == 1:
                    value *= rows[holes[k, 0], particles[k, 0]]
                elif level == 2:
                    i, j, p, q = holes[k, 0], holes[k, 1], particles[k, 0], particles[k, 1]
                    value *= rows[i, p] * rows[j, q] - rows[i, q] * rows[j, p]
                else:
                    for i in range(level):
                        for j in range(level):
                            block[i, j] = rows[holes[k, i], particles[k, j]]
                    for j in range(level):
                        value *= _eliminate(block, level, j, j, level, j)
                out[a, k] = value


@dataclass(frozen=True, eq=False)
class Minors:
    """The linear map φ from a matrix C over α and β strings to a group's amplitudes.

    Attributes:
        tables: For each spin, `Strings.minors`.
        phases: For each spin, (S, K): exp(i θ·I).
    """

    group: Group
    tables: tuple[np.ndarray, np.ndarray]
    phases: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, group: Group, *strings: Strings) -> "Minors":
        alpha, beta = (np.exp(1j * group.phases[:, s] @ strings[s].occupied.T) for s in range(2))
        return cls(group, (strings[0].minors(group, 0), strings[1].minors(group, 1)), (alpha, beta))

    def squared(self) -> "Minors":
        """The map |φ|², from the weights of a mixture of determinants to probabilities."""
        (alpha, beta), (one, other) = self.tables, map(np.ones_like, self.phases)
        return Minors(self.group, (alpha * alpha, beta * beta), (one, other))

    def amplitudes(self, ci: np.ndarray) -> np.ndarray:
        """φ C, as (X,) complex numbers."""
        out = np.zeros((2, len(self.group.counts)))
        _forward(*self._arrays(), ci.astype(complex, order="C"), out)
        return out[0] + 1j * out[1]

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        """Σ_x weights[x] φ[x], as a complex matrix over the strings."""
        out = np.zeros([table.shape[1] for table in self.tables], complex)
        _backward(*self._arrays(), np.array([weights.real, weights.imag]), out)
        return out

    def columns(self, places: Sequence[np.ndarray], outcomes: slice) -> np.ndarray:
        """φ for some outcomes, and for determinants given by their places among the strings."""
        (first, second), (alpha, beta), rows = self.tables, places, self.group.rows[:, outcomes]
        phases = self.phases[0][:, alpha] * self.phases[1][:, beta]
        settings = self.group.by_outcome(np.arange(len(phases)))[outcomes]
        return first[rows[0]][:, alpha] * second[rows[1]][:, beta] * phases[settings]

    def _arrays(self) -> _Arrays:
        group = self.group
        return (*self.tables, *self.phases, group.string_starts[0], group.starts, group.rows)


@kernel
def _forward(
    alpha: np.ndarray,
    beta: np.ndarray,
    alpha_phases: np.ndarray,
    beta_phases: np.ndarray,
    alpha_starts: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    ci: np.ndarray,
    out: np.ndarray,
) -> None:
    turned = np.empty(ci.shape)
    for s in range(len(starts) - 1):
        for part in range(2):
            size = 0.0
            for i in range(ci.shape[0]):
                for j in range(ci.shape[1]):
                    entry = ci[i, j] * alpha_phases[s, i] * beta_phases[s, j]
                    turned[i, j] = entry.imag if part else entry.real
                    size += abs(turned[i, j])
            if size == 0:
                continue
            half = np.dot(alpha[alpha_starts[s] : alpha_starts[s + 1]], turned)
            for x in range(starts[s], starts[s + 1]):
                one, other, total = half[rows[0, x] - alpha_starts[s]], beta[rows[1, x]], 0.0
                for j in range(len(one)):
                    total += one[j] * other[j]
                out[part, x] = total


@kernel
def _backward(
    alpha: np.ndarray,
    beta: np.ndarray,
    alpha_phases: np.ndarray,
    beta_phases: np.ndarray,
    alpha_starts: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    for s in range(len(starts) - 1):
        for part in range(2):
            size = 0.0
            for x in range(starts[s], starts[s + 1]):
                size += abs(weights[part, x])
            if size == 0:
                continue
            half = np.zeros((alpha_starts[s + 1] - alpha_starts[s], beta.shape[1]))
            for x in range(starts[s], starts[s + 1]):
                one, other = half[rows[0, x] - alpha_starts[s]], beta[rows[1, x]]
                weight = weights[part, x]
                for j in range(len(one)):
                    one[j] += weight * other[j]
            total = np.dot(alpha[alpha_starts[s] : alpha_starts[s + 1]].T, half)
            for i in range(total.shape[0]):
                phase = alpha_phases[s, i] * (1j if part else 1 + 0j)
                for j in range(total.shape[1]):
                    out[i, j] += total[i, j] * phase * beta_phases[s, j]
