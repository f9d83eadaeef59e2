"""Turn chunks of a protocol into records, in this process or on a Dask cluster."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from fermion_shadow_chem.backends.base import Backend
from fermion_shadow_chem.backends.cluster import Cluster, require_client
from fermion_shadow_chem.backends.jobs.backend import JobBackend
from fermion_shadow_chem.backends.jobs.source import JobSource, Source
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import Chunk
from fermion_shadow_chem.records.journal import Journal
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.support.machine import parallel_map, serial_blas


@dataclass(frozen=True, eq=False)
class Measurement:
    """A protocol and what runs it. A chunk's record does not depend on where or when it is made."""

    protocol: Protocol
    backend: Backend

    def measure(self, chunk: Chunk) -> Record:
        batch = self.protocol.draw(chunk)
        return Record(batch, self.backend.sample(batch, self.protocol.rng(chunk, outcomes=True)))

    def source(self, client: Any = None, journal: Journal | None = None) -> Source:
        """Measure on all cores or, given a ``distributed.Client``, on its workers.

        A sampler stays in this process, with its jobs in ``journal``. Copies of it on workers
        would all draw the same random numbers.
        """
        if client is not None:
            require_client(client)
        if isinstance(self.backend, JobBackend):
            return JobSource(self.backend, self.protocol, journal or Journal())
        if client is not None:
            return Cluster(client, self, _measure_remotely).map
        return self._measure_here

    def _measure_here(self, chunks: Sequence[Chunk]) -> Iterator[Record]:
        # Cirq holds the GIL, so threads would gain it nothing.
        spread = parallel_map if self.backend.thread_safe else map
        with serial_blas():
            yield from spread(self.measure, chunks)


def _measure_remotely(measurement: Measurement, chunk: Chunk) -> Record:
    with serial_blas():
        return measurement.measure(chunk)
