"""Where a point's sites are, and which of them the start sets."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.rules.reading.site_settings import SiteSettings, StateMap
from transect.kernels.space.graphs import Graph, lattice_graph, network_graph
from transect.kernels.space.lattices import DIMENSIONS, side_of

MAX_NEIGHBOURS = 2000
FREE = 255
"""In the place of a state, for a site that starts at random."""


@dataclass(frozen=True, eq=False)
class Sites:
    graph: Graph
    is_network: bool
    given: NDArray[np.uint8]
    """The state of each site that a map or a lattice's patch sets, and FREE for the others.

    It is empty if there is neither.
    """
    scattered: int
    """How many nodes of a network are drawn, for each seed, to be its patch."""


def given_size(run: SiteSettings) -> int | None:
    """The number of sites, if a network or a map sets it."""
    if run.network:
        return run.network.nodes
    return run.start.rows * run.start.columns if isinstance(run.start, StateMap) else None


def sites_of(run: SiteSettings, size: int, lattice: str, radius: int, edges: str) -> Sites:
    graph = _graph(run, size, lattice, radius, edges == "closed")
    is_network, given, scattered = lattice == "network", np.zeros(0, np.uint8), 0
    if isinstance(run.start, StateMap):
        given = run.start.states().copy()
    elif run.patch_state is not None and is_network:
        scattered = run.patch_size
    elif run.patch_state is not None:
        given = np.full(graph.sites, FREE, np.uint8)
        given[_middle(graph.shape, run.patch_size)] = run.STATES.index(run.patch_state)
    return Sites(graph, is_network, given, scattered)


def _graph(run: SiteSettings, sites: int, lattice: str, radius: int, closed: bool) -> Graph:
    network, start = run.network, run.start
    if radius > 1 and lattice not in ("ring", "moore"):
        raise InputError(f'radius = {radius} needs lattice = "ring" or "moore", not "{lattice}".')
    if closed and lattice in ("network", "complete"):
        raise InputError(f'lattice = "{lattice}" has no edges to close. Drop edges = "closed".')
    if sites != (given_size(run) or sites):
        raise InputError(f"N = {sites}, but the map or network has {given_size(run)}. Drop N.")
    if run.patch_size > sites:
        raise InputError(f"The patch does not fit in N = {sites} sites. Lower patch_size.")
    if isinstance(start, StateMap) and start.rows * start.columns != sites:
        raise InputError(f"The map needs one state for each of the network's {sites:,} nodes.")
    if lattice == "network":
        if network is None:
            raise InputError('lattice = "network" needs network = "FILE" under [run].')
        return network_graph(network.nodes, network.pairs())
    dimensions = DIMENSIONS[lattice] or 1
    shape: tuple[int, ...]
    if not isinstance(start, StateMap) or lattice == "complete":
        shape = (side_of(sites, lattice),) * dimensions
    elif len(shape := tuple(n for n in (start.columns, start.rows) if n > 1)) != dimensions:
        fitting = '"square", "moore" or "hexagonal"' if len(shape) == 2 else '"ring"'
        raise InputError(
            f'A map of {start.rows} x {start.columns} does not fit lattice = "{lattice}". '
            f"Use {fitting}."
        )
    if radius >= min(shape) or (2 * radius + 1) ** dimensions > MAX_NEIGHBOURS + 1:
        raise InputError(
            f"radius = {radius} must be below the lattice's side of {min(shape)}, and give a "
            f"site at most {MAX_NEIGHBOURS:,} neighbours. Lower it, or raise N."
        )
    return lattice_graph(lattice, shape, radius, closed)


def _middle(shape: tuple[int, int, int], size: int) -> NDArray[np.int64]:
    """The sites that lie nearest to the middle of a lattice."""
    half = size if min(shape[:2]) ** 2 < 4 * size else int(size**0.5) + 1
    axes = [np.arange(max(side // 2 - half, 0), min(side // 2 + half + 1, side)) for side in shape]
    x, y, z = np.meshgrid(*axes, sparse=True)
    distance = sum((u - side // 2) ** 2 for u, side in zip((x, y, z), shape, strict=True))
    sites = (x + shape[0] * (y + shape[1] * z)).ravel()
    return sites[np.lexsort((sites, np.ravel(distance)))[:size]]
