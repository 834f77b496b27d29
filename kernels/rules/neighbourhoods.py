"""The links of a named neighbourhood, from its formula."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.model import Point
from transect.kernels.rules.process import rounding
from transect.kernels.rules.process.formulas import Tree
from transect.kernels.rules.process.looks import nodes
from transect.kernels.rules.sites import Sites
from transect.kernels.space import links as spatial
from transect.kernels.space.links import Floats, Grid, Links
from transect.kernels.streams import canonical

MAX_STEPS, MAX_LISTED = 2**24, 2**26
"""The most weights above 0 in a neighbourhood: of a lattice, and between patches."""
_SLAB = 2**19


def grid_of(sites: Sites) -> Grid:
    assert sites.shape is not None
    return Grid(sites.shape, sites.is_closed, sites.cells)


def positions_of(sites: Sites, need: str) -> list[Floats]:
    """x, y and z of sites that are on no lattice."""
    if not {"x", "y"} <= sites.columns.keys():
        raise InputError(
            f"{need}, but these sites have no places. Use a lattice, or a table of sites with the "
            "columns x and y."
        )
    return [sites.columns.get(axis, np.zeros(sites.graph.sites)) for axis in "xyz"]


class _Neighbourhoods:
    """Keeps the latest ones. They can be large, so old ones go before a new one is made."""

    _MOST_LINKS = 2**23

    def __init__(self) -> None:
        self._kept: dict[Any, Links] = {}

    def get(self, sites: Sites, lattice: str, name: str, formula: Tree, values: Any) -> Links:
        if (links := self._kept.get(key := (sites, name, formula, values))) is None:
            held = sum(len(each.fields["ends"]) for each in list(self._kept.values()))
            if held > self._MOST_LINKS or len(self._kept) > 64:
                self._kept = {}
            weigh = _Weighing(name, formula, dict(values))
            if sites.shape is None:
                links = _between_patches(
                    name, positions_of(sites, f"{name} needs distances"), weigh
                )
            else:
                links = _on_lattice(name, grid_of(sites), lattice == "hexagonal", weigh)
            links.distances = weigh.moment / (weigh.total or 1), weigh.farthest
            self._kept[key] = links
        return links


NEIGHBOURHOODS = _Neighbourhoods()


@dataclasses.dataclass
class _Weighing:
    """A neighbourhood's formula, and how far the weights reach that it has given."""

    name: str
    formula: Tree
    values: Point
    total: float = 0
    moment: float = 0
    farthest: float = 0

    def __call__(self, moves: Floats, distance: Floats) -> Floats:
        weights = self.weights(moves, distance)
        self.total += weights.sum()
        self.moment += (weights * distance).sum()
        self.farthest = distance[weights > 0].max(initial=self.farthest)
        return weights

    def weights(self, moves: Floats, distance: Floats) -> Floats:
        """`moves` has rows for dx, dy and dz."""
        known = {"distance": distance, "dx": moves[0], "dy": moves[1], "dz": moves[2]}

        def leaf(node: Any) -> Any:
            return known[node[1]] if node[0] == "place" else float(self.values[node[1]])

        weights = np.zeros(distance.shape) + rounding.evaluate(self.formula, leaf)
        if not (is_sound := (weights >= 0) & (weights < np.inf)).all():
            at = is_sound.argmin()
            raise InputError(
                f"The neighbourhood {self.name} is {as_shown(weights[at])} at distance "
                f"{distance[at]:.6g}{with_values(self.formula, self.values)}. A weight must be "
                "finite and not negative: write max(0, ...), and keep divisors away from 0."
            )
        return weights


def _on_lattice(name: str, grid: Grid, is_hexagonal: bool, weigh: Any) -> Links:
    sides = np.array(grid.sides)[:, None]
    lowest, extent = (1 - sides, 2 * sides - 1) if grid.is_closed else (-((sides - 1) // 2), sides)
    kept_moves, kept_weights = [], []
    for positions in _slabs(int(extent.prod())):
        moves = np.array(np.unravel_index(positions, extent[:, 0], order="F")) + lowest
        moves = moves[:, moves.any(axis=0)]
        squares = (moves**2).sum(axis=0)
        if is_hexagonal:  # its rows are sheared, so the nearest image may lie the other way round
            images = [(0, 0)] if grid.is_closed else itertools.product((-1, 0, 1), repeat=2)
            shifted = ((moves[0] + i * sides[0], moves[1] + j * sides[1]) for i, j in images)
            squares = np.min([dx * dx + dx * dy + dy * dy for dx, dy in shifted], axis=0)
        weights = weigh(moves.astype(float), np.sqrt(squares))
        kept_moves.append(moves[:, weights > 0].T.astype(np.int32))
        kept_weights.append(weights[weights > 0])
        _require_room(name, sum(map(len, kept_weights)), MAX_STEPS)
    return spatial.stencil(grid, np.concatenate(kept_moves), np.concatenate(kept_weights))


def _between_patches(name: str, positions: list[Floats], weigh: Any) -> Links:
    places, size = np.array(positions), len(positions[0])
    room = min(size * (size - 1), MAX_LISTED)  # memory is taken only as it is filled
    ends, weights, widths = np.empty(room, np.int32), np.empty(room), np.zeros(size, np.int64)
    filled, is_mutual = 0, True
    for pairs in _slabs(size * size):
        tails, heads = np.divmod(pairs[pairs % (size + 1) > 0], size)
        moves = places[:, heads] - places[:, tails]
        distance = np.sqrt((moves**2).sum(axis=0))
        found = weigh(moves, distance)
        is_mutual = is_mutual and np.array_equal(found, weigh.weights(-moves, distance))
        stop = filled + int(np.count_nonzero(kept := found > 0))
        _require_room(name, stop, MAX_LISTED)
        ends[filled:stop], weights[filled:stop], filled = heads[kept], found[kept], stop
        widths += np.bincount(tails[kept], minlength=size)
    return spatial.listed(np.append(0, widths.cumsum()), ends[:filled], weights[:filled], is_mutual)


def _slabs(size: int) -> Iterator[NDArray[np.int64]]:
    return (np.arange(first, min(first + _SLAB, size)) for first in range(0, size, _SLAB))


def _require_room(name: str, weights: int, most: int) -> None:
    if weights > most:
        raise InputError(
            f"The neighbourhood {name} has more than {most:,} weights above 0. Use fewer sites, or "
            "cut off its tail, as in exp(-distance / 5) * (distance <= 100)."
        )


def as_shown(value: float) -> str:
    return "undefined" if np.isnan(value) else f"{value:.6g}"


def with_values(formula: Tree, point: Point) -> str:
    names = dict.fromkeys(node[1] for node in nodes(formula) if node[0] == "name")
    return "".join(f", with {name} = {canonical(point[name])}" for name in names)
