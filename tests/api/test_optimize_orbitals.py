"""CASSCF on noisy shots, against PySCF's."""

from functools import cache

import numpy as np
import pytest
from cases import molecule, quietly, sigmas
from correlation_cases import case, pyscf_casscf, pyscf_nevpt2

import fermion_shadow_chem as fsc
from fermion_shadow_chem.protocols.ensembles import tailoring

OPTIONS = {"noise": "depolarizing:0.05", "shots": 60_000, "seed": 1}


@cache
def optimized():
    return fsc.optimize_orbitals(case("pair"), **OPTIONS)


def test_it_reaches_casscf_and_reports_its_shots():
    result, exact = optimized(), pyscf_casscf(case("pair")).e_tot
    assert case("pair").fci_energy > exact + 0.005
    assert 0 <= result.fci_energy - exact < 3e-4 and sigmas(result.energy, exact) < 4
    found = result.optimization
    assert found.converged and found.rounds == len(found.history) >= 3
    spent = sum(round_.shots for round_ in found.history)
    assert found.total_shots == spent + result.shots + result.calibration_shots
    assert f"converged after {found.rounds} rounds" in str(result)
    assert result.to_dict()["optimization"]["total_shots"] == found.total_shots


def test_the_gradient_is_casscfs_and_allows_for_the_orbitals_noise():
    result = optimized()
    exact = pyscf_casscf(case("pair")).nuc_grad_method().kernel()
    assert result.gradient.caveat is None
    assert abs(result.gradient.value - exact)[1, 2] < 4 * result.gradient.stderr[1, 2]
    operator = fsc.chemistry.gradient_operators(result.molecule)[1][2]
    assert result.gradient.stderr[1, 2] > 1.01 * result.expectation(operator).stderr


def test_the_final_energy_comes_from_fresh_shots():
    result = optimized()
    assert fsc.estimate_energy(result.molecule, **OPTIONS).energy == result.energy
    assert result.energy not in [round_.energy for round_ in result.optimization.history]


def test_rounds_share_a_design_and_solve_no_fci_for_the_report(monkeypatch):
    calls, tailor = [], tailoring.tailor
    monkeypatch.setattr(tailoring, "tailor", lambda *a, **k: calls.append(1) or tailor(*a, **k))
    monkeypatch.setattr(fsc.Molecule, "fci_energy", property(lambda _: pytest.fail("FCI")))
    result = fsc.optimize_orbitals(case("pair"), state="hf", references=False, **OPTIONS)
    assert 1 < len(calls) <= result.optimization.rounds


def test_a_determinant_gives_hartree_fock_from_spoilt_orbitals():
    mol = case("pair")
    turn = np.eye(mol.mo_coeff.shape[1])
    turn[np.ix_([1, 5], [1, 5])] = [[0.96, -0.28], [0.28, 0.96]]
    spoilt = mol.with_orbitals(mol.mo_coeff @ turn)
    result = quietly(fsc.optimize_orbitals, spoilt, state=lambda m: m.hf_vector(), **OPTIONS)
    assert spoilt.hf_energy > mol.hf_energy + 0.01
    assert result.hf_energy == pytest.approx(mol.hf_energy, abs=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["singlet", "doublet", "triplet"])
def test_closed_and_open_shells_with_nevpt2(name):
    result = fsc.optimize_orbitals(case(name), rdm_order=4, **OPTIONS | {"shots": 3 * 10**6})
    solver = pyscf_casscf(result.molecule)
    assert result.optimization.converged and result.fci_energy - solver.e_tot < 5e-4
    assert sigmas(result.nevpt2(), pyscf_nevpt2(case(name).with_orbitals(solver.mo_coeff))) < 4


@pytest.mark.parametrize(
    "options",
    [
        {"noise": "depolarizing:0.05", "shots": 20_000},
        pytest.param({"state": "compact", "noise": "device:0.003"}, marks=pytest.mark.slow),
    ],
    ids=["calibration", "zne"],
)
def test_it_leaves_diffuse_orbitals_whose_gradient_is_within_the_noise(options):
    start = molecule("Li 0 0 0; H 0 0 1.3", basis="6-31g", active=(2, 2))
    assert start.hf_energy - start.fci_energy < 3e-4
    result, exact = fsc.optimize_orbitals(start, seed=1, **options), pyscf_casscf(start).e_tot
    assert start.fci_energy > exact + 0.01
    assert result.optimization.converged and 0 <= result.fci_energy - exact < 5e-4


def test_an_excited_state_whose_energy_rises_ends_the_rounds():
    with pytest.raises(fsc.ConvergenceError, match="excited state rose"):
        fsc.optimize_orbitals(case("pair", root=1), ensemble="spin", **OPTIONS)


def test_too_few_rounds_give_a_warning_and_a_caveat():
    with pytest.warns(fsc.ShadowWarning, match="not converged after round 1,"):
        result = fsc.optimize_orbitals(case("pair"), max_rounds=1, **OPTIONS)
    assert not result.optimization.converged and result.gradient.caveat


def test_a_stored_run_keeps_its_orbitals_and_rounds(tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    first = fsc.optimize_orbitals(case("pair"), out=path, **OPTIONS)
    assert first.energy == optimized().energy
    stored = fsc.analyze(path)
    assert stored.optimization == first.optimization
    np.testing.assert_allclose(stored.gradient.stderr, first.gradient.stderr, atol=1e-12)
    monkeypatch.setattr("fermion_shadow_chem.api.loops.estimate_energy", None)
    assert fsc.optimize_orbitals(case("pair"), out=path, **OPTIONS).energy == first.energy
    with pytest.raises(fsc.RunFileError, match="no optimisation of these orbitals"):
        fsc.optimize_orbitals(case("no core"), out=path, **OPTIONS)


def test_all_orbitals_active_leave_nothing_to_gain():
    result = quietly(fsc.optimize_orbitals, molecule("h2"), **OPTIONS)
    assert result.fci_energy == pytest.approx(molecule("h2").fci_energy, abs=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shot": 10}, "no option 'shot'"),
        ({"max_rounds": 0}, "max_rounds must be"),
        ({"rdm_order": 4, "mitigation": "per-term"}, "needs the spin ensemble"),
    ],
)
def test_bad_options_are_refused_before_any_shot(options, message, monkeypatch):
    monkeypatch.setattr("fermion_shadow_chem.api.loops.estimate_energy", None)
    with pytest.raises(fsc.InputError, match=message):
        fsc.optimize_orbitals(case("pair"), **options)
