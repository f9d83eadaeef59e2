"""Pure-state circuits go out as files, and their counts come back as a wavefunction."""

import json
from collections import Counter
from pathlib import Path

import cirq
import h5py
import numpy as np
import pytest
from cases import quietly, sigmas
from tilted_determinant import TiltedDeterminant

import fermion_shadow_chem as fsc

DATA = Path(__file__).parents[1] / "runs" / "data"


def stored_rotations(path):
    """By plain h5py, as docs/development.md lays them out."""
    with h5py.File(path) as file:
        return file["streams/random-rotations/unitary"][:] @ np.array([1, 1j])


def as_counts(bits):
    return Counter("".join(map(str, shot)) for shot in bits.tolist())


def test_exported_circuits_that_cirq_runs_give_the_energy(tmp_path):
    options = {"state": "compact", "mitigation": "pure-state", "settings": 36, "shots": 10_800}
    manifest = fsc.export_circuits("h2", out=tmp_path, format="cirq-json", seed=1, **options)
    simulator, counts = cirq.Simulator(seed=1), {}
    for row in json.loads(manifest.read_text())["circuits"]:
        (bits,) = simulator.run(
            cirq.read_json(tmp_path / row["file"]), repetitions=300
        ).measurements.values()
        counts[row["name"]] = as_counts(bits)
    result = quietly(
        fsc.ingest_counts, manifest, counts, bit_order="q0-first", out=tmp_path / "a.h5"
    )
    assert result.reliable and sigmas(result.energy, result.fci_energy) < 4
    assert result.energy.stderr < 1e-3
    wrong = quietly(fsc.ingest_counts, manifest, counts, bit_order="q0-last", out=tmp_path / "b.h5")
    assert not wrong.reliable and any("order of bits" in text for text in wrong.warnings)


def test_a_file_of_format_3_opens_whole():
    result = fsc.analyze(DATA / "pure-state.h5")
    assert (result.mitigation, result.shots, result.settings) == ("pure-state", 7200, 36)
    assert result.reliable and sigmas(result.energy, -1.13727) < 4 and result.energy.stderr < 1e-3
    assert stored_rotations(DATA / "pure-state.h5").shape == (36, 2, 2, 2)


@pytest.mark.slow
def test_counts_on_52_qubits_give_the_known_amplitudes(tmp_path):
    molecule = fsc.load_molecule("N 0 0 0; N 0 0 1.1", basis="cc-pvdz", active=(10, 26))
    source, rng = TiltedDeterminant(26, (5, 5), angle=0.2, layers=3), np.random.default_rng(1)
    options = {"mitigation": "pure-state", "spin_order": "blocked", "settings": 48, "seed": 1}
    manifest = quietly(
        fsc.export_circuits, molecule, out=tmp_path, state=source.circuit, shots=48_000, **options
    )
    names = [row["name"] for row in json.loads(manifest.read_text())["circuits"]]
    drawn = [source.bits(u, 1000, rng, 0.3) for u in stored_rotations(tmp_path / "settings.h5")]
    counts = dict(zip(names, map(as_counts, drawn), strict=True))
    result = quietly(
        fsc.ingest_counts, manifest, counts, bit_order="q0-first", out=tmp_path / "a.h5"
    )
    found = {
        tuple(sum(1 << p for p in own) for own in (term.alpha, term.beta)): term.amplitude
        for term in result.wavefunction.determinants
    }
    ratios = [sigmas(found[key], amplitude) for key, amplitude in source.leading(8).items()]
    assert result.reliable and max(ratios) < 3.5
    constant, one, two = molecule.spin_free_integrals
    spins = [orbitals @ orbitals.T for orbitals in source.occupied]
    exact = (
        constant + np.sum(one * sum(spins)) + np.einsum("pqrs,pq,rs", two, *[sum(spins)] * 2) / 2
    )
    exact -= sum(np.einsum("pqrs,ps,rq", two, own, own) for own in spins) / 2
    assert sigmas(result.energy, exact) < 3.5
    with pytest.raises(fsc.TooLargeError, match="list of determinants"):
        _ = result.wavefunction.ci
