import gc
import os
import sys
from pathlib import Path

import pytest

# Tests run in two processes; more BLAS and OpenMP threads would only fight over the cores.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

# The tests neither read nor fill the developer's cache. Theirs stays with the virtual environment,
# whose library versions made the entries, so that a second run does not compile again.
_HOME = Path(sys.prefix) if sys.prefix != sys.base_prefix else Path(__file__).parents[1]
os.environ["SHADOWCHEM_CACHE"] = str(_HOME / ".test_cache")
os.environ.pop("NUMBA_CACHE_DIR", None)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector off what the SDKs import: each pass over that takes a second."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(autouse=True)
def _no_figure_outlives_its_test():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
