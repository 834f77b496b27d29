"""The mean density of C on the ring over p and g, its bistable patch, and two theories' errors."""

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import Figure

from transect import analysis
from transect.analysis import style
from transect.sweeps import Check


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    runs = data["densities"].load()
    compared = analysis.compare(runs, theories=["pair", "cluster"]).transpose("rho0", "g", "p")
    # With one seed there is no spread between runs, so each run's own error is used.
    apart = abs(runs.rho_c.diff("rho0")) > 0.01 + 5 * np.sqrt((runs.rho_c_sem**2).sum("rho0"))
    bistable = (apart.mean(["rho0", "seed"]) > 0.5).transpose("g", "p")
    patch = bistable.stack(point=("p", "g"))
    patch = patch[patch.values]

    figure, panels = style.figure(2, 3, size=(13, 7), sharex=True, sharey=True)
    errors = SymLogNorm(0.001, vmin=-1, vmax=1)
    columns = {
        "rho_c": ("density of C", style.SEQUENTIAL, Normalize(0, 1)),
        "rho_c_pair_residual": ("simulation less pair", style.DIVERGING, errors),
        "rho_c_cluster_residual": ("simulation less 6-site cluster", style.DIVERGING, errors),
    }
    for column, (name, (label, colours, norm)) in zip(panels.T, columns.items(), strict=True):
        for panel, start in zip(column, compared[name], strict=True):
            cells = panel.pcolormesh(start.p, start.g, start, cmap=colours, norm=norm)
            panel.set(xscale="log", xlim=(0.0025, 1), title=f"from rho0 = {start.rho0.item():g}")
        column[-1].set_xlabel("p")
        figure.colorbar(cells, ax=column, label=label, location="bottom")
    for panel, start in zip(panels[:, 0], compared.rho_c, strict=True):
        panel.contour(start.p, start.g, start, [0.5], colors="#D55E00", linewidths=1.5)
        panel.plot(patch.p, patch.g, "o", mfc="white", mec="k", mew=0.4, ms=3.5)
        panel.set_ylabel("g")
    figure.suptitle(
        f"Ring of {runs.N.item():,}, runs a point: {runs.sizes['seed']}. "
        "Line: density 0.5. Dots: the two starts differ significantly"
    )

    cut = runs.g[bistable.sel(p=0.01)].values
    note = f"g from {cut[0]} to {cut[-1]} at p = 0.01" if cut.size else ""
    return figure, [
        Check("a bistable patch at small p", True, cut.size > 0, note=note),
        Check("one state from p = 0.1 on", True, not bistable.sel(p=slice(0.1, 1)).any()),
    ]
