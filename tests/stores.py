"""Sweeps for the engine's tests, and ways to look at their stores."""

import contextlib
import json
import os
from pathlib import Path
from types import SimpleNamespace

import xarray as xr
from rule_models import CAPPED, GAME, MEADOW

from transect import sweeps
from transect.sweeps.driver.loop import execute
from transect.sweeps.driver.state import remaining

TOY = f"{Path(__file__).parent / 'toy_model.py'}:Toy"
RULES = {"rules": CAPPED, "events": CAPPED, "meadow": MEADOW, "game": GAME}

# For each model a small sweep with extras recorded, and a wider one that contains it.
SMALL = {
    "voter": (
        {"p": [0.0, 0.1], "g": [0.3, 0.7], "N": [16, 25], "lattice": ["ring", "square"]},
        {"duration": 40, "burn_in": 20, "sample_every": 5, "record": ["series", "snapshots"]},
        {"p": [0.0, 0.05, 0.1], "N": [16, 25, 36]},
    ),
    "habitat": (
        {"p_g": [0.4, 0.7], "k": [0.5, 0.6], "L": 16},
        {"duration": 12, "burn_in": 6, "record": ["series"]},
        {"p_g": [0.4, 0.5, 0.7]},
    ),
    "rules": (
        {"b": [0.2, 0.7], "m": 0.3, "N": [16, 25], "lattice": ["ring", "moore"]},
        {"duration": 7.5, "record": ["series", "snapshots", "pairs"]},
        {"b": [0.2, 0.45, 0.7], "N": [16, 25, 36]},
    ),
    "events": (
        {"b": [0.2, 0.7], "m": 0.3, "N": [16, 25], "lattice": ["ring", "moore"]},
        {"duration": 75, "record": ["series", "snapshots", "pairs"], "method": "events"},
        {"b": [0.2, 0.45, 0.7], "N": [16, 25, 36]},
    ),
    "meadow": (
        {"b": [1.0, 2.0], "m": 0.3, "N": 36, "lattice": "square"},
        {"duration": 30, "record": ["series"], "start": "exact", "until": "total(grass) > 25"},
        {"b": [1.0, 1.5, 2.0]},
    ),
    "game": (
        {"b": [0.1, 0.5], "m": 0.01, "N": 30, "lattice": "barabasi_albert", "graph_degree": 4},
        {"duration": 20, "record": ["pairs"]},
        {"b": [0.1, 0.3, 0.5]},
    ),
    **{
        name: ({"L": 4, "rho": 3, "s": [0.0, 0.2], "D_B": [0.5, 1.0]}, {}, {"s": [0.0, 0.1, 0.2]})
        for name in ("vmd", "fvmd", "clvmd")
    },
    "nonlocal_lv": (
        {"c21": [2.0, 4.0], "L": [4.0, 5.0], "h": 0.1, "start": "noise"},
        {"duration": 60},
        {"c21": [2.0, 3.0, 4.0], "L": [4.0, 5.0, 6.0]},
    ),
}


def named(model):
    return RULES.get(model, model)


def small(model, wider=False):
    parameters, run, more = SMALL[model]
    parameters = parameters | more if wider else parameters
    return {"model": named(model), "seeds": 5 if wider else 3, "parameters": parameters, "run": run}


def toy(seeds=2, run=None, **parameters):
    return {"model": TOY, "seeds": seeds, "parameters": parameters, "run": run or {}}


def drive(sweep, store, client, observer=str, **options):
    """`sweeps.run` with the driver's own options. Gives the last state, and the runs `computed`."""
    seen = []
    ended = execute(
        sweeps.Sweep.load(sweep),
        store,
        lambda: contextlib.nullcontext(client),
        observer=lambda state: (seen.append(remaining(state)), observer(state)),
        **options,
    )
    return SimpleNamespace(**vars(ended), remaining=seen[-1], computed=seen[0] - seen[-1])


def toy_log(event):
    """The toy model's entries of one kind, so far."""
    path = Path(os.environ["TOY_LOG"])
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [entry for entry in map(json.loads, lines) if entry["event"] == event]


def started_runs():
    return [tuple(run) for entry in toy_log("start") for run in entry["runs"]]


def assert_same_bits(one, other):
    one, other = (s if isinstance(s, xr.Dataset) else sweeps.open(s) for s in (one, other))
    xr.testing.assert_equal(one, other)
    for name in one.data_vars:
        assert one[name].values.tobytes() == other[name].values.tobytes(), name


def contents(folder):
    """Every file below a folder, with its bytes."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}
