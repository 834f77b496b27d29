"""The pair approximation over six site states, with its equilibria in closed form.

A vacant site is filled by its seven other neighbours at rates sigma (specialist) and tau
(generalist), and by its partner in the pair at rate c = phi / 8 (a specialist, in a like pair)
or e = c p_g (a generalist). At equilibrium a pair is a reversible chain, so with
w = 1 + sigma + tau both sites are vacant with probability 1 / (w**2 + c sigma + e tau) in a like
pair and 1 / (w**2 + e tau) in an unlike one. That the rates reproduce themselves gives

    w = 7 e                                                     if the generalist is present,
    (k - p_g) (w**2 + e tau) = p_g (1 - k) c sigma              if specialists are there too,
    w**2 = (8 k - 1) c w + (1 - k) c                            if they are alone,

and the densities are (sigma, tau) * 8 / (8 w - 1).
"""

import numpy as np
from numpy.typing import ArrayLike

from transect.analysis.habitat.approximation import Approximation, Array

# The states are: A vacant, A with a, A with g, B vacant, B with b, B with g.
_HOLDS = np.array([[0, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0], [0, 0, 1, 0, 0, 1]])
_OCCUPIED = {1: (0, 0), 2: (0, 2), 4: (3, 1), 5: (3, 2)}  # state: (its vacancy, its strain)


class PairApproximation(Approximation):
    """A site's neighbours are independent, given its own state and type.

    It finds a window of coexistence, but knows the landscape by k alone. A state is the matrix
    of the probabilities of ordered pairs of neighbours.
    """

    def viability(self) -> Array:
        with np.errstate(divide="ignore"):
            return 8 / (7 * self.births)

    def _specialists_alone(self) -> Array:
        """Their sigma, which is zero if they are not viable."""
        c = self.births / 8
        half = (8 * self.k - 1) * c / 2
        return np.maximum(half + np.sqrt(half**2 + (1 - self.k) * c) - 1, 0)

    def window(self) -> tuple[Array, Array]:
        viable = np.where(self.k > self.viability(), 1, np.nan)
        return (1 + self._specialists_alone()) * (viable * self.viability()), self.k * viable

    def equilibrium(
        self, p_g: ArrayLike, s0: ArrayLike = 0.5, g0: ArrayLike = 0.5
    ) -> tuple[Array, Array]:
        k, c = self.k, self.births / 8
        p = np.asarray(p_g) * (np.asarray(g0) > 0)
        alone = self._specialists_alone() * (np.asarray(s0) > 0)
        e = c * p
        w = np.maximum(7 * e, 1 + alone)  # the generalist invades if 7 e is the larger
        invades = 7 * e > 1 + alone
        with np.errstate(all="ignore"):
            together = (k - p) * (w**2 + e * (w - 1)) / (e * (1 - p))
        sigma = np.where(invades, np.where((p < k) & (alone > 0), together, 0), alone)
        tau = np.where(invades, w - 1 - sigma, 0)
        return sigma * 8 / (8 * w - 1), tau * 8 / (8 * w - 1)

    def _start(self, s0: float, g0: float) -> Array:
        site = np.array([max(1 - s0 - g0, 0), s0, g0])
        bonds = np.array([[self.k, 1 - self.k], [1 - self.k, self.k]]) / 2
        return np.kron(bonds, np.outer(site, site))

    def _rates(self, state: Array, p_g: float) -> Array:
        change = np.zeros_like(state)
        for occupied, (vacant, strain) in _OCCUPIED.items():
            pairs, holds = state[vacant], _HOLDS[strain]
            share = pairs @ holds / (pairs.sum() or 1)
            settles = p_g if strain == 2 else 1
            flow = settles * self.births / 8 * (holds + 7 * share) * pairs - state[occupied]
            change[occupied] += flow
            change[vacant] -= flow
        return change + change.T

    def _densities(self, states: Array) -> tuple[Array, Array, Array]:
        a, b, g = _HOLDS @ states.sum(axis=1)
        return a, b, g
