"""The mean-field and pair equations in symbols. They are built from the rules' trees, not text."""

import itertools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import sympy

from transect.analysis.theory.pairs import WELL_MIXED
from transect.kernels.rules.process.description import Process, Rule, looked_at
from transect.kernels.rules.process.formulas import (
    COMPARISONS,
    Tree,
    degree,
    evaluate,
    rewrite,
)
from transect.kernels.rules.process.looks import FAR, NEAR

_MOST_ARRANGEMENTS = 45
_OPERATIONS: dict[str, Any] = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_OPERATIONS |= {"/": operator.truediv, "negative": operator.neg, "exp": sympy.exp, "log": sympy.log}
_OPERATIONS |= {"sqrt": sympy.sqrt, "tanh": sympy.tanh, "abs": sympy.Abs}
_OPERATIONS |= {name: sympy.Function(name) for name in ("min", "max")}
# A tower of whole numbers would be worked out digit by digit.
_OPERATIONS["^"] = lambda a, b: (
    (a.evalf() if a.is_number and abs(b).is_number and abs(b) > 64 else a) ** b
)


class Indicator(sympy.Function):
    """1 if its condition holds, and 0 if not. It prints as a bracket."""

    @classmethod
    def eval(cls, condition: Any) -> Any:
        return {sympy.true: sympy.S.One, sympy.false: sympy.S.Zero}.get(condition)

    def _sympystr(self, printer: Any) -> str:
        return f"({printer.doprint(self.args[0])})"

    def _latex(self, printer: Any, **_: Any) -> str:
        return rf"\left[{printer._print(self.args[0])}\right]"


_OPERATIONS |= {sign: lambda a, b, s=sign: Indicator(sympy.Rel(a, b, s)) for sign in COMPARISONS}


class _Named(sympy.Symbol):
    """A density, or a chance. Its name is a kind and some states, parted by colons."""

    def _sympystr(self, _: Any) -> str:
        kind, *states = self.name.split(":")
        return f"q({'|'.join(states)})" if kind == "q" else "_".join([kind, *states])

    def _latex(self, _: Any) -> str:
        kind, *states = self.name.split(":")
        names = [rf"\mathrm{{{state}}}".replace("_", r"\_") for state in states]
        return f"q_{{{'|'.join(names)}}}" if kind == "q" else rf"\rho_{{{','.join(names)}}}"


class Algebra:
    """For sites with `z` neighbours."""

    def __init__(self, rules: Process, z: float) -> None:
        self.rules, self.states = rules, range(len(rules.states))
        self.z = 1 if z >= WELL_MIXED else int(z)
        self.is_mixed = z >= WELL_MIXED

    def symbol(self, kind: str, *states: int) -> Any:
        return _Named(":".join([kind, *(self.rules.states[state] for state in states)]))

    def mean_field(self) -> dict[Any, Any]:
        return self._densities(lambda _, state: self.symbol("rho", state))

    def pair(self) -> dict[Any, Any]:
        """q(b|a), the chance that a neighbour of an a is a b, is pair_a_b / rho_a."""

        def chance(own: int, state: int) -> Any:
            return self.symbol("q", state, own)

        found: dict[Any, Any] = dict.fromkeys(
            itertools.combinations_with_replacement(self.states, 2), 0
        )

        def move(before: tuple[int, ...], after: tuple[int, ...], rate: Any) -> None:
            for (a, b), sign in (before, -1), (after, 1):  # a link is counted from both its ends
                found[min(a, b), max(a, b)] += (
                    sign * (1 + (a == b)) * rate * self.symbol("pair", *sorted(before))
                )

        for rule in self.rules.rules:
            for (old, new, rate), other in itertools.product(
                self._changes(rule, chance), self.states
            ):
                move((old, other), (new, other), rate([other]))
            if rule.is_pair:
                move(rule.before, rule.after, self._rate(rule, [0] * len(self.states)) / self.z)
        return self._densities(chance) | {self.symbol("pair", *key): v for key, v in found.items()}

    def _densities(self, chance: Callable[[int, int], Any]) -> dict[Any, Any]:
        found = {self.symbol("rho", state): sympy.S.Zero for state in self.states}
        for rule in self.rules.rules:
            for old, new, rate in self._changes(rule, chance):
                flow = self.symbol("rho", old) * rate([])
                found[self.symbol("rho", old)] -= flow
                found[self.symbol("rho", new)] += flow
        return found

    def _changes(
        self, rule: Rule, chance: Callable[[int, int], Any]
    ) -> Iterator[tuple[int, int, Any]]:
        """Each site that a rule changes, and its mean rate given the known neighbours."""
        for side, (old, new) in enumerate(zip(rule.before, rule.after, strict=True)):

            def mean(known: list[int], old: int = old, side: int = side) -> Any:
                unknown, counts = self.z - len(known), [known.count(s) for s in self.states]
                if rule.is_pair:
                    picks = sympy.Rational(unknown, self.z) * chance(old, rule.before[1 - side])
                    return picks * self._rate(rule, counts)
                if degree(rule.rate, *NEAR) <= 1:
                    return self._rate(
                        rule, [n + unknown * chance(old, s) for s, n in enumerate(counts)]
                    )
                return sum(self._arrangements(rule, counts, unknown, lambda s: chance(old, s)))

            if old != new:
                yield old, new, mean

    def _arrangements(
        self, rule: Rule, counts: list[int], unknown: int, chance: Any
    ) -> Iterator[Any]:
        classes = looked_at(len(self.states), [rule], *NEAR)
        if math.comb(unknown + len(classes) - 1, unknown) > _MOST_ARRANGEMENTS:
            names = (sympy.Symbol(f"n_{name}") for name in self.rules.states)
            yield sympy.Function("mean")(self._rate(rule, [*map(operator.add, counts, names)]))
            return
        for draw in itertools.combinations_with_replacement(classes, unknown):
            weight, total = sympy.factorial(unknown), list(counts)
            for states in classes:
                weight *= sum(map(chance, states)) ** draw.count(states) / sympy.factorial(
                    draw.count(states)
                )
                total[states[0]] += draw.count(states)
            yield weight * self._rate(rule, total)

    def _rate(self, rule: Rule, counts: list[Any]) -> Any:
        def leaf(tree: Tree) -> Any:
            kind, what = tree[:2]
            if kind in ("name", "constant"):
                return (
                    sympy.Symbol(what)
                    if kind == "name"
                    else sympy.Integer(what)
                    if what % 1 == 0 and what < 1e9
                    else sympy.Float(what, 12)
                )
            total = sum(
                (self.symbol("rho", s) if kind in FAR else counts[s] for s in what[1]), sympy.S.Zero
            )
            if kind == "others":
                return (sympy.Symbol("N") - 1) * total
            return total / max(self.z, 1) if kind == "near" else total

        exact = rewrite(
            rule.rate, lambda tree: ("constant", tree[1]) if tree[0] == "number" else None
        )
        return evaluate(exact, leaf, _OPERATIONS)

    def text(self, latex: bool) -> str:
        """Both sets. Equations that follow from sums being 1 are left out."""
        sections = {"Mean field": self.mean_field()} | (
            {} if self.is_mixed else {"Pair approximation": self.pair()}
        )
        lines, first = [], self.rules.states[0]
        for title, equations in sections.items():
            kept = {k: _tidy(v) for k, v in equations.items() if first not in k.name.split(":")[1:]}
            if title != "Mean field":
                title += f", for {self.z} neighbours; q(b|a) = pair_a_b / rho_a"
                title += ", and pair_a_b sums over b to rho_a"
            if latex:
                rows = [
                    rf"  \frac{{d{sympy.latex(k)}}}{{dt}} &= {sympy.latex(v)}"
                    for k, v in kept.items()
                ]
                lines += [f"% {title}", r"\begin{align}", " \\\\\n".join(rows), r"\end{align}", ""]
            else:
                shown = (sympy.sstr(v, full_prec=False).replace("**", "^") for v in kept.values())
                lines += [
                    title,
                    *(f"  d {k}/dt = {v}" for k, v in zip(kept, shown, strict=True)),
                    "",
                ]
        return "\n".join([*lines, "% " * latex + f"rho_{first} makes the densities up to 1."])


def _tidy(formula: Any) -> Any:
    """Multiply out the short sums that get shorter by it, such as a*x + (1 - a)*x."""
    return formula.replace(
        lambda part: part.is_Add and sympy.count_ops(part) < 8,
        lambda part: min(part, sympy.expand_mul(part), key=sympy.count_ops),
    )
