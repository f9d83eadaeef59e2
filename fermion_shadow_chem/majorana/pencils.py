"""A Pfaffian that depends on a parameter, at many of its values for the price of one.

Let X be τ × 2B, and D(y) the block diagonal matrix of (y + c_b) [[0, 1], [−1, 0]]. If the m columns
of N span the null space of X, complementary minors of X and N are equal up to one factor d, so

    Pf(−X D(y)⁻¹ Xᵀ) · Π_b (y + c_b) = d · Pf(Nᵀ D(y) N) = d · Pf(y E + G).

Plane rotations of determinant 1 then bring E to zero above its antidiagonal, and G to zero above
the antidiagonal next to that. Their leading m/2 × m/2 blocks vanish, and the Pfaffian is the
determinant of a Hessenberg matrix, which costs O(m²) for each y. Neither E nor G is inverted, so
both may be singular.
"""

import numpy as np

from fermion_shadow_chem.support.jit import inlined, kernel


@kernel
def pencil_pfaffians(x: np.ndarray, c: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Pf(−X D(y)⁻¹ Xᵀ) · Π_b (y + c_b) at each y, in O(B³). ``x`` is overwritten."""
    factor, null = _null_space(x)
    values = np.full(len(y), factor)
    if factor == 0 or null.shape[1] == 0:
        return values
    first, second = np.ascontiguousarray(null[0::2]), np.ascontiguousarray(null[1::2])
    e = np.dot(first.T, second)
    for b in range(len(c)):
        for j in range(second.shape[1]):
            second[b, j] *= c[b]
    g = np.dot(first.T, second)
    _reduce(e, g)
    size, half = len(e), len(e) // 2
    leading = np.ones(half + 1, np.complex128)
    for node in range(len(y)):
        # Entry (i, j) of the lower Hessenberg matrix is at (i, size − 1 − j).
        for i in range(half):
            total, chain = 0j, 1 + 0j
            for j in range(i, -1, -1):
                total += chain * (y[node] * e[i, size - 1 - j] + g[i, size - 1 - j]) * leading[j]
                if j:
                    chain *= -g[j - 1, size - 1 - j]
            leading[i + 1] = total
        values[node] *= leading[half]
    return values


@kernel
def _null_space(x: np.ndarray) -> tuple[complex, np.ndarray]:
    """d and N, by Gauss–Jordan elimination with the largest entry of each row as its pivot."""
    rows, size = x.shape
    factor, order = 1 + 0j, np.arange(size)
    null = np.zeros((size, size - rows), np.complex128)
    for i in range(rows):
        largest, pivot = 0.0, i
        for j in range(i, size):
            square = x[i, j].real ** 2 + x[i, j].imag ** 2
            if square > largest:
                largest, pivot = square, j
        if largest < 1e-60:
            return 0j, null
        if pivot != i:
            factor, order[i], order[pivot] = -factor, order[pivot], order[i]
            for k in range(rows):
                x[k, i], x[k, pivot] = x[k, pivot], x[k, i]
        factor *= x[i, i]
        inverse, own = 1 / x[i, i], x[i, i + 1 :]
        for j in range(len(own)):
            own[j] *= inverse
        for k in range(rows):
            if k != i:
                multiple, other = x[k, i], x[k, i + 1 :]
                for j in range(len(own)):
                    other[j] -= multiple * own[j]
    for j in range(size - rows):
        null[order[rows + j], j] = 1
        for i in range(rows):
            null[order[i], j] = -x[i, rows + j]
    return factor, null


@kernel
def _reduce(e: np.ndarray, g: np.ndarray) -> None:
    """Reduce E = e − eᵀ and G = g − gᵀ, which are kept above the diagonals of e and g."""
    size = len(e)
    for i in range(size):
        for j in range(i + 1, size):
            e[i, j] -= e[j, i]
            g[i, j] -= g[j, i]
    for i in range(size // 2):
        for j in range(i + 1, size - 1 - i):
            _rotate(e, g, j, e[i, j], e[i, j + 1], 0)
    for i in range(size // 2 - 1):
        for j in range(i + 1, size - 2 - i):
            _rotate(e, g, j, g[i, j], g[i, j + 1], i)
            # That put one entry above E's antidiagonal, in row or column r.
            r = size - 2 - j
            if r < j:
                _rotate(e, g, r, e[r, j], e[r + 1, j], i)
            elif r > j:
                _rotate(e, g, r, e[j, r], e[j, r + 1], i)


@kernel
def _rotate(e: np.ndarray, g: np.ndarray, j: int, a: complex, b: complex, start: int) -> None:
    """Mix indices j and j + 1 so that (a, b) becomes (0, ·). Rows before ``start`` hold zeros."""
    square = a.real**2 + a.imag**2
    if square < 1e-200:
        return
    inverse = 1 / np.sqrt(square + b.real**2 + b.imag**2)
    _mix(e, j, a * inverse, b * inverse, start)
    _mix(g, j, a * inverse, b * inverse, start)


@inlined
def _mix(upper: np.ndarray, j: int, a: complex, b: complex, start: int) -> None:
    above = upper[start:j, j : j + 2]
    for k in range(len(above)):
        u, v = above[k, 0], above[k, 1]
        above[k, 0], above[k, 1] = b * u - a * v, a.conjugate() * u + b.conjugate() * v
    first, second = upper[j, j + 2 :], upper[j + 1, j + 2 :]
    for k in range(len(first)):
        u, v = first[k], second[k]
        first[k], second[k] = b * u - a * v, a.conjugate() * u + b.conjugate() * v
