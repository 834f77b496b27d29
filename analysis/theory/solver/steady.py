"""What closed equations predict for runs from a random start, and what to say about it."""

from typing import NamedTuple

import numpy as np

from transect.analysis.theory.batches import Answer, Floats, batched
from transect.analysis.theory.equations import Equations
from transect.analysis.theory.solver.faces import (
    Face,
    Flags,
    Rows,
    alike,
    reachable,
    restore,
    totals_of,
)
from transect.analysis.theory.solver.fates import APART, Ends, Fate
from transect.analysis.theory.solver.paths import Paths, batch_for, reach
from transect.analysis.theory.solver.stability import variances

_ON_A_LINE, _ROUGH = 1e-6, 0.03
"""Tolerances: where the path's error stays in its end, and where only the kind of end matters."""
_NOTES = {
    Fate.LINE: "Where the start decides how much is left of each state, it gives the end of "
    "that path.",
    Fate.CYCLE: "Where the start leads to a cycle, it gives the mean over that cycle.",
    Fate.PRESUMED: "Where a state all but dies out again and again on the way, it gives the only "
    "stable state, which runs may never reach.",
    Fate.CRASHES: "NaN where the start leads to cycles in which a state all but dies out.",
    Fate.UNKNOWN: "NaN where the path neither came to rest nor closed, as far as it was followed.",
}


class Steady(NamedTuple):
    """By state, or pair of states, and point. Densities are NaN where the start has no end."""

    densities: Floats
    variances: Floats
    """N times that of each density, by the linear-noise approximation."""
    amplitudes: Floats
    pairs: Floats
    period: Floats
    fate: Floats
    several: Floats
    """1 where other starts, with the same conserved totals, lead to another stable state."""


def steady(
    equations: Equations,
    parameters: Floats,
    chances: Floats,
    noise: Equations | None = None,
    others: bool = True,
    label: str = "",
) -> Steady:
    """Each distinct point is solved once. Variances are those of the equations given as `noise`."""
    k = len(chances)

    def solve(*columns: Floats) -> Floats:
        own, mix = np.split(np.array(columns), [len(parameters)])
        ends = ends_from(equations, own, mix)
        densities = (equations.densities @ ends.x).clip(0)
        spread, pairs = np.nan * densities, np.full((k * k, len(ends.fate)), np.nan)
        if noise is not None:
            spread = variances(noise, np.where(ends.fate == Fate.CYCLE, np.nan, ends.x), own)
        if equations.pairs is not None:
            pairs = (equations.pairs @ ends.x).reshape(k * k, -1).clip(0, 1)
        several = ends.fate == Fate.RIDGE
        if others and (asked := np.isin(ends.fate, [Fate.STABLE, Fate.CYCLE])).any():
            several[asked] = _has_others(equations, own[:, asked], mix[:, asked], ends.x[:, asked])
        densities /= densities.sum(axis=0)
        return np.vstack(
            [densities, spread, ends.amplitude, pairs, ends.period, ends.fate, several]
        )

    outputs, size = k * k + 3 * k + 3, batch_for(equations)
    found = np.array(batched(solve, *parameters, *chances, outputs=outputs, size=size, label=label))
    return Steady(*np.split(found[:-3], [k, 2 * k, 3 * k]), *found[-3:])


def explained(found: Steady, answer: Answer, rows: Flags | Rows, is_mixed: bool) -> Steady:
    """Put the stars and notes into an answer. A start that is not mixed cannot pick a state."""
    several = answer.several[rows] = found.several > 0
    if not is_mixed:
        answer.say(
            "It takes the start's patch, block or map as mixed at random, and knows of no chance "
            "extinction."
        )
        values = [np.where(several, np.nan, each) for each in found[:-2]]
        found = Steady._make([*values, found.fate, found.several])
    for fate, note in _NOTES.items():
        if (found.fate == fate).any():
            answer.say(note)
    if (several & np.isnan(found.densities[0])).any():
        answer.say("NaN where there are several stable states, and the start does not decide.")
    return found


def ends_from(
    equations: Equations, parameters: Floats, chances: Floats, cycles: bool = True
) -> Ends:
    """The ends of random starts. Paths that end on a line are followed again, and closely."""
    start = equations.start(chances)
    ends = Ends(equations, start, parameters, cycles=cycles)
    if (rows := ends.paused & (ends.fate == Fate.STABLE)).any():
        # On a ridge, rounding picks a side. Starts that are tilted a little then pick both.
        tilt = 1e-7 * np.random.default_rng(0).normal(size=(len(chances), 1))
        tilted = np.hstack([chances[:, rows] * (1 + tilt), chances[:, rows] * (1 - tilt)])
        own = np.tile(parameters[:, rows], 2)
        sides = Ends(equations, equations.start(tilted / tilted.sum(axis=0)), own, cycles=False)
        one, other = np.hsplit(equations.densities @ sides.x, 2)
        ridge = np.flatnonzero(rows)[abs(one - other).max(axis=0) > APART]
        ends.x[:, ridge], ends.fate[ridge] = np.nan, Fate.RIDGE
    if (rows := ends.fate == Fate.LINE).any():
        again = Ends(equations, start[:, rows], parameters[:, rows], _ON_A_LINE, cycles=False)
        ends.x[:, rows], ends.fate[rows] = again.x, again.fate
    return ends


def leaking(equations: Equations, parameters: Floats) -> Flags:
    """Where a large block lets a density drift that its scout, like the rules, conserves."""
    leaks, scout = np.zeros(parameters.shape[1], bool), equations.scout()
    if scout is not equations:
        every = np.ones(len(equations.densities), bool)
        kept = Face(scout, every, parameters).moving_densities(parameters)
        if (rows := kept < len(every) - 1).any():
            own = parameters[:, rows]
            leaks[rows] = Face(equations, every, own).moving_densities(own) > kept[rows]
    return leaks


def _has_others(equations: Equations, parameters: Floats, chances: Floats, x: Floats) -> Flags:
    """Whether starts that are nearly all of one state lead to a stable state other than `x`.

    Large clusters ask a smaller one, and count it as a yes if that is itself far off.
    """
    several, scout = np.zeros(chances.shape[1], bool), equations.scout()
    if scout is not equations:
        densities = equations.densities @ x
        x = Ends(scout, scout.start(chances), parameters, 0.01, cycles=False).x
        several |= abs(scout.densities @ x - densities).max(axis=0) > 0.2
    for given, rows in alike(chances > 0, np.flatnonzero(~np.isnan(x[0]))):
        whole = Face(scout, reachable(scout, given, parameters[:, rows]), parameters[:, rows])
        moves = abs(whole.densities @ whole.basis).sum(axis=1) > 1e-6
        if starts := [
            _mostly(whole, state, chances[:, rows]) for state in np.flatnonzero(moves).tolist()
        ]:
            each = np.tile(rows, len(starts))
            strays = _strays(scout, np.hstack(starts), parameters[:, each], x[:, each])
            several[each[strays]] = True
    return several


def _mostly(whole: Face, state: int, chances: Floats) -> Floats:
    """A start with nearly as much of one state as the totals that are conserved allow."""
    given = whole.start(chances)
    other = whole.start(
        np.full_like(chances, 0.02 / whole.present.sum()) + np.eye(len(chances))[:, [state]]
    )
    totals = totals_of(whole.sums, given)
    other = restore(whole.sums, other, totals, 40)
    return whole.lift(np.where(abs(whole.sums @ other - totals).max(axis=0) < 1e-9, other, given))


def _strays(equations: Equations, start: Floats, parameters: Floats, known: Floats) -> Flags:
    """Whether a start leads to a stable state that is not the known one."""

    def is_back(paths: Paths) -> Flags:
        return abs(paths.x - known).sum(axis=0) < APART

    paths = reach(equations, start, parameters, _ROUGH, is_back)
    strays = paths.resting & (abs(equations.densities @ (paths.x - known)).max(axis=0) > APART)
    if strays.any():
        # Mixing in some of the start tells the test of this end which states it must withstand.
        near = (1 - 1e-9) * paths.x[:, strays] + 1e-9 * start[:, strays]
        ends = Ends(equations, near, parameters[:, strays], _ROUGH, cycles=False)
        distance = abs(equations.densities @ (ends.x - known[:, strays])).max(axis=0)
        strays[strays.copy()] = (ends.fate == Fate.STABLE) & (distance > APART)
    return strays
