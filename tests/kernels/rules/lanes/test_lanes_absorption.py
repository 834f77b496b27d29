"""A run has an absorption time just if no rule can fire at its end."""

import networkx
import numpy as np
import pytest
from rule_models import load, simulate, sweep, table

from transect.kernels.model import point_at
from transect.kernels.rules.twin import Twin
from transect.kernels.space.graphs import neighbours_of

SPACES = {  # in the first three, a site is another's neighbour more than once
    "moore": {"N": 16, "lattice": "moore", "radius": 2},
    "ring": {"N": 4, "radius": 3},
    "square": {"N": 4, "lattice": "square"},
    "closed": {"N": 9, "lattice": "hexagonal", "edges": "closed"},
    "complete": {"N": 6, "lattice": "complete"},
    "network": {"lattice": "network"},
}
RULES = {
    "voter": {"a -> b": "near(b)", "b -> a": "near(a)"},
    "threshold": {"a -> b": "0.3 * (count(b) >= 2)"},
    "pairs": {"a + b -> b + b": 1, "b + a -> a + a": 1},
    "slow": {"a -> b": "sqrt(far(b)) * (near(a) < 0.6)", "b -> a": "near(a)^2 * far(a)"},
}


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("rules", RULES)
def test_absorption_is_neither_missed_nor_declared_too_soon(rules, space):
    run = {"record": ["snapshots"], "snapshot_every": 3}
    if space == "network":
        run["network"] = networkx.disjoint_union(networkx.star_graph(4), networkx.empty_graph(1))
    document = sweep(table("a b", RULES[rules]), 3, 150, run, start_b=0.25, **SPACES[space])
    model, points, _ = load(document)
    point, results = point_at(points, 0), simulate(document)
    graph = model.sites(point).graph
    rows = [[(other, 1) for other in neighbours_of(graph, site)] for site in range(graph.sites)]
    twin = Twin(model.process, point, {"": rows})
    ends = [tuple(end) for end in results["snapshots"][0, :, -1].tolist()]
    is_alive = {end: bool(twin.changes(end)[0]) for end in set(ends)}
    assert np.isnan(results["absorption_time"][0]).tolist() == [is_alive[end] for end in ends]
    assert set(is_alive.values()) == {True, False}
