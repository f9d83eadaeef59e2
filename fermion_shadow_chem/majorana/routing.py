"""Sorting Majorana operators along a line of qubits, with few two-qubit gates.

Each qubit holds two operators, and each operator has a key: the position where it must end.
Swapping the two on one qubit is a Z rotation, which is free. Swapping across neighbouring qubits
is an XX rotation. Layers alternate between even and odd pairs of qubits, and each qubit keeps its
lower key on the left, so an XX gate exchanges one qubit's higher key with the next one's lower.
"""

import numpy as np

from fermion_shadow_chem.support.jit import inlined, kernel


@inlined
def exchanges(p: int, low: int, high: int, next_low: int, next_high: int, defer: bool) -> bool:
    """Whether qubit p, with keys low < high, swaps ``high`` for the next qubit's ``next_low``.

    A deferring layer waits until both operators gain, unless a finished qubit is in the way. Some
    such swap always exists. Other layers are those of an odd-even sort, which ends within 2n.
    """
    a, b = high >> 1, next_low >> 1
    both_gain = (a > p) & (b <= p)
    blocked = ((low >> 1 == p) & (a == p)) | ((b == p + 1) & (next_high >> 1 == p + 1))
    return (a > b) & (both_gain | blocked | (not defer))


@inlined
def defers_exchanges(layer: int, n: int) -> bool:
    """Only the first n layers are, which bounds the depth by 3n layers."""
    return layer < n


@kernel
def sorting_swaps(keys: np.ndarray, swaps: np.ndarray) -> int:
    """Sort ``keys`` in place. List in ``swaps`` each a whose keys a and a + 1 changed places.

    Returns their count, which is the number of inversions, at most n(2n − 1).
    """
    n = len(keys) // 2
    count = layer = idle = 0
    while idle < 2:
        for a in range(0, 2 * n, 2):
            if keys[a] > keys[a + 1]:
                keys[a], keys[a + 1] = keys[a + 1], keys[a]
                swaps[count] = a
                count += 1
        idle += 1
        for p in range(layer & 1, n - 1, 2):
            a = 2 * p + 1
            if exchanges(
                p, keys[a - 1], keys[a], keys[a + 1], keys[a + 2], defers_exchanges(layer, n)
            ):
                keys[a], keys[a + 1] = keys[a + 1], keys[a]
                swaps[count] = a
                count += 1
                idle = 0
        layer += 1
    return count
