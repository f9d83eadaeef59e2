"""A cache of bounded size for results that threads share."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, Protocol, TypeVar


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


_T = TypeVar("_T", bound=_Sized)
#: What the key and the Python objects of an entry take, in bytes.
_OVERHEAD = 512


class Cache(Generic[_T]):
    """Keeps the most recently used values up to ``limit`` bytes. A pickled copy starts empty."""

    def __init__(self, limit: int) -> None:
        self._limit, self._bytes = limit, 0
        self._values: OrderedDict[Hashable, _T] = OrderedDict()
        self._lock = threading.Lock()
        self._computing: dict[Hashable, threading.Lock] = {}

    def get(self, key: Hashable, compute: Callable[[], _T]) -> _T:
        """The value of ``key``. A thread that needs what another is computing waits for it."""
        with self._lock:
            turn = self._computing.setdefault(key, threading.Lock())
        try:
            with turn:
                with self._lock:
                    if key in self._values:
                        self._values.move_to_end(key)
                        return self._values[key]
                value = compute()
                self._store(key, value)
                return value
        finally:
            with self._lock:
                self._computing.pop(key, None)

    def _store(self, key: Hashable, value: _T) -> None:
        with self._lock:
            if key not in self._values:
                self._values[key] = value
                self._bytes += value.nbytes + _OVERHEAD
            while self._bytes > self._limit and len(self._values) > 1:
                self._bytes -= self._values.popitem(last=False)[1].nbytes + _OVERHEAD

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (self._limit,)
