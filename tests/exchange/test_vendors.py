"""Exports and samplers on Braket's simulator and through cirq_ionq. No service is contacted."""

import json
import re
from unittest import mock

import cirq
import cirq_ionq
import numpy as np
import pytest
from braket.default_simulator import StateVectorSimulator
from braket.ir.openqasm import Program
from qiskit import qasm2, qasm3, transpile
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from services import IonQ

import fermion_shadow_chem as fsc

pytestmark = [pytest.mark.integration, pytest.mark.filterwarnings("ignore:.*OpenQASM")]
PLAIN = {"state": "compact", "mitigation": "calibration", "settings": 40, "shots": 8000}
FOLDED = {"state": "compact", "mitigation": "zne", "settings": 60, "shots": 12_000, "rdm_share": 0}
slow = pytest.mark.slow


def export(h2, folder, **options):
    manifest = json.loads(fsc.export_circuits(h2, out=folder, seed=1, **options).read_text())
    return manifest, [(folder / row["file"]).read_text() for row in manifest["circuits"]]


def assert_fci(h2, result):
    assert abs(result.energy.value - h2.fci_energy) < 4 * result.energy.stderr < 0.03


def on_braket(texts, shots):
    # Braket's simulator takes no seed.
    with mock.patch("numpy.random.default_rng", return_value=np.random.default_rng(1)):
        return [StateVectorSimulator().run(Program(source=text), shots=shots) for text in texts]


@pytest.mark.parametrize(
    "options",
    [
        {"format": "braket", "gateset": "iqm", "qubits": [9, 4, 5, 1], "calibration_shots": 3000}
        | PLAIN,
        pytest.param({"format": "qasm3", "shots": 20_000, "settings": 60}, marks=slow),
        pytest.param({"format": "qasm3", **FOLDED}, marks=slow),
        pytest.param({"format": "braket", "gateset": "ionq", **FOLDED}, marks=slow),
        pytest.param({"format": "braket", "gateset": "ionq-ms", **PLAIN}, marks=slow),
        pytest.param(
            {"format": "braket", "gateset": "rigetti", "qubits": [3, 2, 8, 7], **FOLDED}, marks=slow
        ),
    ],
    ids=lambda options: f"{options['format']}-{options.get('gateset')}-{options.get('mitigation')}",
)
def test_through_brakets_simulator(h2, tmp_path, options):
    manifest, texts = export(h2, tmp_path / "job", **options)
    for task in on_braket(texts, manifest["repetitions"]):
        # As in Braket's bucket: a folder for each task, under a random name.
        (folder := tmp_path / "results" / task.taskMetadata.id).mkdir(parents=True)
        (folder / "results.json").write_text(task.json())
    result = fsc.ingest_counts(tmp_path / "job", tmp_path / "results", out=tmp_path / "run.h5")
    assert_fci(h2, result)
    assert "confirm the bit order q0-first" in result.notes[-1]
    gates = [len(re.findall(r"(?m)^(cz|zz|ms)\b", text)) for text in texts]
    assert max(gates) == manifest["max_two_qubit_gates"]
    assert np.mean(gates) == pytest.approx(manifest["mean_two_qubit_gates"], abs=0.051)
    assert manifest["total_shots"] == result.shots + result.calibration_shots


def test_the_braket_format_says_what_it_needs(h2, tmp_path):
    for options, cause in [({}, "--gateset ionq"), ({"gateset": "iqm"}, "qubit numbers")]:
        with pytest.raises(fsc.InputError, match=cause):
            fsc.export_circuits(h2, out=tmp_path, format="braket", **options)


@pytest.mark.parametrize(
    ("kind", "gateset"),
    [
        ("qasm", "cz"),
        pytest.param("qasm3", "ionq", marks=slow),
        pytest.param("qasm", "sqrt-iswap", marks=slow),
    ],
)
def test_exported_folds_survive_the_transpiler(h2, tmp_path, kind, gateset):
    manifest, texts = export(h2, tmp_path, format=kind, gateset=gateset, **FOLDED)
    assert manifest["format_version"] == 2
    deepest = (qasm2 if kind == "qasm" else qasm3).loads(max(texts, key=len))
    written = sum(step.operation.num_qubits == 2 for step in deepest.data)
    compiled = transpile(deepest, basis_gates=["cz", "sx", "rz"], optimization_level=3)
    # Two √iSWAPs stand for one CZ, and the barriers enclose both.
    assert compiled.count_ops()["cz"] == written // (2 if gateset == "sqrt-iswap" else 1) >= 5 * 4


@slow
def test_a_compact_state_on_the_users_qubits_of_a_noisy_device(h2, tmp_path):
    device, options = FakeManilaV2(), FOLDED | {"shots": 300_000, "qubits": [4, 3, 2, 1]}
    manifest, texts = export(h2, tmp_path / "job", **options)
    layout = manifest["qubit_numbers"]
    assert sorted(layout) == [1, 2, 3, 4]
    circuits = transpile([*map(qasm2.loads, texts)], device, initial_layout=layout, num_processes=1)
    written = [len(re.findall(r"(?m)^cz\b", text)) for text in texts]
    assert [circuit.count_ops().get("cx", 0) for circuit in circuits] == written  # No swaps.
    counts = device.run(circuits, shots=manifest["repetitions"], seed_simulator=1).result()
    result = fsc.ingest_counts(tmp_path / "job", counts, out=tmp_path / "run.h5")
    assert_fci(h2, result)
    assert result.reliable and result.unmitigated_energy.value > h2.fci_energy + 0.05


def test_qiskit_jobs_in_the_wrong_order_are_refused(h2, tmp_path):
    sizes = {"settings": 40, "shots": 4000, "calibration_shots": 8000}
    _, texts = export(h2, tmp_path / "job", state="hf", **sizes)
    sampler = StatevectorSampler(default_shots=100, seed=np.random.default_rng(1))
    counts = [pub.data.m.get_counts() for pub in sampler.run(map(qasm2.loads, texts)).result()]
    paths = [tmp_path / f"job{number}.json" for number in range(6)]
    for number, path in enumerate(paths):
        path.write_text(json.dumps(counts[20 * number : 20 * number + 20]))
    options = {"bit_order": "q0-last", "out": tmp_path / "run.h5"}
    with pytest.raises(fsc.InputError, match=r"job\d.json does not fit its place"):
        fsc.ingest_counts(tmp_path / "job", [*paths[:4], paths[5], paths[4]], **options)
    with pytest.raises(fsc.InputError, match="do not say where the first qubit stands"):
        fsc.ingest_counts(tmp_path / "job", paths, out=options["out"])
    from_files = fsc.ingest_counts(tmp_path / "job", paths, **options)
    assert fsc.ingest_counts(tmp_path / "job", counts, **options).energy == from_files.energy


def test_a_formats_own_bit_order_is_not_overruled_blindly(h2, tmp_path):
    options = {"format": "cirq-json", "mitigation": "none", "settings": 40, "shots": 2000}
    _, texts = export(h2, tmp_path / "job", state="hf", **options)
    circuits = [cirq.read_json(json_text=text) for text in texts]
    results = cirq.Simulator(seed=1).run_batch(circuits, repetitions=50)
    with pytest.raises(fsc.InputError, match="nothing confirms q0-last"):
        fsc.ingest_counts(tmp_path / "job", results, bit_order="q0-last", out=tmp_path / "run.h5")
    result = fsc.ingest_counts(tmp_path / "job", results, out=tmp_path / "run.h5")
    assert not any("bit order" in message for message in result.warnings)
    assert abs(result.energy.value - h2.hf_energy) < 4 * result.energy.stderr


def ion_probabilities(program):
    """From IonQ's JSON and its documented matrices. Qubit 0 is the lowest bit."""
    assert program["gateset"] == "native"
    state = np.eye(2 ** program["qubits"], dtype=complex)[0].reshape((2,) * program["qubits"])

    def axis(turns):
        return np.array([[0, np.exp(-2j * np.pi * turns)], [np.exp(2j * np.pi * turns), 0]])

    for gate in program["circuit"]:
        if gate["gate"] == "zz":
            matrix = np.diag(np.exp(-1j * np.pi * gate["phase"] * np.array([1, -1, -1, 1])))
        elif gate["gate"] == "ms":
            assert gate["angle"] == 0.25
            matrix = (np.eye(4) - 1j * np.kron(*map(axis, gate["phases"]))) / np.sqrt(2)
        else:
            flip = axis(gate["phase"])
            matrix = {"gpi": flip, "gpi2": (np.eye(2) - 1j * flip) / np.sqrt(2)}[gate["gate"]]
        targets = gate.get("targets") or [gate["target"]]
        state = cirq.targeted_left_multiply(matrix.reshape((2, 2) * len(targets)), state, targets)
    return np.abs(state.T.ravel()) ** 2


@pytest.mark.parametrize("options", [pytest.param(PLAIN, marks=slow), FOLDED], ids=["plain", "zne"])
def test_an_ionq_sampler(h2, monkeypatch, options):
    service = IonQ(monkeypatch)
    assert_fci(h2, fsc.estimate_energy(h2, sampler=service.sampler("qpu"), seed=1, **options))
    sizes = [sum(g["gate"] == "zz" for g in job["input"]["circuit"]) for job in service.posted]
    assert options is PLAIN or max(sizes) >= 5 * 4


@slow
@pytest.mark.parametrize("gateset", ["ionq", "ionq-ms"])
@pytest.mark.parametrize(
    "options", [{"shots": 20_000, "settings": 60}, FOLDED], ids=["uccsd", "zne"]
)
def test_ionq_takes_every_exported_circuit(h2, tmp_path, gateset, options):
    manifest, texts = export(h2, tmp_path / "job", format="cirq-json", gateset=gateset, **options)
    circuits = [cirq.read_json(json_text=text) for text in texts]
    assert cirq_ionq.Serializer().serialize_many_circuits(circuits).input["gateset"] == "native"
    rng, shots, answers = np.random.default_rng(1), manifest["repetitions"], []
    for circuit in circuits:
        program = cirq_ionq.Serializer().serialize_single_circuit(circuit).input
        counts = rng.multinomial(shots, ion_probabilities(program))
        answers.append({str(k): count / shots for k, count in enumerate(counts) if count})
    out = tmp_path / "run.h5"
    assert_fci(h2, fsc.ingest_counts(tmp_path / "job", answers, bit_order="q0-last", out=out))
