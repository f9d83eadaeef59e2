"""How long the command takes to answer, against importing OpenFermion."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, duration, medians

_TARGETS = {"--help": 0.3, "energy h2": 2.0}


def rows() -> Iterator[Row]:
    commands = [["-c", "import openfermion"]]
    commands += [["-m", "fermion_shadow_chem", *words.split()] for words in _TARGETS]
    baseline, *times = medians(*(partial(_python, command) for command in commands))
    for (words, target), seconds in zip(_TARGETS.items(), times, strict=True):
        yield Row(
            f"`shadowchem {words}`, warm, against `import openfermion`",
            f"{duration(seconds)} against {duration(baseline)}: {seconds / baseline:.2f}×",
            f"≤ {target:g}×",
            seconds <= target * baseline,
        )


def _python(arguments: list[str]) -> None:
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
