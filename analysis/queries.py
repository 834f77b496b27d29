"""Results as rows: one for each point, or one for each run."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from transect.analysis.dataset.filters import Condition, Where, check_names, matching, narrow
from transect.analysis.dataset.labels import DONE, ENDINGS, NOT_REQUESTED, SEED, STATUS_NAMES
from transect.analysis.dataset.points import columns_of, parameter_names, point_dims, with_seeds
from transect.analysis.dataset.quantities import arrays_behind, outcomes, result_names, scalar_names
from transect.analysis.dataset.slabs import regions
from transect.analysis.spatial.patterns import with_patterns
from transect.analysis.statistics.averages import ensemble
from transect.kernels.errors import InputError

ROWS_AT_ONCE = 200_000


def own_dims(ds: xr.Dataset, names: list[str]) -> list[str]:
    """The dimensions that these variables have besides parameters and seeds."""
    shared = [*point_dims(ds), SEED]
    own = {tuple(str(d) for d in ds[name].dims if d not in shared): name for name in names}
    own.pop((), None)
    if len(own) > 1:
        raise InputError(f"{' and '.join(own.values())} differ in shape. Ask for one at a time.")
    return list(next(iter(own), ()))


def point_rows(statistics: xr.Dataset, names: list[str]) -> pd.DataFrame:
    """A column for each parameter and each of `names`; arrays take a row for each entry."""
    own = own_dims(statistics, names)
    columns = [*parameter_names(statistics), *own, *names]
    return pd.DataFrame(columns_of(statistics, columns, [*point_dims(statistics), *own]))


def members(statistics: xr.Dataset, variables: Iterable[str] | None) -> list[str]:
    """The quantities that these names stand for, simulated or predicted; by default all.

    An outcome stands for the share of each of its values.
    """
    group = {q: statistics[q].attrs.get("outcome_of", q) for q in statistics.attrs["quantities"]}
    for name in statistics.attrs.get("predictions", ()):
        group.setdefault(statistics[name].attrs["quantity"], statistics[name].attrs["quantity"])
    asked = list(variables or group)
    stored = statistics.attrs.get("results", ())
    if unaveraged := [n for n in asked if n in stored and n not in (*group, *group.values())]:
        raise InputError(f"{unaveraged[0]} is an array. Use query or plot to see it.")
    check_names(asked, [*group, *group.values(), *stored], "variable")
    return list(dict.fromkeys(q for name in asked for q in group if name in (q, group[q])))


def statistic_columns(statistics: xr.Dataset, variables: Iterable[str] | None) -> list[str]:
    """`count`, then all that is known of each chosen quantity. Outcomes are always chosen."""
    shares = [q for q in statistics.attrs["quantities"] if "outcome_of" in statistics[q].attrs]
    columns = ["count"]
    for q in members(statistics, variables) + shares:
        columns += [q + end for end in ENDINGS]
        for name in statistics.attrs.get("predictions", ()):
            if statistics[name].attrs["quantity"] == q:
                columns += [name, f"{name}_residual", f"{name}_several"]
    return [name for name in dict.fromkeys(columns) if name in statistics]


def summarise(
    statistics: xr.Dataset, conditions: list[Condition], variables: Iterable[str] | None
) -> pd.DataFrame:
    """The chosen statistics at the points that meet the conditions, which may use any of them."""
    shown = statistic_columns(statistics, variables)
    asked = [condition.name for condition in conditions]
    known = [*parameter_names(statistics), SEED, *map(str, statistics.data_vars)]
    check_names(asked, [*known, *own_dims(statistics, shown)])
    hidden = [name for name in dict.fromkeys(asked) if name in statistics.data_vars]
    hidden = [name for name in hidden if name not in shown]
    frame = matching(point_rows(statistics, shown + hidden), conditions)
    frame = frame.drop(columns=hidden).reset_index(drop=True)
    frame.attrs["warnings"] = statistics.attrs["warnings"]
    return frame


def run_rows(
    ds: xr.Dataset, conditions: list[Condition], variables: Iterable[str] | None
) -> Iterator[pd.DataFrame]:
    """One row for each requested run, in order, a bounded number at a time."""
    shown = list(dict.fromkeys(variables or scalar_names(ds)))
    check_names(shown, result_names(ds), "variable")
    shown += [name for name in scalar_names(ds) if outcomes(ds[name]) and name not in shown]
    own = own_dims(ds, shown)
    labels = [*parameter_names(ds), SEED, *own, "status"]
    asked = [condition.name for condition in conditions]
    check_names(asked, [*labels, *shown, *scalar_names(ds)])
    names = [name for name in dict.fromkeys(shown + asked) if name not in labels]
    dims = [*point_dims(ds), SEED, *own]
    ds = ds.assign_coords({dim: np.arange(ds.sizes[dim]) for dim in own if dim not in ds.coords})
    for region in regions({dim: ds.sizes[dim] for dim in dims}, {}, ROWS_AT_ONCE):
        frame = pd.DataFrame(columns_of(ds.isel(region), labels + names, dims))
        frame = frame[frame["status"] != NOT_REQUESTED].copy()
        done = frame["status"] == DONE
        frame["status"] = pd.Categorical.from_codes(frame["status"], STATUS_NAMES[:NOT_REQUESTED])
        for name in names:
            column = frame[name]
            if meanings := outcomes(ds[name]):
                column = column.map(meanings).astype(pd.CategoricalDtype([*meanings.values()]))
            elif column.dtype.kind in "iu":
                column = column.astype("Int64")
            frame[name] = column.where(done)
        yield matching(frame, conditions)[labels + shown]


def select(
    ds: xr.Dataset, where: Where, variables: list[str]
) -> tuple[xr.Dataset, list[Condition], list[str]]:
    """The chosen runs with any patterns that are named, the conditions on results, and notes."""
    ds, conditions = narrow(with_seeds(ds), where)
    ds, notes = with_patterns(ds, variables, conditions)
    return ds, conditions, notes


def point_statistics(
    ds: xr.Dataset, conditions: list[Condition], variables: list[str]
) -> pd.DataFrame:
    """One row for each point."""
    return summarise(ensemble(ds, arrays_behind(ds, variables)), conditions, variables)


def query(
    ds: xr.Dataset,
    where: Where = None,
    *,
    variables: Iterable[str] | None = None,
    runs: bool = False,
) -> pd.DataFrame:
    """Statistics over seeds, one row a point; or with `runs`, one row a run.

    `where` holds conditions such as "g=0.7" or "p<0.05", on any column. Only the chunks of the
    parameter values that meet them are read. `variables` chooses results, series and patterns
    included. The frame's `attrs["warnings"]` are those of `ensemble`.
    """
    variables = [variables] if isinstance(variables, str) else list(variables or ())
    ds, conditions, _ = select(ds, where, variables)
    if not runs:
        return point_statistics(ds, conditions, variables)
    frame = pd.concat(run_rows(ds, conditions, variables), ignore_index=True)
    frame.attrs["warnings"] = ensemble(ds, ()).attrs["warnings"]
    return frame
