"""One- and two-electron integrals, and what follows from them without a solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from fermion_shadow_chem.chemistry.common import ACTIVE_REMEDY, SOURCE_REMEDY, frozen
from fermion_shadow_chem.support.machine import require_memory

if TYPE_CHECKING:
    from openfermion import InteractionOperator

SPINS = (slice(0, None, 2), slice(1, None, 2))


def require_integral_memory(n_orbitals: int, remedy: str = SOURCE_REMEDY) -> None:
    """Refuse orbitals whose two-electron integrals, with working copies, would not fit."""
    require_memory(
        32 * float(min(n_orbitals, 10**30)) ** 4,
        f"The table of two-electron integrals of {n_orbitals} orbitals",
        remedy,
    )


@dataclass(frozen=True, eq=False)
class Integrals:
    """H = constant + Σ one[p,q] a†p a_q + ½ Σ two[p,q,r,s] a†p a†r a_s a_q.

    If ``spin_free``, the indices are real spatial orbitals, each pair (p,q) and (r,s) is summed
    over its spin, and ``two`` has eight-fold symmetry. Otherwise they are interleaved spin
    orbitals, and ``two`` is Hermitian and symmetric under the exchange of its two pairs.
    """

    constant: float
    one: np.ndarray
    two: np.ndarray
    spin_free: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "constant", float(self.constant))
        object.__setattr__(self, "one", frozen(self.one))
        object.__setattr__(self, "two", frozen(self.two))

    @property
    def n_orbitals(self) -> int:
        return len(self.one) if self.spin_free else len(self.one) // 2

    @property
    def remedy(self) -> str:
        """What to advise if these integrals are too large for something."""
        return ACTIVE_REMEDY if self.spin_free else SOURCE_REMEDY

    @cached_property
    def conserves_spin_z(self) -> bool:
        if self.spin_free:
            return True
        flips = (s for s in product((0, 1), repeat=4) if s[0] + s[2] != s[1] + s[3])
        return not self.one[SPINS].any() and not any(
            self.two[tuple(SPINS[s] for s in spins)].any() for spins in flips
        )

    @cached_property
    def conserves_spin(self) -> bool:
        """Whether H commutes with S², as it does when it is the same for both spins."""
        if self.spin_free or not self.conserves_spin_z:
            return self.spin_free
        a, b = SPINS
        two = self.two - self.two.swapaxes(1, 3)
        mixed = two[a, a, b, b]
        same = mixed - mixed.swapaxes(1, 3)
        differences = (
            self.one[a, a] - self.one[b, b],
            mixed - two[b, b, a, a],
            same - two[a, a, a, a],
            same - two[b, b, b, b],
        )
        size = max(abs(self.one).max(), abs(two).max())
        return all(abs(difference).max() <= 1e-12 * size for difference in differences)

    def over_spin_orbitals(self) -> tuple[np.ndarray, np.ndarray]:
        """``one`` and ``two`` over interleaved spin orbitals."""
        if not self.spin_free:
            return self.one, self.two
        return np.kron(self.one, np.eye(2)), spin_blocks(self.two, self.two, self.two)

    def operator(self) -> "InteractionOperator":
        from openfermion import InteractionOperator

        n = 2 * self.n_orbitals
        require_memory(
            2.0 * self.two.itemsize * n**4, f"A two-body operator on {n} qubits", self.remedy
        )
        if not self.spin_free:
            two = np.multiply(self.two.transpose(0, 2, 3, 1), 0.5, order="C")
            return InteractionOperator(self.constant, self.one.copy(), two)
        two, block = np.zeros((n,) * 4), 0.5 * self.two.transpose(0, 2, 3, 1)
        for s, t in product(SPINS, repeat=2):
            two[s, t, t, s] = block
        return InteractionOperator(self.constant, np.kron(self.one, np.eye(2)), two)

    @cached_property
    def diagonal(self) -> tuple[np.ndarray, np.ndarray]:
        """(e, w): a determinant with spin-orbital occupations x has energy e·x + ½ x·w·x."""
        single = np.diag(self.one).real
        coulomb = np.einsum("ppqq->pq", self.two).real
        exchange = np.einsum("pqqp->pq", self.two).real
        if not self.spin_free:
            return single, coulomb - exchange
        pair = np.kron(coulomb, np.ones((2, 2))) - np.kron(exchange, np.eye(2))
        return np.repeat(single, 2), pair

    def determinant_energy(self, modes: Sequence[int]) -> float:
        single, pair = self.diagonal
        rows = np.array(modes, dtype=int)
        return float(self.constant + single[rows].sum() + pair[np.ix_(rows, rows)].sum() / 2)

    def rotated(self, orbitals: np.ndarray) -> "Integrals":
        """Spin-free integrals over the columns of the orthogonal matrix ``orbitals``."""
        two = self.two
        for _ in range(4):
            two = np.tensordot(two, orbitals, (0, 0))
        return symmetrised(self.constant, orbitals.T @ self.one @ orbitals, two)

    def in_active_space(self, core: np.ndarray, active: np.ndarray) -> "Integrals":
        """Spin-free integrals over ``active``, with the orbitals ``core`` doubly occupied."""
        field = (2 * self.two[:, :, core, core].sum(axis=2)) - self.two[:, core, core].sum(axis=1)
        return Integrals(
            self.constant + (2 * self.one + field)[core, core].sum(),
            (self.one + field)[np.ix_(active, active)],
            self.two[np.ix_(active, active, active, active)],
        )


def spin_blocks(alpha: np.ndarray, beta: np.ndarray, mixed: np.ndarray) -> np.ndarray:
    """The spin-orbital (pq|rs) with blocks (αα|αα), (ββ|ββ) and (αα|ββ)."""
    n = 2 * len(alpha)
    require_integral_memory(n)
    a, b = SPINS
    two = np.zeros((n,) * 4)
    two[a, a, a, a], two[b, b, b, b] = alpha, beta
    two[a, a, b, b], two[b, b, a, a] = mixed, mixed.transpose(2, 3, 0, 1)
    return two


def symmetrised(constant: float, one: np.ndarray, two: np.ndarray) -> Integrals:
    """Spin-free integrals without the rounding errors that break their symmetries."""
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two = two + two.transpose(axes)
    return Integrals(constant, (one + one.T) / 2, two / 8)


def first_modes(n_alpha: int, n_beta: int) -> tuple[int, ...]:
    return tuple(sorted([*range(0, 2 * n_alpha, 2), *range(1, 2 * n_beta, 2)]))


def modes_of(filled: np.ndarray) -> tuple[int, ...]:
    """The occupied modes for 0, 1 or 2 electrons in each orbital. A single one is α."""
    return tuple(np.flatnonzero(np.asarray(filled)[:, None] > np.arange(2)).tolist())


def electrons_per_orbital(modes: Sequence[int], n_orbitals: int) -> np.ndarray:
    return np.bincount(np.array(modes, dtype=int) // 2, minlength=n_orbitals)


def lowest_determinant(integrals: Integrals, n_alpha: int, n_beta: int) -> tuple[int, ...]:
    """The occupied modes of the determinant of lowest energy, whatever the orbitals' order.

    Occupations are exchanged between orbitals while that helps, from two starts. If H conserves
    spin, every β electron stays paired, so the determinant has the spin that was asked for.
    """
    single, pair = integrals.diagonal
    m = integrals.n_orbitals
    p, q = (2 * index for index in np.triu_indices(m, 1))
    if integrals.conserves_spin:
        swaps = np.stack([p, p + 1, q, q + 1], axis=1)
    else:
        swaps = np.concatenate([np.stack([p, q], axis=1), np.stack([p + 1, q + 1], axis=1)])
    partners = np.roll(swaps, swaps.shape[1] // 2, axis=1)
    couplings = pair[swaps[:, :, None], swaps[:, None, :]]

    best: tuple[int, ...] = first_modes(n_alpha, n_beta)
    mean_field = single + pair.sum(axis=1) * (n_alpha + n_beta) / (2 * m)
    for order in (np.arange(m), np.argsort(mean_field[::2].round(8), kind="stable")):
        x = np.zeros(2 * m)
        x[2 * order[:n_alpha]] = x[2 * order[:n_beta] + 1] = 1
        for _ in range(len(swaps)):
            step = x[partners] - x[swaps]
            change = (step * (single + pair @ x)[swaps]).sum(axis=1)
            change += np.einsum("ki,kij,kj->k", step, couplings, step) / 2
            k = np.argmin(change.round(9))
            if change[k] > -1e-8:
                break
            x[swaps[k]] = x[partners[k]]
        modes = tuple(np.flatnonzero(x).tolist())
        if integrals.determinant_energy(modes) < integrals.determinant_energy(best) - 1e-8:
            best = modes
    return best
