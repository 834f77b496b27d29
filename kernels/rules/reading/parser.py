"""Reading a formula from text."""

import functools
import math
import re
from typing import Any, NamedTuple, NoReturn

from transect.kernels.errors import InputError, suggest
from transect.kernels.rules.process.formulas import COMPARISONS, FUNCTIONS, Tree, operands
from transect.kernels.rules.process.looks import EVERYONE, LOOKS, NEIGHBOURS, Look
from transect.kernels.rules.process.spelling import BINDING
from transect.kernels.rules.reading.vocabulary import PLACES, Vocabulary

MAX_LENGTH, MAX_DEPTH, MAX_PARTS, MAX_NESTED_LOOKS = 4000, 100, 10_000, 4

_LOOKS = [kind for kind in LOOKS if kind != "others"]
_WITHOUT_VALUES = {"time": ("time",), "uniform": ("draw", "uniform"), "normal": ("draw", "normal")}
_CALLS = (*_LOOKS, *FUNCTIONS, *_WITHOUT_VALUES)
_NEVER_PARAMETERS = ("near", "count", "far", "exp", "log", "sqrt", "tanh", "abs", "min", "max")
"""The other calls are told from parameters by their bracket, as sweep files use their names."""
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
    "%": "For a remainder, write mod(a, b).",
    "[": "Use round brackets, as in near(a).",
    ",": "Write decimals with a point.",
    ".": "Write a function by its name alone, as in exp(x).",
    ")": "This bracket was never opened.",
}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Extent(NamedTuple):
    depth: int
    parts: int
    looks: int
    """How many lie inside each other."""


def pointing(key: str, text: str, position: int, problem: str) -> InputError:
    """An error that quotes a formula, with a mark below a position in it or else in its key."""
    head = f'"{key}" = "'
    line = "".join(c if c.isprintable() else " " for c in f'{head}{text}"')
    column = len(head) + position if position >= 0 else -position
    first = max(column - 70, 0)
    return InputError(f"{problem}\n    {line[first : first + 100]}\n    {' ' * (column - first)}^")


def parse(key: str, value: Any, kind: int, vocabulary: Vocabulary) -> Tree:
    """The formula given for `key`. A definition in it is the leaf ("defined", name)."""
    text = str(value)
    is_formula = isinstance(value, str | int | float) and not isinstance(value, bool)
    if not is_formula or text in ("inf", "nan"):
        raise pointing(key, text, 0, "Give a finite number, or an expression in quotes.")
    if len(text) > MAX_LENGTH:
        raise pointing(
            key, text, 0, f"A formula has at most {MAX_LENGTH:,} characters. Shorten it."
        )
    return _Parser(key, text, kind, vocabulary).whole()


class _Parser:
    def __init__(self, key: str, text: str, kind: int, vocabulary: Vocabulary) -> None:
        self.key, self.text, self.kind, self.vocabulary = key, text, kind, vocabulary
        self.states, self.open_looks = vocabulary.states, 0
        found = (match for match in _TOKEN.finditer(text) if match.lastgroup != "blank")
        tokens = [_Token(m.lastgroup or "", _SPELLINGS.get(m[0], m[0]), m.start()) for m in found]
        self.waiting = [_Token("end", "", len(text)), *reversed(tokens)]
        self.extents: dict[int, tuple[Tree, _Extent]] = {}

    def fail(self, token: _Token, problem: str) -> NoReturn:
        raise pointing(self.key, self.text, token.start, problem)

    def whole(self) -> Tree:
        tree = self.expression(0, 0)
        self.expect("", "")
        return tree

    def ahead(self, steps: int) -> str:
        return self.waiting[max(len(self.waiting) - 1 - steps, 0)].text

    def accept(self, text: str) -> bool:
        if is_next := self.ahead(0) == text:
            self.waiting.pop()
        return is_next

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
            binding = BINDING["*"] if sign.text == "^" else BINDING[sign.text]
            right = self.expression(binding, depth + 1)
            if sign.text in COMPARISONS and self.ahead(0) in COMPARISONS:
                self.fail(self.waiting[-1], "Comparisons do not chain. Write (a < x) * (x < b).")
            tree = self.node(sign, (sign.text, tree, right))
        return tree

    def node(self, token: _Token, tree: Tree) -> Tree:
        extent = self.extent(tree)
        self.require_shallow(token, extent.depth)
        if extent.parts > MAX_PARTS:
            self.fail(token, f"Written out, this has over {MAX_PARTS:,} parts. Simplify it.")
        if extent.looks > MAX_NESTED_LOOKS:
            self.fail(token, f"Looks nest at most {MAX_NESTED_LOOKS} deep. Use a neighbourhood.")
        return tree

    def extent(self, tree: Any) -> _Extent:
        """Of the tree with its definitions written out."""
        if tree[0] == "defined":
            return self.extent(self.vocabulary.definitions[tree[1]])
        if id(tree) not in self.extents:
            is_look = isinstance(tree, Look) and tree.formula[0] != "states"
            inner = [self.extent(each) for each in ((tree.formula,) if is_look else operands(tree))]
            depths, parts, looks = zip(_Extent(0, 0, 0), *inner, strict=True)
            nested = max(looks) + 1 if isinstance(tree, Look) else max(looks)
            self.extents[id(tree)] = tree, _Extent(1 + max(depths), 1 + sum(parts), nested)
        return self.extents[id(tree)][1]

    def require_shallow(self, token: _Token, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.fail(token, f"A formula goes at most {MAX_DEPTH} operations deep. Simplify it.")

    def allowed(self, token: _Token, part: Tree) -> Tree:
        if problem := self.vocabulary.objection(part, self.kind, self.open_looks > 0):
            self.fail(token, problem)
        return part

    def operand(self, depth: int) -> Tree:
        token = self.waiting.pop()
        self.require_shallow(token, depth)
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail(token, "This number is too large. Use one below 1e308.")
            if self.open_looks and token.text in self.states:
                self.fail(token, f"This may be a state. For the number, write {token.text}.0.")
            return "number", float(token.text)
        if token.text in ("+", "-"):
            inner = self.expression(BINDING["negative"], depth + 1)
            return inner if token.text == "+" else self.node(token, ("negative", inner))
        if token.text == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")", "A bracket is still open. Close it.")
            return inner
        if token.kind != "name":
            self.fail(token, "A number, a parameter or a function belongs here.")
        if self.accept("("):
            return self.call(token, depth + 1)
        return self.allowed(token, self.name(token))

    def name(self, token: _Token) -> Tree:
        name, vocabulary = token.text, self.vocabulary
        if name in PLACES.get(self.kind, ()):
            return "place", name
        if name in self.states and (name != "N" or self.open_looks):
            return "states", (self.states.index(name),)
        if name in vocabulary.fields:
            return "field", name
        if name in vocabulary.definitions:
            return "defined", name
        if name in vocabulary.neighbourhoods:
            self.fail(token, f"{name} is a neighbourhood. Write near(..., by = {name}).")
        if name in _NEVER_PARAMETERS:
            self.fail(token, f"{name} is a function. Write {name}(...).")
        if problem := vocabulary.not_yet.get(name) or vocabulary.why_not_a_name(name):
            self.fail(token, problem)
        return "name", name

    def call(self, name: _Token, depth: int) -> Tree:
        if name.text not in _CALLS:
            hint = "Did you mean log?" if name.text == "ln" else suggest(name.text, _CALLS)
            self.fail(name, f"Unknown function {name.text!r}. {hint} To multiply, write *.")
        if name.text in _LOOKS:
            return self.allowed(name, self.node(name, self.look(name, depth)))
        if name.text in _WITHOUT_VALUES:
            if not self.accept(")"):
                self.fail(self.waiting[-1], f"Write {name.text}() with nothing in the brackets.")
            return self.allowed(name, _WITHOUT_VALUES[name.text])
        arguments = [self.expression(0, depth)]
        while self.accept(","):
            arguments.append(self.expression(0, depth))
        self.expect(")", f"The bracket of {name.text} is still open. Close it.")
        if name.text in ("min", "max"):
            if len(arguments) < 2:
                self.fail(name, f"{name.text} takes two values or more, as in {name.text}(0, x).")
            return functools.reduce(lambda a, b: self.node(name, (name.text, a, b)), arguments)
        if name.text == "mod" and len(arguments) != 2:
            self.fail(name, "mod takes two values, as in mod(time(), 12).")
        if name.text != "mod" and len(arguments) > 1:
            self.fail(name, f"{name.text} takes one value. Write decimals with a point.")
        return self.node(name, (name.text, *arguments))

    def look(self, name: _Token, depth: int) -> Look:
        self.open_looks += 1
        arguments, by = [self.argument([], depth)], ""
        while not by and self.accept(","):
            if (self.ahead(0), self.ahead(1)) == ("by", "="):
                by = self.neighbourhood(name)
            else:
                arguments.append(self.argument(arguments, depth))
        self.open_looks -= 1
        self.expect(")", f"The bracket of {name.text} is still open. Close it.")
        if states := _summed_states(arguments):
            return Look(name.text, ("states", states), by)
        if len(arguments) > 1:
            self.fail(name, "Only states can be listed. Add formulas with +.")
        return Look(name.text, arguments[0], by)

    def argument(self, earlier: list[Tree], depth: int) -> Tree:
        token, vocabulary = self.waiting[-1], self.vocabulary
        if self.ahead(1) not in (",", ")", "") and token.text != ")":
            return self.expression(0, depth)
        if token.text in self.states:
            state = "states", (self.states.index(self.waiting.pop().text),)
            if state in earlier:
                self.fail(token, f"{token.text} is listed twice. Remove one.")
            return state
        known = [*self.states, *vocabulary.fields, *vocabulary.definitions]
        if token.text in vocabulary.neighbourhoods:
            self.fail(token, f"{token.text} is a neighbourhood. Write by = {token.text}.")
        # In a model with states such as 1 and 2, another whole number is a slip.
        is_number = token.kind == "number" and not (
            token.text.isdigit() and any(map(str.isdigit, self.states))
        )
        if not (is_number or token.text in known or token.text in vocabulary.not_yet):
            is_word = token.kind in ("name", "number")
            what = f"Unknown state {token.text!r}." if is_word else "Name a state here."
            self.fail(token, f"{what} {suggest(token.text, known)}")
        return self.expression(0, depth)

    def neighbourhood(self, look: _Token) -> str:
        by, _, token = (self.waiting.pop() for _ in range(3))
        if LOOKS[look.text].among != NEIGHBOURS:
            self.fail(by, f"{look.text} takes no neighbourhood. Use near or count.")
        if token.text not in (known := (*self.vocabulary.neighbourhoods, EVERYONE)):
            hint = "Leave out the quotes." if token.text in "'\"" else suggest(token.text, known)
            self.fail(token, f"Name one of [model.neighbourhoods] here. {hint}")
        return token.text


def _summed_states(terms: list[Tree]) -> tuple[int, ...]:
    """The states, if the terms add up different ones and nothing else."""
    states, waiting = [], list(terms)
    while waiting:
        term = waiting.pop()
        if term[0] == "+":
            waiting += term[1:]
        elif term[0] == "states":
            states += term[1]
        else:
            return ()
    return tuple(sorted(states)) if len(set(states)) == len(states) else ()
