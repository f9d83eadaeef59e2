"""Small things that every part of the chemistry needs."""

import numbers
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fermion_shadow_chem.chemistry import remarks
from fermion_shadow_chem.errors import InputError, ShadowWarning
from fermion_shadow_chem.support.machine import serial_blas

ACTIVE_REMEDY = "Use fewer orbitals, for example with --active ELECTRONS,ORBITALS."
#: Where `active` is refused, or would come too late.
SOURCE_REMEDY = "Choose fewer orbitals in the program that made the Hamiltonian."


@contextmanager
def serial() -> Iterator[None]:
    """One OpenMP and one BLAS thread, so that sums round the same way on every run."""
    from pyscf import lib

    with serial_blas(), lib.with_omp_threads(1 if lib.num_threads() > 1 else None):
        yield


def warn(message: str) -> None:
    remarks.current().raised.append(message)
    warnings.warn(message, ShadowWarning, stacklevel=3)


def whole_number(value: object, name: str, minimum: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, got {value!r}.")
    if minimum is not None and int(value) < minimum:
        raise InputError(f"{name} must be at least {minimum}, got {value}.")
    return int(value)


def split_electrons(
    electrons: int, multiplicity: int, flag: str | None = "--charge"
) -> tuple[int, int]:
    """(N_α, N_β) of the component with Sz = S. ``flag`` sets the electrons, if any option does."""
    unpaired = multiplicity - 1
    if electrons < 0:
        raise InputError(f"The charge leaves {electrons} electrons. Lower --charge.")
    if unpaired > electrons or (electrons - unpaired) % 2:
        raise InputError(
            f"Impossible charge and spin: {electrons} electrons cannot have multiplicity "
            f"{multiplicity}, which must be {'even' if electrons % 2 else 'odd'} and at most "
            f"{electrons + 1}. Set --multiplicity (the lowest is {electrons % 2 + 1})"
            + (f" or {flag}." if flag else ".")
        )
    return (electrons + unpaired) // 2, (electrons - unpaired) // 2


def majority_first(n_alpha: int, n_beta: int, source: str) -> tuple[int, int]:
    """(N_α, N_β) with Sz ≥ 0, and a remark if ``source`` has it otherwise."""
    if n_beta > n_alpha:
        remarks.current().for_results.append(
            f"{source} has {n_alpha} α and {n_beta} β electrons. The spins are exchanged, so that "
            "Sz is positive. The energy is the same, but states and RDMs have α in place of β: "
            "transpose a CI matrix made for the source, or give the source a positive spin."
        )
    return max(n_alpha, n_beta), min(n_alpha, n_beta)


def fix_gauge(columns: np.ndarray) -> np.ndarray:
    """The basis of the columns' span that depends on the span alone, signs included.

    Each new column takes all that is left of the heaviest row (the first, among equals), and is
    positive there.
    """
    rest, fixed = columns, []
    for _ in range(columns.shape[1]):
        weights = np.linalg.norm(rest, axis=1)
        row = np.argmax(weights > (1 - 1e-5) * weights.max())
        direction = rest[row].conj() / weights[row]
        fixed.append(rest @ direction)
        rest = rest - np.outer(fixed[-1], direction.conj())
    return np.stack(fixed, axis=1)


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only view in C order, safe to hand out from a cache."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
