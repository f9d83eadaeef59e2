"""The notebooks are committed with their outputs, and run at their reduced size."""

import ast
import warnings
from pathlib import Path

import nbclient
import nbformat
import pytest
from matplotlib import pyplot

FOLDER = Path(__file__).parents[2] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def check_outputs(notebook):
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]


@each_notebook
def test_it_was_saved_after_one_clean_run(path):
    check_outputs(nbformat.read(path, 4))


def run_cell(source, namespace):
    """Run it, and render its last expression as Jupyter would."""
    tree = ast.parse(source)
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, "cell", "exec"), namespace)
    if last is not None:
        value = eval(compile(ast.Expression(last.value), "cell", "eval"), namespace)
        repr(value)
        getattr(value, "_repr_html_", str)()


@pytest.mark.notebook
@each_notebook
def test_it_runs(path, tmp_path, monkeypatch):
    """In this process, because a kernel of its own would import and load everything again."""
    monkeypatch.setenv("SHADOWCHEM_QUICK", "1")
    monkeypatch.chdir(tmp_path)
    pyplot.close("all")
    namespace, figures = {"__name__": "notebook"}, 0
    with pyplot.rc_context(), warnings.catch_warnings():
        for cell in nbformat.read(path, 4).cells:
            if cell.cell_type == "code":
                run_cell(cell.source, namespace)
                for number in pyplot.get_fignums():
                    pyplot.figure(number).canvas.draw()
                    figures += 1
                pyplot.close("all")
    assert figures


@pytest.mark.notebook
def test_jupyter_shows_tables_and_figures(tmp_path, monkeypatch):
    monkeypatch.setenv("SHADOWCHEM_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(FOLDER / "h2_dissociation.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert {"image/png", "text/html"} <= {kind for o in outputs for kind in o.get("data", {})}
