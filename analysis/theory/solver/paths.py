"""Following the equations in time, with a step for each point.

The method is RODAS, a stiff Rosenbrock method of order 4 (Hairer and Wanner, Solving Ordinary
Differential Equations II). SciPy's solvers take one point at a time, which is far too slow for a
sweep. Steps grow until they are Newton's, so slow passages cost little.
"""

from collections.abc import Callable

import numpy as np

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.equations import Equations
from transect.analysis.theory.solver.faces import (
    Flags,
    Rows,
    apply,
    distinct_sums,
    invert,
    motion,
    restore,
    totals_of,
)

_GAMMA = 0.25
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895)
_PLACES = (
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST,
    (*_LAST, 1.0),
)
_CARRIES = (
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616),
    (8.0832467959215, -7.9811329880649, -31.521594328744, 16.319305431231, -6.058818238834),
)

RAREST = 1e-13
"""A density is followed down to this. Below it, a state has died out."""
_SMALLEST_SUM = 1e-7
"""Smaller sums are damped as if they were this large, lest their noise move the others."""
_LONGEST = 1e14
"""A step, in units of the fastest rate. Any longer, and rounding would be all that it sees."""


def tolerance_for(equations: Equations) -> float:
    """Enough to decide which state is reached. How close it is found does not depend on this."""
    unknowns = equations.densities.shape[1]
    return 1e-4 if unknowns <= 16 else 3e-3 if unknowns <= 60 else 1e-2


def batch_for(equations: Equations) -> int:
    """How many points to solve together, so that their arrays stay near the cache."""
    size = equations.densities.shape[1] ** 2 + 4 * equations.velocity.jumps.shape[1]
    return max(1_200_000 // size, 8)


class Paths:
    """Where each point has got to.

    The error of a growing density is held relative to itself. That of a falling one is relative to
    its peak, which is much quicker, unless `troughs` matter too.
    """

    def __init__(
        self,
        equations: Equations,
        x: Floats,
        parameters: Floats,
        tolerance: float | Floats,
        troughs: bool = False,
    ) -> None:
        self.equations, self.parameters = equations, parameters
        self._tolerance, self._troughs = np.broadcast_to(tolerance, x.shape[1]), troughs
        self.x, self.time = x.copy(), np.zeros(x.shape[1])
        self.peaks = equations.densities @ x
        self.fading = np.zeros(self.peaks.shape, bool)
        """The densities that the latest step still lowered by a good part."""
        self.resting = np.zeros(x.shape[1], bool)
        self.paused = np.zeros(x.shape[1], bool)
        """Whether a path all but stopped, and then gathered speed again."""
        self.speed, self._turnover = motion(equations, x, parameters)
        self._calmest = abs(self.speed).max(axis=0)
        self._sums = distinct_sums(equations.constraints)
        self._totals = totals_of(self._sums, x)
        self._pace = self._turnover.sum(axis=0) + 1e-280
        self._steps = np.full(x.shape[1], np.inf)

    def step(self, rows: Rows) -> None:
        """Try one step for each of these points. One that fails is shorter the next time."""
        here, own, seen = self.x[:, rows], self.parameters[:, rows], self.equations.densities
        jacobian = self.equations.velocity.jacobian(here, own)
        pace = self._pace[rows] = np.fmax(self._pace[rows], abs(jacobian).max(axis=(1, 2)))
        first = self._tolerance[rows] ** 0.25 / pace
        h = np.where(np.isinf(self._steps[rows]), first, self._steps[rows])
        with np.errstate(all="ignore"):
            trial, error = self._attempt(rows, jacobian, h)
            excess = self._excess(rows, trial, error)
            change = np.nan_to_num(0.9 * excess**-0.25, nan=0).clip(0.2, 10)
        self._steps[rows] = np.minimum(h * change, _LONGEST / pace)
        taken = excess <= 1
        if not taken.any():
            return
        rows, here, h, pace = rows[taken], here[:, taken], h[taken], pace[taken]
        least = self.equations.floor + 1e-6 * (here - self.equations.floor)
        x = np.maximum(trial[:, taken], least)
        x[(here == 0) & (abs(x) < 1e-27)] = 0  # rounding must not sow a state that is absent
        x = restore(self._sums, x, self._totals[:, rows])
        speed, turnover = motion(self.equations, x, own[:, taken])
        self.x[:, rows], self.speed[:, rows], self._turnover[:, rows] = x, speed, turnover
        self.time[rows] += h
        before, after = seen @ here, seen @ x
        self.peaks[:, rows] = np.maximum(self.peaks[:, rows], after)
        self.fading[:, rows] = after < 0.99 * before
        fastest = abs(speed).max(axis=0)
        self._calmest[rows] = np.minimum(self._calmest[rows], fastest)
        self.paused[rows] |= self._calmest[rows] < 1e-3 * fastest - 1e-15 * pace
        is_balanced = (abs(speed) <= 1e-14 * turnover + 1e-22 * pace).all(axis=0)
        is_still = (abs(x - here).max(axis=0) < 1e-8) & (after < 1.001 * before + RAREST).all(
            axis=0
        )
        self.resting[rows] = is_balanced | (is_still & (h * pace > _LONGEST / 1e3))

    def _attempt(self, rows: Rows, jacobian: Floats, h: Floats) -> tuple[Floats, Floats]:
        """The end of a step, and its error."""
        here, own, speed = self.x[:, rows], self.parameters[:, rows], self.speed[:, rows]
        # Damping the sums that cannot change keeps long steps from magnifying their rounding.
        # Each is damped relative to its size, or those of rare states would hardly be.
        turnover = self._turnover[:, rows]
        sizes = abs(self._sums) @ (abs(here) + turnover / self._pace[rows]) + _SMALLEST_SUM
        damping = turnover.T[:, :, None] * (self._sums.T / sizes.T[:, None] @ self._sums)
        matrix = np.eye(len(here)) / (_GAMMA * h[:, None, None]) - jacobian + damping
        # With rows in units of their unknowns, the rounding of common ones spares the rare.
        size = (abs(here) + h * abs(speed) + 1e-30).T
        inverse = invert(matrix * (h[:, None] / size)[:, :, None]) * (h[:, None] / size)[:, None]
        stages = [apply(inverse, speed)]
        for places, carries in zip(_PLACES, _CARRIES, strict=True):
            x = here + sum(weight * stage for weight, stage in zip(places, stages, strict=True))
            inside = np.maximum(x, self.equations.floor)
            push = self.equations.velocity(inside, own)
            if (inside != x).any():  # stages overshoot what decays fast: go on along the tangent
                push += apply(jacobian, x - inside)
            push += sum(weight * stage for weight, stage in zip(carries, stages, strict=True)) / h
            stages.append(apply(inverse, push))
        return x + stages[-1], stages[-1]

    def _excess(self, rows: Rows, trial: Floats, error: Floats) -> Floats:
        """The error, in units of what is allowed."""
        seen = self.equations.densities
        before, after = seen @ self.x[:, rows], seen @ trial
        grows = seen @ self.speed[:, rows] > 0
        scale = np.maximum(before, after) + (RAREST if self._troughs else 1e-9)
        if not self._troughs:
            scale += np.where(grows, 0, np.minimum(self.peaks[:, rows], 0.01))
        worst = np.maximum((abs(seen @ error) / scale).max(axis=0), abs(error).sum(axis=0) / 4)
        # A step that is far too long for a growing mode damps it, and reports a small error.
        is_damped = (grows & (after < before / 2) & (before > RAREST)).any(axis=0)
        is_negative = (trial < self.equations.floor - 1e-9).any(axis=0)
        return np.maximum(worst / self._tolerance[rows], np.where(is_damped | is_negative, 16, 0))


def reach(
    equations: Equations,
    x: Floats,
    parameters: Floats,
    tolerance: float | None = None,
    until: Callable[[Paths], Flags] | None = None,
) -> Paths:
    """The paths from `x`, up to where they rest or meet `until`, or for a few hundred steps."""
    tolerance = tolerance or tolerance_for(equations)
    paths = Paths(equations, x, parameters, tolerance)
    done = paths.resting
    for _ in range(int(120 + 12 / tolerance**0.25)):
        if done.all():
            break
        paths.step(np.flatnonzero(~done))
        done = paths.resting | until(paths) if until else paths.resting
    return paths
