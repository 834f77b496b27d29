"""The phi21 below which a rare species 2 grows in the pattern U that species 1 forms alone.

A rare species 2 obeys ∂u/∂t = d2 u'' + beta u (1 - c21 U - phi21 <U>). It is marginal where phi21
is the largest eigenvalue of (d2/beta Δ + 1 - c21 U) u = phi21 <U> u. Without diffusion that is
the largest (1 - c21 U) / <U> on the ring. U has no closed form, so it is computed.
"""

import math
from typing import Any

import numpy as np

from transect.analysis.nonlocal_lv.keywords import one_point
from transect.kernels.model import Point, Points, count, point_at, select
from transect.kernels.nonlocal_lv import stability
from transect.kernels.nonlocal_lv.coefficients import Floats, cells, coefficients
from transect.kernels.nonlocal_lv.ring import groups
from transect.kernels.nonlocal_lv.settings import Settings
from transect.kernels.streams import Streams

PATTERN_TIME = 5000.0

_SHAPE_THE_PATTERN = ("L", "h", "scenario", "phi11", "d1", "mode", "kernel")
_SHAPE_THE_INVADER = ("c21", "q", "d2", "beta")


def invasion_threshold(**parameters: Any) -> float:
    """The phi21 below which species 2 invades species 1, grown alone from the standard cosine.

    It is negative if species 2 never invades.
    """
    return float(thresholds(one_point(parameters))[0])


def thresholds(points: Points) -> Floats:
    """The threshold at each point, NaN where the solver cannot compute the pattern."""
    values = np.empty(count(points))
    for rows in groups(points, _SHAPE_THE_PATTERN):
        pattern, invaders = _pattern(select(points, rows[:1])), select(points, rows)
        for alike in groups(invaders, _SHAPE_THE_INVADER):
            values[rows[alike]] = _threshold(select(invaders, alike[:1]), pattern)
    return values


def seconds_for(points: Points) -> float:
    """About how long `thresholds` takes."""
    n = cells(points["L"], points["h"]).astype(float)
    patterns = [rows[0] for rows in groups(points, _SHAPE_THE_PATTERN)]
    invaders = [rows[0] for rows in groups(points, _SHAPE_THE_PATTERN + _SHAPE_THE_INVADER)]
    each = 3e-4 + 1e-7 * n + 1e-8 * n**2 * (points["d2"] > 0)
    return float(2e-5 * n[patterns].sum() + each[invaders].sum())


def _pattern(point: Points) -> Floats:
    p: Point = point_at(point, 0)
    n = int(cells(p["L"], p["h"]))
    if not stability.unstable_states(point, n)[0, stability.ONLY_1]:
        return np.full(n, 1 / (1 + p["phi11"]))
    from transect.kernels.nonlocal_lv.model import NonlocalLv  # numba is slow to import

    model = NonlocalLv(Settings(duration=PATTERN_TIME))
    alone = one_point({key: p[key] for key in _SHAPE_THE_PATTERN if key in p} | {"level2": 0})
    state = model.start(alone, Streams(model.name, 0, np.arange(1), {}))
    while not model.advance(state, 10**7):
        pass
    return np.full(n, np.nan) if model.failures(state) else model.results(state)["profile_u1"][0, 0]


def _threshold(point: Points, pattern: Floats) -> float:
    if np.isnan(pattern).any():
        return math.nan
    p, n = point_at(point, 0), len(pattern)
    k = stability.ring_wavenumbers(point["L"], n)
    transform = np.r_[1, stability.transforms(coefficients(point), k, point["h"])[0, 1, 0]]
    felt = np.fft.irfft(np.fft.rfft(pattern) * transform, n)
    weights = np.maximum(felt, 1e-9 * pattern.mean())  # the transform's rounding has either sign
    room = 1 - p["c21"] * pattern
    if p["d2"] == 0 or np.ptp(pattern) == 0:
        return float((room / weights).max())
    return _largest_eigenvalue(room, p["d2"] / p["beta"] / p["h"] ** 2, weights)


def _largest_eigenvalue(diagonal: Floats, hopping: float, weights: Floats) -> float:
    """The largest λ of hopping (u[x - 1] - 2 u[x] + u[x + 1]) + diagonal u = λ weights u."""
    from scipy.linalg import eigvals_banded

    # In the order 0, n - 1, 1, n - 2, ... neighbours on the ring are at most two places apart.
    n = len(diagonal)
    x = np.arange(n)
    place = np.where(2 * x < n, 2 * x, 2 * (n - 1 - x) + 1)
    after = np.roll(place, -1)
    bands = np.zeros((min(n, 3), n))
    bands[0, place] = (diagonal - 2 * hopping) / weights
    links = hopping / np.sqrt(weights * np.roll(weights, -1))
    np.add.at(bands, (np.abs(after - place), np.minimum(place, after)), links)
    if not np.isfinite(bands).all():
        return math.nan
    return float(eigvals_banded(bands, lower=True, select="i", select_range=(n - 1, n - 1))[0])
