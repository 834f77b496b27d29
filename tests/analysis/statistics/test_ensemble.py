import tracemalloc
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from toy_runs import runs_of, use_theory

from transect import analysis
from transect.analysis.dataset import slabs
from transect.analysis.dataset.points import points_of
from transect.analysis.statistics import averages
from transect.analysis.statistics.intervals import wilson
from transect.kernels import InputError


def test_only_finished_runs_count():
    ds = runs_of(
        {"a": [0.1, 0.2, 0.3]},
        status=[[1, 1, 1, 0], [1, 2, 3, 3], [0, 0, 0, 0]],
        y=np.tile([1.0, 2.0, 6.0, 99.0], (3, 1)),
        spin=np.tile([-1, -1, 5, 99], (3, 1)),
    )
    found = analysis.ensemble(ds)
    np.testing.assert_array_equal(found["count"], [3, 1, 0])
    np.testing.assert_allclose(found.y, [3, 1, np.nan])
    np.testing.assert_allclose(found.y_error, [np.sqrt(7 / 3), np.nan, np.nan])
    np.testing.assert_allclose(found.spin, [1, -1, np.nan])
    pending, failed = found.attrs["warnings"]
    assert pending.startswith("5 of 10 runs are pending")
    assert failed.startswith("1 of 10 runs failed")


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 2**32), st.tuples(*[st.integers(1, 4)] * 3), st.integers(20, 200))
def test_slabs_of_any_shape_give_the_plain_statistics(seed, chunks, limit):
    rng = np.random.default_rng(seed)
    ds = runs_of(
        {"a": [0.1, 0.2, 0.3], "kind": ["x", "y"]},
        status=rng.choice([0, 1, 1, 2, 3], (3, 2, 7)),
        y=rng.normal(size=(3, 2, 7)),
        series=rng.normal(size=(3, 2, 7, 4)),
    )
    ds.series.encoding["preferred_chunks"] = dict(zip(ds.status.dims, chunks, strict=True))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slabs, "SLAB_VALUES", limit)
        found = analysis.ensemble(ds)
    with warnings.catch_warnings(action="ignore"):
        for name in "y", "series":
            error = ds[name].std("seed", ddof=1) / np.sqrt(ds[name].count("seed"))
            xr.testing.assert_allclose(found[name], ds[name].mean("seed"))
            xr.testing.assert_allclose(found[f"{name}_error"], error)


def test_a_small_spread_about_a_large_mean_survives(monkeypatch):
    monkeypatch.setattr(slabs, "SLAB_VALUES", 100)
    found = analysis.ensemble(runs_of({}, y=1e9 + np.tile([-1.0, 1.0], 200)))
    assert found.y_error == pytest.approx(1 / np.sqrt(399), rel=1e-9)


@pytest.mark.slow
def test_memory_is_a_small_part_of_the_store(monkeypatch):
    monkeypatch.setattr(slabs, "SLAB_VALUES", 2**16)
    shape = (20, 1_000, 500)
    ds = runs_of({"a": np.arange(20.0)}, y=np.zeros(shape[:2]))
    ds["series"] = ("a", "seed", "time"), np.broadcast_to(np.arange(500.0), shape)
    tracemalloc.start()
    try:
        found = analysis.ensemble(ds)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(found.series[7], np.arange(500))
    assert peak < ds.series.nbytes / 20


def test_slabs_do_not_cut_chunks():
    parts = list(slabs.regions({"a": 10, "seed": 9}, {"a": 4, "seed": 2}, limit=20))
    assert {part["a"].start for part in parts} == {0, 4, 8}
    assert {part["seed"].start for part in parts} == {0, 4, 8}


@pytest.mark.parametrize(("wins", "trials"), [(0, 10), (3, 10), (10, 10), (1, 1), (17, 4000)])
def test_wilson_agrees_with_scipy(wins, trials):
    expected = stats.binomtest(wins, trials).proportion_ci(method="wilson")
    assert wilson(wins, trials) == pytest.approx(tuple(expected), abs=1e-12)


def test_outcomes_become_probabilities_and_censoring_is_reported():
    ds = runs_of(
        {"a": [0.1, 0.2]},
        status=[1, 1, 1, 1, 0],
        winner=[[0, 1, 2, 2, 2], [0, 0, 0, 0, 0]],
        end=[[np.nan, 1, 2, 3, 4], [np.nan] * 5],
    )
    found = analysis.ensemble(ds)
    np.testing.assert_array_equal(found.winner_neither, [0.25, 1])
    np.testing.assert_array_equal(found.winner_D, [0.5, 0])
    np.testing.assert_allclose(found.winner_D_high, wilson([2, 0], 4)[1])
    np.testing.assert_array_equal(found.end_count, [3, 0])
    assert "1 of 4 finished runs have no value at a = 0.1" in found.attrs["warnings"][1]
    np.testing.assert_array_equal(analysis.per_run(ds).winner_D[0], [0, 0, 1, 1, np.nan])


def test_a_theory_adds_quantities_and_warnings(monkeypatch):
    class Large(analysis.Theory):
        def observe(self, runs):
            return {"large": (runs.y > 1).assign_attrs(yes_no=1)}

        def warnings(self, statistics):
            return [f"large is {statistics.large.item()}"]

    use_theory(monkeypatch, Large)
    found = analysis.ensemble(runs_of({}, status=[1, 1, 0], y=[0.0, 2.0, 2.0]))
    assert found.large_count == 2
    assert "large is 0.5" in found.attrs["warnings"]


def test_selections_and_plain_xarray_order_work():
    ds = runs_of({"a": [0.3, 0.1]}, y=[[1.0, 3.0], [5.0, np.inf]])
    assert analysis.ensemble(ds.sel(a=0.3)).y == 2
    np.testing.assert_array_equal(analysis.ensemble(ds.sel(seed=0)).y, [1, 5])
    np.testing.assert_array_equal(analysis.ensemble(ds.transpose()).y, [2, np.inf])
    with pytest.raises(InputError, match="no runs"):
        analysis.ensemble(ds.isel(a=[]))
    with pytest.raises(InputError, match="status"):
        analysis.ensemble(ds[["y"]])


def test_huge_arrays_are_averaged_only_on_request(monkeypatch):
    monkeypatch.setattr(averages, "MOST_MEANS", 3)
    ds = runs_of({}, y=[1.0, 2.0], series=np.ones((2, 4)))
    assert "series" not in analysis.ensemble(ds)
    assert "series is left out" in analysis.ensemble(ds).attrs["warnings"][0]
    assert analysis.ensemble(ds, arrays=["series"]).series.size == 4


@pytest.mark.parametrize("name", ["count", "y_error"])
def test_a_clash_of_names_is_refused(name):
    with pytest.raises(InputError, match=name):
        analysis.ensemble(runs_of({}, y=[1.0], **{name: [2.0]}))


def test_points_come_in_c_order():
    coords = {"kind": ["x", "y"], "a": ("point", [0.3, 0.1]), "b": ("point", [5, 6]), "n": 7}
    points = points_of(runs_of(coords, y=np.zeros((2, 2, 1))))
    assert {name: column.tolist() for name, column in points.items()} == {
        "kind": ["x", "x", "y", "y"],
        "a": [0.3, 0.1, 0.3, 0.1],
        "b": [5, 6, 5, 6],
        "n": [7] * 4,
    }
    assert points["kind"].dtype == object


def test_compare_gives_residuals_and_notes(monkeypatch):
    use_theory(monkeypatch)
    ds = runs_of({"n": [1, 2], "a": [0.25, 0.9]}, y=np.ones((2, 2, 3)))
    found = analysis.compare(ds)
    np.testing.assert_array_equal(found.y_line, [[0.5, np.nan]] * 2)
    np.testing.assert_array_equal(found.y_line_residual, [[0.5, np.nan]] * 2)
    assert "slope_line_residual" not in found
    assert found.attrs["notes"] == ["Line (line): [y] Only to 0.85."]
    assert analysis.compare(ds.sel(n=1, a=0.25), slope=3).y_line == 0.75
    with pytest.raises(InputError, match="Did you mean slope"):
        analysis.compare(ds, slop=3)
