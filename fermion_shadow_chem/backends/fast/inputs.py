"""A state to simulate, in whichever form each kind of setting needs."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from fermion_shadow_chem.backends.fast.orbitals import RotatedState
from fermion_shadow_chem.backends.fast.superpositions import Superposition
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.protocols.settings import Rotations
from fermion_shadow_chem.support.machine import require_memory, thread_count

_ONE_QUBIT_STATES = np.array([[1, 0], [0, 1], [1, 1], [1, 1j]]) / np.sqrt([[1], [1], [2], [2]])


def product_vectors(codes: np.ndarray) -> np.ndarray:
    """(M, 2^n) for codes (M, n) as in ``Batch.inputs``."""
    vectors = np.ones((len(codes), 1), complex)
    for column in codes.T:
        vectors = (vectors[:, :, None] * _ONE_QUBIT_STATES[column][:, None]).reshape(len(codes), -1)
    return vectors


class Input:
    """A state vector or a Gaussian state. Each derived form is made once, on first use."""

    def __init__(self, state: np.ndarray | GaussianState) -> None:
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

    def rotated(self, settings: Rotations) -> RotatedState:
        return self._form(
            f"rotated {hash(settings.orbitals.tobytes() + settings.spin_modes.tobytes())}",
            lambda: RotatedState(self.vector(), settings.orbitals, settings.spin_modes),
        )

    def _form(self, name: str, make: Callable[[], Any]) -> Any:
        with self._lock:
            if name not in self._forms:
                self._forms[name] = make()
            return self._forms[name]
