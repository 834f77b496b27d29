"""Drawing a batch of events: each one's site, the sites that it looks at, and its uniform u."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled import draws
from transect.kernels.compiled.instructions import high_product, lowest_bit
from transect.kernels.compiled.subroutines import hot, part, routine, signed
from transect.kernels.compiled.vectors import any_of, load, scale, store, where
from transect.kernels.lanes import events
from transect.kernels.lanes.events import GENERATORS, GROUP
from transect.kernels.rules.lanes.code.contract import BATCH, PITCH
from transect.kernels.rules.lanes.running.workspace import Record
from transect.kernels.space.graphs import Graph

TOP = 2**53
"""An event's u is a whole number below this."""


class Table(NamedTuple):
    """Thresholds cut [0, TOP) into rows, for each kind of site. A row has a mask for each entry."""

    buckets: NDArray[np.int32]
    """By kind and by the leading bits of u, its row; or the complement of the first of several."""
    row_end: NDArray[np.int64]
    offsets: NDArray[np.uint32]
    """By row and entry, where its mask is. Empty if the masks lie in that order themselves."""
    masks: NDArray[np.uint8]


@routine
def draw_batch(work: Record, graph: Graph, table: Table, picks: Any, tails: Any) -> None:
    hot()
    batch, picking = work.batch, work.picking
    _draw_sites(batch, picking.total_weight, graph, picks)
    if picking.base:
        _redeem_tickets(batch, picking.base, picks, tails)
    slot = 1
    for _ in range(picking.partner + picking.near):
        if graph.reach:
            _draw_neighbours(batch, graph, picks, slot * PITCH)
        else:
            _draw_others(batch, graph.sites, picks, slot * PITCH)
        slot += 1
    for _ in range(picking.far):
        _draw_others(batch, graph.sites, picks, slot * PITCH)
        slot += 1
    if picking.around:
        _list_neighbours(batch, picking.around, graph, picks, slot * PITCH)
    batch.drawn += BATCH
    _draw_rows(batch, graph.kind, table)


@routine
def _draw_words(batch: Record) -> None:
    hot()
    rng = events.load_generators(batch.generators)
    for at in range(0, BATCH, GENERATORS):
        words, rng = draws.bits(rng)
        store(batch.words, at, words)
    events.save_generators(rng, batch.generators)


@part
def _along(x: Any, side: int, reach: int) -> Any:
    """`graphs.along` for a vector."""
    inner = max(side - 1 - reach, reach)
    return where(x < reach, x, reach) + (where(x < inner, inner, x) - inner)


@routine
def _draw_sites(batch: Record, total_weight: int, graph: Graph, picks: Any) -> None:
    """And their places. Where events are weighted, these are only tickets."""
    hot()
    columns, rows, layers = graph.shape
    reach = graph.reach
    places_across = min(columns, 2 * reach + 1)
    places_down = min(rows, 2 * reach + 1)
    events.fill_fractions(batch.fractions, total_weight, batch.generators, batch.spare)
    for at in range(0, BATCH, GROUP):
        fraction = load(batch.fractions, at, GROUP)
        site = scale(fraction, total_weight)
        store(picks, at, site)
        if rows > 1:
            row = scale(fraction, rows * layers)
            place = _along(site - row * columns, columns, reach)
            if layers > 1:
                layer = scale(fraction, layers)
                place += _along(layer, layers, reach) * (places_across * places_down)
                row -= layer * rows
            place += _along(row, rows, reach) * places_across
        else:
            place = _along(site, columns, reach)
        store(batch.places, at, place)


@routine
def _redeem_tickets(batch: Record, base: int, picks: Any, tails: Any) -> None:
    """The first tickets are the ends of edges, and each node has `base` of the rest."""
    hot()
    for at in range(BATCH):
        ticket = signed(picks[at])
        by_node = np.uint32(ticket - len(tails)) // np.uint32(base)
        by_edge = tails[np.uint64(min(ticket, len(tails) - 1))]
        batch.places[at] = picks[at] = by_edge if ticket < len(tails) else by_node


@routine
def _draw_others(batch: Record, sites: int, picks: Any, first: int) -> None:
    hot()
    events.fill_fractions(batch.fractions, sites - 1, batch.generators, batch.spare)
    for at in range(0, BATCH, GROUP):
        other = scale(load(batch.fractions, at, GROUP), sites - 1)
        store(picks, first + at, where(other < load(picks, at, GROUP), other, other + 1))


@routine
def _draw_neighbours(batch: Record, graph: Graph, picks: Any, first: int) -> None:
    hot()
    least_degree = graph.degrees[0]
    edges, offsets = batch.fractions, graph.offsets
    if len(graph.degrees) == 1 and least_degree > 0:
        events.fill_fractions(edges, least_degree, batch.generators, batch.spare)
        for at in range(0, BATCH, GROUP):
            direction = scale(load(edges, at, GROUP), least_degree)
            store(edges, at, load(batch.places, at, GROUP) * least_degree + direction)
    else:  # 64 bits make each choice right to one part in 2**64 / degree
        _draw_words(batch)
        for at in range(BATCH):
            begin = graph.first[batch.places[at]]
            end = graph.first[batch.places[at] + np.uint32(1)]
            edges[at] = begin + signed(high_product(batch.words[at], np.uint64(end - begin)))
    for at in range(BATCH):
        picks[np.uint64(first + at)] = picks[at] + offsets[edges[at]]
    if least_degree == 0:
        for at in range(BATCH):
            if graph.kind[batch.places[at]] == 0:
                picks[first + at] = graph.sites


@routine
def _list_neighbours(batch: Record, slots: int, graph: Graph, picks: Any, first: int) -> None:
    """First as if every site lay in a lattice's interior, and then again for those that do not."""
    hot()
    offsets, places = graph.offsets, batch.places
    interior = len(graph.kind) // 2
    begin = graph.first[interior]
    if graph.first[interior + 1] - begin < slots:
        interior = -1
    else:
        for slot in range(slots):
            for at in range(0, BATCH, GROUP):
                neighbours = load(picks, at, GROUP) + offsets[begin + slot]
                store(picks, first + slot * PITCH + at, neighbours)
    elsewhere, n_elsewhere = batch.fractions, 0
    for at in range(BATCH):
        elsewhere[np.uint64(n_elsewhere)] = at
        if places[at] != interior:
            n_elsewhere += 1
    for at in elsewhere[:n_elsewhere]:
        begin = graph.first[places[at]]
        end = graph.first[places[at] + np.uint32(1)]
        for slot in range(slots):
            there = picks[at] + offsets[np.uint64(min(begin + slot, end))]
            picks[np.uint64(first + slot * PITCH + at)] = (
                there if begin + slot < end else graph.sites
            )


@routine
def _draw_rows(batch: Record, kinds: Any, table: Table) -> None:
    hot()
    events.fill_fractions(batch.chances, signed(1), batch.generators, batch.spare)
    buckets, rows = table.buckets, batch.rows
    shift = 32 - lowest_bit(np.uint64(buckets.shape[1]))
    for at in range(0, BATCH, GROUP):
        store(rows, at, load(batch.chances, at, GROUP) >> shift)
    if len(buckets) > 1:
        for at in range(BATCH):
            rows[at] += kinds[batch.places[at]] * buckets.shape[1]
    for group in range(0, BATCH, GROUP):
        for i in range(GROUP):  # of a fixed length, to be unrolled
            rows[np.uint64(group + i)] = buckets[0, rows[np.uint64(group + i)]]
    for group in range(0, BATCH, GROUP):
        if any_of(~(load(rows, group, GROUP) < 2**31)):
            for at in range(group, group + GROUP):
                if rows[at] >> 31:  # its bucket has several rows
                    row = signed(rows[at] ^ 0xFFFFFFFF)
                    u = chance_in_full(batch, at)
                    while u >= table.row_end[row]:
                        row += 1
                    rows[at] = row


@part
def chance_in_full(batch: Record, at: int) -> int:
    """An event's u. The last 21 bits are its own place in a sequence, and seldom needed."""
    tail = draws.split_mix(batch.tail_key, batch.drawn + at) >> np.uint64(43)
    return signed(batch.chances[at]) << 21 | signed(tail)
