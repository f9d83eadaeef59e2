"""Validation of the matrices, states and qubits that circuits are built from."""

import operator
from collections import Counter
from collections.abc import Iterable

import cirq
import numpy as np
from numpy.typing import ArrayLike

from fermion_shadow_chem.circuits.foreign.nesting import require_small_cirq
from fermion_shadow_chem.errors import InputError


def orthogonal(q: ArrayLike) -> np.ndarray:
    """``q`` as a float array, which must be real orthogonal and of even size."""
    try:
        matrix = np.asarray(q)
    except ValueError:
        raise InputError("Q must be a (2n, 2n) matrix, got rows of unequal length.") from None
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or len(matrix) % 2 or not matrix.size:
        raise InputError(
            f"Q must have shape (2n, 2n), two Majorana operators per mode, got {matrix.shape}."
        )
    if matrix.dtype.kind not in "iufc" or not np.isfinite(matrix).all():
        raise InputError("Q must hold finite numbers only.")
    if np.abs(matrix.imag).max() > 1e-12:
        raise InputError("Q must be real: it rotates Majorana operators, not modes.")
    matrix = np.array(matrix.real, dtype=float, order="C")
    error = np.abs(matrix @ matrix.T - np.eye(len(matrix))).max()
    if error > 1e-8:
        raise InputError(
            f"Q must be orthogonal, but Q Qᵀ differs from the identity by {error:.2g}. "
            "If that is rounding, scipy.linalg.polar(Q)[0] is the nearest orthogonal matrix."
        )
    return matrix


def distinct_qubits(qubits: Iterable[cirq.Qid], count: int | None = None) -> tuple[cirq.Qid, ...]:
    """``qubits`` as a tuple: at least one, all different, and ``count`` of them if given."""
    if not isinstance(qubits, Iterable):
        raise InputError(f"qubits must be a list such as cirq.LineQubit.range(n), got {qubits!r}.")
    result = tuple(qubits)
    for qubit in result:
        if not isinstance(qubit, cirq.Qid) or qubit.dimension != 2:
            raise InputError(f"qubits must hold Cirq qubits, got {qubit!r}.")
    if len(set(result)) != len(result):
        repeated = Counter(result).most_common(1)[0][0]
        raise InputError(f"The qubit {repeated} is given more than once. Give each mode its own.")
    if not result or (count is not None and len(result) != count):
        raise InputError(f"Expected {count or 'some'} qubits, one per mode, got {len(result)}.")
    return result


def mode_indices(modes: Iterable[int], n: int, name: str) -> list[int]:
    """``modes`` as a list of different indices below n."""
    try:
        result = [operator.index(mode) for mode in modes]
    except TypeError:
        raise InputError(f"{name} must be a list of mode indices, got {modes!r}.") from None
    if len(set(result)) != len(result) or not all(0 <= mode < n for mode in result):
        raise InputError(f"{name} must list different modes from 0 to {n - 1}, got {result}.")
    return result


def unit_vector(vector: ArrayLike, n: int) -> np.ndarray:
    """A complex copy of a state of n qubits, with the rounding of its norm removed."""
    array = np.asarray(vector)
    if array.shape != (2**n,) or array.dtype.kind not in "iufc":
        raise InputError(
            f"A state of {n} qubits is a vector of {2**n} numbers, "
            f"got {array.dtype} of shape {array.shape}."
        )
    array = array.astype(complex)
    norm = np.linalg.norm(array)
    if not abs(norm - 1) < 1e-5:
        raise InputError(f"The state vector has norm {norm:.6g}, not 1. Divide it by its norm.")
    return array / norm


def preparation_circuit(circuit: cirq.AbstractCircuit, qubits: Iterable[cirq.Qid]) -> cirq.Circuit:
    """A copy of a circuit that prepares a state on (some of) ``qubits``."""
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise InputError(f"The preparation must be a cirq.Circuit, got {type(circuit).__name__}.")
    require_small_cirq(circuit)
    if outside := circuit.all_qubits() - set(qubits):
        raise InputError(
            f"The preparation acts on {min(outside)}, which is not among the qubits given. "
            "List every qubit, one per mode."
        )
    if cirq.is_measurement(circuit):
        raise InputError(
            "The preparation holds a measurement. Remove it: the state is measured later, "
            "after each matchgate."
        )
    if names := cirq.parameter_names(circuit):
        raise InputError(
            f"The preparation has the free symbols {sorted(names)}. "
            "Fix them with cirq.resolve_parameters."
        )
    return circuit.unfreeze(copy=True)
