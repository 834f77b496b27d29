"""A lone lane's table: what an event does, by its row and by a code for what its picks hold."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.rules.lanes.scheme import ANY_RULE, Program

_MOST_CODES = 512

# The bytes of an effect. From CHANGES on: the change of each total, and then the planes that flip.
FIRES, MAY_FIRE, CHANGES = range(3)


class Feature(NamedTuple):
    """How many of some picks are in some states; or, with no states, the state of one pick."""

    slots: tuple[int, ...]
    states: tuple[int, ...] = ()


def radices(program: Program) -> dict[Feature, int]:
    """The digits of the code, the highest first. There are none if the table would be large."""
    tests = (test for entry in program.entries for test in entry.tests)
    tested = dict.fromkeys(Feature(test.slots, test.states) for test in tests)
    askings = Counter(feature.slots for feature in tested)
    found = {Feature((0,)): program.n_states}
    for feature in tested:
        if len(feature.slots) == 1 and askings[feature.slots] > 2:
            found[Feature(feature.slots)] = program.n_states
        else:
            found[feature] = len(feature.slots) + 1
    return found if math.prod(found.values()) <= _MOST_CODES else {}


def flip_byte(program: Program, slot: int, plane: int) -> int:
    return CHANGES + len(program.tracked) + slot * program.planes + plane


def effect_size(program: Program) -> int:
    """A power of two."""
    return 1 << flip_byte(program, program.changed_sites - 1, program.planes - 1).bit_length()


def effects(program: Program) -> NDArray[np.uint8]:
    """By entry and code. The table is the exclusive or of these, over the entries set in a row."""
    features = radices(program)
    digits = np.indices(list(features.values())).reshape(len(features), -1)
    values = dict(zip(features, digits, strict=True))
    found = np.zeros((len(program.entries), digits.shape[1], effect_size(program)), np.uint8)
    for by_code, entry in zip(found, program.entries, strict=True):
        is_met = values[Feature((0,))] == entry.state
        for slots, states, number in entry.tests:
            if Feature(slots, states) in values:
                is_met &= values[Feature(slots, states)] == number
            else:
                is_met &= np.isin(values[Feature(slots)], states) == number
        by_code[is_met] = _effect(program, entry.rule)
    return found.reshape(len(found), digits.shape[1] * effect_size(program))


def _effect(program: Program, rule: int) -> NDArray[np.uint8]:
    effect = np.zeros(effect_size(program), np.int8)
    if rule == ANY_RULE:
        effect[MAY_FIRE] = 1
        return effect.view(np.uint8)
    effect[FIRES] = 1
    for slot, (old, new) in enumerate(zip(*program.changes[rule], strict=True)):
        for which, states in enumerate(program.tracked):
            effect[CHANGES + which] += states.count(new) - states.count(old)
        for plane in range(program.planes):
            effect[flip_byte(program, slot, plane)] = (old ^ new) >> plane & 1
    return effect.view(np.uint8)
