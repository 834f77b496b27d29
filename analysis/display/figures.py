"""Putting panels together into a figure, with labels, a legend and a caption."""

import math
import re
import textwrap
from collections.abc import Sequence
from itertools import cycle, islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from transect.analysis import style
from transect.analysis.dataset.points import describe, fixed_parameters
from transect.analysis.dataset.quantities import outcomes
from transect.analysis.display import panels
from transect.analysis.display.layout import Layout, is_logarithmic
from transect.analysis.display.searches import Search
from transect.analysis.display.smoothing import Surface, surfaces_of
from transect.analysis.display.tables import outcome_shares, seeds_text

Legend = list[tuple[Any, str]]

TITLE: dict[str, Any] = {"fontsize": 12, "fontweight": "bold"}
_LABEL_WIDTH = 46


def label_of(array: xr.DataArray) -> str:
    """A name, the start of its description and its units, in lines of like length."""
    clause = re.split(r"[.;] |\.$", array.attrs.get("long_name", ""))[0]
    text = f"{array.name}: {clause}" if clause not in ("", array.name) else str(array.name)
    if array.attrs.get("units", "1") not in ("", "1"):
        text += f" ({array.attrs['units']})"
    width = _LABEL_WIDTH if len(text) <= _LABEL_WIDTH else min(_LABEL_WIDTH, len(text) // 2 + 8)
    return style.plain(textwrap.fill(text, width, max_lines=3, placeholder=" …"))


def _is_residual(array: xr.DataArray) -> bool:
    return str(array.name).endswith("_residual")


def _place(panel_list: list[Axes], which: str, values: pd.Series) -> pd.Series:
    """Set up an axis for these values, and give their positions on it."""
    if values.dtype.kind in "iuf":
        if is_logarithmic(np.unique(values)):
            for axes in panel_list:
                axes.set(**{f"{which}scale": "log"})
        return values.astype(float)
    positions, names = pd.factorize(values)
    for axes in panel_list:
        getattr(axes, f"set_{which}ticks")(range(len(names)), [style.plain(n) for n in names])
    return pd.Series(positions, values.index, float)


def _classes(palette: Sequence[Any]) -> ScalarMappable:
    colours = ListedColormap(palette).with_extremes(bad=panels.MISSING)
    return ScalarMappable(Normalize(-0.5, len(palette) - 0.5), colours)


def state_colours(count: int) -> ScalarMappable:
    """A colour for each code of a snapshot. The first is pale, as it is mostly the empty state."""
    more = [colour for name in ("tab20b", "tab20c") for colour in colormaps[name](range(20))]
    return _classes(
        list(islice(cycle(["#f6f0dc", *style.COLOURS, *more[::3], *more[1::3]]), count))
    )


def _colour_scale(values: pd.Series, shown: xr.DataArray) -> ScalarMappable:
    if kinds := len(outcomes(shown)):
        return _classes(list(islice(cycle(style.COLOURS), kinds)))
    low, high = (values.min(), values.max()) if values.count() else (0.0, 1.0)
    signed = _is_residual(shown)
    if shown.attrs.get("yes_no"):
        low, high = 0.0, 1.0
    elif signed:
        high = max(-low, high)
        low = -high
    if high - low <= 1e-12 * abs(high):
        low, high = low - 0.5, high + 0.5
    colours = colormaps[style.DIVERGING if signed else style.SEQUENTIAL]
    return ScalarMappable(Normalize(low, high), colours.with_extremes(bad=panels.MISSING))


def _round_levels(colours: ScalarMappable) -> list[float]:
    low, high = colours.get_clim()
    levels = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    margin = (high - low) / 50  # A contour at the very end of the scale traces only noise.
    return [level for level in levels if low + margin < level < high - margin]


def _hues(figure: Figure, values: pd.Series, label: str) -> tuple[dict[Any, Any], Legend]:
    """The look of each value's curve. Many numbers get a colour bar in place of a legend."""
    distinct = values.drop_duplicates().sort_values().tolist()
    if len(distinct) > len(style.COLOURS) and values.dtype.kind in "iuf":
        norm = LogNorm if is_logarithmic(np.array(distinct)) else Normalize
        scale = ScalarMappable(norm(distinct[0], distinct[-1]), style.SEQUENTIAL)
        figure.colorbar(scale, ax=figure.axes, label=label)
        return {value: {"color": scale.to_rgba(value)} for value in distinct}, []
    n = len(style.COLOURS)
    looks: dict[Any, Any] = {
        value: {"color": style.COLOURS[i % n], "marker": style.MARKERS[(i + i // n) % n]}
        for i, value in enumerate(distinct)
    }
    return looks, [
        (
            Line2D([], [], linestyle="none", markersize=5, **look),
            describe({str(values.name): value}),
        )
        for value, look in looks.items()
    ]


def _caption(comparison: xr.Dataset, bars: str) -> str:
    pending, _, failed, _ = comparison.attrs["runs_by_status"]
    parts = [describe(fixed_parameters(comparison)), seeds_text(comparison), bars]
    parts += outcome_shares(comparison)
    parts += [f"{n:,} runs {what}" for n, what in ((pending, "pending"), (failed, "failed")) if n]
    return "; ".join(filter(None, parts))


def finish(figure: Figure, ds: xr.Dataset, legend: Legend, caption: str) -> None:
    """Add the title, and make room below the panels for the legend and the caption."""
    width, height = figure.get_size_inches()
    lines = textwrap.wrap(
        caption.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"), int(15 * width)
    )
    longest = max((len(label) for _, label in legend), default=0)
    columns = max(1, min(len(legend), int(width / (0.75 + 0.068 * longest))))
    text_height = 0.1 + 0.15 * len(lines)
    below = text_height + 0.21 * math.ceil(len(legend) / columns) + 0.05
    height += below
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained", rect=(0, below / height, 1, 1 - below / height))
    title = ": ".join(dict.fromkeys(ds.attrs.get(key, "") for key in ("model", "name")))
    figure.suptitle(style.plain(title), **TITLE)
    figure.text(
        0.5,
        0.07 / height,
        style.plain("\n".join(lines)),
        ha="center",
        va="bottom",
        fontsize=8,
        color="#555555",
    )
    if legend:
        figure.legend(
            [handle for handle, _ in legend],
            [style.plain(label) for _, label in legend],
            loc="lower center",
            bbox_to_anchor=(0.5, text_height / height),
            ncols=columns,
            borderaxespad=0,
            frameon=False,
            fontsize=9,
        )


def _draw_maps(
    figure: Figure,
    parts: list[pd.DataFrame],
    labels: dict[str, str],
    shown: xr.DataArray,
    surfaces: list[dict[str, Surface]],
) -> Legend:
    colours = _colour_scale(pd.concat(parts)["value"], shown)
    levels = [0.5] if shown.attrs.get("yes_no") else _round_levels(colours)
    drawn: dict[str, panels.Look] = {}
    for axes, rows, theories in zip(figure.axes, parts, surfaces, strict=True):
        drawn |= panels.draw_map(axes, rows, list(labels), colours, levels, theories)
    bar = figure.colorbar(colours, ax=figure.axes, label=label_of(shown), pad=0.02)
    if meanings := outcomes(shown):
        bar.set_ticks(list(meanings), labels=[style.plain(name) for name in meanings.values()])
    names = {"value": "simulation"} | labels
    return [(Line2D([], [], **drawn[name]), names[name]) for name in names if name in drawn]


def _draw_curves(
    figure: Figure,
    parts: list[pd.DataFrame],
    labels: dict[str, str],
    hue: xr.DataArray | None,
    joined: bool,
) -> Legend:
    used = list(figure.axes)
    looks: dict[Any, panels.Look] = {0: {}}
    legend = [(Line2D([], [], color=style.COLOURS[0], ls="none", marker="o"), "simulation")]
    if hue is not None:
        looks, legend = _hues(figure, pd.concat(parts)["hue"].rename(hue.name), label_of(hue))
    elif not labels:
        legend = []
    for axes, rows in zip(used, parts, strict=True):
        alike = [name for name in labels if rows.groupby("x")[name].nunique().max() == 1]
        common = alike if rows["x"].duplicated().any() else []
        for value, curve in rows.groupby("hue"):
            panels.draw_curve(axes, curve, list(labels), looks[value], joined, common)
    for i, (name, label) in enumerate(labels.items()):
        look = panels.theory_line(i, None if hue is None else panels.NEUTRAL)
        if not joined or all(rows.groupby("hue")[name].count().max() < 2 for rows in parts):
            look = panels.unjoined(i, look)
        legend.append((Line2D([], [], **look), label))
    return legend


def draw(
    comparison: xr.Dataset,
    variable: str,
    layout: Layout,
    labels: dict[str, str],
    table: pd.DataFrame,
    rows: pd.DataFrame,
    mark: Search | None = None,
) -> Figure:
    """The figure of `rows`, whose parameters are in `table` and whose theories have `labels`."""
    facets = table[layout.facet] if layout.facet else pd.Series(0, table.index)
    count = facets.nunique()
    across = count if count <= 3 else math.ceil(math.sqrt(count))
    down = math.ceil(count / across)
    size = (2.6 + 3.9 * across, 1.0 + 3.6 * down) if layout.x else (6.5, 1.6 + 0.4 * len(labels))
    figure, grid = style.figure(down, across, size, sharex=True, sharey=True, squeeze=False)
    for spare in grid.flat[count:]:
        spare.remove()
    used = list(figure.axes)
    rows = rows.assign(hue=table[layout.hue] if layout.hue else 0)
    for which, name in (("x", layout.x), ("y", layout.y)):
        if name:
            rows[which] = _place(used, which, table[name])
    parts = dict(iter(rows.groupby(facets)))

    shown = comparison[variable]
    bars = "bars: 95% intervals" if shown.attrs.get("yes_no") else "bars: standard errors"
    legend: Legend = []
    if not layout.x:
        panels.draw_point(used[0], rows, labels)
    elif layout.y:
        surfaces = [
            surfaces_of(comparison, list(labels), layout.x, layout.y, table.loc[part.index])
            for part in parts.values()
        ]
        legend = _draw_maps(figure, list(parts.values()), labels, shown, surfaces)
    else:
        joined = table[layout.x].dtype.kind in "iuf" and not layout.mixed
        joined &= bool(rows["hue"].duplicated().any())
        hue = comparison[layout.hue] if layout.hue else None
        legend = _draw_curves(figure, list(parts.values()), labels, hue, joined)
        for axes in used if _is_residual(shown) else ():
            axes.axhline(0, color="#999999", linewidth=0.8, zorder=0)
        if shown.attrs.get("logarithmic") and rows["value"].max() > 0:
            used[0].set_yscale("log")
    if mark:
        for axes, part in zip(used, parts.values(), strict=True):
            panels.draw_boundary(
                axes, part, mark.along == layout.x, None if layout.y else mark.level
            )
        legend.append((Line2D([], [], **panels.BOUNDARY), mark.title))

    for i, (axes, value) in enumerate(zip(used, parts, strict=True)):
        if layout.facet:
            axes.set_title(style.plain(describe({layout.facet: value})), fontsize=10)
        if i + across >= count:
            axes.set_xlabel(label_of(comparison[layout.x or variable]))
            axes.tick_params(labelbottom=True)
        if layout.x and i % across == 0:
            axes.set_ylabel(label_of(comparison[layout.y or variable]))
    caption = _caption(comparison, bars if rows["low"].count() and not layout.y else "")
    finish(figure, comparison, legend, caption)
    return figure
