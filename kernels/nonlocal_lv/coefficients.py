"""The parameters as the vectors and matrices of the equations, and the windows on the grid.

Arrays have one row a point. Index [i, j] is the effect of species j + 1 on species i + 1.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.model import Points

Floats = NDArray[np.float64]


class Coefficients(NamedTuple):
    """∂u_i/∂t = diffusion_i u_i'' + growth_i u_i (1 - Σ_j local_ij u_j + distant_ij <u_j>)."""

    growth: Floats
    diffusion: Floats
    local: Floats
    distant: Floats
    reach: Floats
    """Half the width of the window over which <u_j> is the mean."""
    shape: NDArray[Any]
    """How that mean is weighted, by name."""


def coefficients(points: Points) -> Coefficients:
    q, one = points["q"], np.ones(len(points["q"]))
    added = (points["scenario"] == 2)[:, None, None]
    return Coefficients(
        growth=np.stack([one, points["beta"]], axis=1),
        diffusion=np.stack([points["d1"], points["d2"]], axis=1),
        local=_matrix(one, points["c12"], points["c21"], one),
        distant=_matrix(points["phi11"], points["phi12"], points["phi21"], points["phi22"]),
        reach=np.where(added, _matrix(2 * one, 1 + q, 1 + q, 2 * q), _matrix(one, q, one, q)),
        shape=points.get("kernel", np.full(len(q), TOP_HAT)),
    )


def _matrix(*entries: Floats) -> Floats:
    return np.stack(entries, axis=1).reshape(-1, 2, 2)


def cells(length: Any, h: Any) -> NDArray[np.int64]:
    """The number of cells in the ring."""
    return np.rint(np.divide(length, h)).astype(np.int64)


def window(reach_in_cells: Floats) -> tuple[NDArray[np.int64], Floats, Floats]:
    """A window as (k, a, b): its mean is a S(k) + b S(k + 1), S(k) being the sum over -k..k.

    Each cell counts by the part of it that the window covers. The weights then sum to 1 and are
    continuous in the reach; a whole number of cells gives the trapezoid rule.
    """
    reach = np.maximum(reach_in_cells, 0.5)
    k, part = np.divmod(reach - 0.5, 1)
    return k.astype(np.int64), (1 - part) / (2 * reach), part / (2 * reach)


TOP_HAT = "top_hat"
MOST_TURNS = 10
"""A shape may have a range of this many lengths of the ring."""


class Shape(NamedTuple):
    """A kernel other than the top hat, with the distance x in units of its range."""

    extent: float
    """Beyond this lies none of its weight, or under 1e-12."""
    beyond: Callable[[Any], Any]
    """The weight further than x, on both sides together."""
    transform: Callable[[Any], Any]
    """The factor by which its mean scales cos(z x)."""


def _parabolic(z: Any) -> Any:
    wide = np.maximum(z, 1e-2)
    return np.where(z < 1e-2, 1 - z**2 / 10, 3 * (np.sin(wide) - wide * np.cos(wide)) / wide**3)


SHAPES = {
    "triangular": Shape(1, lambda x: (1 - x) ** 2, lambda z: np.sinc(z / (2 * np.pi)) ** 2),
    "parabolic": Shape(1, lambda x: (1 - x) ** 2 * (1 + x / 2), _parabolic),
    "gaussian": Shape(5.1, np.vectorize(math.erfc), lambda z: np.exp(-(z**2) / 4)),
    "exponential": Shape(28, lambda x: np.exp(-x), lambda z: 1 / (1 + z**2)),
}


@functools.lru_cache(maxsize=64)
def weights(name: str, reach_in_cells: float, n: int) -> Floats:
    """By offset round a ring of n cells, the part of the shape that lies over the cell."""
    shape, reach = SHAPES[name], max(reach_in_cells, 1e-9)
    offsets = np.arange(math.ceil(shape.extent * reach) + 1)
    outside = shape.beyond(np.minimum((offsets + 0.5) / reach, shape.extent))
    one_side: Any = np.bincount(offsets % n, -np.diff(outside, prepend=1) / 2, n)
    return one_side + np.roll(one_side[::-1], 1)
