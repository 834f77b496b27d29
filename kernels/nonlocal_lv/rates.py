"""The right-hand side, for the logarithms of the densities.

With v = log u the equations read

    ∂v_i/∂t = d_i u_i''/u_i + b_i (1 - Σ_j c_ij u_j - Σ_j phi_ij <u_j>)

so a species may fall to any depth and return, and its exponential decay is a straight line that
costs no steps. A field is one array: the n cells of species 1, then those of species 2.
"""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.elementary import exponentiate
from transect.kernels.compiled.jit import inline, kernel
from transect.kernels.model import Points, count
from transect.kernels.nonlocal_lv.coefficients import TOP_HAT, Floats, coefficients, weights, window

EQUATION = np.dtype(
    [
        ("growth", "f8", 2),
        ("hopping", "f8", 2),  # d / h²
        ("local", "f8", (2, 2)),
        # A window is so many turns round the ring, and the two sums of `window` for the rest.
        ("turns", "f8", (2, 2)),
        ("inner", "f8", (2, 2)),
        ("outer", "f8", (2, 2)),
        ("cells", "i8", (2, 2)),
        ("taps", "i8", (2, 2)),  # of another shape, which has no window
    ]
)
"""One point's coefficients, with each growth rate multiplied into its bracket."""


def equations(points: Points, n_cells: int) -> tuple[NDArray[Any], Floats]:
    """An `EQUATION` for each point, and taps[point, i, j, d]: the weight of both cells d away.

    A species that starts at zero is taken out.
    """
    c, h = coefficients(points), points["h"][:, None]
    present = np.stack([points["level1"], points["level2"]], axis=1) > 0
    whole, inner, outer = window(c.reach / h[:, :, None])
    rows, shaped = np.zeros(count(points), EQUATION), np.flatnonzero(c.shape != TOP_HAT)
    taps = np.zeros((len(rows), 2, 2, n_cells // 2 + 1 if len(shaped) else 0))
    inner[shaped] = outer[shaped] = 0
    with np.errstate(all="ignore"):  # an overflow is reported by the solver, for its own run
        rows["growth"] = c.growth * present
        rows["hopping"] = c.diffusion / h**2 * present
        scale = rows["growth"][:, :, None] * present[:, None, :]
        rows["local"] = scale * c.local
        rows["inner"], rows["outer"] = scale * c.distant * inner, scale * c.distant * outer
        rows["turns"] = 2 * (whole // n_cells) * (rows["inner"] + rows["outer"])
        for row, i, j in itertools.product(shaped, range(2), range(2)):
            own = weights(c.shape[row], c.reach[row, i, j] / h[row, 0], n_cells)[: taps.shape[3]]
            counted_twice = 2 * np.arange(len(own)) % n_cells == 0
            taps[row, i, j] = scale[row, i, j] * c.distant[row, i, j] * own / (1 + counted_twice)
            rows["taps"][row, i, j] = len(np.trim_zeros(taps[row, i, j], "b"))
    rows["cells"] = whole % n_cells
    return rows, taps


def is_solvable(rows: NDArray[Any], taps: Floats, levels: Floats) -> NDArray[np.bool_]:
    """False where a coefficient or a start is so large that `exponentiate` would saturate."""
    largest = np.maximum(rows["local"], np.maximum(rows["inner"], rows["outer"]))
    largest = np.maximum(largest, taps.max(axis=3, initial=0))
    return np.maximum(largest.max(axis=(1, 2)), levels.max(axis=1)) < 1e100


@inline
def _at(index: int) -> np.uint64:
    """An index without numba's test for negative ones, which keeps loops from vectorising."""
    return np.uint64(index)


@inline
def sums_size(n: int) -> int:
    """The length of the scratch array `sums` of `derivative`."""
    return 2 * (3 * n + 2)


@kernel
def derivative(eq: Any, taps: Floats, v: Floats, u: Floats, sums: Floats, rate: Floats) -> None:
    """Set `rate` to ∂v/∂t and `u` to the densities, in O(n) whatever the top hats' widths."""
    n = len(v) // 2
    exponentiate(v, u, rate, 2 * n)
    first, second = n, 4 * n + 2  # where each species' cell 0 lies in `sums`
    _accumulate(u, sums, first, second)
    _extend(sums, first, n, max(eq.cells[0, 0], eq.cells[1, 0]) + 1)
    _extend(sums, second, n, max(eq.cells[0, 1], eq.cells[1, 1]) + 1)
    for i in range(2):
        base = eq.growth[i] - eq.turns[i, 0] * sums[first + n] - eq.turns[i, 1] * sums[second + n]
        c1, a1, b1, k1 = eq.local[i, 0], eq.inner[i, 0], eq.outer[i, 0], eq.cells[i, 0]
        c2, a2, b2, k2 = eq.local[i, 1], eq.inner[i, 1], eq.outer[i, 1], eq.cells[i, 1]
        for x in range(n):
            by_1 = c1 * u[x] + _window(sums, first + x, k1, a1, b1)
            by_2 = c2 * u[_at(n + x)] + _window(sums, second + x, k2, a2, b2)
            rate[_at(i * n + x)] = base - by_1 - by_2
    for i in range(2):
        for j in range(2):
            if eq.taps[i, j]:
                near = taps[i, j, : eq.taps[i, j]]
                _compete(near, u[j * n : j * n + n], sums, rate[i * n : i * n + n])
        if eq.hopping[i] > 0:
            _diffuse(v[i * n : i * n + n], eq.hopping[i], sums, rate[i * n : i * n + n])


@inline
def _accumulate(u: Floats, sums: Floats, first: int, second: int) -> None:
    """Each species' total over the cells before x, for x = 0..n."""
    n = len(u) // 2
    total1 = total2 = sums[first] = sums[second] = 0.0
    for x in range(0, n - 1, 2):  # in pairs, which halves the chain of dependent additions
        total1 = _add_pair(total1, u, x, sums, first + x)
        total2 = _add_pair(total2, u, n + x, sums, second + x)
    if n % 2:
        sums[first + n], sums[second + n] = total1 + u[n - 1], total2 + u[2 * n - 1]


@inline
def _add_pair(total: float, u: Floats, x: int, sums: Floats, at: int) -> float:
    one, other = u[_at(x)], u[_at(x + 1)]
    sums[_at(at + 1)] = total + one
    sums[_at(at + 2)] = total = total + (one + other)
    return total


@inline
def _extend(sums: Floats, origin: int, n: int, margin: int) -> None:
    """Continue the totals round the ring, `margin` cells each way."""
    total = sums[origin + n]
    for x in range(margin):
        sums[_at(origin - margin + x)] = sums[_at(origin + n - margin + x)] - total
    for x in range(margin):
        sums[_at(origin + n + 1 + x)] = sums[_at(origin + 1 + x)] + total


@inline
def _window(sums: Floats, x: int, k: int, inner: float, outer: float) -> float:
    return inner * (sums[_at(x + k + 1)] - sums[_at(x - k)]) + outer * (
        sums[_at(x + k + 2)] - sums[_at(x - k - 1)]
    )


@inline
def _compete(taps: Floats, u: Floats, padded: Floats, rate: Floats) -> None:
    """Subtract the weighted sum of the densities on both sides."""
    n = len(u)
    for x in range(n):
        padded[_at(x)] = padded[_at(n + x)] = padded[_at(2 * n + x)] = u[x]
    for d in range(len(taps)):
        weight = taps[d]
        for x in range(n):
            rate[x] -= weight * (padded[_at(n + x - d)] + padded[_at(n + x + d)])


@inline
def _diffuse(v: Floats, hopping: float, scratch: Floats, rate: Floats) -> None:
    """Add d u''/u, from the ratios u[x] / u[x - 1], which exist even where u underflows."""
    n = len(v)
    rise, ratio = scratch[: n + 1], scratch[n + 1 :]
    rise[0] = rise[n] = v[0] - v[n - 1]
    for x in range(n - 1):
        rise[x + 1] = v[x + 1] - v[x]
    exponentiate(rise, ratio, scratch[2 * n + 2 :], n + 1)
    for x in range(n):
        rate[x] += hopping * ((ratio[x + 1] - 1.0) + (1.0 / ratio[x] - 1.0))
