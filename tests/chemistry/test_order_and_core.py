"""Orbitals and spins stay as they were given, or results say so; the core is found by character."""

import warnings

import numpy as np
import openfermion as of
import pytest
from openfermionpyscf import run_pyscf
from pyscf import gto, lo, mcscf, scf
from pyscf.tools import fcidump

import fermion_shadow_chem as fsc

pytestmark = pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning")
WATER = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"
H3 = "H 0 0 0; H 0 0 1; H 0 0.3 2.2"


def hartree_fock(atom, **options):
    return scf.RHF(gto.M(atom=atom, verbose=0, **options)).run(conv_tol=1e-12)


def run(molecule, state="fci"):
    return fsc.estimate_energy(molecule, state=state, ensemble="clifford", shots=2000, seed=1)


def says(result, words):
    return any(words in text for text in result.warnings)


@pytest.fixture(scope="module")
def water():
    return hartree_fock(WATER)


@pytest.mark.parametrize("chosen", [[3, 6, 5], [5, 2, 4], [6, 5, 4]])
@pytest.mark.parametrize("as_file", [False, True])
def test_a_list_of_orbitals_keeps_its_order_or_results_warn(water, tmp_path, chosen, as_file):
    solver = mcscf.CASCI(water, 3, 2 * sum(index < 5 for index in chosen))
    solver.canonicalization = False
    solver.kernel(solver.sort_mo(chosen, base=0))
    source = water
    if as_file:
        fcidump.from_scf(water, source := str(tmp_path / "FCIDUMP"))
    given, confirmed, silent = (
        fsc.load_molecule(source, active_orbitals=chosen, orbital_order=order)
        for order in ("given", "sorted", None)
    )
    assert given.hf_energy == pytest.approx(water.e_tot, abs=1e-9)
    assert given.energy_of_matrix(solver.ci) == pytest.approx(solver.e_tot, abs=1e-8)
    assert silent.fingerprint() == confirmed.fingerprint() != given.fingerprint()
    assert says(run(silent), "--orbital-order given")
    assert not given.remarks and not confirmed.remarks


def test_an_excited_determinant_keeps_the_objects_order(water):
    """The maximum overlap method leaves an empty orbital below an occupied one."""
    occupations = np.array([2, 2, 2, 2, 0, 2, 0.0])
    field = scf.RHF(water.mol)
    field.get_occ = lambda *_: occupations
    field.max_cycle, field.mo_coeff, field.mo_energy = 0, water.mo_coeff, water.mo_energy
    field.mo_occ, field.converged = occupations, True
    field.e_tot = field.energy_tot(field.make_rdm1())
    given = fsc.load_molecule(field, active_orbitals=[3, 4, 5], orbital_order="given")
    np.testing.assert_array_equal(given.mo_coeff[:, 3:6], water.mo_coeff[:, 3:6])
    assert given.hf_modes == (0, 1, 4, 5)
    assert given.hf_energy == pytest.approx(field.e_tot, abs=1e-9)
    moved = fsc.load_molecule(field, active=(4, 3))
    assert says(run(moved, moved.hf_vector()), "are put in the order [3, 5, 4]")
    assert not says(run(moved), "are put in the order")


def test_a_negative_spin_is_exchanged_with_a_warning(tmp_path):
    mole = gto.M(atom=H3, spin=-1, verbose=0)
    field = hartree_fock(H3, spin=1)
    fcidump.from_scf(field, path := str(tmp_path / "FCIDUMP"))
    (tmp_path / "FCIDUMP").write_text((tmp_path / "FCIDUMP").read_text().replace("MS2=1", "MS2=-1"))
    sources = [mole, mole.UHF().run(), mcscf.CASCI(field, 3, (1, 2)).run(), path]
    molecules = [fsc.load_molecule(source) for source in sources]
    molecules.append(fsc.load_molecule(field, active=((1, 2), 3)))
    for molecule in molecules:
        assert molecule.fci_energy == pytest.approx(mcscf.CASCI(field, 3, 3).kernel()[0], abs=1e-7)
        assert "spins are exchanged" in molecule.remarks.for_results[0]
    assert says(run(molecules[0]), "spins are exchanged")
    assert not fsc.load_molecule(field).remarks


def test_the_solver_gives_a_negative_spin_its_own_density():
    field = hartree_fock(H3, spin=1)
    exact, measured = mcscf.CASCI(field, 3, (1, 2)).run(), mcscf.CASCI(field, 3, (1, 2))
    measured.fcisolver = fsc.ShadowSolver(seed=1)
    measured.kernel()
    bar = 2 * measured.fcisolver.result.one_rdm.stderr.max()
    found, expected = (mc.fcisolver.make_rdm1s(mc.ci, 3, (1, 2)) for mc in (measured, exact))
    assert np.abs(np.subtract(found, expected)).max() < 4 * bar < 0.5


@pytest.mark.parametrize(
    ("atoms", "basis"),
    [
        ("K 0 0 0; F 0 0 2.17", "sto-3g"),
        ("Rb 0 0 0; F 0 0 2.27", "lanl2dz"),
        (WATER, "unc-sto-3g"),
    ],
)
def test_the_frozen_core_leaves_the_valence_2s_active(atoms, basis):
    field = hartree_fock(atoms, basis=basis, ecp={"Rb": basis} if "Rb" in atoms else {})
    molecule = fsc.load_molecule(field, frozen_core=True)
    assert molecule.hf_energy == pytest.approx(field.e_tot, abs=1e-8)
    frozen = molecule.mo_coeff[:, : molecule.n_core]
    # Mulliken's count: of the last atom's electrons, only a pair in 1s is frozen, or none of H's.
    _, charges = scf.hf.mulliken_pop(field.mol, 2 * frozen @ frozen.T, verbose=0)
    electrons = field.mol.atom_charges() - charges
    assert electrons[-1] == pytest.approx(2 * ("F" in atoms), abs=0.3)


def test_the_frozen_core_of_stored_integrals(tmp_path):
    atoms = [("K", (0, 0, 0)), ("F", (0, 0, 2.17))]
    data = run_pyscf(of.MolecularData(atoms, "sto-3g", 1, filename=str(tmp_path / "kf")))
    stored, fresh = (fsc.load_molecule(source, frozen_core=True) for source in (data, atoms))
    by_position = fsc.load_molecule(atoms, active=(8, 8))
    assert stored.fci_energy == pytest.approx(fresh.fci_energy, abs=1e-6)
    assert stored.pyscf_mean_field().e_tot == pytest.approx(data.hf_energy, abs=1e-7)
    assert abs(by_position.fci_energy - fresh.fci_energy) > 1e-3


def test_localised_orbitals_keep_the_hartree_fock_reference(water):
    orbitals = water.mo_coeff.copy()
    orbitals[:, 3:7] = lo.PM(water.mol, orbitals[:, 3:7]).kernel()
    solver = mcscf.CASCI(water, 4, 4)
    solver.kernel(orbitals)
    canonical = fsc.load_molecule(water, active=(4, 4))
    for molecule in (fsc.load_molecule(solver), canonical.with_orbitals(orbitals)):
        assert molecule.hf_energy == pytest.approx(water.e_tot, abs=1e-7)
        assert molecule.energy_of(molecule.hf_vector()) == pytest.approx(water.e_tot, abs=1e-7)
        assert molecule.energy_of_matrix(solver.ci) == pytest.approx(solver.e_tot, abs=1e-8)


def test_a_molecule_keeps_the_warnings_of_its_loading():
    with warnings.catch_warnings(record=True, action="always") as caught:
        molecule = fsc.load_molecule("lih", active=(2, 3))
    stored = fsc.Molecule.from_arrays(molecule.to_arrays())
    assert stored.remarks.raised == [str(item.message) for item in caught] != []


@pytest.mark.parametrize(
    "keywords",
    [
        "r2SCAN-3c",
        "wB97X-3c",
        "B3LYP ZORA-def2-TZVP",
        "PBE DKH-def2-SVP",
        "HF x2c-TZVPall",
        "PBE SARC-ZORA-TZVP",
        "HF aug-pcseg-1",
        "HF pcSseg-2",
        "HF MINIX",
        "PBE def2-mTZVP",
    ],
)
def test_every_family_of_basis_sets_in_an_input_file_gives_a_warning(keywords):
    molecule = fsc.load_molecule(f"! {keywords}\n* xyz 0 1\nH 0 0 0\nH 0 0 0.74\n*\n")
    assert sum("STO-3G is used" in text for text in molecule.remarks.raised) == 1
