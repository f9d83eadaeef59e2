"""Results made and saved by the providers' own SDKs."""

import json
from collections import Counter
from pathlib import Path

import cirq
import cirq_ionq
import numpy as np
import pytest
from braket.default_simulator import StateVectorSimulator
from braket.ir.openqasm import Program
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder

import fermion_shadow_chem as fsc
from fermion_shadow_chem.exchange.counts import Expected, read_counts

# Ten qubits need two bytes, with padding. Each circuit flips some qubits, and tosses the last.
N, SHOTS = 10, 9
FLIPS = [(0,), (1, 8), (0, 2, 3)]
EXPECTED = Expected(["c00000", "c00001", "c00002"], [SHOTS] * 3, range(N))


def saved(tmp_path, *texts):
    paths = [tmp_path / f"job{number}.json" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return paths


def check(given, bit_order, tables):
    found = read_counts(given, EXPECTED)
    assert (found.by_circuit, found.bit_order) == (dict(enumerate(tables)), bit_order)
    for flips, table in zip(FLIPS, tables, strict=True):
        for bits in table:
            by_qubit = bits if bit_order == "q0-first" else bits[::-1]
            assert tuple(j for j in range(N - 1) if by_qubit[j] == "1") == flips


def qiskit_circuits():
    circuits = [QuantumCircuit(QuantumRegister(N), ClassicalRegister(N, "m")) for _ in FLIPS]
    for circuit, flips in zip(circuits, FLIPS, strict=True):
        circuit.x(flips)
        circuit.h(N - 1)
        circuit.measure(range(N), range(N))
    return circuits


def encoded(value):
    return json.dumps(value, cls=RuntimeEncoder)


def test_qiskit_primitives(tmp_path):
    circuits, sampler = qiskit_circuits(), StatevectorSampler(default_shots=SHOTS, seed=1)
    jobs = [sampler.run(part).result() for part in (circuits[:2], circuits[2:])]
    pubs = [pub for job in jobs for pub in job]
    tables = [pub.data.m.get_counts() for pub in pubs]
    by_name = dict(zip(EXPECTED.names, pubs, strict=True))
    for given in (jobs, pubs, by_name, [pub.data.m for pub in pubs]):
        check(given, "q0-last", tables)
        check(saved(tmp_path, encoded(given)), "q0-last", tables)
    check(saved(tmp_path, *map(encoded, jobs)), "q0-last", tables)
    with pytest.raises(fsc.InputError, match="lists 2 results"):
        read_counts(jobs[0], EXPECTED)
    for circuit, name in zip(circuits, EXPECTED.names, strict=True):
        circuit.metadata = {"name": name}
    check(sampler.run(circuits[::-1]).result(), "q0-last", tables)


def test_qiskit_results_split_over_jobs(tmp_path):
    circuits, backend = qiskit_circuits(), AerSimulator(seed_simulator=1)
    jobs = [backend.run(part, shots=SHOTS).result() for part in (circuits[:1], circuits[1:])]
    tables = [jobs[0].get_counts(), *jobs[1].get_counts()]
    check(jobs, "q0-last", tables)
    for write in (encoded, lambda job: json.dumps(job.to_dict())):
        check(saved(tmp_path, *map(write, jobs)), "q0-last", tables)
    failed = jobs[1].to_dict()
    failed["results"][0] |= {"success": False, "data": {}}
    assert read_counts([jobs[0], failed], EXPECTED).by_circuit == {0: tables[0], 2: tables[2]}


def test_cirq_results(tmp_path):
    q = cirq.LineQubit.range(N)
    circuits = [
        cirq.Circuit([cirq.X(q[j]) for j in flips], cirq.H(q[-1]), cirq.measure(q, key="m"))
        for flips in FLIPS
    ]
    batch = cirq.Simulator(seed=1).run_batch(circuits, repetitions=SHOTS)
    results = [result for (result,) in batch]
    tables = [{f"{k:010b}": v for k, v in r.histogram(key="m").items()} for r in results]
    for given in (batch, results, dict(zip(EXPECTED.names, results, strict=True))):
        check(given, "q0-first", tables)
        check(saved(tmp_path, cirq.to_json(given)), "q0-first", tables)
    check(saved(tmp_path, *map(cirq.to_json, results)), "q0-first", tables)
    ions = [cirq_ionq.QPUResult(r.histogram(key="m"), N, {"m": range(N)}) for r in results]
    check(ions, "q0-first", tables)


def braket_results(order=range(N)):
    for name, flips in zip(EXPECTED.names, FLIPS, strict=True):
        gates = "".join(f"x ${j};" for j in flips) + f"h ${N - 1};"
        measurements = "".join(f"m[{i}] = measure ${j};" for i, j in enumerate(order))
        source = f"OPENQASM 3.0;\n// circuit {name}\nbit[{N}] m;{gates}{measurements}"
        yield StateVectorSimulator().run(Program(source=source), shots=SHOTS)


def test_braket_results_name_themselves(tmp_path):
    results = list(braket_results())
    tables = [Counter("".join(map(str, shot)) for shot in r.measurements) for r in results]
    check(results[::-1], "q0-first", tables)
    check(saved(tmp_path, *(result.json() for result in results[::-1])), "q0-first", tables)
    # IonQ's devices return probabilities alone.
    for result, table in zip(results, tables, strict=True):
        result.measurements = None
        result.measurementProbabilities = {bits: k / SHOTS for bits, k in table.items()}
    check(saved(tmp_path, *(result.json() for result in results)), "q0-first", tables)


def test_braket_columns_follow_the_measured_qubits():
    results = list(braket_results(np.roll(range(N), 3)))
    tables = [Counter("".join(map(str, np.roll(s, -3))) for s in r.measurements) for r in results]
    check(results, "q0-first", tables)


def test_pytket_results():
    """Written by pytket 2.18's BackendResult.to_dict: shots, counts, and bits in reverse."""
    found = read_counts(Path(__file__).parent / "data" / "pytket.json", EXPECTED)
    assert found.bit_order == "q0-first"
    assert found.by_circuit == {
        0: {"1000000011": 3, "0100000000": 2},
        1: {"0000000001": 1, "0110000000": 4},
        2: {"0001000010": 5},
    }


def test_other_things_are_named(tmp_path):
    circuits = qiskit_circuits()
    job = StatevectorSampler(default_shots=SHOTS).run(circuits)
    narrow = QuantumCircuit(2)
    estimates = StatevectorEstimator().run([(narrow, "ZZ")]).result()
    narrow.measure_all()
    for given, cause in [
        (job, r"its result\(\) returns"),
        (estimates, "not an Estimator"),
        (StatevectorSampler().run([narrow] * 3).result(), "2 digits, but the manifest has 10"),
        (encoded(job.result()).replace("eJ", "AA"), "RuntimeEncoder, but is incomplete"),
        (cirq.to_json(cirq.Circuit()), "a Cirq Circuit, not a result"),
    ]:
        with pytest.raises(fsc.InputError, match=cause):
            read_counts(saved(tmp_path, given) if isinstance(given, str) else given, EXPECTED)
