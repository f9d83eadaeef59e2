"""Orbital rotations of a row of qubits, as CZs and one-qubit gates."""

from collections.abc import Iterator

import numpy as np

from fermion_shadow_chem.circuits.cycles import Step

_NEGLIGIBLE = 1e-9
_H = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_FIRST_ROW = np.array([[True], [False]])


def givens_network(unitary: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Gates (a, G) on modes a and a + 1 whose product is ``unitary``, up to a phase on each row.

    This is the rectangular scheme of Clements et al., Optica 3, 1460 (2016): m(m − 1)/2 gates
    in depth m. A gate that would only change phases is left out.
    """
    rest, m = unitary.astype(complex), len(unitary)
    first, last = [], []
    for diagonal in range(m - 1):
        for step in range(diagonal + 1):
            if diagonal % 2 == 0:
                row, a = m - 1 - step, diagonal - step
                x, y = rest[row, a : a + 2]
                if abs(x) > _NEGLIGIBLE:
                    gate = np.array([[y.conj(), -x.conj()], [x, y]]) / np.hypot(abs(x), abs(y))
                    rest[:, a : a + 2] = rest[:, a : a + 2] @ gate.conj().T
                    first.append((a, gate))
            else:
                a = m - 2 - diagonal + step
                x, y = rest[a : a + 2, step]
                if abs(y) > _NEGLIGIBLE:
                    gate = np.array([[x, -y.conj()], [y, x.conj()]]) / np.hypot(abs(x), abs(y))
                    rest[a : a + 2] = gate.conj().T @ rest[a : a + 2]
                    last.append((a, gate))
    phases = np.diag(rest)
    moved = [(a, gate * np.outer(phases[a : a + 2].conj(), phases[a : a + 2])) for a, gate in last]
    return first + moved[::-1]


def rotation_steps(unitary: np.ndarray, offset: int) -> Iterator[Step]:
    """Gates after which qubit ``offset + i`` measures the mode Σ_p unitary[i, p] a_p."""
    network = givens_network(unitary)
    # gate = diag(after) · [[c, s], [−s, c]] · diag(1, before)
    top, right, left, bottom = np.reshape([gate for _, gate in network], (-1, 4)).T
    after = np.exp(1j * np.angle([top, -left]))
    before = np.exp(1j * np.angle(right / after[0] * abs(right) + bottom / after[1] * abs(top)))
    half = np.arctan2(abs(right), abs(top))[:, None, None] / 2
    turns = np.cos(half) * np.eye(2) + np.sin(half) * np.array([[0, 1], [-1, 0]])
    first, second, third = np.where(_FIRST_ROW, 1, np.array([before, *after])[..., None, None])
    matrices = _H * second, _H * third, _H * first.swapaxes(1, 2), turns
    for (a, _), last_a, last_b, first_b, turn in zip(network, *matrices, strict=True):
        pair = a, b = offset + a, offset + a + 1
        yield from ((a, _H), (b, first_b), pair, (a, turn), (b, turn.T), pair)
        yield from ((a, last_a), (b, last_b))
