"""Submit today and retrieve tomorrow, with the vendors' own clients over stand-ins."""

import json
import os
import subprocess
import sys
from pathlib import Path

import cirq
import numpy as np
import pytest
from cases import molecule, sigmas
from services import IBM, IonQ

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import main
from fermion_shadow_chem.protocols.protocol import Protocol

pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning"),
]
SMALL = {"state": "compact", "settings": 120, "shots": 24_000, "rdm_share": 0, "seed": 1}
H2 = molecule("h2")


def test_results_come_in_as_their_jobs_end_and_no_job_is_sent_twice(tmp_path):
    options, path = SMALL | {"batch_size": 10}, tmp_path / "run.h5"
    states = {number: {"status": "Queued"} for number in range(14)}
    service = IBM(tmp_path / "ibm", states.get)
    sent = fsc.submit(H2, sampler=service.backend(), out=path, **options)
    assert list(sent.jobs.values()) == ["sent"] * 14 and not sent.missing_circuits
    with pytest.raises(fsc.RunFileError, match="14 of the jobs are not back"):
        fsc.retrieve(path, sampler=service.backend())

    states.clear()
    states |= {12: {"status": "Running"}, 13: {"status": "Failed", "reason": "Usage limit met"}}
    found = fsc.status(path, sampler=service.backend())
    assert list(found.jobs.values()) == ["done"] * 12 + ["waiting", "failed"] and not found.ready
    assert "Usage limit met" in str(found) and found.missing_circuits == 6
    with pytest.warns(fsc.ShadowWarning, match="Usage limit met"):
        partial = fsc.retrieve(path, sampler=service.backend())
    assert partial.shots + partial.calibration_shots == 120 * 200 and service.count == 14
    assert sigmas(partial.energy, partial.fci_energy) < 4

    del states[12]
    fsc.submit(H2, sampler=service.backend(), out=path, **options)
    assert service.count == 15 and fsc.status(path, sampler=service.backend()).ready
    whole = fsc.retrieve(path, sampler=service.backend())
    assert whole.shots == 24_000 and fsc.status(path).finished
    assert not any("unfinished" in warning for warning in whole.warnings)
    assert (
        fsc.estimate_energy(H2, sampler=service.backend(), out=path, **options).energy
        == whole.energy
    )
    assert service.count == 15 and len(fsc.provenance(path).jobs) == 14


def test_ionq_gives_the_energy_of_an_uninterrupted_run(monkeypatch, tmp_path):
    options, path = SMALL | {"settings": 60}, tmp_path / "run.h5"
    expected = fsc.estimate_energy(H2, sampler=IonQ(monkeypatch).sampler(), **options)
    service = IonQ(monkeypatch)
    fsc.submit(H2, sampler=service.sampler(), out=path, **options)
    assert fsc.retrieve(path, sampler=service.sampler()).energy == expected.energy
    assert len(service.posted) == 72 and b"SECRET" not in path.read_bytes()
    record = fsc.provenance(path)
    assert (record.backend, record.calibration["timing"]) == ("qpu.forte-1", IonQ.TIMING)
    assert "cirq-ionq" in record.versions and "0.996" in str(record)


def test_the_record_has_the_state_the_qubits_and_their_calibration(tmp_path):
    service, path = IBM(tmp_path / "ibm"), tmp_path / "run.h5"
    backend = service.backend()
    result = fsc.estimate_energy(H2, sampler=backend, out=path, qubits=[4, 3, 2, 1], **SMALL)
    record = fsc.provenance(path)
    assert (record.backend, sorted(record.qubits), record.jobs) == (
        "fake_manila",
        [1, 2, 3, 4],
        ["job-0"],
    )
    assert abs(np.datetime64(record.date[:19]) - np.datetime64("now")) < np.timedelta64(1, "h")
    assert {"qiskit", "qiskit-ibm-runtime", "pyscf"} <= set(record.versions)
    gates = {(g["gate"], *g["qubits"]): g.get("error") for g in record.calibration["gates"]}
    assert gates["cx", 3, 4] == backend.target["cx"][3, 4].error and ("sx", 0) not in gates
    (tmp_path / "state.qasm").write_text(record.circuit)
    again = fsc.estimate_energy(
        H2, state=tmp_path / "state.qasm", spin_order=record.spin_order, shots=2000, seed=1
    )
    assert again.state_energy == pytest.approx(result.state_energy, abs=1e-8)


def test_a_file_without_a_record_gives_what_it_has():
    record = fsc.provenance(Path(__file__).parents[1] / "runs" / "data" / "zne.h5")
    assert (record.date, record.circuit, record.jobs) == (None, None, []) and record.versions
    assert "not recorded" in str(record)


def test_results_are_not_paired_with_settings_that_were_drawn_otherwise(monkeypatch, tmp_path):
    service, path = IBM(tmp_path / "ibm"), tmp_path / "run.h5"
    fsc.submit(H2, sampler=service.backend(), out=path, **SMALL)
    monkeypatch.setattr(Protocol, "rng", lambda *_, **__: np.random.default_rng(0))
    with pytest.raises(fsc.RunFileError, match="other circuits"):
        fsc.retrieve(path, sampler=service.backend())


def test_what_cannot_be_retrieved_is_not_submitted(tmp_path):
    class Forgetful(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            raise AssertionError

    for options, message in [
        ({"sampler": Forgetful()}, "cannot find a job again"),
        ({"sampler": cirq.Simulator(), "target": 1e-3}, "cannot be sent at once"),
        ({}, "needs a sampler"),
    ]:
        with pytest.raises(fsc.InputError, match=message):
            fsc.submit(H2, state="hf", out=tmp_path / "run.h5", **options)
    assert not list(tmp_path.iterdir())


def test_the_command_line_reaches_a_service_by_its_name(monkeypatch, tmp_path, capsys):
    def command(words):
        with pytest.raises(SystemExit) as end:
            main(words.split())
        return end.value.code, *capsys.readouterr()

    service = IBM(tmp_path / "ibm")
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: service)
    monkeypatch.chdir(tmp_path)
    run = "h2 --state compact --mitigation pure-state --settings 60 --shots 12000 --seed 1"
    code, _, said = command(f"submit {run} --sampler ibm:any --price minute=60 --out run.h5")
    assert (code, service.count) == (0, 1) and "at your prices" in said
    assert "ready to retrieve" in command("status run.h5 --sampler ibm:any")[1]
    for words, message in [
        ("", "Give the sampler"),
        ("--sampler fake_athens", "was begun on fake_manila"),
        ("--sampler acme:one", "expected fake_NAME"),
        ("--sampler python:absent_module:f", "No module named"),
    ]:
        code, _, said = command(f"retrieve run.h5 {words}")
        assert code == 2 and message in said
    printed = json.loads(command("retrieve run.h5 --sampler ibm:any --json")[1])
    assert abs(printed["energy"]["value"] - printed["fci_energy"]) < 4 * printed["energy"]["stderr"]
    assert service.count == 1 and "OPENQASM" in command("analyze run.h5 --provenance")[1]


def test_googles_record_has_the_calibration_of_the_qubits_that_ran(tmp_path):
    google = pytest.importorskip("cirq_google")
    engine = google.engine.create_noiseless_virtual_engine_from_latest_templates()
    calibration = google.engine.load_median_device_calibration("willow_pink")
    sampler = engine.get_sampler("willow_pink")
    sampler.processor.get_current_calibration = lambda: calibration
    qubits = cirq.GridQubit.rect(2, 2, top=5, left=4)
    options = {"state": "compact", "mitigation": "pure-state", "settings": 20, "shots": 2000}
    fsc.submit(H2, sampler=sampler, qubits=qubits, out=tmp_path / "run.h5", seed=1, **options)
    record = fsc.provenance(tmp_path / "run.h5")
    t1 = record.calibration["single_qubit_idle_t1_micros"]
    assert t1 == {str(q): calibration["single_qubit_idle_t1_micros"][q,] for q in qubits}
    assert record.backend == "willow_pink" and "q(5, 4)" in str(record)


@pytest.mark.slow
def test_one_process_submits_and_another_retrieves(tmp_path):
    (tmp_path / "account.py").write_text(
        "from services import IBM\ndef backend():\n    return IBM('ibm').backend()\n"
    )
    paths = [os.fspath(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")]

    def command(words):
        done = subprocess.run(
            [sys.executable, "-m", "fermion_shadow_chem", *words.split(), "--json"],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    sampler = "--sampler python:account:backend"
    sent = command(f"submit h2 --state compact --seed 1 --batch-size 20 --out run.h5 {sampler}")
    assert command(f"status run.h5 {sampler}")["ready"]
    energy = command(f"retrieve run.h5 {sampler}")["energy"]
    other = IBM(tmp_path / "other")
    whole = fsc.estimate_energy(
        "h2", state="compact", seed=1, batch_size=20, sampler=other.backend()
    )
    assert (energy["value"], energy["stderr"]) == (whole.energy.value, whole.energy.stderr)
    assert IBM(tmp_path / "ibm").count == other.count == len(sent["jobs"]) > 10
    assert command("analyze run.h5 --provenance")["provenance"][0]["jobs"] == list(sent["jobs"])
