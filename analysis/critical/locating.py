"""From one curve of runs to its critical point, by any method."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from transect.analysis.critical.method import Method, Signal
from transect.analysis.critical.pooling import pooled, smooth_stretch
from transect.analysis.dataset.labels import SEED
from transect.analysis.statistics.crossings import cell_of, locate
from transect.analysis.statistics.intervals import Floats, student
from transect.analysis.statistics.resampling import ONE_SEED, resampled_means, spread

RESAMPLES = 400
_POOLINGS = 3
"""Each is centred where the one before put the point."""


@dataclass
class Finding:
    numbers: dict[str, float]
    doubts: list[str]
    method: Method
    means: xr.DataArray | None = None
    signal: Signal | None = None


class _Crossing(NamedTuple):
    """Where the signal is zero, and the means that show it."""

    means: xr.DataArray
    zeros: Floats
    """By resample."""
    coarse: float


def _scores(signal: Signal, seeds: int) -> Floats:
    """By x, beyond ±1 where the phase is sure. One seed is taken at its word."""
    heights = signal.heights
    noise = student(seeds - 1) * spread(heights[0], heights[1:], seeds)[0] if seeds > 1 else 1e-12
    return np.where(signal.side != 0, signal.side, np.nan_to_num(heights[0] / noise))


def _bracket(scores: Floats) -> slice | None:
    """From the surest point of the first phase to the surest of the second.

    Further out the heights return to zero, and only noise would cross it.
    """
    end = int(scores.argmax())
    start = end - int(scores[end::-1].argmin())
    return slice(start, end + 1) if scores[start] <= -1 and scores[end] >= 1 else None


def _zeros(x: Floats, signal: Signal, seeds: int) -> tuple[Floats, float]:
    """Where each resample's heights are zero, and how far the grid alone may put that out."""
    if (part := _bracket(_scores(signal, seeds))) is None:
        return np.full(len(signal.heights), np.nan), np.nan
    x, heights, side = x[part], signal.heights[:, part], signal.side[part]
    largest = np.nan_to_num(np.nanmax(np.abs(heights[0]))) or 1.0
    heights = np.where(side != 0, side * largest, np.nan_to_num(heights, nan=-largest))
    zeros = locate(x, heights)
    cell, near = cell_of(x, zeros[0]), np.argsort(np.abs(x - zeros[0]))[:4]
    width = np.ptp(x[cell])
    if len(near) < 4 or side[near].any():
        return zeros, np.abs(x[cell] - zeros[0]).max()
    missed = np.polyfit((x[near] - zeros[0]) / width, heights[0, near], 3)[-1]
    return zeros, width * min(abs(missed) / np.ptp(heights[0, cell]), 1)


def _cross(method: Method, means: xr.DataArray, x: Floats, seeds: int) -> _Crossing:
    """With the runs of neighbouring points pooled, if the method allows it."""

    def crossing_of(means: xr.DataArray) -> _Crossing:
        return _Crossing(means, *_zeros(x, method.signals(means)[0], seeds))

    best, curve = crossing_of(means), method.curve_to_pool(means)
    if curve is None or seeds == 1:
        return best
    for _ in range(_POOLINGS):
        centre = best.zeros[0] if np.isfinite(best.zeros[0]) else np.median(x)
        if (stretch := smooth_stretch(x, curve, centre)) is None:
            break
        best = crossing_of(means.copy(data=pooled(x, means.values, stretch)))
    return best


def _measure(
    method: Method, crossing: _Crossing, x: Floats, sign: int, seeds: int
) -> dict[str, float]:
    """The method's numbers and the drift, each with its error."""
    means, zeros, _ = crossing
    earlier = method.signals(means)[1:]
    by_resample = method.numbers(means, x, zeros)
    by_resample["drift"] = sign * (zeros - (_zeros(x, earlier[0], seeds)[0] if earlier else np.nan))
    found = {}
    for name, each in by_resample.items():
        found[name], found[f"{name}_error"] = each[0], spread(each[0], each[1:], seeds)[0]
    return found


def _beyond(
    method: Method, x: Floats, scores: Floats, sign: int, along: str
) -> tuple[float, float, str]:
    """The bounds on a point that is not bracketed, and what to say of it."""
    sure = scores[np.abs(scores) >= 1]
    if len(sure) and scores.max() < 1:
        ends, more = (x[scores <= -1].max(), np.inf), ""
    elif len(sure) and sure[0] > 0:
        ends, more = (-np.inf, x[scores >= 1].min()), method.unseen
    else:
        why = f"no value is surely on either side. Widen {along}, or add seeds. {method.unseen}"
        return -np.inf, np.inf, why.strip()
    low, high = sorted(sign * end for end in ends)
    way, end = ("above", low) if np.isfinite(low) else ("below", high)
    why = f"if there is one, it lies {way} {along} = {end:.6g}. Extend the range that way"
    return low, high, f"{why}, or add seeds. {more}".strip()


def find(method: Method, runs: xr.DataArray, along: str) -> Finding:
    """`runs` are features over (along, ..., seed). Values of `along` without runs are left out."""
    for name in (*method.within, along, SEED):
        runs = runs.dropna(name, how="all")
    has_runs = (
        runs.notnull().sum(SEED).values.min(axis=tuple(range(1, runs.ndim - 1)), initial=2**62)
    )
    runs = runs.isel({along: has_runs > 0})
    numbers = {"value": np.nan, "error": np.nan, "low": -np.inf, "high": np.inf, "bracketed": 0.0}
    if min(runs.sizes[name] for name in (along, *method.within)) < 2:
        doubt = "Too few points have finished runs to look for a critical point."
        return Finding(numbers, [doubt], method)
    seeds = int(np.median(has_runs[has_runs > 0]))
    like = runs.isel({SEED: 0}, drop=True)
    values = resampled_means(runs.values, RESAMPLES, seed=0)
    means = xr.DataArray(values, like.coords, ("resample of seeds", *like.dims))

    # From here on x runs towards the active or ordered phase.
    activity = method.activity(means[0])
    sign = 1 if np.cov(np.arange(len(activity)), activity)[0, 1] >= 0 else -1
    means = means.isel({along: slice(None, None, sign)})
    x = sign * means[along].values.astype(np.float64)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        crossing = _cross(method, means, x, seeds)
        while other := method.refitted(crossing.means, x, crossing.zeros[0]):
            method, crossing = other, _cross(other, means, x, seeds)
        signal, *earlier = method.signals(means)
        found = _measure(method, crossing, x, sign, seeds)
        zero = crossing.zeros[0] if np.isfinite(crossing.zeros[0]) else np.nan
        numbers |= dict.fromkeys(found, np.nan)
        if why := method.objection(crossing.means, x, found | {"value": zero}):
            return Finding(numbers, [f"The method does not apply: {why}"], method, means, signal)
        if np.isnan(zero) or not method.is_critical(found):
            scores = _scores(method.signals(crossing.means)[0], seeds)
            numbers["low"], numbers["high"], why = _beyond(method, x, scores, sign, along)
            doubt = f"The sweep does not bracket the critical point: {why} {method.caveat()}"
            return Finding(numbers, [doubt.strip()], method, means, signal)

    error, low, high = map(float, spread(sign * zero, sign * crossing.zeros[1:], seeds))
    numbers |= found | {"value": sign * zero, "error": error, "bracketed": 1.0}
    numbers |= {"low": low - crossing.coarse, "high": high + crossing.coarse}
    doubts = _doubts(method, numbers, crossing.coarse, seeds, along)
    if earlier and np.isnan(found["drift"]):
        doubts.append(f"The drift is unknown, as the point is not bracketed by {method.earlier}.")
    return Finding(numbers, doubts, method, means, signal)


def _doubts(
    method: Method, found: dict[str, float], coarse: float, seeds: int, along: str
) -> list[str]:
    doubts = []
    if seeds == 1:
        doubts.append(ONE_SEED)
    if caveat := method.caveat():
        doubts.append(caveat)
    if np.isinf([found["low"], found["high"]]).any():
        doubts.append(f"Chance may put the point beyond the bracket. Widen {along}, or add seeds.")
    if coarse > found["error"]:
        doubts.append(
            f"The steps of {along} are too coarse, and may put the point out by {coarse:.2g}. "
            "The interval allows for that, but no error does. Sweep it more finely."
        )
    if abs(found["drift"]) > student(seeds - 1) * found["drift_error"] + coarse:
        doubts.append(
            f"The point still drifts: it has moved by {found['drift']:+.2g} from where "
            f"{method.earlier} put it, which the interval leaves out. {method.remedy}"
        )
    return doubts
