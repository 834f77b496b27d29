"""Theories derived from rules, against known values and against each other."""

import json

import networkx
import numpy as np
import pytest
import sympy
from rule_models import (
    CONTACT,
    CYCLIC,
    DRYLANDS,
    ISING,
    PAIR_CONTACT,
    SIS,
    VOTER,
    Chain,
    load,
    simulate,
    sweep,
    table,
)
from scipy.optimize import brentq

from transect import analysis, sweeps
from transect.analysis import voter
from transect.analysis.rules.algebra import Algebra
from transect.analysis.rules.theory import RulesTheory
from transect.analysis.theory.clusters import Clusters
from transect.analysis.theory.pairs import MeanField, Pairs
from transect.kernels import InputError
from transect.kernels.rules.reading.table import read_rules

SQUARE = {"N": 10_000, "lattice": "square"}
SIR = table("S I R", {"S -> I": "r * near(I)", "I -> R": 1})
MIXTURE = table(
    "a b c",
    {
        "a -> b": "0.2 + r * near(b)^2 * far(c) + (count(c) > 1)",
        "b -> c": "0.5 * count(a, b) + sqrt(far(a))",
        "c -> a": 1,
        "a + b -> c + a": 0.7,
        "c + c -> c + b": "r",
    },
)


def predict(model, duration=100, options=None, **parameters):
    found, points, loaded = load(sweep(model, duration, **parameters))
    theory = RulesTheory(found.name, loaded.recipe.settings | {"rules": json.dumps(model)})
    return {
        f"{each.quantity}_{each.theory}": each for each in theory.predict(points, **(options or {}))
    }


def only(*theories, **options):
    return {"theories": theories} | options


@pytest.mark.parametrize(
    ("model", "parameters", "state", "pair", "blocks"),
    [
        (VOTER, {"p": 0.1, "g": 0.9}, "C", "0.51595", ["0.50635", "0.50370"]),
        (VOTER, {"p": 0.03, "g": 0.87}, "C", "0.6858", ["0.3364", "0.3005"]),
        (CONTACT, {"r": 2}, "infected", "0.400000", ["0.37421", "0.3570"]),
        (PAIR_CONTACT, {"r": 2}, "infected", "0.400000", ["0.37421"]),
        (DRYLANDS, {"b": 0.6, "m": 0.1, "start_plant": 0.5}, "plant", "0.6189053", []),
        (ISING, {"T": 2.5, "start_up": 1}, "up", "0.8678673", []),
    ],
)
def test_values_that_were_solved_independently(model, parameters, state, pair, blocks):
    cases = [
        ("pair", pair, {}),
        *(("cluster", v, {"cluster_sites": n}) for n, v in enumerate(blocks, 2)),
    ]
    for name, printed, options in cases:
        found = predict(model, options=only(name, **options), **SQUARE, **parameters)
        assert found[f"rho_{state}_{name}"].values == pytest.approx(
            float(printed), abs=10.0 ** (2 - len(printed))
        )


def test_the_voter_model_as_rules_has_the_voter_models_theories():
    p, g = np.array([0.01, 0.1, 0.5]), 0.75
    found = predict(VOTER, p=p, g=g, N=500)
    for ours, variance, theirs in [
        ("pair", "linear_noise", voter.PairApproximation().steady_state(p, g, N=500)),
        ("fokker_planck", "fokker_planck", voter.FokkerPlanck().stationary(p, g, 500)),
    ]:
        assert found[f"rho_C_{ours}"].values == pytest.approx(theirs.rho_c, abs=2e-5)
        assert found[f"rho_C_var_{variance}"].values == pytest.approx(theirs.rho_c_var, rel=2e-3)
        assert found[f"rho_C_{ours}"].several.tolist() == [True, False, False]
    ends = predict(VOTER, options=only("fokker_planck"), p=0, g=0.7, N=100)
    winner, time = voter.FokkerPlanck().absorption(0.7, 100)
    assert ends["rho_D_fokker_planck"].values == pytest.approx(winner, rel=1e-3)
    assert ends["absorption_time_fokker_planck"].values == pytest.approx(time, rel=1e-3)


def somewhere(equations, seed=0):
    """A state with correlations: the mean of two lattices that were filled differently."""
    chances = np.random.default_rng(seed).dirichlet(np.ones(3), 2).T
    return equations.start(chances).mean(axis=1, keepdims=True), np.array([[1.3], [100]])


BUILDERS = {
    "mean field": lambda rules: MeanField(rules, [1, 4], [3, 1]),
    "pairs": lambda rules: Pairs(rules, [0, 2, 5], [1, 3, 2]),
    "windows": lambda rules: Clusters(rules, "ring", 3),
    "blocks": lambda rules: Clusters(rules, "square", 2),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_the_jacobian_is_the_derivative_and_sums_are_kept(name):
    equations = BUILDERS[name](read_rules(MIXTURE))
    x, parameters = somewhere(equations)
    nudges, own = 1e-6 * np.eye(len(x)), parameters.repeat(len(x), axis=1)
    change = equations.velocity(x + nudges, own) - equations.velocity(x - nudges, own)
    assert equations.velocity.jacobian(x, parameters)[0] == pytest.approx(change / 2e-6, abs=1e-6)
    assert equations.constraints @ equations.velocity(x, parameters) == pytest.approx(0, abs=1e-12)


def test_windows_of_two_are_pairs_in_drift_and_in_noise():
    rules, found = read_rules(MIXTURE), []
    for equations in Pairs(rules, [2]), Clusters(rules, "ring", 2):
        x, parameters = somewhere(equations)
        seen = equations.pairs.reshape(9, -1)
        found.append(
            np.hstack(
                [
                    seen @ equations.velocity(x, parameters),
                    seen @ equations.noise(x, parameters)[0] @ seen.T,
                ]
            )
        )
    assert found[0] == pytest.approx(found[1], abs=1e-12)


@pytest.mark.parametrize("lattice", ["square", "network"])
def test_every_closure_is_exact_at_a_random_start(lattice):
    """The master equation comes from the plain twin. On a network, only densities are exact."""
    space = {"N": 4} if lattice == "square" else {"run": {"network": networkx.lollipop_graph(3, 1)}}
    local = table(
        "a b c",
        {
            k: str(v).replace("far(c)", "1").replace("far(a)", "2")
            for k, v in MIXTURE["rules"].items()
        },
    )
    if (
        lattice == "square"
    ):  # with a side of 2, a neighbour counts twice, so only linear rates agree
        local["rules"]["a -> b"] = "0.2 + r * near(b)"
    chain = Chain(sweep(local, 1, r=1.3, lattice=lattice, start_a=0.2, start_b=0.5, **space))
    kinds = [
        MeanField(chain.rules, [4]),
        Pairs(chain.rules, [4]),
        Clusters(chain.rules, "square", 2),
    ]
    for equations in (
        kinds
        if lattice == "square"
        else [kind(chain.rules, [1, 2, 3], [1, 2, 1]) for kind in (MeanField, Pairs)]
    ):
        x = equations.start(np.array([[0.2], [0.5], [0.3]]))
        speed = equations.densities @ equations.velocity(x, np.array([[1.3], [4]]))[:, 0]
        assert speed == pytest.approx(chain.start @ chain.generator @ chain.densities, abs=1e-12)


def test_the_printed_equations_are_the_ones_that_are_solved():
    rules = read_rules(MIXTURE)
    algebra = Algebra(rules, 4)
    for equations, printed in (
        (MeanField(rules, [4]), algebra.mean_field()),
        (Pairs(rules, [4]), algebra.pair()),
    ):
        x, parameters = somewhere(equations)
        values = {sympy.Symbol("r"): 1.3} | dict(zip(printed, x[:, 0], strict=True))
        for a, b in np.ndindex(3, 3) if equations.pairs is not None else ():
            values[algebra.symbol("q", b, a)] = (equations.pairs[a, b] @ x / x[a]).item()
        speeds = [float(each.xreplace(values)) for each in printed.values()]
        assert speeds == pytest.approx(equations.velocity(x, parameters)[:, 0], abs=1e-10)


@pytest.mark.parametrize(
    ("model", "time", "parameters", "densities"),
    [
        (
            DRYLANDS,
            5,
            {"N": 9, "lattice": "square", "b": 0.6, "m": 0.1, "start_plant": 0.5},
            [0.1705476, 0.2832322, 0.5462202],
        ),
        (
            CYCLIC,
            2,
            {"e": 0.5, "N": 6, "start_empty": 0.1, "start_A": 0.5, "start_B": 0.3},
            [0.1479009, 0.5771278, 0.1725809, 0.1023904],
        ),
        (
            SIS,
            2,
            {
                "beta": 0.8,
                "lattice": "network",
                "start_I": 1,
                "run": {"network": networkx.star_graph(5)},
            },
            [0.6321099, 0.3678901],
        ),
        (VOTER, 1e6, {"p": 0.1, "g": 0.7, "N": 8}, [0.2941814, 0.7058186]),
    ],
)
def test_the_master_equation(model, time, parameters, densities):
    found = predict(model, time, only("exact"), **parameters)
    ends = [found[f"rho_{state}_final_exact"].values[0] for state in model["states"]]
    assert ends == pytest.approx(densities, abs=1e-7)


@pytest.mark.parametrize("space", [{"N": 9, "lattice": "square"}, {"lattice": "network"}])
def test_the_master_equation_answers_for_the_start_and_the_window(space):
    run = {
        "start": "patch",
        "patch_state": "I",
        "patch_size": 2,
        "burn_in": 0.5,
        "record": ["pairs"],
    }
    run |= {} if "N" in space else {"network": networkx.lollipop_graph(4, 3)}
    found = predict(SIS, 3, only("exact"), run=run, beta=0.6, **space)
    results = simulate(sweep(SIS, 3, 20_000, run, beta=0.6, **space))
    for name in "rho_I", "pair_S_I", "alive_I":
        error = results[name].std() / 20_000**0.5
        assert abs(results[name].mean() - found[f"{name}_exact"].values[0]) < 4.5 * error < 0.017


def test_a_line_of_final_states_and_cycles_and_a_ridge():
    found = predict(SIR, options=only("mean_field"), r=2, start_I=0.001, start_R=0, **SQUARE)
    size = brentq(lambda R: 1 - R - 0.999 * np.exp(-2 * R), 0.1, 1)
    assert found["rho_R_mean_field"].values == pytest.approx(size, abs=1e-5)
    for start in {}, {"start_A": 0.4}:
        cyclic = predict(CYCLIC, options=only("mean_field"), e=0.5, **SQUARE, **start)[
            "rho_A_mean_field"
        ]
        assert np.isnan(cyclic.values) and "cycles" in cyclic.note
    ising = predict(ISING, options=only("pair"), T=[2, 4], start_up=[0.5, 0.4], **SQUARE)[
        "rho_up_pair"
    ]
    assert ising.several.tolist() == [True, True, False, False] and "does not decide" in ising.note
    assert ising.values == pytest.approx([np.nan, 0.036, 0.5, 0.5], abs=1e-3, nan_ok=True)


def test_where_a_theory_does_not_apply_it_says_why():
    found = predict(DRYLANDS, b=0.6, m=0.1, N=400, lattice="moore")
    for name, words in (
        ("cluster", "ring and the square"),
        ("exact", "10 sites"),
        ("fokker_planck", "two states"),
    ):
        assert (
            np.isnan(found[f"rho_plant_{name}"].values) and words in found[f"rho_plant_{name}"].note
        )
    with pytest.raises(InputError, match="cluster_sites = 3 is too many"):
        predict(DRYLANDS, options={"cluster_sites": 3}, b=0.6, m=0.1, **SQUARE)


def test_the_degrees_matter_on_a_network():
    graph = networkx.barabasi_albert_graph(5000, 3, seed=1)
    point = {"run": {"network": graph}, "beta": 0.2, "lattice": "network"}
    simulated = simulate(sweep(SIS, 400, **point))["rho_I"].item()
    ours = predict(SIS, options=only("pair"), **point)["rho_I_pair"].values[0]
    regular = predict(SIS, options=only("pair"), beta=0.2, N=100, lattice="hexagonal")[
        "rho_I_pair"
    ].values[0]
    assert abs(ours - simulated) < 0.02 < abs(regular - simulated) / 5


def thresholds(document):
    found = sweeps.theory(document, diagram=True)
    return found, {(row.theory[:4], row.kind): row[3] for row in found.thresholds.itertuples()}


def test_thresholds_of_invasion_and_of_order():
    found, marks = thresholds(sweep(CONTACT, 1, r=[0.5, 3], **SQUARE))
    assert marks == pytest.approx({("mean", "invasion"): 1, ("pair", "invasion"): 4 / 3}, abs=1e-5)
    alive = found.branches.query("theory == 'mean field' and rho_infected > 0")
    assert alive.stable.all() and alive.rho_infected.values == pytest.approx(
        1 - 1 / alive.r.values, abs=1e-8
    )
    assert "d rho_infected/dt = r*rho_empty*rho_infected - rho_infected" in found.equations
    assert thresholds(sweep(ISING, 1, T=[2, 4], **SQUARE))[1]["pair", "branching"] == pytest.approx(
        2 / np.log(2), abs=1e-3
    )


def test_the_voter_models_folds_and_the_branch_between_them():
    found, _ = thresholds({"model": "voter", "parameters": {"p": 0.01, "g": [0.5, 1], "N": 100}})
    assert sorted(found.thresholds.query("kind == 'fold'").g) == pytest.approx(
        [0.633722, 0.837775], abs=2e-5
    )
    unstable = found.branches.query("not stable").sort_values("g")
    assert np.interp(0.75, unstable.g, unstable.rho_C) == pytest.approx(0.667322, abs=1e-3)


def test_the_command(tmp_path, transect_cli):
    transect_cli("new", "mussel_bed", cwd=tmp_path)
    latex = transect_cli("theory", "mussel_bed.toml", "--latex", cwd=tmp_path).out
    assert r"\frac{d\rho_{\mathrm{mussel}}}{dt} &=" in latex and latex.count(r"\begin{align}") == 2
    transect_cli("new", "habitat", cwd=tmp_path)
    refused = transect_cli("theory", "habitat.toml", cwd=tmp_path)
    assert refused.code == 2 and "not written as rules" in refused.err


def test_compare_marks_runs_that_chance_took_to_another_state(tmp_path, client, transect_cli):
    document = sweep(ISING, 3000, 8, T=[5.0, 20.0], N=25, lattice="moore", start_up=1)
    compared = analysis.compare(sweeps.run(document, tmp_path / "a.zarr", client=client))
    assert compared.rho_up_pair_several.values.tolist() == [True, False]
    assert compared.rho_up_pair_residual[0] < -0.3
    out = transect_cli("compare", tmp_path / "a.zarr").out
    assert "several stable states at 1 of 2 points. At 1 of them" in out and ")*" in out
    assert out.index("pair") < out.index("mean_field") and "cluster" not in out
    assert "ring and the square" in transect_cli("compare", tmp_path / "a.zarr", "--all").out


def test_curves_of_theory_are_drawn_between_the_points(tmp_path, client):
    document = sweep(CONTACT, 10, r=[1.5, 2.0, 4.0], N=100, lattice="square")
    runs = sweeps.run(document, tmp_path / "a.zarr", client=client)
    (axes,) = analysis.plot(runs, "rho_infected", theory="mean_field").axes
    r, density = max((line.get_data() for line in axes.lines), key=lambda xy: len(xy[0]))
    assert len(r) > 30 and np.array(density) == pytest.approx(1 - 1 / np.array(r))


def test_a_latent_period_leaves_the_size_of_an_epidemic_on_a_network_as_it_is():
    """Its end lies on a line of fixed points, along which rounding must not carry it."""
    infection = "r * count(I)"
    models = (
        table("S I R", {"S -> I": infection, "I -> R": 1}),
        table("S E I R", {"S -> E": infection, "E -> I": 0.5, "I -> R": 1}),
    )
    run = {"network": networkx.fast_gnp_random_graph(3000, 0.002, seed=1)}
    where = {"r": np.linspace(0.05, 0.5, 19), "start_S": 0.99, "start_I": 0.01, "run": run}
    plain, latent = (
        predict(model, 100, only("pair"), lattice="network", **where)["rho_R_pair"].values
        for model in models
    )
    assert plain[0] < 0.02 and plain[-1] > 0.75
    assert latent == pytest.approx(plain, abs=0.002)
