"""The compiled backend for the circuits of zero-noise extrapolation."""

import numpy as np

from fermion_shadow_chem.backends.base import Backend, Setup
from fermion_shadow_chem.backends.fast.simulator import FastBackend
from fermion_shadow_chem.backends.folding import FoldedAssembly
from fermion_shadow_chem.backends.noisy.cycles import CycleSimulator
from fermion_shadow_chem.protocols.settings import Batch, Folds


class FoldedBackend(Backend):
    name = FastBackend.name
    thread_safe = True
    circuits_are_costly = False

    def __init__(self, assembly: FoldedAssembly, simulator: CycleSimulator) -> None:
        self._assembly, self._simulator = assembly, simulator

    @classmethod
    def build(cls, setup: Setup) -> "FoldedBackend":
        assembly = setup.assembly()
        assert isinstance(assembly, FoldedAssembly)
        return cls(assembly, CycleSimulator(setup.noise, setup.qubits))

    def sample(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        shared = self._assembly.state_cycles.depth if batch.inputs is None else 0
        return np.stack(
            [
                self._simulator.sample(cycles, scale, shared, batch.repetitions, rng)
                for cycles, scale in self._assembly.plain_cycles(batch)
            ]
        )


class UnfoldedBackend(FoldedBackend):
    """For runs in which each circuit has a rotation of its own, and none is folded.

    The circuits of a chunk share the work on their preparation, so chunks are as large as a
    device's.
    """

    circuits_are_costly = True

    def sample(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        settings, shared = batch.settings, self._assembly.state_cycles.depth
        if not isinstance(settings, Folds) or np.any(settings.scale != 1):
            return super().sample(batch, rng)
        circuits = [cycles for cycles, _ in self._assembly.plain_cycles(batch)]
        total = max(len(settings.unitaries), len(settings))
        return self._simulator.sample_many(circuits, shared, batch.repetitions, total, rng)
