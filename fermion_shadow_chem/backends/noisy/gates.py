"""Circuits as arrays of gates, without and with their noise.

Paulis are numbered x + 2z, so I, X, Z, Y, and a pair of them is 4 × first + second. A Pauli channel
is given by its eigenvalues: the factors by which it shrinks each Pauli operator.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fermion_shadow_chem.support.jit import kernel

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
PAULI_PAIRS = np.einsum("aij,bkl->abikjl", PAULIS, PAULIS).reshape(16, 4, 4).copy()
#: +1 where two Paulis commute. It takes a channel's probabilities to its eigenvalues.
COMMUTES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], float)


@dataclass(frozen=True, eq=False)
class Gates:
    """K gates, in an order in which they can be applied.

    Attributes:
        moment: (K,), the moment of each gate. Every moment from 0 to the last has a gate.
        targets: (K, 2), the qubits. The second is −1 for a one-qubit gate.
        matrices: (K, 4, 4) complex. A one-qubit gate is the top left 2 × 2 block.
        pulses: (K,), 1 for a one-qubit gate that needs a pulse and 0 for a diagonal one, which
            ``GateNoise`` spares; or the probability of a pulse, for a gate that is twirled.
    """

    moment: np.ndarray
    targets: np.ndarray
    matrices: np.ndarray
    pulses: np.ndarray

    @classmethod
    def of(cls, moment: np.ndarray, targets: np.ndarray, matrices: np.ndarray) -> "Gates":
        """Gates that are not twirled. Moments that hold none take no time, and are left out."""
        held = np.cumsum(np.bincount(moment) > 0) - 1
        return cls(held[moment], targets, matrices, 1.0 * (np.abs(matrices[:, 0, 1]) > 1e-12))

    def moments(self, start: int, stop: int | None = None) -> "Gates":
        """The gates of these moments, which are then counted from 0."""
        rows = (self.moment >= start) & (stop is None or self.moment < stop)
        return Gates(
            self.moment[rows] - start, self.targets[rows], self.matrices[rows], self.pulses[rows]
        )

    @cached_property
    def key(self) -> bytes:
        return digest(self.moment, self.targets, self.matrices, self.pulses)


class Blocks(NamedTuple):
    """Gates in B runs, each on one pair of qubits, so that a run can act as one matrix.

    Attributes:
        pairs: (B, 2), the qubits of each block, in rising order.
        starts: (B + 1,), where each block's gates begin.
        matrices: (K, 4, 4) complex, each gate on the pair of its block.
        eigenvalues: (K, 16), the Pauli channel on that pair just before the gate.
    """

    pairs: np.ndarray
    starts: np.ndarray
    matrices: np.ndarray
    eigenvalues: np.ndarray


@dataclass(frozen=True, eq=False)
class NoisyGates:
    """Gates as in ``Gates``, each after a Pauli channel on its qubits.

    Depolarizing noise commutes with the gate that it follows, so it joins the decay that precedes
    the gate. ``eigenvalues`` is (K, 16), and a one-qubit gate's ignore the second Pauli.
    """

    targets: np.ndarray
    matrices: np.ndarray
    eigenvalues: np.ndarray

    def then(self, other: "NoisyGates") -> "NoisyGates":
        return NoisyGates(
            np.concatenate([self.targets, other.targets]),
            np.concatenate([self.matrices, other.matrices]),
            np.concatenate([self.eigenvalues, other.eigenvalues]),
        )

    def blocks(self, n: int) -> Blocks:
        """All gates, on n ≥ 2 qubits."""
        return self._blocks(np.arange(len(self.targets)), 0, n)

    def split(self, n: int) -> tuple[Blocks, Blocks, Blocks]:
        """Gates on all qubits, then as many as can follow on each half by itself.

        The halves are the first n // 2 qubits and the others, each counted from 0.
        """
        half = n // 2
        part = _parts(self.targets, n) if half > 1 else np.zeros(len(self.targets), np.int64)
        joint, left, right = (np.flatnonzero(part == code) for code in range(3))
        return (
            self._blocks(joint, 0, n),
            self._blocks(left, 0, half),
            self._blocks(right, half, n - half),
        )

    def halves(self, n: int) -> tuple[Blocks, Blocks]:
        """The gates of each half, if none joins them."""
        half, first = n // 2, self.targets[:, 0] < n // 2
        left, right = np.flatnonzero(first), np.flatnonzero(~first)
        return self._blocks(left, 0, half), self._blocks(right, half, n - half)

    def _blocks(self, rows: np.ndarray, first: int, n: int) -> Blocks:
        targets = np.maximum(self.targets[rows] - first, -1)
        block, pairs = _assign(targets, n)
        order = np.argsort(block, kind="stable")
        block, rows = block[order], rows[order]
        matrices, eigenvalues = self.matrices[rows], self.eigenvalues[rows]
        _orient(targets[order], pairs[block], matrices, eigenvalues)
        starts = np.searchsorted(block, np.arange(len(pairs) + 1))
        return Blocks(pairs, starts, matrices, eigenvalues)


def joined(parts: Sequence[Blocks]) -> tuple[Blocks, np.ndarray]:
    """The blocks of all parts in turn; and where each part begins, with their number last."""
    pairs, starts, matrices, eigenvalues = zip(*parts, strict=True)
    lengths = np.concatenate([[0], *(own[1:] - own[:-1] for own in starts)])
    whole = map(np.concatenate, (pairs, [lengths.cumsum()], matrices, eigenvalues))
    return Blocks(*whole), np.cumsum([0, *map(len, pairs)])


def digest(*arrays: np.ndarray) -> bytes:
    """A key that is the same for arrays of equal content."""
    summary = hashlib.sha256(repr([(a.shape, a.dtype.str) for a in arrays]).encode())
    for array in arrays:
        summary.update(array.tobytes())
    return summary.digest()


@kernel
def _parts(targets: np.ndarray, n: int) -> np.ndarray:
    """1 or 2 for a gate within a half that no gate across the halves must follow, else 0."""
    part, joint = np.zeros(len(targets), np.int64), np.zeros(n, np.bool_)
    for k in range(len(targets) - 1, -1, -1):
        a = targets[k, 0]
        b = a if targets[k, 1] < 0 else targets[k, 1]
        if joint[a] or joint[b] or (a < n // 2) != (b < n // 2):
            joint[a] = joint[b] = True
        else:
            part[k] = 1 if a < n // 2 else 2
    return part


@kernel
def _assign(targets: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The block of each gate, and the pair of each block.

    A one-qubit gate joins the latest block on its qubit, or else the first.
    """
    block, pairs = np.empty(len(targets), np.int64), np.empty((len(targets), 2), np.int64)
    first, latest, count = np.full(n, -1), np.full(n, -1), 0
    for k in range(len(targets)):
        a, b = targets[k, 0], targets[k, 1]
        if b >= 0 and (latest[a] < 0 or latest[a] != latest[b]):
            pairs[count, 0], pairs[count, 1] = min(a, b), max(a, b)
            for qubit in (a, b):
                first[qubit] = count if first[qubit] < 0 else first[qubit]
                latest[qubit] = count
            count += 1
        block[k] = latest[a]
    for k in range(len(targets)):
        a = targets[k, 0]
        if first[a] < 0:  # No two-qubit gate touches this qubit, so any partner will do.
            low = min(a, n - 2)
            pairs[count, 0], pairs[count, 1] = low, low + 1
            for qubit in (low, low + 1):
                first[qubit] = count if first[qubit] < 0 else first[qubit]
            count += 1
        if block[k] < 0:
            block[k] = first[a]
    return block, pairs[:count]


@kernel
def _orient(
    targets: np.ndarray, pairs: np.ndarray, matrices: np.ndarray, eigenvalues: np.ndarray
) -> None:
    """Rewrite each gate and its channel, in place, for the pair of its block."""
    old, values = np.empty((4, 4), np.complex128), np.empty(16)
    for k in range(len(targets)):
        swapped = targets[k, 0] != pairs[k, 0]
        for p in range(16):
            old[p >> 2, p & 3], values[p] = matrices[k, p >> 2, p & 3], eigenvalues[k, p]
        for row in range(4):
            for column in range(4):
                i = (row >> 1 | (row & 1) << 1) if swapped else row
                j = (column >> 1 | (column & 1) << 1) if swapped else column
                if targets[k, 1] >= 0:
                    matrices[k, row, column] = old[i, j]
                else:
                    matrices[k, row, column] = old[i >> 1, j >> 1] * (i & 1 == j & 1)
                if swapped:
                    eigenvalues[k, 4 * row + column] = values[4 * column + row]
