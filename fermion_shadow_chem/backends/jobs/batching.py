"""Cut the circuits of chunks into jobs."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fermion_shadow_chem.backends.jobs.allowance import Allowance
from fermion_shadow_chem.backends.jobs.provider import Provider
from fermion_shadow_chem.protocols.protocol import Chunk
from fermion_shadow_chem.records.journal import CircuitKey, keys_of


@dataclass(frozen=True)
class JobOptions:
    """The options of ``estimate_energy`` that concern a sampler's jobs. None is the default.

    Attributes:
        allowance: ``max_device_seconds``.
        prints_cost: Whether each round begins with its cost on stderr. A pilot's does not.
        has_target: Whether the run has rounds, so that it can stop at its cap.
    """

    batch_size: int | None = None
    retries: int | None = None
    allowance: Allowance | None = None
    has_target: bool = False
    seconds_per_shot: float | None = None
    prices: Mapping[str, float] | None = None
    prints_cost: bool = True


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


def new_jobs(
    chunks: Sequence[Chunk],
    build: Callable[[Chunk], Sequence[Any]],
    skip: Container[CircuitKey],
    provider: Provider,
    options: JobOptions,
    *,
    size: Callable[[Any], int],
) -> Iterator[Job]:
    """Jobs as large as the limits allow. Circuits are built only shortly before they are needed."""
    batch_size = min(options.batch_size or provider.batch_size, provider.max_batch_size)
    filling: dict[int, tuple[Job, int]] = {}
    last = {chunk.repetitions: chunk for chunk in chunks}
    for group in _groups(chunks):
        for key, repetitions, circuit in _interleaved(group, build, skip):
            job, filled = filling.pop(repetitions, (Job([], repetitions, []), 0))
            if job.keys and filled + size(circuit) > provider.max_size:
                yield job
                job, filled = Job([], repetitions, []), 0
            assert job.circuits is not None
            job.keys.append(key)
            job.circuits.append(circuit)
            count = len(job.keys)
            if count >= batch_size or (count + 1) * repetitions > provider.max_shots:
                yield job
            else:
                filling[repetitions] = job, filled + size(circuit)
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
