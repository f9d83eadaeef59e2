"""Noise on the gates of the orbital rotations, after a state that is given without gates."""

import cirq
import numpy as np

from fermion_shadow_chem.backends.base import Backend, Setup
from fermion_shadow_chem.backends.fast.simulator import FastBackend
from fermion_shadow_chem.backends.folding import FoldedAssembly
from fermion_shadow_chem.backends.noisy.channels import PauliNoise
from fermion_shadow_chem.backends.noisy.folded import twirled_gates
from fermion_shadow_chem.backends.noisy.simulator import measure_matrix
from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.majorana.sectors import SectorState
from fermion_shadow_chem.protocols.settings import Batch

#: A shot takes about a millisecond at this size, and four times as long with each orbital.
MAX_QUBITS = 24


class LoadedBackend(Backend):
    """Keeps the state as a matrix of α by β strings, so no shot needs all 2ⁿ amplitudes."""

    name = FastBackend.name
    thread_safe = True

    @classmethod
    def build(cls, setup: Setup) -> "LoadedBackend":
        if (n := len(setup.qubits)) > MAX_QUBITS:
            raise TooLargeError(
                f"Noise on the measurement's gates is simulated on at most {MAX_QUBITS} qubits, "
                f"not {n}. Use depolarizing or readout noise, or fewer orbitals (--active)."
            )
        if n < 4:
            raise InputError("One orbital has no rotation for noise to act on. Use --state hf.")
        return cls(setup.state(), PauliNoise.of(setup.noise, setup.qubits))

    def __init__(self, state: np.ndarray | GaussianState | SectorState, noise: PauliNoise) -> None:
        m = len(noise.pairs) // 2
        if isinstance(state, SectorState):
            matrix, place = state.matrix, 1 << np.arange(m)[::-1]
            rows, columns = (sectors.occupations(m, count) @ place for count in state.electrons)
        else:
            vector = state.to_vector() if isinstance(state, GaussianState) else state
            held = np.abs(vector.reshape(2**m, 2**m)) > 1e-10
            rows, columns = np.flatnonzero(held.any(axis=1)), np.flatnonzero(held.any(axis=0))
            matrix = vector.reshape(2**m, 2**m)[np.ix_(rows, columns)]
        single = (
            matrix.astype(np.complex64) if matrix.imag.any() else matrix.real.astype(np.float32)
        )
        self._state, self._noise = (np.ascontiguousarray(single), rows, columns), noise
        self._rotations = FoldedAssembly(cirq.Circuit(), cirq.LineQubit.range(2 * m))

    def notes(self) -> list[str]:
        return ["The state has no gates, so it is exact, and only the measurement's are noisy."]

    def sample(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        circuits = self._rotations.plain_cycles(batch)
        rests = [twirled_gates(cycles.folded(scale)) for cycles, scale in circuits]
        return measure_matrix(self._state, self._noise, rests, batch.repetitions, rng)
