"""Patterns as further results of each run, which are averaged like any other."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from transect.analysis.dataset.filters import Condition, check_names
from transect.analysis.dataset.labels import ENDINGS, SEED
from transect.analysis.dataset.points import parameter_names, point_dims, with_seeds
from transect.analysis.dataset.quantities import result_names, scalar_names
from transect.analysis.spatial.snapshots import (
    each_run,
    is_counted,
    site_dims,
    snapshot_names,
    states_of,
    time_dims,
)
from transect.analysis.statistics.averages import ensemble
from transect.kernels.errors import InputError, suggest

MEASURES: dict[str, tuple[str, dict[str, Any]]] = {
    "largest_patch": ("largest patch of {}", {"units": "sites"}),
    "spans": ("a patch of {} spans the lattice", {"yes_no": 1}),
    "moran": ("Moran's I of {}", {}),
    "patch_sizes": ("patches of {} of this size or more", {"logarithmic": 1}),
    "correlation": ("correlation of {} between sites", {}),
}
_SIZES_A_DOUBLING = 6
_NO_SNAPSHOTS = 'Patterns need snapshots. Add record = ["snapshots"] under [run], and run again.'


def _sources(ds: xr.Dataset) -> dict[str, tuple[str, int | None]]:
    """For each state or species, its snapshots and its code in them, if it has one."""
    found: dict[str, tuple[str, int | None]] = {}
    for name in snapshot_names(ds):
        found |= {state: (name, code) for code, state in states_of(ds, name).items()}
        if not states_of(ds, name):
            found[name.removeprefix("snapshots_")] = name, None
    return found


def _measure(ds: xr.Dataset, state: str, name: str, code: int | None) -> xr.Dataset:
    """Every measure of one state, for each run and time."""
    from transect.analysis.spatial import measures  # loads scipy

    dims = [*point_dims(ds), SEED, *time_dims(ds, name)]
    shape = [ds.sizes[dim] for dim in dims]
    sites = int(np.prod([ds.sizes[dim] for dim in site_dims(ds, name)]))
    powers = np.arange(_SIZES_A_DOUBLING * np.log2(sites) + 1e-9) / _SIZES_A_DOUBLING
    least = np.unique(np.rint(2**powers)).astype(np.int64)
    found: dict[str, Any] = {measure: {} for measure in MEASURES}
    is_density = not is_counted(ds, name)
    for run, space, frames in each_run(ds, name):
        for time, frame in enumerate(frames):
            if space.is_well_mixed or np.isnan(frame[space.inside]).any():
                continue
            field = frame if code is None else (frame == code).astype(np.float64)
            field = np.where(space.inside, field, 0)
            # A density is nowhere quite zero, so its patches are where it is above its mean.
            held = field > (field.mean() * (1 + 1e-6) if is_density else 0)
            sizes, spans = measures.patches(held, space)
            at = (*run, time)[: len(dims)]
            found["largest_patch"][at], found["spans"][at] = sizes.max(initial=0), spans
            found["moran"][at] = measures.moran(field, space)
            found["patch_sizes"][at] = len(sizes) - np.searchsorted(sizes, least)
            found["correlation"][at] = measures.correlation(field, space)

    reach = max([1, *map(len, found["correlation"].values())])
    own = {"patch_sizes": ("patch_size", least), "correlation": ("distance", np.arange(reach))}
    measured = xr.Dataset(coords={dim: ds[dim].variable for dim in time_dims(ds, name)})
    for measure, (title, attrs) in MEASURES.items():
        dim, labels = own.get(measure, ("", np.zeros(1)))
        values = np.full([*shape, len(labels)], np.nan)
        for at, value in found[measure].items():
            values[at][: np.size(value)] = value
        attrs = {"long_name": title.format(state), "units": "1"} | attrs
        if dim:
            dim += "_" * (dim in parameter_names(ds))
            measured.coords[dim] = dim, labels, {"units": "sites"}
        measured[f"{measure}_{state}"] = (
            ([*dims, dim], values, attrs) if dim else (dims, values[..., 0], attrs)
        )
    return measured


def with_patterns(
    ds: xr.Dataset, names: Iterable[str | None], conditions: Sequence[Condition]
) -> tuple[xr.Dataset, list[str]]:
    """The runs with any patterns that the names or conditions ask for, and a note on their time.

    That is the last snapshot's, unless time is among the names or conditions.
    """
    asked = [*filter(None, names), *(condition.name for condition in conditions)]
    stored = tuple(f"{name}_" for name in (*result_names(ds), *map(str, ds.coords)))
    prefixes = tuple(f"{measure}_" for measure in MEASURES)
    wanted = [n for n in asked if f"{n}_".startswith(prefixes) and not f"{n}_".startswith(stored)]
    if not wanted:
        return ds, []
    if not (sources := _sources(ds)):
        raise InputError(_NO_SNAPSHOTS)
    known = {f"{measure}_{state}": state for measure in MEASURES for state in sources}
    chosen: dict[str, list[str]] = {}
    for name in wanted:
        if not (matches := [each for each in known if f"{name}_".startswith(f"{each}_")]):
            raise InputError(f"Unknown pattern {name!r}. {suggest(name, known)}")
        chosen.setdefault(known[max(matches, key=len)], []).append(max(matches, key=len))
    notes = []
    for state, kept in chosen.items():
        part = ds
        for dim in time_dims(ds, sources[state][0]):
            times = ds[dim].values
            met = [each.holds(times, strict=True) for each in conditions if each.name == dim]
            if dim not in asked:
                part = part.isel({dim: -1})
                notes = [f"Patterns are those at {dim} = {times[-1]:g}. Choose another with where."]
            elif met and np.all(met, axis=0).any():
                part = part.isel({dim: np.all(met, axis=0)})
        ds = ds.assign(_measure(part, state, *sources[state])[kept].data_vars)
    return ds, notes


def patterns(ds: xr.Dataset, states: str | Iterable[str] | None = None) -> xr.Dataset:
    """The spatial pattern of each state S in each snapshot, with errors over seeds.

    Gives `largest_patch_S`, `spans_S`, `moran_S`, `patch_sizes_S` (the number of patches of at
    least `patch_size` sites) and `correlation_S` (over `distance`), each with the statistics of
    `ensemble`. `states` chooses among the states or species.
    """
    ds = with_seeds(ds)
    if not (sources := _sources(ds)):
        raise InputError(_NO_SNAPSHOTS)
    states = [states] if isinstance(states, str) else list(states or sources)
    check_names(states, sources, "state")
    parts = [_measure(ds, state, *sources[state]) for state in states]
    measured = xr.merge(parts, join="outer", compat="equals")
    names = list(map(str, measured.data_vars))
    statistics = ensemble(ds[["status", *scalar_names(ds)]].assign(measured.data_vars), names)
    columns = [name + end for name in names for end in ENDINGS]
    kept = statistics[["count", *(name for name in columns if name in statistics)]]
    return kept.assign_attrs(quantities=names)
