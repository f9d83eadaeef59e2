"""The manual's examples run, its links lead somewhere, and its reference is complete.

A page's ``python`` blocks run in order in one namespace, and so does each ``$ shadowchem`` line of
its ``console`` blocks. Blocks of any other kind are only shown.
"""

import re
import shlex
from pathlib import Path

import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli.program import main, shadowchem

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.notebook
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.stem
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for kind, code in BLOCK.findall(text_of(page)):
        if kind == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for command, shown in re.findall(r"^\$ shadowchem (.*)\n((?:(?!\$ ).*\n)*)", code, re.M):
            capsys.readouterr()
            with pytest.raises(SystemExit, match=r"^0$"):
                main(shlex.split(command))
            # Seeded digits may differ between processors; all else must be as shown.
            printed, shown = (wording(text) for text in (capsys.readouterr().out, shown))
            assert printed[: len(shown)] == shown


def wording(output):
    return re.sub(r"[-+]?\d+\.\d+", "#", output).split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text_of(page), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", text_of(path).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_readme_leads_to_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text_of(PAGES[0])] == []


def test_the_reference_has_every_name_and_option():
    api = text_of(ROOT / "docs" / "api.md")
    names = [*fsc.__all__, *fsc.noise.__all__, *fsc.plotting.__all__]
    assert [name for name in names if not re.search(rf"`(\w+\.)?{name}\b", api)] == []
    commands = text_of(ROOT / "docs" / "commands.md")
    flags = {flag for c in shadowchem.commands.values() for p in c.params for flag in p.opts}
    documented = set(re.findall(r"`(--[a-z-]+)", commands)) - {"--help", "--version"}
    assert documented == {flag for flag in flags if flag.startswith("--")}
