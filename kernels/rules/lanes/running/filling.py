"""Giving every site its state at the start of a run."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled import draws
from transect.kernels.compiled.subroutines import cold, routine
from transect.kernels.compiled.vectors import load, store
from transect.kernels.lanes.words import LINE, Lattice
from transect.kernels.rules.lanes.running.workspace import Record
from transect.kernels.rules.sites import FREE


class Start(NamedTuple):
    cuts: NDArray[np.float64]
    """Where, in any lane, a uniform passes from one state to the next."""
    patterns: NDArray[np.uint8]
    """By plane, a site for each number of cuts passed; then one for each state; then the patch."""
    given: NDArray[np.uint8]
    """The state of each site that a map or a patch sets, and FREE for the others."""


@routine
def fill(work: Record, sites: int, start: Start, lattice: Lattice, stop: int) -> None:
    """Set the sites from `placed` to `stop`. What spills into later ones is overwritten by them."""
    cold()
    filling, layout = work.filling, work.layout
    rng = draws.load(filling.generator)
    for site in range(filling.placed, stop):
        pattern, rng = draws.rank(rng, start.cuts)
        if len(start.given) and start.given[site] != FREE:
            pattern = len(start.cuts) + 1 + start.given[site]
        if filling.unscattered:  # every set of so many nodes is equally likely
            ticket, rng = draws.below(rng, sites - site)
            if ticket < filling.unscattered:
                pattern = len(start.patterns) - 1
                filling.unscattered -= 1
        for plane in range(layout.planes):
            line = load(start.patterns, (pattern * layout.planes + plane) * LINE, LINE)
            store(lattice, plane * layout.stride + site * layout.width, line)
    draws.save(rng, filling.generator)
    filling.placed = stop
