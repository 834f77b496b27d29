"""Theory between a sweep's points, so that its curves and contours are its own."""

import functools
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.contour import ContourSet
from matplotlib.path import Path

from transect.analysis.comparison import options_of, with_theory
from transect.analysis.dataset.points import parameter_names
from transect.analysis.display.layout import is_logarithmic
from transect.analysis.theory.batches import Floats
from transect.analysis.theory.registry import theory_of
from transect.kernels.errors import InputError

_ALONG, _IN_ALL = 64, 260
"""The most points for a curve, and for a figure."""
_HALVINGS = 4
"""Of a cell that a contour crosses, which places a jump to within a thirtieth of it."""
_MOST_KEPT = 32
_latest: dict[Any, xr.Dataset] = {}
"""A report draws many quantities at the same points."""

Surface = Callable[[Floats], Floats]
"""A prediction at any places on a map, each a row with x and y."""


def _predicted(blank: xr.Dataset, options: dict[str, Any]) -> xr.Dataset | None:
    """The theory at points that have no runs."""
    blank = blank.assign_attrs(quantities=[])
    labels = [(name, each.values.tolist()) for name, each in blank.coords.items()]
    key = type(theory_of(blank)), repr((blank.attrs, labels, options))
    if key not in _latest:
        if len(_latest) >= _MOST_KEPT:
            _latest.clear()
        try:
            _latest[key] = with_theory(blank, options)
        except InputError:  # a model may allow only some values
            return None
    return _latest[key]


def between(comparison: xr.Dataset, x: str) -> xr.Dataset | None:
    """The predictions at more values of the axis x, if it has few and could have any."""
    coords = comparison["count"].coords
    on_axis = [name for name in coords if x in coords[name].dims]
    if on_axis != [x] or coords[x].dtype.kind != "f" or "options" not in comparison.attrs:
        return None
    values = np.unique(coords[x])
    steps = min(_ALONG // len(values), _IN_ALL // comparison["count"].size)
    if steps < 2 or len(values) < 2:
        return None
    spaced: Any = np.geomspace if is_logarithmic(values) else np.linspace
    more = spaced(values[:-1], values[1:], steps + 1)[1:-1].ravel()
    blank = comparison[["count"]].reindex({x: more})
    return _predicted(blank, json.loads(comparison.attrs["options"]))


def surfaces_of(
    comparison: xr.Dataset, names: list[str], x: str, y: str, table: pd.DataFrame
) -> dict[str, Surface]:
    """The named predictions over a map of these points, if only x and y vary, and continuously."""
    parameters = parameter_names(comparison)
    varying = {name for name in parameters if table[name].nunique() > 1}
    is_continuous = table[x].dtype.kind == table[y].dtype.kind == "f"
    if varying != {x, y} or not is_continuous or "options" not in comparison.attrs:
        return {}

    def at(name: str, places: Floats) -> Floats:
        points = table[parameters].iloc[np.zeros(len(places), int)]
        points = points.assign(**{x: places[:, 0], y: places[:, 1]})
        coords = {each: ("point", points[each].to_numpy()) for each in parameters}
        blank = xr.Dataset({"count": ("point", np.zeros(len(places)))}, coords, comparison.attrs)
        options = json.loads(comparison.attrs["options"])
        if "theories" in options_of(comparison):
            options["theories"] = [comparison[name].attrs["theory"]]
        found = _predicted(blank, options)
        return found[name].values if found and name in found else np.full(len(places), np.nan)

    return {name: functools.partial(at, name) for name in names}


def sharpen(lines: ContourSet, grid: pd.DataFrame, surface: Surface) -> None:
    """Move contours to where the surface has them, in the cells where it is far from straight.

    A contour of the `grid` takes it to be straight between two points, and so zigzags along a jump.
    """
    paths = lines.get_paths()
    vertices = np.concatenate([path.vertices for path in paths])
    counts = [len(path) for path in paths]
    levels = np.repeat(np.asarray(lines.levels, float), counts)
    rough, ends, heights = _rough_edges(vertices, grid)
    if not len(rough):
        return
    heights -= levels[rough]
    each = np.arange(len(rough))
    for _ in range(_HALVINGS):
        middles = ends.mean(axis=0)
        distinct, inverse = np.unique(middles, axis=0, return_inverse=True)
        found = surface(distinct)[inverse.ravel()] - levels[rough]
        side, known = np.where((found > 0) == (heights[0] > 0), 0, 1), np.isfinite(found)
        ends[side[known], each[known]] = middles[known]
        heights[side[known], each[known]] = found[known]
    share = heights[0] / (heights[0] - heights[1])
    vertices[rough] = ends[0] + np.nan_to_num(share)[:, None] * (ends[1] - ends[0])
    parts = np.split(vertices, np.cumsum(counts)[:-1])
    lines.set_paths([Path(part, path.codes) for part, path in zip(parts, paths, strict=True)])


def _rough_edges(vertices: Floats, grid: pd.DataFrame) -> tuple[Any, Floats, Floats]:
    """The vertices between two points of the grid at which its slope changes much.

    With them come the places of those two points, and the grid's values there.
    """
    xs, ys, values = grid.columns.to_numpy(float), grid.index.to_numpy(float), grid.to_numpy(float)
    rough, ends, heights = [], [], []
    for number, (x, y) in enumerate(vertices):
        (column,), (row,) = (np.nonzero(np.isclose(a, b, 1e-12, 0)) for a, b in ((xs, x), (ys, y)))
        if len(row) == len(column):  # at a point, or across a cell that lacks a corner
            continue
        along, line = (xs, values[row[0]]) if len(row) else (ys, values[:, column[0]])
        first = int(np.searchsorted(along, x if len(row) else y)) - 1
        slopes = np.diff(line) / np.diff(along)
        change = np.nan_to_num(abs(slopes[max(first - 1, 0) : first + 2] - slopes[first])).max()
        if change > 0.3 * abs(slopes[first]) or len(slopes) == 1:
            rough.append(number)
            ends.append([(at, y) if len(row) else (x, at) for at in along[first : first + 2]])
            heights.append(line[first : first + 2])
    return rough, np.reshape(ends, (-1, 2, 2)).swapaxes(0, 1), np.reshape(heights, (-1, 2)).T
