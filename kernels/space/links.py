"""Links from each site to others, with weights, in a form that compiled code can walk.

A site's links are its *row*. There are three kinds:

- a STENCIL gives every site of a lattice the same steps, so it takes no memory by site. A step
  may lead off the lattice, or to a cell that is no site;
- LISTED links are stored one by one;
- EVERYONE links a site to all the others.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

STENCIL, LISTED, EVERYONE = range(3)

LINKS = np.dtype(
    [
        ("kind", "i8"),
        ("size", "i8"),  # of every row, unless the links are listed
        # Addresses of arrays, or 0 for none. By link:
        ("weights", "i8"),
        ("running_sums", "i8"),  # of the weights within a row
        ("ends", "i8"),  # the site; for a stencil dx, dy, dz and the change of cell
        # Listed links:
        ("first", "i8"),  # by site, where its row begins
        # A stencil:
        ("is_inner", "i8"),  # by site, a byte: each step leads to the site so many cells on
        ("few_steps", "i8"),  # its size, if it has inner sites, no weights and FEW steps
        ("guide", "i8"),  # the link at the start of each of GUIDES equal shares of the weight
        ("cell_of_site", "i8"),
        ("site_of_cell", "i8"),  # -1 for a cell that is outside
        ("sides", "i8", 3),
        ("is_closed", "i8"),
    ]
)
GUIDES, FEW = 2**14, 32
_MOST_ADDED = 128
"""Stencils with more steps have their weights summed by Fourier transform."""
_MOST_REVERSED = 2**23

Floats = NDArray[np.float64]


class Grid(NamedTuple):
    """A lattice's cells. Cell x + columns * (y + rows * z) is at (x, y, z)."""

    sides: tuple[int, int, int]
    is_closed: bool
    cells: NDArray[Any] | None
    """The cell of each site, if some cells are outside."""


@dataclass(eq=False)
class Links:
    kind: int
    widest: int
    """The most links in a row."""
    mean_width: float
    row_weights: Any
    """The sum of a row's weights: one number, or an array by site."""
    fields: dict[str, Any] = field(default_factory=dict)
    """Of `LINKS`, with arrays in the place of their addresses."""
    turn_round: "Callable[[], Links | None] | None" = None
    """It is left out if the links are mutual."""
    distances: tuple[float, float] | None = None
    """The mean, by weight, and the greatest."""

    @functools.cached_property
    def reverse(self) -> "Links | None":
        """The same links from their other ends; None if they are too many to hold twice."""
        return self.turn_round() if self.turn_round else self

    @property
    def is_weighted(self) -> bool:
        return "weights" in self.fields


def table_of(several: Sequence[Links]) -> NDArray[Any]:
    """Records that point into the links' arrays, and are good for as long as those are kept."""
    table = np.zeros(len(several), LINKS)
    for record, links in zip(table, several, strict=True):
        record["kind"], record["size"] = links.kind, links.widest
        for name, value in links.fields.items():
            record[name] = value.ctypes.data if isinstance(value, np.ndarray) else value
    return table


def everyone(sites: int) -> Links:
    return Links(EVERYONE, sites - 1, sites - 1, float(sites - 1))


def stencil(grid: Grid, steps: NDArray[Any], weights: Floats | None = None) -> Links:
    """`steps` has a row (dx, dy, dz) for each link, and each is shorter than the lattice's side."""
    sides = np.array(grid.sides)
    strides = np.cumprod([1, *sides[:2]])
    fields: dict[str, Any] = {
        "ends": np.column_stack([steps, steps @ strides]).astype(np.int32),
        "sides": grid.sides,
        "is_closed": grid.is_closed,
    }
    if weights is not None and (weights == 1).all():
        weights = None
    if weights is not None:
        sums = weights.cumsum()
        guide = np.searchsorted(sums, np.arange(GUIDES + 1) / GUIDES * sums[-1], "right")
        guide = guide.clip(max=len(sums) - 1).astype(np.int32)
        fields |= {"weights": weights, "running_sums": sums, "guide": guide}
    if grid.cells is None:
        is_inner = np.zeros(sides[::-1], np.uint8)
        reach = abs(steps).max(axis=0, initial=0)
        is_inner[tuple(map(slice, reach, sides - reach))[::-1]] = 1
        if is_inner.any():
            is_plain = weights is None and len(steps) <= FEW
            fields |= {"is_inner": is_inner, "few_steps": len(steps) if is_plain else 0}
    else:
        site_of_cell = np.full(sides.prod(), -1, np.int32)
        site_of_cell[grid.cells] = np.arange(len(grid.cells))
        fields |= {"cell_of_site": grid.cells.astype(np.int32), "site_of_cell": site_of_cell}
    each = np.ones(len(steps)) if weights is None else weights
    links = Links(STENCIL, len(steps), len(steps), _stencil_sums(grid, steps, each), fields)

    def in_order(moves: NDArray[Any]) -> tuple[NDArray[Any], Floats]:
        keys = np.ravel_multi_index(moves.T, 2 * sides if grid.is_closed else sides, "wrap")
        order = np.argsort(keys, kind="stable")
        return keys[order], each[order]

    if not all(map(np.array_equal, in_order(steps), in_order(-steps))):
        links.turn_round = lambda: stencil(grid, -steps, weights)
    return links


def _stencil_sums(grid: Grid, steps: NDArray[Any], weights: Floats) -> Any:
    """By site, the weight of the steps that lead to a site."""
    if not len(steps) or (grid.cells is None and not grid.is_closed):
        return float(weights.cumsum()[-1:].sum())
    sides = np.array(grid.sides)
    cells = np.arange(sides.prod()) if grid.cells is None else grid.cells
    # A closed lattice is a periodic one with a margin that no step can cross.
    room = sides + (abs(steps).max(axis=0) if grid.is_closed else 0)
    places = np.unravel_index(cells, sides, order="F")
    is_site = np.zeros(room, bool)
    is_site[places] = True
    if len(steps) <= _MOST_ADDED or ((weights == 1).all() and len(steps) * len(cells) < 2**24):
        sums = np.zeros(room)
        for step, weight in zip(steps, weights, strict=True):
            sums += weight * np.roll(is_site, -step, (0, 1, 2))
        return _compact(sums[places])
    kernel = np.zeros(room)
    np.add.at(kernel, tuple(-steps.T), weights)
    spectrum = np.fft.rfftn(is_site.T) * np.fft.rfftn(kernel.T)
    sums = np.fft.irfftn(spectrum, room[::-1].tolist(), (0, 1, 2)).T[places]
    if (weights == 1).all():
        return _compact(sums.round())
    for site in np.flatnonzero(sums < 1e-4 * weights.sum()):  # where the transform loses digits
        ends = (steps + [axis[site] for axis in places]) % room
        sums[site] = weights[is_site[tuple(ends.T)]].sum()
    return sums


def _compact(sums: NDArray[Any]) -> Any:
    """One number if they are all alike, and bytes if they fit."""
    if (sums == sums[0]).all():
        return float(sums[0])
    fits = sums.max() < 256 and (sums == sums.round()).all()
    return sums.astype(np.uint8 if fits else float)


def listed(
    first: NDArray[Any], ends: NDArray[Any], weights: Floats | None, is_mutual: bool
) -> Links:
    """The row of a site is `ends[first[site] : first[site + 1]]`. No weight is 0."""
    widths = np.diff(first)
    fields: dict[str, Any] = {
        "first": first.astype(np.int32),
        "ends": ends.astype(np.int32, copy=False),
    }
    sums = widths
    if weights is not None:
        running = np.empty_like(weights)
        for width in np.unique(widths[widths > 0]).tolist():  # rows of one width at a time
            starts = first[:-1][widths == width]
            for some in np.array_split(starts, 1 + len(starts) * width // 2**20):
                where = some[:, None] + np.arange(width)
                running[where] = weights[where].cumsum(axis=1)
        fields |= {"weights": weights, "running_sums": running}
        sums = np.zeros(len(widths))
        sums[widths > 0] = running[first[1:][widths > 0] - 1]
    links = Links(LISTED, int(widths.max()), float(widths.mean()), _compact(sums), fields)

    def turn_round() -> Links | None:
        if len(ends) > _MOST_REVERSED:
            return None
        return from_arcs(len(widths), ends, np.arange(len(widths)).repeat(widths), weights, False)

    if not is_mutual:
        links.turn_round = turn_round
    return links


def from_arcs(
    sites: int, tails: NDArray[Any], heads: NDArray[Any], weights: Floats | None, is_mutual: bool
) -> Links:
    """Each arc goes into the row of its tail."""
    order = np.lexsort((heads, tails))
    if weights is not None:
        order = order[weights[order] > 0]
    first = np.searchsorted(tails[order], np.arange(sites + 1))
    return listed(first, heads[order], None if weights is None else weights[order], is_mutual)
