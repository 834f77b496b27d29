"""The arrays of a store for some points and seeds, in the chunks that it has or in better ones."""

import dataclasses
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.analysis.dataset.labels import NOT_REQUESTED, PENDING, SEED, STATUS_NAMES
from transect.kernels.custom.function import FunctionModel
from transect.kernels.errors import InputError
from transect.kernels.model import Points, Variable
from transect.sweeps.spec.adaptive import Target
from transect.sweeps.spec.grid import POINT, Grid
from transect.sweeps.spec.limits import MAX_TASK_MEMORY, require_within
from transect.sweeps.spec.sweep import Sweep
from transect.sweeps.store.arrays import Array
from transect.sweeps.store.layout import Layout, format_of
from transect.sweeps.store.runs import Runs
from transect.sweeps.store.storage.errors import StoreError
from transect.sweeps.store.transfer import positions_among
from transect.sweeps.work.chunking import choose_chunks, is_worth_cutting
from transect.sweeps.work.history import history_of, versions
from transect.sweeps.work.recipes import recipe_attrs, with_nodes_of

MAX_CHUNKS = 10_000_000
MAX_RUN_BYTES = MAX_TASK_MEMORY // 4
_MOST_OWN_CHUNKS = 4

Dims = Mapping[str, tuple[str, ...]]
"""The own dimensions of some results."""


def lay_out(sweep: Sweep, grid: Grid, seeds: int, before: Layout | None) -> Layout:
    model = sweep.recipe.model()
    if isinstance(model, FunctionModel):  # whose arrays are known only as far as they have come
        dims, axes = (before.own_dims, before.own_axes) if before else ({}, {})
        return _lay_out(sweep, grid, seeds, before, dims, axes)
    dims = {name: variable.dims for name, variable in _variables(sweep, before).items()}
    labels = model.axes(model.complete(grid.points()))
    axes = {name: _labels(name, labels) for each in dims.values() for name in each}
    axes = with_nodes_of(before, axes) if before else axes
    for name, old in before.own_axes.items() if before else ():
        if not np.array_equal(old, axes[name][: len(old)]):
            raise StoreError(
                f"The model labels {name} otherwise for these points than for those in the store. "
                "Use a new store, or let the model's `axes` only add labels at the end."
            )
    return _lay_out(sweep, grid, seeds, before, dims, axes)


def widened(sweep: Sweep, layout: Layout, dims: Dims, axes: Points) -> Layout:
    """The layout of a function's store with room for more arrays, or itself if it has it."""
    dims, axes = {**dims, **layout.own_dims}, joined(layout.own_axes, axes)
    axes = {name: axes[name] for each in dims.values() for name in each}
    if dims == layout.own_dims and all(len(axes[k]) == len(layout.own_axes[k]) for k in axes):
        return layout
    return _lay_out(sweep, layout.grid, layout.seeds, layout, dims, axes)


def joined(axes: Points, more: Points) -> dict[str, NDArray[Any]]:
    """The axes with further labels at their ends. Those of another type are left out."""
    result = {**more, **axes}
    for name in axes.keys() & more.keys():
        if axes[name].dtype == more[name].dtype:
            added = more[name][positions_among(axes[name], more[name]) < 0]
            result[name] = np.concatenate([axes[name], added])
    return result


def arranged(runs: Runs, status: Array, dims: Dims, axes: Points) -> Runs:
    """The results of `runs` along `status` and their own axes, each run in one chunk."""

    def arrange(array: Array) -> Array:
        own = dims.get(array.name, ())
        shape = tuple(len(axes[name]) for name in own)
        return dataclasses.replace(
            array,
            dims=status.dims + own,
            shape=status.shape + shape,
            chunks=status.chunks + tuple(max(size, 1) for size in shape),
            short_keys=status.short_keys,
        )

    return Runs(status, tuple(map(arrange, runs.results)))


def beside(grid: Grid) -> dict[str, str]:
    """The attribute by which xarray knows the parameters that are not dimensions."""
    names = [*grid.dimensions.get(POINT, ()), *grid.scalars]
    return {"coordinates": " ".join(names)} if names else {}


def _variables(sweep: Sweep, before: Layout | None) -> dict[str, Variable]:
    variables = sweep.recipe.model().variables()  # a later release may know more than a store has
    return {name: variables[name] for name in before.attrs["results"]} if before else variables


def _lay_out(
    sweep: Sweep, grid: Grid, seeds: int, before: Layout | None, dims: Dims, axes: Points
) -> Layout:
    model, variables = sweep.recipe.model(), _variables(sweep, before)
    run_bytes = sum(
        math.prod(len(axes[dim]) for dim in dims.get(name, ())) * np.dtype(variable.dtype).itemsize
        for name, variable in variables.items()
    )
    require_within(MAX_RUN_BYTES, run_bytes, "A run would record", "bytes", "Record less.")
    status = Array(
        "status",
        (*grid.dimensions, SEED),
        (*grid.shape, seeds),
        choose_chunks(sweep, grid, max(run_bytes, 1)),
        "int8",
        NOT_REQUESTED if isinstance(sweep.adaptive, Target) else PENDING,
        _attrs(Variable("state of the run", outcomes=STATUS_NAMES)) | beside(grid),
        short_keys=bool(before and not before.runs.status.short_keys),
    )
    fills = {name: np.nan if np.dtype(v.dtype).kind == "f" else -1 for name, v in variables.items()}
    results = tuple(
        Array(name, (), (), (), variable.dtype, fills[name], _attrs(variable) | beside(grid))
        for name, variable in variables.items()
    )
    runs, cuts = arranged(Runs(status, results), status, dims, axes), 0
    if before:
        kept = _as_cut(runs, before.runs)
        is_kept = kept and not is_worth_cutting(
            sweep, grid, before.runs.status, kept, runs, run_bytes
        )
        runs, cuts = (kept, before.cuts) if kept and is_kept else (runs, before.cuts + 1)
    chunks = math.prod(runs.status.counts)
    require_within(MAX_CHUNKS, chunks, "The sweep needs", "tasks", "Split it into several.")
    attrs = {
        **(before.attrs if before else {}),
        "format_version": 2 if cuts else format_of(runs.status),
        "name": sweep.name,
        **recipe_attrs(sweep),
        "parameters": grid.parameters,
        "results": list(variables),
        "sweep": json.dumps(sweep.to_dict()),
        "versions": json.dumps(versions()),
        "history": json.dumps(history_of(before.attrs) if before else []),
    }
    attrs |= {"cuts": cuts} if cuts else {}
    attrs |= {"returned_axes": list(axes)} if axes and isinstance(model, FunctionModel) else {}
    fields = model.Parameters.model_fields
    descriptions = {name: fields[name].description or name for name in grid.parameters}
    return Layout(grid, axes, runs, descriptions, attrs)


def _as_cut(runs: Runs, old: Runs) -> Runs | None:
    """The arrays in the chunks that the store has, unless a result has outgrown those."""
    status, *results = (
        dataclasses.replace(new, chunks=had.chunks, fill=had.fill, short_keys=had.short_keys)
        for new, had in zip((runs.status, *runs.results), (old.status, *old.results), strict=True)
    )
    rank = len(status.dims)
    for array, had in zip(results, old.results, strict=True):
        if array.dims != had.dims:
            return None
        if math.prod(array.counts[rank:]) > max(_MOST_OWN_CHUNKS, math.prod(had.counts[rank:])):
            return None
    return Runs(status, tuple(results))


def _labels(name: str, axes: Points) -> NDArray[Any]:
    labels = np.asarray(axes.get(name))
    if labels.ndim != 1 or labels.dtype.kind not in "biufOUT":
        raise InputError(f"The model's `axes` must give {name} a list of numbers or of texts.")
    return labels if labels.dtype.kind in "biuf" else labels.astype(str).astype(object)


def _attrs(variable: Variable) -> dict[str, Any]:
    # xarray takes any units with "since" in them for dates, and converts the values or fails.
    units = re.sub(r"\bsince\b", "after", variable.units).replace("since", "Since")
    attrs: dict[str, Any] = {"long_name": variable.long_name, "units": units}
    if variable.outcomes:
        attrs["flag_values"] = list(range(len(variable.outcomes)))
        attrs["flag_meanings"] = " ".join("_".join(str(o).split()) for o in variable.outcomes)
    if variable.yes_no:
        attrs["yes_no"] = 1
    return attrs
