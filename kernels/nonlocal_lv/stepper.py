"""One step of a stabilised explicit method of the third order, with its error.

The stages are those of the Runge-Kutta-Chebyshev method (Sommeijer, Shampine and Verwer, 1998):
s of them are stable over a time proportional to s². That gives long steps through the slow
approach to a steady state, and absorbs the stiffness of diffusion.

On v' = λv, stage j has the increment D_j = (T_j(w0 + w1 z) - T_j(w0)) v, where z = λ dt and T_j is
a Chebyshev polynomial. That method ends at a multiple of D_s, and is of the second order. This one
ends at v + A D_m + B D_s, with m = ⌈s/3⌉ and A, B and w1 chosen to match e**z up to z³. As the
stages are of the second order, that is enough for nonlinear equations too. The first stage is
not, so it is kept close to v, which scales its error down by `_FIRST_WEIGHT`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from transect.kernels.compiled.elementary import LIMIT
from transect.kernels.compiled.jit import inline
from transect.kernels.nonlocal_lv.coefficients import Floats
from transect.kernels.nonlocal_lv.rates import derivative, sums_size

MIN_STAGES, MAX_STAGES = 5, 1000
_FIRST_WEIGHT = 0.003

Chebyshev = tuple[float, float, float, float]
"""T_j(w0) and its first three derivatives."""


class Work(NamedTuple):
    """The derivative at the start of a step, the state at its end, and scratch space."""

    rate: Floats
    new_v: Floats
    new_rate: Floats
    u: Floats
    odd: Floats
    even: Floats
    kept: Floats
    sums: Floats


@inline
def new_work(size: int) -> Work:
    a = np.empty((7, size))
    return Work(a[0], a[1], a[2], a[3], a[4], a[5], a[6], np.empty(sums_size(size // 2)))


@inline
def spectral_radius(eq: Any, v: Floats) -> float:
    """An estimate, from above, of the fastest decay rate of a perturbation.

    In an occupied cell near balance the competition terms sum to the growth rate, which bounds
    their row of the Jacobian. Where the estimate is too low the error control rejects the step.
    """
    n = len(v) // 2
    radius = 0.0
    for i in range(2):
        inflow = 0.0
        if eq.hopping[i] > 0:
            jump = abs(v[i * n] - v[i * n + n - 1])
            for x in range(i * n + 1, i * n + n):
                jump = max(jump, abs(v[x] - v[x - 1]))
            inflow = 2 * math.exp(min(jump, LIMIT))
        radius = max(radius, 1.2 * eq.growth[i] + 1.05 * eq.hopping[i] * (inflow + 2))
    return radius


@inline
def stable_span(stages: int) -> float:
    """A step is stable if its length times the spectral radius is at most this."""
    return stages**2 / 3 - 3.4


@inline
def stages_for(span: float) -> int:
    return max(MIN_STAGES, math.ceil(math.sqrt(3 * (span - stable_span(0)))))


@inline
def weights(stages: int) -> tuple[float, float, int, float, float]:
    """w0, w1, m, A and B."""
    w0, m = 1 + 1 / stages**2, (stages + 2) // 3  # w0 > 1 damps the stiff modes
    older, last = (1.0, 0.0, 0.0, 0.0), (w0, 1.0, 0.0, 0.0)
    early = last
    for j in range(2, stages + 1):
        older, last = last, _next_chebyshev(w0, last, older)
        if j == m:
            early = last
    # The k-th derivatives of A T_m + B T_s are 1 / w1**k for k = 1, 2, 3: a quadratic in w1.
    a = early[2] * last[3] - early[3] * last[2]
    b = early[3] * last[1] - early[1] * last[3]
    c = early[1] * last[2] - early[2] * last[1]
    w1 = 2 * c / (math.sqrt(b * b - 4 * a * c) - b)
    scale = c * w1 * w1
    return w0, w1, m, (w1 * last[2] - last[1]) / scale, (early[1] - w1 * early[2]) / scale


@inline
def step(
    eq: Any, taps: Floats, v: Floats, dt: float, stages: int, tolerance: float, work: Work
) -> float:
    """Step from `v`, whose derivative is `work.rate`, to `work.new_v`, `.new_rate` and `.u`.

    Returns the root mean square of the errors that a second-order step would have made, in units
    of the tolerance. It is not finite if the step overflowed.
    """
    rate, new_v, new_rate, u, last, before, kept, sums = work
    w0, w1, m, by_kept, by_last = weights(stages)
    older, old, b = (1.0, 0.0, 0.0, 0.0), (w0, 1.0, 0.0, 0.0), _FIRST_WEIGHT
    for x in range(len(v)):
        before[x], last[x] = 0.0, w1 * dt * rate[x]
        new_v[x] = v[x] + b * last[x]
    for j in range(2, stages + 1):
        derivative(eq, taps, new_v, u, sums, new_rate)
        by_change, by_rate = 2 * w1 * dt / b, 2 * w1 * dt * old[0]
        older, old = old, _next_chebyshev(w0, old, older)
        b = old[2] / old[1] ** 2  # makes v + b D_j of the second order
        for x in range(len(v)):
            push = by_rate * rate[x] + by_change * (new_rate[x] - rate[x])
            before[x] = increment = (2 * w0 * last[x] - before[x]) + push
            new_v[x] = v[x] + b * increment
        last, before = before, last
        if j == m:
            for x in range(len(v)):
                kept[x] = last[x]
    for x in range(len(v)):
        new_v[x] = v[x] + (by_kept * kept[x] + by_last * last[x])
    derivative(eq, taps, new_v, u, sums, new_rate)

    for x in range(len(v)):
        error = 0.8 * (v[x] - new_v[x]) + 0.4 * dt * (rate[x] + new_rate[x])
        # A logarithm of -1e9 has few digits after the point, so the allowance grows with depth.
        excess = abs(error) - 0.001 * tolerance * abs(v[x])
        kept[x] = 0.0 if excess < 0 else excess * excess  # unlike max, this passes NaN on
    return math.sqrt(_total(kept) / len(v)) / tolerance


@inline
def _next_chebyshev(x: float, old: Chebyshev, older: Chebyshev) -> Chebyshev:
    return (
        2 * x * old[0] - older[0],
        2 * x * old[1] - older[1] + 2 * old[0],
        2 * x * old[2] - older[2] + 4 * old[1],
        2 * x * old[3] - older[3] + 6 * old[2],
    )


@inline
def _total(values: Floats) -> float:
    """The sum, in a fixed order that vectorises. It overwrites `values`."""
    n = len(values)
    while n > 1:
        half = n // 2
        n -= half
        for x in range(half):
            values[x] += values[np.uint64(n + x)]
    return values[0]
