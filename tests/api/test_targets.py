import statistics

import pytest
from cases import molecule, quietly, sigmas

import fermion_shadow_chem as fsc


@pytest.mark.parametrize(
    "options",
    [
        {"noise": "depolarizing:0.1"},
        {"noise": "readout:0.02", "ensemble": "clifford"},
        {"noise": "readout:0.02", "mitigation": "symmetry"},
        {"noise": "gate:0.01", "ensemble": "clifford", "mitigation": "per-term"},
        {"noise": "depolarizing:0.1", "repetitions": 20},
    ],
)
def test_a_run_stops_soon_after_its_target(options):
    result = quietly(fsc.estimate_energy, molecule("h2"), target=1e-3, seed=1, **options)
    assert 0.8e-3 < result.energy.stderr <= 1e-3
    assert sigmas(result.energy, result.fci_energy) < 4


def test_lih_takes_the_shots_that_the_manual_gives():
    """Its figure is for most runs: a rare outcome in the first round calls for more shots."""
    runs = [fsc.estimate_energy(molecule("lih"), target=1.6e-3, seed=seed) for seed in range(1, 6)]
    assert statistics.median(run.shots + run.calibration_shots for run in runs) <= 5000
    options = {"target": 1.6e-3, "mitigation": "none"}
    plain = [fsc.estimate_energy(molecule("lih"), seed=seed, **options) for seed in range(1, 6)]
    assert statistics.median(run.shots for run in plain) <= 4000
    noisy = fsc.estimate_energy(molecule("lih"), noise="depolarizing:0.1", target=1.6e-3, seed=1)
    assert noisy.shots + noisy.calibration_shots <= 1.5e5
    for run in (*runs, *plain, noisy):
        assert run.reliable and run.energy.stderr <= 1.6e-3
        assert sigmas(run.energy, run.fci_energy) < 4


def test_shots_cap_a_target():
    with pytest.warns(fsc.ShadowWarning, match="before its target"):
        result = fsc.estimate_energy(
            molecule("h2"), noise="depolarizing:0.1", target=1e-5, shots=1e5, seed=3
        )
    assert 0.99e5 < result.shots + result.calibration_shots <= 1e5


def test_hopeless_targets_are_refused():
    with pytest.raises(fsc.TooLargeError, match="would take about"):
        fsc.estimate_energy(molecule("h2"), noise="depolarizing:0.1", target=1e-9, seed=4)
    with pytest.raises(fsc.NoiseNotInvertibleError):
        fsc.estimate_energy(molecule("h2"), noise="depolarizing:1", target=1e-3, seed=4)
