"""A rule model's part in `ensemble` and `compare`."""

import json
from collections.abc import Iterable
from typing import Any

from transect.analysis.dataset.points import model_of
from transect.analysis.theory.batches import Floats
from transect.analysis.theory.interface import DerivedTheory, Prediction, Setting
from transect.kernels.model import Point, Points


class RulesTheory(DerivedTheory):
    """Its settings hold the `[model]` table too, as JSON under `rules`."""

    def _model(self) -> Any:
        run = {key: value for key, value in self.settings.items() if key != "rules"}
        return model_of({"rules": self.settings["rules"], "run": json.dumps(run)})

    def setting(self, point: Point) -> Setting:
        from transect.analysis.rules.predictions import setting_of

        return setting_of(self._model(), point)

    def chances(self, points: Points) -> Floats:
        from transect.analysis.rules.predictions import chances_of

        return chances_of(self._model(), points)

    def predict(
        self, points: Points, *, cluster_sites: int | None = None, theories: Any = None
    ) -> Iterable[Prediction]:
        """`cluster_sites` is the side of a cluster; `theories` lists the only ones to work out."""
        from transect.analysis.rules.predictions import predictions  # scipy is slow to import

        return predictions(self._model(), points, cluster_sites, theories)
