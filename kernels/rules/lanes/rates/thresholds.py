"""The fast path's numbers: each rule's share of [0, 1) in each cell, and tables of them."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.rules.lanes.generator import DIRECT_WIDTH
from transect.kernels.rules.lanes.scheme import Entry, Probe, Scheme
from transect.kernels.rules.process import looks
from transect.kernels.rules.process.formulas import Tree, degree
from transect.kernels.rules.process.looks import NEAR, Around

Floats = NDArray[np.float64]
TOP = 2**53
"""An event's u is a whole number below this."""
ROUNDING = 1e-12


class Table(NamedTuple):
    """Thresholds cut [0, TOP) into rows, for each kind of site. A row has a mask for each entry."""

    buckets: NDArray[np.int32]
    """By kind and by the leading bits of u, its row; or the complement of the first of several."""
    row_end: NDArray[np.int64]
    offsets: NDArray[np.uint32]
    masks: NDArray[np.uint8]


def _shares(scheme: Scheme, state: int, atoms: Floats) -> Iterator[tuple[int, Floats]]:
    """Each rule's rate, along point, kind, and the cells of the three probes.

    An axis that the rule ignores has length 1, and a cell that no site can be in has rate 0.
    """
    partner, near, far = scheme.probes(state, False)
    degrees = scheme.graph.degrees[:, None, None, None]
    cells = near.cells()[None, None, :, None]
    if near.sort == "around":  # missing neighbours are picked as sites in state 0
        cells = cells - np.eye(len(near.classes))[0] * (near.size - degrees[..., None])

    # Witnesses stand for all the sites that they were drawn from.
    n_others = scheme.graph.sites - 1
    neighbours = cells if near.sort == "around" else cells * degrees[..., None] / max(near.size, 1)
    others = far.cells() * n_others / max(far.size, 1)
    around = Around(_by_state(near, neighbours), degrees, _by_state(far, others), n_others)

    def atom(leaf: Tree) -> Floats:
        return atoms[:, leaf[1], None, None, None, None]

    for i, rule in scheme.of_state(state):
        rate = looks.rate(rule.rate, atom, around) * np.ones((len(atoms), len(degrees), 1, 1, 1))
        if rule.is_pair:
            member = partner.classes.index(rule.before[1:])
            rate = np.where((partner.cells()[:, member, None, None] > 0) & (degrees > 0), rate, 0)
        for axis, probe in (3, near), (4, far):
            if probe.sort != "around" and probe.size > 1 and rate.shape[axis] > 1:
                rate = _coefficients(rate, axis, probe)
        if rate.shape[3] > 1:
            rate = np.where(cells[..., 0] >= 0, rate, 0)
        yield i, np.where((rate < 0) & (rate > -ROUNDING), 0, rate)


def _by_state(probe: Probe, by_class: Floats) -> list[Any]:
    """A class's sites all count under its first state."""
    found: list[Any] = [0] * sum(map(len, probe.classes))
    for i, states in enumerate(probe.classes):
        found[states[0]] = by_class[..., i]
    return found


def _coefficients(values: Floats, axis: int, probe: Probe) -> Floats:
    """Bernstein coefficients, from a polynomial's values where the shares are the cells'."""
    nodes = np.moveaxis(values, axis, -1)
    with np.errstate(invalid="ignore"):  # summed in a fixed order, unlike a product of matrices
        found = sum(nodes[..., [i]] * row for i, row in enumerate(_inverse(probe).T))
        found = np.where(abs(found) < ROUNDING * abs(nodes).max(-1, keepdims=True), 0, found)
    return np.moveaxis(found, -1, axis)


@functools.cache
def _inverse(probe: Probe) -> Floats:
    cells = probe.cells()
    ways = [math.factorial(probe.size) / math.prod(map(math.factorial, cell)) for cell in cells]
    return np.linalg.inv(((cells[:, None] / probe.size) ** cells).prod(axis=-1) * ways)


def fastest(scheme: Scheme, atoms: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The greatest total rate for a unit of weight, and whether a site can ever be at rest.

    The first is NaN at the points that the fast path cannot take.
    """
    most, rests = np.zeros(len(atoms)), np.zeros(len(atoms), bool)
    for state in range(scheme.n_states):
        total: Any = np.zeros((len(atoms), len(scheme.weights), 1, 1, 1))
        for _, rate in _shares(scheme, state, atoms):
            total = total + np.where(np.isfinite(rate) & (rate >= 0), rate, np.nan)
        most = np.maximum(most, (total.max(axis=(2, 3, 4)) / scheme.weights).max(axis=1))
        rests |= (total == 0).any(axis=(1, 2, 3, 4))
    return most, rests


class Columns:
    """The entries of the fast path. Cells in which a rate is zero at every point have none."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, picks = scheme, scheme.picks(False)
        self.entries: list[Entry] = []
        self._cells: dict[int, NDArray[np.bool_]] = {}
        # Unrelated values in the place of the parameters: a polynomial has no root there.
        generic = 1 + np.sqrt(np.arange(len(scheme.atoms)) + math.pi)[None] % 1
        for state in range(scheme.n_states):
            probes = scheme.probes(state, False)
            tests, shape = [probe.tests(picks) for probe in probes], (1, 1, 1)
            for i, rate in _shares(scheme, state, generic):
                shape = np.broadcast_shapes(shape, rate.shape[2:])
                is_plain = degree(scheme.rules[i].rate, *NEAR) < math.inf
                used = (rate != 0).any(axis=(0, 1)) | (not is_plain)
                self._cells[i] = np.broadcast_to(used, shape)
                for cell in np.argwhere(self._cells[i]).tolist():
                    met = (tests[axis][at] for axis, at in enumerate(cell) if shape[axis] > 1)
                    self.entries.append(Entry(state, sum(met, ()), i))

    def table(self, atoms: Floats, bounds: Floats, width: int) -> Table:
        """For points whose total rate, for a unit of weight, is at most `bounds`."""
        scheme, spans = self.scheme, []
        for state in range(scheme.n_states):
            start = np.zeros((len(atoms), len(scheme.weights), 1, 1, 1))
            for i, rate in _shares(scheme, state, atoms):
                both = np.stack(np.broadcast_arrays(start, start := start + rate))
                spans.append(both[..., self._cells[i]])
        scale = np.where(bounds > 0, bounds, 1)[:, None, None] * scheme.weights[:, None]
        ends = (np.concatenate(spans, axis=-1) / scale * TOP).clip(0, TOP).astype(np.int64)
        return _table(ends.transpose(2, 3, 0, 1), width)


def _table(ends: NDArray[np.int64], width: int) -> Table:
    """From where each lane's share starts and stops, by kind and entry."""
    row_ends, indexes, masks, n_masks = [], [], [np.zeros((0, width), np.uint8)], 0
    for of_kind in ends:
        row_starts = np.union1d(0, of_kind[of_kind < TOP])
        index = np.empty((len(row_starts), len(of_kind)), np.uint32)
        for entry, (start, stop) in enumerate(of_kind):
            own = np.unique([0, *start, *stop])[:, None]
            masks.append(packed((start <= own) & (own < stop), width))
            index[:, entry] = n_masks + np.searchsorted(own[:, 0], row_starts, "right") - 1
            n_masks += len(own)
        row_ends.append(np.append(row_starts[1:], TOP))
        indexes.append(index)
    which, every = np.concatenate(indexes).ravel(), np.concatenate(masks)
    if width <= DIRECT_WIDTH:
        return Table(*rows_of(row_ends), which[:0], every[which].ravel())
    distinct, same = np.unique(every.view(f"V{width}").ravel(), return_inverse=True)
    offsets = (same * width).astype(np.uint32)[which]
    return Table(*rows_of(row_ends), offsets, distinct.view(np.uint8))


def rows_of(row_ends: list[NDArray[np.int64]]) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """A table's `buckets` and `row_end`, from the ends of each kind's rows."""
    bits = min(
        (32 * max(map(len, row_ends)) + 2047).bit_length(), 21 - len(row_ends).bit_length(), 15
    )
    size, buckets, first = TOP >> max(bits, 1), [], 0
    for ends in row_ends:
        row = np.searchsorted(ends, lowest := np.arange(0, TOP, size), "right")
        buckets.append(np.where(ends[row] >= lowest + size, first + row, ~(first + row)))
        first += len(ends)
    return np.array(buckets, np.int32), np.concatenate(row_ends)


def packed(lanes: NDArray[np.bool_], width: int) -> NDArray[np.uint8]:
    """Truth values along the last axis, as the bytes of a site."""
    masks = np.zeros((*lanes.shape[:-1], width), np.uint8)
    masks[..., : -(-lanes.shape[-1] // 8)] = np.packbits(lanes, axis=-1, bitorder="little")
    return masks


def rung(bounds: Floats) -> Floats:
    """Rates rounded up to 4, 5, 6 or 7 times a power of two. Lanes on a rung share a clock."""
    fraction, exponent = np.frexp(bounds * (1 - ROUNDING))
    return np.ldexp(np.ceil(8 * fraction) / 8, exponent)


def for_one_lane(table: Table, effects: NDArray[np.uint8]) -> Table:
    """The table of `lookup`, in the place of the masks."""
    looked_up = np.zeros((len(table.row_end), effects.shape[1]), np.uint8)
    for is_set, effect in zip(table.masks.reshape(len(looked_up), -1).T, effects, strict=True):
        looked_up[is_set > 0] ^= effect
    return table._replace(masks=looked_up.ravel())
