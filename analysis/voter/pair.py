"""The pair approximation: equations for c = rho_C and x = rho_CD on any number of neighbours."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from transect.analysis.theory.batches import Floats, batched, single, within
from transect.analysis.theory.equations import Equations
from transect.analysis.theory.pairs import WELL_MIXED, Pairs
from transect.analysis.voter.closure import Closure
from transect.analysis.voter.model import RULES, parameters
from transect.kernels.rules.process.description import Process

# From the unknowns D, C, DD, DC and CC to c and x, and the changes of the former with the latter.
_READ = np.array([[0, 1, 0, 0, 0], [0, 0, 0, 1, 0]])
_MOVE = np.array([[-1, 1, -1, 0, 1], [0, 0, -1, 1, -1]]).T


class FixedPoint(NamedTuple):
    """A fixed point, with the eigenvalues of the flow around it, the largest real part first."""

    rho_c: float
    rho_cd: float
    eigenvalues: NDArray[np.complex128]
    stable: bool


class PairApproximation(Closure):
    """The pair approximation for sites with `z` neighbours. `z = math.inf` is mean field.

    The paper prints twice the right dx/dt; `published` selects that form. It has the same fixed
    points, folds and cusp, but other transients, eigenvalues and thresholds.
    """

    def __init__(self, z: float = 2, *, published: bool = False) -> None:
        self.z = single("z", z, 2, np.inf)
        self.published = published
        self._pace = 2 if published else 1
        self._equations = self._derive(RULES)
        if published:
            velocity = self._equations.velocity
            velocity.jumps = sparse.csr_array(_MOVE * [1, 2] @ _READ @ velocity.jumps)
            # It can overshoot what is possible, and cutting it off would stop its way back.
            self._equations.floor, velocity.slack = np.c_[[0, 0, -1, 0, -1]], 0.5

    def _derive(self, rules: Process) -> Equations:
        return Pairs(rules, [min(self.z, WELL_MIXED)])

    @property
    def _process(self) -> Equations:
        """The printed factor of two belongs to no process, so it has no noise to go with it."""
        return self._derive(RULES) if self.published else self._equations

    def velocity(
        self, p: float, g: float, rho_c: ArrayLike, rho_cd: ArrayLike
    ) -> tuple[Floats, Floats]:
        """dc/dt and dx/dt at the given densities."""
        c, x = np.broadcast_arrays(within("rho_c", rho_c), within("rho_cd", rho_cd))
        own = parameters(*(np.full(c.size, single(*each)) for each in (("p", p), ("g", g))))
        dc, dx = _READ @ self._equations.velocity(_unknowns(c.ravel(), x.ravel()), own)
        return dc.reshape(c.shape), dx.reshape(c.shape)

    def fixed_points(self, p: float, g: float) -> list[FixedPoint]:
        """All the fixed points, by rising density of C."""
        p, g = single("p", p), single("g", g)
        own = parameters(np.array([p]), np.array([g]))
        points = []
        for c in sorted({c.item() for c in fixed_densities(p, g, self.z) if not np.isnan(c)}):
            x = slaved_pairs(np.array(c), np.array(p), np.array(g), self.z).item()
            state = _unknowns(np.array([c + 2e-100]), np.array([x + 1e-100]))
            if c == 1:  # a singular point, taken along the direction of approach
                y = self._last_neighbours(g) if p == 0 else 1
                state = np.array([[2.0**-50], [1], [2.0**-50 * (1 - y)], [2.0**-50 * y], [1]])
            jacobian = _READ @ self._equations.velocity.jacobian(state, own)[0] @ _MOVE
            values = np.sort_complex(np.linalg.eigvals(jacobian))[::-1]
            points.append(FixedPoint(c, x, values, bool(values[0].real < -1e-11)))
        return points

    def _last_neighbours(self, g: float) -> float:
        """The limit of x / (1 - c), the share of C among the neighbours of D, as D dies out."""
        square = 2 * self._pace * (1 - 1 / self.z) - 1
        linear = self._pace * (1 - 2 / self.z) - g
        if square == 0:
            return 1.0
        return (linear + np.sqrt(linear**2 + 4 * square * self._pace * g)) / (2 * square)


def _unknowns(c: Floats, x: Floats) -> Floats:
    return np.stack([1 - c, c, 1 - c - x, x, c - x])


def slaved_pairs(c: Floats, p: Floats, g: Floats, z: float) -> Floats:
    """The x at which dx/dt vanishes, but no more pairs than there are sites of either kind."""
    d = 1 - c
    r = g * (p + (1 - p) * d)
    square, linear = 2 * (1 - p) * (1 - 1 / z), (2 * (r + p) - (1 - p) * (1 - 2 / z)) * d
    source = (r * c + p * d) * d
    root = np.sqrt(linear**2 + 4 * square * source)
    with np.errstate(divide="ignore", invalid="ignore"):  # each form where it does not cancel
        x = np.where(linear > 0, 2 * source / (linear + root), (root - linear) / (2 * square))
    return np.fmin(x, np.minimum(c, d))


def fixed_densities(p: ArrayLike, g: ArrayLike, z: float) -> list[Floats]:
    """The c of the up to three fixed points, rising, and NaN for those that are missing.

    Let s be the odds that a neighbour of a D is a D, and k = (1 - p)(1 - 1/z). Then
    c = B / (R + B) with B = 1 + ps and R = s(ps + p + k), and g(1 + s)(R + pB) = R(R + B).
    """

    def solve(p: Floats, g: Floats) -> Floats:
        c = np.empty((len(p), 3))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            saddle = 1 - (1 - g) * (z - 1) / g
        saddle[~((saddle > 0) & (saddle < 1))] = np.nan
        c[:] = np.stack([0 * g, saddle, 0 * g + 1], axis=1)

        rows = p > 1e-30
        p, g = p[rows], g[rows]
        w = p + (1 - p) * (1 - 1 / z)
        quartic = [
            p * (2 * w + p - g),
            w * (w + p) + p - g * (p + w + p**2),
            w - g * (p + w + p**2),
            -g * p,
        ]
        companion = np.tile(np.eye(4, k=-1), (len(p), 1, 1))
        companion[:, 0] = -np.stack(quartic, axis=1) / p[:, None] ** 2
        roots = np.linalg.eigvals(companion)
        s = np.where((roots.imag == 0) & (roots.real >= 0), roots.real, np.nan)
        births = 1 + p[:, None] * s
        c[rows] = np.sort(births / (births + s * (p[:, None] * s + w[:, None])), axis=1)[:, :3]
        return np.sort(c, axis=1).T

    return batched(solve, within("p", p), within("g", g), outputs=3, size=20_000)
