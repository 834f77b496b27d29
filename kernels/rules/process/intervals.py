"""Formulas in compiled code, as a least and a greatest value over a range of surroundings.

One interpreter serves every model. Given a single surrounding, both values are the one that
`looks.rate` gives.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.subroutines import hot, part, routine, signed
from transect.kernels.rules.process.formulas import Tree, operands
from transect.kernels.rules.process.looks import LOOKS, MEAN, NEIGHBOURS
from transect.kernels.rules.process.rounding import ROUNDING

_LEAVES = ("atom", "number", "input", "look")
ATOM, NUMBER, INPUT, LOOK = range(4)
_UNARY = ("negative", "abs", "exp", "log", "sqrt", "tanh", "sin", "cos", "floor")
NEGATIVE, ABS, EXP, LOG, SQRT, TANH, SIN, COS, FLOOR = range(10, 19)
_BINARY = ("+", "-", "*", "/", "^", "min", "max", "mod", "either")
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MIN, MAX, MOD, EITHER = range(30, 39)
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
LESS, AT_MOST, MORE, AT_LEAST, SAME, DIFFERENT = range(50, 56)
_CODES = {
    name: code
    for names, first in ((_LEAVES, ATOM), (_UNARY, NEGATIVE), (_BINARY, ADD), (_COMPARISONS, LESS))
    for code, name in enumerate(names, first)
}
STEP = np.dtype(
    [("code", "i4"), ("among", "i2"), ("takes", "i2"), ("argument", "i8"), ("number", "f8")]
)
LOW, HIGH, SIZE = range(3)

Span = tuple[float, float, float]
"""A LOW and a HIGH value, and the SIZE of the terms that they were made from (rounding.py)."""


class Machine(NamedTuple):
    steps: NDArray[Any]
    """The formulas in postfix form. A look's argument has a bit for each of its states."""
    starts: NDArray[np.int64]
    """Where each formula's steps begin."""
    atoms: NDArray[np.float64]
    """By point, the value of each leaf ("atom", position)."""
    inputs: NDArray[np.float64]
    """The LOW and the HIGH value of each leaf ("input", position)."""
    box: NDArray[np.int64]
    """For NEIGHBOURS and OTHERS, the LOW and the HIGH number of them in each state.

    States that a rate does not tell apart may all be counted under the first of them.
    """
    stack: NDArray[np.float64]


def machine_of(
    formulas: Iterable[Tree], n_states: int, atoms: NDArray[np.float64], n_inputs: int = 0
) -> Machine:
    """Beside the usual operations there is ("either", a, b), for a value that may be either."""
    steps: list[tuple[int, int, int, int, float]] = []

    def walk(tree: Any) -> int:
        """Returns how much of the stack it needs."""
        inner = tree[1:] if tree[0] == "either" else operands(tree)
        depths = [i + walk(operand) for i, operand in enumerate(inner)]
        if tree[0] in LOOKS:
            steps.append((LOOK, *LOOKS[tree.kind], sum(1 << s for s in tree.states), 0))
        elif tree[0] == "number":
            steps.append((NUMBER, 0, 0, 0, tree[1]))
        else:
            steps.append((_CODES[tree[0]], 0, 0, 0 if depths else tree[1], 0))
        return max(depths, default=1)

    starts, depth = [0], 0
    for formula in formulas:
        depth = max(depth, walk(formula))
        starts.append(len(steps))
    return Machine(
        steps=np.array(steps, STEP),
        starts=np.array(starts),
        atoms=atoms,
        inputs=np.zeros((n_inputs, 2)),
        box=np.zeros((2, 2, n_states), np.int64),
        stack=np.zeros((depth + 1, 3)),
    )


@routine
def rate_within(machine: Machine, point: int, formula: int, degree: int, others: int) -> Any:
    """Bounds of a formula in the machine's box. They are NaN if it may be undefined there."""
    hot()
    stack, depth, top = machine.stack, 0, (0.0, 0.0, 0.0)
    for at in range(machine.starts[formula], machine.starts[formula + 1]):
        step = machine.steps[at]
        if step.code >= ADD:
            depth -= 1
            left = stack[depth, LOW], stack[depth, HIGH], stack[depth, SIZE]
            top = _modulo(left, top) if step.code == MOD else _binary(signed(step.code), left, top)
        elif step.code >= NEGATIVE:
            top = _unary(step.code, top)
        else:
            stack[depth, LOW], stack[depth, HIGH], stack[depth, SIZE] = top
            depth += 1
            if step.code == LOOK:
                top = _look(machine.box, step, degree if step.among == NEIGHBOURS else others)
            elif step.code == INPUT:
                top = _span(machine.inputs[step.argument, LOW], machine.inputs[step.argument, HIGH])
            else:
                value = machine.atoms[point, step.argument] if step.code == ATOM else step.number
                top = _span(value, value)
    return top[LOW], top[HIGH]


@part
def _span(low: float, high: float) -> Span:
    return low, high, max(abs(low), abs(high))


@part
def _look(box: Any, step: Any, sites: int) -> Span:
    """The sites that are not counted must be in the other states."""
    least, most, rest_least, rest_most = 0, 0, sites, sites
    for state in range(box.shape[2]):
        low, high = box[step.among, LOW, state], box[step.among, HIGH, state]
        if step.argument >> state & 1:
            least, most = least + low, most + high
        else:
            rest_least, rest_most = rest_least - high, rest_most - low
    unit = max(sites, 1) if step.takes == MEAN else 1
    return _span(max(least, rest_least) / unit, min(most, rest_most) / unit)


@part
def _unary(code: int, x: Span) -> Span:
    low, high, size = x
    if not low <= high or (code in (LOG, SQRT) and low < 0):
        return _span(math.nan, math.nan)
    if code == NEGATIVE:
        return -high, -low, size
    if code == ABS:
        return max(low, -high, 0.0), max(-low, high), size
    if code == EXP:
        return _span(math.exp(low), math.exp(high))
    if code == LOG:
        return _span(math.log(low), math.log(high))
    if code == SQRT:
        return _span(math.sqrt(low), math.sqrt(high))
    if code == TANH:
        return _span(math.tanh(low), math.tanh(high))
    return _floor(x) if code == FLOOR else _wave(code, x)


@routine
def _floor(x: Span) -> Span:
    """What falls short of a whole number only by rounding reaches it."""
    low, high = np.floor(x[LOW]), np.floor(x[HIGH])
    if high < x[HIGH] and high + 1 - x[HIGH] < ROUNDING * (x[SIZE] + abs(high + 1)):
        high += 1
    return _span(high if x[LOW] == x[HIGH] else low, high)


@routine
def _wave(code: int, x: Span) -> Span:
    low, high, size = x
    if code == SIN:
        a, b, crest = math.sin(low), math.sin(high), 0.25
    else:
        a, b, crest = math.cos(low), math.cos(high), 0.0
    least, most = min(a, b), max(a, b)
    if low < high:
        first, last = low / math.tau - crest, high / math.tau - crest  # in turns from a crest
        if np.ceil(first) <= last:
            most = 1.0
        if np.ceil(first - 0.5) <= last - 0.5:
            least = -1.0
    return _sum((least, most, min(size, 2.0**20)), _span(0.0, 0.0))


@routine
def _modulo(x: Span, y: Span) -> Span:
    turns = _floor(_binary(signed(DIVIDE), x, y))
    if turns[LOW] < turns[HIGH]:
        return _span(min(y[LOW], 0.0), max(y[HIGH], 0.0))
    return _binary(signed(SUBTRACT), x, _binary(signed(MULTIPLY), y, turns))


@routine
def _binary(code: int, x: Span, y: Span) -> Span:
    """Rounding keeps order, so what is worked out from the ends bounds the rounded results too."""
    (a, b, x_size), (c, d, y_size) = x, y
    if not (a <= b and c <= d):
        return _span(math.nan, math.nan)
    if code == ADD:
        return _sum(x, y)
    if code == SUBTRACT:
        return _sum(x, (-d, -c, y_size))
    if code >= LESS:
        return _compare(code, x, y)
    if code == EITHER:
        return min(a, c), max(b, d), max(x_size, y_size)
    if code in (MIN, MAX):
        low, high = (min(a, c), min(b, d)) if code == MIN else (max(a, c), max(b, d))
        if low == high:  # `_sum` takes the size of a single value for exact
            return low, high, x_size if a == b == low else y_size
        return low, high, max(x_size, y_size)
    if code == MULTIPLY:
        p, q, r, s = a * c, a * d, b * c, b * d
        is_lost = (a < 0 < b and math.isinf(max(-c, d))) or (c < 0 < d and math.isinf(max(-a, b)))
        size = max(x_size * max(-c, d), max(-a, b) * y_size)
    elif code == DIVIDE:
        p, q, r, s = a / c, a / d, b / c, b / d
        is_lost = c <= 0 <= d and (c < d or a < 0 < b)
        least = min(abs(c), abs(d))
        size = max(x_size, max(-a, b) / least * y_size) / least
    else:
        p, q, r, s = a**c, a**d, b**c, b**d
        is_lost = a < 0 and (c < d or (c < 0 <= b and a < b))
        if a < 0 < b and c > 0:  # with a single exponent, two of the four are spare
            q = q if math.isnan(q) or c < d else 0.0
        size = max(abs(p), abs(q), abs(r), abs(s))
    if is_lost or p != p or q != q or r != r or s != s:
        return _span(math.nan, math.nan)
    return min(p, q, r, s), max(p, q, r, s), size


@part
def _sum(x: Span, y: Span) -> Span:
    """An end is 0 if it cancels itself, or if a value within the span may."""
    low, high, size = x[LOW] + y[LOW], x[HIGH] + y[HIGH], x[SIZE] + y[SIZE]
    slack = ROUNDING * size
    if x[LOW] == x[HIGH] and y[LOW] == y[HIGH]:
        return (0.0, 0.0, 0.0) if abs(low) < slack else (low, high, size)
    if min(x[LOW], y[LOW]) >= 0 or max(x[HIGH], y[HIGH]) <= 0:
        return low, high, size
    if -ROUNDING * (abs(x[LOW]) + abs(y[LOW])) < low < slack:
        low = 0.0
    if -slack < high < ROUNDING * (abs(x[HIGH]) + abs(y[HIGH])):
        high = 0.0
    return low, high, size


@part
def _compare(code: int, x: Span, y: Span) -> Span:
    if code in (MORE, AT_LEAST):
        x, y = y, x
    low, high, _ = _sum(x, (-y[HIGH], -y[LOW], y[SIZE]))
    if x[LOW] == y[HIGH]:  # infinite ones too
        low = 0.0
    if x[HIGH] == y[LOW]:
        high = 0.0
    if code in (LESS, MORE):
        is_sure, is_possible = high < 0, low < 0
    elif code in (AT_MOST, AT_LEAST):
        is_sure, is_possible = high <= 0, low <= 0
    elif code == SAME:
        is_sure, is_possible = low == high == 0, low <= 0 <= high
    else:
        is_sure, is_possible = not low <= 0 <= high, not low == high == 0
    return _span(1.0 if is_sure else 0.0, 1.0 if is_possible else 0.0)
