"""The bistable region on the ring, the hysteresis loop in g and the half loop in p."""

import json
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import brentq

from transect import analysis
from transect.analysis import style
from transect.analysis.voter import ClusterApproximation, PairApproximation
from transect.sweeps import Check

PAIR, CLUSTER = PairApproximation(), ClusterApproximation(6)
THEORIES = (PAIR, "pair", "0.6"), (CLUSTER, "6-site cluster", "k")


def fixed_points(theory: Any, fixed: str, value: float) -> tuple[np.ndarray, ...]:
    """The other parameter, rho_c and a slope that is positive where they are stable."""
    if fixed == "p":
        return theory.branch(value, np.linspace(0.01, 1, 300) ** 2)
    p, rate = np.meshgrid(np.linspace(0.001, 0.1, 40), np.linspace(0.02, 0.9, 60) ** 2)
    curves = contour_generator(p, rate, theory.branch(p, rate)[0]).lines(value)
    pieces = [np.array([at[:, 0], *theory.branch(*at.T)[1:]]) for at in curves]
    return tuple(np.hstack([np.c_[piece, np.full(3, np.nan)] for piece in pieces]))


def draw_loop(panel: Axes, runs: xr.Dataset, swept: str) -> tuple[np.ndarray, np.ndarray]:
    """Draw a run along its schedule. Returns rho_c on the way up and, mirrored, on the way down."""
    schedule = np.array(json.loads(runs.attrs["run"])[f"{swept}_schedule"])
    values = np.interp(runs.time, *schedule.T)
    c, half = runs.rho_c_series.isel(seed=0).values, len(values) // 2
    panel.plot(values[: half + 1], c[: half + 1], lw=0.8, label=f"simulation, {swept} rising")
    panel.plot(values[half:], c[half:], lw=0.8, label=f"simulation, {swept} falling")

    fixed = "p" if swept == "g" else "g"
    for theory, _, colour in THEORIES:
        along, density, slope = fixed_points(theory, fixed, runs[fixed].item())
        for stable, dashes in (slope >= 0, "-"), (slope < 0, "--"):
            reach = stable | np.r_[stable[1:], False]  # back to where the other kind ends
            panel.plot(along, np.where(reach, density, np.nan), dashes, color=colour, lw=1)
    panel.plot([], [], "k-", lw=1, label="stable")
    panel.plot([], [], "k--", lw=1, label="unstable")
    panel.set_xlim(values.min(), values.max())
    panel.set(xlabel=swept, ylabel="density of C", title=f"{fixed} = {runs[fixed].item():g}")
    panel.legend(
        frameon=False, fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2
    )
    return c[: half + 1], c[half:][::-1]


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    figure, (region, in_g, in_p) = style.figure(1, 3, size=(13, 4.6))
    runs = analysis.per_run(data["region"])
    test = analysis.bistability(runs.rho_c, "rho0", min_gap=0.01).stack(point=("p", "g"))
    found = test.bistable.values
    region.plot(test.p[~found], test.g[~found], ".", color="0.8", ms=3)
    region.plot(test.p[found], test.g[found], "o", ms=4, label="bistable in simulation")
    for theory, label, colour in THEORIES:
        cusp = theory.cusp()
        p = np.linspace(0.03, 1, 30, endpoint=False) ** 2 * cusp.p
        folds = theory.folds(p)
        edge = np.r_[p, cusp.p, p[::-1]], np.r_[folds.g_low, cusp.g, folds.g_high[::-1]]
        region.plot(*edge, color=colour, lw=1, label=label)
    region.set(xlabel="p", ylabel="g", title="folds, and starts from 0.01 against 0.99")
    region.legend(
        frameon=False, fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3
    )
    g_up, g_down = draw_loop(in_g, data["g_loop"], "g")
    p_up, p_down = draw_loop(in_p, data["p_loop"], "p")
    figure.suptitle(f"Ring of {runs.N.item():,}; {runs.sizes['seed']} runs a point, one run a loop")

    fold = brentq(lambda p: PAIR.folds(p).g_high - 0.75, 0.02, 0.045, xtol=1e-8)
    above, below = PAIR.folds(fold).rho_c_high, PAIR.fixed_points(fold, 0.75)[0].rho_c
    misprint = partial(Check, tolerance=5e-4, reproducible=False)
    why = f"the paper's own equations give ours, at the fold p = {fold:.6f}"
    closed = abs(g_up[0] - g_down[0]) < 0.1 and (g_up - g_down).max() > 0.5
    return figure, [
        Check("a bistable region at small p", True, found.any(), note=f"{found.sum()} points"),
        Check("a closed loop in g at p = 0.01", True, closed),
        Check("C does not recover when p falls back, g = 0.75", True, p_down[0] < 0.1 < p_up[1]),
        misprint("pair: density of C before the fold", 0.755, above, note=why),
        misprint("pair: density of C after the fold", 0.337, below, note=why),
        misprint(
            "density of C at p = 1, g = 0.75",
            2 / 3,
            PAIR.steady_state(1, 0.75).rho_c,
            note="it is exactly 1 / (1 + g) = 4/7",
        ),
    ]
