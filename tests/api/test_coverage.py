"""Over 200 seeds, 95 % intervals must hold the truth 90–99 % of the time."""

from itertools import product

import pytest
from cases import coverage, molecule, random_in_sector

slow = pytest.mark.slow
NOISE = ["damping:0.1", "readout:0.01,0.03"]
# CI checks the default method, the default of `collect`, and the paper's Algorithm 1.
MARKS = {
    ("tailored", "best"): (),
    ("clifford", "best"): pytest.mark.integration,
    ("clifford", "median-of-means"): pytest.mark.integration,
}
METHODS = [
    pytest.param(*method, marks=MARKS.get(method, slow))
    for method in product(
        ["tailored", "clifford", "spin", "haar"], ["best", "plain", "median-of-means"]
    )
]


@pytest.mark.parametrize("shots", [10**4, pytest.param(10**5, marks=slow)])
@pytest.mark.parametrize("far", [False, pytest.param(True, marks=slow)])
@pytest.mark.parametrize(("ensemble", "estimator"), METHODS)
def test_every_ensemble_and_estimator(ensemble, estimator, far, shots):
    mol = molecule("h2")
    state = random_in_sector(mol, 0) if far else "fci"
    options = {"ensemble": ensemble, "estimator": estimator, "shots": shots}
    assert 0.9 <= coverage(mol, state=state, noise=NOISE, **options) <= 0.99


@slow
@pytest.mark.parametrize("noise", ["depolarizing:0.1", "readout:0.03"])
@pytest.mark.parametrize("ensemble", ["clifford", "tailored"])
def test_few_calibration_shots(ensemble, noise):
    options = {"ensemble": ensemble, "shots": 10**4, "calibration_shots": 200}
    assert 0.9 <= coverage(molecule("h2"), noise=noise, **options) <= 0.99


@pytest.mark.integration
@pytest.mark.parametrize("mitigation", ["symmetry", "per-term"])
def test_other_mitigations(mitigation):
    options = {"ensemble": "clifford", "mitigation": mitigation, "shots": 10**4}
    assert 0.9 <= coverage(molecule("h2"), noise=NOISE, **options) <= 0.99


@slow
@pytest.mark.parametrize(
    ("name", "ensemble", "mitigation", "noise"),
    [
        ("h2", "clifford", "calibration", NOISE),
        ("h2", "tailored", "calibration", NOISE),
        ("h2", "clifford", "per-term", ["gate:0.02", NOISE[1]]),
        ("h2", "clifford", "calibration", "x-rotation:0.3"),
        ("h4", "clifford", "per-term", ["gate:0.02", NOISE[1]]),
        ("h4", "tailored", "calibration", NOISE),
    ],
)
def test_200_circuits_with_500_repetitions(name, ensemble, mitigation, noise):
    options = {"ensemble": ensemble, "mitigation": mitigation, "shots": 10**5, "settings": 200}
    assert 0.9 <= coverage(molecule(name), noise=noise, **options) <= 0.99


@slow
@pytest.mark.parametrize("shots", [10**4, 10**5])
@pytest.mark.parametrize("far", [False, True])
@pytest.mark.parametrize("noise", [None, "depolarizing:0.1"])
@pytest.mark.parametrize("ensemble", ["clifford", "tailored"])
def test_lih(ensemble, noise, far, shots):
    mol = molecule("lih")
    state = random_in_sector(mol, 0) if far else "fci"
    assert 0.9 <= coverage(mol, state=state, noise=noise, ensemble=ensemble, shots=shots) <= 0.99
