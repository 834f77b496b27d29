"""The lists of sites: moving a site between them, and finding the class for a rate."""

import numpy as np

from transect.kernels.compiled.instructions import bits_of, float_of, rarely
from transect.kernels.compiled.subroutines import cold, general, hot, part, signed
from transect.kernels.rules.events.running.records import (
    INSTANT,
    MOST_CLASSES,
    NONE,
    OWN,
    SEA,
    TIMED,
    Run,
)

SPARE = 1
"""The class for instant rules that find no other. Then comes one for each state and stratum."""
FIRST_HOME = 2
_SPARE_TAG = 1


@part
def rounded_up(rate: float) -> float:
    """To 24 bits, so that the last digit of a C library's exp has no effect on the clock."""
    lost = 2**29 - 1
    return float_of(bits_of(rate) + lost & ~lost)


@part
def stratum_of(run: Run, site: int) -> int:
    strata = run.plan.strata
    return signed(strata[np.uint64(site)]) if len(strata) else 0


@part
def home_of(run: Run, site: int, state: int) -> int:
    """The class of a site at which no sorted rule can fire."""
    home = FIRST_HOME + state * run.plan.facts.n_strata + stratum_of(run, site)
    return SEA if state == run.now.sea_state else home


@part
def first_level(run: Run) -> int:
    """The classes from here on are made as sorted rates call for them."""
    return FIRST_HOME + run.plan.facts.n_states * run.plan.facts.n_strata


@part
def member(run: Run, which: int, position: int) -> int:
    return signed(run.lattice.pool[np.uint64(run.rates.classes[np.uint64(which)].start + position)])


@part
def move(run: Run, site: int, to: int) -> None:
    lattice, here = run.lattice, np.uint64(site)
    origin = lattice.class_of[here]
    if origin != SEA:
        old, position = run.rates.classes[origin], lattice.position[here]
        old.count -= 1
        last = lattice.pool[np.uint64(old.start + old.count)]
        lattice.pool[np.uint64(old.start + position)] = last
        lattice.position[last] = position
    if to != SEA:
        new = run.rates.classes[np.uint64(to)]
        if rarely(new.count == new.room):
            _make_room(run, signed(to))
        lattice.pool[np.uint64(new.start + new.count)] = site
        lattice.position[here] = new.count
        new.count += 1
    lattice.class_of[here] = to


@general
def n_listed(run: Run) -> int:
    cold()
    listed = 0
    for which in range(SEA + 1, run.now.n_classes):
        listed += run.rates.classes[which].count
    return listed


@general
def _make_room(run: Run, full: int) -> None:
    """Close the gaps and open them anew, half of them for the full list. No list changes order."""
    hot()
    classes, pool, n_classes = run.rates.classes, run.lattice.pool, run.now.n_classes
    end = 0
    for which in range(SEA + 1, n_classes):
        each = classes[which]
        for i in range(each.count):
            pool[np.uint64(end + i)] = pool[np.uint64(each.start + i)]
        each.start = end
        end += each.count
    share, stop = (len(pool) - end) // (2 * n_classes), len(pool)
    for which in range(n_classes - 1, SEA, -1):
        each = classes[which]
        each.room = each.count + (share * n_classes if which == full else share)
        stop -= each.room
        for i in range(each.count - 1, -1, -1):
            pool[np.uint64(stop + i)] = pool[np.uint64(each.start + i)]
        each.start = stop


@general
def reset_classes(run: Run) -> None:
    """Empty lists, which keep their room."""
    cold()
    facts, classes = run.plan.facts, run.rates.classes
    run.now.n_classes = max(run.now.n_classes, first_level(run))
    run.now.n_live[TIMED] = run.now.n_live[INSTANT] = 0
    for which in range(run.now.n_classes):
        each = classes[which]
        each.count, each.sorted, each.tag, each.state, each.stratum = 0, 0.0, NONE, 0, 0
        if FIRST_HOME <= which < first_level(run):
            each.state, each.stratum = divmod(which - FIRST_HOME, facts.n_strata)
    classes[SPARE].tag = _SPARE_TAG
    sea = classes[SEA]  # it proposes at every site, and refuses those that are not its own
    sea.count, sea.state, sea.stratum = facts.sites, run.start.background, facts.n_strata


@part
def urgency_of(run: Run, which: int) -> int:
    tag = run.rates.classes[np.uint64(which)].tag
    return TIMED if tag == NONE else tag & 1


@part
def enliven(run: Run, which: int) -> None:
    urgency = urgency_of(run, which)
    run.rates.live[urgency, run.now.n_live[urgency]] = which
    run.now.n_live[urgency] += 1


@general
def class_for_rate(run: Run, site: int, urgency: int, rate: float) -> int:
    """A class holds rates within a factor of two, and its bound is the greatest so far."""
    hot()
    classes, state, stratum = run.rates.classes, run.lattice.states[site], stratum_of(run, site)
    octave = bits_of(rounded_up(rate)) - 1 >> 52
    tag = (1 + octave) << 20 | state << 10 | stratum << 1 | urgency
    found = free = NONE
    for which in range(run.now.n_classes - 1, first_level(run) - 1, -1):
        if classes[which].tag == tag:
            found = which
            break
        if classes[which].count == 0 and classes[which].sorted == 0:
            free = which
    if found == NONE:
        if free == NONE and run.now.n_classes < MOST_CLASSES:
            free = run.now.n_classes
            run.now.n_classes += 1
        if free == NONE:  # a looser bound is as exact
            home = FIRST_HOME + state * run.plan.facts.n_strata + stratum
            found = SPARE if urgency == INSTANT else home
        else:
            found, new = free, classes[free]
            new.tag, new.state, new.stratum = tag, state, stratum
            new.activity = new.thinned = 0.0
    chosen = classes[found]
    if rate > chosen.sorted:
        if chosen.activity == 0:
            enliven(run, found)
        chosen.sorted = rounded_up(rate)
        set_activity(run, found)
    return found


@general
def set_activity(run: Run, which: int) -> None:
    each, by_channel = run.rates.classes[which], run.rates.by_channel
    _, n_states, n_channels = by_channel.shape
    each.first_list = (each.stratum * n_states + each.state) * n_channels * n_states
    each.own, each.thinned = by_channel[each.stratum, each.state, OWN], 0.0
    if urgency_of(run, which) == TIMED:
        for channel in range(by_channel.shape[2]):
            each.thinned += by_channel[each.stratum, each.state, channel]
    each.activity = each.thinned + each.sorted
