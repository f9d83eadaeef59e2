"""Public functions document their arguments and results, and the examples in docstrings run."""

import doctest
import importlib
import inspect
from pathlib import Path

import pytest
from matplotlib import pyplot

import fermion_shadow_chem as fsc

SOURCE = Path(fsc.__file__).parent
PUBLIC = {
    name: getattr(package, name)
    for package in (fsc, fsc.chemistry, fsc.noise, fsc.plotting)
    for name in package.__all__
}


def test_public_functions_give_arguments_results_and_an_example():
    missing = []
    for name, function in PUBLIC.items():
        if not inspect.isfunction(function):
            continue
        signature = inspect.signature(function)
        wanted = ["Example:", ">>>"] + ["Args:"] * bool(signature.parameters)
        wanted += ["Returns:"] * (
            bool(signature.parameters) and signature.return_annotation is not None
        )
        missing += [(name, part) for part in wanted if part not in function.__doc__]
    assert missing == []


@pytest.mark.notebook
def test_the_examples_in_docstrings_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed = attempted = 0
    for path in sorted(SOURCE.rglob("*.py")):
        if ">>>" in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts)
            results = doctest.testmod(importlib.import_module(name), verbose=False)
            failed, attempted = failed + results.failed, attempted + results.attempted
    pyplot.close("all")
    assert attempted > 100 and failed == 0
