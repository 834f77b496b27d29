import csv
import io
import re

import numpy as np
import pytest
from made_up_runs import play
from processes import TRANSECT, Command, write
from scipy.special import expit, logit, ndtri
from stores import assert_same_bits

from transect import analysis, sweeps
from transect.kernels import InputError
from transect.sweeps.adaptive.rounds import rounds

CURVES = 400
# Intervals that cover 95% of the time miss fewer than this many of 400, but for one case in 1000.
MOST_MISSES = 35
COARSE = {"start": 0, "stop": 1, "num": 5}

COIN = """
import math, os, pathlib, time

calls = []

def coin(rng, x: float, shift: float = 0.0):
    calls.append(x)
    if len(calls) > 200 and "HOLD" in os.environ:
        pathlib.Path(os.environ["HOLD"]).touch()
        time.sleep(600)
    if x < 0:
        raise ValueError("negative")
    return {"heads": rng.random() < 1 / (1 + math.exp((0.4 + shift - x) / 0.05))}
"""
TABLES = {
    "target": {"result": "heads", "error": 0.03, "max_seeds": 500},
    "boundary": {"result": "heads", "level": 0.5, "along": "x", "tolerance": 0.02},
}


def coin(table, **changes):
    parameters = {"x": COARSE, "shift": [0.0, 0.1]}
    sweep = {"model": "coin.py:coin", "model_code": COIN, "seconds_per_run": 0.02}
    return sweep | {"parameters": parameters, table: TABLES[table] | changes}


def centre(copy):
    return 0.3 + 0.4 * (copy * 0.6180339887 % 1)


def search(result, name="hit", level=0.5, tolerance=0.01, curves=1, shared=False, **more):
    table = {"result": name, "level": level, "along": "x", "tolerance": tolerance, **more}
    parameters = {"x": COARSE, "copy_": list(range(curves))}
    ds, requests = play(result, shared, parameters=parameters, boundary=table)
    return sweeps.boundary(ds), requests


def misses(low, high, truth):
    return int(((truth < low) | (high < truth)).sum())


@pytest.mark.parametrize("chance", [0.02, 0.1, 0.5])
def test_a_probability_meets_its_target_and_its_intervals_cover(chance):
    target = {"result": "hit", "error": 0.015, "max_seeds": 5000}
    parameters = {"copy_": list(range(CURVES))}
    found = analysis.ensemble(
        play(lambda _, u: u < chance, parameters=parameters, target=target)[0]
    )
    assert found["hit_error"].max() <= 0.015
    assert misses(found["hit_low"], found["hit_high"], chance) < MOST_MISSES
    assert misses(found["hit_low"], found["hit_high"], chance + 0.025) > MOST_MISSES


def test_a_skewed_mean_meets_its_target_and_its_intervals_cover():
    target = {"result": "y", "error": 0.05, "max_seeds": 5000}
    parameters = {"copy_": list(range(CURVES))}
    found = analysis.ensemble(
        play(lambda _, u: -np.log(u), parameters=parameters, target=target)[0]
    )
    low, high = (found["y"] + sign * 1.96 * found["y_error"] for sign in (-1, 1))
    assert found["y_error"].max() <= 0.05
    assert misses(low, high, 1.0) < MOST_MISSES < misses(low, high, 1.05)


@pytest.mark.parametrize(("name", "kind"), [("hit", bool), ("y", float)])
def test_a_point_without_events_is_not_exact_and_a_noisy_one_stops_at_the_most(name, kind, caplog):
    target = {"result": name, "error": 0.005, "max_seeds": 3000}
    _, requests = play(
        lambda points, u: (u < points["x"]).astype(kind),
        parameters={"x": [0.0, 0.5, 1.0]},
        target=target,
    )
    never, half, always = requests[-1].seeds
    assert never == always and np.sqrt(2) / 0.005 <= never < 2 * np.sqrt(2) / 0.005
    assert half == 3000
    assert "1 of 3 points reached max_seeds = 3,000" in caplog.text


@pytest.mark.slow
def test_a_fixation_curve_takes_a_third_of_the_runs_of_a_uniform_sweep(client, tmp_path):
    parameters = {"L": 2, "rho": 16, "s": {"start": -0.5, "stop": 0.5, "step": 0.05}}
    target = {"result": "winner_A", "error": 0.008, "max_seeds": 10_000}
    sweep = {"model": "vmd", "parameters": parameters, "target": target}
    found = analysis.ensemble(sweeps.run(sweep, tmp_path / "a.zarr", client=client))
    share, worst = found["winner_A"], found["winner_A_error"].max()
    uniform = share.size * (share * (1 - share)).max() / worst**2
    assert worst <= 0.008 and uniform / found["count"].sum() >= 3


@pytest.mark.parametrize(
    ("name", "level", "shared"),
    [
        ("hit", 0.5, True),
        pytest.param("y", 1.0, False, marks=pytest.mark.slow),
        pytest.param("hit", 0.1, False, marks=pytest.mark.slow),
        pytest.param("hit", 0.1, True, marks=pytest.mark.slow),
    ],
)
def test_the_interval_of_a_boundary_covers(name, level, shared):
    def result(points, u):
        offset = points["x"] - centre(points["copy_"])
        return u < expit(offset / 0.02) if name == "hit" else np.exp(-4 * offset) + ndtri(u) / 5

    found, _ = search(result, name, level, curves=CURVES, shared=shared)
    truth = centre(np.arange(CURVES)) + (0.02 * logit(level) if name == "hit" else 0)
    assert (found["verdict"] == "found").all() and (found["high"] - found["low"]).max() <= 0.02
    assert misses(found["low"], found["high"], truth) < MOST_MISSES
    assert misses(found["low"], found["high"], truth + 0.008) > MOST_MISSES


def test_a_step_is_bracketed_without_more_seeds():
    found, requests = search(lambda points, u: u < (points["x"] > 0.123456), tolerance=1e-5)
    assert found["low"] <= 0.123456 <= found["high"] <= found["low"] + 2e-5
    assert requests[-1].seeds.max() == 16 and requests[-1].grid.size < 30


def test_each_way_in_which_a_search_can_end(caplog):
    def result(points, u):
        x = points["x"]
        chances = [0.1 + x / 10, 0.5 - (1 - x) / 2, 0.2 + 0.6 * x, np.abs(x - 0.5) < 0.2]
        return u < np.choose(points["copy_"], chances)

    found, _ = search(result, curves=4, max_seeds=200)
    verdicts = ["no crossing in range", "undecided", "wider than the tolerance", "found"]
    assert found["verdict"].values.tolist() == verdicts
    assert np.isnan(found["value"][:2]).all() and found["high"][1] == np.inf
    assert found["crossings"].values.tolist() == [0, 0, 1, 2]
    assert abs(found["value"][3] - 0.3) <= 0.01
    assert "short of tolerance = 0.01 on 2 of its curves" in caplog.text


@pytest.mark.parametrize(("kind", "ends"), [("float", None), ("int", [31, 32])])
def test_a_model_without_chance_is_bisected(kind, ends, client, tmp_path):
    table = {"result": "result", "level": 1000, "along": "x", "tolerance": 0.01}
    sweep = {"model": "a.py:f", "model_code": f"def f(x: {kind}) -> float: return x * x"}
    sweep |= {"parameters": {"x": [0, 100]}, "boundary": table}
    ds = sweeps.run(sweep, tmp_path / "a.zarr", client=client)
    found = sweeps.boundary(ds)
    low, high = float(found["low"]), float(found["high"])
    assert ds.sizes["seed"] == 1 and low <= 1000**0.5 <= high
    assert [low, high] == ends if ends else high - low <= 0.02


@pytest.mark.parametrize("table", ["target", pytest.param("boundary", marks=pytest.mark.slow)])
def test_a_killed_sweep_on_two_workers_resumes_to_the_same_bits(table, client, tmp_path):
    file, hold = write(tmp_path / "a.toml", coin(table)), tmp_path / "hold"
    with Command(*TRANSECT, "run", file, "--workers", 2, env={"HOLD": hold}) as command:
        command.until(hold.exists)
    interrupted = sweeps.status(tmp_path / "a.zarr")
    sweeps.run(file, client=client)
    sweeps.run(file, tmp_path / "clean.zarr", client=client)
    assert 0 < interrupted.done < sweeps.status(tmp_path / "a.zarr").done
    assert_same_bits(tmp_path / "a.zarr", tmp_path / "clean.zarr")


def test_rounds_ignore_what_else_the_store_holds(client, tmp_path):
    sweep = sweeps.Sweep.load(coin("target", error=0.05))
    alone = sweeps.run(sweep, tmp_path / "a.zarr", client=client)
    fuller = {key: value for key, value in sweep.to_dict().items() if key != "target"}
    fuller |= {"seeds": 200, "parameters": {"shift": [0.1, 0.0], "x": [0.1, 0, 0.25, 0.5, 0.75, 1]}}
    mixed = sweeps.run(fuller | {"seconds_per_run": 1e-4}, tmp_path / "b.zarr", client=client)
    asked = [[r.seeds.tolist() for r in rounds(sweep, lambda ds=ds: ds)] for ds in (alone, mixed)]
    assert asked[0] == asked[1] and len(asked[0]) > 1
    assert asked[0][-1] == (alone["status"] == 1).sum("seed").values.tolist()


def test_a_point_that_always_fails_gets_no_more_seeds(client, tmp_path):
    sweep = coin("target", error=0.06) | {"parameters": {"x": [-1, 0.4]}}
    status = sweeps.run(sweep, tmp_path / "a.zarr", client=client)["status"]
    assert (status[0] == 2).sum() == 32 < (status[1] == 1).sum()


def test_the_command_shows_the_boundary(client, tmp_path, transect_cli):
    sweep = coin("boundary") | {"parameters": {"x": COARSE, "shift": [0.0, 2.0]}}
    sweeps.run(sweep, tmp_path / "a.zarr", client=client)
    assert "no crossing in range" in transect_cli("boundary", tmp_path / "a.zarr").out
    text = transect_cli("boundary", tmp_path / "a.zarr", "--format", "csv").out
    found, absent = csv.DictReader(io.StringIO(text))
    assert (found["shift"], found["verdict"], absent["value"]) == ("0.0", "found", "")
    assert abs(float(found["value"]) - 0.4) < 0.04  # four standard errors

    del sweep["boundary"]
    sweeps.run(sweep, tmp_path / "b.zarr", client=client)
    refused = transect_cli("boundary", tmp_path / "b.zarr")
    assert refused.code == 2 and "no [boundary] table" in refused.err


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        (coin("target", result="head"), "Did you mean heads?"),
        (coin("target", error=0), 'error = 0 in sweep["target"]'),
        (coin("target", max_seeds=10), 'max_seeds = 10 in sweep["target"]'),
        (coin("target", max_seeds=10**9), "10,000,000,000 runs"),
        (coin("target") | {"seeds": 2}, "seeds = 2 is not allowed"),
        (coin("target") | coin("boundary"), "not both"),
        (coin("boundary", along="shif"), "Did you mean shift?"),
        (coin("boundary", level=1), "must lie between 0 and 1"),
        (coin("boundary", tolerance=1e-15), "tolerance = 1e-15"),
        (coin("boundary") | {"parameters": {"x": 0.5}}, "give x a range"),
        ({"model": "vmd", "target": TABLES["target"] | {"result": "winner"}}, "winner_A, winner_B"),
        ({"model": "nonlocal_lv", "target": TABLES["target"]}, "is not random"),
    ],
)
def test_bad_settings(sweep, words):
    with pytest.raises(InputError, match=re.escape(words)):
        sweeps.Sweep.load(sweep)
