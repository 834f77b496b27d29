"""A bound that is far too loose is tightened, and any other stays, since it decides the bits."""

import numpy as np
import pytest
from rule_models import Chain, load, simulate, sweep, table

from transect.kernels.errors import InputError
from transect.kernels.model import point_at
from transect.kernels.rules.lanes.method import Lanes

FERMI = "exp(k * (far(a) - far(b))) / (1 + exp(k * (far(a) - far(b))))"


def cycle(rate):
    return table("e a b", {"e -> a": rate, "a -> b": 0.5, "b -> e": 0.25})


def rungs(document):
    model, points, _ = load(document)
    return model.method.runner(point_at(points, 0)).pacer.paces(points).rungs


@pytest.mark.parametrize(
    ("rate", "k", "greatest"),
    [
        (FERMI, 20, 1),
        (FERMI, 60, 1),
        ("exp(k * far(a)) / (exp(k * far(a)) + exp(k * far(b)) + exp(k * far(e)))", 30, 1),
        (FERMI.replace("far(b)", "near(b)"), 40, 1),
        ("far(a) * far(b) / max(k, far(a) * far(b) + (far(a) - far(b))^2)", 1e-12, 1),
        ("near(a) / (k + far(a))", 1e-12, 2499),  # a neighbour is also one of the other sites
    ],
)
def test_a_bound_is_never_far_above_the_greatest_rate(rate, k, greatest):
    (rung,) = rungs(sweep(cycle(rate), 10, k=k, N=2500, lattice="square"))
    assert 0.999 * greatest <= rung <= 20 * greatest


def test_somewhat_loose_bounds_are_those_of_released_stores():
    document = sweep(cycle(FERMI), 10, k=[1, 3, 5, 6.5, 8], N=2500, lattice="square")
    assert rungs(document).tolist() == [0.875, 1.25, 12, 28, 384]


def test_a_bound_does_not_depend_on_the_other_points():
    ks, space = [2, 9, 20], {"N": 2500, "lattice": "square"}
    alone = [rungs(sweep(cycle(FERMI), 10, k=k, **space))[0] for k in ks]
    assert rungs(sweep(cycle(FERMI), 10, k=ks, **space)).tolist() == alone


def test_runs_under_a_tightened_bound_follow_their_master_equation():
    run = {"sample_every": 1.5, "burn_in": 0}
    document = sweep(cycle("near(a) / (k + far(a))"), 1.5, 20_000, run, k=1e-12, N=5)
    assert rungs(document)[0] < 10
    chain, found = Chain(document), simulate(document)["rho_a_final"][0]
    assert abs(chain.deviations(found, chain.densities[:, 1], 1.5)) < 4.5


def test_only_what_is_shown_wrong_is_unsound():
    """At x = 0 the rate is a square that touches 0 along a line, which boxes cannot prove."""
    rate = "x + far(a) * far(a) - 2 * far(a) * far(b) + far(b) * far(b) + 0 * sqrt(far(a))"
    model, points, _ = load(sweep(cycle(rate), 1, x=[1, 2, 3], N=10**6))
    method = Lanes(model.process, model.settings, model.sites)
    unsure = points | {"x": np.array([1e30, 0, 1])}
    assert method.require_sound(unsure).tolist() == [True, False, True]
    with pytest.raises(InputError, match="cannot be shown"):
        method.check(unsure)
    with pytest.raises(InputError, match="so high"):
        method.check(points | {"x": np.array([1e30, 2, 1])})
    with pytest.raises(InputError, match="at x = -1"):
        method.require_sound(points | {"x": np.array([1, 0, -1.0])})
