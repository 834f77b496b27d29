"""Whether the long-run state depends on the start."""

import numpy as np
import xarray as xr

from transect.analysis.dataset.labels import SEED
from transect.analysis.statistics.intervals import (
    Z95,
    Floats,
    borrowed,
    discoveries,
    estimate,
    is_two_valued,
    p_value,
    student,
)
from transect.analysis.statistics.moments import Moments
from transect.analysis.statistics.resampling import ONE_SEED, curves
from transect.kernels.errors import InputError

FALSE_DISCOVERIES = 0.05


def _of_means(gaps: Floats, min_gap: Floats) -> tuple[Floats, Floats, Floats]:
    """The ends of the interval and the p-value, by Student's t."""
    gap = Moments.of(gaps)
    # Seeds that agree this closely may all have fallen into the same two states by luck.
    error = borrowed(gap.error, np.abs(gap.mean) >= 3 * gap.error * np.sqrt(gap.count))
    half = student(gap.count - 1) * error
    chance = p_value(np.abs(gap.mean) - min_gap, error, gap.count - 1)
    return gap.mean - half, gap.mean + half, chance


def _half_step(ends: Floats, gaps: Floats) -> Floats:
    """A correction for continuity: if runs end in two clumps, the mean gap moves in steps."""
    runs = ends.reshape(*gaps.shape[:-1], -1)
    low, high = np.fmin.reduce(runs, -1, keepdims=True), np.fmax.reduce(runs, -1, keepdims=True)
    step, seeds = (high - low)[..., 0], np.maximum(np.sum(~np.isnan(gaps), -1), 1)
    clumped = ~(np.minimum(runs - low, high - runs) > (high - low) / 10).any(-1)
    varies = np.fmax.reduce(gaps, -1) - np.fmin.reduce(gaps, -1) > step / 2
    return np.where(clumped & varies, step / seeds / 2, 0.0)


def _of_shares(gaps: Floats, min_gap: float) -> tuple[Floats, Floats, Floats]:
    """The same for gaps of -1, 0 and 1: Bonett and Price's interval, and the exact sign test."""
    from scipy.special import bdtrc

    up, down, seeds = (np.sum(each, axis=-1) for each in (gaps > 0, gaps < 0, ~np.isnan(gaps)))
    n = np.where(seeds > 1, seeds + 2, np.nan)  # with a made-up seed of each sign
    centre = (up - down) / n
    half = Z95 * np.sqrt(((up + down + 2) / n - centre**2) / n)
    share = np.minimum((1 + min_gap * (n - 2) / np.maximum(up + down, 1)) / 2, 1)
    chance = np.minimum(2 * bdtrc(np.maximum(up, down) - 1, up + down, share), 1)
    return np.maximum(centre - half, -1), np.minimum(centre + half, 1), chance + 0 * n


def bistability(runs: xr.DataArray, along: str, min_gap: float = 1e-9) -> xr.Dataset:
    """Test whether `runs` differ between the highest and the lowest start, the parameter `along`.

    The gap is taken seed by seed, which allows for common random numbers. Gives its mean `value`,
    `error` and 95% interval `low` to `high`; the `p_value` of a gap no larger than `min_gap`;
    and `bistable`, at a false discovery rate of 5% over all the points. It takes two seeds,
    and for a yes-or-no result six or more.
    """
    runs = curves(runs, along)
    if runs.sizes[along] < 2:
        raise InputError(f"{along} has one value. Sweep a low start and a high one.")
    ends = runs.values[..., [0, -1], :]
    gaps = ends[..., 1, :] - ends[..., 0, :]
    gap = Moments.of(gaps)
    seeds, doubt = gap.count.max(), ""
    if is_two_valued(ends):
        step = np.nanmax(ends) - np.nanmin(ends)
        low, high, chance = _of_shares(gaps / step, min_gap / step)
        low, high = low * step, high * step
        enough = int(np.ceil(np.log2(2 * np.count_nonzero(gap.count) / FALSE_DISCOVERIES + 1e-9)))
        if seeds < enough:
            doubt = (
                f"With {seeds} seeds, a yes-or-no result can differ between the starts in every "
                f"run by luck. To find a lone bistable point here, run at least {enough}."
            )
    else:
        low, high, chance = _of_means(gaps, min_gap + _half_step(ends, gaps))
    return estimate(
        runs,
        [along, SEED],
        [ONE_SEED if seeds == 1 else doubt],
        value=gap.mean,
        error=gap.error,
        low=low,
        high=high,
        p_value=chance,
        bistable=discoveries(chance, FALSE_DISCOVERIES),
    )
