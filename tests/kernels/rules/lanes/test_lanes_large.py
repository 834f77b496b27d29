"""Models too large for generated code go without most of it, and keep their bits."""

import networkx
import numpy as np
import pytest
from rule_models import CAPPED, CYCLIC, DRYLANDS, ISING, load, simulate, sweep, table
from scipy import stats

from transect.kernels.model import point_at
from transect.kernels.rules.lanes.runner import Runner
from transect.kernels.rules.lanes.tables import fast, slow

MIXED = {"a -> b": "x * near(b)^2 * far(a, c)", "a + c -> c + a": 0.7, "b -> c": "count(a) + 0.2"}
MIXED |= {"c -> a": "far(b)^2 + 0.5 * (count(b) > 1)", "b + b -> a + c": "x"}
ROOTED = MIXED | {"c -> b": "sqrt(far(a))"}
HERMIT = networkx.disjoint_union(
    networkx.barabasi_albert_graph(12, 1, seed=1), networkx.empty_graph(1)
)
SMALL = {
    "drylands": (DRYLANDS, "b", {"N": 100, "lattice": "square", "m": 0.3}),
    "ising": (ISING, "T", {"N": 100, "lattice": "moore", "edges": "closed"}),
    "cyclic": (CYCLIC, "e", {"N": 30}),
    "mixed": (table("a b c", MIXED), "x", {"N": 50}),
    "network": (table("a b c", MIXED | {"c -> a": "far(b)^2"}), "x", {"lattice": "network"}),
    "capped": (CAPPED, "b", {"N": 900, "lattice": "square", "m": 0.3}),
    "rooted": (table("a b c", ROOTED), "x", {"N": 900, "edges": "closed"}),
}


def runner_of(document):
    model, points, _ = load(document)
    runner = model.method.runner(point_at(points, 0))
    return runner, runner.path(bool(runner.pacer.paces(points).is_slow[0]))


@pytest.mark.parametrize("case", SMALL)
def test_less_code_changes_no_bit(case, monkeypatch):
    model, name, others = SMALL[case]
    run = {"record": ["series", "pairs"]} | ({"network": HERMIT} if case == "network" else {})
    document = sweep(model, 30, 3, run, **{name: np.linspace(0.4, 2, 10).tolist()}, **others)
    usual, (runner, path) = simulate(document), runner_of(document)
    sizes = [len(path.program.entries)]
    for most in [0] if isinstance(path, fast.FastPath) else [20, 0]:
        monkeypatch.setattr(fast, "MOST_ENTRIES", most)
        monkeypatch.setattr(slow, "MOST_ENTRIES", most + 9 * len(runner.scheme.tracked))
        smaller = type(path)(runner.scheme)
        monkeypatch.setattr(Runner, "path", lambda *_, smaller=smaller: smaller)
        sizes.append(len(smaller.program.entries) if smaller.program else 0)
        for rows in slice(None), slice(9, 10):
            for variable, values in simulate(document, budget=997, rows=rows).items():
                np.testing.assert_array_equal(values, usual[variable][rows], variable)
    assert sizes == sorted(set(sizes), reverse=True)


STATES = [f"s{i}" for i in range(32)]
FORMS = {
    "looks": ("{a} -> {b}", "0.5 * near({b}) + 0.5 * far({b})"),
    "pairs": ("{a} + {b} -> {b} + {b}", "1"),
    "nonlinear": ("{a} -> {b}", "0.5 * near({b}) + 0.5 * sqrt(far({b})^2)"),
}


@pytest.mark.parametrize("form", FORMS)
def test_32_states_compile_little_and_run_rightly(form):
    """Each is a voter model. Two sites come to agree at rate 2, on what either of them was."""
    key, rate = FORMS[form]
    rules = {key.format(a=a, b=b): rate.format(b=b) for a in STATES for b in STATES if a != b}
    run = {"sample_every": 30, "burn_in": 0}
    document = sweep(table(" ".join(STATES), rules), 30, 3200, run, N=2)
    program, results = runner_of(document)[1].program, simulate(document)
    assert program is None or len(program.entries) == 32
    times = results["absorption_time"][0]
    assert stats.binomtest(int((times == 0).sum()), 3200, 1 / 32).pvalue > 1e-5
    assert stats.kstest(times[times > 0], stats.expon(scale=0.5).cdf).pvalue > 1e-5
    assert stats.chisquare([results[f"rho_{state}_final"].sum() for state in STATES]).pvalue > 1e-5
