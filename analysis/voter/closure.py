"""What follows from any closed set of equations for the densities on an infinite lattice."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from transect.analysis.theory.batches import Floats, batched, single, within
from transect.analysis.theory.equations import Equations
from transect.analysis.theory.solver.continuation import ALONG, Axis, Continuation
from transect.analysis.theory.solver.faces import Face, totals_of
from transect.analysis.theory.solver.paths import Paths, batch_for, reach, tolerance_for
from transect.analysis.theory.solver.roots import isolated_roots
from transect.analysis.theory.solver.steady import Steady, steady
from transect.analysis.voter.model import RULES, Moments, chances, parameters
from transect.kernels.errors import InputError
from transect.kernels.rules.process.description import Process
from transect.kernels.rules.reading.table import read_rules

_G = Axis(0.2, 1, stride=0.1)
"""Where folds are sought. Larger clusters have them at lower g, as p nears 0."""


class Flow(NamedTuple):
    """Densities in time."""

    rho_c: Floats
    rho_cd: Floats


class Folds(NamedTuple):
    """Two states are stable for `g_low` < g < `g_high`. All is NaN where there is one at any g.

    The D-rich state ends at `g_low` with density `rho_c_low`, and the C-rich state at `g_high`
    with density `rho_c_high`.
    """

    g_low: Floats
    g_high: Floats
    rho_c_low: Floats
    rho_c_high: Floats


class Cusp(NamedTuple):
    """Where the folds meet. No larger p is bistable."""

    p: float
    g: float
    rho_c: float


def moments_of(found: Steady, sites: ArrayLike) -> Moments:
    """What is measured of the voter model. An infinite lattice has no variance."""
    variance = np.where(np.isinf(sites), 0, found.variances[1] / np.asarray(sites))
    return Moments(found.densities[1], found.pairs[1], variance)


class Closure:
    """The voter model's questions, put to closed equations that were derived from its rules."""

    _equations: Equations

    def _measure(self, x: Floats) -> list[Floats]:
        """c and the density of C-D pairs."""
        assert self._equations.pairs is not None
        return [
            (form @ x).clip(0, 1)
            for form in (self._equations.densities[1], self._equations.pairs[0, 1])
        ]

    def flow(self, p: float, g: float, rho0: float, times: ArrayLike) -> Flow:
        """The densities at the given times after a random start."""
        own = parameters(np.array([single("p", p)]), np.array([single("g", g)]))
        when, velocity = within("times", times, 0, 1e6), self._equations.velocity
        path = solve_ivp(
            lambda _, x: velocity(x[:, None], own)[:, 0],
            (0, when.max(initial=1)),
            self._equations.start(chances(np.array([single("rho0", rho0)])))[:, 0],
            "LSODA",  # once the state has settled, explicit steps stay short
            dense_output=True,
            jac=lambda _, x: velocity.jacobian(x[:, None].clip(0), own)[0],
            rtol=1e-9,
            atol=1e-12,
        )
        return Flow(*np.reshape(self._measure(path.sol(when.ravel())), (2, *when.shape)))

    def steady_state(
        self, p: ArrayLike, g: ArrayLike, rho0: ArrayLike = 0.5, N: ArrayLike = np.inf
    ) -> Moments:
        """The state reached from a random start, and its linear-noise variance on `N` sites."""
        sites = within("N", N, 1, np.inf)
        noisy = bool(np.isfinite(sites).any())

        def solve(p: Floats, g: Floats, rho0: Floats) -> Moments:
            return moments_of(self._steady(p, g, rho0, noisy, others=False), 1 if noisy else np.inf)

        points = within("p", p), within("g", g), within("rho0", rho0)
        c, x, variance = batched(solve, *points, outputs=3, size=self._batch, label="steady states")
        spread = np.ones_like(sites)  # gives the densities the shape of N as well
        return Moments(c * spread, x * spread, variance / sites)

    def threshold(self, rho0: ArrayLike) -> Floats:
        """The g above which D wins from a random start, without immigration."""

        def solve(rho0: Floats) -> list[Floats]:
            # A few dozen small systems cost no more than one, so the bracket is cut many ways.
            cuts = int(np.clip(self._batch / 100 / len(rho0), 3, 63))
            low, width, start = np.zeros_like(rho0), 1.0, chances(rho0.repeat(cuts))

            def decided(paths: Paths) -> NDArray[np.bool_]:
                return (equations.densities @ paths.x / start).min(axis=0) < 1 / 30

            while width > 2e-7:
                width /= cuts + 1
                g = (low[:, None] + width * np.arange(1, cuts + 1)).ravel()
                x = reach(equations, equations.start(start), parameters(0 * g, g), fine, decided).x
                low += width * (self._measure(x)[0] > start[1]).reshape(-1, cuts).sum(axis=1)
            return [low + width / 2]

        equations, fine = self._equations, tolerance_for(self._equations) / 30
        return batched(solve, within("rho0", rho0, 1e-6, 1 - 1e-6), outputs=1, size=self._batch)[0]

    def folds(self, p: ArrayLike) -> Folds:
        """The edges in g of the bistable region, at each p."""

        def solve(p: Floats) -> Floats:
            folds = np.full((4, len(p)), np.nan)
            if (p == 0).any() and (onset := self.threshold(1e-6)) < 1 - 1e-6:
                folds[:, p == 0] = [[onset], [1], [0], [1]]
            rows = np.flatnonzero(p > 0)
            if not rows.size:
                return folds
            continuation, curves = self._curves(p[rows])
            for row, curve in zip(rows, curves, strict=True):
                nodes = continuation.folds(continuation.refined(curve))
                if len(nodes.T) == 2:
                    folds[:, row] = np.concatenate(self._read(nodes[:, np.argsort(nodes[ALONG])]))
            return folds

        values = within("p", p)
        if (tiny := values[(values > 0) & (values < 1e-6)]).size:
            raise InputError(f"p = {tiny[0]:g} is too small to find folds. Use 0, or 1e-6 to 1.")
        return Folds(*batched(solve, values, outputs=4, size=max(self._batch // 4, 1)))

    def cusp(self) -> Cusp:
        """The tip of the bistable region; NaN if there is no such region at p = 1e-6."""

        @functools.cache
        def flattest(p: float) -> tuple[float, Floats]:
            """The least slope of g against 1 - c, which is negative between folds; and where."""
            continuation, (curve,) = self._curves(np.array([p]))
            g, c = self._read(curve)
            arc = continuation.around(curve, int((np.diff(g) / -np.diff(c)).argmin()))
            place = min([-1, *arc.inflections(), 1], key=arc.slope)
            return arc.slope(place) / np.ptp(self._read(arc([-1, 1]))[1]), arc(place)

        for low in 1e-2, 1e-4, 1e-6:  # curves are long at small p
            if flattest(low)[0] < 0:
                p = brentq(lambda p: flattest(p)[0], low, 0.1, xtol=1e-10)
                return Cusp(p, *(each.item() for each in self._read(flattest(p)[1])))
        return Cusp(np.nan, np.nan, np.nan)

    def _curves(self, p: Floats) -> tuple[Continuation, list[Floats]]:
        """At each p, the curve of all fixed points, from the lowest g. Its label is p."""
        equations, own = self._process, parameters(p, np.full_like(p, _G.low))
        face = Face(equations, np.ones(2, bool), own)
        x = reach(equations, equations.start(chances(np.ones_like(p))), own).x
        totals = totals_of(face.sums, x[:, :1])
        # A path leaves the rarest arrangements at rough values, or even at 0.
        rough = np.maximum(x, equations.start(equations.densities @ x))
        x = isolated_roots(face, rough, own, totals.repeat(len(p), axis=1))[0]

        def conditions(along: Floats, p: Floats) -> tuple[Floats, Floats]:
            return parameters(p, _G.value(along)), totals.repeat(len(p), axis=1)

        continuation = Continuation(face, _G, conditions)
        curves = continuation.through(np.vstack([x, 0 * p, p]))
        return continuation, [curve[:, ::-1] if curve[ALONG, 0] else curve for curve in curves]

    def _read(self, nodes: Floats) -> tuple[Floats, Floats]:
        """g and c."""
        return _G.value(nodes[ALONG]), self._measure(nodes[:ALONG])[0]

    @property
    def _batch(self) -> int:
        return batch_for(self._equations)

    @property
    def _process(self) -> Equations:
        """The equations whose noise is wanted."""
        return self._equations

    def _steady(
        self, p: Floats, g: Floats, rho0: Floats, noisy: bool = True, others: bool = True
    ) -> Steady:
        noise, label = self._process if noisy else None, "steady states" if others else ""
        return steady(self._equations, parameters(p, g), chances(rho0), noise, others, label)

    def branch(self, p: ArrayLike, rate: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """g, c and dg/d(rate) of the fixed point at which a C turns D at the given rate.

        With that rate held fixed the model is a contact process with immigration, whose single
        stationary state traces all the branches. They are stable where the slope is positive.
        """
        (rate, p), held = (
            np.broadcast_arrays(within("rate", rate, 0, 2), within("p", p)),
            self._held,
        )
        own, basis = parameters(p.ravel(), rate.ravel()), held.basis()
        x = reach(held, held.start(chances(1 - own[1] / 2)), own, 0.5).x
        push = held.velocity(x, own) - held.velocity(x, own + np.array([[0], [1], [0]]))
        jacobian = basis.T @ held.velocity.jacobian(x, own) @ basis
        dc = np.linalg.solve(jacobian, (push.T @ basis)[..., None])[..., 0] @ (
            held.densities[1] @ basis
        )
        c = (held.densities[1] @ x).reshape(p.shape)
        arrivals = 1 - (1 - p) * c
        g = rate / arrivals
        return g, c, (1 + g * (1 - p) * dc.reshape(p.shape)) / arrivals

    @functools.cached_property
    def _held(self) -> Equations:
        table = RULES.table()
        return self._derive(read_rules(table | {"rules": table["rules"] | {"C -> D": "g"}}))

    def _derive(self, rules: Process) -> Equations:
        raise NotImplementedError
