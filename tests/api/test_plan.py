import json

import cases
import numpy as np
import pytest
from click.testing import CliRunner

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli.plan import plan as command


@pytest.mark.parametrize(
    ("name", "ensemble", "noise", "target", "runs"),
    [
        # With little noise, rare outcomes carry the tailored variance, and error bars scatter.
        ("h4", "tailored", None, 1e-3, 9),
        ("h4", "tailored", "depolarizing:0.1", 1.6e-3, 1),
        ("h2", "tailored", "readout:0.02", 2e-4, 9),
        ("lih", "tailored", "depolarizing:0.1", 1.6e-3, 1),
        ("h2", "clifford", None, 6e-3, 1),
        ("h2", "clifford", "depolarizing:0.1", 3e-3, 1),
    ],
)
def test_the_planned_shots_reach_the_target(name, ensemble, noise, target, runs):
    molecule, options = cases.molecule(name), {"ensemble": ensemble, "noise": noise}
    plan = fsc.plan(molecule, target=target, seed=0, **options)
    options |= {"shots": plan.shots, "calibration_shots": plan.calibration_shots}
    results = [
        cases.quietly(fsc.estimate_energy, molecule, seed=1 + run, **options) for run in range(runs)
    ]
    assert np.median([r.energy.stderr for r in results]) == pytest.approx(target, rel=0.2)


@pytest.mark.slow
def test_a_plan_so_small_that_one_rare_outcome_decides_the_error_bar():
    """Single error bars then scatter by a factor of 2, but the real error is still the target."""
    h2, options = cases.molecule("h2"), {"noise": "readout:0.02"}
    plan = fsc.plan(h2, target=1e-3, seed=0, **options)
    options |= {"shots": plan.shots, "calibration_shots": plan.calibration_shots}
    runs = (cases.quietly(fsc.estimate_energy, h2, seed=seed, **options) for seed in range(1, 201))
    errors = [run.energy.value - h2.fci_energy for run in runs]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1e-3, rel=0.2)


@pytest.mark.parametrize(
    "options",
    [
        {"ensemble": "spin", "repetitions": 10, "noise": "readout:0.02"},
        {"ensemble": "haar", "noise": "damping:0.1", "pilot_shots": 20_000},
        {"mitigation": "symmetry", "noise": "readout:0.02"},
        {"ensemble": "clifford", "mitigation": "per-term", "noise": "gate:0.01"},
    ],
    ids=str,
)
def test_other_methods_reach_the_target(options):
    h2, target = cases.molecule("h2"), 0.015 if "pilot_shots" in options else 0.005
    plan = cases.quietly(fsc.plan, h2, target=target, seed=1, **options)
    options = {name: value for name, value in options.items() if name != "pilot_shots"}
    shots = {"shots": plan.shots, "calibration_shots": plan.calibration_shots}
    result = cases.quietly(fsc.estimate_energy, h2, seed=2, **shots, **options)
    assert result.energy.stderr == pytest.approx(target, rel=0.2)
    assert plan.repetitions == options.get("repetitions", 1)


def test_the_split_follows_the_roots_of_the_variances():
    h2 = cases.molecule("h2")
    plan = fsc.plan(h2, ensemble="clifford", noise="depolarizing:0.1", seed=3)
    best = np.sqrt(plan.calibration_variance / plan.variance)
    assert plan.calibration_shots / plan.shots == pytest.approx(best, rel=0.02)
    bounds = fsc.theorem_bounds(h2.hamiltonian, 4, [1] + [0.9] * 4, error=1.6e-3)
    assert vars(plan.rigorous) == pytest.approx(vars(bounds), rel=1e-12)
    assert f"{plan.rigorous.R_e:,}" in str(plan) and f"{plan.shots:,}" in plan._repr_html_()


@pytest.mark.parametrize(
    ("options", "bounded", "warning"),
    [
        ({"noise": "gate:0.01"}, True, "uses the pilot's"),
        ({"noise": "gate:0.01", "mitigation": "none"}, False, "no bound"),
        ({"noise": "depolarizing:1", "mitigation": "none"}, False, "B_1 is zero"),
        ({"target": 1.0}, True, "its error bar needs"),
    ],
)
def test_what_a_plan_warns_of(options, bounded, warning):
    options = dict(ensemble="clifford", pilot_shots=5000, seed=4, **options)
    with pytest.warns(fsc.ShadowWarning) as caught:
        plan = fsc.plan(cases.molecule("h2"), **options)
    assert any(warning in str(item.message) for item in caught)
    assert (plan.rigorous is not None) == bounded


def test_the_command_gives_the_apis_plan():
    line = "h2 --target 3e-3 --noise depolarizing:0.1 --pilot-shots 3e4 --seed 5 --quiet"
    options = {"target": 3e-3, "noise": "depolarizing:0.1", "pilot_shots": 30_000, "seed": 5}
    expected = fsc.plan(cases.molecule("h2"), **options)
    text, data = (CliRunner().invoke(command, line + flag) for flag in ("", " --json"))
    assert text.stdout == f"{expected}\n"
    assert json.loads(data.stdout) == expected.to_dict()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"shots": 1000}, "pilot_shots"),
        ({"settings": 100}, "repetitions"),
        ({"nois": "readout:0.1"}, "'nois'"),
        ({"target": None}, "target"),
        ({"target": 0}, "target"),
        ({"pilot_shots": 0}, "pilot_shots"),
        ({"failure_probability": 1}, "between 0 and 1"),
    ],
)
def test_refusals(options, reason):
    with pytest.raises(fsc.InputError, match=reason):
        fsc.plan("h2", **options)
