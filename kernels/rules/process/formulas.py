"""A formula as a tree, and walks over it."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Tree = tuple[Any, ...]
"""An operation and its operands, such as ("+", left, right), or a leaf:

- ("number", 2.0), or ("name", "b") for a parameter;
- ("states", (0, 2)), which is 1 at a site in one of the states in those positions, and else 0;
- ("field", "rain"), or ("time",);
- a `looks.Look`, whose own formula is about other sites, and so is no operand.

The formula of a neighbourhood or a field has leaves such as ("place", "dx"), ("draw", "normal"),
("column", "area") and ("map", rows, columns, packed values).
"""


def _defined(operation: Any) -> Callable[[Any, Any], Any]:
    """The operation, undefined wherever an operand is."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, operation(a, b))


FUNCTIONS: dict[str, Any] = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "tanh": np.tanh}
FUNCTIONS |= {"abs": np.abs, "min": np.minimum, "max": np.maximum}
FUNCTIONS |= {"sin": np.sin, "cos": np.cos, "floor": np.floor, "mod": np.mod}
COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
COMPARISONS |= {"==": np.equal, "!=": np.not_equal}
OPERATIONS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
OPERATIONS |= {"^": _defined(np.power), "negative": np.negative, **FUNCTIONS}
OPERATIONS |= {name: _defined(compare) for name, compare in COMPARISONS.items()}


def operands(tree: Tree) -> tuple[Tree, ...]:
    return tree[1:] if tree[0] in OPERATIONS else ()


def leaves(tree: Tree, *kinds: str) -> Iterator[Any]:
    """The leaves of these kinds, from left to right."""
    if tree[0] in kinds:
        yield tree
    for operand in operands(tree):
        yield from leaves(operand, *kinds)


def rewrite(tree: Tree, change: Callable[[Any], Tree | None]) -> Tree:
    """The tree with every part replaced for which `change` has something, outermost first."""
    if (changed := change(tree)) is not None:
        return changed
    return (tree[0], *(rewrite(each, change) for each in tree[1:])) if operands(tree) else tree


def evaluate(tree: Tree, leaf: Callable[[Any], Any], operations: Any = OPERATIONS) -> Any:
    """The value, given those of the leaves other than numbers. What is undefined is NaN."""
    if not operands(tree):
        return tree[1] if tree[0] == "number" else leaf(tree)
    values = [evaluate(each, leaf, operations) for each in tree[1:]]
    with np.errstate(all="ignore"):
        return operations[tree[0]](*values)


def degree(tree: Tree, *kinds: str) -> float:
    """The degree as a polynomial in the leaves of these kinds; infinite if it is not one."""
    degrees = [degree(each, *kinds) for each in operands(tree)]
    if not any(degrees):
        return int(tree[0] in kinds)
    if tree[0] in ("+", "-", "negative") or (tree[0] == "/" and not degrees[1]):
        return max(degrees)
    if tree[0] == "*":
        return sum(degrees)
    is_whole_power = tree[0] == "^" and tree[2][0] == "number" and tree[2][1] in range(1, 100)
    return degrees[0] * tree[2][1] if is_whole_power else math.inf
