"""What follows from any closed set of equations for the densities on an infinite lattice."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.optimize.elementwise import find_root

from transect.analysis.theory.batches import Floats, batched, single, within
from transect.analysis.theory.equations import Equations
from transect.analysis.theory.solving import (
    ABSENT,
    batch_for,
    fluctuations,
    has_others,
    reach,
    tolerance_for,
)
from transect.analysis.voter.model import RULES, Moments, chances, parameters
from transect.kernels.errors import InputError
from transect.kernels.rules.process.description import Process
from transect.kernels.rules.reading.table import read_rules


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

        def solve(p: Floats, g: Floats, rho0: Floats) -> list[Floats]:
            x = self._reach(p, g, rho0)
            c, pairs = self._measure(x)
            variance = 0 * c
            rows = np.flatnonzero((c * (1 - c) > 1e-13) & noisy)
            if rows.size:  # starts that reach one state share its variance
                labels = np.column_stack([p[rows], g[rows], c[rows].round(7)])
                _, first, same = np.unique(labels, axis=0, return_index=True, return_inverse=True)
                own = parameters(p, g)[:, rows[first]]
                found = fluctuations(self._process, x[:, rows[first]], own, np.ones(2, bool), True)
                variance[rows] = found[0][1, same.ravel()]
            return [c, pairs, variance]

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

            def decided(x: Floats) -> NDArray[np.bool_]:
                return (equations.densities @ x / start).min(axis=0) < 1 / 30

            while width > 2e-7:
                width /= cuts + 1
                g = (low[:, None] + width * np.arange(1, cuts + 1)).ravel()
                x = reach(equations, equations.start(start), parameters(0 * g, g), fine, decided)
                low += width * (self._measure(x[0])[0] > start[1]).reshape(-1, cuts).sum(axis=1)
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
            steepest, slope = self._steepest(p[rows])
            rows, steepest = rows[slope < 0], steepest[slope < 0]
            if rows.size:
                brackets = [steepest, p[rows] / 10], [np.ones(rows.size), steepest]
                rate = find_root(self._slope, tuple(map(np.array, brackets)), args=(p[rows],)).x
                folds[:, rows] = np.concatenate(self.branch(p[rows], rate)[:2])
            return folds

        values = within("p", p)
        if (tiny := values[(values > 0) & (values < 1e-6)]).size:
            raise InputError(f"p = {tiny[0]:g} is too small to find folds. Use 0, or 1e-6 to 1.")
        return Folds(*batched(solve, values, outputs=4, size=max(self._batch // 16, 1)))

    def cusp(self) -> Cusp:
        """The tip of the bistable region; NaN if there is no such region at p = 1e-6."""

        def slope(log_p: float) -> float:
            return self._steepest(np.exp([log_p]))[1].item()

        if slope(np.log(1e-6)) >= 0:
            return Cusp(np.nan, np.nan, np.nan)
        p = np.exp([brentq(slope, np.log(1e-6), np.log(0.2), xtol=1e-9)])
        g, c, _ = self.branch(p, self._steepest(p)[0])
        return Cusp(p.item(), g.item(), c.item())

    @property
    def _batch(self) -> int:
        return batch_for(self._equations)

    @property
    def _process(self) -> Equations:
        """The equations whose noise is wanted."""
        return self._equations

    def _reach(self, p: Floats, g: Floats, rho0: Floats) -> Floats:
        equations = self._equations
        x = reach(equations, equations.start(chances(rho0)), parameters(p, g))[0]
        c = self._measure(x)[0]
        absorbed = (p == 0) & (abs(c - c.round()) < ABSENT)  # the last D can go as slowly as 1/t
        x[:, absorbed] = equations.start(chances(c[absorbed].round()))
        return x

    def _several(self, p: Floats, g: Floats, rho0: Floats, c: Floats) -> NDArray[np.bool_]:
        """Whether other starts end elsewhere than at c, where `rho0` led."""

        def solve(p: Floats, g: Floats, rho0: Floats, c: Floats) -> list[Floats]:
            return [
                has_others(self._equations, parameters(p, g), chances(rho0), chances(c)).astype(
                    float
                )
            ]

        size = batch_for(self._equations.scout())
        return (
            batched(solve, p, g, rho0, c.round(9), outputs=1, size=size, label="other states")[0]
            > 0
        )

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
        x = reach(held, held.start(chances(1 - own[1] / 2)), own, 0.5)[0]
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

    def _slope(self, rate: Floats, p: Floats) -> Floats:
        return self.branch(p, rate)[2]

    def _steepest(self, p: Floats) -> tuple[Floats, Floats]:
        """The rate at which g falls fastest along the branch, and the slope there."""
        grid = np.geomspace(p / 10, 1, 32, axis=1)
        least = grid[np.arange(len(p)), self._slope(grid, p[:, None]).argmin(axis=1).clip(1, 30)]
        # A polynomial through nearby slopes places their flat minimum better than a search can.
        nodes, spacing = chebyshev.chebpts1(14), grid[:, 1] / grid[:, 0]
        slopes = self._slope(least * spacing ** nodes[:, None], p)
        fits, at = chebyshev.chebfit(nodes, slopes, 13), nodes[slopes.argmin(axis=0)]
        for _ in range(8):
            first, second = (
                chebyshev.chebval(at, chebyshev.chebder(fits, n), False) for n in (1, 2)
            )
            at = (at - first / np.maximum(second, 1e-12)).clip(-1, 1)
        rate = least * spacing**at
        return rate, self._slope(rate, p)
