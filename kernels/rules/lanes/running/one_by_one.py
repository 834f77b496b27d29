"""The fast path of a model that is too large for generated code: one lane at a time.

The events and the thresholds are those that the code would have, and so are the bits.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.subroutines import cold, routine, signed
from transect.kernels.rules.lanes.code.contract import PITCH
from transect.kernels.rules.lanes.running.drawing import chance_in_full
from transect.kernels.rules.lanes.running.workspace import (
    NO_PARTNER,
    Arrays,
    Record,
    change_state,
    state_of,
    toggle,
)

PROBE = np.dtype([("first_slot", "i8"), ("size", "i8"), ("n_cells", "i8")])


class Shares(NamedTuple):
    """A *side* is 0 for a state's probe of the neighbours, and 1 for that of the other sites."""

    probes: NDArray[Any]
    """By state and side, a `PROBE`."""
    worth: NDArray[np.int64]
    """By state and side, what a pick in each state adds to the code of its cell."""
    codes: NDArray[np.int64]
    """By state and side, the codes of the cells in rising order."""
    columns: NDArray[np.int32]
    """By side, cell and rule. The two sides' add up to the rule's column in `lengths`."""
    lengths: NDArray[np.float64]
    """By lane, kind and column, how much of [0, TOP) a rule takes."""


@routine
def apply_event(
    work: Record,
    shares: Shares,
    changes: Any,
    of_state: Any,
    arrays: Arrays,
    kind: int,
    at: int,
    trail: int,
) -> None:
    cold()
    layout, lattice = work.layout, arrays.lattice
    site = signed(arrays.picks[at])
    other = signed(arrays.picks[PITCH + at]) if work.picking.partner else site
    u = chance_in_full(work.batch, at)
    for byte in range(layout.width):
        arrays.trail[trail + byte] = 0
    for lane in range(layout.n_lanes):
        state = state_of(layout, lattice, site, lane)
        partner = state_of(layout, lattice, other, lane)
        near = _cell(layout, shares, arrays, at, lane, state, signed(0))
        far = _cell(layout, shares, arrays, at, lane, state, signed(1))
        end = 0.0
        for rule in range(of_state[state], of_state[state + 1]):
            change = changes[rule]
            if change.partner != NO_PARTNER and change.partner != partner:
                continue
            column = shares.columns[0, near, rule] + shares.columns[1, far, rule]
            end += shares.lengths[lane, kind, column]
            if u + 1 <= end:
                toggle(arrays.trail, trail, lane)
                change_state(layout, lattice, site, lane, state, change.to)
                if change.partner != NO_PARTNER:
                    change_state(layout, lattice, other, lane, partner, change.partner_to)
                break


@routine
def _cell(
    layout: Record, shares: Shares, arrays: Arrays, at: int, lane: int, state: int, side: int
) -> int:
    """The position in `codes` of what a probe finds."""
    probe = shares.probes[state, side]
    code = 0
    for slot in range(probe.first_slot, probe.first_slot + probe.size):
        picked = state_of(layout, arrays.lattice, signed(arrays.picks[slot * PITCH + at]), lane)
        code += shares.worth[state, side, picked]
    cell, candidates = 0, probe.n_cells
    while candidates > 1:
        half = candidates // 2
        if shares.codes[state, side, cell + half] <= code:
            cell += half
        candidates -= half
    return cell
