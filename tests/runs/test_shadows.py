"""Shadows of states without a molecule are saved, resumed, merged, exported and ingested."""

import json

import cirq
import h5py
import numpy as np
import pytest
from cases import quietly, sigmas

import fermion_shadow_chem as fsc

RUN = {"noise": "depolarizing:0.1", "shots": 4000, "seed": 1}
QUBITS = cirq.LineQubit.range(3)
# One particle, in mode 0 with probability 0.8 and otherwise in mode 1.
ANGLE = 2 * np.arcsin(np.sqrt(0.8))
CIRCUIT = cirq.Circuit(
    cirq.ry(ANGLE)(QUBITS[0]), cirq.CNOT(*QUBITS[:2]), cirq.X(QUBITS[1]), cirq.I(QUBITS[2])
)


def summary(shadow):
    rdm = quietly(shadow.rdm, 1)
    return rdm.value.tolist(), rdm.stderr.tolist(), shadow.shots, shadow.calibration_shots


@pytest.mark.parametrize(
    ("state", "options"),
    [
        ([0, 1], {}),
        (CIRCUIT, {"ensemble": "haar", "shots": 300, "estimator": "median-of-means"}),
        (CIRCUIT, {"mitigation": "per-term"}),
        (CIRCUIT, {"mitigation": "symmetry", "electrons": 1}),
        (np.eye(16)[12], {"mitigation": "symmetry", "electrons": (1, 1), "ensemble": "spin"}),
        (fsc.GaussianState.from_occupation([1, 0, 0, 1, 0]), {"mitigation": "none"}),
    ],
)
def test_a_saved_shadow_is_the_one_in_memory(state, options, tmp_path):
    path, options = tmp_path / "run.h5", RUN | options
    expected = summary(fsc.collect(state, **options))
    assert summary(fsc.collect(state, out=path, **options)) == expected
    assert summary(fsc.load_shadow(path)) == expected
    before = path.read_bytes()
    assert summary(fsc.collect(state, out=path, **options | {"seed": None})) == expected
    assert path.read_bytes() == before
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 3 and "molecule" not in file


def test_a_truncated_shadow_is_recovered_and_resumed(tmp_path):
    path, rescued, options = tmp_path / "run.h5", tmp_path / "rescued.h5", RUN | {"shots": 10**5}
    expected = summary(fsc.collect(CIRCUIT, out=path, **options))
    path.write_bytes(path.read_bytes()[:100_000])
    assert 0 < fsc.recover_run(path, rescued) < 150_000
    assert summary(fsc.collect(CIRCUIT, out=rescued, **options)) == expected


def test_a_sampler_is_asked_only_for_what_is_missing(tmp_path):
    class Counting(cirq.Sampler):
        def __init__(self, most):
            self.most, self.calls, self.simulator = most, 0, cirq.Simulator(seed=1)

        def run_sweep(self, program, params, repetitions=1):
            if self.calls == self.most:
                raise RuntimeError("down")
            self.calls += 1
            return self.simulator.run_sweep(program, params, repetitions)

    options = {"shots": 3000, "settings": 30, "calibration_shots": 2000, "retries": 0, "seed": 1}
    with pytest.raises(fsc.SamplerError):
        fsc.collect(CIRCUIT, sampler=Counting(17), out=tmp_path / "run.h5", **options)
    second = Counting(None)
    shadow = fsc.collect(CIRCUIT, sampler=second, out=tmp_path / "run.h5", **options)
    assert (second.calls, shadow.shots, shadow.calibration_shots) == (50 - 17, 3000, 2000)


@pytest.mark.parametrize(
    ("state", "other"),
    [
        ([0, 1, 0, 0], [0, 0, 1, 0]),
        ([1, 0], [1, 0, 0, 0]),
        (fsc.GaussianState.from_occupation([1, 0]), fsc.GaussianState.from_occupation([0, 1])),
    ],
)
def test_another_state_is_another_run(state, other, tmp_path):
    one, two = tmp_path / "one.h5", tmp_path / "two.h5"
    fsc.collect(state, out=one, **RUN)
    with pytest.raises(fsc.RunFileError, match=r"another run.*state"):
        fsc.collect(other, out=one, **RUN)
    fsc.collect(other, out=two, **RUN | {"seed": 2})
    with pytest.raises(fsc.RunFileError, match="cannot be merged"):
        fsc.load_shadow([one, two])
    fsc.collect(state, out=two, overwrite=True, **RUN | {"seed": 2})
    assert fsc.load_shadow([one, two]).shots == 8000


def test_another_determinant_of_a_molecule_is_another_run(tmp_path):
    options = RUN | {"ensemble": "clifford", "out": tmp_path / "run.h5"}
    quietly(fsc.estimate_energy, "h2", state=np.eye(16)[0b1100], **options)
    with pytest.raises(fsc.RunFileError, match=r"another run.*state"):
        fsc.estimate_energy("h2", state=np.eye(16)[0b0011], **options)


def test_a_shadow_and_a_molecules_run_are_told_apart(tmp_path):
    shadow, energy = tmp_path / "shadow.h5", tmp_path / "energy.h5"
    fsc.collect(np.eye(16)[12], out=shadow, **RUN)
    quietly(fsc.estimate_energy, "h2", ensemble="clifford", out=energy, **RUN)
    with pytest.raises(fsc.RunFileError, match="load_shadow"):
        fsc.analyze(shadow)
    with pytest.raises(fsc.RunFileError, match="the molecule"):
        fsc.estimate_energy("h2", ensemble="clifford", out=shadow, **RUN)
    with pytest.raises(fsc.RunFileError, match="the molecule"):
        fsc.collect(np.eye(16)[12], out=energy, **RUN)


def test_exported_circuits_give_the_shadow_of_the_state(tmp_path):
    path = fsc.export_shadow(CIRCUIT, out=tmp_path, format="cirq-json", settings=150, seed=1)
    simulator, results = cirq.Simulator(seed=1), {}
    for entry in json.loads(path.read_text())["circuits"]:
        circuit = cirq.read_json(tmp_path / entry["file"])
        results[entry["name"]] = simulator.run(circuit, repetitions=entry["repetitions"])
    shadow = fsc.ingest_shadow(tmp_path, results, out=tmp_path / "run.h5")
    for mode, occupation in enumerate([0.8, 0.2]):
        z = quietly(shadow.monomial, [2 * mode, 2 * mode + 1])
        assert z.stderr < 0.1 and sigmas(z, 1 - 2 * occupation) < 4
    with pytest.raises(fsc.RunFileError, match=r"counts are saved.*load_shadow"):
        fsc.ingest_counts(tmp_path, results, out=tmp_path / "run.h5")


def test_only_circuits_are_exported(tmp_path):
    with pytest.raises(fsc.InputError, match="no gates to export"):
        fsc.export_shadow([0, 1], out=tmp_path / "job")
    with pytest.raises(fsc.InputError, match="needs a molecule"):
        fsc.export_shadow("hf", out=tmp_path / "job")
    assert not (tmp_path / "job").exists()


def test_warnings_point_at_the_callers_line():
    with pytest.warns(fsc.ShadowWarning) as caught:
        fsc.estimate_energy("h2", ensemble="clifford", target=1e-5, shots=5000, seed=1)
    assert {warning.filename for warning in caught} == {__file__}
