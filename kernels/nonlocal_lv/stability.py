"""The uniform states, and the growth rates of waves on them.

The kernel needs these to choose its cosine and to refuse an unstable flat state as converged.
"""

import numpy as np
from numpy.typing import NDArray

from transect.kernels.model import Points
from transect.kernels.nonlocal_lv.coefficients import (
    SHAPES,
    TOP_HAT,
    Coefficients,
    Floats,
    coefficients,
    weights,
    window,
)

ONLY_1, ONLY_2, BOTH = range(3)


def uniform_states(c: Coefficients) -> Floats:
    """(u1, u2) by point and state: ONLY_1, ONLY_2, BOTH. NaN where BOTH is not positive."""
    (p1, p2), (q1, q2) = np.moveaxis(c.local + c.distant, 0, -1)
    states = np.zeros((len(p1), 3, 2))
    states[:, ONLY_1, 0], states[:, ONLY_2, 1] = 1 / p1, 1 / q2
    with np.errstate(all="ignore"):
        both = np.stack([q2 - p2, p1 - q1], axis=1) / (p1 * q2 - p2 * q1)[:, None]
    states[:, BOTH] = np.where(((both > 0) & np.isfinite(both)).all(1)[:, None], both, np.nan)
    return states


def transforms(c: Coefficients, k: Floats, h: Floats | None) -> Floats:
    """The factor[point, i, j, wave] by which <u_j> scales cos(k x), on the grid or without one.

    `k` are the `ring_wavenumbers`.
    """
    spacing = None if h is None else h[:, None, None, None]
    factors = _top_hat_transform(c.reach[..., None], k[:, None, None, :], spacing)
    for row in np.flatnonzero(c.shape != TOP_HAT):
        if h is None:
            factors[row] = SHAPES[c.shape[row]].transform(c.reach[row, ..., None] * k[row])
        else:
            n = round(2 * np.pi / (k[row, 0] * h[row]))
            each = [weights(c.shape[row], reach / h[row], n) for reach in c.reach[row].flat]
            factors[row] = np.fft.rfft(each).real[:, 1:].reshape(factors[row].shape)
    return factors


def _top_hat_transform(reach: Floats, k: Floats, h: Floats | None) -> Floats:
    if h is None:
        return np.sinc(k * reach / np.pi)
    whole, a, b = window(reach / h)
    turns = k * h / (2 * np.pi)
    inner, outer = 2 * whole + 1, 2 * whole + 3
    sums = a * inner * np.sinc(inner * turns) + b * outer * np.sinc(outer * turns)
    return sums / np.sinc(turns)


def squared_wavenumber(k: Floats, h: Floats | None) -> Floats:
    """The factor by which minus the Laplacian scales cos(k x)."""
    return k**2 if h is None else (2 * np.sin(k * h[:, None] / 2) / h[:, None]) ** 2


def growth_rates(c: Coefficients, k: Floats, h: Floats | None) -> Floats:
    """The rate[point, state, wave] at which k[point, wave] grows in the species of a state.

    It is the largest real part of an eigenvalue of A_ij = -δ_ij d_i k² - b_i u_i (c_ij + phi_ij
    S_ij). Whether a species that the state lacks can invade is for `invasion_rates`.
    """
    competition = c.local[..., None] + c.distant[..., None] * transforms(c, k, h)
    spreading = c.diffusion[..., None] * squared_wavenumber(k, h)[:, None]
    scales = c.growth[:, None] * uniform_states(c)

    def entry(state: int, i: int, j: int) -> Floats:
        return -scales[:, state, i, None] * competition[:, i, j] - (i == j) * spreading[:, i]

    a11, a12, a21, a22 = (entry(BOTH, i, j) for i in range(2) for j in range(2))
    both = (a11 + a22) / 2 + np.sqrt(np.maximum(((a11 - a22) / 2) ** 2 + a12 * a21, 0))
    return np.stack([entry(ONLY_1, 0, 0), entry(ONLY_2, 1, 1), both], axis=1)


def invasion_rates(c: Coefficients) -> Floats:
    """The rate[point, state] at which the other species, when rare, grows on ONLY_1 and ONLY_2."""
    (p1, p2), (q1, q2) = np.moveaxis(c.local + c.distant, 0, -1)
    return np.stack([c.growth[:, 1] * (1 - q1 / p1), c.growth[:, 0] * (1 - p2 / q2)], axis=1)


def ring_wavenumbers(length: Floats, n_cells: int) -> Floats:
    """k[point, n - 1] of the modes n = 1, 2, ... that a ring of `n_cells` holds."""
    return 2 * np.pi * np.arange(1, n_cells // 2 + 1) / length[:, None]


def unstable_states(points: Points, n_cells: int) -> NDArray[np.bool_]:
    """Whether some mode of the grid grows, by point and uniform state."""
    c, k = coefficients(points), ring_wavenumbers(points["L"], n_cells)
    with np.errstate(all="ignore"):  # an overflow is reported by the solver, for its own run
        return growth_rates(c, k, points["h"]).max(axis=2) > 1e-12
