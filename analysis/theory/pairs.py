"""Mean field and the pair approximation, as equations to solve."""

import functools
from collections.abc import Sequence

import numpy as np

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.closures import PairClosure, SiteClosure
from transect.analysis.theory.equations import Equations, Terms
from transect.kernels.rules.process.description import Process

WELL_MIXED = 1e15
"""A degree that stands for infinity."""


class MeanField(Equations):
    """`census` is the number of sites that have each of the `degrees`."""

    _closure_type: type[SiteClosure] = SiteClosure

    def __init__(
        self, process: Process, degrees: Sequence[float], census: Sequence[float] = (1,)
    ) -> None:
        self._closure = closure = self._closure_type(process, degrees, census)
        self.process, self.k = process, closure.k
        self.degrees, self.shares = closure.degrees, closure.shares
        self.mean_degree = closure.mean_degree
        by_kind_and_state = closure.unit[closure.sites]
        self.densities = by_kind_and_state.sum(axis=0)
        self.constraints = by_kind_and_state.sum(axis=1)
        self.holds = self.densities > 0
        self.velocity = Terms(process, closure.flows(), self.densities, len(closure.unit))

    def start(self, chances: Floats) -> Floats:
        return (self.shares[:, None, None] * chances).reshape(self._closure.sites.size, -1)


class Pairs(MeanField):
    _closure_type = PairClosure
    _closure: PairClosure

    def __init__(
        self, process: Process, degrees: Sequence[float], census: Sequence[float] = (1,)
    ) -> None:
        super().__init__(process, degrees, census)
        self.pairs = self._closure.unit[self._closure.links]
        self.holds = self.holds | self.pairs.any(axis=1)
        links_less_ends = self.pairs.sum(axis=1) - self._closure.ends
        self.constraints = np.concatenate([self.constraints, links_less_ends])

    def start(self, chances: Floats) -> Floats:
        first, second = np.triu_indices(self.k)
        return np.concatenate([super().start(chances), chances[first] * chances[second]])

    def noise(self, x: Floats, parameters: Floats) -> Floats:
        return self.noise_terms(x, parameters).T.reshape(-1, len(x), len(x))

    @functools.cached_property
    def noise_terms(self) -> Terms:
        outputs = len(self._closure.unit) ** 2
        return Terms(self.process, self._closure.noise_flows(), self.densities, outputs)
