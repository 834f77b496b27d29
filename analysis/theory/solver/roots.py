"""Fixed points, stable or not, by Newton's method. All the states of their face are present."""

import numpy as np

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.solver.faces import Face, Flags, Rows, apply, invert

CONVERGED = 2e-6
"""A relative change. The error after it is its square, or else rounding."""


class Balance:
    """The condition for a fixed point with given totals, near `x`, and free of any scale.

    Velocities are in units of their turnover, and changes in units of the unknowns. The velocities
    say nothing along the sums that are conserved, so the misses of those are added in.
    """

    def __init__(self, face: Face, x: Floats, parameters: Floats, totals: Floats) -> None:
        self._face, self._x = face, x
        speed, turnover = face.motion(x, parameters)
        self._turnover, self._sizes = turnover + 1e-300, abs(face.sums) @ x + 1e-300
        self._shares = face.sums * x.T[:, None] / self._sizes.T[:, :, None]
        self.miss = self._miss(speed, totals, slice(None))
        slope = face.jacobian(x, parameters) * x.T[:, None] / self._turnover.T[:, :, None]
        slope[turnover.T == 0] = 0
        self.slope = slope - self._shares.mT @ self._shares

    def miss_with(self, parameters: Floats, totals: Floats) -> Floats:
        """The `miss` in the same units, for other parameters at the points, over and over."""
        rows = np.arange(parameters.shape[1]) % self._x.shape[1]
        return self._miss(self._face.motion(self._x[:, rows], parameters)[0], totals, rows)

    def _miss(self, speed: Floats, totals: Floats, rows: Rows | slice) -> Floats:
        surplus = (self._face.sums @ self._x[:, rows] - totals) / self._sizes[:, rows]
        return speed / self._turnover[:, rows] - apply(self._shares[rows].mT, surplus)


def isolated_roots(
    face: Face, x: Floats, parameters: Floats, totals: Floats
) -> tuple[Floats, Flags]:
    """Where Newton's method leads from `x`, and whether that is a fixed point and not on a line."""
    x, found, rows = x.copy(), np.zeros(x.shape[1], bool), np.arange(x.shape[1])
    for _ in range(50):
        with np.errstate(all="ignore"):
            balance = Balance(face, x[:, rows], parameters[:, rows], totals[:, rows])
            inverse = invert(balance.slope)
            change = -apply(inverse, balance.miss)
        x[:, rows] = np.minimum(x[:, rows] * (1 + change).clip(0.1, 100), 1)
        done = (abs(change).max(axis=0) < CONVERGED) & (abs(balance.miss).max(axis=0) < 1e-4)
        found[rows[done]] = np.linalg.svd(balance.slope[done], compute_uv=False)[:, -1] > 1e-13
        rows = rows[~done & (face.densities[face.present] @ x[:, rows] > 1e-30).all(axis=0)]
        if not len(rows):
            break
    return x, found
