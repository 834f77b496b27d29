"""B's chance of fixation against the difference in hop rates, without selection."""

import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import chi2

from transect import analysis
from transect.analysis import style
from transect.sweeps import Check


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    figure, panel = style.figure(size=(7, 4.6))
    results = {model: analysis.compare(data[model]) for model in ("vmd", "fvmd", "clvmd")}
    for (model, result), marker in zip(results.items(), style.MARKERS, strict=False):
        gap = result.D_A - result.D_B
        label = f"{model}, {data[model].sizes['seed']:,} histories a point"
        panel.errorbar(gap, result.F_B, result.F_B_error, fmt=marker, ms=5, label=label)
    panel.axhline(0.5, color="0.5", lw=1, label="vmd and fvmd, exact")
    approximate = "clvmd, advantage of speed (approximate)"
    panel.plot(gap, result.F_B_speed, "--", color=style.COLOURS[2], label=approximate)
    panel.set(xlabel="D_A − D_B", ylabel="F_B", ylim=(-0.02, 0.56))
    panel.set_title(f"L = {result.L.item()}, rho = {result.rho.item():g}, s = 0, D_A = 1")
    panel.legend(frameon=False, fontsize=9, loc="center right")

    checks = []
    for model in "vmd", "fvmd":
        z = (results[model].F_B - 0.5) / results[model].F_B_error
        p = chi2.sf((z**2).sum().item(), z.size)
        claim = f"{model}: F_B = 1/2 at every D_B"
        checks.append(Check(claim, True, p > 0.001, note=f"chi-squared test, p = {p:.2g}"))
    half = results["clvmd"].sel(D_B=0.5)
    note = f"F_B = {half.F_B.item():.3f} ± {half.F_B_error.item():.3f}"
    checks.append(
        Check("clvmd: the slower species loses (D_B = 0.5)", True, half.F_B_high < 0.4, note=note)
    )
    return figure, checks
