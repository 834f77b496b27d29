"""Where the weaker species survives in the stronger one's pattern, and how it is spread."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from transect.analysis import style
from transect.analysis.nonlocal_lv import invasion_threshold
from transect.sweeps import Check

PANELS = {
    (8, 0.2): "(c) mid-gap",
    (4, 4): "(d) M-shaped",
    (2, 5.5): "(e) at the edges",
    (1.2, 7.1): "(f) excluded",
    (3, 0.2): "(g) mid-gap",
    (2, 3): "(h) M-shaped",
    (0.5, 5.5): "(i) in the clumps",
    (0.1, 6): "(j) flat",
    (0.1, 7.5): "(k) in the clumps",
}
REGIONS = {"excluded": "#E8E8E8", "also if mixed": "#E69F00", "only by pattern": "#56B4E9"}


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    plane = data["plane"][["mean_u2"]].isel(seed=0).transpose("phi21", "c21").load()
    runs = data["profiles"].isel(seed=0).load().set_index(point=["c21", "phi21"])
    figure, axes = style.figure(4, 3, size=(11, 10.5), height_ratios=[2, 1, 1, 1])
    alive, mixed = plane.mean_u2 >= 1e-6, plane.phi21 + plane.c21 < 7 - 1e-9
    regions, means, key = axes[0]
    colours = ListedColormap(list(REGIONS.values()))
    regions.pcolormesh(plane.c21, plane.phi21, alive * (2 - mixed), cmap=colours, vmin=0, vmax=2)
    mesh = means.pcolormesh(plane.c21, plane.phi21, plane.mean_u2, cmap=style.SEQUENTIAL)
    figure.colorbar(mesh, cax=key.inset_axes((0, 0, 0.06, 1)), label="mean $u_2$")
    regions.set_title("(a) species 2 survives")
    means.set_title(f"(b) {plane.sizes['c21']} × {plane.sizes['phi21']} points")
    thresholds = xr.DataArray([invasion_threshold(c21=c) for c in plane.c21.values], dims="c21")
    for panel, ink in (means, "white"), (regions, "black"):
        lines = panel.plot([0, 7], [7, 0], "--", color=ink, label=r"$c_{21} + \phi_{21} = 7$")
        lines += panel.plot([0, 8], [6, 6], ":", color=ink, label=r"$\phi_{21} = \phi_{11}$")
        lines += panel.plot(plane.c21, thresholds, color=ink, label="invasion threshold")
        panel.set(xlabel="$c_{21}$", ylabel=r"$\phi_{21}$", xlim=(0, 8), ylim=(0, 10))
    for (point, name), panel in zip(PANELS.items(), axes[1:].flat, strict=True):
        regions.plot(*point, "ko", ms=4, clip_on=False)
        shift = (-8, 4) if point[0] == 8 else (4, 2)
        regions.annotate(name[1], point, shift, textcoords="offset points", weight="bold")
        _profiles(panel, runs.sel(point=point), f"{name}: {point}")
    patches = [Patch(color=colour, label=name) for name, colour in REGIONS.items()]
    key.legend(handles=[*patches, *lines, *axes[1, 0].lines], loc="right", frameon=False)
    key.set_axis_off()

    far = plane.c21 >= 1
    below, above = far & (plane.phi21 <= 5.9), far & (plane.phi21 >= 6.1)
    excluded = runs.mean_u2.sel(point=(1.2, 7.1))
    wedge = plane.c21.where((alive & (plane.phi21 >= 7)).any("phi21")).max()
    return figure, [
        Check("species 2 survives below phi21 = 6, at c21 ≥ 1", True, (alive | ~below).all()),
        Check("and dies above it", True, not (alive & above).any()),
        Check("it survives where the local model excludes it", True, (alive & ~mixed).any()),
        Check("it dies at (c21, phi21) = (1.2, 7.1)", True, excluded < 1e-6),
        Check("it lives inside the clumps in (k)", True, runs.overlap.sel(point=(0.1, 7.5)) > 1),
        Check(
            "above phi21 = 6 it needs a very small c21 (below 0.2)",
            True,
            wedge < 0.2,
            note=f"it survives at phi21 ≥ 7 up to c21 = {wedge.item():g}",
            reproducible=False,
        ),
    ]


def _profiles(panel: Axes, run: xr.Dataset, title: str) -> None:
    x = np.arange(run.sizes["cell"]) * run.h.item()
    panel.plot(x, run.profile_u1, label="$u_1$")
    panel.plot(x, run.profile_u2, label="$u_2$")
    panel.set(xlabel="x", ylabel="density", xlim=(0, 5), ylim=(-0.02, 1))
    panel.set_title(title, fontsize=10)
