"""Drawing one panel: curves with error bars, a heat map, or a single point.

A panel's rows have the columns `x`, `y`, `hue` as needed, the simulation's `value`, `low` and
`high`, and one column for each theory.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import patheffects, tri
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.contour import ContourSet

from transect.analysis import style
from transect.analysis.display.smoothing import Surface, sharpen

Look = dict[str, Any]

MOST_ERROR_BARS = 60
NEUTRAL = "#333333"
MISSING = "#e4e4e4"
SIMULATED: Look = {"color": "#111111", "linestyle": "-", "linewidth": 1.4, "zorder": 1.5}
CONTOURS: tuple[Look, ...] = (
    {"color": "white", "linestyle": "-", "linewidth": 1.3},
    {"color": "#ff8a3d", "linestyle": "--", "linewidth": 1.5},
    {"color": "#f7b6e2", "linestyle": ":", "linewidth": 1.6},
)
BOUNDARY: Look = {"color": "#111111", "marker": "D", "markerfacecolor": "white", "markersize": 5}
OUTLINE: list[Any] = [patheffects.withStroke(linewidth=2.4, foreground="#00000070")]


def theory_line(index: int, colour: Any = None) -> Look:
    """The look of a theory's curve. It has a colour of its own unless it takes that of its data."""
    own = style.COLOURS[1 + index % (len(style.COLOURS) - 1)]
    dashes = style.DASHES[index % len(style.DASHES)]
    return {"color": own if colour is None else colour, "linestyle": dashes, "linewidth": 1.3}


def unjoined(index: int, line: Look) -> Look:
    """A theory's look where its points do not form a curve."""
    return line | {"linestyle": "none", "marker": "_x+12"[index % 5], "markersize": 9}


def _bars(rows: pd.DataFrame) -> np.ndarray:
    return np.maximum([rows["value"] - rows["low"], rows["high"] - rows["value"]], 0)


def draw_curve(
    axes: Axes,
    rows: pd.DataFrame,
    theories: Sequence[str],
    look: Look,
    joined: bool,
    common: Sequence[str],
) -> None:
    """Simulation as markers or a band, theory as lines. Lines need rows that may be `joined`.

    The `common` theories are the same for every curve of the panel, and take no curve's colour.
    """
    rows = rows.sort_values("x")
    colour = look.get("color", style.COLOURS[0])
    if joined and len(rows) > MOST_ERROR_BARS and not theories:
        axes.plot(rows["x"], rows["value"], color=colour, linewidth=1.2)
        axes.fill_between(rows["x"], rows["low"], rows["high"], color=colour, alpha=0.25, lw=0)
    else:
        runs = rows.dropna(subset="value") if theories else rows
        axes.errorbar(
            runs["x"],
            runs["value"],
            _bars(runs),
            color=colour,
            marker=look.get("marker", "o"),
            markersize=2 if len(runs) > MOST_ERROR_BARS else 4,
            linestyle="-" if joined and not theories else "none",
            linewidth=0.6,
            elinewidth=1,
        )
    for index, theory in enumerate(theories):
        line = theory_line(index, NEUTRAL if theory in common else look.get("color"))
        known = np.pad(rows[theory].notna().to_numpy(), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        if not joined:
            line = unjoined(index, line)
        elif alone.any():
            line = unjoined(index, line) | line | {"markevery": alone}
        axes.plot(rows["x"], rows[theory], zorder=3, **line)


def draw_point(axes: Axes, rows: pd.DataFrame, labels: Mapping[str, str]) -> None:
    """The one simulated value, with each theory's below it."""
    axes.errorbar(rows["value"], [0], xerr=_bars(rows), marker="o", capsize=3)
    for index, theory in enumerate(labels):
        axes.plot(rows[theory], [index + 1], "D", color=theory_line(index)["color"])
    axes.set_yticks(range(len(labels) + 1), ["simulation", *map(style.plain, labels.values())])
    axes.set_ylim(len(labels) + 0.6, -0.6)


def draw_boundary(axes: Axes, rows: pd.DataFrame, along_x: bool, level: float | None) -> None:
    """Each curve's `crossing` with its interval: at the `level`, or else at its place on a map."""
    if level is not None:
        axes.axhline(level, color="#999999", linewidth=0.8, zorder=0)
    other = rows["y" if along_x else "x"] if level is None else level
    marks = rows[["crossing", "below", "above"]].assign(other=other).dropna().drop_duplicates()
    places = marks["crossing"], marks["other"]
    bars: Look = {"xerr" if along_x else "yerr": marks[["below", "above"]].to_numpy().T}
    x, y = places if along_x else places[::-1]
    axes.errorbar(x, y, linestyle="none", capsize=3, zorder=5, **bars, **BOUNDARY)


def _edges(centres: np.ndarray, logarithmic: bool) -> np.ndarray:
    if logarithmic:
        return np.exp(_edges(np.log(centres), False))
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5]) * (abs(centres[0]) or 1) / 5
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _triangles(axes: Axes, rows: pd.DataFrame) -> tri.Triangulation | None:
    """Scattered points joined as they lie on the page, unless they lie on one line."""
    page = np.column_stack(
        [
            axis.get_transform().transform(rows[name])
            for axis, name in zip((axes.xaxis, axes.yaxis), "xy", strict=True)
        ]
    )
    if len(rows) < 3 or np.linalg.matrix_rank(page - page.mean(axis=0)) < 2:
        return None
    joined = tri.Triangulation(*(page / np.ptp(page, axis=0)).T).triangles
    return tri.Triangulation(rows["x"], rows["y"], joined)


def draw_map(
    axes: Axes,
    rows: pd.DataFrame,
    theories: Sequence[str],
    colours: ScalarMappable,
    levels: list[float],
    surfaces: Mapping[str, Surface],
) -> dict[str, Look]:
    """Simulation in colour, as cells or as scattered points, under contours of it and of theory.

    A theory that is among the `surfaces` can be asked between the points. Returns the look of each
    column whose contours appear.
    """
    xs, ys = np.unique(rows["x"]), np.unique(rows["y"])
    gridded = len(xs) * len(ys) <= 1.5 * len(rows) and not rows.duplicated(["x", "y"]).any()
    shade: dict[str, Any] = {"cmap": colours.get_cmap(), "norm": colours.norm}
    if gridded:
        axes.set_facecolor(MISSING)
        axes.pcolormesh(
            _edges(xs, axes.get_xscale() == "log"),
            _edges(ys, axes.get_yscale() == "log"),
            rows.pivot(index="y", columns="x", values="value"),
            rasterized=len(rows) > 2500,
            **shade,
        )
    else:
        axes.set_facecolor("#f4f4f4")
        size = np.clip(9000 / len(rows), 4, 60)
        axes.scatter(rows["x"], rows["y"], size, rows["value"], plotnonfinite=True, lw=0, **shade)
    if min(len(xs), len(ys)) < 2:
        return {}
    looks = {name: CONTOURS[i % len(CONTOURS)] for i, name in enumerate(theories)}
    drawn: dict[str, Look] = {}
    for name, look in looks.items():
        if lines := _contours(axes, rows, name, levels, gridded, look):
            if gridded and name in surfaces:
                sharpen(lines, rows.pivot(index="y", columns="x", values=name), surfaces[name])
            if not drawn:
                for label in axes.clabel(lines, fmt="%g", fontsize=8):
                    label.set_path_effects(OUTLINE)
                lines.set_path_effects(OUTLINE)
            drawn[name] = look | {"path_effects": lines.get_path_effects()}
    if drawn and gridded and _contours(axes, rows, "value", levels, gridded, SIMULATED):
        return {"value": SIMULATED} | drawn
    return drawn


def _contours(
    axes: Axes, rows: pd.DataFrame, name: str, levels: list[float], gridded: bool, look: Look
) -> ContourSet | None:
    """Contours of a column, if it reaches any of the levels."""
    known = rows[np.isfinite(rows[name])]
    options: Look = {f"{key}s": [look[key]] for key in ("color", "linestyle", "linewidth")}
    levels = [level for level in levels if known[name].min() < level < known[name].max()]
    lines: ContourSet
    if levels and gridded:
        grid = rows.pivot(index="y", columns="x", values=name)
        lines = axes.contour(grid.columns, grid.index, grid, levels, **options)
    elif levels and (triangles := _triangles(axes, known)):
        lines = axes.tricontour(triangles, known[name], levels, **options)
    else:
        return None
    lines.set_zorder(look.get("zorder", 2))
    return lines if any(len(path) for path in lines.get_paths()) else None
