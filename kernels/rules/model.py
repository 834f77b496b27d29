"""A `[model]` table as a model that the engine runs."""

import functools
import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.model import (
    Advising,
    Model,
    Point,
    Points,
    State,
    Variable,
    count,
    distinct,
    point_at,
)
from transect.kernels.rules import advice
from transect.kernels.rules.events.method import Events
from transect.kernels.rules.landscape import Landscape, require_landscapes, sites_at
from transect.kernels.rules.lanes.method import Lanes
from transect.kernels.rules.process.description import SPACE, Process
from transect.kernels.rules.process.looks import nodes
from transect.kernels.rules.reading.settings import Settings, parameters_of, settings_of
from transect.kernels.rules.reading.state_maps import StateMap
from transect.kernels.rules.reading.table import read_rules
from transect.kernels.rules.recording.moments import times_of
from transect.kernels.rules.recording.variables import variables_of
from transect.kernels.rules.sites import (
    Sites,
    given_size,
    on_whole_map,
    require_use,
    site_labels,
    what_was_read,
)
from transect.kernels.space.random_graphs import PARAMETERS as RANDOM_NETWORKS
from transect.kernels.streams import Streams, canonical

VERSION = "rules1"
_LOG_BYTES, _MOST_TRIED = 2**25, 4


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
        self._sites = functools.lru_cache(maxsize=16)(functools.partial(sites_at, settings))
        self.lanes = Lanes(self.process, settings, self.sites)
        self.events = Events(self.process, settings, self.sites)
        self.method = self.lanes if settings.method == "lanes" else self.events

    @classmethod
    def implied_settings(cls, parameters: Mapping[str, Any]) -> dict[str, Any]:
        lattices = parameters.get("lattice")
        names = (str(each).lower() for each in (lattices if type(lattices) is list else [lattices]))
        return {"method": "events"} if RANDOM_NETWORKS.keys() & names else {}

    def sites(self, point: Point) -> Sites:
        return self._sites(*(point[key] for key in SPACE))

    def extensions(self, point: Point) -> list[str]:
        """What makes the process more than plain rules on one graph."""
        is_random = point["lattice"] in RANDOM_NETWORKS
        return self.settings.extensions() + (["random networks"] if is_random else [])

    def _needs_events(self, points: Points) -> bool:
        return bool(self.settings.beyond_lanes() or RANDOM_NETWORKS.keys() & set(points["lattice"]))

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
        require_landscapes(self.process, self.settings, self.sites, points)
        if self.method is self.lanes:
            if self._needs_events(points):
                raise InputError('Random networks need method = "events" under [run]. Add it.')
            self.lanes.check(points)
        elif not self._needs_events(points):  # other rates are checked as the run goes
            self.lanes.require_sound(points)

    def summary(self, points: Points) -> list[str]:
        lines = what_was_read(self.settings)
        if points and self.process.neighbourhoods:
            point = point_at(points, 0)
            lines += Landscape(self.settings, self.sites(point), point).reaches()
        return lines

    def about_method(self, points: Points) -> str:
        if self.method is self.lanes:
            return "Method: lanes, which runs up to 512 points at once."
        beyond = self.settings.beyond_lanes()
        if RANDOM_NETWORKS.keys() & set(points.get("lattice", ())):
            beyond.append("random networks")
        why = f"as lanes cannot run {', '.join(beyond)}" if beyond else "as [run] asks"
        return f"Method: events, one point at a time, {why}."

    def warnings(self, points: Points, given: Collection[str]) -> list[str]:
        found = advice.about_the_patch(self.settings, given)
        for row in distinct(points, SPACE):
            point = point_at(points, row)
            found += advice.about_a_small_torus(self.sites(point), point)
        formulas = (formula for _, formula in self.process.neighbourhoods)
        names = {node[1] for formula in formulas for node in nodes(formula) if node[0] == "name"}
        for row in distinct(points, [*SPACE, *sorted(names)])[:_MOST_TRIED]:
            point = point_at(points, row)
            landscape = Landscape(self.settings, self.sites(point), point)
            found += advice.about_empty_neighbourhoods(landscape)
        return list(dict.fromkeys(found))

    def remarks(self, points: Points) -> list[str]:
        if self.method is self.lanes:
            return self.lanes.remarks(points)
        return [self.about_method(points)]

    def other_method(self, points: Points) -> dict[str, Any]:
        if self.method is self.lanes:
            return {"method": "events"}
        if self._needs_events(points):
            return {}
        try:
            self.lanes.check(points)
        except InputError:
            return {}
        return {"method": "lanes"}

    def advice(self, points: Sequence[Point], together: int, runs: int) -> list[str]:
        return advice.about_the_method(self.lanes, self.events, points, together, runs)

    def shared(self) -> frozenset[str]:
        return frozenset(self.Parameters.model_fields) - set(SPACE)

    def ends_early(self, points: Points) -> bool:
        return self.method.ends_early(points)

    def _run_bytes(self, sites: int) -> int:
        """Of the log and the results together."""
        (_, series, snapshots), k = map(len, self.times), len(self.process.states)
        bins = self.settings.bins * ("histogram" in self.settings.record)
        return (
            24 * (k + len(self.process.measures)) * (11 + k + series + bins) + 2 * sites * snapshots
        )

    def block_limits(self, point: Point) -> tuple[int, int]:
        by_log = max(1, 4 * _LOG_BYTES // self._run_bytes(point["N"]))
        return min(self.method.most_points(point), by_log), 100_000

    def cost(self, point: Point, n_points: int) -> float:
        return self.method.cost(point, n_points)

    def memory(self, point: Point, n_points: int, n_seeds: int) -> int:
        lattice = self.method.memory(point, n_points)
        return lattice + n_seeds * (256 + n_points * self._run_bytes(point["N"]))

    def variables(self) -> dict[str, Variable]:
        return variables_of(self.settings)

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

    def failures(self, state: State) -> dict[tuple[int, int], str]:
        return self.events.failures(state) if self.method is self.events else {}

    def progress(self, state: State) -> float:
        return self.method.progress(state)

    def results(self, state: State) -> dict[str, NDArray[Any]]:
        found = self.method.results(state)
        return on_whole_map(self.settings, {name: found[name] for name in self.variables()})
