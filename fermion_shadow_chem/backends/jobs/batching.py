"""Cut the circuits of chunks into jobs."""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from fermion_shadow_chem.backends.jobs.provider import Provider
from fermion_shadow_chem.protocols.protocol import Chunk
from fermion_shadow_chem.records.journal import CircuitKey


@dataclass(eq=False)
class Job:
    """Circuits that are sent together.

    Attributes:
        keys: Which circuits of the run they are.
        repetitions: The shots of each.
        circuits: In the provider's form. None for a job that an earlier process sent.
        handle, id: What the provider gave for it, once it is sent.
        failures: The attempts that have failed.
        due: The earliest ``time.monotonic()`` for the next attempt.
    """

    keys: list[CircuitKey]
    repetitions: int
    circuits: list[Any] | None
    handle: Any = None
    id: str | None = None
    failures: int = 0
    due: float = 0.0


def keys_of(chunk: Chunk) -> list[CircuitKey]:
    return [(chunk.stream, chunk.start + row) for row in range(chunk.size)]


def new_jobs(
    chunks: Sequence[Chunk],
    build: Callable[[Chunk], Sequence[Any]],
    skip: Container[CircuitKey],
    provider: Provider,
    batch_size: int,
) -> Iterator[Job]:
    """Jobs as large as the limits allow. Circuits are built only shortly before they are needed."""
    filling: dict[int, tuple[Job, int]] = {}
    last = {chunk.repetitions: chunk for chunk in chunks}
    for group in _groups(chunks):
        for key, repetitions, circuit in _interleaved(group, build, skip):
            job, size = filling.pop(repetitions, (Job([], repetitions, []), 0))
            if job.keys and size + provider.size(circuit) > provider.max_size:
                yield job
                job, size = Job([], repetitions, []), 0
            assert job.circuits is not None
            job.keys.append(key)
            job.circuits.append(circuit)
            count = len(job.keys)
            if count >= batch_size or (count + 1) * repetitions > provider.max_shots:
                yield job
            else:
                filling[repetitions] = job, size + provider.size(circuit)
        for repetitions in [count for count in filling if last[count] in group]:
            yield filling.pop(repetitions)[0]


def _groups(chunks: Sequence[Chunk]) -> Iterator[list[Chunk]]:
    """Runs of chunks in which no stream comes twice."""
    group: list[Chunk] = []
    for chunk in chunks:
        if any(other.stream == chunk.stream for other in group):
            yield group
            group = []
        group.append(chunk)
    yield group


def _interleaved(
    group: Sequence[Chunk], build: Callable[[Chunk], Sequence[Any]], skip: Container[CircuitKey]
) -> list[tuple[CircuitKey, int, Any]]:
    """The streams take turns circuit by circuit, so that a drift affects all alike."""
    placed = []
    for chunk in group:
        keys = keys_of(chunk)
        if not all(key in skip for key in keys):
            for row, (key, circuit) in enumerate(zip(keys, build(chunk), strict=True)):
                if key not in skip:
                    placed.append(((row + 0.5) / chunk.size, (key, chunk.repetitions, circuit)))
    return [entry for _, entry in sorted(placed, key=lambda pair: pair[0])]
