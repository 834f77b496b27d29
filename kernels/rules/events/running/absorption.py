"""Finding out whether any rule can ever fire again."""

from transect.kernels.compiled.subroutines import cold, general, part
from transect.kernels.rules.events.running.records import FIRST_TOTAL, TIME, Run, exact
from transect.kernels.rules.events.running.sorting import site_bounds
from transect.kernels.rules.process.intervals import HIGH, LOW

_FOR_EVER = 1e200


@general
def can_fire(run: Run) -> bool:
    """It searches outwards from the last change, and spoils the window."""
    cold()
    plan, values, inputs = run.plan, run.globals.values, run.machine.inputs
    for which in range(len(values)):
        inputs[which, LOW] = inputs[which, HIGH] = values[which]
    inputs[TIME, HIGH] = _FOR_EVER
    present, left = 0, 0
    for state in range(plan.facts.n_states):
        if values[FIRST_TOTAL + state]:
            present |= 1 << state
    for index in range(len(plan.rules)):
        run.rates.may_fire[index] = _has_its_states(run, index, present)
        left += run.rates.may_fire[index]
    sites = plan.facts.sites
    for turn in range(sites):
        if not left:
            break
        site = (run.now.last_site + (sites - (turn + 1) // 2 if turn & 1 else turn // 2)) % sites
        state = run.lattice.states[site]
        for index in range(plan.of_state[state], plan.of_state[state + 1]):
            if not run.rates.may_fire[index]:
                continue
            rule = plan.rules[index]
            if rule.sees_time:
                most = site_bounds(run, index, site)[1]
            else:
                most = exact(run, rule.site_rate, site, site)
            if not most <= 0:
                return True
            if rule.is_uniform:
                run.rates.may_fire[index] = False
                left -= 1
    return False


@part
def _has_its_states(run: Run, index: int, present: int) -> bool:
    rule = run.plan.rules[index]
    for i in range(rule.size):
        if not present >> rule.before[i] & 1:
            return False
    return present & rule.needs != 0
