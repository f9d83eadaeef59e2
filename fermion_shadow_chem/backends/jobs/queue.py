"""Send jobs, wait for them, and try failed ones again, with every step in the journal."""

import hashlib
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from fermion_shadow_chem.backends.jobs.batching import Job, keys_of, new_jobs
from fermion_shadow_chem.backends.jobs.provider import Provider, UnusableResultError
from fermion_shadow_chem.errors import SamplerError, ShadowWarning
from fermion_shadow_chem.protocols.protocol import Chunk
from fermion_shadow_chem.records.journal import CircuitKey, Journal
from fermion_shadow_chem.support.interrupts import held_interrupts

DEFAULT_RETRIES = 5
_LONGEST_PAUSE = 600.0
_PARTS_OF_A_FAILED_JOB = 4


@dataclass(frozen=True)
class JobOptions:
    """``batch_size`` and ``retries`` of ``estimate_energy``. None is the default."""

    batch_size: int | None = None
    retries: int | None = None


class JobQueue:
    """Measures some chunks through a provider, each circuit once.

    Args:
        provider: Where the jobs go.
        chunks: What to measure.
        build: Gives a chunk's circuits in the provider's form, the same at every call.
        n_qubits: The bits in a shot.
        seed: The run's seed.
        journal: What has been sent and has returned. It may come from an earlier process.
        options: The user's.
    """

    def __init__(
        self,
        provider: Provider,
        chunks: Sequence[Chunk],
        build: Callable[[Chunk], Sequence[Any]],
        *,
        n_qubits: int,
        seed: int,
        journal: Journal,
        options: JobOptions,
    ) -> None:
        self._provider, self._chunks, self._build = provider, chunks, build
        self._n_qubits, self._seed, self._journal = n_qubits, seed, journal
        self._retries = DEFAULT_RETRIES if options.retries is None else options.retries
        self._chunk_of = {key: chunk for chunk in chunks for key in keys_of(chunk)}
        self._under_way: deque[Job] = deque()
        self._waiting = deque(
            Job(keys, self._chunk_of[keys[0]].repetitions, None, id=job_id)
            for job_id, keys in journal.queued.items()
            if all(key in self._chunk_of for key in keys)
        )
        skip = {key for key in self._chunk_of if key in journal}
        skip.update(key for job in self._waiting for key in job.keys)
        size = int(min(options.batch_size or provider.batch_size, provider.max_batch_size))
        self._new = new_jobs(chunks, build, skip, provider, size)

    def __iter__(self) -> Iterator[np.ndarray]:
        """Each chunk's bits, (M, repetitions, n) uint8, in the order of the chunks."""
        with closing(self._provider):
            for chunk in self._chunks:
                yield np.stack([self._bits(key, chunk.repetitions) for key in keys_of(chunk)])

    def _bits(self, key: CircuitKey, repetitions: int) -> np.ndarray:
        while key not in self._journal:
            self._step()
        return self._journal.take(key, repetitions, self._n_qubits)

    def _step(self) -> None:
        try:
            while len(self._under_way) < self._provider.window and self._start_next():
                pass
            if self._under_way:
                self._collect(self._under_way.popleft())
            else:
                time.sleep(max(self._waiting[0].due - time.monotonic(), 0))
        except SamplerError:
            self._keep_what_has_no_id()
            raise

    def _start_next(self) -> bool:
        """No new job goes out while one waits for its retry: the service may be down."""
        if self._waiting and self._waiting[0].due > time.monotonic():
            return False
        job = self._waiting.popleft() if self._waiting else next(self._new, None)
        if job is None:
            return False
        if job.handle is None and job.id is not None and not self._find(job):
            return False
        if job.handle is None and not self._submit(job):
            return False
        self._under_way.append(job)
        return True

    def _find(self, job: Job) -> bool:
        assert job.id is not None
        try:
            job.handle = self._provider.find(job.id)
        except Exception as error:
            self._retry(job, error)
            return False
        if job.handle is None:
            message = (
                f"{self._provider.name} cannot fetch the job {job.id}, which was under way when "
                f"the run stopped. Its {len(job.keys)} circuits are sent again."
            )
            warnings.warn(message, ShadowWarning, stacklevel=2)
            self._forget(job)
        return True

    def _submit(self, job: Job) -> bool:
        if job.circuits is None:
            chunks = [self._chunk_of[key] for key in job.keys]
            built = {chunk: self._build(chunk) for chunk in set(chunks)}
            job.circuits = [built[c][k[1] - c.start] for c, k in zip(chunks, job.keys, strict=True)]
        seed = self._job_seed(job)
        # Ctrl-C between sending a job and noting its id would have it paid for twice.
        with held_interrupts():
            try:
                job.handle = self._provider.submit(job.circuits, job.repetitions, seed)
            except Exception as error:
                if self._under_way:  # Services limit the queued jobs. Try after the next result.
                    self._waiting.appendleft(job)
                else:
                    self._retry(job, error)
                return False
            job.id = self._provider.job_id(job.handle)
            if job.id is not None:
                self._journal.sent(job.id, job.keys)
        return True

    def _collect(self, job: Job) -> None:
        try:
            bits = self._result(job)
        except UnusableResultError as error:
            self._forget(job)
            raise SamplerError(f"{self._provider.name} returned {error}") from None
        except Exception as error:
            if self._has_failed(job):
                self._forget(job)
            self._retry(job, error)
        else:
            with held_interrupts():
                self._journal.returned(job.id, job.keys, bits)

    def _result(self, job: Job) -> list[np.ndarray]:
        outcomes = self._provider.result(job.handle)
        if self._provider.rounds_counts:
            rng = np.random.default_rng(self._job_seed(job))
            outcomes = [_unrounded(bits, job.repetitions, rng) for bits in outcomes]
        return _checked(outcomes, job, self._n_qubits)

    def _job_seed(self, job: Job) -> int:
        digest = hashlib.sha256(repr((self._seed, job.keys[0])).encode()).digest()
        return int.from_bytes(digest[:4]) >> 1

    def _has_failed(self, job: Job) -> bool:
        try:
            return self._provider.has_failed(job.handle)
        except Exception:
            return False  # The service is out of reach, and the job may well have run.

    def _forget(self, job: Job) -> None:
        if job.id is not None:
            self._journal.failed(job.id)
        job.handle = job.id = None

    def _retry(self, job: Job, error: Exception) -> None:
        pause = min(self._provider.first_pause * 2.0**job.failures, _LONGEST_PAUSE)
        job.due = time.monotonic() + pause
        if self._retries and self._provider.splits_failed_jobs and len(job.keys) > 1:
            assert job.circuits is not None
            size = -(-len(job.keys) // _PARTS_OF_A_FAILED_JOB)
            for i in reversed(range(0, len(job.keys), size)):
                keys, circuits = job.keys[i : i + size], job.circuits[i : i + size]
                self._waiting.appendleft(Job(keys, job.repetitions, circuits, due=job.due))
            return
        job.failures += 1
        if job.failures > self._retries:
            raise SamplerError(self._error_message(job, error)) from error
        self._waiting.appendleft(job)

    def _keep_what_has_no_id(self) -> None:
        """Before giving up. A job with an id can be collected by the next attempt."""
        for job in self._under_way if self._journal.is_saved else ():
            if job.id is None:
                try:
                    bits = self._result(job)
                except Exception:
                    continue
                self._journal.returned(None, job.keys, bits)

    def _error_message(self, job: Job, error: Exception) -> str:
        attempts = f" {job.failures} times, last" if job.failures > 1 else ""
        if job.id is not None:
            attempts = f" to deliver the job {job.id}{attempts}"
        kept = (
            "Every result so far is saved, and the same call goes on from there."
            if self._journal.is_saved
            else "Give out (--out), so that a failure does not lose the results before it."
        )
        return (
            f"{self._provider.name} failed{attempts} with {type(error).__name__}: "
            f"{str(error)[:500].rstrip('.')}. Check that it is reachable and that it accepts these "
            f"qubits, gates and noise channels. {kept}"
        )


def _unrounded(bits: np.ndarray, repetitions: int, rng: np.random.Generator) -> np.ndarray:
    """Drop or repeat random shots, if rounding each count by half a shot explains their number."""
    if not len(bits) or abs(len(bits) - repetitions) > len(np.unique(bits, axis=0)) / 2 + 1:
        return bits
    return np.resize(rng.permutation(bits), (repetitions, bits.shape[1]))


def _checked(outcomes: Sequence[Any], job: Job, n_qubits: int) -> list[np.ndarray]:
    """A job's bits, trusting nothing that comes back."""
    if len(outcomes) != len(job.keys):
        raise UnusableResultError(
            f"{len(outcomes)} results for {len(job.keys)} circuits. It must return one for each."
        )
    for bits in outcomes:
        if np.shape(bits) != (job.repetitions, n_qubits):
            raise UnusableResultError(
                f"bits of shape {np.shape(bits)}. It must return {job.repetitions} repetitions of "
                f"{n_qubits} qubits."
            )
        if not np.all(np.equal(bits, 0) | np.equal(bits, 1)):
            raise UnusableResultError("outcomes other than 0 and 1. It must return bits.")
    return [np.asarray(bits, np.uint8) for bits in outcomes]
