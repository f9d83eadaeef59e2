"""The jobs of a ``cirq.Sampler``. Those of Google's and IonQ's services outlive the process."""

import inspect
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cirq
import duet
import numpy as np

from fermion_shadow_chem.backends.cirq.simulation import KEY
from fermion_shadow_chem.backends.jobs.provider import Provider, UnusableResultError

_JOBS_AT_ONCE = 100
_NOT_FOUND = 404


def provider_for(sampler: cirq.Sampler, batch_size: int | None = None) -> Provider:
    """The provider that loses the least when one of this sampler's jobs fails."""
    # A subclass may change how circuits are run, so only the services' own classes are bypassed.
    kind = type(sampler).__module__.partition(".")[0], type(sampler).__name__
    if kind == ("cirq_google", "ProcessorSampler"):
        return _GoogleJobs(sampler)
    if kind == ("cirq_ionq", "Sampler"):
        return _IonQJobs(sampler)
    if _overrides(sampler, "run_batch") or _overrides(sampler, "run_batch_async"):
        return _Batches(sampler)
    return _SingleCircuits(sampler, batch_size)


def _overrides(sampler: cirq.Sampler, method: str) -> bool:
    """Cirq gives each subclass a wrapper of its own for a method that it fills in."""
    own: Any = getattr(getattr(sampler, method, None), "__func__", None)
    return inspect.unwrap(own) is not inspect.unwrap(getattr(cirq.Sampler, method))


def _bits(results: Sequence[cirq.Result], count: int = 1) -> list[np.ndarray]:
    if len(results) != count:
        raise UnusableResultError(
            f"{len(results)} results for {count} circuit(s). It must return one for each."
        )
    if any(KEY not in result.measurements for result in results):
        raise UnusableResultError(f"no measurement {KEY!r}. It must keep the key.")
    return [result.measurements[KEY] for result in results]


@dataclass
class _Call:
    """A job without a service behind it, which runs when its result is asked for."""

    circuits: Sequence[cirq.Circuit]
    repetitions: int
    outcome: Sequence[cirq.Result] | Exception | None = None


class _CirqProvider(Provider):
    def __init__(self, sampler: Any) -> None:
        self.name = f"The sampler {type(sampler).__name__}"
        self._sampler = sampler


class _Batches(_CirqProvider):
    """A sampler with a ``run_batch`` of its own, whose jobs cannot be seen."""

    splits_failed_jobs = True

    def submit(self, circuits: Sequence[Any], repetitions: int, seed: int) -> _Call:
        return _Call(circuits, repetitions)

    def result(self, job: _Call) -> list[np.ndarray]:
        sweeps = self._sampler.run_batch(list(job.circuits), repetitions=job.repetitions)
        return [bits for sweep in sweeps for bits in _bits(list(sweep))]


class _SingleCircuits(_CirqProvider):
    """A sampler that runs a job for each circuit. Its ``run_batch`` would lose all if one fails."""

    max_batch_size = 1

    def __init__(self, sampler: cirq.Sampler, batch_size: int | None) -> None:
        super().__init__(sampler)
        if _overrides(sampler, "run_sweep_async"):
            self.window = batch_size or _JOBS_AT_ONCE
        self._pending: list[_Call] = []

    def submit(self, circuits: Sequence[Any], repetitions: int, seed: int) -> _Call:
        self._pending.append(_Call(circuits, repetitions))
        return self._pending[-1]

    def result(self, job: _Call) -> list[np.ndarray]:
        if job.outcome is None:
            calls, self._pending = self._pending, []
            duet.run(duet.pmap_async, self._run, calls)
        if isinstance(job.outcome, Exception):
            raise job.outcome
        assert job.outcome is not None
        return _bits(job.outcome)

    async def _run(self, call: _Call) -> None:
        try:
            sweep = await self._sampler.run_sweep_async(call.circuits[0], None, call.repetitions)
            call.outcome = list(sweep)
        except Exception as error:
            call.outcome = error


class _GoogleJobs(_CirqProvider):
    """``cirq_google.ProcessorSampler``, of the Quantum Engine or of a virtual processor."""

    def __init__(self, sampler: Any) -> None:
        super().__init__(sampler)
        self.batch_size = self.max_batch_size = getattr(sampler, "_jobs_per_batch", 1)
        self.window = sampler.max_concurrent_jobs
        if not type(sampler.processor).__name__.startswith("SimulatedLocal"):
            self.first_pause = 1.0

    def submit(self, circuits: Sequence[Any], repetitions: int, seed: int) -> Any:
        sampler = self._sampler
        return duet.run(
            sampler.processor.run_sweep_async,
            program=circuits[0] if len(circuits) == 1 else list(circuits),
            params=None,
            repetitions=repetitions,
            run_name=sampler.run_name,
            snapshot_id=sampler.snapshot_id,
            device_config_name=sampler.device_config_name,
        )

    def result(self, job: Any) -> list[np.ndarray]:
        results = job.results()
        return _bits(results, len(results))

    def job_id(self, job: Any) -> str | None:
        # A virtual processor's jobs have no program's id, and end with the process.
        return f"{job.program_id}/{job.id()}" if hasattr(job, "program_id") else None

    def find(self, job_id: str) -> Any:
        program, _, job = job_id.partition("/")
        return self._sampler.processor.engine().get_program(program).get_job(job)

    def has_failed(self, job: Any) -> bool:
        try:
            return job.execution_status().name in ("FAILURE", "CANCELLED")
        except Exception as error:
            return getattr(error.__cause__ or error, "code", None) == _NOT_FOUND


class _IonQJobs(_CirqProvider):
    """``cirq_ionq.Sampler``, which has no public way to its service."""

    max_batch_size = 1
    window = _JOBS_AT_ONCE
    first_pause = 1.0
    rounds_counts = True

    def submit(self, circuits: Sequence[Any], repetitions: int, seed: int) -> Any:
        service, target = self._sampler._service, self._sampler._target
        # Debiasing runs other circuits on other ions, and mixes their results.
        on_ions = str(target or service._client.default_target).startswith("qpu")
        options = {"error_mitigation": {"debiasing": False}} if on_ions else {}
        return service.create_job(circuits[0], repetitions=repetitions, target=target, **options)

    def result(self, job: Any) -> list[np.ndarray]:
        timeout = self._sampler._timeout_seconds
        result = job.results() if timeout is None else job.results(timeout_seconds=timeout)
        result = result[0] if isinstance(result, list) else result
        if hasattr(result, "counts"):
            return _bits([result.to_cirq_result()])
        # The simulator gives probabilities. One seed for all jobs would correlate their shots.
        return _bits([result.to_cirq_result(seed=zlib.crc32(job.job_id().encode()))])

    def job_id(self, job: Any) -> str:
        return str(job.job_id())

    def find(self, job_id: str) -> Any:
        try:
            return self._sampler._service.get_job(job_id)
        except Exception as error:
            if getattr(error, "status_code", None) == _NOT_FOUND:
                return None
            raise

    def has_failed(self, job: Any) -> bool:
        return job.status() in job.UNSUCCESSFUL_STATES
