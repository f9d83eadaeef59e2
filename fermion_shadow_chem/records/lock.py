"""One writer for a run file, also where the system or the file system has no ``flock``."""

import errno
import json
import os
import platform
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

import psutil

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]


def take_lock(path: Path, stack: ExitStack) -> bool:
    """Hold the lock file ``path`` until ``stack`` closes. False if another run holds it.

    The stack owns the file from the start, so that not even Ctrl-C leaves a notebook holding it.
    """
    while True:
        file = stack.enter_context(path.open("a+b", buffering=0))
        locked = _flock(file)
        if locked is False or (locked is None and _has_live_owner(file)):
            return False
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if locked is None or os.path.samestat(os.fstat(file.fileno()), path.stat()):
                break
    stack.callback(_release, path, file)
    if locked is None:
        file.truncate(0)
        file.write(json.dumps(_identity(os.getpid())).encode())
    return True


def _flock(file: BinaryIO) -> bool | None:
    """Whether the lock was free, or None where there are no such locks."""
    if fcntl is None:
        return None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Network file systems answer with many errors. Only this one means a rival.
        return False if error.errno in (errno.EWOULDBLOCK, errno.EAGAIN) else None
    return True


def _identity(pid: int) -> list[object]:
    """The start time tells a process from a later one with the same number."""
    return [platform.node(), pid, round(psutil.Process(pid).create_time())]


def _has_live_owner(file: BinaryIO) -> bool:
    """An owner on another host counts as gone, or a killed batch job could not resume."""
    file.seek(0)
    try:
        owner = json.loads(file.read(1000))
        pid = int(owner[1])
        is_zombie = psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        return bool(owner == _identity(pid)) and not is_zombie
    except (ValueError, LookupError, TypeError, OverflowError, psutil.Error):
        return False


def _release(path: Path, file: BinaryIO) -> None:
    if fcntl is None:
        file.close()  # Windows cannot remove an open file.
    with suppress(OSError):
        path.unlink()
