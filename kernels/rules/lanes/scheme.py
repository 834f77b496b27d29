"""How an event looks at a site's surroundings. This follows from the rules and the graph alone.

A *probe* looks at some sites, and counts how many are in each class of states. Each outcome, a
*cell*, has thresholds of its own. There are four sorts of probe:

- the "partner" of a pair rule;
- *witnesses* for "near" or "far". A polynomial of degree k in the shares is the mean, over k random
  sites, of its Bernstein coefficients. So k witnesses give exactly the right rate, provided that no
  coefficient is negative;
- all the neighbours "around" a site, for any other function of them.

Points at which this fails take the slow path, where the tables only hold bounds.
"""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.rules.process.description import Process, Rule, looked_at
from transect.kernels.rules.process.formulas import Tree, degree, leaves, rewrite
from transect.kernels.rules.process.looks import FAR, LOOKS, NEAR, Classes, classes_of, well_mixed
from transect.kernels.space.graphs import Graph

MAX_WITNESSES = 6
MAX_COUNTED = 64
_MOST_WITNESS_CELLS = 64
_MOST_CELLS = 512
TOO_MANY = -1
"""In the place of a probe's size."""
ANY_RULE = -1
"""In the place of an entry's rule, for the lanes in which some rule may fire."""


class Test(NamedTuple):
    """Met if `number` of an event's picks in these `slots` are in one of the `states`."""

    slots: tuple[int, ...]
    states: tuple[int, ...]
    number: int


class Picks(NamedTuple):
    """How many sites of each sort an event picks. Its own site comes before them, in slot 0."""

    partner: int
    near: int
    far: int
    around: int

    def first_slot(self, sort: str) -> int:
        return 1 + sum(self[: self._fields.index(sort)])


class Probe(NamedTuple):
    sort: str
    size: int
    classes: Classes

    @property
    def n_cells(self) -> int:
        return math.comb(self.size + len(self.classes) - 1, self.size)

    def cells(self) -> NDArray[np.int64]:
        """The number of picks in each class, one row a cell."""
        return _cells(len(self.classes), self.size)

    def tests(self, picks: Picks) -> list[tuple[Test, ...]]:
        """What tells each cell from the others."""
        if self.n_cells == 1:
            return [()]
        first = picks.first_slot(self.sort)
        slots = tuple(range(first, first + self.size))
        found: list[tuple[Test, ...]] = []
        for cell in self.cells().tolist():
            every = [Test(slots, states, n) for states, n in zip(self.classes, cell, strict=True)]
            if len(every) > 2 and self.size in cell:  # one class has all the picks
                found.append((every[cell.index(self.size)],))
            else:  # the first class has the rest
                found.append(tuple(every[1:]))
        return found


@functools.cache
def _cells(n_classes: int, size: int) -> NDArray[np.int64]:
    draws = itertools.combinations_with_replacement(range(n_classes), size)
    return np.array([[draw.count(each) for each in range(n_classes)] for draw in draws])


class Probes(NamedTuple):
    """What an event looks at, if its site is in a given state."""

    partner: Probe
    near: Probe
    """Witnesses among the neighbours, or all of them."""
    far: Probe


class Entry(NamedTuple):
    """A column of the table: the lanes in which `rule` fires, if its state and tests are met."""

    state: int
    tests: tuple[Test, ...]
    rule: int


class Program(NamedTuple):
    """All that the generated code depends on. It holds numbers only."""

    n_states: int
    changes: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]
    """Each rule's states before and after."""
    entries: tuple[Entry, ...]
    is_slow: bool
    tracked: Classes
    """The classes of states whose totals the slow path keeps."""

    @property
    def planes(self) -> int:
        return planes_for(self.n_states)

    @property
    def changed_sites(self) -> int:
        """Two if there are pair rules."""
        return max(len(before) for before, _ in self.changes)


def planes_for(n_states: int) -> int:
    """The binary digits of a state."""
    return (n_states - 1).bit_length()


class Scheme:
    """The rules as they are run on one graph."""

    def __init__(self, source: Process, graph: Graph, is_network: bool) -> None:
        self.source = source
        self.graph = graph
        self.n_states = len(source.states)
        self.planes = planes_for(self.n_states)
        self.written = sorted(source.rules, key=_plainest_first)
        """The rules as the user wrote them, in the order of `rules`."""
        self.atoms: dict[Tree, int] = {}
        """The parts of the rates that hold parameters only, and are worked out once a point."""
        self.rules = [rule._replace(rate=self._as_run(rule.rate)) for rule in self.written]

        self.base = 0
        """If not 0, a node gets events in proportion to this plus its degree: hubs need more."""
        if is_network and any(any(leaves(rule.rate, "count")) for rule in self.rules):
            self.base = -(-int(graph.degrees @ graph.census) // graph.sites)
        self.weights = self.base + graph.degrees if self.base else np.ones_like(graph.degrees)
        """By kind of site, which is the position of its degree in the graph's `degrees`."""
        self.total_weight = int(self.weights @ graph.census)
        self.probes = functools.cache(self._probes)

    def _as_run(self, rate: Tree) -> Tree:
        def atom(tree: Tree) -> Tree | None:
            if tree[0] == "number" or any(leaves(tree, *LOOKS)):
                return None
            return "atom", self.atoms.setdefault(tree, len(self.atoms))

        return rewrite(rate if self.graph.reach else well_mixed(rate), atom)

    def of_state(self, state: int) -> list[tuple[int, Rule]]:
        return [(i, rule) for i, rule in enumerate(self.rules) if rule.before[0] == state]

    def _probes(self, state: int, is_slow: bool) -> Probes:
        rules = [rule for _, rule in self.of_state(state)]
        partners = [rule.before[1:] for rule in rules if rule.is_pair]
        partner = Probe("partner", min(len(partners), 1), classes_of(self.n_states, partners))
        with_witnesses = [] if is_slow else rules
        near = self._witnesses("near", NEAR, with_witnesses)
        far = self._witnesses("far", FAR, with_witnesses)

        degrees = self.graph.degrees
        around = Probe("around", int(degrees[-1]), looked_at(self.n_states, rules, *NEAR))
        cells = partner.n_cells * around.n_cells * len(degrees)
        if far.size != TOO_MANY:
            cells *= far.n_cells
        fits = around.size <= MAX_COUNTED and cells <= _MOST_CELLS
        is_better = len(around.classes) > 1 and (is_slow or near.size not in (0, 1))
        return Probes(partner, around if is_better and fits else near, far)

    def _witnesses(self, sort: str, kinds: tuple[str, ...], rules: list[Rule]) -> Probe:
        classes = looked_at(self.n_states, rules, *kinds)
        size = max((degree(rule.rate, *kinds) for rule in rules), default=0)
        if size <= MAX_WITNESSES:
            probe = Probe(sort, int(size), classes)
            if size < 2 or probe.n_cells <= _MOST_WITNESS_CELLS:
                return probe
        return Probe(sort, TOO_MANY, classes)

    def why_slow(self) -> str:
        """Why every point takes the slow path, if it does."""
        too_many = "near or count, and a site's surroundings are too many to list"
        for state in range(self.n_states):
            probes = self.probes(state, False)
            if probes.near.size == TOO_MANY:
                return f"{self._no_polynomial(state, NEAR)} in {too_many}"
            if probes.far.size == TOO_MANY:
                looks = "far" if self.graph.reach else too_many
                return f"{self._no_polynomial(state, FAR)} in {looks}"
        return ""

    def _no_polynomial(self, state: int, kinds: tuple[str, ...]) -> str:
        rules = (rule for _, rule in self.of_state(state))
        worst = max(rules, key=lambda rule: degree(rule.rate, *kinds))
        return f'the rate of "{self.source.arrow(worst)}" is not a polynomial of low degree'

    def picks(self, is_slow: bool) -> Picks:
        sizes = dict.fromkeys(Picks._fields, 0)
        for state in range(self.n_states):
            for probe in self.probes(state, is_slow):
                sizes[probe.sort] = max(sizes[probe.sort], probe.size)
        return Picks(**sizes)

    @functools.cached_property
    def tracked(self) -> Classes:
        """The classes whose totals the rates depend on. The class of state 0 makes up the rest."""
        return looked_at(self.n_states, self.rules, *FAR)[1:]

    def program(self, entries: Iterable[Entry], is_slow: bool) -> Program:
        changes = tuple((rule.before, rule.after) for rule in self.rules)
        tracked = self.tracked if is_slow else ()
        return Program(self.n_states, changes, tuple(entries), is_slow, tracked)


def _plainest_first(rule: Rule) -> tuple[int, bool, bool, bool]:
    """A rule's share starts where the one before it ends, and so depends on what that looks at."""
    looks_far = any(leaves(rule.rate, *FAR))
    looks_near = any(leaves(rule.rate, *NEAR))
    return rule.before[0], looks_far, looks_near, rule.is_pair
