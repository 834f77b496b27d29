"""Counting the sites and the links of every lane, and noting them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.subroutines import cold, hot, routine, signed
from transect.kernels.compiled.vectors import load, store
from transect.kernels.lanes.counting import count_both
from transect.kernels.lanes.words import LINE, PADDING, Lattice
from transect.kernels.rules.lanes.running.workspace import Record, state_of
from transect.kernels.rules.recording.log import SNAPSHOTS, Log, note
from transect.kernels.space.graphs import Graph, place_of

_PIECE = 2**16
"""Bytes of a plane that are counted at a time, so that they stay in the cache."""


class Census(NamedTuple):
    counts: NDArray[np.int64]
    """By state and lane, at the event `counted_at`."""
    pair_counts: NDArray[np.int64]
    """Likewise by ordered pair of states, if pairs are recorded."""
    matches: NDArray[np.uint8]
    """Scratch: a piece of one plane, with the sites that are being counted."""
    ends: NDArray[np.uint8]
    """Scratch: such a piece for each plane of both ends of some edges."""


def new_census(layout: Record, n_states: int, has_pairs: bool) -> Census:
    piece = min(layout["stride"], _PIECE) + PADDING
    return Census(
        counts=np.zeros((n_states, layout["n_lanes"]), np.int64),
        pair_counts=np.zeros((n_states**2 if has_pairs else 0, layout["n_lanes"]), np.int64),
        matches=np.zeros(piece, np.uint8),
        ends=np.zeros(2 * layout["planes"] * piece if has_pairs else 0, np.uint8),
    )


@routine
def count_lanes(work: Record, graph: Graph, lattice: Lattice, census: Census) -> None:
    hot()
    if work.cursor.counted_at == work.cursor.applied:
        return
    work.cursor.counted_at = work.cursor.applied
    planes, stride = work.layout.planes, work.layout.stride
    size = graph.sites * work.layout.width
    counts, matches = census.counts, census.matches
    _clear(counts)
    if len(counts) <= 3:  # each plane is a state
        for plane in range(planes):
            in_state = lattice[plane * stride :]
            count_both(work.counter, in_state, size, signed(0), size, counts[1 + plane])
    else:
        for first in range(0, size, _PIECE):
            piece = lattice[first:]
            length = min(_PIECE, size - first)
            for state in range(1, len(counts)):
                _match(work.counter, piece, stride, planes, length, state, matches)
                count_both(work.counter, matches, length, signed(0), length, counts[state])
    for lane in range(work.layout.n_lanes):
        counts[0, lane] = graph.sites
        for state in range(1, len(counts)):
            counts[0, lane] -= counts[state, lane]
    if len(census.pair_counts) and graph.reach:
        _count_edges(work, graph, lattice, census)
    elif len(census.pair_counts):
        _count_all_pairs(counts, census.pair_counts)


@routine
def _clear(counts: Any) -> None:
    for row in range(counts.shape[0]):
        for lane in range(counts.shape[1]):
            counts[row, lane] = 0


@routine
def _match(
    counter: Record, source: Any, stride: int, planes: int, size: int, code: int, matches: Any
) -> None:
    """Mark the sites whose planes spell `code`."""
    hot()
    for at in range(0, size, LINE):
        spells = load(counter.keep, 0, LINE)
        for plane in range(planes):
            inversion = 0 if code >> plane & 1 else 255
            spells &= load(source, plane * stride + at, LINE) ^ inversion
        store(matches, at, spells)


@routine
def _count_edges(work: Record, graph: Graph, lattice: Lattice, census: Census) -> None:
    """The two ends of each edge are copied side by side, and counted as one site."""
    cold()
    planes, width = work.layout.planes, work.layout.width
    ends, matches = census.ends, census.matches
    n_states, piece = len(census.counts), len(matches)
    _clear(census.pair_counts)
    site = done = 0  # the next edge is that site's, after so many of its edges
    while site < graph.sites:
        filled = 0
        while site < graph.sites and filled + width <= piece - PADDING:
            place = place_of(graph, site)
            edge, stop = graph.first[place] + done, graph.first[place + 1]
            while edge < stop and filled + width <= piece - PADDING:
                for plane in range(planes):
                    tail = plane * work.layout.stride + site * width
                    head = tail + graph.offsets[edge] * width
                    store(ends, plane * piece + filled, load(lattice, tail, LINE))
                    store(ends, (planes + plane) * piece + filled, load(lattice, head, LINE))
                filled += width
                edge += 1
                done += 1
            if edge == stop:
                site += 1
                done = 0
        if filled == 0:
            break
        for pair in range(n_states**2):
            code = (pair // n_states) | (pair % n_states) << planes
            _match(work.counter, ends, piece, 2 * planes, filled, code, matches)
            count_both(work.counter, matches, filled, signed(0), filled, census.pair_counts[pair])


@routine
def _count_all_pairs(counts: Any, pair_counts: Any) -> None:
    """On the complete graph."""
    cold()
    for pair in range(len(pair_counts)):
        tail, head = divmod(pair, len(counts))
        for lane in range(counts.shape[1]):
            heads = counts[head, lane] - 1 if head == tail else counts[head, lane]
            pair_counts[pair, lane] = counts[tail, lane] * heads


@routine
def note_lane(
    work: Record, lattice: Lattice, census: Census, log: Log, lane: int, moment: int, stop: int
) -> None:
    """The lane stays as it was last counted from `moment` until before `stop`."""
    seed = work.cursor.seed
    note(log, seed, lane, census.counts, census.pair_counts, moment, stop)
    for snapshot in range(log.before[moment, SNAPSHOTS], log.before[stop, SNAPSHOTS]):
        picture = log.snapshots[seed, lane, snapshot]
        for site in range(len(picture)):
            picture[site] = state_of(work.layout, lattice, site, lane)
