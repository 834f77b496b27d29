"""Fokker-Planck and the exact solutions, against reference values and against each other."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

from transect.analysis.voter import CompleteGraph, FokkerPlanck, MasterEquation, PairApproximation
from transect.analysis.voter.pair import slaved_pairs
from transect.kernels import InputError

examples = settings(derandomize=True, deadline=None, max_examples=40)


def test_master_equation_meets_the_reference_values():
    ring = MasterEquation(8)
    for found, expected in [
        (ring.stationary(0.1, 0.7)[:2], (0.70581865, 0.11589194)),
        (MasterEquation(10).stationary(0.02, 0.9)[:2], (0.28395411, 0.04949526)),
        (ring.absorption(0.6), (0.28943269, 5.20077114)),
    ]:
        assert found == pytest.approx(expected, abs=1e-8)
    assert ring.absorption(0.6, rounded=True).time == pytest.approx(5.63791, abs=1e-5)


def test_lumping_by_symmetry_loses_nothing():
    p, g = 0.07, 0.8
    states = list(itertools.product([0, 1], repeat=9))
    index = {state: k for k, state in enumerate(states)}
    rates = np.zeros((512, 512))
    for state, (i, j) in itertools.product(states, np.ndindex(3, 3)):
        grid = np.reshape(state, (3, 3))
        if grid[i, j]:
            rate = g * (p + (1 - p) * (9 - sum(state)) / 8)
        else:
            rate = p + (1 - p) * (grid[i].sum() + grid[:, j].sum()) / 4
        grid[i, j] ^= 1
        rates[index[state], index[tuple(grid.flat)]] = rate
    weights = linalg.null_space((rates - np.diag(rates.sum(axis=1))).T)[:, 0]
    expected = np.bincount(np.sum(states, axis=1), weights / weights.sum())
    assert MasterEquation(9, "square").distribution(p, g) == pytest.approx(expected)


@examples
@given(
    st.sampled_from([(3, "ring"), (9, "ring"), (4, "square"), (8, "cubic"), (7, "complete")]),
    st.floats(1e-6, 1),
    st.floats(0, 1),
)
def test_stationary_states_are_in_balance(geometry, p, g):
    N = geometry[0]
    c, x, variance = MasterEquation(*geometry).stationary(p, g)
    mixed = (c * (1 - c) - variance) * N / (N - 1)
    assert (1 - p) * (x - g * mixed) + p * (1 - (1 + g) * c) == pytest.approx(0, abs=1e-12)


def test_chain_is_the_master_equation_of_the_complete_graph():
    chain, master = CompleteGraph(12), MasterEquation(12, "complete")
    g, other = np.array([[0], [0.6], [1]]), [0.001, 0.3, 1]
    assert np.array(chain.stationary(other, g)) == pytest.approx(
        np.array(master.stationary(other, g))
    )
    assert np.array(chain.absorption(g, other)) == pytest.approx(
        np.array(master.absorption(g, other))
    )
    assert chain.absorption(0.6, rounded=True) == pytest.approx(
        master.absorption(0.6, rounded=True), abs=1e-3
    )


def test_a_neutral_block_wins_with_its_share():
    for exact in CompleteGraph(1000), MasterEquation(9, "complete"):
        assert exact.absorption(1, block_size=3).winner_D == pytest.approx(1 - 3 / exact.N)


def test_fokker_planck_has_the_moments_of_the_complete_graph_to_first_order():
    for N in 100, 1000, 10_000:
        exact = CompleteGraph(N).stationary(0.1, 0.9)
        diffusion = FokkerPlanck(math.inf).stationary(0.1, 0.9, N)
        assert diffusion.rho_c == pytest.approx(exact.rho_c, abs=0.1 / N)
        assert diffusion.rho_c_var == pytest.approx(exact.rho_c_var, rel=1 / N + 1e-3)
    assert 10**6 * CompleteGraph(10**6).stationary(0.1, 0.9).rho_c_var == pytest.approx(
        1.1412, abs=1e-4
    )


@pytest.mark.parametrize(
    ("z", "p", "g", "n_var"), [(2, 0.1, 0.9, 0.996), (2, 0.5, 0.5, 0.310), (4, 0.1, 0.9, 1.702)]
)
def test_fokker_planck_variance(z, p, g, n_var):
    variance = FokkerPlanck(z).stationary(p, g, 10_000).rho_c_var
    assert 10_000 * variance == pytest.approx(n_var, abs=1e-3)


def test_fokker_planck_chance_that_d_wins():
    found = FokkerPlanck().absorption([0.6, 0.64, 0.68], [[100], [1000]], binomial=False).winner_D
    assert found == pytest.approx(np.array([[0.132, 0.343, 0.596], [1e-4, 0.084, 0.749]]), abs=5e-4)
    assert FokkerPlanck().absorption(0.6, 100).winner_D == pytest.approx(0.146, abs=5e-4)


@pytest.mark.parametrize(("N", "rho0"), [(8, 0.3), (100, 0.5), (400, 0.005), (50, 0), (50, 1)])
def test_a_random_start_is_the_binomial_mean_of_fixed_ones(N, rho0):
    counts = np.arange(N + 1)
    fixed = FokkerPlanck().absorption(0.55, N, counts / N, binomial=False)
    expected = np.array(fixed) @ stats.binom.pmf(counts, N, rho0)
    assert FokkerPlanck().absorption(0.55, N, rho0) == pytest.approx(expected, rel=1e-3)


def test_neutral_diffusion_has_its_closed_form():
    N, c = 10**6, np.array([0.001, 0.3, 0.5])
    winner, time = FokkerPlanck(math.inf).absorption(1, N, c, binomial=False)
    assert winner == pytest.approx(1 - c)
    assert time == pytest.approx(-(N - 1) * (c * np.log(c) + (1 - c) * np.log(1 - c)), rel=1e-3)


@pytest.mark.slow
def test_density_and_switching_times_agree_with_plain_quadrature():
    p, g, N = 0.02, 0.75, 150
    c = np.linspace(0, 1, 200_001)
    pair = PairApproximation()
    low, high = np.zeros_like(c), np.minimum(c, 1 - c)
    for _ in range(30):  # x from dx/dt = 0
        middle = (low + high) / 2
        rising = pair.velocity(p, g, c, middle)[1] > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    gain, loss = (1 - p) * low + p * (1 - c), g * c * ((1 - p) * (1 - c) + p)
    weight = np.exp(
        integrate.cumulative_trapezoid(2 * N * (gain - loss) / (gain + loss), c, initial=0)
    )
    mass = 2 * N * weight / (gain + loss)
    below = integrate.cumulative_trapezoid(mass, c, initial=0)
    first, _, last = (point.rho_c for point in pair.fixed_points(p, g))
    between = (first < c) & (c < last)
    times = [np.trapezoid(between * side / weight, c) for side in (below, below[-1] - below)]

    theory = FokkerPlanck()
    assert theory.density(p, g, N, c[::5000]) == pytest.approx(mass[::5000] / below[-1], rel=2e-3)
    assert theory.switching_times(p, g, N) == pytest.approx(np.log10(times), abs=1e-3)
    assert np.isnan(theory.switching_times(0.1, 0.9, N)).all()


@pytest.mark.parametrize("N", [10**6, 10**8])
def test_huge_lattices_stay_finite_and_reach_the_pair_approximation(N):
    theory, pair = FokkerPlanck(), PairApproximation()
    state = theory.stationary(0.1, 0.9, N)
    assert state.rho_c == pytest.approx(pair.steady_state(0.1, 0.9).rho_c, abs=3 / N + 1e-8)
    near = state.rho_c + np.array([-1e-5, 0, 1e-5])
    x = slaved_pairs(near, 0.1, 0.9, 2)
    gain, loss = 0.9 * x + 0.1 * (1 - near), 0.9 * near * (0.9 * (1 - near) + 0.1)
    restoring = np.gradient(loss - gain, near)[1]
    assert N * state.rho_c_var == pytest.approx(loss[1] / restoring, abs=0.002)
    winner, time = theory.absorption([0.6, 2 / 3, 0.7], N)
    assert winner == pytest.approx([0, 0.5, 1], abs=0.002)
    assert np.all((time > 10) & (time < 500))
    barriers = np.array(theory.switching_times(0.01, 0.75, [N, 2 * N]))
    assert barriers[:, 1] == pytest.approx(2 * barriers[:, 0], rel=1e-3)
    c = state.rho_c + np.linspace(-8, 8, 201) / math.sqrt(N)
    assert np.trapezoid(theory.density(0.1, 0.9, N, c), c) == pytest.approx(1, abs=1e-3)


@examples
@given(
    st.sampled_from([2, 4, 6, math.inf]), st.floats(0, 1), st.floats(0, 1), st.integers(3, 10**8)
)
@pytest.mark.filterwarnings("error")
def test_fokker_planck_gives_possible_values_anywhere(z, p, g, N):
    theory = FokkerPlanck(z)
    c, x, variance = theory.stationary(max(p, 1e-9), g, N)
    assert 0 <= variance <= c * (1 - c) + 1e-9
    assert 0 <= x <= 0.5
    winner, time = theory.absorption(max(g, 1e-9), N, p)
    assert 0 <= winner <= 1
    assert 0 <= time < math.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MasterEquation(17), "N = 17 is out of range. Use 3 to 16"),
        (lambda: MasterEquation(8, "square"), "N = 8 does not fill .* 4 and 9"),
        (lambda: MasterEquation(8, "rng"), "Did you mean ring"),
        (lambda: CompleteGraph(9).absorption(0.5, block_size=10), "block_size = 10"),
        (lambda: FokkerPlanck().stationary(0, 0.5, 100), "p = 0 has no stationary state"),
        (lambda: FokkerPlanck().absorption(0.5, 2), "N = 2 is out of range"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
