"""What `compare` sets beside a sweep of `nonlocal_lv`, and what it warns of."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from transect.analysis.nonlocal_lv import invasion
from transect.analysis.nonlocal_lv.linear import EITHER, local_outcome, wave_limits
from transect.analysis.theory.interface import Prediction, Theory
from transect.kernels.model import Points, count
from transect.kernels.nonlocal_lv import stability
from transect.kernels.nonlocal_lv.coefficients import Floats, coefficients
from transect.kernels.nonlocal_lv.stability import BOTH, ONLY_1, ONLY_2

MAX_INVASION_SECONDS = 60
_WIDEST_CELL = 1.75
"""With cells of up to this many fronts' widths, means were within 1% of their limit."""


class NonlocalTheory(Theory):
    def predict(self, points: Points) -> Iterable[Prediction]:
        rows, outcome = np.arange(count(points)), local_outcome(points)
        known = outcome != EITHER
        local = np.where(
            known[:, None], stability.uniform_states(coefficients(points))[rows, outcome], np.nan
        )
        grid, continuum = wave_limits(points), wave_limits(points, continuum=True)
        flat = grid["rate"][rows, outcome] <= 0

        mixed = (
            "The well-mixed model has no patterns, so the gap to it is their effect. It gives "
            "no value where its outcome depends on the start."
        )
        exact = "Exact once the run is steady. Given only where no wave grows on that state."
        for i in 1, 0:
            yield Prediction(f"mean_u{i + 1}", "local", "local model", local[:, i], mixed)
            stable = np.where(flat, local[:, i], np.nan)
            yield Prediction(f"mean_u{i + 1}", "uniform", "stable uniform state", stable, exact)
        coexist = np.where(known, outcome == BOTH, np.nan)
        yield Prediction("survivors_both", "local", "local model", coexist, mixed)
        yield from _invasion(points, patterned=grid["rate"][:, ONLY_1] > 0)

        fastest = grid["mode"][rows, outcome]
        yield Prediction(
            "clumps_u1",
            "linear",
            "fastest-growing mode",
            np.where(known, np.where(flat | (outcome == ONLY_2), 0, fastest), np.nan),
            "On the local model's final state. The start, or growth beyond the linear stage, may "
            "select another mode.",
        )
        for name, limits in ("grid", grid), ("continuum", continuum):
            for quantity, (values, note) in _waves(limits).items():
                yield Prediction(quantity, name, f"linear theory, {name}", values, note)

    def warnings(self, statistics: xr.Dataset) -> list[str]:
        return _too_coarse(statistics) + self._unsettled(statistics)

    def _unsettled(self, statistics: xr.Dataset) -> list[str]:
        if "steady" not in statistics or "stop_reason_paper" not in statistics:
            return []
        unsteady = statistics["steady"] < 1
        causes = {
            "not_converged": "Not converged: at {} a run reached the time limit before its "
            "stopping rule held. Raise duration.",
            "paper": "At {} the paper's rule stopped a run that was still changing, so its "
            'means may be far from their final values. Use stop = "converged".',
            "duration": "At {} a run was still changing at its end. For steady states, raise "
            'duration and use stop = "converged".',
        }
        total, lines = int(statistics["steady"].notnull().sum()), []
        for reason, text in causes.items():
            ended = statistics[f"stop_reason_{reason}"] > 0
            if points := int((ended if reason == "not_converged" else ended & unsteady).sum()):
                lines.append(text.format(f"{points:,} of {total:,} points"))
        return lines


def _too_coarse(statistics: xr.Dataset) -> list[str]:
    """Species meet in fronts about √(d/growth) wide. One that a cell hides sticks to the grid."""
    if not {"d1", "d2", "beta", "h"} <= set(statistics.coords):
        return []
    spread = [statistics.d1, statistics.d2 / statistics.beta]
    front = np.sqrt(np.fmin(*(each.where(each > 0) for each in spread)))
    coarse = (statistics.h > _WIDEST_CELL * front) & (statistics["count"] > 0)
    if not coarse.any():
        return []
    return [
        f"At {int(coarse.sum()):,} of {coarse.size:,} points h is too coarse for so little "
        "diffusion: fronts stick to cells, and means can be a fifth off. Lower h to about "
        f"√d, which is {front.where(coarse).min().item():.2g} at the least."
    ]


def _waves(limits: dict[str, Floats]) -> dict[str, tuple[Floats, str]]:
    return {
        "growth_alone": (
            limits["rate"][:, ONLY_1],
            "The growth rate of the ring's fastest wave on species 1 alone.",
        ),
        "growth_together": (
            limits["rate"][:, BOTH],
            "The growth rate of the fastest wave on uniform coexistence, where that exists.",
        ),
        "phi11_onset": (
            limits["onset"],
            "Species 1 alone forms a pattern above this phi11. No value: at no phi11.",
        ),
        "d1_limit": (
            limits["d1_limit"],
            "Species 1 alone forms a pattern below this d1. No value: at no d1.",
        ),
    }


def _invasion(points: Points, patterned: NDArray[np.bool_]) -> Iterable[Prediction]:
    note = (
        "A rare species 2 grows below this phi21, in the pattern that species 1 forms alone from "
        "the standard cosine."
    )
    if invasion.seconds_for(points) <= MAX_INVASION_SECONDS:
        threshold = invasion.thresholds(points)
    else:
        threshold = np.full(count(points), np.nan)
        note = "Not computed, as it would take minutes for these points. Compare a part of them."
    persists = stability.invasion_rates(coefficients(points))[:, 1] > 0
    applies = persists & (points["level1"] > 0) & (points["level2"] > 0) & ~np.isnan(threshold)
    yield Prediction(
        "survivors_both",
        "invasion",
        "invasion of the pattern",
        np.where(applies, points["phi21"] < threshold, np.nan),
        "Whether phi21 is below the invasion threshold, where species 1 can invade species 2. "
        "Near the threshold a run takes long to show it, and above it an established species 2 "
        "may hold on.",
    )
    yield Prediction("phi21_threshold", "invasion", "invasion of the pattern", threshold, note)
    same_range = (points["scenario"] == 1) | (points["q"] == 1)
    edges = patterned & same_range & (points["d1"] + points["d2"] == 0) & (points["c21"] >= 1)
    yield Prediction(
        "phi21_threshold",
        "edges",
        "entry at the clumps' edges",
        np.where(edges, points["phi11"], np.nan),
        "The closed form phi11, which needs a pattern, no diffusion, c21 ≥ 1 and R21 = R11.",
    )
