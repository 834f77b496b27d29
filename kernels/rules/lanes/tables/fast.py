"""The fast path's tables: for each u, the lanes in which it lies in each entry's share."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.lanes.words import LINE, width_for
from transect.kernels.rules.lanes.code import lookup
from transect.kernels.rules.lanes.code.contract import DIRECT_WIDTH
from transect.kernels.rules.lanes.rates import Floats
from transect.kernels.rules.lanes.rates.shares import raw_shares, shares
from transect.kernels.rules.lanes.running.drawing import TOP, Table
from transect.kernels.rules.lanes.running.one_by_one import PROBE, Shares
from transect.kernels.rules.lanes.scheme import Entry, Program, Scheme
from transect.kernels.rules.lanes.tables.rows import packed, table_of
from transect.kernels.rules.process.formulas import degree
from transect.kernels.rules.process.looks import NEAR

MOST_ENTRIES = 700
"""Compiling takes seconds by then, and grows as their square."""
_MOST_MASKS = 2**23
"""For one lane. They too grow as the square of the entries."""


class FastPath:
    """Cells in which a rate is zero at every point have no entry."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._has_entry: dict[int, NDArray[np.bool_]] = {}
        """By rule, along the cells of its three probes."""
        # Unrelated values stand for the parameters, since a polynomial has no root there. They come
        # in several sizes, so that no number in a rate is lost beside them.
        unrelated = 1 + np.sqrt(np.arange(len(scheme.atoms)) + math.pi) % 1
        generic = np.outer([1e-24, 1e-12, 1, 1e12], unrelated)
        for state in range(scheme.n_states):
            shape: tuple[int, ...] = (1, 1, 1)  # a share also moves with those before it
            for share in raw_shares(scheme, state, generic):
                is_used = (share.by_cell() != 0).any(axis=(0, 1))
                if degree(scheme.rules[share.rule].rate, *NEAR) == math.inf:
                    is_used[:] = True
                shape = np.broadcast_shapes(shape, is_used.shape)
                self._has_entry[share.rule] = np.broadcast_to(is_used, shape)
        self.n_entries = sum(int(cells.sum()) for cells in self._has_entry.values())

    @property
    def bytes_a_lane(self) -> int:
        """Each lane adds rows, and each row has a place for every entry."""
        return len(self._scheme.weights) * self.n_entries * (4 * self.n_entries + 2 * LINE)

    @functools.cached_property
    def program(self) -> Program | None:
        """None if it would be too large. Events are then applied one lane at a time."""
        scheme, n_entries = self._scheme, self.n_entries
        if n_entries > MOST_ENTRIES or len(scheme.weights) * n_entries**2 > _MOST_MASKS:
            return None
        picks, entries = scheme.picks(False), []
        for state in range(scheme.n_states):
            tests = [probe.tests(picks) for probe in scheme.probes(state, False)]
            for rule, _ in scheme.of_state(state):
                has_entry = self._has_entry[rule]
                axes = [axis for axis, length in enumerate(has_entry.shape) if length > 1]
                for cell in np.argwhere(has_entry).tolist():
                    met = tuple(test for axis in axes for test in tests[axis][cell[axis]])
                    entries.append(Entry(state, met, rule))
        return scheme.program(entries, False)

    def event_ns(self, n_lanes: int) -> float:
        """Roughly, to apply an event."""
        scheme = self._scheme
        if self.program is not None:
            return (0.3 + width_for(n_lanes) / 200) * self.n_entries
        looking = 2 * scheme.planes * (1 + sum(scheme.picks(False)))
        return n_lanes * (20 + looking + len(scheme.rules) / scheme.n_states)

    def arrays(self, atoms: Floats, rungs: Floats, is_lone: bool) -> tuple[Table, Shares]:
        """For points whose total rate, for a unit of weight, is at most their rung."""
        scheme = self._scheme
        # By point and kind.
        full_rate: Floats = np.where(rungs > 0, rungs, 1.0)[:, None] * scheme.weights.astype(float)
        if self.program is None:
            one_row = [np.array([TOP])] * len(scheme.weights)
            return table_of(one_row, np.zeros(0, np.uint8)), _shares(scheme, atoms, full_rate)
        spans = []
        for state in range(scheme.n_states):
            start = np.zeros((*full_rate.shape, 1, 1, 1))
            for share in shares(scheme, state, atoms):
                stop = start + share.by_cell()
                both = np.stack(np.broadcast_arrays(start, stop))
                spans.append(both[..., self._has_entry[share.rule]])
                start = stop
        ends = (np.concatenate(spans, axis=-1) / full_rate[..., None] * TOP).clip(0, TOP)
        table = _table(ends.astype(np.int64).transpose(2, 3, 0, 1), width_for(len(atoms)))
        if is_lone:
            table = _for_lone_lane(table, lookup.effects(self.program))
        return table, _NO_SHARES


def _table(ends: NDArray[np.int64], width: int) -> Table:
    """From where each lane's share starts and stops, by kind and entry."""
    row_ends, choices = [], []
    masks, n_masks = [np.zeros((0, width), np.uint8)], 0
    for of_kind in ends:
        row_starts = np.union1d(0, of_kind[of_kind < TOP])
        choice = np.empty((len(row_starts), len(of_kind)), np.uint32)  # of a mask, by row and entry
        for entry, (start, stop) in enumerate(of_kind):
            changes = np.unique([0, *start, *stop])[:, None]
            masks.append(packed((start <= changes) & (changes < stop), width))
            choice[:, entry] = n_masks + np.searchsorted(changes[:, 0], row_starts, "right") - 1
            n_masks += len(changes)
        row_ends.append(np.append(row_starts[1:], TOP))
        choices.append(choice)
    chosen, every = np.concatenate(choices).ravel(), np.concatenate(masks)
    if width <= DIRECT_WIDTH:
        return table_of(row_ends, every[chosen].ravel())
    distinct, same = np.unique(every.view(f"V{width}").ravel(), return_inverse=True)
    return table_of(row_ends, distinct.view(np.uint8), (same * width).astype(np.uint32)[chosen])


def _for_lone_lane(table: Table, effects: NDArray[np.uint8]) -> Table:
    """The table of `lookup`, in the place of the masks."""
    looked_up = np.zeros((len(table.row_end), effects.shape[1]), np.uint8)
    for is_set, effect in zip(table.masks.reshape(len(looked_up), -1).T, effects, strict=True):
        looked_up[is_set > 0] ^= effect
    return table._replace(masks=looked_up.ravel())


def _empty_shares(n_states: int, n_cells: int, n_rules: int) -> Shares:
    return Shares(
        probes=np.zeros((n_states, 2), PROBE),
        worth=np.zeros((n_states, 2, n_states), np.int64),
        codes=np.zeros((n_states, 2, n_cells), np.int64),
        columns=np.zeros((2, n_cells, n_rules), np.int32),
        lengths=np.zeros((0, 0, 0)),
    )


_NO_SHARES = _empty_shares(0, 0, 0)


def _shares(scheme: Scheme, atoms: Floats, full_rate: Floats) -> Shares:
    picks, states = scheme.picks(False), range(scheme.n_states)
    sides = [scheme.probes(state, False)[1:] for state in states]
    most_cells = max(probe.n_cells for probes in sides for probe in probes)
    found = _empty_shares(scheme.n_states, most_cells, len(scheme.rules))
    rates: list[Any] = []
    n_columns = 0
    for state in states:
        orders = []
        for side, probe in enumerate(sides[state]):
            found.probes[state, side] = picks.first_slot(probe.sort), probe.size, probe.n_cells
            # A code has a digit for the number in each class but the first.
            worths = np.append(0, (probe.size + 1) ** np.arange(len(probe.classes) - 1))
            for members, worth in zip(probe.classes, worths, strict=True):
                found.worth[state, side, list(members)] = worth
            codes = probe.cells() @ worths
            orders.append(np.argsort(codes))
            found.codes[state, side, : len(codes)] = np.sort(codes)
        for share in shares(scheme, state, atoms):
            n_near, n_far = share.rates.shape[2:]
            for side, columns in enumerate([n_columns + share.near * n_far, share.far]):
                by_cell = np.broadcast_to(columns, len(orders[side]))
                found.columns[side, : len(by_cell), share.rule] = by_cell[orders[side]]
            rates.append(share.rates.reshape(*full_rate.shape, -1))
            n_columns += n_near * n_far
    lengths = np.concatenate(rates, axis=-1) / full_rate[..., None] * TOP
    return found._replace(lengths=np.ascontiguousarray(lengths))
