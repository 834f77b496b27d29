"""A density c diffuses with drift W+ - W- and variance (W+ + W-) / N, and pairs follow it.

The equation is solved on a mesh that is graded towards the fixed points and the ends. Taking the
potential as linear within each cell makes a birth-death chain of it, however steep the cell. Its
error falls as the square of the spacing, and is extrapolated away by halving every cell.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import exprel, logsumexp

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.birth_death import Chain, moments

_GRADED_CELLS = 24
_START_NODES = 16
_SPARE_LANDMARKS = (0.1, 0.5, 0.9)
_LOG_OF_ZERO = -1e4
"""Finite, so that it can be extrapolated."""


class Diffusion(ABC):
    """A point is some columns of numbers, of which the last is N."""

    @abstractmethod
    def _pairs(self, c: Floats, *point: Floats) -> Floats:
        """x, the density of unlike neighbours."""

    @abstractmethod
    def _rates(self, c: Floats, *point: Floats) -> tuple[Floats, Floats]:
        """W+ and W-."""

    @abstractmethod
    def _landmarks(self, *point: Floats) -> tuple[Floats, Floats]:
        """A row of three or more fixed points, or NaN in their place; and the layer at the ends.

        That is the least rate at an end as a share of a typical rate, or NaN if the ends absorb.
        """

    def _stationary(self, *point: Floats) -> Floats:
        """The rows <c>, <x> and var(c)."""

        def measure(c: Floats, chain: Chain, _: Floats) -> Floats:
            x = self._pairs(c, *(column[:, None] for column in point))
            return moments(chain.stationary(), c, x)

        return self._extrapolate(measure, self._mesh(*point), *point).clip(0, 1)

    def _absorbed(self, rho0: Floats, binomial: bool, *point: Floats) -> Floats:
        """The rows of the chance of ending at c = 0, and of the mean time to either end."""
        starts, weights = rho0[:, None], np.ones((len(rho0), 1))
        if binomial:
            starts, weights = _binomial_quadrature(point[-1], rho0)
        mesh = np.sort(np.hstack([self._mesh(*point), starts]), axis=1)

        def measure(c: Floats, chain: Chain, _: Floats) -> Floats:
            nodes = (c[:, None] < starts[..., None]).sum(axis=2)
            logs = np.take_along_axis(np.stack(chain.log_absorption()), nodes[None], axis=2)
            return np.maximum(logsumexp(logs, axis=2, b=weights), _LOG_OF_ZERO)

        with np.errstate(over="ignore"):  # a time beyond 1e308 is infinite
            winner, time = np.exp(self._extrapolate(measure, mesh, *point))
        return np.stack([winner.clip(0, 1), time])

    def _mesh(self, *point: Floats) -> Floats:
        """Nodes whose spacing grows with the distance from the nearest fixed point or end."""
        (fixed, least), N = self._landmarks(*point), point[-1]
        fixed[(fixed <= 0) | (fixed >= 1)] = np.nan
        fixed = np.where(np.isnan(fixed), np.resize(_SPARE_LANDMARKS, fixed.shape[1]), fixed)
        centres = np.pad(np.sort(fixed, axis=1), ((0, 0), (1, 1)), constant_values=(0, 1))
        layer = np.where(np.isnan(least), 0.01 / N, np.minimum(1 / N, least)).clip(1e-13)[:, None]
        margin = centres * (1 - centres)
        widths = np.minimum(3 * np.sqrt(margin / N[:, None]), margin) + layer
        reach = np.diff(centres, axis=1) / 2
        even = np.arange(_GRADED_CELLS + 1) / _GRADED_CELLS
        # Every decade of a boundary layer holds weight, but of a narrow peak only the first.
        steps = np.where((widths < margin / 10)[..., None], even * (1 + 2 * even) / 3, even)

        def graded(side: slice) -> Floats:
            span = np.arcsinh(reach / widths[:, side])[..., None]
            return widths[:, side, None] * np.sinh(span * steps[:, side])

        rising = centres[:, :-1, None] + graded(slice(None, -1))[..., 1:]
        falling = centres[:, 1:, None] - graded(slice(1, None))[..., :-1]
        nodes = np.hstack(
            [centres[:, :1], np.concatenate([rising, falling], 2).reshape(len(N), -1)]
        )
        return np.sort(nodes, axis=1)

    def _extrapolate(
        self, measure: Callable[[Floats, Chain, Floats], Floats], mesh: Floats, *point: Floats
    ) -> Floats:
        """The limit of `measure(nodes, chain, potential)` as the cells shrink."""
        fine = np.repeat(mesh, 2, axis=1)[:, :-1]
        fine[:, 1::2] = (mesh[:, 1:] + mesh[:, :-1]) / 2
        columns = [column[:, None] for column in point]

        # Two-point Gauss rules, which never evaluate the 0/0 at an absorbing end.
        width = np.diff(fine, axis=1)
        rise, mass = np.zeros((2, *width.shape))
        for offset in 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3):
            gain, loss = self._rates(
                (fine[:, :-1] + offset * width).clip(1e-20, 1 - 2e-16), *columns
            )
            # Where nothing moves there is no diffusion, and so no answer.
            total = np.where(gain + loss > 0, gain + loss, np.nan)
            weight = np.where(width > 0, columns[-1] * width / total, 0)
            rise += weight * (gain - loss)
            mass += weight
        coarse = measure(mesh, *_chain(*(a[:, ::2] + a[:, 1::2] for a in (width, rise, mass))))
        return (4 * measure(fine, *_chain(width, rise, mass)) - coarse) / 3


def _chain(width: Floats, rise: Floats, mass: Floats) -> tuple[Chain, Floats]:
    """The chain of cells, from the integrals over each of 1, 2A/B and 2/B; and the potential."""
    potential = np.pad(rise.cumsum(axis=1), ((0, 0), (1, 0)))
    steep = abs(rise).clip(1e-4)
    mean_decay = exprel(-steep)
    lower = (1 / mean_decay - 1) / steep  # the share of a cell's mass that goes to its lower node
    to_left = np.where(rise > 0, lower, 1 - lower)
    masses = np.pad(mass * to_left, ((0, 0), (0, 1))) + np.pad(
        mass - mass * to_left, ((0, 0), (1, 0))
    )
    with np.errstate(divide="ignore"):  # nodes that coincide make cells of no width
        log_mass = potential + np.log(masses)
        log_resistance = np.log(width * exprel(-abs(rise)))
    log_resistance -= np.minimum(potential[:, 1:], potential[:, :-1])
    return Chain(log_mass, log_resistance), potential


def _binomial_quadrature(N: Floats, rho0: Floats) -> tuple[Floats, Floats]:
    """Gauss's nodes and weights for a binomial density, exact for N below their number."""
    distinct, same = np.unique(np.stack([N, rho0], axis=1), axis=0, return_inverse=True)
    N, rho0 = distinct.T[..., None]
    k = np.arange(_START_NODES)
    jacobi = np.zeros((len(N), len(k), len(k)))  # the recurrence of the Krawtchouk polynomials
    jacobi[:, k, k] = rho0 + k * (1 - 2 * rho0) / N
    jacobi[:, k[1:], k[:-1]] = np.sqrt(k[1:] * (N - k[:-1]).clip(0) * rho0 * (1 - rho0)) / N
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes.round(13).clip(0, 1)[same.ravel()], vectors[same.ravel(), 0] ** 2
