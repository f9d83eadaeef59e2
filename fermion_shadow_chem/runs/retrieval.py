"""Ask after the jobs of a saved run, and fetch their results. Nothing here sends a job."""

import os
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from fermion_shadow_chem.backends.cirq.backend import cirq_provider
from fermion_shadow_chem.backends.jobs import results
from fermion_shadow_chem.backends.jobs.batching import Job
from fermion_shadow_chem.backends.jobs.provider import (
    JobState,
    Provider,
    UnusableResultError,
    shortened,
)
from fermion_shadow_chem.backends.qiskit import samplers
from fermion_shadow_chem.errors import (
    InputError,
    RunFileError,
    SamplerError,
    ShadowChemError,
    ShadowWarning,
)
from fermion_shadow_chem.records.journal import Journal, keys_of
from fermion_shadow_chem.records.reader import RunReader
from fermion_shadow_chem.records.returned import ReturnedShots, finish_from_journal, journal_of
from fermion_shadow_chem.records.writer import RunWriter
from fermion_shadow_chem.results import report
from fermion_shadow_chem.results.energy import EnergyResult
from fermion_shadow_chem.runs.analysis import analyze
from fermion_shadow_chem.runs.stored import MEASURED, StoredRun, open_run

_SHOWN_JOBS = 20
_SEND_AGAIN = "The call that began the run sends its missing circuits, and no others."


@dataclass(frozen=True, repr=False)
class RunStatus(report.Printable):
    """How far a run on a sampler has come.

    Attributes:
        path: The run file.
        finished: Whether the file holds the whole run.
        ready: Whether ``retrieve`` would now give the whole run without waiting.
        jobs: The stage of each job by its id: "saved" once its results are in the file; "done",
            "waiting", "failed" or "cancelled" as the service says; "sent" if it was not asked.
        reasons: The service's reason for each job that has failed.
        circuits: All that are planned so far.
        saved_circuits: Those whose results are in the file.
        missing_circuits: Those that are in no job: not sent yet, or in one that has failed.
        device_seconds: The time of the jobs that were sent, if it is known.
    """

    path: str
    finished: bool
    ready: bool
    jobs: dict[str, str]
    reasons: dict[str, str]
    circuits: int
    saved_circuits: int
    missing_circuits: int
    device_seconds: float | None

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return asdict(self)

    def _report(self) -> report.Report:
        stages = ", ".join(f"{n:,} {stage}" for stage, n in Counter(self.jobs.values()).items())
        facts = [
            ["", ""],
            ["jobs", stages or "none with an id"],
            ["circuits", f"{self.saved_circuits:,} of {self.circuits:,} saved"],
            ["device time", f"{self.device_seconds:,.1f} s" if self.device_seconds else "unknown"],
        ]
        listed = [["", ""], *map(list, self.jobs.items())]
        tables = [facts, listed] if 0 < len(self.jobs) <= _SHOWN_JOBS else [facts]
        reasons = Counter(self.reasons.values())
        remarks = [f"{count:,} of the jobs: {reason}." for reason, count in reasons.items()]
        if self.missing_circuits:
            remarks.append(f"{self.missing_circuits:,} circuits are in no job. {_SEND_AGAIN}")
        stage = "finished" if self.finished else "ready to retrieve" if self.ready else "unfinished"
        return report.Report(f"{self.path}: {stage}", tables, remarks)


def status(path: str | os.PathLike[str], *, sampler: Any = None) -> RunStatus:
    """How far a run has come. It sends nothing, waits for nothing, and leaves the file as it is.

    Args:
        path: A run file, from ``submit`` or from a run that has stopped or is under way.
        sampler: The run's, through which the service is asked. Without it, only the file is read.

    Returns:
        The stage of each job, and the circuits that are saved and missing.

    Example:
        >>> import pathlib, tempfile
        >>> import fermion_shadow_chem as fsc
        >>> path = pathlib.Path(tempfile.mkdtemp(), "run.h5")
        >>> _ = fsc.estimate_energy("h2", seed=1, out=path)
        >>> fsc.status(path).finished
        True
    """
    with open_run(path) as run:
        shots = run.returned
        journal, planned = shots.journal, sum(chunk.size for chunk in run.file.chunk_table.chunks)
        jobs = dict.fromkeys(journal.job_ids, "saved") | dict.fromkeys(journal.failures, "failed")
        reasons = dict(journal.failures)
        provider = None if sampler is None or not journal.queued else _provider(run, sampler)
        for job_id in journal.queued:
            state = JobState("unknown") if provider is None else _find(provider, job_id)[1]
            jobs[job_id] = "sent" if state.stage == "unknown" else state.stage
            reasons |= {job_id: str(state)} if state.has_failed else {}
        saved = sum(chunk.size for chunk in shots.chunks)
        coming = sum(len(keys) for job, keys in journal.queued.items() if job not in reasons)
        missing = planned - saved - coming
        all_done = all(jobs[job] == "done" or job in reasons for job in journal.queued)
        ready = run.file.finished or (all_done and not missing and run.options["target"] is None)
        seconds, finished = journal.seconds or None, run.file.finished
        return RunStatus(
            run.file.path, finished, ready, jobs, reasons, planned, saved, missing, seconds
        )


def retrieve(
    path: str | os.PathLike[str], *, sampler: Any, wait: bool = False, progress: bool = False
) -> EnergyResult:
    """Fetch the results of a run's jobs into its file, and analyse it. No job is sent.

    Args:
        path: A run file, from ``submit`` or from a run that has stopped.
        sampler: The run's, or another object for the same back end and account.
        wait: Wait for the jobs that are queued or running. By default they are left for the next
            call, and the result is that of the others, with a warning.
        progress: Show a progress bar on stderr.

    Returns:
        What ``estimate_energy`` would have returned, once all jobs are done.

    Raises:
        RunFileError: Too few jobs are done for a result, or the file is of another back end.
        SamplerError: The service cannot be reached. What was fetched before is saved.

    Example:
        >>> import pathlib, tempfile
        >>> import cirq
        >>> import fermion_shadow_chem as fsc
        >>> path, sampler = pathlib.Path(tempfile.mkdtemp(), "run.h5"), cirq.Simulator(seed=1)
        >>> _ = fsc.submit("h2", state="hf", sampler=sampler, settings=40, seed=1, out=path)
        >>> fsc.retrieve(path, sampler=sampler).shots
        100000
    """
    with open_run(path) as run:
        finished = run.file.finished
    remarks = [] if finished else _fetch(path, sampler, wait)
    try:
        result = analyze(path, progress=progress)
    except ShadowChemError as error:
        error.args = (" ".join([*remarks, str(error)]),)
        raise
    for remark in remarks:
        warnings.warn(remark, ShadowWarning, stacklevel=2)
    return result


def _fetch(path: str | os.PathLike[str], sampler: Any, wait: bool) -> list[str]:
    """Returns what is to be said about the jobs that gave nothing."""
    with RunWriter(path) as writer:
        with open_run(path) as run:
            writer.require_writable()
            provider, header = _provider(run, sampler), run.file.header
            one_round = run.options["target"] is None
            writer.reopen(run.file)
            journal = journal_of(run.file, writer)
            shots = {key: c.repetitions for c in run.file.chunk_table.chunks for key in keys_of(c)}
        failures = Counter[str]()
        for job_id, keys in list(journal.queued.items()):
            handle, state = _find(provider, job_id)
            job = Job(keys, shots[keys[0]], None, handle, job_id)
            if not state.has_failed and (wait or state.stage != "waiting"):
                with _asking(provider, job_id):
                    state = _collect(provider, job, header.protocol, journal)
            if state.has_failed:
                failures[str(state)] += 1
                if handle is not None:  # A sampler of another account must not lose the job's id.
                    journal.failed(job_id, str(state), results.billed_seconds(provider, job))
        with RunReader(path) as file:
            saved = sum(chunk.size for chunk in ReturnedShots(file).chunks)
        if one_round and saved == len(shots):
            finish_from_journal(writer, header)
    remarks = [f"{n:,} of the jobs: {reason}. {_SEND_AGAIN}" for reason, n in failures.items()]
    if journal.queued:
        remarks.append(f"{len(journal.queued):,} of the jobs are not back. Retrieve again later.")
    return remarks


def _collect(provider: Provider, job: Job, protocol: Any, journal: Journal) -> JobState:
    try:
        outcomes = results.fetch(provider, job, protocol.seed)
    except UnusableResultError as error:
        return JobState("failed", f"it returned {error}")
    except Exception:
        if (state := provider.state(job.handle)).has_failed:
            return state
        raise
    if fault := results.keep(provider, job, outcomes, protocol.n_qubits, journal):
        return JobState("failed", f"a circuit returned {fault}")
    return JobState("done")


def _find(provider: Provider, job_id: str) -> tuple[Any, JobState]:
    with _asking(provider, job_id):
        if (handle := provider.find(job_id)) is None:
            return None, JobState("failed", "the sampler cannot find it")
        return handle, provider.state(handle)


@contextmanager
def _asking(provider: Provider, job_id: str) -> Iterator[None]:
    try:
        yield
    except ShadowChemError:
        raise
    except Exception as error:
        raise SamplerError(
            f"{provider.name} did not answer for the job {job_id}: {type(error).__name__}: "
            f"{shortened(str(error))}. Nothing is lost; try again later."
        ) from error


def _provider(run: StoredRun, sampler: Any) -> Provider:
    """Fetching needs neither the state nor its circuits."""
    if run.origin != MEASURED or not run.options.get("sampler"):
        raise RunFileError(f"{run.file.path} is not a run on a sampler, and has no jobs.")
    if sampler is None:
        raise InputError(f"Give the sampler that began the run, {run.options['sampler']}.")
    if not samplers.is_qiskit(sampler):
        return cirq_provider(sampler, None, run.options.get("gateset"))
    from fermion_shadow_chem.backends.qiskit.providers import provider_for

    begun, name = run.file.header.facts.get("device", {}).get("name"), samplers.name_of(sampler)
    if begun not in (None, name):
        raise RunFileError(f"{run.file.path} was begun on {begun}, not on {name}.")
    return provider_for(samplers.resolved(sampler), ())
