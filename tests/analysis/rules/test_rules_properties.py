"""What must hold of the theory of any rules, tried on seeded random ones."""

import itertools

import numpy as np
import pytest
from rule_models import table
from scipy.integrate import BDF, LSODA

from transect.analysis.theory.pairs import MeanField, Pairs
from transect.analysis.theory.solver.branches import branches
from transect.analysis.theory.solver.continuation import Axis
from transect.analysis.theory.solver.fates import Fate
from transect.analysis.theory.solver.steady import ends_from, steady
from transect.kernels.rules.reading.table import read_rules

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]
QUICK_SEEDS = [0, 1, 2, *SEEDS[3:]]
LOOKS = ["1", "near({})", "near({})", "far({})", "near({})^2", "(count({}) > 1)"]
AXIS = Axis(0.03, 30, is_logarithmic=True)
VALUES = AXIS.value(np.linspace(0.03, 0.97, 6))


class Case:
    """Two to four states, which spread, decay and meet. A third have rates over nine orders."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.states = list("abcd"[: rng.integers(2, 5)])
        self.closure, self.is_stiff = (MeanField, Pairs)[seed % 2], seed % 3 == 2
        self.chances = dict(zip(self.states, rng.dirichlet([2] * len(self.states)), strict=True))
        self.rules = []
        moves = list(itertools.permutations(self.states, 2))
        for number in rng.permutation(len(moves))[: len(self.states) + rng.integers(2)]:
            (old, new), other = moves[number], rng.choice(self.states)
            rate = f"{10 ** rng.uniform(-9 if self.is_stiff else -0.5, 0.5):.3g}"
            if not self.rules:
                self.rules.append((f"{{{old}}} -> {{{new}}}", f"r * {rate} * near({{{new}}})"))
            elif rng.random() < 0.2:
                self.rules.append((f"{{{old}}} + {{{other}}} -> {{{new}}} + {{{other}}}", rate))
            else:
                look = rng.choice(LOOKS).format(f"{{{rng.choice([new, other])}}}")
                self.rules.append((f"{{{old}}} -> {{{new}}}", f"{rate} * {look}"))

    def equations(self, unit=1.0, disguised=False):
        """In disguise, states have other names and the opposite order, after one never reached."""
        names = {state: f"x_{state}" if disguised else state for state in self.states}
        rules = {
            arrow.format(**names): f"{unit} * {rate.format(**names)}" for arrow, rate in self.rules
        }
        states = list(names.values())
        if disguised:
            rules |= {"x_a -> ghost": f"{5 * unit} * near(ghost)", "ghost -> x_b": unit}
            states = ["ghost", *states[::-1]]
        return self.closure(read_rules(table(" ".join(states), rules)), [4])

    def setup(self, values, disguised=False):
        chances = list(self.chances.values())
        chances = [0, *chances[::-1]] if disguised else chances
        return np.array([values, 0 * values + 1e4]), np.outer(chances, np.ones(len(values)))

    def thresholds(self, unit=1.0, disguised=False):
        found = branches(self.equations(unit, disguised), AXIS, lambda v: self.setup(v, disguised))
        return sorted((each for branch in found for each in branch.thresholds), key=lambda t: t[1])


def integrated(equations, x, parameters, time):
    """The densities along a path, by SciPy's stiff solvers. BDF goes on where LSODA stalls."""

    def speed(_, x):
        return equations.velocity(x[:, None].clip(0), parameters)[:, 0]

    def jacobian(_, x):
        return equations.velocity.jacobian(x[:, None].clip(0), parameters)[0]

    path = [x]
    for method in LSODA, BDF:
        solver = method(speed, 0, path[-1], time, jac=jacobian, rtol=1e-7, atol=1e-14)
        for _ in range(1500):
            if solver.status == "running":
                solver.step()
                path.append(solver.y)
        if solver.status == "finished" or abs(speed(0, path[-1])).max() < 1e-11:
            break
    return np.array(path) @ equations.densities.T


@pytest.mark.parametrize("seed", QUICK_SEEDS)
def test_units_names_order_and_unreachable_states_change_no_prediction(seed):
    case, unit = Case(seed), 10.0 ** (-7 if seed % 4 < 2 else 6)
    plain = steady(case.equations(), *case.setup(VALUES))
    other = steady(case.equations(unit, disguised=True), *case.setup(VALUES, disguised=True))
    assert not np.isnan(plain.densities).any()
    assert other.densities[:0:-1] == pytest.approx(plain.densities, abs=1e-4)
    assert not other.densities[0].any()
    assert other.several.tolist() == plain.several.tolist()
    assert other.period * unit == pytest.approx(plain.period, rel=1e-2, nan_ok=True)


@pytest.mark.parametrize("seed", QUICK_SEEDS)
def test_a_steady_state_is_a_root_within_bounds_and_where_plain_integration_leads(seed):
    case = Case(seed)
    equations, (parameters, chances) = case.equations(), case.setup(VALUES)
    ends = ends_from(equations, parameters, chances)
    rests = np.flatnonzero(np.isin(ends.fate, [Fate.STABLE, Fate.LINE]))
    x, start = ends.x[:, rests], equations.start(chances)
    assert len(rests) and x.min() >= 0 and x.max() <= 1 + 1e-12
    assert (equations.densities @ x).sum(axis=0) == pytest.approx(1, abs=1e-5)
    first_speed = abs(equations.velocity(start, parameters)).max()
    assert abs(equations.velocity(x, parameters[:, rests])).max() < 1e-9 * first_speed
    for row in rests[[0, -1]]:
        path = integrated(
            equations, start[:, row], parameters[:, [row]], 1e15 if case.is_stiff else 1e9
        )
        assert equations.densities @ ends.x[:, row] == pytest.approx(path[-1], abs=2e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_thresholds_are_changes_of_stability_whatever_the_units_and_names(seed):
    case = Case(seed)
    plain, other = case.thresholds(), case.thresholds(1e-7, disguised=True)
    assert [each.kind for each in other] == [each.kind for each in plain]
    assert [each.value for each in other] == pytest.approx([each.value for each in plain], rel=1e-4)
    equations = case.equations()
    for kind, value, densities in plain:
        parameters, chances = case.setup(value * np.array([0.97, 1.03]))
        start = equations.start((1 - 1e-8) * densities[:, None] + 1e-8 * chances)
        time = 1e15 if case.is_stiff else 1e9
        low, high = (integrated(equations, start[:, i], parameters[:, [i]], time) for i in (0, 1))
        if kind == "invasion":
            assert (low[:, densities == 0].max() > 1e-5) != (high[:, densities == 0].max() > 1e-5)
        else:
            assert abs(low[-1] - high[-1]).max() > 0.03
