"""A point's sites with their fields and neighbourhoods: all that stays fixed through a run."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError, suggest
from transect.kernels.model import Point, Points, distinct, point_at
from transect.kernels.rules.process import rounding
from transect.kernels.rules.process.description import SPACE, Process
from transect.kernels.rules.process.formulas import Tree
from transect.kernels.rules.process.looks import EVERYONE, holds, nodes
from transect.kernels.rules.reading.declarations import map_values
from transect.kernels.rules.reading.settings import Settings
from transect.kernels.rules.sites import Sites, sites_of
from transect.kernels.space import links as spatial
from transect.kernels.space import random_graphs
from transect.kernels.space.lattices import steps
from transect.kernels.space.links import Floats, Grid, Links
from transect.kernels.streams import Streams, canonical, uniforms

MAX_STEPS, MAX_LISTED = 2**24, 2**26
"""The most weights above 0 in a neighbourhood: of a lattice, and between patches."""
_SLAB = 2**19
_MUTUAL, _ALONG, _AGAINST = range(3)


def sites_at(run: Settings, size: int, lattice: str, radius: int, edges: str) -> Sites:
    """A random network's nodes are all alike until its links are drawn."""
    if lattice not in random_graphs.PARAMETERS:
        return sites_of(run, size, lattice, radius, edges)
    if radius > 1 or edges == "closed":
        raise InputError(f'lattice = "{lattice}" has no radius and no edges to close. Drop them.')
    sites = sites_of(run, size, "complete", radius, edges)
    if run.start == "patch":
        return dataclasses.replace(sites, given=sites.given[:0], scattered=run.patch_size)
    return sites


def describe_site(run: Settings, sites: Sites, site: int) -> str:
    if sites.shape is not None:
        cell = site if sites.cells is None else sites.cells[site]
        place = zip("xyz", np.unravel_index(cell, sites.shape, order="F"), sites.shape, strict=True)
        return "the site at " + ", ".join(f"{axis} = {x}" for axis, x, side in place if side > 1)
    if run.network:
        return f"node {run.network.labels()[site]}"
    return f"the site in row {site + 1} of the table" if run.sites else f"site {site}"


class Landscape:
    """`draw(purpose)` gives the state of a stream, for random fields and networks."""

    def __init__(
        self, run: Settings, sites: Sites, point: Point, draw: Callable[[str], Any]
    ) -> None:
        self.run, self.sites, self.point, self._draw = run, sites, point, draw
        self.process, self.size = run.PROCESS, sites.graph.sites
        self.field = functools.cache(self._field)

    @functools.cached_property
    def _random_links(self) -> Links:
        drawn = random_graphs.random_links(self.point["lattice"], self.point, self._draw("network"))
        return spatial.listed(*drawn, None, is_mutual=True)

    def links(self, by: str, for_partner: bool = False) -> Links:
        """Whom a site looks at or, where arrows make that differ, whom it picks."""
        lattice, network = self.point["lattice"], self.run.network
        if by == "" and lattice in random_graphs.PARAMETERS:
            return self._random_links
        if by == "":
            is_directed = network is not None and network.directed
            way = (_ALONG if for_partner else _AGAINST) if is_directed else _MUTUAL
            return _own_links(self.sites, lattice, self.point["radius"], way)
        if by == EVERYONE:
            return _everyone(self.size)
        formula = dict(self.process.neighbourhoods)[by]
        names = sorted({node[1] for node in nodes(formula) if node[0] == "name"})
        values = tuple((name, self.point[name]) for name in names)
        return _NEIGHBOURHOODS.get(self.sites, self.point["lattice"], by, formula, values)

    def n_links(self) -> float:
        """Those of the lattice or network itself, a mutual one counted from both its ends."""
        links = self.links("", for_partner=True)
        if links.kind == spatial.LISTED:
            return len(links.fields["ends"])
        return float(np.broadcast_to(links.row_weights, self.size).sum())

    def _field(self, name: str) -> Floats:
        formula, occasions = dict(self.process.fields)[name], itertools.count()

        def leaf(node: Any) -> Any:
            if node[0] == "name":
                return float(self.point[node[1]])
            if node[0] == "field":
                return self.field(node[1])
            if node[0] == "place":
                return self._place(name, node[1])
            if node[0] == "column":
                return self._column(name, node[1])
            if node[0] == "map":
                values = map_values(node).ravel()
                return values if self.sites.cells is None else values[self.sites.cells]
            drawn = uniforms(self._draw(f"field {name} {next(occasions)}"), self.size)
            if node[1] == "uniform":
                return drawn
            from scipy.special import ndtri  # slow to import

            return ndtri(drawn)

        values = np.zeros(self.size) + rounding.evaluate(formula, leaf)
        if not np.isfinite(values).all():
            site = int(np.isfinite(values).argmin())
            place = describe_site(self.run, self.sites, site)
            raise InputError(
                f"The field {name} is {_number(values[site])} at {place}"
                f"{_where(formula, self.point)}. Give it a finite value at every site."
            )
        return values

    def _column(self, field: str, column: str) -> Floats:
        if column not in self.sites.columns:
            hint = suggest(column, self.sites.columns) or 'Add sites = "FILE" under [run].'
            raise InputError(
                f"The field {field} needs a column {column!r} of numbers in the table of sites. "
                f"{hint}"
            )
        return self.sites.columns[column]

    def _place(self, field: str, name: str) -> Floats:
        sites = self.sites
        if name == "degree":
            links = self.links("")
            if links.is_weighted:
                return np.diff(links.fields["first"]).astype(float)
            return np.zeros(self.size) + links.row_weights
        if sites.shape is None:
            return _positions(sites, f"The field {field} uses {name}")["xyz".index(name)]
        cells = np.arange(self.size) if sites.cells is None else sites.cells
        return np.unravel_index(cells, sites.shape, order="F")["xyz".index(name)].astype(float)


def is_drawn_anew(process: Process, point: Point) -> bool:
    """Whether each seed has a landscape of its own."""
    has_random_fields = any(holds(formula, "draw") for _, formula in process.fields)
    return has_random_fields or point["lattice"] in random_graphs.PARAMETERS


def require_landscapes(
    process: Process, run: Settings, sites_of_point: Callable[[Point], Sites], points: Points
) -> None:
    """Refuse a network that cannot be drawn, and try fields and neighbourhoods at one point."""
    takes = random_graphs.PARAMETERS
    used = {name for lattice in set(points["lattice"]) for name in takes.get(lattice, ())}
    for name in sorted(points.keys() - used - set(process.parameters)):
        if lattices := [lattice for lattice in takes if name in takes[lattice]]:
            raise InputError(
                f"{name} is for lattice = {' or '.join(lattices)}. Set that or drop it."
            )
    for row in distinct(points, ["lattice", "N", *used]) if used else ():
        point = point_at(points, row)
        if point["lattice"] in random_graphs.PARAMETERS:
            random_graphs.require_possible(point["lattice"], point)
    trial = Streams("trial", 0, np.arange(1), {})
    for row in distinct(points, SPACE):
        point = point_at(points, row)
        landscape = Landscape(run, sites_of_point(point), point, lambda why: trial.states(why)[0])
        for name, _ in process.fields:
            landscape.field(name)
        for name, _ in process.neighbourhoods:
            landscape.links(name)


_everyone = functools.lru_cache(maxsize=16)(spatial.everyone)


def _grid(sites: Sites) -> Grid:
    assert sites.shape is not None
    return Grid(sites.shape, sites.is_closed, sites.cells)


@functools.lru_cache(maxsize=8)
def _own_links(sites: Sites, lattice: str, radius: int, way: int) -> Links:
    graph = sites.graph
    if sites.arcs is not None:
        tails, heads, weights = sites.arcs
        if way == _AGAINST:
            tails, heads = heads, tails
        return spatial.from_arcs(graph.sites, tails, heads, weights, way == _MUTUAL)
    if not graph.reach:
        return _everyone(graph.sites)
    if sites.shape is None or sites.cells is not None:  # every site is a place of its own
        tails = np.arange(graph.sites, dtype=np.int32).repeat(np.diff(graph.first))
        return spatial.listed(graph.first, tails + graph.offsets[: len(tails)], None, True)
    moves = steps(lattice, radius)
    return spatial.stencil(_grid(sites), np.pad(moves, ((0, 0), (0, 3 - moves.shape[1]))))


def _positions(sites: Sites, need: str) -> list[Floats]:
    """x, y and z of sites that are on no lattice."""
    if not {"x", "y"} <= sites.columns.keys():
        raise InputError(
            f"{need}, but these sites have no places. Use a lattice, or a table of sites with the "
            "columns x and y."
        )
    return [sites.columns.get(axis, np.zeros(sites.graph.sites)) for axis in "xyz"]


class _Neighbourhoods:
    """Keeps the latest ones. They can be large, so old ones go before a new one is made."""

    _MOST_LINKS = 2**23

    def __init__(self) -> None:
        self._kept: dict[Any, Links] = {}

    def get(self, sites: Sites, lattice: str, name: str, formula: Tree, values: Any) -> Links:
        if (links := self._kept.get(key := (sites, name, formula, values))) is None:
            held = sum(len(each.fields["ends"]) for each in list(self._kept.values()))
            if held > self._MOST_LINKS or len(self._kept) > 64:
                self._kept = {}
            weigh = functools.partial(_weights, name, formula, dict(values))
            if sites.shape is None:
                links = _between_patches(name, _positions(sites, f"{name} needs distances"), weigh)
            else:
                links = _on_lattice(name, _grid(sites), lattice == "hexagonal", weigh)
            self._kept[key] = links
        return links


_NEIGHBOURHOODS = _Neighbourhoods()


def _weights(name: str, formula: Tree, values: Point, moves: Floats, distance: Floats) -> Floats:
    """`moves` has rows for dx, dy and dz."""
    known = {"distance": distance, "dx": moves[0], "dy": moves[1], "dz": moves[2]}

    def leaf(node: Any) -> Any:
        return known[node[1]] if node[0] == "place" else float(values[node[1]])

    weights = np.zeros(distance.shape) + rounding.evaluate(formula, leaf)
    if not (is_sound := (weights >= 0) & (weights < np.inf)).all():
        at = is_sound.argmin()
        raise InputError(
            f"The neighbourhood {name} is {_number(weights[at])} at distance {distance[at]:.6g}"
            f"{_where(formula, values)}. A weight must be finite and not negative: write "
            "max(0, ...), and keep divisors away from 0."
        )
    return weights


def _on_lattice(name: str, grid: Grid, is_hexagonal: bool, weigh: Any) -> Links:
    sides = np.array(grid.sides)[:, None]
    lowest, extent = (1 - sides, 2 * sides - 1) if grid.is_closed else (-((sides - 1) // 2), sides)
    kept_moves, kept_weights = [], []
    for positions in _slabs(int(extent.prod())):
        moves = np.array(np.unravel_index(positions, extent[:, 0], order="F")) + lowest
        moves = moves[:, moves.any(axis=0)]
        squares = (moves**2).sum(axis=0)
        if is_hexagonal:  # its rows are sheared, so the nearest image may lie the other way round
            images = [(0, 0)] if grid.is_closed else itertools.product((-1, 0, 1), repeat=2)
            shifted = ((moves[0] + i * sides[0], moves[1] + j * sides[1]) for i, j in images)
            squares = np.min([dx * dx + dx * dy + dy * dy for dx, dy in shifted], axis=0)
        weights = weigh(moves.astype(float), np.sqrt(squares))
        kept_moves.append(moves[:, weights > 0].T.astype(np.int32))
        kept_weights.append(weights[weights > 0])
        _require_room(name, sum(map(len, kept_weights)), MAX_STEPS)
    return spatial.stencil(grid, np.concatenate(kept_moves), np.concatenate(kept_weights))


def _between_patches(name: str, positions: list[Floats], weigh: Any) -> Links:
    places, size = np.array(positions), len(positions[0])
    room = min(size * (size - 1), MAX_LISTED)  # memory is taken only as it is filled
    ends, weights, widths = np.empty(room, np.int32), np.empty(room), np.zeros(size, np.int64)
    filled, is_mutual = 0, True
    for pairs in _slabs(size * size):
        tails, heads = np.divmod(pairs[pairs % (size + 1) > 0], size)
        moves = places[:, heads] - places[:, tails]
        distance = np.sqrt((moves**2).sum(axis=0))
        found = weigh(moves, distance)
        is_mutual = is_mutual and np.array_equal(found, weigh(-moves, distance))
        stop = filled + np.count_nonzero(kept := found > 0)
        _require_room(name, stop, MAX_LISTED)
        ends[filled:stop], weights[filled:stop], filled = heads[kept], found[kept], stop
        widths += np.bincount(tails[kept], minlength=size)
    return spatial.listed(np.append(0, widths.cumsum()), ends[:filled], weights[:filled], is_mutual)


def _slabs(size: int) -> Iterator[NDArray[np.int64]]:
    return (np.arange(first, min(first + _SLAB, size)) for first in range(0, size, _SLAB))


def _require_room(name: str, weights: int, most: int) -> None:
    if weights > most:
        raise InputError(
            f"The neighbourhood {name} has more than {most:,} weights above 0. Use fewer sites, or "
            "cut off its tail, as in exp(-distance / 5) * (distance <= 100)."
        )


def _number(value: float) -> str:
    return "undefined" if np.isnan(value) else f"{value:.6g}"


def _where(formula: Tree, point: Point) -> str:
    names = dict.fromkeys(node[1] for node in nodes(formula) if node[0] == "name")
    return "".join(f", with {name} = {canonical(point[name])}" for name in names)
