"""What each mode of a run has to do after a change: which sites to sort again, and by what key."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.rules.events.planning.tables import ZERO, Tables
from transect.kernels.rules.events.planning.terms import Treatment
from transect.kernels.rules.events.running.records import KEYS, MODE, NONE, SORTING, THINNING
from transect.kernels.rules.process.formulas import Tree, operands
from transect.kernels.rules.process.looks import LOOKS, Look, classes_of, holds, nodes
from transect.kernels.space.links import EVERYONE

_MOST_KEYS, _MOST_MEMO = 2**16, 2**19
WORK_A_PROPOSAL = 40
"""Operations of a formula that take as long as one proposal."""


class Modes(NamedTuple):
    records: NDArray[Any]
    seen_through: list[set[int]]
    most_touched: int
    keys: NDArray[Any]
    degrees: NDArray[np.uint8]
    n_keys: int


def modes_of(
    tables: Tables, treatments: Sequence[Treatment], background: int, n_strata: int
) -> Modes:
    records, seen_through, most_touched = np.zeros(2, MODE), [], 3
    keys = np.zeros(1, KEYS), np.zeros(0, np.uint8), 0
    for mode in THINNING, SORTING:
        record, chosen = records[mode], [each for each in treatments if each.sorted_from <= mode]
        rates = [each.site_rate for each in chosen]
        formulas = [*rates, *tables.sums]
        looks = [node for formula in formulas for node in nodes(formula) if isinstance(node, Look)]
        used = [tables.links[by] for by in {look.by for look in looks} - {""}]
        reverses = [links.reverse for links in used if links.reverse and links.kind != EVERYONE]
        seen_through.append({tables.position_of(links) for links in reverses})
        depth = max(map(_depth, formulas), default=0)
        if len(reverses) < len(used) or any(look.kind == "total" for look in looks):
            depth, widest, mean = NONE, tables.sites, float(tables.sites)
        else:
            widest = sum(sum(links.widest for links in reverses) ** n for n in range(depth + 1))
            mean = sum(sum(links.mean_width for links in reverses) ** n for n in range(depth + 1))
        most_touched = max(most_touched, min(3 * widest, tables.sites + 3 * _widest(used)))
        record["sorts"], record["depth"] = bool(formulas), depth
        record["sees_globals"] = any(holds(rate, "input") for rate in rates)
        record["is_calm"] = depth != NONE and all(
            tables.in_state(each.site_rate, background, everywhere=True) == ZERO
            for each in chosen
            if each.rule.before[0] == background
        )
        work = sum(map(tables.work, rates)) / tables.n_states + sum(map(tables.work, tables.sums))
        each_site = 0.6 + work / WORK_A_PROPOSAL if formulas else 0
        if formulas and (found := _keys(tables, chosen, treatments, background, n_strata)):
            record["is_keyed"], keys, each_site = True, found, 0.25
        record["change_cost"] = min(mean, tables.sites) * each_site
    return Modes(records, seen_through, most_touched, *keys)


def _widest(used: Sequence[Any]) -> int:
    """Keyed sites are touched once for each link, and not once in all."""
    return 1 + max((links.widest for links in used if links.widest < _MOST_KEYS), default=0)


def _depth(tree: Any) -> int:
    """How many links away a change can be seen."""
    if isinstance(tree, Look):
        return _depth(tree.formula) + (0 if tree.kind == "partner" else 1)
    return max(map(_depth, operands(tree)), default=0)


def _keys(
    tables: Tables,
    chosen: Sequence[Treatment],
    treatments: Sequence[Treatment],
    background: int,
    n_strata: int,
) -> tuple[NDArray[Any], NDArray[np.uint8], int] | None:
    """If the rates follow from the numbers of neighbours in each state, and those are few."""
    rates: list[Tree] = [each.site_rate for each in chosen]
    every = [node for rate in rates for node in nodes(rate)]
    looks = [node for node in every if isinstance(node, Look)]
    if tables.sums or any(node[0] in ("input", "field") for node in every):
        return None
    if len({look.by for look in looks}) != 1 or max(map(_depth, rates)) > 1:
        return None
    if not all(look.kind in LOOKS and look.by != "" for look in looks):
        return None
    links = tables.links[looks[0].by]
    degrees = np.asarray(links.row_weights)
    if links.is_weighted or links.reverse is None or (degrees.ndim and degrees.dtype != np.uint8):
        return None
    sets = (node[1] for node in every if node[0] == "states")
    counted = [each for each in classes_of(tables.n_states, sets) if background not in each]
    record = np.zeros(1, KEYS)
    span, n_degrees = (links.widest + 1) ** len(counted), links.widest + 1 if degrees.ndim else 1
    most_rules = np.bincount([each.rule.before[0] for each in treatments]).max()
    n_keys = math.prod((tables.n_states, n_strata, n_degrees, span))
    if span > _MOST_KEYS or n_keys * int(most_rules) > _MOST_MEMO:
        return None
    for i, states in enumerate(counted):
        record["worth"][0, list(states)] = (links.widest + 1) ** i
    record["links"], record["most_rules"] = tables.position_of(links.reverse), most_rules
    record["span"], record["n_degrees"] = span, n_degrees
    return record, degrees if degrees.ndim else np.zeros(0, np.uint8), n_keys
