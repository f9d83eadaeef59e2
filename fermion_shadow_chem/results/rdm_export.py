"""Estimated RDMs in the conventions of other programs, with the error bar of each element."""

import os
from itertools import product
from math import comb
from typing import Any

import numpy as np
import scipy.sparse

from fermion_shadow_chem.chemistry import Molecule, convert_rdms
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.propagation import Estimate, PropagatedEstimate
from fermion_shadow_chem.majorana.pairs import pair_table
from fermion_shadow_chem.majorana.rdm import expand, rdm_map

# Elements are worked out in blocks, to bound the size of their table of deviations.
_BLOCK = 2**14


def is_real(molecule: Molecule) -> bool:
    """Whether the Hamiltonian is real, so that only the real part of an RDM enters the energy."""
    integrals = molecule.integrals
    return not any(np.any(np.imag(values)) for values in (integrals.one, integrals.two))


def spin_summed_density(molecule: Molecule, moments: PropagatedEstimate) -> PropagatedEstimate:
    """Σ_σ ⟨a†_pσ a_qσ⟩, flattened; its real part if the Hamiltonian is real."""
    constant, matrix = _element_map(molecule.n_qubits, 1, True, is_real(molecule))
    return moments[: matrix.shape[1]].map(matrix, constant)


def export_rdms(
    molecule: Molecule, moments: PropagatedEstimate, convention: str, with_core: bool
) -> tuple[Estimate[np.ndarray], Estimate[np.ndarray]]:
    """(1-RDM, 2-RDM) as ``convert_rdms`` arranges them, with spin blocks along a first axis."""

    def convert(one: np.ndarray, two: np.ndarray) -> list[np.ndarray]:
        pair = convert_rdms(molecule, one, two, convention, with_core=with_core)
        return [np.asarray(part) for part in pair]

    n = molecule.n_qubits
    core = convert(np.zeros((n,) * 2), np.zeros((n,) * 4))
    real = convention != "openfermion" and is_real(molecule)
    one, two = (_elements(moments, n, k, convention == "pyscf", real) for k in (1, 2))
    # Each converted element is a constant plus a multiple of just one of these, so the error bars
    # convert as the values do.
    values, errors = convert(one.value, two.value), convert(one.stderr, two.stderr)
    first, second = (Estimate(values[k], np.abs(errors[k] - core[k])) for k in (0, 1))
    return first, second


def save_arrays(path: str | os.PathLike[str], arrays: dict[str, Any]) -> None:
    try:
        # Given a name instead of a file, NumPy would add ".npz" and so write to another path.
        with open(path, "wb") as file:
            np.savez_compressed(file, **arrays)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


def _elements(
    moments: PropagatedEstimate, n: int, order: int, summed: bool, real: bool
) -> Estimate[np.ndarray]:
    """The full tensor over spin orbitals. Spin sums stand in its α block, and the rest is zero."""
    constant, matrix = _element_map(n, order, summed, real)
    moments = moments[: matrix.shape[1]]
    # Sparse products want each monomial's deviations side by side in memory.
    deviations = {name: np.asfortranarray(rows) for name, rows in moments.deviations.items()}
    moments = PropagatedEstimate(moments.value, deviations, moments.extra)
    blocks = [
        moments.map(matrix[start : start + _BLOCK], constant[start : start + _BLOCK]).estimate()
        for start in range(0, len(constant), _BLOCK)
    ]
    value = np.concatenate([block.value for block in blocks])
    stderr = np.concatenate([block.stderr for block in blocks])
    if not summed:
        return Estimate(expand(value, n, order), expand(stderr, n, order, signed=False))

    def alpha_block(sums: np.ndarray) -> np.ndarray:
        tensor = np.zeros((n,) * 2 * order, sums.dtype)
        tensor[(slice(0, n, 2),) * 2 * order] = sums.reshape((n // 2,) * 2 * order)
        return tensor

    return Estimate(alpha_block(value), alpha_block(stderr))


def _element_map(n: int, order: int, summed: bool, real: bool) -> tuple[np.ndarray, Any]:
    """Moments → the compact RDM, or its spin sums, as a constant and a sparse matrix."""
    constant, matrix = rdm_map(n, order)
    if real:
        constant, matrix = constant.real.copy(), matrix.copy().real
    if not summed:
        return constant, matrix
    sums = _spin_sums(n // 2, order)
    return sums @ constant, sums @ matrix


def _spin_sums(m: int, order: int) -> scipy.sparse.csr_array:
    """The compact RDM → Σ_σ ⟨a†_pσ a_qσ⟩ or Σ_στ ⟨a†_pσ a†_qτ a_rτ a_sσ⟩, flattened."""
    n, count = 2 * m, comb(2 * m, order)
    alpha = 2 * np.indices((m,) * 2 * order).reshape(2 * order, -1)
    pair = pair_table(n, diagonal=False)
    rows, shape = np.arange(alpha.shape[1]), (alpha.shape[1], count**2)
    total = scipy.sparse.csr_array(shape)
    for spins in product(range(2), repeat=order):
        modes = alpha + np.array(spins + spins[::-1])[:, None]
        if order == 1:
            signs, places = np.ones(len(rows)), modes[0] * n + modes[1]
        else:
            p, q, r, s = modes
            signs, places = 1.0 * np.sign(q - p) * np.sign(s - r), pair[p, q] * count + pair[r, s]
        total += scipy.sparse.csr_array((signs, (rows, places)), shape)
    return total
