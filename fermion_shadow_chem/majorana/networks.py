"""Orthogonal matrices as networks of rotations between neighbouring rows.

A network is Q = R_L ⋯ R_1 D. The diagonal D of signs acts first. R_t is the identity but for
[[c, −s], [s, c]] on rows a and a + 1. For Majorana operators that is exp(−iθZ/2) on qubit a/2 when
a is even, and exp(−iθXX/2) on qubits (a ∓ 1)/2 when a is odd; D is a Pauli string.
"""

from typing import NamedTuple

import numpy as np

from fermion_shadow_chem.majorana.routing import sorting_swaps
from fermion_shadow_chem.support.jit import inlined, kernel

#: Matrix entries below this are rounding, and get no gate.
_ZERO = 1e-12


class Network(NamedTuple):
    """The diagonal of D, then a, c and s of each rotation, in the order in which they act."""

    signs: np.ndarray
    rows: np.ndarray
    cosines: np.ndarray
    sines: np.ndarray


def majorana_network(q: np.ndarray) -> Network:
    """The network of a matchgate: at most n(n − 1) rotations with odd a, in depth O(n).

    That of a signed permutation has quarter turns only, and only D depends on its signs.
    """
    space = workspace(len(q))
    return _trimmed(space, factor_matchgate(np.array(q, dtype=float, order="C"), *space))


def mode_network(v: np.ndarray) -> Network:
    """The network of a real rotation of n modes: at most n(n − 1)/2 Givens rotations."""
    space = workspace(len(v))
    return _trimmed(space, factor(np.array(v, dtype=float, order="C"), *space))


def workspace(size: int) -> Network:
    """Room for the network of any matrix of this size."""
    most = size * (size - 1) // 2
    return Network(np.empty(size), np.empty(most, dtype=np.int64), np.empty(most), np.empty(most))


def _trimmed(space: Network, count: int) -> Network:
    return Network(space.signs, space.rows[:count], space.cosines[:count], space.sines[:count])


@inlined
def rotate_rows(matrix: np.ndarray, a: int, c: float, s: float) -> None:
    """Multiply from the left by one rotation."""
    for column in range(matrix.shape[1]):
        upper, lower = matrix[a, column], matrix[a + 1, column]
        matrix[a, column] = c * upper - s * lower
        matrix[a + 1, column] = s * upper + c * lower


@kernel
def factor(
    matrix: np.ndarray, signs: np.ndarray, rows: np.ndarray, cosines: np.ndarray, sines: np.ndarray
) -> int:
    """Fill a workspace by Givens elimination, which destroys ``matrix``. Returns the count."""
    size = len(matrix)
    count = 0
    for column in range(size):
        for a in range(size - 2, column - 1, -1):
            upper, lower = matrix[a, column], matrix[a + 1, column]
            if abs(lower) < _ZERO:
                continue
            if abs(upper) < _ZERO:
                c, s = 0.0, 1.0
            else:
                # D takes the sign, so no gate turns by more than a quarter.
                scale = np.copysign(1 / np.sqrt(upper * upper + lower * lower), upper)
                c, s = upper * scale, lower * scale
            rotate_rows(matrix, a, c, -s)
            rows[count], cosines[count], sines[count] = a, c, s
            count += 1
        signs[column] = 1.0 if matrix[column, column] > 0 else -1.0
    for t in range(count // 2):
        u = count - 1 - t
        rows[t], rows[u] = rows[u], rows[t]
        cosines[t], cosines[u] = cosines[u], cosines[t]
        sines[t], sines[u] = sines[u], sines[t]
    return count


@inlined
def swap_sign(keys: np.ndarray, column: int) -> int:
    """The sign that sorting gives an operator: −1 for each larger key that it passes leftwards."""
    passed = 0
    for left in range(column):
        passed += keys[left] > keys[column]
    return 1 - 2 * (passed & 1)


@kernel
def factor_matchgate(
    q: np.ndarray, signs: np.ndarray, rows: np.ndarray, cosines: np.ndarray, sines: np.ndarray
) -> int:
    """Like ``factor``, but a signed permutation is sorted, which takes fewer XX gates."""
    size = len(q)
    keys = np.full(size, -1)
    for row in range(size):
        for column in range(size):
            if abs(q[row, column]) >= _ZERO:
                if keys[column] >= 0:
                    return factor(q, signs, rows, cosines, sines)
                keys[column] = row
    for column in range(size):
        signs[column] = np.sign(q[keys[column], column]) * swap_sign(keys, column)
    count = sorting_swaps(keys, rows)
    cosines[:count] = 0
    sines[:count] = 1
    return count


@kernel
def adjacent_permutations(partner: np.ndarray) -> np.ndarray:
    """For each pairing, a permutation that measures it with a short circuit.

    Pairs keep the order of their midpoints, so each meets about half way.

    Args:
        partner: (M, 2n) int16, with partner[a] = b and partner[b] = a for each pair.

    Returns:
        (M, 2n) int16. Entries 2j < 2j + 1 are the pair that qubit j measures.
    """
    size = partner.shape[1]
    result = np.empty(partner.shape, dtype=np.int16)
    ranks = np.empty(size // 2 + 1, dtype=np.int64)
    firsts = np.empty(size // 2 + 1, dtype=np.int64)
    for shot in range(len(partner)):
        found = 0
        for a in range(size):
            b = partner[shot, a]
            ranks[found], firsts[found] = (a + b) * size + a, a
            found += (a < b) & (found < size // 2)
        for j in range(found):
            place = 0
            for other in range(found):
                place += ranks[other] < ranks[j]
            result[shot, 2 * place] = firsts[j]
            result[shot, 2 * place + 1] = partner[shot, firsts[j]]
    return result
