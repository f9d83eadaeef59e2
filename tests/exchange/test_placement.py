"""Counts with further registers are read, and counts in the wrong place are named."""

import contextlib
import json

import numpy as np
import pytest
from cases import molecule, sigmas
from qiskit import ClassicalRegister, QuantumCircuit, qasm2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

import fermion_shadow_chem as fsc

pytestmark = pytest.mark.integration


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    options = {"state": "compact", "settings": 60, "shots": 24_000, "rdm_share": 0, "seed": 1}
    manifest = fsc.export_circuits(molecule("h2"), out=tmp_path_factory.mktemp("job"), **options)
    entries = json.loads(manifest.read_text())["circuits"]
    return manifest, entries, [qasm2.load(manifest.parent / entry["file"]) for entry in entries]


def simulated(circuits, flips=None):
    noise = NoiseModel()
    if flips:
        noise.add_all_qubit_readout_error(ReadoutError([[1 - flips, flips], [flips, 1 - flips]]))
    return AerSimulator(seed_simulator=1, noise_model=noise).run(circuits, shots=400).result()


@pytest.mark.parametrize("form", ["result", "counts", "result, own register second"])
def test_the_exported_register_is_read(job, tmp_path, form):
    manifest, _, circuits = job
    wider = []
    for circuit in circuits:
        other = ClassicalRegister(3, "flags")
        registers = [*circuit.cregs, other][:: -1 if "second" in form else 1]
        wider.append(QuantumCircuit(*circuit.qregs, *registers))
        wider[-1].compose(circuit, clbits=list(circuit.cregs[0]), inplace=True)
        wider[-1].measure([3, 0, 0], other)
    counts, order = simulated(wider), None
    if form == "counts":
        counts, order = [dict(table) for table in counts.get_counts()], "q0-last"
    result = fsc.ingest_counts(manifest, counts, bit_order=order, out=tmp_path / "run.h5")
    assert result.shots == 24_000 and sigmas(result.energy, result.fci_energy) < 4


@pytest.mark.parametrize("flips", [0, 0.05])
def test_every_misplaced_calibration_is_named(job, tmp_path, flips):
    manifest, entries, circuits = job
    counts = [dict(table) for table in simulated(circuits, flips).get_counts()]
    fsc.ingest_counts(manifest, counts, bit_order="q0-last", out=tmp_path / "right.h5")
    places = np.flatnonzero([entry["stream"] == "readout-calibration" for entry in entries])
    # Calibration circuits come in pairs with opposite bits.
    for one, other in [(places[0], places[1]), (places[2], places[2] + 1)]:
        swapped = list(counts)
        swapped[one], swapped[other] = counts[other], counts[one]
        with pytest.raises(fsc.InputError, match=f"{entries[one]['name']}.* do not fit that"):
            fsc.ingest_counts(manifest, swapped, bit_order="q0-last", out=tmp_path / "wrong.h5")


@pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning")
def test_without_calibration_circuits_the_wrong_bit_order_gives_no_trusted_energy(tmp_path):
    options = {"state": "compact", "mitigation": "pure-state", "settings": 90, "shots": 36_000}
    manifest = fsc.export_circuits(molecule("h2"), out=tmp_path, seed=1, **options)
    circuits = [qasm2.load(path) for path in sorted(tmp_path.glob("circuits/*"))]
    counts = [dict(table) for table in simulated(circuits, 0.01).get_counts()]
    right = fsc.ingest_counts(manifest, counts, bit_order="q0-last", out=tmp_path / "right.h5")
    assert right.reliable and sigmas(right.energy, right.fci_energy) < 4
    with contextlib.suppress(fsc.NoiseNotInvertibleError):
        wrong = fsc.ingest_counts(manifest, counts, bit_order="q0-first", out=tmp_path / "wrong.h5")
        assert not wrong.reliable
