"""A bifurcation diagram: branches of fixed points along an axis, and where stability changes."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.equations import Equations
from transect.analysis.theory.solver.continuation import ALONG, Arc, Axis, Continuation
from transect.analysis.theory.solver.faces import Face, Flags, reachable, restore, totals_of
from transect.analysis.theory.solver.fates import Fate
from transect.analysis.theory.solver.roots import isolated_roots
from transect.analysis.theory.solver.stability import invasion_rate, leading_mode
from transect.analysis.theory.solver.steady import ends_from

_GRID = np.linspace(0, 1, 41)
"""Where the start is followed to its end."""
_SEEDED, _SEEDS = np.linspace(0.01, 0.99, 11), 12
_MOST_FACES = 48

Setup = Callable[[Floats], tuple[Floats, Floats]]
"""From values on the axis to the parameters, and the density of each state at the start."""


class Threshold(NamedTuple):
    kind: str
    value: float
    densities: Floats

    def is_at(self, other: "Threshold") -> bool:
        """Two branches that meet may both change their stability there."""
        is_level = abs(self.value - other.value) <= 1e-4 * abs(self.value)
        return is_level and abs(self.densities - other.densities).max() < 1e-3


class Branch(NamedTuple):
    values: Floats
    densities: Floats
    stable: Flags
    thresholds: list[Threshold]
    is_end: bool = False
    """Whether these are the ends of the start's paths, on lines of fixed points."""


def branches(equations: Equations, axis: Axis, setup: Setup) -> Iterator[Branch]:
    """With every set of states that keeps to itself, and the totals that the start conserves."""
    parameters, chances = setup(axis.value(_GRID))
    states = reachable(equations, chances.sum(axis=1) > 0, parameters)
    if not equations.velocity(equations.start(chances), parameters).any():
        acting = [state for rule in equations.rules.rules for state in rule.before]
        states[acting] = True  # nothing happens from this start, so show what else could
    whole, ends = (
        Face(equations, states, parameters),
        ends_from(equations, parameters, chances, False),
    )
    is_drawn = ~np.isin(ends.fate, [Fate.STABLE, Fate.LINE, Fate.PRESUMED])
    alive = equations.densities @ ends.x > 0
    for face in _faces(whole, parameters, chances, alive[:, ~is_drawn]):
        part = _Part(whole, face, axis, setup)
        own = (face.present == alive.T).all(axis=1) & ~is_drawn
        known = np.vstack([ends.x[face.kept], _GRID, 0 * _GRID])[:, own]
        for curve in part.curves(known):
            is_drawn[own] |= part.continuation.passes(curve, known.clip(1e-100))
            yield part.judged(curve)
    for run in np.split(np.arange(len(_GRID)), np.flatnonzero(is_drawn)):
        if len(rows := run[~is_drawn[run]]) > 2:
            densities = equations.densities @ ends.x[:, rows]
            yield Branch(axis.value(_GRID[rows]), densities, ~is_drawn[rows], [], True)


def _faces(whole: Face, parameters: Floats, chances: Floats, reached: Flags) -> list[Face]:
    """The closed sets of states, if they are many the smallest, and those that the start `reached`.

    Where fixed points form lines, only the states that the start has are kept.
    """
    equations, unit = whole.equations, np.eye(len(whole.present), dtype=bool)
    closed = [np.zeros_like(whole.present)]
    for smaller in closed:
        for state in np.flatnonzero(whole.present & ~smaller) if len(closed) < _MOST_FACES else ():
            larger = reachable(equations, smaller | unit[state], parameters)
            if not any((larger == each).all() for each in closed):
                closed.append(larger)
    sets = np.unique([*closed[1:], whole.present, *reached.T], axis=0)
    faces = [Face(equations, present, parameters) for present in sorted(sets, key=np.sum)]
    lines = [
        face.present for face in faces if face.has_lines(whole) and _can_rest(face, parameters)
    ]
    widest = [line for line in lines if sum((line <= other).all() for other in lines) == 1]
    picks = [reachable(equations, line & chances.any(axis=1), parameters) for line in widest]
    return [
        face
        for face in faces
        if any((face.present == pick).all() for pick in picks)
        or not any(
            (face.present <= line).all()
            for line, pick in zip(widest, picks, strict=True)
            if pick.any()
        )
    ]


def _can_rest(face: Face, parameters: Floats) -> bool:
    """Whether there are fixed points with all of its states."""
    x = face.scattered(parameters.shape[1])
    return bool(isolated_roots(face, x, parameters, totals_of(face.sums, x))[1].any())


class _Part:
    """The branches on which just the states of one face are present."""

    def __init__(self, whole: Face, face: Face, axis: Axis, setup: Setup) -> None:
        self.whole, self.face, self.axis, self.setup = whole, face, axis, setup
        self.continuation = Continuation(face, axis, self._conditions)
        self._has_lines = face.has_lines(whole)
        self._inherited = whole.sums[:, face.kept[whole.kept]]
        self._undo = np.linalg.pinv(self._inherited, 1e-6)

    def _like_start(self, chances: Floats) -> tuple[Floats, Flags]:
        """Unknowns on the face with the totals of the start, and whether there are any.

        Where those leave a line, the start's proportions pick the place on it.
        """
        totals = totals_of(self.whole.sums, self.whole.start(chances))
        if self._has_lines:
            x = restore(self._inherited, self.face.start(chances + 1e-30), totals, 30)
        else:
            x = self._undo @ totals
        return x, abs(self._inherited @ x - totals).max(axis=0) < 1e-6

    def _conditions(self, along: Floats, _: Floats) -> tuple[Floats, Floats]:
        parameters, chances = self.setup(self.axis.value(along))
        return parameters, totals_of(self.face.sums, self._like_start(chances)[0])

    def curves(self, known: Floats) -> Iterator[Floats]:
        """Through the `known` nodes, and through those that Newton's method finds."""
        along = _SEEDED.repeat(_SEEDS)
        seeds = np.hstack([known, np.vstack([self.face.scattered(len(along)), along, 0 * along])])
        if not self._like_start(self.setup(self.axis.value(_SEEDED))[1])[1].all():
            return
        seeds = seeds[:, (seeds[:ALONG] > 0).all(axis=0)]
        conditions = self._conditions(*seeds[ALONG:])
        seeds[:ALONG], is_root = isolated_roots(self.face, seeds[:ALONG], *conditions)
        # Those in the middle go first, as the ends of an axis are often special.
        seeds = seeds[:, is_root][:, np.argsort(abs(seeds[ALONG, is_root] - 0.5), kind="stable")]
        while seeds.size:
            (curve,) = self.continuation.through(seeds[:, :1])
            seeds = seeds[:, 1:]
            if len(curve.T) > 2:
                seeds = seeds[:, ~self.continuation.passes(curve, seeds)]
                yield self.continuation.refined(curve)

    def _growth_within(self, nodes: Floats) -> Floats:
        mode = leading_mode(self.face, nodes[:ALONG], self.setup(self.axis.value(nodes[ALONG]))[0])
        return mode.value.real - np.where(mode.turns, mode.doubt, 1e-15 * mode.pace)

    def _invasions(self) -> Iterator[Callable[[Floats], Floats]]:
        """The growth rate of each group of absent states that give rise to each other."""
        equations, parameters = self.face.equations, self.setup(self.axis.value(_GRID))[0]
        absent, unit = (
            self.whole.present & ~self.face.present,
            np.eye(len(equations.holds), dtype=bool),
        )
        followers = np.array(
            [reachable(equations, self.face.present | each & absent, parameters) for each in unit]
        )
        for group in np.unique(followers[absent], axis=0):

            def rate(nodes: Floats, group: Flags = group) -> Floats:
                own = self.setup(self.axis.value(nodes[ALONG]))[0]
                invaders = absent & (followers == group).all(axis=1)
                return invasion_rate(self.face, nodes[:ALONG], own, invaders, group)

            yield rate

    def judged(self, curve: Floats) -> Branch:
        """A threshold is where the branch is stable on one side, and not on the other."""
        rates = [self._growth_within, *self._invasions()]
        grows = np.array([rate(curve) > 0 for rate in rates])
        # A rate that is zero at the end of the axis changes the model, and not just its stability.
        for end, inner in (0, 1), (-1, -2):
            if self.axis.value(curve[ALONG, end]) == 0:
                grows[:, end] = grows[:, inner]
        stable, thresholds = grows.sum(axis=0) == 0, []
        for i in np.flatnonzero(np.diff(stable)):
            arc, growing = (
                self.continuation.arc(*curve.T[i : i + 2]),
                grows[:, i : i + 2].any(axis=1),
            )
            crossings = [(_zero(rates[which], arc), which) for which in np.flatnonzero(growing)]
            place, which = min(crossings) if stable[i] else max(crossings)
            node = arc(place)
            kind = "invasion" if which else self._kind(arc, place)
            value, densities = (
                self.axis.value(node[ALONG, 0]),
                self.face.densities @ node[:ALONG, 0],
            )
            thresholds.append(Threshold(kind, value, densities))
        densities = self.face.densities @ curve[:ALONG]
        return Branch(self.axis.value(curve[ALONG]), densities, stable, thresholds)

    def _kind(self, arc: Arc, place: float) -> str:
        node = arc(place)
        if leading_mode(self.face, node[:ALONG], self.setup(self.axis.value(node[ALONG]))[0]).turns:
            return "cycles"
        return "fold" if arc.slope(place - 0.01) * arc.slope(place + 0.01) < 0 else "branching"


def _zero(rate: Callable[[Floats], Floats], arc: Arc) -> float:
    """The place on an arc at which a rate changes sign. Rounding may put it at an end."""

    @functools.cache
    def at(place: float) -> float:
        return rate(arc(place)).item()

    if at(-1.0) * np.sign(at(1.0)) >= 0:
        return min(-1.0, 1.0, key=lambda end: abs(at(end)))
    return brentq(at, -1, 1, xtol=1e-9, disp=False)
