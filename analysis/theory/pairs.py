"""Mean field and the pair approximation, for sites of one degree or of many.

The unknowns are the shares of sites by degree and state and, for pairs, of links by the states of
their ends. A site's neighbours are independent: of everything in mean field, and given the site's
own state for pairs. A neighbour's degree follows from its state alone.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.equations import (
    Equations,
    Ratio,
    States,
    Surroundings,
    Terms,
    form,
    surroundings,
)
from transect.kernels.rules.process.description import Process, Rule

MOST_DEGREES = 32
WELL_MIXED = 1e15
"""A degree that stands for infinity."""

Jump = dict[int, float]


class MeanField(Equations):
    def __init__(
        self, rules: Process, degrees: Sequence[float], census: Sequence[float] = (1,)
    ) -> None:
        self.rules, self.k = rules, len(rules.states)
        self.degrees, self.shares = _classes(np.array(degrees, float), np.array(census, float))
        self.mean_degree = max(float(self.degrees @ self.shares), 1e-300)
        self._sites = np.arange(len(self.degrees) * self.k).reshape(-1, self.k)
        self._unit = np.eye(self._count())
        self.densities = self._unit[self._sites].sum(axis=0)
        self._ends = np.tensordot(self.degrees / self.mean_degree, self._unit[self._sites], 1)
        self.constraints, self.holds = self._unit[self._sites].sum(axis=1), self.densities > 0
        self._chance = functools.cache(self._chance_of)
        self.velocity = Terms(rules, len(self._unit), len(self._unit))
        for rule, kind in itertools.product(rules.rules, range(len(self.degrees))):
            self._derive(rule, kind)
        self.velocity.close(self.densities)

    def _count(self) -> int:
        return self._sites.size

    def _chance_of(self, state: int, states: States) -> Ratio:
        """That a neighbour of a site in `state` is in one of the `states`."""
        return form(self._ends[list(states)].sum(axis=0)), form(self._ends.sum(axis=0))

    def _derive(self, rule: Rule, kind: int) -> None:
        for side in range(len(rule.before)):
            old, new = self._sites[kind, [rule.before[side], rule.after[side]]].tolist()
            for weight, around in self._ways(rule, side, kind, ()):
                self.velocity.add(_moved(old, new), weight, ((old, 1.0),), rule, around)

    def _ways(
        self, rule: Rule, side: int, kind: int, known: States
    ) -> Iterator[tuple[float, Surroundings]]:
        """How a rule changes a site that has `known` neighbours, other than through those.

        `side` is 1 for the site that a pair rule picks.
        """
        state, z = rule.before[side], self.degrees[kind]
        chance = functools.partial(self._chance, state)
        if not rule.is_pair:
            outside = [(z - len(known), chance)]
            yield from ((1.0, around) for around in surroundings(rule, self.k, known, outside))
        elif z > len(known):
            weight, picked = self._bond(rule, side, kind)
            partner = chance((rule.before[1 - side],)), 1
            yield (z - len(known)) * weight, picked._replace(powers=(*picked.powers, partner))

    def _bond(self, rule: Rule, side: int, kind: int) -> tuple[float, Surroundings]:
        """The chance that a given link is picked: one over the degree of the site that picks."""
        if side == 0 or len(self.degrees) == 1:
            return 1 / self.degrees[kind], Surroundings(1, (), ())
        linked = self._unit[self._sites[self.degrees > 0, rule.before[0]]].sum(axis=0)
        ratio = form(linked), form(self.mean_degree * self._ends[rule.before[0]])
        return 1, Surroundings(1, ((ratio, 1),), ())

    def start(self, chances: Floats) -> Floats:
        return (self.shares[:, None, None] * chances).reshape(self._sites.size, -1)


class Pairs(MeanField):
    def __init__(
        self, rules: Process, degrees: Sequence[float], census: Sequence[float] = (1,)
    ) -> None:
        super().__init__(rules, degrees, census)
        self.pairs = self._unit[self._links]
        self.holds = self.holds | self.pairs.any(axis=1)
        self.constraints = np.concatenate([self.constraints, self.pairs.sum(axis=1) - self._ends])

    def _count(self) -> int:
        """Links from a to b and from b to a are as common, and share an unknown."""
        self._links, upper = np.zeros((self.k, self.k), int), np.triu_indices(self.k)
        self._links[upper] = self._links[upper[::-1]] = self._sites.size + np.arange(len(upper[0]))
        return self._sites.size + len(upper[0])

    def _chance_of(self, state: int, states: States) -> Ratio:
        links = self._unit[self._links[state]]
        return form(links[list(states)].sum(axis=0)), form(links.sum(axis=0))

    def _relinked(self, before: States, after: States) -> Jump:
        """N times the change when one link's ends change."""
        jump: Jump = defaultdict(float)
        for (a, b), sign in (before, -1), (after, 1):
            jump[self._links[a, b]] += sign * (1 + (a == b)) / self.mean_degree
        return jump

    def _derive(self, rule: Rule, kind: int) -> None:
        super()._derive(rule, kind)
        z = self.degrees[kind]
        for side, other in itertools.product(range(len(rule.before) * (z > 0)), range(self.k)):
            old, new = rule.before[side], rule.after[side]
            base, link = ((self._sites[kind, old], 1.0),), (self._chance(old, (other,)), 1)
            ways = [
                (self._relinked((old, other), (new, other)), *way)
                for way in self._ways(rule, side, kind, (other,))
            ]
            if rule.before == (old, other) and side == 0:
                ways.append((self._relinked(rule.before, rule.after), *self._bond(rule, 0, kind)))
            for jump, weight, around in ways:
                around = around._replace(powers=(*around.powers, link))
                self.velocity.add(jump, z * weight, base, rule, around)

    def start(self, chances: Floats) -> Floats:
        first, second = np.triu_indices(self.k)
        return np.concatenate([super().start(chances), chances[first] * chances[second]])

    def noise(self, x: Floats, parameters: Floats) -> Floats:
        return self.noise_terms(x, parameters).T.reshape(-1, len(x), len(x))

    @functools.cached_property
    def noise_terms(self) -> Terms:
        """An event's jump is its own, plus one for each link of the sites that it changes.

        The square of that sum has terms with none, one and two of those neighbours named.
        """
        n = len(self._unit)
        terms = Terms(self.rules, n, n * n)
        for rule, kinds in self._events():
            own, groups = self._event(rule, kinds)
            picks = [(side, state) for side in groups for state in range(self.k)]
            jumps = [self._relinked((rule.before[i], s), (rule.after[i], s)) for i, s in picks]
            named: list[tuple[Any, ...]] = [((), 1, [(own, own)])]
            for (i, s), u in zip(picks, jumps, strict=True):
                named.append((((i, s),), groups[i], [(own, u), (u, own), (u, u)]))
                for (j, t), v in zip(picks, jumps, strict=True):
                    named.append((((i, s), (j, t)), groups[i] * (groups[j] - (i == j)), [(u, v)]))
            for known, weight, products in named:
                square: Jump = defaultdict(float)
                for u, v in products * bool(weight > 0):
                    for (a, one), (b, other) in itertools.product(u.items(), v.items()):
                        square[a * n + b] += one * other
                powers = tuple((self._chance(rule.before[i], (s,)), 1) for i, s in known)
                base = ((self._sites[kinds[0], rule.before[0]], 1.0),)
                for around in (
                    self._settings(rule, kinds, tuple(s for _, s in known)) if square else ()
                ):
                    terms.add(
                        square, weight, base, rule, around._replace(powers=around.powers + powers)
                    )
        return terms.close(self.densities)

    def _events(self) -> Iterator[tuple[Rule, tuple[int, ...]]]:
        for rule in self.rules.rules:
            kinds = np.flatnonzero((self.degrees > 0) | (not rule.is_pair)).tolist()
            yield from ((rule, each) for each in itertools.product(kinds, repeat=len(rule.before)))

    def _event(self, rule: Rule, kinds: tuple[int, ...]) -> tuple[Jump, dict[int, float]]:
        """An event's own jump, and the number of other links of each site that it changes."""
        own = self._relinked(rule.before, rule.after) if rule.is_pair else defaultdict(float)
        groups: dict[int, float] = {}
        for side, (kind, old, new) in enumerate(zip(kinds, rule.before, rule.after, strict=True)):
            own[self._sites[kind, old]] -= 1
            own[self._sites[kind, new]] += 1
            groups |= {side: self.degrees[kind] - rule.is_pair} if old != new else {}
        return own, groups

    def _settings(
        self, rule: Rule, kinds: tuple[int, ...], known: States
    ) -> Iterator[Surroundings]:
        if not rule.is_pair:
            return (around for _, around in self._ways(rule, 0, kinds[0], known))
        a, b = rule.before
        of_kind = self._unit[self._sites[kinds[1], b]] * self.degrees[kinds[1]] / self.mean_degree
        powers = (self._chance(a, (b,)), 1), ((form(of_kind), form(self._ends[b])), 1)
        return iter([Surroundings(1, powers, ())])


def _moved(old: int, new: int) -> Jump:
    return {old: -1.0, new: 1.0} if old != new else {}


def _classes(degrees: Floats, census: Floats) -> tuple[Floats, Floats]:
    """Degrees with their shares of the sites. If there are many, high ones are taken together."""
    if len(degrees) > MOST_DEGREES:
        steps = np.log1p(degrees) / np.log1p(degrees.max()) * (MOST_DEGREES - 1)
        which = np.unique(np.ceil(steps), return_inverse=True)[1]
        total = np.bincount(which, census)
        degrees, census = (
            np.round(np.bincount(which, degrees * census) / total),
            total.astype(float),
        )
    return degrees, census / census.sum()
