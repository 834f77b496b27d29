"""The critical point as the place where a small patch's chance of surviving is a power of time."""

import copy

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from transect.analysis.critical.method import Chart, Method, at, sites_of
from transect.analysis.critical.power_laws import POWER, Decay
from transect.analysis.statistics.crossings import cell_of
from transect.analysis.statistics.intervals import Floats

_ROUGH = 0.35
"""The relative error of a chance of surviving that rests on eight survivors."""
_FORGOTTEN = 0.25, 15
"""Patches have forgotten their start once fewer than this share are left, of so many sites."""
_LONGEST_SPAN = 100.0


class Spreading(Decay):
    """Survival sets the point. Growth comes to its power law later, and feels the edges sooner."""

    span, powers, noise = 12.0, (0.0, POWER), 0.0  # type: ignore[assignment]

    unseen = "The variable must be one that dies out with the patch."

    def _series(self, means: xr.DataArray) -> Floats:
        return self._alive(means)

    def curve_to_pool(self, means: xr.DataArray) -> Floats:
        return self._alive(means)[..., -1]

    def _sides(self, series: Floats) -> Floats:
        """A few survivors may all last by luck."""
        sides = super()._sides(series)
        return np.where((sides > 0) & _is_rough(series), 0, sides)

    def numbers(self, means: xr.DataArray, x: Floats, value: Floats) -> dict[str, Floats]:
        growth = at(value, x, self._late_slopes(self._amounts(means), 4))
        return super().numbers(means, x, value) | {"growth_exponent": growth}

    def refitted(self, means: xr.DataArray, x: Floats, value: float) -> Method | None:
        """From an earlier time, if the start is forgotten by then: more deaths make less noise."""
        if shorter := super().refitted(means, x, value):
            return shorter
        if not (self.is_density and np.isfinite(value) and self.span == Spreading.span):
            return None
        beside = cell_of(x, value).start
        alive, sizes = self._alive(means)[0, beside], self._sizes(means)[0, beside]
        share, sites = _FORGOTTEN
        forgotten = (alive < share) & (sizes * sites_of(means) > sites)
        span = np.exp(self.ages[-1] - self.ages[forgotten].min(initial=np.inf))
        if span <= self.span:
            return None
        longer = copy.copy(self)
        longer.span = min(span, _LONGEST_SPAN)
        return longer

    def _sizes(self, means: xr.DataArray) -> Floats:
        """The variable's mean over the survivors."""
        return self._amounts(means) / self._alive(means)

    def _has_outlasted(self, means: xr.DataArray, x: Floats, value: float) -> bool:
        """Critical patches that survive keep growing, until they meet the edges."""
        if not self.is_density:
            return False
        sizes = self._sizes(means)[:, cell_of(x, value).stop - 1]
        late = self._late_slopes(sizes, 4)
        early = self._late_slopes(sizes[0, : max(len(self.ages) // 2, 3)], Decay.span)
        return late[0] + 2 * np.nanstd(late) < early / 2

    def _lacks_room(self, of_survivors: Floats, sites: float) -> bool:
        """A large outbreak that shrinks again has run out of hosts."""
        peak = of_survivors.max()
        burns_out = peak * sites > 50 and of_survivors[-1] < peak / 2
        return burns_out or super()._lacks_room(of_survivors, sites)

    def objection(self, means: xr.DataArray, x: Floats, found: dict[str, float]) -> str:
        value = found["value"]
        if np.isfinite(value) and _is_rough(self._alive(means))[cell_of(x, value)].all():
            return "Too few patches survive to show a power law. Add seeds, or lower duration."
        return super().objection(means, x, found)

    def _no_power_law(self, means: xr.DataArray, x: Floats, found: dict[str, float]) -> str:
        """The chance of surviving may rise too steeply, and fall too slowly, for Decay's tests."""
        return "" if self.is_critical(found) else self._cramped(means)

    def charts(self, means: xr.DataArray, along: str, found: dict[str, float]) -> list[Chart]:
        where = means[along], found["value"]
        return [
            self._chart("chance of surviving", self._series(means)[0], *where, -found["exponent"]),
            self._chart(self.variable, self._amounts(means)[0], *where, found["growth_exponent"]),
        ]


def _is_rough(alive: Floats) -> NDArray[np.bool_]:
    """By x, whether only a handful of runs survive."""
    return ~(alive[1:, :, -1].std(axis=0) < _ROUGH * alive[0, :, -1])
