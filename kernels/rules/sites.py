"""Where a point's sites are, and which of them the start sets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.inputs.edges import Arcs
from transect.kernels.inputs.packing import pack
from transect.kernels.model import Points
from transect.kernels.rules.reading.site_settings import SiteSettings
from transect.kernels.rules.reading.state_maps import OUTSIDE, StateMap
from transect.kernels.space.graphs import Graph, lattice_graph, network_graph, plot_graph
from transect.kernels.space.lattices import DIMENSIONS, side_of, steps

MAX_NEIGHBOURS = 2000
MAX_PLOT_LINKS = 4 * 10**7
"""Where cells are outside, every site's neighbours are listed."""
FREE = 255
"""In the place of a state, for a site that starts at random."""


@dataclass(frozen=True, eq=False)
class Sites:
    graph: Graph
    """Simple and undirected. It has a network's form also if cells are outside."""
    is_network: bool
    given: NDArray[np.uint8]
    """The state of each site that a map, a table or a lattice's patch sets; FREE for the others.

    It is empty if there is none of these.
    """
    scattered: int
    """How many nodes or patches are drawn, for each seed, to start in the patch's state."""
    shape: tuple[int, int, int] | None
    """Of the whole lattice along x, y and z. None for a network, patches or the complete graph."""
    is_closed: bool
    cells: NDArray[np.intp] | None
    """For each site, its cell in the whole map, counted row by row. None if none is outside."""
    arcs: Arcs | None
    """Of a network that is directed or weighted."""
    columns: dict[str, NDArray[np.float64]]
    """The numbers in the table of sites, NaN where one is missing. Patches have `x` and `y`."""


def given_size(run: SiteSettings) -> int | None:
    """The number of sites, if a network, a map or a table sets it."""
    if run.network:
        return run.network.nodes
    if drawn := _map(run):
        return int(drawn.inside().sum())
    return run.sites.rows if run.sites else None


def sites_of(run: SiteSettings, size: int, lattice: str, radius: int, edges: str) -> Sites:
    is_closed, is_network = edges == "closed", lattice == "network"
    _require_fit(run, size, lattice, radius, is_closed)
    cells, shape, arcs = _cells(run), None, None
    if is_network and run.network:
        graph = network_graph(size, run.network.pairs())
        if run.network.directed or run.network.weights is not None:
            arcs = run.network.arcs()
    elif lattice in ("complete", "patches"):
        graph = lattice_graph("complete", (size,), radius, is_closed)
    else:
        sides = _sides(run, size, lattice, radius)
        shape = sides[0], (*sides, 1)[1], (*sides, 1, 1)[2]
        if cells is None:
            graph = lattice_graph(lattice, sides, radius, is_closed)
        else:
            inside = np.isin(np.arange(np.prod(sides)), cells).reshape(sides[::-1])
            graph = plot_graph(lattice, inside, radius, is_closed)
    columns = run.sites.columns() if run.sites else {}
    _require_places(columns, lattice, shape, np.arange(size) if cells is None else cells)

    given, scattered = np.zeros(0, np.uint8), 0
    if (states := _given_states(run)) is not None:
        given = states
    elif run.patch_state is not None and lattice in ("network", "patches"):
        scattered = run.patch_size
    elif run.patch_state is not None:
        given = np.full(graph.sites, FREE, np.uint8)
        given[_middle(shape or graph.shape, cells, run.patch_size)] = run.STATES.index(
            run.patch_state
        )
    return Sites(graph, is_network, given, scattered, shape, is_closed, cells, arcs, columns)


def require_use(run: SiteSettings, points: Points) -> None:
    """Refuse a network that no point uses."""
    if run.network and "network" not in points["lattice"]:
        raise InputError('network under [run] needs lattice = "network". Drop lattice.')


def what_was_read(run: SiteSettings) -> list[str]:
    lines = [f"Network: {run.network.summary()}."] if run.network else []
    shares = ""
    if (states := _given_states(run)) is not None:
        counts = np.bincount(states, minlength=len(run.STATES))
        each = zip(run.STATES, 100 * counts / counts.sum(), strict=True)
        shares = ", ".join(f"{share:.3g}% {state}" for state, share in each)
    if drawn := _map(run):
        outside = drawn.rows * drawn.columns - drawn.inside().sum()
        apart = f", {outside:,} cells outside" if outside else ""
        if shares:
            apart += f"; of the sites {shares}" if outside else f"; {shares}"
        lines.append(f"Map: {drawn.rows:,} rows of {drawn.columns:,}{apart}.")
    if run.sites:
        kinds = {"numbers": run.sites.numbers, "text": run.sites.texts}
        facts = [f"{kind} in {', '.join(titles)}" for kind, titles in kinds.items() if titles]
        facts += [shares] if shares and not drawn else []
        lines.append(f"Sites: {run.sites.rows:,} rows; {'; '.join(facts)}.")
    return lines


def site_labels(run: SiteSettings, points: Points) -> NDArray[Any]:
    """Of a snapshot: the names of nodes or patches, or else the numbers of the cells."""
    if run.network:
        return run.network.labels()
    if (drawn := _map(run)) is not None:
        return np.arange(drawn.rows * drawn.columns)
    names = run.sites.text("name") if run.sites else None
    return np.arange(points["N"].max()) if names is None else names


def on_whole_map(run: SiteSettings, results: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The results, with their snapshots spread over every cell. Those outside hold -1."""
    if (drawn := _map(run)) is None or (inside := drawn.inside()).all():
        return results
    spread = dict(results)
    for name, values in results.items():
        if f"{name}_".startswith("snapshots_"):
            spread[name] = np.full((*values.shape[:-1], inside.size), -1, values.dtype)
            spread[name][..., inside] = values
    return spread


def _map(run: SiteSettings) -> StateMap | None:
    """The lattice's outline: the start if it is a map, less the cells where a field has no data.

    A table's column of states says nothing of the shape.
    """
    has_column = run.sites and "state" in run.sites.texts
    start = run.start if isinstance(run.start, StateMap) and not has_column else None
    if (has_data := run.FIELDS_HAVE_DATA) is None:
        return start
    rows, columns = has_data.shape
    if start and (start.rows, start.columns) != (rows, columns):
        raise InputError(
            f"The start has {start.rows} x {start.columns} cells, but the fields' maps have "
            f"{rows} x {columns}. Give every map the same rows and columns."
        )
    states = np.where(has_data.ravel(), start.states() if start else 0, OUTSIDE)
    return StateMap(rows=rows, columns=columns, sites=pack(states.astype(np.uint8)))


def _given_states(run: SiteSettings) -> NDArray[np.uint8] | None:
    """By site, if a map or a table sets them."""
    if not isinstance(run.start, StateMap):
        return None
    states, drawn = run.start.states(), _map(run)
    return states[drawn.inside()] if drawn and drawn.inside().size == states.size else states


def _cells(run: SiteSettings) -> NDArray[np.intp] | None:
    if (drawn := _map(run)) is None or drawn.inside().all():
        return None
    return np.flatnonzero(drawn.inside())


def _require_fit(run: SiteSettings, sites: int, lattice: str, radius: int, closed: bool) -> None:
    if radius > 1 and lattice not in ("ring", "moore"):
        raise InputError(f'radius = {radius} needs lattice = "ring" or "moore", not "{lattice}".')
    if closed and not DIMENSIONS.get(lattice):
        raise InputError(f'lattice = "{lattice}" has no edges to close. Drop edges = "closed".')
    if sites != (given := given_size(run) or sites):
        raise InputError(f"N = {sites}, but the map, network or table has {given} sites. Drop N.")
    if run.patch_size > sites:
        raise InputError(f"The patch does not fit in N = {sites} sites. Lower patch_size.")
    if run.network and (drawn := _map(run)) and drawn.inside().tolist() != [True] * sites:
        raise InputError(f"The map needs one state for each of the network's {sites:,} nodes.")
    if run.sites and run.sites.rows != sites:
        raise InputError(f"The table of sites needs {sites:,} rows, and has {run.sites.rows:,}.")
    if lattice == "network" and run.network is None:
        raise InputError('lattice = "network" needs network = "FILE" under [run].')
    if lattice == "patches" and run.sites is None:
        raise InputError('lattice = "patches" needs sites = "FILE" under [run], with x and y.')
    if sites < 2:
        raise InputError("The table of sites, or the map, has one site. Give it two or more.")


def _require_places(
    columns: dict[str, NDArray[np.float64]],
    lattice: str,
    shape: tuple[int, int, int] | None,
    cells: NDArray[np.intp],
) -> None:
    """A table's x and y place patches. On a lattice they must not say otherwise than its rows."""
    if lattice == "patches":
        for name in "xy":
            if name not in columns or not np.isfinite(columns[name]).all():
                raise InputError(
                    f'lattice = "patches" needs a column {name} in the table of sites, with a '
                    "number in every row."
                )
    elif shape and {"x", "y"} <= columns.keys():
        x, y = (np.unique(columns[name], return_inverse=True)[1] for name in "xy")
        rows, across = np.divmod(cells % (shape[0] * shape[1]), shape[0])
        rows, across = (np.unique(each, return_inverse=True)[1] for each in (rows, across))
        if (x != across).any() or ((y != rows).any() and (y.max() - y != rows).any()):
            raise InputError(
                f'The x and y of the sites do not go row by row through lattice = "{lattice}". To '
                'have the sites at those places, add lattice = "patches" under [parameters].'
            )


def _sides(run: SiteSettings, sites: int, lattice: str, radius: int) -> tuple[int, ...]:
    """Of a lattice, with x first."""
    dimensions, drawn = DIMENSIONS[lattice], _map(run)
    sides: tuple[int, ...]
    if drawn is None:
        sides = (side_of(sites, lattice),) * dimensions
    elif len(sides := tuple(n for n in (drawn.columns, drawn.rows) if n > 1)) != dimensions:
        fitting = '"square", "moore" or "hexagonal"' if len(sides) == 2 else '"ring"'
        raise InputError(
            f'A map of {drawn.rows} x {drawn.columns} does not fit lattice = "{lattice}". '
            f"Use {fitting}."
        )
    if radius >= min(sides) or (2 * radius + 1) ** dimensions > MAX_NEIGHBOURS + 1:
        raise InputError(
            f"radius = {radius} must be below the lattice's side of {min(sides)}, and give a "
            f"site at most {MAX_NEIGHBOURS:,} neighbours. Lower it, or raise N."
        )
    if sites < np.prod(sides) and sites * len(steps(lattice, radius)) > 2 * MAX_PLOT_LINKS:
        raise InputError(
            f"A map with cells outside may have {MAX_PLOT_LINKS:,} links between its sites. "
            "Resample it, lower radius, or give those cells a state in legend."
        )
    return sides


def _middle(
    shape: tuple[int, int, int], cells: NDArray[np.intp] | None, size: int
) -> NDArray[np.int64]:
    """The sites that lie nearest to the middle of a lattice."""
    if cells is not None:
        places = zip(np.unravel_index(cells, shape, order="F"), shape, strict=True)
        return np.argsort(sum((u - side // 2) ** 2 for u, side in places), kind="stable")[:size]
    half = size if min(shape[:2]) ** 2 < 4 * size else int(size**0.5) + 1
    axes = [np.arange(max(side // 2 - half, 0), min(side // 2 + half + 1, side)) for side in shape]
    x, y, z = np.meshgrid(*axes, sparse=True)
    distance = sum((u - side // 2) ** 2 for u, side in zip((x, y, z), shape, strict=True))
    sites = (x + shape[0] * (y + shape[1] * z)).ravel()
    return sites[np.lexsort((sites, np.ravel(distance)))[:size]]


def whole_shares(chances: NDArray[Any], sites: int) -> NDArray[np.int64]:
    """Rounded to whole sites. If those do not add up, the largest remainders are rounded up."""
    exact = (sites * chances / chances.sum()).round(6)
    shares = np.floor(exact).astype(np.int64)
    shares[np.argsort(shares - exact, kind="stable")[: sites - shares.sum()]] += 1
    return shares
