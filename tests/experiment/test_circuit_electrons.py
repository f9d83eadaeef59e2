"""A user's circuit is checked for its electrons before any shot, and without a state vector."""

import json

import cirq
import pytest
from click.testing import CliRunner

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli.output import computing
from fermion_shadow_chem.cli.program import shadowchem
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import prepare
from fermion_shadow_chem.experiment.states import base

pytestmark = pytest.mark.filterwarnings("error::fermion_shadow_chem.ShadowWarning")


class Unused(cirq.Sampler):
    def run_sweep(self, program, params, repetitions=1):
        raise AssertionError("A shot was taken.")


def two_electrons(n, *more):
    line = cirq.LineQubit.range(n)
    mixing = [cirq.givens(0.1).on(line[p], line[p + 1]) for p in (0, n // 2)]
    ops = [cirq.I.on_each(line), cirq.X(line[0]), cirq.X(line[n // 2]), mixing]
    return cirq.Circuit(ops, [gate.on(line[1]) for gate in more])


def test_the_refusal_gives_the_numbers():
    run = {"spin_order": "blocked", "mitigation": "zne", "sampler": Unused()}
    with pytest.raises(fsc.InputError, match=r"1 and 1, but 1\.49 ± 0\.51 and 1 "):
        fsc.estimate_energy("h2", state=two_electrons(4, cirq.H), **run)


def test_an_ensemble_that_was_asked_for_gives_a_warning_before_any_shot():
    run = {"spin_order": "blocked", "ensemble": "tailored", "sampler": Unused()}
    with pytest.raises(fsc.ShadowWarning, match="1 and 1, but"):
        fsc.estimate_energy("h2", state=two_electrons(4, cirq.X), **run)


def test_a_large_circuit_needs_no_state_vector_and_no_fci(monkeypatch):
    molecule = fsc.load_molecule("h2", basis="cc-pvdz", active=(2, 9))
    monkeypatch.setattr(base, "evolve", None)
    monkeypatch.setattr(fsc.Molecule, "require_fci", None)
    run = {"spin_order": "blocked", "sampler": Unused(), "references": False, "ensemble": "spin"}
    for more, inside in (((), True), ((cirq.H,), False)):
        options = Options(state=two_electrons(18, *more), **run)
        assert prepare(molecule, options).description.in_sector == inside


def test_52_qubits_reach_a_sampler_and_an_export(monkeypatch, tmp_path):
    molecule = fsc.load_molecule("n2", basis="cc-pvdz", active=(10, 26))
    monkeypatch.setattr(base, "evolve", None)
    monkeypatch.setattr(fsc.Molecule, "fci_matrix", None)
    line = cirq.LineQubit.range(52)
    circuit = cirq.Circuit(cirq.X.on_each(line[:5] + line[26:31]), cirq.givens(0.1)(*line[4:6]))
    run = {"spin_order": "blocked", "mitigation": "pure-state", "settings": 30, "seed": 1}
    with pytest.raises(Exception, match="A shot was taken"):
        fsc.estimate_energy(molecule, state=circuit, sampler=Unused(), retries=0, **run)
    manifest = fsc.export_circuits(molecule, state=circuit, out=tmp_path, **run)
    assert len(json.loads(manifest.read_text())["qubits"]) == 52
    with pytest.raises(fsc.InputError, match=r"5 and 5, but 5 and 5\.5 ± 0\.5"):
        fsc.estimate_energy(molecule, state=circuit + cirq.H(line[40]), sampler=Unused(), **run)


def test_a_command_shows_the_warning_at_once(capsys):
    state = two_electrons(4, cirq.X)
    options = Options(state=state, spin_order="blocked", ensemble="tailored")
    with computing() as messages:
        prepare(fsc.load_molecule("h2"), options)
        assert capsys.readouterr().err == f"Before the first shot: {messages[0]}\n"
    assert "1 and 1, but" in messages[0]


@pytest.mark.parametrize("skipped", [True, False])
def test_a_command_can_skip_the_references(monkeypatch, tmp_path, skipped):
    calls, require = [], fsc.Molecule.require_fci
    monkeypatch.setattr(fsc.Molecule, "require_fci", lambda self: calls.append(require(self)))
    words = [
        "export",
        "h2",
        "--mitigation",
        "pure-state",
        "--settings",
        "4",
        "--out",
        str(tmp_path),
    ]
    outcome = CliRunner().invoke(shadowchem, words + ["--no-references"] * skipped)
    assert outcome.exit_code == 0
    assert bool(calls) != skipped
