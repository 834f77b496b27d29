"""Averages over time, with errors that allow for autocorrelation."""

from os import PathLike

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from transect.analysis.dataset.quantities import as_float
from transect.analysis.statistics.intervals import Floats, estimate, lean, skewness, student
from transect.kernels.errors import InputError, suggest

FEWEST_SAMPLES = 8
_FEWEST_MODES = 2


def _memory(deviations: Floats) -> Floats:
    """The longest correlation time of each row, in samples, roughly.

    Autocorrelations are summed in pairs until one is not positive (Geyer). A slow mode of small
    weight adds little to that sum but keeps it going, so the length of the window counts too.
    """
    from scipy import fft

    n = deviations.shape[-1]
    size = fft.next_fast_len(2 * n, real=True)
    covariance = fft.irfft(np.abs(fft.rfft(deviations, size)) ** 2, size)[:, : n - n % 2]
    pairs = covariance[:, 0::2] + covariance[:, 1::2]
    window = np.logical_and.accumulate(pairs > 0, axis=-1)
    variance = np.where(covariance[:, 0] > 0, covariance[:, 0], np.inf)
    integrated = pairs.sum(axis=-1, where=window) / variance - 0.5
    return np.maximum(np.maximum(integrated, window.sum(axis=-1)), 0.5)


def mean_error(rows: Floats, trend: bool = False) -> tuple[Floats, Floats]:
    """The standard error of each row's mean, and its degrees of freedom.

    The variance of a mean is the spectrum at zero frequency over the length. The lowest cosine
    modes are independent samples of that, so their mean square gives Student's t. Only modes
    much slower than the row's memory are used. A `trend` is not to count as noise: it is taken
    off, and with it goes the first mode, which is all but a straight line.
    """
    from scipy import fft

    n = rows.shape[-1]
    if n < FEWEST_SAMPLES:
        return np.full(len(rows), np.nan), np.zeros(len(rows))
    deviations = rows - rows.mean(axis=-1, keepdims=True)
    if trend:
        ramp = np.linspace(-1, 1, n)
        deviations -= np.outer(deviations @ ramp / (ramp @ ramp), ramp)
    modes = np.minimum(0.07 * n / _memory(deviations), 0.4 * n ** (2 / 3))
    modes = modes.clip(_FEWEST_MODES).astype(int)
    power = np.cumsum(fft.dct(deviations, norm="ortho")[:, 1 + trend :] ** 2, axis=-1)
    return np.sqrt(power[np.arange(len(rows)), modes - 1] / modes / n), modes.astype(float)


def time_average(series: xr.DataArray | ArrayLike, dim: str = "time") -> xr.Dataset:
    """The mean of evenly spaced, stationary samples: `value`, `error`, `low` and `high`.

    `tau` is the integrated autocorrelation time in samples, 1/2 for independent ones. A plain
    array has time as its last axis. NaN samples, such as padding, are skipped. With fewer than
    eight samples there is no error.
    """
    if isinstance(series, xr.Dataset | str | PathLike):
        raise InputError("Expected one series. Pass sweeps.open(STORE)[NAME].")
    if not isinstance(series, xr.DataArray):
        series = xr.DataArray(np.atleast_1d(series))
        series = series.rename({series.dims[-1]: dim})
    if dim not in series.dims:
        raise InputError(f"The series has no {dim!r}. {suggest(dim, map(str, series.dims))}")
    if not series.sizes[dim]:
        raise InputError(f"The series has no samples along {dim!r}. Select a longer stretch.")
    rows = as_float(series).transpose(..., dim).values.reshape(-1, series.sizes[dim])
    present = ~np.isnan(rows)
    lengths = present.sum(axis=-1)
    value, error, freedom, tau, skew = np.full((5, len(rows)), np.nan)
    for n in np.unique(lengths[lengths > 0]):
        group = lengths == n
        samples = rows[present & group[:, None]].reshape(-1, n)
        value[group] = samples.mean(axis=-1)
        error[group], freedom[group] = mean_error(samples)
        variance = samples.var(axis=-1)
        tau[group] = n * error[group] ** 2 / np.where(variance > 0, 2 * variance, np.nan)
        # That of the mean: a sample's, over the root of the number of independent samples.
        skew[group] = skewness(samples, -1) * np.sqrt(2 * tau[group] / n)
    t = student(freedom)
    # A series that lacks the rare large values has both a low mean and a small error.
    low, high = lean(value - t * error, value + t * error, error * skew * (2 * t * t + 1) / 6)
    short = np.count_nonzero(freedom == _FEWEST_MODES)
    doubt = bool(short) * (
        f"{short:,} of {len(rows):,} series are short beside their own memory, so their intervals "
        "may be too narrow. Record for longer, or take the error over seeds."
    )
    return estimate(series, [dim], [doubt], value=value, error=error, low=low, high=high, tau=tau)
