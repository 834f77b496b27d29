"""Exponential waiting times with the same bits on every machine, which `math.log` cannot give.

This is the ziggurat of Marsaglia and Tsang (2000): 256 layers of equal area cover the density.
"""

import decimal

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled import draws
from transect.kernels.compiled.elementary import log
from transect.kernels.compiled.instructions import rarely
from transect.kernels.compiled.subroutines import hot, part, routine, signed

_LAYERS = 256
_TAIL = "7.697117470131049714044628048"
"""Where the tail begins. From here the layers reach the top exactly."""


def _corners() -> NDArray[np.float64]:
    """The width of each layer from the bottom up, and the density there; then 0 and 1."""
    with decimal.localcontext(decimal.Context(prec=28)):
        x = decimal.Decimal(_TAIL)
        height = (-x).exp()
        area = (x + 1) * height
        corners = [(x + 1, decimal.Decimal(0)), (x, height)]
        while len(corners) < _LAYERS:
            height += area / x
            x = -height.ln()
            corners.append((x, height))
    return np.array([*corners, (0, 1)], float).T.copy()


WIDTHS, HEIGHTS = _corners()


@part
def waiting_time(rng: draws.Rng) -> tuple[float, draws.Rng]:
    """Exponential with mean 1."""
    word, rng = draws.bits(rng)
    layer = word & np.uint64(_LAYERS - 1)
    x = signed(word >> np.uint64(11)) * 2.0**-53 * WIDTHS[layer]
    if rarely(x >= WIDTHS[layer + np.uint64(1)]):
        return _at_the_edge(signed(layer), x, rng)
    return x, rng


@routine
def _at_the_edge(layer: int, x: float, rng: draws.Rng) -> tuple[float, draws.Rng]:
    hot()
    u, rng = draws.uniform(rng)
    if layer and log(HEIGHTS[layer] + u * (HEIGHTS[layer + 1] - HEIGHTS[layer])) < -x:
        return x, rng
    u, rng = draws.uniform(rng)  # above the curve, any exact way of starting anew will do
    return (0.0 if layer else WIDTHS[1]) - log(1 - u), rng
