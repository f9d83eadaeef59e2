"""What this machine offers: memory, threads and a cache folder."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path, PurePosixPath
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
    """Bytes that one calculation may plan for: 60 % of what this process may use.

    That is the least of the machine's memory, the limits of its control groups (a container or a
    SLURM job), SLURM's stated allocation, and what ``ulimit -v`` and ``ulimit -d`` leave.
    """
    limits = (*cgroup_limits(), *_slurm_limits(), *_process_limits())
    return 0.6 * min((psutil.virtual_memory().total, *limits))


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """The memory limits of this process's control groups and their parents, version 1 or 2."""
    groups = {"": "/", "memory": "/"}
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        groups |= dict.fromkeys(controllers.split(","), path)
    # (controller, the group that is mounted, where it is mounted)
    mounts = {("", "/", "/sys/fs/cgroup"), ("memory", "/", "/sys/fs/cgroup/memory")}
    for line in _lines(root / "proc/self/mountinfo"):
        before, after = (part.split() for part in line.partition(" - ")[::2])
        if len(before) > 4 and after[:1] == ["cgroup2"]:
            mounts.add(("", before[3], before[4]))
        elif len(before) > 4 and after[:1] == ["cgroup"] and "memory" in after[-1].split(","):
            mounts.add(("memory", before[3], before[4]))
    for controller, mounted, point in mounts:
        group = PurePosixPath(groups[controller])
        below = group.relative_to(mounted) if group.is_relative_to(mounted) else PurePosixPath()
        name = "memory.limit_in_bytes" if controller else "memory.max"
        for folder in (below, *below.parents):
            lines = _lines(root / point.lstrip("/") / folder / name)
            yield from (int(line) for line in lines if line.isdecimal())


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []


def _slurm_limits() -> Iterator[int]:
    """Without control groups, SLURM watches a job's memory and kills it past these megabytes."""
    node, each, cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if megabytes := node or each * cpus:
        yield megabytes << 20


def _process_limits() -> Iterator[int]:
    try:
        import resource
    except ImportError:  # Windows
        return
    # These count address space, of which the loaded libraries have already taken much.
    used = psutil.Process().memory_info()
    kinds = ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0)))
    for kind, taken in kinds:
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield max(0, limit - taken)


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, work that would not fit."""
    if n_bytes > memory_limit():
        raise TooLargeError(
            f"{what} is too large for memory: it needs about {min(n_bytes, 1e300) / 1e9:.3g} GB, "
            f"and the limit for this process is {memory_limit() / 1e9:.3g} GB. {remedy}"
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
