"""Errors of anything fitted across points, by resampling whole seeds.

Points may share a seed's random numbers, so their errors are correlated. Seeds are independent.
"""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from transect.analysis.dataset.labels import DONE, SEED
from transect.analysis.dataset.points import plain_values, with_seeds
from transect.analysis.dataset.quantities import as_float, finished, result_names
from transect.analysis.statistics.intervals import Z95, Floats, estimate, lean, skewness, student
from transect.kernels.errors import InputError, suggest

Runs = TypeVar("Runs", xr.Dataset, xr.DataArray)

ONE_SEED = "One seed shows nothing of chance, so there is no error and no interval. Run more seeds."
_DRAWS_AT_ONCE = 2**20


def spread(value: Any, replicates: Floats, seeds: float) -> tuple[Floats, Floats, Floats]:
    """The error and the interval, from replicates along the first axis.

    The plain bootstrap is too narrow with few seeds. The percentile interval is stretched about
    the value by the factor that makes it Student's interval for a mean. It also has too little
    skew: the shift is the first term of the Edgeworth series of Student's t, less its own.
    """
    unbiased, t = np.sqrt(seeds / (seeds - 1)) if seeds > 1 else np.nan, student(seeds - 1)
    stretch = unbiased * t / Z95
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        finite = np.where(np.isinf(replicates), np.nan, replicates)
        error = unbiased * np.nanstd(finite, axis=0, ddof=1)
        ordered, last = np.sort(replicates, axis=0), np.sum(~np.isnan(replicates), axis=0) - 1
        ranks = np.array([np.floor(0.025 * last), np.ceil(0.975 * last)], int)
        low, high = value + stretch * (np.take_along_axis(ordered, ranks, 0) - value)
        return error, *lean(low, high, error * skewness(finite, 0) * (t * t + 2) / 6)


def resampled_means(runs: Floats, resamples: int, seed: int) -> Floats:
    """Means over the last axis, skipping NaN: first of the seeds as they are, then of resamples."""
    present = ~np.isnan(runs.reshape(-1, n := runs.shape[-1]))
    values = np.where(present, runs.reshape(-1, n), 0.0)
    counts = present.sum(axis=1)
    means = np.tile(values.sum(axis=1) / np.where(counts, counts, np.nan), (1 + resamples, 1))
    rng = np.random.default_rng(seed)
    for rows in np.array_split(means[1:], max(1, -(-resamples * n // _DRAWS_AT_ONCE))):
        picks = rng.integers(n, size=(len(rows), n)) + n * np.arange(len(rows))[:, None]
        times = np.bincount(picks.ravel(), minlength=picks.size).reshape(-1, n).astype(np.float64)
        drawn = times @ present.T
        np.divide(times @ values.T, drawn, out=rows, where=drawn > 0)
    return means.reshape(-1, *runs.shape[:-1])


def bootstrap(
    ds: Runs, statistic: Callable[[Runs], ArrayLike], resamples: int = 1000, seed: int = 0
) -> xr.Dataset:
    """The `value` of `statistic(ds)`, its `error` and its 95% interval, `low` to `high`.

    `statistic` gets the runs in memory, unfinished ones as NaN, and returns a number or an array.
    `undefined` is the share of resamples for which it returned NaN, which are left out. There is
    no interval with one seed, or where all resamples agree.
    """
    runs: Any
    if not isinstance(ds, xr.Dataset):
        runs = _seeded(ds)
        done = runs.notnull()
    elif "status" in ds:
        runs = finished(with_seeds(ds), result_names(ds))
        done = runs["status"] == DONE
    else:
        runs = ds.map(_seeded, keep_attrs=True)
        done = runs.notnull().to_dataarray().any("variable")
    usable = np.flatnonzero(done.any([dim for dim in done.dims if dim != SEED]).values)
    if not len(usable):
        raise InputError("No run has finished, so there is nothing to resample.")
    runs = runs.isel({SEED: usable})
    counts = done.sum(SEED).values
    rng = np.random.default_rng(seed)
    value = statistic(runs)
    labels = runs.coords[SEED].variable if SEED in runs.coords else np.arange(len(usable))
    replicates = np.array(
        [
            statistic(runs.isel({SEED: picks}).assign_coords({SEED: labels}))
            for picks in (rng.integers(len(usable), size=len(usable)) for _ in range(resamples))
        ],
        np.float64,
    )
    like = value if isinstance(value, xr.DataArray) else xr.DataArray(np.asarray(value))
    centre = like.values.astype(np.float64)
    seeds = float(np.median(counts[counts > 0]))
    error, low, high = spread(centre, replicates, seeds)
    agree = high - low <= 1e-12 * np.abs(centre)
    low, high = np.where(agree, np.nan, [low, high])
    doubts = [
        ONE_SEED * (seeds <= 1),
        f"The resamples agree on {agree.sum():,} of {agree.size:,} values, which get no interval: "
        "they may be certain, or more seeds may differ." * bool(agree.any()),
    ]
    fields = {"value": centre, "error": error, "low": low, "high": high}
    return estimate(like, [], doubts, **fields, undefined=np.isnan(replicates).mean(axis=0))


def _seeded(runs: xr.DataArray) -> xr.DataArray:
    if not isinstance(runs, xr.DataArray):
        raise InputError(
            f"Expected one result of each run, not a {type(runs).__name__}. Pass "
            "analysis.per_run(sweeps.open(STORE))[NAME]."
        )
    if SEED not in runs.dims:
        raise InputError(
            f"{runs.name or 'The array'} has no seed dimension. Pass each run's value, such as "
            "analysis.per_run(ds)[NAME], and not a mean."
        )
    return as_float(runs)


def curves(runs: xr.DataArray, along: str) -> xr.DataArray:
    """`runs` with the sorted numeric parameter `along`, and then the seed, as its last dimensions.

    Parameters that vary together along `point` each get a dimension, with NaN in the gaps.
    """
    runs = _seeded(runs)
    varying = [str(name) for name, c in runs.coords.items() if c.ndim == 1 and name != SEED]
    if along not in varying:
        raise InputError(f"{along!r} is not a parameter that varies. {suggest(along, varying)}")
    if runs[along].dtype.kind not in "iuf":
        raise InputError(f"{along} is not a number. Choose a numeric parameter.")
    dim = str(runs[along].dims[0])
    if dim != along:
        runs = runs.drop_vars(dim, errors="ignore")
        columns = {n: plain_values(runs[n]) for n in varying if n != dim and runs[n].dims == (dim,)}
        # A column with a value of its own for each value of `along` may be only zipped with it.
        table = pd.DataFrame(columns).drop_duplicates()
        keys = [name for name in table if name == along or not table[name].is_unique]
        _check_zipped(table, along, keys)
        runs = runs.drop_vars([name for name in columns if name not in keys])
        runs = runs.assign_coords({name: (dim, columns[name]) for name in keys})
        runs = runs.isel({dim: table.index})
        if keys[1:]:
            levels: dict[Any, Any] = {dim: keys}
            runs = runs.set_index(levels).unstack(dim)
        else:
            runs = runs.swap_dims({dim: along})
    return runs.sortby(along).transpose(..., along, SEED)


def _check_zipped(table: pd.DataFrame, along: str, keys: list[str]) -> None:
    """Refuse points whose other columns do not all rise, or all fall, along each curve."""
    table = table.sort_values(along)
    by_curve = table.groupby([table[key] for key in keys if key != along] or np.zeros(len(table)))
    for name in (name for name in table if name not in keys):
        steps = by_curve[name].diff().dropna() if table[name].dtype.kind in "iuf" else np.ones(1)
        if table.duplicated(keys).any() or steps.min() < 0 < steps.max():
            raise InputError(
                f"The points do not form curves along {along}: {name} jumps about between them, "
                f"as in a scattered sample. Sweep {along} as an axis, or search with [boundary]. "
                f"If {name} makes no difference, leave it out with drop_vars({name!r})."
            )
