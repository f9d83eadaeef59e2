"""Circuits go out as files, run on an independent simulator, and come back as counts."""

import json
import os
import shutil
from collections import Counter

import cirq
import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Operator, Statevector

import fermion_shadow_chem as fsc
from fermion_shadow_chem.exchange.bit_order import ideal_means
from fermion_shadow_chem.records.reader import RunReader
from fermion_shadow_chem.records.record import rows_of


def circuits_of(folder):
    return json.loads((folder / "manifest.json").read_text())["circuits"]


def is_cz(step):
    return step.name == "cz"


def load_qasm(path):
    circuit = qasm2.load(path, strict=True)
    measured = [step for step in circuit.data if step.operation.name == "measure"]
    wiring = [[circuit.find_bit(b).index for b in (*m.qubits, *m.clbits)] for m in measured]
    assert wiring == [[j, j] for j in range(circuit.num_qubits)]
    return circuit.remove_final_measurements(inplace=False)


def qiskit_counts(folder, flip=0.0):
    """As Qiskit writes them, with qubit 0 last. Each bit is misread with probability ``flip``."""
    rng, counts = np.random.default_rng(7), {}
    for row in circuits_of(folder):
        state = Statevector(load_qasm(folder / row["file"]))
        state.seed(rng)
        bits = np.array([list(map(int, word)) for word in state.sample_memory(row["repetitions"])])
        bits ^= rng.random(bits.shape) < flip
        counts[row["name"]] = Counter("".join(map(str, shot)) for shot in bits.tolist())
    return counts


def ingest(folder, counts, tmp_path, bit_order="q0-last", **options):
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    out = tmp_path / "run.h5"
    return fsc.ingest_counts(
        folder, tmp_path / "counts.json", bit_order=bit_order, out=out, **options
    )


@pytest.fixture(scope="module")
def job(h2, tmp_path_factory):
    folder = tmp_path_factory.mktemp("job")
    fsc.export_circuits(
        h2, out=folder, settings=150, shots=60_000, calibration_shots=24_000, seed=1
    )
    return folder, qiskit_counts(folder, flip=0.02)


def test_h2_through_qasm_and_qiskit(h2, job, shadowchem, tmp_path):
    folder, counts = job
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    command = ("ingest", folder, tmp_path / "counts.json", "--out", tmp_path / "run.h5", "--json")
    status, printed, message = shadowchem(*command, "--bit-order", "q0-first")
    assert (status, printed, os.listdir(tmp_path)) == (2, "", ["counts.json"])
    assert "reversed order" in message and "--bit-order q0-last" in message
    result = json.loads(shadowchem(*command, "--bit-order", "q0-last")[1])
    energy, raw = result["energy"], result["unmitigated_energy"]
    assert abs(energy["value"] - h2.fci_energy) < 4 * energy["stderr"] < 4e-3
    assert raw["value"] - h2.fci_energy > 10 * raw["stderr"]
    assert (result["shots"], result["calibration_shots"], result["settings"]) == (
        60_000,
        24_000,
        150,
    )
    assert "confirm the bit order" in result["notes"][-1]
    assert json.loads(shadowchem("analyze", tmp_path / "run.h5", "--json")[1]) == result


@pytest.mark.integration
@pytest.mark.parametrize(
    ("ensemble", "mitigation"),
    [
        ("clifford", "calibration"),
        ("clifford", "per-term"),
        ("spin", "calibration"),
        ("spin", "per-term"),
        ("haar", "calibration"),
        ("tailored", "per-term"),
    ],
)
def test_reversed_bits_are_caught(h2, tmp_path, ensemble, mitigation):
    folder = tmp_path / "job"
    sizes = {"settings": 45, "shots": 4500, "calibration_shots": 6000}
    fsc.export_circuits(
        h2, out=folder, state="hf", ensemble=ensemble, mitigation=mitigation, seed=2, **sizes
    )
    counts = qiskit_counts(folder, flip=0.05)
    with pytest.raises(fsc.InputError, match="reversed order"):
        ingest(folder, counts, tmp_path, "q0-first")
    result = ingest(folder, counts, tmp_path)
    assert "confirm the bit order" in result.notes[-1]
    assert abs(result.energy.value - h2.hf_energy) < 4 * result.energy.stderr

    # The ideal means behind the check are those of the exported circuits.
    files = {(row["stream"], row["index"]): row["file"] for row in circuits_of(folder)}
    z = 1 - 2 * (np.arange(16)[:, None] >> np.arange(4) & 1)
    with RunReader(folder / "settings.h5") as settings:
        stream, record = next(pair for pair in settings.records() if "calibration" in pair[0])
    for index in range(6):
        p = Statevector(load_qasm(folder / files[stream, index])).probabilities()
        exact = np.diag(p @ z) + np.triu(z.T @ (p[:, None] * z), 1)
        means = ideal_means(rows_of(record.batch, [index], 1))
        known = means != 0 if record.batch.targets is not None else np.ones((4, 4), bool)
        np.testing.assert_allclose(means[known], exact[known], atol=1e-10)


def test_without_calibration_the_order_is_said_to_be_unchecked(h2, tmp_path):
    folder = tmp_path / "job"
    fsc.export_circuits(
        h2, out=folder, state="hf", mitigation="symmetry", settings=120, shots=2400, seed=3
    )
    assert json.loads((folder / "manifest.json").read_text())["modes"] == [0, 1, 2, 3, 4]
    with pytest.warns(fsc.ShadowWarning, match="could not be checked"):
        ingest(folder, qiskit_counts(folder), tmp_path)


@pytest.mark.parametrize("gateset", [None, "sqrt-iswap"])
def test_both_formats_hold_the_same_circuits(h2, tmp_path, gateset):
    line = cirq.GridQubit.rect(1, 4, top=3)[::-1]
    options = {"ensemble": "haar", "settings": 3, "shots": 30, "calibration_shots": 20, "seed": 4}
    for kind in ("qasm", "cirq-json"):
        out = tmp_path / kind
        fsc.export_circuits(h2, out=out, format=kind, gateset=gateset, qubits=line, **options)
    for one, other in zip(*map(circuits_of, (tmp_path / "qasm", out)), strict=True):
        circuit = cirq.read_json(out / other["file"])
        assert circuit[-1].operations == (cirq.measure(*line, key="m"),)
        theirs = Operator(load_qasm(tmp_path / "qasm" / one["file"])).reverse_qargs().data
        cirq.testing.assert_allclose_up_to_global_phase(circuit.unitary(line), theirs, atol=1e-9)


def test_calibration_is_interleaved_circuit_by_circuit(job):
    calibrating = np.array(["calibration" in row["stream"] for row in circuits_of(job[0])])
    even = np.arange(1, len(calibrating) + 1) * calibrating.mean()
    assert calibrating.sum() == 60 and np.abs(np.cumsum(calibrating) - even).max() < 1.5


def test_missing_circuits_and_unequal_totals_lose_no_shot(h2, job, tmp_path):
    folder, counts = job
    rng, kept = np.random.default_rng(5), {}
    for name in list(counts)[:-20]:
        thinned = rng.binomial(list(counts[name].values()), rng.uniform(0.3, 1))
        kept[name] = dict(zip(counts[name], thinned.tolist(), strict=True))
    result = ingest(folder, kept, tmp_path)
    assert result.shots + result.calibration_shots == sum(sum(c.values()) for c in kept.values())
    assert abs(result.energy.value - h2.fci_energy) < 4 * result.energy.stderr
    assert "20 of 210 circuits have no counts" in result.warnings[0]
    assert "do not have the manifest's 400 shots" in result.warnings[1]
    assert fsc.analyze(tmp_path / "run.h5").warnings == result.warnings


def test_several_files_add_up_but_never_twice(job, tmp_path):
    folder, counts = job
    whole, items = ingest(folder, counts, tmp_path), list(counts.items())
    paths = [tmp_path / "late.json", tmp_path / "early.json"]
    for path, part in zip(paths, (items[70:], items[:70]), strict=True):
        path.write_text(json.dumps(dict(part)))
    options = {"bit_order": "q0-last", "out": tmp_path / "joined.h5"}
    assert fsc.ingest_counts(folder, paths, **options).to_dict() == whole.to_dict()
    with pytest.raises(fsc.InputError, match="very same counts"):
        fsc.ingest_counts(folder, [*paths, tmp_path / "counts.json"], **options)


def test_counts_that_do_not_fit(job, tmp_path):
    folder, counts = job
    names, tables = list(counts), list(counts.values())
    for wrong, cause in [
        (dict(zip(names[1:], tables, strict=False)), "do not fit the manifest"),
        (counts | {"c00210": tables[0]}, "no circuit 'c00210'"),
        (tables[1:], "lists 209 results"),
        (counts | {names[0]: {"01100": 400}}, "5 digits"),
        (counts | {names[0]: {"0110": 10**12}}, "limits"),
        ({name: {"0110": 0} for name in names}, "All counts are zero"),
    ]:
        with pytest.raises(fsc.InputError, match=cause):
            ingest(folder, wrong, tmp_path)
        assert os.listdir(tmp_path) == ["counts.json"]
    with pytest.raises(fsc.RunFileError, match=r"saved in .* too little"):
        ingest(folder, {names[0]: tables[0]}, tmp_path)


def test_ingest_keeps_other_files(job, tmp_path):
    folder, counts = job
    ingest(folder, counts, tmp_path)
    before = (tmp_path / "run.h5").stat().st_mtime_ns
    ingest(folder, counts, tmp_path)
    fewer = dict(list(counts.items())[1:])
    with pytest.raises(fsc.RunFileError, match=r"other counts.*--overwrite"):
        ingest(folder, fewer, tmp_path)
    assert (tmp_path / "run.h5").stat().st_mtime_ns == before
    assert ingest(folder, fewer, tmp_path, overwrite=True).settings == 149
    with pytest.raises(fsc.InputError, match="one of the inputs"):
        source, out = tmp_path / "counts.json", folder / "settings.h5"
        fsc.ingest_counts(folder, source, bit_order="q0-last", out=out, overwrite=True)
    with pytest.raises(fsc.RunFileError, match="no outcomes"):
        fsc.analyze(folder / "settings.h5")


def test_an_edited_manifest_is_noticed(job, tmp_path):
    shutil.copy(job[0] / "settings.h5", tmp_path)
    manifest = json.loads((job[0] / "manifest.json").read_text())
    for change, cause in [
        ({"circuits": manifest["circuits"][::-1]}, "edited"),
        ({"seed": 2}, "not from the same export"),
        ({"format_version": 99}, "newer format 99"),
        ({"circuits": [{}]}, "lacks the entry"),
    ]:
        (tmp_path / "manifest.json").write_text(json.dumps(manifest | change))
        with pytest.raises(fsc.ShadowChemError, match=cause):
            ingest(tmp_path, job[1], tmp_path)


def test_export_refuses_and_leaves_nothing(shadowchem, tmp_path):
    qubits = cirq.LineQubit.range(4)
    cirq.to_json(cirq.Circuit(cirq.bit_flip(0.1).on_each(qubits)), tmp_path / "noisy.json")
    for arguments, cause in [
        (["--state", "fci"], "uccsd or hf"),
        (["--shots", "1e6", "--repetitions", "1"], "limited to 100,000"),
        (["--state", tmp_path / "noisy.json"], "--format cirq-json"),
    ]:
        status, printed, message = shadowchem("export", "h2", "--out", tmp_path / "job", *arguments)
        assert (status, printed, os.listdir(tmp_path)) == (2, "", ["noisy.json"])
        assert cause in message


def test_the_default_export_is_small_and_reports_its_size(shadowchem, tmp_path):
    command = ("export", "h2", "--state", "hf", "--calibration-shots", "1e6", "--seed", 1)
    status, printed, _ = shadowchem(*command, "--out", tmp_path)
    rows = circuits_of(tmp_path)
    assert status == 0 and len(rows) <= 300
    assert sum(r["repetitions"] for r in rows if "calibration" in r["stream"]) >= 10**6
    texts = [(tmp_path / row["file"]).read_text() for row in rows]
    deepest = max((qasm2.loads(text) for text in texts), key=lambda c: c.depth(is_cz))
    assert f"{sum(row['repetitions'] for row in rows):,} in all" in printed
    assert f"at most {max(text.count('cz ') for text in texts)}\n" in printed
    assert f"at most {deepest.depth(is_cz)} layers" in printed


def test_an_export_is_replaced_only_on_request(shadowchem, tmp_path):
    command = ("export", "h2", "--out", tmp_path, "--mitigation", "none", "--json", "--settings")
    assert json.loads(shadowchem(*command, 7)[1])["estimation_circuits"] == 7
    (tmp_path / "circuits" / "notes.txt").write_text("mine")
    assert "--overwrite" in shadowchem(*command, 3)[2]
    assert len(circuits_of(tmp_path)) == 7
    assert shadowchem(*command, 3, "--overwrite")[0] == 0
    left = ["c00000.qasm", "c00001.qasm", "c00002.qasm", "notes.txt"]
    assert sorted(os.listdir(tmp_path / "circuits")) == left
    assert sorted(os.listdir(tmp_path)) == ["circuits", "manifest.json", "settings.h5"]
