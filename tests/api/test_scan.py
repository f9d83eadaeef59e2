"""Scans, in Python and on the command line."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from pyscf import fci, gto, scf

import fermion_shadow_chem as fsc
from fermion_shadow_chem.api import scanning
from fermion_shadow_chem.cli import main

H2 = "H 0 0 0; H 0 0 {r}"
RUN = {"noise": "depolarizing:0.1", "shots": 20_000, "seed": 7}


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def break_at(monkeypatch, call, error):
    calls = []

    def estimate(*arguments, **options):
        calls.append(None)
        if len(calls) == call:
            raise error
        return fsc.estimate_energy(*arguments, **options)

    monkeypatch.setattr(scanning, "estimate_energy", estimate)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(source, flags):
        common = "--noise depolarizing:0.1 --shots 2e4 --seed 7 --quiet"
        with pytest.raises(SystemExit) as stop:
            main(["scan", source, *common.split(), *flags.split()])
        return stop.value.code, *capsys.readouterr()

    return run


def test_a_curve_matches_pyscf():
    result = fsc.scan(H2, "1:3:1", unit="bohr", basis="6-31g", ensemble="clifford", **RUN)
    assert [point.coordinate for point in result.points] == [1, 2, 3]
    for point in result.points:
        mole = gto.M(atom=H2.format(r=point.coordinate), unit="bohr", basis="6-31g", verbose=0)
        field = scf.RHF(mole).run()
        assert point.hf_energy == pytest.approx(field.e_tot, abs=1e-7)
        assert point.fci_energy == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-7)
        assert abs(point.energy.value - point.fci_energy) < 4 * point.energy.stderr
        assert point.unmitigated_energy.value - point.fci_energy > 4 * point.energy.stderr


def test_each_point_has_a_seed_that_repeats_it():
    first, second = fsc.scan(H2, [0.8, 0.8], **RUN).points
    assert first.energy != second.energy
    assert (
        fsc.estimate_energy(H2.format(r=0.8), **RUN | {"seed": second.seed}).energy == second.energy
    )
    assert fsc.scan([H2.format(r=0.8)], **RUN).points[0].energy == first.energy
    drawn = fsc.scan(H2, [0.8], shots=5000)
    assert fsc.scan(H2, [0.8], shots=5000, seed=drawn.seed) == drawn
    assert drawn.points[0].seed != first.seed


def test_failed_points_keep_their_cause_and_lose_no_others(monkeypatch, tmp_path):
    whole = fsc.scan(H2, [0.7, 0.8, 0.9, 1], **RUN)
    break_at(monkeypatch, 2, FloatingPointError("overflow"))
    with pytest.warns(fsc.ShadowWarning, match="No energy"):
        result = fsc.scan(H2, [0.7, 0, 0.9, 1], **RUN)
    assert result.points[::3] == whole.points[::3]
    result.write_csv(tmp_path / "curve.csv")
    table = rows(tmp_path / "curve.csv")
    assert [row["energy"] != "" for row in table] == [True, False, False, True]
    assert "apart" in table[1]["error"] and table[2]["error"] == "FloatingPointError: overflow"
    assert float(table[3]["energy_stderr"]) == whole.points[3].energy.stderr
    for shown in (str(result), result._repr_html_()):
        assert "2 of 4 points" in shown and "Point 3: No energy. FloatingPointError" in shown


def test_warnings_stay_with_their_points():
    with pytest.warns(fsc.ShadowWarning, match="Points 1–2: The active space cuts a degenerate"):
        result = fsc.scan("Li; H 1 {r}", [1.5, 1.5], active=(2, 3), ensemble="clifford", **RUN)
    assert all("degenerate" in point.warnings[0] for point in result.points)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shot": 5}, "no option 'shot'"),
        ({"shots": 0}, "^shots must"),
        ({"noise": "fog:1"}, "^Unknown noise"),
        ({"basis": "no-such-basis"}, "Every point of the scan failed.*no-such-basis"),
        ({"client": "elsewhere"}, "dask.distributed.Client"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fsc.InputError, match=message):
        fsc.scan(H2, [0.7, 0.8], **options)


def test_command_prints_and_saves_the_api_result(command):
    status, out, _ = command(H2, "--values 0.7,0.8 --json --csv c.csv --plot c.png")
    expected = fsc.scan(H2, [0.7, 0.8], **RUN)
    assert (status, json.loads(out)) == (0, expected.to_dict())
    assert [float(row["energy"]) for row in rows("c.csv")] == [
        point.energy.value for point in expected.points
    ]
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")


def test_ctrl_c_keeps_the_finished_points(command, monkeypatch):
    break_at(monkeypatch, 3, KeyboardInterrupt())
    status, out, _ = command(H2, "--values 0.7:1:0.1 --json --csv c.csv --plot c.svg")
    data = json.loads(out)
    assert status == 130 and data["interrupted"]
    assert [point["energy"] is not None for point in data["points"]] == [True, True, False, False]
    assert [bool(row["error"]) for row in rows("c.csv")] == [False, False, True, True]
    assert Path("c.svg").exists()


def test_the_csv_is_saved_after_every_point(command, monkeypatch):
    break_at(monkeypatch, 2, SystemExit(143))
    assert command(H2, "--values 0.7,0.8 --csv c.csv")[0] == 143
    assert [row["energy"] != "" for row in rows("c.csv")] == [True, False]


def test_labels_stay_text(command):
    labels = ["=SUM(A1:A9)", "-1.13 Ha", "a;@b", r"$\nosuch$ <b>", 'x,"y"\x1b[0m']
    Path("$_$.xyz").write_text("".join(f"2\n{text}\nH 0 0 0\nH 0 0 0.7\n" for text in labels))
    status, out, _ = command("$_$.xyz", "--csv c.csv --plot c.png")
    assert status == 0 and "\x1b" not in out
    expected = ["'=SUM(A1:A9)", "'-1.13 Ha", "a;'@b", labels[3], 'x,"y" [0m']
    assert [row["label"] for row in rows("c.csv")] == expected
    assert all(row["energy"].startswith("-1.") for row in rows("c.csv"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--csv ./frames.xyz", "also the input"),
        ("--csv c.png --plot c.png", "would overwrite"),
        ("--plot nowhere/c.png", "no folder"),
        ("--plot c.txt", ".png, .pdf, .svg"),
        ("--frame 1", "No such option"),
        ("--basis no-such-basis --csv c.csv", "Every point"),
    ],
)
def test_command_refusals_write_nothing(command, flags, message):
    Path("frames.xyz").write_text(text := "2\n\nH 0 0 0\nH 0 0 0.7\n" * 2)
    status, out, err = command("frames.xyz", flags)
    assert (status, out) == (2, "") and message in err
    assert [path.read_text() for path in Path().iterdir()] == [text]


@pytest.mark.slow
def test_help_is_light_and_plots_leave_pyplot_alone(tmp_path):
    script = f"""
import contextlib, sys
from fermion_shadow_chem.cli import main
with contextlib.suppress(SystemExit):
    main(["scan", "--help"])
assert not {{"numpy", "matplotlib"}} & set(sys.modules)
with contextlib.suppress(SystemExit):
    main(["scan", "{H2}", "--values", "0.7", "--ensemble", "clifford", "--plot", "c.pdf"])
from matplotlib import pyplot
assert not pyplot.get_fignums()
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "c.pdf").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fermion_shadow_chem.errors.ShadowWarning")
def test_a_cluster_gives_the_same_result(command, monkeypatch):
    distributed = pytest.importorskip("distributed")
    values = "0.7,0,0.9,1.1,1.3"
    expected = fsc.scan(H2, values, **RUN)
    # The workers are other processes, so this shows that no point runs in this one.
    break_at(monkeypatch, 1, AssertionError())
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert fsc.scan(H2, values, client=client, **RUN) == expected
        _, out, _ = command(H2, f"--values {values} --json --scheduler {cluster.scheduler_address}")
    assert json.loads(out) == expected.to_dict()


def test_a_point_that_the_cluster_loses_does_not_end_the_scan(monkeypatch):
    class LosesTheSecond:
        def __init__(self, client, shared, function):
            self.run = lambda task: function(shared, task)

        def map(self, tasks):
            for task in tasks:
                if task[0].point == 2:
                    raise RuntimeError("its worker died")
                yield self.run(task)

    monkeypatch.setattr(scanning, "Cluster", LosesTheSecond)
    with pytest.warns(fsc.ShadowWarning, match="Point 2: .*its worker died"):
        result = fsc.scan(H2, [0.7, 0.8, 0.9], client=object(), **RUN)
    assert [point.error is None for point in result.points] == [True, False, True]
