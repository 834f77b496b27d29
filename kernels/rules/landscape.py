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
from transect.kernels.rules.neighbourhoods import (
    NEIGHBOURHOODS,
    as_shown,
    grid_of,
    positions_of,
    with_values,
)
from transect.kernels.rules.process import rounding
from transect.kernels.rules.process.description import SPACE, Process
from transect.kernels.rules.process.looks import EVERYONE, holds, nodes
from transect.kernels.rules.reading.declarations import map_values
from transect.kernels.rules.reading.settings import Settings
from transect.kernels.rules.sites import Sites, sites_of
from transect.kernels.space import links as spatial
from transect.kernels.space import random_graphs
from transect.kernels.space.lattices import steps
from transect.kernels.space.links import Floats, Links
from transect.kernels.streams import Streams, uniforms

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


def drawn_graph(point: Point, streams: Streams) -> tuple[NDArray[Any], NDArray[Any]]:
    """The random network of the first seed: where each node's links begin, and their ends."""
    return random_graphs.random_links(point["lattice"], point, streams.states("network")[0])


class Landscape:
    """Random fields and networks are those of the streams' first seed, or else any."""

    def __init__(
        self, run: Settings, sites: Sites, point: Point, streams: Streams | None = None
    ) -> None:
        self.run, self.sites, self.point = run, sites, point
        self._streams = streams or Streams("trial", 0, np.arange(1), {})
        self.process, self.size = run.PROCESS, sites.graph.sites
        self.field = functools.cache(self._field)

    def _draw(self, purpose: str) -> NDArray[np.uint64]:
        return self._streams.states(purpose)[0]

    def reaches(self) -> Iterator[str]:
        """A line on each neighbourhood."""
        for name, formula in self.process.neighbourhoods:
            links, at = self.links(name), with_values(formula, self.point)
            mean, farthest = links.distances or (0, 0)
            has_rim = self.sites.shape and (self.sites.is_closed or self.sites.cells is not None)
            sites = f"{'at most ' if has_rim else ''}{min(links.mean_width, self.size - 1):,.0f}"
            yield (
                f"Neighbourhood {name}{at}: {sites} sites, at a mean distance of {mean:.3g} and up "
                f"to {farthest:.3g}."
            )

    @functools.cached_property
    def _random_links(self) -> Links:
        return spatial.listed(*drawn_graph(self.point, self._streams), None, is_mutual=True)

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
        return NEIGHBOURHOODS.get(self.sites, self.point["lattice"], by, formula, values)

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
                f"The field {name} is {as_shown(values[site])} at {place}"
                f"{with_values(formula, self.point)}. Give it a finite value at every site."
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
            return positions_of(sites, f"The field {field} uses {name}")["xyz".index(name)]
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
    for row in distinct(points, SPACE):
        point = point_at(points, row)
        landscape = Landscape(run, sites_of_point(point), point)
        for name, _ in process.fields:
            landscape.field(name)
        for name, _ in process.neighbourhoods:
            landscape.links(name)


_everyone = functools.lru_cache(maxsize=16)(spatial.everyone)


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
    return spatial.stencil(grid_of(sites), np.pad(moves, ((0, 0), (0, 3 - moves.shape[1]))))
