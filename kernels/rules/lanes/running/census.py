"""Counting the sites and the links of every lane, and noting them."""

from typing import Any

from transect.kernels.compiled.subroutines import cold, hot, routine, signed
from transect.kernels.compiled.vectors import load, store
from transect.kernels.lanes.counting import count_both
from transect.kernels.lanes.words import LINE, PADDING
from transect.kernels.rules.lanes.running.workspace import Arrays, Work, state_of
from transect.kernels.rules.recording.log import SNAPSHOTS, Log, note
from transect.kernels.space.graphs import Graph, place_of

PIECE = 2**16
"""Bytes of a plane that are counted at a time, so that they stay in the cache."""


@routine
def count_lanes(work: Work, graph: Graph, arrays: Arrays) -> None:
    hot()
    if work.counted_at == work.applied:
        return
    work.counted_at, counts, size = work.applied, arrays.counts, graph.sites * work.width
    _clear(counts)
    if len(counts) <= 3:  # each plane is a state
        for plane in range(work.planes):
            lattice = arrays.lattice[plane * work.stride :]
            count_both(work.counter, lattice, size, signed(0), size, counts[1 + plane])
    else:
        for first in range(0, size, PIECE):
            piece, length = arrays.lattice[first:], min(PIECE, size - first)
            for state in range(1, len(counts)):
                _count_code(
                    work,
                    piece,
                    work.stride,
                    work.planes,
                    length,
                    state,
                    arrays.scratch,
                    counts[state],
                )
    for lane in range(work.n_lanes):
        counts[0, lane] = graph.sites
        for state in range(1, len(counts)):
            counts[0, lane] -= counts[state, lane]
    if len(arrays.pair_counts):
        _count_pairs(work, graph, arrays)


@routine
def _clear(counts: Any) -> None:
    for row in range(counts.shape[0]):
        for lane in range(counts.shape[1]):
            counts[row, lane] = 0


@routine
def _count_code(
    work: Work,
    source: Any,
    stride: int,
    planes: int,
    size: int,
    code: int,
    scratch: Any,
    totals: Any,
) -> None:
    """Add up the sites whose planes spell `code`."""
    hot()
    for at in range(0, size, LINE):
        spells = load(work.counter.keep, 0, LINE)
        for plane in range(planes):
            spells &= load(source, plane * stride + at, LINE) ^ (code >> plane & 1) - 1
        store(scratch, at, spells)
    count_both(work.counter, scratch, size, signed(0), size, totals)


@routine
def _count_pairs(work: Work, graph: Graph, arrays: Arrays) -> None:
    """The two ends of each edge are copied side by side, and counted as one site."""
    cold()
    counts, pairs, planes, width = arrays.counts, arrays.pair_counts, work.planes, work.width
    states, stride = len(counts), len(arrays.scratch) // (1 + 2 * planes)
    ends, filled = arrays.scratch[stride:], 0
    _clear(pairs)
    for site in range(graph.sites + 1 if graph.reach else 0):
        place = place_of(graph, min(site, graph.sites - 1))
        first = graph.first[place]
        for edge in range(first, graph.first[place + 1] if site < graph.sites else first + 1):
            if filled and (filled + width > stride - PADDING or site == graph.sites):
                for pair in range(len(pairs)):
                    code = pair // states | pair % states << planes
                    _count_code(
                        work, ends, stride, 2 * planes, filled, code, arrays.scratch, pairs[pair]
                    )
                filled = 0
            for plane in range(2 * planes * (site < graph.sites)):
                there = site + graph.offsets[edge] * (plane >= planes)
                line = load(arrays.lattice, plane % planes * work.stride + there * width, LINE)
                store(ends, plane * stride + filled, line)
            filled += width
    for pair in range(0 if graph.reach else len(pairs)):
        a, b = divmod(pair, states)
        for lane in range(work.n_lanes):
            pairs[pair, lane] = counts[a, lane] * (counts[b, lane] - (a == b))


@routine
def note_lane(work: Work, arrays: Arrays, log: Log, lane: int, moment: int, stop: int) -> None:
    """The lane stays as it was last counted from `moment` until before `stop`."""
    note(log, work.seed, lane, arrays.counts, arrays.pair_counts, moment, stop)
    for snapshot in range(log.before[moment, SNAPSHOTS], log.before[stop, SNAPSHOTS]):
        picture = log.snapshots[work.seed, lane, snapshot]
        for site in range(len(picture)):
            picture[site] = state_of(work, arrays.lattice, site, lane)
