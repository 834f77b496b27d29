"""Curves of fixed points along one parameter, by pseudo-arclength continuation.

A node is a column: the unknowns of a face, then `along`, which runs from 0 to 1 over the axis, and
last a label that tells the curves of a batch apart. Lengths are relative to each unknown, so rare
states are followed as closely as common ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.solver.faces import Face, Flags, apply, invert
from transect.analysis.theory.solver.roots import CONVERGED, Balance

ALONG, LABEL = -2, -1
_LONGEST, _SHORTEST, _MOST_STEPS = 0.5, 1e-5, 1500
_ARC_PLACES = chebyshev.chebpts1(16)

Conditions = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""From `along` and labels to the parameters, and the totals of a face's sums."""


class Axis(NamedTuple):
    low: float
    high: float
    is_logarithmic: bool = False
    stride: float = 0.025
    """The most that a step changes `along` or an unknown. The default is for drawing."""

    def value(self, along: Any) -> Any:
        if self.is_logarithmic:
            return self.low * (self.high / self.low) ** along
        return self.low + (self.high - self.low) * along

    def grain(self, along: Floats) -> Floats:
        """A change of `along` that is large: two strides, or less if that doubles the value."""
        if self.is_logarithmic or self.low < 0:
            return np.full_like(along, 2 * self.stride)
        return np.minimum(along + max(self.low / (self.high - self.low), 1e-10), 2 * self.stride)


class Arc:
    """A short piece of a curve as a polynomial, from -1 at one node to 1 at another."""

    def __init__(self, nodes: Floats) -> None:
        self._series = chebyshev.chebfit(_ARC_PLACES, nodes.T, len(_ARC_PLACES) - 1)
        self.slope = chebyshev.Chebyshev(self._series[:, ALONG]).deriv()
        """Of `along`."""

    def __call__(self, places: Any) -> Floats:
        return abs(chebyshev.chebval(np.atleast_1d(places), self._series))

    def turns(self) -> Floats:
        """The places at which the curve turns back."""
        return _real_roots(self.slope)

    def inflections(self) -> Floats:
        return _real_roots(self.slope.deriv())


def _real_roots(series: Any) -> Floats:
    roots = series.roots()
    return np.sort(roots[(roots.imag == 0) & (abs(roots.real) <= 1)].real)


class Continuation:
    def __init__(self, face: Face, axis: Axis, conditions: Conditions) -> None:
        self.face, self.axis, self.conditions = face, axis, conditions

    def scales(self, nodes: Floats) -> Floats:
        """The units of length at each node, for the unknowns and `along`."""
        return np.vstack([nodes[:ALONG], self.axis.grain(nodes[ALONG])])

    def _linearised(self, nodes: Floats) -> tuple[Floats, Floats]:
        """The miss, and its derivatives by the unknowns and `along`, in their units."""
        along, labels, grain = nodes[ALONG], nodes[LABEL], self.axis.grain(nodes[ALONG])
        low, high = (along - 1e-3 * grain).clip(0), (along + 1e-3 * grain).clip(max=1)
        parameters, totals = self.conditions(np.hstack([along, low, high]), np.tile(labels, 3))
        count = len(along)
        balance = Balance(self.face, nodes[:ALONG], parameters[:, :count], totals[:, :count])
        before, after = np.hsplit(balance.miss_with(parameters[:, count:], totals[:, count:]), 2)
        push = (after - before) / (high - low) * grain
        return balance.miss, np.concatenate([balance.slope, push.T[..., None]], axis=2)

    def _correct(self, nodes: Floats, normals: Floats) -> tuple[Floats, Floats, Flags]:
        """Newton's method across the `normals`: nodes on the curve, its tangents, and success."""
        nodes, tangents = nodes.copy(), np.zeros_like(normals)
        found, rows = np.zeros(nodes.shape[1], bool), np.arange(nodes.shape[1])
        for _ in range(8):
            scales = self.scales(nodes[:, rows])
            with np.errstate(all="ignore"):
                miss, slope = self._linearised(nodes[:, rows])
                across = (normals[:, rows] * scales).T[:, None]
                inverse = invert(np.concatenate([slope, across], axis=1))
                change = -apply(inverse[:, :, :-1], miss)
                tangents[:, rows] = inverse[:, :, -1].T / abs(inverse[:, :, -1]).max(axis=1)
            size = abs(change).max(axis=0)
            nodes[:LABEL, rows] += np.where(size < 0.7, change * scales, 0)
            is_inside = abs(nodes[ALONG, rows] - 0.5) <= 0.5 + 1e-12
            nodes[ALONG] = nodes[ALONG].clip(0, 1)
            found[rows] = is_inside & (size < CONVERGED)
            rows = rows[is_inside & (size >= CONVERGED) & (size < 0.7)]
            if not len(rows):
                break
        return nodes, tangents, found

    def through(self, seeds: Floats) -> list[Floats]:
        """The curve through each seed, until the axis ends, a state dies out, or it closes."""
        tangents = np.linalg.svd(self._linearised(seeds)[1])[2][:, -1].T
        tangents /= abs(tangents).max(axis=0)
        halves = self._follow(np.tile(seeds, 2), np.hstack([-tangents, tangents]))
        curves = []
        for back, forth in zip(halves, halves[seeds.shape[1] :], strict=False):
            is_loop = len(forth) > 1 and (forth[-1] == forth[0]).all()
            curves.append(np.array(forth if is_loop else [*back[:0:-1], *forth]).T)
        return curves

    def _follow(self, seeds: Floats, tangents: Floats) -> list[list[Floats]]:
        nodes, seen = seeds.copy(), self.face.densities[self.face.present]
        paths, peaks = [[seed] for seed in seeds.T], seen @ seeds[:ALONG]
        steps, rows = np.full(len(paths), _LONGEST / 4), np.arange(len(paths))
        for _ in range(_MOST_STEPS):
            heading = np.where(tangents[-1, rows] > 0, 1, 0)
            rows = rows[(steps[rows] > _SHORTEST) & (nodes[ALONG, rows] != heading)]
            if not len(rows):
                break
            here, tangent = nodes[:, rows], tangents[:, rows]
            there, turned, taken = self._advance(here, tangent, steps[rows])
            steps[rows] = np.where(taken, np.minimum(1.6 * steps[rows], _LONGEST), steps[rows] / 3)
            moved, here, there = rows[taken], here[:, taken], there[:, taken]
            nodes[:, moved], tangents[:, moved] = there, turned[:, taken]
            densities = seen @ there[:ALONG]
            peaks[:, moved] = np.maximum(peaks[:, moved], densities)
            is_last = (densities < 1e-4 * peaks[:, moved]) & (densities < seen @ here[:ALONG])
            has_died = is_last.any(axis=0) & (abs(tangents[-1, moved]) < 2e-3)
            steps[moved[has_died | (there[:ALONG].min(axis=0) < 1e-100)]] = 0
            for row, segment in zip(moved, np.stack([here.T, there.T], axis=2), strict=True):
                if len(paths[row]) > 8 and self.passes(segment, seeds[:, [row]]).item():
                    segment[:, 1], steps[row] = seeds[:, row], 0
                paths[row].append(segment[:, 1])
        return paths

    def _advance(
        self, nodes: Floats, tangents: Floats, steps: Floats
    ) -> tuple[Floats, Floats, Flags]:
        """The next nodes, their tangents, and whether each step kept close to its curve."""
        scales = self.scales(nodes)
        steps = np.minimum(steps, self.axis.stride / abs(tangents * scales).max(axis=0))
        stride = steps * tangents * scales
        room = np.where(stride[-1] > 0, 1 - nodes[ALONG], nodes[ALONG])
        is_last = abs(stride[-1]) > room
        stride[:, is_last] *= room[is_last] / abs(stride[-1, is_last])
        guesses, normals = nodes.copy(), tangents / scales
        guesses[:LABEL] += stride
        normals[:-1, is_last] = 0
        found, turned, taken = self._correct(guesses, normals)
        found[ALONG, is_last] = found[ALONG, is_last].round()
        lengths = np.linalg.norm(tangents, axis=0) * np.linalg.norm(turned, axis=0)
        taken &= (tangents * turned).sum(axis=0) > 0.97 * lengths
        taken &= abs((found - guesses)[:LABEL] / scales).max(axis=0) < 0.2 * steps + CONVERGED
        return found, turned, taken

    def passes(self, curve: Floats, nodes: Floats) -> Flags:
        """Whether each node lies on a curve, to within the bend of its segments."""
        offsets = (curve[:LABEL, :, None] - nodes[:LABEL, None]) / self.scales(nodes)[:, None]
        starts, chords = offsets[:, :-1], np.diff(offsets, axis=1)
        squares = (chords**2).sum(axis=0) + 1e-300
        nearest = starts + chords * (-(starts * chords).sum(axis=0) / squares).clip(0, 1)
        distances = np.linalg.norm(nearest, axis=0)
        return (distances < np.minimum(0.06 * np.sqrt(squares), 0.1) + 1e-4).any(axis=0)

    def arc(self, first: Floats, last: Floats) -> Arc:
        """Between two nodes that are a few steps apart at most."""
        guesses = first[:, None] + (last - first)[:, None] * (_ARC_PLACES + 1) / 2
        normal = (last - first)[:LABEL, None] / self.scales((first + last)[:, None] / 2) ** 2
        normals = np.tile(normal / np.linalg.norm(normal), len(_ARC_PLACES))
        nodes, _, found = self._correct(guesses, normals)
        return Arc(nodes if found.all() else guesses)

    def slopes(self, curve: Floats) -> Floats:
        """For each segment, the share of its length that is `along`, with its sign."""
        chords = np.diff(curve[:LABEL]) / self.scales((curve[:, 1:] + curve[:, :-1]) / 2)
        return chords[-1] / np.linalg.norm(chords, axis=0).clip(1e-300)

    def around(self, curve: Floats, segment: int) -> Arc:
        """The arc of a segment and its two neighbours."""
        return self.arc(curve[:, max(segment - 1, 0)], curve[:, min(segment + 2, len(curve.T) - 1)])

    def refined(self, curve: Floats) -> Floats:
        """With a node between any two folds that lie so close that a step passed over both."""
        slopes = self.slopes(curve)
        before, here, after = slopes[:-2], slopes[1:-1], slopes[2:]
        is_flattest = (abs(here) < np.minimum(abs(before), abs(after))) & (before * after > 0)
        for segment in np.flatnonzero(is_flattest & (abs(here) < 0.1))[::-1] + 1:
            arc = self.around(curve, segment)
            if len(turns := arc.turns()) == 2:
                # The outer nodes must lie so near the folds that the three show the turning back.
                margins = np.minimum(np.ptp(turns) / 4, (1 - turns * [-1, 1]) / 2)
                places = turns[0] - margins[0], turns.mean(), turns[1] + margins[1]
                curve = np.hstack([curve[:, :segment], arc(places), curve[:, segment + 2 :]])
        return curve

    def folds(self, curve: Floats) -> Floats:
        """The nodes at which a refined curve turns back, in order."""
        found = [curve[:, :0]]
        for node in np.flatnonzero(np.diff(np.diff(curve[ALONG]) > 0)) + 1:
            arc = self.arc(curve[:, node - 1], curve[:, node + 1])
            turns = arc(arc.turns())
            is_top = curve[ALONG, node] > curve[ALONG, node - 1]
            found.append(turns[:, np.argsort(-turns[ALONG] if is_top else turns[ALONG])[:1]])
        return np.hstack(found)
