"""Rounding decides no comparison, passes for no rate, and loses no small one."""

import random

import numpy as np
import pytest
from rule_models import CAPPED, DRYLANDS, load, simulate, sweep, table
from scipy import stats

from transect.kernels.compiled.jit import inline
from transect.kernels.errors import InputError
from transect.kernels.model import point_at
from transect.kernels.rules.process import looks
from transect.kernels.rules.process.intervals import HIGH, LOW, machine_of, rate_within
from transect.kernels.rules.reading.table import read_rules

SLOWLY = " * (1 + sqrt(far(a)))"


def paces(document):
    model, points, _ = load(document)
    return model.method.runner(point_at(points, 0)).pacer.paces(points)


@pytest.mark.parametrize(
    "rate", ["count(b) >= 1", "far(b) * (N - 1) >= 1", "near(b) >= 1 / (N - 1)"]
)
@pytest.mark.parametrize("sites", [50, 99])  # 49 * (1/49) and 98 * (1/98) are below 1
def test_one_site_among_all_counts_as_one(rate, sites):
    run = {"start": "patch", "patch_state": "b"}
    results = simulate(
        sweep(table("a b", {"a -> b": rate}), 50, 4, run, N=sites, lattice="complete")
    )
    assert (results["rho_b_final"] == 1).all() and (results["absorption_time"] > 0).all()


@pytest.mark.parametrize("factor", ["", " * far(a)^2", SLOWLY])
@pytest.mark.parametrize("look", ["near", "far"])
def test_shares_that_add_up_to_one_leave_no_rate(look, factor):
    model = table("e a b", {"a -> e": f"(1 - {look}(a) - {look}(b)){factor}"})
    document = sweep(model, 100, 10, N=36, lattice="hexagonal", start_a=0.5, start_b=0.5)
    assert paces(document).is_slow.tolist() == [factor == SLOWLY]
    assert (simulate(document)["absorption_time"] == 0).all()


@pytest.mark.parametrize("size", [1e-13, 1e-15])
@pytest.mark.parametrize(
    ("rate", "share"),
    [
        ("{size} + r * far(c)^2", 1),
        ("{size} * far(a) + r * far(c)^2", 1),
        ("{size} * far(a)^2 + r * far(c) * far(a)", 1),
        ("2 * {size} * far(a, b) + r - r * far(a, b)", 2),
        ("{size} + r * sqrt(far(c))", 1),
    ],
)
def test_a_small_number_beside_a_parameter_is_kept(rate, share, size):
    """There is never a c, and hardly a b, so each a changes at `share` times `size`."""
    model = table("a b c", {"a -> b": rate.format(size=size)})
    run = {"sample_every": 1e10, "burn_in": 0}
    results = simulate(sweep(model, 1e10, 50, run, r=size, N=10**5, start_a=1))
    changed = round(results["rho_b_final"].sum() * 10**5)
    assert stats.binomtest(changed, 5 * 10**6, share * size * 1e10).pvalue > 1e-5


@pytest.mark.parametrize("model", [DRYLANDS, CAPPED], ids=["fast", "slow"])
@pytest.mark.parametrize("unit", [2.0**-25, 2.0**44])
def test_the_unit_of_time_changes_no_bit(model, unit):
    def results(unit):
        rules = {key: f"{unit!r} * ({rate})" for key, rate in model["rules"].items()}
        run = {"sample_every": 200 / unit, "burn_in": 0}
        space = {"N": 64, "lattice": "square"}
        return simulate(
            sweep(model | {"rules": rules}, 200 / unit, 4, run, b=[0.4, 2], m=0.3, **space)
        )

    usual, scaled = results(1), results(unit)
    assert usual["rho_plant_final"].any()
    for name in "rho_plant_final", "rho_empty_final":
        np.testing.assert_array_equal(usual[name], scaled[name])


@pytest.mark.parametrize("size", [1e-13, 1, 1e13])
@pytest.mark.parametrize("factor", ["", " * far(a)", SLOWLY])
def test_what_counts_as_negative_does_not_depend_on_the_unit(size, factor):
    model = table("a b", {"a -> b": f"{size} * (x - far(a) / 3){factor}"})
    assert paces(sweep(model, 1, x=0.333333333333, N=100)).is_slow.tolist() == [factor == SLOWLY]
    with pytest.raises(InputError, match=r"is -\d.*max\(0, \.\.\.\)"):
        load(sweep(model, 1, x=0.333, N=100))


def random_rate(rng, depth):
    if not depth:
        looked = ["near(a)", "near(b)", "count(b, c)", "far(a)", "far(b)", "far(b, c)"]
        return rng.choice([*looked, "0.1", "0.5", "1", "2", "-1", "0", "(1 / 6)", "49"])
    a, b = (random_rate(rng, rng.randint(0, depth - 1)) for _ in range(2))
    name = rng.choice([*"++--**/^<>", "<=", ">=", "==", "!=", "min", "max", *"fff"])
    if name == "^":  # to numpy, though not to intervals, NaN^0 and 1^NaN are 1
        return f"({a}) ^ ({rng.choice(['2', '3', '0.5', '-1', '-2', '1 + count(a)'])})"
    if name == "f":
        return f"{rng.choice(['exp', 'log', 'sqrt', 'tanh', 'abs', '-'])}({a})"
    return f"{name}({a}, {b})" if name.isalpha() else f"({a}) {name} ({b})"


@inline
def within(machine, boxes):
    found = np.empty((len(boxes), 2))
    for i in range(len(boxes)):
        for at in np.ndindex(machine.box.shape):
            machine.box[at] = boxes[i][at]
        found[i, LOW], found[i, HIGH] = rate_within(machine, 0, 0, 6, 49)
    return found


def test_intervals_give_a_surroundings_own_rate_and_enclose_those_of_a_box():
    texts, rng, enclosed = random.Random(1), np.random.default_rng(1), 0
    for _ in range(1500):
        text = random_rate(texts, 4)
        formula = read_rules(table("a b c", {"a -> b": text})).rules[0].rate
        chances = rng.dirichlet([0.5] * 3, size=(10, 1))
        # By box, surrounding, side and state. Each box is the least that holds its surroundings.
        numbers = np.stack([rng.multinomial(n, chances, (10, 4)) for n in (6, 49)], axis=2)
        near, far = numbers.transpose(2, 3, 0, 1)
        rates = looks.rate(formula, None, looks.Around(near, 6, far, 49)) * np.ones((10, 4))
        machine = machine_of([formula], 3, np.zeros((1, 0)))
        singles = np.stack([numbers, numbers], axis=3).reshape(-1, 2, 2, 3)
        for end in within(machine, singles).T:
            np.testing.assert_allclose(end, rates.ravel(), rtol=1e-9, err_msg=text)
        low, high = within(machine, np.stack([numbers.min(1), numbers.max(1)], axis=2)).T
        is_defined = low <= high
        margin = 1e-9 * np.nan_to_num(abs(rates), posinf=0)  # the libraries' exp and log differ
        assert ((low[:, None] <= rates + margin) & (rates - margin <= high[:, None]))[
            is_defined
        ].all(), text
        enclosed += np.count_nonzero(low < high)
    assert enclosed > 3000
