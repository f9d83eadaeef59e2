"""The product of a spin-free Hamiltonian with a real CI matrix."""

from collections.abc import Callable
from itertools import combinations
from math import comb
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.integrals import Integrals
from fermion_shadow_chem.majorana.sectors import removal

# Up to here PySCF's product is cheap whatever the number of electrons.
_FEW_ORBITALS = 13


def sector_product(
    integrals: Integrals, electrons: tuple[int, int], signs: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """v → (H − constant) v, over the indices of `sectors.vector_indices`."""
    m = integrals.n_orbitals
    # The operations of `_by_removal` over those of PySCF's product.
    ratio = 4 * np.prod([count / (m - count + 1) for count in electrons])
    few_electrons = m > _FEW_ORBITALS and ratio < 0.5
    product = (_by_removal if few_electrons else _by_pyscf)(integrals, electrons)
    return lambda vector: signs * product(signs * vector).ravel()


def _by_pyscf(integrals: Integrals, electrons: tuple[int, int]) -> Callable[[np.ndarray], Any]:
    from pyscf.fci import cistring, direct_spin1

    m = integrals.n_orbitals
    absorbed = direct_spin1.absorb_h1e(integrals.one, integrals.two.copy(), m, electrons, 0.5)
    links = tuple(cistring.gen_linkstr_index_trilidx(range(m), count) for count in electrons)
    return lambda ci: np.asarray(direct_spin1.contract_2e(absorbed, ci, m, electrons, links))


def _by_removal(integrals: Integrals, electrons: tuple[int, int]) -> Callable[[np.ndarray], Any]:
    """Remove one or two electrons, apply the integrals as a dense matrix, and put them back.

    PySCF's product costs m⁴/4 for each determinant. This costs m⁴ for each determinant with two
    electrons fewer, which is far less when few electrons have many orbitals.
    """
    m = integrals.n_orbitals
    direct = integrals.two.transpose(0, 2, 1, 3)
    p, q = np.array(list(combinations(range(m), 2))).T
    opposite, same = direct.reshape(m * m, -1), (direct - direct.swapaxes(2, 3))[p, q][:, p, q]
    singles = [removal(m, count, 1) for count in electrons]
    doubles = [removal(m, count, 2) for count in electrons]

    def one_spin(spin: int, ci: np.ndarray) -> np.ndarray:
        image = np.zeros(ci.shape)
        for remove, matrix in ((singles[spin], integrals.one), (doubles[spin], same)):
            if remove.shape[0]:
                fewer = (remove @ ci).reshape(len(matrix), -1)
                image += remove.T @ (matrix @ fewer).reshape(-1, ci.shape[1])
        return image

    def product(vector: np.ndarray) -> np.ndarray:
        ci = vector.reshape(comb(m, electrons[0]), -1)
        image = one_spin(0, ci) + one_spin(1, ci.T).T
        if all(electrons):
            alpha, beta = singles
            rest_a, rest_b = alpha.shape[0] // m, beta.shape[0] // m
            fewer = (beta @ (alpha @ ci).T).reshape(m, rest_b, m, rest_a).transpose(2, 0, 3, 1)
            moved = (opposite @ fewer.reshape(m * m, -1)).reshape(m, m, rest_a, rest_b)
            image += alpha.T @ (beta.T @ moved.transpose(1, 3, 0, 2).reshape(m * rest_b, -1)).T
        return image

    return product
