"""MC-PDFT, NEVPT2 and spectra from shots, against PySCF and dense calculations."""

import json

import dense_spectra
import numpy as np
import pytest
from cases import molecule, quietly, sigmas
from correlation_cases import case, pyscf_casscf, pyscf_mcpdft, pyscf_nevpt2

import fermion_shadow_chem as fsc

NOISE = ["depolarizing:0.05", "readout:0.01,0.02"]


def scores(result, ci, vector):
    """Each quantity's distance from that of the given state, in standard errors."""
    mol, found = result.molecule, {}
    ions = result.ionization_energies()
    levels, poles = dense_spectra.ionizations(mol, vector, ions.kept)
    found["tPBE"] = sigmas(result.mcpdft(), pyscf_mcpdft(mol, ci=ci))
    found["ionisation"], found["pole"] = (
        sigmas(ions, levels)[0],
        sigmas(ions.pole_strengths, poles)[0],
    )
    if result.ensemble == "spin":
        found["NEVPT2"] = sigmas(result.nevpt2(), pyscf_nevpt2(mol, ci))
        excited = result.excitation_energies(1)
        levels, strengths = dense_spectra.excitations(mol, vector, excited.kept)
        found["excitation"] = sigmas(excited, levels[1] - levels[0])[0]
        found["excited total"] = sigmas(excited.total_energies, levels[1])[0]
        found["strength"] = sigmas(excited.oscillator_strengths, strengths[1])[0]
    return found


@pytest.mark.parametrize(
    "options",
    [
        {"rdm_order": 4},
        {"rdm_share": 0},
        pytest.param({"ensemble": "clifford", "mitigation": "symmetry"}, marks=pytest.mark.slow),
        pytest.param({"ensemble": "clifford", "mitigation": "per-term"}, marks=pytest.mark.slow),
        pytest.param({"ensemble": "haar", "estimator": "plain"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_noisy_shots_give_the_exact_values(options):
    mol = case("no core")
    result = fsc.estimate_energy(mol, noise=NOISE, shots=200_000, seed=1, **options)
    found = scores(result, mol.fci_matrix(), mol.fci_vector())
    assert max(found.values()) < 4, found


@pytest.mark.slow
def test_zne_gives_mcpdft_and_ionisation():
    mol = case("pair")
    # Hartree–Fock is within 1 mHa of FCI here, so the default tolerance would give another state.
    circuit = fsc.compact_circuit(mol, tolerance=1e-7)
    options = {"spin_order": "blocked", "noise": "device:0.003", "shots": 10**6, "seed": 1}
    result = fsc.estimate_energy(mol, state=circuit, mitigation="zne", rdm_share=0, **options)
    assert result.mitigation == "zne"
    assert result.state_energy == pytest.approx(mol.fci_energy, abs=1e-7)
    found = quietly(scores, result, mol.fci_matrix(), mol.fci_vector())
    assert max(found.values()) < 4, found


def test_another_state_gives_its_own_values():
    mol = case("pair")
    ci, vector = mol.fci_matrix(1), mol.fci_vector(1)
    result = fsc.estimate_energy(mol, state=vector, noise=NOISE, rdm_order=4, seed=2)
    own = quietly(scores, result, ci, vector)
    ground = quietly(scores, result, mol.fci_matrix(), mol.fci_vector())
    assert max(own.values()) < 4, own
    assert min(ground[name] for name in ("tPBE", "NEVPT2", "ionisation")) > 10, ground


def test_a_determinant_gives_its_own_excitations():
    mol = case("no core")
    result = fsc.estimate_energy(mol, state="hf", noise=NOISE, rdm_order=4, shots=10**6, seed=2)
    found = result.excitation_energies(2)
    own, ground = (
        dense_spectra.excitations(mol, vector)[0] for vector in (mol.hf_vector(), mol.fci_vector())
    )
    assert max(sigmas(found.total_energies, own[1:3])) < 4
    assert max(sigmas(found.total_energies, ground[1:3])) > 10


def test_noise_left_in_shows_and_random_bits_give_no_answer():
    mol = case("pair")
    options = {"noise": "depolarizing:0.2", "rdm_order": 4, "seed": 1}
    with pytest.warns(fsc.ShadowWarning, match="biased"):
        assert not fsc.estimate_energy(mol, mitigation="none", **options).nevpt2().reliable
    with pytest.raises(fsc.NoiseNotInvertibleError):
        fsc.estimate_energy(mol, **options | {"noise": "depolarizing:1"}).nevpt2()


def test_the_error_bar_keeps_the_correlation_with_the_energy():
    result = fsc.estimate_energy(case("pair"), noise=NOISE, seed=1)
    found = result.mcpdft("tPBE")
    assert found.reference.value == pytest.approx(result.energy.value, abs=1e-9)
    assert found.reference.stderr == pytest.approx(result.energy.stderr, rel=1e-6)
    assert found.value == pytest.approx(found.reference.value + found.correction.value)
    independent = np.hypot(found.reference.stderr, found.correction.stderr)
    assert abs(found.stderr / independent - 1) > 0.05
    assert json.loads(json.dumps(found.to_dict()))["biased"] is True


def test_the_error_bar_includes_the_calibration():
    options = {"noise": "depolarizing:0.3", "rdm_order": 4, "shots": 100_000, "seed": 1}
    rough, fine = (
        fsc.estimate_energy(case("pair"), calibration_shots=n, **options).nevpt2().stderr
        for n in (2_000, 200_000)
    )
    assert rough > 2 * fine


def test_a_stored_spin_run_gives_nevpt2(tmp_path):
    path, options = tmp_path / "run.h5", {"noise": NOISE, "shots": 30_000, "seed": 4}
    plain = fsc.estimate_energy(case("pair"), ensemble="spin", out=path, **options)
    with pytest.raises(fsc.InputError, match=r"rdm_order=4 \(--rdm-order 4\)"):
        plain.nevpt2()
    direct = fsc.estimate_energy(case("pair"), rdm_order=4, **options)
    assert fsc.analyze(path, rdm_order=4).nevpt2().value == pytest.approx(direct.nevpt2().value)
    assert fsc.analyze(path).mcpdft().value == pytest.approx(plain.mcpdft().value)


def test_directions_within_the_noise_are_dropped_and_counted():
    result = fsc.estimate_energy(molecule("h4"), state="hf", noise=NOISE, rdm_order=4, seed=1)
    ions, excited = result.ionization_energies(), result.excitation_energies(2)
    assert (ions.kept, ions.dropped, excited.kept, excited.dropped) == (2, 2, 4, 11)
    assert "Dropped 11 of 15 directions" in str(excited)
    with pytest.raises(fsc.InputError, match="only 4 of 15 directions"):
        result.excitation_energies(5)
    with pytest.warns(fsc.ShadowWarning, match="keeps directions whose norm is within the noise"):
        assert not result.excitation_energies(1, threshold=0).reliable


def test_a_dropped_direction_that_matters_gives_a_warning():
    start = molecule("lih", basis="6-31g", active=(2, 2))
    mol = start.with_orbitals(pyscf_casscf(start).mo_coeff)
    exact = dense_spectra.ionizations(mol, mol.fci_vector())[0]
    few, many = (
        fsc.estimate_energy(mol, noise=NOISE, rdm_order=4, shots=n, seed=1) for n in (10**4, 10**6)
    )
    with pytest.warns(fsc.ShadowWarning, match="bias them by more than their error bars: 1"):
        cut = few.ionization_energies()
    assert cut.dropped == 1 and not cut.reliable and sigmas(cut, exact[0]) > 4
    whole = many.ionization_energies()
    assert whole.reliable and max(sigmas(whole, exact)) < 4


def test_refusals_name_what_is_missing():
    bare = fsc.load_molecule(molecule("h2").hamiltonian, electrons=2)
    result = fsc.estimate_energy(bare, rdm_order=4, shots=10_000, seed=1)
    for method in (result.mcpdft, result.nevpt2):
        with pytest.raises(fsc.InputError, match="needs the geometry"):
            method()
    assert result.excitation_energies().oscillator_strengths is None
    with pytest.raises(fsc.InputError, match="number of excitations"):
        result.excitation_energies(0)
    with pytest.raises(fsc.InputError, match="threshold must be"):
        result.ionization_energies(threshold="0.1")
