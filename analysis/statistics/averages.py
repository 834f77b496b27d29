"""Statistics over seeds, read slab by slab so that a store may be larger than memory."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from transect.analysis.dataset.labels import DONE, FAILED, PENDING, SEED
from transect.analysis.dataset.points import locate, point_dims, with_seeds
from transect.analysis.dataset.quantities import finished, outcomes, result_names, scalar_names
from transect.analysis.dataset.slabs import slabs
from transect.analysis.statistics.burn_in import DriftCheck
from transect.analysis.statistics.intervals import wilson
from transect.analysis.statistics.moments import Moments
from transect.analysis.statistics.runs import derive
from transect.analysis.theory.registry import theory_of
from transect.kernels.errors import InputError, suggest

MOST_MEANS = 10_000_000
"""An array whose statistics would have more cells than this is averaged only on request."""


def _choose_arrays(ds: xr.Dataset, arrays: Iterable[str] | None) -> tuple[list[str], list[str]]:
    """The array-valued results to average, and warnings about those left out."""
    known, scalars = result_names(ds), scalar_names(ds)
    available = [name for name in known if name not in scalars]
    if arrays is not None:
        arrays = [arrays] if isinstance(arrays, str) else list(arrays)
        if unknown := [name for name in arrays if name not in known]:
            raise InputError(f"Unknown result {unknown[0]!r}. {suggest(unknown[0], known)}")
        return [name for name in available if name in arrays], []
    cells = {n: ds[n].size // ds.sizes[SEED] * max(1, len(outcomes(ds[n]))) for n in available}
    return [name for name in available if cells[name] <= MOST_MEANS], [
        f"{name} is left out, as it would need {cells[name]:,} means. Select fewer points, or "
        f"ask for it with arrays=[{name!r}]."
        for name in available
        if cells[name] > MOST_MEANS
    ]


def _statistics(
    name: str, dims: Sequence[str], attrs: dict[str, object], moments: Moments
) -> dict[str, xr.Variable]:
    title = attrs.get("long_name", name)
    units = attrs.get("units", "1")

    def labelled(values: object, what: str, units: object = units) -> xr.Variable:
        return xr.Variable(dims, values, {"long_name": f"{title}: {what}", "units": units})

    found = {
        name: xr.Variable(dims, moments.mean, attrs),
        f"{name}_error": labelled(moments.error, "standard error"),
        f"{name}_count": labelled(moments.count, "runs counted", "1"),
    }
    if attrs.get("yes_no"):
        low, high = wilson(np.rint(moments.mean * moments.count), moments.count)
        found[f"{name}_low"] = labelled(low, "lower end of the 95% Wilson interval")
        found[f"{name}_high"] = labelled(high, "upper end of the 95% Wilson interval")
    return found


def unfinished_warnings(runs: Sequence[int]) -> list[str]:
    """What to say of runs that are not done, given the number with each status."""
    total = runs[PENDING] + runs[DONE] + runs[FAILED]
    found = []
    if runs[PENDING]:
        found.append(
            f"{runs[PENDING]:,} of {total:,} runs are pending, and only finished runs count. "
            "`transect run` finishes them."
        )
    if runs[FAILED]:
        found.append(
            f"{runs[FAILED]:,} of {total:,} runs failed and are left out, which can bias the "
            "rest. `transect status` says why."
        )
    return found


def _censoring_warnings(statistics: xr.Dataset, names: Iterable[str]) -> list[str]:
    """Results that only some of a point's finished runs have, such as a time of absorption."""
    found = []
    count = statistics["count"].values.ravel()
    for name in names:
        if f"{name}_count" not in statistics:
            continue
        counted = statistics[f"{name}_count"].values.ravel()
        missing = np.where(counted > 0, count - counted, 0)
        if missing.any():
            worst = int((missing / np.maximum(count, 1)).argmax())
            found.append(
                f"{name} is censored at {np.count_nonzero(missing):,} of {count.size:,} points: "
                f"{missing[worst]:,} of {count[worst]:,} finished runs have no value"
                f"{locate(statistics, worst)}. Its mean covers only the others, and may be biased."
            )
    return found


def ensemble(ds: xr.Dataset, arrays: Iterable[str] | None = None) -> xr.Dataset:
    """The mean `q`, standard error `q_error` and `q_count` of each quantity over finished seeds.

    An outcome gives one probability for each of its values, such as `winner_D`. Probabilities
    also have a 95% Wilson interval, `q_low` to `q_high`. `count` is the number of finished seeds.
    `attrs["quantities"]` lists the quantities, and `attrs["warnings"]` reasons to distrust them.

    `arrays` names the series, profiles and the like to average; by default, all that are not huge.
    """
    ds = with_seeds(ds)
    if not ds["status"].size:
        raise InputError("The selection holds no runs. Select values that are on the axes.")
    theory = theory_of(ds)
    dims = point_dims(ds)
    scalars = scalar_names(ds)
    chosen, left_out = _choose_arrays(ds, arrays)
    names = [name for name in result_names(ds) if name in scalars + chosen]
    count = np.zeros([ds.sizes[dim] for dim in dims], np.int64)
    by_status = np.zeros(4, np.int64)
    drift = DriftCheck(ds, theory)
    gathered: dict[str, tuple[list[str], dict[str, object], Moments]] = {}
    coords = {name: c.variable.compute() for name, c in ds.coords.items() if SEED not in c.dims}
    ds = ds.assign_coords(coords)

    for region in slabs(ds, [*dims, SEED]):
        runs = finished(ds.isel(region), names)
        where = tuple(region[dim] for dim in dims)
        status = runs["status"].transpose(*dims, SEED).values
        count[where] += (status == DONE).sum(axis=-1)
        by_status += [np.count_nonzero(status == code) for code in range(4)]
        drift.add(where, runs)
        for name, quantity in derive(runs, names, theory).items():
            values = quantity.variable.transpose(*dims, ..., SEED)
            if name not in gathered:
                moments = Moments(count.shape + values.shape[len(dims) : -1])
                gathered[name] = list(map(str, values.dims[:-1])), dict(quantity.attrs), moments
            gathered[name][2].add(where, values.values)

    variables = {"count": xr.Variable(dims, count, {"long_name": "finished seeds", "units": "1"})}
    for name, parts in gathered.items():
        more = _statistics(name, *parts)
        if clash := more.keys() & {*variables, *coords} or {"count"} & coords.keys():
            raise InputError(
                f"The name {min(clash)!r} is both the model's and one that `ensemble` makes. "
                "Rename it in the model, or with Dataset.rename."
            )
        variables |= more
    used = {dim for variable in variables.values() for dim in variable.dims}
    statistics = xr.Dataset(
        variables,
        {name: c for name, c in coords.items() if set(c.dims) <= used},
        ds.attrs | {"quantities": list(gathered), "runs_by_status": by_status.tolist()},
    )
    statistics.attrs["warnings"] = [
        *unfinished_warnings(by_status.tolist()),
        *drift.warnings(statistics),
        *_censoring_warnings(statistics, scalars),
        *theory.warnings(statistics),
        *left_out,
    ]
    return statistics
