"""Shots of folded and twirled circuits under Pauli noise."""

from collections.abc import Sequence

import cirq
import numpy as np

from fermion_shadow_chem.backends.noisy.cache import Cache
from fermion_shadow_chem.backends.noisy.gates import Gates, digest
from fermion_shadow_chem.backends.noisy.simulator import MAX_EXACT_QUBITS, Simulator, draw_bits
from fermion_shadow_chem.circuits.cycles import Cycles
from fermion_shadow_chem.errors import InputError


class CycleSimulator:
    """Simulates ``cycles.folded(scale).twirled(…)`` and a measurement, averaged over the twirls.

    The twirl leaves Pauli noise as it is, so every twirl has the same distribution. The one
    exception is ``GateNoise``, which spares diagonal gates: a twirl makes a Pauli gate diagonal
    half of the time, so such a gate has half the error rate here.

    The first ``shared_depth`` cycles are the preparation, whose state is kept for later calls.
    The rest is quickest if none of its CZs joins the first n // 2 qubits to the others.
    """

    def __init__(self, noise: tuple[cirq.NoiseModel, ...], qubits: Sequence[cirq.Qid]) -> None:
        self._simulator = Simulator(noise, qubits)
        self._distributions: Cache[np.ndarray] = Cache(32 * 2**20)

    @staticmethod
    def can_simulate(noise: Sequence[cirq.NoiseModel], n_qubits: int) -> bool:
        return Simulator.can_simulate(noise, n_qubits)

    def sample(
        self, cycles: Cycles, scale: int, shared_depth: int, shots: int, rng: np.random.Generator
    ) -> np.ndarray:
        """(shots, n) uint8, with independent rows."""
        if self._simulator.n > MAX_EXACT_QUBITS:
            return self._simulator.sample(*self._parts(cycles, scale, shared_depth), shots, rng)
        # All twirls of a circuit share its distribution, so it pays even for a few shots of each.
        return draw_bits(self.distribution(cycles, scale, shared_depth), shots, rng)

    def sample_many(
        self,
        circuits: Sequence[Cycles],
        shared_depth: int,
        shots: int,
        total: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """(len(circuits), shots, n) uint8 for some of a run's ``total`` circuits, without folds.

        After the preparation, no CZ may join the halves.
        """
        preparation = self._parts(circuits[0], 1, shared_depth)[0]
        rests = [twirled_gates(cycles, shared_depth) for cycles in circuits]
        return self._simulator.sample_many(preparation, rests, shots, total, rng)

    def distribution(self, cycles: Cycles, scale: int, shared_depth: int) -> np.ndarray:
        """The exact probabilities of the recorded bits, (2ⁿ,), with qubit 0 as the top bit."""
        key = digest(cycles.cycle, cycles.pairs, cycles.before, cycles.final), scale, shared_depth
        return self._distributions.get(
            key, lambda: self._simulator.distribution(*self._parts(cycles, scale, shared_depth))
        ).copy()

    def _parts(self, cycles: Cycles, scale: int, shared_depth: int) -> tuple[Gates, Gates]:
        if cycles.n_qubits != self._simulator.n:
            raise InputError(f"The circuit has {cycles.n_qubits} qubits, not {self._simulator.n}.")
        gates, cut = twirled_gates(cycles.folded(scale)), 2 * scale * shared_depth
        return gates.moments(0, cut), gates.moments(cut)


def twirled_gates(cycles: Cycles, start: int = 0) -> Gates:
    """Three gates for each CZ from cycle ``start`` on, and then the last moment."""
    has_cz, k = np.zeros(cycles.n_qubits, bool), np.searchsorted(cycles.cycle, start)
    has_cz[cycles.pairs] = True
    cycles = Cycles(cycles.cycle[k:] - start, cycles.pairs[k:], cycles.before[k:], cycles.final)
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
    twirled = has_cz[targets[:, 0]]
    return Gates(moment, targets, matrices, np.where(twirled & (keeps != flips), 0.5, 1.0 * flips))
