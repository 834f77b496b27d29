"""The snapshots of any model, run by run.

A result is a snapshot if it is called `snapshots` or `snapshots_NAME`. It holds each site's state,
or else the amount of NAME there.
"""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from transect.analysis.dataset.labels import SEED
from transect.analysis.dataset.points import model_of, point_dims, points_of
from transect.analysis.dataset.quantities import finished, outcomes, result_names
from transect.analysis.dataset.slabs import slabs
from transect.analysis.spatial.space import Space, space_of
from transect.analysis.statistics.intervals import Floats
from transect.kernels.errors import InputError
from transect.kernels.model import point_at
from transect.kernels.streams import Streams


def snapshot_names(ds: xr.Dataset) -> list[str]:
    named = [name for name in result_names(ds) if f"{name}_".startswith("snapshots_")]
    return [name for name in named if 1 <= len(site_dims(ds, name)) <= 3]


def time_dims(ds: xr.Dataset, name: str) -> list[str]:
    """The dimension of a snapshot's times, unless one time was selected."""
    return [str(d) for d in ds[name].dims if d not in ds["status"].dims and str(d).endswith("time")]


def site_dims(ds: xr.Dataset, name: str) -> list[str]:
    return [str(d) for d in ds[name].dims if d not in (*ds["status"].dims, *time_dims(ds, name))]


def states_of(ds: xr.Dataset, name: str) -> dict[int, str]:
    """The name of each code; nothing if the snapshot holds amounts."""
    if ds[name].attrs.get("yes_no"):
        return dict(enumerate(getattr(model_of(ds.attrs), "_snapshot_states", ("no", "yes"))))
    return outcomes(ds[name])


def is_counted(ds: xr.Dataset, name: str) -> bool:
    """Whether a snapshot holds states or whole numbers, which `ds.where` turns into floats."""
    model = model_of(ds.attrs)
    declared = model.variables().get(name) if model else None
    kind = np.dtype(declared.dtype).kind if declared else ds[name].dtype.kind
    return bool(states_of(ds, name)) or kind != "f"


def each_run(ds: xr.Dataset, name: str) -> Iterator[tuple[tuple[int, ...], Space, Floats]]:
    """The position of each finished run, its space, and its snapshots over (time, *space.shape).

    Cells that are outside hold NaN.
    """
    dims, sites = [*point_dims(ds), SEED], site_dims(ds, name)
    model, points = model_of(ds.attrs), points_of(ds)
    ds = ds[["status", name]].transpose(*dims, ..., *sites)
    last, seeds = Space("", ()), ds[SEED].values
    source = ds.attrs.get("model", ""), int(ds.attrs.get("root_seed", 0))
    is_common = json.loads(ds.attrs.get("run") or "{}").get("common_random_numbers", True)
    shared = model.shared() if model and is_common else frozenset()
    for region in slabs(ds, dims):
        slab = finished(ds.isel(region), [name])[name].values
        if is_counted(ds, name):
            slab[slab < 0] = np.nan
        for within in np.ndindex(slab.shape[: len(dims)]):
            frames = slab[within].reshape(-1, *slab.shape[-len(sites) :])
            if not (used := ~np.isnan(frames).all(axis=0)).any():
                continue
            at = tuple(region[dim].start + i for dim, i in zip(dims, within, strict=True))
            flat = np.ravel_multi_index(at, ds["status"].shape) // ds.sizes[SEED]
            point = point_at(points, int(flat))
            labels = {key: value for key, value in point.items() if key not in shared}
            space = space_of(model, point, used, Streams(*source, seeds[[at[-1]]], labels))
            if space.sites is not last.sites or space != last:  # the last one knows its links
                last = space
            if used.sum() != last.inside.sum():
                raise InputError(f"{name} lacks some of its sites. Select whole snapshots.")
            whole = np.full((len(frames), *last.shape), np.nan)
            whole[:, last.inside] = frames[:, used]
            yield at, last, whole
