"""The jobs of a ``cirq.Sampler``. Those of Google's and IonQ's services outlive the process."""

import inspect
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cirq
import duet
import numpy as np

from fermion_shadow_chem.backends.cirq.base import CirqProvider, bits_of
from fermion_shadow_chem.backends.jobs.provider import (
    JobState,
    Provider,
)

_JOBS_AT_ONCE = 100
_NOT_FOUND = 404
_STAGES: dict[str, Any] = {"SUCCESS": "done", "FAILURE": "failed", "CANCELLED": "cancelled"}


def provider_for(sampler: cirq.Sampler, batch_size: int | None = None) -> Provider:
    """The provider that loses the least when one of this sampler's jobs fails."""
    # A subclass may change how circuits are run, so only the services' own classes are bypassed.
    kind = type(sampler).__module__.partition(".")[0], type(sampler).__name__
    if kind == ("cirq_google", "ProcessorSampler"):
        return _GoogleJobs(sampler)
    if kind == ("cirq_ionq", "Sampler"):
        from fermion_shadow_chem.backends.cirq.ionq import IonQJobs

        return IonQJobs(sampler)
    if _overrides(sampler, "run_batch") or _overrides(sampler, "run_batch_async"):
        return _Batches(sampler)
    return _SingleCircuits(sampler, batch_size)


def _overrides(sampler: cirq.Sampler, method: str) -> bool:
    """Cirq gives each subclass a wrapper of its own for a method that it fills in."""
    own: Any = getattr(getattr(sampler, method, None), "__func__", None)
    return inspect.unwrap(own) is not inspect.unwrap(getattr(cirq.Sampler, method))


@dataclass
class _Call:
    """A job without a service behind it, which runs when its result is asked for."""

    circuits: Sequence[cirq.Circuit]
    repetitions: int
    outcome: Sequence[cirq.Result] | Exception | None = None


class _Batches(CirqProvider):
    """A sampler with a ``run_batch`` of its own, whose jobs cannot be seen."""

    splits_failed_jobs = True

    def submit(self, circuits: Sequence[Any], repetitions: int, seed: int) -> _Call:
        return _Call(circuits, repetitions)

    def result(self, job: _Call) -> list[np.ndarray]:
        sweeps = self._sampler.run_batch(list(job.circuits), repetitions=job.repetitions)
        return [bits for sweep in sweeps for bits in bits_of(list(sweep))]


class _SingleCircuits(CirqProvider):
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
        return bits_of(job.outcome)

    async def _run(self, call: _Call) -> None:
        try:
            sweep = await self._sampler.run_sweep_async(call.circuits[0], None, call.repetitions)
            call.outcome = list(sweep)
        except Exception as error:
            call.outcome = error


class _GoogleJobs(CirqProvider):
    """``cirq_google.ProcessorSampler``, of the Quantum Engine or of a virtual processor."""

    def __init__(self, sampler: Any) -> None:
        super().__init__(sampler)
        self.batch_size = self.max_batch_size = getattr(sampler, "_jobs_per_batch", 1)
        self.window = sampler.max_concurrent_jobs
        kinds = {kind.__name__ for kind in type(sampler.processor).__mro__}
        self.is_local = "SimulatedLocalProcessor" in kinds
        if not self.is_local:
            self.first_pause, self.keeps_jobs = 1.0, True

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
        return bits_of(results, len(results))

    def job_id(self, job: Any) -> str | None:
        # A virtual processor's jobs have no program's id, and end with the process.
        return f"{job.program_id}/{job.id()}" if hasattr(job, "program_id") else None

    def find(self, job_id: str) -> Any:
        program, _, job = job_id.partition("/")
        return self._sampler.processor.engine().get_program(program).get_job(job)

    def state(self, job: Any) -> JobState:
        try:
            stage = _STAGES.get(job.execution_status().name, "waiting")
        except Exception as error:
            if getattr(error.__cause__ or error, "code", None) != _NOT_FOUND:
                raise
            return JobState("failed")
        # A virtual processor gives no reason but the exception of its sampler.
        failure = job.failure() if stage == "failed" and not self.is_local else None
        return JobState(stage, ": ".join(map(str, failure or ())))

    def record(self, qubits: Sequence[Any]) -> dict[str, Any]:
        processor, metrics = self._sampler.processor, {}
        with suppress(Exception):
            calibration = processor.get_current_calibration()
            metrics = {
                name: {
                    " ".join(map(str, on)): [v for v in values if v == v]
                    for on, values in table.items()
                    if set(on) <= set(qubits)
                }
                for name, table in calibration.items()
            }
        return {"backend": str(processor.processor_id), "calibration": metrics or None}
