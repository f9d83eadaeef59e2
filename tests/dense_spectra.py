"""Spectra and spin-free RDMs of a state vector, from OpenFermion's matrices on all 2ⁿ states."""

from functools import cache
from itertools import product

import numpy as np
import openfermion as of
import scipy.linalg


@cache
def ladder(n):
    return [of.get_sparse_operator(of.FermionOperator(((p, 0),)), n).real for p in range(n)]


def hops(m):
    a = ladder(2 * m)
    return [
        a[2 * p].T @ a[2 * q] + a[2 * p + 1].T @ a[2 * q + 1]
        for p, q in product(range(m), repeat=2)
    ]


@cache
def hamiltonian(mol):
    constant, one, two = mol.spin_free_integrals
    e, m = hops(mol.n_orbitals), mol.n_orbitals
    linear, two = (one - np.einsum("prrq->pq", two) / 2).ravel(), two.reshape(m * m, -1)
    total = constant * np.eye(4**m)
    for k, hop in enumerate(e):
        total += (
            linear[k] * hop + hop @ sum(g * other for g, other in zip(two[k], e, strict=True)) / 2
        )
    return np.asarray(total)


def ionizations(mol, vector, kept=None):
    """Extended Koopmans energies and pole strengths, in the ``kept`` most occupied orbitals."""
    h, a = hamiltonian(mol), ladder(mol.n_qubits)
    overlap, energy = 0, 0
    for spin in range(2):
        holes = np.array([op @ vector for op in a[spin::2]])
        commuted = np.array([h @ (op @ vector) - op @ (h @ vector) for op in a[spin::2]])
        overlap, energy = overlap + holes @ holes.T, energy + holes @ commuted.T
    occupations, axes = np.linalg.eigh(overlap)
    axes = axes[:, -(kept or np.sum(occupations > 1e-9)) :]
    levels, c = scipy.linalg.eigh(axes.T @ (energy + energy.T) / 2 @ axes, axes.T @ overlap @ axes)
    return levels, np.sum((overlap @ axes @ c) ** 2, axis=0) / 2


def excitations(mol, vector, kept=None):
    """Total energies and oscillator strengths in the span of ψ and ``kept`` directions E_pq ψ."""
    m = mol.n_orbitals
    excited = np.array([hop @ vector for hop in hops(m)])
    _, sizes, axes = np.linalg.svd(
        excited - np.outer(excited @ vector, vector), full_matrices=False
    )
    basis = np.vstack([vector, axes[: kept or np.sum(sizes**2 > 1e-9)]])
    levels, c = np.linalg.eigh(basis @ hamiltonian(mol) @ basis.T)
    states, active = c.T @ basis, mol.mo_coeff[:, mol.n_core : mol.n_core + m]
    positions = (active.T @ mol.pyscf_mole().intor("int1e_r") @ active).reshape(3, -1)
    moments = positions @ np.array([states @ (hop @ states[0]) for hop in hops(m)])
    return levels, 2 / 3 * (levels - levels[0]) * np.sum(moments**2, axis=0)
