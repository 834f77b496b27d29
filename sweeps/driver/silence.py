"""Noticing workers that have fallen silent, as suspended ones do.

A model that holds the GIL silences a healthy worker too. So none is ended for it: its task is only
given to an idle worker as well, and the first to finish counts.
"""

import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client

SILENT_SECONDS = 60.0


class Silences:
    def __init__(self, client: "Client") -> None:
        self._client = client
        self._heard: dict[str, tuple[float, float]] = {}
        """By worker: the scheduler's time of its last heartbeat, and ours when we saw it."""
        self._looked = time.monotonic()

    def look(self) -> tuple[dict[str, float], list[str]]:
        """Now and then: how long each task's worker has been silent, and the idle workers."""
        from transect.sweeps.cluster.quiet import HEARTBEATS_PER_SECOND  # loads Dask

        usual = len(self._heard) / HEARTBEATS_PER_SECOND
        if (now := time.monotonic()) - self._looked < SILENT_SECONDS / 6 + usual:
            return {}, []
        self._looked, before, self._heard = now, self._heard, {}
        for address, worker in self._client.scheduler_info(n_workers=-1)["workers"].items():
            seen, since = before.get(address, (None, now))
            self._heard[address] = (
                worker["last_seen"],
                since if seen == worker["last_seen"] else now,
            )
        silence = {address: now - since - usual for address, (_, since) in self._heard.items()}
        if max(silence.values(), default=0) < SILENT_SECONDS:
            return {}, []
        busy = self._client.processing()
        tasks = {key: silence.get(address, 0) for address, keys in busy.items() for key in keys}
        awake = (address for address, seconds in silence.items() if seconds < SILENT_SECONDS / 2)
        return tasks, [address for address in awake if not busy.get(address)]
