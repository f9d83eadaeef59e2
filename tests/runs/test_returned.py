"""Every shot that a sampler has returned is used: uneven ones, and those of an unfinished chunk."""

import cirq
import numpy as np
import pytest
from cases import molecule, sigmas

import fermion_shadow_chem as fsc

pytestmark = pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning")
SMALL = {"state": "hf", "settings": 40, "shots": 4000, "rdm_share": 0, "retries": 0, "seed": 1}


class Device(cirq.Sampler):
    """Its circuit number k gets ``extra(k)`` more shots. It goes away after ``lasts`` circuits."""

    def __init__(self, extra=lambda number: 0, lasts=np.inf):
        self.extra, self.lasts, self.circuits, self.shots = extra, lasts, 0, 0

    def run_sweep(self, program, params, repetitions=1):
        if self.circuits >= self.lasts:
            raise ConnectionError("no credit left")
        repetitions += self.extra(self.circuits)
        self.circuits, self.shots = self.circuits + 1, self.shots + repetitions
        return cirq.Simulator(seed=self.circuits).run_sweep(program, params, repetitions)


def run(device, **options):
    return fsc.estimate_energy(molecule("h2"), sampler=device, **SMALL | options)


def total(result):
    return result.shots + result.calibration_shots


def uneven(number):
    return (0, 0, -1, 28, 28)[number % 5]


def test_uneven_shots_are_all_used_with_or_without_a_file(tmp_path):
    device, path = Device(uneven), tmp_path / "run.h5"
    with pytest.warns(fsc.ShadowWarning, match="fewer shots than were asked for"):
        result = run(device)
    assert total(result) == device.shots and sigmas(result.energy, result.hf_energy) < 4
    assert run(Device(uneven), out=path).energy == result.energy == fsc.analyze(path).energy
    assert total(run(Device(lasts=0), out=path)) == device.shots


def test_an_unfinished_chunk_is_analysed_recovered_and_resumed(tmp_path):
    device, path, copy = Device(uneven, lasts=35), tmp_path / "run.h5", tmp_path / "copy.h5"
    with pytest.raises(fsc.SamplerError):
        run(device, out=path)
    partial = fsc.analyze(path)
    assert total(partial) == fsc.recover_run(path, copy) == device.shots
    assert "unfinished" in " ".join(partial.warnings)
    assert sigmas(partial.energy, partial.hf_energy) < 4
    assert fsc.analyze(copy).energy == partial.energy
    device.lasts = np.inf
    assert run(device, out=copy).energy == run(Device(uneven)).energy
