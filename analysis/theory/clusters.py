"""The cluster approximation: windows of n sites on the ring, and n x n blocks on the square.

The probabilities of a cluster's arrangements evolve exactly, except that a site just outside it
depends only on the sites that the cluster shares with its copy shifted that way. Arrangements that
a rotation or reflection relates share an unknown.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.analysis.theory.batches import Floats, share
from transect.analysis.theory.equations import Equations, NotApplicable, Terms
from transect.analysis.theory.flows import Flow, Form, Ratio, States, Unseen, form, mixed_rate_of
from transect.kernels.rules.process.description import Process
from transect.kernels.space.lattices import steps

MOST_ARRANGEMENTS = 1300
_QUICK = {"ring": (100, 220), "square": (625, 625)}
_LISTED = {"ring": 2**15, "square": 2**11}
"""The noise sums over this many surroundings of an event. Sites beyond those are sampled."""

Position = tuple[int, int]


def default_size(states: int, lattice: str) -> int:
    """The largest cluster that is quick."""
    usual, least = _QUICK[lattice]
    sites = [n if lattice == "ring" else n * n for n in range(8)]
    fitting = [n for n in range(2, 8) if states ** sites[n] <= (least if n <= 3 else usual)]
    if max(fitting, default=0) < (3 if lattice == "ring" else 2):
        raise NotApplicable(f"with {states} states, for which a cluster has too many arrangements")
    return max(fitting)


class Clusters(Equations):
    def __init__(self, process: Process, lattice: str, size: int) -> None:
        self.process, self.lattice, self.size, self.k = process, lattice, size, len(process.states)
        grid = np.arange(size if lattice == "ring" else size**2).reshape(-1, size)
        if self.k**grid.size > MOST_ARRANGEMENTS:
            raise NotApplicable(f"for a cluster of more than {MOST_ARRANGEMENTS:,} arrangements")
        self._sites = {(x, y): int(site) for (y, x), site in np.ndenumerate(grid)}
        self._steps = [(*step, 0)[:2] for step in steps(lattice).tolist()]
        self._every = np.indices([self.k] * grid.size).reshape(grid.size, -1).T
        self._worth = self.k ** np.arange(grid.size)[::-1]
        turns = [np.rot90(grid, n) for n in range(4)] if lattice == "square" else [grid]
        images = [
            self._every[:, each.ravel()] @ self._worth for g in turns for each in (g, g[:, ::-1])
        ]
        least = np.min(images, axis=0)
        firsts, self._orbit, self._sizes = np.unique(least, return_inverse=True, return_counts=True)
        self._members = self._every[firsts]
        is_state = self._members == np.arange(self.k)[:, None, None]
        self.densities, self.holds = is_state.mean(axis=2), is_state.any(axis=2)
        bonds = np.array(
            [(i, j) for at, i in self._sites.items() for _, j in self._around(at) if j >= 0]
        )
        self.pairs = (is_state[:, None][..., bonds[:, 0]] & is_state[..., bonds[:, 1]]).mean(
            axis=-1
        )
        self.constraints = np.ones((1, len(firsts)))
        if lattice == "ring":  # a window less its first site is as likely as less its last
            left, right = (
                self._every[:, :-1] @ self._worth[1:],
                self._every[:, 1:] @ self._worth[1:],
            )
            ends = [
                self._weights(left == n) - self._weights(right == n) for n in range(left.max() + 1)
            ]
            self.constraints = np.concatenate([self.constraints, ends])
        self._form = functools.cache(self._form_of)
        self.velocity = Terms(process, self._flows(), self.densities, len(firsts))

    def _around(self, at: Position) -> Iterator[tuple[Position, int]]:
        """Each step from a position, and the site that it leads to, or -1 outside the cluster."""
        for step in self._steps:
            yield step, self._sites.get((at[0] + step[0], at[1] + step[1]), -1)

    def _weights(self, by_arrangement: Any) -> Floats:
        return np.bincount(self._orbit, by_arrangement) / self._sizes

    def _form_of(self, *allowed: tuple[int, States]) -> Form:
        """The probability that each of some sites is in one of its states."""
        met = [np.isin(self._every[:, site], states) for site, states in allowed]
        return form(self._weights(np.all(met, axis=0)))

    def _beyond(self, cluster: list[int], at: Position, step: Position, states: States) -> Ratio:
        """The chance that the site one step outside is in one of the states."""
        moved = {(x - step[0], y - step[1]): site for (x, y), site in self._sites.items()}
        shared = [
            (self._sites[p], (cluster[site],)) for p, site in moved.items() if p in self._sites
        ]
        return self._form(*shared, (self._sites[at], states)), self._form(*shared)

    def _flows(self) -> Iterator[Flow]:
        for unknown, at in itertools.product(range(len(self._members)), self._sites):
            yield from self._flows_at(unknown, at)

    def _flows_at(self, unknown: int, at: Position) -> Iterator[Flow]:
        """The ways in which one site of one arrangement takes part in an event."""
        cluster, site, base = self._members[unknown].tolist(), self._sites[at], ((unknown, 1.0),)
        inside = [other for _, other in self._around(at) if other >= 0]
        outside = tuple(
            Unseen(1, functools.partial(self._beyond, cluster, at, step))
            for step, other in self._around(at)
            if other < 0
        )
        one_link = 1 / len(self._steps)

        def jump(new: dict[int, int]) -> dict[int, float]:
            after = int(self._orbit[[new.get(i, s) for i, s in enumerate(cluster)] @ self._worth])
            return {} if after == unknown else {unknown: -1.0, after: 1.0}

        for rule in self.process.rules:
            if rule.before == (cluster[site],):
                known = tuple(cluster[other] for other in inside)
                yield Flow(rule, jump({site: rule.after[0]}), 1, base, (), known, outside)
            if not rule.is_pair:
                continue
            for other in inside:
                if rule.before == (cluster[site], cluster[other]):
                    both = jump({site: rule.after[0], other: rule.after[1]})
                    yield Flow(rule, both, one_link, base)
            for side, neighbour in itertools.product(range(2), outside):
                if rule.before[side] == cluster[site]:
                    partner = neighbour.chance((rule.before[1 - side],))
                    yield Flow(rule, jump({site: rule.after[side]}), one_link, base, (partner,))

    def start(self, chances: Floats) -> Floats:
        return self._sizes[:, None] * chances[self._members].prod(axis=1)

    def scout(self) -> Equations:
        return self if len(self._sizes) <= 18 or self.size == 2 else self._smaller

    @functools.cached_property
    def _smaller(self) -> Equations:
        return Clusters(self.process, self.lattice, self.size - 1).scout()

    def noise(self, x: Floats, parameters: Floats) -> Floats:
        """An event at the origin, or on its link to the right, changes every cluster over it."""
        found, densities = np.zeros((x.shape[1], len(x), len(x))), self.densities @ x
        for i, covariance in enumerate(found):
            states, weights, is_listed = self._patches(x[:, i])
            if is_listed:
                return self._listed_noise(states, x, parameters)
            for shifts, rates in self._events(states, parameters[:, i], densities[:, i]).items():
                jumps = self._jumps(states, shifts)
                covariance += (jumps.T * (rates * weights).astype(np.float32)) @ jumps
        return found

    def _listed_noise(self, states: dict[Position, Any], x: Floats, parameters: Floats) -> Floats:
        """If these are all the arrangements, every point has the same ones."""
        each, weights = (x.clip(0) / self._sizes[:, None])[self._orbit], np.ones((1, 1))
        for new, given, numbers, _ in self._growth:
            table = np.zeros((numbers.max() + 1, x.shape[1]))
            np.add.at(table, numbers, each)
            table = table.reshape(-1, self.k, x.shape[1])
            row = functools.reduce(lambda n, at: n * self.k + states[at], given, np.zeros(1, int))
            weights = weights * share(table, table.sum(axis=1, keepdims=True))[row, states[new]]
        found = np.zeros((x.shape[1], len(x), len(x)))
        columns = {at: values[:, None] for at, values in states.items()}
        for shifts, rates in self._events(columns, parameters, self.densities @ x).items():
            jumps = self._jumps(states, shifts).astype(float)
            for covariance, flux in zip(
                found, np.ascontiguousarray((rates * weights).T), strict=True
            ):
                covariance += (jumps.T * flux) @ jumps
        return found

    @functools.cached_property
    def _origins(self) -> list[Position]:
        """Of the clusters that an event touches."""
        reach = range(max(len(rule.before) for rule in self.process.rules))
        return sorted({(dx - x, -y) for dx in reach for x, y in self._sites})

    def _covered(self, origin: Position) -> list[Position]:
        return [(origin[0] + x, origin[1] + y) for x, y in self._sites]

    @functools.cached_property
    def _growth(self) -> list[tuple[Position, list[Position], NDArray[np.int64], Floats]]:
        """The sites around an event, from the inside out.

        Each has the earlier ones that it depends on, which fill as much of a cluster as can be;
        the number of each arrangement on those and itself; and a fixed uniform for each patch.
        """
        region = {at for origin in self._origins for at in self._covered(origin)}
        known: list[Position] = []
        growth, rng = [], np.random.default_rng(0)
        for new in sorted(region, key=lambda at: (at[0] ** 2 + at[1] ** 2, at)):
            options = (self._covered((new[0] - x, new[1] - y)) for x, y in self._sites)
            cover = max(options, key=lambda cover: len({*cover} & {*known}))
            given = [at for at in cover if at in known]
            sites = [cover.index(at) for at in (*given, new)]
            uniforms = (rng.permutation(_LISTED[self.lattice]) + 0.5) / _LISTED[self.lattice]
            growth.append(
                (new, given, self._every[:, sites] @ self._worth[-len(sites) :], uniforms)
            )
            known.append(new)
        return growth

    def _patches(self, x: Floats) -> tuple[dict[Position, Any], Floats, bool]:
        """Arrangements around an event, their probabilities, and whether that is all of them."""
        each, weights, is_listed = (x.clip(0) / self._sizes)[self._orbit], np.ones(1), True
        states: dict[Position, Any] = {}
        for new, given, numbers, uniforms in self._growth:
            table: Any = np.bincount(numbers, each).reshape(-1, self.k)
            row = functools.reduce(
                lambda n, at: n * self.k + states[at], given, np.zeros(len(weights), int)
            )
            chances = share(table, table.sum(axis=1, keepdims=True))
            if is_listed := is_listed and len(weights) * self.k <= len(uniforms):
                states = {at: values.repeat(self.k) for at, values in states.items()}
                states[new] = np.tile(np.arange(self.k, dtype=np.int8), len(weights))
                weights = (weights[:, None] * chances[row]).ravel()
            else:
                states[new] = (chances.cumsum(axis=1)[row, :-1] < uniforms[: len(row), None]).sum(
                    axis=1
                )
        return states, weights, is_listed

    def _events(
        self, states: dict[Position, Any], parameters: Floats, densities: Floats
    ) -> dict[Any, Any]:
        """The rates in each patch, by how far the states at the origin and on its right move."""
        counts = [sum(states[step] == state for step in self._steps) for state in range(self.k)]
        rates: dict[tuple[int, ...], Any] = {}
        for rule in self.process.rules:
            rate = mixed_rate_of(self.process, rule, parameters, counts, densities)
            for way in (1, -1)[: len(rule.before)]:  # either end of the link may be the one to pick
                before, after = rule.before[::way], rule.after[::way]
                met = np.all([states[i, 0] == state for i, state in enumerate(before)], axis=0)
                shifts = tuple((new - old) % self.k for old, new in zip(before, after, strict=True))
                rates[shifts] = rates.get(shifts, 0) + np.where(met, rate / len(rule.before), 0)
        return rates

    def _jumps(self, states: dict[Position, Any], shifts: tuple[int, ...]) -> Any:
        after = states | {(i, 0): (states[i, 0] + by) % self.k for i, by in enumerate(shifts)}
        jumps = np.zeros((len(states[0, 0]), len(self._sizes)), np.float32)
        for origin, (patch, sign) in itertools.product(self._origins, [(states, -1), (after, 1)]):
            numbers = self._worth @ [patch[at] for at in self._covered(origin)]
            jumps[np.arange(len(jumps)), self._orbit[numbers]] += sign
        return jumps
