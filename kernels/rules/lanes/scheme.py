"""How an event looks at a site's surroundings. This follows from the rules and the graph alone.

A *probe* looks at some sites, and counts how many are in each class of states. Each outcome, a
*cell*, has thresholds of its own. There are four kinds of probe:

- the partner of a pair rule;
- *witnesses* for `near` or `far`. A polynomial of degree k in the shares is the mean, over k random
  sites, of its Bernstein coefficients. So k witnesses give exactly the right rate, provided that no
  coefficient is negative;
- all the neighbours, for any other function of them.

Points at which this fails take the slow path, where the tables only hold bounds (slow_path.py).
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.rules.process.description import Process, Rule, looked_at
from transect.kernels.rules.process.formulas import (
    Tree,
    degree,
    leaves,
    rewrite,
)
from transect.kernels.rules.process.looks import FAR, LOOKS, NEAR, Classes, classes_of, well_mixed
from transect.kernels.space.graphs import Graph

MAX_WITNESSES, MAX_COUNTED = 6, 64
_MOST_CELLS = 512

Test = tuple[tuple[int, ...], tuple[int, ...], int]
"""Some of an event's picks, some states, and how many of the picks must be in those states."""


class Picks(NamedTuple):
    """How many sites of each sort an event picks, after its own."""

    partner: int
    near: int
    far: int
    around: int

    def slots(self, sort: str, number: int) -> tuple[int, ...]:
        first = 1 + sum(self[: self._fields.index(sort)])
        return tuple(range(first, first + number))


class Probe(NamedTuple):
    sort: str
    size: int
    classes: Classes

    @property
    def n_cells(self) -> int:
        return math.comb(self.size + len(self.classes) - 1, self.size)

    def cells(self) -> NDArray[np.int64]:
        """The number of picks in each class, one row a cell."""
        draws = itertools.combinations_with_replacement(range(len(self.classes)), self.size)
        return np.array([[draw.count(c) for c in range(len(self.classes))] for draw in draws])

    def tests(self, picks: Picks) -> list[tuple[Test, ...]]:
        """What tells each cell from the others."""
        slots, found = picks.slots(self.sort, self.size), []
        for cell in self.cells().tolist():
            every = [(slots, states, n) for states, n in zip(self.classes, cell, strict=True)]
            whole = [test for test in every if test[2] == self.size and len(every) > 2]
            found.append(tuple(whole or every[1:]) if self.size and len(every) > 1 else ())
        return found


class Entry(NamedTuple):
    """A column of the table: the lanes in which `rule` fires, if its state and tests are met."""

    state: int
    tests: tuple[Test, ...]
    rule: int
    """Or -1, for the lanes in which some rule may fire."""


class Program(NamedTuple):
    """All that the generated code depends on. It holds numbers only."""

    n_states: int
    changes: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]
    entries: tuple[Entry, ...]
    is_slow: bool
    tracked: Classes
    """The classes of states whose totals the slow path keeps."""


@dataclass(eq=False)
class Scheme:
    """The rules as they are run on one graph."""

    source: Process
    graph: Graph
    is_network: bool

    def __post_init__(self) -> None:
        self.n_states, self.atoms = len(self.source.states), dict[Tree, int]()
        self.planes = (self.n_states - 1).bit_length()
        # A rule's threshold starts where the one before it ends, so the plainest come first.
        self.written = sorted(self.source.rules, key=lambda r: (r.before[0], *_looks(r)))
        rates = (r.rate if self.graph.reach else well_mixed(r.rate) for r in self.written)
        self.rules = [
            rule._replace(rate=rewrite(rate, self._atom))
            for rule, rate in zip(self.written, rates, strict=True)
        ]
        counts = any(next(leaves(rule.rate, "count"), None) for rule in self.rules)
        degrees, census = self.graph.degrees, self.graph.census
        self.base = -(-int(degrees @ census) // self.graph.sites) * (counts and self.is_network)
        """If not 0, a node gets events in proportion to this plus its degree: hubs need more."""
        self.weights = self.base + degrees if self.base else np.ones_like(degrees)
        self.total_weight = int(self.weights @ census)

    def _atom(self, tree: Tree) -> Tree | None:
        """Parts that hold parameters only are worked out once for each point."""
        if next(leaves(tree, *LOOKS), None) or tree[0] == "number":
            return None
        return "atom", self.atoms.setdefault(tree, len(self.atoms))

    def of_state(self, state: int) -> Iterator[tuple[int, Rule]]:
        return ((i, rule) for i, rule in enumerate(self.rules) if rule.before[0] == state)

    def probes(self, state: int, slow: bool) -> tuple[Probe, Probe, Probe]:
        """For the partner, the neighbours and the other sites. A size of -1 means too many."""
        rules, k = [rule for _, rule in self.of_state(state)], self.n_states
        partners = classes_of(k, (rule.before[1:] for rule in rules if rule.is_pair))
        partner = Probe("partner", int(any(rule.is_pair for rule in rules)), partners)

        def witnesses(sort: str, *kinds: str) -> Probe:
            most = 0 if slow else max((degree(rule.rate, *kinds) for rule in rules), default=0)
            classes = looked_at(k, rules * (not slow), *kinds)
            probe = Probe(sort, int(most) if most <= MAX_WITNESSES else -1, classes)
            return probe if probe.size < 2 or probe.n_cells <= 64 else probe._replace(size=-1)

        near, far = witnesses("near", *NEAR), witnesses("far", *FAR)
        around = Probe("around", int(self.graph.degrees[-1]), looked_at(k, rules, *NEAR))
        others = partner.n_cells * (far.n_cells if far.size >= 0 else 1) * len(self.graph.degrees)
        fits = around.size <= MAX_COUNTED and others * around.n_cells <= _MOST_CELLS
        wanted = len(around.classes) > 1 and (slow or near.size not in (0, 1))
        return partner, around if wanted and fits else near, far

    def why_slow(self) -> str:
        """Why every point takes the slow path, if it does."""
        for state in range(self.n_states):
            for probe, kinds in zip(self.probes(state, False)[1:], (NEAR, FAR), strict=True):
                if probe.size < 0:
                    i, _ = max(self.of_state(state), key=lambda x: degree(x[1].rate, *kinds))
                    looks = "far" if self.graph.reach and probe.sort == "far" else "near or count"
                    many = (looks != "far") * ", and a site's surroundings are too many to list"
                    return (
                        f'the rate of "{self.source.arrow(self.rules[i])}" is not a polynomial of '
                        f"low degree in {looks}{many}"
                    )
        return ""

    def picks(self, slow: bool) -> Picks:
        probes = [probe for state in range(self.n_states) for probe in self.probes(state, slow)]
        sizes = ([probe.size for probe in probes if probe.sort == sort] for sort in Picks._fields)
        return Picks(*(max(each, default=0) for each in sizes))

    def program(self, entries: Iterable[Entry], slow: bool) -> Program:
        tracked = looked_at(self.n_states, self.rules, *FAR)[1:] if slow else ()
        return Program(self.n_states, tuple(r[:2] for r in self.rules), (*entries,), slow, tracked)


def _looks(rule: Rule) -> tuple[bool, bool, bool]:
    far, near = (any(leaves(rule.rate, *kinds)) for kinds in (FAR, NEAR))
    return far, near, rule.is_pair
