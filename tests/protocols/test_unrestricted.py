import numpy as np
import pytest
from cases import molecule
from pyscf import gto, scf

from fermion_shadow_chem.protocols.ensembles.unrestricted import with_broken_bonds


def solve(mol):
    filled = [np.arange(mol.n_orbitals) < count for count in (mol.n_alpha, mol.n_beta)]
    return with_broken_bonds(
        *mol.spin_free_integrals[1:], np.eye(mol.n_orbitals) * np.array(filled)[:, None]
    )


@pytest.mark.parametrize(
    ("atoms", "spins"),
    [("N 0 0 0; N 0 0 2.5", [1, -1]), ("H 0 0 0; H 0 0 2; H 0 0 4.2", [1, -1, 1])],
)
def test_it_finds_pyscfs_solution_from_atoms_of_opposite_spin(atoms, spins):
    mole = gto.M(atom=atoms, basis="sto-3g", spin=sum(spins), verbose=0)
    field = scf.UHF(mole)
    total = field.get_init_guess().sum(axis=0)
    open_shells = [
        spins[atom] * (shell == "2p" or name == "H")
        for atom, name, shell, _ in mole.ao_labels(False)
    ]
    field.kernel(np.array([total + sign * np.diag(open_shells) for sign in (1, -1)]) / 2)
    mol = molecule(atoms, multiplicity=1 + sum(spins))
    found = solve(mol)
    assert mol.spin_free_integrals[0] + found.energy == pytest.approx(field.e_tot, abs=1e-6)
    assert mol.energy_of_matrix(found.matrix()) == pytest.approx(field.e_tot, abs=1e-6)


@pytest.mark.parametrize(("source", "options"), [("lih", {}), ("h2", {"multiplicity": 3})])
def test_whole_bonds_give_none(source, options):
    assert solve(molecule(source, **options)) is None
