"""Twirled circuits under Pauli noise, with and without folds.

The twirl leaves Pauli noise as it is, so every twirl has the same distribution. The one exception
is ``GateNoise``, which spares diagonal gates: a twirl makes a Pauli gate diagonal half of the time,
so such a gate has half the error rate here.
"""

from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from fermion_shadow_chem.backends.folding import FoldedAssembly
from fermion_shadow_chem.backends.noisy.backend import NoisyBackend
from fermion_shadow_chem.backends.noisy.cache import Cache
from fermion_shadow_chem.backends.noisy.gates import Gates, digest
from fermion_shadow_chem.backends.noisy.simulator import MAX_EXACT_QUBITS, Simulator, draw_bits
from fermion_shadow_chem.circuits.cycles import Cycles
from fermion_shadow_chem.protocols.settings import Batch, Folds

#: A chunk does not tell how long its run is, and only the speed depends on this guess.
_USUAL_CIRCUITS = 250


class FoldedBackend(NoisyBackend):
    """For zero-noise extrapolation, where many twirls share the distribution of one circuit."""

    circuits_are_costly = False

    def __init__(self, assembly: FoldedAssembly, noise: Sequence[cirq.NoiseModel] = ()) -> None:
        self._assembly, self._simulator = assembly, Simulator(noise, assembly.qubits)
        self._distributions: Cache[np.ndarray] = Cache(32 * 2**20)

    def sample(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        if self._simulator.n > MAX_EXACT_QUBITS:
            return super().sample(batch, rng)
        exact = (self._distribution(*circuit) for circuit in self._circuits(batch))
        return np.stack([draw_bits(own, batch.repetitions, rng) for own in exact])

    def _distribution(self, cycles: Cycles, scale: int, shared: int) -> np.ndarray:
        key = digest(cycles.cycle, cycles.pairs, cycles.before, cycles.final), scale, shared
        exact = self._simulator.distribution
        return self._distributions.get(key, lambda: exact(*folded_parts(cycles, scale, shared)))

    def _parts(self, batch: Batch) -> Iterator[tuple[Gates, Gates]]:
        return (folded_parts(*circuit) for circuit in self._circuits(batch))

    def _circuits(self, batch: Batch) -> Iterator[tuple[Cycles, int, int]]:
        shared = self._assembly.state_cycles.depth if batch.inputs is None else 0
        return ((cycles, scale, shared) for cycles, scale in self._assembly.plain_cycles(batch))


class UnfoldedBackend(FoldedBackend):
    """For runs in which each circuit has a rotation of its own, and none is folded.

    The circuits of a chunk share the work on their preparation, so chunks are as large as a
    device's.
    """

    circuits_are_costly = True

    def sample(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        settings = batch.settings
        if not isinstance(settings, Folds) or np.any(settings.scale != 1):
            return super().sample(batch, rng)
        rests = [twirled_gates(cycles, shared) for cycles, _, shared in self._circuits(batch)]
        preparation, total = next(self._parts(batch))[0], _USUAL_CIRCUITS * batch.repetitions
        return self._simulator.sample_many(preparation, rests, batch.repetitions, total, rng)


def folded_parts(cycles: Cycles, scale: int, shared_depth: int) -> tuple[Gates, Gates]:
    """The first ``shared_depth`` cycles and the rest, each cycle run ``scale`` times."""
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
