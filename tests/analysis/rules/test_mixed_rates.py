"""The solver's quick rates are those of a simulation, and their slopes hold at any density."""

import numpy as np
import pytest
from rule_models import table

from transect.analysis.theory.flows import MixedRates, mixed_rate_of
from transect.kernels.rules.reading.table import read_rules

COUNTS = np.array([[4.0, 1, 0], [0, 2, 1], [0, 1, 3]])


def rates_of(formula, is_mixed=False):
    process = read_rules(table("a b c", {"a -> b": f"k * ({formula})", "b -> c": 1}))
    process = process.well_mixed() if is_mixed else process
    rule = next(rule for rule in process.rules if rule.before == (0,))
    return process, rule, MixedRates(process, [(rule.rate, COUNTS)])


@pytest.mark.parametrize("is_mixed", [False, True])
@pytest.mark.parametrize(
    "formula",
    [
        "(far(b) + near(b)) * (0.5 - far(b, c))",
        "count(b) * far(c)^2 / (k + far(a)) + k^far(b)",
        "exp(-far(a)) + log(1 + far(b)) + sqrt(far(c)) * tanh(far(a))",
        "abs(far(a) - far(b)) + min(far(a), 0.3) + max(far(b), far(c))",
        "2 + sin(far(a)) * cos(far(b)) + mod(far(c), 0.1 + far(a)) + floor(3 * far(b))",
        "(far(a) > 0.3) * far(b) + (near(b) >= 0.25)",
    ],
)
def test_rates_and_slopes(formula, is_mixed):
    process, rule, rates = rates_of(formula, is_mixed)
    rng = np.random.default_rng(0)
    for _ in range(2):
        parameters = np.array([rng.uniform(0.5, 2, 8), np.full(8, 50)])
        densities = rng.dirichlet([2, 2, 2], 8).T

        def careful(densities, parameters=parameters):
            rate = mixed_rate_of(process, rule, parameters, COUNTS[..., None], densities)
            return np.broadcast_to(rate, (3, 8))

        assert rates(parameters, densities) == pytest.approx(careful(densities), rel=1e-12)
        slopes = rates.slopes(parameters, densities)
        for state, step in enumerate(1e-7 * np.eye(3)[..., None]):
            expected = (careful(densities + step) - careful(densities - step)) / 2e-7
            assert slopes.get(state, 0 * expected) == pytest.approx(expected, abs=1e-6)


def test_a_slope_at_a_rare_density():
    rates = rates_of("far(b) / (1e-12 + far(b))")[2]
    slopes = rates.slopes(np.array([[1], [50]]), np.array([[1], [1e-12], [0]]))
    assert slopes[1] == pytest.approx(0.25e12)


def test_rounding_does_not_pass_for_a_rate():
    rates, shares = rates_of("1 - far(a) - far(b)")[2], np.linspace(0, 1, 50)
    densities = np.array([shares, shares[::-1], 0 * shares])
    assert not rates(np.full((2, 50), 50), densities).any()
