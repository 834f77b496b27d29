"""Intervals and tests keep their promise with few seeds, and on runs that are far from normal."""

import numpy as np
import pytest
from error_rates import KINDS, RATES, SEEDS, rate
from scipy.stats import binom
from toy_runs import ar1

from transect import analysis

QUICK = [
    ("ensemble", "yes/no", 3, True),
    ("bootstrap", "yes/no", 3, True),
    ("crossing", "yes/no", 1, True),
    ("crossing", "yes/no", 2, False),
    ("crossing", "skewed", 5, False),
    ("gap", "yes/no", 2, True),
    ("bistability", "yes/no", 2, False),
    ("bistability", "yes/no", 3, False),
    ("bistability", "two states", 3, False),
    ("delta_F_B", "yes/no", 2, False),
    ("burn_in", "continuous", 1, False),
    ("burn_in", "yes/no", 2, False),
]
# No method can allow for runs of a kind that none of the seeds shows. docs/statistics.md has these.
BLIND = {(name, kind) for name in ("ensemble", "bootstrap", "gap") for kind in list(KINDS)[2:]}


def keeps_its_promise(name, *case, replicates):
    """A method that errs as often as it says fails here with a chance below 1 in 10,000."""
    most = binom.isf(1e-4, replicates, 0.01 if name == "burn_in" else 0.05)
    return rate(RATES[name], *case, replicates=replicates) <= most / replicates


@pytest.mark.parametrize(("name", "kind", "seeds", "shared"), QUICK)
def test_hard_cases(name, kind, seeds, shared):
    assert keeps_its_promise(name, kind, seeds, shared, replicates=300)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, kind) for name in RATES for kind in KINDS if (name, kind) not in BLIND],
)
def test_every_case(name, kind):
    for seeds in SEEDS:
        for shared in True, False:
            assert keeps_its_promise(name, kind, seeds, shared, replicates=300), (seeds, shared)


def test_runs_in_two_clumps_raise_no_more_alarms_than_promised():
    assert rate(RATES["bistability"], "two states", 20, False, replicates=1000) < 0.05 + 2 * 0.007


def test_a_series_that_is_short_beside_its_memory_is_warned_of():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="50 of 50 series are short"):
        analysis.time_average(ar1(rng, 0.99, 50, 500))
    assert not analysis.time_average(ar1(rng, 0.5, 50, 2000)).attrs
