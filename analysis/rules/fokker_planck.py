"""The Fokker-Planck equation of any two-state model, with its pairs slaved to the density.

c is the density of the second state and x that of unlike pairs. Their *mixing* is x / (c (1 - c)):
1 if the sites are filled at random, and 0 if the states have parted altogether.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize.elementwise import find_root
from scipy.special import expit

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.diffusion import Diffusion
from transect.analysis.theory.pairs import WELL_MIXED, Pairs

_GRID = expit(np.sinh(np.linspace(-3.6, 3.6, 240)))
"""Densities at which pairs are solved for. They crowd towards both ends alike."""
_STAGES = (0.8, 0.6, 0.4, 0.2, 0.05, 1e-3, 1e-10)
"""What is left of the way from random mixing to its limit, at each look for a root."""
_NEUTRAL = 1e-9
"""A drift below this share of the rates is rounding."""
_STRAY = 1e-3
"""The chance of an impossible end above which the diffusion is no approximation."""
_DENSITY, _UNLIKE, _VARIANCE = 1, 3, 6
"""The positions of c and x among the unknowns, and of the variance of c in their table."""


class TwoStates(Diffusion):
    """A point is its position in the batch, and N."""

    def __init__(self, pairs: Pairs) -> None:
        self._equations = pairs

    def solve(self, parameters: Floats, chances: Floats) -> Floats:
        """The mean and variance of c, the time to absorb, and whether two states are stable.

        Last, whether just one end absorbs, so that no mixture is stationary. The first three are
        also NaN where c is no diffusion: pairs never settle, or nothing moves at some density.
        """
        rows: Any = np.arange(parameters.shape[1])
        sites, start = parameters[-1], chances[1]
        self._parameters = parameters
        found = np.full((5, len(rows)), np.nan)
        with np.errstate(all="ignore"):
            self._log_mixing = np.log(self._slaved_mixing())
            gain, loss = self._rates(np.tile(_GRID, (len(rows), 1)), rows[:, None])
            moves = (gain + loss > 0).all(axis=1)
            self._fixed = _fixed_points(gain, loss)
            escapes = self._escapes()
            self._layer = escapes.min(axis=0) / (gain + loss).max(axis=1)
            is_noisy, is_closed = (escapes > 0).all(axis=0), (escapes == 0).all(axis=0)
            if (at := is_noisy & moves).any():
                found[:2, at] = self._stationary(rows[at], sites[at])[::2]
            if (at := is_closed & moves).any():
                lost, found[2, at] = self._absorbed(start[at], True, rows[at], sites[at])
                found[0, at] = 1 - lost
                found[:3, _strays(found[0], gain, loss, start, sites) & at] = np.nan
        found[3] = is_noisy & np.isfinite(self._fixed[:, 2])
        found[4] = ~is_noisy & ~is_closed
        return found

    def _escapes(self) -> Floats:
        """By end and point, the rate of leaving c = 0 and c = 1."""
        rows = np.arange(self._parameters.shape[1])
        at_zero, at_one = (_unknowns(np.full(len(rows), c), 0.0) for c in (0.0, 1.0))
        speeds = [self._equations.velocity(x, self._parameters) for x in (at_zero, at_one)]
        return np.abs(speeds)[:, _DENSITY]

    def _slaved_mixing(self) -> Floats:
        """By point and on the grid, where x comes to rest from a random start at a fixed c.

        Rules that only copy neighbours are also at rest at x = 0. That root is never taken: if
        there is no other then domains grow without end, and the answer is NaN.
        """
        c, rows = np.meshgrid(_GRID, np.arange(self._parameters.shape[1]))
        if self._equations.degrees[0] >= WELL_MIXED:
            return np.ones_like(c)

        def push(mixing: Floats, c: Floats, rows: Floats) -> Floats:
            x = np.minimum(mixing * c * (1 - c), np.minimum(c, 1 - c))
            own = self._parameters[:, rows.astype(int).ravel()]
            return self._equations.velocity(_unknowns(c, x), own)[_UNLIKE].reshape(c.shape) / x

        way = np.sign(push(np.ones_like(c), c, rows))
        limit = np.where(way > 0, 1 / np.maximum(c, 1 - c), 0)
        before, beyond, is_moving = np.ones_like(c), np.ones_like(c), way != 0
        for left in _STAGES:
            at = np.nonzero(is_moving)
            before[at] = beyond[at]
            beyond[at] = limit[at] + left * (1 - limit[at])
            is_moving[at] = np.sign(push(beyond[at], c[at], rows[at])) == way[at]
        bracket = np.minimum(before, beyond), np.maximum(before, beyond)
        root = find_root(push, bracket, args=(c, rows), tolerances={"xrtol": 1e-11})
        mixing = np.where(root.success, root.x, beyond)
        return np.where(is_moving & (way < 0), np.nan, mixing)

    def _pairs(self, c: Floats, *point: Floats) -> Floats:
        """The logarithm of the mixing is read between the grid's nodes by a cubic."""
        inside = c.clip(_GRID[0], _GRID[-1])
        first = (np.searchsorted(_GRID, inside) - 2).clip(0, len(_GRID) - 4)
        nodes = [_GRID[first + i] for i in range(4)]
        log_mixing = np.zeros_like(c)
        for i, node in enumerate(nodes):
            factors = [(inside - other) / (node - other) for other in nodes if other is not node]
            log_mixing += self._log_mixing[point[0], first + i] * np.prod(factors, axis=0)
        return np.minimum(np.exp(log_mixing) * c * (1 - c), np.minimum(c, 1 - c))

    def _rates(self, c: Floats, *point: Floats) -> tuple[Floats, Floats]:
        unknowns = _unknowns(c, self._pairs(c, *point))
        own = self._parameters[:, np.broadcast_to(point[0], c.shape).ravel()]
        drift = self._equations.velocity(unknowns, own)[_DENSITY].reshape(c.shape)
        spread = self._equations.noise_terms(unknowns, own)[_VARIANCE].reshape(c.shape)
        spread[np.isnan(unknowns[_UNLIKE]).reshape(c.shape)] = np.nan
        return (spread + drift) / 2, (spread - drift) / 2

    def _landmarks(self, *point: Floats) -> tuple[Floats, Floats]:
        """Three places are left open, for the mesh to fill alike on both sides."""
        fixed, layer = self._fixed[point[0]], self._layer[point[0]]
        fixed = fixed[:, np.isfinite(fixed).any(axis=0)]
        padded = np.pad(fixed, ((0, 0), (0, 3)), constant_values=np.nan)
        return padded, np.where(layer > 0, layer, np.nan)


def _unknowns(c: Floats, x: Floats | float) -> Floats:
    return np.stack(np.broadcast_arrays(1 - c, c, 1 - c - x, x, c - x)).reshape(5, -1)


def _fixed_points(gain: Floats, loss: Floats) -> Floats:
    """By point, the densities at which the drift changes sign, in order; and then NaN."""
    bias = (gain - loss) / (gain + loss)
    signs = np.where(np.abs(bias) > _NEUTRAL, np.sign(bias), 0)
    zeros = _GRID[:-1] - np.diff(_GRID) * bias[:, :-1] / np.diff(bias)
    return np.sort(np.where(signs[:, :-1] * signs[:, 1:] < 0, zeros, np.nan))


def _strays(
    won: Floats, gain: Floats, loss: Floats, start: Floats, sites: Floats
) -> NDArray[np.bool_]:
    """Where the diffusion ends without a state whose last site cannot be lost.

    That is so if the rate of loss for each of its sites vanishes as it becomes rare.
    """
    rare = np.searchsorted(_GRID, 1e-4)
    strays = np.zeros(len(won), bool)
    for chance, share, rate in (1 - won, start, loss), (won, 1 - start, gain[:, ::-1]):
        for_each = rate / _GRID
        lasts = for_each[:, 0] <= for_each[:, rare] / 10
        strays |= lasts & (chance > (1 - share) ** sites + _STRAY)
    return strays
