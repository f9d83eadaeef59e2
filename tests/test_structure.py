"""The rules of docs/development.md that the import contract does not hold."""

import ast
import graphlib
import inspect
import tomllib
from collections import Counter
from pathlib import Path

from fermion_shadow_chem import estimate_energy
from fermion_shadow_chem.choices import SavedRunOptions
from fermion_shadow_chem.estimation.method import ESTIMATORS
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.states.named import NAMED_STATES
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


def files_that_name(names):
    """Those that hold one of the names as a value, other than as the default of a parameter."""
    found = []
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        signatures = [node for node in nodes if isinstance(node, ast.arguments)]
        defaults = {id(value) for node in signatures for value in node.defaults + node.kw_defaults}
        lookups = [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) == "hasattr"]
        skipped = defaults | {id(node.args[1]) for node in lookups}
        values = {n.value for n in nodes if isinstance(n, ast.Constant) and id(n) not in skipped}
        # Beside "cisd", "hf" is the name of a guess.
        if values.intersection(names) - ({"hf"} if "cisd" in values else set()):
            found.append(module)
    return found


def test_at_most_three_files_know_a_state_by_its_name():
    found = files_that_name(NAMED_STATES)
    assert f"{PACKAGE}.experiment.states.named" in found
    assert len(found) <= 3, found


def test_at_most_three_files_know_an_estimator_by_its_name():
    found = files_that_name(ESTIMATORS)
    assert f"{PACKAGE}.estimation.method" in found
    assert len(found) <= 3, found


def test_every_option_is_declared_once_and_is_a_public_keyword():
    declared = [name for group in Options.__mro__ for name in inspect.get_annotations(group)]
    assert len(declared) == len(set(declared))
    keywords = set(inspect.signature(estimate_energy).parameters) - {"molecule"}
    assert set(Options.names()) <= keywords == SavedRunOptions.__optional_keys__
