"""Majorana monomials as Jordan–Wigner Pauli strings i^e X^x Z^z, with bit p for qubit p."""

import numpy as np

from fermion_shadow_chem.support.jit import inlined, kernel, popcount

#: The masks are 64-bit integers.
MAX_QUBITS = 62


@inlined
def multiply(e: int, x: int, z: int, e2: int, x2: int, z2: int) -> tuple[int, int, int]:
    return (e + e2 + 2 * popcount(z & x2)) & 3, x ^ x2, z ^ z2


@inlined
def times_gamma(e: int, x: int, z: int, index: int) -> tuple[int, int, int]:
    """The string multiplied from the right by γ(index)."""
    bit = 1 << (index >> 1)
    return multiply(e, x, z, index & 1, bit, (bit << (index & 1)) - 1)


@inlined
def measured_pair(permutation: np.ndarray, signs: np.ndarray, qubit: int) -> tuple[int, int, int]:
    """U† Z U for one qubit of a signed permutation."""
    e = 3 if signs[2 * qubit] == signs[2 * qubit + 1] else 1
    e, x, z = times_gamma(e, 0, 0, permutation[2 * qubit])
    return times_gamma(e, x, z, permutation[2 * qubit + 1])


@kernel
def eigenstates(targets: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """For each Γ_S, a product of |0⟩, |+⟩ and |+i⟩ (codes 0, 2, 3), and Γ_S's value in it.

    ``targets`` is (M, 4), padded with −1.
    """
    codes = np.zeros((len(targets), n), np.uint8)
    values = np.empty(len(targets), np.int8)
    for row in range(len(targets)):
        e, x, z = 3 if targets[row, 2] < 0 else 2, 0, 0
        for index in targets[row]:
            if index >= 0:
                e, x, z = times_gamma(e, x, z, index)
        for p in range(n):
            if x >> p & 1:
                codes[row, p] = 2 + (z >> p & 1)
        values[row] = 1 - ((e - popcount(x & z)) & 2)
    return codes, values
