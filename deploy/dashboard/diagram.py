"""A phase diagram of a store that is still filling, from a bounded sample of its chunks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from transect.analysis import style
from transect.analysis.dataset.labels import DONE, FAILED, SEED
from transect.analysis.dataset.quantities import as_float, outcomes, scalar_names
from transect.analysis.dataset.slabs import evenly
from transect.analysis.display.layout import is_logarithmic
from transect.sweeps.spec.grid import POINT

MAX_CHUNKS, MAX_RUNS = 512, 250_000
_MAX_SIDE, _MAX_POINTS, _MAX_PANELS = 128, 4096, 3
_PENDING, _BROKEN = "#dfe3e8", style.COLOURS[1]


@dataclass(frozen=True)
class Sample:
    """The part of a store that is drawn."""

    axes: dict[str, NDArray[np.int64]]
    """Positions along the dimensions of a panel."""
    panels: list[dict[str, int]]
    """For each panel, the position along every other dimension."""
    seeds: int


def choose_sample(ds: xr.Dataset) -> Sample:
    """The two longest axes, or the points; fewer seeds, then a coarser grid, until it is light."""
    sizes = {str(name): size for name, size in ds["status"].sizes.items() if name != SEED}
    longest = sorted(sizes, key=lambda name: -sizes[name])[:2]
    shown = [POINT] if POINT in longest else [name for name in sizes if name in longest]
    shown = [name for name in shown if sizes[name] > 1] or shown[:1]
    others = {name: size for name, size in sizes.items() if name not in shown}
    panels = [
        dict(zip(others, map(int, np.unravel_index(flat, tuple(others.values()))), strict=True))
        for flat in evenly(math.prod(others.values()), _MAX_PANELS)
    ]
    chunks = ds["status"].encoding["preferred_chunks"]
    limit = _MAX_POINTS if shown == [POINT] else _MAX_SIDE
    axes, seeds = {name: evenly(sizes[name], limit) for name in shown}, ds.sizes[SEED]
    while True:
        runs = len(panels) * seeds * math.prod(map(len, axes.values()))
        spans = {name: len(np.unique(axes[name] // chunks[name])) for name in axes}
        read = len(panels) * math.ceil(seeds / chunks[SEED]) * math.prod(spans.values())
        if runs > MAX_RUNS or (read > MAX_CHUNKS and seeds > chunks[SEED]):
            seeds = (seeds + 1) // 2
        elif read > MAX_CHUNKS:
            widest = max(spans, key=spans.__getitem__)
            axes[widest] = evenly(sizes[widest], 3 * len(axes[widest]) // 4)
        else:
            return Sample(axes, panels, seeds)


def draw(ds: xr.Dataset) -> tuple[bytes | None, str]:
    """A PNG of the headline result, if there is anything to map, and its caption."""
    names, sample = scalar_names(ds), choose_sample(ds)
    if not names or not sample.axes:
        return None, "No diagram: it takes a parameter that varies, and one number a run."
    ds = ds[[names[0], "status"]]
    label, measure = _quantity(ds[names[0]])
    seeds = {SEED: slice(sample.seeds)}
    parts = [ds.isel({**sample.axes, **panel, **seeds}).load() for panel in sample.panels]
    means = [_mean(measure(as_float(part[names[0]]).values), part) for part in parts]
    known = np.concatenate([mean[np.isfinite(mean)] for mean in means])
    scale = Normalize(known.min(), known.max()) if known.size else Normalize(0, 1)

    size = (2.2 + 4.2 * len(parts) ** 0.8, 3.3)
    figure, grid = style.figure(1, len(parts), size, squeeze=False, sharey=True)
    coloured = False
    for axes, part, mean, panel in zip(grid[0], parts, means, sample.panels, strict=True):
        columns = [part[name] for name in ds.attrs["parameters"] if part[name].ndim]
        columns = [c for c in columns if len(set(c.values.tolist())) > 1] or columns[:1]
        status = part["status"].values
        broken = (status == FAILED).any(-1) & ~(status == DONE).any(-1)
        if mean.ndim == 2:
            coloured = True
            _heat_map(axes, [part[name] for name in sample.axes], mean, broken, scale)
        elif len(columns) > 1:
            coloured = True
            _scatter(axes, columns, mean, broken, scale)
        else:
            _curve(axes, columns[0], mean, label)
        fixed = [name for name in ds.attrs["parameters"] if set(ds[name].dims) & set(panel)]
        title = ", ".join(f"{name} = {_short(part[name].item())}" for name in fixed)
        axes.set_title(style.plain(title), size=10)
        axes.label_outer()
    if coloured:
        figure.colorbar(ScalarMappable(scale, style.SEQUENTIAL), ax=grid[0], label=label)
    return style.render(figure, "png", dpi=110), _caption(ds, sample, coloured)


def _quantity(result: xr.DataArray) -> tuple[str, Callable[[NDArray[Any]], NDArray[Any]]]:
    """What is averaged: the result, or for an outcome whether it is the first decided one."""
    if codes := outcomes(result):
        code = 1 if 1 in codes else next(iter(codes))
        return style.plain(f"chance of {result.name} = {codes[code]}"), lambda x: 1.0 * (x == code)
    return style.plain(f"mean {result.name}"), lambda x: x


def _mean(values: NDArray[Any], part: xr.Dataset) -> NDArray[np.float64]:
    usable = (part["status"].values == DONE) & np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(usable, values, 0).sum(-1) / usable.sum(-1)


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)[:24]


def _heat_map(
    axes: Any, columns: list[xr.DataArray], mean: NDArray[Any], broken: NDArray[Any], scale: Any
) -> None:
    """Cells of equal size, so that logarithmic, uneven and text axes need no special case."""
    layout = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    palette = colormaps[style.SEQUENTIAL].with_extremes(bad=_PENDING)
    axes.imshow(mean.T, cmap=palette, norm=scale, **layout)
    if broken.any():
        axes.imshow(np.where(broken.T, 1, np.nan), cmap=ListedColormap([_BROKEN]), **layout)
    for axis, column in zip((axes.xaxis, axes.yaxis), columns, strict=True):
        labels = dict(enumerate(style.plain(_short(value)) for value in column.values.tolist()))
        axis.set_major_locator(MaxNLocator(5, integer=True))
        axis.set_major_formatter(FuncFormatter(lambda x, _, at=labels: at.get(round(x), "")))
        axis.set_label_text(style.plain(column.name))


def _scatter(
    axes: Any, columns: list[xr.DataArray], mean: NDArray[Any], broken: NDArray[Any], scale: Any
) -> None:
    x, y = _along(axes, "x", columns[0]), _along(axes, "y", columns[1])
    area = float(np.clip(8000 / len(x), 4, 50))
    axes.scatter(x, y, area, np.where(broken, _BROKEN, _PENDING), linewidths=0)
    if (known := np.isfinite(mean)).any():
        colours = {"cmap": style.SEQUENTIAL, "norm": scale}
        axes.scatter(x[known], y[known], area, mean[known], linewidths=0, **colours)


def _curve(axes: Any, column: xr.DataArray, mean: NDArray[Any], label: str) -> None:
    x = _along(axes, "x", column)
    waiting = np.where(np.isnan(mean), 0.02, np.nan)
    axes.plot(x, np.zeros(len(x)), alpha=0, transform=axes.get_xaxis_transform())  # the full range
    axes.plot(x, waiting, "|", color=style.COLOURS[-1], transform=axes.get_xaxis_transform())
    axes.plot(x, mean, "o", color=style.COLOURS[0], markersize=4)
    axes.set_ylabel(label)


def _along(axes: Any, direction: str, column: xr.DataArray) -> NDArray[Any]:
    """Label one axis, make it logarithmic if its values are, and return what to plot on it."""
    axes.set(**{f"{direction}label": style.plain(column.name)})
    values = column.values
    if values.dtype.kind not in "iuf":
        return np.array([style.plain(_short(value)) for value in values.tolist()])
    if is_logarithmic(np.unique(values)):
        axes.set(**{f"{direction}scale": "log"})
    return values


def _caption(ds: xr.Dataset, sample: Sample, coloured: bool) -> str:
    limits = [
        f"{len(along):,} of {ds.sizes[name]:,} values of {name}"
        for name, along in sample.axes.items()
        if len(along) < ds.sizes[name]
    ]
    slices = math.prod(ds.sizes[name] for name in sample.panels[0])
    if len(sample.panels) < slices:
        limits.append(f"{len(sample.panels)} of {slices:,} slices")
    if sample.seeds < ds.sizes[SEED]:
        limits.append(f"the first {sample.seeds:,} of {ds.sizes[SEED]:,} seeds")
    caption = "Over the seeds finished so far. Grey has no value yet"
    caption += "; orange has only failed runs." if coloured else "."
    return caption + (f" Shown: {', '.join(limits)}." if limits else "")
