"""What turns circuits into bits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import cirq
import numpy as np

from fermion_shadow_chem.backends.assembly import Assembly
from fermion_shadow_chem.backends.jobs.queue import JobOptions
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.majorana.sectors import SectorState
from fermion_shadow_chem.protocols.settings import Batch


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a backend is built from. The forms of the state are made only when asked for.

    Attributes:
        qubits: In the order of the protocol's modes.
        state: The state on these qubits, for a simulator that needs no gates.
        preparation: Its circuit, or its vector if it has no gates.
        assembly: The whole circuits. It refuses a state without gates.
        noise, sampler, gateset, noisy_preparation: As in ``estimate_energy``.
        qubits_are_given: Whether the user has named them.
        job_options: For a sampler.
        listed_qubits: The qubits in the order that the option ``qubits`` takes, if that differs.
    """

    qubits: tuple[cirq.Qid, ...]
    state: Callable[[], np.ndarray | GaussianState | SectorState]
    preparation: Callable[[], cirq.Circuit | np.ndarray]
    assembly: Callable[[], Assembly]
    noise: tuple[cirq.NoiseModel, ...] = ()
    sampler: Any = None
    gateset: str | None = None
    noisy_preparation: bool = False
    qubits_are_given: bool = False
    job_options: JobOptions = field(default_factory=JobOptions)
    listed_qubits: tuple[cirq.Qid, ...] | None = None


class Backend(ABC):
    """A simulator or a device.

    Attributes:
        name: What results and run files call it.
        is_device: Whether the bits come from outside, so that the seed does not fix them.
        thread_safe: Whether several chunks may be sampled at once.
        circuits_are_costly: Whether a run repeats few circuits by default, and saves every chunk
            to the disk at once.
    """

    name: ClassVar[str]
    is_device: ClassVar[bool] = False
    thread_safe: ClassVar[bool] = False
    circuits_are_costly: ClassVar[bool] = True

    @classmethod
    @abstractmethod
    def build(cls, setup: Setup) -> "Backend":
        """The backend for one run. Whatever it cannot run is refused now, before any shot."""

    @abstractmethod
    def sample(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        """The bits, as (M, repetitions, n) uint8."""

    @property
    def device(self) -> dict[str, Any] | None:
        """The processor's "name" and physical "qubits", if the backend has chosen them."""
        return None

    def resume_on(self, device: Mapping[str, Any]) -> None:  # noqa: B027
        """Use the qubits of a run's stored ``device``."""

    def notes(self) -> list[str]:
        """What a result says about where it ran."""
        return []
