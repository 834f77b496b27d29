"""The inner loop: draw a proposal, decide it, and carry it out."""

from typing import Any

import numpy as np

from transect.kernels.compiled import draws
from transect.kernels.compiled.draws import Rng
from transect.kernels.compiled.instructions import choose, high_product, opaque, rarely
from transect.kernels.compiled.subroutines import general, hot, part, signed
from transect.kernels.compiled.waiting import waiting_time
from transect.kernels.rules.events.running.classes import home_of, member, move, urgency_of
from transect.kernels.rules.events.running.even import proceed_evenly
from transect.kernels.rules.events.running.records import (
    ARRIVED,
    BUSY,
    ENDED,
    FIRST_TOTAL,
    INSTANT,
    NONE,
    OWN,
    SEA,
    STILL,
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


@general
def proceed(run: Run, stop: float, most: int) -> tuple[int, int]:
    """Make up to `most` proposals before the time `stop`. Returns why not more, and how many."""
    if run.now.is_even:
        return proceed_evenly(run, stop, most)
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
    rng, why, left, instants, changes = draws.load(now.rng), BUSY, most, 0, 0
    while left and not window.is_stale:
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
            time, ahead = values[TIME], now.carry + wait / total
            if rarely(not ahead <= stop - time):  # the same wait is drawn again after the stop
                why = ARRIVED if total > 0 else STILL
                break
            values[TIME], rng = time + ahead, rng_after
            now.carry = ahead - (values[TIME] - time)
        left -= 1
        site, rng = _propose(run, urgency, total, is_plain, rng)
        if site != NOWHERE:
            now.last_change, now.last_site = values[TIME], site
            changes += 1
            if not is_plain:
                now.is_unchecked = True
    draws.save(rng, now.rng)
    run.books.timed += most - left - instants
    run.books.changes += changes
    return why, most - left


@part
def _is_over(run: Run) -> bool:
    if run.plan.facts.until == NONE or not run.now.is_unchecked:
        return False
    run.now.is_unchecked = False
    return exact(run, run.plan.facts.until, signed(0), signed(0)) > 0


@part
def _add_up_classes(run: Run, urgency: int) -> float:
    """`running_sums` gets the rate of all the live classes before each one."""
    classes, sums, live = run.rates.classes, run.rates.running_sums, run.rates.live[urgency]
    total, i, n_live = 0.0, np.uint64(0), np.uint64(run.now.n_live[urgency])
    while i < n_live:
        each = classes[live[i]]
        sums[i] = total
        total += each.count * each.activity
        i = opaque(i + np.uint64(1))
    return total


@part
def _propose(run: Run, urgency: int, total: float, is_plain: Any, rng: Rng) -> tuple[int, Rng]:
    """Returns the site at which a rule fired, or NOWHERE.

    One number chooses the class, and what is left of it the rule. Another chooses the sites.
    """
    sums, passed, i = run.rates.running_sums, np.uint64(0), np.uint64(1)
    u, rng = draws.uniform(rng)
    n_live = np.uint64(run.now.n_live[np.uint64(urgency)])
    while i < n_live:
        passed += np.uint64(sums[i] <= u * total)
        i = opaque(i + np.uint64(1))
    which = signed(run.rates.live[np.uint64(urgency), passed])
    proposer = run.rates.classes[np.uint64(which)]
    if n_live == 1:  # which need not wait for the total
        u *= proposer.activity
    else:
        u = (u * total - sums[passed]) / proposer.count
    word, rng = draws.bits(rng)  # 64 bits make each choice right to one part in 2**64 / sites
    site = signed(high_product(word, np.uint64(proposer.count)))
    if which != SEA:
        site = signed(run.lattice.pool[np.uint64(proposer.start + site)])
    elif run.lattice.class_of[np.uint64(site)] != SEA:
        return NOWHERE, rng
    if not is_plain and u >= proposer.thinned:
        rule = _decide_sorted(run, which, site, u - proposer.thinned)
        if rule == NONE:
            return NOWHERE, rng
        return _fire(run, rule, site, signed(NOWHERE), np.bool_(False), is_plain, rng)

    # The bounds share out the range of u: first by channel, and then by entry.
    other, at = NOWHERE, proposer.first_list
    if u >= proposer.own:
        channel, u = _channel(run, proposer, u - proposer.own)
        if rarely(channel == NONE):
            return NOWHERE, rng
        links = run.plan.links[np.uint64(run.plan.channels[np.uint64(channel)])]
        other, rng = draw_end(links, site, run.lattice, word * np.uint64(proposer.count), rng)
        if rarely(other == NOWHERE):
            return NOWHERE, rng
        at += channel * run.plan.facts.n_states + run.lattice.states[np.uint64(other)]
    index = np.uint64(run.rates.share_starts[np.uint64(at)])
    while u >= run.rates.shares[index].end:
        index += np.uint64(1)
    share = run.rates.shares[index]
    is_turned = share.is_turned > 0
    site, other = choose(is_turned, other, site), choose(is_turned, site, other)
    if u >= share.sure and (share.entry == NONE or not _is_below(run, share, site, other, u)):
        return NOWHERE, rng
    if is_plain and share.home != NONE:
        _set_state(run, site, share.old, share.new)
        move(run, site, share.home)
        return site, rng
    rule = run.plan.entries[np.uint64(share.entry)].rule
    return _fire(run, rule, site, other, np.bool_(True), is_plain, rng)


@part
def _channel(run: Run, proposer: Any, u: float) -> tuple[int, float]:
    """Of those with links, and what is left of u. Rounding may leave NONE."""
    if rarely(len(run.plan.channels) != 2):
        bounds = run.rates.by_channel[proposer.stratum, proposer.state]
        for channel in range(OWN + 1, len(bounds)):
            if u < bounds[channel]:
                return channel, u
            u -= bounds[channel]
        return NONE, u
    return OWN + 1, u


@general
def _is_below(run: Run, share: Any, site: int, partner: int, u: float) -> bool:
    """Whether u is within the exact rate."""
    hot()
    entry = run.plan.entries[share.entry]
    run.books.effort += entry.cost
    if entry.sees_globals:
        _close_call(run)
    return u - share.begin < checked(
        run, exact(run, entry.formula, site, partner), entry.rule, site
    )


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
    run: Run, index: int, site: int, partner: int, is_thinned: Any, is_plain: Any, rng: Rng
) -> tuple[int, Rng]:
    rule, third, touched = run.plan.rules[np.uint64(index)], NOWHERE, signed(0)
    sorts = not is_plain and run.plan.modes[np.uint64(run.now.mode)].sorts > 0
    if rule.size > 1:
        partner, third, rng = _draw_others(run, rule, site, partner, is_thinned, rng)
        if rule.size == 3 and third == NOWHERE:
            return NOWHERE, rng
    for role in range(rule.size):
        here = choose(role == 0, site, choose(role == 1, partner, third))
        old, new = rule.before[role], rule.after[role]
        if old != new:
            _set_state(run, here, old, new)
            if sorts:
                touched = touch(run, here, old, new, touched)
            else:
                move(run, here, home_of(run, here, new))
    if sorts:
        settle(run, touched)
    return site, rng


@part
def _set_state(run: Run, site: int, old: int, new: int) -> None:
    values, fewer, more = (
        run.globals.values,
        np.uint64(FIRST_TOTAL + old),
        np.uint64(FIRST_TOTAL + new),
    )
    values[fewer] -= 1
    values[more] += 1
    if run.plan.facts.watches_totals:
        inputs = run.machine.inputs
        if rarely((values[fewer] < inputs[fewer, LOW]) | (values[more] > inputs[more, HIGH])):
            run.window.is_stale = True
    run.lattice.states[np.uint64(site)] = new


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
        third, rng = draw_among(run.plan.links[rule.links], partner, run.lattice, wanted, site, rng)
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
        return draw_among(links, site, run.lattice, 1 << wanted, signed(NOWHERE), rng)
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
