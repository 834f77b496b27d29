"""Any rule model in plain Python, by Gillespie's direct method: what the fast kernel must equal."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from transect.kernels.rules.process.description import Process
from transect.kernels.rules.process.formulas import Tree, evaluate

Lattice = tuple[int, ...]
"""The state of each site."""
Neighbours = Sequence[Sequence[int]]


def changes(
    rules: Process, point: Mapping[str, float], neighbours: Neighbours, lattice: Lattice
) -> dict[Lattice, float]:
    """Everything that can happen next, with its rate."""
    found: dict[Lattice, float] = Counter()  # type: ignore[assignment]
    for site, state in enumerate(lattice):
        for rule in rules.rules:
            if rule.before[0] != state:
                continue
            rate = rate_at(rule.rate, point, neighbours, lattice, site)
            if not rule.is_pair:
                found[_with(lattice, {site: rule.after[0]})] += rate
                continue
            for other in neighbours[site]:  # the site picks one of them
                if lattice[other] == rule.before[1]:
                    after = _with(lattice, {site: rule.after[0], other: rule.after[1]})
                    found[after] += rate / len(neighbours[site])
    return {after: rate for after, rate in found.items() if rate > 0}


def rate_at(
    rate: Tree, point: Mapping[str, float], neighbours: Neighbours, lattice: Lattice, site: int
) -> float:
    def value_of(leaf: Tree) -> float:
        kind, what = leaf[:2]
        if kind == "name":
            return float(point[what])
        others = [other for other in range(len(lattice)) if other != site]
        looked_at = others if kind == "far" else neighbours[site]
        number = sum(lattice[other] in what[1] for other in looked_at)
        return float(number) if kind == "count" else number / max(len(looked_at), 1)

    return float(evaluate(rate, value_of))


def run(
    rules: Process,
    point: Mapping[str, float],
    neighbours: Neighbours,
    lattice: Lattice,
    duration: float,
    rng: np.random.Generator,
) -> Lattice:
    """The lattice after `duration`."""
    while possible := changes(rules, point, neighbours, lattice):
        rates = np.array(list(possible.values()))
        duration -= rng.exponential(1 / rates.sum())
        if duration < 0:
            break
        lattice = list(possible)[rng.choice(len(rates), p=rates / rates.sum())]
    return lattice


def _with(lattice: Lattice, new: Mapping[int, int]) -> Lattice:
    return tuple(new.get(site, state) for site, state in enumerate(lattice))
