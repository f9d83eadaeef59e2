"""Starting orbitals from which shots can find the way to CASSCF.

In a large basis the lowest empty Hartree–Fock orbitals are diffuse. The state hardly occupies
them, so the orbital gradient is within any noise although the minimum is far away. Second-order
perturbation theory (MP2) says, at no cost in shots, which empty orbitals correlate the active
electrons.
"""

from typing import Any

import numpy as np
import scipy.linalg

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.correlation.integrals import mean_potential, transformed

# Orbitals that hold this share of the occupation of the better ones are left as they are.
_GOOD_SHARE = 0.5
# Few enough that rounding errors do not grow into orbitals of another symmetry.
_POWER_STEPS = 4
# In hartree, for stretched bonds.
_LEAST_GAP = 0.1
_NEGLIGIBLE_OCCUPATION = 1e-10


def correlating_orbitals(molecule: Molecule, field: Any) -> np.ndarray | None:
    """``mo_coeff`` with better empty active orbitals, or None if the present ones will do.

    Repeated multiplication by the MP2 density turns the empty active orbitals towards its most
    occupied natural orbitals. That keeps their symmetry, and the occupied orbitals do not change.
    """
    n_core, m, coefficients = molecule.n_core, molecule.n_orbitals, molecule.mo_coeff
    filled = np.zeros((2, coefficients.shape[1]), bool)
    filled[:, :n_core] = True
    for mode in molecule.hf_modes:
        filled[mode % 2, n_core + mode // 2] = True
    empty = np.flatnonzero(~filled.any(axis=0))
    count = int(np.sum(empty < n_core + m))
    # An excited state may need the diffuse orbitals.
    if molecule.root or not 0 < count < len(empty):
        return None
    density = _mp2_density(field, coefficients, filled, n_core)
    given = better = np.eye(len(empty), count)
    for _ in range(_POWER_STEPS):
        better = np.linalg.qr(density @ better + _NEGLIGIBLE_OCCUPATION * better)[0]
    before, after = (np.trace(space.T @ density @ space) for space in (given, better))
    if before >= _GOOD_SHARE * after - _NEGLIGIBLE_OCCUPATION:
        return None
    # Within each of the two new spaces, stay as close to the old orbitals as possible.
    rest = scipy.linalg.null_space(better.T)
    parts = [(better, better[:count]), (rest, rest[count:])]
    rotation = np.hstack([space @ scipy.linalg.polar(overlap.T)[0] for space, overlap in parts])
    result = coefficients.copy()
    result[:, empty] = coefficients[:, empty] @ rotation
    return result


def _mp2_density(
    field: Any, coefficients: np.ndarray, filled: np.ndarray, n_core: int
) -> np.ndarray:
    """Over the empty orbitals, from pairs of active electrons. ``filled`` is (spin, orbital)."""
    fock = field.get_hcore()
    fock = fock + mean_potential(field, coefficients * filled.sum(axis=0) @ coefficients.T)
    used = filled.any(axis=0)
    empty, active = coefficients[:, ~used], np.flatnonzero(used)[n_core:]
    occupied, (alpha, beta) = coefficients[:, active], filled[:, active].astype(float)
    levels, canonical = np.linalg.eigh(empty.T @ fock @ empty)
    empty = empty @ canonical
    gaps = np.maximum(levels - np.sum(occupied * (fock @ occupied), axis=0)[:, None], _LEAST_GAP)
    amplitudes = transformed(field, occupied, empty, occupied, empty) / np.add.outer(gaps, gaps)
    opposite = np.outer(alpha, beta) + np.outer(beta, alpha)
    parallel = (np.outer(alpha, alpha) + np.outer(beta, beta)) / 2
    density = sum(
        np.einsum("ij,iajc,ibjc->ab", pairs, t, t, optimize=True)
        for pairs, t in ((opposite, amplitudes), (parallel, amplitudes - amplitudes.swapaxes(1, 3)))
    )
    return canonical @ density @ canonical.T
