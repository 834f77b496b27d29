"""The method "lanes", as a rule model sees it. Nothing else in this folder is used from outside."""

import functools
import json
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.lanes.words import width_for
from transect.kernels.model import Point, Points, State, count, point_at, select
from transect.kernels.rules.lanes.rates.paces import Paces
from transect.kernels.rules.lanes.runner import Runner
from transect.kernels.rules.lanes.scheme import Scheme, planes_for
from transect.kernels.rules.process.description import SPACE, Process
from transect.kernels.rules.reading.settings import Settings
from transect.kernels.rules.recording.moments import times_of
from transect.kernels.rules.sites import Sites
from transect.kernels.streams import Streams

MAX_EVENTS = 2.0**56
_PATHS = ("fast", "slow")


class Lanes:
    """Runs blocks of points. A block's points share their sites, but may differ in their path."""

    def __init__(
        self, process: Process, settings: Settings, sites_of_point: Callable[[Point], Sites]
    ) -> None:
        self.process = process
        self.settings = settings
        self._sites_of_point = sites_of_point
        self._runners = functools.lru_cache(maxsize=16)(self._new_runner)
        self._pace = functools.lru_cache(maxsize=1024)(self._pace_at)

    @functools.cached_property
    def _times(self) -> tuple[NDArray[np.float64], ...]:
        return times_of(self.settings)

    def runner(self, point: Point) -> Runner:
        return self._runners(*(point[key] for key in SPACE))

    def _new_runner(self, *space: Any) -> Runner:
        sites = self._sites_of_point(dict(zip(SPACE, space, strict=True)))
        return Runner(Scheme(self.process, sites.graph, sites.is_network), sites, self.settings)

    def _by_graph(self, points: Points) -> Iterator[tuple[Runner, NDArray[np.bool_]]]:
        """Each runner, and which of the points are its own."""
        left = np.ones(count(points), bool)
        while left.any():
            point = point_at(points, int(left.argmax()))
            same = np.all([points[key] == point[key] for key in SPACE], axis=0)
            left &= ~same
            yield self.runner(point), same

    def require_sound(self, points: Points) -> NDArray[np.bool_]:
        """Refuse rates shown to be negative or undefined. Returns which points are proved sound."""
        is_sound = np.zeros(count(points), bool)
        for runner, own in self._by_graph(points):
            is_sound[own] = runner.pacer.require_sound(select(points, own))
        return is_sound

    def check(self, points: Points) -> None:
        """Refuse also the rates that cannot be proved sound, and those that are too high."""
        for runner, own in self._by_graph(points):
            rungs = runner.pacer.paces(select(points, own)).rungs
            events = rungs.max() * runner.scheme.total_weight * self.settings.duration
            if not events <= MAX_EVENTS:
                raise InputError(
                    f"The rates are so high that a run needs {events:.1e} events, and the limit is "
                    f"{MAX_EVENTS:.1e}. Lower them or duration, or cap them with min(...)."
                )

    def remarks(self, points: Points) -> list[str]:
        negative = "a rate dips too near to 0 for a few random sites to stand in for near or far"
        reasons: Counter[str] = Counter()
        for runner, own in self._by_graph(points):
            is_slow = runner.pacer.paces(select(points, own)).is_slow
            reasons[runner.pacer.why_slow or negative] += int(is_slow.sum())
        return [
            f"{slow:,} of {count(points):,} points take the slow path, which is as exact: {reason}."
            for reason, slow in reasons.items()
            if slow
        ]

    def ends_early(self, points: Points) -> bool:
        return any(
            runner.pacer.paces(select(points, own)).can_absorb.any()
            for runner, own in self._by_graph(points)
        )

    def most_points(self, point: Point) -> int:
        return self.runner(point).most_lanes

    def _pace_at(self, *items: tuple[str, Any]) -> tuple[float, bool]:
        runner = self.runner(dict(items))
        paces = runner.pacer.paces({name: np.array([value]) for name, value in items})
        return float(paces.rungs[0]) * runner.scheme.total_weight, bool(paces.is_slow[0])

    def cost(self, point: Point, n_points: int) -> float:
        """Seconds for one seed of a block."""
        pace, is_slow = self._pace(*point.items())
        runner, width = self.runner(point), width_for(n_points)
        planes = runner.scheme.planes
        event_ns = 4 + planes * width / 24 + runner.path(is_slow).event_ns(n_points)
        if point["N"] * planes * width > 2**24:  # beyond the caches
            event_ns *= 2
        moment_ns = 2000 + len(self.process.states) * (20 * n_points + point["N"] * width / 16)
        moments = sum(map(len, self._times))
        events = pace * self.settings.duration
        return 1e-9 * (5 * point["N"] + events * event_ns + moments * moment_ns)

    def memory(self, point: Point, n_points: int) -> int:
        """Bytes of a block, without its log."""
        planes = planes_for(len(self.process.states))
        return point["N"] * (planes * width_for(n_points) + 1)

    def start(self, points: Points, streams: Streams) -> State:
        point = point_at(points, 0)
        runner = self.runner(point)
        paces = runner.pacer.paces(points)
        slow = paces.is_slow
        state = {"space": np.array(json.dumps({key: point[key] for key in SPACE})), "slow": slow}
        for path, rows in zip(_PATHS, (~slow, slow), strict=True):
            if rows.any():
                own = Paces._make(column[rows] for column in paces)
                state |= _prefixed(
                    path, runner.start(select(points, rows), own, streams, self._times)
                )
        return state

    def _paths(self, state: State) -> Iterator[tuple[str, Runner, State]]:
        runner = self.runner(json.loads(state["space"].item()))
        for path in _PATHS:
            names = [name for name in state if name.startswith(f"{path} ")]
            if names:
                yield path, runner, {name.removeprefix(f"{path} "): state[name] for name in names}

    def advance(self, state: State, budget: int) -> bool:
        budget = min(budget, 2**60)
        for path, runner, own in self._paths(state):
            budget = runner.advance(own, budget)
            state |= _prefixed(path, own)
            if runner.progress(own) < 1:
                return False
        return True

    def progress(self, state: State) -> float:
        return float(np.mean([runner.progress(own) for _, runner, own in self._paths(state)]))

    def results(self, state: State) -> dict[str, NDArray[Any]]:
        """All that `log.summarise` gives, in the order of the block's points."""
        found = [runner.results(own) for _, runner, own in self._paths(state)]
        if len(found) == 1:
            return found[0]
        order = np.argsort(np.argsort(state["slow"], kind="stable"))
        return {name: np.concatenate([each[name] for each in found])[order] for name in found[0]}


def _prefixed(path: str, state: State) -> State:
    return {f"{path} {name}": array for name, array in state.items()}
