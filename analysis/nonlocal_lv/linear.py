"""Linear theory: the uniform states, their stability, and the onset of patterns."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from transect.analysis.nonlocal_lv.keywords import one_point
from transect.kernels.model import Points, count, select
from transect.kernels.nonlocal_lv import stability
from transect.kernels.nonlocal_lv.coefficients import Floats, cells, coefficients
from transect.kernels.nonlocal_lv.stability import BOTH, ONLY_1, ONLY_2

STATES = ["only_1", "only_2", "both"]
EITHER = -1
"""The local model's outcome where it depends on the start, or where both species start at 0."""


def dispersion(*, continuum: bool = False, **parameters: Any) -> xr.DataArray:
    """The growth rate of each `mode` of the ring on each uniform `state`, NaN if it has none.

    Mode n is cos(k x) with k = 2πn/L, and perturbs the species that the state holds. The rates
    are exact for the grid of spacing h or, with `continuum=True`, for h → 0.
    """
    points = one_point(parameters)
    k = stability.ring_wavenumbers(points["L"], int(cells(points["L"], points["h"])[0]))
    rates = stability.growth_rates(coefficients(points), k, None if continuum else points["h"])
    return xr.DataArray(
        rates[0],
        dims=("state", "mode"),
        coords={"state": STATES, "mode": np.arange(k.size) + 1, "k": ("mode", k[0])},
        name="growth_rate",
    )


def uniform_states(**parameters: Any) -> xr.Dataset:
    """`u1` and `u2` of each uniform `state`, NaN if it does not exist, and its stability.

    `stable_when_mixed` is against uniform changes, invasion included, as in the local model.
    `stable` is against every mode of the grid as well. The empty state is never stable.
    """
    c = coefficients(one_point(parameters))
    densities, invasions = stability.uniform_states(c)[0], stability.invasion_rates(c)[0]
    mixed = np.append(invasions < 0, (invasions > 0).all())
    smooth = (dispersion(**parameters) < 0).all("mode").values
    variables = {
        "u1": densities[:, 0],
        "u2": densities[:, 1],
        "stable_when_mixed": mixed,
        "stable": mixed & smooth,
    }
    return xr.Dataset({k: ("state", v) for k, v in variables.items()}, {"state": STATES})


def local_outcome(points: Points) -> NDArray[np.int64]:
    """The uniform state that the well-mixed model ends in, or EITHER."""
    by_2, by_1 = stability.invasion_rates(coefficients(points)).T
    has1, has2 = points["level1"] > 0, points["level2"] > 0
    cases = [
        (~has1 & ~has2, EITHER),
        (~has2, ONLY_1),
        (~has1, ONLY_2),
        ((by_1 > 0) & (by_2 > 0), BOTH),
        ((by_1 >= 0) & (by_1 > by_2), ONLY_1),
        ((by_2 >= 0) & (by_2 > by_1), ONLY_2),
    ]
    return np.select([where for where, _ in cases], [state for _, state in cases], EITHER)


def wave_limits(points: Points, *, continuum: bool = False) -> dict[str, Floats]:
    """What the modes of each point's ring decide.

    `rate` and `mode` are those of the fastest wave, by point and state. Species 1 alone forms a
    pattern for phi11 above `onset` and d1 below `d1_limit`, which are NaN if it never does.
    """
    total = count(points)
    limits: dict[str, Floats] = {"rate": np.empty((total, 3)), "mode": np.empty((total, 3))}
    limits |= {"onset": np.empty(total), "d1_limit": np.empty(total)}
    sizes = cells(points["L"], points["h"])
    for n in np.unique(sizes).tolist():
        rows, batch = np.flatnonzero(sizes == n), max(200_000 // n, 1)
        for part in np.split(rows, range(batch, len(rows), batch)):
            for name, values in _wave_limits(select(points, part), n, continuum).items():
                limits[name][part] = values
    return limits


def _wave_limits(points: Points, n: int, continuum: bool) -> dict[str, Floats]:
    c, k = coefficients(points), stability.ring_wavenumbers(points["L"], n)
    h = None if continuum else points["h"]
    rates, transform = stability.growth_rates(c, k, h), stability.transforms(c, k, h)[:, 0, 0]
    k2, phi11 = stability.squared_wavenumber(k, h), points["phi11"][:, None]
    # Species 1 alone has the rate -d1 k² - (1 + phi11 S) / (1 + phi11). Solve it for each.
    spreading = points["d1"][:, None] * k2
    inverse_onset = ((-transform - spreading) / (1 + spreading)).max(axis=1)
    d1_limit = (-(1 + phi11 * transform) / ((1 + phi11) * k2)).max(axis=1)
    fastest = rates.max(axis=2)
    return {
        "rate": fastest,
        "mode": np.where(np.isnan(fastest), np.nan, rates.argmax(axis=2) + 1),
        "onset": 1 / np.where(inverse_onset > 1e-12, inverse_onset, np.nan),
        "d1_limit": np.where(d1_limit > 0, d1_limit, np.nan),
    }
