"""The slow path's numbers: whether each rate is sound in all surroundings, and a bound on it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.rules.lanes.rates import Floats, boxes
from transect.kernels.rules.lanes.scheme import Scheme
from transect.kernels.rules.process import looks
from transect.kernels.rules.process.formulas import Tree, leaves, rewrite
from transect.kernels.rules.process.intervals import LOW, machine_of
from transect.kernels.rules.process.looks import FAR, LOOKS, NEAR, Around, Classes, classes_of

FAR_TOO_LOOSE = 1000
"""A first bound is only replaced by one that is so many times lower, since it decides the bits."""
_PATIENCE = 100_000
"""Boxes in a round of tightening, shared among the rates."""


class Fault(NamedTuple):
    point: int
    rule: int
    around: Around | None
    """Where the rate is negative or undefined. None if it just cannot be shown not to be."""


class Survey:
    def __init__(self, scheme: Scheme, atoms: Floats) -> None:
        self._scheme = scheme
        self._atoms = atoms
        shape = len(atoms), len(scheme.weights)
        self._bounds = {rule.rate: np.zeros(shape) for rule in scheme.rules}
        """Of each distinct rate, by point and kind."""

    def faults(self) -> Iterator[Fault]:
        """A rate's first at each point. The search goes only as far as it is asked to."""
        scheme = self._scheme
        for rate, bounds in self._bounds.items():
            classes = self._classes(rate, NEAR), self._classes(rate, FAR)
            search = self._search(rate, classes)
            verdict, point, kind = boxes.bound_rate(search, 0, bounds)
            while verdict != boxes.FINE:
                rule = [each.rate for each in scheme.rules].index(rate)
                is_wrong = verdict == boxes.WRONG
                yield Fault(point, rule, self._around(search, classes, kind) if is_wrong else None)
                verdict, point, kind = boxes.bound_rate(search, point + 1, bounds)

    def bounds(self) -> Floats:
        """On each point's total rate, for a unit of weight, once `faults` has found none."""
        first = self._total()
        enough = first[:, None] * self._scheme.weights / FAR_TOO_LOOSE
        may_be_loose = self._stays_below(enough)
        patience = max(_PATIENCE // len(self._bounds), 200)
        for rate, bounds in sorted(self._bounds.items(), key=lambda item: -item[1].max()):
            if not may_be_loose.any():
                break
            classes = self._classes(rate, NEAR), self._classes(rate, FAR)
            if min(map(len, classes)) > 1:
                classes = (self._classes(rate, (*NEAR, *FAR)),) * 2
            boxes.tighten(self._search(rate, classes), patience, enough, may_be_loose, bounds)
        tight = self._total()
        return np.where(may_be_loose & (first > FAR_TOO_LOOSE * tight), tight, first)

    def _stays_below(self, enough: Floats) -> NDArray[np.bool_]:
        """Where every rate does so if the states are evenly spread. That clears most points."""
        graph, n_states = self._scheme.graph, self._scheme.n_states
        neighbours = [(graph.degrees + state) // n_states for state in range(n_states)]
        others = [(graph.sites - 1 + state) // n_states for state in range(n_states)]
        even = Around(neighbours, graph.degrees, others, graph.sites - 1)
        is_below = np.ones(len(self._atoms), bool)
        for rate in self._bounds:
            if is_below.any():
                found = looks.rate(rate, lambda atom: self._atoms[:, atom[1], None], even)
                is_below &= (found < enough).all(axis=1)
        return is_below

    def _total(self) -> Floats:
        scheme, found = self._scheme, np.zeros(len(self._atoms))
        zeros = np.zeros((len(self._atoms), len(scheme.weights)))
        for state in range(scheme.n_states):
            by_partner: dict[tuple[int, ...], Floats] = {}
            for _, rule in scheme.of_state(state):
                partner = rule.before[1:]
                by_partner[partner] = by_partner.get(partner, zeros) + self._bounds[rule.rate]
            alone = by_partner.pop((), zeros)
            total = alone + np.max([zeros, *by_partner.values()], axis=0)
            found = np.maximum(found, (total / scheme.weights).max(axis=1))
        return found

    def _classes(self, rate: Tree, kinds: tuple[str, ...]) -> Classes:
        return classes_of(self._scheme.n_states, (look.states for look in leaves(rate, *kinds)))

    def _search(self, rate: Tree, classes: tuple[Classes, Classes]) -> boxes.Search:
        def by_class(node: Any) -> Tree | None:
            if node[0] not in LOOKS:
                return None
            own = classes[LOOKS[node.kind].among]
            counted = tuple(i for i, states in enumerate(own) if states[0] in node.states)
            return node._replace(formula=("states", counted))

        graph, turns = self._scheme.graph, np.arange(self._scheme.n_states)
        width = max(map(len, classes))
        # Each state leads in turn, or if it is not the first of a class, the next that is.
        leaders = [np.searchsorted([states[0] for states in own], turns) for own in classes]
        return boxes.Search(
            machine=machine_of([rewrite(rate, by_class)], width, self._atoms),
            totals=np.stack([graph.degrees, np.full_like(graph.degrees, graph.sites - 1)], axis=1),
            n_classes=np.array([len(own) for own in classes]),
            leaders=np.stack(leaders, axis=1),
            boxes=np.zeros((64 * width + 3, 2, 2, width), np.int64),
        )

    def _around(self, search: boxes.Search, classes: tuple[Classes, Classes], kind: int) -> Around:
        """The machine's box, with each class's sites under its first state."""
        by_state: NDArray[np.int64] = np.zeros((2, self._scheme.n_states), np.int64)
        for side, own in enumerate(classes):
            by_state[side, [states[0] for states in own]] = search.machine.box[
                side, LOW, : len(own)
            ]
        neighbours, others = by_state.tolist()
        degree, n_others = search.totals[kind].tolist()
        return Around(neighbours, degree, others, n_others)
