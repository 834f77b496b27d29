"""The mean-field and pair equations in symbols, from the flows that are solved as numbers."""

import itertools
import math
import operator
from collections import defaultdict
from fractions import Fraction
from typing import Any

import sympy

from transect.analysis.rules.notation import (
    Call,
    Indicator,
    Notation,
    as_text,
    distinct,
    in_lines,
    word,
)
from transect.analysis.rules.parts import SHORT, WIDTH, Parts
from transect.analysis.theory.closures import PairClosure, SiteClosure
from transect.analysis.theory.flows import Flow, Ratio, count_surroundings, is_linear, surroundings
from transect.analysis.theory.pairs import WELL_MIXED
from transect.kernels.rules.process.description import Process, Rule
from transect.kernels.rules.process.formulas import COMPARISONS, Tree, degree, evaluate, rewrite
from transect.kernels.rules.process.looks import LOOKS, NEAR, Around, seen

_MOST_SURROUNDINGS = 15
"""A mean over more than these is not written out."""

_OPERATIONS: dict[str, Any] = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_OPERATIONS |= {"/": operator.truediv, "negative": operator.neg, "log": sympy.log}
_OPERATIONS |= {"sqrt": sympy.sqrt, "tanh": sympy.tanh, "abs": sympy.Abs}
_OPERATIONS |= {"sin": sympy.sin, "cos": sympy.cos, "floor": sympy.floor}
# sympy's own exp prints as a power of e, which may be a parameter.
_OPERATIONS |= {name: sympy.Function(name) for name in ("min", "max", "exp", "mod")}
# A tower of whole numbers would be worked out digit by digit.
_OPERATIONS["^"] = lambda a, b: (
    (a.evalf() if a.is_number and abs(b).is_number and abs(b) > 64 else a) ** b
)
_OPERATIONS |= {sign: lambda a, b, s=sign: Indicator(sympy.Rel(a, b, s)) for sign in COMPARISONS}

Formulas = dict[Any, Any]
"""By the symbol of an unknown, its rate of change."""


class Algebra:
    """For sites with `z` neighbours."""

    def __init__(self, process: Process, z: float) -> None:
        self.process, self.states = process, range(len(process.states))
        self.is_mixed = z >= WELL_MIXED
        self.z = 1 if self.is_mixed else int(z)
        self._notation = Notation([*process.parameters, "N"])
        self._latex_of_state = distinct(process.states, word)
        self._counts = [self.symbol("n", state) for state in self.states]
        self._mean = self._notation.symbol("mean", r"\operatorname{E}")
        self._parts = Parts(self._notation, self._counts, self._mean)
        self._rates = {rule: self._rate(rule) for rule in process.rules}
        self._chances: dict[Any, Any] = {}
        """In the closure at hand, the symbol for an unknown over a sum of them."""

    def symbol(self, kind: str, *states: int) -> Any:
        """A density `rho` or `pair`, a number of neighbours `n`, or a chance `q`."""
        names = [self.process.states[state] for state in states]
        latex = [self._latex_of_state[name] for name in names]
        if kind == "q":
            return self._notation.symbol(f"q({'|'.join(names)})", f"q_{{{'|'.join(latex)}}}")
        letter = "n" if kind == "n" else r"\rho"
        return self._notation.symbol("_".join([kind, *names]), f"{letter}_{{{','.join(latex)}}}")

    def mean_field(self) -> Formulas:
        return self._in_full(self._derive(SiteClosure))

    def pair(self) -> Formulas:
        """q(b|a), the chance that a neighbour of an a is a b, is pair_a_b / rho_a."""
        return self._in_full(self._derive(PairClosure))

    def _in_full(self, formulas: Formulas) -> Formulas:
        return {key: self._parts.written_out(each) for key, each in formulas.items()}

    def _derive(self, closure_type: type[SiteClosure]) -> Formulas:
        closure = closure_type(self.process, [self.z], [1])
        unknowns = [self.symbol("rho", state) for state in self.states]
        if isinstance(closure, PairClosure):
            links = itertools.combinations_with_replacement(self.states, 2)
            unknowns += [self.symbol("pair", *link) for link in links]
        self._chances.clear()
        as_pair = {}
        for own, other in itertools.product(self.states, repeat=2):
            part, total = ratio = closure.chance(own, (other,))
            chance = unknowns[other]
            if isinstance(closure, PairClosure):
                chance = self.symbol("q", other, own)
                as_pair[ratio] = unknowns[closure.links[own, other]]
            self._chances |= {(at, total): chance for at, _ in part}

        terms = defaultdict(list)
        for flow in closure.flows():
            ((site, _),) = flow.base
            factors = [unknowns[site], *map(self._chance, flow.chances)]
            if as_pair and flow.chances:  # rho_a * q(b|a)
                factors[:2] = [as_pair[flow.chances[0]]]
            size = sympy.Mul(*factors, self._mean_rate(flow))
            for at, by in flow.jump.items():
                terms[at].append(_exact(by * flow.weight) * size)
        return {unknown: sympy.Add(*terms[at]) for at, unknown in enumerate(unknowns)}

    def _chance(self, ratio: Ratio) -> Any:
        part, total = ratio
        return sympy.Add(*(self._chances[at, total] for at, _ in part))

    def _mean_rate(self, flow: Flow) -> Any:
        rate = self._rates[flow.rule]
        if is_linear(flow.rule):
            known = [flow.known.count(state) for state in self.states]
            return self._parts.of(self._at(rate, [*map(operator.add, known, self._expected(flow))]))
        if degree(flow.rule.rate, *NEAR) == math.inf or len(as_text(rate)) > SHORT:
            rate = self._parts.stand_in(rate)
        if count_surroundings(flow, len(self.states)) > _MOST_SURROUNDINGS:
            counts = [n + flow.known.count(state) for state, n in enumerate(self._counts)]
            chances = [self._chance(flow.unseen[0].chance((state,))) for state in self.states]
            number = _exact(flow.unseen[0].number)
            return self._parts.of(Call(self._mean, self._at(rate, counts), number, *chances))
        terms = []
        for around in surroundings(flow, len(self.states)):
            chances = [self._chance(ratio) ** power for ratio, power in around.chances.items()]
            counts = [_exact(count) for count in around.counts]
            terms.append(sympy.Mul(_exact(around.ways), *chances, self._at(rate, counts)))
        return self._parts.of(sympy.Add(*terms))

    def _expected(self, flow: Flow) -> list[Any]:
        """By state, the mean number of the unseen neighbours."""
        groups = [group for group in flow.unseen if group.number > 0]
        return [
            sympy.Add(*(_exact(g.number) * self._chance(g.chance((state,))) for g in groups))
            for state in self.states
        ]

    def _at(self, formula: Any, counts: list[Any]) -> Any:
        return formula.xreplace(dict(zip(self._counts, counts, strict=True)))

    def _rate(self, rule: Rule) -> Any:
        """As a formula in the numbers of neighbours."""
        n_others = sympy.Dummy(integer=True, positive=True)
        others = [n_others * self.symbol("rho", state) for state in self.states]
        around = Around(self._counts, self.z, others, n_others)

        def leaf(tree: Any) -> Any:
            if tree[0] in LOOKS:
                value = sympy.nsimplify(seen(tree, around), rational=True)
                return sympy.factor_terms(value).xreplace({n_others: sympy.Symbol("N") - 1})
            if tree[0] == "name":
                return sympy.Symbol(tree[1])
            is_whole = tree[1] % 1 == 0 and tree[1] < 1e9
            return sympy.Integer(tree[1]) if is_whole else sympy.Float(tree[1], 12)

        def as_leaf(tree: Tree) -> Tree | None:
            return ("constant", tree[1]) if tree[0] == "number" else None

        return evaluate(rewrite(rule.rate, as_leaf), leaf, _OPERATIONS)

    def text(self, latex: bool) -> str:
        """Both sets. Equations that follow from sums being 1 are left out."""
        sections = {"Mean field": self._derive(SiteClosure)}
        if not self.is_mixed:
            title = f"Pair approximation, for {self.z} neighbours; q(b|a) = pair_a_b / rho_a"
            sections[f"{title}, and pair_a_b sums over b to rho_a"] = self._derive(PairClosure)
        implied = {self.symbol("rho", 0), *(self.symbol("pair", 0, each) for each in self.states)}
        comment = "% " if latex else ""
        lines, used = [], set()
        names: dict[Any, Any] = {}
        for title, formulas in sections.items():
            kept = {key: formula for key, formula in formulas.items() if key not in implied}
            rows = self._parts.rows(kept, names)
            used |= {symbol for _, right in rows for symbol in right.free_symbols}
            written = self._as_latex(rows, len(kept)) if latex else _as_text(rows, len(kept))
            lines += [comment + title, *written, ""]
        notes = [f"{self.symbol('rho', 0)} makes the densities up to 1."]
        if used & set(self._counts):
            notes.append("n_a is the number of a site's neighbours that are in state a.")
        if self._mean in used:
            notes.append(
                f"{'E' if latex else self._mean}(f, m, ...) is the mean of f over m independent "
                "neighbours, with these chances of each state."
            )
        return "\n".join(lines + [comment + note for note in notes])

    def _as_latex(self, rows: list[tuple[Any, Any]], n_equations: int) -> list[str]:
        write, written = self._notation.latex_printer(), []
        for position, (left, right) in enumerate(rows):
            head = rf"\frac{{d{write(left)}}}{{dt}}" if position < n_equations else write(left)
            body = " \\nonumber \\\\\n    &\\quad ".join(in_lines(right, write, WIDTH))
            written.append(f"  {head} &= {body}")
        return [r"{\allowdisplaybreaks", r"\begin{align}", " \\\\\n".join(written), r"\end{align}}"]


def _as_text(rows: list[tuple[Any, Any]], n_equations: int) -> list[str]:
    written = []
    for position, (left, right) in enumerate(rows):
        head = f"d {left}/dt" if position < n_equations else as_text(left)
        written.append(f"  {head} = " + "\n      ".join(in_lines(right, as_text, WIDTH)))
    return written


def _exact(number: float) -> Any:
    """The weights of flows are small fractions, but for rounding."""
    return sympy.Rational(Fraction(float(number)).limit_denominator(10**7))
