"""What analysis may know about one model beyond the variables in its store."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from transect.kernels.model import Point, Points
from transect.kernels.rules.process.description import Process


@dataclass(frozen=True)
class Prediction:
    """What one theory says of one quantity, at every point; NaN where it does not apply."""

    quantity: str
    """A quantity of `ensemble`, or a new name for something that is not simulated."""
    theory: str
    """A short identifier, such as "pair". `compare` calls the values `{quantity}_{theory}`."""
    label: str
    """The theory's name in tables and legends."""
    values: NDArray[np.float64]
    note: str = ""
    """What is approximate, and why any of the values is NaN."""
    several: NDArray[np.bool_] | None = None
    """The points at which the theory has more than one stable state."""


class Setting(NamedTuple):
    """Rules, and how many sites have each number of neighbours."""

    rules: Process
    degrees: Sequence[float]
    census: Sequence[float]


class Theory:
    """The theory of a model with given run settings. The base class has nothing to say."""

    def __init__(self, model: str, settings: Mapping[str, Any]) -> None:
        self.model = model
        self.settings = settings

    def headline(self, points: Points) -> str | None:
        """The quantity to show by default, if not the model's first variable."""
        return None

    def stationary(self) -> bool:
        """Whether runs are meant to have settled by `burn_in`, so that a drift earns a warning."""
        return True

    def observe(self, runs: xr.Dataset) -> dict[str, xr.DataArray]:
        """Further quantities for each run, NaN where a run does not count towards the mean.

        `runs` is a loaded part of a store, with unfinished runs as NaN. Give each quantity
        `long_name` and `units` attributes, and `yes_no=1` if its mean is a probability.
        """
        return {}

    def predict(self, points: Points) -> Iterable[Prediction]:
        """Every prediction, for all the points at once, the most accurate first.

        Keyword-only parameters that a subclass adds become options of `compare`.
        """
        return ()

    def warnings(self, statistics: xr.Dataset) -> list[str]:
        """Reasons to distrust `statistics`, the result of `ensemble`, each with a way out."""
        return []


class DerivedTheory(Theory, ABC):
    """The theory of a model that can be written as rules, so that equations can be derived."""

    @abstractmethod
    def setting(self, point: Point) -> Setting:
        """Raises `NotApplicable` if the rules are beyond the closures."""

    @abstractmethod
    def chances(self, points: Points) -> NDArray[np.float64]:
        """The density of each state at the start, for points on one graph."""
