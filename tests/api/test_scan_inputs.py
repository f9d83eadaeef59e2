"""From templates, values and files to geometries."""

import numpy as np
import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.api.scan_inputs import parse_values, scan_inputs


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("1:2:0.4", [1, 1.4, 1.8]),
        ("2 : 1 : -0.5, 7", [2, 1.5, 1, 7]),
        ("-1 1e-1  3", [-1, 0.1, 3]),
        (np.arange(3), [0, 1, 2]),
    ],
)
def test_values(values, expected):
    assert parse_values(values) == expected


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("0.5:2.5:9", "not a count"),
        ("2:1:0.1", "do not lead"),
        ("1:2:0", "do not lead"),
        ("1:2", "START:STOP:STEP"),
        ("1,,2", "Cannot read"),
        ("nan", "Cannot read"),
        ("1e999", "Cannot read"),
        ("2*3", "Cannot read"),
        ("0:1:1e-300", "limited to 10,000"),
        ([1, float("inf")], "finite number"),
        ([], "no points"),
        (0.7, "list of numbers"),
        (np.ones((2, 3)), "list of numbers"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises(fsc.InputError, match=message):
        parse_values(values)


def test_a_placeholder_may_repeat_and_change_sign():
    _, variable, sites = scan_inputs("H 0 0 -{d}; H 0 0 {d}", [0.4, -0.5])
    assert variable == "d"
    assert [site.source for site in sites] == ["H 0 0 -0.4; H 0 0 0.4", "H 0 0 0.5; H 0 0 -0.5"]
    assert [site.label for site in sites] == ["d = 0.4", "d = -0.5"]


@pytest.mark.parametrize(
    "text",
    ["2\nstretched to {r}\nH 0 0 0\nH 0 0 {r}\n", "H 0 0 0\r\nH 0 0 {r}", "H\nH 1 d\nd={r}\n"],
)
def test_template_files(tmp_path, text):
    (path := tmp_path / "bond.txt").write_text(text, encoding="utf-16", newline="")
    name, _, (site,) = scan_inputs(path, "0.7414")
    assert name == "bond"
    assert fsc.load_molecule(site.source).hf_energy == pytest.approx(-1.11668439)


def test_frames_may_have_values_and_braces(tmp_path):
    (path := tmp_path / "f.xyz").write_text("1\n{a}\nHe 0 0 0\n1\nb\nHe 0 0 1\n")
    for values, expected in ((None, [1, 2]), ("0.5,3", [0.5, 3])):
        _, variable, sites = scan_inputs(str(path), values)
        assert [site.coordinate for site in sites] == expected
        assert (variable, [site.label for site in sites]) == (None, ["{a}", "b"])
    with pytest.raises(fsc.InputError, match="3 values for 2 geometries"):
        scan_inputs(path, [1, 2, 3])


@pytest.mark.parametrize(
    ("source", "values", "message"),
    [
        ("H 0 0 0; H 0 0 {r}", None, "needs values for r"),
        ("H 0 0 {a}; H 0 0 {b}", "1", "one variable"),
        *(
            (f"H 0 0 0; H 0 0 {field}", "1", "nothing is calculated")
            for field in (
                "{2*r}",
                "{r.real}",
                "1{r}",
                "{r}5",
                "{r}/2",
                "2*{r}",
                "1+{r}",
                "{}",
                "{r",
            )
        ),
        ("h2", "1", "neither a file nor a template"),
        ("missing.xyz", None, "neither a file nor a template"),
        (3, None, "got a int"),
    ],
)
def test_bad_sources(source, values, message):
    with pytest.raises(fsc.InputError, match=message):
        scan_inputs(source, values)
