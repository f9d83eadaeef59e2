"""What follows from the vectors E_pq|ψ⟩ of a CI matrix: excitation energies and higher RDMs."""

from functools import cache

import numpy as np
import scipy.sparse

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import TooLargeError
from fermion_shadow_chem.majorana.sectors import removal, shape
from fermion_shadow_chem.majorana.selected import SelectedState
from fermion_shadow_chem.support.machine import require_memory

MAX_ACTIVE_ORBITALS = 8


def check(molecule: Molecule, what: str) -> None:
    if molecule.n_orbitals > MAX_ACTIVE_ORBITALS:
        raise TooLargeError(
            f"{what} is limited to {MAX_ACTIVE_ORBITALS} active orbitals; got "
            f"{molecule.n_orbitals}. Use a smaller active space."
        )


def sandwiches(molecule: Molecule, state: SelectedState, zero: float) -> np.ndarray:
    """Re⟨k|O|l⟩ among |ψ⟩ and all E_pq|ψ⟩, flattened.

    O is 1, H − ``zero`` without the Hamiltonian's constant and, given a geometry, x, y and z.
    """
    from pyscf.fci import direct_spin1

    m, electrons = state.n_orbitals, state.electrons
    assert molecule.spin_free_integrals is not None
    two = direct_spin1.absorb_h1e(*molecule.spin_free_integrals[1:], m, electrons, 0.5)
    links = tuple(_links(m, count) for count in electrons)
    total = []
    for ci in _parts(state):
        basis = np.concatenate([ci[None], _excited(ci[None], m, electrons)])
        energy = np.array([direct_spin1.contract_2e(two, v, m, electrons, links) for v in basis])
        applied = [basis, energy.reshape(basis.shape) - zero * basis]
        applied += [_one_body(r, basis, electrons) for r in _positions(molecule)]
        total.append([np.tensordot(basis, other, ((1, 2), (1, 2))) for other in applied])
    grams = np.sum(total, axis=0)
    return (grams + grams.swapaxes(1, 2)).ravel() / 2


def products(state: SelectedState, order: int) -> np.ndarray:
    """Re⟨E_pq E_rs …⟩ with ``order`` factors, flattened."""
    m, total = state.n_orbitals, np.zeros(())
    for ci in _parts(state):
        vectors = [ci[None]]
        while len(vectors) <= (order + 1) // 2:
            vectors.append(_excited(vectors[-1], m, state.electrons))
        # ⟨ψ|E_pq E_rs is the transpose of E_sr E_qp|ψ⟩, so its indices run backwards.
        left = vectors[order // 2].reshape(*(m,) * (order // 2 * 2), -1).T.reshape(ci.size, -1)
        total = total + left.T @ vectors[-1].reshape(-1, ci.size).T
    return total.ravel()


def require_products(molecule: Molecule, order: int, rows: int) -> None:
    """Refuse `products` if ``rows`` of them would not fit."""
    m, electrons = molecule.n_orbitals, (molecule.n_alpha, molecule.n_beta)
    vectors = float(np.prod(shape(m, electrons), dtype=float)) * m ** ((order + 1) // 2 * 2)
    needed = 48.0 * rows * m ** (2 * order) + 32 * vectors
    require_memory(needed, f"The spin-free {order}-RDM", "Use a smaller active space.")


def _parts(state: SelectedState) -> list[np.ndarray]:
    ci = state.matrix()
    return [ci.real.copy(), ci.imag.copy()] if np.iscomplexobj(ci) else [ci]


def _excited(vectors: np.ndarray, m: int, electrons: tuple[int, int]) -> np.ndarray:
    """E_pq on a stack of CI matrices, with (p, q, matrix) along the first axis."""
    count, rows, columns = vectors.shape
    alpha = _hops(m, electrons[0]) @ vectors.transpose(1, 0, 2).reshape(rows, -1)
    beta = _hops(m, electrons[1]) @ vectors.transpose(2, 0, 1).reshape(columns, -1)
    alpha = alpha.reshape(-1, rows, count, columns).transpose(0, 2, 1, 3)
    beta = beta.reshape(-1, columns, count, rows).transpose(0, 2, 3, 1)
    return (alpha + beta).reshape(-1, rows, columns)


def _one_body(matrix: np.ndarray, vectors: np.ndarray, electrons: tuple[int, int]) -> np.ndarray:
    """Σ matrix[p, q] E_pq on a stack of CI matrices."""
    alpha, beta = (
        (matrix.ravel() @ _hops(len(matrix), count).reshape(matrix.size, -1)).reshape(size, size)
        for count, size in zip(electrons, vectors.shape[1:], strict=True)
    )
    return alpha @ vectors + vectors @ beta.T


def _positions(molecule: Molecule) -> np.ndarray:
    if molecule.orbitals is None:
        return np.zeros(0)
    active = molecule.orbitals.split(molecule.n_core, molecule.n_orbitals)[1]
    return active.T @ molecule.pyscf_mole().intor("int1e_r") @ active


@cache
def _hops(m: int, count: int) -> scipy.sparse.csr_array:
    """⟨I|a†_p a_q|J⟩ for one spin, with rows (p, q, I)."""
    stacked = removal(m, count, 1)
    size = stacked.shape[0] // m
    a = [stacked[p * size : (p + 1) * size] for p in range(m)]
    return scipy.sparse.vstack([left.T @ right for left in a for right in a], format="csr")


@cache
def _links(m: int, count: int) -> np.ndarray:
    from pyscf.fci import cistring

    return cistring.gen_linkstr_index_trilidx(range(m), count)
