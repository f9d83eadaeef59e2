"""The part of the 1- and 2-RDM that real orbital rotations see, as a linear map of monomials."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product

import numpy as np
import scipy.linalg
import scipy.sparse

from fermion_shadow_chem.majorana import monomials
from fermion_shadow_chem.majorana.pairs import pair_indices, pair_table
from fermion_shadow_chem.majorana.rdm import rdm_map
from fermion_shadow_chem.protocols.ensembles.design import pack

#: Majorana monomials and their coefficients, for each half degree, as in ``Observable``.
Terms = dict[int, tuple[np.ndarray, np.ndarray]]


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
    rows, columns = pair_indices(size)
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
    pair = pair_table(n, diagonal=False)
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


def majorana_terms(hopping: np.ndarray, two_body: np.ndarray | None) -> tuple[complex, Terms]:
    """Σ hopping[p,q] E_pq + ½ Σ two_body[p,q,r,s] E_pq E_rs, for real-symmetric index pairs.

    With B_pq = i γ_2p γ_(2q+1) for the modes of either spin, E_pq acts here as δ_pq + ½ Σ_σ B_pq.
    """
    m, terms = len(hopping), {}
    constant, linear = np.trace(hopping), hopping
    if two_body is not None:
        coulomb = np.einsum("pqrr->pq", two_body)
        constant = constant + np.trace(coulomb) / 2 + np.einsum("pqpq", two_body) / 4
        linear = hopping + coulomb
    indices, signs, places = _products(m, 1)
    terms[1] = indices, -signs * np.tile(linear.ravel(), 2)[places] / 2
    if two_body is not None:
        indices, signs, places = _products(m, 2)
        same = (two_body - two_body.transpose(0, 3, 2, 1)).ravel()
        terms[2] = indices, signs * np.r_[two_body.ravel(), same, same][places] / 4
    return constant, terms


@lru_cache(maxsize=4)
def _products(m: int, k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The products of k of the B's, by rank: their monomials, signs and places in the integrals.

    The places run over (σ, p, q), or over (αβ | αα | ββ, p, q, r, s).
    """
    spins = np.array([[0], [1]] if k == 1 else [[0, 1], [0, 0], [1, 1]], np.int16)
    kind, *orbitals = np.indices((len(spins), *[m] * 2 * k), np.int16).reshape(2 * k + 1, -1)
    places = np.arange(len(kind))
    if k == 2:
        places = places[(kind == 0) | (orbitals[0] < orbitals[2]) & (orbitals[1] < orbitals[3])]
    factors = [
        4 * p[places] + 2 * spins[kind[places], t // 2] + t % 2 for t, p in enumerate(orbitals)
    ]
    swaps = sum(a > b for a, b in combinations(factors, 2))
    indices = np.sort(np.stack(factors, axis=1), axis=1)
    order = np.argsort(monomials.columns(2 * m, indices))
    return indices[order], 1.0 - 2 * (np.asarray(swaps)[order] & 1), places[order]


def as_functional(terms: Terms, m: int) -> tuple[complex, np.ndarray] | None:
    """The constant and the f for which the terms equal constant + f·y; None if y does not tell."""
    n, size = 2 * m, m * (m + 1) // 2
    given = {k: _aligned(n, _products(m, k)[0], *terms[k]) for k in terms}
    largest = max((np.abs(values).max() for _, values in terms.values()), default=0.0)
    if any(left > 1e-7 * largest for _, left in given.values()):
        return None

    def integrals(k: int) -> np.ndarray:
        _, signs, places = _products(m, k)
        values = signs * given[k][0] if k in given else 0 * signs
        table = np.zeros((k + 1) * m ** (2 * k), values.dtype)
        table[places] = values
        table = table[: m ** (2 * k)].reshape((m,) * 2 * k)
        for axes in [(1, 0)] if k == 1 else [(1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)]:
            table = (table + table.transpose(axes)) / 2
        return table

    hopping, two_body, on_d = -2 * integrals(1), None, np.zeros(size * (size + 1) // 2)
    if 2 in given:
        two_body = 4 * integrals(2)
        hopping = hopping - np.einsum("pqrr->pq", two_body)
        on_d = pack(pack(pack(two_body).transpose(2, 0, 1))) / 2
    constant, rebuilt = majorana_terms(hopping, two_body)
    for k, (_, values) in rebuilt.items():
        if np.abs(values - (given[k][0] if k in given else 0)).max() > 1e-7 * largest:
            return None
    return -constant, np.r_[pack(hopping), on_d]


def _aligned(
    n: int, wanted: np.ndarray, indices: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, float]:
    """The coefficients of the ``wanted`` monomials, and the largest of any other."""
    ranks, own = monomials.columns(n, wanted), monomials.columns(n, indices)
    places = np.minimum(np.searchsorted(ranks, own), len(ranks) - 1)
    found, result = ranks[places] == own, np.zeros(len(ranks), values.dtype)
    result[places[found]] = values[found]
    return result, float(np.abs(values[~found]).max(initial=0))
