"""Keeping Dask quiet in our clusters: no log lines in the terminal, and little idle work."""

import contextlib
import logging
import threading
from collections.abc import Iterator

import dask

FEW_WAKE_UPS = {
    "distributed.worker.profile.enabled": False,  # it cannot see into compiled kernels
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.disk": False,
}
"""Dask's watch over itself takes CPU from the simulations. Read when a server is made."""
HEARTBEATS_PER_SECOND = 40
"""From all workers together."""

_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "bokeh", "tornado.application")
_lock = threading.Lock()
_users = 0
_levels: dict[str, int] = {}


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask until the last such block ends, unless the user has configured its logging."""
    global _users
    import distributed  # noqa: F401  (its import sets the levels)

    with _lock:
        if not _users and not dask.config.get("logging", None):
            for name in _LOGGERS:
                _levels[name] = logging.getLogger(name).level
                logging.getLogger(name).setLevel(logging.CRITICAL)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            while _levels and not _users:
                name, level = _levels.popitem()
                logging.getLogger(name).setLevel(level)
