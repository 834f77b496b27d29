"""The derivation of mean field and of the pair approximation, for sites of one degree or of many.

The unknowns are the shares of sites by degree and state and, for pairs, of links by the states of
their ends. A site's neighbours are independent: of everything in mean field, and given the site's
own state for pairs. A neighbour's degree follows from its state alone.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.flows import Flow, Form, Ratio, States, Unseen, form
from transect.kernels.rules.process.description import Process, Rule

MOST_DEGREES = 32

Jump = dict[int, float]


class SiteClosure:
    """Mean field. A site's `kind` is the position of its degree among the `degrees`."""

    def __init__(self, process: Process, degrees: Sequence[float], census: Sequence[float]) -> None:
        self.process, self.k = process, len(process.states)
        self.degrees, self.shares = _classes(np.array(degrees, float), np.array(census, float))
        self.mean_degree = max(float(self.degrees @ self.shares), 1e-300)
        self.sites = np.arange(len(self.degrees) * self.k).reshape(-1, self.k)
        """By kind and state, the position of the unknown."""
        self.unit = np.eye(self._count_unknowns())
        self.ends = np.tensordot(self.degrees / self.mean_degree, self.unit[self.sites], 1)
        """From the unknowns to the share of the ends of links that are in each state."""
        self.chance = functools.cache(self._chance)

    def _count_unknowns(self) -> int:
        return self.sites.size

    def _chance(self, state: int, states: States) -> Ratio:
        """That a neighbour of a site in `state` is in one of the `states`."""
        return form(self.ends[list(states)].sum(axis=0)), form(self.ends.sum(axis=0))

    def _share(self, kind: int, state: int) -> Form:
        return ((int(self.sites[kind, state]), 1.0),)

    def flows(self) -> Iterator[Flow]:
        for rule, kind in itertools.product(self.process.rules, range(len(self.degrees))):
            yield from self._flows_of(rule, kind)

    def _flows_of(self, rule: Rule, kind: int) -> Iterator[Flow]:
        for side in _changed_sides(rule):
            old, new = self.sites[kind, [rule.before[side], rule.after[side]]].tolist()
            yield from self._changes(rule, side, kind, {old: -1.0, new: 1.0}, known=())

    def _changes(
        self, rule: Rule, side: int, kind: int, jump: Jump, known: States
    ) -> Iterator[Flow]:
        """How a rule changes a site that has `known` neighbours, other than through those.

        `side` is 1 for the site that a pair rule picks.
        """
        state, n_unseen = rule.before[side], self.degrees[kind] - len(known)
        if not rule.is_pair:
            unseen = Unseen(n_unseen, functools.partial(self.chance, state))
            yield Flow(rule, jump, 1.0, self._share(kind, state), (), known, (unseen,))
        elif n_unseen > 0:
            link = self._on_one_link(rule, side, kind, jump)
            partner = self.chance(state, (rule.before[1 - side],))
            yield _given(link, n_unseen, partner)

    def _on_one_link(self, rule: Rule, side: int, kind: int, jump: Jump) -> Flow:
        """A given link is picked with a chance of one over the degree of the site that picks."""
        base = self._share(kind, rule.before[side])
        if side == 0 or len(self.degrees) == 1:
            return Flow(rule, jump, 1 / self.degrees[kind], base)
        linked = self.unit[self.sites[self.degrees > 0, rule.before[0]]].sum(axis=0)
        ends = self.mean_degree * self.ends[rule.before[0]]
        return Flow(rule, jump, 1.0, base, ((form(linked), form(ends)),))


class PairClosure(SiteClosure):
    @functools.cached_property
    def links(self) -> NDArray[np.int64]:
        """By two states, the position of the unknown. Both orders are as common, and share it."""
        links, upper = np.zeros((self.k, self.k), int), np.triu_indices(self.k)
        links[upper] = links[upper[::-1]] = self.sites.size + np.arange(len(upper[0]))
        return links

    def _count_unknowns(self) -> int:
        return int(self.links.max()) + 1

    def _chance(self, state: int, states: States) -> Ratio:
        links = self.unit[self.links[state]]
        return form(links[list(states)].sum(axis=0)), form(links.sum(axis=0))

    def _relinked(self, before: States, after: States) -> Jump:
        """N times the change when one link's ends change."""
        jump: Jump = defaultdict(float)
        for (a, b), sign in (before, -1), (after, 1):
            directions = 2 if a == b else 1
            jump[int(self.links[a, b])] += sign * directions / self.mean_degree
        return jump

    def _flows_of(self, rule: Rule, kind: int) -> Iterator[Flow]:
        yield from super()._flows_of(rule, kind)
        degree = self.degrees[kind]
        if degree == 0:
            return
        for side, other in itertools.product(_changed_sides(rule), range(self.k)):
            old, new = rule.before[side], rule.after[side]
            jump = self._relinked((old, other), (new, other))
            for flow in self._changes(rule, side, kind, jump, known=(other,)):
                yield _given(flow, degree, self.chance(old, (other,)))
        if rule.is_pair:
            flow = self._on_one_link(rule, 0, kind, self._relinked(rule.before, rule.after))
            yield _given(flow, degree, self.chance(rule.before[0], rule.before[1:]))

    def noise_flows(self) -> Iterator[Flow]:
        """Flows whose jumps are the products of those of two unknowns, in a flattened table."""
        for rule in self.process.rules:
            able = [i for i, degree in enumerate(self.degrees) if degree > 0 or not rule.is_pair]
            for kinds in itertools.product(able, repeat=len(rule.before)):
                yield from self._noise_of(rule, kinds)

    def _noise_of(self, rule: Rule, kinds: tuple[int, ...]) -> Iterator[Flow]:
        """An event's jump is its own, plus one for each other link of the sites that it changes.

        The square of that sum has terms with none, one and two of those neighbours named.
        """
        own = self._relinked(rule.before, rule.after) if rule.is_pair else defaultdict(float)
        for kind, old, new in zip(kinds, rule.before, rule.after, strict=True):
            own[int(self.sites[kind, old])] -= 1
            own[int(self.sites[kind, new])] += 1
        partners = len(rule.before) - 1
        n_links = {side: self.degrees[kinds[side]] - partners for side in _changed_sides(rule)}
        jumps = {
            (side, state): self._relinked((rule.before[side], state), (rule.after[side], state))
            for side in n_links
            for state in range(self.k)
        }

        def term(ways: float, named: list[tuple[int, int]], *products: tuple[Jump, Jump]) -> Flow:
            square: Jump = defaultdict(float)
            for one, other in products:
                for a, b in itertools.product(one, other):
                    square[a * len(self.unit) + b] += one[a] * other[b]
            event = self._event(rule, kinds, square, tuple(state for _, state in named))
            return _given(event, ways, *(self.chance(rule.before[i], (s,)) for i, s in named))

        yield term(1, [], (own, own))
        for first, u in jumps.items():
            if (ways := n_links[first[0]]) > 0:
                yield term(ways, [first], (own, u), (u, own), (u, u))
                for second, v in jumps.items():
                    left = ways - 1 if second[0] == first[0] else n_links[second[0]]
                    if left > 0:
                        yield term(ways * left, [first, second], (u, v))

    def _event(self, rule: Rule, kinds: tuple[int, ...], jump: Jump, known: States) -> Flow:
        """How often a rule fires on sites of these kinds."""
        if not rule.is_pair:
            return next(self._changes(rule, 0, kinds[0], jump, known))
        a, b = rule.before
        of_kind = self.unit[self.sites[kinds[1], b]] * self.degrees[kinds[1]] / self.mean_degree
        chances = self.chance(a, (b,)), (form(of_kind), form(self.ends[b]))
        return Flow(rule, jump, 1.0, self._share(kinds[0], a), chances)


def _given(flow: Flow, ways: float, *chances: Ratio) -> Flow:
    """The flow where some neighbours, which can be chosen in so many `ways`, meet conditions."""
    return flow._replace(weight=ways * flow.weight, chances=(*chances, *flow.chances))


def _changed_sides(rule: Rule) -> list[int]:
    return [side for side, old in enumerate(rule.before) if old != rule.after[side]]


def _classes(degrees: Floats, census: Floats) -> tuple[Floats, Floats]:
    """Degrees with their shares of the sites. If there are many, high ones are taken together."""
    if len(degrees) > MOST_DEGREES:
        steps = np.log1p(degrees) / np.log1p(degrees.max()) * (MOST_DEGREES - 1)
        which = np.unique(np.ceil(steps), return_inverse=True)[1]
        total = np.bincount(which, census).astype(float)
        degrees, census = np.round(np.bincount(which, degrees * census) / total), total
    return degrees, census / census.sum()
