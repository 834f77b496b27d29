"""Noticing that no rule can fire in a lane, and knowing which event changed it last."""

from typing import Any

import numpy as np

from transect.kernels.compiled.instructions import lowest_bit
from transect.kernels.compiled.subroutines import cold, hot, part, routine, signed
from transect.kernels.compiled.vectors import any_of, as_words, load, store
from transect.kernels.lanes.words import LINE
from transect.kernels.rules.lanes.generator import BATCH
from transect.kernels.rules.lanes.running.slow_path import box_neighbours
from transect.kernels.rules.lanes.running.workspace import Arrays, Work, state_of
from transect.kernels.rules.process.intervals import HIGH, LOW, Machine, rate_within
from transect.kernels.rules.process.looks import NEIGHBOURS, OTHERS
from transect.kernels.space.graphs import Graph, place_of

_WORDS = LINE // 8


@part
def _any(lanes: Any) -> bool:
    return any_of(~(lanes < 1))


@routine
def close_batch(work: Work, trail: Any) -> None:
    """A lane that changed in this batch can forget the one before. Most do, within a few events."""
    hot()
    watched = still = load(work.watched, 0, LINE)
    first = work.applied - BATCH & BATCH
    for at in range(first, first + BATCH, 8):
        for i in range(8):
            still &= ~load(trail, (at + i) * work.width, LINE)
        if not _any(still):
            break
    store(work.listed, 0, still & load(work.moved, 0, LINE))
    _stamp(work, trail, work.applied - 2 * BATCH, signed(BATCH))
    store(work.moved, 0, watched & ~still)


@routine
def update_last(work: Work, trail: Any) -> None:
    """Bring `last` up to date for every watched lane."""
    watched, begun = load(work.watched, 0, LINE), work.applied & -BATCH
    store(work.listed, 0, watched & load(work.moved, 0, LINE))
    _stamp(work, trail, begun - BATCH, signed(BATCH))
    store(work.listed, 0, watched)
    _stamp(work, trail, begun, work.applied - begun)


@routine
def _stamp(work: Work, trail: Any, first: int, events: int) -> None:
    """Find the last change of each `listed` lane among some events of one batch."""
    hot()
    lanes = load(work.listed, 0, _WORDS)
    if not _any(lanes):
        return
    for event in range(first + events - 1, first - 1, -1):
        fresh = as_words(load(trail, (event & 2 * BATCH - 1) * work.width, LINE)) & lanes
        if _any(fresh):
            store(work.listed, 0, fresh)
            for word in range(_WORDS):
                some = work.listed[word]
                while some:
                    work.last[64 * word + lowest_bit(some)] = event + 1
                    some &= some - np.uint64(1)
            lanes ^= fresh
            if not _any(lanes):
                return


@routine
def is_absorbed(work: Work, graph: Graph, machine: Machine, arrays: Arrays, lane: int) -> bool:
    """The `counts` must be up to date. They mostly decide, and if not, the sites are searched."""
    cold()
    box, counts, others, restless = machine.box, arrays.counts, graph.sites - 1, 0
    for state in range(len(counts)):
        if counts[state, lane]:
            _box_others(box, counts, lane, state)
            always = True
            for degree in graph.degrees:
                for each in range(len(counts)):
                    box[NEIGHBOURS, LOW, each] = 0
                    box[NEIGHBOURS, HIGH, each] = min(box[OTHERS, HIGH, each], degree)
                least, most = _total_rate(machine, arrays, lane, state, degree, others)
                always &= least > 0
                restless |= (not most <= 0) << state
            if always:
                return False
    if not (restless and graph.reach):
        return not restless
    for turn in range(graph.sites):  # from the site that was awake last time
        site = (work.awake[lane] + turn) % graph.sites
        state = state_of(work, arrays.lattice, site, lane)
        if restless >> state & 1:
            place = place_of(graph, site)
            _box_others(box, counts, lane, state)
            box_neighbours(work, graph, machine, arrays.lattice, site, place, lane)
            if (
                _total_rate(machine, arrays, lane, state, graph.degrees[graph.kind[place]], others)[
                    1
                ]
                > 0
            ):
                work.awake[lane] = site
                return False
    return True


@routine
def _box_others(box: Any, counts: Any, lane: int, state: int) -> None:
    for each in range(len(counts)):
        box[OTHERS, LOW, each] = box[OTHERS, HIGH, each] = counts[each, lane] - (each == state)


@routine
def _total_rate(
    machine: Machine, arrays: Arrays, lane: int, state: int, degree: int, others: int
) -> Any:
    """Bounds in the box, good for telling zero from more."""
    least = most = 0.0
    for rule in range(arrays.of_state[state], arrays.of_state[state + 1]):
        low, high = rate_within(machine, lane, rule, degree, others)
        partner = arrays.rules[rule].partner
        if partner >= 0:
            low *= machine.box[NEIGHBOURS, LOW, partner]
            high *= machine.box[NEIGHBOURS, HIGH, partner]
        least += low if low > 0 else 0.0
        most += high if not high <= 0 else 0.0
    return least, most
