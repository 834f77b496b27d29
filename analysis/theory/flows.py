"""What a closure is made of. The same flows are summed as numbers, and printed as symbols.

A flow is a jump of the unknowns, times the mean rate of a rule, times the probability that the rule
applies. That is a sum of unknowns times conditional probabilities, each a ratio of two such sums.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from transect.analysis.theory.batches import Floats
from transect.kernels.rules.process import looks, rounding
from transect.kernels.rules.process.description import Process, Rule, looked_at
from transect.kernels.rules.process.formulas import OPERATIONS, Tree, degree, leaves, rewrite
from transect.kernels.rules.process.looks import FAR, NEAR, Around, Look

States = tuple[int, ...]
Form = tuple[tuple[int, float], ...]
"""A sum of unknowns, by position and weight."""
Ratio = tuple[Form, Form]


class Unseen(NamedTuple):
    """Neighbours whose states are not known, and are independent."""

    number: float
    chance: Callable[[States], Ratio]
    """That one of them is in any of some states."""


class Flow(NamedTuple):
    rule: Rule
    jump: Mapping[int, float]
    """The change of each unknown."""
    weight: float
    base: Form
    chances: tuple[Ratio, ...] = ()
    """These multiply `base`."""
    known: States = ()
    """The states of some of the site's neighbours. The rate is averaged over the `unseen` rest."""
    unseen: tuple[Unseen, ...] = ()


class Surroundings(NamedTuple):
    """One way for the neighbours to be: its probability is `ways` times the `chances`."""

    ways: float
    chances: Counter[Ratio]
    """Each with its power."""
    counts: tuple[float, ...]
    """The neighbours in each state. States that the rule does not tell apart count as one."""


def form(weights: Floats) -> Form:
    return tuple((int(at), float(weights[at])) for at in np.flatnonzero(weights))


def is_linear(rule: Rule) -> bool:
    return degree(rule.rate, *NEAR) <= 1


def _draws(flow: Flow) -> list[tuple[Unseen, int]]:
    """A rate that is linear in the neighbours has the same mean if each group acts as one."""
    groups = [group for group in flow.unseen if group.number > 0]
    if is_linear(flow.rule):
        return [(group, 1) for group in groups]
    return [(group, round(group.number)) for group in groups]


def count_surroundings(flow: Flow, n_states: int) -> int:
    n_classes = len(looked_at(n_states, [flow.rule], *NEAR))
    return math.prod(math.comb(n + n_classes - 1, n) for _, n in _draws(flow))


def surroundings(flow: Flow, n_states: int) -> Iterator[Surroundings]:
    """What the rate of a flow is averaged over."""
    classes, draws = looked_at(n_states, [flow.rule], *NEAR), _draws(flow)
    options = (itertools.combinations_with_replacement(classes, n) for _, n in draws)
    for picked in itertools.product(*options):
        ways, chances = 1.0, Counter[Ratio]()
        counts = [float(flow.known.count(state)) for state in range(n_states)]
        for (group, n), draw in zip(draws, picked, strict=True):
            left = n
            for states, number in Counter(draw).items():
                ways *= math.comb(left, number)
                left -= number
                counts[states[0]] += number * group.number / n
                if len(classes) > 1:
                    chances[group.chance(states)] += number
        yield Surroundings(ways, chances, tuple(counts))


def rate_of(process: Process, rule: Rule, parameters: Floats, around: Around) -> Any:
    """As in a simulation. `parameters` has a row for each of the process's, and one for N."""
    names = [*process.parameters, "N"]
    rate = looks.rate(rule.rate, lambda name: parameters[names.index(name[1])], around)
    return np.maximum(rate, 0)


def mixed_rate_of(
    process: Process, rule: Rule, parameters: Floats, counts: Any, densities: Floats
) -> Any:
    """The rate with `counts` of neighbours by state, and the other sites at their `densities`."""
    n_others = np.clip(parameters[-1] - 1, 1, 1e100)
    # A solver's steps may overshoot, and a rate need not be defined for shares beyond 0 and 1.
    shares = np.maximum(densities, 0)
    for look in leaves(rule.rate, *FAR):
        states = list(look.states)
        shares[states] /= np.maximum(shares[states].sum(axis=0), 1)
    around = Around(counts, sum(counts), [each * n_others for each in shares], n_others)
    return rate_of(process, rule, parameters, around)


_N_OTHERS = (
    "min",
    ("max", ("-", ("name", "N"), ("number", 1.0)), ("number", 1.0)),
    ("number", 1e100),
)
_PLAIN = ("+", "*", "/", "^", "exp", "log", "sqrt", "tanh")
"""Operations that need no care: their rounding does not pass for a rate, or decide a tie."""
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "+": lambda a, b: (1, 1),
    "-": lambda a, b: (1, -1),
    "*": lambda a, b: (b, a),
    "/": lambda a, b: (1 / b, -a / b / b),
    "^": lambda a, b: (b * a ** (b - 1), a**b * np.log(a)),
    "negative": lambda a: (-1,),
    "exp": lambda a: (np.exp(a),),
    "log": lambda a: (1 / a,),
    "sqrt": lambda a: (0.5 / np.sqrt(a),),
    "tanh": lambda a: (np.cosh(a) ** -2,),
    "abs": lambda a: (np.sign(a),),
    "min": lambda a, b: (np.heaviside(b - a, 0.5), np.heaviside(a - b, 0.5)),
    "max": lambda a, b: (np.heaviside(a - b, 0.5), np.heaviside(b - a, 0.5)),
    "sin": lambda a: (np.cos(a),),
    "cos": lambda a: (-np.sin(a),),
    "mod": lambda a, b: (1, -np.floor(a / b)),
}
"""The derivatives by each operand. The other operations are steps, and so flat."""


class MixedRates:
    """`mixed_rate_of` for a solver, which asks over and over with the same parameters.

    Each formula comes with counts of neighbours, by state and case, and gives a row for each case.
    Its parts without `far` are worked out once for each set of parameters.
    """

    def __init__(self, process: Process, formulas: Sequence[tuple[Tree, Floats]]) -> None:
        self._names, self._parts = [*process.parameters, "N"], list[tuple[Tree, Around]]()
        self._formulas: list[tuple[Tree, slice]] = []
        self._size = 0
        for formula, counts in formulas:
            around = Around(list(counts[..., None]), counts.sum(axis=0)[:, None], (), 0)
            rows = slice(self._size, self._size + counts.shape[1])
            self._formulas.append((self._split(formula, around), rows))
            self._size = rows.stop
        self._fixed = functools.lru_cache(maxsize=4)(self._fixed_parts)

    def _split(self, formula: Tree, around: Around) -> Tree:
        """With no leaves but ("part", position) and ("far", states)."""

        def change(node: Any) -> Tree | None:
            if not any(leaves(node, *FAR)):
                self._parts.append((node, around))
                return "part", len(self._parts) - 1
            if not isinstance(node, Look):
                return None
            share = "far", node.states
            return share if node.kind == "far" else ("*", share, change(_N_OTHERS))

        return rewrite(formula, change)

    def _fixed_parts(self, packed: bytes) -> list[Any]:
        values = dict(
            zip(self._names, np.frombuffer(packed).reshape(len(self._names), -1), strict=True)
        )
        return [
            np.asarray(looks.rate(part, lambda name: values[name[1]], around), float)
            for part, around in self._parts
        ]

    def _leaves(self, parameters: Floats, densities: Floats) -> Callable[[Tree], Any]:
        parts = self._fixed(np.asarray(parameters, float).tobytes())

        def leaf(tree: Tree) -> Any:
            if tree[0] == "part":
                return parts[tree[1]]
            share = functools.reduce(np.add, (densities[state] for state in tree[1]))
            return np.minimum(np.maximum(share, 0), 1)

        return leaf

    def __call__(self, parameters: Floats, densities: Floats) -> Floats:
        leaf, rates = self._leaves(parameters, densities), np.empty((self._size, len(densities.T)))
        with np.errstate(all="ignore"):
            for formula, rows in self._formulas:
                rates[rows] = _value(formula, leaf)
        return np.maximum(rates, 0)

    def slopes(self, parameters: Floats, densities: Floats) -> dict[int, Floats]:
        """The derivatives by each density that is looked at; 0 where they are infinite."""
        leaf, found = self._leaves(parameters, densities), dict[int, Floats]()
        with np.errstate(all="ignore"):
            for formula, rows in self._formulas:
                rate, slopes = _with_slopes(formula, leaf)
                for state, slope in slopes.items():
                    if state not in found:
                        found[state] = np.zeros((self._size, len(densities.T)))
                    found[state][rows] = np.where(np.isfinite(slope) & (rate >= 0), slope, 0)
        return found


def _value(tree: Tree, leaf: Callable[[Tree], Any]) -> Any:
    if tree[0] in _PLAIN:
        return OPERATIONS[tree[0]](*[_value(each, leaf) for each in tree[1:]])
    return rounding.evaluate(tree, leaf) if tree[0] in OPERATIONS else leaf(tree)


def _with_slopes(tree: Tree, leaf: Callable[[Tree], Any]) -> tuple[Any, dict[int, Any]]:
    """The value, and by the chain rule its derivative by each density that it depends on."""
    if tree[0] not in OPERATIONS:
        return leaf(tree), dict.fromkeys(tree[1] if tree[0] == "far" else (), 1.0)
    values, inner = zip(*(_with_slopes(each, leaf) for each in tree[1:]), strict=True)
    slopes: dict[int, Any] = {}
    if tree[0] in _PARTIALS:
        for partial, of_operand in zip(_PARTIALS[tree[0]](*values), inner, strict=True):
            for state, slope in of_operand.items():
                slopes[state] = slopes.get(state, 0) + partial * slope
    return OPERATIONS[tree[0]](*values), slopes
