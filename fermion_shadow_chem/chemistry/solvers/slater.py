"""Slater–Condon kernels for the Hamiltonians that PySCF's FCI cannot take.

These are complex or spin-dependent. A determinant is its index in the state vector, and
``position[index]`` is its place in ``vector``, or −1 if it is not there.
"""

from collections.abc import Callable

import numpy as np

from fermion_shadow_chem.chemistry.integrals import Integrals
from fermion_shadow_chem.support.jit import kernel


@kernel
def _sign(index: int, bit: int) -> int:
    """The Jordan–Wigner sign of the mode at ``bit``: earlier modes are higher bits."""
    x = index & -(2 * bit)
    for shift in (16, 8, 4, 2, 1):
        x ^= x >> shift
    return 1 - 2 * (x & 1)


@kernel
def _walk(
    indices: np.ndarray,
    position: np.ndarray,
    vector: np.ndarray,
    one: np.ndarray,
    two: np.ndarray,
    image: np.ndarray,
    measure: bool,
) -> None:
    """Visit each ⟨y|a†p a_q|x⟩, and each ⟨y|a†p a†q a_s a_r|x⟩ with p < q and r < s.

    If ``measure``, add their expectation values to one[p,q] and two[r,s,p,q]. Otherwise those are
    the coefficients of an operator, and its product with ``vector`` is added to ``image``.
    """
    n = len(one)
    top = 1 << (n - 1)
    for k in range(len(indices)):
        x = indices[k]
        if vector[k] == 0:
            continue
        for r in range(n):
            if not x & (top >> r):
                continue
            x1, c1 = x ^ (top >> r), vector[k] * _sign(x, top >> r)
            for p in range(n):
                j = -1 if x1 & (top >> p) else position[x1 | (top >> p)]
                if j >= 0:
                    if measure:
                        one[p, r] += np.conj(vector[j]) * c1 * _sign(x1, top >> p)
                    else:
                        image[j] += one[p, r] * c1 * _sign(x1, top >> p)
            for s in range(r + 1, n):
                if not x1 & (top >> s):
                    continue
                x2, c2 = x1 ^ (top >> s), c1 * _sign(x1, top >> s)
                for p in range(n):
                    if x2 & (top >> p):
                        continue
                    c3 = c2 * _sign(x2, top >> p)
                    for q in range(p + 1, n):
                        if x2 & (top >> q) or not (measure or two[r, s, p, q] != 0):
                            continue
                        j = position[x2 | (top >> p) | (top >> q)]
                        if j < 0:
                            continue
                        if measure:
                            two[r, s, p, q] += np.conj(vector[j]) * c3 * _sign(x2, top >> q)
                        else:
                            image[j] += two[r, s, p, q] * c3 * _sign(x2, top >> q)


def _positions(indices: np.ndarray, n_qubits: int) -> np.ndarray:
    position = np.full(1 << n_qubits, -1, dtype=np.int32)
    position[indices] = np.arange(len(indices))
    return position


def general_product(
    integrals: Integrals, indices: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """v → (H − constant) v, restricted to the given determinants."""
    one, two = integrals.over_spin_orbitals()
    pairs = two.transpose(1, 3, 0, 2) - two.transpose(3, 1, 0, 2)
    one, pairs = (np.array(tensor, dtype=complex, order="C") for tensor in (one, pairs))
    position = _positions(indices, len(one))
    real = np.isrealobj(two) and np.isrealobj(integrals.one)

    def product(vector: np.ndarray) -> np.ndarray:
        image = np.zeros(len(indices), dtype=complex)
        _walk(indices, position, vector.astype(complex), one, pairs, image, False)
        return image.real if real and np.isrealobj(vector) else image

    return product


def general_rdms(indices: np.ndarray, vector: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """⟨a†p a_q⟩ and ⟨a†p a†q a_r a_s⟩."""
    one, pairs = np.zeros((n, n), dtype=complex), np.zeros((n,) * 4, dtype=complex)
    amplitudes = vector.astype(complex)
    _walk(indices, _positions(indices, n), amplitudes, one, pairs, amplitudes[:0], True)
    two = pairs.transpose(2, 3, 1, 0)
    two = two - two.transpose(1, 0, 2, 3)
    two = two - two.transpose(0, 1, 3, 2)
    return (one.real.copy(), two.real.copy()) if np.isrealobj(vector) else (one, two)
