"""What a point's formulas refer to by position: links, fields and globals.

A *lowered* formula has numbers for its parameters, and these other leaves:

- ("states", (0, 2)), as before;
- ("field", position), and ("input", position) for a global;
- a `Look` whose `by` is a position in `links`. Its kind is one that goes over neighbours, or
  "total" or "partner", or one of two that only pair rules need. "picked" is the mean, over the
  partners that a site may pick, of a test of their state times a formula at the site itself.
  "onward" is the mean over a partner's neighbours other than that site.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.rules.process import rounding
from transect.kernels.rules.process.formulas import Tree, operands
from transect.kernels.rules.process.looks import Look
from transect.kernels.space.links import Links

ZERO, ONE = ("number", 0.0), ("number", 1.0)
NARROW = 128
"""Links with more than so many to a site, on average, are too wide to follow after each change."""


def number(value: Any) -> Tree:
    return "number", float(value)


def fold(name: str, *parts: Tree) -> Tree:
    """An operation, worked out as far as its operands are known."""
    if all(part[0] == "number" for part in parts):
        return number(rounding.evaluate((name, *parts), number))
    first, last = parts[0], parts[-1]
    if (name == "*" and ZERO in parts) or (name == "/" and first == ZERO):
        return ZERO
    if (name in ("+", "-") and last == ZERO) or (name in ("*", "/", "^") and last == ONE):
        return first
    if (name == "+" and first == ZERO) or (name == "*" and first == ONE):
        return last
    return name, *parts


@dataclass
class Tables:
    sites: int
    n_states: int
    limits: list[tuple[float, float]]
    """The least and the greatest that each global can be."""
    links: list[Links] = field(default_factory=list)
    fields: list[NDArray[Any]] = field(default_factory=list)
    sums: list[Tree] = field(default_factory=list)
    """The formulas whose totals are the last globals."""

    def position_of(self, links: Links) -> int:
        if links not in self.links:
            self.links.append(links)
        return self.links.index(links)

    def by_site(self, values: Any) -> Tree:
        """The leaf for an array with a value for each site, or for one number that they share."""
        if np.ndim(values) == 0:
            return number(values)
        if not any(values is known for known in self.fields):
            self.fields.append(values)
        return "field", next(i for i, known in enumerate(self.fields) if values is known)

    def row_weight(self, by: int) -> Tree:
        return self.by_site(self.links[by].row_weights)

    def look(self, kind: str, formula: Tree, by: Any = "") -> Tree:
        """A look, worked out if what it sees is the same everywhere."""
        if formula == ZERO or (kind == "partner" and formula[0] == "number"):
            return formula
        if formula[0] == "number" and kind in ("count", "near", "highest"):
            weight = self.row_weight(by)
            return fold("*", formula, weight if kind == "count" else fold(">", weight, ZERO))
        return Look(kind, formula, by)

    def in_state(self, tree: Any, state: int, everywhere: bool = False) -> Tree:
        """A formula at a site in a state; or where every site is in that state."""
        if tree[0] == "states":
            return ONE if state in tree[1] else ZERO
        if isinstance(tree, Look) and everywhere:
            return self.look(tree.kind, self.in_state(tree.formula, state, True), tree.by)
        inner = [self.in_state(each, state, everywhere) for each in operands(tree)]
        return fold(tree[0], *inner) if inner else tree

    def values(self, static: Tree) -> NDArray[np.float64]:
        """By site, of a formula of fields alone."""
        return np.asarray(rounding.evaluate(static, lambda leaf: self.fields[leaf[1]] * 1.0))

    def work(self, tree: Any) -> float:
        """Roughly how many operations a formula takes."""
        if not isinstance(tree, Look):
            own = 10 if tree[0] in ("exp", "log", "^", "tanh", "sin", "cos") else 1
            return own + sum(map(self.work, operands(tree)))
        if tree.kind == "partner":
            return self.work(tree.formula)
        sites = self.sites if tree.kind == "total" else self.links[tree.by].mean_width
        return 5 + sites * (1 + self.work(tree.formula))
