"""Density fitting, X2C and objects restored from files go through to the last result."""

import json
import pickle

import numpy as np
import pytest
from pyscf import gto, lib, mcpdft, mcscf, mrpt, scf
from pyscf.tools import molden

import fermion_shadow_chem as fsc

pytestmark = pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning")
slow = pytest.mark.slow
# In hartree: what density fitting changes in a correction, and what NEVPT2's bias can.
SMALL = 2e-4


def field_of(atom="Li 0 0 0; H 0 0 1.6"):
    return scf.RHF(gto.M(atom=atom, basis="6-31g", verbose=0))


def from_checkpoint(folder):
    path = str(folder / "scf.chk")
    field_of().run(chkfile=path)
    field = scf.RHF(lib.chkfile.load_mol(path))
    vars(field).update(scf.chkfile.load(path, "scf"))
    return field


def from_molden(folder):
    molden.from_scf(field_of().run(conv_tol=1e-12), path := str(folder / "orbitals.molden"))
    mole, energies, coefficients, occupations, *_ = molden.load(path)
    mole.verbose = 0
    return scf.RHF(mole).set(mo_energy=energies, mo_coeff=coefficients, mo_occ=occupations)


FIELDS = {
    "fitted": lambda _: field_of().density_fit("weigend").run(),
    "x2c": lambda _: field_of().x2c().run(),
    "fitted x2c": lambda _: field_of().x2c().density_fit("weigend").run(),
    "checkpoint": from_checkpoint,
    "molden": from_molden,
    "pickle": lambda _: pickle.loads(pickle.dumps(field_of().run())),
}


@pytest.mark.parametrize("kind", FIELDS)
@slow
def test_corrections_and_gradient_from_a_run_file(kind, tmp_path):
    field = FIELDS[kind](tmp_path)
    solver = mcscf.CASSCF(field, 2, 2).run()
    fsc.estimate_energy(solver, rdm_order=4, seed=1, out=tmp_path / "run.h5")
    result = fsc.analyze(tmp_path / "run.h5")
    assert result.fci_energy == pytest.approx(solver.e_tot, abs=1e-7)
    expected = [
        (result.nevpt2(), solver.e_tot + mrpt.NEVPT(solver).kernel()),
        (result.mcpdft(), mcpdft.CASCI(field, "tPBE", 2, 2).kernel(solver.mo_coeff)[0]),
        (result.gradient, solver.nuc_grad_method().kernel()),
    ]
    for found, value in expected:
        assert np.all(np.abs(found.value - value) < 4 * found.stderr + SMALL)
    assert np.isfinite(result.ionization_energies(with_core=True).value).all()


@pytest.mark.parametrize("kind", ["fitted", "x2c", "molden"])
@slow
def test_orbital_optimisation(kind, tmp_path):
    field = FIELDS[kind](tmp_path)
    result = fsc.optimize_orbitals(fsc.load_molecule(field, active=(2, 2)), seed=1)
    assert result.fci_energy == pytest.approx(mcscf.CASSCF(field, 2, 2).kernel()[0], abs=5e-4)


def test_the_x2c_gradient_and_energy_are_exact():
    """Relativity changes them by far more than these tolerances."""
    field = field_of("Cl 0 0 0; H 0 0 1.3").x2c().run(conv_tol=1e-12)
    solver = mcscf.CASSCF(field, 2, 2).run(conv_tol=1e-11)
    molecule = fsc.load_molecule(solver)
    operators = fsc.chemistry.gradient_operators(molecule, x2c=True)
    found = [[molecule.fci_rdm().expectation(part).real for part in atom] for atom in operators]
    np.testing.assert_allclose(found, solver.nuc_grad_method().kernel(), atol=1e-5)
    again = molecule.with_orbitals(molecule.mo_coeff)
    assert again.fci_energy == pytest.approx(solver.e_tot, abs=1e-8)


def test_fitted_integrals_go_on_with_exact_ones():
    field = field_of().x2c().density_fit("weigend").run()
    molecule = fsc.load_molecule(mcscf.CASCI(field, 2, 2).run())
    exact = fsc.Molecule.from_arrays(molecule.to_arrays()).pyscf_mean_field(x2c=True)
    assert exact.e_tot == pytest.approx(field_of().x2c().run().e_tot, abs=1e-6)


def test_density_fitting_does_not_hide_other_terms():
    field = field_of().density_fit("weigend")
    hcore = field.get_hcore() + 1e-4 * field.mol.intor("int1e_r")[2]
    field.get_hcore = lambda *_: hcore
    molecule = fsc.load_molecule(mcscf.CASCI(field.run(), 2, 2).run())
    with pytest.raises(fsc.InputError, match="external"):
        molecule.pyscf_mean_field(x2c=True)


def test_what_symmetry_forbids_is_real():
    """Out of the molecule's plane, the operators are nothing but rounding errors."""
    molecule = fsc.load_molecule("C 0 0 0; H 0 0.86 0.69; H 0 -0.86 0.69", active=(2, 2))
    noise = 1e-15 * np.random.default_rng(0).normal(size=molecule.mo_coeff.shape)
    molecule = molecule.with_orbitals(molecule.mo_coeff + noise)
    result = fsc.estimate_energy(molecule, shots=20_000, rdm_share=0, seed=1)
    for part in (result.dipole, result.gradient):
        assert np.isrealobj(part.value) and np.isrealobj(part.covariance)
    json.dumps([result.properties().to_dict(), result.gradient.to_dict()], allow_nan=False)


@slow
def test_pyscf_is_told_what_needs_a_ci_vector():
    solver = mcpdft.CASSCF(field_of("H 0 0 0; H 0 0 1.2").run(), "tPBE", 2, 2, grids_level=1)
    solver.fcisolver = fsc.ShadowSolver(shots=20_000, seed=1)
    solver.kernel()
    with pytest.raises(fsc.InputError, match="MC-PDFT gradients"):
        solver.nuc_grad_method().kernel()
    found = solver.fcisolver.spin_square(solver.ci, 2, 2)[0]
    assert abs(found) < 4 * solver.fcisolver.result.spin_squared.stderr + 1e-9


def test_more_excitations_than_states_need_no_more_shots():
    result = fsc.estimate_energy(fsc.load_molecule("h2", multiplicity=3), rdm_order=4, seed=1)
    with pytest.raises(fsc.InputError, match="has 1 state of this spin"):
        result.excitation_energies(1)
