"""The stronger species' lowest density: its gaps are empty except near the flat states."""

import xarray as xr
from matplotlib.figure import Figure

from transect.analysis import style
from transect.analysis.nonlocal_lv import uniform_states
from transect.sweeps import Check


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    lowest = data["plane"].min_u1.isel(seed=0).transpose("phi21", "c21").load()
    near = lowest.sel(c21=slice(0, 1))
    flat = [
        (c21, phi21)
        for c21 in near.c21.values
        for phi21 in near.phi21.values
        if uniform_states(c21=c21, phi21=phi21).stable.sel(state="both")
    ]
    figure, axes = style.figure(1, 2, size=(10, 4.2), sharey=True)
    for panel, part in zip(axes, (lowest, near), strict=True):
        mesh = panel.pcolormesh(part.c21, part.phi21, part, cmap=style.SEQUENTIAL, vmin=0)
        panel.set(xlabel="$c_{21}$", xlim=panel.get_xlim(), ylim=panel.get_ylim())
        panel.plot([0, 7], [7, 0], "w--", lw=1, label=r"$c_{21} + \phi_{21} = 7$")
        panel.plot([0, 8], [6, 6], "w-.", lw=1, label=r"$\phi_{21} = \phi_{11}$")
    axes[0].legend(frameon=False, labelcolor="white")
    axes[0].set(title=f"{lowest.sizes['c21']} × {lowest.sizes['phi21']} points")
    axes[0].set_ylabel(r"$\phi_{21}$")
    axes[1].plot(*zip(*flat, strict=True), ".", color="black", markersize=1)
    axes[1].set_title("detail; dots: the flat state is stable")
    figure.colorbar(mesh, ax=axes, label="min $u_1$")

    empty = (lowest < 1e-3).mean().item()
    filled = all(lowest.sel(c21=c21, phi21=phi21) > 0.05 for c21, phi21 in flat)
    note = f"below 0.001 at {empty:.1%} of the points"
    return figure, [
        Check("min u1 is near zero over most of the plane", True, empty > 0.5, note=note),
        Check("it is positive where the flat state is stable", True, bool(flat) and filled),
    ]
