"""Independent truth about shots: dense states, projections by degree, and exact averages."""

from functools import cache, reduce
from itertools import combinations, permutations, product
from math import comb

import dense
import numpy as np
from scipy.stats import ortho_group


def random_shots(kind, n, count, rng):
    """Settings (count, 2n, 2n) of the ensemble ``kind``, and arbitrary bits (count, n)."""
    if kind == "haar":
        q = [ortho_group.rvs(2 * n, random_state=rng) for _ in range(count)]
    else:
        q = [rng.permutation(np.eye(2 * n)) * rng.choice([-1, 1], 2 * n) for _ in range(count)]
    return np.array(q), rng.integers(0, 2, (count, n), dtype=np.uint8)


def shot_state(q, bits):
    """χ = U_Q† |x⟩⟨x| U_Q."""
    row = dense.matchgate(q)[int("".join(map(str, bits)), 2)]
    return np.outer(row.conj(), row)


@cache
def basis(n, k):
    """Every Γ_S with |S| = 2k, in colex order."""
    sets = sorted(combinations(range(2 * n), 2 * k), key=lambda s: s[::-1])
    return np.array([dense.monomial(n, s) for s in sets])


def expectations(matrix, k):
    """tr(matrix Γ_S) for |S| = 2k."""
    return np.einsum("sab,ba->s", basis(len(matrix).bit_length() - 1, k), matrix)


def degree_terms(operator, chi):
    """tr(operator P_2k(χ)) for k = 0 … n."""
    n = len(chi).bit_length() - 1
    return np.array([expectations(operator, k) @ expectations(chi, k) for k in range(n + 1)]) / 2**n


def gaussian_density(q, mu):
    """The covariance and density matrices of U_Q† ⊗_p (1 + μ_p Z)/2 U_Q."""
    unitary = dense.matchgate(q)
    diagonal = reduce(np.kron, [np.array([1 + m, 1 - m]) / 2 for m in mu])
    covariance = q.T @ np.kron(np.diag(mu), [[0, 1], [-1, 0]]) @ q
    return covariance, unitary.conj().T * diagonal @ unitary


def slater_vector(orbitals):
    """Π_i (Σ_p orbitals[i, p] a†_p)|0⟩, with i rising from the left."""
    n = orbitals.shape[1]
    gammas = np.array(dense.gammas(n))
    vector = np.eye(2**n, dtype=complex)[0]
    for orbital in orbitals[::-1]:
        vector = np.tensordot(orbital, gammas[0::2] - 1j * gammas[1::2], 1) @ vector / 2
    return vector


def random_orbitals(particles, n, rng):
    return np.linalg.qr(rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n)))[0][:particles]


def non_unital_channel(n, rng):
    """Kraus operators: amplitude damping of each qubit, or now and then a random unitary."""
    dampings = [
        (np.diag([1, np.sqrt(1 - p)]), np.array([[0, np.sqrt(p)], [0, 0]]))
        for p in rng.uniform(0.1, 0.3, n)
    ]
    kraus = [np.sqrt(0.9) * reduce(np.kron, factors) for factors in product(*dampings)]
    return np.array([*kraus, np.sqrt(0.1) * random_orbitals(2**n, 2**n, rng)])


def fidelities(kraus):
    """B_0 … B_n by their definition: the mean of tr(Z_S Λ(Z_S)) / 2ⁿ over |S| = k."""
    n = kraus.shape[1].bit_length() - 1
    transitions = (abs(kraus) ** 2).sum(axis=0)
    result = np.zeros(n + 1)
    for mask in range(2**n):
        z = (-1.0) ** np.bitwise_count(np.arange(2**n) & mask)
        result[mask.bit_count()] += z @ transitions @ z / 2**n / comb(n, mask.bit_count())
    return result


def eigenvalues(fidelities):
    """f_2k = B_k C(n,k) / C(2n,2k)."""
    n = len(fidelities) - 1
    return np.array([b * comb(n, k) / comb(2 * n, 2 * k) for k, b in enumerate(fidelities)])


@cache
def _signed_permutations(n):
    """Each Q = D·P and its U_D U_P. Of D and −D, which differ by the parity operator, one."""
    orders = np.array([np.eye(2 * n)[list(order)] for order in permutations(range(2 * n))])
    signs = np.array([np.diag((1.0, *rest)) for rest in product((1, -1), repeat=2 * n - 1)])
    q = signs[:, None] @ orders
    unitaries = np.array([dense.matchgate(d) for d in signs])[:, None] @ np.array(
        [dense.matchgate(p) for p in orders]
    )
    return q.reshape(-1, 2 * n, 2 * n), unitaries.reshape(-1, 2**n, 2**n)


def every_shot(vector, kraus):
    """All settings and outcomes, with their probabilities: (q, bits, probability).

    Q and −Q give every estimator the same value, so they are listed together under Q.
    """
    n = len(vector).bit_length() - 1
    q, unitaries = _signed_permutations(n)
    parity = (-1.0) ** np.bitwise_count(np.arange(2**n))
    probability = sum(
        (abs((unitaries @ state) @ kraus.transpose(0, 2, 1)) ** 2).sum(axis=0)
        for state in (vector, parity * vector)
    )
    outcomes = np.array(list(product((0, 1), repeat=n)), dtype=np.uint8)
    return (
        np.repeat(q, 2**n, axis=0),
        np.tile(outcomes, (len(q), 1)),
        probability.ravel() / (2 * len(q)),
    )
