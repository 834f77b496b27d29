"""Carrying a sweep through: hold the store, make room for each request, and see it done."""

import contextlib
import dataclasses
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from transect.analysis.dataset.labels import PENDING
from transect.kernels.errors import InputError
from transect.sweeps.adaptive.rounds import rounds
from transect.sweeps.driver.dispatch import Dispatch
from transect.sweeps.driver.state import (
    CANCELLED,
    CHECKPOINT_SECONDS,
    DONE,
    FAILED,
    SweepState,
    at_rest,
    new_state,
    remaining,
)
from transect.sweeps.driver.widening import take_in
from transect.sweeps.spec.grid import Request
from transect.sweeps.spec.sweep import Sweep
from transect.sweeps.store.arrays import unlabel
from transect.sweeps.store.growth import grow
from transect.sweeps.store.layout import Layout, find_layout, publish
from transect.sweeps.store.lease import Lease, hold
from transect.sweeps.store.storage.objects import CHECKPOINTS, NOTES, Objects
from transect.sweeps.store.storage.places import Place, open_objects
from transect.sweeps.store.summary import status
from transect.sweeps.tasks import attempts
from transect.sweeps.tasks.task import Task
from transect.sweeps.work.backlog import Backlog
from transect.sweeps.work.fitting import fit
from transect.sweeps.work.history import entry_of, with_history
from transect.sweeps.work.recipes import note_unwatched_files
from transect.sweeps.work.reusing import Donor

if TYPE_CHECKING:
    from distributed import Client

Connect = Callable[[], AbstractContextManager["Client"]]
_WIND_DOWN_SECONDS = 4.0
_COMPILING = "compiling the model, which takes up to a minute the first time"
_RATE_WINDOW = 240
"""Speed is averaged over this many ticks."""


def execute(
    sweep: Sweep,
    store: Place,
    connect: Connect,
    *,
    observer: Callable[[SweepState], None] | None = None,
    note: Callable[[], str] = str,
    stop: threading.Event | None = None,
    crowded: Callable[[], bool] | None = None,
    retry_failed: bool = False,
    reuse: Place | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
) -> SweepState:
    """Run what the store lacks of the sweep, and return how it then stands.

    `connect` is called only if there is work. `observer` is called about twice a second, and
    `note()` says what the sweep waits for. Setting `stop` makes tasks save their work and end.
    While `crowded()` is true, long tasks give up their workers every few seconds, so that other
    sweeps get turns.
    """
    if not checkpoint_every > 0:
        raise InputError(f"checkpoint_every = {checkpoint_every} must be seconds above zero.")
    objects, stop = open_objects(store), stop or threading.Event()
    # Refuse what can be refused before anything is created.
    before = find_layout(objects)
    if sweep.adaptive is None:
        fit(sweep, Request(sweep.grid, sweep.seeds), before, objects.url)
    if before is not None:
        note_unwatched_files(sweep, before, objects.url)
    donor = None if reuse is None else Donor(sweep, reuse, objects.url)
    entries = [*(donor.history if donor else ()), entry_of(sweep)]

    def read() -> Any:
        from transect.sweeps.store.reader import open  # xarray is slow to import

        return open(objects.url)

    with hold(objects) as lease, contextlib.ExitStack() as cluster:
        if retry_failed:
            attempts.forget_crashes(objects)
        watch = _Watch(new_state(sweep.name, objects.url), observer, note, lease, stop, crowded)
        client = None
        for request in rounds(sweep, read):
            watch.round += sweep.adaptive is not None
            before = find_layout(objects)
            layout, wanted = fit(sweep, request, before, objects.url)
            if layout is not before:
                layout = with_history(layout, entries)
            grow(objects, before, layout, wanted)
            if donor is not None:
                before, layout = layout, donor.make_room(sweep, layout)
                grow(objects, before, layout, wanted)
            layout = take_in(objects, lease.token, sweep, layout)
            backlog = Backlog(sweep.recipe, objects, layout, wanted, retry_failed)
            if backlog.remaining and (recorded := with_history(layout, entries)) is not layout:
                publish(objects, recorded, layout)
                layout = recorded
            backlog.reopen(objects)
            if donor is not None:
                donor.fill(objects, lease.token, layout, backlog)
                backlog = Backlog(sweep.recipe, objects, layout, wanted)
            watch.begin(backlog)
            while remaining(watch.progress) and not stop.is_set():
                client = client or cluster.enter_context(connect())
                arrays = layout.runs, layout.own_axes
                template = Task(
                    objects.url, lease.token, sweep.recipe, *arrays, (), checkpoint_every
                )
                watch.follow(dispatch := Dispatch(client, objects, sweep.name, template, backlog))
                if not dispatch.aside:
                    break
                layout = take_in(objects, lease.token, sweep, layout)
                watch.begin(backlog := Backlog(sweep.recipe, objects, layout, wanted))
            _tidy(objects, layout)
            if remaining(watch.progress):
                break
        if not remaining(watch.progress):
            watch.progress = dataclasses.replace(watch.progress, fraction=1.0)
        watch.show()
    state = watch.progress
    outcome = CANCELLED if remaining(state) else FAILED if state.failed else DONE
    return at_rest(state, outcome, _describe_failures(state.store) if state.failed else "")


def _tidy(objects: Objects, layout: Layout) -> None:
    """A task killed just after storing its runs leaves its checkpoint and its note behind."""
    for folder in CHECKPOINTS, NOTES:
        for name in objects.keys(folder):
            index = unlabel(name)
            if PENDING not in layout.runs.read_status(objects, index)[layout.runs.inside(index)]:
                objects.delete(f"{folder}/{name}")


@dataclasses.dataclass
class _Watch:
    """Follows the tasks of each request, between the caller and the lease."""

    progress: SweepState
    observer: Callable[[SweepState], None] | None
    note: Callable[[], str]
    lease: Lease
    stop: threading.Event
    crowded: Callable[[], bool] | None
    round: int = 0
    """Of an adaptive sweep."""

    def _ceiling(self) -> float:
        """How many rounds will follow is not known, so each fills a part of what is left."""
        return self.round / (self.round + 3) if self.round else 1.0

    def show(self, compiling: bool = False) -> None:
        if self.observer:
            doing = _COMPILING if compiling else f"round {self.round}" * bool(self.round)
            message = (self.note() or doing) if remaining(self.progress) else ""
            self.observer(dataclasses.replace(self.progress, message=message))

    def begin(self, backlog: Backlog) -> None:
        share = 1 - backlog.remaining / max(backlog.total, 1)
        self.progress = dataclasses.replace(
            self.progress,
            total=backlog.total,
            done=backlog.done,
            failed=backlog.failed,
            fraction=max(self.progress.fraction, 0 if self.round else share),
            seconds_left=None,
        )

    def follow(self, dispatch: Dispatch) -> None:
        first = self.progress
        history = deque([(time.monotonic(), 0.0)], maxlen=_RATE_WINDOW)

        def update() -> None:
            now, fraction = time.monotonic(), dispatch.fraction
            if not fraction and (dispatch.compiling or not dispatch.threads):  # not slowness
                history.clear()
            history.append((now, fraction - dispatch.resumed))
            speed = (history[-1][1] - history[0][1]) / max(now - history[0][0], 1e-9)
            finished = dispatch.done + dispatch.failed - first.done - first.failed
            share = 1.0 if finished == remaining(first) else min(fraction, 0.999)
            reached = self._ceiling() - (1 - share) * (self._ceiling() - first.fraction)
            self.progress = dataclasses.replace(
                first,
                done=dispatch.done,
                failed=dispatch.failed,
                fraction=max(reached, self.progress.fraction),
                runs_per_second=max(speed, 0.0) * remaining(first),
                seconds_left=(1 - fraction) / speed if speed > 0 else None,
                workers=dispatch.workers,
            )

        try:
            self.show()
            for _ in dispatch.ticks():
                update()
                self.show(dispatch.compiling)
                if self.stop.is_set():
                    break
                self.lease.announce(crowded=bool(self.crowded and self.crowded()))
        finally:
            if dispatch.busy:
                self.lease.announce(stopping=True)
                dispatch.wind_down(_WIND_DOWN_SECONDS)
        update()


def _describe_failures(store: str, most: int = 5) -> str:
    """A line for each of the commonest reasons why runs failed."""
    failures = status(store).failures
    lines = [f"{f['runs']:,} failed: {f['message']} ({f['example']})" for f in failures[:most]]
    if len(failures) > most:
        lines.append(f"and {len(failures) - most:,} more reasons, which `transect status` lists")
    return "\n".join(lines)
