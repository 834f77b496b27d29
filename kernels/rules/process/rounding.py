"""Arithmetic in which rounding cannot pass for a rate, nor decide a comparison.

In floating point 1 - 1/6 - 5/6 is 1e-16, and 49 * (1/49) is below 1. So each value carries the
size of the terms that it was made from. A sum that cancels to within the rounding of its terms is
0, and two values that differ by no more are equal. A rate that is merely small stays as it is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from transect.kernels.rules.process import formulas
from transect.kernels.rules.process.formulas import COMPARISONS, OPERATIONS, Tree

ROUNDING = 2.0**-48
"""The share of its size by which a value may be off."""


class Sized(NamedTuple):
    value: Any
    size: Any


def sized(value: Any) -> Sized:
    return value if isinstance(value, Sized) else Sized(value, np.abs(value))


def _sum(a: Sized, b: Sized) -> Sized:
    return settled(np.add(a.value, b.value), a.size + b.size)


def settled(value: Any, size: Any) -> Sized:
    """A sum of terms of this size in all."""
    cancels = np.abs(value) < ROUNDING * size
    return Sized(np.where(cancels, 0.0, value), np.where(cancels, 0.0, size))


def _apply(name: str, a: Sized, b: Any = None) -> Sized:
    if name == "+":
        return _sum(a, b)
    if name == "-":
        return _sum(a, _apply("negative", b))
    if name in COMPARISONS:
        is_tie = _apply("-", a, b).value == 0
        return sized(OPERATIONS[name](np.where(is_tie, b.value, a.value), b.value))
    if name == "floor":
        above = np.floor(a.value) + 1
        is_tie = (_apply("-", a, sized(above)).value == 0) & (np.floor(a.value) < a.value)
        return sized(np.where(is_tie, above, np.floor(a.value)))
    if name == "mod":
        return _apply("-", a, _apply("*", b, _apply("floor", _apply("/", a, b))))
    value = OPERATIONS[name](*(each.value for each in (a, b) if each is not None))
    if name in ("negative", "abs"):
        return Sized(value, a.size)
    if name in ("min", "max"):
        return Sized(value, np.where(value == a.value, a.size, b.size))
    if name == "*":
        return Sized(value, np.maximum(a.size * np.abs(b.value), np.abs(a.value) * b.size))
    if name == "/":
        return Sized(value, np.maximum(a.size, np.abs(value) * b.size) / np.abs(b.value))
    if name in ("sin", "cos"):  # sin(pi) is 0
        return settled(value, np.minimum(a.size, 2.0**20))
    return sized(value)


_OPERATIONS = {
    name: lambda *values, name=name: _apply(name, *map(sized, values)) for name in OPERATIONS
}


def evaluate(tree: Tree, leaf: Callable[[Any], Any]) -> Any:
    """As `formulas.evaluate`, in this arithmetic."""
    return evaluate_sized(tree, leaf).value


def evaluate_sized(tree: Tree, leaf: Callable[[Any], Any]) -> Sized:
    return sized(formulas.evaluate(tree, leaf, _OPERATIONS))
