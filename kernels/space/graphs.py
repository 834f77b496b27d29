"""Any lattice or network in one form, which compiled code can walk.

Sites whose neighbours lie at the same offsets share a *place*. A lattice has a place for its
interior and a few along its edges; in a network every node is a place of its own.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.subroutines import part
from transect.kernels.space.lattices import steps


class Graph(NamedTuple):
    sites: int
    shape: tuple[int, int, int]
    """Along x, y and z. A network is one row."""
    reach: int
    """How far from an edge sites have places of their own; 0 on the complete graph."""
    first: NDArray[np.int32]
    """By place, where its `offsets` begin. The complete graph has none."""
    offsets: NDArray[np.int32]
    kind: NDArray[np.int32]
    """By place, the position in `degrees` of its number of neighbours."""
    degrees: NDArray[np.int64]
    census: NDArray[np.int64]
    """How many sites have each of the degrees."""


def lattice_graph(lattice: str, shape: tuple[int, ...], radius: int, closed: bool) -> Graph:
    sides = np.array([*shape, 1, 1][:3])
    if lattice == "complete":
        graph = _graph(sides, 0, np.zeros(1, int), np.zeros(0), sides[:1])
        return graph._replace(degrees=sides[:1] - 1)
    moves = np.pad(steps(lattice, radius), ((0, 0), (0, 3 - len(shape))))
    # One coordinate for each place along an axis, and how many sites it stands for.
    along = [np.r_[: radius + 1, n - radius : n] if n > 2 * radius else np.arange(n) for n in sides]
    shares = [np.diff(x, append=n) for x, n in zip(along, sides, strict=True)]
    here = np.stack(np.meshgrid(*along[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 1, 3)
    there = here + moves
    kept = ((there == there % sides) | (not closed)).all(axis=-1)
    offsets = (there % sides - here) @ np.cumprod([1, *sides[:2]])
    weights = np.einsum("k,j,i->kji", *shares[::-1]).ravel()
    return _graph(sides, radius, kept.sum(axis=1), offsets[kept], weights)


def network_graph(nodes: int, pairs: NDArray[np.int32]) -> Graph:
    tails, heads = np.concatenate([pairs, pairs[:, ::-1]]).T
    offsets = (heads - tails)[np.lexsort((heads, tails))]
    degree = np.bincount(tails, minlength=nodes)
    return _graph(np.array([nodes, 1, 1]), nodes, degree, offsets, np.ones(nodes))


def lattice_links(
    lattice: str, inside: NDArray[np.bool_], radius: int, closed: bool
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """The two cells of each link, once, and by axis which way it passes over a periodic edge.

    `inside` has x last, and says which cells are sites.
    """
    moves = [m for m in steps(lattice, radius)[:, ::-1].tolist() if m > [0] * len(m)]
    here, cells, found = np.argwhere(inside), np.flatnonzero(inside), []
    for move in moves:
        laps, there = np.divmod(here + move, inside.shape)
        heads = np.ravel_multi_index(tuple(there.T), inside.shape)
        kept = inside.ravel()[heads] & ~(laps.any(axis=1) & closed)
        found.append((cells[kept], heads[kept], laps[kept]))
    tails, heads, laps = map(np.concatenate, zip(*found, strict=True))
    return tails, heads, laps


def plot_graph(lattice: str, inside: NDArray[np.bool_], radius: int, closed: bool) -> Graph:
    """The cells of a lattice that are `inside`, as a network whose nodes go row by row."""
    tails, heads, _ = lattice_links(lattice, inside, radius, closed)
    site = inside.cumsum(dtype=np.int32) - 1
    return network_graph(int(inside.sum()), np.stack([site[tails], site[heads]], axis=1))


def _graph(sides: Any, reach: int, degree: Any, offsets: Any, weights: Any) -> Graph:
    degrees, which = np.unique(degree, return_inverse=True)
    arrays = np.append(0, degree.cumsum()), np.append(offsets, 0), which
    first, offsets, kind = (array.astype(np.int32) for array in arrays)
    census = np.bincount(kind, weights).astype(np.int64)
    return Graph(
        int(sides.prod()), tuple(sides.tolist()), reach, first, offsets, kind, degrees, census
    )


def _along(x: int, side: int, reach: int) -> int:
    return min(x, reach) + max(x - max(side - 1 - reach, reach), 0)


along = part(_along)
"""The place of a coordinate along its axis."""


@part
def place_of(graph: Graph, site: int) -> int:
    if graph.reach == 0:
        return 0
    place, stride = 0, 1
    for side in graph.shape:
        if side > 1:
            site, x = divmod(np.uint32(site), np.uint32(side))  # type: ignore[assignment]
            place += stride * along(np.int64(x), side, graph.reach)  # type: ignore[arg-type]
            stride *= min(side, 2 * graph.reach + 1)
    return place


def neighbours_of(graph: Graph, site: int) -> NDArray[np.int64]:
    """The same walk in plain Python."""
    if graph.reach == 0:
        return np.delete(np.arange(graph.sites), site)
    place, position = 0, np.unravel_index(site, graph.shape[::-1])
    for x, side in zip(position, graph.shape[::-1], strict=True):
        place = place * min(side, 2 * graph.reach + 1) + _along(int(x), side, graph.reach)
    return site + graph.offsets[graph.first[place] : graph.first[place + 1]].astype(np.int64)
