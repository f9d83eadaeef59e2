"""What this machine offers: memory, threads and a cache folder."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import platformdirs
import psutil
import threadpoolctl

from fermion_shadow_chem.errors import InputError, TooLargeError

_In = TypeVar("_In")
_Out = TypeVar("_Out")
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


def cache_folder() -> Path:
    """Where compiled kernels and tailored designs are kept. It may not exist or be writable."""
    return Path(
        os.environ.get("SHADOWCHEM_CACHE") or platformdirs.user_cache_dir("fermion-shadow-chem")
    )


@cache
def memory_limit() -> float:
    """Bytes that one calculation may plan for: 60 % of the machine's or container's memory."""
    total = psutil.virtual_memory().total
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return 0.6 * total


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, work that would not fit."""
    if n_bytes > memory_limit():
        raise TooLargeError(
            f"{what} is too large for memory: it needs about {min(n_bytes, 1e300) / 1e9:.3g} GB, "
            f"and the limit on this machine is {memory_limit() / 1e9:.3g} GB. {remedy}"
        )


def thread_count() -> int:
    """``SHADOWCHEM_THREADS``, else ``NUMBA_NUM_THREADS``, else every core that we may use."""
    for name in ("SHADOWCHEM_THREADS", "NUMBA_NUM_THREADS"):
        if text := os.environ.get(name):
            if not text.isdecimal() or int(text) < 1:
                raise InputError(f"{name} must be a positive whole number, got {text!r}.")
            return int(text)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, so that its rounding does not depend on the number of cores.

    The limit is the whole process's, so it lasts until the last of overlapping users leaves.
    """
    with _blas_lock:
        _blas_limits.append(_blas_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


@cache
def _blas_controller() -> threadpoolctl.ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be limited)

    return threadpoolctl.ThreadpoolController()


def parallel_map(function: Callable[[_In], _Out], items: Iterable[_In]) -> Iterator[_Out]:
    """``map`` on all threads, in order, with only a few results held at a time.

    It pays for functions that release the GIL, as every compiled kernel does.
    """
    threads = thread_count()
    if threads == 1:
        yield from map(function, items)
        return
    pending: deque[Future[_Out]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
