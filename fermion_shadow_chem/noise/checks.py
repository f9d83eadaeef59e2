"""Validation of the numbers that noise models are built from."""

import operator
from typing import Any

import numpy as np

from fermion_shadow_chem.errors import InputError


def reals(value: Any, name: str, ndims: tuple[int, ...] = (0,)) -> np.ndarray:
    """A read-only float copy of ``value``, which must be finite and of one of these ranks."""
    kinds = {0: "a real number", 1: "a list of real numbers", 2: "a real matrix"}
    expected = " or ".join(kinds[ndim] for ndim in ndims)
    try:
        given = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be {expected}, got rows of unequal length.") from None
    if given.dtype.kind not in "iuf" or given.ndim not in ndims:
        raise InputError(f"{name} must be {expected}, got {value!r}.")
    if not np.isfinite(given).all():
        raise InputError(f"{name} must be finite, got {given[~np.isfinite(given)][0]}.")
    result = given.astype(float)
    result += 0.0  # −0.0 equals 0.0, and must print like it.
    result.flags.writeable = False
    return result


def probabilities(value: Any, name: str, ndims: tuple[int, ...] = (0,)) -> np.ndarray:
    """Like ``reals``, for numbers from 0 to 1."""
    result = reals(value, name, ndims)
    outside = result[(result < 0) | (result > 1)]
    if outside.size:
        raise InputError(
            f"{name} must be a probability from 0 to 1, got {outside[0]:g}. Write 1 % as 0.01."
        )
    return result


def qubit_count(n: Any) -> int:
    """``n`` as a positive int."""
    try:
        if operator.index(n) >= 1:
            return operator.index(n)
    except TypeError:
        pass
    raise InputError(f"The number of qubits must be a positive whole number, got {n!r}.")


def spread(values: np.ndarray, count: int, name: str, unit: str = "qubit") -> np.ndarray:
    """One value for each of ``count`` places, from a single number or a list of that length."""
    if values.ndim == 1 and len(values) != count:
        raise InputError(
            f"{name} has {len(values)} entries, but the circuit needs {count}, one per {unit}. "
            "Give that many, or one number for all."
        )
    return np.full(count, values)


def positive_times(value: Any, name: str, ndims: tuple[int, ...]) -> np.ndarray:
    """Like ``reals``, for durations."""
    result = reals(value, name, ndims)
    if np.any(result <= 0):
        raise InputError(f"{name} must be a positive time, got {result.tolist()}.")
    return result


def check_coherence(t1: np.ndarray, t2: np.ndarray) -> None:
    """Refuse relaxation and coherence times that no qubit can have together."""
    if t1.ndim and t2.ndim and len(t1) != len(t2):
        raise InputError(
            f"t1 has {len(t1)} entries and t2 has {len(t2)}. Give both one entry per qubit."
        )
    if np.any(t2 > 2 * t1):
        raise InputError(
            f"t2 cannot exceed 2 t1, got t1={t1.tolist()} and t2={t2.tolist()}. "
            "Lower t2, or leave it out."
        )
