"""The record of an orbital optimisation, which stays with the orbitals, also in a run file."""

from dataclasses import dataclass

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import InputError


@dataclass(frozen=True)
class OrbitalHistory:
    """How a molecule's orbitals were optimised on shots.

    Attributes:
        start: The `signature` of the molecule that the first round measured.
        rounds: A row for each round: its energy, that energy's error bar, its shots, the size of
            its gradient, and the mean size of the gradient's noise.
        alternatives: A few sets of orbitals that other shots might have given instead.
    """

    start: np.ndarray
    rounds: np.ndarray
    alternatives: np.ndarray

    @classmethod
    def of(cls, molecule: Molecule) -> "OrbitalHistory | None":
        if molecule.orbitals is None or (arrays := molecule.orbitals.search) is None:
            return None
        if (
            set(arrays) != set(cls.__dataclass_fields__)
            or not all(values.size and np.isfinite(values).all() for values in arrays.values())
            or arrays["start"].shape != signature(molecule).shape
            or arrays["rounds"].shape[1:] != (5,)
            or arrays["alternatives"].shape[1:] != molecule.mo_coeff.shape
        ):
            raise InputError("The stored record of the orbital optimisation is damaged.")
        return cls(**arrays)


def signature(molecule: Molecule) -> np.ndarray:
    """Numbers that tell active spaces apart, whatever the signs of their orbitals."""
    integrals = molecule.integrals
    sizes = (molecule.n_core, molecule.n_orbitals, molecule.n_alpha, molecule.n_beta, molecule.root)
    norms = (np.linalg.norm(integrals.one), np.linalg.norm(integrals.two))
    return np.array([*sizes, integrals.constant, *norms], float)
