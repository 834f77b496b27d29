"""The theory of nonlocal_lv, against independently computed values and against the kernel."""

import numpy as np
import pytest
from blocks import run_block
from scipy.integrate import odeint, quad
from scipy.optimize import brentq
from scipy.special import spherical_jn

from transect.analysis.nonlocal_lv import (
    dispersion,
    invasion,
    invasion_threshold,
    scaled_parameters,
    uniform_states,
)
from transect.analysis.nonlocal_lv.keywords import one_point
from transect.analysis.theory.registry import find_theory
from transect.kernels.errors import InputError
from transect.kernels.nonlocal_lv import twin

# state, parameters, mode; then the rate on the grid and in the continuum.
RATES = [
    ("only_1", {}, 6, -0.009612, -0.009216),
    ("only_1", {}, 7, 0.041741, 0.042488),
    ("only_1", {}, 8, 0.018465, 0.019320),
    ("only_1", {"d1": 0.001}, 7, 0.022474, 0.023144),
    ("only_1", {"scenario": 2}, 4, 0.019107, 0.019320),
    ("both", {"c21": 2, "phi21": 3}, 7, 0.065561, 0.065937),
    ("both", {"c21": 0.1, "phi21": 6}, 7, -0.017520, -0.016815),
    ("both", {"scenario": 2, "q": 0.2, "c21": 2, "phi21": 3}, 3, 0.092919, 0.093001),
]


def predicted(**parameters):
    predictions = find_theory("nonlocal_lv", {}).predict(one_point(parameters))
    return {f"{each.quantity}_{each.theory}": each.values.item() for each in predictions}


@pytest.mark.parametrize(("state", "point", "mode", "grid", "continuum"), RATES)
def test_growth_rates(state, point, mode, grid, continuum):
    found = [dispersion(continuum=c, **point).sel(state=state, mode=mode) for c in (False, True)]
    assert found == pytest.approx([grid, continuum], abs=1e-6)


@pytest.mark.parametrize(("state", "point", "mode", "grid", "continuum"), RATES)
def test_the_kernel_grows_a_small_wave_at_that_rate(state, point, mode, grid, continuum):
    flat = uniform_states(**point).sel(state=state)
    start = {"level1": 7 * flat.u1.item(), "level2": 1.5 * flat.u2.item(), "amplitude": 1e-6}
    run = {"duration": 60, "sample_every": 20, "record": ["snapshots"], "tolerance": 1e-10}
    profiles = run_block("nonlocal_lv", point | start | {"mode": mode}, run)["snapshots_u1"][0, 0]
    sizes = abs(np.fft.rfft(profiles)[:, mode])  # by t = 40 the other eigenvector has gone
    assert np.log(sizes[3] / sizes[2]) / 20 == pytest.approx(grid, abs=1e-6)


@pytest.mark.parametrize("kernel", twin.KERNELS)
def test_a_kernel_makes_patterns_only_if_its_transform_goes_negative(kernel):
    extent, height = twin.KERNELS[kernel]
    point = {"kernel": kernel, "phi11": 40, "level2": 0, "L": 5}
    rates = dispersion(continuum=True, **point).sel(state="only_1", mode=range(1, 13))
    transform = [2 * quad(height, 0, extent, weight="cos", wvar=k)[0] for k in rates.k.values]
    np.testing.assert_allclose(rates, -(1 + 40 * np.array(transform)) / 41, atol=1e-8)
    on_grid = dispersion(**point).sel(state="only_1", mode=rates.mode)
    np.testing.assert_allclose(on_grid, rates, atol=0.003)
    patterned = run_block("nonlocal_lv", point, {"duration": 600})["clumps_u1"].item() > 0
    assert patterned == (min(transform) < -1e-6) == (kernel in ("top_hat", "parabolic"))


def test_the_parabolic_kernel_has_its_own_onset_and_invasion_threshold():
    z = brentq(lambda z: spherical_jn(2, z), 5, 7)  # where 3 j1(z) / z is least
    onset = predicted(kernel="parabolic", L=2000, phi11=1)["phi11_onset_continuum"]
    assert onset == pytest.approx(-z / (3 * spherical_jn(1, z)), rel=1e-5)
    assert invasion_threshold(kernel="parabolic", phi11=20) == pytest.approx(20, rel=0.01)
    assert invasion_threshold(kernel="gaussian", phi11=20) == pytest.approx(21 - 3)


def test_only_some_modes_fit_the_ring():
    for scenario, modes in (1, [7, 8]), (2, [4]):
        rates = dispersion(scenario=scenario).sel(state="only_1")
        assert rates.mode[rates > 0].values.tolist() == modes


@pytest.mark.parametrize(
    ("point", "onset", "d1_limit"),
    [({}, 4.625, 0.002196), ({"scenario": 2}, 5.285, 0.003059), ({"L": 2000}, 4.6033, None)],
)
def test_pattern_onset_in_the_continuum(point, onset, d1_limit):
    theory = predicted(phi11=6, **point) if d1_limit else predicted(phi11=1, **point)
    assert theory["phi11_onset_continuum"] == pytest.approx(onset, abs=5e-4 if d1_limit else 5e-5)
    assert theory["d1_limit_continuum"] == pytest.approx(d1_limit or np.nan, abs=5e-7, nan_ok=True)


def test_the_kernel_forms_a_pattern_just_past_the_onsets():
    onset, limit = predicted(d1=0.001)["phi11_onset_grid"], predicted()["d1_limit_grid"]
    points = {
        "phi11": [0.995 * onset, 1.005 * onset, 6, 6],
        "d1": [0.001, 0.001, 1.02 * limit, 0.98 * limit],
        "level2": 0,
    }
    assert run_block("nonlocal_lv", points, {"duration": 20_000})["clumps_u1"].ravel().tolist() == [
        0,
        7,
        0,
        7,
    ]


def test_uniform_states_and_their_stability():
    states = uniform_states(c21=2, phi21=3)
    np.testing.assert_allclose(states.u1, [1 / 7, 0, 0.1])
    np.testing.assert_allclose(states.u2, [0, 2 / 3, 1 / 3])
    assert states.stable_when_mixed.values.tolist() == [False, False, True]
    assert not states.stable.any()
    assert np.isnan(uniform_states().u1.sel(state="both"))
    assert uniform_states(c12=3, phi11=3).stable.values.tolist() == [True, True, False]
    wedge = [uniform_states(c21=0.2, phi21=phi21).stable[2] for phi21 in (5, 5.1, 6.6, 6.7)]
    assert wedge == [False, True, True, False]


@pytest.mark.parametrize(
    "point",
    [
        {},
        {"c21": 2, "phi21": 3},
        {"c12": 3, "c21": 1},
        {"c12": 3, "level1": 0},
        {"c21": 0, "level2": 0},
    ],
)
def test_the_local_model_is_the_kernel_with_no_range(point):
    """On two cells with no perturbation nothing depends on x."""
    run = run_block("nonlocal_lv", point | {"L": 0.1, "amplitude": 0, "d1": 1, "d2": 1})
    theory = predicted(**point)
    for name in "mean_u1", "mean_u2":
        assert run[name].item() == pytest.approx(theory[f"{name}_local"], abs=1e-8)
    assert theory["survivors_both_local"] == (run["survivors"].item() == 3)


def test_theories_give_no_value_where_they_do_not_apply():
    assert np.isnan(predicted(c12=3)["mean_u2_local"])  # bistable
    assert np.isnan(predicted(c12=3)["survivors_both_invasion"])
    assert np.isnan(predicted()["mean_u2_uniform"])
    assert predicted(c21=0.1, phi21=6)["mean_u2_uniform"] == pytest.approx(0.179641, abs=1e-6)
    assert predicted(q=0.2)["phi21_threshold_edges"] == 6
    for point in {"c21": 0.5}, {"d2": 0.01}, {"phi11": 4}, {"scenario": 2, "q": 2}:
        assert np.isnan(predicted(**point)["phi21_threshold_edges"])


@pytest.mark.parametrize(
    ("point", "threshold"),
    [
        ({"c21": 0}, 9.376),
        ({"c21": 0.5}, 7.688),
        ({"c21": 1.2}, 5.997),
        ({"c21": 1.2, "q": 0.2}, 5.997),
        ({"c21": 1.2, "scenario": 2, "q": 0.2}, 7.347),
        ({"c21": 1.2, "scenario": 2, "q": 0.5}, 6.149),
        ({"c21": 1.2, "scenario": 2, "q": 1}, 5.985),
        ({"c21": 1.2, "scenario": 2, "q": 2}, 8.195),
        ({"c21": 1.2, "scenario": 2, "q": 2, "L": 14}, 7.26),
        ({"c21": 1.2, "d1": 0.0025, "d2": 0.01}, 7 - 1.2),  # no pattern: the local model's
    ],
)
def test_invasion_thresholds(point, threshold):
    assert invasion_threshold(**point) == pytest.approx(threshold, abs=0.02)


@pytest.mark.parametrize(
    "point",
    [
        {"c21": 0.5},
        {"c21": 4, "d2": 0.02, "beta": 2},
        {"c21": 4, "d1": 0.001, "d2": 0.001, "L": 10.05},
        {"scenario": 2, "q": 0.3, "d2": 0.005},
    ],
)
def test_a_rare_species_grows_just_below_the_threshold_and_not_above(point):
    phi21 = invasion_threshold(**point) + np.array([-0.02, 0.02])
    run = {"duration": 6000, "sample_every": 1000, "record": ["series"]}
    series = run_block("nonlocal_lv", point | {"phi21": phi21, "level2": 1e-60}, run)
    before, after = series["mean_u2_series"][:, 0, -2:].T
    assert (after > before).tolist() == [True, False]


def test_thresholds_that_would_take_minutes_are_left_out(monkeypatch):
    monkeypatch.setattr(invasion, "thresholds", None)
    assert np.isnan(predicted(L=10_000, d2=0.1)["phi21_threshold_invasion"])


def test_a_dimensional_solution_is_the_scaled_one():
    b, capacity, ranges, spread = [0.7, 0.4], np.array([30.0, 12.0]), [2.5, 1.5], [0.004, 0.02]
    a, h = np.array([[1, 0.9], [0.8, 1]]), np.array([[0.2, 0.05], [0.1, 0.03]])
    point = scaled_parameters(b=b, K=capacity, R=ranges, a12=0.9, a21=0.8, h=h, D=spread, length=10)
    run = {"duration": 0.7 * 30, "record": ["snapshots"], "tolerance": 1e-8}
    results = run_block("nonlocal_lv", point | {"h": 0.1, "amplitude": 0.5}, run)
    ours = np.stack([results[f"snapshots_u{i}"][0, 0] for i in (1, 2)], axis=1) * capacity[:, None]
    windows = [twin.window_matrix(reach, 40, 0.25) for reach in ranges]

    def change(flat, time):
        rho = flat.reshape(2, 40)
        near = np.array([windows[j] @ rho[j] for j in range(2)])
        bracket = 1 - a @ rho / capacity[:, None] - h @ near
        curvature = (np.roll(rho, 1, 1) - 2 * rho + np.roll(rho, -1, 1)) / 0.25**2
        return (np.c_[spread] * curvature + np.c_[b] * rho * bracket).ravel()

    exact = odeint(change, ours[0].ravel(), [0, 30], rtol=1e-10, atol=1e-12)[-1]
    np.testing.assert_allclose(ours[-1].ravel(), exact, rtol=1e-6)


def test_bad_keywords_are_named():
    good = {"b": (1, 1), "K": (1, 1), "R": (1, 1), "a12": 1, "a21": 1, "h": np.ones((2, 2))}
    for key, value in ("K", (1, 0)), ("h", (1, 1)), ("a21", -1), ("b", "fast"), ("length", np.inf):
        with pytest.raises(InputError, match=f"^{key} = "):
            scaled_parameters(**good | {key: value})
    for point, message in (
        ({"phi": 1}, "Did you mean"),
        ({"c21": -1}, "c21 = -1"),
        ({"h": 3}, "L/h"),
    ):
        with pytest.raises(InputError, match=message):
            dispersion(**point)
