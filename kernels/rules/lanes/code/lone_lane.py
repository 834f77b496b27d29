"""An event in a single lane, whose effect is read from the table of `lookup`."""

import functools

from transect.kernels.lanes.words import LINE
from transect.kernels.rules.lanes.code import lookup
from transect.kernels.rules.lanes.code.contract import DIGITS, MIDDLE, REACH, TOTALS
from transect.kernels.rules.lanes.code.writer import BYTE, LONG, WORD, Value, Writer
from transect.kernels.rules.lanes.scheme import Program


class LoneLane(Writer):
    """The lattice's bytes are 0 or 1, and a total is a plain number at the start of its lines."""

    def __init__(self, program: Program) -> None:
        super().__init__(program, width=1, piece=1)
        self.all_lanes = BYTE(1)

    def apply(self) -> Value:
        builder, program = self.builder, self.program
        place = self.number("rows", 0)
        for feature, radix in lookup.radices(program).items():
            value = self._value(feature)
            place = builder.add(builder.mul(place, LONG(radix)), value)

        def effect(byte: int) -> Value:
            return self.load(self.piece_at("masks", place, lookup.effect_size(program), byte))

        for slot in range(program.changed_sites):
            for plane in self.planes:
                self.flip(slot, plane, effect(lookup.flip_byte(program, slot, plane)))
        alarms = [self._track(i, effect(lookup.CHANGES + i)) for i in range(len(program.tracked))]
        fired, may_fire = effect(lookup.FIRES), effect(lookup.MAY_FIRE)
        unsettled = builder.xor(may_fire, builder.and_(may_fire, fired))
        return self.report(fired, unsettled, self.union(alarms))

    def _value(self, feature: lookup.Feature) -> Value:
        builder = self.builder
        if feature.states:
            terms = [self.member(slot, feature.states) for slot in feature.slots]
        else:
            (slot,) = feature.slots
            terms = [builder.shl(self.digit(slot, plane), BYTE(plane)) for plane in self.planes]
        return functools.reduce(builder.add, (builder.zext(term, LONG) for term in terms))

    def _track(self, which: int, change: Value) -> Value:
        """Keep a class's total. Returns whether it has left its window."""
        builder = self.builder
        address = self.address("notes", LONG(TOTALS + which * DIGITS), LINE, 0, WORD)
        total = builder.add(builder.load(address), builder.sext(change, WORD))
        builder.store(total, address)
        above_lowest = builder.sub(total, WORD(MIDDLE - REACH))
        return builder.zext(builder.icmp_unsigned(">=", above_lowest, WORD(2 * REACH)), BYTE)
