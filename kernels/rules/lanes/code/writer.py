"""The loop over events, and the reading and writing that every form of it needs."""

import functools
import itertools
from collections.abc import Iterable
from typing import Any

from llvmlite import ir

from transect.kernels.lanes.words import LINE
from transect.kernels.rules.lanes.code.contract import AHEAD, ALARM, ARRAYS, PITCH, UNSETTLED
from transect.kernels.rules.lanes.scheme import Program

BYTE, WORD, LONG = ir.IntType(8), ir.IntType(32), ir.IntType(64)

Value = Any
"""Of the generated code. Most are sets of lanes."""


class Writer:
    """Writes one function. Wide sites are done a `piece` of bytes at a time, to fit registers."""

    def __init__(self, program: Program, width: int, piece: int) -> None:
        self.program = program
        self.width = width
        self.piece = piece
        self.planes = range(program.planes)
        self.lanes = ir.IntType(8 * piece) if piece <= 8 else ir.VectorType(LONG, piece // 8)
        self.no_lanes = self.lanes(None)
        self.all_lanes = self.lanes(-1)

    def apply(self) -> Value:
        """One event, in the present piece. Returns the lanes that need attention."""
        raise NotImplementedError

    def write(self, module: Any, name: str) -> None:
        kind = ir.FunctionType(LONG, [BYTE.as_pointer()] * len(ARRAYS) + [LONG] * 4)
        function = ir.Function(module, kind, name)
        self.arrays = dict(zip(ARRAYS, function.args, strict=False))
        self.stride, self.trail_step, first, stop = function.args[len(ARRAYS) :]
        entry, loop, end = (function.append_basic_block() for _ in range(3))
        self.builder = builder = ir.IRBuilder(entry)
        builder.branch(loop)

        builder.position_at_end(loop)
        self.event = builder.phi(LONG)
        self.number = functools.cache(self._number)
        news = []
        for offset in range(0, self.width, self.piece):
            self.begin_piece(offset)
            news.append(self.apply())
        following = builder.add(self.event, LONG(1))
        if self.width >= 8:
            self._prefetch(module)
        whole = ir.IntType(8 * self.piece)
        is_calm = builder.icmp_unsigned("==", builder.bitcast(self.union(news), whole), whole(0))
        self.event.add_incoming(first, entry)
        self.event.add_incoming(following, loop)
        goes_on = builder.and_(builder.icmp_unsigned("<", following, stop), is_calm)
        builder.cbranch(goes_on, loop, end)

        builder.position_at_end(end)
        builder.ret(following)

    def begin_piece(self, offset: int) -> None:
        self.offset = offset
        self._digits: dict[tuple[int, int], Value] = {}
        self.member = functools.cache(self._member)

    def _prefetch(self, module: Any) -> None:
        """Ask for what a later event will read in the slots and planes that this one has read."""
        kind = ir.FunctionType(ir.VoidType(), [BYTE.as_pointer(), WORD, WORD, WORD])
        prefetch = module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        for slot, plane in self._digits:
            later = self.address("lattice", self._site_byte(slot, plane, AHEAD), 1, 0, BYTE)
            self.builder.call(prefetch, [later, WORD(0), WORD(3), WORD(1)])

    def address(self, array: str, position: Value, size: int, offset: int, kind: Any) -> Value:
        """Of what lies `position * size + offset` bytes into an array."""
        builder = self.builder
        byte = builder.add(builder.mul(position, LONG(size)), LONG(offset))
        return builder.bitcast(builder.gep(self.arrays[array], [byte]), kind.as_pointer())

    def piece_at(self, array: str, position: Value, size: int = 1, offset: int = 0) -> Value:
        """The address of the present piece of some lanes."""
        return self.address(array, position, size, offset + self.offset, self.lanes)

    def note(self, line: int) -> Value:
        return self.piece_at("notes", LONG(line), LINE)

    def load(self, address: Value) -> Value:
        return self.builder.load(address, align=1)

    def store(self, value: Value, address: Value) -> None:
        self.builder.store(value, address, align=1)

    def _number(self, array: str, offset: int) -> Value:
        """One of this event's picks, its row, or one of that row's offsets."""
        if array == "offsets":
            row_size = 4 * len(self.program.entries)
            address = self.address(array, self.number("rows", 0), row_size, 4 * offset, WORD)
        else:
            address = self.address(array, self.event, 4, 4 * offset, WORD)
        return self.builder.zext(self.builder.load(address), LONG)

    def _site_byte(self, slot: int, plane: int, ahead: int = 0) -> Value:
        builder = self.builder
        start = builder.mul(self.number("picks", slot * PITCH + ahead), LONG(self.width))
        return builder.add(start, builder.mul(self.stride, LONG(plane)))

    def digit(self, slot: int, plane: int) -> Value:
        """One plane of a picked site, as it was before the event."""
        if (slot, plane) not in self._digits:
            address = self.piece_at("lattice", self._site_byte(slot, plane))
            self._digits[slot, plane] = self.load(address)
        return self._digits[slot, plane]

    def flip(self, slot: int, plane: int, lanes: Value) -> None:
        flipped = self.builder.xor(self.digit(slot, plane), lanes)
        self.store(flipped, self.piece_at("lattice", self._site_byte(slot, plane)))

    def report(self, fired: Value, unsettled: Value, alarm: Value) -> Value:
        """Write the trail and the slow path's notes. Returns the lanes that need attention."""
        self.store(fired, self.piece_at("trail", self.builder.mul(self.event, self.trail_step)))
        if not self.program.is_slow:
            return self.no_lanes
        self.store(unsettled, self.note(UNSETTLED))
        self.store(alarm, self.note(ALARM))
        return self.union([unsettled, alarm])

    def union(self, sets: Iterable[Value]) -> Value:
        return functools.reduce(self.builder.or_, sets, self.no_lanes)

    def complement(self, lanes: Value) -> Value:
        return self.builder.xor(lanes, self.all_lanes)

    def spells(self, digits: Iterable[Value], bits: Iterable[int]) -> Value:
        """The lanes in which each digit has its bit."""
        pairs = zip(digits, bits, strict=True)
        terms = [digit if bit else self.complement(digit) for digit, bit in pairs]
        return functools.reduce(self.builder.and_, terms) if terms else self.all_lanes

    def _member(self, slot: int, states: tuple[int, ...]) -> Value:
        """The lanes in which a pick is in one of the states, read from as few planes as will do."""
        others = [state for state in range(self.program.n_states) if state not in states]
        sizes = range(len(self.planes) + 1)
        for planes in (each for n in sizes for each in itertools.combinations(self.planes, n)):
            inside, outside = _spellings(states, planes), _spellings(others, planes)
            if not inside & outside:
                break
        digits = [self.digit(slot, plane) for plane in planes]
        if len(inside) <= len(outside):
            return self.union(self.spells(digits, bits) for bits in sorted(inside))
        return self.complement(self.union(self.spells(digits, bits) for bits in sorted(outside)))


def _spellings(states: Iterable[int], planes: tuple[int, ...]) -> set[tuple[int, ...]]:
    return {tuple(state >> plane & 1 for plane in planes) for state in states}
