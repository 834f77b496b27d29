"""The memory of a running block.

Its numbers lie in one `WORK`, a record of small records, so that each is at a fixed distance from
one address. What varies in size is in named tuples of arrays.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.subroutines import part
from transect.kernels.lanes.counting import COUNTER
from transect.kernels.lanes.events import GENERATORS
from transect.kernels.lanes.words import LINE, MAX_LANES, Lattice, bit
from transect.kernels.rules.lanes.code.contract import BATCH
from transect.kernels.rules.process.intervals import Machine

Record = Any
"""`WORK` or a part of it, after which the argument is named."""


def _record(*fields: tuple[Any, ...]) -> np.dtype[Any]:
    """Padded to whole cache lines, so that the next record starts on one."""
    size = np.dtype(list(fields), align=True).itemsize
    return np.dtype([*fields, ("padding", "u1", LINE - size % LINE)], align=True)


_LAYOUT = _record(  # of the lattice
    ("n_lanes", "i8"),
    ("width", "i8"),  # bytes of a site in one plane
    ("planes", "i8"),
    ("stride", "i8"),  # bytes from one plane to the next
    ("is_lone", "i8"),  # there is one lane, and it looks its events up
)
_PICKING = _record(  # as in the scheme and its `Picks`
    ("partner", "i8"),
    ("near", "i8"),
    ("far", "i8"),
    ("around", "i8"),
    ("base", "i8"),
    ("total_weight", "i8"),
)
_BATCH = _record(  # the events at hand
    ("words", "u8", BATCH),  # scratch
    ("fractions", "u4", BATCH),  # scratch
    ("chances", "u4", BATCH),  # the leading bits of u
    ("places", "u4", BATCH),  # in the graph, of the event's site
    ("rows", "u4", BATCH),  # in the table
    ("generators", "u8", 4 * GENERATORS),
    ("spare", "u8", 4),  # the generator for draws that are refused
    ("tail_key", "u8"),  # gives the last bits of u
    ("drawn", "i8"),  # events so far, this batch included
)
_FILLING = _record(  # the lattice, at the start of a run
    ("generator", "u8", 4),
    ("placed", "i8"),  # sites so far
    ("scattered", "i8"),  # nodes in a network's patch
    ("unscattered", "i8"),  # those yet to be chosen
)
_RUNGS = _record(  # lanes on a rung have one bound on their rates, and so share a clock
    ("of_lane", "i8", MAX_LANES),
    ("bound", "f8", MAX_LANES),  # of a site's total rate, for a unit of weight
    ("pace", "f8", MAX_LANES),  # events in a unit of time
    ("moment", "i8", MAX_LANES),  # the next in the log
    ("due", "i8", MAX_LANES),  # the events before that moment
    ("members", "i8", MAX_LANES),  # lanes that still run
    ("n_rungs", "i8"),
    ("clock", "u8"),  # the key of the seed's Poisson process
)
_WATCH = _record(  # for absorption
    ("watched", "u1", LINE),  # the lanes that may yet absorb
    ("moved", "u1", LINE),  # those that changed in the last whole batch
    ("can_absorb", "i8", MAX_LANES),
    ("last", "i8", MAX_LANES),  # the last event that changed the lane, counted from 1
    ("awake", "i8", MAX_LANES),  # a site that could change when last searched
    ("n_watched", "i8"),
    ("check", "i8"),  # the events before the next look for quiet lanes
)
_CURSOR = _record(  # where the block has got to
    ("running", "i8", MAX_LANES),
    ("n_running", "i8"),
    ("seed", "i8"),
    ("applied", "i8"),  # events so far
    ("counted_at", "i8"),  # the events before the last census
)
WORK = np.dtype(
    [
        ("layout", _LAYOUT),
        ("picking", _PICKING),
        ("batch", _BATCH),
        ("filling", _FILLING),
        ("rungs", _RUNGS),
        ("watch", _WATCH),
        ("cursor", _CURSOR),
        ("listed", "u8", LINE // 8),  # scratch, for walking through a set of lanes
        ("counter", COUNTER),
    ],
    align=True,
)


class Arrays(NamedTuple):
    lattice: Lattice
    """One plane after another. A last site, always in state 0, stands for none."""
    picks: NDArray[np.uint32]
    """The sites that each event looks at: its own, and then as `Picks` lists them."""
    trail: NDArray[np.uint8]
    """The lanes that each event changed, for this batch and the one before."""
    tails: NDArray[np.int32]
    """Each node as often as it has neighbours, if events are weighted."""


NO_PARTNER = -1
CHANGE = np.dtype([("partner", "i8"), ("to", "i8"), ("partner_to", "i8")])


class Rules(NamedTuple):
    machine: Machine
    """Has their rates."""
    changes: NDArray[Any]
    """Each rule's `CHANGE`."""
    of_state: NDArray[np.int64]
    """Where each state's rules begin."""


@part
def state_of(layout: Record, lattice: Lattice, site: int, lane: int) -> int:
    state = 0
    for plane in range(layout.planes):
        state |= bit(lattice, plane * layout.stride + site * layout.width, lane) << plane
    return state


@part
def change_state(
    layout: Record, lattice: Lattice, site: int, lane: int, old: int, new: int
) -> None:
    for plane in range(layout.planes):
        if (old ^ new) >> plane & 1:
            toggle(lattice, plane * layout.stride + site * layout.width, lane)


@part
def toggle(array: Any, start: int, lane: int) -> None:
    array[np.uint64(start + (lane >> 3))] ^= 1 << (lane & 7)
