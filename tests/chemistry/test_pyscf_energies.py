"""A PySCF object's own energy comes back, or there is a warning or a refusal."""

import numpy as np
import pytest
from pyscf import ao2mo, dft, fci, gto, lib, mcscf, qmmm, scf, solvent
from pyscf.tools import fcidump

from fermion_shadow_chem import chemistry as chem
from fermion_shadow_chem.chemistry import load_molecule
from fermion_shadow_chem.errors import InputError, ShadowWarning

pytestmark = pytest.mark.filterwarnings("error::fermion_shadow_chem.errors.ShadowWarning")


def lih(distance=1.6, **options):
    return gto.M(atom=f"Li 0 0 0; H 0 0 {distance}", verbose=0, **options)


@pytest.fixture
def field():
    return scf.RHF(lih()).run()


def coarse(solvated):
    solvated.with_solvent.lebedev_order = 7
    return solvated


def test_casscf_in_a_solvent(field):
    solver = solvent.ddCOSMO(mcscf.CASSCF(field, 2, 2)).run()
    if abs(solver.e_tot + 7.91839520) > 1e-4:
        # PySCF 2.10 ends 5 mHa lower, at an energy that its own state and solvent do not have.
        with pytest.warns(ShadowWarning, match="no state of its spin has that energy"):
            load_molecule(solver)
        return
    potential = solver.with_solvent.v.copy()
    molecule = load_molecule(solver)
    assert molecule.fci_energy == pytest.approx(solver.e_tot, abs=1e-8)
    assert molecule.fci_energy == pytest.approx(-7.91839520, abs=1e-6)
    assert np.array_equal(solver.with_solvent.v, potential)
    with pytest.raises(InputError, match="solvent"):
        chem.gradient_operators(molecule)


@pytest.mark.parametrize("roots", [1, 2])
def test_casci_in_a_solvent(field, roots):
    solver = mcscf.CASCI(field, 2, 2)
    solver.fcisolver.nroots = roots
    solver = coarse(solvent.PCM(solver))
    with pytest.raises(InputError, match="Run it"):
        load_molecule(solver)
    solver.run()
    assert load_molecule(solver).fci_energy == pytest.approx(np.ravel(solver.e_tot)[0], abs=1e-8)


def test_a_mean_field_in_a_solvent():
    field = coarse(scf.RHF(lih()).PCM()).run()
    with pytest.warns(ShadowWarning, match="fixed potential"):
        assert load_molecule(field).hf_energy == pytest.approx(field.e_tot, abs=1e-8)


def test_an_excited_state(field):
    solver = mcscf.CASCI(field, 5, 2).fix_spin_(ss=0).state_specific_(1).run()
    molecule = load_molecule(solver)
    assert molecule.root == 1
    assert molecule.fci_energy == pytest.approx(solver.e_tot, abs=1e-8)
    assert molecule.fci_energy == pytest.approx(-7.74871485, abs=1e-7)


@pytest.mark.parametrize("irrep", ["B1", "B2"])
def test_one_of_two_degenerate_irreps(irrep):
    solver = mcscf.CASCI(scf.RHF(lih(symmetry="C2v")).run(), 5, 2).fix_spin_(ss=0)
    solver.fcisolver.wfnsym = irrep
    molecule = load_molecule(solver.run())
    assert molecule.fci_energy == pytest.approx(solver.e_tot, abs=1e-8)
    assert abs(np.vdot(molecule.fci_matrix(), solver.ci)) == pytest.approx(1, abs=1e-6)


def test_an_excited_state_of_another_spin(field):
    solver = mcscf.CASCI(field, 5, 2).state_specific_(1).run()
    with pytest.warns(ShadowWarning, match="multiplicity 3"):
        assert load_molecule(solver).fci_energy == pytest.approx(solver.e_tot, abs=1e-8)
    solver = mcscf.CASCI(field, 5, 2)
    solver.fcisolver.spin = 2
    assert load_molecule(solver.run()).fci_energy == pytest.approx(solver.e_tot, abs=1e-8)


def test_a_state_average_gives_its_first_state(field):
    solver = mcscf.CASSCF(field, 2, 2).state_average_([0.5, 0.5]).run()
    with pytest.warns(ShadowWarning, match="average"):
        molecule = load_molecule(solver)
    assert molecule.fci_energy == pytest.approx(solver.e_states[0], abs=1e-8)
    assert chem.gradient_caveat(molecule)


def test_frozen_orbitals_are_not_stationary():
    field = scf.RHF(gto.M(atom="F 0 0 0; H 0 0 1", basis="6-31g", verbose=0)).run()
    solver = mcscf.CASSCF(field, 2, 2, frozen=2)
    assert chem.gradient_caveat(load_molecule(solver.run(solver.sort_mo([3, 6]))))


def test_terms_that_the_integrals_can_hold(field):
    charged = qmmm.mm_charge(scf.RHF(lih()), [(0, 0, 4.0)], [0.5]).run()
    assert load_molecule(charged).hf_energy == pytest.approx(charged.e_tot, abs=1e-9)
    for base in (charged, field.density_fit().run()):
        solver = mcscf.CASCI(base, 2, 2).run()
        assert load_molecule(solver).fci_energy == pytest.approx(solver.e_tot, abs=1e-9)


def test_energies_that_cannot_come_back_warn(field):
    solver = mcscf.CASCI(field, 2, 2).run()
    solver.mo_coeff = solver.sort_mo([2, 6])
    with pytest.warns(ShadowWarning, match="no state of its spin has that energy"):
        load_molecule(solver)
    functional = dft.UKS(lih())
    functional.grids.level = 0
    with pytest.warns(ShadowWarning) as caught:
        load_molecule(functional.run())
    assert any("a functional" in str(warning.message) for warning in caught)


def test_objects_from_a_checkpoint_file(tmp_path):
    path = str(tmp_path / "lih.chk")
    first = scf.RHF(lih()).run(chkfile=path)
    solved = mcscf.CASSCF(first, 2, 2).run(chkfile=path)
    field = scf.RHF(lib.chkfile.load_mol(path))
    field.__dict__.update(lib.chkfile.load(path, "scf"))
    assert load_molecule(field).fci_energy == pytest.approx(fci.FCI(first).kernel()[0], abs=1e-9)
    assert load_molecule(field).fci_energy == pytest.approx(-7.88232438, abs=1e-8)
    assert (field.converged, field._eri) == (False, None)
    solver = mcscf.CASSCF(field, 2, 2)
    solver.__dict__.update(lib.chkfile.load(path, "mcscf"))
    assert load_molecule(solver).fci_energy == pytest.approx(solved.e_tot, abs=1e-8)
    field.mol = lih(2.0)
    with pytest.raises(InputError, match="another geometry"):
        load_molecule(field)


def test_a_mean_field_from_an_fcidump_has_no_atomic_core(field, tmp_path):
    fcidump.from_scf(field, tmp_path / "FCIDUMP")
    model = fcidump.to_scf(str(tmp_path / "FCIDUMP")).run(verbose=0, chkfile=None)
    with pytest.raises(InputError, match=r"--frozen-core needs atoms.*--active"):
        load_molecule(model, frozen_core=True)
    assert load_molecule(model, active=(2, 5)).fci_energy == pytest.approx(-7.88209660, abs=1e-7)


def test_the_gradient_under_a_gth_pseudopotential():
    def field(distance):
        atom = f"H 0 0 0; H 0 0 {distance}"
        mole = gto.M(atom=atom, unit="bohr", basis="gth-szv", pseudo="gth-pade", verbose=0)
        return scf.RHF(mole).run()

    molecule = load_molecule(field(1.6))
    found = molecule.fci_rdm().expectation(chem.gradient_operators(molecule)[1][2])
    above, below = (fci.FCI(field(1.6 + step)).kernel()[0] for step in (1e-4, -1e-4))
    assert found == pytest.approx((above - below) / 2e-4, abs=1e-7)
    assert abs(found) == pytest.approx(0.0045, abs=1e-4)


@pytest.mark.parametrize(("charge", "spin"), [(0, 0), (1, 1), (1, -1)])
def test_a_core_hamiltonian_for_each_spin(charge, spin):
    mole = lih(charge=charge, spin=spin)
    shift = 0.01 * mole.intor("int1e_r")[2]
    hcores = scf.hf.get_hcore(mole) + np.array([shift, -2 * shift])
    field = scf.UHF(mole)
    field.get_hcore = lambda *_: hcores
    alpha, beta = field.run().mo_coeff
    one = [c.T @ h @ c for c, h in zip((alpha, beta), hcores, strict=True)]
    pairs = ((alpha, alpha), (alpha, beta), (beta, beta))
    two = [ao2mo.general(mole, (left, left, right, right)) for left, right in pairs]
    expected = fci.direct_uhf.kernel(one, two, 6, mole.nelec, ecore=mole.energy_nuc())[0]
    with pytest.warns(ShadowWarning, match="natural orbitals"):
        assert load_molecule(field).fci_energy == pytest.approx(expected, abs=1e-8)
