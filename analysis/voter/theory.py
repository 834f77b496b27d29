"""The voter model's part in `ensemble` and `compare`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from transect.analysis.dataset.points import locate
from transect.analysis.statistics.intervals import Floats, discoveries, p_value
from transect.analysis.theory.interface import DerivedTheory, Prediction, Setting
from transect.kernels.model import Point, Points

_BATCHES = 32  # of which the kernel makes rho_c_sem


class VoterTheory(DerivedTheory):
    """Pair and cluster approximations, Fokker-Planck, linear noise and exact solutions."""

    def headline(self, points: Points) -> str | None:
        absorbs = not self.settings.get("p_schedule") and not points["p"].any()
        return "winner_D" if absorbs else None

    def stationary(self) -> bool:
        return not (self.settings.get("p_schedule") or self.settings.get("g_schedule"))

    def predict(
        self,
        points: Points,
        *,
        cluster_sites: int = 6,
        published: bool = False,
        theories: Any = None,
    ) -> Iterable[Prediction]:
        """`cluster_sites` is the cluster approximation's n, of which the square takes at most 3.

        `published` picks the paper's dx/dt, and `theories` lists the only ones to work out.
        """
        from transect.analysis.voter.predictions import predictions  # scipy is slow to import

        return predictions(self, points, cluster_sites, published, theories)

    def setting(self, point: Point) -> Setting:
        from transect.analysis.theory.pairs import WELL_MIXED
        from transect.analysis.voter.model import NEIGHBOURS, RULES

        return Setting(RULES, [min(NEIGHBOURS[point["lattice"]], WELL_MIXED)], [1])

    def chances(self, points: Points) -> Floats:
        is_block = self.settings.get("start") == "block"
        rho0 = self.settings["block_size"] / points["N"] if is_block else points["rho0"]
        return np.stack([1 - rho0, rho0])

    def warnings(self, statistics: xr.Dataset) -> list[str]:
        return self._censoring(statistics) + self._lone_drift(statistics)

    def _censoring(self, statistics: xr.Dataset) -> list[str]:
        """Runs without immigration that `duration` cut off before either species had won."""
        if self.settings.get("p_schedule") or not {"winner_neither", "p"} <= {
            *statistics.variables
        }:
            return []
        runs = statistics["count"] * (statistics["p"] == 0)
        censored = (runs * statistics["winner_neither"].fillna(0)).round()
        if not censored.any():
            return []
        worst = locate(statistics, int(censored.values.argmax()))
        return [
            f"{int(censored.sum()):,} of {int(runs.sum()):,} runs at p = 0 had no winner by "
            f"duration = {self.settings['duration']}{worst and ', most often'}{worst}. They count "
            "as winner_neither, so winner_C, winner_D and the mean absorption_time are lower "
            "bounds. Raise duration."
        ]

    def _lone_drift(self, statistics: xr.Dataset) -> list[str]:
        """The burn-in check for one seed and no series, which leave the general check blind."""
        run = self.settings
        if not {"rho_c_drift", "rho_c_sem"} <= {*statistics.variables} or not self.stationary():
            return []
        samples = (run["duration"] - run["burn_in"]) // run["sample_every"]
        if "series" in run["record"] or statistics["count"].max() != 1 or samples < _BATCHES:
            return []
        # Student's test between the halves' batch means: rho_c_sem less what the drift explains.
        drift: Floats = statistics["rho_c_drift"].values.ravel()
        within = (_BATCHES - 1) * (2 * statistics["rho_c_sem"].values.ravel()) ** 2 - drift**2
        error = np.sqrt(within.clip(0) / (_BATCHES - 2)).astype(np.float64)
        found = discoveries(p_value(np.abs(drift) - 1e-6, error, _BATCHES - 2), 0.01)
        if not found.any():
            return []
        worst = int(np.where(found, abs(drift), 0).argmax())
        return [
            f"burn_in = {run['burn_in']} looks too short at {found.sum():,} of {found.size:,} "
            f"points: rho_c changes by {drift[worst]:+.2g} between the halves of the averaging "
            f"window{locate(statistics, worst)}. One seed cannot tell that from a slow "
            "fluctuation, which also calls for a longer run. Raise burn_in and duration."
        ]
