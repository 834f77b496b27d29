"""Chains that step between neighbouring nodes, solved in logarithms so that no N overflows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.analysis.theory.batches import Floats


class Chain(NamedTuple):
    """One chain to a row, as an electrical network.

    A node's mass is proportional to its stationary probability. The resistance of the link that
    follows it is 1 / (mass × rate of stepping up). The mass of an absorbing end is ignored.
    """

    log_mass: Floats
    log_resistance: Floats

    def stationary(self) -> Floats:
        """The probability of each node."""
        mass = np.exp(self.log_mass - self.log_mass.max(axis=1, keepdims=True))
        return mass / mass.sum(axis=1, keepdims=True)

    def absorption(self) -> tuple[Floats, Floats]:
        """From each node, the chance of ending at the first, and the mean time to either end."""
        log_chance, log_time = self.log_absorption()
        return np.exp(log_chance), np.exp(log_time)

    def log_absorption(self) -> tuple[Floats, Floats]:
        nothing = np.full((len(self.log_mass), 1), -np.inf)
        left = np.hstack([nothing, _sum_up(self.log_resistance)])
        right = np.hstack([_sum_down(self.log_resistance), nothing])
        inner = self.log_mass[:, 1:-1]
        below = np.hstack([nothing, _sum_up(inner + left[:, 1:-1]), nothing])
        above = np.hstack([_sum_down(inner + right[:, 1:-1]), nothing, nothing])
        total = right[:, :1]
        return right - total, np.logaddexp(right + below, left + above) - total

    def log_passage_times(self, between: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """The mean times to cross, upwards and downwards, the run of links marked `between`."""
        resistance = np.where(between, self.log_resistance, -np.inf)
        up = np.logaddexp.reduce(resistance + _sum_up(self.log_mass)[:, :-1], axis=1)
        down = np.logaddexp.reduce(resistance + _sum_down(self.log_mass)[:, 1:], axis=1)
        return up, down


def _sum_up(logs: Floats) -> Floats:
    return np.logaddexp.accumulate(logs, axis=1)


def _sum_down(logs: Floats) -> Floats:
    return _sum_up(logs[:, ::-1])[:, ::-1]


def moments(probability: Floats, c: Floats, x: Floats) -> Floats:
    """The rows <c>, <x> and var(c) of distributions over states with densities c and x."""
    mean = (probability * c).sum(axis=1)
    variance = (probability * (c - mean[:, None]) ** 2).sum(axis=1)
    return np.stack([mean, (probability * x).sum(axis=1), variance])
