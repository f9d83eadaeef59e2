"""The main job on H2 and LiH, against FCI and against each state's exact energy."""

import dense
import numpy as np
import pytest
from cases import CHANNELS, molecule, quietly, random_in_sector, sigmas

import fermion_shadow_chem as fsc

FCI = {"h2": -1.13727017, "lih": -7.88240193}
# Each must shift LiH's energy by five error bars, which takes a strong Gaussian unitary.
STRONG_CHANNELS = [*(spec for spec in CHANNELS if not spec.startswith("gaussian")), "gaussian:1.5"]


def assert_mitigation_works(result, truth):
    assert sigmas(result.energy, truth) < 4
    assert sigmas(result.unmitigated_energy, truth) > 5


def shots_for(name, spec):
    """Coherent noise needs whole state vectors, which costs a hundred times more on LiH."""
    return 20_000 if name == "lih" and spec.startswith(("x-rotation", "gaussian")) else 200_000


@pytest.mark.parametrize("spec", STRONG_CHANNELS)
@pytest.mark.parametrize("ensemble", ["clifford", "tailored"])
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.integration] * (name == "lih")) for name in FCI]
)
def test_ground_state(name, ensemble, spec):
    shots = shots_for(name, spec)
    result = fsc.estimate_energy(molecule(name), noise=spec, ensemble=ensemble, shots=shots, seed=1)
    assert result.fci_energy == pytest.approx(FCI[name], abs=1e-8)
    assert_mitigation_works(result, FCI[name])
    exact = fsc.noise.parse_noise(spec)[0].fidelities(result.n_qubits)
    assert all(sigmas(result.fidelities[k], exact[k]) < 4 for k in range(1, len(exact)))


@pytest.mark.parametrize("spec", CHANNELS)
@pytest.mark.parametrize("state", ["hf", "random"])
@pytest.mark.parametrize("name", ["h2", pytest.param("lih", marks=pytest.mark.slow)])
def test_other_states(name, state, spec):
    mol = molecule(name)
    if state == "random":
        # A wholly random state looks maximally mixed, and noise would leave its energy alone.
        state = dense.random_state(mol.n_qubits, np.random.default_rng(2)) + mol.hf_vector()
        state /= np.linalg.norm(state)
    result = fsc.estimate_energy(
        mol, state=state, noise=spec, ensemble="clifford", shots=5e5, seed=2
    )
    assert_mitigation_works(result, result.state_energy)


@pytest.mark.parametrize("estimator", ["best", "plain", "median-of-means"])
@pytest.mark.parametrize(
    ("ensemble", "mitigation"),
    [
        *[(e, m) for e in ("clifford", "spin") for m in ("calibration", "symmetry", "per-term")],
        *[("haar", m) for m in ("calibration", "symmetry")],
        *[("tailored", m) for m in ("calibration", "per-term")],
    ],
)
def test_rdms_of_an_open_shell_match_dense_matrices_and_contract(ensemble, mitigation, estimator):
    mol = molecule("H 0 0 0; H 0 0 0.9; H 0 0 2", multiplicity=2)
    vector = random_in_sector(mol, 3)
    options = {"ensemble": ensemble, "mitigation": mitigation, "estimator": estimator}
    shots = 20_000 if ensemble == "haar" else 100_000
    result = quietly(
        fsc.estimate_energy,
        mol,
        state=vector,
        noise="depolarizing:0.25",
        shots=shots,
        seed=3,
        **options,
    )
    rdm = quietly(lambda: result.rdm)
    assert rdm.expectation(mol.hamiltonian) == pytest.approx(result.energy.value, abs=1e-10)
    assert sigmas(result.energy, result.state_energy) < 4

    g = np.array(dense.gammas(6))
    lowering = (g[0::2] + 1j * g[1::2]) / 2
    once = lowering @ vector
    twice = np.einsum("rab,sb->rsa", lowering, once)
    exact = once.conj() @ once.T, np.einsum("qpa,rsa->pqrs", twice.conj(), twice)
    for found, truth in zip((result.one_rdm, result.two_rdm), exact, strict=True):
        assert np.all(np.abs(found.value - truth) <= 5 * found.stderr + 1e-9)
    measured = result.two_rdm.stderr > 1e-9
    scores = np.abs(result.two_rdm.value - exact[1])[measured] / result.two_rdm.stderr[measured]
    assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.3


@pytest.mark.parametrize(
    ("ensemble", "estimator", "least", "most"),
    [("clifford", "plain", 135, 185), ("clifford", "best", 0, 8.5), ("tailored", "best", 0, 0.016)],
)
def test_noiseless_variance_of_lih(ensemble, estimator, least, most):
    options = {"ensemble": ensemble, "estimator": estimator, "mitigation": "none"}
    result = fsc.estimate_energy(molecule("lih"), shots=10**6, seed=4, **options)
    assert least < result.shots * result.energy.stderr**2 < most
    assert sigmas(result.energy, FCI["lih"]) < 4


def test_noisy_lih_reaches_chemical_accuracy():
    result = fsc.estimate_energy(molecule("lih"), noise="depolarizing:0.1", shots=10**6, seed=1)
    assert result.ensemble == "tailored" and result.reliable and not result.warnings
    assert (result.shots + result.calibration_shots) * result.energy.stderr**2 < 0.5
    assert abs(result.energy.value - FCI["lih"]) < 1.6e-3
    # Global depolarizing noise mixes in the maximally mixed state, whose energy is the trace.
    hamiltonian = molecule("lih").hamiltonian
    two = hamiltonian.two_body_tensor
    mixed = hamiltonian.constant + np.trace(hamiltonian.one_body_tensor) / 2
    mixed += (np.einsum("pqqp", two) - np.einsum("pqpq", two)) / 4
    assert sigmas(result.unmitigated_energy, 0.9 * FCI["lih"] + 0.1 * mixed) < 4
    assert result.rdm.expectation(hamiltonian) == pytest.approx(result.energy.value, abs=1e-10)


@pytest.mark.parametrize("name", ["h2", "h4", "nh3", "beh2"])
def test_symmetry_needs_no_calibration_even_where_the_plain_ratio_is_zero_over_zero(name):
    result = fsc.estimate_energy(
        molecule(name), mitigation="symmetry", noise="readout:0.04", shots=1e5, seed=5
    )
    assert result.calibration_shots == 0
    assert_mitigation_works(result, result.fci_energy)
    assert all(sigmas(result.fidelities[k], 0.92**k) < 4 for k in (1, 2))


@pytest.mark.parametrize("ensemble", ["clifford", "haar", "tailored"])
def test_threads_do_not_change_the_result(ensemble, monkeypatch):
    results = []
    for threads in "13":
        monkeypatch.setenv("SHADOWCHEM_THREADS", threads)
        result = fsc.estimate_energy(
            molecule("h2"), noise="damping:0.1", ensemble=ensemble, shots=70_000, seed=6
        )
        results.append(
            (result.to_dict(), result.two_rdm.value.tobytes(), result.two_rdm.stderr.tobytes())
        )
    assert results[0] == results[1]


@pytest.mark.parametrize("ensemble", ["clifford", "tailored"])
def test_the_smaller_sums_that_a_result_keeps_give_its_energy_again(ensemble):
    mol = molecule("lih")
    result = fsc.estimate_energy(mol, noise="depolarizing:0.1", ensemble=ensemble, seed=5)
    again = result.expectation(mol.hamiltonian)
    assert again.value == pytest.approx(result.energy.value, abs=1e-10)
    # 120 groups give an error bar to 1/√240.
    assert again.stderr == pytest.approx(result.energy.stderr, rel=4 / np.sqrt(240))
