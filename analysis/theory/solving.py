"""Where closed equations lead from a start, for hundreds of points at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.equations import Equations

ABSENT = 1e-6
"""A state whose density ends below this has died out."""
_APART = 0.01
"""Densities that differ by more than this belong to different states."""
_FINE = 1e-4
_GAMMA = 1 / (2 + 2**0.5)

Until = Callable[[Floats], NDArray[np.bool_]]
"""Which paths need not be followed further."""


class Steady(NamedTuple):
    """With a column for each point, which is NaN where the start leads to no stable state."""

    densities: Floats
    variances: Floats
    """N times that of each density, by the linear-noise approximation."""
    pairs: Floats
    several: NDArray[np.bool_]
    """Whether other starts end elsewhere."""
    cycles: NDArray[np.bool_]


def tolerance_for(equations: Equations) -> float:
    """The path decides only which state is reached, unless there is a whole line of them."""
    unknowns = equations.densities.shape[1]
    return _FINE if unknowns <= 16 else 3e-3 if unknowns <= 60 else 2e-2


def batch_for(equations: Equations) -> int:
    """How many points to solve together, so that their arrays stay near the cache."""
    size = equations.densities.shape[1] ** 2 + 4 * equations.velocity.jumps.shape[1]
    return max(1_200_000 // size, 8)


def reach(
    equations: Equations,
    x: Floats,
    parameters: Floats,
    tolerance: float | None = None,
    until: Until | None = None,
) -> tuple[Floats, Floats]:
    """The fixed points that the columns of `x` flow to, or NaN; and each density's peak on the way.

    This is Shampine and Reichelt's Rosenbrock method, with a step for each point. Steps grow until
    they are Newton's, so slow passages cost little. One that is too long for a growing mode turns
    a probability negative or has a large error, and is tried again.
    """
    f, x, unit, seen = equations.velocity, x.copy(), np.eye(len(x)), equations.densities
    tolerance, rows = tolerance or tolerance_for(equations), np.arange(x.shape[1])
    speed, peaks, inverses = f(x, parameters), seen @ x, f.jacobian(x, parameters)
    pace = abs(inverses.diagonal(0, 1, 2)).max(axis=1, initial=0).clip(1e-30, 1e15)
    steps, stale = 4 * tolerance ** (1 / 3) / pace, np.ones(len(rows), bool)
    # The method keeps its order with an old matrix, which pays where matrices are large.
    patience, floor = 3 if len(x) > 24 else 0, equations.floor
    for turn in range(int(200 + 12 / tolerance**0.5)):
        here, own, h, v = x[:, rows], parameters[:, rows], steps[rows], speed[:, rows]
        jacobian = f.jacobian(here[:, stale], own[:, stale]) if turn else inverses
        inverses[stale] = np.linalg.inv(
            unit - np.nan_to_num(_GAMMA * h[stale, None, None] * jacobian)
        )
        with np.errstate(all="ignore"):
            first = _apply(inverses, v)
            middle = f((here + h / 2 * first).clip(floor), own)
            second = _apply(inverses, middle - first) + first
            # Its steps overshoot what decays fast. The first stage is Euler's, which does not.
            plain = (np.minimum(here + h / 2 * first, here + h * second) < floor).any(axis=0)
            trial = here + h * np.where(plain, _GAMMA * first, second)
            after = f(trial.clip(floor), own)
            third = _apply(inverses, after - (6 + 2**0.5) * (second - middle) - 2 * (first - v))
            errors = _GAMMA / 2 * (after - v), (first - 2 * second + third) / 6
            error = h * _apply(inverses, np.where(plain, *errors))
            # A state that grows is followed however rare it is.
            scale = seen @ np.maximum(here, trial) + np.where(seen @ first > 0, 1e-8, 0.01)
            excess = (
                np.maximum((abs(seen @ error) / scale).max(axis=0), abs(error).sum(axis=0) / 4)
                / tolerance
            )
            # What is cut off at zero stays in the answer as an error, so it must be tiny.
            excess = np.maximum(excess, 4 * (trial < floor - 1e-11).any(axis=0))
            change = np.nan_to_num(0.9 * excess ** (-1 / 3), nan=0).clip(0.2, 10)
        taken = excess <= 1
        x[:, rows[taken]], speed[:, rows[taken]] = trial[:, taken].clip(floor), after[:, taken]
        stale = ~taken | (change > 2) | (turn % (patience + 1) == patience)
        steps[rows] = np.where(stale, h * change, h).clip(max=1e8 / pace[rows])
        peaks = np.maximum(peaks, seen @ x)
        fastest = abs(speed[:, rows]).max(axis=0)
        # Those errors can feed a steady trickle along a line of fixed points, as after an epidemic.
        is_steady = taken & (h * pace[rows] > 1e3) & (abs(after - v).max(axis=0) < 1e-3 * fastest)
        moving = fastest > np.where(is_steady, 1e-9, 1e-14) * pace[rows]
        if until:
            moving &= ~until(x)[rows]
        if not moving.all():
            rows, stale, inverses = rows[moving], stale[moving], inverses[moving]
        if not len(rows):
            break
    x[:, rows] = np.nan
    return x, peaks


def _apply(matrices: Floats, columns: Floats) -> Floats:
    return (matrices @ columns.T[..., None])[..., 0].T


def steady(equations: Equations, parameters: Floats, chances: Floats, noisy: bool) -> Steady:
    """The state that a random start leads to, and what can be said of it."""
    k, n = chances.shape
    x, peaks = reach(equations, equations.start(chances), parameters)
    if tolerance_for(equations) > _FINE and (frozen := _is_frozen(equations, x, parameters)).any():
        start = equations.start(chances[:, frozen])
        x[:, frozen] = reach(equations, start, parameters[:, frozen], _FINE)[0]
    cycles, densities = np.isnan(x[0]), equations.densities @ x
    # What died out must stay away if a little is put back, or the path only passed by a corner.
    rows = np.flatnonzero(((densities < ABSENT) & (peaks > ABSENT)).any(axis=0))
    present = equations.start(peaks[:, rows] / peaks[:, rows].sum(axis=0))
    nudged = (1 - 1e-4) * x[:, rows] + 1e-4 * present
    if len(rows):
        returns = reach(equations, nudged, parameters[:, rows], 0.05)[1] > 0.05
        cycles[rows] = (returns & (densities[:, rows] < ABSENT)).any(axis=0)
    variances, unstable = np.full((k, n), np.nan), np.zeros(n, bool)
    alive = densities >= ABSENT
    for states in np.unique(alive[:, ~cycles], axis=1).T:
        rows = np.flatnonzero((states == alive.T).all(axis=1) & ~cycles)
        found = fluctuations(equations, x[:, rows], parameters[:, rows], states, noisy)
        variances[:, rows], unstable[rows], cycles[rows] = found
    several = unstable & ~cycles
    rows = np.flatnonzero(~unstable & ~cycles)
    several[rows] = has_others(
        equations, parameters[:, rows], chances[:, rows], densities[:, rows], x[:, rows]
    )
    x[:, cycles | unstable] = np.nan
    pairs = np.full((k, k, n), np.nan) if equations.pairs is None else equations.pairs @ x
    densities = equations.densities @ x
    densities = np.where(densities < ABSENT / 10, 0, densities)
    return Steady(densities / densities.sum(axis=0), variances, pairs.clip(0, 1), several, cycles)


def _is_frozen(equations: Equations, x: Floats, parameters: Floats) -> NDArray[np.bool_]:
    """Whether several states are left that do nothing to each other, as after an epidemic."""
    left = np.nan_to_num(equations.densities @ x) >= ABSENT
    mixed = equations.start(left / np.maximum(left.sum(axis=0), 1))
    return (left.sum(axis=0) > 1) & ~equations.velocity(mixed, parameters).any(axis=0)


def has_others(
    equations: Equations,
    parameters: Floats,
    chances: Floats,
    densities: Floats,
    x: Floats | None = None,
) -> NDArray[np.bool_]:
    """Whether other starts lead elsewhere than to the `densities` that these `chances` led to.

    Large clusters ask a smaller one, and count it as a yes if that is itself far off.
    """
    several, scout = np.zeros(chances.shape[1], bool), equations.scout()
    if not len(several):
        return several
    if x is None or scout is not equations:
        x = reach(scout, scout.start(chances), parameters, 0.01)[0]
        several |= abs(scout.densities @ x - densities).max(axis=0) > 0.2
    for other in _other_starts(scout, chances):
        rows = np.flatnonzero(~several & ~np.isnan(x[0]))
        several[rows] = _strays(scout, scout.start(other[:, rows]), parameters[:, rows], x[:, rows])
    return several


def _strays(
    equations: Equations, start: Floats, parameters: Floats, known: Floats
) -> NDArray[np.bool_]:
    """Whether the path from a start fails to come back near a known state."""
    if not start.size:
        return np.zeros(0, bool)
    end = reach(equations, start, parameters, 0.05, lambda x: abs(x - known).sum(0) < _APART)[0]
    return ~(abs(equations.densities @ (end - known)).max(axis=0) < _APART)


def _other_starts(equations: Equations, chances: Floats) -> list[Floats]:
    """Nearly all of one state, for each that a rule changes. The others keep their shares."""
    changed = {
        s
        for rule in equations.rules.rules
        for move in zip(*rule[:2], strict=True)
        if len({*move}) > 1
        for s in move
    }
    moves = np.isin(range(len(chances)), list(changed))[:, None]
    free = (chances * moves).sum(axis=0)
    sprinkled = np.where(moves, 0.02 * free / len(changed), chances)
    return [sprinkled + 0.98 * free * np.eye(len(chances))[:, [state]] for state in sorted(changed)]


def fluctuations(
    equations: Equations, x: Floats, parameters: Floats, states: NDArray[np.bool_], noisy: bool
) -> tuple[Floats, NDArray[np.bool_], NDArray[np.bool_]]:
    """Among the `states` that are present: the variances, and whether a mode grows, or spirals."""
    kept = equations.holds[~states].sum(axis=0) == 0
    basis, x = equations.basis(kept), x * kept[:, None]
    grows, spirals = np.zeros((2, x.shape[1]), bool)
    if not basis.size:
        return np.zeros((len(states), x.shape[1])), grows, spirals
    jacobian = basis.T @ equations.velocity.jacobian(x, parameters) @ basis
    pace = abs(jacobian).max(axis=(1, 2), keepdims=True) + 1e-300
    variances = np.full((x.shape[1], len(states)), np.nan)
    if noisy:
        seen, noise = equations.densities @ basis, basis.T @ equations.noise(x, parameters) @ basis
        variances = np.einsum(
            "si,pij,sj->ps", seen, lyapunov(jacobian / pace, noise / pace), seen, optimize=True
        )
    doubtful = np.isnan(variances[:, 0])
    modes = np.linalg.eigvals((jacobian / pace)[doubtful])
    growing = modes.real > 1e-6
    grows[doubtful] = growing.any(axis=1)
    spirals[doubtful] = (growing & (abs(modes.imag) > 1e-6)).any(axis=1)
    return variances.T, grows, spirals


def lyapunov(jacobian: Floats, noise: Floats) -> Floats:
    """The stationary covariances X, with J X + X J' + noise = 0; NaN unless J is stable.

    The Cayley transform turns this into the sum over k of A^k Q A'^k, and each squaring of A
    doubles the terms summed. scipy's solver takes one matrix at a time, ten times as slowly.
    """
    identity = np.eye(jacobian.shape[1])
    resolvent = np.linalg.inv(identity - jacobian)
    power = 2 * resolvent - identity
    covariance = 2 * resolvent @ noise @ resolvent.mT
    result = np.full_like(covariance, np.nan)
    rows = np.arange(len(power))
    for _ in range(24):
        covariance += power @ covariance @ np.ascontiguousarray(power.mT)
        power = power @ power
        size = abs(power).max(axis=(1, 2))
        result[rows[size < 1e-6]] = covariance[size < 1e-6]
        going = (size >= 1e-6) & (size < 1e12)
        if not going.all():
            rows, power, covariance = rows[going], power[going], covariance[going]
        if not rows.size:
            break
    return result
