"""Timing, peak memory and the rows of a report."""

import multiprocessing
import os
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

_T = TypeVar("_T")
REPEATS = 5
_CPU_TIME = "BENCHMARK_CPU_TIME"
_THREAD_VARIABLES = (
    "SHADOWCHEM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


@dataclass(frozen=True)
class Row:
    """One line of a table. A row without a target only reports."""

    work: str
    measured: str
    target: str = ""
    holds: bool = True
    peak: float | None = None

    def __str__(self) -> str:
        verdict = self.target and ("yes" if self.holds else "**no**")
        peak = "" if self.peak is None else f"{self.peak / 1e9:.2f} GB"
        return f"| {self.work} | {self.measured} | {self.target} | {verdict} | {peak} |"


def isolated(function: Callable[..., _T], *arguments: Any) -> tuple[_T, float]:
    """The result of a call in a process of its own, and that process's peak memory in bytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def _with_peak(function: Callable[..., _T], arguments: tuple[Any, ...]) -> tuple[_T, float]:
    result = function(*arguments)
    unit = 1 if sys.platform == "darwin" else 1024
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def use_cpu_time() -> None:
    """From now on, new processes have one thread, and times are processor time."""
    os.environ.update(dict.fromkeys((_CPU_TIME, *_THREAD_VARIABLES), "1"))


def uses_cpu_time() -> bool:
    return _CPU_TIME in os.environ


def _now() -> float:
    if not uses_cpu_time():
        return time.perf_counter()
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(function: Callable[[], _T]) -> tuple[_T, float]:
    start = _now()
    return function(), _now() - start


def medians(*functions: Callable[[], Any], repeats: int = REPEATS) -> list[float]:
    """Median seconds of each function, after one call to warm up.

    The functions take turns, so that a change in the machine's speed affects all equally.
    """
    times = [[timed(function)[1] for function in functions] for _ in range(repeats + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-9:.0f} ns"
