"""Real processes, killed at random moments."""

import json
import os
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest

import fermion_shadow_chem as fsc


def shots_done(path):
    """By plain h5py, which must be able to open the file at any moment."""
    if not path.exists():
        return 0
    with h5py.File(path, "r") as file:
        return int(file["chunks"][:, 1:].prod(axis=1) @ file["done"][:])


def shots_begun(path):
    """Checksums are written at once, while the marks of finished chunks wait for a sync."""
    if not path.exists():
        return -1
    with h5py.File(path, "r") as file:
        return int(file["chunks"][:, 1:].prod(axis=1) @ (file["checksums"][:] != 0))


@pytest.mark.integration
@pytest.mark.parametrize(
    ("kills", "target"), [(2, 1.5e-3), pytest.param(20, 3e-4, marks=pytest.mark.slow)]
)
def test_a_killed_run_resumes_to_the_same_result(tmp_path, shadowchem, kills, target):
    path, rng = tmp_path / "run.h5", np.random.default_rng(20)
    options = ["energy", "h2", "--ensemble", "clifford", "--noise", "depolarizing:0.1", "--json"]
    options += ["--target", str(target), "--quiet"]
    expected = json.loads(shadowchem(*options, "--seed", 3)[1])
    total = expected["shots"] + expected["calibration_shots"]
    # Shares of the shots, spread evenly in the logarithm so that the short first rounds are hit.
    moments = total * np.sort(np.exp(rng.uniform(np.log(1e-3), np.log(0.5), kills)))
    stored = 0
    for number, moment in enumerate(moments):
        seed = [] if path.exists() else ["--seed", "3"]
        command = [sys.executable, "-m", "fermion_shadow_chem", *options, *seed, "--out", path]
        how = signal.SIGINT if number % 5 == 1 else signal.SIGKILL
        begun = shots_begun(path)
        with subprocess.Popen(
            command,
            stderr=subprocess.PIPE,
            env=os.environ | {"SHADOWCHEM_THREADS": "1"},
            # A test run in the background would pass on its indifference to Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            while process.poll() is None and shots_begun(path) <= max(moment, begun):
                time.sleep(0.001)
            time.sleep(rng.uniform(0, 0.01))
            process.send_signal(how)
            message = process.communicate()[1].decode()
        # On a busy machine the signal may come late, when the run has just ended by itself.
        assert process.returncode in (0, 130, -how), message
        assert shots_done(path) >= stored
        stored = shots_done(path)
        try:
            part = fsc.analyze(path)
        except fsc.RunFileError as error:
            assert "too little" in str(error) and "unfinished" in str(error)
        else:
            assert part.shots + part.calibration_shots == stored
            assert stored == total or any("unfinished" in text for text in part.warnings)
        print(
            f"{how.name}: status {process.returncode}, {stored:,} of {total:,} shots",
            file=sys.__stderr__,
        )
    assert stored > 0
    assert json.loads(shadowchem(*options, "--out", path)[1]) == expected
    assert os.listdir(tmp_path) == ["run.h5"]
