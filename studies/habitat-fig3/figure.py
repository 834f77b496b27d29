"""Phase diagrams in mu/phi and p_g: the mean field's line becomes a band on the lattice."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from transect.analysis import style
from transect.analysis.habitat import MeanField, PairApproximation
from transect.sweeps import Check

SPECIALISTS, GENERALIST, ALL_THREE = "#1E90FF", "#FF6A00", "#FFF6D8"


def paint(panel: Axes, phases: xr.Dataset, title: str) -> None:
    """Brightness is the square root of density, so that small densities show."""
    phases = phases.transpose("p_g", "mu")
    spec, g, three = (phases[x].values[..., None] for x in ("rho_spec", "rho_g", "alive_all"))
    colour = np.sqrt(spec) * to_rgb(SPECIALISTS) + np.sqrt(g) * to_rgb(GENERALIST)
    colour = np.where(three == 1, 0.3 * colour + 0.7 * np.array(to_rgb(ALL_THREE)), colour)
    ratio, k = phases.mu / phases.phi, phases.k.item()
    colour = np.nan_to_num(colour).clip(0, 1)
    panel.pcolormesh(ratio, phases.p_g, colour, shading="gouraud", rasterized=True)
    panel.set(title=title, xlabel="mu / phi", ylabel="p_g")
    panel.set(xlim=panel.get_xlim(), ylim=panel.get_ylim())
    panel.plot([k, k, 1], [0, k, 1], color="0.6", lw=1, ls="--", label="mean field: viability")
    panel.plot([0, k], [k, k], color="0.6", lw=1, label="mean field: neutral line")
    edge = 7 * k / 8
    r = np.linspace(0.005, edge - 1e-6, 100)
    low, high = PairApproximation(k, 1, r).window()
    green = {"color": "#00C070", "lw": 1.3}
    panel.plot([edge, edge, 7 / 8], [0, k, 1], "--", label="pair: viability", **green)
    panel.plot(np.r_[r, r[::-1]], np.r_[low, high[::-1]], label="pair: all three", **green)


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    runs = data["phases"].isel(seed=0).sortby(["k", "gamma"]).load()
    figure, axes = style.figure(2, (runs.sizes["point"] + 2) // 2, size=(9, 8))
    first, *others = axes.flat

    last = runs.isel(point=-1).transpose("p_g", "mu")
    spec, g = MeanField(last.k, last.phi, last.mu).equilibrium(last.p_g.values[:, None])
    theory = last[["rho_spec", "rho_g"]].copy(data={"rho_spec": spec, "rho_g": g})
    paint(first, theory.assign(alive_all=0 * theory.rho_g), f"mean field, k = {last.k.item():g}")

    checks, middles = [], []
    for point, panel in zip(range(runs.sizes["point"]), others, strict=False):
        one = runs.isel(point=point)
        name = f"k = {one.k.item():g}, gamma = {one.gamma.item():g}"
        paint(panel, one, name)
        # Death rates at which specialists alone are well away from extinction.
        safe = one.isel(p_g=0).where(one.rho_spec.isel(p_g=0) > 0.2)
        width = (safe.p_alive_max - safe.p_alive_min).dropna("mu")
        note = f"median width {width.median().item():.3f} in p_g, over {width.size} death rates"
        checks.append(Check(f"a band of three strains at {name}", True, width.min() > 0, note=note))
        middles.append((safe.p_alive_max + safe.p_alive_min) / 2)

    shift = (middles[-2] - middles[-1]).dropna("mu")
    mean, error = shift.mean().item(), shift.std(ddof=1).item() / np.sqrt(shift.size)
    note = f"its middle is {mean:.3f} ± {error:.3f} higher on the ragged landscape"
    checks.append(Check("equal k, but different bands", True, abs(mean) > 3 * error, note=note))

    fills = {"specialists": SPECIALISTS, "generalist": GENERALIST, "all three": ALL_THREE}
    handles = [Patch(fc=c, ec="0.5", label=x) for x, c in (fills | {"empty": "black"}).items()]
    figure.legend(handles=[*handles, *first.lines], loc="outside lower center", ncols=4)
    figure.suptitle(f"L = {runs.L.item()}; brightness is the square root of density")
    return figure, checks
