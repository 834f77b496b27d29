"""The method "events" at one point, against the C that a specialist would write for each job.

Speeds are by the CPU time of all the processes of `transect run` on one worker, less that of one
seed of no length. Runs from one site vary so much in cost that each such speed is uncertain by
some 5%. `scale` multiplies the amount of work; at 1, a job takes some 6 s if it meets its target.
"""

import functools
import itertools
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.bench_rules import MODELS
from benchmarks.harness import Row, run_c, run_command, scratch_folder, start_bare
from transect import analysis, sweeps
from transect.kernels.space.random_graphs import random_links
from transect.kernels.streams import Streams

Sweep = dict[str, Any]
SIDE = 200


def _model(states: str, rules: dict[str, Any], **tables: dict[str, Any]) -> dict[str, Any]:
    return {"states": states.split(), "rules": rules, **tables}


_CONTACT, _DRYLANDS, _ISING = (_model(*MODELS[n][:2]) for n in ("contact", "drylands", "ising"))
_SIR = _model("S I R", {"S -> I": "0.2 * count(I)", "I -> R": 1})
_FIRE = _model(
    "ash fire tree",
    {"ash -> tree": 1e-4, "tree -> fire": "1e-7 + 2 * count(fire)", "fire -> ash": 1},
)
_IMITATION = "1 / (1 + exp((payoff - partner(payoff)) / noise))"
_FERMI = _model(
    "D C",
    {"C + D -> D + D": _IMITATION, "D + C -> C + C": _IMITATION},
    define={"payoff": "C + (C + b * D) * count(C)"},
)
_KERNEL = _model(
    "empty plant",
    {"empty -> plant": "birth * near(plant, by = seeds)", "plant -> empty": 1},
    neighbourhoods={"seeds": "exp(-distance / reach)"},
)
_SEASON = "(1 + amplitude * sin(2 * pi * time() / period))"
_SIRS = _model("S R I", {"S -> I": f"beta * {_SEASON} * near(I)", "I -> R": 1, "R -> S": "waning"})
_ZGB = _model(
    "empty CO O",
    {
        "empty -> CO": "y",
        "empty + empty -> O + O": "1 - y",
        "CO + O -> empty + empty": {"rate": 1, "instant": True},
    },
)


@dataclass(frozen=True)
class Job:
    """The same work as a sweep and as arguments of `run_c`, and the result that both should get."""

    title: str
    sweep: Sweep
    command: tuple[object, ...]
    work: float
    unit: str
    result: str


def _sweep(model: dict[str, Any], parameters: dict[str, Any], seeds: int = 1, **run: Any) -> Sweep:
    run = {"method": "events", **run}
    return {"seeds": seeds, "model": model, "parameters": parameters, "run": run}


def _square(side: int) -> dict[str, Any]:
    return {"lattice": "square", "N": side**2}


def _spreading(scale: float = 1, side: int = 256) -> Job:
    runs = round(15_000 * scale)
    start = {"start": "patch", "patch_state": "infected"}
    sweep = _sweep(_CONTACT, {"x": 1.6488, **_square(side)}, runs, duration=1000, **start)
    command = "events_sparse", "spreading", runs, 1000, 1.6488
    return Job("contact from one site of 256²", sweep, command, runs, "runs/s", "alive_infected")


@functools.cache
def _network_file(nodes: int = 10**5) -> Path:
    """One network for all runs, since drawing it costs more than an outbreak does."""
    (state,) = Streams("benchmark", 0, np.arange(1), {}).states("network")
    first, ends = random_links("erdos_renyi", {"N": nodes, "graph_degree": 7}, state)
    degrees = np.diff(first)
    pairs = np.column_stack([np.repeat(np.arange(nodes), degrees), ends])
    lines = [f"{a} {b}\n" for a, b in pairs.tolist() if a < b]
    lines += [f"{node}\n" for node in np.flatnonzero(degrees == 0)]
    file = scratch_folder() / "edges.txt"
    file.write_text("source target\n" + "".join(lines))
    return file


def _outbreak(scale: float = 1) -> Job:
    runs, file = round(3000 * scale), str(_network_file())
    run = {"duration": 1000, "network": file, "start": "patch", "patch_state": "I"}
    sweep = _sweep(_SIR, {"lattice": "network", "start_S": 1}, runs, **run)
    command = "events_sparse", "outbreak", runs, file, 0.2
    return Job("SIR from one node of 100,000", sweep, command, runs, "runs/s", "rho_R_final")


def _fire(scale: float = 1) -> Job:
    duration = 1000 * round(6000 * scale)
    parameters = {"start_tree": 0.6, "start_fire": 0, **_square(256)}
    sweep = _sweep(_FIRE, parameters, duration=duration, sample_every=100)
    command = "events_sparse", "fire", duration, 1e-4, 1e-7, 2
    return Job("slow growth and fast fire on 256²", sweep, command, duration, "t/s", "rho_tree")


def _dense(
    name: str,
    model: dict[str, Any],
    rates: dict[str, float],
    result: str,
    full_duration: int,
    scale: float = 1,
    **start: float,
) -> Job:
    """`rates` are in the order in which the C takes them."""
    duration = 20 * max(round(full_duration * scale / 20), 1)
    sweep = _sweep(model, rates | start | _square(SIDE), duration=duration, sample_every=10)
    command = "events_dense", name, SIDE, duration, *rates.values()
    title = f"{name}, one point of {SIDE}²"
    return Job(title, sweep, command, SIDE**2 * duration, "sites·t/s", result)


_WEATHER = {"beta": 6, "amplitude": 0.3, "period": 7, "waning": 0.25}
_DENSE = [
    ("contact", _CONTACT, {"x": 2.35}, "rho_infected", 6000),
    ("drylands", _DRYLANDS, {"x": 0.65, "y": 0.06}, "rho_plant", 11_000),
    ("ising", _ISING, {"x": 2.5}, "rho_up_var", 11_000),  # its mean is 1/2 at any rates
    ("fermi", _FERMI, {"b": 1.5, "noise": 0.1}, "rho_C", 8000),
    ("kernel", _KERNEL, {"birth": 2, "reach": 3}, "rho_plant", 3000),
    ("seasons", _SIRS, _WEATHER, "rho_I", 5000),
]
JOBS: dict[str, Callable[..., Job]] = {
    "spreading": _spreading,
    "outbreak": _outbreak,
    "fire": _fire,
    **{row[0]: functools.partial(_dense, *row) for row in _DENSE},
    "zgb": functools.partial(_dense, "zgb", _ZGB, {"y": 0.5}, "rho_O", 6000, start_empty=1),
}
"""`JOBS[name](scale)` makes the job."""


def _with(sweep: Sweep, table: str, **changes: Any) -> Sweep:
    return sweep | {table: sweep[table] | changes}


def _seconds(sweep: Sweep, store: Path | None = None) -> float:
    """The CPU time of a sweep, less start-up."""
    idle = _with(sweep, "run", duration=1e-3, sample_every=1e-4) | {"seeds": 1}
    start_up = min(run_command(idle).cpu_seconds for _ in range(2))
    return run_command(sweep, store=store).cpu_seconds - start_up


def _against_c(name: str, scale: float) -> Iterable[Row]:
    job, store = JOBS[name](scale), scratch_folder() / "job.zarr"
    speed = job.work / _seconds(job.sweep, store)
    ours = float(sweeps.open(store)[job.result].mean())
    speed_of_c, mean, *variance = run_c(*job.command)
    theirs = variance[0] if job.result.endswith("_var") else mean
    note = f"{job.result}: {ours:.3g} and {theirs:.3g}"
    yield Row(job.title, speed, speed_of_c, 0.5, job.unit, note)


def _at_most(work: str, ours: float, most: float, unit: str, note: str = "") -> Row:
    return Row(work, ours, most, 1, unit, note, lower_is_better=True)


def _size(scale: float) -> Iterable[Row]:
    large, small = (_seconds(_spreading(scale, side).sweep) for side in (2048, 256))
    work = "contact from one site, 2048² against 256²"
    yield Row(work, large, small, 1.2, "s", lower_is_better=True)


def _reach(scale: float) -> Iterable[Row]:
    sweep = JOBS["kernel"](scale).sweep
    wide, narrow = (_seconds(_with(sweep, "parameters", reach=reach)) for reach in (30, 1))
    yield Row("kernel, reach 30 against reach 1", wide, narrow, 1.2, "s", lower_is_better=True)


def _bytes(scale: float) -> Iterable[Row]:
    cases = {
        "contact": (_CONTACT, {"x": 2.35}),
        "Ising": (_ISING, {"x": 2.5}),
        "contact with closed edges": (_CONTACT, {"x": 2.35, "edges": "closed"}),
    }
    for name, (rules, parameters) in cases.items():
        model, state = start_bare(_sweep(rules, parameters | _square(1000)))
        model.advance(state, 10**7)  # it may make its arrays only now
        size = sum(array.nbytes for array in state.values()) / 1000**2
        yield _at_most(f"state of a block, {name}, 1000²", size, 16, "B/site")


def _peak_memory(work: str, sweep: Sweep) -> Row:
    usage = run_command(sweep)
    note = f"{usage.wall_seconds:.1f} s from start to exit"
    return _at_most(f"peak memory, {work}", usage.peak_bytes / 1e6, 1000, "MB", note)


def _patches(scale: float) -> Iterable[Row]:
    file = scratch_folder() / "patches.csv"
    places = np.random.default_rng(1).uniform(0, 70, (5000, 2))
    np.savetxt(file, places, "%.4f", ",", header="x,y", comments="")
    parameters = {"birth": 2, "reach": 3, "lattice": "patches"}
    sweep = _sweep(_KERNEL, parameters, duration=100 * scale, sites=str(file))
    yield _peak_memory("5,000 patches with an exponential kernel", sweep)


def _landscape(scale: float) -> Iterable[Row]:
    sweep = _sweep(_KERNEL, {"birth": 2, "reach": 3, **_square(1000)}, duration=50 * scale)
    yield _peak_memory(f"a kernel on 1000², to time {50 * scale:g}", sweep)


def _many_states(scale: float) -> Iterable[Row]:
    states = [f"s{number}" for number in range(32)]
    rules = {
        f"{old} -> {new}": f"(1 - m) * near({new}) + m * far({new})"
        for old, new in itertools.permutations(states, 2)
    }
    for method in "events", "lanes":
        tiny = {"duration": 1, "method": method}
        run_command(_sweep(_CONTACT, {"x": 2, **_square(10)}, **tiny))  # fills the kernel's cache
        # A new rate, so that nothing compiled for these rules is in that cache.
        fresh = {"s0 -> s1": f"{np.random.default_rng().integers(1, 10**9)}e-9 * near(s1)"}
        sweep = _sweep(_model(" ".join(states), rules | fresh), {"m": 0.1, **_square(10)}, **tiny)
        seconds = run_command(sweep).wall_seconds
        yield _at_most(f"32 states and 992 rules, start to exit, {method}", seconds, 10, "s")


def _critical(scale: float) -> Iterable[Row]:
    sweep = _spreading().sweep | {"seeds": round(30_000 * scale)}
    sweep = _with(sweep, "parameters", x=[1.635, 1.64, 1.645, 1.65, 1.655, 1.66])
    sweep = _with(sweep, "run", duration=600, sample_every=12, record=["series"])
    store = scratch_folder() / "critical.zarr"
    seconds = run_command(sweep, store=store).cpu_seconds
    started = time.process_time()
    found = analysis.critical_point(sweeps.open(store), "rho_infected", "x", "spreading")
    seconds += time.process_time() - started
    value, error = float(found.value), float(found.error)
    work = "threshold of contact by spreading"
    note = f"{value:.4f} ± {error:.4f}"
    yield _at_most(f"{work}, distance from 1.64877", abs(value - 1.64877), 0.002, "", note)
    yield _at_most(f"{work}, run and critical", seconds, 120, "CPU s")


ROWS: dict[str, Callable[[float], Iterable[Row]]] = {
    **{name: functools.partial(_against_c, name) for name in JOBS},
    "size": _size,
    "reach": _reach,
    "bytes": _bytes,
    "patches": _patches,
    "landscape": _landscape,
    "states": _many_states,
    "critical": _critical,
}


def measure(*names: str, scale: float = 1) -> Iterable[Row]:
    for name in names or ROWS:
        yield from ROWS[name](scale)
