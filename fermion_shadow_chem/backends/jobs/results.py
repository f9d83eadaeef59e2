"""Fetch a job's bits into the journal, trusting nothing that comes back."""

import hashlib
import warnings
from contextlib import suppress

import numpy as np

from fermion_shadow_chem.backends.jobs.batching import Job
from fermion_shadow_chem.backends.jobs.provider import Provider, UnusableResultError
from fermion_shadow_chem.errors import ShadowWarning
from fermion_shadow_chem.records.journal import Journal
from fermion_shadow_chem.support.interrupts import held_interrupts


def job_seed(seed: int, job: Job) -> int:
    digest = hashlib.sha256(repr((seed, job.keys[0])).encode()).digest()
    return int.from_bytes(digest[:4]) >> 1


def fetch(provider: Provider, job: Job, seed: int) -> list[np.ndarray]:
    """Wait for the job, and give what each circuit has returned."""
    outcomes = [np.asarray(bits) for bits in provider.result(job.handle)]
    if len(outcomes) != len(job.keys):
        raise UnusableResultError(
            f"{len(outcomes)} results for {len(job.keys)} circuits. It must return one for each."
        )
    if provider.rounds_counts:
        rng = np.random.default_rng(job_seed(seed, job))
        outcomes = [_unrounded(bits, job.repetitions, rng) for bits in outcomes]
    return outcomes


def keep(
    provider: Provider, job: Job, outcomes: list[np.ndarray], n_qubits: int, journal: Journal
) -> str | None:
    """Save every circuit that gave bits, however many. Returns what is wrong with the others."""
    faults = [_fault(bits, n_qubits) for bits in outcomes]
    good = [row for row, fault in enumerate(faults) if fault is None]
    billed = billed_seconds(provider, job)
    with held_interrupts():
        bits = [outcomes[row].astype(np.uint8) for row in good]
        journal.returned(job.id, [job.keys[row] for row in good], bits, billed)
    if any(len(shots) < job.repetitions for shots in bits):
        message = (
            f"{provider.name} returned fewer shots than were asked for. All are used. The result "
            "is biased if shots were dropped for their outcome."
        )
        warnings.warn(message, ShadowWarning, stacklevel=2)
    return next(filter(None, faults), None)


def billed_seconds(provider: Provider, job: Job) -> float | None:
    """Where the service does not tell, the estimate stands."""
    with suppress(Exception):
        seconds = float(provider.billed_seconds(job.handle) or 0)
        return seconds if 0 < seconds < np.inf else None
    return None


def _fault(bits: np.ndarray, n_qubits: int) -> str | None:
    if bits.ndim != 2 or bits.shape[1] != n_qubits or not len(bits):
        return f"bits of shape {bits.shape}. It must return repetitions of {n_qubits} qubits."
    if not np.all(np.equal(bits, 0) | np.equal(bits, 1)):
        return "outcomes other than 0 and 1. It must return bits."
    return None


def _unrounded(bits: np.ndarray, repetitions: int, rng: np.random.Generator) -> np.ndarray:
    """Drop or repeat random shots, if rounding each count by half a shot explains their number."""
    if not len(bits) or abs(len(bits) - repetitions) > len(np.unique(bits, axis=0)) / 2 + 1:
        return bits
    return np.resize(rng.permutation(bits), (repetitions, bits.shape[1]))
