"""What a closure is made of. The same flows are summed as numbers, and printed as symbols.

A flow is a jump of the unknowns, times the mean rate of a rule, times the probability that the rule
applies. That is a sum of unknowns times conditional probabilities, each a ratio of two such sums.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from transect.analysis.theory.batches import Floats
from transect.kernels.rules.process import looks
from transect.kernels.rules.process.description import Process, Rule, looked_at
from transect.kernels.rules.process.formulas import degree, leaves
from transect.kernels.rules.process.looks import FAR, NEAR, Around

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
