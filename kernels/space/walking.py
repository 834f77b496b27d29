"""Walking and sampling a site's row of links (links.py), in compiled code.

row = row_of(links, site)
for link in range(row.first, row.stop):
    other = end_of(links, row, link)  # NOWHERE if the step leads to no site
"""

from typing import Any, NamedTuple

import numpy as np

from transect.kernels.compiled import draws
from transect.kernels.compiled.instructions import (
    byte_at,
    choose,
    float_at,
    high_product,
    int32_at,
    rarely,
)
from transect.kernels.compiled.subroutines import hot, part, routine, signed
from transect.kernels.space.links import EVERYONE, FEW, GUIDES, LISTED, STENCIL

NOWHERE = -1
ANY_STATE = 2**32 - 1
_TRIES = 16


class Row(NamedTuple):
    first: int
    stop: int
    site: int
    is_inner: bool


@part
def row_of(links: Any, site: int) -> Row:
    if links.kind == LISTED:
        first, stop = int32_at(links.first, site), int32_at(links.first, site + 1)
        return Row(signed(first), signed(stop), site, False)
    return Row(
        signed(0), links.size, site, links.is_inner != 0 and byte_at(links.is_inner, site) > 0
    )


@part
def end_of(links: Any, row: Row, link: int) -> int:
    if row.is_inner:
        return row.site + int32_at(links.ends, 4 * link + 3)
    if links.kind == LISTED:
        return signed(int32_at(links.ends, link))
    if links.kind == EVERYONE:
        return link + (link >= row.site)
    return _across_edges(links, row.site, link)


@routine
def _across_edges(links: Any, site: int, link: int) -> int:
    hot()
    rest = signed(int32_at(links.cell_of_site, site)) if links.cell_of_site else site
    cell, stride = 0, 1
    for axis in range(3):
        side, x = links.sides[axis], rest
        is_last = axis == 2 or links.sides[axis + 1] == 1
        rest = 0 if is_last else signed(np.uint32(x) // np.uint32(side))
        x += int32_at(links.ends, 4 * link + axis) - rest * side
        if links.is_closed and not 0 <= x < side:
            return NOWHERE
        cell += stride * choose(x < 0, x + side, choose(x >= side, x - side, x))
        stride *= side
        if is_last:
            break
    return signed(int32_at(links.site_of_cell, cell)) if links.site_of_cell else cell


@part
def weight_of(links: Any, link: int) -> float:
    return float_at(links.weights, link) if links.weights else 1.0


@part
def draw_link(links: Any, row: Row, word: np.uint64) -> int:
    """In proportion to its weight, from a row that has some."""
    if not links.weights:
        return row.first + signed(high_product(word, np.uint64(row.stop - row.first)))
    low, high, u = row.first, row.stop - 1, signed(word >> np.uint64(11)) * 2.0**-53
    if links.kind == STENCIL:
        share = int(u * GUIDES)
        low, high = signed(int32_at(links.guide, share)), signed(int32_at(links.guide, share + 1))
    while low < high:
        middle, mark = (low + high) >> 1, u * float_at(links.running_sums, row.stop - 1)
        is_beyond = float_at(links.running_sums, middle) <= mark
        low, high = choose(is_beyond, middle + 1, low), choose(is_beyond, high, middle)
    return low


@part
def draw_end(
    links: Any, site: int, lattice: Any, word: np.uint64, rng: draws.Rng
) -> tuple[int, draws.Rng]:
    """A site of the row, in proportion to its weight. NOWHERE if the row has none.

    `word` holds enough random bits to choose among a few equal links.
    """
    if links.few_steps and byte_at(links.is_inner, site):
        link = signed(high_product(word, np.uint64(links.few_steps)))
        return site + int32_at(links.ends, 4 * link + 3), rng
    row = row_of(links, site)
    if rarely(row.first == row.stop):
        return NOWHERE, rng
    if links.weights or row.stop - row.first > FEW:
        word, rng = draws.bits(rng)
    other = end_of(links, row, draw_link(links, row, word))
    if rarely(other == NOWHERE):
        return draw_among(links, site, lattice, signed(ANY_STATE), signed(NOWHERE), rng)
    return other, rng


@routine
def draw_among(
    links: Any, site: int, lattice: Any, wanted: int, but: int, rng: draws.Rng
) -> tuple[int, draws.Rng]:
    """The same among the sites, other than `but`, whose state has its bit set in `wanted`.

    `lattice` is a reference to a tuple with the `states`.
    """
    hot()
    row, states = row_of(links, site), lattice.states
    for _ in range(_TRIES if row.stop - row.first > 8 else 0):
        word, rng = draws.bits(rng)
        other = end_of(links, row, draw_link(links, row, word))
        if other != NOWHERE and other != but and wanted >> states[other] & 1:
            return other, rng
    u, rng = draws.uniform(rng)
    chosen, mark = NOWHERE, np.inf
    for _ in range(2):  # sum the weights, and then find the share u of that sum
        passed = 0.0
        for link in range(row.first, row.stop):
            other = end_of(links, row, link)
            if other != NOWHERE:
                fits = (other != but) & (wanted >> states[np.uint64(other)] & 1 > 0)
                chosen = choose(fits & (passed <= mark), other, chosen)
                passed += choose(fits, weight_of(links, link), 0.0)
        mark = u * passed
    return chosen, rng
