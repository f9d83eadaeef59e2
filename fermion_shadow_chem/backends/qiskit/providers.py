"""The jobs of a Qiskit ``BackendV2`` or ``SamplerV2``."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import StatevectorSampler
from qiskit.providers import BackendV2

from fermion_shadow_chem.backends.jobs.provider import (
    Gates,
    JobState,
    Provider,
    UnusableResultError,
)
from fermion_shadow_chem.backends.qiskit import fakes, timing
from fermion_shadow_chem.backends.qiskit.samplers import (
    Simulation,
    backend_of,
    is_a,
    is_local,
    name_of,
)
from fermion_shadow_chem.backends.qiskit.translation import REGISTER

_JOBS_AT_ONCE = 10
# IBM's guide to a workload's usage gives this overhead for each job.
_IBM_JOB_SECONDS = 2.0
_STAGES: dict[str, Any] = {"DONE": "done", "ERROR": "failed", "CANCELLED": "cancelled"}


def provider_for(sampler: Any, layout: Sequence[int]) -> Provider:
    if isinstance(sampler, Simulation):
        simulator = fakes.simulator_for(sampler.backend, layout)
        return _BackendJobs(simulator, "Aer", sampler.backend, layout)
    if not isinstance(sampler, BackendV2):
        return _SamplerJobs(sampler, layout)
    if is_a(sampler, "IBMBackend"):
        from qiskit_ibm_runtime import SamplerV2  # IBM's back ends have no ``run``.

        return _SamplerJobs(SamplerV2(mode=sampler), layout)
    runner = fakes.simulator_for(sampler, layout) if fakes.is_plain_fake(sampler) else sampler
    return _BackendJobs(runner, sampler.name, sampler, layout)


@dataclass(frozen=True)
class _FailedJob:
    """Takes the place of a job that its client raises an error for, instead of returning it."""

    reason: str

    def status(self) -> str:
        return "ERROR"

    def error_message(self) -> str:
        return self.reason


class _QiskitProvider(Provider):
    """``runner`` runs the jobs. ``device`` is the back end that it is, uses or simulates."""

    batch_size = 1000
    # IBM's limits for a job are 10⁷ shots, and 26.8 million control instructions on a qubit. The
    # limit on the size stays well below the second, and keeps a job's memory to some 100 MB.
    max_shots = 10**7
    max_size = 10**6

    def __init__(self, runner: Any, name: str, device: Any, layout: Sequence[int]) -> None:
        self.name, backend = name, backend_of(runner)
        self.max_batch_size = getattr(backend, "max_circuits", None) or self.max_batch_size
        self._fetch = _job_fetcher(runner) or _job_fetcher(backend)
        if self._fetch is not None:
            self.window, self.first_pause = _JOBS_AT_ONCE, 1.0
        self.is_local = is_local(runner)
        self.keeps_jobs = self._fetch is not None and not self.is_local
        self.job_seconds = _IBM_JOB_SECONDS * is_a(backend, "IBMBackend")
        self._device, self._layout = device, layout
        self._pause = timing.pause_between_shots(device, runner, layout)

    def gates(self, circuit: Any) -> Gates:
        return timing.gates_of(circuit, self._device, self._pause)

    def record(self, qubits: Sequence[Any]) -> dict[str, Any]:
        if self._device is None:
            return {}
        calibration = timing.calibration_of(self._device, self._layout)
        return {"backend": str(self._device.name), "calibration": calibration}

    def billed_seconds(self, job: Any) -> float | None:
        return job.usage() if is_a(self._device, "IBMBackend") else None

    def size(self, circuit: Any) -> int:
        return len(circuit)

    def job_id(self, job: Any) -> str | None:
        with suppress(AttributeError):
            return str(job.job_id())
        return None

    def find(self, job_id: str) -> Any:
        try:
            return None if self._fetch is None else self._fetch(job_id)
        except Exception as error:
            if isinstance(error, KeyError) or "NotFound" in type(error).__name__:
                return None
            if "JobFailure" in type(error).__name__:
                return _FailedJob(str(error))
            raise

    def state(self, job: Any) -> JobState:
        if not hasattr(job, "status"):
            return JobState("unknown")
        try:
            status = job.status()  # IBM gives a text, and Qiskit an enum.
        except NotImplementedError:
            return JobState("unknown")
        stage, reason = _STAGES.get(getattr(status, "name", status), "waiting"), None
        if stage == "failed":
            with suppress(Exception):
                # For a job that ran too long, IBM's message leaves the reason out.
                reason = getattr(job, "_reason", None) or job.error_message()
            with suppress(AttributeError, KeyError, TypeError):
                reason = reason or ": ".join(map(str, job._metadata["failure"].values()))  # IonQ's
        return JobState(stage, str(reason or ""))


def _job_fetcher(owner: Any) -> Callable[[str], Any] | None:
    """IBM has ``service.job``. Most other providers give their back ends ``retrieve_job``."""
    for name in ("service", "_service"):
        if callable(fetch := getattr(getattr(owner, name, None), "job", None)):
            return fetch
    for holder in (owner, getattr(owner, "provider", None)):
        if callable(fetch := getattr(holder, "retrieve_job", None)):
            return fetch
    return None


def _job_seed(own: int, seed: int) -> int:
    return int(np.random.default_rng([abs(own), seed]).integers(1, 2**31))


class _BackendJobs(_QiskitProvider):
    """``backend.run``, which gives counts everywhere, and single shots only with some."""

    def __init__(self, backend: Any, name: str, device: Any, layout: Sequence[int]) -> None:
        super().__init__(backend, f"The back end {name}", device, layout)
        self._backend = backend

    def submit(self, circuits: Sequence[Any], repetitions: int, seed: int) -> Any:
        options: dict[str, Any] = {}
        if is_a(self._backend, "IonQBackend") and "qpu" in self._backend.name:
            from qiskit_ionq import ErrorMitigation

            # Debiasing runs other circuits on other ions, and mixes their results.
            options["error_mitigation"] = ErrorMitigation.NO_DEBIASING
        if hasattr(self._backend.options, "seed_simulator"):
            options["seed_simulator"] = _job_seed(self._backend.options.seed_simulator or 0, seed)
        return self._backend.run(list(circuits), shots=repetitions, **options)

    def result(self, job: Any) -> list[np.ndarray]:
        result = job.result()
        if not getattr(result, "success", True):
            raise RuntimeError(f"the job ended with the status {result.status}")
        counts = result.get_counts()
        return [_shots(table) for table in (counts if isinstance(counts, list) else [counts])]

    def state(self, job: Any) -> JobState:
        state = super().state(job)
        # A job can be "done", with a result that says that it failed.
        if state.stage == "done" and not getattr(result := job.result(), "success", True):
            return JobState("failed", str(result.status or ""))
        return state


def _shots(counts: Any) -> np.ndarray:
    """Counts as shots, in a random order that depends on the counts alone."""
    if not counts:
        return np.zeros((0, 0), np.uint8)
    outcomes, numbers = zip(*sorted(counts.items()), strict=True)
    if any(number != int(number) or number < 0 for number in numbers):
        raise UnusableResultError("counts that are not whole. Turn its error mitigation off.")
    rows = np.array([[ord(bit) - ord("0") for bit in outcome[::-1]] for outcome in outcomes])
    shots = np.repeat(rows.astype(np.uint8), np.array(numbers, int), axis=0)
    return shots[np.random.default_rng([int(n) for n in numbers]).permutation(len(shots))]


class _SamplerJobs(_QiskitProvider):
    """A ``SamplerV2``.

    A seeded one starts every job from the same random numbers, and ``StatevectorSampler`` even
    every circuit. Error bars take circuits to be independent, so each job gets a seed of its own.
    """

    def __init__(self, sampler: Any, layout: Sequence[int]) -> None:
        super().__init__(sampler, f"The sampler {name_of(sampler)}", backend_of(sampler), layout)
        self._sampler = sampler
        options = getattr(sampler, "options", None)
        self._seeds = [
            (holder, name, own)
            for holder, name in (
                (sampler, "_seed"),
                (options, "seed_simulator"),
                (getattr(options, "simulator", None), "seed_simulator"),
            )
            if isinstance(own := getattr(holder, name, None), int | np.integer)
        ]
        if self._seeds and getattr(getattr(sampler, "_service", None), "is_local", False):
            self.max_batch_size = 1  # IBM's local mode, too, gives every circuit the job's seed.

    def submit(self, circuits: Sequence[Any], repetitions: int, seed: int) -> Any:
        for holder, name, own in self._seeds:
            value = _job_seed(int(own), seed)
            per_circuit = isinstance(holder, StatevectorSampler)
            setattr(holder, name, np.random.default_rng(value) if per_circuit else value)
        return self._sampler.run(list(circuits), shots=repetitions)

    def result(self, job: Any) -> list[np.ndarray]:
        arrays: list[Any] = [getattr(pub.data, REGISTER, None) for pub in job.result()]
        if not all(hasattr(array, "num_bits") for array in arrays):
            raise UnusableResultError(
                f"no bits for the register {REGISTER!r}. It must classify its measurements."
            )
        return [np.unpackbits(a.array, axis=-1)[..., ::-1][..., : a.num_bits] for a in arrays]

    def shots_run(self, repetitions: int) -> int:
        """IBM's twirling rounds the shots up to whole randomizations, by its documented rule."""
        if not {"gate twirling", "measurement twirling"} & set(self._switched_on()):
            return repetitions
        twirling = self._sampler.options.twirling
        count, each = (
            value if isinstance(value, int) else None
            for value in (twirling.num_randomizations, twirling.shots_per_randomization)
        )
        each = each or (-(-repetitions // count) if count else max(64, -(-repetitions // 32)))
        return each * (count or -(-repetitions // each))

    def notes(self) -> list[str]:
        if not (switched_on := self._switched_on()):
            return []
        return [f"The sampler's own {' and '.join(switched_on)} changed the circuits."]

    def record(self, qubits: Sequence[Any]) -> dict[str, Any]:
        return super().record(qubits) | {"sampler_options": self._switched_on()}

    def _switched_on(self) -> list[str]:
        options = getattr(self._sampler, "options", None)
        return [
            label
            for label, group, name in (
                ("gate twirling", "twirling", "enable_gates"),
                ("measurement twirling", "twirling", "enable_measure"),
                ("dynamical decoupling", "dynamical_decoupling", "enable"),
            )
            if getattr(getattr(options, group, None), name, None) is True
        ]

    def close(self) -> None:
        for holder, name, own in self._seeds:
            setattr(holder, name, own)
