"""Windows: ranges of the globals within which bounds on the rates hold."""

import math

import numpy as np

from transect.kernels.compiled.instructions import bits_of, float_of
from transect.kernels.compiled.subroutines import cold, general, part, signed
from transect.kernels.rules.events.running.records import (
    FIRST_TOTAL,
    GREATEST_RATE,
    TIME,
    UNDECIDABLE,
    UNSOUND,
    Run,
    exact,
    fail,
)
from transect.kernels.rules.process.intervals import HIGH, LOW, rate_within

WIDE, BRIEF, POINT = range(3)
"""A window's grain. In a BRIEF one only the time moves, and little; in a POINT nothing does."""
_BRIEF, _CRAWLING, _SHORTEST = 2.0**-16, 2.0**-40, 2.0**-60  # of the duration
_MOST_CRAWLED = 10_000


@part
def _is_count(run: Run, which: int) -> bool:
    return FIRST_TOTAL <= which < FIRST_TOTAL + run.plan.facts.n_states


@general
def first_margins(run: Run) -> None:
    cold()
    values, margins = run.globals.values, run.globals.margins
    for which in range(len(values)):
        margins[which] = abs(values[which]) / 16
    margins[TIME] = run.plan.facts.duration
    run.window.crawled = 0


@general
def open_window(run: Run) -> None:
    cold()
    values, margins, window = run.globals.values, run.globals.margins, run.window
    inputs, limits, duration = run.machine.inputs, run.plan.limits, run.plan.facts.duration
    window.grain, window.end, window.close_calls = POINT, math.inf, 0
    for which in range(FIRST_TOTAL, len(values)):
        inputs[which, LOW], inputs[which, HIGH] = -math.inf, math.inf
        if run.plan.is_watched[which]:
            margin = np.floor(margins[which]) if _is_count(run, which) else margins[which]
            value = values[which]
            inputs[which, LOW] = min(max(value - margin, limits[which, LOW]), value)
            inputs[which, HIGH] = max(min(value + margin, limits[which, HIGH]), value)
            if margin > 0:
                window.grain = WIDE
    if run.plan.facts.has_time:
        time, span = values[TIME], margins[TIME]
        inputs[TIME, LOW], inputs[TIME, HIGH] = time, min(time + span, duration)
        window.end = min(time + max(span, _shortest(run)), duration)
        if span > 0:
            window.grain = min(window.grain, BRIEF if span <= _BRIEF * duration else WIDE)


@part
def _shortest(run: Run) -> float:
    time = run.globals.values[TIME]
    return max(float_of(bits_of(time) + 1) - time, _SHORTEST * run.plan.facts.duration)


@general
def narrow(run: Run, time_too: bool) -> None:
    """Halve the margins of the totals. Once they have none, that of the time is halved anyway."""
    cold()
    margins, limits, has_none = run.globals.margins, run.plan.limits, True
    for which in range(FIRST_TOTAL, len(margins)):
        if run.plan.is_watched[which]:
            least = 1.0 if _is_count(run, which) else 1e-9 * abs(limits[which, HIGH])
            has_none &= margins[which] < 1 if _is_count(run, which) else margins[which] == 0
            margins[which] = margins[which] / 2 if margins[which] / 2 >= max(least, 1e-300) else 0.0
    if time_too or has_none:
        margins[TIME] = margins[TIME] / 2 if margins[TIME] / 2 >= _shortest(run) else 0.0


@general
def adapt(run: Run) -> None:
    """Balance the proposals that a window leaves in question against the cost of a new one."""
    cold()
    values, margins, window = run.globals.values, run.globals.margins, run.window
    inputs, duration = run.machine.inputs, run.plan.facts.duration
    if window.close_calls >= most_close_calls(run):
        narrow(run, True)
    elif 4 * window.close_calls < most_close_calls(run) and not window.is_undecided:
        for which in range(FIRST_TOTAL, len(values)):
            beyond = max(inputs[which, LOW] - values[which], values[which] - inputs[which, HIGH])
            if beyond > 0:
                margins[which] = min(max(2 * margins[which], beyond), GREATEST_RATE)
        if values[TIME] >= window.end:
            margins[TIME] = min(max(2 * margins[TIME], _shortest(run)), duration)
    if values[TIME] >= window.end:
        is_empty = run.now.last_change < inputs[TIME, LOW]
        is_crawling = is_empty and values[TIME] - inputs[TIME, LOW] < _CRAWLING * duration
        window.crawled = window.crawled + 1 if is_crawling else 0
        if window.crawled > _MOST_CRAWLED:
            fail(run, UNDECIDABLE, 0, 0, 0.0)


@part
def most_close_calls(run: Run) -> int:
    facts = run.plan.facts
    is_dear = run.plan.modes[run.now.mode].sees_globals  # a new window sorts every site again
    return 4 * (facts.review_cost + (2 * facts.sites if is_dear else 0))


@part
def in_window(run: Run, formula: int) -> tuple[float, float]:
    return rate_within(run.machine, signed(0), formula, signed(0), signed(0))


@general
def usable_bound(run: Run, low: float, high: float, rule: int, formula: int, site: int) -> float:
    """The high end, if the rate is sound in all the window and, if instant, surely on or off.

    If not, the window must narrow. Where it cannot, the exact rate decides, and may fail the run.
    """
    cold()
    window, is_instant = run.window, run.plan.rules[rule].is_instant
    is_finite = high < GREATEST_RATE
    if is_finite and (low > 0 or low == high == 0 or (low == 0 and not is_instant)):
        return high
    if window.grain == WIDE or (window.grain == BRIEF and (is_instant or not is_finite)):
        window.is_undecided = window.is_stale = True
        return 0.0
    rate = checked(run, exact(run, formula, site, site), rule, site)
    return rate if window.grain == POINT else max(high, 0.0)


@part
def checked(run: Run, rate: float, rule: int, site: int) -> float:
    if 0 <= rate < GREATEST_RATE:
        return rate
    fail(run, UNSOUND, rule, site, rate)
    return 0.0
