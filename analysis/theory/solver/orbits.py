"""Paths that do not come to rest: do they close, spiral in, or run close to extinction?"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.equations import Equations
from transect.analysis.theory.solver.faces import Face, Flags, alike, totals_of
from transect.analysis.theory.solver.paths import RAREST, Paths
from transect.analysis.theory.solver.roots import isolated_roots
from transect.analysis.theory.solver.stability import leading_mode

_ROUGH, _FINE = 5e-5, 2e-7
"""Tolerances: while turns still differ plainly, and once they are nearly alike."""
_STEPS, _LOOKS = 80, 32
_CLOSED = 5e-5
"""By how much a cycle may miss its start, as a share of its swing."""
_MOST_LOOPS = 4
"""How often a cycle may cross its section before it closes."""


class Turns(NamedTuple):
    """The latest turns of one path."""

    mean: Floats
    """Of the unknowns, over time."""
    amplitude: Floats
    """Of each density: half the way from its trough to its peak."""
    period: float
    is_closed: bool
    shrinking: Floats
    """The logarithm of the ratio of swings, for each of the last two turns to the one before."""
    ahead: Floats | None
    """Where the path will be after many more turns, if that can be told."""


class Orbits(NamedTuple):
    """For each point. `x` is the mean over a cycle, or else where the path was left."""

    x: Floats
    amplitude: Floats
    period: Floats
    """NaN without a cycle."""
    resting: Flags
    revived: Flags
    """By state: whether it grew again after it had all but died out."""


def follow_orbits(equations: Equations, x: Floats, parameters: Floats) -> Orbits:
    """Follow the paths closely, and look at their turns now and then."""
    seen, count = equations.densities, x.shape[1]
    nothing = np.full((len(seen), count), np.nan)
    found = Orbits(x.copy(), nothing, nothing[0].copy(), np.zeros(count, bool), nothing > 0)
    histories = {row: np.append(0, x[:, row])[None] for row in range(count)}
    tolerance = np.full(count, _ROUGH)
    for _ in range(_LOOKS):
        rows = np.array(list(histories))
        paths = Paths(
            equations, found.x[:, rows], parameters[:, rows], tolerance[rows], troughs=True
        )
        record, found.revived[:, rows] = _record(paths)
        found.x[:, rows], found.resting[rows] = paths.x, paths.resting
        turning = {}
        for row, steps in zip(rows, record, strict=True):
            steps[:, 0] += histories[row][-1, 0]
            histories[row] = np.concatenate([histories[row], steps])
            densities = steps[:, 1:] @ seen.T
            is_stuck = (np.ptp(densities, axis=0) <= 10 * _ROUGH * densities.max(axis=0)).all()
            if found.resting[row] or found.revived[:, row].any() or is_stuck:
                del histories[row]
            elif turns := _turns(histories[row], seen):
                turning[row] = turns
        for row, focus in _foci(equations, turning, parameters).items():
            found.x[:, row], found.resting[row] = focus, True
            del histories[row], turning[row]
        for row, turns in turning.items():
            was_fine = tolerance[row] == _FINE
            if turns.is_closed or abs(turns.shrinking[-1]) < 0.02 or turns.amplitude.max() < 0.01:
                tolerance[row] = _FINE
            if turns.is_closed and was_fine:
                found.x[:, row], found.amplitude[:, row], found.period[row] = turns[:3]
                del histories[row]
            elif turns.ahead is not None:
                found.x[:, row], histories[row] = turns.ahead, np.append(0, turns.ahead)[None]
        if not histories:
            break
    return found


def _record(paths: Paths) -> tuple[Floats, Flags]:
    """The time and the unknowns, by point and step; and the states that came back from nothing."""
    seen, steps = paths.equations.densities, []
    revived = np.zeros(paths.peaks.shape, bool)
    lowest = paths.peaks.copy()
    for _ in range(_STEPS):
        rows = np.flatnonzero(~paths.resting & ~revived.any(axis=0))
        if len(rows):
            paths.step(rows)
        densities = seen @ paths.x
        lowest = np.minimum(lowest, densities)
        revived |= (lowest < RAREST) & (densities > 10 * lowest) & (lowest > 0)
        steps.append(np.vstack([paths.time, paths.x]))
    return np.transpose(steps, (2, 0, 1)), revived


def _turns(history: Floats, seen: Floats) -> Turns | None:
    """A turn begins where the density that swings most rises through the middle of its range."""
    history = history[np.append(True, np.diff(history[:, 0]) > 0)]
    if len(history) < 20:
        return None
    times, densities = history[:, 0], history[:, 1:] @ seen.T
    late = densities[len(densities) // 2 :]
    state = np.ptp(late, axis=0).argmax()
    level = (late[:, state].min() + late[:, state].max()) / 2
    if np.ptp(late[:, state]) < 100 * _FINE * level:
        return None
    height = CubicSpline(times, densities[:, state] - level)
    crossings = height.roots(extrapolate=False)
    crossings = crossings[height(crossings, 1) > 0]
    if len(crossings) < 4:
        return None
    path = CubicSpline(times, history[:, 1:])

    def swing(begin: float, end: float) -> Floats:
        first, last = np.interp([begin, end], times, np.arange(len(times)))
        steps = np.linspace(first, last, 1000)
        return np.ptp(path(np.interp(steps, np.arange(len(times)), times)) @ seen.T, axis=0)

    swings = np.array([swing(*crossings[[i - 1, i]])[state] for i in (-3, -2, -1)])
    loops = _loops(crossings, path(crossings), swings[-1])
    begin, end = crossings[-1 - (loops or 1)], crossings[-1]
    return Turns(
        path.integrate(begin, end) / (end - begin),
        swing(begin, end) / 2,
        end - begin,
        loops is not None,
        np.diff(np.log(swings)),
        _ahead(path(crossings[-3:]), swings[-1]),
    )


def _loops(times: Floats, places: Floats, swing: float) -> int | None:
    """After how many crossings the path is back at the same place, twice and in the same time."""
    for loops in range(1, min(_MOST_LOOPS, (len(times) - 1) // 2) + 1):
        last = [-1 - 2 * loops, -1 - loops, -1]
        earlier, later = np.diff(times[last])
        gap = abs(np.diff(places[last], axis=0)).max()
        if gap < _CLOSED * swing and abs(later - earlier) < 10 * _CLOSED * later:
            return loops
        if loops == 1 and gap < 100 * _CLOSED * swing:  # it has yet to settle on a single loop
            return None
    return None


def _ahead(places: Floats, swing: float) -> Floats | None:
    """Aitken's extrapolation of three crossings that creep along a line."""
    first, second = np.diff(places, axis=0)
    ratio = second @ first / (first @ first + 1e-300)
    if ratio < 0.5 or np.linalg.norm(second - ratio * first) > 0.05 * np.linalg.norm(second):
        return None
    room = np.minimum(swing / 4, (places[-1] + RAREST) / 2) / (abs(second) + 1e-300)
    turns = min(ratio / (1 - ratio) if ratio < 1 else np.inf, room.min())
    return (places[-1] + turns * second).clip(0) if turns > 2 else None


def _foci(equations: Equations, turning: dict[int, Turns], parameters: Floats) -> dict[int, Floats]:
    """The stable fixed points on which paths close in steadily, as their modes say they must."""
    means = np.zeros((equations.densities.shape[1], parameters.shape[1]))
    for row, turns in turning.items():
        means[:, row] = turns.mean
    foci = {}
    for present, rows in alike(equations.densities @ means > RAREST, np.array(list(turning), int)):
        face = Face(equations, present, parameters[:, rows])
        start = means[face.kept][:, rows].clip(1e-300)
        x, is_root = isolated_roots(face, start, parameters[:, rows], totals_of(face.sums, start))
        mode = leading_mode(face, np.where(is_root, x, start), parameters[:, rows])
        for i in np.flatnonzero(is_root & mode.decays):
            turns = turning[rows[i]]
            (earlier, later), expected = turns.shrinking, mode.value[i].real * turns.period
            if later < min(expected / 3, 0.8 * earlier) + _CLOSED:
                foci[rows[i]] = face.lift(x)[:, i]
    return foci
