"""Snapshots of three coexisting strains, on landscapes of increasing k."""

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from transect.analysis import style
from transect.sweeps import Check

VACANT, A, B, G = range(4)
# In the order of 2 * occupant + site type; a never lives on B, nor b on A.
COLOURS = {
    "vacant A": "#CCCCCC",
    "vacant B": "#F5F5F5",
    "a": "#B33C00",
    "a on B": "none",
    "b on A": "none",
    "b": "#F0C020",
    "g on A": "#004A80",
    "g on B": "#56B4E9",
}


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    runs = data["snapshots"].isel(seed=0, snapshot_time=-1)
    figure, axes = style.figure(1, runs.sizes["k"], size=(11, 4.4), squeeze=False)
    checks = []
    for k, panel in zip(runs.k.values, axes[0], strict=True):
        along = runs.sel(k=k)
        # Where patches are large, a rarer generalist shows better which sites it holds on to.
        odds = 3 if k == runs.k.max() else 1
        one = along.sel(p_g=abs(odds * along.rho_g - along.rho_spec).idxmin("p_g")).load()
        holds, types = one.snapshots.values, one.landscape.values
        colours = ListedColormap(list(COLOURS.values()))
        panel.imshow(2 * holds + types, cmap=colours, vmin=-0.5, vmax=7.5, origin="lower")
        panel.set(title=f"k = {k:g}, p_g = {one.p_g.item():g}")
        panel.set(xlabel="x (sites)", ylabel="y (sites)")
        checks.append(Check(f"k = {k:g}: three strains alive", True, one.alive_all == 1))

        if k == runs.k.min():
            a, b = (ndimage.uniform_filter(1.0 * (holds == x), 9, mode="wrap") for x in (A, B))
            together = np.corrcoef(a.ravel(), b.ravel())[0, 1]
            note = f"their densities in squares of 9 x 9 have correlation {together:.2f}"
            checks.append(Check(f"k = {k:g}: a and b share regions", True, together > 0, note=note))
        if k == runs.k.max():
            unlike = 9 * abs(ndimage.uniform_filter(1.0 * types, 3, mode="wrap") - types)
            g, spec = unlike[holds == G].mean(), unlike[np.isin(holds, (A, B))].mean()
            note = f"a generalist has {g:.2f} unlike neighbours, a specialist {spec:.2f}"
            checks.append(Check(f"k = {k:g}: g holds the edges", True, g > spec, note=note))

    handles = [Patch(fc=c, ec="0.5", label=x) for x, c in COLOURS.items() if c != "none"]
    figure.legend(handles=handles, loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(
        f"L = {runs.L.item()}, phi/mu = {(runs.phi / runs.mu).item():g}, "
        f"gamma = {runs.gamma.item():g}, after {runs.snapshot_time.item()} lifetimes"
    )
    return figure, checks
