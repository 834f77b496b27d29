"""Error bars and tests, on data whose answer is known.

A share of 95% measured on 2,000 replicates has a standard error of 0.5%, so the band from 93% to
97% is four of those either way.
"""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit
from toy_runs import ar1, runs_of, use_theory

from transect import analysis, sweeps
from transect.kernels import InputError


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def coverage(found, truth):
    return float(((found.low <= truth) & (truth <= found.high)).mean())


def shared_noise(rng, replicates, points, seeds):
    """Unit noise that is mostly common to the points of a seed."""
    common = rng.normal(size=(replicates, 1, seeds))
    return 0.9 * common + np.sqrt(0.19) * rng.normal(size=(replicates, points, seeds))


def along(a, values):
    return xr.DataArray(values, {"a": a}, ("replicate", "a", "seed"))


@pytest.mark.parametrize(
    ("memory", "length"), [(0, 100), (-0.5, 200), (0.5, 200), (0.8, 1000), (0.95, 2000)]
)
@pytest.mark.filterwarnings("ignore:.*short beside their own memory")
def test_time_averages_cover(rng, memory, length):
    found = analysis.time_average(ar1(rng, memory, 2000, length))
    assert 0.93 < coverage(found, 0) < 0.97
    inflation = (1 + memory) / (1 - memory)
    assert length * (found.error**2).mean() == pytest.approx(inflation, rel=0.1)


def test_ignoring_autocorrelation_would_not_cover(rng):
    series = ar1(rng, 0.8, 2000, 200)
    assert np.mean(abs(series.mean(1)) < 1.96 * series.std(1) / np.sqrt(200)) < 0.6


@pytest.mark.filterwarnings("ignore:.*short beside their own memory")
def test_time_average_of_awkward_series(rng):
    series = xr.DataArray(np.full((4, 40), np.nan), dims=("row", "time"))
    series[0], series[1, :20], series[2, :3] = 0.25, rng.normal(size=20), [1, 2, 6]
    found = analysis.time_average(series.T)
    assert (found.value[0], found.error[0]) == (0.25, 0)
    assert found.error[1] == analysis.time_average(series.values[1, :20]).error
    assert found.value[2] == 3 and np.isnan(found.error[2]) and np.isnan(found.value[3])
    with pytest.raises(InputError, match="Did you mean time"):
        analysis.time_average(series, "tim")


@pytest.mark.parametrize("seeds", [5, 24])
def test_a_fit_across_correlated_points_covers(rng, seeds):
    a = np.linspace(0, 1, 6)
    runs = along(a, 3 + a[:, None] + shared_noise(rng, 2000, 6, seeds))
    weights = np.linalg.pinv(np.vander(a, 2))[1]
    found = analysis.bootstrap(runs, lambda r: r.values.mean(-1) @ weights, resamples=400)
    assert 0.93 < coverage(found, 3) < 0.97
    independent = np.linalg.norm(weights) / np.sqrt(seeds)
    assert found.error.mean() > 1.1 * independent


def test_bootstrap_sees_only_finished_runs_and_keeps_labels():
    ds = runs_of({"a": [0.1, 0.2]}, status=[1, 1, 1, 0, 2], n=np.tile([1, 2, 6, 0, 0], (2, 1)))
    found = analysis.bootstrap(ds, lambda runs: runs.n.mean("seed"), resamples=500)
    assert found.value.sel(a=0.2) == 3
    # The standard deviation of 500 resamples is known to about 1 / sqrt(1000).
    assert found.error.sel(a=0.2) == pytest.approx(np.sqrt(7 / 3), rel=0.13)
    with pytest.warns(UserWarning, match="One seed"):
        assert np.isnan(analysis.bootstrap(ds.isel(seed=[0]), lambda r: r.n.mean(), 5).error)


def test_seeds_that_agree_give_the_bootstrap_no_interval():
    runs = along([0, 1], [[[0, 0, 0], [0, 1, 1]]])
    with pytest.warns(UserWarning, match="agree on 1 of 2 values"):
        found = analysis.bootstrap(runs, lambda each: each.mean("seed"), 50)
    assert found.low.isnull().values.tolist() == [[True, False]]


def test_crossings_of_a_mean_cover(rng):
    a = np.linspace(0, 1, 11)
    runs = along(a, a[:, None] + 0.1 * shared_noise(rng, 2000, 11, 8))
    assert 0.93 < coverage(analysis.crossing(runs, "a", 0.43, resamples=200), 0.43) < 0.97


@pytest.mark.slow
def test_crossings_of_a_probability_cover(rng):
    a = np.linspace(0, 1, 21)
    wins = rng.random((2000, 1, 50)) < expit(-10 * (a[:, None] - 0.43))
    assert 0.93 < coverage(analysis.crossing(along(a, wins), "a", 0.5, resamples=200), 0.43) < 0.97


def test_crossings_that_are_absent_sharp_or_at_the_edge():
    curves = [
        [[0, 0], [0.1, 0.1], [0.2, 0.2]],
        [[0, 0], [1, 1], [0, 0]],
        [[0, 0], [0, 0], [1, 1]],
        [[0, 0], [0.1, 0.2], [0.4, 0.8]],
        [[np.nan] * 2] * 3,
    ]
    found = analysis.crossing(along([1, 2, 4], np.tile(curves, 3)), "a", 0.5)
    np.testing.assert_allclose(found.value, [np.nan, np.nan, 3, 2 + 14 / 9, np.nan])
    np.testing.assert_array_equal(found.crossings, [0, 2, 1, 1, 0])
    assert (found.low[2], found.high[2]) == (2, 4)
    assert found.high[3] == np.inf


@pytest.mark.parametrize(
    ("seeds", "ends", "words"), [(1, [np.nan] * 2, "One seed"), (5, [-np.inf, np.inf], "least 6")]
)
def test_too_few_seeds_do_not_bound_a_step(seeds, ends, words):
    runs = along([1, 2, 4], np.tile([[[0], [0], [1]]], seeds))[0]
    with pytest.warns(UserWarning, match=words):
        found = analysis.crossing(runs, "a", 0.5)
    np.testing.assert_array_equal([found.value, found.low, found.high], [3, *ends])
    assert not np.isfinite(found.error) and words in found.attrs["warnings"][0]


@pytest.mark.parametrize(("start", "ends"), [("cosine", [2, 4]), ("noise", [np.nan] * 2)])
@pytest.mark.filterwarnings("ignore:One seed")
def test_one_run_is_enough_for_a_model_without_chance(start, ends):
    coords = {"c21": [1.0, 2.0, 4.0], "start": start, "L": 4.0, "h": 0.1, "mode": 1}
    ds = runs_of(coords, attrs={"model": "nonlocal_lv"}, y=[[0.0], [0.2], [0.8]])
    found = analysis.crossing(analysis.per_run(ds).y, "c21", 0.5)
    np.testing.assert_array_equal([found.low, found.high], ends)


@pytest.mark.parametrize("function", [analysis.crossing, analysis.bistability])
def test_a_scattered_sample_is_not_a_curve(rng, function):
    a, b = rng.random((2, 64))
    ds = runs_of({"a": ("point", a), "b": ("point", b)}, y=np.tile((a > b)[:, None] * 1.0, 8))
    with pytest.raises(InputError, match="b jumps about"):
        function(ds.y, "a", 0.5)


def test_zipped_lists_and_repeated_rows_are_one_curve():
    a = np.array([0.3, 0.1, 0.3, 0.9])
    ds = runs_of({"a": ("point", a), "b": ("point", 1 / a)}, y=a[:, None] + [-0.01, 0.01])
    assert analysis.crossing(ds.y, "a", 0.5).value == pytest.approx(0.5)


def test_crossings_along_the_point_dimension_with_unequal_seeds():
    a, b = np.array([0.9, 0.1, 0.5, 0.2, 0.8]), np.array([1, 1, 1, 2, 2])
    status = np.where(np.arange(4) < np.array([[2], [2], [4], [4], [2]]), 1, 3)
    y = (a * b)[:, None] + [-0.01, 0.01, -0.02, 0.02]
    ds = runs_of({"a": ("point", a), "b": ("point", b)}, status, y=y)
    found = analysis.crossing(ds.y, "a", 0.6)
    np.testing.assert_allclose(found.value.sel(b=[1, 2]), [0.6, 0.3])
    with pytest.raises(InputError, match="seed"):
        analysis.crossing(ds.y.mean("seed"), "a", 0.6)


def test_bistability_finds_gaps_and_holds_its_error_rate(rng):
    runs = along([0.01, 0.99], shared_noise(rng, 2000, 2, 6))
    none = analysis.bistability(runs, "a")
    assert 0.93 < coverage(none, 0) < 0.97
    assert 0.03 < (none.p_value < 0.05).mean() < 0.07
    assert none.bistable.sum() <= 3
    runs[:200, 1] += 5
    some = analysis.bistability(runs, "a")
    assert some.bistable[:200].all()
    assert some.bistable[200:].sum() < 9 + 4 * 3  # 4.5% of some 210 discoveries, and four errors
    assert not analysis.bistability(runs, "a", min_gap=6).bistable.any()


def test_bistability_without_noise_or_without_replicates():
    runs = along([0.01, 0.99], [[[0.3] * 3, [0.3] * 3], [[0.0] * 3, [1.0] * 3]])
    assert analysis.bistability(runs, "a").bistable.values.tolist() == [False, True]
    with pytest.warns(UserWarning, match="One seed"):
        assert not analysis.bistability(runs.isel(seed=[0]), "a").bistable.any()


def test_bistability_of_a_yes_or_no_result_is_the_sign_test():
    runs = along([0.01, 0.99], [[[0] * 12, [1] * 12], [[0] * 10 + [1] * 2, [1] * 9 + [0, 0, 1]]])
    found = analysis.bistability(runs, "a")
    np.testing.assert_allclose(found.p_value, [2 / 2**12, stats.binomtest(9, 10).pvalue], 1e-6)
    assert found.bistable.all() and not analysis.bistability(runs, "a", 0.7).bistable.any()
    with pytest.warns(UserWarning, match="at least 7"):
        assert not analysis.bistability(runs[..., :4], "a").bistable.any()


def relaxing(rng, seeds, burn_in, stored=False):
    """Twenty points, of which the last starts far from its stationary state."""
    series = ar1(rng, 0.5, 20, seeds, 600)
    series[-1] += 20 * np.exp(-np.arange(600) / 40)
    window = series[..., burn_in:]
    early, late = np.split(window, 2, axis=-1)
    results = {"y_drift": (late - early).mean(-1)} if stored else {"y_series": series}
    return runs_of({"a": np.arange(20)}, run={"burn_in": burn_in}, y=window.mean(-1), **results)


@pytest.mark.parametrize(("seeds", "stored"), [(6, True), (6, False), (1, False)])
def test_a_short_burn_in_is_noticed(rng, seeds, stored):
    (warning,) = analysis.ensemble(relaxing(rng, seeds, 10, stored), ()).attrs["warnings"]
    assert "burn_in = 10 is too short at 1 of 20 points: y still changes by -" in warning
    assert "at a = 19" in warning


@pytest.mark.parametrize("seeds", [1, 4])
def test_a_long_burn_in_rarely_raises_an_alarm(rng, seeds):
    alarms = sum(
        bool(analysis.ensemble(relaxing(rng, seeds, 300), ()).attrs["warnings"]) for _ in range(50)
    )
    assert alarms <= 4  # At a rate of 1%, five or more have a chance of 1.5e-4.


def test_a_lone_run_that_drifts_throughout_is_noticed(rng):
    series = ar1(rng, 0.5, 1, 400) + np.linspace(0, 20, 400)
    ds = runs_of({}, run={"burn_in": 0}, y=series.mean(-1), y_series=series)
    assert "too short" in analysis.ensemble(ds).attrs["warnings"][0]


def test_a_theory_can_expect_drift(rng, monkeypatch):
    use_theory(monkeypatch, type("Driven", (analysis.Theory,), {"stationary": lambda _: False}))
    assert analysis.ensemble(relaxing(rng, 6, 10)).attrs["warnings"] == []


def test_a_function_without_chance_needs_only_one_seed_for_an_interval(tmp_path, client):
    def line(a: float) -> float:
        return 2 * a

    sweep = {"model": line, "parameters": {"a": [0.0, 1.0, 2.0]}}
    runs = analysis.per_run(sweeps.run(sweep, tmp_path / "a.zarr", client=client))
    found = analysis.crossing(runs.result, "a", 3)
    assert (found.value, found.low, found.high) == (1.5, 1, 2)
