"""Whether L and h make a ring of cells, and the cosine that a run starts from by default."""

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.model import Points, count, select
from transect.kernels.nonlocal_lv import stability
from transect.kernels.nonlocal_lv.coefficients import MOST_TURNS, TOP_HAT, cells, coefficients

MIN_CELLS, MAX_CELLS = 2, 10**7


def with_modes(points: Points) -> Points:
    """The points with `mode` filled in, if it was left out."""
    if "mode" in points:
        return points
    _check_cells(points)
    modes = np.empty(count(points), np.int64)
    for rows in groups(points, ("L", "h", "scenario", "kernel")):
        modes[rows] = _fastest_mode(select(points, rows[:1]))
    return {**points, "mode": modes}


def groups(points: Points, keys: tuple[str, ...]) -> list[NDArray[np.int64]]:
    """The rows that agree in those of `keys` that the points have."""
    codes = [np.unique(points[key], return_inverse=True)[1] for key in keys if key in points]
    group = np.unique(np.stack(codes, axis=1), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def check_ring(points: Points) -> None:
    _check_cells(points)
    n = cells(points["L"], points["h"])
    if (too_fine := points["mode"] > n // 2).any():
        row = too_fine.argmax()
        raise InputError(
            f"mode = {points['mode'][row]} is too fine for a ring of {n[row]} cells. "
            f"Use at most {n[row] // 2}, or lower h."
        )


def _check_cells(points: Points) -> None:
    if "kernel" in points:
        reach = coefficients(points).reach.max(axis=(1, 2))
        for row in np.flatnonzero(
            (points["kernel"] != TOP_HAT) & (reach > MOST_TURNS * points["L"])
        ):
            raise InputError(
                f'kernel = "{points["kernel"][row]}" has a range of {reach[row]:g}, over '
                f"{MOST_TURNS} times L = {points['L'][row]:g}. Lower q, or raise L."
            )
    for length, h in np.unique(np.stack([points["L"], points["h"]], axis=1), axis=0).tolist():
        n = length / h
        given = f"L = {length:.12g} and h = {h:.12g} give L/h = {n:.12g} cells"
        if not MIN_CELLS - 1e-9 <= n <= MAX_CELLS:
            raise InputError(f"{given}. Choose them to give {MIN_CELLS} to {MAX_CELLS:,}.")
        if abs(n - round(n)) > 1e-11 * n:
            raise InputError(
                f"{given}, which is not a whole number. "
                f"Use L = {round(n) * h:.12g}, or h = {length / round(n):.12g}."
            )


def _fastest_mode(point: Points) -> int:
    """The mode that grows fastest in species 1 alone without diffusion, whatever phi11 is.

    A shape under which none can grow takes the top hat's.
    """
    c = coefficients(point)
    if c.shape[0] != "parabolic":
        c = c._replace(shape=np.array([TOP_HAT]))
    k = stability.ring_wavenumbers(point["L"], int(cells(point["L"], point["h"])[0]))
    return 1 + int(
        stability.transforms(c._replace(reach=c.reach[:, :1, :1]), k, point["h"]).argmin()
    )
