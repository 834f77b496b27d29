"""Generated code that walks a site's row of links, as `space.walking` does."""

from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir

from transect.kernels.rules.events.planning.numbers import FLAG, REAL, Number
from transect.kernels.space.links import EVERYONE, LINKS, LISTED, Links

BYTE, WORD, LONG = ir.IntType(8), ir.IntType(32), ir.IntType(64)


class Walk(NamedTuple):
    """What the code must know of some links."""

    position: int
    kind: int
    is_weighted: bool
    has_inner: bool
    has_outside: bool
    axes: int


def walk_of(position: int, links: Links) -> Walk:
    sides = links.fields.get("sides", (1,))
    return Walk(
        position=position,
        kind=links.kind,
        is_weighted=links.is_weighted,
        has_inner="is_inner" in links.fields,
        has_outside="cell_of_site" in links.fields,
        axes=max((i + 1 for i, side in enumerate(sides) if side > 1), default=1),
    )


class Row:
    """`read(address, index, kind)` loads from an array, and `table` is the address of all links."""

    def __init__(self, b: Any, read: Callable[..., Any], table: Any, walk: Walk, site: Any) -> None:
        self.b, self.read, self.walk, self.here = b, read, walk, site
        self.record = b.add(table, LONG(walk.position * LINKS.itemsize))
        self.first, self.stop, self.ends = LONG(0), self.field("size"), self.field("ends")
        if walk.kind == LISTED:
            rows = (site, b.add(site, LONG(1)))
            self.first, self.stop = (self.read(self.field("first"), at, WORD) for at in rows)
        self.is_inner = FLAG(0)
        if walk.has_inner:
            self.is_inner = b.icmp_signed(
                "!=", self.read(self.field("is_inner"), site, BYTE), LONG(0)
            )

    def field(self, name: str, axis: int = 0) -> Any:
        return self.read(self.record, LINKS.fields[name][1] // 8 + axis)  # type: ignore[index]

    def weight(self, link: Any) -> Number | None:
        if not self.walk.is_weighted:
            return None
        return Number(self.b, self.read(self.field("weights"), link, REAL))

    def end(self, link: Any) -> tuple[Any, Any]:
        """The site at the end of a link, and whether there is one."""
        b = self.b
        if self.walk.kind == LISTED:
            return self.read(self.ends, link, WORD), FLAG(1)
        if self.walk.kind == EVERYONE:
            return b.add(link, b.zext(b.icmp_signed(">=", link, self.here), LONG)), FLAG(1)
        step = b.add(self.ends, b.mul(link, LONG(16)))
        inner, before = b.add(self.here, self.read(step, 3, WORD)), b.block
        with b.if_then(b.not_(self.is_inner), likely=not self.walk.has_inner):
            across, edge = self._across_edges(step), b.block
        end = b.phi(LONG)
        end.add_incoming(inner, before)
        end.add_incoming(across, edge)
        return end, b.icmp_signed(">=", end, LONG(0))

    def _across_edges(self, step: Any) -> Any:
        b, rest, cell, stride, crosses = self.b, self.here, LONG(0), LONG(1), FLAG(0)
        if self.walk.has_outside:
            rest = self.read(self.field("cell_of_site"), rest, WORD)
        for axis in range(self.walk.axes):
            side, x = self.field("sides", axis), rest
            if axis < self.walk.axes - 1:
                rest = b.zext(b.udiv(b.trunc(x, WORD), b.trunc(side, WORD)), LONG)
                x = b.sub(x, b.mul(rest, side))
            x = b.add(x, self.read(step, axis, WORD))
            is_below, is_above = b.icmp_signed("<", x, LONG(0)), b.icmp_signed(">=", x, side)
            x = b.select(is_below, b.add(x, side), b.select(is_above, b.sub(x, side), x))
            cell, stride = b.add(cell, b.mul(x, stride)), b.mul(stride, side)
            crosses = b.or_(crosses, b.or_(is_below, is_above))
        if self.walk.has_outside:
            cell = self.read(self.field("site_of_cell"), cell, WORD)
        is_lost = b.and_(crosses, b.icmp_signed("!=", self.field("is_closed"), LONG(0)))
        return b.select(is_lost, LONG(-1), cell)
