"""A bifurcation diagram: branches along one parameter and, with a second, where they change."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from transect.analysis import style
from transect.analysis.dataset.slabs import evenly

MARKS = {"fold": "o", "invasion": "D", "cycles": "^", "branching": "s"}
_NAMES = {"invasion": "threshold of invasion", "cycles": "onset of cycles"}
_END: dict[str, Any] = {"ls": ":", "lw": 2.2}
_MOST_CURVES = 4


def draw(
    branches: pd.DataFrame,
    marks: pd.DataFrame,
    axes: list[str],
    shown: str,
    title: str,
    logs: list[bool],
) -> Figure:
    """`shown` names the vertical axis; `logs` says which of the `axes` are logarithmic."""
    theories, (x, *second) = list(dict.fromkeys(branches["theory"])), axes
    count = len(theories) + 1 if second else 1
    figure, panels = style.figure(1, count, (2.2 + 3.9 * count, 4.8), squeeze=False)
    legend = [
        Line2D([], [], color="0.2", ls=ls, label=name)
        for name, ls in (("stable", "-"), ("unstable", "--"))
    ]
    if branches["end"].any():
        legend.append(Line2D([], [], color="0.2", label="where the start ends", **_END))
    legend += [
        _marker(kind, "0.2", _NAMES.get(kind, kind)) for kind in MARKS if kind in set(marks["kind"])
    ]
    colours: dict[Any, Any] = dict(zip(theories, style.COLOURS, strict=False))
    legend += [Line2D([], [], color=colour, lw=5, label=name) for name, colour in colours.items()]

    def curves(panel: Any, where: dict[str, Any], colour: Any) -> None:
        lines, points = (
            f[(f[list(where)] == [*where.values()]).all(axis=1)] for f in (branches, marks)
        )
        _curves(panel, lines, points, x, shown, colour)

    if second:
        values = np.unique(branches[second[0]])
        values = values[evenly(len(values), _MOST_CURVES)]
        shades = dict(
            zip(values, colormaps[style.SEQUENTIAL](np.linspace(0, 0.85, len(values))), strict=True)
        )
        legend += [
            Line2D([], [], color=c, lw=2, label=style.plain(f"{second[0]} = {v:.3g}"))
            for v, c in shades.items()
        ]
        for panel, theory in zip(panels[0], theories, strict=False):
            panel.set_title(theory, fontsize=10)
            for value, shade in shades.items():
                curves(panel, {"theory": theory, second[0]: value}, shade)
        plane = panels[0, -1]
        for (theory, kind), rows in marks.groupby(["theory", "kind"]):
            plane.plot(
                rows[x], rows[second[0]], MARKS[kind], color=colours[theory], mfc="white", ms=5
            )
        plane.set(ylabel=style.plain(second[0]), yscale="log" if logs[1] else "linear")
        plane.set_title("where stability changes", fontsize=10)
        plane.update_datalim([(branches[x].min(), values[0]), (branches[x].max(), values[-1])])
        plane.autoscale_view()
    else:
        for theory, colour in colours.items():
            curves(panels[0, 0], {"theory": theory}, colour)
    for panel in panels[0]:
        panel.set(xlabel=style.plain(x), xscale="log" if logs[0] else "linear")
    for panel in panels[0, : len(theories) if second else 1]:
        panel.set(ylabel=style.plain(shown), ylim=(-0.04, 1.04))
    figure.suptitle(style.plain(title), fontsize=11, fontweight="bold", wrap=True)
    figure.legend(
        handles=legend,
        loc="outside lower center",
        ncols=2 + count + bool(second),
        frameon=False,
        fontsize=9,
    )
    return figure


def _marker(kind: str, colour: Any, label: str) -> Line2D:
    return Line2D([], [], color=colour, ls="none", marker=MARKS[kind], mfc="white", label=label)


def _curves(
    panel: Any, branches: pd.DataFrame, marks: pd.DataFrame, x: str, y: str, colour: Any
) -> None:
    for _, rows in branches.groupby("branch"):
        stable = rows["stable"].to_numpy()
        starts = [0, *np.flatnonzero(np.diff(stable)) + 1, len(rows)]
        for first, stop in itertools.pairwise(starts):
            part = rows.iloc[first : stop + 1]
            look = {"ls": "-", "lw": 1.8} if stable[first] else {"ls": "--", "lw": 1.1}
            panel.plot(part[x], part[y], color=colour, **(_END if part["end"].any() else look))
    for kind, rows in marks.groupby("kind"):
        panel.plot(rows[x], rows[y], MARKS[kind], color=colour, mfc="white", ms=6, zorder=3)
