"""Joining stores of one model into a new one. No model is loaded from them, and none is run."""

import dataclasses
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from transect.analysis.dataset.labels import DONE, FAILED, NOT_REQUESTED, PENDING, SEED
from transect.kernels.errors import InputError
from transect.kernels.model import Points, count, select
from transect.kernels.registry import disagree
from transect.sweeps.spec.grid import POINT, Grid
from transect.sweeps.spec.limits import MAX_POINTS, MAX_RUNS, require_within
from transect.sweeps.store.arrays import Index
from transect.sweeps.store.layout import (
    Layout,
    find_layout,
    publish,
    read_layout,
    require_separate_folders,
)
from transect.sweeps.store.lease import hold
from transect.sweeps.store.runs import Piece, Runs
from transect.sweeps.store.storage.errors import StoreError
from transect.sweeps.store.storage.objects import LEASE, Objects
from transect.sweeps.store.storage.places import Place, open_objects
from transect.sweeps.store.summary import Printed, name_run
from transect.sweeps.store.transfer import Source
from transect.sweeps.work.fitting import append_rows, row_keys
from transect.sweeps.work.history import copied_history
from transect.sweeps.work.recipes import defaults_of, differences, relabelled
from transect.sweeps.work.shaping import arranged, beside, joined

_RANK = np.argsort([NOT_REQUESTED, PENDING, FAILED, DONE])
"""By status: of two stores, the one that has got further with a run supplies it."""
_EXAMPLES, _SHOWN = 1000, 10


@dataclass
class Merged(Printed):
    """What `merge` made."""

    store: str
    done: int = 0
    shared: int = 0
    """Runs that were done in more than one of the stores."""
    differing: int = 0
    """Those of them with different bits. The new store has them from the store named first."""
    mismatches: list[str] = field(default_factory=list)
    """The first thousand of those, and in which results."""

    def __str__(self) -> str:
        lines = [
            f"{self.store} has {self.done:,} done runs. {self.shared:,} were in several stores."
        ]
        if self.differing:
            lines.append(
                f"{self.differing:,} of those differ, and come from the store named first:"
            )
        return "\n".join(lines + self.mismatches[:_SHOWN])


def merge(stores: Sequence[Place], store: Place) -> Merged:
    """Join stores of the same model and settings into the new `store`. They are only read.

    Runs that several hold are compared, and those with different bits are reported.
    """
    if not isinstance(stores, Sequence) or isinstance(stores, str) or len(stores) < 2:
        raise InputError("Merging takes a list of two or more stores, and the name of a new one.")
    parts = [(each, read_layout(each)) for each in map(open_objects, stores)]
    parts = [(each, relabelled(layout, parts[0][1])) for each, layout in parts]
    _require_alike(parts)
    layout, objects = _lay_out(parts), open_objects(store)
    sources = [
        Source(part, old, layout, _positions(old.grid, layout.grid).__getitem__)
        for part, old in parts
    ]
    merged = Merged(objects.url)
    _require_new(objects)
    with hold(objects):
        _require_new(objects)
        require_separate_folders(objects, layout.names(), LEASE)
        layout.runs.clear(objects)
        for index in layout.runs.status.indices():
            piece = _join([source.piece(index) for source in sources], layout, index, merged)
            layout.runs.write(objects, index, piece)
        publish(objects, layout, None)
    return merged


def _require_new(objects: Objects) -> None:
    if find_layout(objects) is not None:
        raise StoreError(f"{objects.url} exists, and was left as it is. Name a new store.")


def _require_alike(parts: list[tuple[Objects, Layout]]) -> None:
    from transect.analysis.dataset.points import model_of  # xarray is slow to import

    (first, one), *others = parts
    for objects, other in others:
        found = differences(one.attrs, other.attrs, defaults_of(model_of(one.attrs)))
        for key in "parameters", "results":
            names = [", ".join(sorted(each.attrs[key])) for each in (one, other)]
            if names[0] != names[1] and not found:
                found[key] = names[0], names[1]
        for name in one.own_axes.keys() & other.own_axes.keys():
            if one.own_axes[name].dtype != other.own_axes[name].dtype:
                found[f"labels of {name}"] = (
                    str(one.own_axes[name][:3]),
                    str(other.own_axes[name][:3]),
                )
        if found:
            named = (
                f"{key} = {a} in the first and {b} in the second" for key, (a, b) in found.items()
            )
            raise StoreError(
                f"{first.url} and {objects.url} cannot be merged: {'; '.join(named)}. Their runs "
                "are not of one kind, so keep them apart."
            )


def _lay_out(parts: list[tuple[Objects, Layout]]) -> Layout:
    """Chunks and labels are those of the largest store."""
    layouts = [layout for _, layout in parts]
    largest = max(layouts, key=lambda each: math.prod(each.runs.status.shape))
    grid, seeds = _union([each.grid for each in layouts]), max(each.seeds for each in layouts)
    way_out = "Merge stores whose grids have more in common."
    require_within(MAX_POINTS, grid.size, "The merged store would have", "points", way_out)
    require_within(MAX_RUNS, grid.size * seeds, "The merged store would have", "runs", way_out)
    own_dims, axes = dict[str, tuple[str, ...]](), dict[str, NDArray]()
    for each in layouts:
        own_dims, axes = each.own_dims | own_dims, joined(axes, each.own_axes)
    old, dims = largest.runs, (*grid.dimensions, SEED)
    extents = dict(zip(old.status.dims, old.status.chunks, strict=True))
    status, *results = (
        dataclasses.replace(
            array, attrs={k: v for k, v in array.attrs.items() if k != "coordinates"} | beside(grid)
        )
        for array in (old.status, *old.results)
    )
    chunks = tuple(extents.get(dim, 1) for dim in dims)
    shape = (*grid.shape, seeds)
    status = dataclasses.replace(
        status, dims=dims, shape=shape, chunks=chunks, fill=NOT_REQUESTED, short_keys=False
    )
    attrs = {k: v for k, v in largest.attrs.items() if k not in ("cuts", "point_of_row")}
    history = [
        entry for objects, each in parts for entry in copied_history(each.attrs, objects.url)
    ]
    attrs |= {"format_version": 2, "parameters": grid.parameters, "history": json.dumps(history)}
    if any("returned_axes" in each.attrs for each in layouts):
        attrs["returned_axes"] = list(axes)
    runs = arranged(Runs(status, tuple(results)), status, own_dims, axes)
    return Layout(grid, axes, runs, largest.descriptions, attrs)


def _union(grids: list[Grid]) -> Grid:
    """What varies together in any grid does so in this one. What differs becomes an axis."""
    together = list(dict.fromkeys(name for g in grids for name in g.dimensions.get(POINT, ())))
    groups = {POINT: together} if together else {}
    names = dict.fromkeys(
        [*(n for g in grids for n in g.dimensions if n != POINT), *grids[0].scalars]
    )
    groups |= {name: [name] for name in names if name not in together}
    dimensions, scalars = {}, {}
    for dimension, group in groups.items():
        values = _values(grids[0], group)
        for grid in grids[1:]:
            values, _ = append_rows(values, _values(grid, group))
        if count(values) > 1 or any(dimension in grid.dimensions for grid in grids):
            dimensions[dimension] = values
        else:
            scalars[dimension] = values[dimension].item()
    return Grid(dimensions, scalars)


def _values(grid: Grid, names: list[str]) -> Points:
    """The distinct combinations that some parameters take."""
    dimensions = {d: columns for d, columns in grid.dimensions.items() if columns.keys() & names}
    points = Grid(dimensions, grid.scalars).points()
    points = {name: points[name] for name in names}
    first: dict[tuple[str, ...], int] = {}
    for row, key in enumerate(row_keys(points)):
        first.setdefault(key, row)
    return select(points, list(first.values()))


def _positions(old: Grid, new: Grid) -> NDArray[np.int64]:
    """For each point of the new grid, its position in the old one, or -1."""
    points = old.points()
    where = [
        append_rows(columns, {name: points[name] for name in columns})[1]
        for columns in new.dimensions.values()
    ]
    positions = np.full(new.size, -1)
    positions[np.ravel_multi_index(where, new.shape) if where else [0]] = np.arange(old.size)
    return positions.reshape(new.shape)


def _join(pieces: list[Piece], layout: Layout, index: Index, merged: Merged) -> Piece:
    ours, *others = pieces
    shared, differing = np.zeros(len(ours.status), bool), dict[int, dict[str, None]]()
    for theirs in others:
        both = np.flatnonzero((ours.status == DONE) & (theirs.status == DONE))
        further = _RANK[theirs.status] > _RANK[ours.status]
        shared[both] = True
        for name, values in theirs.results.items():
            kept = ours.results.setdefault(name, values)
            model = layout.attrs["model"], layout.attrs["model_version"]
            unequal = disagree(*model, kept[both], values[both]).any(tuple(range(1, kept.ndim)))
            for offset in both[unequal].tolist():
                differing.setdefault(offset, {})[name] = None
            kept[further] = values[further]
        ours.status[further] = theirs.status[further]
        ours.failures = theirs.failures | ours.failures
    merged.done += int((ours.status == DONE).sum())
    merged.shared += int(shared.sum())
    merged.differing += len(differing)
    for offset in sorted(differing)[: _EXAMPLES - len(merged.mismatches)]:
        merged.mismatches.append(
            f"{name_run(layout, index, offset)}: {', '.join(differing[offset])}"
        )
    return ours
