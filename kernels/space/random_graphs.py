"""The five random networks: their parameters, which values can be drawn, and drawing one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.space import graph_laws
from transect.kernels.space.graph_laws import Nodes

PARAMETERS: dict[str, tuple[str, ...]] = {
    "erdos_renyi": ("graph_degree",),
    "random_regular": ("graph_degree",),
    "barabasi_albert": ("graph_degree",),
    "watts_strogatz": ("graph_degree", "graph_rewiring"),
    "power_law": ("graph_degree", "graph_exponent"),
}
MOST_EDGES = 50_000_000
"""On average. Drawing that many takes about 1 GB."""

_EXAMPLES = {"N": 1000, "graph_degree": 4, "graph_rewiring": 0.1, "graph_exponent": 2.5}
_LEAST_DEGREE = {"barabasi_albert": 2, "power_law": 1}
_MOST_CROWDED_REWIRING = 200


def require_possible(lattice: str, point: Mapping[str, Any]) -> None:
    """Refuse a point at which the network cannot be drawn."""
    subject = f'lattice = "{lattice}"'
    for name in ("N", *PARAMETERS[lattice]):
        if not math.isfinite(point.get(name, math.nan)):
            raise InputError(
                f"{subject} needs a number for {name}. "
                f"Give one under [parameters], such as {name} = {_EXAMPLES[name]}."
            )
    if point["N"] < 1 or point["N"] % 1:
        raise InputError(f"N = {point['N']:.12g} must be a whole number of nodes, 1 or more.")
    nodes, degree = int(point["N"]), point["graph_degree"]
    _require_degree(lattice, nodes, degree)
    if lattice == "watts_strogatz" and not 0 <= point["graph_rewiring"] <= 1:
        raise InputError(
            f"graph_rewiring = {point['graph_rewiring']:.12g} is the chance that an edge is "
            "moved. Choose a value from 0 to 1."
        )
    if lattice == "power_law":
        if point["graph_exponent"] <= 1:
            raise InputError(
                f"graph_exponent = {point['graph_exponent']:.12g} must be above 1: the chance of "
                "degree k is in proportion to k^-graph_exponent. Most networks have 2 to 3."
            )
        degree = _rough_mean_of_power_law(nodes, degree, point["graph_exponent"])
    if nodes * degree / 2 > MOST_EDGES:
        way_out = ", or raise graph_exponent" if lattice == "power_law" else ""
        raise InputError(
            f"{subject} with N = {nodes} would have about {nodes * degree / 2:,.0f} edges, and "
            f"the limit is {MOST_EDGES:,}. Lower N or graph_degree{way_out}."
        )


def _require_degree(lattice: str, nodes: int, degree: float) -> None:
    subject = f'graph_degree = {degree:.12g} does not suit lattice = "{lattice}"'
    least = _LEAST_DEGREE.get(lattice, 0)
    if degree < least:
        raise InputError(f"{subject}. Choose {least} or more.")
    if degree > nodes - 1:
        raise InputError(
            f"{subject}: with N = {nodes} a node has at most {nodes - 1} neighbours. "
            "Lower graph_degree or raise N."
        )
    if lattice in ("barabasi_albert", "watts_strogatz") and degree % 2:
        lower = int(degree // 2 * 2)
        raise InputError(
            f"{subject}, where each node brings half that many edges. "
            f"Choose an even number, such as {lower}."
        )
    if lattice != "erdos_renyi" and degree % 1:
        raise InputError(f"{subject}. Choose a whole number, such as {int(degree)}.")
    if lattice == "random_regular" and nodes * degree % 2:
        raise InputError(
            f"{subject} with N = {nodes}: an edge has two ends, so N × graph_degree must be "
            "even. Change either by 1."
        )
    most = max(_MOST_CROWDED_REWIRING, nodes // 2)
    if lattice == "watts_strogatz" and most < degree < nodes - 1:
        raise InputError(
            f"{subject} with N = {nodes}: free places for edges would take too long to find. "
            f'Choose at most {most}, or lattice = "erdos_renyi".'
        )


def _rough_mean_of_power_law(nodes: int, least: float, exponent: float) -> float:
    """To about 1%, from at most 4,096 classes of degrees."""
    bounds = np.unique(np.geomspace(least, float(nodes), 4096).round())
    degrees = bounds[:-1]
    return float(np.average(degrees, weights=np.diff(bounds) * (degrees / least) ** -exponent))


def random_links(
    lattice: str, point: Mapping[str, Any], state: NDArray[np.uint64]
) -> tuple[Nodes, Nodes]:
    """A simple graph, in which `ends[first[i] : first[i + 1]]` are the neighbours of node i.

    They come in no particular order. `point` must have passed `require_possible`, and the four
    words of `state` are left as they are.
    """
    nodes, degree = int(point["N"]), point["graph_degree"]
    state = np.array(state, np.uint64)
    if lattice == "erdos_renyi":
        pairs = graph_laws.erdos_renyi(nodes, float(degree) / max(nodes - 1, 1), state)
    elif lattice == "random_regular" and 2 * degree > nodes - 1:
        # Pairing seldom succeeds in a dense graph, so draw the edges that it lacks.
        lacking = graph_laws.random_regular(nodes, nodes - 1 - int(degree), state)
        return graph_laws.complement(*graph_laws.rows(nodes, lacking))
    elif lattice == "random_regular":
        pairs = graph_laws.random_regular(nodes, int(degree), state)
    elif lattice == "barabasi_albert":
        pairs = graph_laws.barabasi_albert(nodes, int(degree) // 2, state)
    elif lattice == "watts_strogatz":
        pairs = graph_laws.watts_strogatz(
            nodes, int(degree) // 2, float(point["graph_rewiring"]), state
        )
    else:
        pairs = graph_laws.configuration(nodes, int(degree), float(point["graph_exponent"]), state)
        return graph_laws.without_loops_and_repeats(*graph_laws.rows(nodes, pairs))
    return graph_laws.rows(nodes, pairs)
