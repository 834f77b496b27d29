"""A formula as text."""

from collections.abc import Sequence

from transect.kernels.rules.process.formulas import COMPARISONS, FUNCTIONS, Tree
from transect.kernels.rules.process.looks import LOOKS

BINDING = dict.fromkeys(COMPARISONS, 1) | {"+": 2, "-": 2, "*": 3, "/": 3, "negative": 4, "^": 5}
"""How tightly each operation holds its operands."""


def spell(tree: Tree, states: Sequence[str], tighter_than: int = 0) -> str:
    """Text that is read as the same tree."""
    kind = tree[0]
    if kind in ("number", "name"):
        return str(tree[1]).removesuffix(".0")
    if kind in LOOKS:
        return f"{kind}({', '.join(states[i] for i in tree[1][1])})"
    if kind in FUNCTIONS:
        return f"{kind}({', '.join(spell(each, states) for each in tree[1:])})"
    binding = BINDING[kind]
    text = spell(tree[-1], states, binding - (kind == "^"))
    if kind == "negative":
        text = f"-{text}"
    else:
        left = spell(tree[1], states, binding - (kind not in ("^", *COMPARISONS)))
        text = f"{left}^{text}" if kind == "^" else f"{left} {kind} {text}"
    return text if binding > tighter_than else f"({text})"
