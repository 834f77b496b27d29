"""A sweep as its model's other method would run it, and whether that would be faster."""

import dataclasses
from typing import Any

from transect.kernels.model import Advising
from transect.sweeps.spec.reading.messages import shown
from transect.sweeps.spec.reading.vetting import extremes
from transect.sweeps.spec.sweep import Sweep
from transect.sweeps.work.chunking import lanes_of, sample_points

_SAMPLES = 4


def by_other_method(sweep: Sweep) -> tuple[Sweep | None, str]:
    """The sweep, if there is such a method, and the line under `[run]` that asks for it."""
    model: Any = sweep.recipe.model()
    if not isinstance(sweep.recipe.model(), Advising):
        return None, ""
    if not (change := model.other_method(extremes(model, sweep.grid))):
        return None, ""
    recipe = dataclasses.replace(sweep.recipe, settings=sweep.recipe.settings | change)
    line = ", ".join(f"{key} = {shown(value)}" for key, value in change.items())
    return dataclasses.replace(sweep, recipe=recipe), line


def advice_on(sweep: Sweep) -> list[str]:
    """From estimates, so that it takes a moment at most."""
    model, grid = sweep.recipe.model(), sweep.grid
    if not isinstance(model, Advising) or by_other_method(sweep)[0] is None:
        return []
    points = sample_points(sweep.recipe, grid, _SAMPLES)
    return model.advice(points, lanes_of(sweep.recipe, grid), grid.size * sweep.seeds)
