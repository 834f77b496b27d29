"""A lone lane's table: what an event does, by its row and by a code for what its picks hold."""

import math

import numpy as np
from numpy.typing import NDArray

from transect.kernels.rules.lanes.scheme import Program

_MOST_CODES = 512

Feature = tuple[tuple[int, ...], tuple[int, ...]]
"""How many of some picks are in some states; or, with no states, the state of one pick."""


def radices(program: Program) -> dict[Feature, int]:
    """The digits of the code, the highest first. There are none if the table would be large."""
    tested = dict.fromkeys(test[:2] for entry in program.entries for test in entry.tests)
    alone: list[tuple[int, ...]] = [slots for slots, _ in tested if len(slots) == 1]
    found: dict[Feature, int] = {((0,), ()): program.n_states}
    for slots, states in tested:
        is_state = alone.count(slots) > 2
        found[slots, states * (not is_state)] = program.n_states if is_state else len(slots) + 1
    return found if math.prod(found.values()) <= _MOST_CODES else {}


def effect_size(program: Program) -> int:
    """An effect's bytes: a rule fires; one may; the change of each total; the planes that flip."""
    sites = max(len(before) for before, _ in program.changes)
    used = 2 + len(program.tracked) + sites * (program.n_states - 1).bit_length()
    return 1 << (used - 1).bit_length()


def effects(program: Program) -> NDArray[np.uint8]:
    """By entry and code. The table is the exclusive or of these, over the entries set in a row."""
    features, planes = radices(program), (program.n_states - 1).bit_length()
    digits = np.indices(list(features.values())).reshape(len(features), -1)
    value = dict(zip(features, digits, strict=True))
    found = np.zeros((len(program.entries), digits.shape[1], effect_size(program)), np.uint8)
    for row, (state, tests, rule) in zip(found, program.entries, strict=True):
        met = digits[0] == state
        for slots, states, number in tests:
            is_counted = (slots, states) in value
            met &= number == (
                value[slots, states] if is_counted else np.isin(value[slots, ()], states)
            )
        moves = list(zip(*program.changes[rule], strict=True)) * (rule >= 0)
        changes = [sum((b in each) - (a in each) for a, b in moves) for each in program.tracked]
        flips = [(a ^ b) >> plane & 1 for a, b in moves for plane in range(planes)]
        effect = np.array([rule >= 0, rule < 0, *changes, *flips])
        row[met, : len(effect)] = effect % 256
    return found.reshape(len(found), -1)
