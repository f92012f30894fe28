"""Runs a loop in a thread for the length of a `with` block."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def looping(loop: Callable[[threading.Event], None]) -> Iterator[None]:
    """`loop` must return once its event is set. Leaving the block waits for that."""
    ended = threading.Event()
    thread = threading.Thread(target=loop, args=[ended], daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
