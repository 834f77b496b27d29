"""The random networks have the laws of networkx's generators, and the same bits everywhere."""

import hashlib
import itertools
import math
import random
from collections import Counter

import networkx
import numpy as np
import pytest
from scipy import sparse, stats

from transect.kernels.compiled.elementary import log
from transect.kernels.errors import InputError
from transect.kernels.space.random_graphs import PARAMETERS, random_links, require_possible
from transect.kernels.streams import Streams

UNLIKELY = 1e-6


def point_of(lattice, values):
    return dict(zip(("N", *PARAMETERS[lattice]), map(float, values), strict=False))


def ours(lattice, values, times):
    point = point_of(lattice, values)
    require_possible(lattice, point)
    for state in Streams("graphs", 0, np.arange(times), {}).states("network"):
        yield random_links(lattice, point, state)


def simple_configuration(nodes, least, exponent, rng):
    choices = range(least, nodes)
    degrees = rng.choices(choices, [k**-exponent for k in choices], k=nodes)
    if sum(degrees) % 2:
        degrees[rng.choices(range(nodes), degrees)[0]] -= 1
    graph = networkx.Graph(networkx.configuration_model(degrees, seed=rng))
    graph.remove_edges_from(list(networkx.selfloop_edges(graph)))
    return graph


GENERATORS = {
    "erdos_renyi": lambda n, k, rng: networkx.gnp_random_graph(n, k / (n - 1), rng),
    "random_regular": lambda n, k, rng: networkx.random_regular_graph(k, n, rng),
    "barabasi_albert": lambda n, k, rng: networkx.barabasi_albert_graph(n, k // 2, rng),
    "watts_strogatz": networkx.watts_strogatz_graph,
    "power_law": simple_configuration,
}


def theirs(lattice, values, times):
    rng = random.Random(1)
    for _ in range(times):
        graph = GENERATORS[lattice](*values, rng)
        rows = [list(graph[node]) for node in range(len(graph))]
        yield np.cumsum([0, *map(len, rows)]), np.array([*itertools.chain(*rows)], int)


def edges_of(first, ends):
    tails = np.repeat(np.arange(len(first) - 1), np.diff(first))
    return frozenset((a, b) for a, b in zip(tails.tolist(), ends.tolist(), strict=True) if a < b)


def tally(graphs):
    return Counter(edges_of(*graph) for graph in graphs)


def chance_of_same_law(one, other):
    """Pearson's test of two tallies, with the graphs seen under 20 times taken together."""
    table = np.array([(one[graph], other[graph]) for graph in one + other])
    rare = table.sum(axis=1) < 20
    table = np.vstack([table[~rare], table[rare].sum(axis=0)])
    return stats.chi2_contingency(table[table.any(axis=1)]).pvalue


@pytest.mark.parametrize(
    ("lattice", "values", "wrong"),
    [
        ("erdos_renyi", (4, 1.2), (4, 1.35)),
        ("watts_strogatz", (5, 2, 0.3), (5, 2, 0.36)),
        ("watts_strogatz", (6, 4, 0.2), (6, 4, 0.25)),
        ("power_law", (4, 1, 2.0), (4, 1, 2.6)),
    ],
)
def test_each_tiny_graph_is_as_likely_as_in_networkx(lattice, values, wrong):
    expected = tally(theirs(lattice, values, 6000))
    assert chance_of_same_law(tally(ours(lattice, values, 6000)), expected) > UNLIKELY
    assert chance_of_same_law(tally(ours(lattice, wrong, 6000)), expected) < UNLIKELY


@pytest.mark.parametrize(
    ("lattice", "values"), [("random_regular", (6, 2)), ("barabasi_albert", (5, 4))]
)
def test_tiny_graphs_follow_networkx_and_not_the_uniform_law(lattice, values):
    found = tally(ours(lattice, values, 6000))
    assert chance_of_same_law(found, tally(theirs(lattice, values, 6000))) > UNLIKELY
    assert stats.chisquare(list(found.values())).pvalue < UNLIKELY


@pytest.mark.parametrize("chance", [0.2, 0.7])
def test_the_edges_of_erdos_renyi_are_independent(chance):
    found = tally(ours("erdos_renyi", (3, 2 * chance), 8000))

    def fit(p):
        expected = [8000 * p ** len(graph) * (1 - p) ** (3 - len(graph)) for graph in found]
        return stats.chisquare(list(found.values()), expected).pvalue

    assert len(found) == 8
    assert fit(chance) > UNLIKELY > fit(chance + 0.03)


def test_a_dense_regular_graph_is_the_complement_of_a_sparse_one():
    complete = frozenset(itertools.combinations(range(10), 2))
    dense, thin = (ours("random_regular", (10, degree), 20) for degree in (6, 3))
    assert [edges_of(*graph) for graph in dense] == [complete - edges_of(*graph) for graph in thin]


def matrix_of(first, ends):
    return sparse.csr_array((np.ones(len(ends)), ends, first), shape=(len(first) - 1,) * 2)


def statistics_of(first, ends):
    links, degrees = matrix_of(first, ends).toarray(), np.diff(first)
    two_steps = links @ links
    triangles, squares = (two_steps * links).sum(), (two_steps**2).sum()
    spread = degrees.mean(), degrees.var(), degrees.max(), (degrees <= 3).mean(), degrees[0]
    return *spread, triangles, squares, degrees @ links @ degrees


@pytest.mark.parametrize(
    ("lattice", "values", "wrong"),
    [
        ("erdos_renyi", (60, 5), (60, 5.3)),
        ("random_regular", (60, 5), (60, 6)),
        ("random_regular", (24, 11), (24, 10)),
        ("barabasi_albert", (60, 6), (60, 8)),
        ("watts_strogatz", (60, 6, 0.2), (60, 6, 0.23)),
        ("power_law", (60, 3, 2.5), (60, 3, 2.7)),
    ],
)
def test_degrees_triangles_and_squares_are_those_of_networkx(lattice, values, wrong):
    times = 300
    expected = np.array([statistics_of(*graph) for graph in theirs(lattice, values, times)])

    def agrees(values):
        found = np.array([statistics_of(*graph) for graph in ours(lattice, values, times)])
        error = np.sqrt((found.var(axis=0) + expected.var(axis=0)) / (times - 1))
        return (abs(found.mean(axis=0) - expected.mean(axis=0)) <= 5 * error + 1e-9).all()

    assert agrees(values)
    assert not agrees(wrong)


def test_a_large_thin_graph_has_the_right_number_of_edges():
    """Its 2e10 pairs overflow 32 bits, and the count is Poisson's to five digits."""
    ((_, ends),) = ours("erdos_renyi", (200_000, 3), 1)
    assert abs(len(ends) / 2 - 300_000) < 5 * math.sqrt(300_000)
    ((_, ends),) = ours("erdos_renyi", (1000, 1e-300), 1)
    assert len(ends) == 0


@pytest.mark.parametrize("lattice", PARAMETERS)
def test_every_point_that_is_accepted_gives_a_simple_graph(lattice):
    third = {"watts_strogatz": (0, 1), "power_law": (1.01, 1e300)}.get(lattice, (0,))
    sizes = [(n, k) for n in range(1, 10) for k in range(n)]
    drawn = 0
    for (nodes, degree), last in itertools.product(
        [*sizes, (100, 98), (101, 50), (301, 300)], third
    ):
        try:
            graphs = list(ours(lattice, (nodes, degree, last), 2))
        except InputError:
            continue
        for first, ends in graphs:
            drawn += 1
            assert first.dtype == ends.dtype == np.int32
            assert (len(first), first[0], first[-1]) == (nodes + 1, 0, len(ends))
            links = matrix_of(first, ends).toarray()
            assert links.max() <= 1 and not links.trace() and (links == links.T).all()
            if lattice == "random_regular" or (lattice == "erdos_renyi" and degree == nodes - 1):
                assert (np.diff(first) == degree).all()
            elif lattice == "watts_strogatz":
                assert len(ends) == nodes * degree
            elif lattice == "barabasi_albert":
                assert len(ends) == degree * (nodes - degree // 2)
    assert drawn >= 30


@pytest.mark.parametrize(
    ("lattice", "values", "digest"),
    [
        ("erdos_renyi", (500, 4.5), "05bd5d5e96ee"),
        ("random_regular", (500, 5), "7b5c440d26ab"),
        ("barabasi_albert", (500, 6), "d45261b9b0c4"),
        ("watts_strogatz", (500, 6, 0.3), "4e35197f254a"),
        ("power_law", (500, 2, 2.3), "c79ec0df49da"),
    ],
)
def test_a_state_keeps_its_network(lattice, values, digest):
    """Stores hold no random network, so a change here changes their runs."""
    (graph,) = ours(lattice, values, 1)
    assert hashlib.sha256(np.concatenate(graph).astype("<i4")).hexdigest()[:12] == digest


def test_our_logarithm_is_right_to_the_last_places():
    rng = np.random.default_rng(0)
    for x in [1.0, 2.0**-53, 1 - 2.0**-53, 2**0.5, 0.5**0.5, *np.exp(rng.normal(0, 5, 2000))]:
        assert log(x) == pytest.approx(math.log(x), rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("lattice", "values", "message"),
    [
        ("erdos_renyi", (), "needs a number for N"),
        ("erdos_renyi", (10,), "such as graph_degree = 4"),
        ("erdos_renyi", (10, math.nan), "needs a number for graph_degree"),
        ("erdos_renyi", (10.5, 2), "whole number of nodes"),
        ("erdos_renyi", (10, -1), "Choose 0 or more"),
        ("erdos_renyi", (10, 9.5), "at most 9 neighbours"),
        ("erdos_renyi", (1e7, 11), "55,000,000 edges, and the limit is 50,000,000"),
        ("random_regular", (11, 3), "must be even"),
        ("random_regular", (10, 2.5), "whole number, such as 2"),
        ("barabasi_albert", (10, 0), "Choose 2 or more"),
        ("barabasi_albert", (10, 5), "even number, such as 4"),
        ("watts_strogatz", (10, 4), "needs a number for graph_rewiring"),
        ("watts_strogatz", (10, 4, 1.5), "from 0 to 1"),
        ("watts_strogatz", (1000, 998, 0.5), "at most 500"),
        ("power_law", (10, 2, -2.5), "must be above 1"),
        ("power_law", (1e6, 2, 1.5), "raise graph_exponent"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_the_way_out(lattice, values, message):
    with pytest.raises(InputError, match=message):
        require_possible(lattice, point_of(lattice, values))
