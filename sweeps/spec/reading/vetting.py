"""Asking a model whether it can run every point of a grid."""

import re
from collections import Counter
from typing import Any

import numpy as np

from transect.analysis.dataset.labels import SEED
from transect.kernels.errors import InputError
from transect.kernels.model import Model, Points, count, point_at, select
from transect.kernels.streams import canonical
from transect.sweeps.spec.grid import POINT, Grid
from transect.sweeps.spec.limits import MAX_TASK_MEMORY

_SLAB = 250_000
_MOST_CORNERS = 4096
_RESERVED = (SEED, POINT, "status", "count")
_SUFFIXES = ("error", "count", "low", "high")


def vet(model: Model[Any], grid: Grid) -> bool:
    """Refuse a grid with a point that cannot run or is too large. True if seeds matter."""
    _require_distinct_names(model)
    _require_storable(model, grid)
    points = extremes(model, grid)
    model.check(points)
    _require_room(model, points)
    is_random = False
    for start in range(0, grid.size, _SLAB):
        points = model.complete(grid.points(np.arange(start, min(start + _SLAB, grid.size))))
        model.check(points)
        is_random = is_random or model.is_random(points)
    return is_random


def extremes(model: Model[Any], grid: Grid) -> Points:
    """Completed points from the grid's corners."""
    corners = _corners(grid)
    spread = np.linspace(0, corners.size - 1, min(corners.size, _MOST_CORNERS)).astype(np.int64)
    return model.complete(corners.points(spread))


def _corners(grid: Grid) -> Grid:
    """The part of the grid where each number is least or greatest, with every text."""
    dimensions = {}
    for dimension, columns in grid.dimensions.items():
        rows: set[int] = set()
        for values in columns.values():
            if values.dtype == object:
                rows.update({text: row for row, text in enumerate(values)}.values())
            else:
                rows.update((int(values.argmin()), int(values.argmax())))
        dimensions[dimension] = select(columns, sorted(rows))
    return Grid(dimensions, grid.scalars)


def _require_room(model: Model[Any], points: Points) -> None:
    candidates = (point_at(points, row) for row in range(count(points)))
    point = max(candidates, key=lambda point: model.memory(point, 1, 1))
    needed = model.memory(point, 1, 1)
    if needed > MAX_TASK_MEMORY:
        at = ", ".join(f"{name} = {canonical(value)}" for name, value in point.items())
        raise InputError(
            f"One run at {at} needs about {needed / 2**30:,.1f} GiB, and the limit for a task is "
            f"{MAX_TASK_MEMORY / 2**30:g} GiB. Use a smaller system, or record less under [run]."
        )


def _require_distinct_names(model: Model[Any]) -> None:
    """Refuse a name that would stand for two things in a store or in its statistics."""
    names = [*_RESERVED, *model.Parameters.model_fields]
    for name, variable in model.variables().items():
        quantities = [f"{name}_{outcome}" for outcome in variable.outcomes]
        suffixes = _SUFFIXES if variable.outcomes or variable.yes_no else _SUFFIXES[:2]
        names += [name, *quantities]
        names += [f"{each}_{suffix}" for each in quantities or [name] for suffix in suffixes]
    for name, times in Counter(names).items():
        if times > 1:
            raise InputError(
                f"In the model {model.name}, the name {name} is taken twice. Rename a parameter or "
                f"a result: they must differ from each other, from {', '.join(_RESERVED)}, and "
                f"from a result's name followed by _{', _'.join(_SUFFIXES)}."
            )


def _require_storable(model: Model[Any], grid: Grid) -> None:
    """Each result and each of its dimensions becomes a folder of the store."""
    variables = model.variables()
    taken = {SEED, "status", *grid.dimensions, *grid.parameters, *variables}
    for name, variable in variables.items():
        subject = f"In the model {model.name}, the result {name}"
        for dim in taken.intersection(variable.dims):
            raise InputError(
                f"{subject} lies along {dim}, which is also the name of a parameter, of a result "
                "or of one of the store's own dimensions. Rename one of the two."
            )
        for folder in name, *variable.dims:
            if re.search(r"^$|^\.|[/\\]|^(_transect|zarr\.json)$", folder):
                raise InputError(f"{subject} cannot be stored under {folder!r}. Use a plain name.")
        if np.dtype(variable.dtype).kind not in "bif":
            raise InputError(
                f"{subject} has dtype = {variable.dtype!r}. Use a float or a signed integer."
            )
