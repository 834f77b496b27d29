"""The slow path's tables. They start empty, and the kernel writes each lane's bounds into them."""

import itertools
from typing import NamedTuple

import numpy as np

from transect.kernels.lanes.words import LINE, width_for
from transect.kernels.rules.lanes.code import lookup
from transect.kernels.rules.lanes.code.contract import DIGITS, TOTALS
from transect.kernels.rules.lanes.rates import Floats
from transect.kernels.rules.lanes.running.drawing import TOP, Table
from transect.kernels.rules.lanes.running.windows import CELL, UNKNOWN, UNTRACKED, Bounds, Windows
from transect.kernels.rules.lanes.scheme import ANY_RULE, Entry, Probe, Scheme, Test
from transect.kernels.rules.lanes.tables.rows import table_of
from transect.kernels.rules.process.intervals import HIGH, LOW

MOST_ROWS = 1024
_FEWEST_ROWS = 64
_TABLE_BYTES = 2**21
MOST_ENTRIES = 450
"""With the digits of the totals. Compiling takes seconds by then, and grows as their square."""


class _Cell(NamedTuple):
    state: int
    partner: int = UNKNOWN
    neighbours: dict[int, int] | None = None
    """The number in each class but the first, by its first state."""
    tests: tuple[Test, ...] = ()


class SlowPath:
    """A large model's tables tell less apart, and leave more events to the rates themselves.

    They first do without the neighbours, and then hold only a bound on each state's total rate.
    """

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._states = sorted({rule.before[0] for rule in scheme.rules})
        room = MOST_ENTRIES - DIGITS * len(scheme.tracked)
        in_full = self._count_entries(lists_neighbours=True)
        self.bytes_a_lane = len(scheme.weights) * in_full * _FEWEST_ROWS // 8
        if in_full <= room:
            self._cells = self._list_cells(lists_neighbours=True)
        elif self._count_entries(lists_neighbours=False) <= room:
            self._cells = self._list_cells(lists_neighbours=False)
        else:
            self._cells = [_Cell(state) for state in self._states]
        self._is_coarse = in_full > room
        entries = (
            Entry(cell.state, cell.tests, rule)
            for cell in self._cells
            for rule in (*self._rules_in(cell.state, cell.partner), ANY_RULE)
        )
        self.program = scheme.program(entries, True)

    def _rules_in(self, state: int, partner: int) -> list[int]:
        """Those with an entry of their own."""
        if partner == UNKNOWN:
            return []
        return [
            i for i, rule in self._scheme.of_state(state) if rule.before[1:] in ((), (partner,))
        ]

    def _count_entries(self, lists_neighbours: bool) -> int:
        total = 0
        for state in self._states:
            partner, near, _ = self._scheme.probes(state, True)
            entries = sum(len(self._rules_in(state, states[0])) + 1 for states in partner.classes)
            total += entries * near.n_cells if lists_neighbours else entries
        return total

    def _list_cells(self, lists_neighbours: bool) -> list[_Cell]:
        picks, cells = self._scheme.picks(True), []
        for state in self._states:
            partner, near, _ = self._scheme.probes(state, True)
            if not lists_neighbours:
                near = Probe("near", 0, near.classes[:1])
            firsts = [states[0] for states in near.classes[1:]]
            for (partners, on_partner), (numbers, on_numbers) in itertools.product(
                zip(partner.classes, partner.tests(picks), strict=True),
                zip(near.cells().tolist(), near.tests(picks), strict=True),
            ):
                neighbours = dict(zip(firsts, numbers[1:], strict=True)) if near.size else None
                cells.append(_Cell(state, partners[0], neighbours, on_partner + on_numbers))
        return cells

    def event_ns(self, n_lanes: int) -> float:
        """Roughly, to apply an event."""
        scheme = self._scheme
        code = (0.3 + width_for(n_lanes) / 200) * len(self.program.entries)
        if not self._is_coarse:
            return code + 5 + n_lanes / 6
        return code + n_lanes * (
            40 + len(scheme.rules) / scheme.n_states * (20 + 2 * scheme.n_states)
        )

    def arrays(self, atoms: Floats, rungs: Floats, is_lone: bool) -> tuple[Table, Windows, Bounds]:
        n_lanes = len(rungs)
        scheme, kinds, n_entries = (
            self._scheme,
            len(self._scheme.weights),
            len(self.program.entries),
        )
        effects = lookup.effects(self.program) if is_lone else np.zeros((0, 0), np.uint8)
        row_bytes = effects.shape[1] if is_lone else n_entries * width_for(n_lanes)
        fitting = (1 << (_TABLE_BYTES // (kinds * row_bytes)).bit_length()) // 2
        rows = min(max(fitting, _FEWEST_ROWS), MOST_ROWS)
        masks = np.zeros((kinds, rows, row_bytes), np.uint8)
        table = table_of([np.arange(1, rows + 1) * (TOP // rows)] * kinds, masks)

        neighbours = np.zeros((len(self._cells), 2, scheme.n_states), np.int64)
        for box, cell in zip(neighbours, self._cells, strict=True):
            if cell.neighbours is None:
                box[HIGH] = scheme.graph.degrees[-1]
                continue
            box[HIGH, 0] = scheme.graph.degrees[-1]  # the first class makes up the rest
            for state, number in cell.neighbours.items():
                box[LOW, state] = box[HIGH, state] = number
        cells = np.array([(cell.state, cell.partner) for cell in self._cells], CELL)
        spans = np.zeros((n_lanes, kinds, n_entries, 2), np.int16)
        bounds = Bounds(cells, neighbours, scheme.weights, spans, effects, masks)
        return table, self._windows(n_lanes), bounds

    def _windows(self, n_lanes: int) -> Windows:
        tracked = self._scheme.tracked
        class_of = np.full(self._scheme.n_states, UNTRACKED)
        for which, states in enumerate(tracked):
            class_of[list(states)] = which
        notes = np.zeros((TOTALS + len(tracked) * DIGITS, LINE), np.uint8)
        notes[TOTALS + DIGITS - 1 :: DIGITS] = 255  # lanes that carry no point rest in the middle
        return Windows(class_of, np.zeros((n_lanes, len(tracked)), np.int64), notes.ravel())
