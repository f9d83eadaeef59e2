"""What a scan learns from the atoms of a point: its bond length, and the unit of its variable."""

from dataclasses import dataclass

import numpy as np

from fermion_shadow_chem.chemistry import Molecule

# Every set of four atoms is tried as a dihedral angle.
_MOST_ATOMS_FOR_ANGLES = 24


@dataclass(frozen=True)
class Shape:
    """``bond_length`` (Å) and ``masses`` (Da) are None unless there are two atoms.

    ``units`` lists those in which the point's coordinate is a length or an angle of its geometry.
    """

    bond_length: float | None = None
    masses: tuple[float, ...] | None = None
    units: tuple[str, ...] = ()


def shape_of(molecule: Molecule, coordinate: float) -> Shape:
    if molecule.orbitals is None:
        return Shape()
    from pyscf.data import elements, nist

    mole = molecule.pyscf_mole()
    positions = mole.atom_coords()
    bonds = positions[:, None] - positions
    distances = np.linalg.norm(bonds, axis=-1)
    lengths = np.r_[distances.ravel(), abs(positions).ravel()]
    candidates = {"Å": lengths * nist.BOHR, "bohr": lengths, "degrees": _angles(bonds)}
    folded = abs((coordinate + 180) % 360 - 180)
    units = tuple(
        unit
        for unit, values in candidates.items()
        if np.any(abs(values - (folded if unit == "degrees" else abs(coordinate))) < 1e-5)
    )
    numbers = np.array([elements.charge(symbol) for symbol in mole.elements])
    real = np.flatnonzero(numbers)
    if len(real) != 2:
        return Shape(units=units)
    masses = tuple(float(elements.COMMON_ISOTOPE_MASSES[number]) for number in numbers[real])
    return Shape(float(distances[*real] * nist.BOHR), masses, units)


def _angles(bonds: np.ndarray) -> np.ndarray:
    """All bond angles and dihedral angles, from 0 to 180 degrees."""
    if len(bonds) > _MOST_ATOMS_FOR_ANGLES:
        return np.zeros(0)

    def between(vectors: np.ndarray) -> np.ndarray:
        first, second = vectors[..., :, None, :], vectors[..., None, :, :]
        sines = np.linalg.norm(np.cross(first, second), axis=-1)
        return np.degrees(np.arctan2(sines, np.sum(first * second, axis=-1))).ravel()

    return np.r_[between(bonds), between(np.cross(bonds[:, :, None], bonds[:, None]))]
