import json
import os
import subprocess
import sys

import pytest
from cases import molecule

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import main


def run(capsys, line):
    with pytest.raises(SystemExit) as stop:
        main(line.split() if isinstance(line, str) else line)
    return stop.value.code, *capsys.readouterr()


def test_json_is_one_object_with_the_apis_numbers(capsys):
    noise = "--noise depolarizing:0.1 --noise readout:0.01,0.02"
    code, out, err = run(
        capsys, f"energy h2 {noise} --shots 2e4 --calibration-shots 5000 --seed 0 --json"
    )
    result = fsc.estimate_energy(
        molecule("h2"), noise=noise.split()[1::2], shots=20_000, calibration_shots=5000, seed=0
    )
    data = json.loads(out)
    assert (code, err) == (0, "")  # No progress bar, because stderr is not a terminal.
    assert data == result.to_dict()
    assert data["energy"] == {"value": result.energy.value, "stderr": result.energy.stderr}
    assert (data["shots"], data["calibration_shots"], data["n_qubits"], data["seed"]) == (
        20_000,
        5000,
        4,
        0,
    )
    assert data["fidelities"][0] == {"value": 1, "stderr": 0} and len(data["fidelities"]) == 5
    assert {"fci_energy", "hf_energy", "state_energy", "ensemble", "estimator", "mitigation"} < set(
        data
    )


def test_the_table(capsys):
    code, out, _ = run(
        capsys, ["energy", "Li 0 0 0; H 0 0 1.595", "--active", "2,2", "--seed", "12", "--physical"]
    )
    assert code == 0
    for word in ("unmitigated", "mHa", "B_k", "tailored (", "100,000", "12", "biased"):
        assert word in out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (["energy", "Xq 0 0 0; H 0 0 1"], "Xq"),
        ("energy h2 --basis nonsense", "nonsense"),
        ("energy h2 --multiplicity 2", "multiplicity"),
        ("energy h2 --noise depolarizing:1.5", "1.5"),
        ("energy h2 --noise depolarizing:1 --quiet --seed 1", "cannot be inverted"),
        ("energy h2o --basis cc-pvdz", "--active"),
        ("energy n2 --basis cc-pvtz --state hf", "--active"),
        ("energy h2 --shots 1.5", "whole number"),
        ("energy h2 --shots nan", "whole number"),
        ("energy h2 --active 2", "ELECTRONS,ORBITALS"),
        ("energy h2 --qubits 0,1", "4 qubits"),
        ("energy h2 --shot 5", "--shot"),
        ("energy missing.xyz", "missing.xyz"),
    ],
)
def test_bad_input_exits_with_one_message(capsys, line, cause):
    code, out, err = run(capsys, line)
    assert (code, out) == (2, "")
    assert err.startswith("Error: ") and cause in err and "Traceback" not in err


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "fermion_shadow_chem", "energy", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported and not imported & {"numpy", "cirq", "openfermion", "pyscf", "numba"}


@pytest.mark.slow
def test_a_first_run_writes_only_to_the_cache_folder(tmp_path):
    for name in ("home", "tmp", "cwd"):
        (tmp_path / name).mkdir()
    env = {k: v for k, v in os.environ.items() if not k.startswith(("XDG", "SHADOWCHEM", "NUMBA"))}
    env |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}
    command = [sys.executable, "-m", "fermion_shadow_chem", "energy", "h2"]
    subprocess.run(command, cwd=tmp_path / "cwd", env=env, check=True, capture_output=True)
    written = [path.relative_to(tmp_path) for path in tmp_path.rglob("*") if path.is_file()]
    assert any(path.suffix == ".nbi" for path in written)
    assert all(path.parts[:2] == ("home", ".cache") for path in written)


def test_every_public_name_resolves():
    assert all(getattr(fsc, name) is not None for name in fsc.__all__)
    assert not hasattr(fsc, "estimate")
