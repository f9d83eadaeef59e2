"""Derivatives of the integrals with respect to the positions of the nuclei."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.integrals import Integrals, symmetrised


def derivative_integrals(
    field: Any, coefficients: np.ndarray, count: int
) -> Iterator[list[Integrals]]:
    """For each atom, the x, y and z derivatives of the integrals over the first ``count`` orbitals.

    With S′ the derivative of the overlap of the basis, the orbitals change by −½ C Cᵀ S′ C.
    """
    mole, orbitals = field.mol, coefficients[:, :count]
    gradients = field.nuc_grad_method()
    hcore = field.get_hcore()
    hcore_derivative = (
        partial(_by_differences, mole) if mole._pseudo else gradients.hcore_generator(mole)
    )
    moved_overlap, nuclear = gradients.get_ovlp(mole), gradients.grad_nuc(mole)
    plain = _three_quarters(mole, "int2e", 1, orbitals)[0]
    moved = -_three_quarters(mole, "int2e_ip1", 3, orbitals)

    for atom, (_, _, start, stop) in enumerate(mole.aoslice_by_atom()):
        skeleton, derivatives = hcore_derivative(atom), []
        for x in range(3):
            overlap = np.zeros_like(hcore)
            overlap[start:stop] = moved_overlap[x, start:stop]
            change = -coefficients @ (coefficients.T @ (overlap + overlap.T) @ orbitals) / 2
            # Only the first index is differentiated; symmetrising spreads that over all of them.
            one = orbitals.T @ skeleton[x] @ orbitals + 2 * change.T @ hcore @ orbitals
            two = np.tensordot(change, plain, (0, 0))
            two += np.tensordot(orbitals[start:stop], moved[x, start:stop], (0, 0))
            derivatives.append(symmetrised(nuclear[atom, x], one, 4 * two))
        yield derivatives


def _by_differences(mole: Any, atom: int) -> np.ndarray:
    """The derivatives of the core Hamiltonian from five points, good to about 10⁻¹⁰.

    PySCF's analytic derivative lacks the short-range and nonlocal parts of a GTH pseudopotential.
    """
    from pyscf.scf.hf import get_hcore

    step, result = 2e-3, np.zeros((3, mole.nao, mole.nao))
    for x in range(3):
        for shift, weight in ((-2, 1), (-1, -8), (1, 8), (2, -1)):
            positions = mole.atom_coords()
            positions[atom, x] += shift * step
            result[x] += weight * get_hcore(mole.set_geom_(positions, "bohr", inplace=False))
    return result / (12 * step)


def _three_quarters(mole: Any, name: str, components: int, orbitals: np.ndarray) -> np.ndarray:
    """(μq|rs), with μ a basis function and q, r, s orbitals, made one shell of μ at a time."""
    n, edges = mole.nao, mole.ao_loc_nr()
    result = np.empty((components, n, *(orbitals.shape[1],) * 3))
    for shell in range(mole.nbas):
        block = mole.intor(name, shls_slice=(shell, shell + 1, *(0, mole.nbas) * 3))
        block = block.reshape(components, -1, n, n, n)
        for _ in range(3):
            block = np.tensordot(block, orbitals, (2, 0))
        result[:, edges[shell] : edges[shell + 1]] = block
    return result
