"""Drawing a batch of attempts for a run without lists. Usual lattices have their own loops."""

from typing import Any

import numpy as np

from transect.kernels.compiled import draws
from transect.kernels.compiled.instructions import byte_at, high_product, int32_at, rarely
from transect.kernels.compiled.subroutines import general, hot, signed
from transect.kernels.rules.events.running.records import NONE, Run
from transect.kernels.space.links import STENCIL
from transect.kernels.space.stepping import wrap
from transect.kernels.space.walking import NOWHERE, Row, draw_end, draw_link, end_of, row_of

_MOST_CHOICES = 2**24
"""Up to so many sites and links, one number chooses those and leaves 40 bits for u."""


@general
def draw_attempts(run: Run, size: int) -> None:
    sites, links = run.plan.facts.sites, run.plan.links[max(run.plan.even.links, 0)]
    is_torus = links.kind == STENCIL and not (links.is_closed or links.site_of_cell)
    if run.plan.even.links == NONE and sites <= _MOST_CHOICES:
        _alone(run, size)
    elif run.plan.even.links != NONE and 0 < sites * links.few_steps <= _MOST_CHOICES:
        _with_few_steps(run, links, size)
    elif (
        run.plan.even.links != NONE and is_torus and links.sides[2] == 1 and sites <= _MOST_CHOICES
    ):
        _on_a_torus(run, links, size)
    else:
        _anywhere(run, links, size)


@general
def _anywhere(run: Run, links: Any, size: int) -> None:
    hot()
    drawn, sites, rng = run.rates.attempts, np.uint64(run.plan.facts.sites), draws.load(run.now.rng)
    for i in range(size):
        word, rng = draws.bits(rng)
        site = other = signed(high_product(word, sites))
        if run.plan.even.links != NONE:
            other, rng = draw_end(links, site, run.lattice, word * sites, rng)
        drawn[i].site, drawn[i].other = site, other
        drawn[i].u, rng = draws.bits(rng)
    draws.save(rng, run.now.rng)


@general
def _alone(run: Run, size: int) -> None:
    hot()
    drawn, sites, rng = run.rates.attempts, np.uint64(run.plan.facts.sites), draws.load(run.now.rng)
    for i in range(size):
        word, rng = draws.bits(rng)
        drawn[i].site = drawn[i].other = high_product(word, sites)
        drawn[i].u = word * sites
    draws.save(rng, run.now.rng)


@general
def _with_few_steps(run: Run, links: Any, size: int) -> None:
    hot()
    drawn, sites, rng = run.rates.attempts, np.uint64(run.plan.facts.sites), draws.load(run.now.rng)
    steps, is_inner, ends = np.uint64(links.few_steps), links.is_inner, links.ends
    for i in range(size):
        word, rng = draws.bits(rng)
        site, word = signed(high_product(word, sites)), word * sites
        link, drawn[i].u = signed(high_product(word, steps)), word * steps
        other = site + int32_at(ends, 4 * link + 3)
        if rarely(not byte_at(is_inner, site)):
            other = end_of(links, row_of(links, site), link)
            if other == NOWHERE:
                word, rng = draws.bits(rng)
                other, rng = draw_end(links, site, run.lattice, word, rng)
        drawn[i].site, drawn[i].other = site, other
    draws.save(rng, run.now.rng)


@general
def _on_a_torus(run: Run, links: Any, size: int) -> None:
    """Of one or two dimensions. The column and the row are drawn, which saves dividing."""
    hot()
    drawn, rng, ends = run.rates.attempts, draws.load(run.now.rng), links.ends
    columns, rows, every = links.sides[0], links.sides[1], Row(0, links.size, 0, False)
    for i in range(size):
        word, rng = draws.bits(rng)
        x, word = signed(high_product(word, np.uint64(columns))), word * np.uint64(columns)
        y, drawn[i].u = signed(high_product(word, np.uint64(rows))), word * np.uint64(rows)
        word, rng = draws.bits(rng)
        step = 4 * draw_link(links, every, word)
        across, down = x + int32_at(ends, step), y + int32_at(ends, step + 1)
        drawn[i].site = x + columns * y
        drawn[i].other = wrap(across, columns) + columns * wrap(down, rows)
    draws.save(rng, run.now.rng)
