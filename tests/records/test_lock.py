"""Run files are written, by one run at a time, with or without ``flock``."""

import errno
import fcntl
import json
import os
import subprocess
import sys

import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.records import lock
from fermion_shadow_chem.records.writer import RunWriter

# 524 is the kernel's ENOTSUPP, which some network file systems let through.
ERRORS = [errno.ENOSYS, errno.ENOLCK, errno.EIO, errno.EACCES, errno.EPERM, 524]


@pytest.fixture(params=[*ERRORS, "no fcntl"])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no locks here")

    if request.param == "no fcntl":
        monkeypatch.setattr(lock, "fcntl", None)
        monkeypatch.delattr(os, "pwrite")
    else:
        monkeypatch.setattr(fcntl, "flock", refuse)


def test_a_run_is_saved_and_a_second_writer_refused(no_flock, tmp_path):
    path = tmp_path / "run.h5"
    with RunWriter(path), pytest.raises(fsc.RunFileError, match="Another run"):
        RunWriter(path)
    result = fsc.estimate_energy("h2", ensemble="clifford", shots=5000, seed=1, out=path)
    assert fsc.analyze(path).energy == result.energy
    assert os.listdir(tmp_path) == ["run.h5"]


@pytest.mark.parametrize("change", [{0: "another host"}, {1: 2**22 + 1}, {2: 0}, {1: None}])
def test_the_lock_of_a_killed_run_is_taken_over(tmp_path, monkeypatch, change):
    monkeypatch.setattr(lock, "fcntl", None)
    with RunWriter(tmp_path / "run.h5"):
        owner = json.loads((tmp_path / ".run.h5.lock").read_text())
    left = [change.get(place, value) for place, value in enumerate(owner)]
    (tmp_path / ".run.h5.lock").write_text(json.dumps(left))
    with RunWriter(tmp_path / "run.h5"):
        assert json.loads((tmp_path / ".run.h5.lock").read_text()) == owner


def test_the_module_loads_without_fcntl():
    code = (
        "import sys; sys.modules['fcntl'] = None; "
        "from fermion_shadow_chem.records import lock; assert lock.fcntl is None"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
