"""The whole language against the master equation. A band of 4.5 errors fails once in 150,000."""

import itertools
import math
import random

import networkx
import numpy as np
import pandas as pd
import pytest
from rule_models import Chain, by_events, run_block, simulate, sweep, table
from scipy import stats

from transect.kernels.rules.events.planning import even, plans, terms
from transect.kernels.rules.events.running.records import SORTING, THINNING

BAND, DURATION, JUMP = 4.5, 1.5, 0.6
RING, SQUARE = {"N": 9}, {"N": 9, "lattice": "square"}
PAYOFF = {"payoff": "C + (C + 1.3 * D) * count(C)"}
FERMI = "1 / (1 + exp((payoff - partner(payoff)) / 0.5))"
CONTACTS = pd.DataFrame(
    {"from": [0, 1, 2, 0, 3, 4, 2], "to": [1, 2, 0, 3, 4, 0, 4], "h": [2, 0.5, 1, 0.3, 4, 0.1, 1]}
)
PONDS = pd.DataFrame({"x": [0, 1, 1, 4, 3], "y": [0, 0, 2, 1, 3], "area": [2, 0.5, 1, 3, 0.7]})
# A sweep, a result, and its mean and variance over runs, from independent master equations.
KNOWN = {
    "chain": (
        table("E A", {"A + A -> E + E": 0.2, "A + A + E -> A + A + A": 0.8})
        | {"measures": {"twos": "total(A * near(A)) / N"}},
        RING | {"duration": 4, "start_A": 1},
        ("twos_final", 0.2961555, 0.06797),
    ),
    "contacts": (
        table("S I", {"S -> I": "1.5 * count(I)", "I -> S": 1}),
        {"duration": 2, "start_I": 1}
        | {"run": {"network": {"file": CONTACTS, "directed": True, "weight": "h"}}},
        ("rho_I_final", 0.3809923, 0.08399),
    ),
    "death and birth": (
        table("D C", {f"{a} -> {b}": f"count({b} * f) / count(f)" for a, b in ("DC", "CD")})
        | {"define": {"f": "3 + 2 * count(C) - 2 * C"}},
        RING | {"duration": 4, "start_C": 0.5},
        ("rho_C_final", 0.4093738, 0.12886),
    ),
    "fermi": (
        table("D C", {"C + D -> D + D": FERMI, "D + C -> C + C": FERMI}) | {"define": PAYOFF},
        SQUARE | {"duration": 3, "start_C": 0.6},
        ("rho_C_final", 0.4857187, 0.06922),
    ),
    "fire": (
        table(
            "fire ash tree",
            {
                "ash -> tree": 1,
                "tree -> fire": 0.2,
                "fire + tree -> fire + fire": {"rate": 1, "instant": True},
                "fire -> ash": {"rate": "count(tree) == 0", "instant": True},
            },
        ),
        RING | {"duration": 4, "start_ash": 1},
        ("rho_tree_final", 0.5237852, 0.07149),
    ),
    "kernels": (
        table("E P", {"E -> P": "4 * near(P, by = a)", "P -> E": "1 + 0.3 * count(P, by = b)"})
        | {"neighbourhoods": {"a": "exp(-distance / 1.5)", "b": "distance <= 2"}},
        RING | {"duration": 2, "start_P": 1},
        ("rho_P_final", 0.5392602, 0.04585),
    ),
    "patches": (
        table("E P", {"E -> P": "count(P * area, by = flight)", "P -> E": "1 / area"})
        | {"neighbourhoods": {"flight": "exp(-distance / 2)"}}
        | {"fields": {"area": {"column": "area"}}},
        {"duration": 3, "lattice": "patches", "start_P": 1, "run": {"sites": PONDS}},
        ("rho_P_final", 0.4213961, 0.09387),
    ),
    "seasons": (
        table(
            "S I",
            {
                "S -> I": "3 * (1 + 0.9 * sin(2 * pi * time() / 1.5)) * near(I)",
                "I -> S": "1 + 2 * (time() > 1.7)",
            },
        ),
        RING | {"duration": 2, "start_I": 1},
        ("rho_I_final", 0.4151745, 0.05239),
    ),
    "wind": (
        table("E P", {"P + E -> E + P": {"rate": 2, "by": "w"}, "E -> P": "s < 1", "P -> E": "s"})
        | {"neighbourhoods": {"w": "(dx == 1) * (dy == 0)"}, "fields": {"s": "0.2 + x^2"}},
        SQUARE | {"duration": 3, "start_E": 1},
        ("rho_P_final", 0.2166472, 0.01423),
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name):
    model, others, (result, mean, variance) = KNOWN[name]
    values = simulate(sweep(model, seeds=50_000, **others))[result]
    assert abs(values.mean() - mean) < BAND * math.sqrt(variance / values.size)
    assert values.var() == pytest.approx(variance, rel=0.05)


# Each named thing as the model has it, and as the twin is given it.
NEIGHBOURHOODS = {
    "soft": ("exp(-distance / 0.8)", lambda dx, dy, distance: math.exp(-distance / 0.8)),
    "wind": ("(dx > 0) * (1 + 2 * (dy != 0))", lambda dx, dy, _: (dx > 0) * (1 + 2 * (dy != 0))),
}
FIELD = "0.2 + x^2 + y / 2", lambda x, y: 0.2 + x**2 + y / 2
SITE_FORMS = [
    "0.8",
    "1.5 * near({a}{by})",
    "0.3 + 0.5 * count({a}, {b}{by})",
    "1.2 - near({a}{by})",
    "count({a} * soil{by}) / 2 + 0.2 * far({b})",
    "soil * near({a}{by}) * (1 + sin(3 * time()))",
    "2 * near({a}{by}) * near({b})",
    "0.4 * count({a} * count({b}){by})",
    "highest(soil * {a}{by}) / 2",
    "(1 + count({a}{by})) / (1 + count({a}, {b}{by}))",
    "(count({a}) >= 2) + 0.5 * (count({b}) == 1)",
    "2 * far({a} * soil) + total({b} * near({a})) / 3",
    "(1 + far({a})) / (0.5 + far({a}) + far({b}) - far({a})) * tanh(near({b}{by}))",
    "exp(6 * (far({a}) - far({b}))) / (1 + exp(6 * (far({a}) - far({b}))))",
    "2 * (time() > 0.6) * near({a})^2 + 0.3 * (time() <= 0.6)",
    "near({a} * far({b}){by}) + mod(total({a}), 2) / 2",
    "1 / total({own}) + total({a} * soil * far({b})) / 8",
    "(near({a}) - far({a}))^2 * 4 + 1 - near({a}) - near({b})",
]
PAIR_FORMS = [
    "1.3",
    "2 * far({a}) + 0.3",
    "soil / partner(soil)",
    "2 / (1 + exp(count({a}) - partner(count({b}{by}))))",
    "(1 + partner(near({a}))) / (1 + partner(near({a})) - near({a}) + near({a}))",
    "1 + sin(3 * time()) * partner(near({b}))",
]
INSTANT_FORMS = ["1", "count({a}) >= 2", "soil * (far({a}) > 0.4)", "(time() > 0.6) * near({a})"]


def lattice(side, dimensions, closed=False, **more):
    places = [(*place[::-1], 0)[:2] for place in np.ndindex(*[side] * dimensions)]

    def step(a, b):
        return b - a if closed else (b - a + (side - 1) // 2) % side - (side - 1) // 2

    edges = "closed" if closed else "periodic"
    return {"N": side**dimensions, "edges": edges, **more}, places, step


def placed(run):
    places = list(zip(PONDS.x / 2, PONDS.y / 2, strict=True))
    sites = pd.DataFrame(places, columns=["x", "y"]).assign(name=range(5))
    named = {} if run else {"lattice": "patches"}
    return named | {"run": run | {"sites": sites}}, places, lambda a, b: b - a


SPACES = [
    lattice(5, 1),
    lattice(5, 1, closed=True, radius=2),
    lattice(2, 2, lattice="square"),
    lattice(2, 2, closed=True, lattice="moore"),
    placed({}),
    placed({"network": networkx.compose(networkx.lollipop_graph(3, 1), networkx.empty_graph(5))}),
    placed({"network": {"file": CONTACTS, "directed": True, "weight": "h"}}),
]


def random_model(rng):
    """Instant rules only ever move sites to later states, so that they come to an end."""
    states = [f"s{i}" for i in range(rng.choice([2, 3, 3]))]
    rules = {}

    def rate(forms, own):
        a, b = rng.sample(states, 2)
        by = rng.choice(["", "", ", by = soft", ", by = wind"])
        return rng.choice(forms).format(a=a, b=b, by=by, own=own)

    for old, new in rng.sample(list(itertools.permutations(states, 2)), len(states)):
        rules[f"{old} -> {new}"] = [rate(SITE_FORMS, old)]
    instants = rng.choice([0, 1, 2]) if len(states) > 2 else 0
    for is_instant in [False] * rng.choice([0, 1, 2]) + [True] * instants:
        size = rng.choice([1, 2, 3] if is_instant else [2, 2, 3])
        sides = rng.sample(list(itertools.product(states, repeat=size)), 2)
        if is_instant:
            old = states[1]
            rest = rng.choices(states, k=size - 1)
            sides = (old, *rest), (states[-1], *rest[::-1])
        key = " -> ".join(map(" + ".join, sides))
        rule = {
            "rate": rate(INSTANT_FORMS if is_instant else PAIR_FORMS, ""),
            "instant": is_instant,
        }
        if size > 1:
            rule["by"] = rng.choice(["", "", "soft", "wind", "far"])
        if key not in rules or (size == 1 and len(rules[key]) == 1 and type(rules[key][0]) is str):
            rules.setdefault(key, []).append(rule)
    return table(" ".join(states), rules) | {
        "neighbourhoods": {name: text for name, (text, _) in NEIGHBOURHOODS.items()},
        "fields": {"soil": FIELD[0]},
        "measures": {"edge": "total(soil * s0 * count(s1)) / (1 + total(s1 * soil))"},
    }


def random_case(number, seeds=10_000):
    """A sweep, and its master equation. A third start from a patch, and so have a sea."""
    rng, (space, places, step) = random.Random(number), SPACES[number % len(SPACES)]
    model, run = random_model(rng), space.get("run", {}) | {"record": ["snapshots"]}
    run |= {"burn_in": 0, "sample_every": DURATION}
    start = {"start_s0": 0.4}
    if number % 3 == 0:
        start, run = {"start_s0": 1}, run | {"start": "patch", "patch_state": "s1"}
    document = by_events(sweep(model, DURATION, seeds, **space | start | {"run": run}))

    def rows(weigh):
        moves = [[(step(x, u), step(y, v)) for u, v in places] for x, y in places]
        return [
            [(j, weigh(*move, math.hypot(*move))) for j, move in enumerate(row) if j != i]
            for i, row in enumerate(moves)
        ]

    seen, picked = {name: rows(weigh) for name, (_, weigh) in NEIGHBOURHOODS.items()}, {}
    if isinstance(run.get("network"), dict):
        arcs = CONTACTS.values.tolist()
        seen[""] = [[(int(a), w) for a, b, w in arcs if b == site] for site in range(5)]
        picked[""] = [[(int(b), w) for a, b, w in arcs if a == site] for site in range(5)]
    jumps = (JUMP,) if "time" in str(model) else ()
    fields = {"soil": [FIELD[1](*place) for place in places]}
    chain = Chain(document, 0, jumps, seen, picked=picked, fields=fields)
    if number % 3 == 0:
        is_patch = (chain.lattices.sum(axis=1) == 1).astype(float)
        if "sites" not in run:
            is_patch *= chain.lattices[:, 2 if len(places) == 5 else 3]
        chain.start = is_patch / is_patch.sum()
    return document, chain


def chance_of_so_poor_a_fit(results, chain, weights):
    """Of the last snapshots to the law of whole arrangements. Rare ones are taken together."""
    last = results["snapshots"][0, :, -1]
    k = len(chain.rules.states)
    found = np.bincount(last @ k ** np.arange(last.shape[1])[::-1], minlength=len(weights))
    assert not found[weights < 1e-10].any()
    expected = weights.clip(0) / weights.clip(0).sum() * len(last)
    groups = np.where(expected >= 20, np.arange(len(weights)), expected.argmax())
    found, expected = (np.bincount(groups, each)[np.unique(groups)] for each in (found, expected))
    return stats.chisquare(found, expected).pvalue if len(found) > 1 else 1.0


def restless(monkeypatch):
    """Tiny runs end before their first review, unless those come at once."""
    monkeypatch.setattr(plans, "period_for", lambda cost: 2)


def always_sorted(monkeypatch):
    monkeypatch.setattr(terms, "SORTING", THINNING)


@pytest.mark.parametrize(
    "number", [*range(21), *(pytest.param(n, marks=pytest.mark.slow) for n in range(21, 400))]
)
def test_random_rules_follow_their_master_equation(number, monkeypatch):
    document, chain = random_case(number)
    weights, formula = chain.at(DURATION), chain.rules.measures[0][1]
    edges = [float(chain.twin.value(formula, tuple(x), 0, 0, 0)) for x in chain.lattices.tolist()]
    for root_seed, way in enumerate([restless, always_sorted]):
        way(monkeypatch)
        results = simulate(document | {"root_seed": root_seed})
        assert chance_of_so_poor_a_fit(results, chain, weights) > 1e-5
        last = results["snapshots"][0, :, -1]
        for i in range(len(chain.rules.states)):
            shares = (last == i).mean(axis=1)
            assert abs(chain.deviations(shares, chain.densities[:, i], 0, weights)) < BAND
        where = last @ len(chain.rules.states) ** np.arange(last.shape[1])[::-1]
        np.testing.assert_allclose(results["edge_final"][0], np.array(edges)[where], 1e-12)
        if not chain.jumps:
            assert (np.isfinite(results["absorption_time"][0]) == chain.is_stuck[where]).all()
        monkeypatch.undo()


def test_a_rate_that_is_a_tenth_off_is_noticed():
    document, chain = random_case(2, 50_000)
    rules = dict(document["model"]["rules"])
    key = next(iter(rules))
    rules[key] = [f"1.1 * ({rules[key][0]})", *rules[key][1:]]
    wrong = simulate(document | {"model": document["model"] | {"rules": rules}})
    assert chance_of_so_poor_a_fit(wrong, chain, chain.at(DURATION)) < 1e-5


PLAIN_FORMS = [
    "0.7",
    "2 * near({a}{by})",
    "(count(s0) >= 1) + near(s0)^2",
    "near({a}{by}) * count(s0)",
]


def eager_to_drop_lists(monkeypatch):
    """Runs drop their lists within a few events, if that is made to seem free."""
    restless(monkeypatch)
    for cost in "_ATTEMPT", "_WEIGHTED", "_CHANGE", "_KEY":
        monkeypatch.setattr(even, cost, 0)


@pytest.mark.parametrize(
    "space",
    [{"N": 5}, {"N": 5, "radius": 2}, {"N": 4, "lattice": "square", "edges": "closed"}],
)
@pytest.mark.parametrize(
    ("instant", "is_reaction"),
    [
        ({"a + b -> e + p": 1}, True),
        ({"a + b -> p + e": 2, "b + b -> e + e": 1}, True),
        ({"a + b -> p + e": 1, "b + b -> e + e": 1}, False),
        ({"a + b -> b + p": 1}, False),
    ],
)
def test_reactions_without_lists_follow_their_master_equation(
    instant, is_reaction, space, monkeypatch
):
    eager_to_drop_lists(monkeypatch)
    rules = {"e -> a": 1, "e + e -> b + b": 2, "p + e -> a + b": 1, "p -> e": 0.5, "a -> e": 0.3}
    rules |= {key: {"rate": rate, "instant": True} for key, rate in instant.items()}
    run = {"record": ["snapshots"], "burn_in": 0, "sample_every": 2}
    document = sweep(table("e a b p", rules | {"b -> e": 0.4}), 4, 20_000, run, **space)
    chain, (model, state) = Chain(document), run_block(document)
    assert (state["outcomes"]["last"] >= 0).any() == is_reaction
    results = model.results(state)
    assert chance_of_so_poor_a_fit(results, chain, chain.at(4)) > 1e-5
    assert (results["rho_p_final"] == (results["snapshots"][:, :, -1] == 3).mean(axis=-1)).all()


@pytest.mark.parametrize("number", range(12))
def test_runs_without_lists_follow_their_master_equation(number, monkeypatch):
    eager_to_drop_lists(monkeypatch)
    rng, by = random.Random(number), "wind" if number % 3 == 2 else ""
    space = {"N": 4, "lattice": "square"} if number % 3 else {"N": 5}
    if number in (1, 3):
        space["edges"] = "closed"
    states, rules = ["s0", "s1", "s2"], {}
    for old, new in zip(states, [*states[1:], states[0]], strict=True):
        a, b = rng.sample(states, 2)
        form = rng.choice(PLAIN_FORMS[:2] if number < 4 else PLAIN_FORMS[: 3 if by else 4])
        rules[f"{old} -> {new}"] = form.format(a=a, b=b, by=f", by = {by}" if by else "")
    if number % 2:
        rate = "1" if number < 4 else "1 / (1 + exp(count(s0) - partner(count(s0))))"
        rules["s1 + s0 -> s0 + s2"] = {"rate": rate, "by": by}
    model = table("s0 s1 s2", rules) | {"neighbourhoods": {"wind": NEIGHBOURHOODS["wind"][0]}}
    run = {"record": ["snapshots"], "burn_in": 0, "sample_every": 2}
    document = by_events(sweep(model, 4, 10_000, run, **space))
    wind = [[(site ^ 1, 1), (site ^ 3, 3)] for site in range(4)]
    chain, (model, state) = Chain(document, seen={"wind": wind}), run_block(document)
    results = model.results(state)
    assert (state["outcomes"]["last"] >= 0).any()
    assert chance_of_so_poor_a_fit(results, chain, chain.at(4)) > 1e-5
    last = results["snapshots"][0, :, -1]
    assert (results["rho_s1_final"][0] == (last == 1).mean(axis=1)).all()
    absorbed = results["absorption_time"] <= 2
    assert abs(chain.deviations(absorbed, chain.is_stuck, 2)) < BAND


def test_a_run_changes_its_mode_and_back():
    """Glauber's rates are worth sorting in the cold, and not once nearly every proposal fires."""
    flip = "1 / (1 + exp(2 * (count({}) - count({})) / 2)) + 40 * (time() > 20) * (time() < 30)"
    model = table("a b", {"a -> b": flip.format("a", "b"), "b -> a": flip.format("b", "a")})
    modes = [
        run_block(sweep(model, duration, N=2500, lattice="square", start_a=1))[1]["now"]["mode"][0]
        for duration in (19, 29)
    ]
    assert modes == [SORTING, THINNING]
