"""A model's states and rules, as data."""

import copy
import dataclasses
import functools
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from transect.kernels.rules.process.formulas import Tree, leaves
from transect.kernels.rules.process.looks import (
    LOOKS,
    Classes,
    Look,
    classes_of,
    nodes,
    rewrite_all,
    well_mixed,
)

SPACE = ("N", "lattice", "radius", "edges")
"""The parameters that say where the sites are."""

Named = tuple[tuple[str, Tree], ...]


class Rule(NamedTuple):
    """The states before and after: of a site, of the partner that it picks, and of that one's."""

    before: tuple[int, ...]
    after: tuple[int, ...]
    rate: Tree
    by: str = ""
    """The neighbourhood in which partners are picked."""
    is_instant: bool = False
    text: str = ""
    """The rate as it was written, for messages."""

    @property
    def is_pair(self) -> bool:
        return len(self.before) == 2


@dataclass(frozen=True)
class Process:
    """States, and rules about them by their positions. Equal ones give the same runs.

    Definitions have been written out, and so have the states that a rule's sites are in.
    """

    name: str
    states: tuple[str, ...]
    rules: tuple[Rule, ...]
    neighbourhoods: Named
    fields: Named
    measures: Named
    definitions: Named = field(compare=False)
    defaults: Mapping[str, float] = field(compare=False)
    description: str = field(compare=False)
    written: Mapping[str, Any] = field(compare=False, repr=False)
    """The tables under `[model]`, with each formula in one spelling."""

    def formulas(self) -> Iterator[tuple[str, Tree]]:
        """Each formula, after words that say where it stands."""
        for rule in self.rules:
            yield f"the rate of {self.arrow(rule)}", rule.rate
        for what in "neighbourhood", "field", "measure", "definition":
            for name, formula in getattr(self, f"{what}s"):
                yield f"the {what} {name}", formula

    @functools.cached_property
    def parameters(self) -> list[str]:
        """The names in the formulas, N aside."""
        every = (node for _, formula in self.formulas() for node in nodes(formula))
        names = dict.fromkeys(node[1] for node in every if node[0] == "name")
        return [name for name in names if name != "N"]

    @functools.cached_property
    def extensions(self) -> list[str]:
        """What the rules use beyond plain looks by one site, and pair rules at a steady rate."""
        found = []
        for rule in self.rules:
            if rule.is_instant:
                found.append("instant rules")
            if len(rule.before) == 3:
                found.append("rules for three sites")
            elif rule.is_pair and any(leaves(rule.rate, *LOOKS)):
                found.append("pair rules that look at their surroundings")
            if rule.by:
                found.append("neighbourhoods")
            found += filter(None, map(_extension, nodes(rule.rate)))
        return list(dict.fromkeys(found))

    @property
    def fingerprint(self) -> str:
        """Stores hold it, so the text that is hashed must never change."""

        def as_hashed(node: Any) -> Tree | None:
            if not isinstance(node, Look):
                return None
            if node.states:
                return node.kind, node.states
            return node.kind, rewrite_all(node.formula, as_hashed), node.by

        rules = []
        for rule in self.rules:
            more = (rule.by, rule.is_instant) if rule.by or rule.is_instant else ()
            rules.append((rule.before, rule.after, rewrite_all(rule.rate, as_hashed), *more))
        hashed: list[Any] = [self.states, rules]
        if any(tables := (self.neighbourhoods, self.fields, self.measures)):
            for table in tables:
                hashed.append(sorted((name, rewrite_all(f, as_hashed)) for name, f in table))
        return hashlib.blake2b(ascii(tuple(hashed)).encode(), digest_size=6).hexdigest()

    def well_mixed(self) -> "Process":
        """The same process on the complete graph."""
        rules = tuple(rule._replace(rate=well_mixed(rule.rate)) for rule in self.rules)
        measures = tuple((name, well_mixed(formula)) for name, formula in self.measures)
        return dataclasses.replace(self, rules=rules, measures=measures)

    def arrow(self, rule: Rule) -> str:
        sides = (" + ".join(self.states[i] for i in side) for side in (rule.before, rule.after))
        return " -> ".join(sides)

    def quote(self, rule: Rule) -> str:
        return f'"{self.arrow(rule)}" = "{rule.text}"'

    def table(self) -> dict[str, Any]:
        """The `[model]` table as it was understood, without what changes no run."""
        return {"name": self.name, "states": list(self.states), **copy.deepcopy(self.written)}


def _extension(node: Any) -> str:
    if not isinstance(node, Look):
        return {"time": "time()", "field": "fields"}.get(node[0], "")
    if node.by:
        return "neighbourhoods"
    if node.kind in ("partner", "highest"):
        return f"{node.kind}()"
    return "" if node.states else "formulas inside looks"


def looked_at(n_states: int, rules: Iterable[Rule], *kinds: str) -> Classes:
    """The states, grouped so that plain looks of these kinds tell no two in a group apart."""
    looks = (look for rule in rules for look in leaves(rule.rate, *kinds))
    return classes_of(n_states, (look.states for look in looks))
