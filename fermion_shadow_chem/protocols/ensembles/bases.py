"""Orbital bases that suit a Hamiltonian: its double factorisation, and its point group."""

import numpy as np

from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.majorana.pairs import pair_indices
from fermion_shadow_chem.protocols.ensembles.design import pack, unpack

# Relative size of the fixed perturbation that decides among degenerate eigenvectors.
_TIE_BREAK = 1e-7
# Integrals below this share of the largest, and amplitudes below it, are zero by symmetry.
_FORBIDDEN = 1e-5


def random_rotations(count: int, m: int, rng: np.random.Generator) -> np.ndarray:
    return np.linalg.qr(rng.normal(size=(count, m, m)))[0]


def eigenvectors(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, and eigenvectors as rows, in which rounding decides neither order nor sign."""
    generic = np.random.default_rng(0).normal(size=matrices.shape[-2:])
    largest = np.abs(matrices).max(axis=(-2, -1), keepdims=True)
    ties = np.where(largest > 0, _TIE_BREAK * largest, 1) * (generic + generic.T)
    values, columns = np.linalg.eigh(matrices + ties)
    rows = columns.swapaxes(-1, -2)
    return values, rows * np.where(rows @ generic[0] < 0, -1, 1)[..., None]


def factor_bases(
    two_body: np.ndarray, weights: np.ndarray | None = None, irreps: np.ndarray | None = None
) -> np.ndarray:
    """The eigenbases of the factors L in (pq|rs) = Σ ± L_pq L_rs, the largest factor first.

    Args:
        two_body: The integrals.
        weights: How much each orbital counts in the size of a factor.
        irreps: Each orbital's irreducible representation. One factor of each representation then
            shares a basis, because an average over the point group separates them again.
    """
    i, j = pair_indices(len(two_body))
    scale = np.ones(len(i)) if weights is None else weights[i] * weights[j]
    kinds = np.zeros(len(i), int) if irreps is None else irreps[i] ^ irreps[j]
    pairs = pack(pack(two_body).transpose(2, 0, 1)) * np.outer(scale, scale)
    factors = np.zeros((np.bincount(kinds).max(), len(i)))
    for kind in np.unique(kinds):
        members = np.flatnonzero(kinds == kind)
        values, vectors = eigenvectors(pairs[np.ix_(members, members)])
        order = np.argsort(-np.abs(values))
        factors[: len(members), members] = (np.sqrt(np.abs(values))[:, None] * vectors)[order]
    return eigenvectors(unpack(factors / scale))[1]


def one_body_basis(one_body: np.ndarray, two_body: np.ndarray) -> np.ndarray:
    """The eigenbasis of the one-body operator that is left beside the squares of the factors."""
    return eigenvectors(one_body - np.einsum("prrq->pq", two_body) / 2)[1]


def reflections(
    one_body: np.ndarray, two_body: np.ndarray, electrons: tuple[int, int], guess: np.ndarray
) -> np.ndarray:
    """Generators (·, m) of the changes of orbitals' signs that H and the guess do not notice.

    Each row has a 1 for the orbitals that change sign. They generate the Abelian point group.
    """
    m = len(one_body)
    bits = 1 << np.arange(m)
    pairs = bits[:, None] ^ bits
    least = _FORBIDDEN * max(np.abs(one_body).max(), np.abs(two_body).max())
    alpha, beta = (sectors.strings(m, count) for count in electrons)
    open_shells = (alpha[:, None] ^ beta)[np.abs(guess) > _FORBIDDEN]
    terms = np.r_[
        pairs[np.abs(one_body) > least],
        (pairs[:, :, None, None] ^ pairs)[np.abs(two_body) > least],
        open_shells ^ open_shells[0],
    ]
    # Orbital 0 keeps its sign, since changing all signs does nothing.
    found = bits[1:].tolist()
    for term in np.unique(terms).tolist():
        if odd := [signs for signs in found if (signs & term).bit_count() & 1]:
            found = [
                signs ^ odd[0] if signs in odd else signs for signs in found if signs != odd[0]
            ]
    return np.array(found, int)[:, None] >> np.arange(m) & 1
