"""Further chemistry in scans and on the command line."""

import csv
import inspect
import json
from functools import cache

import pytest
from cases import sigmas
from matplotlib.figure import Figure

import fermion_shadow_chem as fsc
from fermion_shadow_chem import choices
from fermion_shadow_chem.cli.program import main

pytestmark = pytest.mark.integration
H2 = "H 0 0 0; H 0 0 {r}"
SPACE = ["--basis", "6-31g", "--active", "2,2", "--shots", "3e4", "--seed", "1"]
FLAGS = ["--mcpdft", "tPBE", "--nevpt2", "--ionization", "--excitations", "1"]
KEYS = ["mcpdft", "nevpt2", "ionization_energies", "excitation_energies"]


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(arguments))
    return stop.value.code, *capsys.readouterr()


def test_energy_and_analyze_print_the_same(capsys, tmp_path):
    path = str(tmp_path / "run.h5")
    command = ["energy", H2.format(r=1.2), *SPACE, "--optimize-orbitals", "--out", path, *FLAGS]
    status, out, _ = run(capsys, *command, "--json")
    data = json.loads(out)
    assert status == 0 and data["optimization"]["converged"] and data["ensemble"] == "spin"
    assert data["nevpt2"]["value"] < data["nevpt2"]["reference"]["value"]
    assert json.loads(run(capsys, "analyze", path, *FLAGS, "--json")[1]) == data
    text = run(capsys, *command)[1]
    for title in ("Orbital optimisation", "MC-PDFT with tPBE", "NEVPT2", "oscillator strength"):
        assert title in text


def test_a_warning_of_a_table_is_printed_once(capsys):
    flags = ["--nevpt2", "--noise", "depolarizing:0.2", "--mitigation", "none"]
    _, out, error = run(capsys, "energy", "h2", *SPACE, *flags)
    assert out.count("The 3- and 4-RDMs assume") == 1 and not error


def test_the_typed_options_are_those_that_are_taken():
    keywords = set(inspect.signature(fsc.estimate_energy).parameters) - {"molecule"}
    assert set(choices.SavedRunOptions.__annotations__) == keywords
    with pytest.raises(fsc.InputError) as refusal:
        fsc.scan(H2, [0.7], nothing=1)
    assert str(refusal.value).endswith(", ".join(sorted(choices.ScanOptions.__annotations__)) + ".")


def test_a_run_without_the_4_rdm_still_prints_the_rest(capsys, tmp_path):
    path = str(tmp_path / "run.h5")
    run(capsys, "energy", "h2", *SPACE, "--out", path)
    status, out, error = run(capsys, "analyze", path, "--nevpt2", "--ionization", "--json")
    data = json.loads(out)
    assert status == 2 and "--rdm-order 4" in error
    assert data["nevpt2"] is None and data["ionization_energies"]["value"][0] > 0.5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--mcpdft", "PBE"], "Try tPBE"),
        (["--excitations", "0"], "number of excitations"),
        (["--round-shots", "1e4"], "apply to --optimize-orbitals"),
        (["--nevpt2", "--rdm-order", "2"], "need --rdm-order 4"),
        (["--nevpt2", "--mitigation", "per-term"], "calibration or none"),
    ],
)
def test_bad_flags_are_refused_before_the_run(capsys, flags, message):
    status, out, error = run(capsys, "energy", "h2", *flags)
    assert (status, out) == (2, "") and message in error


def test_a_scan_has_every_quantity(capsys, tmp_path):
    table, plot = tmp_path / "scan.csv", tmp_path / "scan.svg"
    command = ["scan", H2, "--values", "0.7,1.2", *SPACE, *FLAGS, "--optimize-orbitals"]
    status, out, _ = run(capsys, *command, "--csv", str(table), "--plot", str(plot), "--json")
    points = json.loads(out)["points"]
    assert status == 0 and all(point[key] for point in points for key in KEYS)
    row = list(csv.DictReader(table.open(encoding="utf-8")))[1]
    assert float(row["nevpt2_stderr"]) == points[1]["nevpt2"]["stderr"]
    assert float(row["excitation_1"]) == points[1]["excitation_energies"]["value"][0]
    assert int(row["total_shots"]) == points[1]["optimization"]["total_shots"]
    assert "NEVPT2" in plot.read_text(encoding="utf-8")


def test_a_quantity_that_a_point_cannot_give_leaves_its_energy():
    with pytest.warns(fsc.ShadowWarning, match="No result for --excitations"):
        curve = fsc.scan(H2, [0.7], excitations=3, ionization=True, shots=10_000, seed=1)
    assert curve.points[0].energy and curve.points[0].excitation_energies is None
    assert "ionisation 1 / eV" in str(curve)


@cache
def curve():
    return fsc.scan(H2, "0.55:1.05:0.1", noise="depolarizing:0.05", shots=40_000, seed=1)


@pytest.mark.slow
def test_spectroscopic_constants():
    found, exact = (curve().spectroscopic_constants(name) for name in ("energy", "fci_energy"))
    # The minimum of FCI in STO-3G, and the frequency from its second difference there.
    energies = [fsc.load_molecule(H2.format(r=0.73487 + d)).fci_energy for d in (-1e-3, 0, 1e-3)]
    assert abs(energies[2] - energies[0]) < 1e-7
    curvature = (energies[0] - 2 * energies[1] + energies[2]) / (1e-3 / 0.52917721) ** 2
    omega = 219474.63 * (curvature / (1.007825 * 1822.8885 / 2)) ** 0.5
    assert exact.r_e.value == pytest.approx(0.73487, abs=1e-4) and exact.r_e.stderr == 0
    assert exact.omega_e.value == pytest.approx(omega, rel=1e-3)
    assert sigmas(found.r_e, 0.73487) < 4 and sigmas(found.omega_e, omega) < 4
    heavy = curve().spectroscopic_constants(masses=(4 * found.masses[0],) * 2)
    assert heavy.omega_e.value == pytest.approx(found.omega_e.value / 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curve": "nevpt2"}, r"No point has nevpt2.*--nevpt2"),
        ({"curve": "casscf"}, "curve must be one of"),
        ({"within": (0.7, 0.9)}, "at least 4 bond lengths"),
        ({"masses": 2}, "two positive numbers"),
    ],
)
def test_constants_that_cannot_be_had(options, message):
    with pytest.raises(fsc.InputError, match=message):
        curve().spectroscopic_constants(**options)


def test_constants_on_the_command_line(capsys):
    command = ["scan", H2, "--shots", "2e4", "--seed", "1", "--constants", "--json", "--values"]
    status, out, _ = run(capsys, *command, "0.55:0.95:0.1")
    assert (
        status == 0 and abs(json.loads(out)["constants"]["energy"]["r_e"]["value"] - 0.735) < 0.01
    )
    status, out, error = run(capsys, *command, "0.55,0.7")
    assert status == 2 and json.loads(out)["constants"] == {"energy": None}
    assert "at least 4" in error


@pytest.mark.parametrize(
    ("template", "values", "options", "label"),
    [
        (H2, [0.7, 1.0], {}, "r / Å"),
        (H2, [1.3, 2.0], {"unit": "bohr"}, "r / bohr"),
        ("H; H 1 0.9; H 1 0.8 2 {a}", [70, 110], {"charge": 1}, "a / degrees"),
    ],
)
def test_the_plot_has_the_variables_unit(template, values, options, label):
    result = fsc.scan(template, values, ensemble="clifford", shots=5000, seed=1, **options)
    top, bottom = fsc.plotting.plot_scan(result, Figure().subplots(2))
    assert bottom.get_xlabel() == label
    for axes in (top, bottom):
        shown = {text.get_text() for text in axes.get_legend().get_texts()}
        assert shown == set(axes.get_legend_handles_labels()[1])
