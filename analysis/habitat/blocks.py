"""A closure on blocks of 2 × n and n × 2 sites, with one law for each place on a landscape.

Births within a block are exact. A site outside it lies in other blocks, each of which gives its
law given the sites that the two share. Those laws are multiplied, and divided by what they have in
common (Kirkwood's superposition), so that every site of the block has its say.

A law has an axis for each of the block's sites, vacant first and then the strains, and two for the
place of the block's corner.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.space.lattices import steps

Site = tuple[int, int]
Law = NDArray[np.float32]

_MOMENTUM = 0.75
_SETTLED, _PATIENCE, _MOST_ROUNDS = 2e-4, 10, 400
"""Rounds end when no density has moved by the first in so many of them, or at the last."""
_TINY = np.float32(1e-18)


class _Other(NamedTuple):
    """Another block, by its shape and its corner."""

    shape: Site
    corner: Site

    @property
    def sites(self) -> list[Site]:
        return [(self.corner[0] + r, self.corner[1] + c) for r, c in np.ndindex(self.shape)]


def equilibrium(
    types: NDArray[Any], births: float, p_g: float, s0: float, g0: float, length: int
) -> tuple[float, float, float]:
    """rho_a, rho_b and rho_g on a periodic landscape of 0 for A and 1 for B. `births` is phi/mu."""
    strains = [name for name, present in (("s", s0 > 0), ("g", g0 * p_g > 0)) if present]
    if not strains or not births:
        return 0.0, 0.0, 0.0
    types = types if "s" in strains else types[:1, :1]
    site = np.array([len(strains), *[1] * len(strains)], "f4")
    start = functools.reduce(
        np.multiply.outer, [*[site] * (2 * length), np.ones(types.shape, "f4")]
    )
    laws = dict.fromkeys([(2, length), (length, 2)], _normal(start))
    ahead, path = dict(laws), []
    for _ in range(_MOST_ROUNDS):
        for shape in laws:
            law = _relax(ahead[shape], _settling(shape, ahead, types, births, p_g, strains))
            # Nesterov's step hastens the slow trade between strains, and shuns unstable states.
            leap = np.maximum(law + _MOMENTUM * (law - laws[shape]), law / 2)
            laws[shape], ahead[shape] = law, _normal(leap)
        held = dict(zip(strains, law.sum(tuple(range(1, law.ndim - 2)))[1:], strict=True))
        specialists, generalist = held.get("s", 0 * types), held.get("g", 0 * types)
        path.append(
            [np.mean(x) for x in (specialists * (types == 0), specialists * types, generalist)]
        )
        if len(path) > _PATIENCE and np.ptp(path[-_PATIENCE:], axis=0).max() < _SETTLED:
            break
    a, b, g = np.round(np.array(path[-1], float), 3).tolist()
    return a, b, g


def _at(site: int, state: int) -> tuple[slice, ...]:
    return (*[slice(None)] * site, slice(state, state + 1))


def _normal(law: Law) -> Law:
    return np.maximum(law / law.sum(tuple(range(law.ndim - 2))), _TINY)


def _relax(law: Law, rates: dict[tuple[int, int], Law]) -> Law:
    """Two damped steps of Jacobi's method towards the block's stationary law."""
    leaving = np.full_like(law, 0.5)
    for (site, strain), rate in rates.items():
        leaving[_at(site, 0)] += rate
        leaving[_at(site, strain)] += 1
    for _ in range(2):
        arriving: Any = law / 2
        for (site, strain), rate in rates.items():
            arriving[_at(site, strain)] += rate * law[_at(site, 0)]
            arriving[_at(site, 0)] += law[_at(site, strain)]
        law = arriving / leaving
    return _normal(law)


def _settling(
    shape: Site,
    laws: dict[Site, Law],
    types: NDArray[Any],
    births: float,
    p_g: float,
    strains: Sequence[str],
) -> dict[tuple[int, int], Law]:
    """By site and strain, the rate at which the site is filled when vacant."""
    inside, states = _Other(shape, (0, 0)).sites, len(strains) + 1

    @functools.cache
    def given(site: Site, known: frozenset[Site], other: _Other) -> Law:
        unknown = tuple(i for i, each in enumerate(other.sites) if each not in known | {site})
        joint = laws[other.shape].sum(unknown, keepdims=True)
        joint = np.moveaxis(_seen_from(joint, other.corner), other.sites.index(site), 0)
        return joint.reshape(states, *(states if s in known else 1 for s in inside), *types.shape)

    @functools.cache
    def holds(site: Site) -> Law:
        if site in inside:
            along = (states if each == site else 1 for each in inside)
            return np.eye(states, dtype="f4").reshape(states, *along, 1, 1)
        (seen, first), *others = _witnesses(shape, site)
        odds = given(site, seen, first)
        for known, other in others:
            odds = odds * (given(site, known, other) / given(site, known & seen, other))
            seen |= known
        return odds / (odds.sum(0) + _TINY**2)

    rates: dict[tuple[int, int], Law] = {}
    for (index, site), (strain, name) in itertools.product(
        enumerate(inside), enumerate(strains, 1)
    ):
        terms = []
        for near in map(tuple, (site + steps("moore")).tolist()):
            settles = _seen_from(types, site) == _seen_from(types, near) if name == "s" else p_g
            terms.append(
                holds(near)[strain][_at(index, 0)] * np.asarray(settles * births / 8, "f4")
            )
        rates[index, strain] = functools.reduce(np.add, sorted(terms, key=np.size))
    return rates


def _seen_from(field: NDArray[Any], site: Site) -> NDArray[Any]:
    """At each place, the field's value that far on."""
    return np.roll(field, (-site[0], -site[1]), (-2, -1))


@functools.cache
def _witnesses(shape: Site, site: Site) -> list[tuple[frozenset[Site], _Other]]:
    """The blocks that hold an outside site and the most of this one, with the sites shared."""
    inside = frozenset(_Other(shape, (0, 0)).sites)
    shapes = shape, shape[::-1]
    around = [_Other(s, (site[0] - r, site[1] - c)) for s in shapes for r, c in np.ndindex(s)]
    shared = {inside.intersection(other.sites): other for other in around}
    most = [(own, other) for own, other in shared.items() if not any(own < s for s in shared)]
    return sorted(most, key=lambda each: len(each[0]))
