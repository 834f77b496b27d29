"""Both methods against the master equation. A band of 4.5 errors fails once in 150,000."""

import itertools
import random
import re

import networkx
import numba
import numpy as np
import pytest
from rule_models import (
    CAPPED,
    CONTACT,
    CYCLIC,
    DRYLANDS,
    ISING,
    PAIR_CONTACT,
    SIS,
    VOTER,
    Chain,
    by_events,
    load,
    simulate,
    sweep,
    table,
)
from scipy import stats
from scipy.sparse.linalg import spsolve

from transect.kernels.lanes.clock import NEVER, locate
from transect.kernels.model import point_at
from transect.kernels.streams import Streams

BAND = 4.5
SQUARE = {"N": 9, "lattice": "square"}
STAR = {"network": networkx.star_graph(5)}
DRY = SQUARE | {"b": 0.6, "m": 0.1, "start_plant": 0.5}
# Densities from master equations that were solved independently.
KNOWN = [
    (CONTACT, 2, {"r": 3, "N": 8, "start_infected": 1}, [0.4183225, 0.5816775]),
    (PAIR_CONTACT, 2, {"r": 3, "N": 8, "start_infected": 1}, [0.4183225, 0.5816775]),
    (VOTER, 150, {"p": 0.1, "g": 0.7, "N": 8}, [0.2941814, 0.7058186]),
    (ISING, 4, SQUARE | {"T": 2.5, "start_up": 1}, [0.0918283, 0.9081717]),
    (
        SIS,
        2,
        {"beta": 0.8, "lattice": "network", "start_I": 1, "run": STAR},
        [0.6321099, 0.3678901],
    ),
    (DRYLANDS, 5, DRY, [0.1705476, 0.2832322, 0.5462202]),
    (CAPPED, 5, DRY, [0.1705476, 0.2832322, 0.5462202]),
    (
        CYCLIC,
        2,
        {"e": 0.5, "N": 6, "start_empty": 0.1, "start_A": 0.5, "start_B": 0.3},
        [0.1479009, 0.5771278, 0.1725809, 0.1023904],
    ),
]


def at_the_end(model, time, seeds, run=None, **parameters):
    return sweep(
        model, time, seeds, {"burn_in": 0, "sample_every": time} | (run or {}), **parameters
    )


@pytest.fixture(params=["lanes", "events"])
def run(request):
    """Simulates by each method in turn."""
    return lambda document: simulate(by_events(document) if request.param == "events" else document)


@pytest.mark.parametrize(("model", "time", "parameters", "densities"), KNOWN)
def test_known_densities(model, time, parameters, densities, run):
    results = run(at_the_end(model, time, 20_000, **parameters))
    for state, density in zip(model["states"], densities, strict=True):
        final = results[f"rho_{state}_final"]
        assert abs(final.mean() - density) < BAND * stats.sem(final, axis=None) < 0.015


@pytest.mark.parametrize(("model", "time", "parameters", "densities"), KNOWN[:5])
def test_the_twin_has_the_known_master_equation(model, time, parameters, densities):
    chain = Chain(sweep(model, time, **parameters))
    assert chain.at(time) @ chain.densities == pytest.approx(densities, abs=1e-6)


def test_the_twin_runs_that_equation():
    chain, rng = Chain(sweep(SIS, 1, beta=0.8, N=3, start_I=1)), np.random.default_rng(1)
    ends = [chain.twin.run((1, 1, 1), 1, rng) for _ in range(600)]
    assert abs(chain.deviations(np.mean(ends, axis=1), chain.densities[:, 1], 1)) < BAND
    assert abs(chain.deviations(np.mean(ends, axis=1), chain.densities[:, 1], 2)) > BAND


FORMS = [
    "x",
    "x * near({a})",
    "0.4 * count({a}, {b}) + 0.1 * x",
    "x * (1 - near({a})) * far({b})",
    "x * far({a}) * far({b}) + 0.2 * far({a})^3",
    "x * near({a})^2 + 0.1 * count({b})",
    "x * (count({a}) >= 2) + tanh(near({b})) * far({a})",
    "x * 4 * (far({a}) - 0.4)^2",
    "x * sqrt(far({a})) + min(count({b}), 1.5) / 2",
    "exp(-far({b})) * abs(near({a}) - 0.3) * x + log(N) / 9",
]


def lollipop_and_hermit():
    graph = networkx.lollipop_graph(3, 1)
    graph.add_node(9)
    return graph


SPACES = [
    {"N": 5},
    {"N": 5, "radius": 2, "edges": "closed"},
    {"N": 4, "lattice": "square"},
    {"N": 4, "lattice": "hexagonal", "edges": "closed"},
    {"N": 4, "lattice": "moore", "edges": "closed"},
    {"N": 4, "lattice": "complete"},
    {"lattice": "network", "run": {"network": lollipop_and_hermit()}},
]


def random_sweep(number, seeds=12_000):
    """x is in the first rule alone, and its values fill each width of lanes in turn."""
    rng, space = random.Random(number), SPACES[number % len(SPACES)]
    states = [f"s{i}" for i in range(rng.choice([2, 3, 4, 5] if space.get("N") == 4 else [2, 3]))]
    changes = rng.sample(
        list(itertools.permutations(states, 2)), min(len(states) + 1, 2 * len(states) - 2)
    )
    rules = {}
    for i, (before, after) in enumerate(changes):
        form = rng.choice(FORMS[:7]) if i else FORMS[number % len(FORMS)]
        form = re.sub(r"\bx\b", "0.7", form) if i else form
        a, b = rng.sample(states, 2)
        rules[f"{before} -> {after}"] = form.format(a=a, b=b)
    for _ in range(number % 3):
        before, after = rng.sample(list(itertools.product(states, repeat=2)), 2)
        rules[f"{' + '.join(before)} -> {' + '.join(after)}"] = 0.9
    sizes = [1, 3] if number % len(FORMS) >= 7 else [1, 3, 9, 65, 257]  # the slow path is slow
    x = np.linspace(1.5, 0.5, sizes[number // 3 % len(sizes)]).tolist()
    space = space | {"run": space.get("run", {}) | {"record": ["pairs"]}}
    seeds //= 1 + len(x) // 50
    return at_the_end(table(" ".join(states), rules), 1.5, seeds, x=x, start_s0=0.4, **space)


def worst_deviation(chain, results):
    """At the last point."""
    found, states, lattices = [], chain.rules.states, chain.lattices
    for i, state in enumerate(states):
        found.append((results[f"rho_{state}_final"], chain.densities[:, i]))
        found.append((results[f"alive_{state}"], chain.densities[:, i] > 0))
    edges = np.array([(i, j) for i, near in enumerate(chain.neighbours) for j in near])
    for i, j in itertools.combinations_with_replacement(range(len(states)), 2):
        share = (lattices[:, edges] == (i, j)).all(axis=2).mean(axis=1)
        found.append((results[f"pair_{states[i]}_{states[j]}"], share))
    found.append((np.isfinite(results["absorption_time"]), chain.is_stuck))
    return max(abs(chain.deviations(values[-1], exact, 1.5)) for values, exact in found)


QUICK = range(20)


@pytest.mark.parametrize(
    "number", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in range(20, 210))]
)
def test_random_rules_follow_their_master_equation(number):
    document = random_sweep(number)
    chain = Chain(document, -1)
    assert worst_deviation(chain, simulate(document)) < BAND
    assert worst_deviation(chain, simulate(by_events(document), rows=[-1])) < BAND


def test_those_rules_reach_every_path():
    reached = set()
    for number in QUICK:
        model, points, _ = load(random_sweep(number))
        runner = model.method.runner(point_at(points, 0))
        slow = bool(runner.pacer.paces(points).is_slow[-1])
        picks, lanes = runner.scheme.picks(slow), len(points["x"])
        reached |= {(slow, sort) for sort, size in picks._asdict().items() if size}
        reached |= {(slow, min(lanes, 2)), lanes, (slow, bool(runner.pacer.why_slow), "always")}
        reached |= {("planes", runner.scheme.planes), ("weighted", bool(runner.scheme.base))}
    assert reached >= {
        *((False, sort) for sort in ("partner", "near", "far", "around", 1, 2)),
        *((True, sort) for sort in ("partner", "around", 1, 2)),
        *((True, always, "always") for always in (True, False)),
        *(1, 3, 9, 65, 257),
        *(("planes", planes) for planes in (1, 2, 3)),
        ("weighted", True),
    }


@pytest.mark.parametrize(
    "rate", ["r * near(infected)", "r * max(near(infected), far(infected) - 2)"]
)
def test_a_rate_that_is_three_percent_off_is_noticed(rate, run):
    model = CONTACT | {"rules": CONTACT["rules"] | {"empty -> infected": rate}}
    document = at_the_end(model, 4, 120_000, r=[3, 3.09], N=5, start_infected=1)
    chain, (right, wrong) = Chain(document), run(document)["rho_infected_final"]
    assert abs(chain.deviations(right, chain.densities[:, 1], 4)) < BAND
    assert abs(chain.deviations(wrong, chain.densities[:, 1], 4)) > BAND


def test_absorption_times_are_exact(run):
    """Some end within a batch of events, and some after many."""
    document = at_the_end(CONTACT, 1e4, 20_000, r=[0.5, 5.0], N=5, start_infected=1)
    for row, times in enumerate(run(document)["absorption_time"]):
        mean = spsolve(-Chain(document, row).generator[1:, 1:], np.ones(31))[-1]
        assert abs(times.mean() - mean) < BAND * stats.sem(times) < 0.035 * mean


def test_the_last_of_many_deaths(run):
    results = run(sweep(table("a b", {"b -> a": 2}), 50, 2000, N=2000, start_b=1))
    assert (
        stats.kstest(results["absorption_time"][0], lambda t: (1 - np.exp(-2 * t)) ** 2000).pvalue
        > 1e-5
    )


def test_witnesses_on_a_hub_and_bounds_where_they_fail():
    """A star of 80 has too many neighbours to count. Only its hub is affected by these rules."""
    run = {"network": networkx.star_graph(80)}
    k = np.arange(81)
    for rate, values in ("count(c)^2 / 2000", k**2 / 2000), ("(count(c) > 41) * 1", 1.0 * (k > 41)):
        model = table("a b c", {"a -> b": f"{rate} * 1"})
        results = simulate(
            at_the_end(
                model, 1, 40_000, run | {"record": ["snapshots"]}, lattice="network", start_b=0
            )
        )
        first, last = results["snapshots"][0, :, :, 0].T
        chance = stats.binom.pmf(k, 80, 0.5) @ -np.expm1(-values)
        assert (
            stats.binomtest(int((last == 1).sum()), int((first == 0).sum()), chance).pvalue > 1e-5
        )


@numba.njit
def _ask(keys, time, event, out):
    for i, key in enumerate(keys):
        out[i, 0], out[i, 1] = locate(key, time, event)


def ask(time=np.inf, event=NEVER):
    out = np.empty((20_000, 2))
    _ask(Streams("test", 0, np.arange(len(out)), {}).states("clock")[:, 0].copy(), time, event, out)
    return out.T


@pytest.mark.parametrize("start", [0, 37, 10**11])
def test_the_clock_is_a_poisson_process(start):
    before, during = ask(float(start))[0], ask(start + 3.0)[0]
    counts = np.bincount((during - before).astype(int).clip(max=9), minlength=10)
    expected = np.append(stats.poisson.pmf(range(9), 3), stats.poisson.sf(8, 3)) * counts.sum()
    assert stats.chisquare(counts, expected).pvalue > 1e-5
    assert stats.kstest(ask(event=start + 1)[1], stats.gamma(start + 1).cdf).pvalue > 1e-5
    assert ((ask(event=start + 1)[1] <= start + 3) == (during > start)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "parameters", "name", "value", "error"),
    [
        (VOTER, {"p": 0.1, "g": 0.9}, "rho_C", 0.50366, 6e-5),
        (DRYLANDS, {"b": 0.6, "m": 0.1, "start_plant": 0.5}, "rho_plant", 0.612, 3e-4),
        (CAPPED, {"b": 0.6, "m": 0.1, "start_plant": 0.5}, "rho_plant", 0.612, 3e-4),
        (ISING, {"T": 2, "start_up": 1}, "rho_up", (1 + 0.911319) / 2, 0),
    ],
)
def test_large_lattices(model, parameters, name, value, error, run):
    means = run(sweep(model, 2000, 8, N=200**2, lattice="square", **parameters))[name][0]
    assert abs(means.mean() - value) < BAND * np.hypot(stats.sem(means), error)
