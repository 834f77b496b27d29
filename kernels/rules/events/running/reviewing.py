"""Setting the bounds for a new window, and choosing how the run goes on.

Every choice follows from the run's own history, so where it pauses changes no bit.
"""

from transect.kernels.compiled.subroutines import cold, general, part, signed
from transect.kernels.rules.events.running.classes import (
    enliven,
    first_level,
    n_listed,
    rounded_up,
    set_activity,
    urgency_of,
)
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
    for which in range(run.now.n_classes):
        each = rates.classes[which]
        population[each.stratum, each.state] += each.count
    for index in range(len(plan.entries)):
        entry = plan.entries[index]
        is_used = plan.rules[entry.rule].sorted_from > mode
        if is_used and entry.opposite != NONE:
            ours, theirs = _proposals(run, index), _proposals(run, entry.opposite)
            is_used = ours < theirs if entry.is_turned else ours <= theirs
        for stratum in range(n_strata):
            share = rates.shares[stratum * len(plan.entries) + index]
            share.low = rates.bounds[stratum, entry.term, LOW] if is_used else 0.0
            share.high = rates.bounds[stratum, entry.term, HIGH] if is_used else 0.0
    total = 0.0
    for stratum in range(n_strata):
        for group in range(n_states * n_channels):
            most = 0.0
            for at in range(group * n_states, (group + 1) * n_states):
                rate = 0.0
                for index in range(plan.entry_starts[at], plan.entry_starts[at + 1]):
                    rate += rates.shares[stratum * len(plan.entries) + index].high
                most = max(most, rate)
            state, channel = divmod(group, n_channels)
            rates.by_channel[stratum, state, channel] = most
            total += most * population[stratum, state]
    return total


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
    books.due, books.since = run.plan.facts.period, run.globals.values[TIME]
    books.timed = books.changes = 0
    books.effort = 0.0


@general
def review(run: Run) -> None:
    """Look back over a period: list the sea if it has shrunk, and take the cheaper mode."""
    cold()
    books, facts, must_sort = run.books, run.plan.facts, False
    elapsed = run.globals.values[TIME] - books.since
    is_stalled = elapsed < _NO_TIME * facts.duration * facts.period
    books.stalled = books.stalled + facts.period if is_stalled else 0
    if books.stalled > MOST_AT_ONCE + MOST_AT_ONCE_A_SITE * facts.sites:
        fail(run, TOO_FAST if books.timed else ENDLESS, 0, 0, 0.0)
        return
    books.idle = 0 if books.changes else books.idle + facts.period
    listed = n_listed(run)
    if run.now.sea_state != NONE and 2 * listed > facts.sites:
        drain(run)
        must_sort = True
    if facts.can_sort:
        other = SORTING if run.now.mode == THINNING else THINNING
        books.regret = max(books.regret + _cost_beyond_the_other_mode(run), 0.0)
        to_sort = listed if run.plan.modes[other].is_calm else facts.sites
        if books.regret > to_sort * run.plan.modes[SORTING].change_cost:
            run.now.mode, books.regret, must_sort = other, 0.0, True
    open_books(run)
    if must_sort or not run.plan.modes[run.now.mode].sees_globals:
        renew(run, must_sort)
    else:  # a new window would sort every site
        _weigh_classes(run)


@general
def _cost_beyond_the_other_mode(run: Run) -> float:
    """Over the last period, in proposals. The other's cost follows from its bounds at present."""
    cold()
    books, modes = run.books, run.plan.modes
    thinning, sorting = _share_out(run, signed(THINNING)), _share_out(run, signed(SORTING))
    sorted_rate = 0.0
    for which in range(run.now.n_classes):
        if urgency_of(run, which) == TIMED:
            sorted_rate += run.rates.classes[which].count * run.rates.classes[which].sorted
    extra = books.changes * (modes[SORTING].change_cost - modes[THINNING].change_cost)
    if run.now.mode == THINNING:
        books.dearness = 1 + books.effort / max(books.timed, 1)
        kept = (sorting + sorted_rate) / (thinning + sorted_rate + 1e-300)
        return books.timed * books.dearness * (1 - kept) - books.changes - extra
    more = thinning / (sorting + sorted_rate + 1e-300)
    return books.timed * (1 - min(more, 1e9) * books.dearness) + extra
