"""The mean density of C on the square lattice over p and g, and its bistable patch."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from transect import analysis
from transect.analysis import style
from transect.analysis.voter import BlockApproximation, PairApproximation
from transect.sweeps import Check


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    runs, pair = data["densities"].load(), PairApproximation(z=4)
    mean = analysis.ensemble(runs).transpose("rho0", "g", "p")
    # With one seed there is no spread between runs, so each run's own error is used.
    apart = abs(runs.rho_c.diff("rho0")) > 0.01 + 5 * np.sqrt((runs.rho_c_sem**2).sum("rho0"))
    bistable = (apart.mean(["rho0", "seed"]) > 0.5).transpose("g", "p")
    figure, (density, gap, cuts) = style.figure(1, 3, size=(14, 4.2))

    maps = {
        density: (mean.rho_c[0], f"density of C from rho0 = {runs.rho0[0].item():g}"),
        gap: (
            (mean.rho_c[1] - mean.rho_c[0]).where(bistable),
            "gap between the two starts, where significant",
        ),
    }
    for panel, (values, label) in maps.items():
        cells = panel.pcolormesh(runs.p, runs.g, values, cmap=style.SEQUENTIAL, vmin=0, vmax=1)
        figure.colorbar(cells, label=label)
        panel.set(xscale="log", xlim=(0.003, 1), xlabel="p", ylabel="g")
    density.contour(runs.p, runs.g, mean.rho_c[0], [0.5], colors="#D55E00", linewidths=1.5)
    low_p = np.geomspace(0.003, pair.cusp().p * 0.9999, 60)
    folds = np.transpose(pair.folds(low_p)[:2])
    gap.plot(low_p, folds, "k--", lw=1, label=["folds of the pair", None])
    gap.legend(frameon=False, loc="lower right")

    g, blocks = np.linspace(0.7, 1, 121), BlockApproximation(3)
    for p, colour, marker in zip((0.005, 0.03, 0.1), style.COLOURS, style.MARKERS, strict=False):
        for start, name in zip(runs.rho0.values, (f"p = {p}", None), strict=True):
            here = mean.sel(p=p, rho0=start)
            bars = here.rho_c_error
            cuts.errorbar(here.g, here.rho_c, bars, fmt=marker, ms=3, color=colour, label=name)
            for theory, dashes in (blocks, "-"), (pair, ":"):
                branch = theory.steady_state(p, g, start).rho_c
                branch[1:][abs(np.diff(branch)) > 0.15] = np.nan  # no line across a jump
                cuts.plot(g, branch, dashes, color=colour, lw=1)
    cuts.plot([], [], "k-", lw=1, label="3 × 3 blocks")
    cuts.plot([], [], "k:", lw=1, label="pair")
    cuts.set(xlabel="g", ylabel="density of C, from both starts", xlim=(0.7, 1))
    cuts.legend(frameon=False, fontsize=9)
    side = math.isqrt(runs.N.item())
    figure.suptitle(
        f"Square lattice of {side} × {side}, runs a point: {runs.sizes['seed']}. Line: density 0.5"
    )

    reach = runs.p.where(bistable.any("g")).max().item()
    note = f"up to p = {reach:g}; the pair approximation's cusp is at p = {pair.cusp().p:.4f}"
    return figure, [Check("a bistable patch, at p below 0.1 only", True, reach < 0.1, note=note)]
