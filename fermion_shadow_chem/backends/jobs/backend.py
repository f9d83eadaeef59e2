"""A backend whose circuits go to a sampler as jobs."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fermion_shadow_chem.backends.base import Backend
from fermion_shadow_chem.backends.jobs.cost import CostModel
from fermion_shadow_chem.backends.jobs.provider import Provider
from fermion_shadow_chem.backends.jobs.queue import JobOptions, JobQueue
from fermion_shadow_chem.errors import SamplerError
from fermion_shadow_chem.protocols.settings import Batch
from fermion_shadow_chem.protocols.streams import UNIFORM, Chunk
from fermion_shadow_chem.records.journal import Journal


class JobBackend(Backend):
    """A subclass sets ``provider``, ``job_options`` and ``n_qubits``, and writes the circuits."""

    name = "sampler"
    is_device = True

    provider: Provider
    job_options: JobOptions
    n_qubits: int

    @abstractmethod
    def circuits(self, batch: Batch) -> Sequence[Any]:
        """With their measurement, in the provider's form."""

    def notes(self) -> list[str]:
        return self.provider.notes()

    def costs(self, draw: Callable[[Chunk], Batch]) -> CostModel:
        return CostModel(self.provider, self.job_options, draw, self.circuits)

    def queue(
        self,
        chunks: Sequence[Chunk],
        draw: Callable[[Chunk], Batch],
        seed: int,
        journal: Journal,
        may_stop: bool = False,
    ) -> JobQueue:
        """A job may hold circuits of several chunks."""
        return JobQueue(
            self.provider,
            chunks,
            lambda chunk: self.circuits(draw(chunk)),
            n_qubits=self.n_qubits,
            seed=seed,
            journal=journal,
            options=self.job_options,
            may_stop=may_stop,
        )

    def outcomes(
        self,
        chunks: Sequence[Chunk],
        draw: Callable[[Chunk], Batch],
        seed: int,
        journal: Journal,
        may_stop: bool = False,
    ) -> Iterator[list[np.ndarray]]:
        """For each chunk in turn, the bits of each circuit."""
        yield from self.queue(chunks, draw, seed, journal, may_stop)

    def sample(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        chunk = Chunk(UNIFORM, 0, len(batch.settings), batch.repetitions)
        (shots,) = self.outcomes([chunk], lambda _: batch, int(rng.integers(2**63)), Journal())
        if any(len(bits) != batch.repetitions for bits in shots):
            wanted = f"{batch.repetitions} repetitions of {self.n_qubits} qubits"
            raise SamplerError(f"{self.provider.name} did not return {wanted}.")
        return np.stack(shots)
