import os
import sys
from pathlib import Path

# Tests run in two processes; more BLAS and OpenMP threads would only fight over the cores.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

# The tests neither read nor fill the developer's cache. Theirs stays with the virtual environment,
# whose library versions made the entries, so that a second run does not compile again.
_HOME = Path(sys.prefix) if sys.prefix != sys.base_prefix else Path(__file__).parents[1]
os.environ["SHADOWCHEM_CACHE"] = str(_HOME / ".test_cache")
os.environ.pop("NUMBA_CACHE_DIR", None)
