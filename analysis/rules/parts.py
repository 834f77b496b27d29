"""Names for the parts of equations that are long or repeated."""

import functools
import itertools
from collections import Counter
from typing import Any

import sympy

from transect.analysis.rules.notation import Call, Notation, as_text

SHORT, WIDTH = 20, 76
"""In characters: a part that may be repeated, and a line of terms."""


class Parts:
    """`counts` are the symbols of numbers of neighbours, and `mean` that of a mean over them."""

    def __init__(self, notation: Notation, counts: list[Any], mean: Any) -> None:
        self._notation, self._counts, self._mean = notation, counts, mean
        self._formulas: dict[Any, Any] = {}
        """The formula of each part, by the symbol that stands in for it."""
        self.stand_in = functools.cache(self._new_part)

    def of(self, formula: Any) -> Any:
        """The formula if it is short, and otherwise what stands in for it."""
        formula = _tidy(formula)
        return self.stand_in(formula) if len(as_text(formula)) > SHORT else formula

    def _new_part(self, formula: Any) -> Any:
        """What stands in for a formula: a function of its numbers of neighbours, if it has any."""
        name = sympy.Dummy("W")
        self._formulas[name] = formula
        counts = self._arguments(formula)
        return Call(name, *counts) if counts else name

    def _arguments(self, formula: Any) -> list[Any]:
        if formula.has(self._mean):  # it has summed over them
            return []
        return [count for count in self._counts if formula.has(count)]

    def written_out(self, formula: Any) -> Any:
        return self._filled_in(formula, set(self._formulas))

    def _filled_in(self, formula: Any, names: set[Any]) -> Any:
        """With these parts written out."""

        def applied(call: Any) -> Any:
            name, *values = call.args
            part = self._formulas[name]
            return part.xreplace(dict(zip(self._arguments(part), values, strict=True)))

        while present := formula.free_symbols & names:
            plain = {
                n: self._formulas[n] for n in present if not self._arguments(self._formulas[n])
            }
            if plain:
                formula = formula.xreplace(plain)
            else:
                formula = formula.replace(lambda f: f.func == Call and f.args[0] in names, applied)
        return formula

    def _shortened(self, formula: Any) -> Any:
        """With names for the longest parts of any term that is too long for a line."""
        terms = []
        for term in sympy.Add.make_args(formula):
            while len(as_text(term)) > WIDTH and (parts := self._nameable(term)):
                longest = max(parts, key=lambda part: len(as_text(part)))
                term = term.xreplace({longest: self.stand_in(longest)})
            terms.append(term)
        return sympy.Add(*terms)

    def _nameable(self, term: Any) -> list[Any]:
        inner = itertools.islice(sympy.preorder_traversal(term), 1, None)
        parts = [p for p in inner if isinstance(p, sympy.Expr) and p.args and p.func != Call]
        return [part for part in parts if len(as_text(part)) > SHORT]

    def rows(self, formulas: dict[Any, Any], names: dict[Any, Any]) -> list[tuple[Any, Any]]:
        """The equations, and then the parts that they are the first to name: W1, W2 and so on.

        `names` holds those that earlier equations gave, and is added to.
        """
        uses = Counter(
            name
            for formula in formulas.values()
            for term in sympy.Add.make_args(formula)
            for name in term.free_symbols & set(self._formulas)
        )
        unnamed = {
            name
            for name, n in uses.items()
            if n == 1 and name not in names and len(as_text(self._formulas[name])) < WIDTH / 2
        }
        rows = [(key, self._filled_in(formula, unnamed)) for key, formula in formulas.items()]
        for position, (left, right) in enumerate(rows):  # which grow as parts are met
            right = self._shortened(right)
            for name in [each for each in self._formulas if right.has(each) and each not in names]:
                number = len(names) + 1
                names[name] = self._notation.symbol(f"W{number}", rf"\mathcal{{W}}_{{{number}}}")
                rows.append((self.stand_in(self._formulas[name]), self._formulas[name]))
            rows[position] = left.xreplace(names), right.xreplace(names)
        return rows


def _tidy(formula: Any) -> Any:
    """Multiply out the short sums that get shorter by it, such as a*x + (1 - a)*x."""
    return formula.replace(
        lambda part: part.is_Add and sympy.count_ops(part) < 8,
        lambda part: min(part, sympy.expand_mul(part), key=sympy.count_ops),
    )
