"""Pair approximation without immigration: paths around the threshold in g, and saddles."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from transect.analysis import style
from transect.analysis.voter import PairApproximation
from transect.sweeps import Check


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    figure, (plane, starts, in_time) = style.figure(1, 3, size=(13, 4.2))
    times = np.linspace(0, 120, 1201)
    thresholds = []
    for published, dashes, form in (False, "-", "corrected"), (True, "--", "as published"):
        pair = PairApproximation(published=published)
        for g, colour in zip((0.55, 0.65, 0.685, 0.72, 0.85), style.COLOURS, strict=False):
            c, x = pair.flow(0, g, 0.5, times)
            plane.plot(c, x, dashes, color=colour, lw=1.2, label=None if published else f"g = {g}")
            in_time.plot(times, c, dashes, color=colour, lw=1.2)
        thresholds.append(pair.threshold(0.5))
        in_time.plot([], [], dashes, color="k", label=f"{form}: threshold {thresholds[-1]:.4f}")
        rho0 = np.arange(1, 10) / 10
        for start, g in zip(rho0, pair.threshold(rho0), strict=True):
            for side, colour in zip((-0.002, 0.002), style.COLOURS, strict=False):
                path = pair.flow(0, g + side, start, np.geomspace(0.01, 1000, 600))
                starts.plot(*path, dashes, color=colour, lw=0.6 if published else 1)
    c = np.linspace(0, 1, 101)
    for panel, begun in (plane, np.array([0.5])), (starts, rho0):
        panel.plot(c, c * (1 - c) / (2 - c), "k:", label="saddles")
        panel.plot(begun, begun * (1 - begun), "ko", ms=4)
        panel.set(xlabel="density of C", ylabel="density of C-D pairs", ylim=(0, 0.27))
    plane.set_title("from an even start")
    starts.set_title("g just below and just above each start's threshold", fontsize=11)
    in_time.set(xlabel="time", ylabel="density of C", title="from an even start, in time")
    plane.legend(frameon=False, fontsize=8, loc="lower center")
    in_time.legend(frameon=False, fontsize=9, loc="center right")
    figure.suptitle("Pair approximation on the infinite ring, p = 0")

    note = f"with dx/dt as published; the corrected form gives {thresholds[0]:.4f}"
    return figure, [Check("threshold in g", 0.68, thresholds[1], tolerance=0.005, note=note)]
