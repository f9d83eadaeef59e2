"""A file that has lost its tail gives back exactly its whole chunks."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.records.reader import RunReader
from fermion_shadow_chem.runs.recovery import recover_run

pytestmark = pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning")
OPTIONS = {"ensemble": "clifford", "noise": "readout:0.02", "seed": 1, "shots": 200_000}
RELEASED = Path(__file__).parents[1] / "runs" / "data"


def cut(path, length, folder):
    (folder / "cut.h5").write_bytes(path.read_bytes()[:length])
    return folder / "cut.h5"


def chunks_with_outcomes_before(path, length):
    with RunReader(path) as reader, h5py.File(path) as file:
        return [
            file[at].id.get_offset() + rows.stop * file[at].shape[1] <= length
            for number in range(len(reader.done))
            for name, at, rows in reader.chunk_table.places(number)
            if name == "outcomes"
        ]


@pytest.mark.parametrize(("repetitions", "share"), [(1, 0.15), (100, 0.95), (100, 0.6)])
def test_whole_chunks_are_analysed_and_the_run_resumes(tmp_path, repetitions, share):
    path, out, options = tmp_path / "run.h5", tmp_path / "out.h5", {"repetitions": repetitions}
    whole = fsc.estimate_energy("h2", out=path, **OPTIONS, **options)
    length = int(share * path.stat().st_size)
    damaged = cut(path, length, tmp_path)
    with pytest.raises(fsc.RunFileError, match=r"truncated.*shadowchem recover"):
        fsc.analyze(damaged)
    shots = recover_run(damaged, out)
    with RunReader(out) as reader:
        assert reader.done.tolist() == chunks_with_outcomes_before(path, length)
        assert not reader.done.all()
    part = fsc.analyze(out)
    assert part.shots + part.calibration_shots == shots
    assert abs(part.energy.value - part.fci_energy) < 4 * part.energy.stderr
    assert fsc.estimate_energy("h2", out=out, **OPTIONS, **options).to_dict() == whole.to_dict()
    assert damaged.stat().st_size == length


def last_outcome(path):
    """The place of the last byte of outcomes that is not zero."""
    with RunReader(path) as reader:
        return max(
            offset + np.flatnonzero(reader.hdf5[at][...])[-1]
            for at, offset in reader.offsets().items()
            if at.endswith("outcomes")
        )


@pytest.mark.parametrize("name", ["haar.h5", "tailored.h5", "clifford-per-term.h5"])
def test_a_released_file_loses_only_its_last_chunk(tmp_path, name):
    recover_run(cut(RELEASED / name, last_outcome(RELEASED / name), tmp_path), tmp_path / "out.h5")
    with RunReader(tmp_path / "out.h5") as found, RunReader(RELEASED / name) as whole:
        assert np.count_nonzero(~found.done) == 1
        for number in np.flatnonzero(found.done):
            np.testing.assert_equal(found.arrays(number), whole.arrays(number))


def test_a_chunk_with_a_changed_outcome_is_left_out(tmp_path):
    path = cut(RELEASED / "haar.h5", None, tmp_path)
    with h5py.File(path, "r+") as file:
        file["streams/uniform/outcomes"][0] ^= 128
    recover_run(path, tmp_path / "out.h5")
    with RunReader(tmp_path / "out.h5") as found:
        lost = [c for c, done in zip(found.chunk_table.chunks, found.done, strict=True) if not done]
    assert [(chunk.stream, chunk.start) for chunk in lost] == [("uniform", 0)]


@pytest.mark.parametrize(
    ("length", "cause"), [(40, "lost its header"), (3000, "lost its header"), (13_000, "no whole")]
)
def test_too_little_is_refused(tmp_path, length, cause):
    with pytest.raises(fsc.RunFileError, match=cause):
        recover_run(cut(RELEASED / "haar.h5", length, tmp_path), tmp_path / "out.h5")
    assert not (tmp_path / "out.h5").exists()


def test_no_file_is_replaced(tmp_path):
    path = cut(RELEASED / "haar.h5", -20, tmp_path)
    with pytest.raises(fsc.RunFileError, match="exists"):
        recover_run(path, path)
