"""`critical` on real runs that break its methods' premises, and on points with their own noise."""

import numpy as np
import pytest
from rule_models import CONTACT, ISING, sweep, table
from scipy.stats import binom
from toy_runs import runs_of

from transect import analysis, sweeps
from transect.kernels import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
THRESHOLD = 1.64877
SIR = table("S I R", {"S -> I": "r * near(I)", "I -> R": 1})
PATCH = {"start": "patch", "patch_state": "infected"}
FULL = {"start_infected": 1}


def infection(rate, recovery=1, states="empty infected"):
    return table(states, {"empty -> infected": rate, "infected -> empty": recovery})


def between(first, last, count=41):
    return {"start": first, "stop": last, "num": count}


@pytest.fixture
def runs(client, tmp_path):
    def run(model, duration, seeds=8, run=None, side=64, **parameters):
        run = {"record": ["series"], "sample_every": 1} | (run or {})
        space = {"lattice": "square", "N": np.square(side).tolist()}
        document = sweep(model, duration, seeds, run, **space, **parameters)
        return sweeps.run(document, tmp_path / "a.zarr", client=client)

    return run


def refusal(ds, **options):
    found = analysis.critical_point(ds, **options)
    assert np.isnan(found.value).all() and not found.bracketed.any()
    return " ".join(found.attrs["warnings"])


def test_the_state_that_dies_out_is_found_in_any_order_and_on_either_side(runs):
    model = infection("near(infected)", "d", states="infected empty")
    found = analysis.critical_point(runs(model, 200, d=between(0.4, 0.8), **FULL))
    assert found.attrs["variable"] == "rho_infected"
    assert abs(found.value - 1 / THRESHOLD) < 4 * found.error < 0.04


def test_times_beyond_what_the_lattice_bears_are_left_out(runs):
    found = analysis.critical_point(
        runs(CONTACT, 1000, 16, side=[6, 24], r=between(1.4, 2.4), **FULL)
    )
    assert np.isnan(found.value[0]) and found.low[1] < THRESHOLD < found.high[1]
    assert any("N = 576: The lattice is too small" in each for each in found.attrs["warnings"])


def test_binders_cumulant_is_not_for_extinction(runs):
    ds = runs(CONTACT, 400, run={"record": []}, side=[10, 20, 40], r=between(1.2, 3, 37), **FULL)
    assert 'record = ["series"]' in refusal(ds)
    assert "only passes through 0.5" in refusal(ds, where="r>1.9")


def test_a_range_without_a_transition(runs):
    ds = runs(CONTACT, 100, side=40, r=between(0.5, 3, 51), **FULL)
    assert "lies above r = 1.4" in refusal(ds, where="r<1.42")
    assert "lies below r = 2" in refusal(ds, where="r>1.98")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "span"),
    [
        ("r * count(infected) * (count(infected) - 1) / 12", (9, 16)),
        ("r * far(infected)^2", (3.9, 4.1)),
    ],
)
@pytest.mark.parametrize("duration", [50, 400])
def test_a_sudden_transition(runs, rate, span, duration):
    assert "bistability" in refusal(runs(infection(rate), duration, r=between(*span), **FULL))


@pytest.mark.slow
def test_an_epidemic_from_many_cases(runs):
    ds = runs(SIR, 60, r=between(2, 8), start_S=0.99, start_I=0.01)
    assert "rho_I rises before it falls" in refusal(ds)


@pytest.mark.slow
def test_patches_that_lack_room(runs):
    ds = runs(SIR, 40, 300, PATCH | {"patch_state": "I"}, 24, r=between(3.5, 6, 16), start_S=1)
    assert "Raise N" in refusal(ds)


@pytest.mark.slow
def test_order_is_no_extinction(runs):
    assert "binder" in refusal(runs(ISING, 200, side=48, T=between(2, 2.6, 25), start_up=1))


@pytest.mark.slow
def test_spreading_without_common_random_numbers(runs):
    run = PATCH | {"common_random_numbers": False}
    found = analysis.critical_point(runs(CONTACT, 40, 500, run, 20, r=between(1.4, 1.9, 26)))
    assert abs(found.value - THRESHOLD) < 4 * found.error < 0.15


def patches(a, seeds, copies):
    """Survival obeys scaling about a = 0.5, and every run has a uniform number of its own."""
    times = np.arange(1.0, 65)
    u = (a[:, None] - 0.5) * times**0.7
    chance = 0.5 * times**-0.45 * (np.logaddexp(0, 2 * u) / np.log(2)) ** 0.55
    alive = np.random.default_rng(2).random((copies, len(a), seeds, 1)) < chance[:, None]
    series = alive.astype(np.float32)
    ds = runs_of({"copy": np.arange(copies), "a": a}, y=series[..., -1], y_series=series)
    return analysis.critical_point(ds, "y", "a", "spreading")


def test_points_with_few_survivors_each_pool_their_runs():
    found = patches(np.linspace(0.4, 0.6, 201), 100, 1).squeeze()
    assert abs(found.value - 0.5) < 4 * found.error < 0.08


@pytest.mark.slow
def test_independent_noise_neither_biases_a_point_nor_makes_one():
    found = patches(np.linspace(0.42, 0.6, 37), 500, 40)
    misses = ((found.low > 0.5) | (found.high < 0.5)).sum()
    print(f"{int(misses)} of 40 miss, {int(found.bracketed.sum())} bracketed")
    assert misses <= binom.isf(1e-3, 40, 0.05) and found.bracketed.mean() > 0.9
    for first, last in (0.3, 0.46), (0.55, 0.7):
        found = patches(np.linspace(first, last, 37), 500, 20)
        assert ((found.low > 0.5) | (found.high < 0.5)).sum() <= binom.isf(1e-3, 20, 0.05)


def test_any_result_will_do_but_only_a_density_has_a_known_centre(runs):
    ds = runs(CONTACT, 100, side=[40, 64], r=between(1.4, 1.9, 21), **FULL)
    for ending, power in ("", 1), ("_series", 1), ("_var", 2), ("_m3", 3), ("_m4", 4):
        ds[f"cover{ending}"] = 100**power * ds[f"rho_infected{ending}"]
    ours, theirs = analysis.critical_point(ds, "cover"), analysis.critical_point(ds)
    assert ours.value.values == pytest.approx(theirs.value.values)
    with pytest.raises(InputError, match="Give centre"):
        analysis.critical_point(ds, "cover", method="binder")
