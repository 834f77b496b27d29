"""The total population of fvmd, run past fixation: single histories die out, and the mean stays."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from transect import analysis
from transect.analysis import style
from transect.sweeps import Check

MARKS = {"t_A": "^", "t_B": "s"}


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    runs = data["totals"].load()
    total = runs.n_A_series + runs.n_B_series
    start, seeds = total.isel(time=0).max().item(), runs.sizes["seed"]
    median = 1 / (runs.mu.item() * (2 ** (1 / start) - 1))  # of a critical branching process
    figure, (single, means) = style.figure(1, 2)

    for seed in range(12):
        history = total.sel(D_B=0).isel(seed=seed)
        (line,) = single.plot(runs.time, history.where(history > 0), lw=0.9)
        end = runs.extinction_time.sel(D_B=0).isel(seed=seed)
        single.plot(end, 0.8, "x", color=line.get_color())
    single.set(xlabel="time", ylabel="individuals", xscale="log", yscale="log", ylim=(0.7, None))
    single.set_title("The first twelve histories, D_B = 0; ×: extinct")

    checks = []
    fixation = analysis.ensemble(runs, arrays=())
    for d_b, colour in zip(runs.D_B.values, style.COLOURS, strict=False):
        mean, error = total.sel(D_B=d_b).mean("seed"), total.sel(D_B=d_b).std("seed") / seeds**0.5
        means.plot(runs.time, mean, color=colour, label=f"D_B = {d_b:g}")
        means.fill_between(runs.time, mean - error, mean + error, color=colour, alpha=0.2, lw=0)
        for name, marker in MARKS.items():
            means.plot(
                fixation[name].sel(D_B=d_b), 2 + 2 * d_b + (name == "t_B"), marker, color=colour
            )
        dead = (runs.extinction_time.sel(D_B=d_b) <= median).mean()
        note = "against exact theory; the paper quotes a mean time, which is infinite"
        checks += [
            Check(
                f"D_B = {d_b:g}: mean total at the end",
                start,
                mean[-1],
                error[-1],
                note="against exact theory",
            ),
            Check(
                f"D_B = {d_b:g}: share extinct by t = {median:.1f}",
                0.5,
                dead,
                np.sqrt(0.25 / seeds),
                note=note,
            ),
        ]
    for name, marker in MARKS.items():
        means.plot([], [], marker, color="k", label=f"{name}, the mean time to win")
    means.axvline(median, color="k", ls="--", lw=1, label="median time to extinction")
    means.set(xlabel="time", ylabel="mean individuals", ylim=(0, 1.8 * start), xscale="log")
    means.set_title(f"Mean of {seeds:,} histories, with its error")
    means.legend(frameon=False, fontsize=9, loc="upper left")
    figure.suptitle(f"fvmd, L = {runs.L.item()}, rho = {runs.rho.item():g}, s = 0, D_A = 1")
    return figure, checks
