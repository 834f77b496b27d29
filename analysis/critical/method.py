"""What a way of finding a critical point must offer."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from transect.analysis.dataset.labels import SEED
from transect.analysis.dataset.points import point_dims
from transect.analysis.dataset.quantities import finished
from transect.analysis.dataset.slabs import slabs
from transect.analysis.statistics.intervals import Floats

FEATURE = "feature of a run"


@dataclass
class Signal:
    """What tells the phases apart, over (resample, x): positive in the active or ordered one."""

    heights: Floats
    """Zero at the critical point."""
    side: Floats
    """By x: -1 or 1 so deep in a phase that the heights mean nothing, and otherwise 0."""


@dataclass
class Chart:
    """A panel of evidence. Each line is a label, x, y and the errors of y."""

    x: str
    y: str
    lines: list[tuple[str, Floats, Floats, Floats | None]]
    logarithmic: bool = False
    guide: tuple[str, Floats, Floats] | None = None


class Method(ABC):
    """`means` are those of the features over (resample, x, ...). Resample 0 is the data itself.

    x is the parameter, with the sign that makes it rise towards the active or ordered phase.
    """

    height: ClassVar[str]
    """What the heights of its signal are."""
    earlier: ClassVar[str]
    """What `signals` changes for its second result."""
    remedy: ClassVar[str]
    """What to do about a drift."""
    unseen: ClassVar[str] = ""
    """What else it may mean if no value is surely in the inactive phase."""
    within: ClassVar[tuple[str, ...]] = ()
    """Parameters that the method compares, and that so get no answer of their own."""

    variable: str
    features: xr.DataArray
    """The few numbers of each run that the method needs."""

    @abstractmethod
    def activity(self, mean: xr.DataArray) -> Floats:
        """By x, something that is larger in the active or ordered phase."""

    @abstractmethod
    def signals(self, means: xr.DataArray) -> list[Signal]:
        """From all the data, and then if possible from smaller sizes or earlier times."""

    @abstractmethod
    def numbers(self, means: xr.DataArray, x: Floats, value: Floats) -> dict[str, Floats]:
        """Exponents and the like, at each resample's critical `value`."""

    @abstractmethod
    def is_critical(self, found: dict[str, float]) -> bool:
        """Whether those numbers are a critical point's, and not those of noise within a phase."""

    @abstractmethod
    def objection(self, means: xr.DataArray, x: Floats, found: dict[str, float]) -> str:
        """Why the data do not meet the method's premise, and what to do; or nothing.

        `found` has the numbers, and as `value` the x at which the signal is zero, or NaN.
        """

    def refitted(self, means: xr.DataArray, x: Floats, value: float) -> "Method | None":
        """The method on other times, if those suit the runs at `value` better."""
        return None

    def caveat(self) -> str:
        """What a user must know of the part of the runs that was used."""
        return ""

    def curve_to_pool(self, means: xr.DataArray) -> Floats | None:
        """Over (resample, x), the feature that bends most, if points are to pool their runs."""
        return None

    @abstractmethod
    def charts(self, means: xr.DataArray, along: str, found: dict[str, float]) -> list[Chart]:
        """The evidence."""


def gather(
    ds: xr.Dataset, names: list[str], reduce: Callable[..., Floats], count: int
) -> xr.DataArray:
    """The `count` features that `reduce` makes of the named results, slab by slab."""
    dims = [*point_dims(ds), SEED]
    ds = ds[["status", *names]].transpose(*dims, ...)
    values = np.empty((*ds["status"].shape, count))
    for region in slabs(ds, dims):
        runs = finished(ds.isel(region), names)
        values[tuple(region[dim] for dim in dims)] = reduce(*(runs[name].values for name in names))
    return xr.DataArray(values, ds["status"].coords, [*dims, FEATURE])


def at(value: Floats, x: Floats, rows: Floats) -> Floats:
    """Each row, joined by straight lines, at its own value of x."""
    found = [np.interp(place, x, row) for place, row in zip(value, rows, strict=True)]
    return np.where(np.isfinite(value), found, np.nan)


def state_densities(ds: xr.Dataset) -> list[str]:
    """The name of each state's density, if the runs are of a rule model."""
    states = json.loads(ds.attrs.get("rules") or "{}").get("states", [])
    return [f"rho_{state}" for state in states]


def bounds(found: dict[str, float], name: str) -> tuple[float, float]:
    """Two standard errors either side of a number."""
    margin = 2 * np.nan_to_num(found[f"{name}_error"])
    return found[name] - margin, found[name] + margin


def sites_of(means: xr.DataArray) -> float:
    """N, or 0 if it is not known."""
    return means["N"].values.max() if "N" in means.coords else 0
