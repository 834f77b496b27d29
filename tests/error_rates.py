"""How often our intervals miss and our tests raise a false alarm, on data whose answer is known.

`python tests/error_rates.py [NAME ...]` prints the tables of docs/statistics.md and
docs/adaptive.md. An interval that is withheld claims nothing, and so does not miss.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from made_up_runs import play
from scipy.special import expit, ndtr, ndtri
from toy_runs import ar1, runs_of

from transect import analysis, sweeps
from transect.analysis.fixation import delta_F_B
from transect.analysis.statistics.burn_in import FALSE_ALARMS, DriftCheck
from transect.analysis.statistics.intervals import discoveries, student
from transect.analysis.theory.registry import find_theory

SEEDS = (1, 2, 3, 5, 20)
# Each turns standard normal numbers into runs with the given mean.
KINDS = {
    "continuous": lambda z, mean: mean + 0.1 * z,
    "yes/no": lambda z, mean: (ndtr(z) < mean).astype(float),
    "skewed": lambda z, mean: -mean * np.log(ndtr(z)),
    "two states": lambda z, mean: (ndtr(z) < mean) + 0.02 * np.sin(1000 * z),
}


def mixed(noise, shared):
    """Noise over (replicate, point, ...), with this share of its variance common to the points."""
    return np.sqrt(shared) * noise[:, :1] + np.sqrt(1 - shared) * noise[:, 1:]


def made_up(rng, kind, mean, shape, shared):
    replicates, points, seeds = shape
    noise = mixed(rng.normal(size=(replicates, points + 1, seeds)), shared)
    coords = {"a": np.linspace(0, 1, points)}
    return xr.DataArray(KINDS[kind](noise, mean), coords, ("replicate", "a", "seed"))


def missed(low, high, truth):
    return float(((truth < low) | (high < truth)).mean())


def interval(statistics, name):
    """Wilson's for a probability, and otherwise the error times Student's factor."""
    if f"{name}_low" in statistics:
        return statistics[f"{name}_low"], statistics[f"{name}_high"]
    half = student(statistics["count"] - 1) * statistics[f"{name}_error"]
    return statistics[name] - half, statistics[name] + half


def of_ensemble(rng, kind, seeds, shared, replicates):
    mean = rng.uniform(0, 1, (replicates, 1, 1))
    values = made_up(rng, kind, mean, (replicates, 1, seeds), shared).values[:, 0]
    name = "alive" if kind == "yes/no" else "y"
    found = analysis.ensemble(runs_of({"a": np.arange(replicates)}, **{name: values}))
    return missed(*interval(found, name), mean.ravel())


def of_bootstrap(rng, kind, seeds, shared, replicates):
    """The mean over three points."""
    runs = made_up(rng, kind, 0.2, (replicates, 3, seeds), float(shared))
    found = analysis.bootstrap(runs, lambda each: each.values.mean(axis=(1, 2)), resamples=300)
    return missed(found.low, found.high, 0.2)


def of_crossing(rng, kind, seeds, shared, replicates):
    """A logistic curve on 21 points, with its middle anywhere between two of them."""
    truth = rng.uniform(0.4, 0.6, replicates)
    mean = expit((np.linspace(0, 1, 21) - truth[:, None]) / 0.05)[..., None]
    runs = made_up(rng, kind, mean, (replicates, 21, seeds), float(shared))
    found = analysis.crossing(runs, "a", 0.5, resamples=300)
    return missed(found.low, found.high, truth)


def of_gap(rng, kind, seeds, shared, replicates):
    """The interval of `bistability`, where the high start ends 0.3 higher."""
    runs = made_up(rng, kind, np.array([[0.3], [0.6]]), (replicates, 2, seeds), 0.8 * shared)
    found = analysis.bistability(runs, "a")
    return missed(found.low, found.high, 0.3)


def of_bistability(rng, kind, seeds, shared, replicates):
    """The share of sweeps of 50 points, none of them bistable, in which one is called so."""
    runs = made_up(rng, kind, 0.5, (replicates, 100, seeds), 0.8 * shared).values
    chances = analysis.bistability(
        xr.DataArray(runs.reshape(-1, 2, seeds), {"a": [0, 1]}, ("point", "a", "seed")), "a"
    ).p_value.values.reshape(replicates, 50)
    return np.mean([discoveries(sweep, 0.05).any() for sweep in chances])


def of_burn_in(rng, kind, seeds, shared, replicates):
    """The share of stationary sweeps of 10 points and 100 samples that earn the warning."""
    alarms = []
    for _ in range(replicates // 100):
        series = KINDS[kind](mixed(ar1(rng, 0.5, 100, 11, seeds, 100), 0.8 * shared), 0.3)
        ds = runs_of({"n": np.arange(100), "a": np.arange(10)}, run={"burn_in": 0}, y=series)
        check = DriftCheck(ds, analysis.Theory("", {}))
        check.add((slice(None),) * 2, ds)
        chances = check.p_values("y", 1.0).reshape(100, 10)
        alarms += [discoveries(sweep, FALSE_ALARMS).any() for sweep in chances]
    return np.mean(alarms)


def of_delta_F_B(rng, kind, seeds, shared, replicates):
    """Its points share no draws, and its runs are always yes or no."""
    chance = rng.uniform(0, 1, (replicates, 2))
    winner = 1 + (rng.random((replicates, 2, seeds)) < chance[..., None])
    points = {"s": np.arange(replicates), "D_B": [0, 1], "D_A": 1}
    ds = runs_of(points, attrs={"model": "vmd"}, winner=winner, absorption_time=1.0 * winner)
    found = delta_F_B(ds).sel(D_B=0)
    return missed(found.low, found.high, chance[:, 0] - chance[:, 1])


def of_lone_drift(rng, kind, memory, samples, replicates):
    """The voter model's `burn_in` warning from one seed's batch means, in sweeps of 10 points."""
    run = {"duration": samples, "burn_in": 0, "sample_every": 1, "record": []}
    alarms = []
    for _ in range(replicates):
        series = KINDS[kind](ar1(rng, memory, 10, samples), 0.3)
        batches = np.stack([part.mean(1) for part in np.array_split(series, 32, 1)], 1)
        drift, sem = (batches[:, 16:] - batches[:, :16]).mean(1), batches.std(1, ddof=1) / 32**0.5
        found = {"rho_c_drift": drift, "rho_c_sem": sem, "count": np.ones(10)}
        statistics = xr.Dataset({k: ("p", v) for k, v in found.items()}, attrs={"parameters": []})
        alarms.append(bool(find_theory("voter", run).warnings(statistics)))
    return np.mean(alarms)


def of_time_average(rng, kind, memory, samples, replicates):
    found = analysis.time_average(KINDS[kind](ar1(rng, memory, replicates, samples), 0.3))
    return missed(found.low, found.high, 0.3)


def adaptive(kind, curve, seeds, shared, replicates, x, **tables):
    """The runs of an adaptive sweep with a curve for each replicate."""

    def result(points, u):
        runs = KINDS[kind](ndtri(u), curve(points))
        return runs.astype(bool) if kind == "yes/no" else runs

    name = {"result": "hit" if kind == "yes/no" else "y"}
    tables = {key: table | name for key, table in tables.items()}
    parameters = {"x": x, "copy_": list(range(replicates))}
    return play(result, shared, seeds=seeds, parameters=parameters, **tables)[0]


def of_target(rng, kind, seeds, shared, replicates):
    mean = rng.uniform(0.05, 0.95, replicates)
    target = {"error": 0.03, "max_seeds": 5000}
    ds = adaptive(kind, lambda at: mean[at["copy_"]], seeds, shared, replicates, 0.0, target=target)
    return missed(*interval(analysis.ensemble(ds), "hit" if kind == "yes/no" else "y"), mean)


def of_boundary(rng, kind, seeds, shared, replicates):
    truth = rng.uniform(0.3, 0.7, replicates)

    def curve(at):
        return expit((at["x"] - truth[at["copy_"]]) / 0.05)

    search = {"level": 0.5, "along": "x", "tolerance": 0.025, "max_seeds": 1000}
    first = np.linspace(0, 1, 5).tolist()
    found = sweeps.boundary(
        adaptive(kind, curve, seeds, shared, replicates, first, boundary=search)
    )
    return missed(found["low"], found["high"], truth)


ADAPTIVE = {"target": of_target, "boundary": of_boundary}
RATES = {
    "ensemble": of_ensemble,
    "bootstrap": of_bootstrap,
    "crossing": of_crossing,
    "gap": of_gap,
    "bistability": of_bistability,
    "burn_in": of_burn_in,
    "delta_F_B": of_delta_F_B,
}
SERIES = (0, 100), (0.5, 200), (0.8, 1000), (0.95, 2000), (0.95, 200), (0.99, 500)


def rate(measure, *case, replicates=1000):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return measure(np.random.default_rng(1), *case, replicates)


def row(name, kind):
    """A list of rates for each column: with shared random numbers, then with separate ones."""
    if name == "time_average":
        return [[rate(of_time_average, kind, *each, replicates=4000)] for each in SERIES]
    if name == "lone_drift":
        return [[rate(of_lone_drift, kind, *each)] for each in SERIES]
    measure = (RATES | ADAPTIVE)[name]
    seeds, replicates = (
        (8, 20) if name in ADAPTIVE else SEEDS,
        400 if name in ("boundary", "crossing") else 1000,
    )
    both = (True,) if name in ("ensemble", "target", "delta_F_B") else (True, False)
    return [
        [rate(measure, kind, n, shared, replicates=replicates) for shared in both] for n in seeds
    ]


if __name__ == "__main__":
    for name in sys.argv[1:] or [*RATES, "time_average", "lone_drift", *ADAPTIVE]:
        for kind in ["yes/no"] if name == "delta_F_B" else KINDS:
            cells = (" / ".join(f"{100 * each:.1f}" for each in cell) for cell in row(name, kind))
            print(f"| `{name}` | {kind} | {' | '.join(cells)} |", flush=True)
