"""Further chemistry from a fitted wavefunction, through the public calls and the commands."""

import csv
import json

import numpy as np
import pytest
from correlation_cases import (
    case,
    electrons,
    exact_density,
    exact_vector,
    pyscf_casscf,
    pyscf_mcpdft,
    pyscf_nevpt2,
)
from pyscf import fci, gto, mcscf, mrpt
from pyscf.tools import fcidump

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli.program import main
from fermion_shadow_chem.correlation import spectra
from fermion_shadow_chem.correlation.wavefunction import afqmc, excited
from fermion_shadow_chem.correlation.wavefunction.tccsd import tccsd
from fermion_shadow_chem.majorana.selected import SelectedState

RUN = {"mitigation": "pure-state", "noise": "depolarizing:0.1", "shots": 30_000}
H2 = ["H 0 0 0; H 0 0 1.4", "--basis", "6-31g", "--active", "2,2", "--seed", "1", "--json"]


def exact_state(mol):
    return SelectedState.of_matrix(mol.fci_matrix(), mol.n_orbitals, electrons(mol))


def agrees(found, exact):
    return np.all(abs(found.value - exact) < 4 * found.stderr + 1e-7)


def run(capsys, *arguments, status=0):
    with pytest.raises(SystemExit, match=f"^{status}$"):
        main([str(item) for item in arguments])
    out, err = capsys.readouterr()
    return (out, err) if status else json.loads(out)


@pytest.fixture(scope="module")
def doublet():
    return fsc.estimate_energy(case("no core"), seed=1, **RUN)


def test_the_correlated_energies_of_an_open_shell_agree_with_those_of_its_exact_state(doublet):
    mol = doublet.molecule
    for found, exact in [
        (doublet.nevpt2(), pyscf_nevpt2(mol)),
        (doublet.mcpdft(), pyscf_mcpdft(mol)),
        (doublet.tccsd(), tccsd(mol, exact_state(mol), 0).value),
    ]:
        assert agrees(found, exact) and 0 < found.stderr < 2e-3
        assert abs(found.correction.value) > 10 * found.stderr
        assert (found - found.reference).stderr == pytest.approx(found.correction.stderr, rel=0.1)


def test_the_spectra_and_higher_rdms_agree_with_those_of_the_exact_state(doublet):
    mol = doublet.molecule
    ions = spectra.ionizations(mol, exact_vector(mol), False, 0.1, 1).energies.value
    assert agrees(doublet.ionization_energies(threshold=0.1), ions)
    levels = spectra.excitations(mol, exact_density(mol), 2, 0.05, 1).energies.value
    assert agrees(doublet.excitation_energies(2, threshold=0.05), levels)
    three = fci.rdm.make_dm123("FCI3pdm_kern_sf", *[mol.fci_matrix()] * 2, 3, (2, 1))[2]
    assert agrees(doublet.spin_free_rdm(3), three)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_products_of_excitations_are_pyscfs(order):
    real, imaginary = np.random.default_rng(1).normal(size=(2, 6, 4))
    norm = np.linalg.norm([real, imaginary])
    parts = [fci.rdm.make_dm1234("FCI4pdm_kern_sf", c, c, 4, (2, 1)) for c in (real, imaginary)]
    found = excited.products(SelectedState.of_matrix(real + 1j * imaginary, 4, (2, 1)), order)
    expected = sum(part[order - 1] for part in parts) / norm**2
    np.testing.assert_allclose(found, expected.ravel(), atol=1e-12)


def test_another_state_gives_its_own_energies():
    mol = case("pair")
    other = np.diag([0.8, -0.6])
    with pytest.warns(fsc.ShadowWarning, match="above Hartree–Fock"):
        result = fsc.estimate_energy(mol, state=other, seed=1, **RUN)
    assert agrees(result.nevpt2(), pyscf_nevpt2(mol, other))
    assert not agrees(result.nevpt2(), pyscf_nevpt2(mol))
    assert not agrees(result.tccsd(), tccsd(mol, exact_state(mol), 0).value)


@pytest.mark.slow
def test_a_weak_reference_gives_a_warning():
    mol = fsc.load_molecule("H 0 0 0; H 0 0 2.2; H 0 0 4.6; H 0 0 6.8")
    with pytest.warns(fsc.ShadowWarning, match="too weak"):
        found = fsc.estimate_energy(mol, seed=1, **RUN).tccsd()
    assert agrees(found, mol.fci_energy)


def test_estimates_of_one_run_cancel_even_from_its_file_and_those_of_two_do_not(tmp_path):
    options = {"noise": "depolarizing:0.1", "shots": 5000}
    first = fsc.estimate_energy("h2", seed=1, out=tmp_path / "run.h5", **options)
    second = fsc.estimate_energy("h2", seed=2, **options)
    assert (first.energy - fsc.analyze(tmp_path / "run.h5").energy).stderr < 1e-9
    same = first.energy - first.expectation(first.molecule.hamiltonian)
    assert same.stderr < 0.3 * first.energy.stderr
    independent = np.hypot(first.energy.stderr, second.energy.stderr)
    assert (first.energy - second.energy).stderr == pytest.approx(independent)
    with pytest.raises(fsc.InputError, match="pure-state"):
        first.tccsd()
    with pytest.raises(fsc.InputError, match="Only energies"):
        first.dipole.to("eV")


@pytest.mark.slow
def test_orbitals_are_optimised_on_fitted_wavefunctions():
    mol = fsc.load_molecule(H2[0], basis="6-31g", active=(2, 2))
    result, exact = fsc.optimize_orbitals(mol, seed=1, **RUN), pyscf_casscf(mol)
    assert result.optimization.converged and mol.fci_energy - exact.e_tot > 0.005
    assert abs(result.energy.value - exact.e_tot) < 4 * result.energy.stderr + 1e-4
    assert agrees(result.nevpt2(), exact.e_tot + mrpt.NEVPT(exact).kernel())


@pytest.mark.slow
def test_pyscfs_own_nevpt2_takes_the_solvers_ci_vector():
    field = gto.M(atom="Li 0 0 0; H 0 0 2.4", basis="6-31g", verbose=0).RHF().run()
    exact, measured = mcscf.CASCI(field, 3, 2).run(), mcscf.CASCI(field, 3, 2)
    measured.fcisolver = fsc.ShadowSolver(seed=1, **RUN)
    measured.kernel()
    assert agrees(measured.fcisolver.result.energy, exact.e_tot)
    expected = mrpt.NEVPT(exact).kernel()
    assert mrpt.NEVPT(measured).kernel() == pytest.approx(expected, rel=0.05)


@pytest.mark.integration
def test_a_stored_run_gives_the_same_without_new_shots(tmp_path, capsys):
    flags, path = ["--tccsd", "--nevpt2", "--excitations", 1], tmp_path / "run.h5"
    first = run(capsys, "energy", *H2, *flags, "--shots", 5000, "--out", path)
    again = run(capsys, "analyze", path, "--json", *flags, "--save-afqmc", tmp_path / "ipie")
    assert first["mitigation"] == "pure-state"
    for key in ("tccsd", "nevpt2", "excitation_energies"):
        assert again[key]["value"] == pytest.approx(first[key]["value"], abs=1e-8)
    assert again["afqmc_input"]["electrons"] == [1, 1]
    assert len(list((tmp_path / "ipie").iterdir())) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("lih --active 2,2 --tccsd --mitigation zne", "implies --mitigation pure-state"),
        ("lih --active 2,2 --tccsd --frozen 2", "only 1 orbitals"),
        ("lih --active 2,2 --frozen 1", "applies to --tccsd"),
        ("lih --active 2,2 --afqmc --afqmc-target 0", "above 0"),
        ("lih --active 2,2 --afqmc --root 1", "lowest state"),
        ("lih --active 2,2 --save-afqmc h2.fcidump", "is a file"),
        ("h2.fcidump --afqmc", "integrals alone"),
        ("h2.fcidump --tccsd", "integrals alone"),
        ("h2.fcidump --save-afqmc folder", "integrals alone"),
        ("lih --basis 6-31g --mitigation pure-state --nevpt2", "limited to 10"),
        ("lih --basis 6-31g --mitigation pure-state --excitations 1", "limited to 8"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(
    arguments, cause, monkeypatch, tmp_path, capsys
):
    monkeypatch.chdir(tmp_path)
    fcidump.from_scf(fsc.load_molecule("h2").pyscf_mean_field(), "h2.fcidump")
    monkeypatch.setattr(fsc, "estimate_energy", lambda *a, **k: pytest.fail("It ran."))
    assert cause in " ".join(run(capsys, "energy", *arguments.split(), status=2)[1].split())


def test_a_missing_ipie_stops_a_scan_before_its_first_point(monkeypatch):
    monkeypatch.setattr(afqmc, "find_spec", lambda name: None)
    with pytest.raises(fsc.InputError, match=r"^AFQMC needs ipie"):
        fsc.scan("H 0 0 0; H 0 0 {r}", [1.0], afqmc=True)


@pytest.mark.integration
def test_a_walk_that_is_cut_short_is_not_reliable(doublet, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setenv("SHADOWCHEM_THREADS", "1")
    with pytest.warns(fsc.ShadowWarning, match="Raise max_steps"):
        found = doublet.afqmc(walkers=10, max_steps=250, seed=7)
    assert not found.reliable
    assert found.correction.value == pytest.approx(found.value - doublet.energy.value)
    assert -0.1 < found.correction.value < 0
    data = json.loads(json.dumps(found.to_dict()))
    assert (data["steps"], data["walks"], data["seed"]) == (250, 1, 7)
    assert "phaseless" in str(found)


@pytest.mark.slow
def test_a_scan_reaches_fci_in_the_whole_basis(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("SHADOWCHEM_THREADS", "1")
    template, path = "H 0 0 0; H 0 0 {r}", tmp_path / "h2.csv"
    flags = ["--afqmc", "--afqmc-target", 0.003, "--tccsd", "--csv", path, "--values", 1.4]
    (point,) = run(capsys, "scan", template, *H2[1:], *flags)["points"]
    exact, found = fsc.load_molecule(H2[0], basis="6-31g").fci_energy, point["afqmc"]
    assert point["energy"]["value"] - exact > 0.008
    # Each method is allowed 1 mHa of its own.
    for name in ("afqmc", "tccsd"):
        assert abs(point[name]["value"] - exact) < 4 * point[name]["stderr"] + 1e-3
    assert found["reliable"] and found["biased"] and "phaseless" in found["notes"][0]
    assert float(next(csv.DictReader(path.read_text().splitlines()))["afqmc"]) == found["value"]


@pytest.mark.slow
def test_the_error_bars_of_nevpt2_and_tailored_ccsd_cover():
    mol, seeds = case("no core"), 40
    exact = pyscf_nevpt2(mol), tccsd(mol, exact_state(mol), mol.n_core).value
    scores = []
    for seed in range(seeds):
        result = fsc.estimate_energy(mol, seed=seed, **RUN)
        found = result.nevpt2(), result.tccsd(frozen=mol.n_core)
        scores.append([(e.value - x) / e.stderr for e, x in zip(found, exact, strict=True)])
    covered, spread = np.mean(np.abs(scores) < 1.96, axis=0), np.sqrt(np.mean(np.square(scores), 0))
    print(covered, spread)
    assert np.all(covered >= 0.95 - 3 * np.sqrt(0.05 * 0.95 / seeds))
    assert np.all(spread > 0.4)
