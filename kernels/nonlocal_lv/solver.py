"""Runs from their start to their end: step sizes, recording, stopping and breakdown.

Every run lands on each multiple of `INTERVAL`, whatever its rule, and samples are interpolated.
So the steps depend neither on the rule nor on what is recorded, and a pause falls between two.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled import draws
from transect.kernels.compiled.jit import inline, kernel
from transect.kernels.nonlocal_lv import stepper
from transect.kernels.nonlocal_lv.coefficients import Floats
from transect.kernels.nonlocal_lv.rates import derivative
from transect.kernels.nonlocal_lv.stopping import INTERVAL, is_steady, meets_papers_rule

REASONS = ("duration", "converged", "paper", "not_converged")
DURATION, CONVERGED, PAPER, NOT_CONVERGED, RUNNING, BROKEN = range(6)
RULES = {"never": DURATION, "converged": CONVERGED, "paper": PAPER}

MIN_STEP = 1e-12
"""A run has broken down if it needs a step shorter than this, or than this share of its time."""

RUN = np.dtype(
    [
        ("t", "f8"),
        ("dt", "f8"),  # the next step to try
        ("beta", "f8"),
        ("log_total", "f8"),  # of u2, when the paper's rule was last tested
        ("samples", "i8"),
        ("evaluations", "i8"),
        ("rule", "i8"),
        ("status", "i8"),
        ("steady", "i8"),
        ("present", "i8", 2),
        ("unstable", "i8", 3),  # whether a wave grows on each of the uniform states
    ],
)


@kernel
def fill_start(
    v: Floats,
    levels: Floats,
    crowding: Floats,
    amplitudes: Floats,
    modes: NDArray[np.int64],
    rngs: NDArray[Any],
) -> None:
    """Set v[point, seed]: level / crowding, with a cosine on it, or noise where the mode is 0."""
    n = v.shape[2] // 2
    for point in range(v.shape[0]):
        for seed in range(v.shape[1]):
            rng = draws.load(rngs[seed])
            for x in range(2 * n):
                chance, rng = draws.uniform(rng)
                wave = math.cos(2 * math.pi * (modes[point] * x % n) / n)
                bump = amplitudes[point] * (wave if modes[point] else 2 * chance - 1)
                level = levels[point, x // n]
                log_density = math.log(level) + math.log((1 + bump) / crowding[point, x // n])
                v[point, seed, x] = log_density if level > 0 else 0.0  # absent: never read


@kernel
def advance(
    equations: NDArray[Any],
    all_taps: Floats,
    runs: NDArray[Any],
    fields: Floats,
    times: Floats,
    series: Floats,
    snapshots: Floats,
    duration: float,
    tolerance: float,
    budget: int,
) -> bool:
    """Advance the runs in turn for about `budget` cell evaluations; True once all have ended."""
    size = fields.shape[1]
    work = stepper.new_work(size)
    for index in range(len(runs)):
        run, eq, v = runs[index], equations[index], fields[index]
        if run.status != RUNNING:
            continue
        if budget <= 0:
            return False
        taps = all_taps[index * len(all_taps) // len(runs)]
        derivative(eq, taps, v, work.u, work.sums, work.rate)
        if run.t == 0:
            meets_papers_rule(run, v)  # notes the total that the first test compares with
        while run.status == RUNNING:
            if budget <= 0:
                return False
            radius = stepper.spectral_radius(eq, v)
            wanted = min(run.dt, stepper.stable_span(stepper.MAX_STAGES) / radius)
            if not wanted >= MIN_STEP * max(run.t, 1.0):
                run.status = BROKEN
                break
            landing = min(INTERVAL * (math.floor(run.t / INTERVAL) + 1), duration)
            lands = landing - run.t <= 1.1 * wanted
            dt = landing - run.t if lands else min(wanted, (landing - run.t) / 2)
            end = landing if lands else run.t + dt
            stages = stepper.stages_for(dt * radius)
            error = stepper.step(eq, taps, v, dt, stages, tolerance, work)
            budget -= stages * size
            run.evaluations += stages
            run.dt = dt * (min(max(0.8 * error ** (-1 / 3), 0.1), 5.0) if error >= 0 else 0.1)
            if not error <= 1:
                continue

            if lands:
                _test_rule(run, work, end, duration)
            while run.samples < len(times) and (times[run.samples] <= end or run.status != RUNNING):
                share = min((times[run.samples] - run.t) / (end - run.t), 1.0)
                _record(run, _interpolate(share, dt, v, work), index, series, snapshots)
            run.t = end
            for x in range(size):
                v[x], work.rate[x] = work.new_v[x], work.new_rate[x]
    return True


@inline
def _test_rule(run: Any, work: stepper.Work, t: float, duration: float) -> None:
    if run.rule == PAPER and t % INTERVAL == 0 and meets_papers_rule(run, work.new_v):
        run.status = PAPER
    elif t == duration:
        run.status = DURATION if run.rule == DURATION else NOT_CONVERGED
    if run.rule == CONVERGED or run.status != RUNNING:
        run.steady = is_steady(run, work.u, work.new_rate)
        if run.steady and run.rule == CONVERGED:
            run.status = CONVERGED


@inline
def _interpolate(s: float, dt: float, v: Floats, work: stepper.Work) -> Floats:
    """The cubic through both ends of a step, at the share s of it."""
    late = s * s * (3 - 2 * s)
    for x in range(len(v)):
        slopes = dt * s * (1 - s) * ((1 - s) * work.rate[x] - s * work.new_rate[x])
        work.kept[x] = (1 - late) * v[x] + late * work.new_v[x] + slopes
    return work.kept


@inline
def _record(run: Any, v: Floats, index: int, series: Floats, snapshots: Floats) -> None:
    n = len(v) // 2
    for i in range(2):
        total = 0.0
        for x in range(n):
            density = math.exp(v[i * n + x]) if run.present[i] else 0.0
            total += density
            if snapshots.size:
                snapshots[index, i, run.samples, x] = density
        series[index, i, run.samples] = total / n
    run.samples += 1
