"""The code that applies a batch of events, written as LLVM's IR for one `Program`.

A site's state is a binary number, with one plane of the lattice for each digit. The code has no
branch on chance. For many lanes it is all `and`, `or` and `xor`; a lone lane looks its fate up.

Each function is `apply(*_ARRAYS, stride, trail_step, first, stop)`, and returns the next event to
do. The slow path returns early, after an event that leaves a doubt or an alarm in `notes`.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from llvmlite import ir

from transect.kernels.lanes.words import LINE
from transect.kernels.rules.lanes import lookup
from transect.kernels.rules.lanes.scheme import Program, Test

BATCH = 512
"""Events that are drawn together. This affects results."""
AHEAD = 12
PITCH = BATCH + 16
"""From one row of an event's picks to the next, with room to look `AHEAD`."""
DIRECT_WIDTH = 8
"""Up to this width a table holds the masks themselves; beyond it, where to find them."""
DIGITS = 9
"""Of the slow path's running totals, which lie after a line of doubts and one of alarms."""

_ARRAYS = ("lattice", "picks", "rows", "index", "masks", "trail", "notes")
_BYTE, _WORD, _LONG = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_Move = tuple[int, int, Any]
"""A site's state before and after, and the lanes in which that happens."""


def generate(program: Program, widths: Iterable[int], register: int) -> str:
    """For a processor whose vector registers hold so many bytes."""
    module = ir.Module()
    for width in widths:
        _Lanes(module, f"apply{width}", program, width, min(width, register))
    if lookup.radices(program):
        _Lone(module, "apply0", program, 1, 1)
    return str(module)


class _Writer:
    """The loop over events. Wide sites are done a `piece` at a time, to fit the registers."""

    def __init__(self, module: Any, name: str, program: Program, width: int, piece: int) -> None:
        self.program, self.width = program, width
        self.planes = range((program.n_states - 1).bit_length())
        self.lanes = ir.IntType(8 * piece) if piece <= 8 else ir.VectorType(_LONG, piece // 8)
        self.none = self.lanes(None)
        kind = ir.FunctionType(_LONG, [_BYTE.as_pointer()] * len(_ARRAYS) + [_LONG] * 4)
        function = ir.Function(module, kind, name)
        self.arrays = dict(zip(_ARRAYS, function.args, strict=False))
        self.stride, self.trail_step, first, stop = function.args[-4:]
        entry, loop, end = (function.append_basic_block() for _ in range(3))
        self.b = b = ir.IRBuilder(entry)
        self.all = _BYTE(1) if isinstance(self, _Lone) else self.lanes(-1)
        b.branch(loop)
        b.position_at_end(loop)
        self.event, self.number, news = b.phi(_LONG), functools.cache(self._number), []
        for self.offset in range(0, width, piece):
            self.digits: dict[tuple[int, int], Any] = {}
            self.member = functools.cache(self._member)
            news.append(self.apply())
        self.offset, after = 0, b.add(self.event, _LONG(1))
        for slot, plane in list(self.digits) * (width >= 8):
            hint = ir.FunctionType(ir.VoidType(), [_BYTE.as_pointer(), _WORD, _WORD, _WORD])
            prefetch = module.declare_intrinsic("llvm.prefetch.p0", fnty=hint)
            later = b.bitcast(self.site(slot, plane, AHEAD), _BYTE.as_pointer())
            b.call(prefetch, [later, _WORD(0), _WORD(3), _WORD(1)])
        whole = ir.IntType(8 * piece)
        is_calm = b.icmp_unsigned("==", b.bitcast(self.any(news), whole), whole(0))
        self.event.add_incoming(first, entry)
        self.event.add_incoming(after, loop)
        b.cbranch(b.and_(b.icmp_unsigned("<", after, stop), is_calm), loop, end)
        b.position_at_end(end)
        b.ret(after)

    def apply(self) -> Any:
        """One event. Returns the lanes that need attention."""
        raise NotImplementedError

    def at(self, array: str, position: Any, size: int, offset: int = 0, kind: Any = None) -> Any:
        """The address of an element, by default of the present piece of lanes."""
        offset += self.offset * (kind is None)
        byte = self.b.add(self.b.mul(position, _LONG(size)), _LONG(offset))
        address = self.b.gep(self.arrays[array], [byte])
        return self.b.bitcast(address, (kind or self.lanes).as_pointer())

    def _number(self, array: str, offset: int) -> Any:
        """Of this event's picks or rows, or of its row's index."""
        position, size = self.event, 1
        if array == "index":
            position, size = self.number("rows", 0), len(self.program.entries)
        word = self.b.load(self.at(array, position, 4 * size, 4 * offset, _WORD))
        return self.b.zext(word, _LONG)

    def site(self, slot: int, plane: int, ahead: int = 0) -> Any:
        start = self.b.mul(self.number("picks", slot * PITCH + ahead), _LONG(self.width))
        return self.at("lattice", self.b.add(start, self.b.mul(self.stride, _LONG(plane))), 1)

    def digit(self, slot: int, plane: int) -> Any:
        if (slot, plane) not in self.digits:
            self.digits[slot, plane] = self.b.load(self.site(slot, plane), align=1)
        return self.digits[slot, plane]

    def flip(self, slot: int, plane: int, lanes: Any) -> None:
        self.b.store(self.b.xor(self.digit(slot, plane), lanes), self.site(slot, plane), align=1)

    def report(self, fired: Any, *notes: Any) -> Any:
        """Write the trail and, on the slow path, the doubts and the alarms."""
        self.b.store(fired, self.at("trail", self.b.mul(self.event, self.trail_step), 1), align=1)
        for line, lanes in enumerate(notes * self.program.is_slow):
            self.b.store(lanes, self.at("notes", _LONG(line), LINE), align=1)
        return self.any(notes * self.program.is_slow)

    def any(self, terms: Iterable[Any]) -> Any:
        return functools.reduce(self.b.or_, terms, self.none)

    def spells(self, digits: Iterable[Any], bits: Iterable[int]) -> Any:
        terms = [d if bit else self.b.xor(d, self.all) for d, bit in zip(digits, bits, strict=True)]
        return functools.reduce(self.b.and_, terms) if terms else self.all

    def _member(self, slot: int, states: tuple[int, ...]) -> Any:
        """The lanes in which a pick is in one of the states, read from as few planes as will do."""
        sides = states, [state for state in range(self.program.n_states) if state not in states]
        sizes = range(len(self.planes) + 1)
        for planes in (each for n in sizes for each in itertools.combinations(self.planes, n)):
            yes, no = ({tuple(s >> p & 1 for p in planes) for s in side} for side in sides)
            if not yes & no:
                break
        digits = [self.digit(slot, plane) for plane in planes]
        fewer = self.any(
            self.spells(digits, bits) for bits in sorted(yes if len(yes) <= len(no) else no)
        )
        return fewer if len(yes) <= len(no) else self.b.xor(fewer, self.all)


class _Lanes(_Writer):
    def apply(self) -> Any:
        b, program, fires, doubt = self.b, self.program, {}, self.none
        self.counted, groups = functools.cache(self._counted), dict[Any, Any]()
        for column, (state, tests, rule) in enumerate(program.entries):
            groups.setdefault((state, rule), []).append((tests, column))
        for (state, rule), entries in groups.items():
            met = b.and_(self._select(entries), self.member(0, (state,)))
            if rule < 0:
                doubt = b.or_(doubt, met)
            else:
                fires[rule] = met
        moves: tuple[list[_Move], ...] = [], []
        for rule, lanes in fires.items():
            for of_site, old, new in zip(moves, *program.changes[rule], strict=False):
                of_site.append((old, new, lanes))
        changed = []
        for slot, plane in itertools.product(range(2), self.planes):
            if flips := [lanes for old, new, lanes in moves[slot] if (old ^ new) >> plane & 1]:
                changed.append(self.any(flips))
                self.flip(slot, plane, changed[-1])
        fired = self.any(changed)
        alarm = self.any(self._track(which, moves) for which in range(len(program.tracked)))
        return self.report(fired, b.and_(doubt, b.not_(fired)), alarm)

    def _select(self, entries: list[tuple[tuple[Test, ...], int]]) -> Any:
        """Each lane's bit from the one column whose tests it meets."""
        if not entries[0][0]:
            return self._mask(entries[0][1])
        branches: dict[Test, Any] = {}
        for tests, column in entries:
            branches.setdefault(tests[0], []).append((tests[1:], column))
        return self.any(
            self.b.and_(self._meets(t), self._select(rest)) for t, rest in branches.items()
        )

    def _meets(self, test: Test) -> Any:
        slots, states, number = test
        digits = self.counted(slots, states)
        # No count is above that of the picks, so its top digit may say it all.
        if number == len(slots) == 1 << len(digits) - 1:
            return digits[-1]
        digits = digits[:-1] if number and len(slots) == 1 << len(digits) - 1 else digits
        return self.spells(digits, (number >> i & 1 for i in range(len(digits))))

    def _counted(self, slots: tuple[int, ...], states: tuple[int, ...]) -> list[Any]:
        """The binary digits of the number of picks in the states, by full adders."""
        b, column, digits = self.b, [self.member(slot, states) for slot in slots], []
        while column:
            carries = []
            while len(column) > 1:
                x, y, z = column.pop(), column.pop(), column.pop() if column else self.none
                odd = b.xor(x, y)
                column.append(b.xor(odd, z))
                carries.append(b.or_(b.and_(x, y), b.and_(odd, z)))
            digits.append(column[0])
            column = carries
        return digits

    def _mask(self, column: int) -> Any:
        entries, width = len(self.program.entries), self.width
        if width <= DIRECT_WIDTH or self.program.is_slow:
            address = self.at("masks", self.number("rows", 0), entries * width, column * width)
        else:
            address = self.at("masks", self.number("index", column), 1)
        return self.b.load(address, align=1)

    def _track(self, which: int, moves: Sequence[list[_Move]]) -> Any:
        """Keep a class's total. Returns the lanes in which it has left the middle of its range."""
        b, states = self.b, self.program.tracked[which]
        lines = range(2 + which * DIGITS, 2 + (which + 1) * DIGITS)
        addresses = [self.at("notes", _LONG(line), LINE) for line in lines]
        digits = [b.load(address, align=1) for address in addresses]
        for of_site in filter(None, moves):
            crossing = [move for move in of_site if (move[0] in states) != (move[1] in states)]
            carry = self.any(lanes for _, _, lanes in crossing)
            down = self.any(lanes for old, _, lanes in crossing if old in states)
            for i, digit in enumerate(digits):
                digits[i], carry = b.xor(digit, carry), b.and_(carry, b.xor(digit, down))
        for digit, address in zip(digits, addresses, strict=True):
            b.store(digit, address, align=1)
        return b.not_(b.xor(*digits[-2:]))


class _Lone(_Writer):
    """The lattice's bytes are 0 or 1, and a total is a plain number at the start of its lines."""

    def apply(self) -> Any:
        b, program, place = self.b, self.program, self.number("rows", 0)
        for (slots, states), radix in lookup.radices(program).items():
            if states:
                terms = [self.member(slot, states) for slot in slots]
            else:
                terms = [b.shl(self.digit(slots[0], p), _BYTE(p)) for p in self.planes]
            place = b.add(
                b.mul(place, _LONG(radix)),
                functools.reduce(b.add, (b.zext(t, _LONG) for t in terms)),
            )

        def effect(position: int) -> Any:
            return b.load(self.at("masks", place, lookup.effect_size(program), position))

        sites = range(max(len(before) for before, _ in program.changes))
        for slot, plane in itertools.product(sites, self.planes):
            self.flip(
                slot, plane, effect(2 + len(program.tracked) + slot * len(self.planes) + plane)
            )
        alarm = self.none
        for which in range(len(program.tracked)):
            address = self.at("notes", _LONG(2 + which * DIGITS), LINE, kind=_WORD)
            total = b.add(b.load(address), b.sext(effect(2 + which), _WORD))
            b.store(total, address)
            within = b.sub(total, _WORD(1 << DIGITS - 2))
            alarm = b.or_(
                alarm, b.zext(b.icmp_unsigned(">=", within, _WORD(1 << DIGITS - 1)), _BYTE)
            )
        fired = effect(0)
        return self.report(fired, b.xor(effect(1), b.and_(effect(1), fired)), alarm)
