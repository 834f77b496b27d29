"""Densities of the specialists and the generalist against p_g, at k = 0.5."""

import xarray as xr
from matplotlib.figure import Figure

from transect.analysis import style
from transect.analysis.habitat import MeanField, PairApproximation, coexistence_window
from transect.sweeps import Check


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    runs = data["densities"].load()
    window = coexistence_window(runs)
    figure, (linear, zoom, pairs) = style.figure(1, 3, size=(13, 4.4))
    pairs.sharey(linear)
    checks = []
    for phi, colour in zip(runs.phi.values, style.COLOURS, strict=False):
        here, edges = runs.sel(phi=phi), window.sel(phi=phi)
        for panel in linear, zoom:
            for name, dashes in ("rho_spec", "-"), ("rho_g", "--"):
                curves = here[name].where(here[name] > 0).transpose("p_g", "seed")
                panel.plot(here.p_g, curves, ls=dashes, color=colour, lw=0.9)
        predicted = PairApproximation(here.k, phi, here.mu).equilibrium(here.p_g)
        for name, curve, dashes in zip(("rho_spec", "rho_g"), predicted, ("-", "--"), strict=True):
            pairs.plot(here.p_g, here[name].mean("seed"), ls=dashes, color=colour, lw=3, alpha=0.2)
            pairs.plot(here.p_g, curve, ls=dashes, color=colour, lw=1.2)
        linear.plot([], [], color=colour, label=f"phi = {phi:g}")

        middle = here.sel(p_g=edges.p_eq.fillna(0), method="nearest")
        theory = MeanField(here.k, phi, here.mu).equilibrium(middle.p_g.item())
        note = ", ".join(
            f"{x} = {edges[x].item():.4f} ± {edges[f'{x}_error'].item():.4f}"
            for x in ("p_lo5", "p_eq", "p_hi5")
        )
        claim = f"phi = {phi:g}: three strains where the mean field has two"
        holds = bool((middle.alive_all == 1).all() and min(theory) == 0)
        checks.append(Check(claim, True, holds, note=note))

    linear.plot([], [], "k-", label="specialists")
    linear.plot([], [], "k--", label="generalist")
    linear.axvline(runs.k.item(), color="0.5", ls=":", label="mean-field neutral line")
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    linear.set(xlabel="p_g", ylabel="density", ylim=(0, 0.92), title="simulation")
    pairs.set(xlabel="p_g", ylabel="density", title="pair approximation; faint: simulation")
    zoom.set(
        xlabel="p_g",
        ylabel="density (logarithmic)",
        yscale="log",
        ylim=(1e-3, 1),
        title="the overlap",
    )
    zoom.set_xlim(0.32, 0.52)
    figure.suptitle(
        f"k = {runs.k.item():g}, L = {runs.L.item()}, mu = {runs.mu.item():g}; "
        f"one curve for each of {runs.sizes['seed']} seeds"
    )
    return figure, checks
