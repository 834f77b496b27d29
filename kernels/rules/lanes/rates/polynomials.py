"""A rate as a polynomial in the shares of some classes of sites, and its Bernstein coefficients.

All terms of a polynomial are kept at one degree, by multiplying with the sum of the shares, which
is 1. Terms then only meet if they belong to the same coefficient, so a small one is not lost
beside large ones.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from transect.kernels.rules.process.formulas import Tree, leaves
from transect.kernels.rules.process.looks import LOOKS, NEIGHBOURS, OTHERS
from transect.kernels.rules.process.rounding import ROUNDING

Monomial = tuple[tuple[int, int], ...]
"""A product of shares, in order. Each is among NEIGHBOURS or OTHERS, and of a class."""
Polynomial = dict[Monomial, Any]


class Expander:
    def __init__(
        self,
        n_classes: Mapping[int, int],
        constant: Callable[[Tree], Any],
        slopes: Callable[[Any], Mapping[int, Any]],
    ) -> None:
        """`n_classes` has those of NEIGHBOURS and OTHERS whose shares are the variables.

        `constant` gives the value of a formula without them, and `slopes` that of a look if all the
        sites were in one class, for each class that it counts.
        """
        self._n_classes = n_classes
        self._kinds = [kind for kind, meaning in LOOKS.items() if meaning.among in n_classes]
        self._constant = constant
        self._slopes = slopes

    def coefficients(self, rate: Tree, degrees: Mapping[int, int]) -> Polynomial:
        """By what the witnesses find, of which there are so many. Those left out are 0."""
        with np.errstate(all="ignore"):
            terms = self._raised(self._expand(rate), degrees)
            return {monomial: value / _orders(monomial) for monomial, value in terms.items()}

    def _expand(self, tree: Any) -> Polynomial:
        operation = tree[0]
        if operation in self._kinds:
            among = LOOKS[operation].among
            return {((among, each),): slope for each, slope in self._slopes(tree).items()}
        if not any(leaves(tree, *self._kinds)):
            return {(): self._constant(tree)}
        left = self._expand(tree[1])
        if operation == "negative":
            return _product(left, {(): -1.0})
        if operation == "/":
            divisor = self._constant(tree[2])
            return {monomial: np.divide(value, divisor) for monomial, value in left.items()}
        if operation == "^":
            power = left
            for _ in range(int(tree[2][1]) - 1):
                power = _product(power, left)
            return power
        right = self._expand(tree[2])
        if operation == "*":
            return _product(left, right)
        if operation == "-":
            right = _product(right, {(): -1.0})
        degrees = _degrees(next(iter(left))) | _degrees(next(iter(right)))
        return _collected(
            [*self._raised(left, degrees).items(), *self._raised(right, degrees).items()]
        )

    def _raised(self, polynomial: Polynomial, degrees: Mapping[int, int]) -> Polynomial:
        own = _degrees(next(iter(polynomial)))
        for among, degree in degrees.items():
            one: Polynomial = {((among, each),): 1.0 for each in range(self._n_classes[among])}
            for _ in range(degree - own[among]):
                polynomial = _product(polynomial, one)
        return polynomial


def witnessed(monomial: Monomial, among: int) -> tuple[int, ...]:
    """The classes of the witnesses among NEIGHBOURS or OTHERS, in order."""
    return tuple(each for side, each in monomial if side == among)


def _degrees(monomial: Monomial) -> Counter[int]:
    return Counter(among for among, _ in monomial)


def _orders(monomial: Monomial) -> int:
    """In how many orders witnesses can find it."""
    every = (math.factorial(len(witnessed(monomial, among))) for among in (NEIGHBOURS, OTHERS))
    return math.prod(every) // math.prod(map(math.factorial, Counter(monomial).values()))


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    return _collected(
        (tuple(sorted(one + other)), a * b) for one, a in left.items() for other, b in right.items()
    )


def _collected(terms: Iterable[tuple[Monomial, Any]]) -> Polynomial:
    """Terms that cancel to within rounding give 0."""
    found: Polynomial = {}
    for monomial, value in terms:
        if monomial in found:
            total = found[monomial] + value
            cancels = abs(total) < ROUNDING * (abs(found[monomial]) + abs(value))
            found[monomial] = np.where(cancels, 0.0, total)
        else:
            found[monomial] = value
    return found
