"""The exact scheme of `clvmd`, by uniformisation.

During a *spell* no site holds more than some limit. Each site then has that many slots, filled
first by its A and then by its B, and one rate bounds the events of whoever is in a slot. Every
slot is offered *draws* at that rate, and each draw becomes a hop, a birth, a death or nothing.

Draws need no clock: k of them last an Erlang(k) time, and all but the last fall uniformly within
it. A spell that holds a sample, or the end of the run, is played again with those times filled in.
"""

import math

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.draws import Rng, bits, load, save
from transect.kernels.compiled.instructions import choose, rarely
from transect.kernels.compiled.jit import kernel
from transect.kernels.compiled.subroutines import routine, signed
from transect.kernels.fixation import history, variates
from transect.kernels.fixation.history import ONE_A, ONE_B, Block, Rules, count_a, count_b, is_mixed
from transect.kernels.fixation.variates import pick, share_of_tickets, ticket, waiting_time

_HEADROOM = 2
_DRAWS_PER_SITE = 24


@routine
def _draw_rate(rules: Rules, limit: int) -> float:
    most_crowded = rules.crowding * (limit - 1) * max(rules.rivalry * (1 + abs(rules.s)), 1.0)
    return max(rules.hop_a, rules.hop_b) + rules.birth + most_crowded


@routine
def _play(
    rules: Rules, sites: NDArray[np.int64], limit: int, rng: Rng, total: int, draws: int
) -> tuple[Rng, int, int, int]:
    """Make `draws` draws, or stop after one that overfills a site or loses a species.

    Returns the generator, the ring's total, and the numbers of draws and of events.
    """
    # Tickets go first to hops, then to births, and then to deaths, so many for each rival.
    rate, length = _draw_rate(rules, limit), len(sites)
    hops_a, hops_b = share_of_tickets(rules.hop_a / rate), share_of_tickets(rules.hop_b / rate)
    hops = max(hops_a, hops_b)
    births = hops + share_of_tickets(rules.birth / rate)
    per_rival = share_of_tickets(rules.crowding / rate)
    # What a rival of the other species adds to that, for an A and for a B.
    on_a = share_of_tickets((rules.rivalry - 1 - rules.rivalry * rules.s) * rules.crowding / rate)
    on_b = share_of_tickets((rules.rivalry - 1 + rules.rivalry * rules.s) * rules.crowding / rate)
    lent = 0 if is_mixed(total) else ONE_A + ONE_B  # so that a loss ends only one spell
    total += lent

    left, events = draws, 0
    while left != 0:
        left -= 1
        word, rng = bits(rng)
        x, rest = pick(word, length)
        slot = signed(pick(rest, limit)[0])
        drawn, site = ticket(word * np.uint64(length * limit)), sites[x]  # what both picks leave
        a = count_a(site)
        n = a + count_b(site)
        is_a = slot < a
        one = choose(slot < n, choose(is_a, ONE_A, ONE_B), 0)
        if rarely(drawn < hops):
            change = choose(drawn < choose(is_a, hops_a, hops_b), one, 0)
            y = history.neighbour(x, word, length)
            sites[x] = site - change
            site = sites[y] + change
            sites[y] = site
        else:
            deaths = births + per_rival * (n - 1)
            if on_a | on_b:
                deaths += choose(is_a, on_a * (n - a), on_b * a)
            change = choose(drawn < deaths, choose(drawn < births, one, -one), 0)
            site += change
            sites[x] = site
            total += change
        events += change != 0
        if rarely(count_a(site) + count_b(site) > limit):
            break
        if rarely(not is_mixed(total)):
            break
    return rng, total - lent, draws - left, events


@routine
def _replay(
    rules: Rules, block: Block, limit: int, rng: Rng, draws: int, clock: Rng, until: float
) -> int:
    """Play a spell again with its times filled in, sampling on the way, and return its events.

    It stops at `duration`. The draws' times depend on `clock` alone, and not on the samples.
    """
    time, total = block.cursor[0].time, history.ring_total(block.sites)
    played = events = 0
    for number in range(draws + 1):
        later = draws - 1 - number
        wait, clock = waiting_time(clock)  # the least of k uniforms is 1 - exp(-wait/k)
        time = until if later <= 0 else time - (until - time) * math.expm1(-wait / later)
        if number == draws or time > min(history.next_sample(block), rules.duration):
            rng, total, _, happened = _play(rules, block.sites, limit, rng, total, number - played)
            played, events = number, events + happened
            while history.next_sample(block) < time:
                history.take_sample(block)
            if time > rules.duration:
                break
    return events


@kernel
def advance_competitors(rules: Rules, block: Block, before: NDArray[np.int64], budget: int) -> None:
    """Run histories until they are all done or the budget is spent. `before` is a spare ring."""
    cursor, sites = block.cursor[0], block.sites
    while budget > 0 and cursor.seed < len(block.streams):
        if not cursor.begun:
            history.begin(rules, block)
        limit = signed(0)
        for x in range(len(sites)):
            before[x] = sites[x]
            limit = max(limit, count_a(sites[x]) + count_b(sites[x]) + _HEADROOM)

        first, longest = load(block.streams[cursor.seed]), _DRAWS_PER_SITE * (len(sites) + 8)
        rng, total, draws, events = _play(
            rules, sites, limit, first, history.ring_total(sites), longest
        )
        spell, rng = variates.erlang(rng, draws)
        until = cursor.time + spell / (len(sites) * limit * _draw_rate(rules, limit))
        clock, rng = variates.spawn(rng)
        save(rng, block.streams[cursor.seed])
        if until > min(history.next_sample(block), rules.duration):
            for x in range(len(sites)):
                sites[x] = before[x]
            events = _replay(rules, block, limit, first, draws, clock, until)

        cursor.time = until
        cursor.events += events
        budget -= draws + len(sites)
        if until > rules.duration or history.judge(rules, block, total, until):
            budget -= history.end(rules, block)
