"""The critical point as the place where Binder's cumulant is the same at every size.

The cumulant is U = 1 - <m^4> / (3 <m^2>^2), with m the density less its centre. It tends to 0
without order and to 2/3 with it. At the point, its slope grows with the side L as L^(1/nu), and
<m^2> falls as L^(-2 beta/nu).
"""

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyder, polyfit, polyval

from transect.analysis.critical.method import (
    Chart,
    Method,
    Signal,
    at,
    bounds,
    gather,
    state_densities,
)
from transect.analysis.dataset.points import plain_values
from transect.analysis.statistics.intervals import Floats
from transect.kernels.errors import InputError
from transect.kernels.space.lattices import DIMENSIONS

_DISORDERED, _ORDERED = 0.1, 0.66
"""Critical cumulants lie between these: from 0.27 in mean field to 0.61 on the square."""
_LEAST_POWER, _MOST_POWER = 0.015, 0.3
"""The order falls as a power of N: from 0.06 on the square to 0.25 in mean field. The power is 0
if order sets in suddenly, and 0.5 without any."""
_RECORD = (
    'For an extinction threshold, add record = ["series"] under [run], run again and use '
    'method = "decay".'
)


def _cumulants(means: xr.DataArray) -> Floats:
    """Over (..., x, size)."""
    second, fourth = means.values[..., 0], means.values[..., 1]
    return 1 - fourth / (3 * np.where(second > 0, second, np.nan) ** 2)


def _dimensions(means: xr.DataArray) -> int:
    """Where there is no side, N stands for it."""
    lattices = plain_values(means["lattice"]).ravel() if "lattice" in means.coords else [""]
    return DIMENSIONS.get(lattices[0]) or 1


def _log_sides(means: xr.DataArray) -> Floats:
    return np.log(means["N"].values) / _dimensions(means)


def _slope(x: Floats, cumulants: Floats, value: Floats) -> Floats:
    """At each resample's value, from a cubic through the part of the curve that scales alike."""
    level = at(value[:1], x, cumulants[:1])[0]
    known = np.isfinite(cumulants).all(axis=0)
    near = (cumulants[0] > 0.7 * level) & (cumulants[0] < level + 0.7 * (2 / 3 - level))
    near[np.argsort(np.abs(x - value[0]))[:4]] = True
    if (count := int((near := near & known).sum())) < 2 or np.isnan(level):
        return np.full(len(value), np.nan)
    scale = np.ptp(x[near])
    degree = min(3, max(count - 2, 1))
    fits = polyfit((x[near] - value[0]) / scale, cumulants[:, near].T, degree)
    places = np.where(np.isfinite(value), value - value[0], np.nan) / scale
    derivative = polyder(fits)
    return polyval(places, derivative, tensor=False) / scale


class Binder(Method):
    height = "cumulant of the largest size less the next"
    earlier, remedy = "the next smaller pair of sizes", "Add a larger N."
    within = ("N",)

    def __init__(self, ds: xr.Dataset, variable: str, centre: float | None) -> None:
        names = [variable + ending for ending in ("", "_var", "_m3", "_m4")]
        if missing := [name for name in names if name not in ds]:
            raise InputError(
                f"Binder's cumulant needs {missing[0]}, which these runs lack. Rule models store "
                "the moments of each state's density: choose one, such as rho_STATE."
            )
        if "N" not in ds.coords or len(np.unique(ds["N"])) < 2:
            raise InputError("Binder's cumulant compares sizes. Sweep two or more values of N.")
        if centre is None and variable not in state_densities(ds):
            raise InputError(f"Give centre, the value of {variable} when there is no order.")
        self.variable = variable
        self.centre = 1 / len(state_densities(ds)) if centre is None else centre
        self.features = gather(ds, names, self._reduce, 3)

    def _reduce(self, mean: Floats, second: Floats, third: Floats, fourth: Floats) -> Floats:
        """The second and fourth moments about the centre, and whether the variable has died out."""
        d = mean - self.centre
        about_centre = second + d**2, fourth + 4 * d * third + 6 * d**2 * second + d**4
        return np.stack([*about_centre, 1 - np.sign(np.abs(mean) + second)], -1)

    def activity(self, mean: xr.DataArray) -> Floats:
        return mean.values[:, -1, 0]

    def signals(self, means: xr.DataArray) -> list[Signal]:
        pairs = _cumulants(means)
        return [
            Signal(
                pairs[..., i] - pairs[..., i - 1], np.where(pairs[0, :, i] > _DISORDERED, 0.0, -1.0)
            )
            for i in range(pairs.shape[-1] - 1, 0, -1)[:2]
        ]

    def numbers(self, means: xr.DataArray, x: Floats, value: Floats) -> dict[str, Floats]:
        by_size = np.moveaxis(_cumulants(means), -1, 0)
        slopes = [_slope(x, cumulants, value) for cumulants in by_size]
        squares = [at(value, x, each) for each in np.moveaxis(means.values[..., 0], -1, 0)]
        power = np.linalg.pinv(np.vander(_log_sides(means), 2))[0]
        return {
            "cumulant": at(value, x, by_size[-1]),
            "inverse_nu": power @ np.log(np.abs(slopes)),
            "beta_over_nu": power @ np.log(squares) / -2,
        }

    def is_critical(self, found: dict[str, float]) -> bool:
        return _DISORDERED < found["cumulant"] < _ORDERED

    def objection(self, means: xr.DataArray, x: Floats, found: dict[str, float]) -> str:
        """There must be a phase in which the variable stays at the centre, and order must grow."""
        squares, cumulants = means.values[0, :, -1, 0], _cumulants(means)[0, :, -1]
        low, high = np.divide(bounds(found, "beta_over_nu"), _dimensions(means))
        has_point = np.isfinite(found["value"]) and self.is_critical(found)
        dies_out = (means.values[0, :, -1, 2] == 1).any()
        if dies_out and not (has_point and _LEAST_POWER < low <= high < _MOST_POWER):
            return f"{self.variable} dies out, and Binder's cumulant is for order. {_RECORD}"
        passes = cumulants[0] > 0.55 and squares[0] > 4 * squares.min() and cumulants.min() < 0.45
        if passes or (has_point and low > _MOST_POWER):
            return (
                f"{self.variable} only passes through {self.centre:.3g}, where a phase without "
                f"order would stay. Give that phase's value as centre. {_RECORD}"
            )
        if has_point and high < _LEAST_POWER:
            return (
                f"Where the cumulants cross, {self.variable} comes no nearer to {self.centre:.3g} "
                "as N grows. Check centre, and raise burn_in and duration. If the transition is "
                "sudden, use analysis.bistability."
            )
        return ""

    def charts(self, means: xr.DataArray, along: str, found: dict[str, float]) -> list[Chart]:
        x, cumulants = means[along].values, _cumulants(means)
        scaled = f"({along} - critical) L^(1/ν)"
        plain, collapsed = (
            Chart(along, "Binder's cumulant", []),
            Chart(scaled, "Binder's cumulant", []),
        )
        order = Chart(scaled, f"rms of {self.variable} - {self.centre:.3g}, times L^(β/ν)", [])
        for i, side in enumerate(np.exp(_log_sides(means))):
            label, curve = f"N = {means['N'].values[i]:,}", cumulants[0, :, i]
            stretched = (x - found["value"]) * side ** found["inverse_nu"]
            size = np.sqrt(means.values[0, :, i, 0]) * side ** found["beta_over_nu"]
            plain.lines.append((label, x, curve, cumulants[1:, :, i].std(axis=0)))
            collapsed.lines.append((label, stretched, curve, None))
            order.lines.append((label, stretched, size, None))
        return [plain, collapsed, order] if np.isfinite(found["inverse_nu"]) else [plain]
