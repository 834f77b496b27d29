"""The memory of a running block, and drawing a batch of events into it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled import draws
from transect.kernels.compiled.instructions import high_product, lowest_bit
from transect.kernels.compiled.subroutines import hot, part, routine, signed
from transect.kernels.compiled.vectors import any_of, load, scale, store, where
from transect.kernels.lanes import events
from transect.kernels.lanes.counting import COUNTER
from transect.kernels.lanes.events import GENERATORS, GROUP
from transect.kernels.lanes.words import LINE, MAX_LANES, Lattice, bit
from transect.kernels.rules.lanes.generator import BATCH, PITCH
from transect.kernels.rules.lanes.rates.thresholds import Table
from transect.kernels.space.graphs import Graph

Work = Any
"""A record of type `WORK`."""

WORK = np.dtype(
    [
        # A batch of events
        ("words", "u8", BATCH),
        *((name, "u4", BATCH) for name in ("chances", "fractions", "places", "rows")),
        ("generators", "u8", 4 * GENERATORS),
        # Sets of lanes: those that may yet absorb, and those that changed in the last batch
        *((name, "u1", LINE) for name in ("watched", "moved")),
        ("listed", "u8", LINE // 8),
        ("counter", COUNTER),
        # By lane. `last` is the number of the last event that changed it, counted from 1
        *((name, "i8", MAX_LANES) for name in ("rung", "running", "can_absorb", "last", "awake")),
        ("bound", "f8", MAX_LANES),
        # By rung: events in a unit of time, its next moment, the events until then, its lanes
        ("pace", "f8", MAX_LANES),
        *((name, "i8", MAX_LANES) for name in ("moment", "due", "members")),
        *((name, "u8", 4) for name in ("spare", "start")),
        *((name, "u8") for name in ("clock", "tail_key")),
        # What is fixed
        *((name, "i8") for name in ("width", "planes", "stride", "n_lanes", "n_rungs")),
        *((name, "i8") for name in ("partner", "near", "far", "around", "base", "total_weight")),
        ("scattered", "i8"),
        # Where the block has got to
        *((name, "i8") for name in ("seed", "placed", "unscattered", "drawn", "applied", "check")),
        *((name, "i8") for name in ("counted_at", "n_running", "n_watched")),
    ],
    align=True,
)

RULE = np.dtype([(name, "i8") for name in ("partner", "to", "partner_to")])


class Arrays(NamedTuple):
    lattice: Lattice
    """One plane after another, `stride` apart. A last site, always in state 0, stands for none."""
    picks: NDArray[np.uint32]
    """The sites that each event looks at: its own, and then as `Picks` lists them."""
    trail: NDArray[np.uint8]
    """The lanes that each event changed, for this batch and the one before."""
    tails: NDArray[np.int32]
    """Each node as often as it has neighbours, if events are weighted."""
    counts: NDArray[np.int64]
    """By state and lane, at the event `counted_at`."""
    pair_counts: NDArray[np.int64]
    """Likewise by ordered pair of states, if pairs are recorded."""
    scratch: NDArray[np.uint8]
    rules: NDArray[Any]
    """As `RULE`, in the order of the machine's formulas."""
    of_state: NDArray[np.int64]
    """Where each state's rules begin."""


@part
def state_of(work: Work, lattice: Lattice, site: int, lane: int) -> int:
    state = 0
    for plane in range(work.planes):
        state |= bit(lattice, plane * work.stride + site * work.width, lane) << plane
    return state


@part
def toggle(array: Any, start: int, lane: int) -> None:
    array[np.uint64(start + (lane >> 3))] ^= 1 << (lane & 7)


@routine
def draw_batch(work: Work, graph: Graph, table: Table, picks: Any, tails: Any) -> None:
    hot()
    _draw_sites(work, graph, picks, tails)
    slot = 1
    for _ in range(work.partner + work.near):
        if graph.reach:
            _draw_neighbours(work, graph, picks, slot * PITCH)
        else:
            _draw_others(work, graph.sites, picks, slot * PITCH)
        slot += 1
    for _ in range(work.far):
        _draw_others(work, graph.sites, picks, slot * PITCH)
        slot += 1
    if work.around:
        _list_neighbours(work, graph, picks, slot * PITCH)
    work.drawn += BATCH
    _draw_rows(work, graph.kind, table)


@routine
def _draw_words(work: Work) -> None:
    hot()
    rng = events.load_generators(work.generators)
    for at in range(0, BATCH, GENERATORS):
        words, rng = draws.bits(rng)
        store(work.words, at, words)
    events.save_generators(rng, work.generators)


@part
def _along(x: Any, side: int, reach: int) -> Any:
    """`graphs.along` for a vector."""
    inner = max(side - 1 - reach, reach)
    return where(x < reach, x, reach) + (where(x < inner, inner, x) - inner)


@routine
def _draw_sites(work: Work, graph: Graph, picks: Any, tails: Any) -> None:
    hot()
    total, (columns, rows, layers), reach = work.total_weight, graph.shape, graph.reach
    events.fill_fractions(work.fractions, total, work.generators, work.spare)
    across, down = min(columns, 2 * reach + 1), min(rows, 2 * reach + 1)
    for at in range(0, BATCH, GROUP):
        fraction = load(work.fractions, at, GROUP)
        place = site = scale(fraction, total)
        store(picks, at, site)
        if rows > 1:
            row = scale(fraction, rows * layers)
            place = _along(site - row * columns, columns, reach)
            if layers > 1:
                layer = scale(fraction, layers)
                place += _along(layer, layers, reach) * (across * down)
                row -= layer * rows
            place += _along(row, rows, reach) * across
        else:
            place = _along(site, columns, reach) & -signed(reach > 0)
        store(work.places, at, place)
    if work.base:  # the first tickets are the ends of edges, and each node has `base` of the rest
        for at in range(BATCH):
            ticket = signed(picks[at])
            even = np.uint32(ticket - len(tails)) // np.uint32(work.base)
            by_edge = tails[np.uint64(min(ticket, len(tails) - 1))]
            work.places[at] = picks[at] = by_edge if ticket < len(tails) else even


@routine
def _draw_others(work: Work, sites: int, picks: Any, first: int) -> None:
    hot()
    events.fill_fractions(work.fractions, sites - 1, work.generators, work.spare)
    for at in range(0, BATCH, GROUP):
        other = scale(load(work.fractions, at, GROUP), sites - 1)
        store(picks, first + at, where(other < load(picks, at, GROUP), other, other + 1))


@routine
def _draw_neighbours(work: Work, graph: Graph, picks: Any, first: int) -> None:
    hot()
    degree, chosen, offsets = graph.degrees[0], work.fractions, graph.offsets
    if len(graph.degrees) == 1 and degree:
        events.fill_fractions(chosen, degree, work.generators, work.spare)
        for at in range(0, BATCH, GROUP):
            direction = scale(load(chosen, at, GROUP), degree)
            store(chosen, at, load(work.places, at, GROUP) * degree + direction)
    else:  # 64 bits make each choice right to one part in 2**64 / degree
        _draw_words(work)
        for at in range(BATCH):
            begin, end = graph.first[work.places[at]], graph.first[work.places[at] + np.uint32(1)]
            chosen[at] = begin + signed(high_product(work.words[at], np.uint64(end - begin)))
    for at in range(BATCH):
        picks[np.uint64(first + at)] = picks[at] + offsets[chosen[at]]
    if degree == 0:
        for at in range(BATCH):
            if graph.kind[work.places[at]] == 0:
                picks[first + at] = graph.sites


@routine
def _list_neighbours(work: Work, graph: Graph, picks: Any, first: int) -> None:
    hot()
    around, offsets, places, odd = work.around, graph.offsets, work.places, work.fractions
    usual, n_odd = len(graph.kind) // 2, 0  # on a lattice, the middle place is the interior
    begin = graph.first[usual]
    if graph.first[usual + 1] - begin < around:
        usual = -1
    for j in range(around * (usual >= 0)):
        for at in range(0, BATCH, GROUP):
            store(picks, first + j * PITCH + at, load(picks, at, GROUP) + offsets[begin + j])
    for at in range(BATCH):
        odd[np.uint64(n_odd)] = at
        n_odd += places[at] != usual
    for at in odd[:n_odd]:
        begin, end = graph.first[places[at]], graph.first[places[at] + np.uint32(1)]
        for j in range(around):
            there = picks[at] + offsets[np.uint64(min(begin + j, end))]
            picks[np.uint64(first + j * PITCH + at)] = there if begin + j < end else graph.sites


@routine
def _draw_rows(work: Work, kinds: Any, table: Table) -> None:
    hot()
    events.fill_fractions(work.chances, signed(1), work.generators, work.spare)
    buckets, rows = table.buckets, work.rows
    shift = 32 - lowest_bit(np.uint64(buckets.shape[1]))
    for at in range(0, BATCH, GROUP):
        store(rows, at, load(work.chances, at, GROUP) >> shift)
    for at in range(BATCH * (len(buckets) > 1)):
        rows[at] += kinds[work.places[at]] * buckets.shape[1]
    for group in range(0, BATCH, GROUP):
        for i in range(GROUP):  # of a fixed length, to be unrolled
            rows[np.uint64(group + i)] = buckets[0, rows[np.uint64(group + i)]]
    for group in range(0, BATCH, GROUP):
        if any_of(~(load(rows, group, GROUP) < 2**31)):
            for at in range(group, group + GROUP):
                if rows[at] >> 31:
                    row, u = signed(rows[at] ^ 0xFFFFFFFF), chance_in_full(work, at)
                    while u >= table.row_end[row]:
                        row += 1
                    rows[at] = row


@part
def chance_in_full(work: Work, at: int) -> int:
    """An event's u. The last 21 bits are its own place in a sequence, and seldom needed."""
    tail = draws.split_mix(work.tail_key, work.drawn + at) >> np.uint64(43)
    return signed(work.chances[at]) << 21 | signed(tail)
