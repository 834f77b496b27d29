"""Single runs on the ring from several starts, and a small ring that switches between states."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from transect import analysis
from transect.analysis import style
from transect.analysis.voter import ClusterApproximation, FokkerPlanck
from transect.sweeps import Check

BISTABLE = {
    (0, 0.15): False,
    (0, 0.75): True,
    (0.035, 0.7): True,
    (0.1, 0.9): False,
    (0.5, 0.5): False,
}


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    figure, panels = style.figure(2, 4, size=(14, 6.6))
    *in_time, switching, bistable, monostable = panels.flat
    large, small = data["large"].load(), data["small"].load()
    cluster = ClusterApproximation(6)
    test = analysis.bistability(analysis.per_run(large).rho_c.drop_vars(["p", "g"]), "rho0", 0.01)

    checks = []
    for index, panel in enumerate(in_time):
        runs, gap = large.isel(point=index, seed=0, time=slice(1, None)), test.isel(point=index)
        p, g = runs.p.item(), runs.g.item()
        for rho0 in runs.rho0.values:
            panel.plot(runs.time, runs.rho_c_series.sel(rho0=rho0), lw=1.6, label=f"rho0 = {rho0}")
            panel.plot(runs.time, cluster.flow(p, g, rho0, runs.time).rho_c, "k:", lw=0.9)
        panel.set_title(f"p = {p:g}, g = {g:g}, N = {runs.N.item():,}")
        if (p, g) in BISTABLE:
            note = f"gap {gap.value.item():.4f} ± {gap.error.item():.4f}"
            claim = f"the start matters at p = {p:g}, g = {g:g}"
            checks.append(Check(claim, BISTABLE[p, g], gap.bistable, note=note))
    in_time[-1].plot([], [], "k:", label="6-site cluster")
    in_time[-1].legend(frameon=False, fontsize=8, loc="lower right")

    c = np.linspace(0, 1, 401)
    for index, panel in enumerate((bistable, monostable)):
        run = small.isel(point=index)
        p, g, N = run.p.item(), run.g.item(), run.N.item()
        density = run.rho_c_histogram.mean(["rho0", "seed"]) * run.sizes["bin"]
        panel.stairs(
            density, np.linspace(0, 1, run.sizes["bin"] + 1), fill=True, label="simulation"
        )
        panel.plot(c, FokkerPlanck().density(p, g, N, c), "k", label="Fokker-Planck")
        panel.set(xlabel="density of C", ylabel="probability density")
        panel.set_title(f"p = {p:g}, g = {g:g}, N = {N:,}")
    monostable.legend(frameon=False, fontsize=9)

    series = small.rho_c_series.isel(point=0).transpose("rho0", "seed", "time")
    for start, runs_from in enumerate(
        series
    ):  # runs of one seed would share their events, and merge
        switching.plot(series.time[1:], runs_from[start % len(runs_from), 1:], lw=0.7)
    switching.set_title(bistable.get_title() + ", six seeds", fontsize=11)
    for panel in *in_time, switching:
        panel.set(xscale="log", xlabel="time", ylabel="density of C", ylim=(-0.03, 1.03))

    # A run switches if it reaches one stable state after it has been at the other.
    low, high = cluster.steady_state(series.p, series.g, [0.01, 0.99]).rho_c
    settled = series.sel(time=slice(100, None)).values
    at_low, at_high = settled < low, settled > high
    up = (at_high & np.logical_or.accumulate(at_low, axis=2)).any(axis=2)
    down = (at_low & np.logical_or.accumulate(at_high, axis=2)).any(axis=2)
    note = f"of {up.size} runs, {up.sum()} switch to the C-rich state and {down.sum()} from it"
    return figure, [*checks, Check("the small ring switches", True, (up | down).any(), note=note)]
