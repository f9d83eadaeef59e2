"""The jobs of a Qiskit ``BackendV2`` or ``SamplerV2``."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from qiskit.primitives import StatevectorSampler
from qiskit.providers import BackendV2

from fermion_shadow_chem.backends.jobs.provider import Provider, UnusableResultError
from fermion_shadow_chem.backends.qiskit import fakes
from fermion_shadow_chem.backends.qiskit.samplers import Simulation, backend_of, is_a
from fermion_shadow_chem.backends.qiskit.translation import REGISTER

_JOBS_AT_ONCE = 10


def provider_for(sampler: Any, layout: Sequence[int]) -> Provider:
    if isinstance(sampler, Simulation):
        return _BackendJobs(fakes.simulator_for(sampler.backend, layout), "Aer")
    if not isinstance(sampler, BackendV2):
        return _SamplerJobs(sampler)
    if is_a(sampler, "IBMBackend"):
        from qiskit_ibm_runtime import SamplerV2  # IBM's back ends have no ``run``.

        return _SamplerJobs(SamplerV2(mode=sampler))
    if fakes.is_plain_fake(sampler):
        return _BackendJobs(fakes.simulator_for(sampler, layout), sampler.name)
    return _BackendJobs(sampler, sampler.name)


class _QiskitProvider(Provider):
    batch_size = 1000
    # IBM's limits for a job are 10⁷ shots, and 26.8 million control instructions on a qubit. The
    # limit on the size stays well below the second, and keeps a job's memory to some 100 MB.
    max_shots = 10**7
    max_size = 10**6

    def __init__(self, runner: Any, name: str) -> None:
        self.name, backend = name, backend_of(runner)
        self.max_batch_size = getattr(backend, "max_circuits", None) or self.max_batch_size
        self._fetch = _job_fetcher(runner) or _job_fetcher(backend)
        if self._fetch is not None:
            self.window, self.first_pause = _JOBS_AT_ONCE, 1.0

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
            raise

    def has_failed(self, job: Any) -> bool:
        with suppress(AttributeError, NotImplementedError):
            status = job.status()  # IBM gives a text, and Qiskit an enum.
            return getattr(status, "name", status) in ("ERROR", "CANCELLED")
        return True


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

    def __init__(self, backend: Any, name: str) -> None:
        super().__init__(backend, f"The back end {name}")
        self._backend = backend

    def submit(self, circuits: Sequence[Any], repetitions: int, seed: int) -> Any:
        options = {}
        if hasattr(self._backend.options, "seed_simulator"):
            options["seed_simulator"] = _job_seed(self._backend.options.seed_simulator or 0, seed)
        return self._backend.run(list(circuits), shots=repetitions, **options)

    def result(self, job: Any) -> list[np.ndarray]:
        result = job.result()
        if not getattr(result, "success", True):
            raise RuntimeError(f"the job ended with the status {result.status}")
        counts = result.get_counts()
        return [_shots(table) for table in (counts if isinstance(counts, list) else [counts])]

    def has_failed(self, job: Any) -> bool:
        # A job can be "done", with a result that says that it failed.
        return super().has_failed(job) or (job.done() and not job.result().success)


def _shots(counts: Any) -> np.ndarray:
    """Counts as shots, in a random order that depends on the counts alone."""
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

    def __init__(self, sampler: Any) -> None:
        super().__init__(sampler, f"The sampler {type(sampler).__name__}")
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

    def close(self) -> None:
        for holder, name, own in self._seeds:
            setattr(holder, name, own)
