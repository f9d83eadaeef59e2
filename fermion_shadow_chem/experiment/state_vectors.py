"""State vectors as other programs hold them: Qiskit's, ffsim's, and PySCF's CI matrices."""

from math import comb
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.determinants import sector
from fermion_shadow_chem.circuits.foreign.qiskit_circuits import is_instance
from fermion_shadow_chem.errors import InputError

STATEVECTOR_WARNING = (
    "A Qiskit Statevector is read with qubit 0 as the top bit of its index, which is the reverse "
    'of Qiskit\'s order. Pass bit_order="q0-last" for a state made by Qiskit, or '
    'bit_order="q0-first" to keep this reading.'
)


def is_statevector(value: Any) -> bool:
    return is_instance(value, "qiskit.quantum_info", "Statevector")


def reversed_bits(vector: np.ndarray) -> np.ndarray:
    return vector.reshape((2,) * (len(vector).bit_length() - 1)).T.ravel()


def ci_sector(given: Any, molecule: Molecule | None) -> tuple[int, int, int] | None:
    """The orbitals, N_α and N_β, if ``given`` is a CI matrix or its flat form, as in ffsim."""
    if is_instance(given, "ffsim", "StateVector"):
        if np.ndim(given.nelec) == 0:
            raise InputError(
                "A spinless ffsim state has no α and β electrons. Convert it with ffsim.qiskit."
                'ffsim_vec_to_qiskit_vec, and pass bit_order="q0-last".'
            )
        return int(given.norb), int(given.nelec[0]), int(given.nelec[1])
    if molecule is None or not isinstance(given, np.ndarray | list | tuple):
        return None
    m, n_alpha, n_beta = molecule.n_orbitals, molecule.n_alpha, molecule.n_beta
    rows, columns = ci_shape(molecule)
    return (m, n_alpha, n_beta) if shape_of(given) in ((rows, columns), (rows * columns,)) else None


def ci_shape(molecule: Molecule) -> tuple[int, int]:
    return comb(molecule.n_orbitals, molecule.n_alpha), comb(molecule.n_orbitals, molecule.n_beta)


def shape_of(given: Any) -> tuple[int, ...]:
    try:
        return np.shape(given)
    except ValueError:
        return ()


def from_ci_matrix(given: Any, m: int, n_alpha: int, n_beta: int) -> np.ndarray:
    """The vector of length 4ᵐ in the public order, from rows of α and columns of β strings."""
    indices, signs = sector(m, n_alpha, n_beta)
    amplitudes = np.asarray(given).ravel()
    if amplitudes.shape != indices.shape or amplitudes.dtype.kind not in "iufc":
        raise InputError(
            f"A CI vector of ({n_alpha}, {n_beta}) electrons in {m} orbitals has {len(indices):,} "
            f"numbers; got {len(amplitudes):,} of type {amplitudes.dtype}."
        )
    vector = np.zeros(4**m, complex)
    vector[indices] = signs * amplitudes
    return vector
