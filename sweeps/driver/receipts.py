"""Receipts come back as Dask events, on the connection that a worker has open anyway.

To fetch a task's result, the scheduler connects to the worker. That costs more than all else that
the driver does for a task, and behind a firewall it waits for ever.
"""

import dataclasses
import math
import time
import weakref
from typing import TYPE_CHECKING, Any

from transect.sweeps.tasks.chunk_run import Outcome
from transect.sweeps.tasks.task import TOPIC, Receipt

if TYPE_CHECKING:
    from distributed import Client, Future


@dataclasses.dataclass
class Slot:
    """Awaits the receipt of one task, for as long as somebody holds it."""

    fields: Any = None
    compiling_until: float = 0.0
    """A little past the end of compiling, as one kernel often follows another."""

    def receipt(self, future: "Future") -> Receipt:
        """Of a task that has ended. Raises what the task raised."""
        if self.fields is None:
            return future.result()
        outcomes, seconds = self.fields
        return Receipt([Outcome(*outcome) for outcome in outcomes], seconds)


_slots: weakref.WeakValueDictionary[str, Slot] = weakref.WeakValueDictionary()


def listen(client: "Client") -> None:
    client.subscribe_topic(TOPIC, _deliver)


def slot_for(key: str) -> Slot:
    return _slots.setdefault(key, Slot())


def _deliver(event: tuple[float, Any]) -> None:
    _, (key, news) = event
    if (slot := _slots.get(key)) is None:
        return
    if isinstance(news, bool):
        slot.compiling_until = math.inf if news else time.monotonic() + 1
    else:
        slot.fields = news
