"""Configuration interaction: exact states, CISD states, their RDMs and exact energies."""

from dataclasses import dataclass
from itertools import product as every
from math import comb

import numpy as np

from fermion_shadow_chem.chemistry.common import ACTIVE_REMEDY, fix_gauge
from fermion_shadow_chem.chemistry.determinants import (
    SpinProjector,
    diagonal_energies,
    index_of,
    symmetry_labels,
)
from fermion_shadow_chem.chemistry.integrals import SPINS, Integrals
from fermion_shadow_chem.chemistry.solvers import davidson
from fermion_shadow_chem.chemistry.solvers.products import sector_product
from fermion_shadow_chem.errors import ConvergenceError, InputError, TooLargeError
from fermion_shadow_chem.majorana.sectors import vector_indices
from fermion_shadow_chem.support.machine import require_memory

MAX_QUBITS = 26
# A determinant is a signed 64-bit integer with two bits for each orbital.
MAX_ORBITALS = 31
# Just above the largest CI matrix on 26 qubits.
MAX_DETERMINANTS = 3_000_000


@dataclass(frozen=True, eq=False)
class State:
    """An eigenstate: its total energy and its entries in OpenFermion's state vector."""

    energy: float
    indices: np.ndarray
    amplitudes: np.ndarray

    def dense(self, n_qubits: int) -> np.ndarray:
        vector = np.zeros(1 << n_qubits, dtype=self.amplitudes.dtype)
        vector[self.indices] = self.amplitudes
        return vector

    def matrix(self, n_orbitals: int, n_alpha: int, n_beta: int) -> np.ndarray:
        """The state as a PySCF CI matrix."""
        indices, signs = vector_indices(n_orbitals, (n_alpha, n_beta))
        order = np.argsort(indices)
        places = order[np.searchsorted(indices, self.indices, sorter=order)]
        flat = np.zeros(len(indices), dtype=self.amplitudes.dtype)
        flat[places] = signs[places] * self.amplitudes
        return flat.reshape(comb(n_orbitals, n_alpha), -1)


def in_given_orbitals(state: State, rotation: np.ndarray, electrons: tuple[int, int]) -> State:
    """A state over the columns of ``rotation``, written over the orbitals of its rows."""
    from pyscf.fci.addons import transform_ci

    m = len(rotation)
    indices, signs = vector_indices(m, electrons)
    matrix = transform_ci(state.matrix(m, *electrons), electrons, rotation.T)
    return State(state.energy, indices, signs * matrix.ravel())


def require_vector(n_qubits: int, what: str, remedy: str) -> None:
    if n_qubits > MAX_QUBITS:
        raise TooLargeError(
            f"{what} on {n_qubits} qubits is too large for memory: the limit is {MAX_QUBITS} "
            f"qubits ({MAX_QUBITS // 2} orbitals). {remedy}"
        )
    require_memory(32 * 2**n_qubits, f"{what} on {n_qubits} qubits", remedy)


def require_matrix(n_orbitals: int, n_alpha: int, n_beta: int, what: str, remedy: str) -> None:
    if n_orbitals > MAX_ORBITALS:
        raise TooLargeError(
            f"{what} over {n_orbitals} orbitals is too large: the limit is {MAX_ORBITALS} "
            f"orbitals. {remedy}"
        )
    if (size := comb(n_orbitals, n_alpha) * comb(n_orbitals, n_beta)) > MAX_DETERMINANTS:
        raise TooLargeError(
            f"{what} of {n_alpha + n_beta} electrons on {2 * n_orbitals} qubits is too large for "
            f"memory: it has {size:.3g} determinants, and the limit is {MAX_DETERMINANTS:.0e}. "
            f"{remedy}"
        )


def require_fci(n_orbitals: int, n_alpha: int, n_beta: int, integrals: Integrals | None) -> None:
    """Refuse an FCI that would not fit. Without ``integrals``, they are taken to be spin-free."""
    remedy = ACTIVE_REMEDY if integrals is None else integrals.remedy
    if integrals is not None and not integrals.spin_free:
        require_vector(
            2 * n_orbitals, "FCI with complex or spin-dependent integrals", integrals.remedy
        )
    require_matrix(n_orbitals, n_alpha, n_beta, "FCI", remedy)
    size = comb(n_orbitals, n_alpha) * comb(n_orbitals, n_beta)
    if integrals is not None and not integrals.conserves_spin_z:
        size = comb(2 * n_orbitals, n_alpha + n_beta)
    entry = 8 if integrals is None else integrals.two.itemsize
    vectors = 2 * davidson.SUBSPACE + 30
    require_memory(entry * vectors * size, f"FCI with {size} determinants", remedy)


def count_states(integrals: Integrals, n_alpha: int, n_beta: int) -> int:
    """How many roots there are. If H conserves spin, only those with S = Sz count."""
    m = integrals.n_orbitals
    if not integrals.conserves_spin_z:
        return comb(2 * m, n_alpha + n_beta)
    count = comb(m, n_alpha) * comb(m, n_beta)
    if integrals.conserves_spin and n_beta:
        count -= comb(m, n_alpha + 1) * comb(m, n_beta - 1)
    return count


def fci_states(
    integrals: Integrals, modes: tuple[int, ...], count: int, reach: float = np.inf
) -> list[State]:
    """The lowest ``count`` eigenstates with the electrons and the spin of the determinant.

    The first state above the energy ``reach`` ends the list early.
    """
    indices = _determinants(integrals, modes)
    if integrals.spin_free:
        electrons = _electrons(modes)
        product = sector_product(
            integrals, electrons, vector_indices(integrals.n_orbitals, electrons)[1]
        )
    else:
        from fermion_shadow_chem.chemistry.solvers.slater import general_product

        product = general_product(integrals, indices)
    return _solve(integrals, modes, indices, product, count, integrals.conserves_spin, "FCI", reach)


def cisd_state(integrals: Integrals, modes: tuple[int, ...], root: int) -> State:
    """An eigenstate among the determinants at most two excitations away from ``modes``."""
    m, electrons = integrals.n_orbitals, _electrons(modes)
    indices, reference = _determinants(integrals, modes), index_of(modes, 2 * m)
    kept = np.bitwise_count(indices ^ reference) <= 4
    if root == 0:
        kept[kept] = symmetry_labels(integrals, indices[kept]) == symmetry_labels(
            integrals, np.array([reference])
        )
    if integrals.spin_free:
        from pyscf.fci import direct_spin1

        require_memory(24.0 * int(kept.sum()) ** 2, "CISD", ACTIVE_REMEDY)
        # PySCF builds H over the determinants with the lowest diagonal, so ours are made those.
        diagonal = np.full(len(indices), np.inf)
        diagonal[kept] = diagonal_energies(integrals, indices[kept])
        rows, matrix = direct_spin1.pspace(
            integrals.one, integrals.two, m, electrons, diagonal, int(kept.sum())
        )
        signs = vector_indices(m, electrons)[1][rows]
        indices, product = indices[rows], (signs[:, None] * matrix * signs).dot
    else:
        from fermion_shadow_chem.chemistry.solvers.slater import general_product

        require_vector(2 * m, "CISD with complex or spin-dependent integrals", integrals.remedy)
        indices = indices[kept]
        product = general_product(integrals, indices)
    # The doubles of an open shell lack some spin couplings, so their spin cannot be projected.
    pure_spin = integrals.conserves_spin and electrons[0] == electrons[1]
    return _solve(integrals, modes, indices, product, root + 1, pure_spin, "CISD")[root]


def _electrons(modes: tuple[int, ...]) -> tuple[int, int]:
    n_beta = sum(mode % 2 for mode in modes)
    return len(modes) - n_beta, n_beta


def _determinants(integrals: Integrals, modes: tuple[int, ...]) -> np.ndarray:
    m, total = integrals.n_orbitals, len(modes)
    if integrals.conserves_spin_z:
        return vector_indices(m, _electrons(modes))[0]
    alphas = range(max(0, total - m), min(m, total) + 1)
    return np.concatenate([vector_indices(m, (count, total - count))[0] for count in alphas])


def _solve(
    integrals: Integrals,
    modes: tuple[int, ...],
    indices: np.ndarray,
    product: davidson.Map,
    count: int,
    pure_spin: bool,
    method: str,
    reach: float = np.inf,
) -> list[State]:
    m = integrals.n_orbitals
    diagonal = diagonal_energies(integrals, indices)
    labels = symmetry_labels(integrals, indices)
    # The reference's block gets label 0, so among degenerate states its own comes first.
    labels ^= labels[indices == index_of(modes, 2 * m)]
    blocks = []
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        project = SpinProjector(indices[rows], m, *_electrons(modes)) if pure_spin else None
        blocks.append(davidson.Block(rows, diagonal[rows], project))
    scale = max(abs(diagonal).max(), abs(integrals.one).sum(), abs(integrals.two).max(), 1e-100)
    dtype = np.result_type(integrals.one, integrals.two)

    states: list[State] = []
    while len(states) < count and not (states and states[-1].energy > reach):
        found = davidson.next_state(product, blocks, dtype, scale, method)
        if found is None:
            raise InputError(f"{method} has only {len(states)} states here. Lower --root.")
        energy, block, vector = found
        if isinstance(block.project, SpinProjector) and block.project.excess(vector) > 1e-8:
            raise ConvergenceError(
                f"{method} did not converge to the requested spin: ⟨S²⟩ is too high by "
                f"{block.project.excess(vector):.1e}. Try a higher --multiplicity."
            )
        block.found.append(vector)
        amplitudes = fix_gauge(vector[:, None])[:, 0]
        states.append(State(integrals.constant + energy, indices[block.rows], amplitudes))
    return states


def rdms(
    integrals: Integrals, electrons: tuple[int, int], state: State
) -> tuple[np.ndarray, np.ndarray]:
    """⟨a†p a_q⟩ and ⟨a†p a†q a_r a_s⟩ over interleaved spin orbitals."""
    m = integrals.n_orbitals
    if not integrals.conserves_spin_z or np.iscomplexobj(state.amplitudes):
        from fermion_shadow_chem.chemistry.solvers.slater import general_rdms

        return general_rdms(state.indices, state.amplitudes, 2 * m)
    from pyscf.fci import direct_spin1

    require_memory(16.0 * (2 * m) ** 4, f"A 2-RDM on {2 * m} qubits", integrals.remedy)
    ci = state.matrix(m, *electrons)
    (one_a, one_b), (two_aa, two_ab, two_bb) = direct_spin1.make_rdm12s(ci, m, electrons)
    a, b = SPINS
    one, two = np.zeros((2 * m,) * 2), np.zeros((2 * m,) * 4)
    one[a, a], one[b, b] = one_a.T, one_b.T
    two[a, a, a, a], two[b, b, b, b] = two_aa.transpose(0, 2, 3, 1), two_bb.transpose(0, 2, 3, 1)
    mixed = two_ab.transpose(0, 2, 3, 1)
    two[a, b, b, a], two[b, a, a, b] = mixed, mixed.transpose(1, 0, 3, 2)
    two[b, a, b, a], two[a, b, a, b] = -mixed.transpose(1, 0, 2, 3), -mixed.transpose(0, 1, 3, 2)
    return one, two


def matrix_energy(integrals: Integrals, electrons: tuple[int, int], matrix: np.ndarray) -> float:
    """⟨H⟩ of a normalised CI matrix."""
    m = integrals.n_orbitals
    shape = comb(m, electrons[0]), comb(m, electrons[1])
    if matrix.shape != shape or not abs((norm := np.linalg.norm(matrix)) - 1) < 1e-5:
        raise InputError(f"A CI matrix of this molecule has shape {shape} and norm 1.")
    indices, signs = vector_indices(m, electrons)
    vector = signs * matrix.ravel() / norm
    if not integrals.spin_free:
        require_vector(
            2 * m, "An energy with complex or spin-dependent integrals", integrals.remedy
        )
        return integrals.constant + expectation(integrals, State(0, indices, vector).dense(2 * m))
    product = sector_product(integrals, electrons, signs)
    parts = (part for part in (vector.real, vector.imag) if part.any())
    return integrals.constant + float(sum(part @ product(part) for part in parts))


def expectation(integrals: Integrals, vector: np.ndarray) -> float:
    """⟨v|H − constant|v⟩ for any vector."""
    if not integrals.spin_free:
        from fermion_shadow_chem.chemistry.solvers.slater import general_product

        indices = np.flatnonzero(vector)
        amplitudes = vector[indices]
        return float(np.vdot(amplitudes, general_product(integrals, indices)(amplitudes)).real)
    m, total = integrals.n_orbitals, 0.0
    for n_alpha, n_beta in every(range(m + 1), repeat=2):
        indices, signs = vector_indices(m, (n_alpha, n_beta))
        amplitudes = vector[indices]
        # H is real, so the real and the imaginary part do not mix.
        for part in (amplitudes.real, amplitudes.imag):
            if n_alpha + n_beta and part.any():
                total += part @ sector_product(integrals, (n_alpha, n_beta), signs)(part)
    return float(total)
