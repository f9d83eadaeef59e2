"""What the queue of jobs needs to know about a sampler."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any


class UnusableResultError(Exception):
    """A job came back with something other than its bits. Another attempt would do the same."""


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

    @abstractmethod
    def submit(self, circuits: Sequence[Any], repetitions: int, seed: int) -> Any:
        """Send a job. ``seed`` differs between jobs, for simulators that need one for each."""

    @abstractmethod
    def result(self, job: Any) -> Sequence[Any]:
        """Wait for the job, and give each circuit's (repetitions, n) bits."""

    def size(self, circuit: Any) -> int:
        """What the circuit counts towards ``max_size``."""
        return 0

    def job_id(self, job: Any) -> str | None:
        """The service's name for the job, if it has one."""
        return None

    def find(self, job_id: str) -> Any:
        """The job that an earlier process sent, or None if it cannot be had."""
        return None

    def has_failed(self, job: Any) -> bool:
        """After ``result`` has raised: whether the job is lost, and not just out of reach."""
        return True

    def close(self) -> None:  # noqa: B027
        """Leave the sampler as it was given. More jobs may follow."""
