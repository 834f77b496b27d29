"""The figure behind a critical point."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from transect.analysis import style
from transect.analysis.critical.locating import Finding
from transect.analysis.critical.method import Chart
from transect.analysis.dataset.points import describe, fixed_parameters
from transect.analysis.dataset.slabs import evenly
from transect.analysis.display.figures import finish
from transect.analysis.display.tables import with_error

MOST_ROWS = 6


def _draw_chart(axes: Axes, chart: Chart) -> None:
    shades = colormaps[style.SEQUENTIAL](np.linspace(0, 0.85, len(chart.lines)))
    for (label, x, y, error), shade in zip(chart.lines, shades, strict=True):
        axes.plot(x, y, ".-", color=shade, linewidth=1, markersize=3, label=style.plain(label))
        if error is not None:
            axes.fill_between(x, y - error, y + error, color=shade, alpha=0.25, linewidth=0)
    axes.locator_params(axis="x", nbins=5)
    if chart.logarithmic:
        axes.set_xscale("log")
        if any(np.isfinite(line[2]).any() for line in chart.lines):
            axes.set_yscale("log")
    if chart.guide:
        label, x, y = chart.guide
        axes.plot(x, y, "--", color=style.COLOURS[1], linewidth=1.2, label=label)
    axes.set(xlabel=style.plain(chart.x), ylabel=style.plain(chart.y))
    if any(line[0] for line in chart.lines):
        axes.legend(frameon=False, fontsize=7)


def _charts(along: str, finding: Finding) -> list[Chart]:
    if finding.means is None or finding.signal is None:
        return []
    heights = np.where(finding.signal.side == 0, finding.signal.heights, np.nan)
    line = "", finding.means[along].values, heights[0], heights[1:].std(axis=0)
    return [
        *finding.method.charts(finding.means, along, finding.numbers),
        Chart(along, finding.method.height, [line]),
    ]


def draw(ds: xr.Dataset, along: str, findings: dict[str, Finding]) -> Figure:
    """A row of panels for each finding, by its label."""
    labels = list(findings)
    shown = [labels[i] for i in evenly(len(labels), MOST_ROWS)]
    rows = {label: _charts(along, findings[label]) for label in shown}
    across = max(1, *map(len, rows.values()))
    size = 0.6 + 4 * across, 0.5 + 3.6 * len(rows)
    figure, grid = style.figure(len(rows), across, size, squeeze=False)
    for (label, charts), panels in zip(rows.items(), grid, strict=True):
        found = findings[label].numbers
        for axes, chart in zip(panels, charts, strict=False):
            _draw_chart(axes, chart)
            if chart.x == along and found["bracketed"]:
                axes.axvline(found["value"], color=style.COLOURS[1], linewidth=1)
                low, high = np.clip([found["low"], found["high"]], *axes.get_xlim())
                axes.axvspan(low, high, color=style.COLOURS[1], alpha=0.15, linewidth=0)
            if chart.y == findings[label].method.height:
                axes.axhline(0, color="#999999", linewidth=0.8, zorder=0)
        for spare in panels[len(charts) :]:
            spare.set_axis_off()
        verdict = f"{along} = {with_error(found['value'], found['error'])}"
        title = [label, verdict if found["bracketed"] else "no critical point found"]
        panels[0].set_title(style.plain(": ".join(filter(None, title))), loc="left", fontsize=10)
    parts = [describe(fixed_parameters(ds)), "bands: standard errors, and the point's 95% interval"]
    if len(shown) < len(labels):
        parts.append(f"{len(shown)} of {len(labels):,} curves")
    finish(figure, ds, [], "; ".join(filter(None, parts)))
    return figure
