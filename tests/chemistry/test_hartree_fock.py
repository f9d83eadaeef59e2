"""The lowest restricted Hartree–Fock solution, against PySCF from several starts."""

import numpy as np
import openfermion as of
import pytest
from pyscf import ao2mo, fci, gto, lo, mcscf, scf
from pyscf.tools import fcidump

from fermion_shadow_chem.chemistry import Molecule, load_molecule
from fermion_shadow_chem.chemistry.orbitals import mean_field
from fermion_shadow_chem.chemistry.solvers import descent, stability
from fermion_shadow_chem.errors import ShadowWarning

pytestmark = pytest.mark.filterwarnings("error::fermion_shadow_chem.errors.ShadowWarning")

CURVES = {
    "HF": lambda r: f"F 0 0 0; H 0 0 {r}",
    "LiH": lambda r: f"Li 0 0 0; H 0 0 {r}",
    "N2": lambda r: f"N 0 0 0; N 0 0 {r}",
    "H4 chain": lambda r: "; ".join(f"H 0 0 {k * r}" for k in range(4)),
    "H4 square": lambda r: f"H 0 0 0; H {r} 0 0; H 0 {r} 0; H {r} {r} 0",
}


def best_of_pyscf(field, starts):
    """The usual guess and random orbitals, each followed by PySCF until it is stable."""
    rng, energies = np.random.default_rng(11), []
    field.run(max_cycle=20)
    orbitals, filled = field.mo_coeff, field.mo_occ
    for _ in range(starts):
        for _ in range(5):
            solver = field.newton()
            solver.kernel(orbitals, filled)
            orbitals, _, stable, _ = solver.stability(return_status=True)
            if stable:
                energies.append(solver.e_tot)
                break
        orbitals = field.mo_coeff @ np.linalg.qr(rng.normal(size=orbitals.shape))[0]
    return min(energies)


def restricted(atom, **options):
    return scf.RHF(gto.M(atom=atom, verbose=0, **options))


def hubbard_field(sites, coulomb):
    hopping, repulsion = -np.roll(np.eye(sites), 1, axis=1), np.zeros((sites,) * 4)
    np.fill_diagonal(repulsion, coulomb)
    mole = gto.M(verbose=0)
    mole.nelectron, mole.incore_anyway = sites, True
    field = scf.RHF(mole)
    field.get_hcore, field.get_ovlp = lambda *_: hopping + hopping.T, lambda *_: np.eye(sites)
    field._eri = ao2mo.restore(8, repulsion, sites)
    return field


@pytest.mark.parametrize(
    ("name", "distance", "energy"), [("HF", 2.5, -98.16255167), ("H4 square", 1, -1.76107505)]
)
def test_the_usual_guess_is_left_for_a_lower_solution(name, distance, energy):
    molecule = load_molecule(CURVES[name](distance), frozen_core=True)
    assert molecule.hf_energy == pytest.approx(energy, abs=1e-8)
    expected = best_of_pyscf(restricted(CURVES[name](distance)), 2)
    assert molecule.hf_energy == pytest.approx(expected, abs=1e-7)
    assert molecule.pyscf_mean_field().stability(return_status=True)[2]


@pytest.mark.slow
def test_a_stable_minimum_is_compared_with_others():
    atom = CURVES["LiH"](6)
    assert load_molecule(atom).hf_energy < best_of_pyscf(restricted(atom), 4) + 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("name", CURVES)
def test_curves_are_never_above_pyscfs_best_of_ten_starts(name):
    for distance in (0.7, 1.0, 1.3, 1.6, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0):
        atom = CURVES[name](distance)
        assert load_molecule(atom).hf_energy < best_of_pyscf(restricted(atom), 10) + 1e-8, distance


@pytest.mark.parametrize("name", ["h2", "h4", "lih", "beh2", "h2o", "nh3", "n2"])
def test_ordinary_molecules_need_no_search(name, monkeypatch):
    monkeypatch.delattr(stability, "_from_several_starts")
    field = load_molecule(name).pyscf_mean_field()
    assert field.e_tot == pytest.approx(scf.RHF(field.mol).kernel(), abs=1e-8)


@pytest.mark.parametrize(("atom", "spin"), [(CURVES["N2"](2.5), 0), ("O 0 0 0; O 0 0 2", 2)])
def test_pyscfs_solver_and_the_dense_one_agree(atom, spin):
    field = restricted(atom, spin=spin, symmetry=True).run(conv_tol=1e-12)
    orbitals = np.asarray(field.mo_coeff)[:, np.argsort(-field.mo_occ, kind="stable")]
    plain = mean_field(gto.M(atom=atom, spin=spin, verbose=0))
    electrons = plain.mol.nelec
    both = (
        stability.minimiser_for(plain, electrons, 200),
        descent.PyscfNewton(plain, electrons, 200),
    )
    dense, iterative = (minimiser.examine(orbitals) for minimiser in both)
    assert dense.energy == pytest.approx(field.energy_elec()[0], abs=1e-9)
    assert dense.curvature == pytest.approx(iterative.curvature, abs=1e-4)
    dense, iterative = (minimiser.descend(orbitals) for minimiser in both)
    assert dense.stable
    assert dense.energy == pytest.approx(iterative.energy, abs=1e-8)
    assert dense.energy < field.energy_elec()[0] - 0.1


def test_large_bases_are_searched_too(monkeypatch):
    monkeypatch.setattr(stability, "MAX_DENSE_FUNCTIONS", 0)
    assert load_molecule(CURVES["H4 square"](1)).hf_energy == pytest.approx(-1.76107505, abs=1e-8)
    ring = load_molecule(of.fermi_hubbard(6, 1, 1.0, 4.0), electrons=6)
    assert ring.hf_energy == pytest.approx(-2, abs=1e-8)


def test_a_solution_that_no_other_start_confirms_warns(monkeypatch):
    real = descent.DenseNewton.descend
    answers = []

    def once(self, orbitals):
        """Only the first start gets anywhere."""
        answers.append(self.examine(orbitals) if answers else real(self, orbitals))
        return answers[-1]

    monkeypatch.setattr(descent.DenseNewton, "descend", once)
    with pytest.warns(ShadowWarning, match="only one of 48 starts"):
        load_molecule(CURVES["H4 square"](1))


def test_a_high_solution_of_the_users_is_kept_with_a_warning(tmp_path):
    field = restricted(CURVES["N2"](1.6), symmetry="D2h").run()
    fcidump.from_scf(field, str(tmp_path / "FCIDUMP"))
    for source in (field, tmp_path / "FCIDUMP"):
        with pytest.warns(ShadowWarning, match="mHa lower"):
            assert load_molecule(source).hf_energy == pytest.approx(field.e_tot, abs=1e-9)


@pytest.mark.parametrize(("sites", "energy"), [(4, 0), (6, -2)])
def test_a_hubbard_ring_keeps_its_sites_and_gets_its_hartree_fock_state(sites, energy, tmp_path):
    field = hubbard_field(sites, 4.0)
    fcidump.from_integrals(tmp_path / "FCIDUMP", field.get_hcore(), field._eri, sites, sites)
    model = of.fermi_hubbard(sites, 1, 1.0, 4.0)
    # A uniform density solves the equations: twice the lowest levels, and U/4 for each site.
    assert 2 * np.linalg.eigvalsh(field.get_hcore())[: sites // 2].sum() + sites == pytest.approx(
        energy
    )
    for loaded in (load_molecule(tmp_path / "FCIDUMP"), load_molecule(model, electrons=sites)):
        molecule = Molecule.from_arrays(loaded.to_arrays())
        np.testing.assert_array_equal(molecule.spin_free_integrals[1], field.get_hcore())
        state, (guess, _) = molecule.hf_vector(), molecule.guess_vector()
        assert molecule.hf_energy == pytest.approx(energy, abs=1e-9)
        assert molecule.energy_of(state) == pytest.approx(energy, abs=1e-9)
        assert molecule.fci_energy < molecule.energy_of(guess) < energy - 1
        assert molecule.in_hf_orbitals().fci_energy == pytest.approx(molecule.fci_energy)


@pytest.mark.parametrize("unit", [1, 1e-2, 1e3])
def test_the_active_space_of_a_lattice_is_cut_from_hartree_fock_orbitals(unit):
    expected = mcscf.CASCI(hubbard_field(6, 4.0).run(), 4, 4).kernel()[0]
    molecule = load_molecule(unit * of.fermi_hubbard(6, 1, 1.0, 4.0), electrons=6, active=(4, 4))
    assert molecule.fci_energy / unit == pytest.approx(expected, abs=1e-7)


def test_an_open_shell_in_localised_orbitals(tmp_path):
    field = restricted("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3; H 0 1 4", spin=1).run(conv_tol=1e-12)
    fcidump.from_mo(field.mol, tmp_path / "FCIDUMP", lo.orth_ao(field.mol), ms=1)
    molecule = load_molecule(tmp_path / "FCIDUMP")
    assert molecule.hf_energy == pytest.approx(field.e_tot, abs=1e-9)
    assert molecule.energy_of_matrix(1j * molecule.hf_matrix()) == pytest.approx(field.e_tot)
    assert molecule.fci_energy == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-9)


def test_casscf_orbitals_in_a_file_stay_the_reference(tmp_path):
    solver = mcscf.CASSCF(restricted(CURVES["LiH"](1.6)).run(), 2, 2).run()
    fcidump.from_mo(solver.mol, tmp_path / "FCIDUMP", solver.mo_coeff)
    molecule = load_molecule(tmp_path / "FCIDUMP", active_orbitals=[1, 2])
    assert molecule.hf_orbitals is None
    assert molecule.fci_energy == pytest.approx(solver.e_tot, abs=1e-8)


def test_a_stored_higher_solution_is_recognised():
    atom = CURVES["N2"](1.6)
    with pytest.warns(ShadowWarning, match="mHa lower"):
        stored = load_molecule(restricted(atom, symmetry="D2h").run(), active=(6, 6))
    lowest = load_molecule(atom, active=(6, 6))
    assert lowest.improves_on(stored)
    assert not stored.improves_on(lowest)
    assert not lowest.improves_on(lowest)
    assert not load_molecule(atom, frozen_core=True).improves_on(stored)
