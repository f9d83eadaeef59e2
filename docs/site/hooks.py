"""What the site has beyond the pages in docs/: the README, the notebooks and the reference."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import fermion_shadow_chem as fsc

_ROOT = Path(__file__).parents[2]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (_ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    for path in sorted((_ROOT / "notebooks").glob("*.ipynb")):
        files.append(File.generated(config, f"notebooks/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == "api.md":
        return f"{markdown}\n\n{_reference()}"
    return markdown.replace("](../notebooks/", "](notebooks/")


def _reference() -> str:
    """Each public name once, under the first package that has it."""
    lines = []
    seen = {"chemistry", "noise", "plotting"}
    for package in (fsc, fsc.chemistry, fsc.noise, fsc.plotting):
        lines.append(f"## {package.__name__}")
        names = sorted(set(package.__all__) - seen, key=str.lower)
        lines += [f"::: {package.__name__}.{name}" for name in names]
        seen.update(names)
    return "\n\n".join(lines)
