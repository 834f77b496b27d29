"""The model as the paper solves it: scipy's odeint, with a dense matrix for each window.

Slow and plain. The tests and the benchmark hold the kernel against it.
"""

from typing import Any

import numpy as np
from scipy.integrate import odeint, quad

from transect.kernels.model import Point
from transect.kernels.nonlocal_lv.coefficients import Floats

KERNELS = {  # how many ranges each extends, and its height at x ranges
    "top_hat": (1, lambda x: 1 / 2),
    "triangular": (1, lambda x: 1 - abs(x)),
    "parabolic": (1, lambda x: 3 / 4 * (1 - x**2)),
    "gaussian": (6, lambda x: np.exp(-(x**2)) / np.sqrt(np.pi)),
    "exponential": (30, lambda x: np.exp(-abs(x)) / 2),
}


def window_matrix(reach: float, n: int, h: float, kernel: str = "top_hat") -> Floats:
    """The weighted mean around each cell: a cell counts by the part of the kernel above it."""
    m, (extent, height) = max(reach / h, 1e-9), KERNELS[kernel]
    matrix, edge = np.zeros((n, n)), extent * m
    for offset in range(-int(edge) - 1, int(edge) + 2):
        ends = np.clip([offset - 0.5, offset, offset + 0.5], -edge, edge) / m
        share = sum(quad(height, *part)[0] for part in (ends[:2], ends[1:]))
        matrix[np.arange(n), (np.arange(n) + offset) % n] += share
    return matrix


def solve(p: Point, start: Floats, times: Any, *, logs: bool = True, **options: Any) -> Floats:
    """u[time, species, cell], from start[species, cell] at times[0]. `options` go to odeint.

    With `logs=False` it integrates u itself, as the paper does. That loses a species that
    collapses before it returns.
    """
    n, h, q = start.shape[1], p["h"], p["q"]
    r11, r12, r21, r22 = (1, q, 1, q) if p["scenario"] == 1 else (2, 1 + q, 1 + q, 2 * q)
    kernel = p.get("kernel") or "top_hat"
    window = {reach: window_matrix(reach, n, h, kernel) for reach in {r11, r12, r21, r22}}

    def change(u: Floats, t: float) -> Floats:
        u1, u2 = u[:n], u[n:]
        near1 = {reach: window[reach] @ u1 for reach in {r11, r21}}
        near2 = {reach: window[reach] @ u2 for reach in {r12, r22}}
        room1 = 1 - u1 - p["c12"] * u2 - p["phi11"] * near1[r11] - p["phi12"] * near2[r12]
        room2 = 1 - u2 - p["c21"] * u1 - p["phi21"] * near1[r21] - p["phi22"] * near2[r22]
        du1, du2 = u1 * room1, p["beta"] * u2 * room2
        for d, density, du in (p["d1"], u1, du1), (p["d2"], u2, du2):
            if d:
                du += d * (np.roll(density, 1) - 2 * density + np.roll(density, -1)) / h**2
        return np.concatenate([du1, du2])

    def change_of_log(v: Floats, t: float) -> Floats:
        u = np.exp(np.clip(v, -600, 50))  # keeps the quotient finite; v itself is never clipped
        return change(u, t) / u

    options = {"mxstep": 10**6} | options
    if logs:
        flat = np.exp(odeint(change_of_log, np.log(start.ravel()), times, **options))
    else:
        flat = odeint(change, start.ravel(), times, **options)
    return flat.reshape(-1, 2, n)
