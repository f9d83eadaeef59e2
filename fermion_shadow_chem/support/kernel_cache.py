"""Keep compiled kernels on disk, under a fingerprint of everything that goes into them.

Numba's own cache goes by the file that holds a kernel. It misses changes to helpers and constants
in other files, and throws away all kernels of a file after any edit to it.
"""

import hashlib
import inspect
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching

from fermion_shadow_chem.support.machine import cache_folder


def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of a compiled function's code and options, and of all that it refers to."""
    digest = hashlib.sha256(function.__module__.encode())
    for part in _parts(function, (), set()):
        digest.update(repr(part).encode())
    return digest.hexdigest()[:24]


def _parts(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[Any]:
    """What defines ``value``. Of a module, only the attributes in ``names`` count."""
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] not in ("numpy", "numba") and (
            (value, names) not in seen
        ):
            seen.add((value, names))
            yield from _parts([vars(value).get(name) for name in names], names, seen)
    elif hasattr(value, "py_func"):
        options = value.targetoptions.items()
        yield sorted((key, sorted(v) if isinstance(v, set) else v) for key, v in options)
        yield from _parts(value.py_func, names, seen)
    elif hasattr(value, "_defn"):  # An intrinsic.
        yield from _parts(value._defn, names, seen)
    elif isinstance(value, FunctionType):
        yield value.__qualname__
        if value not in seen:
            seen.add(value)
            used = _names(value.__code__)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            referred = [value.__globals__.get(name) for name in used]
            yield from _parts([value.__code__, value.__defaults__, cells, referred], used, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_argcount
        yield from _parts(value.co_consts, names, seen)
    elif isinstance(value, tuple | list):
        yield len(value)
        for item in value:
            yield from _parts(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif inspect.isclass(value):
        yield value.__module__, value.__qualname__, getattr(value, "_fields", None)
    else:
        yield value if np.isscalar(value) else getattr(value, "__name__", type(value).__name__)


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return sum(inner, code.co_names)


@cache
def _folder() -> Path | None:
    config: Any = numba.config
    folder = Path(config.CACHE_DIR or cache_folder()) / "kernels"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class _Locator:
    """Tells Numba where a kernel's files are."""

    def __init__(self, key: str) -> None:
        self._key = key

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(_folder())

    def get_source_stamp(self) -> str:
        return self._key

    get_disambiguator = get_source_stamp


def disk_cache(dispatcher: Any) -> Any:
    """Numba's cache object for a kernel. It keeps nothing if the folder cannot be written."""
    if _folder() is None:
        return caching.NullCache()

    class Files(caching.CompileResultCacheImpl):
        def __init__(self, function: FunctionType) -> None:
            self._lineno = function.__code__.co_firstlineno
            self._locator = _Locator(fingerprint(dispatcher))
            self._filename_base = self.get_filename_base(function.__qualname__, "")

    class Cache(caching.Cache):
        _impl_class: Any = Files

    return Cache(dispatcher.py_func)
