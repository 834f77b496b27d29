"""The paper's scheme for all three models: sites react alone for dt, and then individuals hop."""

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.draws import Rng, bits, load, save, uniform
from transect.kernels.compiled.jit import kernel
from transect.kernels.compiled.subroutines import routine, signed
from transect.kernels.fixation import history
from transect.kernels.fixation.history import ONE_A, ONE_B, Block, Rules, count_a, count_b, is_mixed
from transect.kernels.fixation.variates import pick, waiting_time

# By reaction: a B converted, an A converted, an A born, a B born, an A dead, a B dead.
_CHANGE = np.array([ONE_A - ONE_B, ONE_B - ONE_A, ONE_A, ONE_B, -ONE_A, -ONE_B])

_ROUNDING = 1e-9
"""Of a step. Three steps of 0.1 end at time 0.3, although 3 * 0.1 > 0.3."""


@routine
def _react(rules: Rules, site: int, rng: Rng) -> tuple[int, int, Rng]:
    """A site after Gillespie's method for a time dt, and the number of reactions."""
    left, reactions = rules.dt, 0
    while left >= 0 and count_a(site) + count_b(site) <= rules.max_individuals:
        a, b = float(count_a(site)), float(count_b(site))
        b_converted = rules.conversion * (1 + rules.s / 2) * (a * b)
        a_converted = 2 * rules.conversion * (a * b)
        a_born = a_converted + rules.birth * a
        b_born = a_born + rules.birth * b
        on_a, on_b = rules.rivalry * (1 - rules.s) * b, rules.rivalry * (1 + rules.s) * a
        a_dies = b_born + a * (rules.death + rules.crowding * (a - 1 + on_a))
        total = a_dies + b * (rules.death + rules.crowding * (b - 1 + on_b))
        if total == 0:
            break
        wait, rng = waiting_time(rng)
        left -= wait / total
        if left < 0 and not rules.overshoot:
            break
        u, rng = uniform(rng)
        u *= total
        reaction = (u >= b_converted) + (u >= a_converted) + (u >= a_born)
        site += _CHANGE[reaction + (u >= b_born) + (u >= a_dies)]
        reactions += 1
    return site, reactions, rng


@routine
def _hop(
    sites: NDArray[np.int64], scratch: NDArray[np.int64], one: int, share: float, rng: Rng
) -> tuple[int, Rng]:
    """Move a share of one species, rounded at random, each individual at most once."""
    length, n = len(sites), 0
    for x in range(length):
        scratch[0, x], scratch[1, x] = n, n  # the site's first individual, and its first unmoved
        n += count_a(sites[x]) if one == ONE_A else count_b(sites[x])
    u, rng = uniform(rng)
    movers, moved = min(int(n * share + u), n), 0
    while moved < movers:
        word, rng = bits(rng)
        individual = signed(pick(word, n)[0])
        x, span = 0, length
        while span > 1:  # bisect for the last site that starts at or before the individual
            x += span // 2 if scratch[0, x + span // 2] <= individual else 0
            span -= span // 2
        if individual >= scratch[1, x]:
            scratch[1, x] += 1
            sites[x] -= one
            sites[history.neighbour(x, word, length)] += one
            moved += 1
    return movers, rng


@routine
def _is_frozen(rules: Rules, sites: NDArray[np.int64]) -> bool:
    if rules.birth + rules.hop_a + rules.hop_b > 0:
        return False
    mixed = False
    for x in range(len(sites)):
        mixed |= is_mixed(sites[x])
    return not mixed


@kernel
def advance_splitting(rules: Rules, block: Block, scratch: NDArray[np.int64], budget: int) -> None:
    """Run histories until they are all done or the budget is spent. `scratch` is (2, sites)."""
    cursor, sites = block.cursor[0], block.sites
    while budget > 0 and cursor.seed < len(block.streams):
        if not cursor.begun:
            history.begin(rules, block)
        step_end = (cursor.steps + 1 - _ROUNDING) * rules.dt
        while history.next_sample(block) < step_end:
            history.take_sample(block)
        if step_end > rules.duration or _is_frozen(rules, sites):
            budget -= history.end(rules, block)
            continue

        rng, events, population = load(block.streams[cursor.seed]), 0, 0
        for x in range(len(sites)):
            sites[x], reactions, rng = _react(rules, sites[x], rng)
            events += reactions
            population += count_a(sites[x]) + count_b(sites[x])
            if population > rules.max_individuals:
                break
        for one, rate in ((ONE_A, rules.hop_a), (ONE_B, rules.hop_b)):
            hops, rng = _hop(sites, scratch, one, rate * rules.dt, rng)
            events += hops
        save(rng, block.streams[cursor.seed])

        cursor.steps += 1
        cursor.time = cursor.steps * rules.dt
        cursor.events += events
        budget -= events + len(sites)
        if history.judge(rules, block, history.ring_total(sites), cursor.time):
            budget -= history.end(rules, block)
