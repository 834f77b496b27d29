"""The slow path: tables that hold bounds, and the rates themselves where those do not decide.

Each lane's bounds hold while its totals stay in a window. The generated code applies an event
where u is surely in one rule's share, and keeps the totals. The few lanes left are settled here,
one by one. The outcome is always that of the true rates, so the windows change no result.
"""

from typing import Any

import numpy as np

from transect.kernels.compiled.instructions import lowest_bit
from transect.kernels.compiled.subroutines import hot, part, routine, signed, step
from transect.kernels.compiled.vectors import load, store
from transect.kernels.lanes.words import LINE, Lattice, bit
from transect.kernels.rules.lanes.code.contract import ALARM, PITCH, UNSETTLED
from transect.kernels.rules.lanes.running.drawing import TOP, chance_in_full
from transect.kernels.rules.lanes.running.windows import (
    UNTRACKED,
    Bounds,
    Windows,
    box_others,
    recentre,
    set_total,
    share_of_unit_rate,
    total_of,
)
from transect.kernels.rules.lanes.running.workspace import (
    NO_PARTNER,
    Arrays,
    Record,
    Rules,
    change_state,
    state_of,
    toggle,
)
from transect.kernels.rules.process.intervals import HIGH, LOW, rate_within
from transect.kernels.rules.process.looks import NEIGHBOURS
from transect.kernels.space.graphs import Graph


@part
def box_neighbours(
    layout: Record, graph: Graph, lattice: Lattice, box: Any, site: int, place: int, lane: int
) -> None:
    """Count a site's neighbours into the box. On the complete graph, no rate asks for them."""
    for state in range(box.shape[2]):
        box[NEIGHBOURS, LOW, state] = box[NEIGHBOURS, HIGH, state] = 0
    for edge in range(graph.first[place], graph.first[place + 1]):
        state = state_of(layout, lattice, site + graph.offsets[edge], lane)
        box[NEIGHBOURS, LOW, state] += 1
        box[NEIGHBOURS, HIGH, state] += 1


@routine
def settle(
    work: Record,
    graph: Graph,
    rules: Rules,
    windows: Windows,
    bounds: Bounds,
    arrays: Arrays,
    at: int,
    trail: int,
) -> int:
    """Attend to the lanes that the event `at` in its batch left. Returns their number."""
    hot()
    notes = windows.notes
    store(work.listed, 0, load(notes, UNSETTLED * LINE, LINE) | load(notes, ALARM * LINE, LINE))
    attended = 0
    for word in range(len(work.listed)):
        lanes = work.listed[word]
        while lanes:
            lane = 64 * word + lowest_bit(lanes)
            lanes &= lanes - np.uint64(1)
            attended += 1
            is_within = not bit(notes, ALARM * LINE, lane)
            if is_within:
                is_within = _apply(work, graph, rules, windows, bounds, arrays, at, trail, lane)
            if not is_within:
                recentre(work, graph, rules, windows, bounds, lane)
    return attended


@step
def _apply(
    work: Record,
    graph: Graph,
    rules: Rules,
    windows: Windows,
    bounds: Bounds,
    arrays: Arrays,
    at: int,
    trail: int,
    lane: int,
) -> bool:
    """Apply an event by the rates themselves. True if the totals are still in their windows."""
    layout, lattice, others = work.layout, arrays.lattice, graph.sites - 1
    site = signed(arrays.picks[at])
    place = signed(work.batch.places[at])
    kind = graph.kind[place]
    state = state_of(layout, lattice, site, lane)
    other = signed(arrays.picks[PITCH + at]) if work.picking.partner else graph.sites
    partner = state_of(layout, lattice, other, lane) if other < graph.sites else NO_PARTNER
    box_neighbours(layout, graph, lattice, rules.machine.box, site, place, lane)
    box_others(layout, windows, rules.machine.box, lane, state, others, True)

    u = chance_in_full(work.batch, at) / TOP
    total = 0.0
    for rule in range(rules.of_state[state], rules.of_state[state + 1]):
        change = rules.changes[rule]
        if change.partner != NO_PARTNER and change.partner != partner:
            continue
        total += max(rate_within(rules.machine, lane, rule, graph.degrees[kind], others)[0], 0.0)
        if u < total * share_of_unit_rate(work.rungs, bounds, lane, kind):
            toggle(arrays.trail, trail, lane)
            is_within = _move(layout, windows, lattice, site, lane, state, change.to)
            if change.partner != NO_PARTNER:
                is_within &= _move(
                    layout, windows, lattice, other, lane, partner, change.partner_to
                )
            return is_within
    return True


@part
def _move(
    layout: Record, windows: Windows, lattice: Lattice, site: int, lane: int, old: int, new: int
) -> bool:
    change_state(layout, lattice, site, lane, old, new)
    is_within = True
    for which, change in (windows.class_of[old], -1), (windows.class_of[new], 1):
        if which != UNTRACKED:
            total = total_of(layout, windows, lane, which) + change
            is_within &= set_total(layout, windows, lane, which, total)
    return is_within
