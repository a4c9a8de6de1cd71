"""Turns SIGINT and SIGTERM into a request, so that a loop can stop between messages."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether a signal has come. A second signal interrupts."""
    is_requested = False

    def request(*_: object) -> None:
        nonlocal is_requested
        if is_requested:
            raise KeyboardInterrupt
        is_requested = True

    previous = {kind: signal.signal(kind, request) for kind in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield lambda: is_requested
    finally:
        for kind, handler in previous.items():
            signal.signal(kind, handler)
