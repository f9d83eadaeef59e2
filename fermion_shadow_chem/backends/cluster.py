"""Spread work over a ``dask.distributed`` cluster. Only the caller's client imports Dask."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from fermion_shadow_chem.errors import InputError

_TASKS_PER_THREAD = 3
_SECONDS_BETWEEN_COUNTS = 0.5


def require_client(client: Any) -> None:
    if not all(hasattr(client, name) for name in ("submit", "nthreads")):
        raise InputError(f"client must be a dask.distributed.Client, got {client!r}.")


class Cluster:
    """Maps ``function(shared, item)`` over items on Dask workers; ``shared`` is sent only once."""

    def __init__(self, client: Any, shared: Any, function: Callable[[Any, Any], Any]) -> None:
        require_client(client)
        self._client, self._function = client, function
        # The result of a task can be rebuilt when its worker dies; scattered data cannot.
        self._shared = client.submit(_Parcel(shared), pure=False)

    def map(self, items: Iterable[Any]) -> Iterator[Any]:
        """The results in order, with only a few per worker thread under way at a time.

        A batch system's workers arrive late, so they are counted again while the results come.
        """
        waiting, pending = iter(items), deque[Any]()
        window, counted = 0, -math.inf
        while True:
            if time.monotonic() - counted >= _SECONDS_BETWEEN_COUNTS:
                window = _TASKS_PER_THREAD * max(sum(self._client.nthreads().values()), 2) + 1
                counted = time.monotonic()
            for item in islice(waiting, max(window - len(pending), 0)):
                call = _Call(self._function, item)
                pending.append(self._client.submit(call, self._shared, pure=False))
            if not pending:
                return
            try:
                result = pending[0].result(timeout=_SECONDS_BETWEEN_COUNTS)
            except TimeoutError:
                if not pending[0].done():
                    continue
                result = pending[0].result()  # It has just ended, or has itself raised that error.
            pending.popleft()
            yield result


class _Parcel:
    """Dask would take dataclasses in a task's arguments apart; a callable's are left alone."""

    def __init__(self, content: Any) -> None:
        self._content = content

    def __call__(self) -> Any:
        return self._content


class _Call:
    def __init__(self, function: Callable[[Any, Any], Any], item: Any) -> None:
        self._function, self._item = function, item

    def __call__(self, shared: Any) -> Any:
        return self._function(shared, self._item)
