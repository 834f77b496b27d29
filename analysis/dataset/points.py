"""What a dataset says of itself: its parameters, its points and its settings."""

import functools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from transect.analysis.dataset.labels import SEED
from transect.kernels.errors import InputError
from transect.kernels.model import Model, Points
from transect.kernels.registry import find_model, find_rules, is_installed


def with_seeds(ds: xr.Dataset) -> xr.Dataset:
    """The runs of a store, with a `seed` dimension even if one seed was selected."""
    if not isinstance(ds, xr.Dataset):
        raise InputError(
            f"Expected a dataset of runs, not a {type(ds).__name__}. Get one from "
            "sweeps.open(STORE) or sweeps.run(SWEEP)."
        )
    if "status" not in ds:
        raise InputError(
            "Expected a dataset of runs with their `status`, as sweeps.open(STORE) gives. "
            "To choose results, pass their names rather than dropping the others."
        )
    return ds if SEED in ds.dims else ds.expand_dims(SEED)


def template(ds: xr.Dataset) -> xr.DataArray:
    """An array with one entry a point, for runs or for their statistics."""
    if "status" in ds:
        return ds["status"].isel({SEED: 0}, drop=True, missing_dims="ignore")
    return ds["count"]


def point_dims(ds: xr.Dataset) -> list[str]:
    """The dimensions along which parameters vary."""
    return [str(dim) for dim in template(ds).dims]


def parameter_names(ds: xr.Dataset) -> list[str]:
    """The parameters, those with a dimension first."""
    dims = point_dims(ds)
    names = [name for name in _listed(ds.attrs.get("parameters", dims)) if name in ds.coords]
    rank = {dim: position for position, dim in enumerate(dims)}
    return sorted(names, key=lambda name: rank[str(ds[name].dims[0])] if ds[name].dims else 99)


def _listed(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else list(names)  # netCDF has no list of one


def plain_values(array: xr.DataArray | xr.Variable) -> NDArray[Any]:
    """The values, with text as Python strings."""
    values = np.asarray(array.values)
    return values.astype(object) if values.dtype.kind in "TU" else values


def columns_of(ds: xr.Dataset, names: list[str], dims: list[str]) -> dict[str, NDArray[Any]]:
    """Variables or coordinates spread over `dims`, and flattened in C order."""
    sizes = {dim: ds.sizes[dim] for dim in dims}
    columns = {}
    for name in names:
        variable = ds[name].variable
        spread = xr.Variable(variable.dims, plain_values(variable)).set_dims(sizes)
        columns[name] = spread.transpose(*dims).values.flatten()
    return columns


def settings_of(ds: xr.Dataset) -> dict[str, Any]:
    """The run settings."""
    return json.loads(ds.attrs.get("run", "{}"))


def points_of(ds: xr.Dataset) -> Points:
    """Every parameter point in C order, with the defaults that depend on other parameters."""
    if dropped := [
        name for name in _listed(ds.attrs.get("parameters", ())) if name not in ds.coords
    ]:
        raise InputError(f"The dataset has lost {', '.join(dropped)}. Select without drop=True.")
    points = columns_of(ds, parameter_names(ds), point_dims(ds))
    model = model_of(ds.attrs)
    return model.complete(points) if model else points


def model_of(attrs: Mapping[str, Any]) -> Model[Any] | None:
    """The model of a store with these attributes, unless building it would run a user's code."""
    labels = (attrs.get(key, "") for key in ("model", "model_version", "rules", "run"))
    return _model(*labels)


@functools.lru_cache(maxsize=4)
def _model(name: str, version: str, rules: str, run: str) -> Model[Any] | None:
    if not (rules or is_installed(name, version)):
        return None
    kind = find_rules(json.loads(rules)) if rules else find_model(name)
    known = {k: v for k, v in json.loads(run or "{}").items() if k in kind.Settings.model_fields}
    return kind(kind.Settings.model_validate(known))


def fixed_parameters(ds: xr.Dataset) -> dict[str, Any]:
    """The parameters that have one value throughout."""
    values = {name: plain_values(ds[name]).ravel() for name in parameter_names(ds)}
    return {name: v.item(0) for name, v in values.items() if (v == v[0]).all()}


def describe(point: Mapping[str, Any]) -> str:
    """Such as "p = 0.1, lattice = ring"."""
    return ", ".join(
        f"{name} = {value:.12g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in point.items()
    )


def varying_at(ds: xr.Dataset, flat: int) -> dict[str, Any]:
    """The parameters that vary, at a position in C order."""
    position = dict(zip(point_dims(ds), np.unravel_index(flat, template(ds).shape), strict=True))
    return {
        name: plain_values(ds[name]).item(position[str(ds[name].dims[0])])
        for name in parameter_names(ds)
        if ds[name].size > 1
    }


def locate(ds: xr.Dataset, flat: int) -> str:
    """Such as " at p = 0.1" for a position in C order; nothing if no parameter varies."""
    point = varying_at(ds, flat)
    return f" at {describe(point)}" if point else ""
