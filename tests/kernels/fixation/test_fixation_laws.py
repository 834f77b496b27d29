"""The fixation kernels against exact answers, reference values and their plain twin.

Bands are four standard errors, which a right kernel leaves once in 16,000 comparisons.
"""

import functools

import numba
import numpy as np
import pytest
from blocks import run_block, start_block
from fixation_chain import Chain
from scipy import stats

from transect.kernels.compiled.draws import load
from transect.kernels.fixation import variates
from transect.kernels.fixation.model import rules_of
from transect.kernels.fixation.plain import plain_history

SMALL = {"L": 8, "rho": 4}
TINY = {
    "vmd": {"L": 4, "rho": 2, "s": 0.2, "D_B": 0, "lam": 2},
    "fvmd": {"L": 2, "rho": 2, "s": -0.4, "D_B": 0.25, "lam": 1, "mu": 0.5},
    "clvmd": {"L": 2, "rho": 2, "s": 0.1, "D_B": 0.2, "mu": 2, "gamma": 1},
}


@functools.cache
def chain(model):
    return Chain(**TINY[model], cap=18)


def mean_and_error(values):
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def measure(model, parameters, seeds):
    """F_B, t_A and t_B, and their errors."""
    results = run_block(model, parameters, seeds=seeds)
    winner, time = results["winner"][0], results["absorption_time"][0]
    assert winner.min() > 0
    samples = winner[winner < 3] == 2, time[winner == 1], time[winner == 2]
    return np.array([mean_and_error(sample) for sample in samples]).T


def deviations(measured, expected, errors=0):
    return np.abs(measured[0] - expected) / np.hypot(measured[1], errors)


@pytest.mark.parametrize(
    ("model", "expected"),
    [("vmd", (0.309452, 3.26661, 6.07630)), ("clvmd", (0.368207, 1.68343, 1.53346))],
)
def test_master_equation_agrees_with_an_independent_solution(model, expected):
    assert chain(model).fixation() == pytest.approx(expected, rel=4e-6)


@pytest.mark.parametrize("model", TINY)
def test_outcomes_and_mean_times_match_the_master_equation(model):
    assert deviations(measure(model, TINY[model], 100_000), chain(model).fixation()).max() < 4


@pytest.mark.parametrize(
    ("model", "wrong"), [("vmd", {"D_A": 1.05}), ("fvmd", {"lam": 1.1}), ("clvmd", {"gamma": 1.05})]
)
def test_a_slightly_wrong_rate_would_show(model, wrong):
    measured = measure(model, TINY[model] | wrong, 100_000)
    assert deviations(measured, chain(model).fixation()).max() > 4


@pytest.mark.parametrize(
    "change",
    [
        {"gamma2": 0.6},
        {"gamma2": 2.5},
        pytest.param({"gamma2": 2.5, "scheme": "split", "dt": 0.002}, marks=pytest.mark.slow),
    ],
)
def test_competition_between_species_may_differ_from_that_within(change):
    point = TINY["clvmd"] | {"s": 0.3, "gamma": 1.5}
    measured = measure("clvmd", point | change, 30_000)
    right, wrong = (Chain(**point, gamma2=f * change["gamma2"], cap=14) for f in (1, 1.15))
    assert deviations(measured, right.fixation()).max() < 4
    assert deviations(measured, wrong.fixation()).max() > 4


@pytest.mark.parametrize("model", TINY)
def test_the_clock_is_exact(model):
    """Times of verdicts, censoring and samples all follow the master equation's law."""
    run = {"duration": 1.5, "sample_every": 0.25, "record": ["series", "snapshots"]}
    results = {k: v[0] for k, v in run_block(model, TINY[model], run, seeds=50_000).items()}
    exact = chain(model)
    crowding = (exact.counts.sum(2) ** 2).sum(1)
    pairs = []
    for sample in 1, 3, 6:
        law = exact.at(sample / 4)
        decided = results["absorption_time"] <= sample / 4
        on_site = results["snapshots_A"][:, sample] + results["snapshots_B"][:, sample]
        pairs += [
            (decided & (results["winner"] == 1), law @ (exact.n_B == 0)),
            (decided & (results["winner"] == 2), law @ (exact.n_A == 0)),
            (results["n_A_series"][:, sample] ** 2, law @ exact.n_A**2),
            (results["n_B_series"][:, sample], law @ exact.n_B),
            ((on_site**2).sum(1), law @ crowding),
        ]
    pairs.append((results["winner"] == 0, law @ (exact.n_A * exact.n_B > 0)))
    pairs.append((results["n_end"], law @ (exact.n_A + exact.n_B)))
    for values, expected in pairs:
        mean, error = mean_and_error(values)
        assert abs(mean - expected) <= 4 * error + 1e-9


# model, s, D_B, then F_B, t_A, t_B and their errors, from an independent C simulation.
REFERENCE = [
    ("vmd", 0.1, 1, (0.1657, 7.65, 7.76), (0.0019, 0.04, 0.08)),
    ("vmd", 0.1, 0.5, (0.1693, 8.71, 10.22), (0.0019, 0.04, 0.10)),
    ("vmd", 0.1, 0, (0.1649, 9.21, 28.7), (0.0019, 0.05, 0.3)),
    ("fvmd", 0.2, 1, (0.1822, 3.230, 3.76), (0.0016, 0.011, 0.02)),
    ("fvmd", 0.2, 0.5, (0.1963, 3.326, 4.04), (0.0016, 0.012, 0.03)),
    ("fvmd", 0.2, 0, (0.2206, 3.229, 4.55), (0.0017, 0.012, 0.03)),
    ("fvmd", 0, 0, (0.4991, 4.80, 6.19), (0.0025, 0.03, 0.04)),
    ("fvmd", -0.2, 0, (0.7595, 5.22, 6.21), (0.0021, 0.05, 0.04)),
    ("clvmd", 0, 1, (0.4968, 17.67, 17.62), (0.0035, 0.14, 0.14)),
    ("clvmd", 0, 0.5, (0.2258, 18.08, 16.1), (0.0030, 0.11, 0.2)),
    ("clvmd", 0, 0, (0.0074, 10.06, 4.5), (0.0006, 0.04, 0.2)),
    ("clvmd", 0.05, 1, (0.3090, 16.55, 16.86), (0.0033, 0.11, 0.17)),
    ("clvmd", 0.05, 0.5, (0.1173, 15.23, 13.30), (0.0011, 0.04, 0.11)),
]


@pytest.mark.parametrize("seeds", [5000, pytest.param(100_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("model", "s", "D_B", "expected", "errors"), REFERENCE)
def test_reference_values(model, s, D_B, expected, errors, seeds):
    seeds *= 1 if model == "clvmd" else 3
    measured = measure(model, SMALL | {"s": s, "D_B": D_B}, seeds)
    assert deviations(measured, expected, errors).max() < 4


@pytest.mark.parametrize(
    "change", [{"D_B": 0}, {"D_B": 3}, {"D_A": 0}, {"L": 1, "rho": 12}, {"scheme": "split"}]
)
def test_vmd_obeys_moran_however_the_species_move(change):
    def moran(s):
        r = (1 - s / 2) / (1 + s / 2)
        return 1 - (1 - r**3) / (1 - r**12)

    point = {"L": 4, "rho": 3, "f0": 0.25, "s": 0.3, "dt": 0.2} | change
    measured = measure("vmd", point, 30_000)[:, 0]
    assert deviations(measured, moran(0.3)) < 4 < deviations(measured, moran(0.27))


def test_split_converges_on_exact_and_overshoot_does_not():
    def gap(scheme, dt):
        measured = measure("fvmd", TINY["fvmd"] | {"scheme": scheme, "dt": dt}, 30_000)
        return deviations(measured, chain("fvmd").fixation()).max()

    assert gap("split", 0.5) > gap("split", 0.1) > 4 > gap("split", 0.005)
    assert 4 < gap("overshoot", 0.1) < gap("overshoot", 0.005)


@pytest.mark.parametrize(
    ("scheme", "dt", "expected", "errors"),
    [
        ("split", 0.1, (0.220, 3.24), (0.003, 0.02)),
        ("overshoot", 0.1, (0.265, 2.42), (0.003, 0.02)),
        ("overshoot", 0.01, (0.336, 1.14), (0.003, 0.01)),
        ("overshoot", 0.001, (0.378, 0.285), (0.003, 0.005)),
    ],
)
def test_stepped_schemes_match_an_independent_simulation(scheme, dt, expected, errors):
    point = SMALL | {"s": 0.2, "D_B": 0, "scheme": scheme, "dt": dt}
    assert deviations(measure("fvmd", point, 5000)[:, :2], expected, errors).max() < 4


@pytest.mark.parametrize("scheme", ["exact", "split", "overshoot"])
@pytest.mark.parametrize("name", TINY)
def test_fast_kernels_agree_with_the_plain_twin(name, scheme):
    point = {"L": 5, "rho": 1.4, "f0": 0.6, "s": -0.7, "D_A": 0.5, "D_B": 2}
    point |= {"scheme": scheme, "dt": 0.3}
    run = {"duration": 4.0}
    fast = run_block(name, point, run, seeds=20_000)
    rules, rng = rules_of(start_block(name, point, run)[1]), np.random.default_rng(0)
    plain = np.array([plain_history(rules, 5, scheme != "exact", rng) for _ in range(4000)]).T
    for ours, twin in zip(("winner", "absorption_time", "n_end"), plain, strict=True):
        samples = (np.nan_to_num(x, nan=5).round(9) for x in (fast[ours][0], twin))
        assert stats.ks_2samp(*samples, method="asymp").pvalue > 1e-4


def test_past_fixation_the_total_is_a_critical_branching_process():
    run = {"duration": 6, "sample_every": 3, "record": ["series"], "past_fixation": True}
    results = run_block("fvmd", {"L": 4, "rho": 2, "s": 0.5, "D_B": 0}, run, seeds=30_000)
    total = (results["n_A_series"] + results["n_B_series"])[0]
    for sample, time in (1, 3), (2, 6):
        dead = results["extinction_time"][0] <= time
        assert (dead == (total[:, sample] == 0)).all()
        for values, expected in [
            (dead, (2 * time / (1 + 2 * time)) ** 8),
            (total[:, sample], 8),
            ((total[:, sample] - 8) ** 2, 2 * 2 * 8 * time),
        ]:
            assert deviations(mean_and_error(values), expected) < 4


@numba.njit
def draw_times(words, k, n):
    times, rng = np.empty(n), load(words)
    for i in range(n):
        times[i], rng = variates.erlang(rng, k) if k else variates.waiting_time(rng)
    return times


@pytest.mark.parametrize(("k", "n"), [(0, 4_000_000), (1, 200_000), (2, 200_000), (900, 200_000)])
def test_waiting_times_have_their_law_into_the_tails(k, n):
    times = draw_times(np.random.SeedSequence(0).generate_state(4, np.uint64), k, n)
    levels = np.r_[0, 1e-4, np.linspace(0.001, 0.999, 500), 1 - 3e-4, 1 - 1e-4, 1]
    counts, _ = np.histogram(times, stats.gamma(max(k, 1)).ppf(levels))
    assert stats.chisquare(counts, n * np.diff(levels)).pvalue > 1e-4
