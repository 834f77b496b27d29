"""Searching all of a site's possible surroundings, for a rate's greatest value or a wrong one."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.jit import kernel
from transect.kernels.compiled.subroutines import cold, routine
from transect.kernels.rules.lanes.rates.thresholds import ROUNDING, Floats
from transect.kernels.rules.lanes.scheme import Scheme
from transect.kernels.rules.process.description import looked_at
from transect.kernels.rules.process.intervals import HIGH, LOW, Machine, machine_of, rate_within
from transect.kernels.rules.process.looks import FAR, NEAR

FINE, WRONG, UNDECIDED = range(3)
_TIGHT_BOXES, _MOST_BOXES = 2_000, 300_000


def survey(scheme: Scheme, atoms: Floats) -> tuple[Floats, tuple[int, ...], NDArray[np.int64]]:
    """A bound on each point's total rate, for a unit of weight, over all surroundings.

    Also a verdict with its point, rule and degree, and the surroundings that it is about.
    """
    k = scheme.n_states
    machine = machine_of([rule.rate for rule in scheme.rules], k, atoms)
    firsts = np.zeros((len(scheme.rules), 2, k), np.int64)
    for i, rule in enumerate(scheme.rules):
        for side, kinds in enumerate([NEAR, FAR]):
            firsts[i, side, [states[0] for states in looked_at(k, [rule], *kinds)]] = 1
    most = np.zeros((len(atoms), len(scheme.weights), len(scheme.rules)))
    boxes = np.zeros((64 * k + 2, 2, 2, k), np.int64)
    verdict = _survey(machine, firsts, scheme.graph.degrees, scheme.graph.sites - 1, boxes, most)
    bounds = np.zeros(len(atoms))
    for state in range(k):
        by_partner: dict[Any, Any] = {(): np.zeros(most.shape[:2])}
        for i, rule in scheme.of_state(state):
            by_partner[rule.before[1:]] = by_partner.get(rule.before[1:], 0) + most[..., i]
        alone = by_partner.pop(())
        total = alone + np.max([np.zeros_like(alone), *by_partner.values()], axis=0)
        bounds = np.maximum(bounds, (total / scheme.weights).max(axis=1))
    return bounds, verdict, machine.box[:, LOW]


@kernel
def _survey(machine: Machine, firsts: Any, degrees: Any, others: int, boxes: Any, most: Any) -> Any:
    for point in range(most.shape[0]):
        for kind, degree in enumerate(degrees):
            for rule in range(most.shape[2]):
                for side, total in enumerate((degree, others)):
                    for state in range(firsts.shape[2]):
                        boxes[0, side, LOW, state] = 0
                        boxes[0, side, HIGH, state] = total * firsts[rule, side, state]
                verdict, most[point, kind, rule] = _search(
                    machine, point, rule, degree, others, boxes
                )
                if verdict != FINE:
                    return verdict, point, rule, degree
    return FINE, 0, 0, 0


@routine
def _search(machine: Machine, point: int, rule: int, degree: int, others: int, boxes: Any) -> Any:
    """Halve boxes until each is sound and its bound is near a rate that really occurs."""
    cold()
    box, states, waiting, seen, bound = machine.box, boxes.shape[3], 1, 0.0, 0.0
    for visit in range(_MOST_BOXES):
        here, widest, cut = boxes[waiting - 1], 0.0, (0, 0)
        for side, total in enumerate((degree, others)):
            spare, room = total, -total
            for state in range(states):
                spare, room = spare - here[side, LOW, state], room + here[side, HIGH, state]
            left = spare
            for turn in range(states):  # tighten the box, and pick one corner of it
                state = (turn + visit) % states
                low, high = here[side, LOW, state], here[side, HIGH, state]
                low, high, taken = (
                    max(low, high - room),
                    min(high, low + spare),
                    min(high - low, left),
                )
                box[side, LOW, state] = box[side, HIGH, state] = here[side, LOW, state] + taken
                here[side, LOW, state], here[side, HIGH, state], left = low, high, left - taken
                if high - low > widest * total:
                    widest, cut = (high - low) / total, (side, state)
        rate = rate_within(machine, point, rule, degree, others)[0]
        if not -ROUNDING < rate < math.inf:
            return WRONG, rate
        seen = max(seen, rate)
        _copy(here, box)
        least, most = rate_within(machine, point, rule, degree, others)
        is_tight = most <= 1.1 * seen or visit > _TIGHT_BOXES
        if widest == 0 or (least > -ROUNDING and most < math.inf and is_tight):
            bound, waiting = max(bound, most), waiting - 1
            if waiting == 0:
                return FINE, bound
        else:
            _copy(here, boxes[waiting])
            middle = (here[cut[0], LOW, cut[1]] + here[cut[0], HIGH, cut[1]]) // 2
            here[cut[0], HIGH, cut[1]], boxes[waiting, cut[0], LOW, cut[1]] = middle, middle + 1
            waiting += 1
    return UNDECIDED, bound


@routine
def _copy(source: Any, target: Any) -> None:
    cold()
    for side in range(2):
        for end in range(2):
            for state in range(source.shape[2]):
                target[side, end, state] = source[side, end, state]
