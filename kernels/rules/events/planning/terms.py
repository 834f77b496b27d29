"""Splitting a rule's rate into terms that can be proposed, and deciding when to sort it instead."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from transect.kernels.rules.events.planning.lowering import Lowering
from transect.kernels.rules.events.planning.ranges import LOOK_KINDS
from transect.kernels.rules.events.planning.tables import NARROW, ONE, ZERO, Tables, fold, number
from transect.kernels.rules.events.running.records import GREATEST_RATE, NEVER, SORTING, THINNING
from transect.kernels.rules.process.description import Rule
from transect.kernels.rules.process.formulas import Tree, leaves, operands
from transect.kernels.rules.process.looks import NEAR, Look, classes_of, holds, nodes
from transect.kernels.space.links import EVERYONE


class Term(NamedTuple):
    """A site picks one of its links at a rate, and the rule fires if the other end is in `states`.

    A term without links picks nothing.
    """

    rate: Tree
    links: int | None = None
    states: tuple[int, ...] = (0,)
    turned: Tree | None = None
    """The rate at which the other end would have to pick, for the same effect."""
    is_unsure: bool = False
    """It has to be checked in each window."""


@dataclass(frozen=True)
class Treatment:
    """How one rule is run."""

    rule: Rule
    site_rate: Tree
    pair_rate: Tree | None
    terms: list[Term]
    sorted_from: int


def treatment_of(lowering: Lowering, rule: Rule) -> Treatment:
    site_rate, pair_rate = lowering.rates_at_site(rule)

    def treated(terms: list[Term], sorted_from: int) -> Treatment:
        return Treatment(rule, site_rate, pair_rate, terms, sorted_from)

    if site_rate == ZERO:
        return treated([], NEVER)
    if rule.is_instant:
        return treated([], THINNING)
    looks = [node for node in nodes(site_rate) if isinstance(node, Look) and node.kind != "partner"]
    is_narrow = all(x.by != "" and lowering.tables.links[x.by].mean_width <= NARROW for x in looks)
    for terms in _ways(lowering, rule, site_rate):
        if all(_is_sound(lowering, term.rate) for term in terms):
            terms = [
                term if _is_sound(lowering, term.turned) else term._replace(turned=None)
                for term in terms
            ]
            return treated(terms, SORTING if looks and is_narrow else NEVER)
    (whole,) = terms
    if holds(whole.rate, "field", *LOOK_KINDS):
        return treated([], THINNING)
    return treated([whole._replace(turned=None, is_unsure=True)], NEVER)


def _is_sound(lowering: Lowering, rate: Tree | None) -> bool:
    if rate is None:
        return False
    low, high = lowering.ranges.span(rate)
    return low >= 0 and high < GREATEST_RATE


def _ways(lowering: Lowering, rule: Rule, site_rate: Tree) -> Iterator[list[Term]]:
    """The best comes first. The last is one term for the whole rate."""
    tables, rate = lowering.tables, lowering.rate(rule)
    if len(rule.before) > 1:
        by = lowering.links(rule.by, for_partner=True)
        if tables.links[by].kind == EVERYONE and rule.is_pair and not holds(rate, "partner"):
            yield [Term(site_rate)]
        else:
            yield [_on_links(tables, rate, by, rule.before[1:2], is_mean=True)]
        return
    yield _split(tables, rate, keeps_rest=True)
    yield _split(tables, rate, keeps_rest=False)
    yield [Term(rate)]


def _split(tables: Tables, rate: Tree, keeps_rest: bool) -> list[Term]:
    """Take out the looks in which the rate is linear, the widest first.

    Unless it `keeps_rest`, what is added to a mean goes inside it: 1 - near(a) is near(1 - a).
    """
    looks = dict.fromkeys(leaves(rate, *NEAR))
    for look in sorted(looks, key=lambda each: -tables.links[each.by].mean_width):
        if (parts := _linear_in(look, rate)) is None:
            continue
        factor, rest = parts
        has_neighbours = np.min(tables.links[look.by].row_weights) > 0
        takes_rest = not keeps_rest and look.kind == "near" and has_neighbours
        sets, terms = (leaf[1] for leaf in leaves(look.formula, "states")), []
        for states in classes_of(tables.n_states, sets):
            seen = tables.look("partner", tables.in_state(look.formula, states[0]))
            each = fold("+", fold("*", factor, seen), rest if takes_rest else ZERO)
            if each != ZERO:
                terms.append(_on_links(tables, each, look.by, states, look.kind == "near"))
        return terms if takes_rest else terms + _split(tables, rest, keeps_rest)
    return [] if rate == ZERO else [Term(rate)]


def _linear_in(look: Look, tree: Any) -> tuple[Tree, Tree] | None:
    """A factor and a rest, such that the tree is factor * look + rest, if there are such."""
    if tree == look:
        return ONE, ZERO
    if look not in leaves(tree, look.kind):
        return ZERO, tree
    parts = [each for operand in operands(tree) if (each := _linear_in(look, operand))]
    if len(parts) < len(operands(tree)):
        return None
    factors, rests = zip(*parts, strict=True)
    if tree[0] in ("+", "-", "negative"):
        return fold(tree[0], *factors), fold(tree[0], *rests)
    if tree[0] in ("*", "/") and factors[1] == ZERO:
        return fold(tree[0], factors[0], rests[1]), fold(tree[0], *rests)
    if tree[0] == "*" and factors[0] == ZERO:
        return fold("*", rests[0], factors[1]), fold("*", *rests)
    return None


def _on_links(tables: Tables, rate: Tree, by: int, states: tuple[int, ...], is_mean: bool) -> Term:
    """`rate` is for each unit of weight or, for a mean, for all the site's links together."""
    links, weight = tables.links[by], tables.row_weight(by)
    forward = rate if is_mean else fold("*", rate, weight)
    if links.reverse is None or not links.widest:
        return Term(forward, by, states)
    theirs = tables.look("partner", tables.row_weight(tables.position_of(links.reverse)))
    if is_mean:  # a site that was picked has some weight, whatever the others have
        weights = np.atleast_1d(links.row_weights)
        least = weights[weights > 0].min() if weights.any() else 1
        theirs = fold("/", theirs, fold("max", weight, number(least)))
    return Term(forward, by, states, fold("*", rate, theirs))
