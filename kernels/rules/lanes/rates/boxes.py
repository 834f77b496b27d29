"""Searching all of a site's possible surroundings, for a rate's greatest value or a wrong one.

A *box* has a LOW and a HIGH number of NEIGHBOURS and of OTHERS in each class of states. Interval
arithmetic bounds a rate in a box, and the more tightly the smaller that is. So boxes are halved
until each one's bound is near a rate that has been seen at a corner.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.jit import kernel
from transect.kernels.compiled.subroutines import cold, routine, signed
from transect.kernels.rules.lanes.rates import SLACK
from transect.kernels.rules.process.intervals import HIGH, LOW, Machine, rate_within
from transect.kernels.rules.process.looks import NEIGHBOURS, OTHERS

FINE, WRONG, UNDECIDED = range(3)
_TIGHT_BOXES = 2_000
_MOST_BOXES = 300_000
_LOOSENESS = (2.0**32, 2.0**16, 256.0, 16.0, 4.0, 2.0)


class Search(NamedTuple):
    """For one rate. The machine has that alone, and its states are the classes that it looks at."""

    machine: Machine
    totals: NDArray[np.int64]
    """By kind of site, its numbers of NEIGHBOURS and of OTHERS."""
    n_classes: NDArray[np.int64]
    """Among each of the two."""
    leaders: NDArray[np.int64]
    """By turn, the class among each of the two that a corner fills first."""
    boxes: NDArray[np.int64]
    """A stack of those yet to be looked at. The last is scratch."""


@kernel
def bound_rate(search: Search, first_point: int, bounds: Any) -> Any:
    """Fill in `bounds` by point and kind, until a verdict is not FINE.

    Returns that verdict, with its point and kind. The machine's box then has the WRONG corner.
    """
    for point in range(first_point, len(bounds)):
        for kind in range(len(search.totals)):
            verdict, bounds[point, kind] = _bound(search, point, kind)
            if verdict != FINE:
                return verdict, point, kind
    return FINE, 0, 0


@routine
def _bound(search: Search, point: int, kind: int) -> Any:
    """Every step here decides the rung, and with it the bits of stored runs."""
    cold()
    machine, boxes, totals = search.machine, search.boxes, search.totals[kind]
    scale = _scale(search, point, kind)
    _whole(boxes[0], totals, search.n_classes)
    waiting, seen, bound = 1, 0.0, 0.0
    for visit in range(_MOST_BOXES):
        box, leaders = boxes[waiting - 1], search.leaders[visit % len(search.leaders)]
        _fit(box, totals)
        _corner(box, totals, leaders, machine.box)
        rate = rate_within(machine, point, signed(0), totals[NEIGHBOURS], totals[OTHERS])[0]
        slack = SLACK * max(scale, seen)
        if not -slack <= rate < math.inf:
            return WRONG, rate
        seen = max(seen, rate)
        _copy(box, machine.box)
        least, most = rate_within(machine, point, signed(0), totals[NEIGHBOURS], totals[OTHERS])
        side, which = _widest(box, totals, leaders)
        is_sound = least >= -slack and most < math.inf
        if side < 0 or (is_sound and (most <= 1.1 * seen or visit > _TIGHT_BOXES)):
            bound = max(bound, most)
            waiting -= 1
            if waiting == 0:
                return FINE, bound
        else:
            _halve(box, side, which, boxes[waiting])
            waiting += 1
    return UNDECIDED, bound


@routine
def _scale(search: Search, point: int, kind: int) -> float:
    """A rate that occurs: the greatest where all sites are in one class, or spread over all."""
    cold()
    box, totals, greatest = search.machine.box, search.totals[kind], 0.0
    for turn in range(box.shape[2] + 1):
        for side in range(2):
            n_classes = search.n_classes[side]
            for which in range(box.shape[2]):
                number = 0
                if turn < box.shape[2] and which == turn % n_classes:
                    number = totals[side]
                elif turn == box.shape[2] and which < n_classes:
                    number = (totals[side] + which) // n_classes
                box[side, LOW, which] = box[side, HIGH, which] = number
        rate = rate_within(search.machine, point, signed(0), totals[NEIGHBOURS], totals[OTHERS])[0]
        if greatest < rate < math.inf:
            greatest = rate
    return greatest


@kernel
def tighten(search: Search, patience: int, enough: Any, is_loose: Any, bounds: Any) -> None:
    """Lower the `bounds` of a sound rate at the points that may be loose, at a greater cost.

    A point is not loose, and is left, once a rate is seen that is `enough` for its kind of site.
    Each round asks for a tighter bound, until one takes more boxes than `patience`.
    """
    for point in range(len(bounds)):
        for kind in range(len(search.totals)):
            seen = 0.0
            for looseness in _LOOSENESS:
                if not is_loose[point] or bounds[point, kind] <= looseness * seen:
                    continue
                bound, seen = _round(
                    search, point, kind, looseness, seen, enough[point, kind], patience
                )
                if seen >= enough[point, kind]:
                    is_loose[point] = False
                if bound == math.inf:
                    break
                bounds[point, kind] = min(bounds[point, kind], bound)


@routine
def _round(
    search: Search,
    point: int,
    kind: int,
    looseness: float,
    seen: float,
    enough: float,
    patience: int,
) -> Any:
    """A bound within `looseness` of the greatest rate seen, or infinity; and that rate."""
    cold()
    boxes, totals = search.boxes, search.totals[kind]
    is_linked = min(search.n_classes[NEIGHBOURS], search.n_classes[OTHERS]) > 1
    _whole(boxes[0], totals, search.n_classes)
    waiting, bound = 1, 0.0
    for visit in range(patience):
        box, leaders = boxes[waiting - 1], search.leaders[visit % len(search.leaders)]
        most = _most(search, point, kind, box, is_linked)
        if most > looseness * seen:
            _corner(box, totals, leaders, boxes[-1])
            seen = max(seen, _most(search, point, kind, boxes[-1], is_linked))
            if seen >= enough:
                break
        side, which = _widest(box, totals, leaders)
        if side < 0 or most <= looseness * seen:
            bound = max(bound, most)
            waiting -= 1
            if waiting == 0:
                return bound, seen
            continue
        # Cut where that lowers the halves' bounds most, and failing that where the box is widest.
        best = 1.9 * most
        for trial_side in range(2):
            for trial in range(box.shape[2]):
                if box[trial_side, LOW, trial] < box[trial_side, HIGH, trial]:
                    _copy(box, boxes[-1])
                    _halve(boxes[-1], trial_side, trial, boxes[waiting])
                    both = _most(search, point, kind, boxes[-1], is_linked)
                    both += _most(search, point, kind, boxes[waiting], is_linked)
                    if both < best:
                        best, side, which = both, trial_side, trial
        _halve(box, side, which, boxes[waiting])
        waiting += 1
    return math.inf, seen


@routine
def _most(search: Search, point: int, kind: int, box: Any, is_linked: bool) -> float:
    """Fit a box, and bound the rate in it.

    If `is_linked`, both sides have the same classes. A neighbour is then also one of the others.
    """
    cold()
    totals = search.totals[kind]
    if not _fit(box, totals):
        return 0.0
    if is_linked:
        for which in range(box.shape[2]):
            if box[NEIGHBOURS, LOW, which] > 0:
                box[OTHERS, LOW, which] = max(box[OTHERS, LOW, which], 1)
            if box[OTHERS, HIGH, which] == 0:
                box[NEIGHBOURS, HIGH, which] = 0
        if not _fit(box, totals):
            return 0.0
    _copy(box, search.machine.box)
    most = rate_within(search.machine, point, signed(0), totals[NEIGHBOURS], totals[OTHERS])[1]
    return math.inf if math.isnan(most) else most


@routine
def _whole(box: Any, totals: Any, n_classes: Any) -> None:
    cold()
    for side in range(2):
        for which in range(box.shape[2]):
            box[side, LOW, which] = 0
            box[side, HIGH, which] = totals[side] if which < n_classes[side] else 0


@routine
def _fit(box: Any, totals: Any) -> bool:
    """Shrink a box to the numbers that can add up to the totals. False if there are none."""
    cold()
    for side in range(2):
        spare, excess = totals[side], -totals[side]
        for which in range(box.shape[2]):
            spare -= box[side, LOW, which]
            excess += box[side, HIGH, which]
        for which in range(box.shape[2]):
            low, high = box[side, LOW, which], box[side, HIGH, which]
            if low > high or spare < 0 or excess < 0:
                return False
            box[side, LOW, which] = max(low, high - excess)
            box[side, HIGH, which] = min(high, low + spare)
    return True


@routine
def _corner(box: Any, totals: Any, leaders: Any, corner: Any) -> None:
    """One surrounding in a box. From a leader on, each class has as many sites as it can."""
    cold()
    for side in range(2):
        spare = totals[side]
        for which in range(box.shape[2]):
            spare -= box[side, LOW, which]
        for turn in range(box.shape[2]):
            which = (leaders[side] + turn) % box.shape[2]
            taken = min(box[side, HIGH, which] - box[side, LOW, which], spare)
            corner[side, LOW, which] = corner[side, HIGH, which] = box[side, LOW, which] + taken
            spare -= taken


@routine
def _widest(box: Any, totals: Any, leaders: Any) -> Any:
    """The side and the class whose share is least certain. The side is -1 if all are certain."""
    cold()
    widest, found = 0.0, (-1, 0)
    for side in range(2):
        for turn in range(box.shape[2]):
            which = (leaders[side] + turn) % box.shape[2]
            width = box[side, HIGH, which] - box[side, LOW, which]
            if width > widest * totals[side]:
                widest = width / totals[side]
                found = side, which
    return found


@routine
def _halve(box: Any, side: int, which: int, upper: Any) -> None:
    """The box keeps its lower half."""
    cold()
    _copy(box, upper)
    middle = (box[side, LOW, which] + box[side, HIGH, which]) // 2
    box[side, HIGH, which] = middle
    upper[side, LOW, which] = middle + 1


@routine
def _copy(source: Any, target: Any) -> None:
    cold()
    for side in range(2):
        for end in range(2):
            for which in range(source.shape[2]):
                target[side, end, which] = source[side, end, which]
