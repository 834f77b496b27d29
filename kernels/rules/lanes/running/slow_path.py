"""The slow path: tables that hold bounds, and the rates themselves where those leave a doubt.

Each lane's bounds hold while its totals stay in a window. The generated code applies an event
where u is surely in one rule's share, and keeps the totals. The few lanes left are settled here,
one by one. The outcome is always that of the true rates, so the windows change no result.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.instructions import lowest_bit
from transect.kernels.compiled.subroutines import cold, hot, part, routine, signed
from transect.kernels.compiled.vectors import load, store
from transect.kernels.lanes.words import LINE, bit
from transect.kernels.rules.lanes.generator import DIGITS, PITCH
from transect.kernels.rules.lanes.rates.thresholds import TOP, Table, rows_of
from transect.kernels.rules.lanes.running.workspace import (
    Arrays,
    Work,
    chance_in_full,
    state_of,
    toggle,
)
from transect.kernels.rules.lanes.scheme import Entry, Scheme
from transect.kernels.rules.process.description import looked_at
from transect.kernels.rules.process.intervals import HIGH, LOW, Machine, rate_within
from transect.kernels.rules.process.looks import FAR, NEIGHBOURS, OTHERS
from transect.kernels.space.graphs import Graph

MOST_ROWS, FEWEST_ROWS = 1024, 64
_TABLE_BYTES = 2**21
_MIDDLE, _REACH = 1 << DIGITS - 1, 1 << DIGITS - 2


class Windows(NamedTuple):
    cells: NDArray[np.int64]
    """A state, its partner's, and the neighbours in each state, or -1 where they are not known."""
    spans: NDArray[np.int16]
    """By lane, kind and entry: the rows from which, and up to which, its bit is set."""
    weights: NDArray[np.int64]
    class_of: NDArray[np.int64]
    """By state, which total it counts towards; -1 for the class that makes up the rest."""
    centres: NDArray[np.int64]
    """By lane and class. The total is this plus its digits in `notes`, less `_MIDDLE`."""
    notes: NDArray[np.uint8]
    effects: NDArray[np.uint8]
    """If the table is that of `lookup`."""


def slow_entries(scheme: Scheme) -> tuple[list[Entry], NDArray[np.int64]]:
    """For each cell, an entry for each rule that may fire in it, and one for them all."""
    entries, cells, picks = [], [], scheme.picks(True)
    for state in sorted({rule.before[0] for rule in scheme.rules}):
        partner, near, _ = scheme.probes(state, True)
        for (other, on_other), (cell, on_cell) in itertools.product(
            zip((states[0] for states in partner.classes), partner.tests(picks), strict=True),
            zip(near.cells(), near.tests(picks), strict=True),
        ):
            rules = [i for i, rule in scheme.of_state(state) if rule.before[1:] in ((), (other,))]
            entries += [Entry(state, on_other + on_cell, rule) for rule in (*rules, -1)]
            counts = np.full(scheme.n_states, 0 if near.size else -1)
            counts[[states[0] for states in near.classes[1:]]] = cell[1:]
            cells.append([state, other, *counts])
    return entries, np.array(cells, np.int64)


def slow_arrays(scheme: Scheme, lanes: int, width: int, effects: Any) -> tuple[Table, Windows]:
    (entries, cells), kinds = slow_entries(scheme), len(scheme.weights)
    classes = looked_at(scheme.n_states, scheme.rules, *FAR)
    class_of = np.array([[s in c for c in classes].index(True) for s in range(scheme.n_states)]) - 1
    row_bytes, tracked = kinds * (effects.shape[1] or len(entries) * width), len(classes) - 1
    rows = min(max(1 << (_TABLE_BYTES // row_bytes).bit_length() >> 1, FEWEST_ROWS), MOST_ROWS)
    notes = np.zeros((2 + tracked * DIGITS, LINE), np.uint8)
    notes[1 + DIGITS :: DIGITS] = 255  # lanes that carry no point rest in the middle
    spans = np.zeros((lanes, kinds, len(entries), 2), np.int16)
    centres = np.zeros((lanes, tracked), np.int64)
    ends = rows_of([np.arange(1, rows + 1) * (TOP // rows)] * kinds)
    table = Table(*ends, np.zeros(0, np.uint32), np.zeros(rows * row_bytes, np.uint8))
    return table, Windows(cells, spans, scheme.weights, class_of, centres, notes.ravel(), effects)


@part
def _total(windows: Windows, lane: int, which: int) -> int:
    total, line = windows.centres[lane, which] - _MIDDLE, (2 + which * DIGITS) * LINE
    if len(windows.effects):
        return total + windows.notes[line] + 256 * windows.notes[line + 1]
    for digit in range(DIGITS):
        total += bit(windows.notes, line + digit * LINE, lane) << digit
    return total


@part
def set_total(windows: Windows, lane: int, which: int, total: int) -> bool:
    """True if it is still within its window."""
    digits, line = total - windows.centres[lane, which] + _MIDDLE, (2 + which * DIGITS) * LINE
    if len(windows.effects):
        windows.notes[line], windows.notes[line + 1] = digits, digits >> 8
    for digit in range(0 if len(windows.effects) else DIGITS):
        change = bit(windows.notes, line + digit * LINE, lane) ^ digits >> digit & 1
        windows.notes[line + digit * LINE + (lane >> 3)] ^= change << (lane & 7)
    return -_REACH <= digits - _MIDDLE < _REACH


@part
def _box_others(
    machine: Machine, windows: Windows, lane: int, state: int, others: int, exact: bool
) -> None:
    """The other sites, as a site in `state` sees them: now, or anywhere in the lane's windows."""
    seen = 0
    for each, which in enumerate(windows.class_of):
        low, high = 0, others * (each == 0)
        if which == seen:
            middle = _total(windows, lane, which) if exact else windows.centres[lane, which]
            middle, reach = middle - (windows.class_of[state] == which), 0 if exact else _REACH
            low, high, seen = max(middle - reach, 0), min(middle + reach, others), seen + 1
        machine.box[OTHERS, LOW, each], machine.box[OTHERS, HIGH, each] = low, high


@routine
def recentre(
    work: Work,
    graph: Graph,
    machine: Machine,
    windows: Windows,
    arrays: Arrays,
    table: Table,
    lane: int,
) -> None:
    """Put a lane's windows around its totals, and its bounds into the table."""
    cold()
    for which in range(windows.centres.shape[1]):
        windows.centres[lane, which] = _total(windows, lane, which)
        set_total(windows, lane, which, windows.centres[lane, which])
    box, others, entries = machine.box, graph.sites - 1, windows.spans.shape[2]
    rows, effects = len(table.row_end) // len(graph.degrees), windows.effects
    for kind, degree in enumerate(graph.degrees):
        rows_a_rate, entry = rows * _scale(work, windows, lane, kind), 0
        for cell in windows.cells:
            _box_others(machine, windows, lane, cell[0], others, False)
            for state in range(box.shape[2]):  # the first class makes up the rest
                box[NEIGHBOURS, LOW, state] = number = max(cell[2 + state], 0)
                box[NEIGHBOURS, HIGH, state] = number if state and cell[2] == 0 else degree
            least = most = 0.0
            last = arrays.of_state[cell[0] + 1]
            for rule in range(arrays.of_state[cell[0]], last + 1):
                if rule == last:
                    first, stop = 0.0, np.ceil(most * rows_a_rate)
                elif arrays.rules[rule].partner in (-1, cell[1]):
                    low, high = rate_within(machine, lane, rule, degree, others)
                    low, high = (max(low, 0.0), max(high, 0.0)) if low <= high else (0.0, math.inf)
                    if degree == 0 and arrays.rules[rule].partner >= 0:
                        low = high = 0.0
                    first, stop = np.ceil(most * rows_a_rate), np.floor((least + low) * rows_a_rate)
                    least, most = least + low, most + high
                else:
                    continue
                for end, row in enumerate((first, max(first, stop))):
                    old, new = signed(windows.spans[lane, kind, entry, end]), int(min(row, rows))
                    windows.spans[lane, kind, entry, end] = new
                    for each in range(kind * rows + min(old, new), kind * rows + max(old, new)):
                        if not len(effects):
                            toggle(table.masks, (each * entries + entry) * work.width, lane)
                        for code in range(effects.shape[1]):
                            table.masks[each * effects.shape[1] + code] ^= effects[entry, code]
                entry += 1


@part
def _scale(work: Work, windows: Windows, lane: int, kind: int) -> float:
    return 1 / ((work.bound[lane] or 1.0) * windows.weights[kind])


@part
def box_neighbours(
    work: Work, graph: Graph, machine: Machine, lattice: Any, site: int, place: int, lane: int
) -> None:
    """Count a site's neighbours into the box. On the complete graph, no rate asks for them."""
    box = machine.box
    for state in range(box.shape[2]):
        box[NEIGHBOURS, LOW, state] = box[NEIGHBOURS, HIGH, state] = 0
    for edge in range(graph.first[place], graph.first[place + 1]):
        state = state_of(work, lattice, site + graph.offsets[edge], lane)
        box[NEIGHBOURS, LOW, state] += 1
        box[NEIGHBOURS, HIGH, state] += 1


@routine
def resolve(
    work: Work,
    graph: Graph,
    machine: Machine,
    windows: Windows,
    arrays: Arrays,
    table: Table,
    at: int,
    trail: int,
) -> int:
    """Settle the doubts and alarms that the event `at` in its batch left. Returns their number."""
    hot()
    notes, lattice, place, found = windows.notes, arrays.lattice, signed(work.places[at]), 0
    site, kind, others = signed(arrays.picks[at]), graph.kind[place], graph.sites - 1
    other = signed(arrays.picks[PITCH + at]) if work.partner else graph.sites
    u = chance_in_full(work, at) / TOP
    store(work.listed, 0, load(notes, 0, LINE) | load(notes, LINE, LINE))
    for word in range(len(work.listed)):
        lanes = work.listed[word]
        while lanes:
            lane, lanes, found = (
                64 * word + lowest_bit(lanes),
                lanes & lanes - np.uint64(1),
                found + 1,
            )
            within = not bit(notes, LINE, lane)
            if within:
                state, total = state_of(work, lattice, site, lane), 0.0
                partner = state_of(work, lattice, other, lane) if other < graph.sites else -1
                box_neighbours(work, graph, machine, lattice, site, place, lane)
                _box_others(machine, windows, lane, state, others, True)
                for index in range(arrays.of_state[state], arrays.of_state[state + 1]):
                    rule = arrays.rules[index]
                    if rule.partner in (-1, partner):
                        total += max(
                            rate_within(machine, lane, index, graph.degrees[kind], others)[0], 0.0
                        )
                        if u < total * _scale(work, windows, lane, kind):
                            toggle(arrays.trail, trail, lane)
                            within = _move(work, windows, lattice, site, lane, state, rule.to)
                            if rule.partner >= 0:
                                within &= _move(
                                    work, windows, lattice, other, lane, partner, rule.partner_to
                                )
                            break
            if not within:
                recentre(work, graph, machine, windows, arrays, table, lane)
    return found


@part
def _move(
    work: Work, windows: Windows, lattice: Any, site: int, lane: int, old: int, new: int
) -> bool:
    for plane in range(work.planes):
        if (old ^ new) >> plane & 1:
            toggle(lattice, plane * work.stride + site * work.width, lane)
    within = True
    for which, change in (windows.class_of[old], -1), (windows.class_of[new], 1):
        if which >= 0:
            within &= set_total(windows, lane, which, _total(windows, lane, which) + change)
    return within
