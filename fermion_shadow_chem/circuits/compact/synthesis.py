"""Operations on neighbouring qubits, and the CZs and one-qubit gates that make each."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fermion_shadow_chem.circuits.compact.ansatz import RUNG, Gate
from fermion_shadow_chem.circuits.cycles import Step

_X, _Z = np.array([[0.0, 1.0], [1.0, 0.0]]), np.diag([1.0, -1.0])
_H = (_X + _Z) / np.sqrt(2)


class Recipe(NamedTuple):
    """How many CZs an operation takes, and its steps as a function of its arguments."""

    cz_count: int
    steps: Callable[..., Iterable[Step]]


#: A recipe, followed by its arguments. The qubits come first.
Operation = tuple[Any, ...]


def size(operations: Iterable[Operation], n_qubits: int) -> tuple[int, int]:
    """The number of CZs, and of their layers."""
    total, depth = 0, [0] * n_qubits
    for operation in operations:
        if count := operation[0].cz_count:
            a, b = operation[1:3]
            depth[a] = depth[b] = max(depth[a], depth[b]) + count
            total += count
    return total, max(depth)


def steps(operations: Iterable[Operation]) -> Iterator[Step]:
    for recipe, *arguments in operations:
        yield from recipe.steps(*arguments)


def _turn(angle: float) -> np.ndarray:
    """|0⟩ → cos |0⟩ + sin |1⟩."""
    c, s = np.cos(angle), np.sin(angle)
    return np.array([[c, -s], [s, c]])


def _cnot(control: int, target: int) -> list[Step]:
    return [(target, _H), (control, target), (target, _H)]


def _givens(a: int, b: int, angle: float) -> list[Step]:
    """|10⟩ → cos |10⟩ + sin |01⟩."""
    frame: list[Step] = [(a, _H), (b, _H)]
    half = _turn(angle / 2)
    return [*frame, (a, b), (a, half), (b, half.T), (a, b), *frame]


def _known_givens(a: int, b: int, angle: float, a_is_set: bool) -> list[Step]:
    """The same on |10⟩ or on |01⟩ alone."""
    if not a_is_set:
        a, b, angle = b, a, -angle
    return [(b, _turn(angle)), *_cnot(b, a)]


def _geminal_core(a: int, b: int, full: int, gates: list[Gate]) -> list[Step]:
    """Any state of one α and one β electron on two sites, as the first site's two occupations.

    The qubits start in |00⟩. The pair starts on site ``full``, 0 or 1, and ``gates`` act on it.
    """
    first = gates[0].site
    amplitudes = np.diag(_turn(gates[0].angle)[:, full])
    for kind, site, angle in gates[1:]:
        if kind == RUNG:
            amplitudes[site - first, site - first] *= -1
        else:
            amplitudes = _turn(angle) @ amplitudes @ _turn(angle).T
    left, weights, right = np.linalg.svd(amplitudes[::-1, ::-1])
    return [(a, _turn(np.arctan2(weights[1], weights[0]))), *_cnot(a, b), (a, left), (b, right.T)]


X = Recipe(0, lambda qubit: [(qubit, _X)])
Z = Recipe(0, lambda qubit: [(qubit, _Z)])
CZ = Recipe(1, lambda a, b: [(a, b)])
CNOT = Recipe(1, _cnot)
ROTATION = Recipe(2, _givens)
KNOWN_ROTATION = Recipe(1, _known_givens)
GEMINAL_CORE = Recipe(1, _geminal_core)
#: Moves a qubit's state onto a neighbour in |0⟩, and leaves |0⟩ behind.
MOVE = Recipe(2, lambda old, new: [*_cnot(old, new), *_cnot(new, old)])
