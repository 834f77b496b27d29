"""The inner loop: draw a proposal, decide it, and carry it out."""

from typing import Any

import numpy as np

from transect.kernels.compiled import draws
from transect.kernels.compiled.draws import Rng
from transect.kernels.compiled.instructions import choose, high_product, opaque, rarely
from transect.kernels.compiled.subroutines import general, hot, part, signed
from transect.kernels.compiled.waiting import waiting_time
from transect.kernels.rules.events.running.classes import home_of, member, move, urgency_of
from transect.kernels.rules.events.running.records import (
    FIRST_TOTAL,
    INSTANT,
    NONE,
    OWN,
    SEA,
    TIME,
    TIMED,
    Run,
    exact,
)
from transect.kernels.rules.events.running.sorting import key_of, settle, touch
from transect.kernels.rules.events.running.windows import checked, most_close_calls
from transect.kernels.rules.process.intervals import HIGH, LOW
from transect.kernels.space.links import EVERYONE
from transect.kernels.space.walking import (
    ANY_STATE,
    NOWHERE,
    draw_among,
    draw_end,
    end_of,
    row_of,
    weight_of,
)

BUSY, ARRIVED, STILL, ENDED = range(4)
"""Why `proceed` returned: it is only interrupted; the next proposal comes after the stop; there is
none to come; or `until` holds."""

Proposal = tuple[int, int, int, Rng]
"""A rule or NONE, its site, and its partner or NOWHERE if that is yet to be drawn."""


@general
def proceed(run: Run, stop: float, most: int) -> tuple[int, int]:
    """Make up to `most` proposals before the time `stop`. Returns why not more, and how many."""
    if run.plan.modes[run.now.mode].sorts or run.plan.facts.until != NONE:
        return _proceed_in_full(run, stop, most)
    return _proceed_plainly(run, stop, most)


@general
def _proceed_in_full(run: Run, stop: float, most: int) -> tuple[int, int]:
    hot()
    return _loop(run, stop, most, np.bool_(False))


@general
def _proceed_plainly(run: Run, stop: float, most: int) -> tuple[int, int]:
    """The same loop, compiled without what sorting and `until` need."""
    hot()
    return _loop(run, stop, most, np.bool_(True))


@part
def _loop(run: Run, stop: float, most: int, is_plain: Any) -> tuple[int, int]:
    now, facts, values, window = run.now, run.plan.facts, run.globals.values, run.window
    rng, why, made, instants = draws.load(now.rng), BUSY, 0, 0
    while made < most and not window.is_stale:
        urgency, total = TIMED, 0.0
        if not is_plain and facts.has_instants:
            total = _add_up_classes(run, signed(INSTANT))
        if total > 0:
            urgency = INSTANT
            instants += 1
        else:
            if not is_plain and _is_over(run):
                why = ENDED
                break
            total = _add_up_classes(run, signed(TIMED))
            wait, rng_after = waiting_time(rng)
            time = values[TIME] + wait / total
            if rarely(not time <= stop):  # the same wait is drawn again after the stop
                why = ARRIVED if total > 0 else STILL
                break
            values[TIME], rng = time, rng_after
        made += 1
        rng = _propose(run, urgency, total, is_plain, rng)
    draws.save(rng, now.rng)
    run.books.timed += made - instants
    return why, made


@part
def _is_over(run: Run) -> bool:
    if run.plan.facts.until == NONE or not run.now.is_unchecked:
        return False
    run.now.is_unchecked = False
    return exact(run, run.plan.facts.until, signed(0), signed(0)) > 0


@part
def _add_up_classes(run: Run, urgency: int) -> float:
    """`running_sums` gets the rate of all the live classes before each one."""
    rates, live, total, i = run.rates, run.rates.live[urgency], 0.0, np.uint64(0)
    while i < np.uint64(run.now.n_live[urgency]):
        each = rates.classes[live[i]]
        rates.running_sums[i] = total
        total += each.count * each.activity
        i = opaque(i + np.uint64(1))
    return total


@part
def _propose(run: Run, urgency: int, total: float, is_plain: Any, rng: Rng) -> Rng:
    """One number chooses the class, and what is left of it the rule. Another chooses the sites."""
    sums, passed, i = run.rates.running_sums, np.uint64(0), np.uint64(1)
    u, rng = draws.uniform(rng)
    u *= total
    while i < np.uint64(run.now.n_live[np.uint64(urgency)]):
        passed += np.uint64(sums[i] <= u)
        i = opaque(i + np.uint64(1))
    which = signed(run.rates.live[np.uint64(urgency), passed])
    proposer = run.rates.classes[np.uint64(which)]
    u = (u - sums[passed]) / proposer.count
    word, rng = draws.bits(rng)  # 64 bits make each choice right to one part in 2**64 / sites
    site = signed(high_product(word, np.uint64(proposer.count)))
    if which != SEA:
        site = signed(run.lattice.pool[np.uint64(proposer.start + site)])
    elif run.lattice.class_of[np.uint64(site)] != SEA:
        return rng
    is_thinned = is_plain or u < proposer.thinned
    if is_thinned:
        word *= np.uint64(proposer.count)
        rule, site, partner, rng = _decide_thinned(run, proposer, site, u, word, rng)
    else:
        rule, partner = _decide_sorted(run, which, site, u - proposer.thinned), NOWHERE
    if rule == NONE:
        return rng
    return _fire(run, run.plan.rules[np.uint64(rule)], site, partner, is_thinned, is_plain, rng)


@part
def _decide_thinned(
    run: Run, proposer: Any, site: int, u: float, word: np.uint64, rng: Rng
) -> Proposal:
    """The bounds share out the range of u: first by channel, and then by entry."""
    plan, states, other, at = run.plan, run.lattice.states, NOWHERE, proposer.first_list
    if u >= proposer.own:
        u -= proposer.own
        channel, last = OWN + 1, len(plan.channels) - 1
        if rarely(last != channel):
            bounds = run.rates.by_channel[proposer.stratum, proposer.state]
            while channel <= last and u >= bounds[channel]:
                u -= bounds[channel]
                channel += 1
            if channel > last:  # by rounding
                return NONE, site, other, rng
        links = plan.links[np.uint64(plan.channels[np.uint64(channel)])]
        other, rng = draw_end(links, site, states, word, rng)
        if rarely(other == NOWHERE):
            return NONE, site, other, rng
        at += channel * plan.facts.n_states + states[np.uint64(other)]
    index, stop = signed(plan.entry_starts[np.uint64(at)]), plan.entry_starts[np.uint64(at + 1)]
    while index < stop:
        share = run.rates.shares[np.uint64(proposer.first_share + index)]
        if u < share.high:
            entry = plan.entries[np.uint64(index)]
            is_turned = entry.is_turned > 0
            site, other = choose(is_turned, other, site), choose(is_turned, site, other)
            if u < share.low or _is_below_the_rate(run, entry, site, other, u):
                return entry.rule, site, other, rng
            break
        u -= share.high
        index += 1
    return NONE, site, other, rng


@general
def _is_below_the_rate(run: Run, entry: Any, site: int, partner: int, u: float) -> bool:
    hot()
    run.books.effort += entry.cost
    if entry.sees_globals:
        _close_call(run)
    return u < checked(run, exact(run, entry.formula, site, partner), entry.rule, site)


@part
def _close_call(run: Run) -> None:
    run.window.close_calls += 1
    if run.window.close_calls == most_close_calls(run):
        run.window.is_stale = True


@part
def _decide_sorted(run: Run, which: int, site: int, u: float) -> int:
    plan, state = run.plan, np.uint64(run.lattice.states[np.uint64(site)])
    first, urgency = plan.of_state[state], urgency_of(run, which)
    for index in range(first, plan.of_state[state + np.uint64(1)]):
        rule = plan.rules[np.uint64(index)]
        if rule.sorted_from <= run.now.mode and rule.is_instant == urgency:
            if run.now.has_keys:
                u -= run.rates.memo_rates[key_of(run, site), np.uint64(index - first)]
            else:
                u -= checked(run, exact(run, rule.site_rate, site, site), index, site)
            if u < 0:
                return index
    if plan.modes[run.now.mode].sees_globals:
        _close_call(run)
    return NONE


@part
def _fire(
    run: Run, rule: Any, site: int, partner: int, is_thinned: bool, is_plain: Any, rng: Rng
) -> Rng:
    sorts = not is_plain and run.plan.modes[np.uint64(run.now.mode)].sorts > 0
    if rule.size == 1:
        touched = _change(run, site, rule.before[0], rule.after[0], sorts, signed(0))
    else:
        partner, third, rng = _draw_others(run, rule, site, partner, is_thinned, rng)
        if rule.size == 3 and third == NOWHERE:
            return rng
        sites, touched = (site, partner, third), signed(0)
        for role in range(rule.size):
            old, new = rule.before[role], rule.after[role]
            if old != new:
                touched = _change(run, sites[role], old, new, sorts, touched)
    if sorts:
        settle(run, touched)
    run.now.last_change, run.now.last_site = run.globals.values[TIME], site
    run.now.is_unchecked = True
    run.books.changes += 1
    return rng


@part
def _change(run: Run, site: int, old: int, new: int, sorts: bool, touched: int) -> int:
    """Returns the number of touched sites."""
    values, inputs = run.globals.values, run.machine.inputs
    fewer, more = np.uint64(FIRST_TOTAL + old), np.uint64(FIRST_TOTAL + new)
    values[fewer] -= 1
    values[more] += 1
    if run.plan.facts.watches_totals and rarely(
        (values[fewer] < inputs[fewer, LOW]) | (values[more] > inputs[more, HIGH])
    ):
        run.window.is_stale = True
    run.lattice.states[np.uint64(site)] = new
    if sorts:
        return touch(run, site, old, new, touched)
    move(run, site, home_of(run, site, new))
    return touched


@part
def _draw_others(
    run: Run, rule: Any, site: int, partner: int, is_thinned: bool, rng: Rng
) -> tuple[int, int, Rng]:
    """The partner, and any third site if it is in the right state.

    A sorted rate has allowed for that state already, and a thinned one has not.
    """
    states, third = run.lattice.states, NOWHERE
    if partner == NOWHERE:
        partner, rng = _draw_partner(run, rule, site, rng)
    if rule.size == 3:
        wanted = ANY_STATE if is_thinned else 1 << rule.before[2]
        third, rng = draw_among(run.plan.links[rule.links], partner, states, wanted, site, rng)
        if third != NOWHERE and states[third] != rule.before[2]:
            third = NOWHERE
    return partner, third, rng


@general
def _draw_partner(run: Run, rule: Any, site: int, rng: Rng) -> tuple[int, Rng]:
    """For a rule that is known to fire at this site."""
    hot()
    links, states, wanted = run.plan.links[rule.links], run.lattice.states, rule.before[1]
    if rule.pair_rate == NONE:
        if links.kind == EVERYONE and wanted != run.now.sea_state:
            return _draw_listed(run, wanted, site, rng)
        return draw_among(links, site, states, 1 << wanted, signed(NOWHERE), rng)
    u, rng = draws.uniform(rng)
    row, chosen, mark = row_of(links, site), NOWHERE, np.inf
    for _ in range(2):  # sum the rates, and then find the share u of that sum
        passed = 0.0
        for link in range(row.first, row.stop):
            other = end_of(links, row, link)
            if other != NOWHERE and states[other] == wanted and passed <= mark:
                rate = weight_of(links, link) * exact(run, rule.pair_rate, site, other)
                if rate > 0:
                    chosen, passed = other, passed + rate
        mark = u * passed
    return chosen, rng


@general
def _draw_listed(run: Run, state: int, but: int, rng: Rng) -> tuple[int, Rng]:
    """Any other site in a state. There is one."""
    classes, listed = run.rates.classes, 0
    for which in range(SEA + 1, run.now.n_classes):
        if classes[which].state == state or urgency_of(run, which) == INSTANT:
            listed += classes[which].count
    while True:
        position, rng = draws.below(rng, listed)
        for which in range(SEA + 1, run.now.n_classes):
            if classes[which].state == state or urgency_of(run, which) == INSTANT:
                if position < classes[which].count:
                    site = member(run, which, position)
                    if site != but and run.lattice.states[site] == state:
                        return site, rng
                    break
                position -= classes[which].count
