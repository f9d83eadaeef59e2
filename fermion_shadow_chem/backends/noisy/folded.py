"""The compiled backend for the circuits of zero-noise extrapolation."""

import numpy as np

from fermion_shadow_chem.backends.base import Backend, Setup
from fermion_shadow_chem.backends.fast.simulator import FastBackend
from fermion_shadow_chem.backends.folding import FoldedAssembly
from fermion_shadow_chem.backends.noisy.cycles import CycleSimulator
from fermion_shadow_chem.protocols.settings import Batch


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
