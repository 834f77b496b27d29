"""Noticing that no rule can fire in a lane, and knowing which event changed it last."""

from typing import Any

import numpy as np

from transect.kernels.compiled.instructions import lowest_bit
from transect.kernels.compiled.subroutines import cold, hot, part, routine, signed
from transect.kernels.compiled.vectors import any_of, as_words, load, store
from transect.kernels.lanes.words import LINE, Lattice
from transect.kernels.rules.lanes.code.contract import BATCH
from transect.kernels.rules.lanes.running.slow_path import box_neighbours
from transect.kernels.rules.lanes.running.workspace import NO_PARTNER, Record, Rules, state_of
from transect.kernels.rules.process.intervals import HIGH, LOW, rate_within
from transect.kernels.rules.process.looks import NEIGHBOURS, OTHERS
from transect.kernels.space.graphs import Graph, place_of

_WORDS = LINE // 8


@part
def _any(lanes: Any) -> bool:
    return any_of(~(lanes < 1))


@part
def in_trail(event: int) -> int:
    """An event's position in the trail, which holds two batches."""
    return event & (2 * BATCH - 1)


@routine
def close_batch(work: Record, trail: Any) -> None:
    """A lane that changed in this batch can forget the one before. Most do, within a few events."""
    hot()
    watch, applied = work.watch, work.cursor.applied
    watched = still = load(watch.watched, 0, LINE)
    first = in_trail(applied - BATCH)
    for at in range(first, first + BATCH, 8):
        for i in range(8):
            still &= ~load(trail, (at + i) * work.layout.width, LINE)
        if not _any(still):
            break
    store(work.listed, 0, still & load(watch.moved, 0, LINE))
    _stamp(work, trail, applied - 2 * BATCH, signed(BATCH))
    store(watch.moved, 0, watched & ~still)


@routine
def update_last(work: Record, trail: Any) -> None:
    """Bring `last` up to date for every watched lane."""
    watched = load(work.watch.watched, 0, LINE)
    in_this_batch = work.cursor.applied % BATCH
    begun = work.cursor.applied - in_this_batch
    store(work.listed, 0, watched & load(work.watch.moved, 0, LINE))
    _stamp(work, trail, begun - BATCH, signed(BATCH))
    store(work.listed, 0, watched)
    _stamp(work, trail, begun, in_this_batch)


@routine
def _stamp(work: Record, trail: Any, first: int, events: int) -> None:
    """Find the last change of each `listed` lane among some events of one batch."""
    hot()
    lanes = load(work.listed, 0, _WORDS)
    if not _any(lanes):
        return
    for event in range(first + events - 1, first - 1, -1):
        changed = as_words(load(trail, in_trail(event) * work.layout.width, LINE)) & lanes
        if _any(changed):
            store(work.listed, 0, changed)
            for word in range(_WORDS):
                some = work.listed[word]
                while some:
                    work.watch.last[64 * word + lowest_bit(some)] = event + 1
                    some &= some - np.uint64(1)
            lanes ^= changed
            if not _any(lanes):
                return


@routine
def is_absorbed(
    work: Record, graph: Graph, rules: Rules, lattice: Lattice, counts: Any, lane: int
) -> bool:
    """The `counts` must be up to date. They mostly decide, and if not, the sites are searched."""
    cold()
    box, others = rules.machine.box, graph.sites - 1
    restless = 0  # a bit for each state in which a site may be able to change
    for state in range(len(counts)):
        if counts[state, lane] == 0:
            continue
        _box_others(box, counts, lane, state)
        can_rest = False
        for degree in graph.degrees:
            for each in range(len(counts)):  # on a small torus, one site may be several neighbours
                box[NEIGHBOURS, LOW, each] = 0
                box[NEIGHBOURS, HIGH, each] = degree if box[OTHERS, HIGH, each] else 0
            must_change, may_change = _can_change(rules, lane, state, degree, others)
            if not must_change:
                can_rest = True
            if may_change:
                restless |= 1 << state
        if not can_rest:
            return False
    if restless == 0 or graph.reach == 0:  # on the complete graph, the counts say it all
        return restless == 0
    for turn in range(graph.sites):  # from the site that was awake last time
        site = (work.watch.awake[lane] + turn) % graph.sites
        state = state_of(work.layout, lattice, site, lane)
        if restless >> state & 1:
            place = place_of(graph, site)
            _box_others(box, counts, lane, state)
            box_neighbours(work.layout, graph, lattice, box, site, place, lane)
            _, may_change = _can_change(
                rules, lane, state, graph.degrees[graph.kind[place]], others
            )
            if may_change:
                work.watch.awake[lane] = site
                return False
    return True


@routine
def _box_others(box: Any, counts: Any, lane: int, own: int) -> None:
    for state in range(len(counts)):
        number = counts[state, lane] - 1 if state == own else counts[state, lane]
        box[OTHERS, LOW, state] = box[OTHERS, HIGH, state] = number


@routine
def _can_change(rules: Rules, lane: int, state: int, degree: int, others: int) -> Any:
    """Whether some rule surely has a rate above 0 in the machine's box, and whether one may."""
    box, may_change = rules.machine.box, False
    for rule in range(rules.of_state[state], rules.of_state[state + 1]):
        partner = rules.changes[rule].partner
        if partner != NO_PARTNER and box[NEIGHBOURS, HIGH, partner] == 0:
            continue
        low, high = rate_within(rules.machine, lane, rule, degree, others)
        if low > 0 and (partner == NO_PARTNER or box[NEIGHBOURS, LOW, partner] > 0):
            return True, True
        if not high <= 0:
            may_change = True
    return False, may_change
