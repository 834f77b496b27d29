"""The inner loop: draw a proposal, decide it, and carry it out."""

from typing import Any

import numpy as np

from transect.kernels.compiled import draws
from transect.kernels.compiled.draws import Rng
from transect.kernels.compiled.instructions import choose, high_product, rarely
from transect.kernels.compiled.subroutines import hot, part, routine, signed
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


@routine
def proceed(run: Run, stop: float, most: int) -> tuple[int, int]:
    """Make up to `most` proposals before the time `stop`. Returns why not more, and how many."""
    hot()
    now, facts, values = run.now, run.plan.facts, run.globals.values
    rng, why, made = draws.load(now.rng), BUSY, 0
    while made < most and not run.window.is_stale:
        urgency, total = INSTANT, 0.0
        if facts.has_instants:
            total = _add_up_classes(run, signed(INSTANT))
        if total == 0:
            if facts.until != NONE and now.is_unchecked:
                now.is_unchecked = False
                if exact(run, facts.until, 0, 0) > 0:
                    why = ENDED
                    break
            urgency, total = TIMED, _add_up_classes(run, signed(TIMED))
            wait, rng_after = waiting_time(rng)
            time = values[TIME] + wait / total
            if not time <= stop:  # the same wait is drawn again after the stop
                why = ARRIVED if total > 0 else STILL
                break
            values[TIME], rng = time, rng_after
            run.books.timed += 1
        made += 1
        which, site, rng = _draw_site(run, urgency, total, rng)
        if which == SEA and run.lattice.class_of[np.uint64(site)] != SEA:
            continue
        proposer = run.rates.classes[np.uint64(which)]
        u, rng = draws.uniform(rng)
        u *= proposer.activity
        if u < proposer.thinned:
            rule, site, partner, rng = _decide_thinned(run, proposer, site, u, rng)
            is_sorted = False
        else:
            rule, partner = _decide_sorted(run, which, site, u - proposer.thinned), NOWHERE
            is_sorted = True
        if rule != NONE:
            rng = _fire(run, run.plan.rules[np.uint64(rule)], site, partner, is_sorted, rng)
    draws.save(rng, now.rng)
    return why, made


@part
def _add_up_classes(run: Run, urgency: int) -> float:
    rates, total = run.rates, 0.0
    for i in range(run.now.n_live[urgency]):
        each = rates.classes[rates.live[urgency, i]]
        total += each.count * each.activity
        rates.running_sums[i] = total
    return total


@part
def _draw_site(run: Run, urgency: int, total: float, rng: Rng) -> tuple[int, int, Rng]:
    u, rng = draws.uniform(rng)
    mark, passed = u * total, 0
    for i in range(run.now.n_live[np.uint64(urgency)] - 1):
        passed += run.rates.running_sums[i] <= mark
    which = run.rates.live[np.uint64(urgency), np.uint64(passed)]
    word, rng = draws.bits(rng)  # 64 bits make each choice right to one part in 2**64 / sites
    position = signed(high_product(word, np.uint64(run.rates.classes[which].count)))
    return signed(which), position if which == SEA else member(run, which, position), rng


@part
def _decide_thinned(run: Run, proposer: Any, site: int, u: float, rng: Rng) -> Proposal:
    """The bounds share out the range of u: first by channel, and then by entry."""
    plan, states, stratum = run.plan, run.lattice.states, np.uint64(proposer.stratum)
    by_channel, channel = run.rates.by_channel[stratum, np.uint64(proposer.state)], OWN
    while channel < len(by_channel) - 1 and u >= by_channel[np.uint64(channel)]:
        u -= by_channel[np.uint64(channel)]
        channel += 1
    other, at = NOWHERE, (proposer.state * len(by_channel) + channel) * plan.facts.n_states
    if channel != OWN:
        links = plan.links[np.uint64(plan.channels[np.uint64(channel)])]
        other, rng = draw_end(links, site, states, rng)
        if other == NOWHERE:
            return NONE, site, other, rng
        at += states[np.uint64(other)]
    for index in range(plan.entry_starts[np.uint64(at)], plan.entry_starts[np.uint64(at + 1)]):
        share = run.rates.shares[stratum, index]
        if u < share[HIGH]:
            entry = plan.entries[index]
            is_turned = entry.is_turned > 0
            site, other = choose(is_turned, other, site), choose(is_turned, site, other)
            if u >= share[LOW]:
                run.books.effort += entry.cost
                if entry.sees_globals:
                    _close_call(run)
                if not u < checked(run, exact(run, entry.formula, site, other), entry.rule, site):
                    break
            return entry.rule, site, other, rng
        u -= share[HIGH]
    return NONE, site, other, rng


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
def _fire(run: Run, rule: Any, site: int, partner: int, is_sorted: bool, rng: Rng) -> Rng:
    """A sorted rate has allowed for the third site's state already, and a thinned one has not."""
    lattice, third = run.lattice, NOWHERE
    if rule.size > 1 and partner == NOWHERE:
        partner, rng = _draw_partner(run, rule, site, rng)
    if rule.size > 2:
        wanted = 1 << rule.before[2] if is_sorted else ANY_STATE
        links = run.plan.links[rule.links]
        third, rng = draw_among(links, partner, lattice.states, wanted, site, rng)
        if third == NOWHERE or lattice.states[third] != rule.before[2]:
            return rng
    values, inputs, touched = run.globals.values, run.machine.inputs, 0
    for change in range(rule.n_changes):
        role, new = rule.changed[change], rule.after[change]
        here = choose(role == 0, site, choose(role == 1, partner, third))
        old = rule.before[np.uint64(role)]
        lattice.states[np.uint64(here)] = new
        fewer, more = np.uint64(FIRST_TOTAL + old), np.uint64(FIRST_TOTAL + new)
        values[fewer] -= 1
        values[more] += 1
        if rarely((values[fewer] < inputs[fewer, LOW]) | (values[more] > inputs[more, HIGH])):
            run.window.is_stale = True
        if run.plan.modes[np.uint64(run.now.mode)].sorts:
            touched = touch(run, here, old, new, touched)
        else:
            move(run, here, home_of(run, here, new))
    if touched:
        settle(run, touched)
    run.now.last_change, run.now.last_site, run.now.is_unchecked = values[TIME], site, True
    run.books.changes += 1
    return rng


@routine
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


@routine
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
