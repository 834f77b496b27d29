"""Why a run failed, in words."""

import math
from typing import Any

from transect.kernels.rules.events.running.records import ENDLESS, NONE, TOO_FAST, UNSOUND
from transect.kernels.rules.events.running.reviewing import MOST_AT_ONCE, MOST_AT_ONCE_A_SITE
from transect.kernels.rules.landscape import describe_site
from transect.kernels.rules.reading.settings import Settings
from transect.kernels.rules.sites import Sites


def explain(failure: Any, run: Settings, sites: Sites) -> str:
    when, rate = f"time {failure['time']:.6g}", float(failure["rate"])
    most = MOST_AT_ONCE + MOST_AT_ONCE_A_SITE * sites.graph.sites
    if failure["cause"] == ENDLESS:
        return (
            f"At {when}, instant rules fired {most:,} times without coming to an end. Make sure "
            "that they cannot undo each other, or give one of them a rate."
        )
    if failure["cause"] == TOO_FAST:
        return (
            f"At {when}, the rates are so high that the run would never end. Lower them or "
            "duration, or cap them with min(...)."
        )
    if failure["cause"] != UNSOUND:
        return (
            f"At {when}, a rate cannot be bounded however short a time is looked ahead. Keep its "
            "divisors away from 0, and compare time() with a number."
        )
    where = (
        "any site" if failure["site"] == NONE else describe_site(run, sites, int(failure["site"]))
    )
    what = "undefined" if math.isnan(rate) else "negative" if rate == -math.inf else f"{rate:.6g}"
    way_out = "Write it as max(0, ...)." if rate < 0 else "Guard a divisor, as in max(1e-9, ...)."
    rule = run.PROCESS.rules[failure["rule"]]
    text = rule.text if len(rule.text) < 200 else f"{rule.text[:200]}..."
    quoted = run.PROCESS.quote(rule._replace(text=text))
    return f"The rate of {quoted} is {what} at {where}, at {when}. {way_out}"
