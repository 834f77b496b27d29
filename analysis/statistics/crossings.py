"""Where a mean over seeds crosses a level."""

from typing import Any

import numpy as np
import xarray as xr

from transect.analysis.dataset.labels import SEED
from transect.analysis.statistics.intervals import Floats, estimate, is_two_valued, lean, student
from transect.analysis.statistics.resampling import ONE_SEED, curves, resampled_means, spread

_TAIL = 0.025
_FEWEST_EVENTS = 5
"""Resampling a yes-or-no result needs this many runs of the rarer kind at the level."""


def locate(x: Floats, heights: Floats) -> Floats:
    """Where each row of `heights`, joined by straight lines, rises through zero.

    This is the first x plus the length over which the row is negative, so that crossings that
    noise repeats are averaged. It is infinite if the row starts above zero or ends below it.
    """
    left, right = heights[..., :-1], heights[..., 1:]
    span = np.abs(left) + np.abs(right)
    negative = np.maximum(-left, 0) + np.maximum(-right, 0)
    below = np.divide(negative, span, out=np.full_like(span, 0.5), where=span > 0)
    inside = x[0] + below @ np.diff(x)
    return np.select([heights[..., 0] > 0, heights[..., -1] < 0], [-np.inf, np.inf], inside)


def cell_of(x: Floats, value: Any) -> slice:
    """The two grid values around `value`."""
    right = int(np.clip(np.searchsorted(x, value), 1, len(x) - 1))
    return slice(right - 1, right + 1)


def _sure_range(x: Floats, heights: Floats, share: float, value: float) -> tuple[float, float]:
    """The nearest points at which surely fewer, and surely more, than `share` of runs are above."""
    from scipy.special import bdtr, bdtrc

    above, runs = (heights > 0).sum(axis=1), (~np.isnan(heights)).sum(axis=1)
    fewer = (bdtr(above, runs, share) <= _TAIL) & (x <= value)
    more = (bdtrc(above - 1, runs, share) <= _TAIL) & (x >= value)
    return x[fewer].max(initial=-np.inf), x[more].min(initial=np.inf)


def _cross(
    x: Floats, heights: Floats, is_exact: bool, resamples: int, seed: int
) -> tuple[tuple[float, ...], str]:
    """Value, error, low, high and the number of crossings of an (x, seed) array, and any doubt."""
    present = ~np.isnan(heights)
    x, heights = x[present.any(axis=1)], heights[np.ix_(present.any(axis=1), present.any(axis=0))]
    mean = np.nanmean(heights, axis=1)
    signs = np.sign(mean[mean != 0])
    changes = np.flatnonzero(np.diff(signs))
    if len(changes) % 2 == 0:
        return (np.nan, np.nan, np.nan, np.nan, len(changes)), ""
    heights, mean = heights * signs[-1], mean * signs[-1]
    value = float(locate(x, mean))
    cell = cell_of(x, value)
    seeds, yes_no = (~np.isnan(heights[cell])).sum(axis=1).min(), is_two_valued(heights)
    if seeds == 1 and not is_exact:
        return (value, np.nan, np.nan, np.nan, len(changes)), ONE_SEED

    agree = not (np.abs(heights - mean[:, None]) > 1e-12 * np.abs(mean[:, None]))[cell].any()
    if agree:  # that says only that the crossing lies between two grid values
        error, (low, high) = np.ptp(x[cell]) / np.sqrt(12), x[cell]
    else:
        replicates = locate(x, resampled_means(heights, resamples, seed)[1:])
        error, low, high = map(float, spread(value, replicates, seeds))
        # Resamples that lie to one side of the value show a bias: the truth lies to the other.
        bias = np.median(replicates.clip(x[0], x[-1])) - value
        low, high = map(float, lean(low, high, -2 * bias))
    ends, doubt = [low, high], ""
    if len(changes) > 1:  # noise that is larger on one side pulls the balance point that way
        ends += [x[mean != 0][changes[0]], x[mean != 0][changes[-1] + 1]]
    # A step hides where in its cell it lies, and resamples of a few seeds repeat the same steps.
    is_step = len(x) > 3 and np.ptp(mean[cell]) > np.ptp(mean) / 2
    share = float(np.nanmin(heights) / (np.nanmin(heights) - np.nanmax(heights))) if yes_no else 0.5
    rarer = min(share, 1 - share)
    if not is_exact and (is_step or (yes_no and (agree or seeds * rarer < _FEWEST_EVENTS))):
        ends += _sure_range(x, heights, share, value)
        if (1 - rarer) ** seeds > _TAIL:
            doubt = (
                "Runs jump across the level, and there are too few seeds to bound where. Run at "
                f"least {np.ceil(np.log(_TAIL) / np.log1p(-rarer)):,.0f}."
            )
    if (min(ends), max(ends)) != (low, high):
        error = max(error, (max(ends) - min(ends)) / (2 * student(seeds - 1)))
    return (value, error, min(ends), max(ends), len(changes)), doubt


def crossing(
    runs: xr.DataArray, along: str, level: float, resamples: int = 1000, seed: int = 0
) -> xr.Dataset:
    """Where the mean of `runs` over seeds crosses `level` along a parameter, for each of the rest.

    Gives `value`, `error`, the 95% interval `low` to `high`, and the number of `crossings` of the
    mean. The value is NaN if both ends lie on one side of the level, and an end of the interval
    is infinite if the crossing may lie outside the range. One seed gives no interval, unless
    `runs.attrs["exact"]` says that the model has no chance in it. Unfinished runs must be NaN, as
    they are in `per_run`.
    """
    runs, is_exact = curves(runs, along), bool(runs.attrs.get("exact"))
    x = runs[along].values.astype(np.float64)
    rows = runs.values.reshape(-1, *runs.shape[-2:]) - level
    found, doubts = zip(*(_cross(x, row, is_exact, resamples, seed) for row in rows), strict=True)
    value, error, low, high, crossings = np.transpose(found)
    fields = {"value": value, "error": error, "low": low, "high": high}
    return estimate(runs, [along, SEED], doubts, **fields, crossings=crossings.astype(np.int64))
