"""Where the sites of a snapshot lie, and which are neighbours."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.model import Point
from transect.kernels.space.lattices import DIMENSIONS, side_of
from transect.kernels.streams import Streams

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Space:
    lattice: str
    shape: tuple[int, ...]
    """As of an array of the sites, with x last."""
    radius: int = 1
    closed: bool = False
    sites: Any = field(default=None, compare=False)
    """A rule model's, which may be a network's nodes, patches, or a part of the lattice."""
    draw: Any = None
    """Makes the run's own network, if that is random."""

    @property
    def is_lattice(self) -> bool:
        return bool(DIMENSIONS.get(self.lattice))

    @property
    def is_well_mixed(self) -> bool:
        return self.lattice in ("complete", "patches")

    @functools.cached_property
    def inside(self) -> NDArray[np.bool_]:
        """Which cells are sites."""
        if self.sites is None or self.sites.cells is None or not self.is_lattice:
            return np.ones(self.shape, bool)
        return np.isin(np.arange(np.prod(self.shape)), self.sites.cells).reshape(self.shape)

    @functools.cached_property
    def links(self) -> tuple[Indices, Indices, Indices]:
        """The two ends of each link, once, and by axis which way it passes over a periodic edge."""
        from transect.kernels.space.graphs import lattice_links  # loads numba

        if self.is_lattice:
            return lattice_links(self.lattice, self.inside, self.radius, self.closed)
        first, ends = self.draw() if self.draw else (self.sites.graph.first, None)
        tails = np.repeat(np.arange(self.shape[0]), np.diff(first))
        heads = tails + self.sites.graph.offsets[: len(tails)] if ends is None else ends
        once = tails < heads
        return tails[once], heads[once], np.zeros((once.sum(), 1), np.intp)


def space_of(model: Any, point: Point, used: NDArray[np.bool_], streams: Streams) -> Space:
    """The space of a run, whose snapshots are padding where they are not `used`.

    A model that has no graph to show is taken to be periodic, on the `lattice` that it names or
    else on the one that has the snapshot's dimensions.
    """
    lattice = point.get("lattice")
    if hasattr(model, "process"):
        from transect.kernels.rules.landscape import drawn_graph  # these load numba
        from transect.kernels.space.random_graphs import PARAMETERS as RANDOM_NETWORKS

        sites = model.sites(point)
        shape = tuple(n for n in (sites.shape or (sites.graph.sites,))[::-1] if n > 1)
        draw = (
            functools.partial(drawn_graph, point, streams) if lattice in RANDOM_NETWORKS else None
        )
        return Space(point["lattice"], shape, point["radius"], sites.is_closed, sites, draw)
    if used.ndim == 1 and lattice in DIMENSIONS:
        return Space(lattice, (side_of(int(used.sum()), lattice),) * (DIMENSIONS[lattice] or 1))
    shape = tuple(int(index.max()) + 1 for index in used.nonzero())
    return Space(("ring", "square", "cubic")[used.ndim - 1], shape)
