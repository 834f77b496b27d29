"""The critical point as the place where a density, or a patch's survival, is a power of time.

On logarithmic axes the series bends down on one side of the point and up on the other. Its local
slope is fitted as -exponent + bend * t^0.7, and the point is where the bend is zero. The true power
of t lies between 0.58 and 1 for the known transitions; any other only costs a little precision.
"""

import numpy as np
import xarray as xr

from transect.analysis.critical.method import FEATURE, Chart, Method, Signal, at, gather
from transect.analysis.dataset.points import describe
from transect.analysis.dataset.slabs import evenly
from transect.analysis.statistics.intervals import Floats
from transect.kernels.errors import InputError

_POWER = 0.7
_FLAT = 0.02
"""A series whose exponent is below this has levelled off. The smallest known one is 0.09."""
_BINS_A_DOUBLING, _FEWEST_BINS, _MOST_LINES = 2, 6, 7


class Decay(Method):
    """The whole series is fitted, with a term in 1/t for what it remembers of its start."""

    height = "bend on logarithmic axes"
    earlier, remedy = "runs a quarter as long", "Raise duration and N."
    span, powers, noise = 1024.0, (0.0, _POWER, -1.0), 0.4
    """The last time over the first; the terms of the fit; the power of t by which noise grows."""

    def __init__(self, ds: xr.Dataset, variable: str) -> None:
        self.variable, series = variable, f"{variable}_series"
        if series not in ds or "time" not in ds[series].dims:
            raise InputError(
                f'There is no {series}. Add record = ["series"] under [run] and run again, or '
                "choose another variable."
            )
        times = ds["time"].values.astype(np.float64)
        kept = np.flatnonzero(times > times.max(initial=0) / Decay.span)
        ds, ages = ds.isel(time=kept), np.log(times[kept])
        bins = np.floor(_BINS_A_DOUBLING * (ages.max(initial=0) - ages) / np.log(2) + 1e-9)
        members = bins[:, None] == np.unique(bins)[::-1]
        if members.shape[1] < _FEWEST_BINS:
            raise InputError(
                f"{series} has {len(kept)} samples after time 0, which span too few doublings of "
                "time to show a power law. Lower sample_every, or raise duration."
            )
        self.weights = members / members.sum(axis=0)
        self.ages = ages @ self.weights
        count = self._reduce(np.zeros(len(kept))).size
        self.features = gather(ds, [series], self._reduce, count)

    def _reduce(self, series: Floats) -> Floats:
        return series @ self.weights

    def _fit(self, values: Floats, powers: tuple[float, ...], span: float) -> Floats:
        """The coefficients of the local slopes in the last `span` of as many bins as are given."""
        ages = self.ages[: values.shape[-1]]
        slopes = np.diff(np.log(np.where(values > 0, values, np.nan))) / np.diff(ages)
        times = np.exp((ages[1:] + ages[:-1]) / 2 - ages[-1])
        kept = slice(min(int(np.sum(times < 1 / span)), len(times) - len(powers) - 1), None)
        weights = times[kept] ** -self.noise
        terms = times[kept, None] ** np.array(powers) * weights[:, None]
        return slopes[..., kept] @ (np.linalg.pinv(terms) * weights).T

    def _series(self, means: xr.DataArray) -> Floats:
        return means.values[..., : len(self.ages)]

    def activity(self, mean: xr.DataArray) -> Floats:
        return self._series(mean).sum(axis=-1)

    def signals(self, means: xr.DataArray) -> list[Signal]:
        found = []
        series = self._series(means)
        for part in series, series[..., : -2 * _BINS_A_DOUBLING]:
            if part.shape[-1] >= _FEWEST_BINS:
                late = self._fit(part[0], (0.0,), 8)[:, 0]
                side = np.select([part[0, :, -1] <= 0, late > -_FLAT], [-1.0, 1.0])
                found.append(Signal(self._fit(part, self.powers, self.span)[..., 1], side))
        return found

    def numbers(self, means: xr.DataArray, x: Floats, value: Floats) -> dict[str, Floats]:
        slopes = self._fit(self._series(means), self.powers, self.span)[..., 0]
        return {"exponent": -at(value, x, slopes)}

    def is_critical(self, found: dict[str, float]) -> bool:
        return not found["exponent"] - 2 * np.nan_to_num(found["exponent_error"]) < _FLAT

    def _chart(
        self, title: str, rows: Floats, x: xr.DataArray, value: float, power: float
    ) -> Chart:
        """Some series around the critical point, and the power law through the nearest."""
        times, some = np.exp(self.ages), evenly(len(x), _MOST_LINES)
        nearest = int(np.abs(x.values - value).argmin()) if np.isfinite(value) else 0
        chart = Chart("time", title, [], logarithmic=True)
        for i in np.union1d(some, nearest):
            label = describe({str(x.name): float(f"{x.values[i]:.6g}")})
            chart.lines.append((label, times, np.where(rows[i] > 0, rows[i], np.nan), None))
        if np.isfinite(power):
            law = rows[nearest, -3] * (times / times[-3]) ** power
            chart.guide = f"t^{power:.3g}", times, law
        return chart

    def charts(self, means: xr.DataArray, along: str, found: dict[str, float]) -> list[Chart]:
        rows, power = self._series(means)[0], -found["exponent"]
        return [self._chart(self.variable, rows, means[along], found["value"], power)]


class Spreading(Decay):
    """Survival sets the point. Growth comes to its power law later, and feels the edges sooner."""

    span, powers, noise = 12.0, (0.0, _POWER), 0.0  # type: ignore[assignment]

    def _reduce(self, series: Floats) -> Floats:
        return np.concatenate([np.sign(series) @ self.weights, series @ self.weights], axis=-1)

    def _growth(self, means: xr.DataArray) -> Floats:
        return means.isel({FEATURE: slice(len(self.ages), None)}).values

    def numbers(self, means: xr.DataArray, x: Floats, value: Floats) -> dict[str, Floats]:
        growth = at(value, x, self._fit(self._growth(means), (0.0,), 4)[..., 0])
        return super().numbers(means, x, value) | {"growth_exponent": growth}

    def charts(self, means: xr.DataArray, along: str, found: dict[str, float]) -> list[Chart]:
        where = means[along], found["value"]
        return [
            self._chart("chance of surviving", self._series(means)[0], *where, -found["exponent"]),
            self._chart(self.variable, self._growth(means)[0], *where, found["growth_exponent"]),
        ]
