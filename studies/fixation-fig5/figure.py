"""The gain of an immobile B in fvmd, at two time steps and with none."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import chi2

from transect.analysis import style
from transect.analysis.fixation import delta_F_B
from transect.sweeps import Check


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    split, exact = (delta_F_B(data[stem]).sel(D_B=0) for stem in ("split", "exact"))
    curves = {f"dt = {dt:g}": split.sel(dt=dt) for dt in split["dt"].values} | {"exact": exact}
    figure, panel = style.figure(size=(7, 4.6))
    for (label, curve), marker in zip(curves.items(), style.MARKERS, strict=False):
        bars = [curve.value - curve.low, curve.high - curve.value]
        aside = 0.012 * (list(curves).index(label) - 1)
        panel.errorbar(curve.s + aside, curve.value, bars, fmt=marker, ms=4, lw=1, label=label)
    panel.axhline(0, color="0.5", lw=1)
    panel.set(xlabel="s", ylabel="F_B at D_B = 0, less F_B at D_B = D_A")
    panel.set_title(
        f"fvmd, L = {exact.L.item()}, rho = {exact.rho.item():g}, "
        f"{data['exact'].sizes['seed']:,} histories a point"
    )
    panel.legend(frameon=False, title="95% intervals, set side by side")

    checks = []
    fine, *others = curves
    for other in others:
        first, second = curves[fine], curves[other]
        z = (first.value.values - second.value.values) / np.hypot(
            first.error.values, second.error.values
        )
        p = chi2.sf((z**2).sum(), z.size)
        claim = f"the curves for {fine} and {other} coincide"
        checks.append(Check(claim, True, p > 0.001, note=f"chi-squared test, p = {p:.2g}"))
    return figure, checks
