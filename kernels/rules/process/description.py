"""A model's states and rules, as data."""

import dataclasses
import functools
import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from transect.kernels.rules.process.formulas import Tree, leaves, rewrite
from transect.kernels.rules.process.looks import LOOKS, Classes, classes_of, well_mixed
from transect.kernels.rules.process.spelling import spell

SPACE = ("N", "lattice", "radius", "edges")
"""The parameters that say where the sites are."""


class Rule(NamedTuple):
    """The states of a site before and after, each followed for a pair rule by its neighbour's."""

    before: tuple[int, ...]
    after: tuple[int, ...]
    rate: Tree

    @property
    def is_pair(self) -> bool:
        return len(self.before) == 2


@dataclass(frozen=True)
class Process:
    """States, and rules about them by their positions. Equal ones give the same runs."""

    name: str
    states: tuple[str, ...]
    rules: tuple[Rule, ...]
    defaults: Mapping[str, float] = field(compare=False)
    description: str = field(compare=False)

    @functools.cached_property
    def parameters(self) -> list[str]:
        """The names in the rates, N aside."""
        names = (leaf[1] for rule in self.rules for leaf in leaves(rule.rate, "name"))
        return [name for name in dict.fromkeys(names) if name != "N"]

    @property
    def fingerprint(self) -> str:
        """Stores hold it, so the text that is hashed must never change."""

        def as_hashed(node: Any) -> Tree | None:
            return (node.kind, node.states) if node[0] in LOOKS else None

        rules = [(rule.before, rule.after, rewrite(rule.rate, as_hashed)) for rule in self.rules]
        return hashlib.blake2b(ascii((self.states, rules)).encode(), digest_size=6).hexdigest()

    def well_mixed(self) -> "Process":
        """The same process on the complete graph."""
        rules = tuple(rule._replace(rate=well_mixed(rule.rate)) for rule in self.rules)
        return dataclasses.replace(self, rules=rules)

    def arrow(self, rule: Rule) -> str:
        sides = (" + ".join(self.states[i] for i in side) for side in (rule.before, rule.after))
        return " -> ".join(sides)

    def table(self) -> dict[str, Any]:
        """The `[model]` table as it was understood, without what changes no run."""
        rules = {self.arrow(rule): spell(rule.rate, self.states) for rule in self.rules}
        return {"name": self.name, "states": list(self.states), "rules": rules}


def looked_at(n_states: int, rules: Iterable[Rule], *kinds: str) -> Classes:
    """The states, grouped so that looks of these kinds tell no two in a group apart."""
    looks = (look for rule in rules for look in leaves(rule.rate, *kinds))
    return classes_of(n_states, (look.states for look in looks))
