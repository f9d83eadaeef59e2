"""The manual's examples run and print what it shows, its links work, and its lists are complete.

A page's ``python`` blocks run in order in one namespace, and so does each ``$ shadowchem`` line of
its ``console`` blocks. An ``output`` block shows what the Python block before it prints. Blocks of
any other kind are only shown.
"""

import dataclasses
import json
import re
import shlex
import warnings
from pathlib import Path

import pytest
from printed import differences

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli.program import main, shadowchem

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console|output)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ shadowchem (.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
# As in: print(molecule.n_qubits)  # 10
PRINTED_NUMBERS = re.compile(r"^print\(.*\)  # (-?\d[-\d. ]*)$", re.MULTILINE)


def text_of(page):
    return page.read_text(encoding="utf-8")


def run_command(command, capsys):
    capsys.readouterr()
    with pytest.raises(SystemExit, match=r"^0$"):
        main(shlex.split(command))
    return capsys.readouterr().out


@pytest.mark.notebook
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(text_of(page))],
    ids=lambda page: page.stem,
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace, printed = {"__name__": "example"}, ""
    for kind, code in BLOCK.findall(text_of(page)):
        if kind == "python":
            capsys.readouterr()
            with warnings.catch_warnings():
                exec(compile(code, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
            for shown in PRINTED_NUMBERS.findall(code):
                assert not all(differences(line, shown) for line in printed.splitlines()), shown
        elif kind == "output":
            assert differences(printed, code) == []
        else:
            for command, shown in COMMAND.findall(code):
                assert differences(run_command(command, capsys), shown) == []


SHOWN = """\
mitigated   -1.13746388   0.394   -0.194
FCI         -1.13727017
B_k   0.90074
±     0.00066
zne   -0.67 ± 0.85 mHa
"""


@pytest.mark.parametrize(
    ("old", "new", "agrees"),
    [
        ("-1.13746388   0.394   -0.194", "-1.13680000   0.380   +0.470", True),
        ("-1.13746388", "-1.13400000", False),
        ("0.394", "0.800", False),
        ("-1.13727017", "-1.13727027", False),
        ("0.90074", "0.89950", True),
        ("0.90074", "0.91000", False),
        ("-0.67", "+1.20", True),
        ("-0.67", "+6.00", False),
        ("mHa", "Ha", False),
    ],
)
def test_only_sampled_numbers_may_differ_and_only_within_their_error_bars(old, new, agrees):
    assert (differences(SHOWN.replace(old, new), SHOWN) == []) == agrees


def test_make_demo_runs_the_readmes_examples():
    makefile = text_of(ROOT / "Makefile")
    options = re.search(r"^EXAMPLE := (.*)", makefile, re.MULTILINE)[1]
    demo = re.search(r"^demo:.*\n((?:\t.*\n)+)", makefile, re.MULTILINE)[1]
    commands = re.findall(r"shadowchem (.*)", demo.replace("$(EXAMPLE)", options))
    assert commands == re.findall(r"^\$ shadowchem (.*)", text_of(README), re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text_of(page), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", text_of(path).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_readme_leads_to_every_page_and_the_tutorial_to_every_notebook():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text_of(README)] == []
    lists = text_of(ROOT / "docs" / "tutorial.md")
    assert [p.name for p in (ROOT / "notebooks").glob("*.ipynb") if p.name not in lists] == []


def test_the_manual_stays_short():
    assert len(PAGES[1:]) <= 18
    assert sum(len(text_of(page).split()) for page in PAGES[1:]) <= 30_000


def unlisted(names, *pages):
    text = "".join(text_of(ROOT / "docs" / page) for page in pages)
    return [name for name in names if not re.search(rf"`(\w+\.)?{name}\b", text)]


def test_the_manual_lists_every_public_name():
    packages = (fsc, fsc.chemistry, fsc.noise, fsc.plotting)
    assert unlisted([name for package in packages for name in package.__all__], "api.md") == []
    members = [name for kind in (fsc.EnergyResult, fsc.Shadow) for name in dir(kind)]
    assert unlisted([name for name in members if not name.startswith("_")], "api.md") == []


def test_the_manual_lists_every_command_option_and_choice():
    text = text_of(ROOT / "docs" / "commands.md")
    assert [name for name in shadowchem.commands if f"`shadowchem {name} " not in text] == []
    parameters = [item for command in shadowchem.commands.values() for item in command.params]
    flags = {flag for item in parameters for flag in item.opts if flag.startswith("--")}
    assert set(re.findall(r"`(--[a-z\d-]+)", text)) - {"--help", "--version"} == flags
    for item in parameters:
        if choices := getattr(item.type, "choices", None):
            listed = re.search(rf"`{item.opts[0]} ([^`]*\|[^`]*)`", text)[1]
            assert set(listed.split("\\|")) == set(choices)


def test_the_manual_lists_every_json_key(tmp_path, capsys):
    keys = [item.name for kind in (fsc.EnergyResult, fsc.Plan) for item in dataclasses.fields(kind)]
    command = f"export h2 --state hf --ensemble clifford --settings 2 --out {tmp_path} --json"
    keys += json.loads(run_command(command, capsys))
    assert unlisted([key for key in keys if not key.startswith("_")], "commands.md") == []
