"""The slow path's running totals, and the bounds that hold while they stay in their windows."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.subroutines import cold, part, routine, signed
from transect.kernels.lanes.words import LINE, bit
from transect.kernels.rules.lanes.code.contract import DIGITS, MIDDLE, REACH, TOTALS
from transect.kernels.rules.lanes.running.workspace import NO_PARTNER, Record, Rules, toggle
from transect.kernels.rules.process.intervals import HIGH, LOW, rate_within
from transect.kernels.rules.process.looks import NEIGHBOURS, OTHERS
from transect.kernels.space.graphs import Graph

UNTRACKED = -1
UNKNOWN = -2
CELL = np.dtype([("state", "i8"), ("partner", "i8")])
"""A cell has an entry for each rule that may fire in it, and then one for them all.

If its partner is UNKNOWN it has the last alone.
"""


class Windows(NamedTuple):
    class_of: NDArray[np.int64]
    """By state, which total it counts towards. The class that makes up the rest is UNTRACKED."""
    centres: NDArray[np.int64]
    """By lane and class. The total is this plus its digits in `notes`, less MIDDLE."""
    notes: NDArray[np.uint8]


class Bounds(NamedTuple):
    """What it takes to write a lane's bounds into the table."""

    cells: NDArray[Any]
    """Each a `CELL`."""
    neighbours: NDArray[np.int64]
    """By cell, the LOW and the HIGH number in each state. None is above a site's degree."""
    weights: NDArray[np.int64]
    spans: NDArray[np.int16]
    """By lane, kind and entry: the rows from which, and up to which, its bit is set."""
    effects: NDArray[np.uint8]
    """A lone lane's, as in `lookup`."""
    masks: NDArray[np.uint8]
    """The very array that the `Table` has, by kind and row."""


@part
def total_of(layout: Record, windows: Windows, lane: int, which: int) -> int:
    first = (TOTALS + which * DIGITS) * LINE
    total = windows.centres[lane, which] - MIDDLE
    if layout.is_lone:
        return total + windows.notes[first] + 256 * windows.notes[first + 1]
    for digit in range(DIGITS):
        total += bit(windows.notes, first + digit * LINE, lane) << digit
    return total


@part
def set_total(layout: Record, windows: Windows, lane: int, which: int, total: int) -> bool:
    """True if it is still within its window."""
    first = (TOTALS + which * DIGITS) * LINE
    digits = total - windows.centres[lane, which] + MIDDLE
    if layout.is_lone:
        windows.notes[first] = digits
        windows.notes[first + 1] = digits >> 8
    else:
        for digit in range(DIGITS):
            line = first + digit * LINE
            change = bit(windows.notes, line, lane) ^ (digits >> digit & 1)
            windows.notes[line + (lane >> 3)] ^= change << (lane & 7)
    return -REACH <= digits - MIDDLE < REACH


@routine
def set_totals(layout: Record, windows: Windows, counts: Any, lane: int) -> None:
    """From the lane's number of sites in each state."""
    cold()
    for which in range(windows.centres.shape[1]):
        total = 0
        for state in range(len(counts)):
            if windows.class_of[state] == which:
                total += counts[state, lane]
        windows.centres[lane, which] = total
        set_total(layout, windows, lane, which, total)


@part
def box_others(
    layout: Record, windows: Windows, box: Any, lane: int, own: int, others: int, is_exact: bool
) -> None:
    """The other sites, as one in the state `own` sees them: now, or anywhere in the windows.

    Each class counts under its first state.
    """
    next_class = 0
    for state, which in enumerate(windows.class_of):
        low = high = 0
        if state == 0:
            high = others
        elif which == next_class:
            next_class += 1
            middle = (
                total_of(layout, windows, lane, which) if is_exact else windows.centres[lane, which]
            )
            if which == windows.class_of[own]:
                middle -= 1
            reach = 0 if is_exact else REACH
            low = max(middle - reach, 0)
            high = min(middle + reach, others)
        box[OTHERS, LOW, state] = low
        box[OTHERS, HIGH, state] = high


@part
def share_of_unit_rate(rungs: Record, bounds: Bounds, lane: int, kind: int) -> float:
    """How much of [0, 1) a rate of 1 takes."""
    return 1 / ((rungs.bound[rungs.of_lane[lane]] or 1.0) * bounds.weights[kind])


@routine
def recentre(
    work: Record, graph: Graph, rules: Rules, windows: Windows, bounds: Bounds, lane: int
) -> None:
    """Put a lane's windows around its totals, and its bounds into the table."""
    cold()
    layout, box, others = work.layout, rules.machine.box, graph.sites - 1
    for which in range(windows.centres.shape[1]):
        windows.centres[lane, which] = total_of(layout, windows, lane, which)
        set_total(layout, windows, lane, which, windows.centres[lane, which])
    for kind, degree in enumerate(graph.degrees):
        rows_a_rate = bounds.masks.shape[1] * share_of_unit_rate(work.rungs, bounds, lane, kind)
        entry = signed(0)
        for index, cell in enumerate(bounds.cells):
            box_others(layout, windows, box, lane, cell.state, others, False)
            for state in range(box.shape[2]):
                box[NEIGHBOURS, LOW, state] = bounds.neighbours[index, LOW, state]
                box[NEIGHBOURS, HIGH, state] = min(bounds.neighbours[index, HIGH, state], degree)
            least = most = 0.0  # of the rules so far, together
            for rule in range(rules.of_state[cell.state], rules.of_state[cell.state + 1]):
                partner = rules.changes[rule].partner
                if partner != NO_PARTNER and cell.partner != partner and cell.partner != UNKNOWN:
                    continue
                low, high = rate_within(rules.machine, lane, rule, degree, others)
                if partner != NO_PARTNER and degree == 0:
                    low = high = 0.0
                elif not low <= high:
                    low, high = 0.0, math.inf
                least += max(low, 0.0)
                if cell.partner != UNKNOWN:  # surely past the earlier rules, and within this one
                    first, stop = np.ceil(most * rows_a_rate), np.floor(least * rows_a_rate)
                    _set_span(layout, bounds, lane, kind, entry, first, max(first, stop))
                    entry += 1
                most += max(high, 0.0)
            _set_span(layout, bounds, lane, kind, entry, 0.0, np.ceil(most * rows_a_rate))
            entry += 1


@part
def _set_span(
    layout: Record, bounds: Bounds, lane: int, kind: int, entry: int, first: float, stop: float
) -> None:
    """Only the rows between an old end and the new one change."""
    for end, position in enumerate((first, stop)):
        old = signed(bounds.spans[lane, kind, entry, end])
        new = int(min(position, bounds.masks.shape[1]))
        bounds.spans[lane, kind, entry, end] = new
        for row in range(min(old, new), max(old, new)):
            masks = bounds.masks[kind, row]
            if layout.is_lone:
                for byte in range(len(masks)):
                    masks[byte] ^= bounds.effects[entry, byte]
            else:
                toggle(masks, entry * layout.width, lane)
