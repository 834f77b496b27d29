"""Machine code for lowered formulas.

Each function is `f(context, constants, site, partner)`. The context holds the addresses of the
states, the globals, the table of links and each field. Numbers and sets of states are read from
the constants, so formulas of one *shape* share their code, and new values compile nothing.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from transect.kernels.compiled.machine_code import compiled
from transect.kernels.rules.events.planning.numbers import REAL, Number
from transect.kernels.rules.events.planning.rows import BYTE, LONG, WORD, Row, walk_of
from transect.kernels.rules.events.planning.tables import Tables
from transect.kernels.rules.process import rounding
from transect.kernels.rules.process.formulas import Tree, operands
from transect.kernels.rules.process.looks import GREATEST, LOOKS, MEAN, Look, holds, nodes
from transect.kernels.rules.process.rounding import Sized

STATES, GLOBALS, TABLE, FIRST_FIELD = range(4)


def compile_formulas(formulas: Sequence[Tree], tables: Tables) -> tuple[NDArray[np.int64], Any]:
    """By formula, the addresses of its code and its constants; and what must be kept for those."""
    shapes: dict[Tree, int] = {}
    found, constants = [], list[int]()
    for formula in formulas:
        slots: dict[int, int] = {}
        found.append(
            (shapes.setdefault(_shape(formula, tables, slots), len(shapes)), len(constants))
        )
        constants += slots
    address_of, kept = compiled(generate, tuple(shapes)), np.array(constants, np.int64)
    addresses = [address_of(f"formula{i}") for i in range(len(shapes))]
    code = [(addresses[shape], kept.ctypes.data + 8 * first) for shape, first in found]
    return np.array(code, np.int64).reshape(-1, 2), kept


def _shape(tree: Any, tables: Tables, slots: dict[int, int]) -> Tree:
    """`slots` gains the position of each constant, by its 64 bits."""
    if tree[0] in ("number", "states", "input"):
        if tree[0] == "number":
            kind, bits = "constant", int(np.float64(tree[1]).view(np.int64))
        else:
            kind, bits = tree[0], sum(1 << s for s in tree[1]) if tree[0] == "states" else tree[1]
        return kind, slots.setdefault(bits, len(slots))
    if tree[0] == "field":
        return "field", tree[1], tables.fields[tree[1]].dtype == np.uint8
    if isinstance(tree, Look):
        walk: Any = ""
        if tree.by != "":
            walk = walk_of(tree.by, tables.links[tree.by])
        elif tree.kind == "total":
            walk = slots.setdefault(tables.sites, len(slots))
        return Look(tree.kind, _shape(tree.formula, tables, slots), walk)
    if tree[0] == "^" and tree[2] == ("number", 2.0):
        return "^", _shape(tree[1], tables, slots), tree[2]
    return tree[0], *(_shape(each, tables, slots) for each in operands(tree))


def generate(shapes: tuple[Tree, ...]) -> str:
    module = ir.Module()
    for i, shape in enumerate(shapes):
        kind = ir.FunctionType(REAL, [LONG] * 4)
        _Writer(ir.Function(module, kind, f"formula{i}")).write(shape)
    return str(module)


class _Writer:
    def __init__(self, function: Any) -> None:
        self.b = ir.IRBuilder(function.append_basic_block())
        self.context, self.constants, self.site, self.partner = function.args
        self.known: dict[tuple[Tree, Any], Sized] = {}
        """The leaves that have been worked out, by site, on every way to the present place."""

    def write(self, shape: Tree) -> None:
        for node in reversed(list(nodes(shape))):  # once, and not within other loops
            if node[0] == "total" and not holds(node, "partner"):
                self.leaf(node, self.site)
        value = self.value(shape, self.site).value
        self.b.ret(Number(self.b, None).real(value))

    def read(self, address: Any, index: Any, kind: Any = LONG) -> Any:
        """An element of the array at an address. Whole numbers come as 64 bits."""
        index = LONG(index) if isinstance(index, int) else index
        value = self.b.load(self.b.gep(self.b.inttoptr(address, kind.as_pointer()), [index]))
        return {BYTE: self.b.zext, WORD: self.b.sext}.get(kind, lambda x, _: x)(value, LONG)

    def number(self, value: Any) -> Number:
        return Number(self.b, value if value.type == REAL else self.b.sitofp(value, REAL))

    def value(self, tree: Tree, site: Any) -> Sized:
        return rounding.evaluate_sized(tree, lambda leaf: self.leaf(leaf, site))

    def leaf(self, leaf: Any, site: Any) -> Sized:
        is_anywhere = leaf[0] in ("constant", "input", "total", "partner")
        if (key := (leaf, None if is_anywhere else site)) not in self.known:
            found = self.look(leaf, site) if isinstance(leaf, Look) else self.plain(leaf, site)
            self.known[key] = rounding.sized(found)
        return self.known[key]

    def plain(self, leaf: Tree, site: Any) -> Number:
        b = self.b
        if leaf[0] == "field":
            field = self.read(self.context, FIRST_FIELD + leaf[1])
            return self.number(self.read(field, site, BYTE if leaf[2] else REAL))
        constant = self.read(self.constants, leaf[1], REAL if leaf[0] == "constant" else LONG)
        if leaf[0] == "input":
            return self.number(self.read(self.read(self.context, GLOBALS), constant, REAL))
        if leaf[0] == "states":
            state = self.read(self.read(self.context, STATES), site, BYTE)
            return self.number(b.and_(b.lshr(constant, state), LONG(1)))
        return self.number(constant)

    def look(self, look: Look, site: Any) -> Sized:
        if look.kind == "partner":
            return self.value(look.formula, self.partner)
        takes = LOOKS[look.kind].takes if look.kind in LOOKS else MEAN
        is_whole = look.formula[0] == "states" and not getattr(look.by, "is_weighted", False)

        def step(other: Any, weight: Any, so_far: list[Any]) -> list[Any]:
            found, size, weights = so_far
            seen = self.seen(look, site, other)
            if takes == GREATEST:
                return [np.maximum(found, seen.value), np.maximum(size, seen.size), weights + 1]
            if weight is None:
                return [found + seen.value, size if is_whole else size + seen.size, weights + 1]
            return [found + weight * seen.value, size + weight * seen.size, weights + weight]

        first = [-np.inf if takes == GREATEST else 0.0, 0.0, 0.0]
        found, size, weights = self.over(look, site, step, first)
        if takes == GREATEST:
            return Sized(np.where(weights > 0, found, 0.0), size)
        total = rounding.sized(found) if is_whole else rounding.settled(found, size)
        if takes == MEAN:
            weights = np.where(weights > 0, weights, 1.0)
            return Sized(total.value / weights, total.size / weights)
        return total

    def seen(self, look: Look, site: Any, other: Any) -> Sized:
        if look.kind != "picked":
            return self.value(look.formula, other)
        _, test, rate = look.formula
        outer, self.partner = self.partner, other
        fits = (self.value(test, site).value > 0).value
        (value,) = self.unless(fits, [0.0], lambda: [self.value(rate, site).value])
        self.partner = outer
        return rounding.sized(np.where(value < 0, -np.inf, value))  # no other partner may hide it

    @contextlib.contextmanager
    def branch(self) -> Iterator[None]:
        """What is worked out inside is not known after it."""
        known = dict(self.known)
        yield
        self.known = known

    def unless(self, flag: Any, otherwise: list[Any], make: Callable[[], list[Any]]) -> list[Any]:
        """What `make` gives if the flag is set, and else `otherwise`."""
        b, real = self.b, Number(self.b, None).real
        before = b.block
        with b.if_then(flag), self.branch():
            made, inside = [real(each) for each in make()], b.block
        merged = [b.phi(REAL) for _ in made]
        for phi, new, old in zip(merged, made, otherwise, strict=True):
            phi.add_incoming(new, inside)
            phi.add_incoming(real(old), before)
        return [Number(b, phi) for phi in merged]

    def over(self, look: Look, site: Any, step: Any, first: list[float]) -> list[Any]:
        """Fold `step` over the sites that a look sees."""
        b = self.b
        if look.kind == "total":
            begin, stop = LONG(0), self.read(self.constants, look.by)
        else:
            row = Row(b, self.read, self.read(self.context, TABLE), look.by, site)
            begin, stop = row.first, row.stop
        entry, head, body, end = b.block, *(b.append_basic_block() for _ in range(3))
        b.branch(head)
        b.position_at_end(head)
        index, carried = b.phi(LONG), [b.phi(REAL) for _ in first]
        so_far = [Number(b, phi) for phi in carried]
        b.cbranch(b.icmp_signed("<", index, stop), body, end)
        b.position_at_end(body)
        with self.branch():
            if look.kind == "total":
                after = step(index, None, so_far)
            else:
                other, is_site = row.end(index)
                if look.kind == "onward":
                    is_site = b.and_(is_site, b.icmp_signed("!=", other, self.site))
                after = self.unless(is_site, so_far, lambda: step(other, row.weight(index), so_far))
        news = [b.add(index, LONG(1)), *(each.value for each in after)]
        for phi, old, new in zip([index, *carried], [begin, *map(REAL, first)], news, strict=True):
            phi.add_incoming(old, entry)
            phi.add_incoming(new, b.block)
        b.branch(head)
        b.position_at_end(end)
        return so_far
