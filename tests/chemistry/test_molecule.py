"""CI matrices, and molecules in other orbitals, against PySCF."""

import numpy as np
import openfermion as of
import pytest
from pyscf import ci, fci, gto, mcscf, scf

from fermion_shadow_chem import chemistry as chem
from fermion_shadow_chem.chemistry import Molecule, load_molecule
from fermion_shadow_chem.chemistry.integrals import symmetrised
from fermion_shadow_chem.chemistry.solvers.products import sector_product
from fermion_shadow_chem.errors import InputError, TooLargeError

LIH = "Li 0 0 0; H 0 0 1.595"


def matrix_energy(molecule, matrix):
    constant, one, two = molecule.spin_free_integrals
    electrons = molecule.n_alpha, molecule.n_beta
    return constant + fci.direct_spin1.energy(one, two, matrix, molecule.n_orbitals, electrons)


@pytest.mark.parametrize("electrons", [(2, 2), (3, 1), (1, 1), (2, 0), (1, 0), (3, 2)])
def test_the_product_for_few_electrons_is_pyscfs(electrons):
    rng, m = np.random.default_rng(3), 14
    integrals = symmetrised(0, rng.normal(size=(m, m)), rng.normal(size=(m,) * 4))
    vector = rng.normal(size=np.prod([fci.cistring.num_strings(m, n) for n in electrons]))
    absorbed = fci.direct_spin1.absorb_h1e(integrals.one, integrals.two.copy(), m, electrons, 0.5)
    expected = fci.direct_spin1.contract_2e(absorbed, vector, m, electrons).ravel()
    found = sector_product(integrals, electrons, np.ones(len(vector)))(vector)
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_ci_matrices_of_an_open_shell():
    molecule = load_molecule("h2o", charge=1, multiplicity=2, frozen_core=True, root=1)
    assert molecule.fci_matrix().shape == (15, 20)
    assert matrix_energy(molecule, molecule.fci_matrix()) == pytest.approx(molecule.fci_energy)
    assert matrix_energy(molecule, molecule.hf_matrix()) == pytest.approx(molecule.hf_energy)
    expected = molecule.energy_of(molecule.guess_vector()[0])
    assert matrix_energy(molecule, molecule.guess_matrix()[0]) == pytest.approx(expected, abs=1e-10)


def test_ci_matrices_need_no_state_vector():
    atom = "H 0 0 0; H 0 0 0.74"
    molecule = load_molecule(atom, basis="cc-pvtz", needs_fci=True)
    # With two electrons, CISD is exact.
    field = scf.RHF(gto.M(atom=atom, basis="cc-pvtz", verbose=0)).run()
    expected = ci.CISD(field).run(conv_tol=1e-12).e_tot
    guess, method = molecule.guess_matrix()
    assert (molecule.n_qubits, guess.shape, method) == (56, (28, 28), "cisd")
    assert molecule.fci_energy == pytest.approx(expected, abs=1e-9)
    for matrix in (guess, molecule.fci_matrix()):
        assert matrix_energy(molecule, matrix) == pytest.approx(expected, abs=1e-9)
    with pytest.raises(TooLargeError, match="56 qubits"):
        molecule.fci_vector()


def test_casscf_orbitals_need_no_caveat_even_when_stored():
    start = Molecule.from_arrays(load_molecule(LIH, active=(2, 2)).to_arrays())
    field = start.pyscf_mean_field()
    expected = scf.RHF(gto.M(atom=LIH, verbose=0)).run(conv_tol=1e-13)
    assert field.e_tot == pytest.approx(expected.e_tot, abs=1e-9)
    np.testing.assert_allclose(field.mo_energy, expected.mo_energy, atol=1e-6)
    solver = mcscf.CASSCF(field, 2, 2).run()
    moved = start.with_orbitals(solver.mo_coeff, "fci", search={"start": start.mo_coeff})
    moved = Molecule.from_arrays(moved.to_arrays())
    assert np.array_equal(moved.orbitals.search["start"], start.mo_coeff)
    assert moved.fci_energy == pytest.approx(solver.e_tot, abs=1e-8)
    assert np.array_equal(moved.mo_coeff, solver.mo_coeff)
    assert chem.gradient_caveat(moved) is None
    assert chem.gradient_caveat(moved, "hf")
    assert chem.gradient_caveat(load_molecule(moved, root=1))
    assert chem.gradient_caveat(start.with_orbitals(start.mo_coeff))


def test_orbitals_that_do_not_fit_are_refused():
    molecule = load_molecule(LIH)
    with pytest.raises(InputError, match="not orthonormal"):
        molecule.with_orbitals(np.eye(6))
    with pytest.raises(InputError, match=r"shape \(6, 6\)"):
        molecule.with_orbitals(molecule.mo_coeff[:, :3])
    with pytest.raises(InputError, match="integrals alone"):
        load_molecule(molecule.hamiltonian, electrons=4).pyscf_mole()
    with pytest.raises(InputError, match="plain Coulomb"):
        load_molecule(scf.RHF(molecule.pyscf_mole()).x2c().run()).pyscf_mean_field()


def test_active_is_not_advised_where_it_is_refused():
    field = np.diag(np.random.default_rng(1).normal(size=28))
    operator = of.InteractionOperator(0, field, np.zeros((28,) * 4))
    solver = mcscf.CASCI(scf.RHF(gto.M(atom="Ne", basis="cc-pvtz", verbose=0)).run(), 20, 10)
    for source, options in ((operator, {"electrons": 14}), (solver, {})):
        with pytest.raises(TooLargeError) as caught:
            load_molecule(source, needs_fci=True, **options)
        assert "--active" not in str(caught.value)
