"""Setting the bounds for a new window, and choosing how the run goes on.

Every choice follows from the run's own history, so where it pauses changes no bit.
"""

import math

from transect.kernels.compiled import draws
from transect.kernels.compiled.subroutines import cold, general, part, signed
from transect.kernels.rules.events.running.classes import (
    enliven,
    first_level,
    home_of,
    n_listed,
    rounded_up,
    set_activity,
    urgency_of,
)
from transect.kernels.rules.events.running.even import drop_lists, make_lists
from transect.kernels.rules.events.running.records import (
    ENDLESS,
    FIRST_TOTAL,
    INSTANT,
    NONE,
    SEA,
    SORTING,
    THINNING,
    TIME,
    TIMED,
    TOO_FAST,
    Run,
    fail,
    has_failed,
)
from transect.kernels.rules.events.running.sorting import drain, sort_all
from transect.kernels.rules.events.running.windows import (
    in_window,
    narrow,
    open_window,
    usable_bound,
)
from transect.kernels.rules.process.intervals import HIGH, LOW

MOST_AT_ONCE, MOST_AT_ONCE_A_SITE = 10**6, 1000
"""So many proposals may come in no time."""
_EVEN = SORTING + 1
"""The third way to go on, beside the two modes that keep lists."""
_EVEN_PERIODS = 64
_NO_TIME = 2.0**-56  # of the duration, for each proposal


@general
def renew(run: Run, must_sort: bool) -> None:
    """Open a window around the present, narrow enough for every bound to be of use."""
    cold()
    window = run.window
    must_sort |= run.plan.modes[run.now.mode].sees_globals > 0
    while True:
        open_window(run)
        window.is_undecided = window.is_stale = False
        bound_terms(run, True)
        if must_sort and not window.is_undecided:
            sort_all(run)
        if has_failed(run) or not window.is_undecided:
            break
        narrow(run, False)
    _weigh_classes(run)


@general
def _weigh_classes(run: Run) -> None:
    cold()
    _share_out(run, run.now.mode)
    run.now.n_live[TIMED] = run.now.n_live[INSTANT] = 0
    for which in range(run.now.n_classes):
        each = run.rates.classes[which]
        is_free = which >= first_level(run) and each.sorted == 0
        each.activity = 0.0
        if not (is_free or (which == SEA and run.now.sea_state == NONE)):
            set_activity(run, which)
        if each.activity > 0:
            enliven(run, which)


@general
def bound_terms(run: Run, of_globals: bool) -> None:
    """Of the terms that depend on globals, or of the others, which need it only once."""
    cold()
    plan, inputs, bounds = run.plan, run.machine.inputs, run.rates.bounds
    first_static = len(run.globals.values)
    for stratum in range(len(bounds)):
        for i in range(plan.statics.shape[1]):
            inputs[first_static + i, LOW] = plan.statics[stratum, i, LOW]
            inputs[first_static + i, HIGH] = plan.statics[stratum, i, HIGH]
        for index in range(len(plan.terms)):
            term = plan.terms[index]
            if (term.sees_globals > 0) != of_globals:
                continue
            if stratum and (term.is_unsure or not plan.statics.shape[1]):
                low, high = bounds[0, index, LOW], bounds[0, index, HIGH]
            else:
                low, high = in_window(run, index)
                if term.is_unsure:
                    high = _bound_unsure(run, index, low, high)
            bounds[stratum, index, LOW] = low if low > 0 else 0.0
            bounds[stratum, index, HIGH] = rounded_up(high) if high > 0 else 0.0


@part
def _bound_unsure(run: Run, index: int, low: float, high: float) -> float:
    """Such a rate is the same at every site, and matters only if the rule's states are there."""
    term = run.plan.terms[index]
    rule = run.plan.rules[term.rule]
    for i in range(rule.size):
        if run.machine.inputs[FIRST_TOTAL + rule.before[i], HIGH] == 0:
            return 0.0
    return usable_bound(run, low, high, term.rule, term.formula, signed(NONE))


@general
def _share_out(run: Run, mode: int) -> float:
    """Give each link's terms to the end that proposes least. Returns the rate of all proposals."""
    cold()
    plan, rates, population = run.plan, run.rates, run.rates.population
    n_strata, n_states, n_channels = rates.by_channel.shape
    for stratum in range(n_strata):
        for state in range(n_states):
            population[stratum, state] = 0
    if run.now.is_even:
        for state in range(n_states):
            population[-1, state] = run.globals.values[FIRST_TOTAL + state]
    else:
        for which in range(run.now.n_classes):
            each = rates.classes[which]
            population[each.stratum, each.state] += each.count
    for index in range(len(plan.entries)):
        entry = plan.entries[index]
        is_used = plan.rules[entry.rule].sorted_from > mode
        if is_used and entry.opposite != NONE:
            ours, theirs = _proposals(run, index), _proposals(run, entry.opposite)
            is_used = ours < theirs if entry.is_turned else ours <= theirs
        rates.is_used[index] = is_used
    total, filled = 0.0, 0
    for stratum in range(n_strata):
        for group in range(n_states * n_channels):
            most = 0.0
            for at in range(group * n_states, (group + 1) * n_states):
                rates.share_starts[stratum * n_states * n_channels * n_states + at] = filled
                filled, rate = _list_shares(run, stratum, at, filled)
                most = max(most, rate)
            state, channel = divmod(group, n_channels)
            rates.by_channel[stratum, state, channel] = most
            total += most * population[stratum, state]
    return total


@general
def _list_shares(run: Run, stratum: int, at: int, filled: int) -> tuple[int, float]:
    """Of one list of entries. Returns how many shares are then filled, and their sum."""
    plan, rates, rate = run.plan, run.rates, 0.0
    for index in range(plan.entry_starts[at], plan.entry_starts[at + 1]):
        entry = plan.entries[index]
        bounds, rule = rates.bounds[stratum, entry.term], plan.rules[entry.rule]
        if rates.is_used[index] and bounds[HIGH] > 0:
            share = rates.shares[filled]
            share.begin, share.sure, share.end = rate, rate + bounds[LOW], rate + bounds[HIGH]
            share.entry, share.is_turned = index, entry.is_turned
            share.old, share.new, share.home = rule.before[0], rule.after[0], NONE
            if rule.size == 1 and not len(plan.strata):
                share.home = home_of(run, signed(0), rule.after[0])
            filled, rate = filled + 1, share.end
    rest = rates.shares[filled]
    rest.entry, rest.sure, rest.end = NONE, -math.inf, math.inf
    return filled + 1, rate


@part
def _proposals(run: Run, index: int) -> float:
    entry, rate = run.plan.entries[index], 0.0
    for stratum in range(len(run.rates.bounds)):
        sites = run.rates.population[stratum, entry.anchor]
        rate += sites * run.rates.bounds[stratum, entry.term, HIGH]
    return rate


@general
def open_books(run: Run) -> None:
    cold()
    books = run.books
    books.due = books.length = run.plan.facts.period
    books.since, books.timed, books.changes, books.effort = run.globals.values[TIME], 0, 0, 0.0
    if run.now.is_even:
        books.due = books.length = _EVEN_PERIODS * run.plan.facts.period
        books.clock, rng = draws.bits(draws.load(run.now.rng))
        draws.save(rng, run.now.rng)


@general
def review(run: Run) -> None:
    """Look back over a period: list the sea if it has shrunk, and take the cheapest way on."""
    cold()
    now, books, facts = run.now, run.books, run.plan.facts
    elapsed = run.globals.values[TIME] - books.since
    is_stalled = elapsed < _NO_TIME * facts.duration * books.length
    books.stalled = books.stalled + books.length if is_stalled else 0
    if books.stalled > MOST_AT_ONCE + MOST_AT_ONCE_A_SITE * facts.sites:
        fail(run, TOO_FAST if books.timed else ENDLESS, 0, 0, 0.0)
        return
    books.idle = 0 if books.changes else books.idle + books.length
    must_sort = now.sea_state != NONE and 2 * n_listed(run) > facts.sites
    if must_sort:
        drain(run)
    present = _EVEN if now.is_even else now.mode
    way = _cheapest_way(run, present) if facts.can_sort or now.pace else present
    if way != present:
        if now.is_even:
            make_lists(run)
        now.mode, must_sort = THINNING if way == _EVEN else way, True
        if way == _EVEN:
            drop_lists(run)
    open_books(run)
    if now.is_even:
        return
    if must_sort or not run.plan.modes[now.mode].sees_globals:
        renew(run, must_sort)
    else:  # a new window would sort every site
        _weigh_classes(run)


@general
def _cheapest_way(run: Run, present: int) -> int:
    """A run changes its way once it has lost as much by staying as the change will cost."""
    cold()
    books, plan, costs = run.books, run.plan, _costs(run)
    best = present
    for way in range(len(costs)):
        if costs[way] < costs[best]:
            best = way
    if best == present:
        books.regret /= 2
        return present
    books.regret += costs[present] - costs[best]
    is_in_part = _EVEN not in (best, present) and plan.modes[best].is_calm
    sites = n_listed(run) if is_in_part else plan.facts.sites
    if books.regret <= sites * (plan.modes[SORTING].change_cost if best == SORTING else 0.5):
        return present
    books.regret = 0.0
    return best


@general
def _costs(run: Run) -> tuple[float, float, float]:
    """Of the last period in proposals, by THINNING, SORTING and evenly, at the present bounds."""
    cold()
    now, books, plan = run.now, run.books, run.plan
    thinned, unsorted = _share_out(run, signed(THINNING)), _share_out(run, signed(SORTING))
    rate, may_be_even = now.pace * plan.facts.sites, now.pace > 0
    if not now.is_even:
        rate = unsorted if now.mode == SORTING else thinned
        for which in range(now.n_classes):
            if urgency_of(run, which) == TIMED:
                rate += run.rates.classes[which].count * run.rates.classes[which].sorted
            elif run.rates.classes[which].count:  # instant rules are waiting
                may_be_even = False
        if now.mode == THINNING:
            books.dearness = 1 + books.effort / max(books.timed, 1)
    time = books.timed / (rate + 1e-300)
    thinning = time * thinned * books.dearness + books.changes * plan.modes[THINNING].change_cost
    sorting = time * unsorted + books.changes * (1 + plan.modes[SORTING].change_cost)
    attempts = time * now.pace * plan.facts.sites
    evenly = attempts * plan.even.attempt_cost + books.changes * plan.even.change_cost
    sorting = sorting if plan.facts.can_sort else math.inf
    return thinning, sorting, evenly if may_be_even else math.inf
