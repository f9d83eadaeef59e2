"""Send jobs, wait for them, and try again what may yet succeed, with every step in the journal."""

import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from functools import lru_cache
from typing import Any

import numpy as np

from fermion_shadow_chem.backends.jobs import results
from fermion_shadow_chem.backends.jobs.batching import Job, JobOptions, new_jobs
from fermion_shadow_chem.backends.jobs.cost import job_seconds
from fermion_shadow_chem.backends.jobs.provider import (
    JobState,
    Provider,
    UnusableResultError,
    is_final,
    shortened,
)
from fermion_shadow_chem.errors import SamplerError, ShadowWarning
from fermion_shadow_chem.protocols.protocol import Chunk
from fermion_shadow_chem.records.journal import CircuitKey, Journal, keys_of
from fermion_shadow_chem.support.interrupts import held_interrupts

__all__ = ["JobOptions", "JobQueue"]

DEFAULT_RETRIES = 5
_LONGEST_PAUSE = 600.0
_PARTS_OF_A_FAILED_JOB = 4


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
        may_stop: Whether to end at the cap with the circuits that there are, and no error.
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
        may_stop: bool = False,
    ) -> None:
        self._provider, self._chunks = provider, chunks
        # Jobs that are sent again may be many of one chunk, and the streams take turns.
        self._build = lru_cache(len({chunk.stream for chunk in chunks}))(build)
        self._n_qubits, self._seed, self._journal, self._options = n_qubits, seed, journal, options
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
        self._new = new_jobs(chunks, build, skip, provider, options, size=provider.size)
        self._at_cap, self._may_stop = False, may_stop

    def __iter__(self) -> Iterator[list[np.ndarray]]:
        """For each chunk in turn, the (shots, n) uint8 bits of each circuit.

        A circuit has the shots that came back: none, if the run has stopped at its cap.
        """
        with closing(self._provider):
            for chunk in self._chunks:
                yield [self._bits(key, chunk.repetitions) for key in keys_of(chunk)]

    def send_all(self) -> None:
        """Queue every job that is missing, and wait for none."""
        with closing(self._provider):
            while self._start_next() or self._waiting:
                # A job that the service refuses now has no result to wait for.
                self._under_way.clear()
                self._pause()
            self._require_time()

    def _bits(self, key: CircuitKey, repetitions: int) -> np.ndarray:
        while key not in self._journal:
            if self._at_cap and not (self._under_way or self._waiting):
                if not self._may_stop:
                    self._require_time()
                break
            self._step()
        return self._journal.take(key, repetitions, self._n_qubits)

    def _step(self) -> None:
        try:
            while len(self._under_way) < self._provider.window and self._start_next():
                pass
            if self._under_way:
                self._collect(self._under_way.popleft())
            else:
                self._pause()
        except SamplerError:
            self._keep_what_has_no_id()
            raise

    def _pause(self) -> None:
        if self._waiting and (pause := self._waiting[0].due - time.monotonic()) > 0:
            time.sleep(pause)

    def _start_next(self) -> bool:
        """No new job goes out while one waits for its retry: the service may be down."""
        if self._waiting and self._waiting[0].due > time.monotonic():
            return False
        if self._at_cap and not self._waiting:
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
        """A job that ended while no process waited is sent again: that is what this call is for."""
        assert job.id is not None
        try:
            job.handle = self._provider.find(job.id)
        except Exception as error:
            self._retry(job, error)
            return False
        state = JobState("failed", "it cannot be found") if job.handle is None else self._state(job)
        if state.has_failed:
            cause = f"reports that a job of an earlier call {state}. Its"
            if job.handle is None:
                cause = (
                    f"cannot fetch the job {job.id}, which was under way when the run stopped. "
                    f"Its {len(job.keys)}"
                )
            message = f"{self._provider.name} {cause} circuits are sent again."
            warnings.warn(message, ShadowWarning, stacklevel=2)
            self._forget(job, state)
        return True

    def _submit(self, job: Job) -> bool:
        if job.circuits is None:
            chunks = [self._chunk_of[key] for key in job.keys]
            built = {chunk: self._build(chunk) for chunk in set(chunks)}
            job.circuits = [built[c][k[1] - c.start] for c, k in zip(chunks, job.keys, strict=True)]
        provider, allowance = self._provider, self._options.allowance
        gates = map(provider.gates, job.circuits)
        seconds = job_seconds(provider, self._options, gates, job.repetitions)
        if allowance is not None and not allowance.covers(math.inf if seconds is None else seconds):
            self._at_cap = True
            return False
        seed = results.job_seed(self._seed, job)
        # Ctrl-C between sending a job and noting its id would have it paid for twice.
        with held_interrupts():
            try:
                job.handle = provider.submit(job.circuits, job.repetitions, seed)
            except Exception as error:
                if self._under_way:  # Services limit the queued jobs. Try after the next result.
                    self._waiting.appendleft(job)
                else:
                    self._retry(job, error)
                return False
            job.id = provider.job_id(job.handle)
            self._journal.sent(job.id, job.keys, seconds or 0)
        return True

    def _collect(self, job: Job) -> None:
        name = self._provider.name
        try:
            outcomes = results.fetch(self._provider, job, self._seed)
        except UnusableResultError as error:
            self._forget(job, JobState("failed", f"it returned {error}"))
            raise SamplerError(f"{name} returned {error}") from None
        except Exception as error:
            state, label = self._state(job), "a job" if job.id is None else f"the job {job.id}"
            if state.has_failed or state.stage == "unknown":
                self._forget(job, state)
            if state.is_final:
                raise SamplerError(
                    f"{name} reports that {label} {state}. It was not sent again. {self._kept()}"
                ) from error
            self._retry(job, error, state)
        else:
            if fault := results.keep(self._provider, job, outcomes, self._n_qubits, self._journal):
                raise SamplerError(f"{name} returned {fault}")

    def _state(self, job: Job) -> JobState:
        try:
            return self._provider.state(job.handle)
        except Exception:
            return JobState("waiting")  # The service is out of reach, and the job may well run.

    def _forget(self, job: Job, state: JobState) -> None:
        if job.id is not None:
            self._journal.failed(job.id, str(state), results.billed_seconds(self._provider, job))
        job.handle = job.id = None

    def _retry(self, job: Job, error: Exception, state: JobState | None = None) -> None:
        """``state`` is that of a job that was sent."""
        pause = min(self._provider.first_pause * 2.0**job.failures, _LONGEST_PAUSE)
        job.due = time.monotonic() + pause
        retries = 0 if is_final(error) and not (state and state.has_failed) else self._retries
        if retries and self._provider.splits_failed_jobs and len(job.keys) > 1:
            assert job.circuits is not None
            size = -(-len(job.keys) // _PARTS_OF_A_FAILED_JOB)
            for i in reversed(range(0, len(job.keys), size)):
                keys, circuits = job.keys[i : i + size], job.circuits[i : i + size]
                self._waiting.appendleft(Job(keys, job.repetitions, circuits, due=job.due))
            return
        job.failures += 1
        if job.failures > retries:
            cause = (state and state.reason) or f"{type(error).__name__}: {error}"
            raise SamplerError(self._error_message(job, cause)) from error
        self._waiting.appendleft(job)

    def _keep_what_has_no_id(self) -> None:
        """Before giving up. A job with an id can be collected by the next attempt."""
        for job in self._under_way if self._journal.is_saved else ():
            outcomes = None
            with suppress(Exception):
                outcomes = None if job.id else results.fetch(self._provider, job, self._seed)
            if outcomes is not None:
                results.keep(self._provider, job, outcomes, self._n_qubits, self._journal)

    def _require_time(self) -> None:
        if self._at_cap and (allowance := self._options.allowance) is not None:
            raise SamplerError(
                f"The jobs so far, with those that failed, count for {allowance.spent:,.1f} s, and "
                f"the next would pass max_device_seconds ({allowance.cap:g}). It was not sent. "
                f"Raise the cap to go on. {self._kept()}"
            )

    def _kept(self) -> str:
        if self._journal.is_saved:
            return "Every result so far is saved, and the same call goes on from there."
        return "Give out (--out), so that a failure does not lose the results before it."

    def _error_message(self, job: Job, cause: str) -> str:
        attempts = f" {job.failures} times, last" if job.failures > 1 else ""
        if job.id is not None:
            attempts = f" to deliver the job {job.id}{attempts}"
        return (
            f"{self._provider.name} failed{attempts} with {shortened(cause)}. Check that it is "
            f"reachable and that it accepts these qubits, gates and noise channels. {self._kept()}"
        )
