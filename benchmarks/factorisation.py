"""The variances that tailoring is compared with, worked out exactly with PySCF and NumPy.

Plain double factorisation writes H = T + ½ Σ_l λ_l L_l², with
one-body operators T and L_l, and measures each term in its own eigenbasis. It is given the best
shares of the shots for the true state, so its variance is (Σ_l σ_l)².
"""

from collections.abc import Callable

import numpy as np
from pyscf.fci import direct_spin1

import fermion_shadow_chem as fsc

#: The variances of a one-body operator, given as its matrix, and of its square.
Variances = Callable[[np.ndarray], tuple[float, float]]


def double_factorisation(molecule: "fsc.Molecule", variances: Variances) -> float:
    _, one_body, two_body = molecule.spin_free_integrals
    m = len(one_body)
    spread = np.sqrt(max(variances(one_body - np.einsum("prrq->pq", two_body) / 2)[0], 0))
    values, vectors = np.linalg.eigh(two_body.reshape(m * m, m * m))
    for value, vector in zip(values, vectors.T, strict=True):
        if abs(value) > 1e-10:
            factor = vector.reshape(m, m)
            spread += abs(value) / 2 * np.sqrt(max(variances((factor + factor.T) / 2)[1], 0))
    return float(spread**2)


def in_ci_matrix(molecule: "fsc.Molecule", state: np.ndarray) -> Variances:
    """For a real CI matrix."""
    sector = molecule.n_orbitals, (molecule.n_alpha, molecule.n_beta)

    def variances(operator: np.ndarray) -> tuple[float, float]:
        once = direct_spin1.contract_1e(operator, state, *sector)
        twice = direct_spin1.contract_1e(operator, once, *sector)
        first, second = (np.vdot(v, v) - np.vdot(state, v) ** 2 for v in (once, twice))
        return first, second

    return variances


def in_determinant(occupied: np.ndarray) -> Variances:
    """For the orbitals ``occupied`` (m,) filled twice, from the first four cumulants."""

    def variances(operator: np.ndarray) -> tuple[float, float]:
        inner, outer = (operator[np.ix_(rows, rows)] for rows in (occupied, ~occupied))
        hop = operator[np.ix_(~occupied, occupied)]
        moved = outer @ hop - hop @ inner
        k1, k2, k3 = 2 * np.trace(inner), 2 * np.sum(hop**2), 2 * np.vdot(hop, moved)
        k4 = 2 * (np.sum(moved**2) - 2 * np.sum((hop.T @ hop) ** 2))
        return k2, k4 + 4 * k3 * k1 + 2 * k2**2 + 4 * k2 * k1**2

    return variances


def depolarized_bound(molecule: "fsc.Molecule", p: float) -> float:
    """The least variance of any measurement that is unbiased for every state of the sector.

    That is the quantum Cramér–Rao bound for the ground state under global depolarizing noise of
    known strength p. Measuring in the eigenbasis of H attains it.
    """
    _, one_body, two_body = molecule.spin_free_integrals
    sector = molecule.n_orbitals, (molecule.n_alpha, molecule.n_beta)
    matrix = direct_spin1.pspace(one_body, two_body, *sector, np=molecule.fci_matrix().size)[1]
    levels = np.linalg.eigvalsh(matrix)
    return float(p * np.sum((levels - levels[0]) ** 2) / 2**molecule.n_qubits / (1 - p) ** 2)
