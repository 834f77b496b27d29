"""The course of a block: for each seed in turn, set the sites, let events happen and take notes."""

import math

import numpy as np

from transect.kernels.compiled import draws
from transect.kernels.compiled.jit import kernel
from transect.kernels.compiled.references import by_reference
from transect.kernels.compiled.subroutines import cold, general, hot, part, signed
from transect.kernels.compiled.waiting import waiting_time
from transect.kernels.rules.events.running.absorption import can_fire
from transect.kernels.rules.events.running.classes import home_of, member, move, reset_classes
from transect.kernels.rules.events.running.even import greatest_rate, make_lists
from transect.kernels.rules.events.running.firing import proceed
from transect.kernels.rules.events.running.records import (
    ARRIVED,
    ENDED,
    FIRST_TOTAL,
    NONE,
    SEA,
    STILL,
    THINNING,
    TIME,
    Run,
    exact,
    has_failed,
)
from transect.kernels.rules.events.running.reviewing import bound_terms, open_books, renew, review
from transect.kernels.rules.events.running.sorting import add_up, keep_keys
from transect.kernels.rules.events.running.windows import adapt, first_margins
from transect.kernels.rules.recording.log import SNAPSHOTS, note
from transect.kernels.space.links import EVERYONE
from transect.kernels.space.walking import NOWHERE, end_of, row_of

PURPOSES = ("start", "one by one")
_START, _EVENTS = range(2)
_STEPS = 3
"""Of a budget, for one proposal."""


@kernel
def advance(run: Run, stop_seed: int, budget: int) -> int:
    """Spend about `budget` steps on the seeds before `stop_seed`, and return the rest."""
    return _advance(by_reference(run), stop_seed, budget)


@general
def _advance(run: Run, stop_seed: int, budget: int) -> int:
    cold()
    now = run.now
    while budget > 0 and now.seed < stop_seed:
        if now.has_begun:
            budget -= _go_on(run, budget)
        else:
            budget -= _begin(run)
        if now.moment == len(run.log.times) or has_failed(run):
            now.seed += 1
            now.has_begun, now.moment = False, 0
    return budget


@general
def _go_on(run: Run, budget: int) -> int:
    """As far as the next thing that is not an event. Returns the steps that this took."""
    cold()
    now, books, window, facts = run.now, run.books, run.window, run.plan.facts
    moment = run.log.times[now.moment]
    each = _STEPS * (run.plan.even.attempt_cost if now.is_even else 1)
    a_change = run.plan.even.change_cost if now.is_even else run.plan.modes[now.mode].change_cost
    most = min(int(budget / (each + _STEPS * (facts.dearest + a_change))) + 1, books.due)
    spent = books.effort + books.changes * a_change
    why, made = proceed(run, min(moment, window.end), most)
    books.due -= made
    steps = 1 + int(made * each + _STEPS * (books.effort + books.changes * a_change - spent))
    if has_failed(run):
        return steps
    if why == ENDED:
        run.notes.stopped_at[now.seed] = run.globals.values[TIME]
        return steps + _finish(run, not can_fire(run))
    if why == STILL and not facts.has_time:
        return steps + _finish(run, True)
    if why in (ARRIVED, STILL):
        if moment < window.end or run.globals.values[TIME] >= moment == window.end:
            if now.moment == len(run.log.times) - 1:
                return steps + _finish(run, not can_fire(run))
            return steps + _note(run, now.moment + 1)
        # That wait is known to be long, so it must not be used again.
        draws.save(waiting_time(draws.load(now.rng))[1], now.rng)
        run.globals.values[TIME], now.carry, window.is_stale = window.end, 0.0, True
    if window.is_stale:
        adapt(run)
        renew(run, False)
        steps += facts.sites if run.plan.modes[now.mode].sees_globals else facts.review_cost
    if books.due == 0:
        review(run)
    if books.idle > 2 * facts.sites and not has_failed(run):
        if not can_fire(run):
            return steps + _finish(run, True)
        books.idle = 0
        renew(run, False)
    return steps


@general
def _begin(run: Run) -> int:
    cold()
    now, books, facts = run.now, run.books, run.plan.facts
    if now.n_classes == 0:
        bound_terms(run, False)
        now.pace = greatest_rate(run) if run.plan.even.n_keys else 0.0
    _clear(run)
    placed = _place(run)
    draws.save(draws.load(run.start.generators[now.seed, _EVENTS]), now.rng)
    now.has_begun = now.is_unchecked = True
    now.mode, now.last_change, now.last_site = THINNING, 0.0, facts.sites // 2
    run.globals.values[TIME] = now.carry = 0.0
    add_up(run, signed(NONE))
    books.idle = books.stalled = 0
    books.regret, books.dearness = 0.0, 1.0
    open_books(run)
    first_margins(run)
    renew(run, run.plan.modes[THINNING].sorts > 0)
    return 50 + placed


@general
def _clear(run: Run) -> None:
    """Put every site back into the sea. Only those that have left it take any time."""
    cold()
    lattice, values = run.lattice, run.globals.values
    if run.now.is_even:
        make_lists(run)
    keep_keys(run, False)
    for which in range(SEA + 1, run.now.n_classes):
        for position in range(run.rates.classes[which].count):
            site = member(run, which, position)
            lattice.states[site], lattice.class_of[site] = run.start.background, SEA
    reset_classes(run)
    for state in range(run.plan.facts.n_states):
        values[FIRST_TOTAL + state] = 0
    values[FIRST_TOTAL + run.start.background] = run.plan.facts.sites


@general
def _place(run: Run) -> int:
    """Returns the number of sites that were set."""
    hot()
    start, sites, placed = run.start, run.plan.facts.sites, len(run.start.patch)
    rng = draws.load(start.generators[run.now.seed, _START])
    run.now.sea_state = NONE
    for site in start.patch:
        _set(run, site, start.patch_state)
    for state in range(len(start.scattered)):
        placed += start.scattered[state]
        for _ in range(start.scattered[state]):
            site, rng = draws.below(rng, sites)
            while run.lattice.class_of[site] != SEA:
                site, rng = draws.below(rng, sites)
            _set(run, site, state)
    if start.is_uniform and 2 * placed <= sites:
        run.now.sea_state = start.background
        return placed
    run.rates.classes[SEA].count = 0
    for site in range(sites):
        if run.lattice.class_of[site] == SEA:
            state = start.background
            if len(start.given):
                state = signed(start.given[site])
            elif len(start.cuts):
                state, rng = draws.rank(rng, start.cuts)
            _set(run, site, state)
    return sites


@general
def _set(run: Run, site: int, state: int) -> None:
    hot()
    run.lattice.states[site] = state
    run.globals.values[FIRST_TOTAL + run.start.background] -= 1
    run.globals.values[FIRST_TOTAL + state] += 1
    move(run, site, home_of(run, site, state))


@general
def _finish(run: Run, is_absorbed: bool) -> int:
    """The sites stay as they are for the rest of the run."""
    cold()
    now, last, steps = run.now, len(run.log.times), 0
    run.log.absorbed_at[now.seed, 0] = now.last_change if is_absorbed else math.nan
    while now.moment < last:
        steps += _note(run, now.moment + 1 if run.plan.facts.measures_time else last)
    return steps


@general
def _note(run: Run, stop: int) -> int:
    """Note the sites as they are, at the moments before `stop`. Returns the steps taken."""
    cold()
    now, log, facts, values = run.now, run.log, run.plan.facts, run.globals.values
    tallies, time, passes = run.notes.tallies, values[TIME], 0
    values[TIME] = log.times[now.moment]
    for i in range(len(tallies)):
        if i < facts.n_states:
            tallies[i, 0] = values[FIRST_TOTAL + i]
        else:
            tallies[i, 0] = exact(run, facts.first_measure + i - facts.n_states, 0, 0)
            passes += 1
    values[TIME] = time
    if len(run.notes.pair_counts):
        _count_pairs(run)
        passes += 1
    note(log, now.seed, signed(0), tallies, run.notes.pair_counts, now.moment, stop)
    for snapshot in range(log.before[now.moment, SNAPSHOTS], log.before[stop, SNAPSHOTS]):
        for site in range(facts.sites):
            log.snapshots[now.seed, 0, snapshot, site] = run.lattice.states[site]
        passes += 1
    now.moment = stop
    return 10 + passes * facts.sites


@part
def _count_pairs(run: Run) -> None:
    facts, counts, states = run.plan.facts, run.notes.pair_counts, run.lattice.states
    links, totals = run.plan.links[facts.pair_links], run.notes.tallies
    for pair in range(len(counts)):
        a, b = divmod(pair, facts.n_states)
        others = signed(totals[b, 0]) - 1 if a == b else signed(totals[b, 0])
        counts[pair, 0] = signed(totals[a, 0]) * others if links.kind == EVERYONE else 0
    for site in range(0 if links.kind == EVERYONE else facts.sites):
        row = row_of(links, site)
        for link in range(row.first, row.stop):
            other = end_of(links, row, link)
            if other != NOWHERE:
                counts[states[site] * facts.n_states + states[np.uint64(other)], 0] += 1
