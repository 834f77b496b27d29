"""What B gains or loses by hopping slowly, against the selective advantage of A."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import chi2

from transect import analysis
from transect.analysis import style
from transect.analysis.fixation import delta_F_B
from transect.sweeps import Check

THEORIES = {"vmd": "F_B_moran", "fvmd": "F_B_ring", "clvmd": "F_B_speed"}


def summed(change: xr.Dataset) -> float:
    """The sum over s, in its own standard errors. Points are independent."""
    return (change.value.sum() / np.sqrt((change.error**2).sum())).item()


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    figure, panels = style.figure(1, 3, size=(12, 4))
    immobile = {}
    for panel, model in zip(panels, ("vmd", "fvmd", "clvmd"), strict=True):
        runs = data[model]
        change, theory = delta_F_B(runs), analysis.compare(runs)[THEORIES[model]]
        for d_b, marker in zip(runs.D_B.values[:-1], style.MARKERS, strict=False):
            here = change.sel(D_B=d_b)
            label = f"D_B = {d_b:g}"
            drawn = panel.errorbar(here.s, here.value, here.error, fmt=marker, ms=3, label=label)
            predicted = theory.sel(D_B=d_b) - theory.sel(D_B=1)
            panel.plot(predicted.s, predicted, color=drawn[0].get_color(), lw=1)
        panel.axhline(0, color="0.5", lw=1)
        panel.set(xlabel="s", title=f"{model}, {runs.sizes['seed']:,} histories a point")
        immobile[model] = change.sel(D_B=0)
    panels[0].set(ylabel="F_B − F_B at D_B = D_A", ylim=panels[1].get_ylim())
    panels[0].legend(frameon=False)
    figure.suptitle(
        f"L = {runs.L.item()}, rho = {runs.rho.item():g}, D_A = 1. "
        "Lines: theory, to first order in s (fvmd) or D_A − D_B (clvmd)"
    )

    vmd = immobile["vmd"].sel(s=slice(-0.3, 0.3))  # further out, too few of the weak species win
    p = chi2.sf(((vmd.value / vmd.error) ** 2).sum().item(), vmd.s.size)
    checks = [
        Check(
            "vmd: slow hops change nothing", True, p > 0.001, note=f"chi-squared test, p = {p:.2g}"
        )
    ]
    for model, claim, span, sign in [
        ("fvmd", "a weak B gains by not hopping", slice(0.01, None), 1),
        ("fvmd", "a strong B loses by not hopping", slice(None, -0.01), -1),
        ("clvmd", "a weak B loses by not hopping", slice(0.01, None), -1),
        ("clvmd", "a strong B loses by not hopping", slice(None, -0.01), -1),
    ]:
        z = summed(immobile[model].sel(s=span))
        checks.append(
            Check(f"{model}: {claim}", True, sign * z > 3, note=f"{z:+.1f} errors, summed over s")
        )
    return figure, checks
