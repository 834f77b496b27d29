"""Going without lists, where so much happens everywhere that they cost more than they save.

Every site then makes *attempts* at one pace. An attempt looks its outcome up in a table, by the
*keys* of the site and of the one that it picks. As no attempt depends on the one before, the
processor overlaps them, and a clock that can be asked about any time spares them their waits.

Meanwhile `class_of` holds the keys.
"""

from typing import Any

import numpy as np

from transect.kernels.compiled.instructions import int32_at, opaque, rarely
from transect.kernels.compiled.subroutines import cold, general, hot, part, signed
from transect.kernels.lanes.clock import locate
from transect.kernels.rules.events.running.attempts import draw_attempts
from transect.kernels.rules.events.running.classes import home_of, move, reset_classes
from transect.kernels.rules.events.running.reactions import react
from transect.kernels.rules.events.running.records import (
    ARRIVED,
    BUSY,
    FIRST_TOTAL,
    NONE,
    OWN,
    SEA,
    TIME,
    Run,
    exact,
)
from transect.kernels.rules.events.running.sorting import keep_keys
from transect.kernels.rules.process.intervals import HIGH
from transect.kernels.space.walking import NOWHERE, end_of, row_of

BATCH, UNFILLED = 256, -1
_TOP = 2.0**64 - 2.0**11
"""An attempt's u is any 64 bits. This is the greatest float that is below 2**64."""


@part
def _entries(run: Run, state: int, other: int, picks: bool) -> tuple[int, int]:
    """Those of a site's own channel, or of the links by which it picks a site in `other`."""
    plan, channel = run.plan, OWN
    while picks and plan.channels[channel] != plan.even.links:
        channel += 1
    at = (state * len(plan.channels) + channel) * plan.facts.n_states + (other if picks else 0)
    return signed(plan.entry_starts[at]), signed(plan.entry_starts[at + 1])


@general
def greatest_rate(run: Run) -> float:
    """At any one site, whatever it picks."""
    cold()
    plan, bounds, greatest = run.plan, run.rates.bounds[-1], 0.0
    for state in range(plan.facts.n_states):
        for other in range(plan.facts.n_states):
            rate = 0.0
            for picks in range(1 if plan.even.links == NONE else 2):
                first, stop = _entries(run, state, other, picks > 0)
                for index in range(first, stop):
                    if not plan.entries[index].is_turned:
                        rate += bounds[plan.entries[index].term, HIGH]
            greatest = max(greatest, rate)
    return greatest


@general
def drop_lists(run: Run) -> None:
    cold()
    lattice, even = run.lattice, run.plan.even
    keep_keys(run, False)
    run.now.is_even, run.now.sea_state = True, NONE
    for site in range(run.plan.facts.sites):
        lattice.class_of[site] = lattice.states[site] * even.span
    for site in range(0 if even.key_links == NONE else run.plan.facts.sites):
        _shift_keys(run, site, signed(even.worth[lattice.states[site]]))


@general
def make_lists(run: Run) -> None:
    cold()
    reset_classes(run)
    run.now.is_even, run.rates.classes[SEA].count = False, 0
    for site in range(run.plan.facts.sites):
        run.lattice.class_of[site] = SEA
        move(run, site, home_of(run, site, signed(run.lattice.states[site])))


@general
def proceed_evenly(run: Run, stop: float, most: int) -> tuple[int, int]:
    """As `firing.proceed`. Each period between reviews has a clock of its own."""
    cold()
    books, pace = run.books, run.now.pace * run.plan.facts.sites
    done = books.length - books.due
    before_stop = locate(books.clock, pace * (stop - books.since), books.length)[0]
    made = min(most, before_stop - done)
    last = _attempt(run, made)
    books.timed += made
    if last:
        run.now.last_change = books.since + locate(books.clock, np.inf, done + last)[1] / pace
    if done + made == books.length:
        run.globals.values[TIME] = books.since + locate(books.clock, np.inf, books.length)[1] / pace
        return BUSY, made
    return ARRIVED if done + made == before_stop else BUSY, made


@general
def _attempt(run: Run, attempts: int) -> int:
    """Returns the last that changed anything, counted from 1; or else 0."""
    cold()
    for first in range(0, attempts, BATCH):
        size = min(BATCH, attempts - first)
        draw_attempts(run, size)
        if run.plan.even.reaction_links != NONE:
            _apply_and_react(run, first, size)
        elif run.plan.even.key_links == NONE:
            _apply_to_states(run, first, size)
        else:
            _apply_to_keys(run, first, size)
    totals, last = run.globals.values[FIRST_TOTAL:], 0
    for at in range(len(run.rates.outcomes)):
        outcome = run.rates.outcomes[at]
        if outcome.times and outcome.is_change:
            run.books.changes += outcome.times
            last = max(last, outcome.last + 1)
            for role in range(1 if run.plan.even.links == NONE else 2):
                totals[outcome.before[role]] -= outcome.times
                totals[outcome.after[role]] += outcome.times
        outcome.times = 0
    return last


@part
def _outcome(run: Run, outcomes: Any, keys: Any, attempt: Any, layout: Any, number: int) -> Any:
    """The last outcome of a cell changes nothing."""
    of_site, of_other, n_terms = layout
    at = rival = keys[attempt.site] * of_site + keys[attempt.other] * of_other
    if rarely(outcomes[at].last == UNFILLED):
        _fill(run, signed(at), signed(attempt.site), signed(attempt.other))
    stop = at + n_terms
    while True:
        at += np.uint64(attempt.u >= outcomes[rival].end)
        rival = opaque(rival + np.uint64(1))
        if rival == stop:
            break
    outcome = outcomes[at]
    outcome.times += 1
    outcome.last = number
    return outcome


@part
def _layout(even: Any) -> Any:
    """How far apart the cells are, by each of the two keys; and the terms of a cell."""
    size, picks = np.uint64(even.most_terms + 1), even.links != NONE
    of_site = size * np.uint64(even.n_keys if picks else 1)
    return of_site, size if picks else np.uint64(0), np.uint64(even.most_terms)


@general
def _apply_to_states(run: Run, first: int, size: int) -> None:
    """If keys are states, nothing needs a branch."""
    hot()
    states, drawn, outcomes = run.lattice.states, run.rates.attempts, run.rates.outcomes
    layout = _layout(run.plan.even)
    for i in range(size):
        site, other = drawn[i].site, drawn[i].other
        outcome = _outcome(run, outcomes, states, drawn[i], layout, first + i)
        states[other] = outcome.after[1]
        states[site] = outcome.after[0]


@general
def _apply_and_react(run: Run, first: int, size: int) -> None:
    hot()
    states, drawn, outcomes = run.lattice.states, run.rates.attempts, run.rates.outcomes
    layout, links = _layout(run.plan.even), run.plan.links[run.plan.even.reaction_links]
    for i in range(size):
        outcome = _outcome(run, outcomes, states, drawn[i], layout, first + i)
        if outcome.is_change:
            site, other = drawn[i].site, drawn[i].other
            states[other], states[site] = outcome.after[1], outcome.after[0]
            is_alone = outcome.after[1] == outcome.before[1]
            react(run, links, signed(site), signed(NOWHERE if is_alone else other), drawn[i].u)


@general
def _apply_to_keys(run: Run, first: int, size: int) -> None:
    hot()
    keys, drawn, outcomes = run.lattice.class_of, run.rates.attempts, run.rates.outcomes
    layout = _layout(run.plan.even)
    for i in range(size):
        outcome = _outcome(run, outcomes, keys, drawn[i], layout, first + i)
        if outcome.is_change:
            _change(run, signed(drawn[i].site), outcome.before[0], outcome.after[0])
            _change(run, signed(drawn[i].other), outcome.before[1], outcome.after[1])


@general
def _fill(run: Run, at: int, site: int, other: int) -> None:
    """A cell's outcomes, from the first sites that are found in it."""
    cold()
    plan, outcomes, total = run.plan, run.rates.outcomes, 0.0
    own, picked = signed(run.lattice.states[site]), signed(run.lattice.states[other])
    for each in range(at, at + plan.even.most_terms + 1):
        outcome = outcomes[each]
        outcome.end, outcome.is_change, outcome.last = ~np.uint64(0), False, 0
        outcome.before[0] = outcome.after[0] = own
        outcome.before[1] = outcome.after[1] = picked
    for picks in range(1 if plan.even.links == NONE else 2):
        first, stop = _entries(run, own, picked, picks > 0)
        for index in range(first, stop):
            entry = plan.entries[index]
            if not entry.is_turned:
                rule, outcome = plan.rules[entry.rule], outcomes[at]
                total += exact(run, entry.formula, site, other)
                outcome.end = np.uint64(min(total / run.now.pace * 2.0**64, _TOP))
                outcome.is_change = True
                for role in range(rule.size):
                    outcome.after[role] = rule.after[role]
                at += 1


@part
def _change(run: Run, site: int, old: int, new: int) -> None:
    even, lattice, here = run.plan.even, run.lattice, np.uint64(site)
    if old != new:
        lattice.states[here] = new
        lattice.class_of[here] += (signed(new) - signed(old)) * even.span
        _shift_keys(run, site, signed(even.worth[new]) - signed(even.worth[old]))


@part
def _shift_keys(run: Run, site: int, change: Any) -> None:
    links, keys = run.plan.links[np.uint64(run.plan.even.key_links)], run.lattice.class_of
    row, ends = row_of(links, site), links.ends
    if row.is_inner:
        step = np.uint64(0)
        while step < np.uint64(row.stop):
            keys[np.uint64(site + int32_at(ends, signed(step) * 4 + 3))] += change
            step = opaque(step + np.uint64(1))
        return
    for link in range(row.first, row.stop):
        other = end_of(links, row, link)
        if other != NOWHERE:
            keys[np.uint64(other)] += change
