"""Where sites are: inside a map, on a network or in a table; and what is said of them."""

import json

import networkx
import numpy as np
import pandas as pd
import pytest
from rule_models import CONTACT, SIS, Chain, load, simulate, sweep

from transect import sweeps
from transect.kernels import InputError
from transect.kernels.model import point_at
from transect.kernels.space.graphs import neighbours_of

PLOT = np.array([[np.nan, 1, 0, np.nan], [0, 0, np.nan, 1], [1, 0, 0, np.nan]])
PONDS = pd.DataFrame(
    {
        "name": ["mill", "ash", "weir"],
        "x": [0.5, 3, 2],
        "y": [1, 1, 4],
        "area": [2.5, np.nan, 1],
        "state": ["S", "I", "S"],
        "owner": ["a", "b", "c"],
    }
)


def sites_in(document):
    model, points, _ = load(document)
    return model.sites(point_at(points, 0))


@pytest.fixture
def plot(tmp_path):
    np.save(tmp_path / "plot.npy", PLOT)
    return {"start": tmp_path / "plot.npy"}


@pytest.mark.parametrize("edges", ["closed", "periodic"])
@pytest.mark.parametrize("lattice", ["square", "moore", "hexagonal"])
def test_sites_keep_the_neighbours_that_are_inside(lattice, edges, plot, tmp_path):
    np.save(tmp_path / "full.npy", np.nan_to_num(PLOT))
    part, full = (
        sites_in(sweep(SIS, 1, run=run, beta=1, lattice=lattice, edges=edges))
        for run in (plot, {"start": tmp_path / "full.npy"})
    )
    assert part.cells.tolist() == [1, 2, 4, 5, 7, 8, 9, 10] and full.cells is None
    assert part.shape == full.shape == (4, 3, 1) and part.is_closed == (edges == "closed")
    for site, cell in enumerate(part.cells):
        expected = sorted(n for n in neighbours_of(full.graph, cell) if n in part.cells)
        assert sorted(part.cells[neighbours_of(part.graph, site)]) == expected


@pytest.mark.parametrize(("model", "rate"), [(SIS, "beta"), (CONTACT, "r")])
def test_a_plot_follows_its_master_equation_and_comes_back_whole(model, rate, plot):
    run = plot | {"record": ["snapshots"]}
    document = sweep(model, 1, 20_000, run, lattice="square", edges="closed", **{rate: 1.5})
    results, chain = simulate(document), Chain(document)
    chain.start = (chain.lattices == PLOT[~np.isnan(PLOT)]).all(axis=1).astype(float)
    final = results[f"rho_{model['states'][1]}_final"]
    assert abs(chain.deviations(final, chain.densities[:, 1], 1)) < 4
    first, last = results["snapshots"][0].swapaxes(0, 1)
    assert (first == np.nan_to_num(PLOT, nan=-1).ravel()).all()
    assert ((last == -1) == np.isnan(PLOT).ravel()).all()
    assert np.allclose((last == 1).sum(axis=1) / 8, final[0])


def test_a_network_needs_no_lattice_and_gives_the_same_runs():
    run = {"network": networkx.petersen_graph()}
    alone, named = (
        sweep(SIS, 2, 5, run, beta=0.5, **more) for more in ({}, {"lattice": "network"})
    )
    assert load(alone)[2].to_dict() == load(named)[2].to_dict()
    assert (simulate(alone)["rho_I"] == simulate(named)["rho_I"]).all()
    sites = sites_in(alone)
    assert sites.shape is None and sites.arcs is None and sites.columns == {}


@pytest.mark.parametrize("form", ["frame", "comma", "semicolon"])
def test_a_table_places_patches_and_starts_them(form, tmp_path):
    file = tmp_path / "ponds.csv"
    PONDS.to_csv(file, **({"sep": ";", "decimal": ",", "na_rep": "NA"} if form != "comma" else {}))
    run = {"sites": PONDS if form == "frame" else file, "record": ["snapshots"]}
    stored = sweeps.Sweep.load(sweep(SIS, 1, run=run, beta=1, lattice="patches")).to_dict()
    model, points, _ = load(json.loads(json.dumps(stored)))
    sites = model.sites(point_at(points, 0))
    assert sites.graph.sites == 3 and sites.graph.degrees.tolist() == [2] and sites.shape is None
    np.testing.assert_equal(
        sites.columns, {c: PONDS[c].to_numpy(float) for c in ("x", "y", "area")}
    )
    assert model.axes(points)["site"].tolist() == ["mill", "ash", "weir"]
    assert simulate(stored)["snapshots"][0, 0, 0].tolist() == [0, 1, 0]
    assert model.summary(points) == [
        "Sites: 3 rows; numbers in area, x, y; text in name, owner, state; 66.7% S, 33.3% I."
    ]


def test_on_a_network_rows_go_by_name():
    links = pd.DataFrame({"from": ["weir", "mill"], "to": ["mill", "ash"]})
    sites = sites_in(sweep(SIS, 1, run={"network": links, "sites": PONDS}, beta=1))
    assert sites.given.tolist() == [1, 0, 0] and sites.columns["x"].tolist() == [3, 0.5, 2]


LINE = networkx.path_graph(["ash", "mill", "weir"])


@pytest.mark.parametrize(
    ("run", "lattice", "words"),
    [
        ({"network": LINE, "sites": PONDS[:2]}, "network", "1 of .* no row .* weir"),
        ({"network": LINE, "sites": PONDS.replace("mill", "mil")}, "network", "Did you mean mill"),
        ({"network": LINE, "sites": PONDS.drop(columns="name")}, "network", "headed name"),
        ({"sites": PONDS.replace("mill", "ash")}, "patches", "ash has a row already"),
        ({"sites": PONDS.replace("I", "R")}, "patches", "state 'R'"),
        ({"sites": PONDS.replace(4, np.nan)}, "patches", "column y"),
        ({"sites": PONDS, "start": "random"}, "patches", "Drop it, or drop start"),
        ({"sites": PONDS}, "ring", 'add lattice = "patches"'),
        ({"network": {"file": LINE, "direct": True}}, "network", "Did you mean directed"),
        ({"network": {"ends": [1, 2]}}, "network", "needs its file"),
        ({"network": {"file": LINE, "ends": "ab"}}, "network", "two columns"),
    ],
)
def test_tables_that_do_not_fit(run, lattice, words):
    with pytest.raises(InputError, match=words):
        load(sweep(SIS, 1, run=run, beta=1, lattice=lattice))
