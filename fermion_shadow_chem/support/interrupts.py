"""Keep Ctrl-C out of callbacks from compiled libraries, which cannot pass an exception on."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


class _Hold:
    """A handler that keeps the first Ctrl-C back, and passes on any later one."""

    def __init__(self, handler: Callable[[int, FrameType | None], object]) -> None:
        self.handler = handler
        self.presses = 0

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.presses += 1
        if self.presses > 1:
            self.handler(number, frame)


@contextmanager
def held_interrupts() -> Iterator[None]:
    """Deliver Ctrl-C at the end of the block, or at once if it is pressed again."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGINT) if on_main_thread else None
    if not callable(handler) or isinstance(handler, _Hold):
        yield
        return
    hold = _Hold(handler)
    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if hold.presses:
            handler(signal.SIGINT, None)
