"""How long the command takes to answer, warm and with nothing cached."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, duration, medians

_TARGETS = {"--help": 0.3, "energy h2": 2.0}
_FIRST_RUN, _MOST_SLOWDOWN = "energy h2 --noise depolarizing:0.1", 3.0


def rows() -> Iterator[Row]:
    commands = [["-c", "import openfermion"], *map(_command, _TARGETS)]
    baseline, *times = medians(*(partial(_python, command) for command in commands))
    for (words, target), seconds in zip(_TARGETS.items(), times, strict=True):
        work = f"`shadowchem {words}`, warm, against `import openfermion`"
        yield _ratio(work, seconds, baseline, target)
    command = _command(_FIRST_RUN)
    first, warm = medians(partial(_with_empty_cache, command), partial(_python, command), repeats=3)
    work = f"`shadowchem {_FIRST_RUN}`, with an empty cache against warm"
    yield _ratio(work, first, warm, _MOST_SLOWDOWN)


def _ratio(work: str, seconds: float, baseline: float, target: float) -> Row:
    measured = f"{duration(seconds)} against {duration(baseline)}: {seconds / baseline:.2f}×"
    return Row(work, measured, f"≤ {target:g}×", seconds <= target * baseline)


def _command(words: str) -> list[str]:
    return ["-m", "fermion_shadow_chem", *words.split()]


def _with_empty_cache(arguments: list[str]) -> None:
    with tempfile.TemporaryDirectory() as cache:
        _python(arguments, SHADOWCHEM_CACHE=cache, NUMBA_CACHE_DIR=cache)


def _python(arguments: list[str], **variables: str) -> None:
    environment = os.environ | variables
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)
