"""Reading a formula from text."""

import functools
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

from transect.kernels.errors import InputError, suggest
from transect.kernels.rules.process.formulas import COMPARISONS, FUNCTIONS, Tree, operands
from transect.kernels.rules.process.looks import Look
from transect.kernels.rules.process.spelling import BINDING

LOOKS = ("near", "count", "far")
MAX_LENGTH, MAX_DEPTH = 4000, 100


_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="}
_TOKEN = re.compile(
    r"(?P<blank>\s+|#[^\n]*)|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>\w+)|(?P<sign>\*\*|[<>=!]=|.)"
)
_NEAR_MISSES = {
    "=": "To compare, write ==.",
    "&": "For `and`, multiply the two comparisons.",
    "and": "Multiply the two comparisons.",
    "|": "For `or`, take the max of the two comparisons.",
    "or": "Take the max of the two comparisons.",
    "if": "Multiply by a comparison, as in r * (count(a) > 1).",
    "[": "Use round brackets, as in near(a).",
    ",": "Write decimals with a point.",
    ".": "Write a function by its name alone, as in exp(x).",
    ")": "This bracket was never opened.",
}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def pointing(key: str, text: str, position: int, problem: str) -> InputError:
    """An error that quotes a rule, with a mark below a position in its rate or else in its key."""
    head = f'"{key}" = "'
    line = "".join(c if c.isprintable() else " " for c in f'{head}{text}"')
    column = len(head) + position if position >= 0 else -position
    first = max(column - 70, 0)
    return InputError(f"{problem}\n    {line[first : first + 100]}\n    {' ' * (column - first)}^")


def parse(key: str, text: str, states: Sequence[str], barred: Callable[[str], str]) -> Tree:
    """The rate of the rule `key`. `barred(name)` says why a name cannot be used, if it cannot."""
    if len(text) > MAX_LENGTH:
        raise pointing(key, text, 0, f"A rate has at most {MAX_LENGTH:,} characters. Shorten it.")
    return _Parser(key, text, states, barred).whole()


class _Parser:
    def __init__(
        self, key: str, text: str, states: Sequence[str], barred: Callable[[str], str]
    ) -> None:
        self.key, self.text, self.states, self.barred = key, text, states, barred
        found = (match for match in _TOKEN.finditer(text) if match.lastgroup != "blank")
        tokens = [_Token(m.lastgroup or "", _SPELLINGS.get(m[0], m[0]), m.start()) for m in found]
        self.waiting = [_Token("end", "", len(text)), *reversed(tokens)]

    def fail(self, token: _Token, problem: str) -> NoReturn:
        raise pointing(self.key, self.text, token.start, problem)

    def whole(self) -> Tree:
        tree = self.expression(0, 0)
        self.expect("", "")
        return tree

    def expect(self, text: str, otherwise: str) -> None:
        token = self.waiting.pop()
        if token.text == text:
            return
        if token.kind == "end":
            self.fail(token, otherwise)
        goes_on = token.kind != "sign" or token.text == "("
        hint = _NEAR_MISSES.get(token.text, "To multiply, write *." if goes_on else "Remove it.")
        self.fail(token, f"Unexpected {token.text!r}. {hint}")

    def expression(self, tighter_than: int, depth: int) -> Tree:
        """`depth` counts what stands around and before it, so that no tree gets very deep."""
        tree = self.operand(depth)
        while BINDING.get((sign := self.waiting[-1]).text, 0) > tighter_than:
            if sign.kind != "sign":
                break
            self.waiting.pop()
            right = self.expression(BINDING[sign.text] - 2 * (sign.text == "^"), depth + 1)
            if sign.text in COMPARISONS and self.waiting[-1].text in COMPARISONS:
                self.fail(self.waiting[-1], "Comparisons do not chain. Write (a < x) * (x < b).")
            tree = self.node(sign, sign.text, tree, right)
        return tree

    def node(self, token: _Token, *tree: Any) -> Tree:
        self.require_shallow(token, _depth(tree))
        return tree

    def require_shallow(self, token: _Token, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.fail(token, f"A rate goes at most {MAX_DEPTH} operations deep. Simplify it.")

    def operand(self, depth: int) -> Tree:
        token = self.waiting.pop()
        self.require_shallow(token, depth)
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail(token, "This number is too large. Use one below 1e308.")
            return "number", float(token.text)
        if token.text in ("+", "-"):
            inner = self.expression(BINDING["negative"], depth + 1)
            return inner if token.text == "+" else self.node(token, "negative", inner)
        if token.text == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")", "A bracket is still open. Close it.")
            return inner
        if token.kind != "name":
            self.fail(token, "A number, a parameter or a function belongs here.")
        if problem := self.barred(token.text):
            self.fail(token, problem)
        if self.waiting[-1].text == "(":
            self.waiting.pop()
            return self.call(token, depth + 1)
        if token.text in (*LOOKS, *FUNCTIONS):
            self.fail(token, f"{token.text} is a function. Write {token.text}(...).")
        return "name", token.text

    def call(self, name: _Token, depth: int) -> Tree:
        if name.text not in (*LOOKS, *FUNCTIONS):
            hint = (
                "Did you mean log?"
                if name.text == "ln"
                else suggest(name.text, [*LOOKS, *FUNCTIONS])
            )
            self.fail(name, f"Unknown function {name.text!r}. {hint} To multiply, write *.")
        arguments: list[Any] = []
        while not arguments or (self.waiting[-1].text == "," and self.waiting.pop()):
            is_look = name.text in LOOKS
            arguments.append(self.state(arguments) if is_look else self.expression(0, depth))
        if name.text in LOOKS and self.waiting[-1].text == "+":
            self.fail(self.waiting[-1], f"To add states, list them: {name.text}(a, b).")
        self.expect(")", f"The bracket of {name.text} is still open. Close it.")
        if name.text in LOOKS:
            return Look(name.text, ("states", tuple(sorted(arguments))))
        if name.text not in ("min", "max"):
            if len(arguments) > 1:
                self.fail(name, f"{name.text} takes one value. Write decimals with a point.")
            return self.node(name, name.text, *arguments)
        if len(arguments) < 2:
            self.fail(name, f"{name.text} takes two values or more, as in {name.text}(0, x).")
        return functools.reduce(lambda a, b: self.node(name, name.text, a, b), arguments)

    def state(self, earlier: list[int]) -> int:
        token = self.waiting.pop()
        if token.text not in self.states:
            what = (
                f"Unknown state {token.text!r}." if token.kind == "name" else "Name a state here."
            )
            self.fail(token, f"{what} {suggest(token.text, self.states)}")
        if self.states.index(token.text) in earlier:
            self.fail(token, f"{token.text} is listed twice. Remove one.")
        return self.states.index(token.text)


def _depth(tree: Tree) -> int:
    return 1 + max(map(_depth, operands(tree)), default=0)
