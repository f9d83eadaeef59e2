"""Active orbitals by index and by atomic label, against PySCF's CASCI."""

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from pyscf.mcscf import avas

from fermion_shadow_chem import chemistry as chem
from fermion_shadow_chem.chemistry import load_molecule
from fermion_shadow_chem.errors import InputError, ShadowWarning

pytestmark = pytest.mark.filterwarnings("error::fermion_shadow_chem.errors.ShadowWarning")

O2 = "O 0 0 0; O 0 0 1.21"
WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"


def hartree_fock(atom, **options):
    return scf.RHF(gto.M(atom=atom, verbose=0, **options)).run(conv_tol=1e-12)


def test_electrons_of_each_spin():
    field = hartree_fock(O2, spin=2)
    assert mcscf.CASCI(field, 6, (5, 3)).kernel()[0] == pytest.approx(-147.72470694, abs=1e-8)
    for source, options in ((O2, {"multiplicity": 3}), (field, {}), (field.mol, {})):
        molecule = load_molecule(source, active=((5, 3), 6), **options)
        assert molecule.fci_energy == pytest.approx(-147.72470694, abs=1e-8)


@pytest.mark.parametrize("chosen", [[6, 2, 3, 5], "2, 3,5,6", np.array([2, 3, 5, 6])])
def test_orbitals_by_index(chosen):
    field = hartree_fock(WATER)
    solver = mcscf.CASCI(field, 4, 4)
    solver.kernel(solver.sort_mo([2, 3, 5, 6], base=0))
    molecule = load_molecule(WATER, active_orbitals=chosen)
    assert molecule.hf_energy == pytest.approx(field.e_tot, abs=1e-9)
    assert molecule.fci_energy == pytest.approx(solver.e_tot, abs=1e-7)
    dipole = [molecule.fci_rdm().expectation(part) for part in chem.dipole_operators(molecule)]
    expected = scf.hf.dip_moment(field.mol, solver.make_rdm1(), "AU", verbose=0)
    np.testing.assert_allclose(dipole, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("atom", "spin", "labels"),
    [("N 0 0 0; N 0 0 1.1", 0, ["N 2p"]), (O2, 2, ["O 2p"]), (WATER, 0, ["O 2py", "H 1s"])],
)
def test_orbitals_by_label(atom, spin, labels):
    field = hartree_fock(atom, spin=spin, basis="6-31g")
    size, electrons, orbitals = avas.avas(field, labels, openshell_option=3)
    expected = mcscf.CASCI(field, size, electrons).kernel(orbitals)[0]
    chosen = ",".join(labels)
    molecule = load_molecule(atom, basis="6-31g", multiplicity=spin + 1, active_orbitals=chosen)
    assert (molecule.n_orbitals, len(molecule.hf_modes)) == (size, electrons)
    assert molecule.hf_energy == pytest.approx(field.e_tot, abs=1e-9)
    assert molecule.fci_energy == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("element", "shell", "distance"), [("Cl", 3, 1.27), ("I", 5, 1.61)])
def test_labels_keep_their_meaning_under_a_core_potential(element, shell, distance):
    molecule = load_molecule(
        f"{element} 0 0 0; H 0 0 {distance}",
        basis="lanl2dz",
        ecp="lanl2dz",
        active_orbitals=[f"{element} {shell}p"],
    )
    assert (molecule.n_alpha, molecule.n_core) == (3, 1)


def test_labels_with_a_given_size():
    atom = "N 0 0 0; N 0 0 1.1"
    field = hartree_fock(atom, basis="6-31g")
    # The first of these orbitals has the least weight, and (6,6) moves it to the core.
    size, electrons, orbitals = avas.avas(field, ["N 2p"], canonicalize=False)
    assert (electrons, size) == (8, 7)
    molecule = load_molecule(atom, basis="6-31g", active=(6, 6), active_orbitals="N 2p")
    expected = mcscf.CASCI(field, 6, 6).kernel(orbitals)[0]
    assert molecule.fci_energy == pytest.approx(expected, abs=1e-6)
    with pytest.warns(ShadowWarning, match="degenerate shell"):
        load_molecule(atom, active=(4, 5), active_orbitals="N 2p")


def test_an_index_that_cuts_a_shell_warns():
    with pytest.warns(ShadowWarning, match="orbitals 3 and 4"):
        load_molecule("lih", active_orbitals=[1, 4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"active_orbitals": [1, 6]}, "from 0 to 5"),
        ({"active_orbitals": "-1,2"}, "at least 0"),
        ({"active_orbitals": [1, 1]}, "twice"),
        ({"active_orbitals": []}, "either indices"),
        ({"active_orbitals": 3}, "either indices"),
        ({"active_orbitals": "1 2"}, "either indices"),
        ({"active_orbitals": [1, "H 1s"]}, "either indices"),
        ({"active_orbitals": [2, 5]}, "only empty"),
        ({"active_orbitals": [0, 1], "multiplicity": 3}, "Add 2"),
        ({"active_orbitals": ["Li 2s", "N 2p"]}, "called 'N 2p'.*Li 1s, Li 2s, H 1s"),
        ({"active_orbitals": ["H ("]}, "no atomic orbital"),
        ({"active_orbitals": [1, 2], "active": (2, 3)}, "contradicts"),
        ({"active_orbitals": [1, 2], "frozen_core": True}, "not both"),
        ({"active_orbitals": ["H 1s"], "active": (2, 4)}, "cannot fill"),
        ({"active": ((2, 0), 2)}, "multiplicity 3"),
    ],
)
def test_refusals_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        load_molecule("lih", **options)


def test_labels_need_atoms():
    with pytest.raises(InputError, match="need atoms"):
        load_molecule(load_molecule("h2").hamiltonian, electrons=2, active_orbitals="H 1s")
