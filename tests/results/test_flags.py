"""The flags that add properties and files to ``shadowchem energy``."""

import json
from pathlib import Path

import numpy as np
import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import main

FCIDUMP = Path(__file__).parents[1] / "chemistry" / "data" / "pyscf.fcidump"
H2 = "2\n\nH 0 0 0\nH 0 0 0.74\n"


@pytest.fixture
def energy(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(molecule, flags):
        common = ["--shots", "1e4", "--seed", "1", "--ensemble", "clifford", "--quiet"]
        with pytest.raises(SystemExit) as stop:
            main(["energy", str(molecule), *common, *flags.split()])
        return stop.value.code, *capsys.readouterr()

    return run


def test_json_and_files_are_those_of_the_api(energy):
    status, out, _ = energy(
        "lih",
        "--active 2,2 --json --properties --gradient --molden n.molden "
        "--save-rdms r.npz --rdm-convention pyscf-spin --with-core",
    )
    molecule = fsc.load_molecule("lih", active=(2, 2))
    result = fsc.estimate_energy(molecule, shots=10_000, seed=1, ensemble="clifford")
    data = json.loads(out)
    assert status == 0
    assert data["properties"] == result.properties().to_dict()
    assert data["gradient"]["value"] == result.gradient.value.tolist()
    assert data["gradient"]["symbols"] == ["Li", "H"] and data["gradient"]["caveat"]
    assert (data["rdm_file"], data["molden_file"]) == ("r.npz", "n.molden")
    with np.load("r.npz") as saved:
        expected = result.export_rdms("pyscf-spin", with_core=True)[1]
        np.testing.assert_array_equal(saved["two_rdm"], expected.value)
        np.testing.assert_array_equal(saved["two_rdm_stderr"], expected.stderr)
    assert Path("n.molden").read_text().startswith("[Molden Format]")


def test_tables(energy):
    status, out, _ = energy("h2", "--properties --gradient --physical")
    assert status == 0
    for text in ("mitigated", "⟨S²⟩", "debye", "Nuclear gradient", "Nearest physical"):
        assert text in out


def test_a_refused_extra_loses_nothing_else(energy):
    status, out, err = energy(FCIDUMP, "--json --gradient --save-rdms r.npz")
    data = json.loads(out)
    assert status == 2
    assert abs(data["energy"]["value"] - data["fci_energy"]) < 4 * data["energy"]["stderr"]
    assert data["gradient"] is None and Path(data["rdm_file"]).exists()
    assert err.count("Error:") == 1 and "--gradient" in err and "integrals alone" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--molden h2.xyz", "also the input"),
        ("--save-rdms link", "also the input"),
        ("--state c.json --molden ./c.json", "also --state"),
        ("--molden same --save-rdms same", "would overwrite"),
        ("--molden nowhere/n.molden", "no folder"),
        ("--save-rdms .", "is a folder"),
        ("--with-core", "--save-rdms"),
        ("--save-rdms r.npz --rdm-share 0", "whole RDMs"),
    ],
)
def test_bad_outputs_are_refused_before_the_run(energy, monkeypatch, flags, message):
    Path("h2.xyz").write_text(H2)
    Path("link").symlink_to("h2.xyz")
    monkeypatch.setattr("fermion_shadow_chem.cli.options.take_molecule", None)
    status, out, err = energy("h2.xyz", flags)
    assert (status, out) == (2, "")
    assert message in err
    assert Path("h2.xyz").read_text() == H2
