"""Shots of folded and twirled circuits under Pauli noise."""

from collections.abc import Sequence

import cirq
import numpy as np

from fermion_shadow_chem.backends.noisy import density
from fermion_shadow_chem.backends.noisy.cache import Cache
from fermion_shadow_chem.backends.noisy.gates import (
    Gates,
    NoisyGates,
    PauliNoise,
    digest,
    unpacked,
)
from fermion_shadow_chem.circuits.cycles import Cycles
from fermion_shadow_chem.errors import InputError, TooLargeError

#: A density matrix of 12 qubits takes 128 MiB.
MAX_EXACT_QUBITS = 12
MAX_QUBITS = 12


class CycleSimulator:
    """Simulates ``cycles.folded(scale).twirled(…)`` and a measurement, averaged over the twirls.

    The twirl leaves Pauli noise as it is, so every twirl has the same distribution. The one
    exception is ``GateNoise``, which spares diagonal gates: a twirl makes a Pauli gate diagonal
    half of the time, so such a gate has half the error rate here.

    The first ``shared_depth`` cycles are the preparation, whose state is kept for later calls.
    The rest is quickest if none of its CZs joins the first n // 2 qubits to the others.
    """

    def __init__(self, noise: tuple[cirq.NoiseModel, ...], qubits: Sequence[cirq.Qid]) -> None:
        self._n = len(qubits)
        if not PauliNoise.covers(noise):
            raise InputError(f"The noise {noise} is not Pauli noise. Use Cirq's simulator.")
        if self._n > MAX_QUBITS:
            raise TooLargeError(
                f"Noise on the whole circuit is simulated on at most {MAX_QUBITS} qubits, not "
                f"{self._n}. Use fewer orbitals, with --active."
            )
        self._noise = PauliNoise.of(noise, qubits)
        self._states: Cache[np.ndarray] = Cache(520 * 2**20)
        self._distributions: Cache[np.ndarray] = Cache(32 * 2**20)

    @staticmethod
    def can_simulate(noise: Sequence[cirq.NoiseModel], n_qubits: int) -> bool:
        return n_qubits <= MAX_QUBITS and PauliNoise.covers(noise)

    def sample(
        self, cycles: Cycles, scale: int, shared_depth: int, shots: int, rng: np.random.Generator
    ) -> np.ndarray:
        """(shots, n) uint8, with independent rows."""
        cumulative = np.cumsum(self.distribution(cycles, scale, shared_depth))
        draws = rng.random(shots) * cumulative[-1]
        return unpacked(np.searchsorted(cumulative[:-1], draws, side="right"), self._n)

    def distribution(self, cycles: Cycles, scale: int, shared_depth: int) -> np.ndarray:
        """The exact probabilities of the recorded bits, (2ⁿ,), with qubit 0 as the top bit."""
        if self._n > MAX_EXACT_QUBITS:
            raise TooLargeError(
                f"Exact distributions are computed on at most {MAX_EXACT_QUBITS} qubits, not "
                f"{self._n}. Sample shots instead."
            )
        key = digest(cycles.cycle, cycles.pairs, cycles.before, cycles.final), scale, shared_depth
        return self._distributions.get(
            key, lambda: self._distribution(*self._split(cycles, scale, shared_depth))
        )

    def _distribution(self, preparation: NoisyGates, rest: NoisyGates) -> np.ndarray:
        n, half = self._n, self._n // 2
        left = density.effects(rest.within(0, half), half)
        right = density.effects(rest.within(half, n), n - half)
        if len(preparation):
            key = digest(*preparation.arrays)
            state = self._states.get(key, lambda: density.prepared(preparation, n))
            joint = left.T @ state.reshape(len(left), len(right)) @ right
        else:
            zeros = [density.prepared(preparation, size) for size in (half, n - half)]
            joint = np.outer(zeros[0] @ left, zeros[1] @ right)
        result = self._noise.read_distribution(np.maximum(joint.ravel(), 0))
        result.flags.writeable = False
        return result

    def _split(
        self, cycles: Cycles, scale: int, shared_depth: int
    ) -> tuple[NoisyGates, NoisyGates]:
        """The gates of the preparation, and the rest, which act within each half."""
        if cycles.n_qubits != self._n:
            raise InputError(f"The circuit has {cycles.n_qubits} qubits, not {self._n}.")
        sides = cycles.pairs < self._n // 2
        depth = np.max(cycles.cycle[sides[:, 0] != sides[:, 1]] + 1, initial=shared_depth)
        count = 3 * scale * int(np.searchsorted(cycles.cycle, depth))
        gates = self._noise.on(_twirled_gates(cycles.folded(scale)))
        return gates[:count], gates[count:]


def _twirled_gates(cycles: Cycles) -> Gates:
    """Three gates for each CZ, and then the last moment."""
    n, count = cycles.n_qubits, 3 * len(cycles.pairs)
    moment = np.full(count + n, 2 * cycles.depth)
    moment[:count] = np.add.outer(2 * cycles.cycle, [0, 0, 1]).ravel()
    targets = np.full((count + n, 2), -1)
    matrices = np.zeros((count + n, 4, 4), complex)
    for side in range(2):
        targets[side:count:3, 0] = cycles.pairs[:, side]
        matrices[side:count:3, :2, :2] = cycles.before[:, side]
    targets[2:count:3], matrices[2:count:3] = cycles.pairs, np.diag([1, 1, 1, -1])
    targets[count:, 0], matrices[count:, :2, :2] = np.arange(n), cycles.final
    keeps, flips = np.abs(matrices[:, 0, :2].T) > 1e-12
    twirled = np.isin(targets[:, 0], cycles.pairs)
    return Gates(moment, targets, matrices, np.where(twirled & (keeps != flips), 0.5, 1.0 * flips))
