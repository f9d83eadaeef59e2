"""What the first release stored still opens, resumes and ingests, and a seed draws what it drew.

The files in ``data`` were written by that release, with the numbers that it gave. Never write
them anew.
"""

import json
import shutil
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
import qiskit.qasm2
from qiskit.quantum_info import Statevector

import fermion_shadow_chem as fsc
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import prepare
from fermion_shadow_chem.records.reader import RunReader

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "released.json").read_text())
DRAWN = [
    "clifford-per-term.h5",
    "haar-settings.h5",
    "spin-symmetry.h5",
    "tailored-per-term.h5",
    "tailored.h5",
    "export/settings.h5",
]


def assert_as_released(result, expected):
    found = result.to_dict()
    for key, value in expected.items():
        if isinstance(value, dict):
            assert found[key]["value"] == pytest.approx(value["value"], abs=value["stderr"] / 20)
            assert found[key]["stderr"] == pytest.approx(value["stderr"], rel=0.05)
        else:
            assert found[key] == value


def test_an_ingested_run_gives_its_numbers():
    assert_as_released(fsc.analyze(DATA / "ingested.h5"), RELEASED["ingested.h5"])


def test_an_export_takes_its_counts(tmp_path):
    counts, out = DATA / "export" / "counts.json", tmp_path / "run.h5"
    result = fsc.ingest_counts(DATA / "export", counts, bit_order="q0-first", out=out)
    assert_as_released(result, RELEASED["ingested.h5"])


@pytest.mark.parametrize("name", ["unfinished-tailored.h5", "unfinished-target.h5"])
def test_an_unfinished_run_ends_as_it_would_have(name, h2, tmp_path):
    path = shutil.copy(DATA / name, tmp_path)
    with RunReader(path) as reader:
        assert reader.done.any() and not reader.done.all()
    result = fsc.estimate_energy(h2, out=path, **RELEASED[name]["options"])
    assert_as_released(result, RELEASED[name]["finished"])


@pytest.mark.parametrize("name", DRAWN)
def test_a_seed_draws_the_stored_settings(name):
    with RunReader(DATA / name) as reader:
        for number, chunk in enumerate(reader.chunk_table.chunks):
            stored, drawn = reader.record(number).batch, reader.header.protocol.draw(chunk)
            for item in fields(stored.settings):
                one, other = (getattr(batch.settings, item.name) for batch in (stored, drawn))
                np.testing.assert_allclose(one, other, rtol=0, atol=1e-12)
            for one, other in ((stored.inputs, drawn.inputs), (stored.targets, drawn.targets)):
                assert (one is None) == (other is None)
                assert one is None or np.all(one == other)


def test_the_same_settings_export_to_the_same_circuits(h2, tmp_path, monkeypatch):
    with RunReader(DATA / "export" / "settings.h5") as reader:
        protocol = reader.header.protocol

    def with_stored_design(molecule, options: Options, backend):
        experiment = prepare(molecule, options, backend)
        return replace(experiment, measurement=replace(experiment.measurement, protocol=protocol))

    monkeypatch.setattr("fermion_shadow_chem.exchange.exporting.prepare_any", with_stored_design)
    fsc.export_circuits(h2, out=tmp_path, shots=12000, settings=60, calibration_shots=4000, seed=11)
    frozen = sorted((DATA / "export" / "circuits").iterdir())
    assert len(frozen) == 6
    for path in frozen:
        old, new = (qiskit.qasm2.load(p) for p in (path, tmp_path / "circuits" / path.name))
        assert old.count_ops()["cz"] == new.count_ops()["cz"]
        old, new = (Statevector(c.remove_final_measurements(inplace=False)) for c in (old, new))
        assert abs(old.inner(new)) == pytest.approx(1, abs=1e-7)
