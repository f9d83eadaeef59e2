"""The rules of docs/architecture.md that the import contract does not hold."""

import ast
import graphlib
import tomllib
from collections import Counter
from pathlib import Path

from fermion_shadow_chem.protocols.registry import ENSEMBLES, MITIGATIONS

ROOT = Path(__file__).parents[1]
PACKAGE = "fermion_shadow_chem"
FILES = sorted(path.relative_to(ROOT) for path in (ROOT / PACKAGE).rglob("*.py"))
TREES = {
    ".".join(path.with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        (ROOT / path).read_text(encoding="utf-8")
    )
    for path in FILES
}


def imports(tree):
    """(module, name) of what a file imports from the package, also inside functions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith(PACKAGE):
            yield from ((node.module, alias.name) for alias in node.names)


def test_no_folder_has_more_than_15_source_files():
    sizes = Counter(path.parent for path in FILES)
    assert {str(folder): size for folder, size in sizes.items() if size > 15} == {}


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {".".join(path.parent.parts) for path in FILES} | {f"{PACKAGE}.molecules"}


def test_there_is_no_import_circle():
    graph = {
        name: {
            f"{home}.{item}" if f"{home}.{item}" in TREES else home for home, item in imports(tree)
        }
        for name, tree in TREES.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(TREES)


def test_no_module_imports_a_private_name():
    private = [
        f"{name} imports {home}.{item}"
        for name, tree in TREES.items()
        for home, item in imports(tree)
        if item.startswith("_") and not item.endswith("__")
    ]
    assert private == []


def test_few_files_compare_the_name_of_a_method():
    names = {*ENSEMBLES, *MITIGATIONS, "fast", "cirq", "sampler"}

    def compares(node):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        items = [item for side in sides for item in getattr(side, "elts", [side])]
        return any(isinstance(item, ast.Constant) and item.value in names for item in items)

    found = [name for name, tree in TREES.items() if any(map(compares, ast.walk(tree)))]
    assert len(found) <= 5, found
