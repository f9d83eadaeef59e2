"""The fitted wavefunction as a user meets it."""

import json
from functools import cache

import cirq
import numpy as np
import openfermion as of
import pytest
from cases import molecule, quietly, random_in_sector, sigmas
from drifting_device import DriftingDevice
from pyscf import fci

import fermion_shadow_chem as fsc
from fermion_shadow_chem.plotting import plot_amplitudes

NOISY = {"state": "compact", "noise": "device:0.003"}


def fitted(mol, **options):
    return fsc.estimate_energy(mol, mitigation="pure-state", **{"seed": 1} | options)


@cache
def h4_run():
    return fitted(molecule("h4"), **NOISY)


def pyscf_energy(mol, ci):
    constant, one, two = mol.spin_free_integrals
    size = mol.n_orbitals, (mol.n_alpha, mol.n_beta)
    parts = (np.ascontiguousarray(part) for part in (ci.real, ci.imag))
    return constant + sum(fci.direct_spin1.energy(one, two, part, *size) for part in parts)


def test_h4_reaches_chemical_accuracy_with_the_default_shots():
    result = h4_run()
    assert result.reliable and (result.shots, result.settings) == (100_000, 250)
    assert sigmas(result.energy, result.state_energy) < 4 and result.energy.stderr < 0.5e-3
    assert result.unmitigated_energy.value > result.state_energy + 0.02


def test_the_bound_is_the_energy_that_pyscf_gives_the_ci_vector():
    result = h4_run()
    wavefunction = result.wavefunction
    assert np.linalg.norm(wavefunction.ci) == pytest.approx(1) and not wavefunction.is_complex
    assert wavefunction.energy == pytest.approx(pyscf_energy(result.molecule, wavefunction.ci))
    assert wavefunction.energy > result.fci_energy
    first = wavefunction.determinants[0]
    assert (first.alpha, first.beta, first.occupation) == ((0, 1), (0, 1), "2200")
    assert first.amplitude.value == pytest.approx(wavefunction.ci[0, 0])


def test_the_result_prints_plots_and_is_json():
    result = h4_run()
    assert "upper bound" in str(result) and "2020" in str(result.wavefunction)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))["wavefunction"]
    assert stored["determinants"][1]["real"] == result.wavefunction.determinants[1].amplitude.value
    ax = plot_amplitudes(result, count=5)
    exact, measured = [bar.get_height() for bar in ax.patches], ax.lines[0].get_ydata()
    np.testing.assert_allclose(measured, exact, atol=0.02)
    with pytest.raises(fsc.InputError, match="pure-state"):
        plot_amplitudes(fsc.estimate_energy("h2", seed=1))


def test_a_wrong_complex_state_of_an_open_shell_gives_its_own_energy_and_rdms():
    mol = molecule("lih", active=((2, 1), 3), charge=1, multiplicity=2)
    vector = random_in_sector(mol, 2)
    result = quietly(fitted, mol, state=vector, noise="depolarizing:0.2")
    assert result.reliable and result.wavefunction.is_complex
    assert sigmas(result.energy, mol.energy_of(vector)) < 4
    assert result.energy.value > mol.fci_energy + 50 * result.energy.stderr
    assert result.wavefunction.energy == pytest.approx(pyscf_energy(mol, result.wavefunction.ci))
    assert result.rdm.expectation(mol.hamiltonian).real == pytest.approx(result.energy.value)
    for term in [((0, 1), (2, 0)), ((1, 1), (5, 0)), ((0, 1), (3, 1), (5, 0), (4, 0))]:
        operator, index = of.FermionOperator(term), tuple(mode for mode, _ in term)
        exact = of.expectation(of.get_sparse_operator(operator, mol.n_qubits), vector)
        rdm = result.one_rdm if len(term) == 2 else result.two_rdm
        assert abs(exact.imag) > 8 * rdm.stderr[index] > 2 * abs(rdm.value[index] - exact)
        assert sigmas(result.expectation(operator), exact) < 4


def test_a_wrong_real_circuit_gives_its_own_energy():
    a, b, c, d = cirq.LineQubit.range(4)
    circuit = cirq.Circuit(cirq.X(a), cirq.X(b), cirq.ry(2.0)(c), cirq.CNOT(c, d))
    circuit += [cirq.CNOT(c, b), cirq.CNOT(c, a)]
    result = quietly(fitted, molecule("h2"), state=circuit, noise="device:0.003", shots=30_000)
    assert result.reliable and sigmas(result.energy, result.state_energy) < 4
    assert result.energy.value > result.hf_energy + 0.5


def test_random_bits_give_no_answer():
    with pytest.raises(fsc.NoiseNotInvertibleError, match="random bits"):
        fitted(molecule("h4"), noise="depolarizing:1")


def test_a_sampler_with_other_noise():
    result = fitted(molecule("h2"), state="compact", sampler=DriftingDevice(), shots=20_000)
    assert result.reliable and sigmas(result.energy, result.state_energy) < 4
    assert result.energy.stderr < 0.5e-3


def test_run_files_repeat_the_result_and_merge(tmp_path):
    paths, mol = [tmp_path / "one.h5", tmp_path / "other.h5"], molecule("h2")
    one, _ = (fitted(mol, **NOISY, shots=20_000, seed=s, out=p) for s, p in enumerate(paths))
    assert fsc.analyze(paths[0]).to_dict() == one.to_dict()
    merged = fsc.analyze(paths)
    assert (merged.shots, merged.settings) == (40_000, 500)
    assert sigmas(merged.energy, merged.state_energy) < 4
    with pytest.warns(fsc.ShadowWarning, match="leaves it in"):
        raw = fsc.analyze(paths[0], mitigation="none")
    assert raw.energy == one.unmitigated_energy and not raw.reliable
    for other in ("zne", "symmetry", "calibration"):
        with pytest.raises(fsc.InputError, match="do not allow"):
            fsc.analyze(paths[0], mitigation=other)
    with pytest.raises(fsc.InputError, match="no shadow"):
        fsc.load_shadow(paths[0])


def test_a_plan_and_a_target_reach_their_error_bar():
    mol, target = molecule("h4"), 1e-3
    plan = fsc.plan(mol, mitigation="pure-state", target=target, pilot_shots=5e4, seed=1, **NOISY)
    assert plan.shots < 50_000 and not plan.too_deep
    assert fitted(mol, **NOISY, shots=plan.shots, seed=2).energy.stderr < 1.5 * target
    result = fitted(molecule("h2"), **NOISY, target=1e-4, repetitions=20)
    assert result.energy.stderr <= 1e-4 and result.settings > 100


def test_a_scan():
    options = {"mitigation": "pure-state", "settings": 36, "shots": 7200, "seed": 1}
    curve = fsc.scan("H 0 0 0; H 0 0 {r}", [0.7, 2.0], **NOISY, **options)
    assert all(sigmas(point.energy, point.fci_energy) < 4 for point in curve.points)


@pytest.mark.slow
def test_a_lucj_circuit_gives_its_own_energy():
    import ffsim
    from qiskit import QuantumCircuit

    mol, circuit = molecule("h4"), QuantumCircuit(8)
    pairs = [(0, 1), (1, 2), (2, 3)], [(0, 0), (2, 2)]
    size = ffsim.UCJOpSpinBalanced.n_params(4, 1, interaction_pairs=pairs)
    angles = 0.5 * np.random.default_rng(1).normal(size=size)
    lucj = ffsim.UCJOpSpinBalanced.from_parameters(
        angles, norb=4, n_reps=1, interaction_pairs=pairs
    )
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(4, (2, 2)), range(8))
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(lucj), range(8))
    ci = ffsim.apply_unitary(ffsim.hartree_fock_state(4, (2, 2)), lucj, 4, (2, 2)).reshape(6, 6)
    result = quietly(fitted, mol, state=circuit, spin_order="blocked", noise="device:0.003")
    assert result.reliable and result.wavefunction.is_complex
    assert sigmas(result.energy, pyscf_energy(mol, ci)) < 4
    assert abs(np.vdot(ci, result.wavefunction.ci)) ** 2 > 0.99


@pytest.mark.integration
def test_a_qiskit_back_end():
    result = fitted(molecule("h2"), state="compact", sampler="fake_manila", settings=36, shots=7200)
    assert sigmas(result.energy, result.state_energy) < 4 and result.energy.stderr < 2e-3


class Untouched(cirq.Sampler):
    def run_sweep(self, *arguments, **options):
        raise AssertionError("A shot was sent.")


@pytest.mark.parametrize(
    "source, options, message",
    [
        ("h2", {"state": cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(4)))}, "electrons"),
        ("h2", {"state": "hf", "ensemble": "clifford"}, "Leave ensemble out"),
        ("h2", {"state": "hf", "estimator": "plain"}, "'best' only"),
        ("h2", {}, "no gates"),
        ("; ".join(f"H 0 0 {z}" for z in range(28)), {"state": "hf"}, "limited to 26 orbitals"),
    ],
)
def test_what_cannot_work_is_refused_before_any_shot(source, options, message):
    with pytest.raises(fsc.ShadowChemError, match=message):
        quietly(fitted, source, sampler=Untouched(), **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{"shots": 3000}, {"settings": 10}])
def test_too_few_shots_or_circuits_are_warned_of_before_any_is_sent(options):
    with pytest.raises(fsc.ShadowWarning, match="too few"):
        fitted(molecule("lih"), state="hf", sampler=Untouched(), **options)


@pytest.mark.parametrize(
    "noise, seeds",
    [
        ("device:0.003", 12),
        *(
            pytest.param(n, 60, marks=pytest.mark.slow)
            for n in (None, "device:0.003", "device:0.01")
        ),
    ],
)
def test_error_bars_of_the_energy_and_of_properties_cover(noise, seeds):
    mol = quietly(molecule, "lih", active=(2, 3))
    # With this tolerance the circuit's state is FCI's, far within the error bars.
    options = {
        "state": "compact",
        "tolerance": 1e-8,
        "noise": noise,
        "settings": 48,
        "shots": 24_000,
    }
    runs = [fitted(mol, seed=seed, **options) for seed in range(seeds)]
    assert all(run.reliable and run.wavefunction.energy > run.fci_energy for run in runs)
    exact = mol.fci_rdm()
    dipole = exact.expectation(fsc.chemistry.dipole_operators(mol)[2]).real
    ratios = [
        [
            sigmas(run.energy, run.fci_energy),
            abs(run.dipole.value[2] - dipole) / run.dipole.stderr[2],
            *(
                abs(run.one_rdm.value - exact.one_body_tensor)[0, 2::2]
                / run.one_rdm.stderr[0, 2::2]
            ),
            abs(run.two_rdm.value - exact.two_body_tensor)[0, 1, 5, 4]
            / run.two_rdm.stderr[0, 1, 5, 4],
        ]
        for run in runs
    ]
    shares = np.mean(np.array(ratios) < 1.96, axis=0)
    assert shares.min() >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / seeds), shares
