"""Whether a run can go without lists (running/even.py), and the size of its tables if so."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.rules.events.planning.lowering import Lowering
from transect.kernels.rules.events.planning.terms import Treatment
from transect.kernels.rules.events.running.records import (
    EVEN,
    GREATEST_RATE,
    MOST_PARTNERS,
    NONE,
    THINNING,
)
from transect.kernels.rules.process.description import Rule
from transect.kernels.rules.process.looks import NEAR, Look, classes_of, nodes
from transect.kernels.space.links import EVERYONE

_MOST_KEYS, _MOST_OUTCOMES = 256, 2**13
# In proposals: an attempt, drawing a link by its weight, a change, and changing one key.
_ATTEMPT, _WEIGHTED, _CHANGE, _KEY = 0.17, 0.3, 0.35, 0.06


def even_of(lowering: Lowering, treatments: Sequence[Treatment]) -> NDArray[Any]:
    """Each term must follow from the keys of a site and of the one that it picks.

    A key is a site's state, and how many of its neighbours are in each state that a term counts.
    """
    record, tables = np.zeros(1, EVEN), lowering.tables
    instant = [each.rule for each in treatments if each.rule.is_instant]
    treatments = [each for each in treatments if not each.rule.is_instant]
    if any(each.sorted_from == THINNING or len(each.rule.before) > 2 for each in treatments):
        return record
    terms = [term for each in treatments for term in each.terms]
    if not terms:
        return record
    every = [node for term in terms for node in nodes(term.rate)]
    looks = [node for node in every if isinstance(node, Look) and node.kind != "partner"]
    picked = {term.links for term in terms if term.links is not None}
    counted = {look.by for look in looks}
    if any(node[0] in ("input", "field") for node in every) or max(len(picked), len(counted)) > 1:
        return record
    if not all(look.kind in NEAR and look.formula[0] == "states" for look in looks):
        return record
    links, around = (tables.links[by.pop()] if by else None for by in (picked, counted))
    if links and np.min(links.row_weights) == 0:
        return record
    if around and (around.is_weighted or np.ndim(around.row_weights) or not around.reverse):
        return record
    if instant and (around or not _are_reactions(lowering, instant)):
        return record

    radix = int(around.row_weights) + 1 if around else 1
    classes = classes_of(tables.n_states, (look.formula[1] for look in looks))[1:]
    span = radix ** len(classes)
    n_keys = tables.n_states * span
    most_terms = max(
        sum(len(each.terms) for each in treatments if each.rule.before[0] == state)
        for state in range(tables.n_states)
    )
    n_cells = n_keys**2 if links else n_keys
    if n_keys > _MOST_KEYS or n_cells * (most_terms + 1) > _MOST_OUTCOMES:
        return record
    for i, states in enumerate(classes):
        record["worth"][0, list(states)] = radix**i
    record["span"], record["n_keys"] = span, n_keys
    record["n_cells"], record["most_terms"] = n_cells, most_terms
    record["links"] = tables.position_of(links) if links else NONE
    record["key_links"] = tables.position_of(around.reverse) if around and around.reverse else NONE
    record["attempt_cost"] = _ATTEMPT + (_WEIGHTED if links and links.is_weighted else 0)
    record["change_cost"] = _CHANGE + _KEY * (radix - 1)
    record["reaction_links"] = NONE
    for rule in instant:
        record["reaction_links"] = by = lowering.links(rule.by, for_partner=True)
        for way in 1, -1:
            own, other = rule.before[::way]
            record["takes"][0, own] |= 1 << other
            record["products"][0, own, other] = rule.after[::way]
        record["change_cost"] = _CHANGE + 2 * _KEY * tables.links[by].mean_width
    return record


def _are_reactions(lowering: Lowering, rules: Sequence[Rule]) -> bool:
    """Whether running/reactions.py can fire these instant rules."""
    taken, of_a_link = {state for rule in rules for state in rule.before}, set()
    for rule in rules:
        rate, is_alike = lowering.rate(rule), len(set(rule.before)) == 1
        if not (rule.is_pair and rate[0] == "number" and 0 < rate[1] < GREATEST_RATE):
            return False
        if taken.intersection(rule.after) or (is_alike and len(set(rule.after)) > 1):
            return False
        of_a_link.add((rule.by, rate[1] * (2 if is_alike else 1)))  # either end may begin
    if len(of_a_link) > 1 or len({frozenset(rule.before) for rule in rules}) < len(rules):
        return False
    links = lowering.tables.links[lowering.links(rules[0].by, for_partner=True)]
    if links.is_weighted or np.ndim(links.row_weights) or links.kind == EVERYONE:
        return False
    return links.widest <= MOST_PARTNERS and links.reverse is links
