"""The part of the 1- and 2-RDM that real orbital rotations see, as a linear map of monomials."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
import scipy.linalg
import scipy.sparse

from fermion_shadow_chem.majorana.rdm import rdm_map
from fermion_shadow_chem.protocols.ensembles.design import pack


@dataclass(frozen=True)
class SpinFreePart:
    """y = ``matrix`` @ moments + ``offset``, where y is ⟨e⟩ and then d of ``ensembles.design``.

    ``inverse_gram`` is (matrix matrixᵀ)⁻¹, so that matrixᵀ inverse_gram undoes the map with the
    least change to the moments.
    """

    matrix: scipy.sparse.csr_array
    offset: np.ndarray
    inverse_gram: np.ndarray


def _packer(size: int) -> scipy.sparse.csr_array:
    """``pack`` as a matrix that acts on flattened matrices."""
    rows, columns = np.triu_indices(size)
    weights = np.tile(pack(np.ones((size, size))) / 2, 2)
    places = np.tile(np.arange(len(rows)), 2), np.r_[rows * size + columns, columns * size + rows]
    return scipy.sparse.csr_array((weights, places), (len(rows), size * size))


@lru_cache(maxsize=2)
def spin_free_part(m: int) -> SpinFreePart:
    n = 2 * m
    (one_offset, one), (two_offset, two) = rdm_map(n, 1), rdm_map(n, 2)
    # The constant rides along as a last column.
    gap = scipy.sparse.csr_array((n * n, two.shape[1] - one.shape[1]))
    one = scipy.sparse.hstack([one.real, gap, one_offset.real[:, None]], format="csr")
    two = scipy.sparse.hstack([two.real, two_offset.real[:, None]], format="csr")

    p, q = np.indices((m, m)).reshape(2, -1)
    hops = one[2 * p * n + 2 * q] + one[(2 * p + 1) * n + 2 * q + 1]
    # E_pq E_rs = δ_qr E_ps + Σ a†_pσ a†_rτ a_sτ a_qσ
    p, q, r, s = np.indices((m,) * 4).reshape(4, -1)
    products = scipy.sparse.diags_array(1.0 * (q == r)) @ hops[p * m + s]
    pair = np.zeros((n, n), np.int64)
    pair[np.triu_indices(n, 1)] = pair.T[np.triu_indices(n, 1)] = np.arange(n * (n - 1) // 2)
    for first, second in product(range(2), repeat=2):
        a, b, c, d = 2 * p + first, 2 * r + second, 2 * s + second, 2 * q + first
        signs = scipy.sparse.diags_array(1.0 * np.sign(b - a) * np.sign(d - c))
        products += signs @ two[pair[a, b] * (n * (n - 1) // 2) + pair[c, d]]
    packer = _packer(m)
    squares = _packer(packer.shape[0]) @ scipy.sparse.kron(packer, packer) @ products
    both = scipy.sparse.vstack([packer @ hops, squares], format="csr")
    matrix = scipy.sparse.csr_array(both[:, :-1])
    # SciPy would sort the entries in place on some later call, and so change the rounding.
    matrix.sum_duplicates()
    gram = (matrix @ matrix.T).toarray()
    return SpinFreePart(matrix, both[:, [-1]].toarray().ravel(), scipy.linalg.inv(gram))
