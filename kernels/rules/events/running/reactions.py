"""Instant rules in a run without lists, where they are *reactions*.

Reactions take two neighbours, every link with the same chance, and leave both in states that no
reaction takes. So after an attempt only the one or two sites that it changed can react, each once.
"""

from typing import Any

import numpy as np

from transect.kernels.compiled import draws
from transect.kernels.compiled.instructions import choose, high_product, int32_at, opaque
from transect.kernels.compiled.subroutines import part, signed
from transect.kernels.rules.events.running.records import FIRST_TOTAL, Run
from transect.kernels.space.walking import NOWHERE, end_of, row_of


@part
def react(run: Run, links: Any, site: int, other: int, key: np.uint64) -> None:
    """`other` may be NOWHERE. All chance comes from the attempt's `key`, so pauses change none."""
    word = draws.split_mix(key, 1)
    own = found = _list_partners(run, links, site, site, signed(0))
    if other != NOWHERE:
        found = _list_partners(run, links, other, site, own)
    if found:
        chosen = signed(high_product(word, np.uint64(found)))
        _fire(run, choose(chosen < own, site, other), run.now.partners[np.uint64(chosen)])
        if other != NOWHERE:
            left, word = choose(chosen < own, other, site), word * np.uint64(found)
            found = _list_partners(run, links, left, left, signed(0))
            if found:
                _fire(run, left, run.now.partners[np.uint64(high_product(word, np.uint64(found)))])


@part
def _list_partners(run: Run, links: Any, site: int, but: int, listed: int) -> int:
    """Add the neighbours with which a site can react, and return how many are then listed."""
    states, row, partners = run.lattice.states, row_of(links, site), run.now.partners
    takes, link, ends = run.plan.even.takes[states[np.uint64(site)]], row.first, links.ends
    while row.is_inner and link < row.stop:
        partners[np.uint64(listed)] = other = site + int32_at(ends, 4 * link + 3)
        listed += takes >> states[np.uint64(other)] & (other != but)
        link = signed(opaque(link + 1))
    while link < row.stop:
        partners[np.uint64(listed)] = other = end_of(links, row, link)
        if other != NOWHERE:
            listed += takes >> states[np.uint64(other)] & (other != but)
        link = signed(opaque(link + 1))
    return listed


@part
def _fire(run: Run, site: int, other: int) -> None:
    states, totals, pair = run.lattice.states, run.globals.values, (site, other)
    products = run.plan.even.products[states[np.uint64(site)], states[np.uint64(other)]]
    for role in range(2):
        here = np.uint64(pair[role])
        totals[np.uint64(FIRST_TOTAL + states[here])] -= 1
        totals[np.uint64(FIRST_TOTAL + products[role])] += 1
        states[here] = products[role]
    run.books.changes += 1
