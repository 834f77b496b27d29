"""The habitat model against an independent C simulation, within four combined standard errors."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from blocks import run_block

from transect import sweeps
from transect.analysis.habitat import MeanField, blocks, coexistence_window
from transect.analysis.theory.registry import find_theory

slow = pytest.mark.slow


def assert_agrees(what, mean, error, reference):
    print(f"{what}: {mean:.5f} ± {error:.5f}, reference {reference[0]} ± {reference[1]}")
    assert abs(mean - reference[0]) < 4 * math.hypot(error, reference[1])


def assert_mean_agrees(what, values, reference):
    assert_agrees(what, values.mean(), values.std(ddof=1) / math.sqrt(len(values)), reference)


def test_three_strains_persist_where_the_mean_field_allows_two():
    assert MeanField(0.5).equilibrium(0.425) == (0.5, 0)
    results = run_block("habitat", {"k": 0.5, "p_g": 0.425}, {"duration": 1000}, 2)
    assert results["alive_all"].all()
    assert min(results[f"rho_{x}"].min() for x in "abg") > 0.03


@slow
@pytest.mark.parametrize(
    ("parameters", "burn_in", "name", "reference"),
    [
        ({"s0": 0, "g0": 1, "p_g": 0.5}, 100, "rho_g", (0.4333, 0.0003)),
        ({"s0": 0, "g0": 1, "p_g": 1}, 100, "rho_g", (0.73864, 0.00009)),
        ({"s0": 1, "g0": 0, "k": 0.5}, 200, "rho_spec", (0.2824, 0.0010)),
        ({"s0": 1, "g0": 0, "k": 0.75}, 200, "rho_spec", (0.6122, 0.0003)),
    ],
)
def test_reference_densities(parameters, burn_in, name, reference):
    results = run_block("habitat", parameters, {"burn_in": burn_in, "duration": burn_in + 200}, 16)
    assert_mean_agrees(f"{parameters} {name}", results[name][0], reference)


# Parameters, duration, seeds; p_lo5, p_eq, p_hi5; and p_g, rho_spec, rho_g at a core point.
WINDOWS = [
    (
        ({"k": 0.5}, 2000, 16),
        [(0.4176, 0.0004), (0.4253, 0.0005), (0.4401, 0.0010)],
        (425, (0.158, 0.007), (0.144, 0.008)),
    ),
    (
        ({"k": 0.75}, 2000, 16),
        [(0.6440, 0.0012), (0.6738, 0.0006), (0.6994, 0.0011)],
        (665, (0.406, 0.010), (0.208, 0.010)),
    ),
    (({"L": 256}, 2048, 4), [(0.4168, 0.0005), (0.4250, 0.0004), (0.4409, 0.0010)], None),
    (({"phi": 8}, 512, 8), [(0.3909, 0.0013), (0.4116, 0.0003), (0.4463, 0.0027)], None),
    (
        ({"k": 0.75, "gamma": 3}, 2000, 8),
        [(0.6594, 0.0017), (0.7060, 0.0005), (0.7566, 0.0015)],
        None,
    ),
    (
        ({"k": 0.75, "gamma": 10}, 2000, 8),
        [(0.6368, 0.0013), (0.6625, 0.0007), (0.6833, 0.0012)],
        None,
    ),
]


@slow
@pytest.mark.parametrize(("case", "edges", "core"), WINDOWS)
def test_reference_windows_and_core_points(case, edges, core):
    parameters, duration, seeds = case
    p_g = np.arange(1001) / 1000
    results = run_block("habitat", parameters | {"p_g": p_g}, {"duration": duration}, seeds)
    runs = xr.Dataset({x: (("p_g", "seed"), results[x]) for x in results}, {"p_g": p_g})
    window = coexistence_window(runs)
    for name, reference in zip(("p_lo5", "p_eq", "p_hi5"), edges, strict=True):
        error = window[f"{name}_error"].item()
        assert_agrees(f"{parameters} {name}", window[name].item(), error, reference)
    if core:
        point, rho_spec, rho_g = core
        assert_mean_agrees(f"{parameters} rho_spec", results["rho_spec"][point], rho_spec)
        assert_mean_agrees(f"{parameters} rho_g", results["rho_g"][point], rho_g)
        assert results["alive_all"][point].all()


# The parameters, the simulation's density, and the most that the manual says blocks are off.
BLOCKS = [
    ({"s0": 0, "g0": 1, "p_g": 0.5}, "rho_g", 0.4333, 0.003),
    ({"s0": 1, "g0": 0, "k": 0.75}, "rho_spec", 0.6122, 0.01),
    pytest.param({"s0": 1, "g0": 0}, "rho_spec", 0.2824, 0.04, marks=slow),
    pytest.param({"p_g": 0.45}, "rho_g", 0.307, 0.18, marks=slow),
]


@pytest.mark.parametrize(("parameters", "name", "simulated", "most"), BLOCKS)
def test_blocks_on_the_landscape_beat_pairs(parameters, name, simulated, most):
    sweep = sweeps.Sweep.load({"model": "habitat", "parameters": parameters})
    points = sweep.recipe.model().complete(sweep.grid.points())
    predictions = find_theory("habitat", {}).predict(points, cluster_sites=3)
    found = {p.theory: p.values.item() for p in predictions if p.quantity == name}
    print(parameters, found)
    assert abs(found["cluster"] - simulated) < most < abs(found["pair"] - simulated)


def test_blocks_see_where_each_habitat_is():
    """A on isolated sites holds nothing, and B then has the lattice with a quarter left out."""
    dots = np.array([[0, 1], [1, 1]])
    a, b, g = blocks.equilibrium(dots, 4, 0.5, 1, 0, 3)
    assert a == g == 0 and b > 0.4
    assert blocks.equilibrium(np.tile(1 - dots.T, (2, 3)), 4, 0.5, 1, 0, 3) == (b, 0, 0)
    assert blocks.equilibrium(dots, 0, 0.5, 0.5, 0.5, 3) == (0, 0, 0)


@slow
def test_the_manuals_rules_are_the_habitat_model(tmp_path, client):
    page = (Path(__file__).parents[3] / "docs/models/habitat.md").read_text()
    sweep = tomllib.loads(page.split('title="general.toml"')[1].split("```")[0])
    point, run = {"L": 48, "k": 0.75, "p_g": 0.68}, {"duration": 40, "landscape": "fixed"}
    ours = run_block("habitat", point, run | {"record": ["snapshots"]}, 64)
    types, start = ours["landscape"][0, 0], ours["snapshots"][0, 0, 0]
    np.save(tmp_path / "start.npy", 4 * types + start)
    sweep["parameters"] |= {"stray": 0, "far_share": 0, "p_g": 0.68}
    sweep["run"] = {"duration": 40, "sample_every": 1, "start": str(tmp_path / "start.npy")}
    rules = sweeps.run(sweep | {"seeds": 64}, tmp_path / "a.zarr", client=client, progress=False)
    theirs, ours = (rules.rho_Ag + rules.rho_Bg).values, ours["rho_g"][0]
    # The rules' runs share one start, which adds at most the spread of one run.
    assert abs(theirs.mean() - ours.mean()) < 4 * np.sqrt(
        max(ours.var() - theirs.var(), 0) + ours.var() / 32
    )
