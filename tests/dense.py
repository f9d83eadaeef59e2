"""Independent truth: operators as dense matrices, built from Pauli matrices alone."""

from functools import cache, reduce

import numpy as np

I2, X, Z = np.eye(2), np.array([[0, 1], [1, 0]]), np.diag([1, -1])
Y = np.array([[0, -1j], [1j, 0]])


@cache
def gammas(n):
    return [
        reduce(np.kron, [Z] * p + [pauli] + [I2] * (n - p - 1)).astype(complex)
        for p in range(n)
        for pauli in (X, Y)
    ]


def monomial(n, indices):
    """The Hermitian Γ_S = (−i)^k γ_S."""
    product = reduce(np.matmul, [gammas(n)[j] for j in indices], np.eye(2**n))
    return (-1j) ** (len(indices) // 2) * product


def matchgate(q):
    """U, up to a phase, with U† γ_j U = Σ_l q[j, l] γ_l."""
    n = len(q) // 2
    rotated = np.einsum("jl,lab->jab", q, np.array(gammas(n)))
    raising = [(rotated[2 * p] - 1j * rotated[2 * p + 1]) / 2 for p in range(n)]
    vacuum = np.linalg.eigh(sum(a @ a.conj().T for a in raising))[1][:, 0]
    rows = []
    for x in range(2**n):
        vector = vacuum
        for p in reversed(range(n)):
            if x >> (n - 1 - p) & 1:
                vector = raising[p] @ vector
        rows.append(vector.conj())
    return np.array(rows)


def random_state(n, rng):
    vector = rng.normal(size=2**n) + 1j * rng.normal(size=2**n)
    return vector / np.linalg.norm(vector)
