"""Runs are saved as they go, survive any interruption, and never destroy another run."""

import errno
import json
import os
import shutil
import tracemalloc
from dataclasses import replace

import cirq
import h5py
import numpy as np
import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.backends.measurement import Measurement
from fermion_shadow_chem.experiment import preparation as experiment
from fermion_shadow_chem.records import writer

NOISY = {"noise": "readout:0.02,0.04", "seed": 5}
SMALL = {**NOISY, "ensemble": "clifford", "shots": 100_000}
ROUNDS = {**NOISY, "ensemble": "clifford", "target": 3e-3}


def stop_after(monkeypatch, count, error=KeyboardInterrupt):
    """Let ``count`` chunks be measured. The list that is returned records them."""
    measure, seen = Measurement.measure, []

    def limited(self, chunk):
        if len(seen) >= count:
            raise error
        seen.append(chunk)
        return measure(self, chunk)

    monkeypatch.setenv("SHADOWCHEM_THREADS", "1")
    monkeypatch.setattr(Measurement, "measure", limited)
    return seen


def interrupted(path, molecule, count, **options):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        seen = stop_after(patch, count)
        fsc.estimate_energy(molecule, out=path, **options)
    return seen


@pytest.mark.parametrize(
    ("ensemble", "mitigation"),
    [
        (ensemble, mitigation)
        for ensemble in ("clifford", "haar", "spin", "tailored")
        for mitigation in ("calibration", "per-term", "symmetry", "none")
        if (ensemble, mitigation) not in [("haar", "per-term"), ("tailored", "symmetry")]
    ],
)
def test_saving_and_analysing_change_no_number(h2, tmp_path, ensemble, mitigation):
    options = {**NOISY, "ensemble": ensemble, "mitigation": mitigation, "shots": 9000}
    plain = fsc.estimate_energy(h2, repetitions=3, **options)
    saved = fsc.estimate_energy(h2, repetitions=3, out=tmp_path / "run.h5", **options)
    again = fsc.analyze(tmp_path / "run.h5")
    assert plain.to_dict() == saved.to_dict() == again.to_dict()
    np.testing.assert_array_equal(plain.two_rdm.value, again.two_rdm.value)
    np.testing.assert_array_equal(plain.two_rdm.stderr, again.two_rdm.stderr)
    assert os.listdir(tmp_path) == ["run.h5"]


@pytest.mark.parametrize("options", [SMALL, ROUNDS], ids=["shots", "target"])
def test_resuming_measures_only_what_is_missing(h2, tmp_path, monkeypatch, options):
    with monkeypatch.context() as patch:
        everything = stop_after(patch, 10**6)
        expected = fsc.estimate_energy(h2, **options)
    first = interrupted(tmp_path / "run.h5", h2, 3, **options)
    with pytest.warns(fsc.ShadowWarning, match="unfinished"):
        part = fsc.analyze(tmp_path / "run.h5")
    assert part.shots + part.calibration_shots == sum(chunk.shots for chunk in first)
    rest = stop_after(monkeypatch, 10**6)
    unseeded = options | {"seed": None}
    resumed = fsc.estimate_energy(h2, out=tmp_path / "run.h5", **unseeded)
    assert resumed.to_dict() == expected.to_dict()
    assert rest and first + rest == everything


@pytest.mark.integration
def test_a_crash_at_any_write_leaves_a_file_that_opens_and_resumes(h2, tmp_path, monkeypatch):
    """The folder as it is in the middle of each write is what a kill there would leave."""
    live, states = tmp_path / "live", []
    live.mkdir()
    options = {**NOISY, "ensemble": "clifford", "target": 0.005, "repetitions": 10}

    def halved(descriptor, data, offset, write=os.pwrite):
        written = write(
            descriptor, data[: max(1, len(data) // 2) if len(data) > 999 else None], offset
        )
        states.append({path.name: path.read_bytes() for path in live.iterdir()})
        return written

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", halved)
        patch.setattr(writer, "_SECONDS_BETWEEN_SYNCS", 0)
        expected = fsc.estimate_energy(h2, out=live / "run.h5", **options).to_dict()
    distinct = {(state.get("run.h5"), len(state)): state for state in states}
    assert len({len(data or b"") for data, _ in distinct}) >= 3, "no file, and two rounds"
    for number, state in enumerate(distinct.values()):
        folder = tmp_path / str(number)
        folder.mkdir()
        for name, data in state.items():
            (folder / name).write_bytes(data)
        if "run.h5" in state:
            with h5py.File(folder / "run.h5") as file:
                assert file["streams/uniform/outcomes"][:].shape[1] == 1
        assert fsc.estimate_energy(h2, out=folder / "run.h5", **options).to_dict() == expected
        assert os.listdir(folder) == ["run.h5"]
        assert (folder / "run.h5").read_bytes() == (live / "run.h5").read_bytes()
        shutil.rmtree(folder)


@pytest.mark.parametrize("megabytes", [0, 0.2, 0.5, 1.2])
def test_a_full_disk_loses_nothing(h2, tmp_path, monkeypatch, megabytes):
    room = [megabytes * 1e6]

    def limited(descriptor, data, offset, write=os.pwrite):
        room[0] -= len(data)
        if room[0] < 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(descriptor, data, offset)

    with monkeypatch.context() as patch, pytest.raises(fsc.RunFileError, match=r"No space.*room"):
        patch.setattr(os, "pwrite", limited)
        fsc.estimate_energy(h2, out=tmp_path / "run.h5", **ROUNDS)
    assert os.listdir(tmp_path) == (["run.h5"] if megabytes else [])
    resumed = fsc.estimate_energy(h2, out=tmp_path / "run.h5", **ROUNDS)
    assert resumed.to_dict() == fsc.estimate_energy(h2, **ROUNDS).to_dict()


def test_a_disk_that_is_too_small_shows_before_any_shot(h2, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**5)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    stop_after(monkeypatch, 0, AssertionError)
    with pytest.raises(fsc.RunFileError, match=r"needs 1\.5 MB: No space"):
        fsc.estimate_energy(h2, out=tmp_path / "run.h5", **SMALL)


class Device(cirq.Sampler):
    """Gives its shots quickly, and fails after ``good`` circuits."""

    def __init__(self, good=10**6):
        self.good, self.ran = good, 0

    def run_sweep(self, program, params, repetitions=1):
        if self.ran == self.good:
            raise ConnectionError("the link is down")
        self.ran += 1
        return cirq.ZerosSampler().run_sweep(program, params, repetitions)


def test_a_sampler_is_not_asked_twice(h2, tmp_path):
    options = {"state": "hf", "ensemble": "clifford", "mitigation": "none", "settings": 130}
    options |= {"shots": 260, "out": tmp_path / "run.h5"}
    with pytest.raises(fsc.SamplerError, match="link is down"):
        fsc.estimate_energy(h2, sampler=Device(good=110), retries=0, **options)
    assert fsc.analyze(tmp_path / "run.h5").settings == 110
    device = Device()
    assert fsc.estimate_energy(h2, sampler=device, **options).settings == 130
    assert device.ran == 20
    with pytest.warns(fsc.ShadowWarning, match="sampler was not used"):
        fsc.estimate_energy(h2, sampler=Device(good=0), **options)
    with pytest.raises(fsc.RunFileError, match=r"sampler \(Device against Simulator\)"):
        fsc.estimate_energy(h2, sampler=cirq.Simulator(), **options)


def test_repeating_a_finished_command_changes_nothing(shadowchem, tmp_path):
    path = tmp_path / "run.h5"
    command = ("energy", "h2", "--shots", "3000", "--out", path, "--json")
    status, first, _ = shadowchem(*command)
    before = path.read_bytes(), path.stat().st_mtime_ns
    assert status == 0
    assert shadowchem(*command)[1] == first == shadowchem("analyze", path, "--json")[1]
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before
    replaced = json.loads(shadowchem(*command, "--overwrite")[1])
    assert fsc.analyze(path).seed == replaced["seed"] != json.loads(first)["seed"]


def turned(angle):
    a, b, c, d = cirq.LineQubit.range(4)
    return cirq.Circuit(cirq.X(a), cirq.X(b), cirq.givens(angle)(b, d), cirq.I(c))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"molecule": "H 0 0 0; H 0 0 0.7415"}, "the molecule"),
        ({"state": "hf"}, r"state \(circuit against hf\)"),
        ({"state": turned(0.101)}, r"state \(another circuit\)"),
        ({"noise": "readout:0.03"}, r"noise \(Readout\(0.02, 0.04\) against Readout\(0.03"),
        ({"shots": 2000}, r"shots \(1000 against 2000\)"),
        ({"seed": 6}, r"seed \(5 against 6\)"),
        ({"mitigation": "none"}, "mitigation"),
        ({"spin_order": "blocked"}, "spin_order"),
    ],
)
def test_another_run_is_kept_and_the_difference_named(h2, tmp_path, change, named):
    path = tmp_path / "run.h5"
    options = {**SMALL, "molecule": h2, "state": turned(0.1), "shots": 1000, "out": path}
    fsc.estimate_energy(**options)
    before = path.read_bytes()
    fsc.estimate_energy(**options | {"state": turned(0.1 + 1e-14)})
    with pytest.raises(fsc.RunFileError, match=f"{named}.*--overwrite"):
        fsc.estimate_energy(**options | change)
    assert path.read_bytes() == before
    result = fsc.estimate_energy(**options | change, overwrite=True)
    assert fsc.analyze(path).to_dict() == result.to_dict()


def test_vectors_are_recognised_up_to_rounding_and_phase(h2, tmp_path):
    options = {**SMALL, "shots": 1000, "out": tmp_path / "run.h5"}
    vector = h2.fci_vector()
    fsc.estimate_energy(h2, state=vector, **options)
    fsc.estimate_energy(h2, state=1j * vector + 1e-13, **options)
    with pytest.raises(fsc.RunFileError, match="another vector"):
        fsc.estimate_energy(h2, state=np.abs(vector), **options)


def test_overwrite_still_resumes_its_own_unfinished_run(h2, tmp_path, monkeypatch):
    options = SMALL | {"overwrite": True, "seed": None}
    first = interrupted(tmp_path / "run.h5", h2, 2, **options)
    rest = stop_after(monkeypatch, 10**6)
    fsc.estimate_energy(h2, out=tmp_path / "run.h5", **options)
    assert not set(first) & set(rest)


def test_resuming_elsewhere_uses_the_stored_design_and_integrals(h2, tmp_path, monkeypatch):
    options = {**NOISY, "ensemble": "tailored", "shots": 80_000}
    expected = fsc.estimate_energy(h2, **options)
    interrupted(tmp_path / "run.h5", h2, 2, **options)

    def other_design(*arguments, make=experiment.make_protocol, **options):
        protocol = make(*arguments, **options)
        design = replace(protocol.design, orbitals=protocol.design.orbitals[::-1].copy())
        return replace(protocol, design=design)

    monkeypatch.setattr(experiment, "make_protocol", other_design)
    arrays = h2.to_arrays()
    rounded = fsc.Molecule.from_arrays(arrays | {"one_body": arrays["one_body"] * (1 + 1e-12)})
    resumed = fsc.estimate_energy(rounded, out=tmp_path / "run.h5", **options)
    assert resumed.to_dict() == expected.to_dict()


def test_another_schedule_is_refused_only_for_a_run_in_rounds(h2, tmp_path, monkeypatch):
    expected = fsc.estimate_energy(h2, **SMALL)
    interrupted(tmp_path / "run.h5", h2, 2, **SMALL)
    interrupted(tmp_path / "rounds.h5", h2, 2, **ROUNDS)
    monkeypatch.setattr(experiment, "chunk_circuits", lambda *_: 777)
    assert fsc.estimate_energy(h2, out=tmp_path / "run.h5", **SMALL).energy == expected.energy
    with pytest.raises(fsc.RunFileError, match=r"cannot be resumed.*versions"):
        fsc.estimate_energy(h2, out=tmp_path / "rounds.h5", **ROUNDS)


def test_a_repacked_file_resumes(h2, tmp_path):
    interrupted(tmp_path / "old.h5", h2, 2, **SMALL)
    with h5py.File(tmp_path / "old.h5") as old, h5py.File(tmp_path / "run.h5", "w") as new:

        def copy(name, item):
            if isinstance(item, h5py.Dataset):
                new.create_dataset(name, data=item[...], compression="gzip" if item.shape else None)

        new.attrs.update(old.attrs)
        old.visititems(copy)
    resumed = fsc.estimate_energy(h2, out=tmp_path / "run.h5", **SMALL)
    assert resumed.to_dict() == fsc.estimate_energy(h2, **SMALL).to_dict()


def test_a_foreign_file_is_kept(h2, tmp_path):
    path = tmp_path / "thesis.tex"
    path.write_text("Chapter 1")
    with pytest.raises(fsc.RunFileError, match=r"not a run file.*--overwrite"):
        fsc.estimate_energy(h2, out=path, shots=1000)
    assert path.read_text() == "Chapter 1"


@pytest.mark.parametrize("name", ["missing/run.h5", "."])
def test_a_bad_path_is_refused_before_the_molecule_is_read(shadowchem, tmp_path, name):
    status, printed, message = shadowchem("energy", "no-such-molecule", "--out", tmp_path / name)
    assert (status, printed) == (2, "")
    assert "folder" in message and "no-such-molecule" not in message


def test_two_runs_cannot_write_one_file(h2, tmp_path):
    (tmp_path / "link.h5").symlink_to(tmp_path / "run.h5")
    with writer.RunWriter(tmp_path / "run.h5"), pytest.raises(fsc.RunFileError, match="Another"):
        fsc.estimate_energy(h2, out=tmp_path / "link.h5", overwrite=True)


def test_ctrl_c_just_after_locking_leaves_the_path_free(h2, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    # The traceback is kept alive, as a notebook would keep it.
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt) as _kept:
        patch.setattr(os.path, "samestat", interrupt)
        fsc.estimate_energy(h2, out=tmp_path / "run.h5", **SMALL)
    fsc.estimate_energy(h2, out=tmp_path / "run.h5", **SMALL)
    assert os.listdir(tmp_path) == ["run.h5"]


@pytest.mark.integration
def test_memory_does_not_grow_with_the_shots(h2, tmp_path):
    def peak(shots):
        path, options = tmp_path / f"{shots}.h5", SMALL | {"shots": shots}
        interrupted(path, h2, shots // 2**15, **options)
        tracemalloc.start()
        try:
            fsc.estimate_energy(h2, out=path, **options)
            fsc.analyze(path)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # Keeping the further 1.8 million records, even as they are stored, would take 18 MB.
    assert peak(2_400_000) - peak(1_200_000) < 9e6
