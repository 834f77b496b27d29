"""What a site sees of the others. This is the one place that says what each look means."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from transect.kernels.rules.process import rounding
from transect.kernels.rules.process.formulas import Tree, operands, rewrite

NEIGHBOURS, OTHERS, ALL, PARTNER = range(4)
SUM, MEAN, GREATEST = range(3)


class Meaning(NamedTuple):
    among: int
    """The sites that are looked at: the NEIGHBOURS, the OTHERS, ALL, or a pair rule's PARTNER."""
    takes: int
    """What is made of their values. Over no sites it is 0. A SUM and a MEAN are weighted."""


LOOKS = {
    "near": Meaning(NEIGHBOURS, MEAN),
    "count": Meaning(NEIGHBOURS, SUM),
    "highest": Meaning(NEIGHBOURS, GREATEST),
    "far": Meaning(OTHERS, MEAN),
    "others": Meaning(OTHERS, SUM),  # not in the language: `count` on the complete graph
    "total": Meaning(ALL, SUM),
    "partner": Meaning(PARTNER, SUM),
}
NEAR, FAR = ("near", "count"), ("far", "others")
"""The looks that follow from how many neighbours, or other sites, are in each state."""
EVERYONE = "far"
"""The neighbourhood that holds all the other sites."""

Classes = tuple[tuple[int, ...], ...]
"""The states, in groups."""


class Look(NamedTuple):
    """A leaf of a formula: another formula, taken at other sites."""

    kind: str
    formula: Tree
    by: Any = ""
    """The neighbourhood; by default the lattice's or the network's own."""

    @property
    def states(self) -> tuple[int, ...]:
        """The states that a plain look counts, as in near(a, b). Other looks have none."""
        is_plain = self.formula[0] == "states" and self.by == "" and self.kind in NEAR + FAR
        return self.formula[1] if is_plain else ()


class Around(NamedTuple):
    """A site's surroundings, as numbers of sites. Each entry may be an array."""

    neighbours: Sequence[Any]
    """By state."""
    degree: Any
    others: Sequence[Any]
    """By state, all the sites but this one."""
    n_others: Any


def seen(look: Look, around: Around) -> Any:
    """The value of a plain look. Sites are counted first, so that one division is all it rounds."""
    among, takes = LOOKS[look.kind]
    by_state, sites = around[:2] if among == NEIGHBOURS else around[2:]
    number = sum(by_state[state] for state in look.states)
    return number / np.maximum(sites, 1) if takes == MEAN else number * 1.0


def rate(formula: Tree, value_of: Callable[[Tree], Any], around: Around) -> Any:
    """The value of a formula with plain looks. `value_of` gives the leaves that are no looks."""
    return rounding.evaluate(
        formula, lambda leaf: seen(leaf, around) if leaf[0] in LOOKS else value_of(leaf)
    )


def nodes(tree: Tree) -> Iterator[Any]:
    """Every part of a formula from left to right, those inside its looks too."""
    yield tree
    for inner in (tree.formula,) if isinstance(tree, Look) else operands(tree):
        yield from nodes(inner)


def holds(tree: Tree, *kinds: str) -> bool:
    return any(node[0] in kinds for node in nodes(tree))


def rewrite_all(tree: Tree, change: Callable[[Any], Tree | None]) -> Tree:
    """As `formulas.rewrite`, inside looks too."""

    def anywhere(node: Any) -> Tree | None:
        if (changed := change(node)) is None and isinstance(node, Look):
            return node._replace(formula=rewrite(node.formula, anywhere))
        return changed

    return rewrite(tree, anywhere)


def in_state(formula: Tree, state: int) -> Tree:
    """The formula at a site that is known to be in a state."""

    def change(node: Any) -> Tree | None:
        if node[0] == "states":
            return "number", float(state in node[1])
        if node[0] == "total" and node.formula[0] == "states":
            return "+", Look("others", node.formula), in_state(node.formula, state)
        return None

    return rewrite(formula, change)


def among_everyone(look: Look) -> Look:
    """A look at the neighbours, where those are all the other sites."""
    kinds = {meaning: kind for kind, meaning in LOOKS.items()}
    kind = kinds.get(Meaning(OTHERS, LOOKS[look.kind].takes))
    return Look(kind, look.formula) if kind else look._replace(by=EVERYONE)


def well_mixed(formula: Tree) -> Tree:
    """The formula on the complete graph."""

    def change(node: Any) -> Tree | None:
        if isinstance(node, Look) and LOOKS[node.kind].among == NEIGHBOURS and not node.by:
            return among_everyone(node._replace(formula=well_mixed(node.formula)))
        return None

    return rewrite_all(formula, change)


def classes_of(n_states: int, sets: Iterable[tuple[int, ...]]) -> Classes:
    """The states, grouped so that each set is a union of groups. State 0 is in the first."""
    return _classes_of(n_states, frozenset(sets))


@functools.lru_cache(maxsize=1024)
def _classes_of(n_states: int, sets: frozenset[tuple[int, ...]]) -> Classes:
    groups: dict[Any, list[int]] = {}
    for state in range(n_states):
        groups.setdefault(frozenset(each for each in sets if state in each), []).append(state)
    return tuple(map(tuple, groups.values()))
