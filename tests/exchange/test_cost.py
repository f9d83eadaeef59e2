"""An export says what it costs, and keeps to the device's limit for a task."""

import json
import re

import pytest
from braket.default_simulator import StateVectorSimulator
from braket.ir.openqasm import Program
from cases import molecule, sigmas
from services import IBM

import fermion_shadow_chem as fsc
from fermion_shadow_chem.exchange import circuit_formats

pytestmark = pytest.mark.integration
SMALL = {"state": "compact", "settings": 60, "shots": 12_000, "rdm_share": 0, "seed": 1}


def test_braket_tasks_for_ions_are_split_and_their_counts_added(tmp_path, monkeypatch):
    monkeypatch.setattr(circuit_formats, "_BRAKET_ION_GATE_SHOTS", 20_000)
    options = SMALL | {"format": "braket", "gateset": "ionq", "prices": {"circuit": 1, "shot": 0.5}}
    path = fsc.export_circuits(molecule("h2"), out=tmp_path, **options)
    manifest, results, gates = json.loads(path.read_text()), [], 0
    for entry in manifest["circuits"]:
        text = (tmp_path / entry["file"]).read_text()
        own = len(re.findall(r"\b(gpi2?|zz)\(", text))
        assert own * entry["repetitions"] <= 20_000 and f"// circuit {entry['name']}" in text
        results.append(StateVectorSimulator().run(Program(source=text), shots=entry["repetitions"]))
        gates += own
    cost = fsc.Cost(**manifest["cost"])
    assert cost.jobs == len(results) > 72 and manifest["format_version"] >= 3
    assert (cost.shots, cost.gates, cost.price) == (14_400, gates, len(results) + 7200)
    result = fsc.ingest_counts(path, results[::-1], out=tmp_path / "run.h5")
    assert (result.shots, result.settings) == (12_000, 60)
    assert sigmas(result.energy, result.fci_energy) < 4


def test_an_export_for_a_sampler_has_the_qubits_and_the_cost_of_a_run_there(tmp_path):
    service = IBM(tmp_path / "ibm")
    options = SMALL | {"sampler": service.backend()}
    manifest = json.loads(fsc.export_circuits("h2", out=tmp_path / "job", **options).read_text())
    assert not service.count
    sent = fsc.submit("h2", out=tmp_path / "run.h5", **options)
    assert manifest["cost"]["device_seconds"] == pytest.approx(sent.device_seconds, rel=0.02)
    assert manifest["qubit_numbers"] == fsc.provenance(tmp_path / "run.h5").qubits
