"""When a task reports, saves its work, or gives up its worker."""

import threading
import time
from collections.abc import Iterator
from typing import Any

from transect.kernels.model import Model, State
from transect.sweeps.store.lease import require_lease
from transect.sweeps.store.storage.objects import Objects
from transect.sweeps.work.chunking import LEAST_TASK_SECONDS

DRAIN = threading.Event()
"""Set in a worker that is about to be ended: its tasks save their work and return."""

TURN_SECONDS = 5.0
"""How long a task keeps its worker while other sweeps wait, unless it is meant to be longer."""
_LOOK_SECONDS = 1.0
_SLICE_SECONDS = 0.1
_FIRST_BUDGET = 2_000_000
_EARLY_SAVE_SECONDS = 0.5
_SAVE_BYTES_PER_SECOND = 100e6
_WORK_PER_SAVE = 10
"""Work goes on for at least this many times as long as a save takes."""


def slices(model: Model[Any], state: State, seconds: float = _SLICE_SECONDS) -> Iterator[None]:
    """Advance a block to its end, pausing about every `seconds`."""
    budget = _FIRST_BUDGET
    while True:
        started = time.perf_counter()
        if model.advance(state, budget):
            return
        elapsed = time.perf_counter() - started
        budget = max(1, min(int(budget * seconds / max(elapsed, seconds / 4)), 2**40))
        yield


class Pace:
    def __init__(self, objects: Objects, token: str, checkpoint_every: float, meant: float) -> None:
        self._turn = max(TURN_SECONDS, meant if meant > LEAST_TASK_SECONDS else 0)
        self._objects, self._token = objects, token
        self._longest = self._interval = checkpoint_every
        self._lease = require_lease(objects, token)
        self._started = self._looked = self._saved = time.monotonic()

    def hurry(self) -> None:
        """Workers have been dying: save soon, and then at intervals that double."""
        self._interval = min(_EARLY_SAVE_SECONDS, self._longest)
        self._saved = time.monotonic()

    def look(self) -> bool:
        """Read the lease, if it is time to; True if so."""
        if time.monotonic() - self._looked < _LOOK_SECONDS:
            return False
        self._lease, self._looked = require_lease(self._objects, self._token), time.monotonic()
        return True

    @property
    def stopping(self) -> bool:
        return DRAIN.is_set() or self._lease["stopping"]

    def must_leave(self, state: State) -> bool:
        turn = self._lease["crowded"] and self._past(self._started, self._turn, state)
        return self.stopping or turn

    def must_save(self, state: State) -> bool:
        return self._past(self._saved, self._interval, state)

    def saved(self) -> None:
        self._saved, self._interval = time.monotonic(), min(2 * self._interval, self._longest)

    @staticmethod
    def _past(since: float, interval: float, state: State) -> bool:
        elapsed = time.monotonic() - since
        if elapsed < interval:
            return False
        size = sum(getattr(entry, "nbytes", 0) for entry in state.values())
        return elapsed >= _WORK_PER_SAVE * size / _SAVE_BYTES_PER_SECOND
