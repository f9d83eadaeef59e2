"""A kernel is compiled again exactly when something that goes into it has changed."""

import importlib
import sys

import pytest

from fermion_shadow_chem.support import kernel_cache

HELPERS = """
from fermion_shadow_chem.support.jit import inlined, kernel
STEP = 1
@inlined
def shifted(x):
    return x + STEP
@kernel
def doubled(x):
    return 2 * x
"""
CALLER = """
import toy_helpers
from toy_helpers import shifted
from fermion_shadow_chem.support.jit import kernel
@kernel
def both(x):
    return shifted(x) + toy_helpers.doubled(x) + later(x)
@kernel
def later(x):
    return 100
"""


@pytest.mark.parametrize(
    ("old", "new", "value", "compiled"),
    [
        ("STEP = 1", "\n# A comment, and a constant that no kernel uses.\nX = 2\nSTEP = 1", 131, 0),
        ("STEP = 1", "STEP = 5", 135, 1),
        ("x + STEP", "x - STEP", 129, 1),
        ("2 * x", "3 * x", 141, 1),
        ("return 100", "return 200", 231, 1),
    ],
)
def test_an_edit(old, new, value, compiled, tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_folder", lambda: tmp_path_factory.getbasetemp() / "kernels")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def run(*edit):
        for name, text in (("toy_helpers", HELPERS), ("toy_caller", CALLER)):
            (tmp_path / f"{name}.py").write_text(text.replace(*edit))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        both = importlib.import_module("toy_caller").both
        return both(10), sum(both.stats.cache_misses.values())

    assert run(old, old)[0] == 131
    assert run(old, new) == (value, compiled)
