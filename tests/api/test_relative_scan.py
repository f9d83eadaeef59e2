"""Scans relative to one point, in a chosen unit."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli.program import main

TEMPLATE, EV = "H 0 0 0; H 0 0 {r}", 27.211386246


@pytest.fixture(scope="module")
def curve():
    return fsc.scan(TEMPLATE, [1.4, 0.7, 0.5], shots=4000, seed=1)


def test_each_curve_counts_from_its_own_value_at_the_lowest_point(curve):
    relative, (far, zero, _) = curve.relative(unit="eV"), curve.points
    assert relative.point == 2
    found = relative.curves["energy"]
    assert found[0].value == pytest.approx(EV * (far.energy.value - zero.energy.value))
    assert found[0].stderr == pytest.approx(EV * np.hypot(far.energy.stderr, zero.energy.stderr))
    assert found[1] == fsc.Estimate(0, 0)
    exact = relative.curves["fci_energy"][0]
    assert exact.value == pytest.approx(EV * (far.fci_energy - zero.fci_energy))
    assert f"{found[0].value:.4f}" in str(relative)


def test_the_plot_shows_the_relative_energies_and_their_errors_in_millihartree(curve):
    relative = curve.relative(1, "kJ/mol")
    top, bottom = fsc.plotting.plot_scan(curve, relative=relative)
    assert top.get_ylabel().endswith("point 1 / kJ/mol")
    values = [e.value for e in relative.curves["energy"]][::-1]
    np.testing.assert_allclose(top.containers[-1][0].get_ydata(), values)
    errors = np.array([p.energy.value - p.fci_energy for p in curve.points])[::-1]
    np.testing.assert_allclose(bottom.containers[-1][0].get_ydata(), 1e3 * (errors - errors[-1]))


def test_a_failed_point_is_left_empty_and_cannot_be_the_reference(curve):
    failed = fsc.ScanPoint(3, "r = 0.5", 0.5, 1, error="It broke.")
    broken = replace(curve, points=(*curve.points[:2], failed))
    assert broken.relative().curves["energy"][2] is None
    with pytest.raises(fsc.InputError, match="It broke"):
        broken.relative(3)
    for point in (0, 4, 1.5, True, "first"):
        with pytest.raises(fsc.InputError, match="from 1 to 3"):
            curve.relative(point)


def test_the_command_gives_them_in_json_and_csv(tmp_path, capsys):
    command = ["scan", TEMPLATE, "--values", "0.7,1.4", "--shots", "4000", "--seed", "1", "--json"]
    with pytest.raises(SystemExit, match="0"):
        main([*command, "--relative-to", "1", "--csv", str(tmp_path / "h2.csv")])
    data = json.loads(capsys.readouterr().out)
    near, far = (point["energy"]["value"] for point in data["points"])
    gap = data["relative"]["curves"]["energy"][1]["value"]
    assert gap == pytest.approx(627.509474 * (far - near))
    row = list(csv.DictReader((tmp_path / "h2.csv").read_text().splitlines()))[1]
    assert (float(row["relative_energy"]), row["relative_unit"]) == (gap, "kcal/mol")
    for flags in ("--relative-to 3", "--energy-unit eV", "--relative-to 1 --energy-unit K"):
        with pytest.raises(SystemExit, match="2"):
            main([*command, *flags.split()])
        assert capsys.readouterr().out == ""
