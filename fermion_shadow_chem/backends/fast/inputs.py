"""A state to simulate, in whichever form each kind of setting needs."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from fermion_shadow_chem.backends.fast.orbitals import RotatedDeterminant, RotatedState, sectors_of
from fermion_shadow_chem.backends.fast.spin_rotations import sample_sectors
from fermion_shadow_chem.backends.fast.superpositions import Superposition
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.majorana.sectors import SectorState
from fermion_shadow_chem.protocols.settings import Rotations
from fermion_shadow_chem.support.machine import require_memory, thread_count

# Up to this many orbitals, a Gaussian state is sampled from a table of all its outcomes.
_MOST_ORBITALS_FOR_TABLE = 6
_ONE_QUBIT_STATES = np.array([[1, 0], [0, 1], [1, 1], [1, 1j]]) / np.sqrt([[1], [1], [2], [2]])


def product_vectors(codes: np.ndarray) -> np.ndarray:
    """(M, 2^n) for codes (M, n) as in ``Batch.inputs``."""
    vectors = np.ones((len(codes), 1), complex)
    for column in codes.T:
        vectors = (vectors[:, :, None] * _ONE_QUBIT_STATES[column][:, None]).reshape(len(codes), -1)
    return vectors


class Input:
    """A state vector, a CI matrix or a Gaussian state. Each derived form is made on first use."""

    def __init__(self, state: np.ndarray | GaussianState | SectorState) -> None:
        self._state = state
        self.gaussian = state if isinstance(state, GaussianState) else None
        self.occupation = None if self.gaussian is None else self.gaussian.occupation
        self._forms: dict[str, Any] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Input, (self._state,)

    def vector(self) -> np.ndarray:
        if self.gaussian is None:
            assert isinstance(self._state, np.ndarray)
            return self._state
        require_memory(
            64 * thread_count() * 2.0**self.gaussian.n_modes,
            f"The state vector of {self.gaussian.n_modes} qubits, which X-rotation noise needs,",
            "Use another channel, or fewer modes (--active).",
        )
        return self._form("vector", self.gaussian.to_vector)

    def complex_vector(self) -> np.ndarray:
        return self._form("complex", lambda: np.ascontiguousarray(self.vector(), complex))

    def superposition(self) -> Superposition:
        return self._form("superposition", lambda: Superposition.from_vector(self.vector()))

    def rotated(self, settings: Rotations) -> RotatedState | RotatedDeterminant | None:
        """What samples these rotations; None if they have to be taken as general matchgates."""
        return self._form(
            f"rotated {hash(settings.orbitals.tobytes() + settings.spin_modes.tobytes())}",
            lambda: self._rotated(settings.orbitals, settings.spin_modes),
        )

    def _rotated(
        self, orbitals: np.ndarray, spin_modes: np.ndarray
    ) -> RotatedState | RotatedDeterminant | None:
        if isinstance(self._state, SectorState):
            return RotatedState({self._state.electrons: self._state.matrix}, orbitals)
        gaussian, few = self.gaussian, orbitals.shape[1] <= _MOST_ORBITALS_FOR_TABLE
        if gaussian is not None and not (few and gaussian.is_pure):
            # An outcome is held in one 64-bit word.
            densities = gaussian.spin_densities(spin_modes) if gaussian.n_modes < 64 else None
            return None if densities is None else RotatedDeterminant(densities, orbitals[:, None])
        return RotatedState(sectors_of(self.vector(), spin_modes), orbitals)

    def after_spin_rotations(
        self, unitaries: np.ndarray, shots: int, rng: np.random.Generator
    ) -> np.ndarray | None:
        """Outcomes of one setting of ``Folds``; None if it has to be taken as a matchgate."""
        state, blocked = self._state, np.arange(2 * unitaries.shape[1]).reshape(2, -1)
        if isinstance(state, SectorState):
            return sample_sectors({state.electrons: state.matrix}, unitaries, shots, rng)
        if isinstance(state, np.ndarray):
            parts = self._form("sectors", lambda: sectors_of(state, blocked))
            return sample_sectors(parts, unitaries, shots, rng)
        if state.n_modes >= 64 or (densities := state.spin_densities(blocked)) is None:
            return None
        return RotatedDeterminant(densities.conj(), unitaries[None]).repeated(shots, rng)

    def _form(self, name: str, make: Callable[[], Any]) -> Any:
        with self._lock:
            if name not in self._forms:
                self._forms[name] = make()
            return self._forms[name]
