"""What a site sees of the others. This is the one place that says what each look means."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from transect.kernels.rules.process import rounding
from transect.kernels.rules.process.formulas import Tree, rewrite

NEIGHBOURS, OTHERS = range(2)
SUM, MEAN = range(2)


class Meaning(NamedTuple):
    among: int
    """The sites that are looked at: the NEIGHBOURS, or all the OTHERS."""
    takes: int
    """What is made of their values. The MEAN over no sites is 0."""


LOOKS = {
    "near": Meaning(NEIGHBOURS, MEAN),
    "count": Meaning(NEIGHBOURS, SUM),
    "far": Meaning(OTHERS, MEAN),
    "others": Meaning(OTHERS, SUM),  # not in the language: `count` on the complete graph
}
NEAR = tuple(kind for kind, meaning in LOOKS.items() if meaning.among == NEIGHBOURS)
FAR = tuple(kind for kind, meaning in LOOKS.items() if meaning.among == OTHERS)

Classes = tuple[tuple[int, ...], ...]
"""The states, in groups."""


class Look(NamedTuple):
    """A leaf of a formula: another formula, taken at other sites."""

    kind: str
    formula: Tree
    by: str = ""
    """The neighbourhood; by default the lattice's or the network's own."""

    @property
    def states(self) -> tuple[int, ...]:
        """The states that a plain look counts, as in near(a, b). Other looks have none."""
        return self.formula[1] if self.formula[0] == "states" and not self.by else ()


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
    """A formula's value at a site. `value_of` gives the leaves that are no looks."""
    return rounding.evaluate(
        formula, lambda leaf: seen(leaf, around) if leaf[0] in LOOKS else value_of(leaf)
    )


def well_mixed(formula: Tree) -> Tree:
    """The formula on the complete graph, where the neighbours are all the other sites."""
    kinds = {meaning: kind for kind, meaning in LOOKS.items()}

    def change(node: Any) -> Tree | None:
        if node[0] not in NEAR:
            return None
        return Look(kinds[Meaning(OTHERS, LOOKS[node.kind].takes)], node.formula)

    return rewrite(formula, change)


def classes_of(n_states: int, sets: Iterable[tuple[int, ...]]) -> Classes:
    """The states, grouped so that each set is a union of groups. State 0 is in the first."""
    distinct, groups = set(sets), dict[Any, list[int]]()
    for state in range(n_states):
        groups.setdefault(frozenset(each for each in distinct if state in each), []).append(state)
    return tuple(map(tuple, groups.values()))
