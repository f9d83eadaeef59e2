"""The orbitals outside the active space, and a determinant's place among them."""

from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.common import whole_number
from fermion_shadow_chem.correlation.integrals import mean_potential
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana.selected import SelectedState


def frozen_count(molecule: Molecule, frozen: object) -> int:
    """``frozen``, if that many of the lowest orbitals can be left uncorrelated."""
    count = whole_number(frozen, "frozen", 0)
    if count > molecule.n_core:
        raise InputError(
            f"frozen is {count}, but only {molecule.n_core} orbitals lie below the active space. "
            "Freeze fewer, or choose a smaller active space."
        )
    return count


def occupation_numbers(strings: np.ndarray, n_orbitals: int) -> np.ndarray:
    """Strings as rows of zeros and ones."""
    return (np.asarray(strings, np.int64)[..., None] >> np.arange(n_orbitals)) & 1


def canonical_orbitals(
    molecule: Molecule, field: Any, state: SelectedState
) -> tuple[np.ndarray, np.ndarray]:
    """All orbitals, with the core and the virtual ones in rising order, and their energies.

    Rotations among the core or among the virtual orbitals leave the state as it is. These
    diagonalise the Fock matrix of its occupations, so the first ones are those to freeze.
    """
    m, n_core = molecule.n_orbitals, molecule.n_core
    core, active, virtual = np.split(molecule.mo_coeff, [n_core, n_core + m], axis=1)
    electrons = occupation_numbers(state.alpha, m) + occupation_numbers(state.beta, m)
    density = 2 * core @ core.T + active * (abs(state.amplitudes) ** 2 @ electrons) @ active.T
    fock = field.get_hcore() + mean_potential(field, density)
    core, virtual = (part @ np.linalg.eigh(part.T @ fock @ part)[1] for part in (core, virtual))
    orbitals = np.hstack([core, active, virtual])
    return orbitals, np.sum(orbitals * (fock @ orbitals), axis=0)


def real_part(state: SelectedState) -> SelectedState:
    """The real state nearest to this one, with the sign of its first amplitude."""
    amplitudes = state.amplitudes
    if np.iscomplexobj(amplitudes):
        amplitudes = (amplitudes * np.exp(-0.5j * np.angle(np.sum(amplitudes**2)))).real
    return state.with_amplitudes(amplitudes)
