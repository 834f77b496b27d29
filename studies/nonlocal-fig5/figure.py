"""Diffusion ends coexistence, that of the stronger species far sooner."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from transect.analysis import style
from transect.sweeps import Check

POINTS = {"c": (8, 0.2), "d": (4, 4)}


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    means = {name: runs.mean_u2.isel(seed=0).load() for name, runs in data.items()}
    figure, (left, right) = style.figure(1, 2, size=(11, 4.2), sharey=True)
    checks = []
    for (panel, point), colour in zip(POINTS.items(), style.COLOURS, strict=False):
        by_d1 = means["d1"].set_index(point=["c21", "phi21"]).sel(point=point)
        by_d2 = means[f"d2_{panel}"].sortby("d2")
        equal, label = means[f"equal_{panel}"].sortby("d1"), rf"$(c_{{21}}, \phi_{{21}})$ = {point}"
        left.plot(by_d1.d1, by_d1, color=colour, label=f"{label}, $d_2$ = 0")
        left.plot(equal.d1, equal, "--", color=colour, label=f"{label}, $d_2 = d_1$")
        right.plot(by_d2.d2, by_d2, color=colour, label=f"{label}, $d_1$ = 0")

        lost1, lost2 = _lost_at(by_d1, "d1"), _lost_at(by_d2, "d2")
        note = f"lost at d1 = {lost1:.2g} and at d2 = {lost2:.2g}"
        checks += [
            Check(f"{point}: d1 ends coexistence", True, lost1 < np.inf),
            Check(f"{point}: so does d1 = d2", True, _lost_at(equal, "d1") < np.inf),
            Check(f"{point}: so does d2", True, lost2 < np.inf),
            Check(f"{point}: d1 at far smaller values", True, lost2 > 10 * lost1, note=note),
        ]
    left.set(title=f"(a) h = {by_d1.h.item():g}", xlabel="$d_1$", ylabel="mean $u_2$")
    cells = f"{by_d2.h.min().item():.3g} to {by_d2.h.max().item():g}"
    right.set(title=f"(b) h from {cells}, following $d_2$", xlabel="$d_2$", xscale="log")
    for panel in left, right:
        panel.set_ylim(-0.01, 0.6)
        panel.legend(frameon=False, fontsize=9, loc="upper right")
    return figure, checks


def _lost_at(means: xr.DataArray, along: str) -> float:
    """The least value at which species 2 is absent."""
    return float(np.min(means[along].values[means.values < 1e-6], initial=np.inf))
