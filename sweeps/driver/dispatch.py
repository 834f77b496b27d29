"""Feeding a backlog to a Dask cluster, a bounded number of tasks at a time."""

import dataclasses
import itertools
import logging
import math
import pickle
import queue
import re
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from transect.sweeps.driver import receipts, silence
from transect.sweeps.driver.deaths import Deaths
from transect.sweeps.store.arrays import Index, unlabel
from transect.sweeps.store.storage.errors import StoreFault
from transect.sweeps.store.storage.objects import CHECKPOINTS, Objects
from transect.sweeps.tasks import attempts
from transect.sweeps.tasks.checkpoints import VERSION
from transect.sweeps.tasks.task import Receipt, Task, run_task
from transect.sweeps.work.backlog import Backlog, Part
from transect.sweeps.work.chunking import LEAST_TASK_SECONDS

if TYPE_CHECKING:
    from distributed import Client, Future

_log = logging.getLogger("transect")
_serial = itertools.count()

_TASKS_PER_THREAD, _AT_ONCE = 2, 16
TASKS_PER_SECOND = 20
"""Tasks are made so long that the workers finish no more, which leaves the driver time to spare."""
_MOST_PARTS = 256
"""For each second that a task should last."""
_TICK_SECONDS = 0.5
_NOTES_READ = 64
_SILENT = (
    "A worker has been silent for a minute: it is suspended, cut off, or in a long call that holds "
    "Python's lock. Its task goes to an idle worker as well, when there is one."
)


@dataclasses.dataclass(eq=False)
class _Flight:
    task: Task
    futures: "dict[Future, receipts.Slot]" = dataclasses.field(default_factory=dict)


class Dispatch:
    """The tasks of one backlog. `template` is a task without parts."""

    def __init__(
        self, client: "Client", objects: Objects, name: str, template: Task, backlog: Backlog
    ) -> None:
        self._client, self._objects, self._template = client, objects, template
        # Dask's dashboard names a progress bar by the first word of its tasks' keys.
        self._prefix = re.sub(r"\W+", "_", name).strip("_")[:40] or "sweep"
        self._fresh = backlog.parts()
        self._again: deque[Part] = deque()
        self._flying: dict[Future, _Flight] = {}
        self._landed: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._under_way: dict[Index, float] = {}
        self._seconds_done = 0.0
        self._to_resume = set(map(unlabel, objects.keys(CHECKPOINTS)))
        self.resumed = 0.0
        """The part of `fraction` that came from checkpoints, and says nothing of the speed."""
        self._slowdown = 1.0
        """Real seconds for each second that the model estimates."""
        self._deaths = Deaths(objects, template.token, template.runs)
        self._warned: set[str] = set()
        self._sent, self._unsent = 0, backlog.seconds
        receipts.listen(client)
        self._silences = silence.Silences(client)
        self._backlog = backlog
        self.done, self.failed = backlog.done, backlog.failed
        self.threads = self.workers = self.aside = 0

    @property
    def busy(self) -> bool:
        return bool(self._flying)

    @property
    def compiling(self) -> bool:
        slots = (flight.futures[future] for future, flight in self._flying.items())
        return max((slot.compiling_until for slot in slots), default=0) > time.monotonic()

    @property
    def fraction(self) -> float:
        """The share of the backlog that is done, by cost."""
        return min(
            1.0, (self._seconds_done + sum(self._under_way.values())) / self._backlog.seconds
        )

    def ticks(self) -> Iterator[None]:
        """Work until nothing is left, yielding about twice a second."""
        for tick in itertools.count():
            if tick % 2 == 0 or not self.threads:
                threads = self._client.nthreads()
                self.threads, self.workers = sum(threads.values()), len(threads)
            if tick % 2:
                self._read_notes()
                self._relieve_the_silent()
            deadline = time.monotonic() + _TICK_SECONDS
            while (patience := deadline - time.monotonic()) > 0:
                flying = len(self._flying)
                self._fill()
                if not self._flying:
                    return
                self._collect(0 if len(self._flying) - flying == _AT_ONCE else patience)
            yield

    def wind_down(self, seconds: float) -> None:
        """Give tasks that have been told to stop some time to save their work; drop the rest."""
        deadline = time.monotonic() + seconds
        try:
            while self._flying and self.threads and (patience := deadline - time.monotonic()) > 0:
                self._collect(patience)
        except Exception:  # whatever stopped the sweep is the error to report
            _log.debug("A task failed while stopping.", exc_info=True)
        finally:
            for future in self._flying:
                future.release()

    def _fill(self) -> None:
        # The store grows between dispatches, which is worth the wait once it doubles what is done.
        if self.aside >= max(self.done, 1):
            return
        # Some at a time, so that thousands of workers hold up neither receipts nor Ctrl-C.
        for _ in range(min(_TASKS_PER_THREAD * max(self.threads, 2) - len(self._flying), _AT_ONCE)):
            parts = self._next_parts()
            if not parts:
                return
            # A new sweep's first tasks go ahead of what others have waiting. Then all take turns.
            first, self._sent = self._sent < max(self.threads, 1), self._sent + 1
            task = dataclasses.replace(self._template, parts=parts, seconds=self._task_seconds())
            self._send(_Flight(task), priority=int(first))

    def _send(self, flight: _Flight, **options: Any) -> None:
        key = f"{self._prefix}-{next(_serial)}-{flight.task.token[:8]}"
        label = f"of {key}"  # Dask would take the key itself for a task to wait for
        slot = receipts.slot_for(label)
        # As bytes, or the scheduler would take every small array of it apart and pack it again.
        packed = pickle.dumps(flight.task)
        future = self._client.submit(
            run_task, VERSION, packed, label, key=key, fifo_timeout=0, **options
        )
        flight.futures[future] = slot
        self._flying[future] = flight
        future.add_done_callback(self._landed.put)

    def _task_seconds(self) -> float:
        """Long enough for the driver to keep up, and shorter again to share out the last work."""
        left = max(self._unsent, 0) * self._slowdown
        shared = max(left / max(2 * self.threads, 1), math.sqrt(left / TASKS_PER_SECOND))
        # The first tasks grow one by one: all workers soon have one, and do not end together.
        longest = min(self._sent, self.threads) / TASKS_PER_SECOND
        return max(LEAST_TASK_SECONDS, min(longest, shared))

    def _next_parts(self) -> tuple[Part, ...]:
        parts: list[Part] = []
        seconds, wanted = 0.0, self._task_seconds()
        while seconds * self._slowdown < wanted and len(parts) < _MOST_PARTS * wanted:
            part = self._again.popleft() if self._again else next(self._fresh, None)
            if part is None:
                break
            parts.append(part)
            seconds += part.seconds
        self._unsent -= seconds
        return tuple(parts)

    def _put_back(self, parts: Sequence[Part]) -> None:
        self._again.extend(parts)
        self._unsent += sum(part.seconds for part in parts)

    def _relieve_the_silent(self) -> None:
        """Each further copy of a task waits four times as long, in case all are only busy."""
        silences, idle = self._silences.look()
        for flight in dict.fromkeys(self._flying.values()) if silences else ():
            seconds = min(silences.get(future.key, 0) for future in flight.futures)
            if seconds >= silence.SILENT_SECONDS * 4 ** (len(flight.futures) - 1):
                self._warn(_SILENT)
                if idle:
                    self._send(flight, workers=[idle.pop()], allow_other_workers=True)

    def _warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            _log.warning("%s", warning)

    def _collect(self, patience: float) -> None:
        from distributed import KilledWorker

        try:
            future = self._landed.get(timeout=patience)
        except queue.Empty:
            return
        if (flight := self._flying.pop(future, None)) is None:  # another copy came first
            return
        parts, slot = flight.task.parts, flight.futures.pop(future)
        try:
            if future.cancelled():
                raise StoreFault(
                    "The cluster dropped this sweep's tasks: its scheduler may have stopped. "
                    "Finished runs are safe; run the same command again."
                )
            self._book(parts, slot.receipt(future))
            for copy in flight.futures:
                del self._flying[copy]
                copy.release()
        except KilledWorker:  # the tasks themselves find out whether a run is to blame
            if not flight.futures:
                self._put_back(parts)
                self._deaths.died([part.index for part in parts])
        finally:
            future.release()

    def _book(self, parts: tuple[Part, ...], receipt: Receipt) -> None:
        self._deaths.returned([part.index for part in parts])
        estimate = 0.0
        for part, outcome in zip(parts, receipt.outcomes, strict=False):
            for warning in outcome.warnings:
                self._warn(warning)
            failed = outcome.failed - part.failed
            self.failed += failed
            self.done += part.runs - outcome.pending - failed
            left = part.seconds * outcome.pending / part.runs
            estimate += part.seconds - left
            self._under_way.pop(part.index, None)
            self.aside += outcome.aside
            if outcome.pending and not outcome.aside:
                self._under_way[part.index] = left * outcome.fraction
                rest: Any = {"runs": outcome.pending, "failed": outcome.failed}
                self._put_back([dataclasses.replace(part, seconds=left, **rest)])
        self._put_back(parts[len(receipt.outcomes) :])
        self._seconds_done += estimate
        if estimate and not any(outcome.pending for outcome in receipt.outcomes):
            self._slowdown = (self._slowdown * receipt.seconds / estimate) ** 0.5

    def _read_notes(self) -> None:
        """See how far the longest-running tasks are, so that hours-long runs move the bar."""
        for flight in itertools.islice(self._flying.values(), _NOTES_READ):
            part = flight.task.parts[-1]
            if note := attempts.read_note(self._objects, part.index, self._template.token):
                seconds = part.seconds * note["fraction"]
                self._under_way[part.index] = max(seconds, self._under_way.get(part.index, 0))
                if seconds and part.index in self._to_resume:
                    self._to_resume.remove(part.index)
                    self.resumed += seconds / self._backlog.seconds
