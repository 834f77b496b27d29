"""Timing the real kernel on a sample of a sweep's blocks."""

import math
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transect.kernels.compiled.watching import while_compiling
from transect.kernels.custom.repeatability import unwatched
from transect.kernels.errors import InputError
from transect.kernels.model import Points, count
from transect.sweeps.spec.recipe import Recipe
from transect.sweeps.tasks.pacing import slices
from transect.sweeps.work.blocks import streams_for

_SECONDS_IN_ALL = 5.0
_LONGEST_SAMPLE = 1.5
_PATIENCE_SECONDS = 10.0


@dataclass(frozen=True)
class Timing:
    """CPU seconds for one run of a block."""

    least: float
    """What it had taken when the timing ended."""
    whole: float
    """What it takes in all, by extrapolation if need be; infinite if it showed no progress."""


class _Compiling:
    """Notices numba at work, whose time is no part of a run's."""

    now, occasions = False, 0

    def __call__(self, now: bool) -> None:
        self.now, self.occasions = now, self.occasions + now


def time_blocks(recipe: Recipe, blocks: Sequence[tuple[Points, int]]) -> list[Timing]:
    """Time each block, given as its points and its number of seeds, for a moment.

    The work is on a thread, so that a function that cannot pause does not hold up the answer.
    """
    timings: list[Timing] = []
    errors: list[BaseException] = []
    compiling, abandoned = _Compiling(), threading.Event()
    allowance = min(_SECONDS_IN_ALL / len(blocks), _LONGEST_SAMPLE)

    def work() -> None:
        try:
            while len(timings) < len(blocks) and not abandoned.is_set():
                occasions = compiling.occasions
                points, n_seeds = blocks[len(timings)]
                with unwatched(), while_compiling(compiling, "numba:compiler_lock"):
                    timing = _time_block(recipe, points, n_seeds, allowance, compiling)
                if compiling.occasions == occasions:
                    timings.append(timing)
        except BaseException as error:
            errors.append(error)

    worker, waited = threading.Thread(target=work, daemon=True), 0.0
    worker.start()
    try:
        while worker.is_alive() and waited < _PATIENCE_SECONDS:
            started = time.process_time()
            worker.join(0.1)
            waited += 0 if compiling.now else max(time.process_time() - started, 0.01)
    finally:
        abandoned.set()
    if errors:
        raise InputError(f"A trial run failed with {type(errors[0]).__name__}: {errors[0]}")
    return timings[:] or [Timing(waited, math.inf)]


def _time_block(
    recipe: Recipe, points: Points, n_seeds: int, allowance: float, compiling: _Compiling
) -> Timing:
    """Short blocks are repeated with new seeds, and long ones are cut off."""
    model, occasions = recipe.model(), compiling.occasions
    runs = n_seeds * count(points)
    started, repeats = time.thread_time(), 0
    while time.thread_time() - started < allowance / 2 and compiling.occasions == occasions:
        seeds = np.arange(n_seeds) + repeats * n_seeds
        state = model.start(points, streams_for(recipe, points, seeds))
        marks = [(time.thread_time(), 0.0)]
        for _ in slices(model, state, allowance / 10):
            marks.append((time.thread_time(), model.progress(state)))
            if not repeats and marks[-1][0] - marks[0][0] > allowance:
                # The later half, as preparation may go at another pace than the run itself.
                (then, before), (now, share) = marks[len(marks) // 2], marks[-1]
                has_moved = share > before * (1 + 1e-9)  # by more than rounding
                rest = (1 - share) * (now - then) / (share - before) if has_moved else math.inf
                return Timing((now - started) / runs, (now - started + rest) / runs)
            if repeats and marks[-1][0] - started > 4 * allowance:
                break
        else:
            model.results(state)
        repeats += 1
    each = (time.thread_time() - started) / (runs * max(repeats, 1))
    return Timing(each, each)
