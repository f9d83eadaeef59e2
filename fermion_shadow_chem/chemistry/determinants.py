"""Determinants as indices into OpenFermion's state vector, and their symmetries."""

from collections.abc import Iterable

import numpy as np

from fermion_shadow_chem.chemistry.integrals import Integrals

# Couplings below this size (hartree) count as forbidden by symmetry.
_NEGLIGIBLE = 1e-10
# Seven parities, one of them usually that of N, give 64 blocks; more would only add overhead.
_MAX_PARITIES = 7


def index_of(modes: Iterable[int], n_qubits: int) -> int:
    return sum(1 << (n_qubits - 1 - mode) for mode in modes)


def diagonal_energies(integrals: Integrals, indices: np.ndarray) -> np.ndarray:
    """⟨x|H|x⟩ without the constant, for each determinant."""
    single, pair = integrals.diagonal
    shifts = np.arange(len(single))[::-1]
    parts = []
    for start in range(0, len(indices), 1 << 15):
        x = (indices[start : start + (1 << 15), None] >> shifts & 1).astype(float)
        parts.append(((single + x @ pair / 2) * x).sum(axis=1))
    return np.concatenate(parts)


def symmetry_labels(integrals: Integrals, indices: np.ndarray) -> np.ndarray:
    """A label for each determinant such that H couples only equal labels.

    The bits of a label are the parities of sets of orbitals that every term of H enters an even
    number of times. Found from the integrals alone, they include the Abelian point group.
    """
    n = 2 * integrals.n_orbitals
    # Where S² is conserved, the sets hold both spins of an orbital, so that blocks conserve it too.
    size = n // 2 if integrals.conserves_spin else n
    bit = 1 << np.arange(len(integrals.one)) * size // len(integrals.one)
    pairs = bit[:, None] ^ bit
    terms = np.union1d(
        pairs[abs(integrals.one) > _NEGLIGIBLE],
        (pairs[:, :, None, None] ^ pairs)[abs(integrals.two) > _NEGLIGIBLE],
    )
    conserved = [1 << k for k in range(size)]
    for term in terms.tolist():
        if odd := [s for s in conserved if (s & term).bit_count() & 1]:
            conserved = [s ^ odd[0] if s in odd else s for s in conserved if s != odd[0]]
    labels = np.zeros(len(indices), dtype=np.int64)
    for orbitals in conserved[:_MAX_PARITIES]:
        mask = index_of((p for p in range(n) if orbitals >> (p * size // n) & 1), n)
        labels = 2 * labels + (np.bitwise_count(indices & mask) & 1)
    return labels


class SpinProjector:
    """Löwdin's projector on S = Sz, over determinants that hold every spin coupling they need."""

    def __init__(self, indices: np.ndarray, n_orbitals: int, n_alpha: int, n_beta: int) -> None:
        from scipy.sparse import csr_array

        # The two spins of an orbital are neighbours, so S₊ has no Jordan–Wigner signs.
        shifts = range(0, 2 * n_orbitals, 2)
        sources = [np.flatnonzero(indices >> shift & 3 == 1) for shift in shifts]
        raised = [indices[rows] ^ (3 << s) for rows, s in zip(sources, shifts, strict=True)]
        targets, rows = np.unique(np.concatenate(raised), return_inverse=True)
        self._raise = csr_array(
            (np.ones(len(rows)), (rows, np.concatenate(sources))), (len(targets), len(indices))
        )
        self._lower = self._raise.T
        # S₋S₊ is k(2 Sz + k + 1) on a state of spin Sz + k.
        steps = range(min(n_beta, n_orbitals - n_alpha), 0, -1)
        self._unwanted = [k * (n_alpha - n_beta + k + 1) for k in steps]

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        for value in self._unwanted:
            vector = vector - self._lower @ (self._raise @ vector) / value
        return vector

    def excess(self, vector: np.ndarray) -> float:
        """⟨S²⟩ − Sz(Sz + 1) of a normalised vector."""
        return float(np.linalg.norm(self._raise @ vector) ** 2)
