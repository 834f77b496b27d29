"""Where the sites of a snapshot lie, and which are neighbours."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.model import Point
from transect.kernels.space.lattices import DIMENSIONS, side_of, steps

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Space:
    lattice: str
    shape: tuple[int, ...]
    """As of an array of the sites, with x last."""
    radius: int = 1
    closed: bool = False
    graph: Any = field(default=None, compare=False)
    """Of a network."""

    @property
    def is_lattice(self) -> bool:
        return bool(DIMENSIONS.get(self.lattice))

    @functools.cached_property
    def links(self) -> tuple[Indices, Indices, Indices]:
        """The two ends of each link, once, and by axis which way it passes over a periodic edge."""
        if not self.is_lattice:
            tails = np.repeat(np.arange(self.shape[0]), np.diff(self.graph.first))
            heads = tails + self.graph.offsets[: len(tails)]
            once = tails < heads
            return tails[once], heads[once], np.zeros((once.sum(), 1), np.intp)
        moves = [m for m in steps(self.lattice, self.radius)[:, ::-1].tolist() if m > [0] * len(m)]
        here = np.indices(self.shape).reshape(len(self.shape), -1).T
        laps, there = np.divmod(np.concatenate([here + move for move in moves]), self.shape)
        kept = ~(laps.any(axis=1) & self.closed)
        heads = np.ravel_multi_index(tuple(there.T), self.shape)
        return np.tile(np.arange(len(here)), len(moves))[kept], heads[kept], laps[kept]


def space_of(model: Any, point: Point, used: NDArray[np.bool_]) -> Space:
    """The space of a run, whose snapshots are padding where they are not `used`.

    A model that has no graph to show is taken to be periodic, on the `lattice` that it names or
    else on the one that has the snapshot's dimensions.
    """
    lattice = point.get("lattice")
    if hasattr(model, "runner"):
        graph = model.sites(point).graph
        shape = tuple(n for n in graph.shape[::-1] if n > 1)
        network = graph if lattice == "network" else None
        return Space(point["lattice"], shape, point["radius"], point["edges"] == "closed", network)
    if used.ndim == 1 and lattice in DIMENSIONS:
        return Space(lattice, (side_of(int(used.sum()), lattice),) * (DIMENSIONS[lattice] or 1))
    shape = tuple(int(index.max()) + 1 for index in used.nonzero())
    return Space(("ring", "square", "cubic")[used.ndim - 1], shape)
