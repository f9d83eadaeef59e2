"""A determinant in slightly rotated orbitals, whose amplitudes and outcomes are known at any size.

It shares no code with the package. Qubits are in blocked order: all α modes, then all β modes.
"""

import itertools

import cirq
import numpy as np


class TiltedDeterminant:
    """The lowest orbitals of each spin filled, then ``layers`` of Givens rotations near ``angle``.

    Attributes:
        occupied: For each spin, its electrons' orbitals as the columns of an (m, N) matrix.
        circuit: What prepares the state, on ``LineQubit.range(2 * m)``.
    """

    def __init__(self, m, electrons, angle=0.3, layers=4, seed=0):
        rng, line = np.random.default_rng(seed), cirq.LineQubit.range(2 * m)
        self.m, self.electrons, self.occupied = m, electrons, []
        self.circuit = cirq.Circuit(cirq.I.on_each(line))
        for spin, count in enumerate(electrons):
            qubits, orbitals = line[spin * m :], np.eye(m)[:, :count].copy()
            self.circuit.append(cirq.X.on_each(qubits[:count]))
            for layer in range(layers):
                for a in range(count - 1 - layer, count + layer, 2):
                    if 0 <= a < m - 1:
                        turn = angle * rng.uniform(0.5, 1.5) * rng.choice([-1, 1])
                        c, s = np.cos(turn), np.sin(turn)
                        orbitals[a : a + 2] = np.array([[c, s], [-s, c]]) @ orbitals[a : a + 2]
                        self.circuit.append(cirq.givens(turn)(*qubits[a : a + 2]))
            self.occupied.append(orbitals)

    def amplitude(self, alpha, beta):
        """In PySCF's signs, for strings whose bit p says whether orbital p is occupied."""
        return self._minor(0, alpha) * self._minor(1, beta)

    def leading(self, count):
        """The largest amplitudes as {(α string, β string): amplitude}, the largest first."""
        best = []
        for spin, orbitals in enumerate(self.occupied):
            weights = np.sum(orbitals**2, axis=1)
            full = sum(1 << p for p in range(self.m) if weights[p] > 1 - 1e-12)
            mixed = [1 << p for p in range(self.m) if 1e-12 < weights[p] <= 1 - 1e-12]
            choices = itertools.combinations(mixed, self.electrons[spin] - full.bit_count())
            strings = [full + sum(choice) for choice in choices]
            best.append(
                sorted(strings, key=lambda s, spin=spin: -abs(self._minor(spin, s)))[:count]
            )
        found = {pair: self.amplitude(*pair) for pair in itertools.product(*best)}
        return dict(sorted(found.items(), key=lambda item: -abs(item[1]))[:count])

    def bits(self, unitaries, shots, rng, depolarizing=0.0):
        """(shots, 2m) uint8, where qubit σ·m + i measures Σ_p unitaries[σ, i, p] a_pσ."""
        halves = zip(unitaries, self.occupied, strict=True)
        bits = np.hstack([_occupations(u @ orbitals, shots, rng) for u, orbitals in halves])
        lost = rng.random(shots) < depolarizing
        bits[lost] = rng.integers(0, 2, bits[lost].shape)
        return bits

    def _minor(self, spin, string):
        return np.linalg.det(self.occupied[spin][[p for p in range(self.m) if string >> p & 1]])


def _occupations(orbitals, shots, rng):
    """Find one electron after another, in what is orthogonal to the rows already found."""
    (m, count), every = orbitals.shape, np.arange(shots)
    bits, found = np.zeros((shots, m), np.uint8), []
    chances = np.tile(np.sum(np.abs(orbitals) ** 2, axis=1), (shots, 1))
    for _ in range(count):
        cumulative = np.cumsum(np.maximum(chances, 0) * (1 - bits), axis=1)
        chosen = np.sum(cumulative <= rng.random((shots, 1)) * cumulative[:, -1:], axis=1)
        bits[every, chosen], row = 1, orbitals[chosen]
        for earlier in found:
            row = row - np.sum(row * earlier.conj(), axis=1, keepdims=True) * earlier
        found.append(row / np.linalg.norm(row, axis=1, keepdims=True))
        chances -= np.abs(found[-1].conj() @ orbitals.T) ** 2
    return bits
