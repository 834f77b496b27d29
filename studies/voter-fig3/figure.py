"""Who wins on the ring without immigration, over g and the initial density."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from transect import analysis
from transect.analysis import style
from transect.analysis.voter import ClusterApproximation, PairApproximation
from transect.sweeps import Check

ONSET = 0.303
"""Below this g, a few C can spread; voter-spreading measures it."""


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    runs = analysis.per_run(data["winners"])
    rho0 = runs.rho0.values
    simulated = analysis.crossing(runs.winner_D, "g", 0.5)
    # The step in probability is narrower than the grid, so interpolation adds an error of its own.
    simulated["error"] = np.hypot(simulated.error, np.diff(runs.g).max() / np.sqrt(12))
    theories = {
        "pair, as published": PairApproximation(published=True).threshold(rho0),
        "pair, corrected": PairApproximation().threshold(rho0),
        "6-site cluster": ClusterApproximation(6).threshold(rho0),
    }

    figure, (winners, gaps) = style.figure(1, 2)
    chance = runs.winner_D.mean("seed").transpose("rho0", "g")
    cells = winners.pcolormesh(runs.g, rho0, chance, cmap="Greys", vmin=0, vmax=1, alpha=0.45)
    figure.colorbar(cells, label="probability that D wins")
    for (label, threshold), dashes in zip(theories.items(), ("--", ":", "-"), strict=True):
        winners.plot(threshold, rho0, ls=dashes, label=label)
        gaps.errorbar(rho0, threshold - simulated.value, simulated.error, ls=dashes, marker=".")
    winners.plot(simulated.value, rho0, "ko", ms=3, label="simulation")
    winners.plot(ONSET, 0, "k*", ms=10, clip_on=False, label=f"onset of spreading, {ONSET}")
    winners.set(xlabel="g", ylabel="initial density of C", ylim=(0, 1))
    winners.legend(frameon=False, fontsize=9, loc="upper left")
    gaps.axhline(0, color="k", lw=0.6)
    gaps.set(xlabel="initial density of C", ylabel="threshold in g: theory less simulation")
    censored = int(runs.winner_neither.sum())
    figure.suptitle(
        f"Ring of {runs.N.item():,}, p = 0, {runs.sizes['seed']} runs a point; "
        f"runs without a winner: {censored}"
    )

    excess, error = theories["pair, as published"] - simulated.value.values, simulated.error.values
    even = simulated.sel(rho0=0.5)
    return figure, [
        Check("threshold in g at rho0 = 0.5", 0.64, even.value, even.error, tolerance=0.005),
        Check(
            "the pair approximation overestimates the threshold up to rho0 = 0.7",
            True,
            np.all((excess > 3 * error)[rho0 <= 0.7]),
            note=f"by up to {np.nanmax(excess):.3f}",
        ),
        Check(
            "it comes within 0.01 from rho0 = 0.9 on",
            True,
            np.all((abs(excess) < 0.01 + 3 * error)[rho0 >= 0.9]),
        ),
    ]
