"""The course of a block: for each seed in turn, fill the lattice, apply events and take notes.

All lanes follow one sequence of events. Those on a higher rung use more of it in a unit of time,
so each rung has its own next stop, which the seed's clock gives.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled import draws
from transect.kernels.compiled.instructions import call
from transect.kernels.compiled.jit import kernel
from transect.kernels.compiled.subroutines import cold, part, routine, signed
from transect.kernels.compiled.vectors import load, store
from transect.kernels.lanes import events
from transect.kernels.lanes.clock import NEVER, locate
from transect.kernels.lanes.words import LINE
from transect.kernels.rules.lanes.generator import BATCH
from transect.kernels.rules.lanes.rates.thresholds import Table
from transect.kernels.rules.lanes.running import absorption, slow_path
from transect.kernels.rules.lanes.running.census import count_lanes, note_lane
from transect.kernels.rules.lanes.running.slow_path import Windows
from transect.kernels.rules.lanes.running.workspace import Arrays, Work, draw_batch, toggle
from transect.kernels.rules.process.intervals import Machine
from transect.kernels.rules.recording.log import Log
from transect.kernels.rules.sites import FREE
from transect.kernels.space.graphs import Graph

PURPOSES = (*events.PURPOSES, "start", "clock")
_START, _CLOCK = -2, -1


class Start(NamedTuple):
    generators: NDArray[np.uint64]
    """By seed and purpose."""
    cuts: NDArray[np.float64]
    """Where, in any lane, a uniform passes from one state to the next."""
    patterns: NDArray[np.uint8]
    """By plane, a site for each number of cuts passed; then one for each state; then the patch."""
    given: NDArray[np.uint8]
    """The state of each site that a map or a patch sets, and FREE for the others."""


@kernel
def advance(
    records: NDArray[Any],
    graph: Graph,
    start: Start,
    table: Table,
    machine: Machine,
    windows: Windows | None,
    arrays: Arrays,
    log: Log,
    code: int,
    budget: int,
) -> int:
    """Spend about `budget` steps, and return the rest. Only the slow path has windows."""
    work, last_moment = records[0], len(log.times) - 1
    while budget > 0 and work.seed < len(start.generators):
        if work.placed < graph.sites:
            if work.placed == 0:
                _begin(work, start, log.times[0])
            stop = work.placed + min(budget, graph.sites - work.placed)
            budget -= stop - work.placed
            _place(work, graph.sites, start, arrays.lattice, stop)
            if windows is not None and stop == graph.sites:
                count_lanes(work, graph, arrays)
                _open_windows(work, graph, machine, windows, arrays, table)
            continue
        stop = work.check if work.n_watched else NEVER
        for rung in range(work.n_rungs):
            stop = min(stop, work.due[rung] if work.members[rung] else NEVER)
        while work.applied < stop and budget > 0:
            budget -= _apply(
                work, graph, table, machine, windows, arrays, code, min(stop, work.applied + budget)
            )
        if work.applied < stop:
            break
        is_stamped = checking = work.applied == work.check and work.n_watched > 0
        if checking:  # at events that are the same in every block, as they affect rounding
            absorption.update_last(work, arrays.trail)
            work.check += max(4 * graph.sites, 64, work.check // 8)
        for lane in range(work.n_lanes):
            rung = work.rung[lane]
            moment, is_due = work.moment[rung], work.due[rung] == work.applied
            is_quiet = checking and work.last[lane] <= work.applied - graph.sites
            if not (work.running[lane] and (is_due or (is_quiet and work.can_absorb[lane]))):
                continue
            count_lanes(work, graph, arrays)
            after = moment + is_due
            suspect = work.can_absorb[lane] and (is_quiet or after > last_moment)
            if suspect and absorption.is_absorbed(work, graph, machine, arrays, lane):
                if not is_stamped:
                    absorption.update_last(work, arrays.trail)
                when, is_stamped = locate(work.clock, np.inf, work.last[lane])[1], True
                log.absorbed_at[work.seed, lane] = when / (work.pace[rung] or 1.0)
                after = last_moment + 1
            note_lane(work, arrays, log, lane, moment, after)
            if after > last_moment:
                _retire(work, lane)
            budget -= 4 + (log.before[after, 2] - log.before[moment, 2]) * graph.sites
        for rung in range(work.n_rungs):
            if work.members[rung] and work.due[rung] == work.applied:
                work.moment[rung] += 1
                work.due[rung] = _events_until(work, rung, log.times[work.moment[rung]])
                budget -= 100
        if work.n_running == 0:
            work.seed += 1
            work.placed = work.applied = 0
    return budget


@routine
def _events_until(work: Work, rung: int, time: float) -> int:
    return locate(work.clock, work.pace[rung] * time, signed(NEVER))[0]


@routine
def _begin(work: Work, start: Start, first_time: float) -> None:
    cold()
    states = start.generators[work.seed]
    events.seed_generators(work.generators, work.spare, states)
    draws.save(draws.load(states[_START]), work.start)
    work.clock, work.unscattered, work.counted_at = states[_CLOCK, 0], work.scattered, -1
    work.tail_key = states[_CLOCK, 1]
    work.drawn = work.check = work.n_watched = 0
    for byte in range(LINE):
        work.moved[byte] = 0
    for rung in range(work.n_rungs):
        work.moment[rung], work.due[rung] = 0, _events_until(work, rung, first_time)
    for lane in range(work.n_lanes):
        work.running[lane], work.last[lane] = 1, 0
        work.members[work.rung[lane]] += 1
        if work.can_absorb[lane]:
            toggle(work.watched, 0, lane)
            work.n_watched += 1
    work.n_running = work.n_lanes


@routine
def _retire(work: Work, lane: int) -> None:
    work.running[lane] = 0
    work.n_running -= 1
    work.members[work.rung[lane]] -= 1
    if work.can_absorb[lane]:
        toggle(work.watched, 0, lane)
        work.n_watched -= 1


@routine
def _place(work: Work, sites: int, start: Start, lattice: Any, stop: int) -> None:
    """Set the sites from `placed` to `stop`. What spills into later ones is overwritten by them."""
    cold()
    rng, cuts, patterns = draws.load(work.start), start.cuts, start.patterns
    for site in range(work.placed, stop):
        row, rng = draws.rank(rng, cuts)
        if len(start.given) and start.given[site] != FREE:
            row = len(cuts) + 1 + start.given[site]
        if work.unscattered:  # every set of so many nodes is equally likely
            ticket, rng = draws.below(rng, sites - site)
            if ticket < work.unscattered:
                row, work.unscattered = len(patterns) - 1, work.unscattered - 1
        for plane in range(work.planes):
            line = load(patterns, (row * work.planes + plane) * LINE, LINE)
            store(lattice, plane * work.stride + site * work.width, line)
    draws.save(rng, work.start)
    work.placed = stop


@routine
def _open_windows(
    work: Work, graph: Graph, machine: Machine, windows: Windows, arrays: Arrays, table: Table
) -> None:
    cold()
    counts = arrays.counts
    for lane in range(work.n_lanes):
        for which in range(windows.centres.shape[1]):
            total = 0
            for state in range(len(counts)):
                total += counts[state, lane] * (windows.class_of[state] == which)
            windows.centres[lane, which] = total
            slow_path.set_total(windows, lane, which, total)
        slow_path.recentre(work, graph, machine, windows, arrays, table, lane)


@part
def _apply(
    work: Work,
    graph: Graph,
    table: Table,
    machine: Machine,
    windows: Windows | None,
    arrays: Arrays,
    code: int,
    stop: int,
) -> int:
    """Apply events up to `stop` or the end of their batch. Returns roughly the steps that took."""
    if work.applied == work.drawn:
        draw_batch(work, graph, table, arrays.picks, arrays.tails)
    begun = work.drawn - BATCH
    step = work.width * (work.n_watched > 0)  # a trail that nobody reads stays out of the cache
    at, end, trail = work.applied - begun, min(stop - begun, BATCH), (begun & BATCH) * step
    steps, notes = end - at, 0
    if windows is not None:
        notes = signed(windows.notes.ctypes.data)
    while at < end:
        at = call(
            code,
            (
                signed(arrays.lattice.ctypes.data),
                signed(arrays.picks.ctypes.data),
                signed(work.rows.ctypes.data),
                signed(table.offsets.ctypes.data),
                signed(table.masks.ctypes.data),
                signed(arrays.trail.ctypes.data) + trail,
                notes,
                work.stride,
                step,
                at,
                end,
            ),
        )
        if windows is not None:
            steps += 10 * slow_path.resolve(
                work, graph, machine, windows, arrays, table, at - 1, trail + (at - 1) * step
            )
    work.applied = begun + end
    if end == BATCH and work.n_watched:
        absorption.close_batch(work, arrays.trail)
    return steps
