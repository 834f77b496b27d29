"""Theory and statistics of the fixation models."""

from fractions import Fraction

import numpy as np
import pytest
from blocks import run_block
from fixation_chain import Chain
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm

from transect import analysis, sweeps
from transect.analysis import fixation
from transect.analysis.fixation import formulas, meetings
from transect.analysis.theory.registry import find_theory
from transect.kernels.errors import InputError
from transect.kernels.registry import find_model

quick = settings(derandomize=True, deadline=None, max_examples=40, database=None)


def predict(model, **parameters):
    sweep = sweeps.Sweep.load({"model": model, "parameters": parameters})
    points = sweep.recipe.model().complete(sweep.grid.points())
    return {f"{p.quantity}_{p.theory}": p.values for p in find_theory(model, {}).predict(points)}


@quick
@given(st.fractions(-2, 2, max_denominator=1000), st.integers(1, 300), st.integers(1, 300))
def test_moran_is_the_gamblers_ruin(s, a, b):
    up, down, n = 1 + s / 2, 1 - s / 2, a + b
    exact = (up**b * down**a - down**n) / (up**n - down**n) if s else Fraction(b, n)
    ours = formulas.moran(np.float64(s), a, b)
    assert ours == pytest.approx(float(exact), rel=1e-9, abs=1e-300)


@pytest.mark.parametrize(
    ("model", "f_b", "time"),
    [("vmd", 0.2689, 0.3233), ("fvmd", 0.2738, 0.3164), ("clvmd", 0.2689, 12.93)],
)
def test_well_mixed_values(model, f_b, time):
    found = predict(model, L=1, rho=40, s=0.05)
    ours = [found[f"{name}_well_mixed"].item() for name in ("F_B", "t_A", "t_B")]
    assert ours == pytest.approx([f_b, time, time], rel=4e-4)


@pytest.mark.parametrize("strength", [-6, 0.3, 9])
def test_winning_time_is_the_integral_of_the_green_function(strength):
    def u(f):
        return np.expm1(-strength * f) / np.expm1(-strength)

    def green(y):
        weight = -2 * np.expm1(-strength) * np.exp(strength * y) / (strength * y * (1 - y))
        return weight * u(min(0.2, y)) * (1 - u(max(0.2, y)))

    t_a = quad(lambda y: green(y) * u(y), 0, 1, points=[0.2])[0] / u(0.2)
    t_b = quad(lambda y: green(y) * (1 - u(y)), 0, 1, points=[0.2])[0] / (1 - u(0.2))
    assert formulas.winning_time(strength, [0.2, 0.8]) == pytest.approx([t_a, t_b], rel=1e-7)


def test_winning_time_without_selection_and_with_a_vast_one():
    f = np.array([1e-6, 0.5, 0.999999])
    assert formulas.winning_time(0, f) == pytest.approx(-2 * (1 - f) * np.log1p(-f) / f, rel=1e-6)
    vast = np.array([1e4, 1e8])
    assert formulas.winning_time(vast, 0.5) == pytest.approx(
        2 * (np.log(vast) + np.euler_gamma) / vast, rel=1e-3
    )


@pytest.mark.parametrize("model", ["vmd", "fvmd", "clvmd"])
def test_fast_hops_make_a_ring_well_mixed(model):
    """Within four errors and corrections of order 1/N, taken as 3/N."""
    point = {"L": 2, "rho": 30, "f0": 0.4, "s": 0.02, "D_A": 2, "D_B": 2}
    point |= {"mu": 0.5} if model == "clvmd" else {"lam": 0.05}
    point |= {"mu": 0.05} if model == "fvmd" else {}
    results, theory = run_block(model, point, seeds=1200), predict(model, **point)
    winner, time = results["winner"], results["absorption_time"]
    for name, values in (
        ("F_B", winner == 2),
        ("t_A", time[winner == 1]),
        ("t_B", time[winner == 2]),
    ):
        band = 4 * values.std() / np.sqrt(values.size) + 3 / 60 * values.mean()
        assert abs(values.mean() - theory[f"{name}_well_mixed"].item()) < band


@pytest.mark.parametrize(
    ("L", "rho", "mu", "D_B", "f_b"),
    [
        (8, 16, 0.5, 0.8, 0.450),
        (8, 16, 2, 0.8, 0.396),
        (8, 8, 16, 0.8, 0.334),
        (16, 8, 2, 0.8, 0.279),
    ],
)
def test_advantage_of_speed(L, rho, mu, D_B, f_b):
    found = predict("clvmd", L=L, rho=rho, mu=mu, D_B=D_B)
    assert found["F_B_speed"].item() == pytest.approx(f_b, abs=5e-4)
    assert np.isnan(found["F_B_neutral"]).all()


@quick
@given(st.integers(1, 200), st.floats(0.01, 50), st.floats(0.01, 50), st.floats(0, 50))
def test_the_sum_over_modes_in_closed_form(L, mu, hop_a, hop_b):
    mean = (hop_a + hop_b) / 2
    modes = mu / (mu + 2 * mean * (1 - np.cos(2 * np.pi * np.arange(1, L) / L)))
    expected = (hop_a - hop_b) / mean * modes.sum()
    assert formulas.speed_advantage(L, mu, hop_a, hop_b) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("hop_a", "hop_b"), [(1, 1), (0.3, 0)])
def test_pairs_on_the_ring_are_exact_to_first_order_in_s(hop_a, hop_b):
    point = {"L": 2, "rho": 1.5, "lam": 2, "mu": 0.05, "D_A": hop_a, "D_B": hop_b}
    exact = [Chain(**point, s=s, cap=16).fixation()[0] for s in (-1e-3, 1e-3)]
    ours = predict("fvmd", **point, s=[-1e-3, 1e-3])
    assert np.diff(ours["F_B_ring"]) == pytest.approx(np.diff(exact), rel=1e-4)
    assert np.diff(ours["F_B_well_mixed"]) != pytest.approx(np.diff(exact), rel=1e-2)


@quick
@given(st.integers(1, 10**6), st.floats(1e-4, 1e4), st.floats(1e-3, 1e3), st.integers(2, 10**7))
def test_without_births_a_pair_lasts_until_it_has_met_and_converted(L, hops, lam, start):
    lifetime = L / (2 * lam) + np.mean(np.arange(L) * (L - np.arange(L))) / hops
    assert meetings.averages(L, hops, lam, 0, start) == pytest.approx([1, lifetime], rel=1e-3)


def test_theory_has_the_gain_from_slowness_and_the_time_of_slow_hops():
    """Against an independent C simulation, to a tenth of the gain and of the time."""
    f_b = predict("fvmd", L=8, rho=4, s=0.2, D_B=[1, 0])["F_B_ring"]
    assert np.diff(f_b) == pytest.approx(0.038, rel=0.1)
    times = predict("vmd", L=8, rho=4, s=0.1, D_A=0.1, D_B=[0.1, 0.01])["t_A_ring"]
    np.testing.assert_allclose(times, [55.7, np.nan], rtol=0.1)


ACCURACY = [  # the most that the manual says the best theory is off: in F_B, and relatively in t_A
    ("vmd", {"s": 0.1, "D_A": 0.1, "D_B": 0.1}, 0, 0.03),
    ("vmd", {"s": 0.1, "D_B": 0.5}, 0, 0.11),
    ("fvmd", {"s": 0.1, "D_A": 0.1, "D_B": 0.1}, 0.02, 0.2),
    ("fvmd", {"s": 0.05, "D_B": 0}, 0.02, None),
    ("fvmd", {"s": 0.2, "D_B": 1}, 0.06, 0.03),
    ("fvmd", {"s": 0.2, "D_B": 0}, 0.06, None),
    ("clvmd", {"s": 0.05, "D_B": 1}, 0.01, 0.03),
    ("clvmd", {"s": 0, "D_B": 0.5}, 0.03, 0.11),
    ("clvmd", {"s": 0, "D_B": 0.5, "L": 16, "rho": 1}, 0.12, 0.3),
]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "point", "in_chance", "in_time"), ACCURACY)
def test_accuracy(model, point, in_chance, in_time):
    point = {"L": 8, "rho": 4} | point
    results, theory = run_block(model, point, seeds=20_000), predict(model, **point)
    best = {"vmd": "moran", "fvmd": "ring", "clvmd": "speed"}[model]
    samples = results["winner"] == 2, results["absorption_time"][results["winner"] == 1]
    allowed = in_chance, np.nan if in_time is None else in_time * samples[1].mean()
    for name, values, most in zip((f"F_B_{best}", "t_A_ring"), samples, allowed, strict=True):
        error, mixed = values.std() / np.sqrt(values.size), theory[f"{name[:3]}_well_mixed"]
        print(model, point, name, f"{values.mean():.4f} ± {error:.4f}", theory[name], mixed)
        assert np.isnan(most) == np.isnan(theory[name])
        assert not abs(values.mean() - theory[name]) > most + 4 * error


def test_unequal_competition_has_only_the_theory_that_holds():
    found = predict("clvmd", L=4, rho=4, gamma2=[0.5, 0.25])
    assert found.pop("F_B_neutral").tolist() == [0.5, 0.5]
    assert all(np.isnan(values).tolist() == [False, True] for values in found.values())
    together = fixation.mean_field("clvmd", 1, 3, 200, mu=1, gamma=0.3, gamma2=0.2)
    np.testing.assert_allclose(together.to_dataarray(), 1 / (0.3 + 0.2), rtol=1e-6)


def test_exact_theories_say_nothing_where_they_do_not_hold():
    neutral = predict("fvmd", L=4, rho=2.5, f0=0.3, s=[0, 0.1], D_B=0)["F_B_neutral"]
    np.testing.assert_allclose(neutral, [0.7, np.nan])
    stuck = predict("vmd", L=[1, 2], D_A=0, D_B=0)["F_B_moran"]
    np.testing.assert_allclose(stuck, [0.5, np.nan])


def test_pillar_model_is_its_sum_over_arrivals():
    found = fixation.pillar([1, 2, 10, 100])
    for n0 in found.n0.values.tolist():
        takes_all = {n: n0 / ((n0 + n - 1) * (n0 + n)) for n in range(1, n0 + 1)}
        f_a = sum(takes_all.values())
        expected = 1 - f_a, sum(n * p for n, p in takes_all.items()) / f_a, n0
        assert found.sel(n0=n0).to_dataarray().values == pytest.approx(expected)
    assert fixation.pillar(10).t_A.item() == pytest.approx(4.375428)


@pytest.mark.parametrize(("model", "k"), [("vmd", 2), ("fvmd", 2), ("clvmd", 2 / 4)])
@pytest.mark.parametrize("sites", [1, 3])
def test_mean_field_from_a_uniform_start_is_logistic_whatever_the_hops(model, k, sites):
    times = np.array([0, 1, 4])
    found = fixation.mean_field(model, np.ones(sites), 3, times, s=0.1, D_B=0)
    expected = 4 / (1 + 3 * np.exp(-k * 0.1 * 4 * times))
    np.testing.assert_allclose(found.c_A.T, np.tile(expected, (sites, 1)), rtol=1e-6)
    np.testing.assert_allclose(found.c_A + found.c_B, 4, rtol=1e-6)


def test_mean_field_hops_at_half_the_rate_each_way_and_crowding_bounds_growth():
    start = np.eye(5)[0]
    found = fixation.mean_field("vmd", start, start, 2.0, D_A=1.5, D_B=0)
    walk = 0.75 * (np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0) - 2 * np.eye(5))
    np.testing.assert_allclose(found.c_A[0], expm(2 * walk) @ start, rtol=1e-6)
    np.testing.assert_allclose(found.c_B[0], start)
    grown = fixation.mean_field("clvmd", start, 0, 40, mu=1, gamma=0.125)
    np.testing.assert_allclose(grown.c_A, 8, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fixation.pillar(0), "n0 = 0"),
        (lambda: fixation.pillar([2.5]), "whole number"),
        (lambda: fixation.mean_field("vmd", 1, 1, 1, mu=2), "no rate 'mu'"),
        (lambda: fixation.mean_field("clvmd", 1, 1, 1, s=2), "s = 2"),
        (lambda: fixation.mean_field("fvm", 1, 1, 1), "Did you mean fvmd"),
        (lambda: fixation.mean_field("vmd", [1, 2], [1, 2, 3], 1), "one length"),
        (lambda: fixation.mean_field("vmd", -1, 1, 1), "not negative"),
        (lambda: fixation.mean_field("vmd", 1, 1, [2, 1]), "rise"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.fixture(scope="module")
def runs(client, tmp_path_factory):
    parameters = {"L": 4, "rho": 2, "s": [0.0, 0.3], "D_B": [0.0, 1.0]}
    sweep = {"model": "vmd", "seeds": 3000, "parameters": parameters}
    store = tmp_path_factory.mktemp("fixation") / "a.zarr"
    return sweeps.run(sweep, store, client=client, progress=False).load()


def censored(runs, duration, outcome=0):
    early = runs.absorption_time <= duration
    return runs.assign(
        winner=runs.winner.where(early, outcome).assign_attrs(runs.winner.attrs),
        absorption_time=runs.absorption_time.where(early),
    )


def test_statistics_count_only_the_histories_that_they_should(runs):
    cut = censored(runs, 4).sel(s=0.3, D_B=0)
    found, winner = analysis.ensemble(cut), cut.winner.values
    assert found.F_B.item() == pytest.approx((winner == 2).sum() / (winner > 0).sum())
    assert found.F_B_low < found.F_B < found.F_B_high
    assert found.t_B.item() == pytest.approx(cut.absorption_time.values[winner == 2].mean())
    assert found.t_A_count.item() == (winner == 1).sum()
    assert found.winner_undecided.item() == pytest.approx((winner == 0).mean())
    assert found.winner_both_dead.item() == 0


def test_compare_sets_moran_beside_the_simulation(runs):
    found = analysis.compare(runs)
    assert (abs(found.F_B_moran_residual) < 4 * found.F_B_error).all()
    assert found.attrs["warnings"] == []


def test_what_could_bias_the_statistics_earns_a_warning(runs):
    def warnings(runs):
        return " ".join(analysis.ensemble(runs).attrs["warnings"])

    assert "were censored at s = 0, D_B = 0" in warnings(censored(runs, 4))
    assert "100% of the histories were censored" in warnings(censored(runs, 0))
    assert "lost both species" in warnings(censored(runs, 4, outcome=3))
    assert "were censored" not in warnings(censored(runs, runs.absorption_time.max() - 1e-6))
    assert "fewer than 100 wins" in warnings(runs.isel(seed=slice(50)))
    assert "is biased" in warnings(runs.assign_coords(scheme="overshoot"))


def test_change_against_a_baseline(runs):
    statistics, change = analysis.ensemble(runs), fixation.delta_F_B(runs)
    slow, equal = statistics.sel(D_B=0), statistics.sel(D_B=1)
    here = change.sel(D_B=0)
    np.testing.assert_allclose(here.value, slow.F_B - equal.F_B)
    np.testing.assert_allclose(here.error, np.hypot(slow.F_B_error, equal.F_B_error))
    np.testing.assert_allclose(here.high - here.low, 2 * 1.96 * here.error, rtol=0.01)
    assert not change.sel(D_B=1).to_dataarray().any()
    other = fixation.delta_F_B(runs, s=0).value
    np.testing.assert_allclose(other, statistics.F_B - statistics.F_B.sel(s=0))
    with pytest.raises(InputError, match="No point has D_B = D_A"):
        fixation.delta_F_B(runs.sel(D_B=0))
    with pytest.raises(InputError, match="no parameter 'd_b'"):
        fixation.delta_F_B(runs, d_b=1)


def test_a_point_without_its_baseline_has_no_change(runs):
    points = runs.stack(point=["s", "D_B"]).reset_index("point").isel(point=[0, 1, 2])
    np.testing.assert_array_equal(fixation.delta_F_B(points).error.notnull(), [True, True, False])


@pytest.mark.parametrize("model", ["vmd", "fvmd", "clvmd"])
def test_the_example_loads(model, tmp_path):
    (tmp_path / "a.toml").write_text(find_model(model).example)
    assert sweeps.Sweep.load(tmp_path / "a.toml").grid.size == 21
