"""Grouping sites that are alike in their fields and degree, so that each group has its bounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.space.links import Floats

_MOST_STRATA, _MOST_HOMES = 8, 128
_FLOOR = 1 / 16
"""Values below this share of the mean cost too little to be told apart."""


def stratify(statics: Sequence[Floats], n_states: int) -> tuple[NDArray[np.uint8], Floats]:
    """The stratum of each site, if there are several; and the bounds of each static in each.

    The last bounds are of all the sites.
    """
    most, strata = min(_MOST_STRATA, _MOST_HOMES // n_states), np.zeros(0, np.uint8)
    octaves = [_octaves(values) for values in statics]
    for step in (2**n for n in range(12) if statics):
        strata = _numbered([each // step for each in octaves])
        if strata.max() < most:
            break
    if not 0 < strata.max(initial=0) < most:
        strata = np.zeros(0, np.uint8)
    groups: list[Any] = [strata == i for i in range(strata.max() + 1)] if len(strata) else [...]
    bounds = [[(v[sites].min(), v[sites].max()) for v in statics] for sites in (*groups, ...)]
    return strata.astype(np.uint8), np.array(bounds, float).reshape(len(groups) + 1, -1, 2)


def _octaves(values: Floats) -> NDArray[np.int32]:
    """Half octaves below the greatest size."""
    sizes = np.nan_to_num(abs(values), posinf=0)
    sizes = np.maximum(sizes, _FLOOR * sizes.mean() + 1e-300)
    return np.frexp((sizes.max() / sizes) ** 2)[1] - 1


def _numbered(codes: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """The sites' combinations of codes, numbered from 0."""
    found: Any = 0
    for each in codes:
        combined = found * (each.max() + 1) + each
        found = (np.cumsum(np.bincount(combined) > 0) - 1)[combined]
    return found
