"""The cycles that a measured pairing of Majoranas forms with the modes' own pairs.

Along a cycle, the product of the measured pairs is ± the product of the modes' Z. These parities
are all that a basis state fixes, so they serve both to simulate it and to calibrate on it.
"""

import numpy as np

from fermion_shadow_chem.support.jit import inlined


@inlined
def cycle_workspace(n: int) -> np.ndarray:
    return np.empty((6, 2 * n), np.int32)


@inlined
def trace_cycles(permutation: np.ndarray, signs: np.ndarray, work: np.ndarray) -> int:
    """Return the number of cycles of one setting, and describe them in ``work``.

    Step t leads from mode ``work[0, t]`` over the pair measured on qubit ``work[1, t]``. Cycle c
    ends before step ``work[2, c]``. The bits of its qubits sum, mod 2, to ``work[3, c]`` plus the
    occupations of its modes.
    """
    n = len(permutation) // 2
    for j in range(2 * n):
        work[4, permutation[j]] = j
        work[5, j] = 0
    step, count = 0, 0
    for first in range(n):
        if work[5, first]:
            continue
        parity, here = 1, 2 * first
        while True:
            slot = work[4, here]
            there = permutation[slot ^ 1]
            work[5, here >> 1] = 1
            work[0, step], work[1, step] = here >> 1, slot >> 1
            parity ^= (there ^ slot ^ ((signs[slot] ^ signs[slot ^ 1]) >> 1)) & 1
            step += 1
            here = there ^ 1
            if here == 2 * first:
                break
        work[2, count], work[3, count] = step, parity
        count += 1
    return count
