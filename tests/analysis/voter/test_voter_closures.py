"""The pair and cluster approximations, against values that were solved independently."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_continuous_lyapunov

from transect.analysis.theory.solver.stability import lyapunov
from transect.analysis.voter import ClusterApproximation, MasterEquation, PairApproximation
from transect.analysis.voter.model import chances, parameters
from transect.kernels import InputError

slow = pytest.mark.slow
examples = settings(derandomize=True, deadline=None, max_examples=40)


def printed(value, decimals=5):
    """A reference value, good to its last printed digit."""
    return pytest.approx(value, abs=10.0**-decimals)


@pytest.mark.parametrize(
    ("z", "published", "expected"),
    [
        (2, False, [0.53405, 0.69034, 0.91446]),
        pytest.param(2, True, [0.53084, 0.67903, 0.91127], marks=slow),
        pytest.param(4, False, [0.77153, 0.86199, 0.96831], marks=slow),
        pytest.param(4, True, [0.77063, 0.85964, 0.96797], marks=slow),
    ],
)
def test_pair_thresholds(z, published, expected):
    assert PairApproximation(z, published=published).threshold([0.1, 0.5, 0.9]) == printed(expected)


@pytest.mark.parametrize(
    ("z", "expected"),
    [
        (2, (0.049728, 0.744566, 0.617715)),
        pytest.param(4, (0.028237, 0.874438, 0.555017), marks=slow),
    ],
)
def test_pair_cusp(z, expected):
    assert PairApproximation(z).cusp() == printed(expected, 6)


def test_pair_folds():
    pair = PairApproximation()
    folds = pair.folds([0.01, 0.040152, 0.05])
    assert (folds.g_low[0], folds.g_high[0]) == printed((0.633722, 0.837775), 6)
    assert (folds.g_high[1], folds.rho_c_high[1]) == printed((0.75, 0.74182))
    assert pair.fixed_points(0.040152, 0.75)[0].rho_c == printed(0.33855)
    assert np.isnan(np.array(folds)[:, 2]).all()


def test_pair_fixed_points():
    for z, p, g, expected in [
        (2, 0.01, 0.75, [0.069584, 0.667322, 0.966931]),
        (4, 0.005, 0.9, [0.043563, 0.690292, 0.949013]),
        (4, 0, 0.9, [0, (4 * 0.9 - 3) / 0.9, 1]),
    ]:
        points = PairApproximation(z).fixed_points(p, g)
        assert [point.rho_c for point in points] == printed(expected, 6)
        assert [point.stable for point in points] == [True, False, True]
    assert [point.stable for point in PairApproximation(4).fixed_points(0, 0.74)] == [False, True]


@pytest.mark.parametrize("g", [0.55, 0.72, 0.95])
def test_eigenvalues_in_closed_form(g):
    empty, saddle, _ = PairApproximation(published=True).fixed_points(0, g)
    signs = np.array([1, -1])
    assert empty.eigenvalues == pytest.approx((signs * math.sqrt(g * (9 * g + 8)) - 5 * g) / 2)
    assert saddle.eigenvalues == pytest.approx(
        (signs * math.sqrt(28 * g - 4 - 15 * g**2) - 2 - g) / 2
    )


@pytest.mark.parametrize("published", [False, True])
def test_d_dies_out_at_the_rate_found_at_the_singular_point(published):
    pair = PairApproximation(published=published)
    early, late = 1 - pair.flow(0, 0.8, 0.99, [30, 40]).rho_c
    slowest = pair.fixed_points(0, 0.8)[-1].eigenvalues[0].real
    assert math.log(late / early) / 10 == pytest.approx(slowest, rel=0.01)


def test_the_published_form_misses_the_simulated_transient():
    simulated, error = 0.53213, 0.00009  # an independent C simulation
    ours, theirs = (PairApproximation(published=x).flow(0, 0.72, 0.5, 1).rho_c for x in (0, 1))
    assert (ours, theirs) == printed((0.53216, 0.51619))
    assert abs(ours - simulated) < 3 * error < abs(theirs - simulated) / 50


@pytest.mark.parametrize(
    ("z", "p", "g", "rho_c", "n_var"),
    [(2, 0.1, 0.9, 0.35398, 0.951), (2, 0.5, 0.5, 0.72453, 0.277), (4, 0.1, 0.9, 0.51595, 1.572)],
)
def test_pair_density_and_linear_noise(z, p, g, rho_c, n_var):
    for published in False, True:
        state = PairApproximation(z, published=published).steady_state(p, g, N=10_000)
        assert state.rho_c == printed(rho_c)
        assert 10_000 * state.rho_c_var == printed(n_var, 3)


def test_mean_field():
    field = PairApproximation(math.inf)
    c, x, variance = field.steady_state(0.1, 0.9, N=1)
    assert x == pytest.approx(c * (1 - c))
    assert variance == printed(1.1412, 4)
    assert np.isnan(field.cusp()).all()


@pytest.mark.parametrize("theory", [PairApproximation(6), ClusterApproximation(5)])
def test_sites_are_independent_at_p_one(theory):
    g = np.array([0, 0.3, 0.75, 1])
    c = 1 / (1 + g)
    expected = np.array([c, c * (1 - c), c * (1 - c)])
    assert np.array(theory.steady_state(1, g, N=1)) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("sites", "expected"),
    [(3, [0.34336, 0.06150, 0.36017, 0.89819]), (6, [0.34254, 0.06055, 0.33425, 0.89783])],
)
def test_cluster_densities(sites, expected):
    points = [0.1, 0.01, 0.035, 0.035], [0.9, 0.75, 0.7, 0.7], [0.5, 0.01, 0.01, 0.99]
    assert ClusterApproximation(sites).steady_state(*points).rho_c == printed(expected)


def test_clusters_find_the_bistability_that_pairs_miss():
    starts = [0.01, 0.99]
    assert PairApproximation().steady_state(0.035, 0.7, starts).rho_c == printed([0.90121] * 2)
    cluster = ClusterApproximation(6)
    assert cluster.steady_state(0.035, 0.7, starts).rho_c == printed([0.3342, 0.898], 3)
    low, high, *_ = cluster.folds(0.035)
    assert low < 0.7 < high
    around = np.array([low - 1e-4, low + 1e-4, high - 1e-4, high + 1e-4])
    gap = np.diff(cluster.steady_state(0.035, around, [[0], [1]]).rho_c, axis=0)[0]
    assert list(gap > 0.1) == [False, True, True, False]


@pytest.mark.parametrize(("sites", "expected"), [(3, 0.6508), (4, 0.6414), (6, 0.6375), (8, 0.637)])
@slow
def test_cluster_thresholds(sites, expected):
    assert ClusterApproximation(sites).threshold(0.5) == printed(expected, 4)


@slow
def test_ten_sites_meet_the_simulated_density_and_variance():
    c, x, n_var = ClusterApproximation(10).steady_state(0.1, 0.9, N=1)
    assert c + 1.3 / 10_000 == pytest.approx(0.34265, abs=3 * 0.00004)  # at N = 10,000
    assert x == pytest.approx(0.16389, abs=3 * 0.00002)
    assert n_var == pytest.approx(0.866, abs=3 * 0.005)


def test_cluster_noise_is_the_limit_of_the_master_equation():
    sizes = np.array([10, 12, 14])
    exact = [N * MasterEquation(N).stationary(0.5, 0.5).rho_c_var for N in sizes]
    limit = np.polynomial.polynomial.polyfit(1 / sizes, exact, 2)[0]
    assert ClusterApproximation(6).steady_state(0.5, 0.5, N=1).rho_c_var == printed(limit, 4)


def test_two_site_clusters_are_the_pair_approximation():
    p, g, rho0 = np.random.default_rng(0).uniform(-0.1, 1.1, (3, 200)).clip(0, 1)
    p, pair = (p**3).clip(0.001), PairApproximation()
    state = np.array(pair.steady_state(p, g, rho0, N=1))
    windows = np.array(ClusterApproximation(2).steady_state(p, g, rho0, N=1))
    assert windows == pytest.approx(state, abs=1e-7)
    for *point, c in zip(p, g, state[0], strict=True):
        assert min(abs(each.rho_c - c) for each in pair.fixed_points(*point) if each.stable) < 1e-7


@examples
@given(st.floats(0, 1), st.floats(0, 1), st.floats(0.01, 0.99), st.floats(0, 1), st.floats(2, 50))
def test_the_derived_pair_equations_are_those_worked_out_by_hand(p, g, c, share, z):
    x, r = share * min(c, 1 - c), g * (p + (1 - p) * (1 - c))
    dc = (1 - p) * x + p * (1 - c) - r * c
    dx = (
        (1 - p) * x / z * (z - 2 - 2 * (z - 1) * x / (1 - c))
        + p * (1 - c - 2 * x)
        + r * (c - 2 * x)
    )
    assert PairApproximation(z).velocity(p, g, c, x) == pytest.approx((dc, dx), abs=1e-12)


@slow
@pytest.mark.parametrize("theory", [PairApproximation(published=True), ClusterApproximation(4)])
def test_long_strides_end_where_plain_integration_does(theory):
    rng = np.random.default_rng(0)
    p = rng.choice([0, 1e-5, 1e-3, 0.01, 0.04, 0.3], 300)
    g, rho0 = np.where(
        rng.random((2, 300)) < 0.1, rng.integers(2, size=(2, 300)), rng.random((2, 300))
    )
    own, velocity, dt = parameters(p, g), theory._equations.velocity, 0.25
    plain = theory._equations.start(chances(rho0))
    for _ in range(1200):
        first = velocity(plain, own)
        second = velocity(plain + dt / 2 * first, own)
        third = velocity(plain + dt / 2 * second, own)
        plain = plain + dt / 6 * (first + 2 * (second + third) + velocity(plain + dt * third, own))
    settled = abs(velocity(plain, own)).max(axis=0) < 1e-9
    found = theory.steady_state(p, g, rho0, N=1)
    assert settled.mean() > 0.9
    assert np.isfinite(found).all()
    assert found.rho_c[settled] == pytest.approx(theory._measure(plain)[0][settled], abs=1e-6)


def test_no_patch_of_d_outlives_a_slow_invasion():
    g, rho0 = np.linspace(0, 0.34, 8), np.geomspace(1e-5, 0.1, 9)[:, None]
    assert (ClusterApproximation(6).steady_state(0, g, rho0).rho_c == 1).all()


def test_lyapunov_agrees_with_scipy_and_refuses_a_saddle():
    rng = np.random.default_rng(1)
    jacobian, root = rng.normal(size=(2, 3, 6, 6))
    jacobian -= (np.linalg.eigvals(jacobian).real.max(1) + np.array([3, 1e-4, -0.1]))[
        :, None, None
    ] * np.eye(6)
    found = lyapunov(jacobian, root @ root.mT)
    for k in 0, 1:
        assert found[k] == pytest.approx(
            solve_continuous_lyapunov(jacobian[k], -root[k] @ root[k].T)
        )
    assert np.isnan(found[2]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PairApproximation(1), "z = 1 is out of range"),
        (lambda: ClusterApproximation(11), "sites = 11 is out of range. Use 2 to 10"),
        (lambda: ClusterApproximation(3.5), "sites = 3.5 is not a whole number"),
        (lambda: PairApproximation().steady_state(0.1, [0.5, 1.5]), "g = 1.5 is out of range"),
        (lambda: PairApproximation().steady_state(math.nan, 0.5), "p = nan is out of range"),
        (lambda: PairApproximation().steady_state([0, 1], [0, 0.5, 1]), "do not broadcast"),
        (lambda: PairApproximation().fixed_points([0, 0.1], 0.5), "p has 2 values"),
        (lambda: PairApproximation().threshold("half"), "rho0 = 'half' is not a number"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_folds_are_found_right_up_to_the_cusp():
    folds = PairApproximation().folds(0.049728 * np.array([0.999, 0.9999, 0.99999]))
    assert (folds.g_low < folds.g_high).all()
    assert folds.g_high == pytest.approx(0.744566, abs=1e-4)


def test_clusters_have_folds_at_the_least_immigration():
    cluster = ClusterApproximation(4)
    low = cluster.folds(1e-6).g_low
    below, above = cluster.steady_state(1e-6, [low - 1e-3, low + 1e-3], 0).rho_c
    assert below > 0.99 and above < 0.01


@slow
def test_the_cusp_of_six_sites_is_where_their_folds_meet():
    cluster = ClusterApproximation(6)
    cusp = cluster.cusp()
    folds = cluster.folds(cusp.p * np.array([0.999, 1.001]))
    assert (folds.g_low[0], folds.g_high[0]) == pytest.approx((cusp.g, cusp.g), abs=2e-4)
    assert np.isnan(folds.g_low[1])
