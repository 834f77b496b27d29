"""A `[model]` table as a model that the engine runs."""

import functools
import json
from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.model import Advising, Model, Point, Points, State, Variable, count
from transect.kernels.rules.lanes.method import Lanes
from transect.kernels.rules.process.description import SPACE, Process
from transect.kernels.rules.reading.settings import Settings, parameters_of, settings_of
from transect.kernels.rules.reading.state_maps import StateMap
from transect.kernels.rules.reading.table import read_rules
from transect.kernels.rules.recording.moments import times_of
from transect.kernels.rules.sites import (
    Sites,
    given_size,
    on_whole_map,
    require_use,
    site_labels,
    sites_of,
    what_was_read,
)
from transect.kernels.streams import Streams, canonical

VERSION = "rules1"
_LOG_BYTES = 2**25
_ENDINGS = {
    "": "time mean",
    "_var": "variance in time",
    "_sem": "error of the time mean, from 32 batch means",
    "_drift": "second half of the window less the first",
    "_final": "at the end",
    "_m3": "third central moment in time",
    "_m4": "fourth central moment in time",
}


@functools.lru_cache(maxsize=32)
def rule_model(table: str) -> type["RuleModel"]:
    """The model of a `[model]` table, given as JSON."""
    rules = read_rules(json.loads(table))
    summary = rules.description or f"Rules for the states {', '.join(rules.states)}."
    members = {"name": rules.name, "version": f"{VERSION}-{rules.fingerprint}", "__doc__": summary}
    tables = {"Parameters": parameters_of(rules), "Settings": settings_of(rules)}
    return type("RuleModel", (RuleModel,), members | tables | {"process": rules})


class RuleModel(Model[Settings], Advising):
    process: ClassVar[Process]

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._sites = functools.lru_cache(maxsize=16)(functools.partial(sites_of, settings))
        self.method = Lanes(self.process, settings, self.sites)

    def sites(self, point: Point) -> Sites:
        return self._sites(*(point[key] for key in SPACE))

    def complete(self, points: Points) -> Points:
        """States without a chance share the rest equally, but for the state of a patch."""
        names, run = [f"start_{state}" for state in self.process.states], self.settings
        rest = np.ones(count(points)) - sum(points[name] for name in names if name in points)
        free = [name for name in names if name not in points]
        sharing = [name for name in free if name != f"start_{run.patch_state}"]
        shares = {n: rest.clip(0).round(12) / max(len(sharing), 1) * (n in sharing) for n in free}
        sites = {"N": np.full(count(points), given)} if (given := given_size(self.settings)) else {}
        return sites | shares | dict(points)

    def check(self, points: Points) -> None:
        if "N" not in points:
            raise InputError("A value is missing under [parameters]. Add N (number of sites).")
        require_use(self.settings, points)
        network = self.settings.network
        if network and (network.directed or network.weights is not None):
            raise InputError(
                "No method runs a directed or weighted network. Set directed = false in network, "
                "and drop weight."
            )
        if self.settings.start == "exact":
            raise InputError('No method runs start = "exact". Use "random".')
        chances = np.array([points[f"start_{state}"] for state in self.process.states])
        if (wrong := abs(chances.sum(axis=0) - 1) > 1e-9).any():
            given = zip(self.process.states, chances[:, wrong.argmax()].tolist(), strict=True)
            listed = ", ".join(f"start_{state} = {canonical(c)}" for state, c in given if c)
            raise InputError(
                f"The chances at the start do not add up to 1: {listed or 'all are 0'}. Change "
                "one, or leave one out to take the rest."
            )
        if isinstance(self.settings.start, StateMap) and np.ptp(chances) > 1e-9:
            raise InputError("The map sets every site, so start_ parameters do nothing. Drop them.")
        self.method.check(points)

    def summary(self, points: Points) -> list[str]:
        return what_was_read(self.settings)

    def warnings(self, points: Points, given: Collection[str]) -> list[str]:
        others = [state for state in self.process.states if state != self.settings.patch_state]
        is_chosen = any(f"start_{state}" in given for state in self.process.states)
        if self.settings.start != "patch" or len(others) < 2 or is_chosen:
            return []
        return [
            f"Around the patch, sites start as {' or '.join(others)} with equal chance. To have "
            f"only {others[0]} there, add the parameter start_{others[0]} = 1."
        ]

    def remarks(self, points: Points) -> list[str]:
        return self.method.remarks(points)

    def shared(self) -> frozenset[str]:
        return frozenset(self.Parameters.model_fields) - set(SPACE)

    def ends_early(self, points: Points) -> bool:
        return self.method.ends_early(points)

    def _run_bytes(self, sites: int) -> int:
        """Of the log and the results together."""
        (_, series, snapshots), k = map(len, self.times), len(self.process.states)
        bins = self.settings.bins * ("histogram" in self.settings.record)
        return 24 * k * (11 + k + series + bins) + 2 * sites * snapshots

    def block_limits(self, point: Point) -> tuple[int, int]:
        by_log = max(1, 4 * _LOG_BYTES // self._run_bytes(point["N"]))
        return min(self.method.most_points(point), by_log), 100_000

    def cost(self, point: Point, n_points: int) -> float:
        return self.method.cost(point, n_points)

    def memory(self, point: Point, n_points: int, n_seeds: int) -> int:
        lattice = self.method.memory(point, n_points)
        return lattice + n_seeds * (256 + n_points * self._run_bytes(point["N"]))

    def variables(self) -> dict[str, Variable]:
        """The last state is the headline: people list the empty one first."""
        states, record = self.process.states, self.settings.record
        found = [
            (f"rho_{state}{ending}", Variable(f"density of {state}, {what}"))
            for ending, what in _ENDINGS.items()
            for state in states[::-1]
        ]
        for i, state in enumerate(states):
            alive = Variable(f"{state} is present at the end", dtype="int8", yes_no=True)
            found.append((f"alive_{state}", alive))
            if "series" in record:
                found.append(
                    (f"rho_{state}_series", Variable(f"density of {state}", dims=("time",)))
                )
            if "histogram" in record:
                histogram = Variable(f"share of the samples of rho_{state}", dims=("bin",))
                found.append((f"rho_{state}_histogram", histogram))
            for other in states[i:] * ("pairs" in record):
                pairs = Variable(f"density of {state}-{other} neighbour pairs, time mean")
                found.append((f"pair_{state}_{other}", pairs))
        found.append(("absorption_time", Variable("time until no rule can fire", "time units")))
        if "snapshots" in record:
            dims = "snapshot_time", "site"
            found.append(("snapshots", Variable("state", dtype="int8", dims=dims, outcomes=states)))
            found.append(("n_sites", Variable("sites in a snapshot", dtype="int32")))
        names = [name for name, _ in found]
        if len(set(names)) < len(names):
            twice = max(names, key=names.count)
            raise InputError(f"Two results would be called {twice}. Rename one of the states.")
        return dict(found)

    @functools.cached_property
    def times(self) -> tuple[NDArray[np.float64], ...]:
        """Of the samples, the series and the snapshots."""
        return times_of(self.settings)

    def axes(self, points: Points) -> dict[str, NDArray[Any]]:
        bins = (np.arange(self.settings.bins) + 0.5) / self.settings.bins
        has_snapshots = "snapshots" in self.settings.record
        sites = site_labels(self.settings, points) if has_snapshots else np.arange(0)
        return {"time": self.times[1], "snapshot_time": self.times[2], "bin": bins, "site": sites}

    def start(self, points: Points, streams: Streams) -> State:
        return self.method.start(points, streams)

    def advance(self, state: State, work_budget: int) -> bool:
        return self.method.advance(state, work_budget)

    def progress(self, state: State) -> float:
        return self.method.progress(state)

    def results(self, state: State) -> dict[str, NDArray[Any]]:
        found = self.method.results(state)
        return on_whole_map(self.settings, {name: found[name] for name in self.variables()})
