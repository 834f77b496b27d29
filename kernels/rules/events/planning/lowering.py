"""A process's formulas at one point and on one landscape (tables.py says what they become)."""

import functools
from typing import Any

from transect.kernels.rules.events.planning.ranges import LOOK_KINDS, Ranges
from transect.kernels.rules.events.planning.tables import ZERO, Tables, fold, number
from transect.kernels.rules.events.running.records import FIRST_TOTAL, TIME
from transect.kernels.rules.landscape import Landscape
from transect.kernels.rules.process.description import Rule
from transect.kernels.rules.process.formulas import Tree, leaves, operands
from transect.kernels.rules.process.looks import (
    ALL,
    LOOKS,
    MEAN,
    NEIGHBOURS,
    PARTNER,
    Look,
    classes_of,
    holds,
)
from transect.kernels.space.links import EVERYONE


class Lowering:
    def __init__(self, landscape: Landscape, duration: float) -> None:
        self.landscape, sites, n_states = landscape, landscape.size, len(landscape.process.states)
        self.tables = Tables(sites, n_states, [(0.0, duration)] + [(0.0, sites)] * n_states)
        self.ranges = Ranges(self.tables)
        self.formula = functools.cache(self._formula)

    def links(self, by: str, for_partner: bool = False) -> int:
        return self.tables.position_of(self.landscape.links(by, for_partner))

    def _formula(self, tree: Any, state: int | None, is_rate: bool) -> Tree:
        """At a site in `state`, if that is known. The totals in a rate are kept up to date."""
        if tree[0] == "name":
            return number(self.landscape.point[tree[1]])
        if tree[0] == "time":
            return "input", TIME
        if tree[0] == "field":
            return self.tables.by_site(self.landscape.field(tree[1]))
        if tree[0] == "states" and state is not None:
            return self.tables.in_state(tree, state)
        if not isinstance(tree, Look):
            inner = [self.formula(each, state, is_rate) for each in operands(tree)]
            return fold(tree[0], *inner) if inner else tree
        (among, takes), seen = LOOKS[tree.kind], self.formula(tree.formula, None, is_rate)
        if among == NEIGHBOURS:
            return self.tables.look(tree.kind, seen, self.links(tree.by))
        if among == PARTNER:
            return self.tables.look(tree.kind, seen)
        if among == ALL:
            return self._total(seen, is_rate)
        others = self._others(seen, state, is_rate)
        return fold("/", others, number(self.tables.sites - 1)) if takes == MEAN else others

    def _follows_state(self, seen: Tree) -> bool:
        return not any(leaves(seen, "field", *LOOK_KINDS))

    def _by_state(self, seen: Tree, but_one: int | None) -> Tree:
        """The total of a formula that follows from a site's state, less one site in a state."""
        total, sets = ZERO, (leaf[1] for leaf in leaves(seen, "states"))
        most = number(self.tables.sites - (0 if but_one is None else 1))
        for states in classes_of(self.tables.n_states, sets):
            counts = [("input", FIRST_TOTAL + state) for state in states]
            sites = functools.reduce(functools.partial(fold, "+"), counts)
            if but_one in states:  # in a window the state may be absent
                sites = fold("max", fold("-", sites, number(1)), ZERO)
            if len(states) > 1 or but_one not in (None, *states):
                sites = fold("min", sites, most)
            total = fold("+", total, fold("*", sites, self.tables.in_state(seen, states[0])))
        return total

    def _total(self, seen: Tree, is_rate: bool) -> Tree:
        tables = self.tables
        if self._follows_state(seen):
            return self._by_state(seen, None)
        if not is_rate or holds(seen, "input", "partner", "total"):
            return Look("total", seen)
        if seen not in tables.sums:
            low, high = self.ranges.span(seen)
            tables.sums.append(seen)
            if not low <= high:
                low, high = -float("inf"), float("inf")
            tables.limits.append((tables.sites * min(low, 0), tables.sites * max(high, 0)))
        return "input", FIRST_TOTAL + tables.n_states + tables.sums.index(seen)

    def _others(self, seen: Tree, state: int | None, is_rate: bool) -> Tree:
        if state is not None and self._follows_state(seen):
            return self._by_state(seen, state)
        own = seen if state is None else self.tables.in_state(seen, state)
        others = fold("-", self._total(seen, is_rate), own)
        is_not_negative = own != ZERO and self.ranges.span(seen)[0] >= 0
        return fold("max", others, ZERO) if is_not_negative else others

    def rate(self, rule: Rule) -> Tree:
        return self.formula(rule.rate, rule.before[0], True)

    def rates_at_site(self, rule: Rule) -> tuple[Tree, Tree | None]:
        """The rule's whole rate at a site; and, if that differs between partners, that with one."""
        rate = self.rate(rule)
        if len(rule.before) == 1:
            return rate, None
        by, wanted = self.links(rule.by, for_partner=True), ("states", rule.before[1:2])
        common, each = (number(1), rate) if holds(rate, "partner") else (rate, number(1))
        if len(rule.before) == 3:
            each = fold("*", each, Look("partner", Look("onward", ("states", rule.before[2:]), by)))
        if each[0] != "number":
            return fold("*", common, Look("picked", ("*", Look("partner", wanted), each), by)), each
        if self.tables.links[by].kind == EVERYONE:
            return fold("*", rate, self.formula(Look("far", wanted), rule.before[0], True)), None
        return fold("*", rate, Look("near", wanted, by)), None
