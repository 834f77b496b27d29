"""The kernel of nonlocal_lv: against its twin, its order and stability, and what may not matter."""

import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from blocks import run_block, start_block
from hypothesis import given, settings
from hypothesis import strategies as st

from transect.kernels.errors import InputError
from transect.kernels.nonlocal_lv import stepper, twin
from transect.kernels.nonlocal_lv.observables import clumps
from transect.kernels.nonlocal_lv.rates import derivative, sums_size
from transect.kernels.nonlocal_lv.settings import Parameters, Settings

MIXED = {
    "c21": [8, 3, 1.2, 4],
    "q": [1, 0.63, 0.2, 2],
    "scenario": [1, 1, 2, 2],
    "d1": [0, 0.001, 0, 0],
    "d2": [0, 0, 0, 0.01],
    "start": ["noise", "cosine", "cosine", "noise"],
    "stop": ["never", "converged", "paper", "converged"],
}
RECORDED = {"duration": 1500, "sample_every": 77.7, "record": ["series", "snapshots"]}


def assert_same(first, second):
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], name)


def snapshots(parameters, **run):
    results = run_block("nonlocal_lv", parameters, run | {"record": ["snapshots"]})
    return np.stack([results["snapshots_u1"][0, 0], results["snapshots_u2"][0, 0]], axis=1)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.fixed_dictionaries(
        {name: st.floats(0, 8) for name in ("c12", "c21", "phi11", "phi12", "phi21", "phi22")}
        | {name: st.just(0.0) | st.floats(0, 0.05) for name in ("d1", "d2")}
        | {"beta": st.floats(0.2, 3), "scenario": st.sampled_from([1, 2])}
        | {"q": st.floats(0, 12), "h": st.sampled_from([0.07, 0.25, 3.0])}
    ),
    st.integers(2, 41),
)
def test_kernel_follows_its_twin(point, n):
    """Odd and tiny rings, and windows from under one cell to many turns."""
    point |= {"L": n * point["h"], "start": "noise", "amplitude": 0.9}
    ours = snapshots(point, duration=6, sample_every=0.7, tolerance=1e-8)
    times = 0.7 * np.arange(9)
    exact = twin.solve(Parameters(**point).model_dump(), ours[0], times, rtol=1e-11, atol=1e-11)
    np.testing.assert_allclose(ours, exact, rtol=2e-6)


@pytest.mark.parametrize("kernel", ["triangular", "parabolic", "gaussian", "exponential"])
@pytest.mark.parametrize(("n", "q"), [(2, 1.0), (7, 0.0), (12, 2.3), (41, 0.4)])
def test_other_kernels_follow_the_twin(kernel, n, q):
    point = {"kernel": kernel, "L": n / 4, "h": 0.25, "q": q, "scenario": 1 + n % 2, "d2": 0.01}
    point |= {"start": "noise", "amplitude": 0.9}
    ours = snapshots(point, duration=6, sample_every=2, tolerance=1e-8)
    times = 2.0 * np.arange(4)
    exact = twin.solve(Parameters(**point).model_dump(), ours[0], times, rtol=1e-11, atol=1e-11)
    np.testing.assert_allclose(ours, exact, rtol=2e-6)


def test_kernels_share_a_block_and_the_default_is_the_top_hat():
    kernels, run = ["gaussian", "top_hat", "parabolic"], {"duration": 30}
    together = run_block("nonlocal_lv", {"kernel": kernels}, run, seeds=2)["profile_u1"]
    for row, point in enumerate([{"kernel": "gaussian"}, {}, {"kernel": "parabolic"}]):
        assert (together[row] == run_block("nonlocal_lv", point, run)["profile_u1"][0]).all()
    with pytest.raises(InputError, match="over 10 times L = 10"):
        start_block("nonlocal_lv", {"kernel": "gaussian", "q": 101})


def test_the_twin_gives_the_same_with_and_without_logarithms():
    point, start = (
        Parameters(h=0.25, d1=0.001).model_dump(),
        np.linspace(0.1, 0.9, 80).reshape(2, 40),
    )
    plain, logs = (twin.solve(point, start, [0, 10], logs=logs) for logs in (False, True))
    np.testing.assert_allclose(plain, logs, atol=1e-6)


def test_the_kernels_exponential_has_eleven_digits():
    _, state = start_block("nonlocal_lv", {})
    v, u = np.linspace(-300, 300, 20_000), np.empty(20_000)
    derivative(
        state["equations"][0], state["taps"][0], v, u, np.empty(sums_size(10_000)), np.empty(20_000)
    )
    np.testing.assert_allclose(u, np.exp(v), rtol=3e-12)


def test_the_error_falls_as_the_cube_of_the_step():
    point = {"c21": 2, "phi21": 3, "amplitude": 0.5}
    exact = snapshots(point, duration=20, tolerance=1e-10)[-1]
    coarse, fine = (
        abs(snapshots(point, duration=20, tolerance=tolerance)[-1] - exact).max()
        for tolerance in (1e-4, 1e-7)
    )
    # The tolerance bounds dt³, so the steps are ten times shorter. Second order would give 100.
    assert 400 < coarse / fine < 2500


def test_every_number_of_stages_is_stable_over_its_span():
    for stages in [*range(stepper.MIN_STAGES, 100), 333, stepper.MAX_STAGES, 1049, 1050]:
        w0, w1, m, a, b = stepper.weights(stages)
        span = stepper.stable_span(stages)
        assert w0 - w1 * span >= -1
        assert stepper.stages_for(span * (1 - 1e-12)) == stages
        x = np.r_[np.cos(np.linspace(0, np.pi, 20 * stages)), np.linspace(1, w0, 20)[:-1]]
        factor = 1 + sum(
            weight * (np.cos(j * np.arccos(x + 0j)).real - np.cosh(j * np.arccosh(w0)))
            for weight, j in ((a, m), (b, stages))
        )
        assert abs(factor).max() < 1


def test_work_for_each_cell_does_not_grow_with_the_ring():
    work = []
    for length in 10, 160:
        model, state = start_block("nonlocal_lv", {"L": length, "mode": length * 7 // 10})
        model.advance(state, 10**9)
        work.append(state["runs"]["evaluations"].item())
    assert work[1] == pytest.approx(work[0], rel=0.02)


def test_pauses_and_checkpoints_change_no_bit():
    model, state = start_block("nonlocal_lv", MIXED, RECORDED, seeds=2)
    shares = [model.progress(state)]
    while not model.advance(state, 1 if len(shares) % 2 else 30_000):
        shares.append(model.progress(state))
        if len(shares) % 10 == 0:
            np.savez(saved := io.BytesIO(), **state)
            state = dict(np.load(io.BytesIO(saved.getvalue())))
    assert len(shares) > 50 and shares == sorted(shares)
    assert (shares[0], model.progress(state)) == (0, 1)
    assert_same(model.results(state), run_block("nonlocal_lv", MIXED, RECORDED, seeds=2))


def test_a_run_depends_neither_on_its_block_nor_on_what_is_recorded():
    together = run_block("nonlocal_lv", MIXED, RECORDED, seeds=3)
    for row in range(4):
        point = {name: column[row] for name, column in MIXED.items()}
        alone = run_block("nonlocal_lv", point, {"duration": 1500}, seeds=[2])
        assert_same(alone, {name: value[row : row + 1, 2:] for name, value in together.items()})


def test_noise_is_uniform_and_independent_between_cells_species_and_seeds():
    run = {"duration": 1, "sample_every": 1, "record": ["snapshots"]}
    results = run_block("nonlocal_lv", {"start": "noise"}, run, seeds=50)
    first, second = (
        (results[f"snapshots_u{i}"][0, :, 0] * crowding - 1) / 0.01
        for i, crowding in ((1, 7), (2, 1.5))
    )
    error = 1 / np.sqrt(first.size)
    for noise in first, second:
        assert abs(noise).max() < 1 and abs(noise.mean()) < 5 * error / np.sqrt(3)
        assert abs((noise**2).mean() - 1 / 3) < 5 * error * np.sqrt(4 / 45)
    for other in second, np.roll(first, 1, axis=0), np.roll(first, 1, axis=1):
        assert abs((first * other).mean()) < 5 * error / 3


@pytest.mark.slow  # it compiles the kernel a second time
def test_the_bits_are_the_same_on_a_generic_processor(tmp_path):
    script = (
        "import sys, numpy; from blocks import run_block;"
        f"numpy.savez(sys.argv[1], **run_block('nonlocal_lv', {MIXED}, {RECORDED}))"
    )
    env = os.environ | {"NUMBA_CPU_NAME": "generic", "PYTHONPATH": str(Path(__file__).parents[2])}
    subprocess.run([sys.executable, "-c", script, tmp_path / "generic.npz"], env=env, check=True)
    assert_same(run_block("nonlocal_lv", MIXED, RECORDED), np.load(tmp_path / "generic.npz"))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("beta", 1, 1e30),
        ("d2", 0, 1e308),
        ("phi21", 5, 1e308),
        ("level1", 1, 1e200),
        ("level2", 1, 1e50),
    ],
)
def test_a_breakdown_fails_its_own_run_only(name, good, bad):
    model, state = start_block("nonlocal_lv", {name: [bad, good]}, RECORDED)
    assert model.advance(state, 10**9)
    assert list(model.failures(state)) == [(0, 0)] and "broke down" in model.failures(state)[0, 0]
    kept = {name: value[1:] for name, value in model.results(state).items()}
    assert_same(kept, run_block("nonlocal_lv", {}, RECORDED))


@pytest.mark.parametrize(
    "point",
    [{"phi21": 1e12}, {"level1": 1e6}, {"level1": 0, "level2": 0}, {"d2": 1e-300}, {"q": 1e6}],
)
def test_extreme_runs_give_finite_results(point):
    assert all(np.isfinite(v).all() for v in run_block("nonlocal_lv", point, RECORDED).values())


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"h": 0.03}, r"L/h = 333.333333333 cells, which is not a whole number. Use L = 9.99,"),
        ({"L": 0.05}, "Choose them to give 2 to"),
        ({"L": 1e300}, "Choose them to give 2 to"),
        ({"mode": 101}, "mode = 101 is too fine"),
    ],
)
def test_impossible_rings_are_refused(point, message):
    with pytest.raises(InputError, match=message):
        start_block("nonlocal_lv", point)


def test_sample_times_are_the_decimals_meant():
    run = Settings(duration=0.7, sample_every=0.1, record=["series"])
    assert run.sample_times().tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


def test_clumps_are_counted_round_the_ring():
    profiles = np.array([[1, 0, 1, 0, 0, 1], [1, 0.05, 1, 0.2, 1, 0], [1, 1, 1.0005, 1, 1, 1]])
    assert clumps(profiles).tolist() == [2, 2, 0]
    assert not clumps(profiles * 1e-6 / 2).any()
