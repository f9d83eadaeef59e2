"""The numbers of α and β electrons that a circuit prepares, found without its state vector.

The number operators are taken back through the gates as sums of Pauli strings, and evaluated on
|0…0⟩. A circuit that conserves them keeps those sums short, however it was compiled: a cut
between two gates splits at most one conserving block on each qubit.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import cirq
import numpy as np

_MOST_STRINGS = 20_000
_MOST_QUBITS = 3
#: Smaller coefficients come from the rounding of angles.
_NEGLIGIBLE = 1e-8
#: A string has two bits for each qubit. These are I, X, Z and Y, so the lower bit is a flip.
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])


class ElectronCounts(NamedTuple):
    """The mean and the variance of (N_α, N_β)."""

    mean: np.ndarray
    variance: np.ndarray

    def are(self, electrons: tuple[int, int]) -> bool:
        return bool(self.variance.sum() < 1e-8 and np.allclose(self.mean, electrons, 0, 1e-3))


def electron_counts(
    circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid], spins: Iterable[int]
) -> ElectronCounts | None:
    """None if a gate is not unitary, or if the gates mix the numbers too much to follow.

    ``spins`` is 0 for each qubit that holds an α mode, and 1 for the others.
    """
    shifts = {qubit: 2 * k for k, qubit in enumerate(qubits)}
    # N_α + i N_β. A gate maps strings to real combinations, so the two parts stay apart.
    strings = {2 << 2 * k: -0.5 * 1j ** int(spin) for k, spin in enumerate(spins)}
    strings[0] = -sum(strings.values())
    for op in reversed(cirq.decompose(circuit, keep=_is_small, on_stuck_raise=None)):
        if not _is_small(op) or len(strings) > _MOST_STRINGS:
            return None
        _take_back(strings, cirq.unitary(op), [shifts[qubit] for qubit in op.qubits])
    flips = sum(1 << shift for shift in shifts.values())
    image: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(2, complex))
    for string, weight in strings.items():
        phase = 1j ** ((string & string >> 1 & flips).bit_count() % 4)
        image[string & flips] += phase * np.array([weight.real, weight.imag])
    mean = image.pop(0).real
    return ElectronCounts(mean, sum((abs(part) ** 2 for part in image.values()), np.zeros(2)))


def _is_small(op: cirq.Operation) -> bool:
    return len(op.qubits) <= _MOST_QUBITS and cirq.has_unitary(op)


@cache
def _basis(size: int) -> np.ndarray:
    return np.array([cirq.kron(*paulis) for paulis in product(_PAULIS, repeat=size)])


def _take_back(strings: dict[int, complex], unitary: np.ndarray, shifts: list[int]) -> None:
    """Replace the sum O by U† O U."""
    basis, mask = _basis(len(shifts)), sum(3 << shift for shift in shifts)
    codes = [0]
    for shift in shifts:
        codes = [code | pauli << shift for code in codes for pauli in range(4)]
    columns = {code: k for k, code in enumerate(codes)}
    by_rest: dict[int, list[complex]] = defaultdict(lambda: [0j] * len(codes))
    for string in [string for string in strings if string & mask]:
        by_rest[string & ~mask][columns[string & mask]] = strings.pop(string)
    if not by_rest:
        return
    turned = (unitary.conj().T @ basis @ unitary).reshape(len(codes), -1)
    transfer = (turned @ basis.reshape(len(codes), -1).conj().T).real / len(unitary)
    weights, rests = np.array(list(by_rest.values())) @ transfer, list(by_rest)
    for row, column in np.argwhere(abs(weights) > _NEGLIGIBLE).tolist():
        strings[rests[row] | codes[column]] = complex(weights[row, column])
