"""The arrays that a run changes. They are all that a checkpoint needs, beside the labels."""

from typing import Any

import numpy as np

from transect.kernels.model import State
from transect.kernels.rules.events.planning.plans import Planned
from transect.kernels.rules.events.running.even import BATCH, UNFILLED
from transect.kernels.rules.events.running.records import (
    ATTEMPT,
    BOOKS,
    CLASS,
    MOST_CLASSES,
    OUTCOME,
    SHARE,
    WINDOW,
    Globals,
    Lattice,
    Rates,
)

BYTES_A_SITE = 16
"""1 for its state, 1 for its class, 2 for its key, 4 for its position and 4.5 in the lists.

The plan has 1 to say that it is far from any edge and, on a closed lattice, 2 for its degree.
"""


def new_memory(planned: Planned, background: int) -> State:
    plan, sites, k = planned.plan, planned.tables.sites, planned.tables.n_states
    n_strata, modes = len(plan.statics), planned.modes
    n_lists = len(plan.entry_starts) - 1
    lattice = Lattice(
        states=np.full(sites, background, np.uint8),
        class_of=np.zeros(sites, np.uint8),
        position=np.zeros(sites, np.uint32),
        keys=np.zeros(sites if plan.modes["sorts"].any() else 0, np.uint16),
        pool=np.zeros(sites + sites // 8 + 8 * MOST_CLASSES, np.uint32),
        touched=np.zeros(modes.most_touched, np.uint32),
        sums=np.zeros((len(planned.tables.sums), 2 * sites)),
    )
    outcomes = np.zeros(plan.even["n_cells"] * (plan.even["most_terms"] + 1), OUTCOME)
    outcomes["last"] = UNFILLED
    rates = Rates(
        classes=np.zeros(MOST_CLASSES, CLASS),
        live=np.zeros((2, MOST_CLASSES), np.uint8),
        running_sums=np.zeros(MOST_CLASSES),
        bounds=np.zeros((n_strata, len(plan.terms), 2)),
        shares=np.zeros(n_strata * (len(plan.entries) + n_lists), SHARE),
        share_starts=np.zeros(n_strata * n_lists, np.uint32),
        is_used=np.zeros(len(plan.entries), np.bool_),
        by_channel=np.zeros((n_strata, k, len(plan.channels))),
        population=np.zeros((n_strata, k)),
        memo_classes=np.zeros(modes.n_keys, np.uint8),
        memo_rates=np.zeros((modes.n_keys, plan.keys["most_rules"])),
        attempts=np.zeros(BATCH, ATTEMPT),
        outcomes=outcomes,
        may_fire=np.zeros(len(plan.rules), bool),
    )
    globals_ = Globals(np.zeros(len(plan.limits)), np.zeros(len(plan.limits)))
    memory = {"books": np.zeros(1, BOOKS), "window": np.zeros(1, WINDOW)}
    memory |= {"inputs": planned.machine.inputs.copy(), "stack": planned.machine.stack.copy()}
    return memory | lattice._asdict() | rates._asdict() | globals_._asdict()


def part_of(kind: Any, state: State) -> Any:
    """A named tuple, from the arrays that have the names of its fields."""
    return kind(*(state[name] for name in kind._fields))
