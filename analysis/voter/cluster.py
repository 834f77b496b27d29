"""The voter model's cluster approximation."""

from transect.analysis.theory.batches import whole
from transect.analysis.theory.clusters import Clusters
from transect.analysis.theory.equations import Equations
from transect.analysis.voter.closure import Closure
from transect.analysis.voter.model import RULES
from transect.kernels.rules.process.description import Process

MAX_SITES = 10
DEFAULT_SITES = 6


class ClusterApproximation(Closure):
    """The cluster approximation with windows of `sites` sites. Two give the pair approximation."""

    _lattice = "ring"

    def __init__(self, sites: int = DEFAULT_SITES) -> None:
        self.sites = whole("sites", sites, 2, MAX_SITES)
        self._equations = self._derive(RULES)

    def _derive(self, rules: Process) -> Equations:
        return Clusters(rules, self._lattice, self.sites)


class BlockApproximation(ClusterApproximation):
    """The same on the square lattice, with blocks of `sites` by `sites`."""

    _lattice = "square"
