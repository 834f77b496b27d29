"""A formula as text."""

from collections.abc import Sequence
from typing import Any

from transect.kernels.rules.process.formulas import COMPARISONS, FUNCTIONS
from transect.kernels.rules.process.looks import Look

BINDING = dict.fromkeys(COMPARISONS, 1) | {"+": 2, "-": 2, "*": 3, "/": 3, "negative": 4, "^": 5}
"""How tightly each operation holds its operands."""


def spell(tree: Any, states: Sequence[str], tighter_than: int = 0, in_look: bool = False) -> str:
    """Text that is read as the same tree."""

    def inner(operand: Any, binding: int = 0) -> str:
        return spell(operand, states, binding, in_look)

    kind = tree[0]
    if kind == "number":
        short = str(tree[1]).removesuffix(".0")
        return str(tree[1]) if in_look and short in states else short  # a state may be called 1
    if kind in ("name", "field", "defined", "place"):
        return tree[1]
    if kind in ("time", "draw"):
        return f"{tree[-1]}()"
    if kind == "states":
        return ", ".join(states[i] for i in tree[1])
    if isinstance(tree, Look):
        by = f", by = {tree.by}" if tree.by else ""
        return f"{kind}({spell(tree.formula, states, 0, True)}{by})"
    if kind in FUNCTIONS:
        return f"{kind}({', '.join(map(inner, tree[1:]))})"
    binding = BINDING[kind]
    text = inner(tree[-1], binding - 1 if kind == "^" else binding)
    if kind == "negative":
        text = f"-{text}"
    else:
        left = inner(tree[1], binding if kind in ("^", *COMPARISONS) else binding - 1)
        text = f"{left}^{text}" if kind == "^" else f"{left} {kind} {text}"
    return text if binding > tighter_than else f"({text})"
