"""What a model declares, and the three calls through which the engine runs it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from transect.kernels.streams import Streams

Points = Mapping[str, NDArray[Any]]
"""Parameter points as columns of equal length: float64, int64, bool, or object for text."""

Point = Mapping[str, Any]
"""One parameter point, as Python scalars."""

State = dict[str, NDArray[Any]]
"""All that a block of runs knows, generators included. A checkpoint is a copy of these arrays."""


class Schema(BaseModel):
    """Base of a model's parameters and of its run settings. Describe every field."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


@dataclass(frozen=True)
class Variable:
    """One result of a run.

    Floats read as NaN and integers as -1 until the run is done, so integer types are signed.
    `outcomes` names the codes 0, 1, ... of a categorical result, and `yes_no` marks a result
    that is 0 or 1; analysis turns both into probabilities. `dims` are dimensions beyond the
    parameters and the seed, which `Model.axes` labels.
    """

    long_name: str
    units: str = "1"
    dtype: str = "float64"
    dims: tuple[str, ...] = ()
    outcomes: tuple[str, ...] = ()
    yes_no: bool = False


SettingsT = TypeVar("SettingsT", bound=Schema)


class Model(ABC, Generic[SettingsT]):
    """A model with its run settings. It keeps nothing between calls: runs live in a `State`.

    The engine hands over a *block*: some points, which differ only in `shared()` parameters,
    each to be run with every seed of the streams. A run's results may depend on its own point,
    seed and settings and on nothing else: not on the rest of its block, on where `advance`
    pauses, or on the extras that are recorded.
    """

    name: ClassVar[str]
    version: ClassVar[str]
    """Changes whenever any stored bit would."""
    Parameters: ClassVar[type[Schema]]
    """The `[parameters]` table. Values are checked one by one; `check` sees combinations."""
    Settings: ClassVar[type[Schema]]
    """The `[run]` table. Its JSON form is stored and must validate back to an equal object.

    A setting that names a file reads it while validating, relative to the context's "folder",
    and keeps the content, so that the store and the workers do not need the file.
    """
    example: ClassVar[str] = ""
    """A commented sweep file that runs in seconds, for `transect new`."""

    def __init__(self, settings: SettingsT) -> None:
        self.settings = settings

    def complete(self, points: Points) -> Points:
        """Add the parameters that were left out and whose default depends on other ones.

        Such a field defaults to None. Every other method is given completed points.
        """
        return points

    def check(self, points: Points) -> None:
        """Raise `InputError`, naming key and value, if any point cannot be run."""

    def is_random(self, points: Points) -> bool:
        """Whether seeds differ at any of the points. If not, a sweep has a single seed."""
        return True

    def shared(self) -> frozenset[str]:
        """The parameters that may differ within a block. They stay out of the stream keys."""
        return frozenset()

    def block_limits(self, point: Point) -> tuple[int, int]:
        """The most points, and the most seeds, worth putting in a block with this point."""
        return 1, 1

    def cost(self, point: Point, n_points: int) -> float:
        """Rough CPU seconds a seed for a block of `n_points` like this one: a formula, not timed.

        It sizes chunks and tasks, so a factor of three does no harm. NaN means unknown.
        """
        return math.nan

    def memory(self, point: Point, n_points: int, n_seeds: int) -> int:
        """Peak bytes of such a block."""
        return 0

    def ends_early(self, points: Points) -> bool:
        """Whether runs may end by absorption or convergence, so that their cost is uncertain."""
        return False

    @abstractmethod
    def variables(self) -> dict[str, Variable]:
        """The results of a run, the headline first."""

    def axes(self, points: Points) -> dict[str, NDArray[Any]]:
        """Labels of the variables' own dimensions, long enough for every one of the points.

        Labels for fewer points must be a prefix of those for more, so that a store can grow.
        """
        return {}

    @abstractmethod
    def start(self, points: Points, streams: Streams) -> State:
        """Set up a block. Long preparation belongs in `advance`, where it can be paused."""

    @abstractmethod
    def advance(self, state: State, work_budget: int) -> bool:
        """Do about `work_budget` steps of some 10 ns each, in place; True once all runs ended.

        Any budget of one or more makes progress. Entries of `state` may be replaced.
        """

    def progress(self, state: State) -> float:
        """The share of the block's work that is done, from 0 to 1, as far as it is known."""
        return 0.0

    @abstractmethod
    def results(self, state: State) -> dict[str, NDArray[Any]]:
        """Each variable with shape (points, seeds, *dims). The engine pads short `dims`."""

    def failures(self, state: State) -> dict[tuple[int, int], str]:
        """Why runs failed, by (point, seed) position in the block. Their results are ignored."""
        return {}


class Advising(ABC):
    """What a model may have to say about a sweep. Unlike `Model`, this is not for users' models."""

    @abstractmethod
    def summary(self, points: Points) -> list[str]:
        """What was read from the sweep's files, a line each."""

    @abstractmethod
    def warnings(self, points: Points, given: Collection[str]) -> list[str]:
        """About a sweep with points such as these, which gives only some of the parameters."""

    @abstractmethod
    def remarks(self, points: Points) -> list[str]:
        """What `plan` should say about the cost of these points."""

    @abstractmethod
    def about_method(self, points: Points) -> str:
        """How the points will be run, and why. There may be none, as for `summary`."""

    @abstractmethod
    def other_method(self, points: Points) -> dict[str, Any]:
        """Keys of `[run]` with which the same process would run in another way, if there is one."""

    @abstractmethod
    def advice(self, points: Sequence[Point], together: int, runs: int) -> list[str]:
        """Whether that would be much faster, for runs like these in blocks of so many points."""

    @classmethod
    @abstractmethod
    def implied_settings(cls, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The keys of `[run]` that a sweep need not give, if it has these values, yet unchecked."""


def point_at(points: Points, index: int) -> dict[str, Any]:
    """One row of `points`."""
    return {name: column.item(index) for name, column in points.items()}


def select(points: Points, rows: Any) -> dict[str, NDArray[Any]]:
    """Some rows of `points`, by mask, slice or positions."""
    return {name: column[rows] for name, column in points.items()}


def distinct(points: Points, names: Sequence[str]) -> list[int]:
    """The first row with each combination of these parameters."""
    columns = [points[name].tolist() for name in names if name in points]
    rows = {values: row for row, values in reversed(list(enumerate(zip(*columns, strict=True))))}
    return sorted(rows.values()) or [0]


def count(points: Points) -> int:
    """The number of rows of `points`. A model without parameters has one point."""
    return next((len(column) for column in points.values()), 1)
