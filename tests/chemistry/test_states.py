"""Reference states and energies, against PySCF and dense matrices."""

import os
import pickle
import subprocess
import sys
import time

import h5py
import numpy as np
import openfermion as of
import pytest
import scipy.sparse.linalg
from pyscf import cc, ci, fci, gto, mcscf, scf

from fermion_shadow_chem import chemistry as chem
from fermion_shadow_chem.chemistry import Molecule, load_molecule
from fermion_shadow_chem.chemistry.solvers import ccsd as _ccsd
from fermion_shadow_chem.chemistry.solvers import ci as _ci
from fermion_shadow_chem.chemistry.solvers import davidson as _davidson
from fermion_shadow_chem.chemistry.solvers import scf as _scf
from fermion_shadow_chem.errors import ConvergenceError, InputError, ShadowWarning, TooLargeError

CH2 = "C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42"
H3 = "H 0 0 0; H 0.9 0 0; H 0.45 0.779422863406 0"
BENT_H3 = "H 0 0 0; H 0.9 0 0; H 0.3 1.2 0"
OH = "O 0 0 0; H 0 0 0.97"
LIH = "Li 0 0 0; H 0 0 1.595"
WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"


def hartree_fock(atom, basis="sto-3g", **options):
    return scf.RHF(gto.M(atom=atom, basis=basis, verbose=0, **options)).run(conv_tol=1e-13)


def sparse(operator):
    return of.get_sparse_operator(operator, operator.n_qubits)


@pytest.mark.parametrize(("name", "energy"), [("h2", -1.13727017), ("lih", -7.88240193)])
def test_known_energies(name, energy):
    assert load_molecule(name).fci_energy == pytest.approx(energy, abs=1e-8)


def test_shipped_molecules_have_their_sizes():
    sizes = {name: load_molecule(name.upper()).n_qubits for name in chem.molecule_names()}
    assert sizes == {"h2": 4, "h4": 8, "lih": 12, "beh2": 14, "h2o": 14, "nh3": 16, "n2": 20}


@pytest.mark.parametrize(
    ("atom", "charge", "spin"),
    [(CH2, 0, 0), (CH2, 0, 2), (H3, 1, 0), (OH, 0, 1), ("O 0 0 0", 0, 0), (LIH, 1, 1)],
)
def test_charge_and_spin_match_pyscf(atom, charge, spin):
    molecule = load_molecule(atom, charge=charge, multiplicity=spin + 1)
    field, square = hartree_fock(atom, charge=charge, spin=spin), spin * (spin + 2) / 4
    solver = fci.addons.fix_spin_(fci.FCI(field), shift=1, ss=square)
    solver.nroots = 4
    assert molecule.hf_energy == pytest.approx(field.e_tot, abs=1e-9)
    assert molecule.fci_energy == pytest.approx(min(solver.kernel()[0]), abs=1e-8)
    rdm = molecule.fci_rdm()
    assert rdm.expectation(molecule.hamiltonian) == pytest.approx(molecule.fci_energy, abs=1e-10)
    assert rdm.expectation(chem.spin_squared_operator(molecule)) == pytest.approx(square, abs=1e-10)


def test_singlet_methylene_is_not_the_lower_triplet():
    singlet, triplet = (load_molecule(CH2, multiplicity=m).fci_energy for m in (1, 3))
    assert fci.FCI(hartree_fock(CH2)).kernel()[0] == pytest.approx(triplet, abs=1e-8)
    assert singlet > triplet + 0.05


def test_the_cation_keeps_its_electron_count():
    molecule = load_molecule(H3, charge=1)
    assert (
        np.linalg.eigvalsh(sparse(molecule.hamiltonian).toarray())[0] < molecule.fci_energy - 0.01
    )
    assert set(np.bitwise_count(np.flatnonzero(molecule.fci_vector()))) == {2}


@pytest.mark.parametrize(
    ("atom", "multiplicity"),
    [("H 0 0 0; H 1 0 0; H 1 1 0; H 0 1 0", 1), ("h4", 3), (BENT_H3, 2), ("Be 0 0 0", 1)],
)
def test_roots_are_the_eigenstates_of_the_requested_spin(atom, multiplicity):
    molecule = load_molecule(atom, multiplicity=multiplicity)
    m, spin = molecule.n_orbitals, (multiplicity - 1) / 2
    h = sparse(molecule.hamiltonian)
    rows = of.jw_sz_indices(spin, 2 * m, molecule.n_alpha + molecule.n_beta)
    square = of.get_sparse_operator(of.s_squared_operator(m))
    penalised = (h + 50 * square)[rows][:, rows].toarray()
    expected = np.linalg.eigvalsh(penalised)[:5] - 50 * spin * (spin + 1)
    # Asked for one at a time, degenerate roots must still be orthogonal.
    vectors = np.array([molecule.fci_vector(root) for root in range(5)]).T
    assert vectors.dtype == float
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(5), atol=1e-10)
    np.testing.assert_allclose(h @ vectors, vectors * expected, atol=1e-9)
    excited = load_molecule(atom, multiplicity=multiplicity, root=3)
    assert excited.fci_energy == pytest.approx(expected[3], abs=1e-9)
    assert np.array_equal(excited.fci_vector(), vectors[:, 3])


def test_open_shell_rdms_are_those_of_the_vector():
    molecule = load_molecule(BENT_H3, multiplicity=2)
    lower = [of.get_sparse_operator(of.FermionOperator(f"{p}"), 6).toarray() for p in range(6)]
    once = np.array(lower) @ molecule.fci_vector()
    twice = np.einsum("rxy,sy->rsx", lower, once)
    rdm = molecule.fci_rdm()
    np.testing.assert_allclose(rdm.one_body_tensor, once @ once.T, atol=1e-12)
    expected = np.einsum("qpx,rsx->pqrs", twice, twice)
    np.testing.assert_allclose(rdm.two_body_tensor, expected, atol=1e-12)


def test_energy_of_a_state_in_every_sector():
    molecule = load_molecule("h4")
    vector = np.random.default_rng(1).normal(size=(256, 2)) @ [1, 1j]
    vector /= np.linalg.norm(vector)
    expected = np.vdot(vector, sparse(molecule.hamiltonian) @ vector).real
    assert molecule.energy_of(vector) == pytest.approx(expected, abs=1e-12)
    assert molecule.energy_of(molecule.hf_vector()) == pytest.approx(molecule.hf_energy, abs=1e-12)
    for wrong, message in ((2 * vector, "norm"), (vector[:8], "256"), (vector * np.nan, "norm")):
        with pytest.raises(InputError, match=message):
            molecule.energy_of(wrong)


@pytest.mark.parametrize(
    ("atom", "spin", "options", "space"),
    [
        (LIH, 0, {"active": (2, 5)}, (2, 5)),
        (LIH, 0, {"frozen_core": True}, (2, 5)),
        (WATER, 0, {"active": (4, 3)}, (4, 3)),
        (CH2, 2, {"active": (4, 5)}, (4, 5)),
    ],
)
def test_active_spaces_match_casci_and_keep_the_core(atom, spin, options, space):
    molecule = load_molecule(atom, multiplicity=spin + 1, **options)
    field = hartree_fock(atom, spin=spin)
    assert molecule.n_orbitals == space[1]
    assert molecule.hf_energy == pytest.approx(field.e_tot, abs=1e-9)
    expected = mcscf.CASCI(field, space[1], space[0]).kernel()[0]
    assert molecule.fci_energy == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("name", "active"), [("lih", (2, 3)), ("nh3", (4, 4))])
def test_cutting_a_degenerate_shell_warns(name, active):
    with pytest.warns(ShadowWarning, match="degenerate shell"):
        load_molecule(name, active=active)


def test_core_potentials():
    atom = "Na 0 0 0; H 0 0 1.9"
    expected = fci.FCI(hartree_fock(atom, "lanl2dz", ecp={"Na": "lanl2dz"})).kernel()[0]
    molecule = load_molecule(atom, basis="lanl2dz", ecp="lanl2dz", frozen_core=True)
    assert (molecule.n_alpha, molecule.n_core) == (1, 0)
    assert molecule.fci_energy == pytest.approx(expected, abs=1e-8)
    with pytest.warns(ShadowWarning, match="core potential on Na"):
        assert load_molecule(atom, basis="lanl2dz").fingerprint() == molecule.fingerprint()


@pytest.mark.parametrize(
    ("atom", "basis", "electrons"),
    [("Xe", "def2-svp", 26), ("Zn", "aug-cc-pvdz-pp", 20), ("Mg", "ccecp-he-cc-pvdz", 10)],
)
def test_a_basis_brings_its_core_potential(atom, basis, electrons):
    with pytest.warns(ShadowWarning, match="core potential"):
        assert len(load_molecule(f"{atom} 0 0 0", basis=basis).hf_modes) == electrons


@pytest.mark.parametrize(("atom", "spin"), [(WATER, 0), (CH2, 2)])
def test_the_guess_is_cisd_and_runs_no_fci(atom, spin, monkeypatch):
    monkeypatch.delattr(_ci, "fci_states")
    molecule = load_molecule(atom, multiplicity=spin + 1)
    vector, method = molecule.guess_vector()
    assert method == "cisd"
    expected = ci.CISD(hartree_fock(atom, spin=spin)).run(conv_tol=1e-12).e_tot
    assert molecule.energy_of(vector) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("atom", "spin"), [("H 0 0 0; H 0 0 1; H 0 1 2; H 0 0 3", 0), (BENT_H3, 1)]
)
def test_ccsd_amplitudes_solve_the_equations(atom, spin):
    molecule = load_molecule(atom, multiplicity=spin + 1)
    t1, t2 = molecule.ccsd_amplitudes()
    t = sparse(of.InteractionOperator(0, t1, t2.transpose(0, 1, 3, 2) / 4))
    reference = molecule.hf_vector()
    state = scipy.sparse.linalg.expm_multiply(t, reference.astype(complex))
    image = scipy.sparse.linalg.expm_multiply(-t, sparse(molecule.hamiltonian) @ state)
    near = np.bitwise_count(np.arange(len(image)) ^ reference.argmax()) <= 4
    energy = cc.CCSD(hartree_fock(atom, spin=spin)).run(conv_tol=1e-11, conv_tol_normt=1e-9).e_tot
    np.testing.assert_allclose(image[near], energy * reference[near], atol=1e-7)


def test_forbidden_amplitudes_vanish_in_any_orientation():
    for atom in (LIH, "Li 0.1 0.2 0.3; H 1 -0.7 1.2"):
        assert np.count_nonzero(load_molecule(atom).fci_vector()) == 69


@pytest.mark.slow
def test_bits_do_not_depend_on_run_or_threads_and_nothing_is_left_behind(tmp_path):
    script = (
        "import hashlib; from fermion_shadow_chem.chemistry import load_molecule as load\n"
        "for m in load('nh3'), load('n2', root=1), load('O 0 0 0; H 0 0 1', multiplicity=2):\n"
        "    data = m.fci_vector().tobytes() + m.guess_vector()[0].tobytes()\n"
        "    print(m.fingerprint() + hashlib.sha256(data).hexdigest())"
    )
    outputs = []
    for threads in ("1", "3"):
        names = {"OMP_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": threads}
        env = {**os.environ, **names, "TMPDIR": str(tmp_path)}
        command = [sys.executable, "-c", script]
        outputs.append(subprocess.check_output(command, env=env, cwd=tmp_path, text=True))
    assert outputs[0] == outputs[1]
    assert [len(line) for line in outputs[0].splitlines()] == [128] * 3
    assert not list(tmp_path.iterdir())


def test_a_molecule_survives_hdf5_and_pickle_without_a_new_scf(tmp_path, monkeypatch):
    molecule = load_molecule(CH2, multiplicity=3, active=(4, 4), root=1)
    monkeypatch.delattr(_scf, "_hartree_fock")
    with h5py.File(tmp_path / "molecule.h5", "w") as file:
        file.update(molecule.to_arrays())
        stored = Molecule.from_arrays({key: value[()] for key, value in file.items()})
    for copy in (stored, pickle.loads(pickle.dumps(molecule))):
        assert (copy.name, copy.root, copy.n_core, copy.n_alpha) == ("CH2", 1, 2, 3)
        assert copy.fingerprint() == molecule.fingerprint()
        assert copy.fci_energy == molecule.fci_energy
        assert chem.dipole_operators(copy) == chem.dipole_operators(molecule)
    singlet = Molecule.from_arrays(molecule.to_arrays() | {"hf_modes": [0, 1, 2, 3]})
    assert singlet.fingerprint() != molecule.fingerprint()


@pytest.mark.parametrize(
    "change", [{"format": 2}, {"hf_modes": [0, 9]}, {"two_body": np.zeros(3)}, {"constant": np.nan}]
)
def test_damaged_arrays_are_refused(change):
    with pytest.raises(InputError, match="stored molecule"):
        Molecule.from_arrays(load_molecule("h2").to_arrays() | change)


def test_text_in_a_stored_basis_is_not_evaluated():
    arrays = load_molecule("h2").to_arrays()
    arrays["system"] = arrays["system"].replace('"basis": {', '"basis": {"He": "sto-3g", ')
    with pytest.raises(InputError, match="expected a number"):
        chem.dipole_operators(Molecule.from_arrays(arrays))


def test_many_orbitals_load_but_refuse_fci():
    molecule = load_molecule(WATER, basis="cc-pvdz")
    assert molecule.hf_energy == pytest.approx(hartree_fock(WATER, "cc-pvdz").e_tot, abs=1e-9)
    for action in (molecule.require_fci, molecule.hf_vector, lambda: molecule.fci_energy):
        with pytest.raises(TooLargeError, match="--active"):
            action()


@pytest.mark.parametrize(
    "options", [{"basis": "cc-pvdz", "needs_fci": True}, {"basis": "aug-cc-pv5z"}]
)
def test_what_is_too_large_is_refused_before_scf(options, monkeypatch):
    monkeypatch.delattr(_scf, "_hartree_fock")
    start = time.process_time()
    with pytest.raises(TooLargeError, match="--active"):
        load_molecule("nh3", **options)
    assert time.process_time() - start < 5


def test_solvers_that_do_not_converge_say_so(monkeypatch):
    molecule = load_molecule("h2o")
    monkeypatch.setattr(_scf, "MAX_CYCLES", 1)
    monkeypatch.setattr(_davidson, "MAX_PRODUCTS", 8)
    monkeypatch.setattr(_ccsd, "MAX_CYCLES", 2)
    with pytest.raises(ConvergenceError, match="SCF"):
        load_molecule("h2o")
    with pytest.raises(ConvergenceError, match="FCI"):
        molecule.fci_vector()
    with pytest.raises(ConvergenceError, match="CCSD"):
        molecule.ccsd_amplitudes()
    vector, method = molecule.guess_vector()
    assert method == "hf"
    assert np.array_equal(vector, molecule.hf_vector())


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("water", {}, "built-in molecule"),
        ("some folder/missing.xyz", {}, "not a file"),
        (3.5, {}, "from a float"),
        ("Xx 0 0 0; H 0 0 1", {}, "Unknown element 'Xx'"),
        ("H 0 0 0; H 0 0 0", {}, "apart"),
        ("h2", {"basis": "sto-3h"}, "Unknown basis"),
        ("h2", {"basis": "H S\n 1+1 1.0"}, "by name"),
        ("U 0 0 0", {}, "no functions for U"),
        ("h2", {"ecp": "lanl2dz"}, "covers none"),
        ("h2", {"charge": 1}, "--multiplicity"),
        ("h2", {"charge": 2}, "no electrons"),
        ("h2", {"charge": -4}, "do not fit"),
        ("h2", {"charge": 0.5}, "whole number"),
        ("h2", {"multiplicity": 5}, "Impossible charge and spin"),
        ("h2", {"multiplicity": 0}, "at least 1"),
        ("h2", {"root": 3}, "3 states"),
        ("h2", {"unit": "bohr"}, "--unit does not apply"),
        ("h2", {"electrons": 2}, "--electrons does not apply"),
        ("lih", {"active": (3, 4)}, "must be even"),
        ("lih", {"active": (2, 6)}, "between 1 and 5"),
        ("lih", {"active": 2}, "electrons, orbitals"),
        ("lih", {"active": (2, 2), "frozen_core": True}, "not both"),
    ],
)
def test_refusals_name_their_cause(source, options, message):
    with pytest.raises(InputError, match=message):
        load_molecule(source, **options)
