"""The equations among some of the states: which sets keep to themselves, and what they conserve."""

import copy
import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.equations import Equations, Terms

Flags = NDArray[np.bool_]
Rows = NDArray[np.intp]


@functools.lru_cache(maxsize=8)
def _with_turnover(velocity: Terms) -> Terms:
    both = copy.copy(velocity)
    both.jumps = sparse.vstack([velocity.jumps, abs(velocity.jumps)]).tocsr()
    return both


def motion(equations: Equations, x: Floats, parameters: Floats) -> tuple[Floats, Floats]:
    """Each unknown's velocity, and its turnover: its gains plus its losses."""
    both = _with_turnover(equations.velocity)(x, parameters)
    return both[: len(x)], abs(both[len(x) :])


def apply(matrices: Floats, columns: Floats) -> Floats:
    """Each point's matrix times its column."""
    return (matrices @ columns.T[..., None])[..., 0].T


def invert(matrices: Floats) -> Floats:
    """Each point's inverse. One that is singular must not stop the others."""
    matrices = np.nan_to_num(matrices, posinf=0, neginf=0)
    try:
        return np.asarray(np.linalg.inv(matrices), float)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.pinv(matrices), float)


def totals_of(sums: Floats, x: Floats) -> Floats:
    """The value of each sum. One that cancels is made exactly 0, as it may tie rare unknowns."""
    totals = sums @ x
    return np.where(abs(totals) < 1e-11 * (abs(sums) @ abs(x)), 0, totals)


def restore(sums: Floats, x: Floats, totals: Floats, rounds: int = 1) -> Floats:
    """`x` with these totals. Each unknown changes in proportion to itself, and keeps its sign."""
    for _ in range(rounds):
        missing = totals - sums @ x
        if (abs(missing) <= 1e-15 * (abs(sums) @ abs(x))).all():
            break
        size = np.sqrt(sums**2 @ abs(x))
        size[size == 0] = np.inf
        scaled = sums / size.T[:, :, None]
        overlaps = (scaled * abs(x).T[:, None]) @ scaled.mT + 1e-12 * np.eye(len(sums))
        pulls = np.linalg.solve(overlaps, (missing / size).T[..., None])[..., 0].T / size
        x = x + abs(x) * np.expm1((sums.T @ pulls).clip(-2, 2))
    return x


def distinct_sums(sums: Floats) -> Floats:
    """Without the rows that are zero, or repeat another but for the sign."""
    sums = sums[sums.any(axis=1)]
    leading = sums[np.arange(len(sums)), (sums != 0).argmax(axis=1)]
    return np.unique(sums * np.sign(leading)[:, None], axis=0)


def alike(flags: Flags, rows: Rows) -> Iterator[tuple[Flags, Rows]]:
    """Each distinct column of `flags` among the `rows`, with the rows that have it."""
    for column in np.unique(flags[:, rows], axis=1).T if len(rows) else ():
        yield column, rows[(column == flags[:, rows].T).all(axis=1)]


def _mixtures(present: Flags, count: int) -> Floats:
    """Chances of the present states. In every second column, some are rarer by many orders."""
    draws = np.random.default_rng(0).exponential(size=(len(present), count))
    draws[:, 1::2] **= 6
    draws = (draws + 1e-12) * present[:, None]
    return draws / draws.sum(axis=0)


def _sampled(parameters: Floats, least: int) -> Floats:
    """Every point twice in a row, as `_mixtures` alternate, and again up to `least` columns."""
    count = max(least, 2 * parameters.shape[1])
    return parameters[:, np.arange(count) // 2 % parameters.shape[1]]


def reachable(equations: Equations, present: Flags, parameters: Floats) -> Flags:
    """The states that can arise from the `present` ones, at any of the points."""
    own = _sampled(parameters, 64)
    while not present.all():
        x = equations.start(_mixtures(present, own.shape[1]))
        made = (equations.densities @ equations.velocity(x, own) > 0).any(axis=1)
        if not (made & ~present).any():
            break
        present = present | made
    return present


class Face:
    """The equations while only the `present` states are there, in the unknowns that are `kept`."""

    def __init__(self, equations: Equations, present: Flags, parameters: Floats) -> None:
        self.equations, self.present = equations, present
        self.kept: Flags = equations.holds[~present].sum(axis=0) == 0
        self.densities = equations.densities[:, self.kept]
        self._constraints = distinct_sums(equations.constraints[:, self.kept])
        self.basis, self.conserved = self._directions(parameters)
        """Orthonormal directions in which the unknowns move, and sums that the rules keep."""
        self.sums = np.concatenate([self._constraints, self.conserved])
        """All the sums of the unknowns that stay as they start, at all of the points."""

    def _shaken(self, count: int) -> Floats:
        """States with all sorts of densities and correlations."""
        x = self.start(_mixtures(self.present, count))
        shaken = x * np.random.default_rng(1).uniform(0.5, 1.5, x.shape)
        return restore(self._constraints, shaken, totals_of(self._constraints, x), 8)

    def _directions(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Velocities at scattered states span the directions of motion. The rest is conserved."""
        free = linalg.null_space(self._constraints)
        if not free.size:
            return free, free.T
        own = _sampled(parameters, 4 * free.shape[1] + 64)
        speed, turnover = self.motion(self._shaken(own.shape[1]), own)
        samples = np.nan_to_num(free.T @ speed / (turnover.max(axis=0) + 1e-300))
        directions, sizes, _ = np.linalg.svd(samples, full_matrices=False)
        moves = sizes > 1e-12
        conserved = (free @ directions[:, ~moves]).T
        return free @ directions[:, moves], np.where(abs(conserved) < 1e-13, 0, conserved)

    def moving_densities(self, parameters: Floats) -> Rows:
        """At each point by itself, in how many directions the densities can move."""
        count = 2 * self.present.sum() + 4
        x = np.tile(self._shaken(count), parameters.shape[1])
        speed, turnover = self.motion(x, parameters.repeat(count, axis=1))
        samples = np.nan_to_num(self.densities @ speed / (turnover.max(axis=0) + 1e-300))
        return np.linalg.matrix_rank(samples.T.reshape(-1, count, len(samples)), tol=1e-12)

    def has_lines(self, whole: "Face") -> bool:
        """Whether it conserves more than the `whole`, so that its fixed points form lines."""
        inherited = np.linalg.matrix_rank(whole.sums[:, self.kept[whole.kept]], tol=1e-5)
        return bool(self.kept.sum() - self.basis.shape[1] > inherited)

    def start(self, chances: Floats) -> Floats:
        """For a random mix of the present states, in the proportions of these chances."""
        chances = chances * self.present[:, None]
        return self.equations.start(chances / chances.sum(axis=0).clip(1e-300))[self.kept]

    def scattered(self, count: int) -> Floats:
        """Starts with all sorts of densities."""
        return self.start(_mixtures(self.present, count) + 1e-6)

    def lift(self, x: Floats) -> Floats:
        """With zeros for the unknowns that are not kept."""
        whole = np.zeros((len(self.kept), x.shape[1]))
        whole[self.kept] = x
        return whole

    def motion(self, x: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        speed, turnover = motion(self.equations, self.lift(x), parameters)
        return speed[self.kept], turnover[self.kept]

    def jacobian(self, x: Floats, parameters: Floats) -> Floats:
        jacobian = self.equations.velocity.jacobian(self.lift(x), parameters)
        return jacobian if self.kept.all() else jacobian[:, self.kept][:, :, self.kept]
