"""How the sites are set at time 0."""

import numpy as np
from numpy.typing import NDArray

from transect.kernels.model import Point
from transect.kernels.rules.events.running.records import Start
from transect.kernels.rules.reading.settings import Settings
from transect.kernels.rules.sites import FREE, Sites, whole_shares


def start_of(run: Settings, sites: Sites, point: Point, generators: NDArray[np.uint64]) -> Start:
    chances = np.array([point[f"start_{state}"] for state in run.STATES])
    background, size = int(chances.argmax()), sites.graph.sites
    patch_state = run.STATES.index(run.patch_state) if run.patch_state else 0
    scattered, patch, given = np.zeros(len(chances), np.int64), np.zeros(0, np.int64), sites.given
    scattered[patch_state] = sites.scattered
    cuts = (chances.cumsum() / chances.sum())[:-1]
    if run.start == "patch":
        patch, given = np.flatnonzero(given != FREE), given[:0]
    if run.start == "exact":
        scattered = whole_shares(chances, size)
        scattered[background] = 0
    if run.start == "exact" or np.count_nonzero(chances) == 1 or len(given):
        cuts = cuts[:0]
    return Start(
        generators=generators,
        background=background,
        is_uniform=not len(cuts) and not len(given),
        cuts=cuts,
        given=np.require(given, np.uint8, ["C", "W"]),
        patch=patch,
        patch_state=patch_state,
        scattered=scattered,
    )
