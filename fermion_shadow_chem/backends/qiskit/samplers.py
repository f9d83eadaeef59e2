"""Recognise what a user gives as a Qiskit sampler. Importing this does not import Qiskit."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from fermion_shadow_chem.backends.qiskit import fakes
from fermion_shadow_chem.backends.qiskit.processor import Processor
from fermion_shadow_chem.errors import InputError

_named = cache(fakes.fake_backend)


@dataclass(frozen=True)
class Simulation:
    """Takes the place of a back end as the sampler: Aer, with the error rates that it reports."""

    backend: Any


def simulated_if_possible(sampler: Any) -> Any:
    """A ``Simulation`` of a processor that reports its error rates, and any other as it is."""
    backend = backend_of(sampler) if is_qiskit(sampler) else None
    runs_its_noise = is_a(backend, "AerBackend") or is_a(backend, "FakeBackendV2")
    if backend is None or (runs_its_noise and is_local(sampler)):
        return sampler
    entries = (entry for table in backend.target.values() for entry in table.values())
    return Simulation(backend) if any(getattr(e, "error", None) for e in entries) else sampler


def is_local(sampler: Any) -> bool:
    """Whether it is one of the simulators of Qiskit, Aer or IBM's local mode."""
    backend = backend_of(sampler)
    # A class of the user's may send its circuits anywhere.
    packages = {
        type(part).__module__.partition(".")[0] for part in (resolved(sampler), backend) if part
    }
    kinds = ("AerBackend", "FakeBackendV2", "BasicSimulator", "GenericBackendV2")
    simulates = backend is None or any(is_a(backend, kind) for kind in kinds)
    return simulates and packages <= {"qiskit", "qiskit_aer", "qiskit_ibm_runtime"}


def recompiles(sampler: Any) -> str | None:
    """For a provider whose compiler sees no barriers, the way to the same devices without it."""
    backend = backend_of(sampler)
    if is_a(backend, "IonQBackend"):
        return "Give a cirq_ionq sampler, which gets IonQ's native gates"
    if is_a(backend, "BraketAwsBackend"):
        return "Export the circuits with --format braket, which Braket runs verbatim"
    return None


def is_qiskit(sampler: Any) -> bool:
    """Whether it is a fake back end's name, a back end or a ``SamplerV2``."""
    if isinstance(sampler, str | Simulation) or is_a(sampler, "BackendV2"):
        return True
    return callable(getattr(sampler, "run", None)) and not hasattr(sampler, "run_batch")


def is_a(value: Any, class_name: str) -> bool:
    return any(kind.__name__ == class_name for kind in type(value).__mro__)


def resolved(sampler: Any) -> Any:
    """The back end or the ``SamplerV2``."""
    if isinstance(sampler, type):
        raise InputError(f"sampler must be an object, not a class. Write {sampler.__name__}().")
    if is_a(sampler, "BaseEstimatorV2") or is_a(sampler, "EstimatorV2"):
        raise InputError("An Estimator gives no bits. Pass its back end, or a SamplerV2.")
    return _named(sampler) if isinstance(sampler, str) else sampler


def backend_of(sampler: Any) -> Any:
    """The ``BackendV2`` behind a sampler, if it has one."""
    if is_a(sampler := resolved(sampler), "BackendV2"):
        return sampler
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    backend = backend() if callable(backend) else backend
    return backend if is_a(backend, "BackendV2") else None


def name_of(sampler: Any) -> str:
    """The back end's name, or else that of the sampler's class."""
    if isinstance(sampler, Simulation):
        return f"a simulation of {sampler.backend.name}"
    backend = backend_of(sampler) if is_qiskit(sampler) else None
    return type(sampler).__name__ if backend is None else str(backend.name)


def processor_of(sampler: Any, *, folded: bool = False) -> Processor:
    target = getattr(backend_of(sampler), "target", None)
    return Processor.of(target, name_of(sampler), folded=folded)
