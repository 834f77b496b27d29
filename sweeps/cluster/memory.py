"""Ending the largest worker before the kernel would end them all.

Under cgroup v2, Kubernetes has every process of a container killed when one runs out of memory.
Each run that was under way would then be suspected of it.
"""

import contextlib
from collections.abc import Iterable
from pathlib import Path

import psutil

_GROUPS, _OWN = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_MARGIN, _LEAST_MARGIN = 0.03, 64 * 2**20
_BYTES_PER_SECOND = 4e9
"""About the most that one process can touch."""


class MemoryGuard:
    """It does nothing unless this process's group has a limit and is killed as a whole."""

    def __init__(self) -> None:
        self._limit = 0.0
        with contextlib.suppress(OSError, ValueError):
            self._group = _GROUPS / _OWN.read_text().partition("0::/")[2].strip()
            if int((self._group / "memory.oom.group").read_text()):
                most = int((self._group / "memory.max").read_text())
                self._limit = most - max(_MARGIN * most, _LEAST_MARGIN)

    def look(self, workers: Iterable[int]) -> float:
        """Kill one of the workers if need be. Returns the seconds until the next look is due."""
        if not self._limit:
            return 1.0
        with contextlib.suppress(OSError, psutil.Error):
            lines = (self._group / "memory.stat").read_text().splitlines()
            # Cached files give way when memory is short, and these do not.
            held = sum(int(n) for kind, n in map(str.split, lines) if kind in ("anon", "shmem"))
            processes = list(map(psutil.Process, workers))
            if held < self._limit:
                return min(max((self._limit - held) / _BYTES_PER_SECOND / len(processes), 0.005), 1)
            family = max(([p, *p.children(recursive=True)] for p in processes), key=_bytes_of)
            for process in family:
                process.kill()
        return 1.0  # its death wakes the pool, once its memory is free


def _bytes_of(processes: list[psutil.Process]) -> int:
    return sum(process.memory_info().rss for process in processes)
