"""Fermion operators as sparse matrices between sectors of fixed N_α and N_β.

The basis of a sector is that of a flattened CI matrix in ``majorana.sectors``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from operator import matmul

import numpy as np
import scipy.sparse

from fermion_shadow_chem.majorana.sectors import strings

Electrons = tuple[int, int]


@cache
def annihilators(m: int) -> list[list[scipy.sparse.csr_array]]:
    """a[σ][p] on all 4^m determinants. Bit σ·m + p of a determinant's index is that mode."""
    every = np.arange(4**m)

    def one(bit: int) -> scipy.sparse.csr_array:
        full = every[every & bit > 0]
        signs = 1.0 - 2.0 * (np.bitwise_count(full & bit - 1) & 1)
        return scipy.sparse.csr_array((signs, (full ^ bit, full)), (4**m, 4**m))

    return [[one(1 << spin * m + p) for p in range(m)] for spin in range(2)]


@cache
def excitations(m: int) -> list[scipy.sparse.csr_array]:
    """E_pq = Σ_σ a†_pσ a_qσ on all determinants, with p·m + q as the position."""
    a, b = annihilators(m)
    return [(a[p].T @ a[q] + b[p].T @ b[q]).tocsr() for p in range(m) for q in range(m)]


def identity(m: int) -> scipy.sparse.csr_array:
    return scipy.sparse.eye_array(4**m, format="csr")


def determinants(m: int, electrons: Electrons) -> np.ndarray:
    """The indices of a sector's determinants; none if the electrons do not fit."""
    alpha, beta = (strings(m, count) for count in electrons)
    return np.add.outer(alpha, beta << m).ravel()


def hamiltonian(one: np.ndarray, two: np.ndarray, electrons: Electrons) -> np.ndarray:
    """The dense Hamiltonian of a sector, without its constant."""
    from pyscf.fci import direct_spin1

    size = len(determinants(len(one), electrons))
    addresses, matrix = direct_spin1.pspace(one, two, len(one), electrons, np=size + 1)
    order = np.argsort(addresses)
    return matrix[np.ix_(order, order)]


@dataclass(frozen=True, eq=False)
class Family:
    """K operators from one sector, of dimension D, to the sector ``target``, of dimension D′.

    Attributes:
        stacked: The matrices one above the other, (K·D′, D).
    """

    stacked: scipy.sparse.csr_array
    count: int
    target: Electrons

    @classmethod
    def of(
        cls,
        products: Sequence[Sequence[scipy.sparse.sparray]],
        m: int,
        source: Electrons,
        change: Electrons = (0, 0),
    ) -> "Family":
        """Each operator is a product of matrices on all determinants, and adds ``change``."""
        target = (source[0] + change[0], source[1] + change[1])
        rows, columns = (identity(m)[determinants(m, sector)] for sector in (target, source))
        matrices = [reduce(matmul, factors, rows) for factors in products]
        stacked = scipy.sparse.vstack(matrices, format="csr") @ columns.T
        return cls(scipy.sparse.csr_array(stacked), len(products), target)

    @cached_property
    def side_by_side(self) -> scipy.sparse.csr_array:
        """The matrices beside each other, (D′, K·D)."""
        entries, size = self.stacked.tocoo(), self.stacked.shape[1]
        height = self.stacked.shape[0] // self.count
        k, row = np.divmod(entries.row, max(height, 1))
        shape = (height, self.count * size)
        return scipy.sparse.csr_array((entries.data, (row, k * size + entries.col)), shape)

    @cached_property
    def squares(self) -> scipy.sparse.csr_array:
        """Every T_kᵀ T_l, flattened, as row k·K + l."""
        return pair_products(self.side_by_side, self.side_by_side, self.stacked.shape[1])


def pair_products(
    left: scipy.sparse.sparray, right: scipy.sparse.sparray, size: int
) -> scipy.sparse.csr_array:
    """Every A_kᵀ B_l, flattened, as row k·L + l. The A_k lie side by side, as do the B_l."""
    entries = scipy.sparse.coo_array(left.T @ right)
    (k, i), (other, j) = np.divmod(entries.row, size), np.divmod(entries.col, size)
    count = right.shape[1] // size
    shape = (left.shape[1] // size * count, size * size)
    return scipy.sparse.csr_array((entries.data, (k * count + other, i * size + j)), shape)


@cache
def flattened_excitations(m: int, electrons: Electrons) -> scipy.sparse.csr_array:
    """Each E_pq within a sector as a row, (m², D²)."""
    family = Family.of([[hop] for hop in excitations(m)], m, electrons)
    return scipy.sparse.csr_array(family.stacked.reshape(m * m, -1))
