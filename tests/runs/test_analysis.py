"""Other estimators, other mitigations and merged runs, from stored shots."""

import json
import shutil

import numpy as np
import pytest

import fermion_shadow_chem as fsc

BASE = {"noise": "depolarizing:0.1", "ensemble": "clifford", "shots": 20_000, "seed": 1}


def stored(path, molecule, **changes):
    fsc.estimate_energy(molecule, out=path, **BASE | changes)
    return path


@pytest.fixture(scope="module")
def run(h2, tmp_path_factory):
    return stored(tmp_path_factory.mktemp("run") / "run.h5", h2)


@pytest.mark.parametrize("estimator", ["plain", "median-of-means"])
def test_another_estimator_gives_what_a_run_with_it_gives(h2, run, estimator):
    direct = fsc.estimate_energy(h2, estimator=estimator, **BASE)
    assert fsc.analyze(run, estimator=estimator).to_dict() == direct.to_dict()
    assert direct.energy != fsc.analyze(run).energy


def test_without_mitigation(shadowchem, run):
    own = json.loads(shadowchem("analyze", run, "--json")[1])
    raw = json.loads(shadowchem("analyze", run, "--json", "--mitigation", "none", "--physical")[1])
    assert raw["energy"] == own["unmitigated_energy"] != own["energy"]
    assert raw["mitigation"] == "none" and raw["physical_energy"]["biased"]


def test_symmetry_afterwards(tmp_path):
    ion = fsc.load_molecule("h4", charge=2)
    result = fsc.analyze(stored(tmp_path / "run.h5", ion), mitigation="symmetry")
    assert result.to_dict() == fsc.estimate_energy(ion, mitigation="symmetry", **BASE).to_dict()


@pytest.mark.parametrize(
    ("changes", "mitigation", "cause"),
    [
        ({}, "symmetry", "ancilla"),
        ({"ensemble": "tailored"}, "symmetry", "uniform ensembles only"),
        ({"mitigation": "per-term"}, "symmetry", "short circuits"),
        ({}, "per-term", "circuits of its own"),
        ({"mitigation": "none"}, "calibration", "circuits of its own"),
        ({}, "magic", "must be one of"),
    ],
)
def test_a_mitigation_that_the_shots_do_not_allow(h2, tmp_path, changes, mitigation, cause):
    with pytest.raises(fsc.InputError, match=cause):
        fsc.analyze(stored(tmp_path / "run.h5", h2, **changes), mitigation=mitigation)


@pytest.mark.parametrize("ensemble", ["clifford", "tailored"])
def test_merging_pools_the_shots(h2, tmp_path, ensemble):
    sizes = [(20_000, 1), (30_000, 2), (40_000, 1)]
    paths = [
        stored(tmp_path / f"{i}.h5", h2, ensemble=ensemble, shots=shots, repetitions=each, seed=i)
        for i, (shots, each) in enumerate(sizes)
    ]
    parts, merged = [fsc.analyze(path) for path in paths], fsc.analyze(paths)
    assert (merged.shots, merged.settings) == (90_000, 75_000)
    assert merged.calibration_shots == sum(part.calibration_shots for part in parts)
    assert abs(merged.energy.value - h2.fci_energy) < 4 * merged.energy.stderr
    pooled = sum(part.energy.stderr**-2 for part in parts) ** -0.5
    assert merged.energy.stderr == pytest.approx(pooled, rel=0.2)
    assert "seeds 0, 1, 2" in merged.notes[-1]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"molecule": "H 0 0 0; H 0 0 0.8"}, "the molecule"),
        ({"state": "hf"}, "state"),
        ({"noise": "depolarizing:0.2"}, "noise"),
        ({"ensemble": "spin"}, "ensemble"),
        ({"mitigation": "per-term"}, "mitigation"),
        ({"spin_order": "blocked"}, "order of the modes"),
        ({"seed": 1, "shots": 3000}, "same seed"),
    ],
)
def test_runs_that_do_not_go_together(h2, run, tmp_path, changes, named):
    other = stored(tmp_path / "other.h5", **{"molecule": h2, "seed": 2} | changes)
    with pytest.raises(fsc.RunFileError, match=named):
        fsc.analyze([run, other])


def test_other_designs_do_not_merge(h2, tmp_path):
    one = stored(tmp_path / "1.h5", h2, ensemble="tailored")
    other = stored(tmp_path / "2.h5", h2, ensemble="tailored", guess="hf", seed=2)
    with pytest.raises(fsc.RunFileError, match="tailored design"):
        fsc.analyze([one, other])
    with pytest.raises(fsc.InputError, match="tailored settings"):
        fsc.load_shadow(one)


def test_the_same_shots_never_count_twice(run, tmp_path):
    with pytest.raises(fsc.RunFileError, match="listed twice"):
        fsc.analyze([run, run])
    with pytest.raises(fsc.RunFileError, match="same seed"):
        fsc.analyze([run, shutil.copy(run, tmp_path)])
    with pytest.raises(fsc.InputError, match="path of a run file"):
        fsc.analyze([])


def test_a_stored_shadow_gives_the_energy_and_more(h2, run):
    shadow, result = fsc.load_shadow(run), fsc.analyze(run)
    assert (shadow.shots, shadow.calibration_shots) == (result.shots, result.calibration_shots)
    assert shadow.expectation(h2.hamiltonian).value == pytest.approx(result.energy.value, abs=1e-10)
    raw = fsc.load_shadow(run, mitigation="none").expectation(h2.hamiltonian)
    assert raw.value == pytest.approx(result.unmitigated_energy.value, abs=1e-10)
    overlap = shadow.gaussian_overlap(fsc.GaussianState.from_occupation(np.array([1, 1, 0, 0])))
    assert abs(overlap.value - (h2.hf_vector() @ h2.fci_vector()) ** 2) < 4 * overlap.stderr


def test_a_name_stays_text(h2, tmp_path):
    name = 'Wasserstoff "α"\0\n=1+1 \udcff'
    renamed = fsc.Molecule.from_arrays(h2.to_arrays() | {"name": name})
    assert fsc.analyze(stored(tmp_path / "run.h5", renamed)).molecule.name == name
