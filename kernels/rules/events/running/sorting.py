"""Sorting sites into classes by their exact rates, and again as their surroundings change.

Where those rates follow from how many neighbours are in each state, a site has a *key* that says
so, and each key's rates and class are worked out once.
"""

import numpy as np

from transect.kernels.compiled.instructions import rarely
from transect.kernels.compiled.subroutines import cold, general, hot, part, signed
from transect.kernels.rules.events.running.classes import (
    class_for_rate,
    home_of,
    member,
    move,
    stratum_of,
)
from transect.kernels.rules.events.running.records import (
    FIRST_TOTAL,
    INSTANT,
    NONE,
    SEA,
    TIMED,
    UNKNOWN,
    Run,
    exact,
)
from transect.kernels.rules.events.running.windows import (
    POINT,
    checked,
    in_window,
    usable_bound,
)
from transect.kernels.rules.process.intervals import HIGH, LOW
from transect.kernels.space.walking import NOWHERE, end_of, row_of


@general
def site_bounds(run: Run, index: int, site: int) -> tuple[float, float]:
    """Of a rule's rate at a site as it is now, for all the globals in the machine's inputs."""
    hot()
    rule, inputs = run.plan.rules[index], run.machine.inputs
    for i in range(rule.n_inputs):
        value = exact(run, rule.first_input + i, site, site)
        inputs[-1 - i, LOW] = inputs[-1 - i, HIGH] = value
    return in_window(run, rule.bound)


@part
def key_of(run: Run, site: int) -> np.uint64:
    plan, here = run.plan, np.uint64(site)
    kind = signed(run.lattice.states[here]) * plan.facts.n_strata + stratum_of(run, site)
    if len(plan.degrees):
        kind = kind * plan.keys.n_degrees + plan.degrees[here]
    return np.uint64(kind * plan.keys.span + run.lattice.keys[here])


@general
def class_for(run: Run, site: int) -> int:
    hot()
    plan, state, is_keyed = run.plan, signed(run.lattice.states[site]), run.now.has_keys
    first, found = plan.of_state[state], home_of(run, site, state)
    for urgency in range(INSTANT if plan.facts.has_instants else TIMED, TIMED - 1, -1):
        total = 0.0
        for index in range(first, plan.of_state[state + 1]):
            rule = plan.rules[index]
            if rule.sorted_from > run.now.mode or rule.is_instant != urgency:
                continue
            if rule.sees_globals and run.window.grain != POINT:
                low, high = site_bounds(run, index, site)
                rate = usable_bound(run, low, high, index, rule.site_rate, site)
            else:
                rate = checked(run, exact(run, rule.site_rate, site, site), index, site)
            if is_keyed:
                run.rates.memo_rates[key_of(run, site), index - first] = rate
            total += rate
        if total > 0:
            found = class_for_rate(run, site, urgency, total)
            break
    if is_keyed:
        run.rates.memo_classes[key_of(run, site)] = found
    return found


@part
def _sort(run: Run, site: int) -> None:
    to = UNKNOWN
    if run.now.has_keys:
        to = signed(run.rates.memo_classes[key_of(run, site)])
    if rarely(to == UNKNOWN):
        to = class_for(run, site)
    if to != run.lattice.class_of[np.uint64(site)]:
        move(run, site, to)


@part
def shift_keys(run: Run, site: int, change: int, touched: int) -> int:
    """Change the keys of a site's neighbours, and add them to the touched sites, so many so far."""
    lattice, links = run.lattice, run.plan.links[np.uint64(run.plan.keys.links)]
    row = row_of(links, site)
    for link in range(row.first, row.stop):
        other = end_of(links, row, link)
        if other != NOWHERE:
            lattice.keys[np.uint64(other)] += change
            lattice.touched[np.uint64(touched)] = other
            touched += 1
    return touched


@part
def touch(run: Run, site: int, old: int, new: int, touched: int) -> int:
    """Note a site that has changed. Returns the number of touched sites."""
    run.lattice.touched[np.uint64(touched)] = site
    if not run.now.has_keys:
        return touched + 1
    worth = run.plan.keys.worth
    change = signed(worth[np.uint64(new)]) - signed(worth[np.uint64(old)])
    return shift_keys(run, site, change, touched + 1) if change else touched + 1


@part
def settle(run: Run, touched: int) -> None:
    """Bring all that depends on the touched sites up to date."""
    if not run.now.has_keys:
        touched = _spread(run, touched)
        if len(run.lattice.sums):
            add_up(run, touched)
    for i in range(touched):
        _sort(run, signed(run.lattice.touched[np.uint64(i)]))


@general
def _spread(run: Run, touched: int) -> int:
    """Add the sites that can see the touched ones, each once."""
    hot()
    plan, sites, marks = run.plan, run.lattice.touched, run.lattice.keys
    depth, first = plan.modes[run.now.mode].depth, 0
    if depth == NONE:
        for site in range(plan.facts.sites):
            sites[site] = site
        return plan.facts.sites
    for i in range(touched):
        marks[sites[i]] = 1
    for _ in range(depth):
        stop = touched
        for which in range(len(plan.links)):
            links = plan.links[which]
            for i in range(first, stop if plan.seen_through[run.now.mode, which] else first):
                row = row_of(links, signed(sites[i]))
                for link in range(row.first, row.stop):
                    other = end_of(links, row, link)
                    if other != NOWHERE and not marks[other]:
                        marks[other], sites[touched] = 1, other
                        touched += 1
        first = stop
    for i in range(touched):
        marks[sites[i]] = 0
    return touched


@general
def add_up(run: Run, touched: int) -> None:
    """Update the tracked sums for the touched sites; with NONE of those, for all."""
    hot()
    facts, sums, inputs = run.plan.facts, run.lattice.sums, run.machine.inputs
    for which in range(len(sums)):
        tree, formula = sums[which], facts.first_sum + which
        if touched == NONE:
            for site in range(facts.sites):
                tree[facts.sites + site] = exact(run, formula, site, site)
            for node in range(facts.sites - 1, 0, -1):
                tree[node] = tree[2 * node] + tree[2 * node + 1]
        for i in range(touched):
            site = signed(run.lattice.touched[i])
            node, value = facts.sites + site, exact(run, formula, site, site)
            while node and tree[node] != value:
                tree[node], value = value, value + tree[node ^ 1]
                node >>= 1
        slot = FIRST_TOTAL + facts.n_states + which
        run.globals.values[slot] = tree[1]
        if not inputs[slot, LOW] <= tree[1] <= inputs[slot, HIGH]:
            run.window.is_stale = True


@general
def keep_keys(run: Run, is_wanted: bool) -> None:
    """Work out the keys, or put them back to 0. Background sites add nothing to a key."""
    cold()
    if run.now.has_keys == is_wanted:
        return
    run.now.has_keys = is_wanted
    for which in range(SEA + 1, run.now.n_classes):
        for position in range(run.rates.classes[which].count):
            site = member(run, which, position)
            worth = signed(run.plan.keys.worth[run.lattice.states[site]])
            if worth:
                shift_keys(run, site, worth if is_wanted else -worth, signed(0))


@general
def drain(run: Run) -> None:
    """Give the sites of the sea a list too."""
    cold()
    run.now.sea_state, run.rates.classes[SEA].count = NONE, 0
    for site in range(run.plan.facts.sites):
        if run.lattice.class_of[site] == SEA:
            move(run, site, home_of(run, site, signed(run.lattice.states[site])))


@general
def _sort_one(run: Run, site: int) -> None:
    hot()
    _sort(run, site)


@general
def sort_all(run: Run) -> None:
    """Sort every site anew. It gives up as soon as the window proves too wide."""
    cold()
    now, classes, mode = run.now, run.rates.classes, run.plan.modes[run.now.mode]
    if now.sea_state != NONE and not mode.is_calm:
        drain(run)
    keep_keys(run, mode.is_keyed > 0)
    for key in range(len(run.rates.memo_classes) if mode.is_keyed else 0):
        run.rates.memo_classes[key] = UNKNOWN
    now.n_live[TIMED] = now.n_live[INSTANT] = 0
    for which in range(now.n_classes):
        classes[which].sorted = classes[which].activity = 0.0
    if now.sea_state == NONE:
        for site in range(run.plan.facts.sites):
            if not run.window.is_undecided:
                _sort_one(run, site)
        return
    _sort_shore(run)
    for which in range(SEA + 1, now.n_classes):
        for position in range(classes[which].count - 1, -1, -1):
            _sort_one(run, member(run, which, position))


@general
def _sort_shore(run: Run) -> None:
    """The sites of the sea that can see another state. No sorted rule can fire in the rest."""
    cold()
    lattice = run.lattice
    for which in range(SEA + 1, run.now.n_classes):
        for position in range(run.rates.classes[which].count):
            site = member(run, which, position)
            if lattice.states[site] == run.now.sea_state:
                continue
            lattice.touched[0] = site
            if run.now.has_keys:
                touched = shift_keys(run, site, signed(0), signed(0))
            else:
                touched = _spread(run, signed(1))
            for i in range(touched):
                if lattice.class_of[lattice.touched[i]] == SEA:
                    _sort_one(run, signed(lattice.touched[i]))
