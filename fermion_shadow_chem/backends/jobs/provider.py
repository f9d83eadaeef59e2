"""What the queue of jobs needs to know about a sampler."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

# How IBM, IonQ and Google word a failure that is not the job's fault.
_TRANSIENT = re.compile(
    r"internal ?error|temporar|try again|retry|system[ _]?(error|cancel)|QuantumComputerError|"
    r"SCHEDULING_EXPIRED",
    re.IGNORECASE,
)
#: Of the HTTP statuses that blame the request: a timeout, a conflict and a rate limit.
_PASSING_STATUSES = (408, 409, 429)
_LONGEST_REASON = 500


class UnusableResultError(Exception):
    """A job came back with something other than its bits. Another attempt would do the same."""


class Gates(NamedTuple):
    """One circuit: all its gates, those on two qubits, and the seconds of a shot, if known."""

    total: float
    two_qubit: float
    seconds: float | None = None


@dataclass(frozen=True)
class JobState:
    """What a service says about a job, with its own ``reason`` for a failure."""

    stage: Literal["waiting", "done", "failed", "cancelled", "unknown"]
    reason: str = ""

    @property
    def has_failed(self) -> bool:
        return self.stage in ("failed", "cancelled")

    @property
    def is_final(self) -> bool:
        """Whether sending the job again would fail again, or go against the user's wish."""
        if self.stage == "failed":
            return bool(self.reason) and not _TRANSIENT.search(self.reason)
        return self.stage == "cancelled"

    def __str__(self) -> str:
        verb = "was cancelled" if self.stage == "cancelled" else "failed"
        return f"{verb}: {shortened(self.reason)}" if self.reason else verb


def shortened(text: str) -> str:
    """Both ends, because some clients quote the whole request before the service's answer."""
    text, half = " ".join(text.split()).rstrip("."), _LONGEST_REASON // 2
    return text if len(text) <= _LONGEST_REASON else f"{text[:half]} … {text[-half:]}"


def is_final(error: BaseException) -> bool:
    """Whether a client or a service has refused the request itself, as it would again."""
    cause: BaseException | None = error
    for _ in range(10):  # IBM's client raises errors without the status of the one that it caught.
        holders = ((cause, "status_code"), (getattr(cause, "response", None), "status_code"))
        for holder, name in (*holders, (cause, "code")):
            if isinstance(status := getattr(holder, name, None), int) and 400 <= status < 600:
                return status < 500 and status not in _PASSING_STATUSES
        cause = cause and (cause.__cause__ or cause.__context__)
    if isinstance(error, json.JSONDecodeError | OSError):  # An answer that broke off.
        return False
    refused = isinstance(error, ValueError | TypeError | NotImplementedError)
    return refused or "InputValue" in type(error).__name__


class Provider(ABC):
    """One SDK's way to send circuits and to fetch their bits. Any method may raise anything.

    Attributes:
        name: What messages call the sampler.
        batch_size: The most circuits in a job, unless the user says otherwise.
        max_batch_size: The most circuits in a job, whatever the user says.
        max_shots: The most shots in a job.
        max_size: The largest sum of ``size`` in a job.
        window: How many jobs may be under way at once.
        first_pause: Seconds before the first retry.
        splits_failed_jobs: Whether a job may be many jobs inside, of which one failure loses all.
        rounds_counts: Whether its counts are rounded probabilities, which need not add up.
        is_local: Whether it is known to be a simulator on this machine, which costs nothing.
        keeps_jobs: Whether another process can ``find`` its jobs.
        job_seconds: The device time that is billed for loading a job.
    """

    name: str
    batch_size: int = 100
    max_batch_size: float = float("inf")
    max_shots: float = float("inf")
    max_size: float = float("inf")
    window: int = 1
    first_pause: float = 0.1
    splits_failed_jobs: bool = False
    rounds_counts: bool = False
    is_local: bool = False
    keeps_jobs: bool = False
    job_seconds: float = 0.0

    @abstractmethod
    def submit(self, circuits: Sequence[Any], repetitions: int, seed: int) -> Any:
        """Send a job. ``seed`` differs between jobs, for simulators that need one for each."""

    @abstractmethod
    def result(self, job: Any) -> Sequence[Any]:
        """Wait for the job, and give each circuit's (shots, n) bits."""

    def size(self, circuit: Any) -> int:
        """What the circuit counts towards ``max_size``."""
        return 0

    def gates(self, circuit: Any) -> Gates:
        """The seconds include the readout and the pause before the next shot."""
        return Gates(0, 0)

    def shots_run(self, repetitions: int) -> int:
        """The shots that a circuit gets, if so many are asked for."""
        return repetitions

    def job_id(self, job: Any) -> str | None:
        """The service's name for the job, if it has one."""
        return None

    def find(self, job_id: str) -> Any:
        """The job that an earlier process sent, or None if it cannot be had."""
        return None

    def state(self, job: Any) -> JobState:
        """Without waiting. If it is unknown and ``result`` raises, the job counts as lost."""
        return JobState("unknown")

    def billed_seconds(self, job: Any) -> float | None:
        """The device time that the service has booked for a job that has ended."""
        return None

    def two_qubit_error(self) -> float | None:
        """The typical error of a two-qubit gate, as the service reports it."""
        return None

    def record(self, qubits: Sequence[Any]) -> dict[str, Any]:
        """The "backend" and the "calibration" of these qubits, as JSON. Nothing of the account."""
        return {}

    def notes(self) -> list[str]:
        """What a result says about how the service ran its circuits."""
        return []

    def close(self) -> None:  # noqa: B027
        """Leave the sampler as it was given. More jobs may follow."""
