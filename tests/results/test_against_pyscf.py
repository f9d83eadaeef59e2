"""Energies, properties and exported RDMs from noisy shots, against PySCF's exact ones."""

import numpy as np
import openfermion as of
import pytest
from pyscf import fci, gto, mcscf, scf
from pyscf.mcscf import addons
from pyscf.tools import molden

import fermion_shadow_chem as fsc

NOISE = ["depolarizing:0.05", "readout:0.01,0.02"]
CH2 = "C 0 0 0; H 0 0.99 0.6; H 0 -0.99 0.6"
H3 = "H 0.1 0 0; H 0 0.9 0.1; H 0.3 0.4 0.8"
WATER = "O 0.1 0 0; H 0 0.757 0.587; H 0.2 -0.8 0.55"


def mean_field(atom, **options):
    return scf.RHF(gto.M(atom=atom, verbose=0, **options)).run(conv_tol=1e-12)


def assert_within(estimate, exact, sigmas=4.0):
    np.testing.assert_array_less(abs(estimate.value - exact), sigmas * estimate.stderr + 1e-7)


@pytest.mark.parametrize("ensemble", ["clifford", pytest.param("tailored", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("atom", "charge", "spin", "active"),
    [
        (CH2, 0, 0, None),
        (CH2, 0, 2, None),
        (H3, 1, 0, None),
        ("O 0 0 0; H 0 0 0.97", 0, 1, None),
        ("Li 0 0 0; H 0 0 1.595", 0, 0, (2, 5)),
    ],
    ids=["singlet CH2", "triplet CH2", "H3+", "OH", "LiH(2,5)"],
)
def test_energy_and_spin(atom, charge, spin, active, ensemble):
    field = mean_field(atom, charge=charge, spin=spin)
    electrons, orbitals = active or (field.mol.nelectron, field.mol.nao)
    s_squared = spin / 2 * (spin / 2 + 1)
    exact = mcscf.CASCI(field, orbitals, electrons).fix_spin_(ss=s_squared).run().e_tot

    molecule = fsc.load_molecule(atom, charge=charge, multiplicity=spin + 1, active=active)
    result = fsc.estimate_energy(molecule, noise=NOISE, ensemble=ensemble, shots=150_000, seed=1)
    assert result.fci_energy == pytest.approx(exact, abs=1e-7)
    assert_within(result.energy, exact)
    assert result.unmitigated_energy.value - exact > 8 * result.energy.stderr
    assert_within(result.particle_number, electrons)
    assert_within(result.spin_z, spin / 2)
    assert_within(result.spin_squared, s_squared)


@pytest.mark.filterwarnings("ignore:The spin ensemble cannot see")
@pytest.mark.parametrize("ensemble", ["tailored", "clifford", "spin", "haar"])
def test_dipole_and_gradient(ensemble):
    solver = mcscf.CASCI(mean_field(H3, charge=1), 3, 2).run()
    dipole = scf.hf.dip_moment(solver.mol, solver.make_rdm1(), "AU", verbose=0)
    gradient = solver.nuc_grad_method().kernel()

    molecule = fsc.load_molecule(H3, charge=1)
    result = fsc.estimate_energy(molecule, noise=NOISE, ensemble=ensemble, shots=50_000, seed=2)
    assert_within(result.dipole, dipole)
    assert_within(result.gradient, gradient)
    assert abs(gradient).max() > 5 * result.gradient.stderr.max()
    assert (result.gradient.symbols, result.gradient.caveat) == (("H", "H", "H"), None)
    # The forces add up to zero shot by shot, which only the covariances can show.
    total = np.tile([0.0, 1.0, 0.0], 3)
    assert total @ result.gradient.covariance @ total < 0.02 * sum(
        result.gradient.stderr[:, 1] ** 2
    )
    assert any("origin" in note for note in result.properties().notes)


def test_the_gradient_of_casscf_has_no_caveat_and_that_of_casci_has():
    field = mean_field("Li 0 0 0; H 0.2 0.1 1.9")
    solver = mcscf.CASSCF(field, 2, 2).run(conv_tol=1e-11)
    result = fsc.estimate_energy(solver, noise=NOISE, seed=3)
    assert_within(result.gradient, solver.nuc_grad_method().kernel())
    assert result.gradient.caveat is None
    casci = fsc.estimate_energy(fsc.load_molecule(field, active=(2, 2)), shots=5000, seed=3)
    assert "not the slope" in casci.gradient.caveat
    assert "Note: The gradient comes from the RDMs alone" in str(casci.gradient)


@pytest.fixture(scope="module")
def cation():
    """An open shell with a core: a result, and PySCF's CASCI in the same orbitals."""
    field = mean_field(WATER, charge=1, spin=1)
    molecule = fsc.load_molecule(field, active=(5, 4))
    solver = mcscf.CASCI(field, 4, 5)
    solver.canonicalization = False
    solver.kernel(molecule._orbitals.coefficients)
    return fsc.estimate_energy(molecule, noise=NOISE, shots=200_000, seed=4), solver


def assert_scatter_fits(estimate, exact):
    """No element is far off, and the error bars are neither too small nor too large."""
    assert estimate.value.shape == estimate.stderr.shape == np.shape(exact)
    assert_within(estimate, exact, 5)
    noisy = estimate.stderr > 1e-9
    if noisy.sum() > 200:
        scores = abs(estimate.value - exact)[noisy] / estimate.stderr[noisy]
        assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.4


def test_exported_rdms_are_pyscfs(cation):
    result, solver = cation
    space = (solver.ci, 4, solver.nelecas)
    for convention, with_core, exact in (
        ("pyscf", False, fci.direct_spin1.make_rdm12(*space)),
        ("pyscf-spin", False, fci.direct_spin1.make_rdm12s(*space)),
        ("pyscf", True, addons._make_rdm12_on_mo(*fci.direct_spin1.make_rdm12(*space), 2, 4, 6)),
    ):
        for estimate, part in zip(
            result.export_rdms(convention, with_core=with_core), exact, strict=True
        ):
            assert estimate.value.dtype == float
            assert_scatter_fits(estimate, np.array(part))


def test_exported_rdms_contract_to_the_energy(cation, tmp_path):
    result, solver = cation
    result.save_rdms(tmp_path / "rdms", "pyscf", with_core=True)
    with np.load(tmp_path / "rdms") as saved:
        orbitals, dm1, dm2 = saved["mo_coeff"], saved["one_rdm"], saved["two_rdm"]
        assert (saved["convention"], saved["with_core"], saved["n_core"]) == ("pyscf", True, 2)
        assert saved["two_rdm_stderr"].shape == (6,) * 4
    h = orbitals.T @ solver.get_hcore() @ orbitals
    eri = solver.mol.ao2mo(orbitals, compact=False).reshape(dm2.shape)
    energy = solver.energy_nuc() + np.vdot(h, dm1) + np.vdot(eri, dm2) / 2
    assert energy == pytest.approx(result.energy.value, abs=1e-8)


def test_each_exported_error_bar_is_that_of_its_operator():
    molecule = fsc.load_molecule("h4", active=(2, 3))
    result = fsc.estimate_energy(molecule, noise=NOISE, ensemble="clifford", shots=20_000, seed=5)
    one, two = result.export_rdms()
    np.testing.assert_allclose(one.value, result.one_rdm.value)
    np.testing.assert_allclose(two.stderr, result.two_rdm.stderr)

    def bar(terms):
        operator = sum(map(of.FermionOperator, terms), of.FermionOperator())
        real_part = (operator + of.hermitian_conjugated(operator)) / 2
        # The export has 120 groups, which fix an error bar to 6.5 %.
        return pytest.approx(result.expectation(real_part).stderr, rel=0.26)

    dm1, dm2 = (part.stderr for part in result.export_rdms("pyscf", with_core=True))
    assert dm1[1, 2] == bar(["0^ 2", "1^ 3"])
    assert dm2[1, 2, 3, 1] == bar(f"{s}^ {4 + t}^ {t} {2 + s}" for s in (0, 1) for t in (0, 1))
    assert dm2[0, 0, 1, 2] == pytest.approx(2 * dm1[1, 2])
    assert dm2[1, 0, 0, 2] == pytest.approx(dm1[1, 2])
    assert dm1[0, 0] == dm2[0, 0, 0, 0] == 0
    (_, beta), (_, mixed, _) = (p.stderr for p in result.export_rdms("pyscf-spin", with_core=True))
    assert beta[1, 2] == bar(["1^ 3"])
    assert mixed[1, 2, 3, 1] == bar(["0^ 5^ 1 2"])
    assert mixed[0, 0, 1, 2] == pytest.approx(beta[1, 2])


def test_natural_orbitals_and_dipole_with_a_core(cation, tmp_path):
    result, solver = cation
    exact = np.linalg.eigvalsh(fci.direct_spin1.make_rdm1(solver.ci, 4, solver.nelecas))[::-1]
    assert_within(result.natural_occupations, exact)
    assert_within(result.dipole, scf.hf.dip_moment(solver.mol, solver.make_rdm1(), "AU", verbose=0))

    result.write_molden(tmp_path / "natural.molden")
    mole, _, orbitals, occupations, *_ = molden.load(str(tmp_path / "natural.molden"))
    np.testing.assert_allclose(occupations[2:6], result.natural_occupations.value, atol=1e-5)
    dipole = scf.hf.dip_moment(mole, orbitals * occupations @ orbitals.T, "AU", verbose=0)
    np.testing.assert_allclose(dipole, result.dipole.value, atol=1e-4)


def test_a_complex_hamiltonian_keeps_the_imaginary_part():
    hops = np.exp(0.4j) * np.roll(np.eye(3), 1, axis=1)
    ring = of.InteractionOperator(0, np.kron(hops + hops.conj().T, np.eye(2)), np.zeros((6,) * 4))
    molecule = fsc.load_molecule(ring, electrons=2)
    result = fsc.estimate_energy(molecule, noise=NOISE, shots=30_000, seed=6)
    # The real part alone has the occupations 1, 1 and 0.
    assert_within(result.natural_occupations, np.array([2, 0, 0]))
    orbital = np.linalg.eigh(hops + hops.conj().T)[1][:, 0]
    assert_within(result.export_rdms("pyscf")[0], 2 * np.outer(orbital, orbital.conj()))
