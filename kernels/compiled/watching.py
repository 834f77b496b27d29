"""Noticing when numba compiles."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event


class _Listener(event.Listener):
    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._tell, self._thread, self._depth = tell, threading.current_thread(), 0

    def on_start(self, event: Any) -> None:
        self._step(1)

    def on_end(self, event: Any) -> None:
        self._step(-1)

    def _step(self, change: int) -> None:
        if threading.current_thread() is self._thread:
            before, self._depth = self._depth, self._depth + change
            if not (before and self._depth):
                self._tell(bool(self._depth))


@contextlib.contextmanager
def while_compiling(tell: Callable[[bool], None], kind: str = "numba:compile") -> Iterator[None]:
    """`tell` gets true when this thread begins to compile, and false when it has finished."""
    with event.install_listener(kind, _Listener(tell)):
        yield
