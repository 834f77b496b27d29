"""The Fokker-Planck equation of two-state rules, and rates at whole numbers of neighbours."""

import tomllib

import numpy as np
import pytest
from rule_models import load, sweep, table
from scipy.stats import binom

from transect.analysis.rules.fokker_planck import TwoStates
from transect.analysis.theory.master import Arrangements
from transect.analysis.theory.pairs import WELL_MIXED, Pairs
from transect.kernels.model import point_at
from transect.kernels.registry import examples
from transect.kernels.rules.reading.table import read_rules

COPYING = "near({other})"
PACALA = "(near({own}) + {alpha} * near({other})) * near({other})"
VOTER_LIKE = [
    COPYING,
    "near({other})^1.2",
    "sqrt(near({other}))",
    "(count({other}) >= 1)",
    "(1 - near({own})) * (0.5 + far({own}))",
    PACALA.replace("{alpha}", "0.8"),
    "0.01 + near({other})",
    "0.002 + near({other}) * far({other})",
]


def model(up, down=None, states="a b", unit=1):
    rates = up.format(own="a", other="b"), (down or up).format(own="b", other="a")
    return table(states, {"a -> b": f"{unit} * ({rates[0]})", "b -> a": f"{unit} * ({rates[1]})"})


def solve(rules, z=4, N=100, start=0.3):
    """The mean and variance of the second state's density, and the time to absorb."""
    process = read_rules(rules)
    pairs = Pairs(process.well_mixed() if z == WELL_MIXED else process, [z])
    return TwoStates(pairs).solve(np.array([[N]], float), np.array([[1 - start], [start]]))[:3, 0]


@pytest.mark.parametrize("z", [3, 4, 8])
@pytest.mark.parametrize(
    "rules", [model(COPYING), table("a b", {"a + b -> b + b": 1, "b + a -> a + a": 1})]
)
def test_the_voter_model_has_its_closed_form(rules, z):
    c = np.arange(1, 100) / 100
    entropy = -(c * np.log(c) + (1 - c) * np.log(1 - c)) @ binom.pmf(range(1, 100), 100, 0.3)
    mean, _, time = solve(rules, z)
    assert mean == pytest.approx(0.3, abs=1e-9)
    assert time == pytest.approx(100 * (z - 1) / (z - 2) * entropy, rel=1e-3)


@pytest.mark.parametrize("rate", VOTER_LIKE)
def test_symmetric_rules_favour_neither_state(rate):
    assert solve(model(rate), z=8, start=0.5)[0] == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_order_of_states_and_the_unit_of_time_change_nothing(seed):
    rng = np.random.default_rng(seed)
    rates = map(str, rng.choice(VOTER_LIKE[-2:] if seed % 2 else VOTER_LIKE[:-2], 2))
    (up, down), unit = rates, 10.0 ** rng.choice([-12, -6, 6, 12])
    mean, variance, time = solve(model(up, down), z=6, N=40)
    swapped = solve(model(up, down, "b a", unit), z=6, N=40, start=0.7)
    assert swapped[0] == pytest.approx(1 - mean, abs=2e-5)
    assert swapped[1:] * [1, unit] == pytest.approx([variance, time], rel=1e-5, nan_ok=True)


def complete_graph(up, down, N):
    """The generator of the number of b. A site's rate follows from the other state's share."""
    n = np.arange(N + 1)
    gain, loss = (N - n) * up(n / (N - 1)), n * down((N - n) / (N - 1))
    return np.diag(gain[:-1], 1) + np.diag(loss[1:], -1) - np.diag(gain + loss)


def absorption(up, down, N):
    """From a share of 0.3, the chance that b wins and the mean time."""
    generator, start = complete_graph(up, down, N), binom.pmf(range(1, N), N, 0.3)
    visits = np.linalg.solve(-generator[1:-1, 1:-1].T, start)
    return visits @ generator[1:-1, -1], visits.sum()


def test_a_biased_voter_is_the_exact_chain_to_order_one_over_n():
    N, rules = 400, table("a b", {"a + b -> b + b": 1.01, "b + a -> a + a": 1})
    exact = absorption(lambda f: 1.01 * f, lambda f: f, N)
    assert solve(rules, WELL_MIXED, N)[::2] == pytest.approx(exact, rel=5 / N)


def test_pair_rules_are_well_mixed_on_the_complete_graph():
    N, rules = 400, table("a b", {"a + b -> b + b": 2, "b -> a": 1, "a -> b": 0.1})
    generator = complete_graph(lambda f: 0.1 + 2 * f, lambda f: 1, N)
    generator[:, 0] = 1
    chances, c = np.linalg.solve(generator.T, np.eye(N + 1)[0]), np.arange(N + 1) / N
    exact = chances @ c, chances @ c**2 - (chances @ c) ** 2
    assert solve(rules, WELL_MIXED, N)[:2] == pytest.approx(exact, rel=5 / N)


@pytest.mark.parametrize(("a", "b", "fecundity"), [(1, 1, 1), (0.98, 0.98, 1), (1.02, 1, 1.01)])
def test_the_neuhauser_pacala_example_follows_its_exact_chain(a, b, fecundity):
    N, process = 400, read_rules(tomllib.loads(examples()["neuhauser_pacala"].read_text())["model"])
    values = {"alpha_AB": a, "alpha_BA": b, "lambda": fecundity, "N": N}
    parameters = np.array([[values[name]] for name in (*process.parameters, "N")], float)
    theory = TwoStates(Pairs(process.well_mixed(), [WELL_MIXED]))
    mean, _, time = theory.solve(parameters, np.array([[0.7], [0.3]]))[:3, 0]
    exact = absorption(
        lambda f: (1 - f + a * f) * fecundity * f / (1 - f + fecundity * f),
        lambda f: (1 - f + b * f) * f / (f + fecundity * (1 - f)),
        N,
    )
    assert [mean, time] == pytest.approx(exact, rel=5 / N)


@pytest.mark.parametrize(
    ("rules", "z"),
    [
        (model(COPYING), 2),  # domains grow without end
        (model("max(0, far({other}) - 0.6) * far({own})"), 4),  # nothing moves in the middle
        (model("far({other}) * far({own})"), 4),  # the last site of a kind cannot change
    ],
)
def test_what_is_no_diffusion_gets_no_number(rules, z):
    assert np.isnan(solve(rules, z)).all()


def test_coexistence_may_outlast_any_number():
    mean, _, time = solve(model(PACALA.replace("{alpha}", "0.2")), z=8, N=10_000)
    assert mean == pytest.approx(0.5, abs=0.01) and time == np.inf


@pytest.mark.parametrize(
    ("rate", "flips"),
    [
        ("1 - near(a) - near(b)", lambda n: False),
        ("(near(a) + near(b) < 1)", lambda n: False),
        ("(count(b) >= 1)", lambda n: n >= 1),
        ("(count(b) == 5)", lambda n: n == 5),
        ("(far(b) * 6 > 5)", lambda n: n > 5),
    ],
)
def test_the_master_equation_counts_in_whole_numbers(rate, flips):
    """On this ring every site has all six others for neighbours."""
    found, points, _ = load(sweep(table("a b", {"a -> b": rate}), 1, N=7, radius=3))
    chain = Arrangements(found.process, found.sites(point_at(points, 0)).graph)
    leaving = -chain.generator(np.array([[7.0]]))[0].diagonal()
    assert leaving.tolist() == [7 - n if flips(n) else 0 for n in chain.counts[1]]
