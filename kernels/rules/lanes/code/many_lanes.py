"""An event in many lanes at once, as `and`, `or` and `xor` of their bits."""

import functools
from typing import NamedTuple

from transect.kernels.rules.lanes.code.contract import DIGITS, DIRECT_WIDTH, TOTALS
from transect.kernels.rules.lanes.code.writer import Value, Writer
from transect.kernels.rules.lanes.scheme import ANY_RULE, Test

_Columns = list[tuple[tuple[Test, ...], int]]
"""Columns of the table, each after the tests that it has yet to meet."""


class _Move(NamedTuple):
    old: int
    new: int
    lanes: Value


class ManyLanes(Writer):
    def begin_piece(self, offset: int) -> None:
        super().begin_piece(offset)
        self.counted = functools.cache(self._counted)

    def apply(self) -> Value:
        builder, program = self.builder, self.program
        columns: dict[tuple[int, int], _Columns] = {}
        for column, entry in enumerate(program.entries):
            columns.setdefault((entry.state, entry.rule), []).append((entry.tests, column))

        may_fire = self.no_lanes
        moves: list[list[_Move]] = [[], []]  # of the site, and of its partner
        for (state, rule), own in columns.items():
            lanes = builder.and_(self._select(own), self.member(0, (state,)))
            if rule == ANY_RULE:
                may_fire = builder.or_(may_fire, lanes)
                continue
            for slot, (old, new) in enumerate(zip(*program.changes[rule], strict=True)):
                moves[slot].append(_Move(old, new, lanes))

        fired = self._make(moves)
        alarm = self.no_lanes
        if any(moves):
            alarm = self.union(self._track(which, moves) for which in range(len(program.tracked)))
        return self.report(fired, builder.and_(may_fire, builder.not_(fired)), alarm)

    def _make(self, moves: list[list[_Move]]) -> Value:
        """Returns the lanes that change."""
        changed = []
        for slot, of_site in enumerate(moves):
            for plane in self.planes:
                flips = [move.lanes for move in of_site if (move.old ^ move.new) >> plane & 1]
                if flips:
                    changed.append(self.union(flips))
                    self.flip(slot, plane, changed[-1])
        return self.union(changed)

    def _select(self, columns: _Columns) -> Value:
        """Each lane's bit from the one column whose tests it meets."""
        tests, column = columns[0]
        if not tests:
            return self._mask(column)
        branches: dict[Test, _Columns] = {}
        for tests, column in columns:
            branches.setdefault(tests[0], []).append((tests[1:], column))
        return self.union(
            self.builder.and_(self._meets(test), self._select(rest))
            for test, rest in branches.items()
        )

    def _meets(self, test: Test) -> Value:
        digits = self.counted(test.slots, test.states)
        if len(test.slots) == 1 << (len(digits) - 1):  # only a full count has the top digit
            if test.number == len(test.slots):
                return digits[-1]
            if test.number > 0:
                digits = digits[:-1]
        return self.spells(digits, (test.number >> i & 1 for i in range(len(digits))))

    def _counted(self, slots: tuple[int, ...], states: tuple[int, ...]) -> list[Value]:
        """The binary digits of the number of picks in the states, by full adders."""
        builder = self.builder
        terms = [self.member(slot, states) for slot in slots]
        digits = []
        while terms:
            carries = []
            while len(terms) > 1:
                x, y = terms.pop(), terms.pop()
                z = terms.pop() if terms else self.no_lanes
                odd = builder.xor(x, y)
                terms.append(builder.xor(odd, z))
                carries.append(builder.or_(builder.and_(x, y), builder.and_(odd, z)))
            digits.append(terms[0])
            terms = carries
        return digits

    def _mask(self, column: int) -> Value:
        if self.width <= DIRECT_WIDTH or self.program.is_slow:
            row, row_size = self.number("rows", 0), len(self.program.entries) * self.width
            return self.load(self.piece_at("masks", row, row_size, column * self.width))
        return self.load(self.piece_at("masks", self.number("offsets", column)))

    def _track(self, which: int, moves: list[list[_Move]]) -> Value:
        """Keep a class's total. Returns the lanes in which it has left the middle of its range."""
        builder, states = self.builder, self.program.tracked[which]
        addresses = [self.note(TOTALS + which * DIGITS + i) for i in range(DIGITS)]
        digits = [self.load(address) for address in addresses]
        for of_site in filter(None, moves):
            crossing = [move for move in of_site if (move.old in states) != (move.new in states)]
            carry = self.union(move.lanes for move in crossing)
            leaving = self.union(move.lanes for move in crossing if move.old in states)
            for i, digit in enumerate(digits):
                digits[i] = builder.xor(digit, carry)
                carry = builder.and_(carry, builder.xor(digit, leaving))
        for digit, address in zip(digits, addresses, strict=True):
            self.store(digit, address)
        return builder.not_(builder.xor(digits[-2], digits[-1]))
