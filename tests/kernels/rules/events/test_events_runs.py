"""What a run by events promises beyond its law: its bits, its cost, its ends and its failures."""

import hashlib
import itertools
import math
import re

import numba
import numpy as np
import pytest
from rule_models import (
    CAPPED,
    CONTACT,
    CYCLIC,
    GAME,
    ISING,
    MEADOW,
    by_events,
    load,
    run_block,
    simulate,
    sweep,
    table,
)
from scipy import stats

from transect.kernels.compiled import draws, waiting
from transect.kernels.streams import Streams
from transect.sweeps.work.blocks import streams_for

BAND = 4.5
ALL = {"record": ["series", "histogram", "pairs", "snapshots"], "snapshot_every": 7.3}
SQUARE = {"N": 900, "lattice": "square"}
PATCH = {"start": "patch", "patch_state": "infected"}
EDEN = table("empty infected", {"empty -> infected": "near(infected)"})
SURFACE = table(
    "empty CO O",
    {"empty -> CO": "y", "empty + empty -> O + O": "1 - y"}
    | {"CO + O -> empty + empty": {"rate": 1, "instant": True}},
)
# Each is long enough for reviews, new windows and changes of mode.
CASES = {
    "spreading": (CONTACT, PATCH, SQUARE | {"r": 2.5}),
    "eden": (EDEN, PATCH | {"duration": 150}, {"N": 10_000, "lattice": "square"}),
    "capped": (CAPPED, {}, SQUARE | {"b": 0.5, "m": 0.2, "edges": "closed"}),
    "ising": (ISING, {}, SQUARE | {"T": 1.5}),
    "cyclic": (CYCLIC, {}, {"N": 300, "lattice": "complete", "e": 0.3}),
    "surface": (SURFACE, {}, SQUARE | {"y": 0.5, "start_empty": 1}),
    "meadow": (MEADOW, {"start": "exact"}, SQUARE | {"b": 2, "m": 0.3}),
    "game": (
        GAME,
        {},
        {"b": 0.1, "m": 0.01, "N": 500, "lattice": "erdos_renyi", "graph_degree": 3},
    ),
}


def case(name, seeds=3, **run):
    model, own, parameters = CASES[name]
    return by_events(sweep(model, 60, seeds, own | run, **parameters))


def start(document, seeds):
    model, points, loaded = load(document)
    return model, model.start(points, streams_for(loaded.recipe, points, np.array(seeds)))


def steps_of(document):
    """The kernel's own count of its work, which no other process can disturb."""
    model, state = start(document, range(document["seeds"]))
    return 2**50 - model.events._advance(state, 2**50)


@pytest.mark.parametrize("name", CASES)
def test_pauses_extras_and_earlier_seeds_change_no_bit(name):
    whole, bare = simulate(case(name, **ALL)), simulate(case(name), budget=997)
    model, state = start(case(name), [2])
    assert model.advance(state, 10**12)
    for result, values in model.results(state).items():
        np.testing.assert_array_equal(whole[result], bare[result], result)
        np.testing.assert_array_equal(whole[result][:, 2:], values, result)


# Stores hold these runs. If one changes, so must the version of every model that runs by events.
BITS = {
    "spreading": "23a26e3abb3f",
    "eden": "022e27bf3c83",
    "capped": "59b6da239418",
    "ising": "c995354b1aa9",
    "cyclic": "b8205e57b54c",
    "surface": "d9f5603936d5",
    "meadow": "dfd3d8a8a5e4",
    "game": "3c823d6b2db3",
}


@pytest.mark.parametrize("name", CASES)
def test_runs_keep_their_bits(name):
    results = simulate(case(name, record=["snapshots"]))
    parts = results["snapshots"].astype(np.int8), np.nan_to_num(results["absorption_time"])
    assert hashlib.sha256(b"".join(p.tobytes() for p in parts)).hexdigest()[:12] == BITS[name]


@pytest.mark.parametrize("name", ["spreading", "eden", "capped", "ising", "cyclic"])
def test_both_methods_agree_on_a_large_lattice(name):
    document = case(name, 200, record=["pairs"])
    if name != "eden":
        document["run"] |= {"duration": 20}
    events = simulate(document)
    lanes = simulate(document | {"run": document["run"] | {"method": "lanes"}})
    for result in (each for each in events if re.match(r"pair_|rho_[^_]+(_var)?$", each)):
        assert stats.ttest_ind(events[result][0], lanes[result][0]).pvalue > 1e-5, result


def test_the_cost_from_one_site_does_not_grow_with_the_lattice():
    small, large = (
        steps_of(
            by_events(sweep(CONTACT, 30, 10_000, PATCH, r=1.6488, N=side**2, lattice="square"))
        )
        for side in (64, 1024)
    )
    assert large < 1.2 * small < 10_000 * 2000


def test_a_front_costs_what_it_changes():
    """Every one of some 30,000 sites is taken once, though nearly all their links are dead."""
    document = by_events(sweep(EDEN, 160, 1, PATCH, N=300**2, lattice="square"))
    taken = simulate(document)["rho_infected_final"].item() * 300**2
    assert taken > 20_000 and steps_of(document) < 15 * taken


def test_a_loose_bound_and_a_fast_rule_cost_little():
    steep = "exp(20 * (far(a) - far(b)))"
    rules = {"e -> a": f"{steep} / (1 + {steep})", "a -> b": 0.5, "b -> e": 1}
    assert steps_of(by_events(sweep(table("e a b", rules), 10, N=2500))) < 300_000
    rules = {"e -> a": 1e-6, "a -> b": 1e9, "b -> e": 1e3}
    assert (
        steps_of(by_events(sweep(table("e a b", rules), 1e6, 1, {"sample_every": 1e5}, N=2500)))
        < 300_000
    )


@pytest.mark.parametrize("edges", ["periodic", "closed"])
def test_a_site_takes_at_most_sixteen_bytes(edges):
    model, state = start(
        by_events(sweep(ISING, 1, T=2, N=10**6, lattice="square", edges=edges)), [0]
    )
    model.advance(state, 1)
    planned = model.events._prepared(state, 0)[2]
    held = [*state.values(), planned.plan.strata, *planned.tables.fields]
    held += [each for links in planned.tables.links for each in links.fields.values()]
    assert sum(getattr(each, "nbytes", 0) for each in held) <= 16e6


def test_rounding_is_no_rate_and_a_small_rate_is_no_rounding():
    threshold = table("S I", {"S -> I": "count(I) >= 1"})
    run = {"start": "patch", "patch_state": "I"}
    document = sweep(threshold, 50, 2, run, N=[49, 50, 99], lattice="complete")
    assert (simulate(by_events(document))["rho_I_final"] == 1).all()
    nothing = table("e a b", {"a -> e": "1 - near(a) - near(b)"})
    document = sweep(nothing, 100, 10, N=36, lattice="hexagonal", start_a=0.5, start_b=0.5)
    assert (simulate(by_events(document))["absorption_time"] == 0).all()
    slow = table("a b", {"a -> b": "1e-13 + 1e-13 * far(b)^2"})
    changed = simulate(by_events(sweep(slow, 1e10, 20, N=10_000, start_a=1)))["rho_b_final"]
    assert abs(changed.sum() * 10_000 - 200) < BAND * 200**0.5


def test_thirty_two_states_share_their_code():
    states = [f"s{i}" for i in range(32)]
    pairs = itertools.permutations(states, 2)
    rules = {f"{a} -> {b}": f"0.9 * near({b}) + 0.1 * far({b})" for a, b in pairs}
    model, state = run_block(by_events(sweep(table(" ".join(states), rules), 0.5, 200, N=64)))
    assert len(set(model.events._prepared(state, 0)[2].plan.code[:, 0])) < 10
    shares = model.results(state)["rho_s31_final"]
    assert abs(shares.mean() - 1 / 32) < BAND * stats.sem(shares, axis=None)


@pytest.mark.parametrize(("begin", "length"), [(1e7, 1e3), (1e5, 1e-6), (1e3, 1e-6)])
def test_waits_too_short_for_the_clock_still_add_up(begin, length):
    pulse = table("a b", {"a -> b": f"1e6 * (time() > {begin}) * (time() < {begin + length!r})"})
    left = simulate(sweep(pulse, 2 * begin, 6, N=100_000, start_a=1))["rho_a_final"]
    chance = math.exp(-1e6 * length)
    assert (abs(left - chance) <= BAND * math.sqrt(chance * (1 - chance) / 100_000)).all()


def test_a_rate_jumps_at_its_exact_time():
    late = table("a b", {"a -> b": "1e7 * (time() > 1.7)"})
    times = simulate(sweep(late, 5, 2000, N=2, start_a=1))["absorption_time"][0]
    assert stats.kstest(times - 1.7, lambda t: (1 - np.exp(-1e7 * t)) ** 2).pvalue > 1e-5
    cull = table("a b", {"a -> b": {"rate": "mod(time(), 4) >= 2.5", "instant": True}})
    assert simulate(sweep(cull, 5, N=9, start_a=1))["absorption_time"] == pytest.approx(2.5, 1e-13)


def test_a_pause_in_the_rates_is_no_absorption():
    seasons = table("a b", {"a -> b": "(mod(time(), 10) < 1) / 9", "b -> a": "time() < 1"})
    assert np.isnan(simulate(sweep(seasons, 5, N=50, start_a=1))["absorption_time"]).all()


def test_until_stops_at_the_first_such_time():
    decay = table("a b", {"b -> a": 2})
    run = {"until": "total(b) < 0.9 * N", "record": ["series"], "burn_in": 0, "sample_every": 1}
    results = simulate(sweep(decay, 3, 3000, run, N=50, start_b=1))
    assert (results["rho_b_series"][..., 1:] == 44 / 50).all()
    shares = 1 - np.exp(-2 * results["stopping_time"][0])  # the sixth of fifty deaths
    assert stats.kstest(shares, stats.beta(6, 45).cdf).pvalue > 1e-5
    never = simulate(sweep(decay, 30, 2, {"until": "total(b) > N"}, N=50))
    assert np.isnan(never["stopping_time"]).all() and np.isfinite(never["absorption_time"]).all()


def test_an_exact_start_is_exact_and_anywhere():
    run = {"start": "exact", "record": ["snapshots"]}
    document = sweep(table("a b c", {"a -> b": 0}), 1, 4000, run, N=10, start_a=0.26, start_b=0.13)
    first = simulate(document)["snapshots"][0, :, 0]
    assert (np.sort(first) == [0, 0, 0, 1, 2, 2, 2, 2, 2, 2]).all()
    assert abs((first == 1).mean(axis=0) - 0.1).max() < BAND * math.sqrt(0.09 / 4000)


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"a -> b": "2 - time()"}, r'"a -> b" = "2 - time\(\)" is -.* at time 2(\.0\d*)?\. .*max'),
        ({"a -> b": "count(b * soil) / count(b)"}, r"undefined at the site at x = 0, at time 0\."),
        (
            {"a -> b": "1 + soil - 9 * near(b * soil)"},
            r"is -[\d.]+ at the site at x = \d+, at time",
        ),
        (
            {key: {"rate": 1, "instant": True} for key in ("a -> b", "b -> a")},
            "without coming to an end",
        ),
        ({"a -> b": "1e30 * soil", "b -> a": 1e30}, "so high that the run would never end"),
    ],
)
def test_a_run_that_cannot_go_on_fails_alone_and_says_why(rules, words):
    model = table("a b", rules) | {"fields": {"soil": "1 + x / 100"}}
    if "time" in str(rules):
        model["rules"] = rules | {"b -> a": 5}
    model, state = run_block(sweep(model, 5, 2, N=20, start_a=1))
    assert list(model.failures(state)) == [(0, 0), (0, 1)]
    assert re.search(words, model.failures(state)[0, 1])


@numba.njit
def _wait(state, out):
    rng = draws.load(state)
    for i in range(len(out)):
        out[i], rng = waiting.waiting_time(rng)


def test_waiting_times_are_exponential_into_the_tail():
    areas = waiting.WIDTHS[:-1] * np.diff(waiting.HEIGHTS)
    np.testing.assert_allclose(areas, areas[0], 1e-10)
    _wait(Streams("test", 0, np.arange(1), {}).states("waits")[0], waits := np.empty(4_000_000))
    edges = np.array([*np.arange(0, 1, 0.01), *np.arange(1, 12, 0.25), np.inf])
    expected = -np.diff(np.exp(-edges)) * len(waits)
    assert stats.chisquare(np.histogram(waits, edges)[0], expected).pvalue > 1e-5
