"""Any rule model in plain Python, by Gillespie's direct method: what both methods must equal.

It shares no evaluator with them. Arithmetic is in fractions as far as it can be, so it needs no
care for rounding either.
"""

import functools
import math
import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from transect.kernels.rules.process.description import Process, Rule
from transect.kernels.rules.process.formulas import Tree

Lattice = tuple[int, ...]
"""The state of each site."""
Rows = Sequence[Sequence[tuple[int, Any]]]
"""For each site, other sites with their weights."""

_OPERATIONS: dict[str, Any] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"==": operator.eq, "!=": operator.ne, "^": operator.pow, "mod": operator.mod},
    **{"negative": operator.neg, "abs": abs, "min": min, "max": max},
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "tanh", "sin", "cos", "floor")},
}


@functools.lru_cache(maxsize=4096, typed=True)
def _exactly(value: Any) -> Fraction:
    """0.1 is a tenth."""
    return Fraction(repr(float(value))) if isinstance(value, float) else Fraction(value)


@dataclass
class Twin:
    process: Process
    point: Mapping[str, Any]
    seen: Mapping[str, Rows]
    """By neighbourhood, whom each site looks at. The lattice's own is called ""."""
    picked: Mapping[str, Rows] = field(default_factory=dict)
    """Whom it picks as a partner, where that differs."""
    fields: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def changes(self, lattice: Lattice, time: float = 0) -> tuple[dict[Lattice, float], bool]:
        """Everything that can happen next, with its rate; and whether it happens at once."""
        for is_instant in True, False:
            found: dict[Lattice, float] = defaultdict(float)
            for rule in (rule for rule in self.process.rules if rule.is_instant == is_instant):
                for sites, chance in self._picks(rule, lattice):
                    rate = self.value(rule.rate, lattice, time, sites[0], sites[:2][-1])
                    new = dict(zip(sites, rule.after, strict=True))
                    after = tuple(new.get(site, old) for site, old in enumerate(lattice))
                    found[after] += chance * float(rate)
            if possible := {after: rate for after, rate in found.items() if rate > 0}:
                return possible, is_instant
        return {}, False

    def _picks(self, rule: Rule, lattice: Lattice) -> list[tuple[tuple[int, ...], float]]:
        """Each way to choose the rule's sites in the right states, with its chance."""
        rows = self.picked if rule.by in self.picked else self.seen
        ways: list[tuple[tuple[int, ...], float]]
        ways = [((site,), 1.0) for site, state in enumerate(lattice) if state == rule.before[0]]
        for state in rule.before[1:]:
            shorter, ways = ways, []
            for sites, chance in shorter:
                row = [link for link in self._row(rows, rule.by, sites[-1]) if link[0] not in sites]
                total = sum(float(weight) for _, weight in row)
                for other, weight in row:
                    if lattice[other] == state:
                        ways.append(((*sites, other), chance * float(weight) / total))
        return ways

    def _row(self, rows: Mapping[str, Rows], by: str, site: int) -> list[tuple[int, Fraction]]:
        if by == "far":
            return [(other, _exactly(1)) for other in range(len(self.seen[""])) if other != site]
        return [(other, _exactly(weight)) for other, weight in rows[by][site] if weight > 0]

    def value(self, tree: Tree, lattice: Lattice, time: float, site: int, partner: int) -> Any:
        """Of a formula at a site."""

        def at(formula: Tree, where: int) -> Any:
            return self.value(formula, lattice, time, where, partner)

        match tree:
            case ("number", number):
                return _exactly(number)
            case ("name", name):
                return _exactly(self.point[name])
            case ("time",):
                return _exactly(time)
            case ("field", name):
                return _exactly(self.fields[name][site])
            case ("states", states):
                return _exactly(lattice[site] in states)
            case ("partner", formula, _):
                return at(formula, partner)
            case ("total", formula, _):
                return sum(at(formula, other) for other in range(len(lattice)))
            case ("near" | "count" | "highest" | "far" | "others" as look, formula, by):
                row = self._row(self.seen, "far" if look in ("far", "others") else by, site)
                if look == "highest":
                    return max((at(formula, other) for other, _ in row), default=Fraction(0))
                seen = [(weight, at(formula, other)) for other, weight in row]
                total = sum((weight * value for weight, value in seen if value), Fraction(0))
                is_mean = look in ("near", "far") and row
                return total / sum(weight for _, weight in row) if is_mean else total
        found = _OPERATIONS[tree[0]](*(at(operand, site) for operand in tree[1:]))
        return found if type(found) is Fraction else _exactly(found)

    def run(self, lattice: Lattice, duration: float, rng: np.random.Generator) -> Lattice:
        """The lattice after `duration`, if no rate depends on the time."""
        while True:
            possible, is_instant = self.changes(lattice)
            if not possible:
                return lattice
            rates = np.array(list(possible.values()))
            duration -= 0 if is_instant else rng.exponential(1 / rates.sum())
            if duration < 0:
                return lattice
            lattice = list(possible)[rng.choice(len(rates), p=rates / rates.sum())]
