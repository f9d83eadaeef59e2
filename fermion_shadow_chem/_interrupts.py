"""Keep Ctrl-C from passing for a failure."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Let Ctrl-C out as a ``KeyboardInterrupt``.

    When it arrives during a Numba kernel that returns several arrays, Numba wraps it in one or
    more ``SystemError``s.
    """
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise
