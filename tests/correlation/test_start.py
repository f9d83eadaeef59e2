"""The starting orbitals of an optimisation."""

import numpy as np
import pytest
from cases import molecule
from correlation_cases import case, pyscf_casscf
from pyscf import mp

from fermion_shadow_chem.correlation.casscf.start import correlating_orbitals


def improved(mol):
    return correlating_orbitals(mol, mol.pyscf_mean_field())


def test_they_approach_pyscfs_mp2_natural_orbital():
    mol = molecule("lih", basis="cc-pvdz", active=(2, 2))
    field, found = mol.pyscf_mean_field(), improved(mol)
    density = mp.MP2(field, frozen=1).run().make_rdm1()
    strongest = mol.mo_coeff[:, 2:] @ np.linalg.eigh(density[2:, 2:])[1][:, -1]
    assert abs(strongest @ field.get_ovlp() @ found[:, 2]) > 0.99
    np.testing.assert_array_equal(found[:, :2], mol.mo_coeff[:, :2])
    assert mol.with_orbitals(found).fci_energy < mol.fci_energy - 0.01


def test_an_open_shell_gains_too():
    mol = molecule("N 0 0 0; H 0 .8 .6; H 0 -.8 .6", basis="cc-pvdz", multiplicity=2, active=(3, 3))
    better = mol.with_orbitals(improved(mol))
    assert better.hf_energy == pytest.approx(mol.hf_energy, abs=1e-9)
    assert better.fci_energy < mol.fci_energy - 0.005


def test_a_chosen_orbital_keeps_its_symmetry():
    mol = molecule("lih", basis="cc-pvdz", active_orbitals=(1, 3, 4))
    on_axis = np.array([[0, 0, z] for z in (-1.0, 1.0, 2.0, 4.0)])
    orbital = improved(mol)[:, 2]
    np.testing.assert_allclose(mol.pyscf_mole().eval_gto("GTOval", on_axis) @ orbital, 0, atol=1e-6)


def test_good_orbitals_and_those_of_other_cases_stay():
    assert improved(case("pair").with_orbitals(pyscf_casscf(case("pair")).mo_coeff)) is None
    assert improved(case("pair", root=1)) is None
    assert improved(case("no beta")) is None
    assert improved(molecule("h2")) is None
