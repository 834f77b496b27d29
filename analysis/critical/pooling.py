"""Lending each point the runs of its neighbours, where every point has a noise of its own.

Near a critical point the means are smooth in the parameter, so a cubic through many points is
less noisy than any of them. Points that share random numbers gain little, and are hardly changed.
"""

import numpy as np

from transect.analysis.statistics.intervals import Floats

_FEWEST_POINTS, _GROWTH = 8, 1.3
_MISFIT = 2.0
"""How far a quintic may lie from the cubic, in variances of that distance."""


def _fitted(x: Floats, values: Floats, degree: int) -> Floats:
    """The least-squares polynomial in x, along the second axis of the values."""
    terms = np.linalg.qr(np.vander((x - x.mean()) / np.ptp(x), degree + 1))[0]
    along_last = np.moveaxis(values, 1, -1)
    return np.moveaxis(along_last @ terms @ terms.T, -1, 1)


def smooth_stretch(x: Floats, curve: Floats, centre: float) -> slice | None:
    """The most points around `centre` over which a positive `curve` is a cubic, within its noise.

    `curve` is over (resample, x).
    """
    by_distance, widest = np.argsort(np.abs(x - centre)), None
    count = _FEWEST_POINTS
    while count <= len(x):
        stretch = slice(by_distance[:count].min(), by_distance[:count].max() + 1)
        cubic, quintic = (_fitted(x[stretch], curve[:, stretch], degree) for degree in (3, 5))
        gap = quintic - cubic
        fits = np.sum(gap[0] ** 2) < _MISFIT * gap[1:].var(axis=0).sum()
        # Where the curve has all but vanished, a cubic has no relative accuracy.
        if fits and cubic[0].min() > cubic[0].mean() / 5:
            widest = stretch
        count = max(count + 1, min(int(count * _GROWTH), len(x)))
    return widest


def pooled(x: Floats, means: Floats, stretch: slice) -> Floats:
    """Means over (resample, x, feature), with a cubic in their place over the stretch."""
    found = means.copy()
    found[:, stretch] = _fitted(x[stretch], means[:, stretch], 3)
    return found
