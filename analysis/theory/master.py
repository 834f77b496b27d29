"""The master equation of a tiny lattice or network, lumped by its symmetries."""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.equations import NotApplicable
from transect.analysis.theory.flows import rate_of
from transect.kernels.rules.process.description import Process
from transect.kernels.rules.process.looks import Around
from transect.kernels.space.graphs import Graph, neighbours_of

MOST_ARRANGEMENTS = 2**16


class Arrangements:
    """The classes of arrangements that a symmetry relates, and the ways from one to another."""

    def __init__(self, process: Process, graph: Graph) -> None:
        k, N = len(process.states), graph.sites
        if N > 16 or k**N > MOST_ARRANGEMENTS:
            raise NotApplicable(f"above {int(np.log(MOST_ARRANGEMENTS + 1) / np.log(k))} sites")
        links = np.array([np.bincount(neighbours_of(graph, i), minlength=N) for i in range(N)])
        self.process, self.worth = process, k ** np.arange(N)
        self.every = np.arange(k**N)[:, None] // self.worth % k
        images = np.array([self.every @ self.worth[order] for order in _symmetries(graph, links)])
        where = np.tile(np.arange(k**N), len(images)), images.ravel()
        same = sparse.coo_array((np.ones(images.size), where))
        self.size, self.class_of = connected_components(same, directed=False)
        _, firsts, self.members = np.unique(self.class_of, return_index=True, return_counts=True)
        is_state = self.every[firsts] == np.arange(k)[:, None, None]
        near, self.counts = is_state @ links.T, is_state.sum(axis=2)
        """By state and class."""
        self.pairs = np.einsum("aci,bci->abc", is_state, near) / max(links.sum(), 1)
        self._ways, sources, targets = [], [], []
        for rule in process.rules:
            met = is_state[rule.before[0]]
            if rule.is_pair:
                met = met[..., None] & is_state[rule.before[1], :, None] & (links > 0)
            source, *sites = np.nonzero(met)
            moves = np.subtract(rule.after, rule.before) @ self.worth[sites]
            site, degrees = sites[0], links.sum(axis=1)[sites[0]]
            others = self.counts[:, source] - is_state[:, source, site]
            around = Around(near[:, source, site, None], degrees[:, None], others[..., None], N - 1)
            picked = links[*sites] / degrees if rule.is_pair else np.ones(len(source))
            self._ways.append((rule, around, picked[:, None]))
            sources.append(source)
            targets.append(self.class_of[firsts[source] + moves])
        self.sources, self.targets = np.concatenate(sources), np.concatenate(targets)
        self._into, self._out_of = (
            sparse.csr_array(
                (np.ones(len(ends)), (ends, np.arange(len(ends)))), (self.size, len(ends))
            )
            for ends in (self.targets, self.sources)
        )

    def rates(self, parameters: Floats) -> Floats:
        """By way and point."""
        by_rule = [
            rate_of(self.process, rule, parameters, around) * picked * np.ones(parameters.shape[1])
            for rule, around, picked in self._ways
        ]
        return np.concatenate(by_rule)

    def generator(self, parameters: Floats) -> Floats:
        """By point, source and target."""
        rates, found = self.rates(parameters), np.zeros((self.size, self.size, parameters.shape[1]))
        np.add.at(found, (self.sources, self.targets), rates)
        found[range(self.size), range(self.size)] -= self._out_of @ rates
        return np.moveaxis(found, -1, 0)

    def can_rest(self, parameters: Floats) -> NDArray[np.bool_]:
        """For each point, whether no rule can fire in some arrangement."""
        return (self._out_of @ self.rates(parameters) == 0).any(axis=0)

    def start(self, chances: Floats) -> Floats:
        """By class and point, for sites that are filled at random."""
        return self.members[:, None] * (chances[:, None] ** self.counts[..., None]).prod(axis=0)

    def means(
        self,
        parameters: Floats,
        start: Floats,
        values: Floats,
        times: list[Floats],
        most_steps: int,
    ) -> list[Floats]:
        """The expected `values` of the classes, averaged over each set of times, for each point.

        The chain is stepped at one steady rate, and the number of steps by any time is Poisson.
        """
        rates = self.rates(parameters)
        pace = 1.02 * (self._out_of @ rates).max() + 1e-300
        flow, due = self._into - self._out_of, pace * max(map(max, times))
        seen, state = [values @ start], start
        while len(seen) < due + 8 * due**0.5 + 20:
            if len(seen) > most_steps:
                raise NotApplicable("where it would take long. Compare fewer points to get it")
            change = flow @ (rates * state[self.sources]) / pace
            state = state + change
            seen.append(values @ state)
            if len(seen) % 32 == 0 and abs(change).sum(axis=0).max() < 1e-15 + 1e-10 / (1 + due):
                break
        return [np.tensordot(_chances_of_steps(pace * each, len(seen)), seen, 1) for each in times]


def _chances_of_steps(means: Floats, size: int) -> Floats:
    """The average of Poisson distributions. Its last entry takes in all larger numbers."""
    fewer = np.zeros(size)  # the chance of fewer than so many steps, summed over the means
    for mean in means:
        margin = 8 * mean**0.5 + 20
        low, high = int(np.clip(mean - margin, 1, size)), int(min(mean + margin, size))
        fewer[low:high] += special.gammaincc(np.arange(low, high), mean)
        fewer[high:] += 1
    return np.diff(fewer / len(means), append=1)


def _symmetries(graph: Graph, links: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    """Those shifts, reflections and swaps of the sites that keep every link."""
    sites = np.arange(graph.sites)
    grid = sites.reshape(graph.shape[::-1])
    tried = [sites, sites[::-1], np.array([1, 0, *sites[2:]])]
    tried += [
        move.ravel() for axis in range(3) for move in (np.roll(grid, 1, axis), np.flip(grid, axis))
    ]
    tried += [grid.swapaxes(*axes).ravel() for axes in itertools.combinations(range(3), 2)]
    return [order for order in tried if (links[np.ix_(order, order)] == links).all()]
