"""The habitat model's closed forms against its equations, and the window's edges."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from transect.analysis.habitat import MeanField, PairApproximation, coexistence_window
from transect.analysis.habitat.theory import HabitatTheory
from transect.kernels import InputError
from transect.kernels.habitat.maps import Map


@pytest.mark.parametrize(
    ("k", "p_g", "s0", "g0", "pair", "mean_field"),
    [
        (0.5, 0.5, 0, 1, (0, 0.461538), (0, 0.5)),
        (0.5, 1, 0, 1, (0, 0.740741), (0, 0.75)),
        (0.5, 0.9, 1, 0, (0.426751, 0), (0.5, 0)),
        (0.75, 0.2, 0.5, 0.5, (0.639032, 0), (0.666667, 0)),
        (0.5, 0.485, 0.5, 0.5, (0.233010, 0.210551), (0.5, 0)),
        (0.5, 0.5, 0.2, 0.6, (0, 0.461538), (0.125, 0.375)),
        (0.5, 0.5, 0, 0, (0, 0), (0, 0)),
    ],
)
def test_reference_equilibria(k, p_g, s0, g0, pair, mean_field):
    assert PairApproximation(k).equilibrium(p_g, s0, g0) == pytest.approx(pair, abs=1e-6)
    assert MeanField(k).equilibrium(p_g, s0, g0) == pytest.approx(mean_field, abs=1e-6)


def test_reference_windows():
    low, high = PairApproximation([0.5, 0.75, 0.28, 0.5], phi=[4, 4, 4, 0]).window()
    np.testing.assert_allclose(low, [0.471825, 0.728297, np.nan, np.nan], atol=1e-6)
    np.testing.assert_array_equal(high, [0.5, 0.75, np.nan, np.nan])
    assert MeanField(0.6, phi=2, mu=0.5).window() == (0.6, 0.6)


def assert_equations_reach_the_closed_form(theory, p_g, s0, g0, time):
    end = theory.trajectory(p_g, time, s0, g0).squeeze()
    expected = theory.equilibrium(p_g, s0, g0)
    assert (end.rho_spec.item(), end.rho_g.item()) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    kind=st.sampled_from([MeanField, PairApproximation]),
    k=st.floats(0.25, 0.95),
    phi=st.floats(0, 8),
    p_g=st.floats(0, 1),
    start=st.sampled_from([(0.5, 0.5), (0.1, 0.3), (1, 0), (0, 1)]),
)
def test_equations_reach_the_closed_forms(kind, k, phi, p_g, start):
    theory = kind(k, phi)
    # Relaxation is slow near a bifurcation, and the window has its own test.
    assume(abs(p_g - k) > 0.15 and min(abs(phi * x - 1.07) for x in (k, p_g)) > 0.2)
    assert_equations_reach_the_closed_form(theory, p_g, *start, 300)


@pytest.mark.parametrize(("k", "phi", "s0", "g0"), [(0.5, 4, 0.05, 0.9), (0.35, 6, 0.9, 0.05)])
def test_pair_equations_keep_three_strains_inside_the_window(k, phi, s0, g0):
    theory = PairApproximation(k, phi)
    middle = np.mean(theory.window())
    assert min(theory.equilibrium(middle)) > 0.1
    assert_equations_reach_the_closed_form(theory, middle, s0, g0, 1500)


def test_mean_field_keeps_the_initial_ratio_on_the_neutral_line():
    assert_equations_reach_the_closed_form(MeanField(0.6), 0.6, 0.1, 0.3, 50)


def test_theories_decline_a_map_with_unequal_shares():
    point = {"p_g": 0.4, "k": 0.6, "phi": 4.0, "mu": 1.0, "s0": 0.5, "g0": 0.5}
    points = {key: np.array([value]) for key, value in point.items()}
    for rows, applies in (4, True), (2, False):
        landscape = Map.of(np.indices((8, 8))[0] >= rows).model_dump()
        for prediction in HabitatTheory("habitat", {"landscape": landscape}).predict(points):
            assert np.isfinite(prediction.values).all() == applies
            assert ("25.00% A" in prediction.note) != applies


def ramps(centres):
    """Straight density curves that cross at each seed's centre."""
    p_g = np.linspace(0.3, 0.6, 44)
    offset = xr.DataArray(p_g, {"p_g": p_g}) - xr.DataArray(centres, dims="seed")
    return xr.Dataset(
        {"rho_g": (0.15 + 5 * offset).clip(0), "rho_spec": (0.15 - 2 * offset).clip(0)}
    )


def test_window_edges_and_their_errors():
    window = coexistence_window(ramps([0.41, 0.43, 0.45, np.nan]))
    for name, edge in {"p_lo5": 0.41, "p_eq": 0.43, "p_hi5": 0.48}.items():
        assert window[name] == pytest.approx(edge)
        assert window[f"{name}_error"] == pytest.approx(0.02 / 3**0.5)
        assert window[f"{name}_count"] == 3


def test_window_warns_of_seeds_that_cross_beyond_the_axis():
    with pytest.warns(UserWarning, match="p_hi5"):
        assert coexistence_window(ramps([0.45, 0.58])).p_hi5_count == 1


def test_an_empty_lattice_is_no_tie():
    runs = ramps([0.4])
    runs["rho_g"] *= 0
    assert coexistence_window(runs).p_eq.isnull()


def test_window_needs_an_axis():
    with pytest.raises(InputError, match="p_g is an axis"):
        coexistence_window(ramps([0.4]).isel(p_g=0))
