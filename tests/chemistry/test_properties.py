"""Properties from exact RDMs, against PySCF and finite differences."""

from pathlib import Path

import numpy as np
import openfermion as of
import pytest
from pyscf import gto, mcscf, scf
from pyscf.mcscf import addons
from pyscf.tools import molden

from fermion_shadow_chem import chemistry as chem
from fermion_shadow_chem.chemistry import Geometry, load_molecule
from fermion_shadow_chem.errors import InputError

WATER = "O 0.1 0 0; H 0 0.757 0.587; H 0.2 -0.8 0.55"


def mean_field(atom=WATER, **options):
    return scf.RHF(gto.M(atom=atom, verbose=0, **options)).run(conv_tol=1e-13)


def values(rdm, operators):
    if isinstance(operators, list):
        return np.array([values(rdm, operator) for operator in operators])
    return rdm.expectation(operators).real


@pytest.fixture(scope="module")
def cation():
    """Open-shell, with a core and with empty orbitals: a molecule and PySCF's CASCI of it."""
    field = mean_field(charge=1, spin=1, basis="6-31g")
    solver = mcscf.CASCI(field, 4, 5).run()
    return load_molecule(field, active=(5, 4)), solver


def test_number_and_spin_operators_are_openfermions():
    molecule = load_molecule("lih", active=(2, 4))
    for ours, theirs in (
        (chem.number_operator, of.number_operator(8)),
        (chem.spin_z_operator, of.sz_operator(4)),
        (chem.spin_squared_operator, of.s_squared_operator(4)),
    ):
        assert of.normal_ordered(of.get_fermion_operator(ours(molecule))) == of.normal_ordered(
            theirs
        )


def test_dipole(cation):
    molecule, solver = cation
    expected = scf.hf.dip_moment(solver.mol, solver.make_rdm1(), "AU", verbose=0)
    found = values(molecule.fci_rdm(), chem.dipole_operators(molecule))
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("symbols", "options"),
    [
        (("Li", "H", "H"), {"multiplicity": 2}),
        (("H", "H", "H"), {"charge": 1, "root": 1, "basis": "6-31g"}),
        (("Na", "H"), {"basis": "lanl2dz", "ecp": "lanl2dz"}),
    ],
)
def test_gradient_is_the_slope_of_the_fci_energy(symbols, options):
    positions = np.array([[0, 0.1, 0], [0.3, 0, 2.9], [1.5, 0.2, 2.2]])[: len(symbols)]
    direction = np.random.default_rng(3).normal(size=positions.shape)
    below, molecule, above = (
        load_molecule(Geometry(symbols, positions + step * direction), unit="bohr", **options)
        for step in (-1e-4, 0, 1e-4)
    )
    gradient = values(molecule.fci_rdm(), chem.gradient_operators(molecule))
    slope = (above.fci_energy - below.fci_energy) / 2e-4
    assert np.sum(gradient * direction) == pytest.approx(slope, abs=1e-7)
    assert chem.gradient_caveat(molecule) is None
    assert "stationary" in chem.gradient_caveat(molecule, "uccsd")


def test_gradient_of_casscf():
    solver = mcscf.CASSCF(mean_field(basis="6-31g"), 2, 2).newton().run(conv_tol=1e-12)
    molecule = load_molecule(solver)
    found = values(molecule.fci_rdm(), chem.gradient_operators(molecule))
    np.testing.assert_allclose(found, solver.nuc_grad_method().kernel(), atol=1e-6)
    assert chem.gradient_caveat(molecule) is None
    assert "not optimised" in chem.gradient_caveat(load_molecule(solver, root=1))
    assert "not optimised" in chem.gradient_caveat(molecule, "hf")


def test_in_an_active_space_only_the_hartree_fock_gradient_is_exact():
    molecule, field = load_molecule(WATER, active=(4, 3)), mean_field()
    operators = chem.gradient_operators(molecule)
    one = np.diag([1.0, 1, 1, 1, 0, 0])
    two = np.einsum("ps,qr->pqrs", one, one) - np.einsum("pr,qs->pqrs", one, one)
    found = values(of.InteractionRDM(one, two), operators)
    np.testing.assert_allclose(found, field.nuc_grad_method().kernel(), atol=1e-7)
    assert chem.gradient_caveat(molecule, "hf") is None
    true = mcscf.CASCI(field, 3, 4).run().nuc_grad_method().kernel()
    assert abs(values(molecule.fci_rdm(), operators) - true).max() > 1e-5
    assert "CASSCF" in chem.gradient_caveat(molecule)


def test_the_gradient_of_a_modified_hamiltonian_is_refused():
    molecule = load_molecule(scf.RHF(gto.M(atom=WATER, verbose=0)).x2c().run())
    with pytest.raises(InputError, match="relativistic"):
        chem.gradient_operators(molecule)


def test_integrals_alone_have_no_geometry(tmp_path):
    molecule = load_molecule(Path(__file__).parent / "data" / "molpro.fcidump")
    for function in (chem.dipole_operators, chem.gradient_operators, chem.gradient_caveat):
        with pytest.raises(InputError, match="needs the geometry"):
            function(molecule)
    with pytest.raises(InputError, match="needs the geometry"):
        chem.write_molden(molecule, np.eye(8), tmp_path / "orbitals.molden")


def test_pyscf_conventions(cation):
    molecule, solver = cation
    rdm = molecule.fci_rdm()
    tensors, arguments = (rdm.one_body_tensor, rdm.two_body_tensor), (solver.ci, 4, (3, 2))
    found = chem.convert_rdms(molecule, *tensors, "pyscf")
    for ours, theirs in zip(found, solver.fcisolver.make_rdm12(*arguments), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
    found = chem.convert_rdms(molecule, *tensors, "pyscf-spin")
    for ours, theirs in zip(found, solver.fcisolver.make_rdm12s(*arguments), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
    active = solver.fcisolver.make_rdm12(*arguments)
    expected = addons._make_rdm12_on_mo(*active, 2, 4, 6)
    found = chem.convert_rdms(molecule, *tensors, "pyscf", with_core=True)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_the_core_of_a_batch_of_complex_states():
    molecule = load_molecule("lih", active=(2, 2))
    lower = [of.get_sparse_operator(of.FermionOperator(f"{p}"), 6).toarray() for p in range(6)]
    states = np.zeros((3, 64), dtype=complex)
    states[:, 48:] = np.random.default_rng(4).normal(size=(3, 16, 2)) @ [1, 1j]
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    once = np.einsum("pxy,by->bpx", lower, states)
    twice = np.einsum("rxy,bsy->brsx", lower, once)
    one = np.einsum("bpx,bqx->bpq", once.conj(), once)
    two = np.einsum("bqpx,brsx->bpqrs", twice.conj(), twice)
    active = one[:, 2:, 2:], two[:, 2:, 2:, 2:, 2:]
    found = chem.convert_rdms(molecule, *active, "openfermion", with_core=True)
    np.testing.assert_allclose(found[0], one, atol=1e-12)
    np.testing.assert_allclose(found[1], two, atol=1e-12)
    (alpha, _), (_, mixed, _) = chem.convert_rdms(molecule, *active, "pyscf-spin")
    assert alpha[2, 0, 1] == one[2, 4, 2]
    assert mixed[2, 0, 1, 1, 0] == two[2, 2, 5, 3, 4]
    with pytest.raises(InputError, match="Unknown RDM convention"):
        chem.convert_rdms(molecule, *active, "chemist")
    with pytest.raises(InputError, match="shapes"):
        chem.convert_rdms(molecule, one, two, "pyscf")


def test_molden_file_holds_the_density(cation, tmp_path):
    molecule, solver = cation
    one = molecule.fci_rdm().one_body_tensor
    chem.write_molden(molecule, one, tmp_path / "natural.molden")
    mole, _, orbitals, occupations, _, _ = molden.load(str(tmp_path / "natural.molden"))
    np.testing.assert_allclose(mole.atom_coords(), solver.mol.atom_coords(), atol=1e-10)
    np.testing.assert_allclose(orbitals * occupations @ orbitals.T, solver.make_rdm1(), atol=1e-4)
    assert (np.diff(occupations) <= 0).all()
    with pytest.raises(InputError, match="Cannot write"):
        chem.write_molden(molecule, one, tmp_path / "missing" / "natural.molden")
