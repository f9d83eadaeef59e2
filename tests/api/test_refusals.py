import numpy as np
import pytest
from cases import molecule, quietly

import fermion_shadow_chem as fsc

COUNTEREXAMPLE = fsc.noise.GaussianUnitary(np.eye(8)[np.array([3, 4, 1, 5, 6, 8, 7, 2]) - 1])


@pytest.mark.parametrize("estimator", ["best", "plain", "median-of-means"])
@pytest.mark.parametrize("ensemble", ["clifford", "haar", "spin", "tailored"])
@pytest.mark.parametrize("noise", [COUNTEREXAMPLE, "depolarizing:1"], ids=["permutation", "total"])
def test_noise_that_cannot_be_inverted(noise, ensemble, estimator):
    with pytest.raises(fsc.NoiseNotInvertibleError, match="cannot be inverted"):
        fsc.estimate_energy(
            molecule("h2"), noise=noise, ensemble=ensemble, estimator=estimator, shots=1e4, seed=1
        )


@pytest.mark.parametrize(
    ("ensemble", "mitigation"),
    [("clifford", "symmetry"), ("clifford", "per-term"), ("tailored", "per-term")],
)
def test_the_other_mitigations_refuse_too(ensemble, mitigation):
    with pytest.raises(fsc.NoiseNotInvertibleError):
        fsc.estimate_energy(
            molecule("h2"), noise="depolarizing:1", ensemble=ensemble, mitigation=mitigation, seed=2
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 10.5}, "whole number"),
        ({"shots": True}, "whole number"),
        ({"shots": 1e11}, "limited"),
        ({"seed": -1}, "seed"),
        ({"ensemble": "Clifford"}, "must be one of"),
        ({"calibration_shots": 0}, "calibration_shots"),
        ({"mitigation": "symmetry", "calibration_shots": 100}, "no calibration shots"),
        ({"mitigation": "symmetry", "ensemble": "tailored"}, "uniform ensembles"),
        ({"mitigation": "per-term", "ensemble": "haar"}, "single monomials"),
        ({"ensemble": "tailored", "settings": 20}, "at least 30 circuits"),
        ({"ensemble": "clifford", "rdm_share": 0.2}, "tailored"),
        ({"target": float("nan")}, "target"),
        ({"settings": 100, "shots": 10}, "as many shots"),
        ({"state": np.ones(16)}, "norm"),
        ({"state": np.eye(8)[0]}, "3 qubits"),
        ({"state": np.eye(16) / 16}, "vector"),
        ({"state": "ccsd"}, "fci, hf, uccsd"),
        ({"guess": np.eye(16)[0]}, "guess"),
        ({"noise": fsc.noise.XRotation([0.1, 0.2])}, "qubit"),
        ({"noise": fsc.noise.GaussianUnitary(np.eye(6))}, "qubit|mode"),
        ({"noise": fsc.noise.GeneralizedDamping(np.zeros((4, 4)))}, "qubit"),
        ({"noise": "damping:0.9"}, "not a channel"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(fsc.InputError, match=message):
        fsc.estimate_energy(molecule("h2"), **options)


def test_monomials_that_were_never_hit_are_reported():
    with pytest.warns(fsc.ShadowWarning, match="never measured"):
        result = fsc.estimate_energy(
            molecule("lih"), ensemble="clifford", mitigation="none", shots=200, seed=3
        )
    assert not result.reliable
    assert abs(result.energy.value - result.fci_energy) < 4 * result.energy.stderr


@pytest.mark.parametrize("ensemble", [None, "clifford", "haar", "spin"])
@pytest.mark.parametrize("shots", [2, 20, 50])
def test_a_handful_of_shots_gives_a_finite_result_that_says_so(shots, ensemble):
    result = quietly(
        fsc.estimate_energy,
        molecule("h4"),
        ensemble=ensemble,
        mitigation="none",
        shots=shots,
        seed=4,
    )
    assert np.isfinite([result.energy.value, result.energy.stderr]).all()
    assert not result.reliable or (ensemble, shots) == ("haar", 50)
