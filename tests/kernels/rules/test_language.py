"""The wider language as users meet it: its names, its errors, and its place in the product."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from rule_models import CONTACT, MEADOW, SIS, by_events, load, simulate, sweep, table

from transect import analysis, sweeps
from transect.kernels import InputError
from transect.kernels.registry import examples
from transect.kernels.rules.reading.table import read_rules
from transect.kernels.space import links
from transect.sweeps.work.methods import advice_on

STILL = table("a b", {"a -> b": 0})


def measured(formula, model=STILL, run=None, seeds=1, **parameters):
    document = sweep(model | {"measures": {"m": formula}}, 1, seeds, run, **parameters)
    return simulate(document)["m_final"][0]


@pytest.mark.parametrize(
    "name",
    "t x pi time partner method until total highest sin floor mod degree by graph_degree".split(),  # noqa: SIM905
)
def test_a_parameter_may_have_any_name_that_it_could_have(name):
    def results(name):
        rules = {"empty -> infected": f"{name} * near(infected)", "infected -> empty": 1}
        return simulate(sweep(CONTACT | {"rules": rules}, 5, 3, N=20, **{name: 3}))["rho_infected"]

    np.testing.assert_array_equal(results(name), results("r"))


def test_states_may_have_the_names_of_numbers_and_functions():
    rules = {"0 -> 1": "near(1, exp) + 2 * far(N) / N + count(by) + near(exp * 1.0)"}
    process = read_rules(table("0 1 exp N by", rules))
    assert process.table()["rules"] == rules and process.parameters == []
    with pytest.raises(InputError, match=r"may be a state.*0\.0"):
        read_rules(table("0 1", {"0 -> 1": "near(0 + 1)"}))


def test_what_means_the_same_is_the_same_model():
    def version(rate, **tables):
        return load(sweep(table("a b c", {"a -> b": rate}) | tables, 1, N=9))[0].version

    assert (
        version("near(c, b)") == version("near(b + c)") == version("n", define={"n": "near(b, c)"})
    )
    assert version("near(b, by = far)") == version("far(b)") != version("near(b)")
    assert version("sin(pi / 2)") == version(f"sin({math.pi} / 2)")


@pytest.mark.parametrize(
    ("tables", "others", "words"),
    [
        ({"rules": {"a -> b": "2 * t"}}, {}, r"Add t .*write time\(\)"),
        ({"rules": {"a -> b": "x + degree"}}, {}, r"a site's place.*\[model.fields\].*neighbours"),
        ({"define": {"p": "q", "q": 1}}, {}, "q is not known yet"),
        ({"define": {"a": 1}}, {}, "also a state"),
        ({"define": {f"d{i}": f"d{i - 1} + d{i - 1}" if i else 1 for i in range(40)}}, {}, "parts"),
        ({"rules": {"a -> b": "near(near(near(near(near(a)))))"}}, {}, "nest at most 4"),
        ({"measures": {"m": "near(a)"}}, {}, r"about one site.*total\("),
        ({"measures": {"rho_a": "total(a)"}}, {}, "cannot be a name"),
        ({"fields": {"f": "near(a)"}}, {}, "A field is fixed"),
        ({"fields": {"f": "1 / x"}}, {}, "f is inf at the site at x = 0"),
        ({"fields": {"f": "x"}}, {"lattice": "complete"}, "have no places"),
        ({"fields": {"f": {"column": "area"}}}, {}, 'Add sites = "FILE"'),
        ({"fields": {"f": {"map": "absent.tif"}}}, {}, "absent.tif"),
        ({"neighbourhoods": {"k": "2 - distance"}}, {}, "k is -2 at distance 4"),
        ({"neighbourhoods": {"k": "time()"}}, {}, "A neighbourhood is fixed"),
        ({"rules": {"a -> b": {"rate": 1, "by": "far"}}}, {}, "picks no partner"),
        ({"rules": {"a -> b": {"rate": 1, "instnt": True}}}, {}, "Did you mean instant"),
        ({}, {"run": {"until": "near(a) > 0"}}, "about one site"),
        ({}, {"run": {"until": "total(a) < least"}}, "least is no parameter"),
        ({}, {"run": {"until": "total(a) < 2", "method": "lanes"}}, "cannot run until"),
        ({}, {"graph_degree": 4}, "graph_degree is for lattice = erdos_renyi"),
        ({}, {"lattice": "random_regular", "graph_degree": 3}, "must be even"),
        ({}, {"lattice": "erdos_renyi"}, "needs a number for graph_degree"),
        ({"rules": {"a -> b": "far(a) - 0.5"}}, {"run": {"method": "events"}}, r"max\(0"),
    ],
)
def test_bad_models(tables, others, words):
    with pytest.raises(InputError, match=words):
        load(sweep(STILL | tables, 1, N=9, **others))


@pytest.mark.parametrize(
    ("lattice", "sites", "nearest"), [("square", 36, 4), ("hexagonal", 36, 6), ("cubic", 64, 6)]
)
def test_distance_is_one_between_nearest_neighbours(lattice, sites, nearest):
    model = STILL | {
        "neighbourhoods": {"k": "distance <= 1", "all": 1},
        "fields": {"u": "uniform()"},
    }
    space = {"model": model, "N": sites, "lattice": lattice}
    assert measured("total(count(1, by = k)) / N", **space) == nearest
    assert measured("total(count(1, by = all)) / N", **space) == sites - 1
    for edges in "periodic", "closed":
        assert measured("total(abs(count(u, by = k) - count(u)))", edges=edges, **space) == 0


@pytest.mark.parametrize("closed", [False, True])
def test_the_weight_of_a_wide_kernel_is_right_at_edges_and_on_islands(closed):
    cells = np.flatnonzero((np.arange(1600) % 40 < 8) | (np.arange(1600) == 825))
    grid, places = links.Grid((40, 40, 1), closed, cells), np.array([cells % 40, cells // 40]).T
    reach = range(-39, 40) if closed else range(-19, 21)
    steps = np.array([(dx, dy, 0) for dy in reach for dx in reach if dx or dy])
    moves = places - places[:, None]
    moves = moves if closed else (moves + 19) % 40 - 19

    def weight(move):
        return np.exp(move[..., 0] / 2 - 2 * np.hypot(move[..., 0], move[..., 1]))

    stencil = links.stencil(grid, steps, weight(steps))
    np.testing.assert_allclose(stencil.row_weights, weight(moves).sum(axis=1) - 1, 1e-9, 1e-15)
    np.testing.assert_allclose(
        stencil.reverse.row_weights, weight(moves).sum(axis=0) - 1, 1e-9, 1e-15
    )


def test_random_fields_and_networks_are_drawn_for_each_seed():
    model = STILL | {"fields": {"u": "uniform() - uniform()", "z": "normal()", "k": "degree"}}
    for formula, mean, variance in ("u^2", 1 / 6, 7 / 180), ("z^2", 1, 2), ("u * z", 0, 1 / 6):
        found = measured(f"total({formula}) / N", model, seeds=20, N=2000)
        assert len(set(found)) == 20 and abs(found.mean() - mean) < 4.5 * (variance / 40_000) ** 0.5
    degrees = measured(
        "total(k) / N", model, seeds=20, N=2000, lattice="erdos_renyi", graph_degree=3
    )
    assert degrees.std() > 0 and abs(degrees.mean() - 3) < 4.5 * (6 / 40_000) ** 0.5


def test_a_fields_map_gives_the_shape_and_the_outside_and_stays_in_the_store(tmp_path, client):
    (tmp_path / "rain.csv").write_text("NA,1,0,1\n0,0,1,1\n1,0,NA,0\n")
    (tmp_path / "a.toml").write_text(
        'seeds = 2\n[model]\nstates = ["a", "b"]\nfields.rain = { map = "rain.csv" }\n'
        'rules."a -> b" = "r * rain"\n[parameters]\nr = [1, 2]\nlattice = "square"\nstart_a = 1\n'
        '[run]\nrecord = ["snapshots"]\n'
    )
    ds = sweeps.run(tmp_path / "a.toml", client=client)
    assert (ds.rho_b == 0.5).all() and json.loads(ds.attrs["run"])["method"] == "events"
    last = ds.snapshots.isel(snapshot_time=-1).values
    assert (last == [-1, 1, 0, 1, 0, 0, 1, 1, 1, 0, -1, 0]).all()
    (tmp_path / "rain.csv").unlink()
    assert sweeps.verify(tmp_path / "a.zarr", rerun=4).ok
    (tmp_path / "b.toml").write_text(sweeps.Sweep.load(json.loads(ds.attrs["sweep"])).to_toml())
    xr.testing.assert_equal(sweeps.run(tmp_path / "b.toml", client=client), ds)


def test_measures_are_results_like_any_other(tmp_path, client, transect_cli):
    model = CONTACT | {"measures": {"links": "total(infected * near(infected)) / N"}}
    document = sweep(model, 20, 8, {"record": ["pairs", "series"]}, r=[2, 5, 8], N=100)
    document["boundary"] = {"result": "links", "level": 0.6, "along": "r", "tolerance": 0.5}
    ds = sweeps.run(document, tmp_path / "a.zarr", client=client)
    xr.testing.assert_allclose(ds.links, ds.pair_infected_infected)
    assert sweeps.boundary(ds)["verdict"] == "found"
    assert "links" in transect_cli("query", "a.zarr", "-v", "links", cwd=tmp_path).out
    assert transect_cli("plot", "a.zarr", "-v", "links", cwd=tmp_path).code == 0


@pytest.mark.parametrize(
    ("model", "others", "words"),
    [
        (MEADOW, {"b": 1, "m": 1, "N": 9}, "instant rules"),
        (SIS, {"beta": 1, "N": 9, "lattice": "erdos_renyi", "graph_degree": 2}, "random networks"),
        (SIS, {"beta": 1, "N": 9, "run": {"until": "total(I) > 5"}}, "until"),
        (
            SIS,
            {"beta": 1, "run": {"network": {"file": pd.DataFrame([[0, 1]]), "directed": True}}},
            "directions",
        ),
    ],
)
def test_theory_says_what_it_does_not_cover(model, others, words, tmp_path, client):
    ds = sweeps.run(document := sweep(model, 1, 2, **others), tmp_path / "a.zarr", client=client)
    compared = analysis.compare(ds)
    theories = [values for name, values in compared.items() if name.endswith("_mean_field")]
    assert all(each.isnull().all() for each in theories)
    assert words in str([each.attrs for each in (compared, *theories)])
    with pytest.raises(InputError, match=words):
        sweeps.theory(document)


def test_models_shows_the_tables_the_reach_and_the_method(tmp_path, transect_cli):
    document = sweep(MEADOW, 1, b=1, m=1, N=25, lattice="square")
    (tmp_path / "a.toml").write_text(sweeps.Sweep.load(document).to_toml())
    shown = " ".join(transect_cli("models", "a.toml", cwd=tmp_path).out.split())
    assert "Neighbourhood wind: 5 sites, at a mean distance of 1.66 and up to 2.24." in shown
    assert "Method: events, one point at a time, as lanes cannot run " in shown
    assert "m * partner(soil), with a partner by wind" in shown and "[model.measures] edge" in shown


def test_users_are_told_when_the_other_method_is_much_faster(tmp_path, transect_cli):
    def advice(document):
        return " ".join(advice_on(sweeps.Sweep.load(document)))

    patch = {"start": "patch", "patch_state": "infected"}
    sparse = sweep(CONTACT, 1000, 10_000, patch, r=1.6488, N=256**2, lattice="square")
    dense = sweep(CONTACT, 1000, 4, r=np.linspace(2, 3, 200).tolist(), N=100**2, lattice="square")
    assert 'method = "events"' in advice(sparse) and not advice(by_events(sparse))
    assert 'method = "lanes"' in advice(by_events(dense)) and not advice(dense)
    (tmp_path / "a.toml").write_text(sweeps.Sweep.load(sparse).to_toml())
    last = transect_cli("plan", "a.toml", cwd=tmp_path).out.partition('method = "events"')[2]
    assert "times less" in last


@pytest.mark.parametrize("name", examples())
def test_each_example_has_the_right_method(name, monkeypatch):
    monkeypatch.setattr("transect.kernels.rules.advice.WORTH_SECONDS", 0)
    assert not advice_on(sweeps.Sweep.load(examples()[name]))


@pytest.mark.parametrize("is_common", [True, False])
def test_patterns_use_the_network_of_each_run(is_common, tmp_path, client):
    grows = table("S I", {"S -> I": "beta * count(I)"})
    run = {"start": "patch", "patch_state": "I", "record": ["snapshots"]}
    run |= {"common_random_numbers": is_common}
    document = sweep(grows, 2, 3, run, beta=[0.7, 1], N=300, lattice="erdos_renyi", graph_degree=4)
    ds = sweeps.run(document | {"root_seed": 5}, tmp_path / "a.zarr", client=client).sel(
        seed=[2, 1]
    )
    largest = analysis.patterns(ds, "I").largest_patch_I.isel(snapshot_time=-1)
    assert largest.min() > 5
    np.testing.assert_allclose(largest, 300 * ds.rho_I_final.mean("seed"))


def test_theory_starts_from_an_exact_start(tmp_path, client):
    decay = table("a b", {"b -> a": 1})
    document = sweep(decay, 0.1, 2, {"start": "exact"}, N=4, start_b=[0.2, 0.55])
    compared = analysis.compare(sweeps.run(document, tmp_path / "a.zarr", client=client))
    dead = 1 - np.exp(-0.1)
    np.testing.assert_allclose(compared.alive_b_exact, [1 - dead, 1 - dead**2], 1e-6)


def test_an_empty_neighbourhood_is_warned_of(caplog):
    model = table("a b", {"a -> b": "near(b, by = k)"})
    model |= {"neighbourhoods": {"k": "exp(-distance / r)"}}
    load(sweep(model, 1, N=9, r=[0.01, 1]))
    assert not caplog.text
    load(sweep(model, 1, N=9, r=[1, 0.001]))
    assert "k is empty, with r = 0.001" in caplog.text


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (table("a b", {"2a -> 2b": 1}), "as in a \\+ a"),
        (table("a b", {"a -> b": "rho_b"}), r"total\(b\) / N"),
        (table("a b", {"a -> b": "f"}) | {"fields": {"f": "soil.csv"}}, 'map = "soil.csv"'),
    ],
)
def test_habits_from_elsewhere_are_told_the_way(model, words):
    with pytest.raises(InputError, match=words):
        load(sweep(model, 1, N=9))


def test_a_small_torus_is_warned_of(caplog):
    load(sweep(STILL, 1, N=25, lattice="moore", radius=2))
    assert not caplog.text
    load(sweep(STILL, 1, N=16, lattice="moore", radius=2))
    assert "count twice" in caplog.text
