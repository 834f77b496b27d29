"""The course of a block: for each seed in turn, fill the lattice, apply events and take notes.

All lanes follow one sequence of events. Those on a higher rung use more of it in a unit of time,
so each rung has its own next stop, which the seed's clock gives.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled import draws
from transect.kernels.compiled.instructions import call
from transect.kernels.compiled.jit import kernel
from transect.kernels.compiled.subroutines import cold, part, routine, signed, step
from transect.kernels.lanes import events
from transect.kernels.lanes.clock import NEVER, locate
from transect.kernels.lanes.words import LINE
from transect.kernels.rules.lanes.code.contract import BATCH
from transect.kernels.rules.lanes.running import absorption, one_by_one, slow_path
from transect.kernels.rules.lanes.running.census import Census, count_lanes, note_lane
from transect.kernels.rules.lanes.running.drawing import Table, draw_batch
from transect.kernels.rules.lanes.running.filling import Start, fill
from transect.kernels.rules.lanes.running.one_by_one import Shares
from transect.kernels.rules.lanes.running.windows import Bounds, Windows, recentre, set_totals
from transect.kernels.rules.lanes.running.workspace import Arrays, Record, Rules, toggle
from transect.kernels.rules.recording.log import SNAPSHOTS, Log
from transect.kernels.space.graphs import Graph

PURPOSES = (*events.PURPOSES, "start", "clock")
_START = PURPOSES.index("start")
_CLOCK = PURPOSES.index("clock")


@kernel
def advance(
    records: NDArray[Any],
    streams: NDArray[np.uint64],
    graph: Graph,
    rules: Rules,
    start: Start,
    arrays: Arrays,
    census: Census,
    log: Log,
    table: Table,
    shares: Shares | None,
    windows: Windows | None,
    bounds: Bounds,
    code: int,
    budget: int,
) -> int:
    """Spend about `budget` steps, and return the rest.

    The `streams` are by seed and purpose. The fast path has `shares`, which it uses if there is no
    `code`. The slow path has `windows` and `bounds`. numba compiles each path without the other.
    """
    work = records[0]
    cursor, filling = work.cursor, work.filling
    while budget > 0 and cursor.seed < len(streams):
        if filling.placed < graph.sites:
            if filling.placed == 0:
                _begin(work, streams[cursor.seed], log.times[0])
            sites = min(budget, graph.sites - filling.placed)
            budget -= sites
            fill(work, graph.sites, start, arrays.lattice, filling.placed + sites)
            if windows is not None and filling.placed == graph.sites:
                count_lanes(work, graph, arrays.lattice, census)
                for lane in range(work.layout.n_lanes):
                    set_totals(work.layout, windows, census.counts, lane)
                    recentre(work, graph, rules, windows, bounds, lane)
            continue
        stop = _next_stop(work)
        while cursor.applied < stop and budget > 0:
            until = min(stop, cursor.applied + budget)
            budget -= _apply(
                work, graph, rules, arrays, table, shares, windows, bounds, code, until
            )
        if cursor.applied < stop:
            break
        budget -= _visit_lanes(work, graph, rules, arrays, census, log)
        budget -= _pass_moments(work, log.times)
        if cursor.n_running == 0:
            cursor.seed += 1
            cursor.applied = filling.placed = 0
    return budget


@routine
def _events_until(rungs: Record, rung: int, time: float) -> int:
    return locate(rungs.clock, rungs.pace[rung] * time, signed(NEVER))[0]


@routine
def _begin(work: Record, streams: Any, first_time: float) -> None:
    cold()
    batch, rungs, watch, cursor = work.batch, work.rungs, work.watch, work.cursor
    events.seed_generators(batch.generators, batch.spare, streams)
    batch.tail_key = streams[_CLOCK, 1]
    batch.drawn = 0
    draws.save(draws.load(streams[_START]), work.filling.generator)
    work.filling.unscattered = work.filling.scattered
    rungs.clock = streams[_CLOCK, 0]
    for rung in range(rungs.n_rungs):
        rungs.moment[rung] = 0
        rungs.due[rung] = _events_until(rungs, rung, first_time)
    watch.check = watch.n_watched = 0
    for byte in range(LINE):
        watch.moved[byte] = 0
    cursor.counted_at = -1
    cursor.n_running = work.layout.n_lanes
    for lane in range(work.layout.n_lanes):
        cursor.running[lane] = True
        rungs.members[rungs.of_lane[lane]] += 1
        watch.last[lane] = 0
        if watch.can_absorb[lane]:
            toggle(watch.watched, 0, lane)
            watch.n_watched += 1


@routine
def _retire(work: Record, lane: int) -> None:
    work.cursor.running[lane] = False
    work.cursor.n_running -= 1
    work.rungs.members[work.rungs.of_lane[lane]] -= 1
    if work.watch.can_absorb[lane]:
        toggle(work.watch.watched, 0, lane)
        work.watch.n_watched -= 1


@part
def _next_stop(work: Record) -> int:
    """The events before a rung's next moment, or before the next look for quiet lanes."""
    stop = work.watch.check if work.watch.n_watched else NEVER
    for rung in range(work.rungs.n_rungs):
        if work.rungs.members[rung]:
            stop = min(stop, work.rungs.due[rung])
    return stop


@step
def _visit_lanes(
    work: Record, graph: Graph, rules: Rules, arrays: Arrays, census: Census, log: Log
) -> int:
    """Note the lanes that are due, and end those that are done. Returns roughly the steps taken."""
    rungs, watch = work.rungs, work.watch
    applied, n_moments = work.cursor.applied, len(log.times)
    # Checks come at events that are the same in every block, as they affect rounding.
    is_check = watch.n_watched > 0 and applied == watch.check
    if is_check:
        absorption.update_last(work, arrays.trail)
        watch.check += max(4 * graph.sites, 64, watch.check // 8)
    is_last_updated = is_check
    steps = 0
    for lane in range(work.layout.n_lanes):
        rung = rungs.of_lane[lane]
        is_due = rungs.due[rung] == applied
        is_quiet = is_check and watch.can_absorb[lane] and watch.last[lane] <= applied - graph.sites
        if not (work.cursor.running[lane] and (is_due or is_quiet)):
            continue
        count_lanes(work, graph, arrays.lattice, census)
        moment = rungs.moment[rung]
        stop = moment + 1 if is_due else moment
        may_be_absorbed = is_quiet or (watch.can_absorb[lane] and stop == n_moments)
        if may_be_absorbed and absorption.is_absorbed(
            work, graph, rules, arrays.lattice, census.counts, lane
        ):
            if not is_last_updated:
                absorption.update_last(work, arrays.trail)
                is_last_updated = True
            _, ticks = locate(rungs.clock, np.inf, watch.last[lane])
            log.absorbed_at[work.cursor.seed, lane] = ticks / (rungs.pace[rung] or 1.0)
            stop = n_moments
        note_lane(work, arrays.lattice, census, log, lane, moment, stop)
        if stop == n_moments:
            _retire(work, lane)
        steps += 4 + (log.before[stop, SNAPSHOTS] - log.before[moment, SNAPSHOTS]) * graph.sites
    return steps


@step
def _pass_moments(work: Record, times: Any) -> int:
    """Send the rungs that were due on to their next moment. Returns roughly the steps taken."""
    rungs, steps = work.rungs, 0
    for rung in range(rungs.n_rungs):
        if rungs.members[rung] and rungs.due[rung] == work.cursor.applied:
            rungs.moment[rung] += 1
            rungs.due[rung] = _events_until(rungs, rung, times[rungs.moment[rung]])
            steps += 100
    return steps


@part
def _apply(
    work: Record,
    graph: Graph,
    rules: Rules,
    arrays: Arrays,
    table: Table,
    shares: Shares | None,
    windows: Windows | None,
    bounds: Bounds,
    code: int,
    stop: int,
) -> int:
    """Apply events up to `stop` or the end of their batch. Returns roughly the steps taken."""
    if work.cursor.applied == work.batch.drawn:
        draw_batch(work, graph, table, arrays.picks, arrays.tails)
    begun = work.batch.drawn - BATCH
    at = work.cursor.applied - begun
    end = min(stop - begun, BATCH)
    steps = end - at
    # A trail that nobody reads is written to one place, and so stays out of the cache.
    trail_step = work.layout.width if work.watch.n_watched else 0
    trail = absorption.in_trail(begun) * trail_step
    notes = 0 if windows is None else signed(windows.notes.ctypes.data)
    while at < end:
        if shares is not None and code == 0:
            kind = graph.kind[work.batch.places[at]]
            in_trail = trail + at * trail_step
            one_by_one.apply_event(
                work, shares, rules.changes, rules.of_state, arrays, kind, at, in_trail
            )
            steps += 10 * work.layout.n_lanes
            at += 1
            continue
        arguments = (  # as in code/contract.py
            signed(arrays.lattice.ctypes.data),
            signed(arrays.picks.ctypes.data),
            signed(work.batch.rows.ctypes.data),
            signed(table.offsets.ctypes.data),
            signed(table.masks.ctypes.data),
            signed(arrays.trail.ctypes.data) + trail,
            notes,
            work.layout.stride,
            trail_step,
            at,
            end,
        )
        at = call(code, arguments)
        if windows is not None:
            in_trail = trail + (at - 1) * trail_step
            steps += 10 * slow_path.settle(
                work, graph, rules, windows, bounds, arrays, at - 1, in_trail
            )
    work.cursor.applied = begun + end
    if end == BATCH and work.watch.n_watched:
        absorption.close_batch(work, arrays.trail)
    return steps
