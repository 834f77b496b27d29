"""Formulas for the interval machine, which bound a lowered formula over many sites at once."""

import functools
import itertools
from collections import Counter
from typing import Any

import numpy as np

from transect.kernels.compiled.jit import kernel
from transect.kernels.compiled.subroutines import signed
from transect.kernels.rules.events.planning.tables import NARROW, ONE, ZERO, Tables, number
from transect.kernels.rules.process.formulas import Tree, leaves, operands, rewrite
from transect.kernels.rules.process.intervals import Machine, machine_of, rate_within
from transect.kernels.rules.process.looks import LOOKS, Look, classes_of, holds, nodes

LOOK_KINDS = (*LOOKS, "picked", "onward")
_MOST_CLASSES = 8
_PIECES = {1: 160, 2: 48}


def is_static(tree: Tree) -> bool:
    """Whether it is made of fields and numbers alone."""
    return not holds(tree, "input", "states", *LOOK_KINDS)


class Ranges:
    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.statics: dict[Tree, int] = {}
        """The static formulas whose bounds are inputs, as they differ between strata."""
        self.span = functools.cache(self._span)

    def _span(self, tree: Tree) -> tuple[float, float]:
        """The least and the greatest value, at any site and at any time. NaN if not known."""
        if tree[0] == "number":
            return tree[1], tree[1]
        if is_static(tree):
            values = self.tables.values(tree)
            return float(values.min()), float(values.max())
        limits = np.array(self.tables.limits)
        looks = Counter(leaves(tree, *LOOK_KINDS))
        repeated = [look for look, times in looks.items() if times > 1 and self._is_wide(look)][:2]
        # A look that comes twice is bounded piece by piece, or x / (1 + x) would seem unbounded.
        slots = {look: ("input", len(limits) + i) for i, look in enumerate(repeated)}
        pieces = [_pieces(*self.span(look), _PIECES[len(repeated)]) for look in repeated]
        boxes = np.array([[*limits, *each] for each in itertools.product(*pieces)])
        program = self._expanded(rewrite(tree, slots.get), False, False, not slots)
        return _over_boxes(machine_of([program], 1, np.zeros((1, 0)), boxes.shape[1]), boxes)

    def _is_wide(self, look: Look) -> bool:
        return look.by != "" and self.tables.links[look.by].mean_width > NARROW

    def program(self, tree: Tree, at_site: bool, at_partner: bool) -> Tree:
        """Static parts become inputs if they are about the site, or the partner, that proposes."""
        if tree[0] in ("number", "input"):
            return tree
        if at_site and is_static(tree):
            return "static", self.statics.setdefault(tree, len(self.statics))
        if holds(tree, "input"):
            return self._expanded(tree, at_site, at_partner)
        looks = Counter(leaves(tree, *LOOK_KINDS))
        is_placed = at_site or (at_partner and holds(tree, "partner"))
        if is_placed and all(n == 1 or not self._is_wide(x) for x, n in looks.items()):
            return self._expanded(tree, at_site, at_partner)
        return _either(*map(number, self.span(tree)))

    def _expanded(self, tree: Any, at_site: bool, at_partner: bool, by_state: bool = True) -> Tree:
        if by_state and (sets := {leaf[1] for leaf in leaves(tree, "states")}):
            classes = classes_of(self.tables.n_states, sets)
            if len(classes) <= _MOST_CLASSES or not holds(tree, "input"):
                cases = (self.tables.in_state(tree, states[0]) for states in classes)
                return _either(*(self.program(case, False, at_partner) for case in cases))
        if tree[0] == "states":
            return _either(ZERO, ONE)
        if not isinstance(tree, Look):
            inner = [self.program(each, at_site, at_partner) for each in operands(tree)]
            return (tree[0], *inner) if inner else tree
        if tree.kind == "partner":
            return self.program(tree.formula, at_partner, at_partner)
        seen = self.program(tree.formula, False, False)
        if tree.kind == "total":
            return "*", number(self.tables.sites), seen
        if tree.kind == "count":
            return "*", self.program(self.tables.row_weight(tree.by), at_site, False), seen
        may_be_empty = tree.kind not in LOOKS or np.min(self.tables.links[tree.by].row_weights) == 0
        return _either(ZERO, seen) if may_be_empty else seen

    def at_one_site(self, tree: Tree, local: list[Tree]) -> Tree:
        """For one site in a window. Parts free of globals are the machine's last inputs, backwards.

        They are added to `local`.
        """
        if tree[0] in ("number", "input"):
            return tree
        if not holds(tree, "input"):
            local.append(tree)
            return "input", -len(local)
        if isinstance(tree, Look):
            return self.program(tree, False, False)
        return tree[0], *(self.at_one_site(each, local) for each in operands(tree))


def with_static_inputs(program: Any, first: int) -> Tree:
    """The inputs of static parts come after the globals, whose number is known only at the end."""
    if program[0] == "static":
        return "input", first + program[1]
    if program[0] in ("number", "input"):
        return program
    return program[0], *(with_static_inputs(each, first) for each in program[1:])


def globals_in(tree: Tree) -> set[int]:
    return {node[1] for node in nodes(tree) if node[0] == "input"}


def _either(*programs: Tree) -> Tree:
    return functools.reduce(lambda a, b: ("either", a, b), dict.fromkeys(programs))


def _pieces(low: float, high: float, many: int) -> list[tuple[float, float]]:
    """They shrink towards the low end, where a sum of weights matters most."""
    shares = np.append(0, np.cumprod(np.full(many - 1, 1 - 20 / (many + 20)))[::-1])
    ends = [*(low + (high - low) * shares), high]
    return list(itertools.pairwise(ends))


@kernel
def _over_boxes(machine: Machine, boxes: Any) -> tuple[float, float]:
    least, most, zero = np.inf, -np.inf, signed(0)
    for box in range(len(boxes)):
        for i in range(boxes.shape[1]):
            machine.inputs[i, 0], machine.inputs[i, 1] = boxes[box, i, 0], boxes[box, i, 1]
        low, high = rate_within(machine, zero, zero, zero, zero)
        if not low <= high:
            return np.nan, np.nan
        least, most = min(least, low), max(most, high)
    return least, most
