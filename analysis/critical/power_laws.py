"""The critical point as the place where a density, or a patch's survival, is a power of time.

On logarithmic axes the series bends down on one side of the point and up on the other. Its local
slope is fitted as -exponent + bend * t^0.7, and the point is where the bend is zero. The true power
of t lies between 0.58 and 1 for the known transitions; any other only costs a little precision.
"""

import copy

import numpy as np
import xarray as xr

from transect.analysis.critical.method import (
    Chart,
    Method,
    Signal,
    at,
    bounds,
    gather,
    sites_of,
    state_densities,
)
from transect.analysis.dataset.labels import SEED
from transect.analysis.dataset.points import describe
from transect.analysis.dataset.slabs import evenly
from transect.analysis.statistics.crossings import cell_of
from transect.analysis.statistics.intervals import Floats
from transect.kernels.errors import InputError

POWER = 0.7
_FLAT = 0.02
"""A series whose exponent is below this has levelled off. The smallest known one is 0.09."""
_BINS_A_DOUBLING, _FEWEST_BINS, _MOST_LINES = 2, 6, 7
_FEWEST_BINS_LEFT = 9
"""Runs that are cut shorter than this show little but their start."""
_SLOWEST_DECAY = 0.1
"""No density is known to die out with an exponent this small: the contact process has 0.16."""
_MOST_EXTINCT = 0.15
"""On a lattice that is large enough, no run dies out at the critical point."""
_MORE_ROOM = "Raise N, or lower duration."
_RISES = (
    "{} rises before it falls. Start from a full lattice; or for an epidemic with immunity, from "
    'one case: start = "patch" and patch_state under [run].'
)


class Decay(Method):
    """The whole series is fitted, with a term in 1/t for what it remembers of its start."""

    height = "bend on logarithmic axes"
    earlier, remedy = "runs a quarter as long", "Raise duration and N."
    unseen = (
        "The variable must be able to die out, which it cannot if a rule makes it from nothing. "
        'For a transition to order use method = "binder".'
    )
    span, powers, noise = 1024.0, (0.0, POWER, -1.0), 0.4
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
        self.is_density = variable in state_densities(ds)
        self.features = gather(ds, [series], self._reduce, 2 * len(self.ages))

    def _reduce(self, series: Floats) -> Floats:
        alive = np.sign(np.abs(series))
        return np.concatenate([series @ self.weights, alive @ self.weights], axis=-1)

    def _amounts(self, means: xr.DataArray) -> Floats:
        """The variable, by bin of time."""
        return means.values[..., : len(self.ages)]

    def _alive(self, means: xr.DataArray) -> Floats:
        """Likewise the share of the runs in which it has not died out."""
        return means.values[..., self.weights.shape[1] :][..., : len(self.ages)]

    def _series(self, means: xr.DataArray) -> Floats:
        """What is a power of time at the critical point."""
        return self._amounts(means)

    def least_left(self) -> float:
        """The smallest share of its first value at which the variable ends, at any point."""
        amounts = self._amounts(self.features.mean(SEED))
        shares = amounts[..., -1] / np.where(amounts[..., 0] > 0, amounts[..., 0], np.nan)
        return float(np.fmin.reduce(shares, axis=None, initial=1))

    def _fit(self, values: Floats, powers: tuple[float, ...], span: float) -> Floats:
        """The coefficients of the local slopes in the last `span` of as many bins as are given."""
        ages = self.ages[: values.shape[-1]]
        slopes = np.diff(np.log(np.where(values > 0, values, np.nan))) / np.diff(ages)
        times = np.exp((ages[1:] + ages[:-1]) / 2 - ages[-1])
        kept = slice(min(int(np.sum(times < 1 / span)), len(times) - len(powers) - 1), None)
        weights = times[kept] ** -self.noise
        terms = times[kept, None] ** np.array(powers) * weights[:, None]
        return slopes[..., kept] @ (np.linalg.pinv(terms) * weights).T

    def _late_slopes(self, values: Floats, span: float = 8) -> Floats:
        return self._fit(values, (0.0,), span)[..., 0]

    def _sides(self, series: Floats) -> Floats:
        """By x: -1 if it has died out, and 1 if it has levelled off."""
        return np.select(
            [series[0, :, -1] <= 0, self._late_slopes(series[0]) > -_FLAT], [-1.0, 1.0]
        )

    def activity(self, mean: xr.DataArray) -> Floats:
        return self._series(mean).sum(axis=-1)

    def signals(self, means: xr.DataArray) -> list[Signal]:
        found = []
        series = self._series(means)
        for part in series, series[..., : -2 * _BINS_A_DOUBLING]:
            if part.shape[-1] >= _FEWEST_BINS:
                bends = self._fit(part, self.powers, self.span)[..., 1]
                found.append(Signal(bends, self._sides(part)))
        return found

    def numbers(self, means: xr.DataArray, x: Floats, value: Floats) -> dict[str, Floats]:
        slopes = self._fit(self._series(means), self.powers, self.span)[..., 0]
        return {"exponent": -at(value, x, slopes)}

    def is_critical(self, found: dict[str, float]) -> bool:
        return not bounds(found, "exponent")[0] < _FLAT

    def _has_outlasted(self, means: xr.DataArray, x: Floats, value: float) -> bool:
        """Whether the lattice's size is felt by the end, at the critical point."""
        return self._alive(means)[0, cell_of(x, value).stop - 1, -1] < 1 - _MOST_EXTINCT

    def refitted(self, means: xr.DataArray, x: Floats, value: float) -> Method | None:
        """Without the last doubling of time, if the runs have outlasted their lattice."""
        can_spare = len(self.ages) - _BINS_A_DOUBLING >= _FEWEST_BINS_LEFT
        if not (can_spare and np.isfinite(value) and self._has_outlasted(means, x, value)):
            return None
        shorter = copy.copy(self)
        shorter.ages = self.ages[:-_BINS_A_DOUBLING]
        return shorter

    def caveat(self) -> str:
        if len(self.ages) < self.weights.shape[1]:
            return (
                f"The lattice is too small for times beyond about {np.exp(self.ages[-1]):.3g}, "
                "which are left out. Raise N to use them."
            )
        if len(self.ages) - 2 * _BINS_A_DOUBLING < _FEWEST_BINS:
            return "The series are too short to show whether the point drifts. Raise duration."
        return ""

    def objection(self, means: xr.DataArray, x: Floats, found: dict[str, float]) -> str:
        series = self._series(means)[0]
        rises = series.max(axis=-1) > 1.2 * series[:, 0]
        if np.isnan(found["value"]):
            is_outbreak = (rises & (series[:, -1] < series[:, 0] / 10)).any()
            return _RISES.format(self.variable) if is_outbreak else self._cramped(means)
        if self._has_outlasted(means, x, found["value"]):
            return f"The runs outlast their lattice, even beside the point. {_MORE_ROOM}"
        why = self._no_power_law(means, x, found)
        if why and rises[cell_of(x, found["value"])].any():
            return _RISES.format(self.variable)
        return why

    def _cramped(self, means: xr.DataArray) -> str:
        """Whether runs at the most active point die out only after they have used the lattice."""
        signal, alive = self.signals(means)[0], self._alive(means)[0, -1]
        bends = signal.heights[:, -1]
        is_dying = signal.side[-1] < 0 or bends[0] + 2 * np.nanstd(bends) < 0
        some_dead = (alive > 0) & (alive < 0.9)
        if not (self.is_density and is_dying and some_dead.any()):
            return ""
        of_survivors = self._amounts(means)[0, -1, some_dead] / alive[some_dead]
        if not self._lacks_room(of_survivors, sites_of(means)):
            return ""
        return (
            f"Even the most active runs die out, but only after holding {of_survivors.max():.1%} "
            f"of the lattice, so it may be for lack of room. {_MORE_ROOM} If they still do, extend "
            "the range."
        )

    def _lacks_room(self, of_survivors: Floats, sites: float) -> bool:
        """From the survivors' density over time. Below the point they hold only a few sites."""
        return of_survivors.max() > 0.03

    def _no_power_law(self, means: xr.DataArray, x: Floats, found: dict[str, float]) -> str:
        series, cell = self._series(means), cell_of(x, found["value"])
        sides, late = self._sides(series), self._late_slopes(series[0])
        # Beyond a continuous transition the level rises at least as the distance to the 0.27.
        levels = series[0, cell.stop - 1 :, -1][:4]
        jumps = len(levels) == 4 and sides[cell][-1] > 0 and levels.max() < 1.2 * levels.min()
        least = _SLOWEST_DECAY if self.is_density else _FLAT
        is_slow = bounds(found, "exponent")[1] < least
        dies = (sides < 0).any() or (late < -0.5).any()
        if dies and (jumps or is_slow or not self.is_critical(found)):
            first, last = sorted(means[means.dims[1]].values[cell])
            return (
                f"{self.variable} jumps from dying out to a steady level between {first:.6g} and "
                f"{last:.6g}, with no power law. For a sudden transition use "
                "analysis.bistability. Otherwise sweep more finely there, and raise N."
            )
        if self.is_critical(found) and (is_slow or self._curves(series, x, found["value"])):
            return (
                f"{self.variable} does not fall towards 0 as a power of time. For a transition to "
                'order use method = "binder", and for a sudden one analysis.bistability. If the '
                'start lingers, leave it out, as with where = "time>=5".'
            )
        return ""

    def _curves(self, series: Floats, x: Floats, value: float) -> bool:
        """Whether the slopes over the last two thirds surely differ, though the bend is zero."""
        if self._sides(series)[cell_of(x, value)].any():
            return False
        marks = np.linspace(0, len(self.ages) - 1, 4).round().astype(int)[1:]
        slopes = np.diff(np.log(series[..., marks])) / np.diff(self.ages[marks])
        middle, last = (at(np.full(len(series), value), x, slopes[..., i]) for i in range(2))
        gap = last - middle
        return abs(gap[0]) - 3 * np.nanstd(gap) > 0.6 * max(abs(middle[0]), abs(last[0]))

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
