"""Files and PySCF or OpenFermion objects → a Hamiltonian, reference states and properties."""

from fermion_shadow_chem.chemistry.geometry import Geometry
from fermion_shadow_chem.chemistry.load import load_molecule, molecule_names, read_frames
from fermion_shadow_chem.chemistry.molecule import Molecule

__all__ = ["Geometry", "Molecule", "load_molecule", "molecule_names", "read_frames"]
