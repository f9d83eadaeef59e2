"""Files and PySCF or OpenFermion objects → a Hamiltonian, reference states and properties."""

from fermion_shadow_chem.chemistry.conventions import RDM_CONVENTIONS, convert_rdms
from fermion_shadow_chem.chemistry.geometry import Geometry
from fermion_shadow_chem.chemistry.load import load_molecule, molecule_names, read_frames
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.properties import (
    dipole_operators,
    gradient_caveat,
    gradient_operators,
    natural_orbitals,
    number_operator,
    spin_squared_operator,
    spin_z_operator,
    write_molden,
)

__all__ = [
    "RDM_CONVENTIONS",
    "Geometry",
    "Molecule",
    "convert_rdms",
    "dipole_operators",
    "gradient_caveat",
    "gradient_operators",
    "load_molecule",
    "molecule_names",
    "natural_orbitals",
    "number_operator",
    "read_frames",
    "spin_squared_operator",
    "spin_z_operator",
    "write_molden",
]
