"""Type checkers and editors see the public names, which are nevertheless imported on first use."""

import ast
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fermion_shadow_chem as fsc

ROOT = Path(fsc.__file__).parents[1]
SCRIPT = """\
import fermion_shadow_chem as fsc

result = fsc.estimate_energy("h2", ensemble="tailored", mitigation="zne", state="compact")
reveal_type(result)  # EnergyResult
reveal_type(result.energy.value)  # float
reveal_type(result.energy.stderr)  # float
reveal_type(result.gradient)  # Gradient
reveal_type(result.properties())  # Properties
reveal_type(result.nevpt2().value)  # float
reveal_type(fsc.analyze("run.h5"))  # EnergyResult
reveal_type(fsc.optimize_orbitals("h2"))  # EnergyResult
reveal_type(fsc.load_molecule("h2").fci_energy)  # float
reveal_type(fsc.plan("h2").shots)  # int
reveal_type(fsc.noise.DeviceNoise(0.003))  # DeviceNoise
fsc.estimate_energy("h2", ensemble="tailord")  # arg-type
fsc.estimate_energy("h2", shot=100)  # call-arg
fsc.plan("h2", mitigation="zen")  # arg-type
fsc.analyze("run.h5", estimator="median")  # arg-type
fsc.scan("h2.xyz", basis="cc-pvdz", ensemble="tailord")  # arg-type
fsc.optimize_orbitals("h2", shots=100, mitigation="zen")  # arg-type
fsc.ShadowSolver(out="run.h5")  # call-arg
fsc.estimate_enrgy("h2")  # attr-defined
"""


def test_the_stub_names_the_objects_that_the_package_gives():
    stub = ast.parse(Path(fsc.__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    # A stub exports a name only in the form "import name as name".
    modules = {alias.asname: node.module for node in imports for alias in node.names}
    assert set(modules) == set(fsc.__all__)
    for name, module in modules.items():
        assert getattr(importlib.import_module(module), name) is getattr(fsc, name)


@pytest.mark.integration
@pytest.mark.parametrize(
    "flags",
    [["--no-site-packages"], pytest.param([], marks=pytest.mark.slow)],
    ids=["alone", "with-the-libraries-types"],
)
def test_mypy_on_a_script(tmp_path, flags):
    (tmp_path / "script.py").write_text(SCRIPT)
    printed = subprocess.run(
        [sys.executable, "-m", "mypy", "--follow-imports=silent", *flags, "script.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(ROOT)},
        capture_output=True,
        text=True,
    ).stdout
    pattern = r'^script.py:(\d+): (?:note: Revealed type is "[\w.]*?(\w+)"|error: .*\[([a-z-]+)\])$'
    found = {int(line): kind or code for line, kind, code in re.findall(pattern, printed, re.M)}
    lines = enumerate(SCRIPT.splitlines(), 1)
    assert found == {n: line.partition("# ")[2] for n, line in lines if "# " in line}, printed
