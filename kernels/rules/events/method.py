"""The method "events", as a rule model sees it. Nothing else here is used from outside."""

import functools
import json
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.model import Point, Points, State, count, point_at
from transect.kernels.rules.events.failures import explain
from transect.kernels.rules.events.memory import BYTES_A_SITE, new_memory, part_of
from transect.kernels.rules.events.planning.plans import Planned, plan_for
from transect.kernels.rules.events.running import course
from transect.kernels.rules.events.running.records import (
    FAILURE,
    NOW,
    TIME,
    Globals,
    Lattice,
    Notes,
    Rates,
    Run,
    Start,
)
from transect.kernels.rules.events.starts import start_of
from transect.kernels.rules.landscape import Landscape, is_drawn_anew
from transect.kernels.rules.process.description import Process
from transect.kernels.rules.reading.settings import Settings
from transect.kernels.rules.recording.log import Log, new_log, summarise
from transect.kernels.rules.recording.moments import times_of
from transect.kernels.rules.sites import Sites
from transect.kernels.streams import Streams

_STEP_SECONDS, _PLANNING_SECONDS = 1e-8, 3e-3
_TRIAL_STEPS, _TRIAL_SEEDS, _MOST_TRIALS = 2_000_000, 256, 6


class Trial(NamedTuple):
    """What a few runs at one point showed."""

    seconds: float
    """For one run."""
    lived: float
    """The mean share of the duration that came before absorption."""


class Events:
    """Runs the seeds of one point, one after another."""

    def __init__(
        self, process: Process, settings: Settings, sites_of_point: Callable[[Point], Sites]
    ) -> None:
        self.process = process
        self.settings = settings
        self._sites_of_point = sites_of_point
        self._latest = threading.local()
        self._trials: list[tuple[Point, Trial]] = []

    @functools.cached_property
    def _times(self) -> tuple[NDArray[np.float64], ...]:
        return times_of(self.settings)

    def ends_early(self, points: Points) -> bool:
        return True

    def most_points(self, point: Point) -> int:
        return 1

    def memory(self, point: Point, n_points: int) -> int:
        """Bytes of a block, without its log."""
        return point["N"] * (BYTES_A_SITE + 8 * len(self.process.fields))

    def cost(self, point: Point, n_points: int) -> float:
        """What happens cannot be told from the rules, so the steps of a short trial are counted."""
        return self.trial(point).seconds * n_points

    def trial(self, point: Point) -> Trial:
        """After the first few points, that of the most alike serves."""

        def distance(tried: tuple[Point, Trial]) -> float:
            apart = 0.0
            for name, value in point.items():
                other = tried[0].get(name, 0)
                if value != other:
                    is_number = isinstance(value, int | float)
                    apart += abs(value - other) / (abs(value) + abs(other)) if is_number else 1
            return apart

        nearest = min(self._trials, key=distance, default=None)
        spent = sum(_TRIAL_STEPS + tried["N"] for tried, _ in self._trials)
        if nearest is None or (distance(nearest) and spent < _MOST_TRIALS * _TRIAL_STEPS):
            self._trials.append(nearest := (dict(point), self._try(point)))
        tried, found = nearest
        return found._replace(seconds=found.seconds * max(point["N"] / tried["N"], 1))

    def _try(self, point: Point) -> Trial:
        bare = self.settings.model_copy(update={"record": ()})
        method = Events(self.process, bare, self._sites_of_point)
        is_anew = is_drawn_anew(self.process, point)
        seeds = np.arange(4 if is_anew else _TRIAL_SEEDS)
        points = {name: np.array([value]) for name, value in point.items()}
        state = method.start(points, Streams("trial", 0, seeds, {}))
        setting_up = 1 - method._advance(state, 1)
        steps = _TRIAL_STEPS - method._advance(state, _TRIAL_STEPS)
        runs = max(method.progress(state) * len(seeds), 1e-9)
        noting = point["N"] * (
            len(self._times[2]) + len(self._times[0]) * ("pairs" in self.settings.record)
        )
        seconds = _STEP_SECONDS * (steps / runs + setting_up + noting)
        ends = state["absorbed_at"][: max(int(runs), 1), 0]
        lived = np.where(np.isnan(ends), 1, ends / self.settings.duration).mean()
        return Trial(seconds + (_PLANNING_SECONDS + 1e-6 * point["N"] if is_anew else 0), lived)

    def start(self, points: Points, streams: Streams) -> State:
        assert count(points) == 1
        point, n_seeds, k = point_at(points, 0), len(streams.seeds), len(self.process.states)
        n_measures = len(self.process.measures)
        log = new_log(self.settings, self._times, (n_seeds, 1, k), point["N"], n_measures)
        notes = Notes(
            tallies=np.zeros((k + n_measures, 1)),
            pair_counts=np.zeros((log.pairs.shape[2], 1), np.int64),
            stopped_at=np.full(n_seeds, np.nan),
            failures=np.zeros(n_seeds, FAILURE),
        )
        labels = [point, streams.model, streams.root_seed, dict(streams.labels)]
        return {
            "labels": np.array(json.dumps(labels)),
            "seeds": streams.seeds,
            "generators": np.stack([streams.states(each) for each in course.PURPOSES], axis=1),
            "now": np.zeros(1, NOW),
            "n_links": np.zeros(n_seeds),
            **log._asdict(),
            **notes._asdict(),
        }

    def _prepared(self, state: State, row: int) -> tuple[Landscape, Start, Planned]:
        """For a seed of the block. Each thread keeps its latest, for the next slice."""
        text = state["labels"].item()
        point, model, root_seed, labels = json.loads(text)
        seeds = state["seeds"][row : row + 1]
        key = text, seeds[0] if is_drawn_anew(self.process, point) else None
        latest = self._latest
        if getattr(latest, "key", None) != key:
            latest.key = latest.prepared = None  # it may be large
            streams = Streams(model, root_seed, seeds, labels)
            sites = self._sites_of_point(point)
            landscape = Landscape(self.settings, sites, point, streams)
            start = start_of(self.settings, landscape.sites, point, state["generators"])
            until = self.settings.until_formula()
            planned = plan_for(landscape, self.settings.duration, until, start.background)
            latest.key, latest.prepared = key, (landscape, start, planned)
        return latest.prepared

    def advance(self, state: State, budget: int) -> bool:
        self._advance(state, min(budget, 2**60))
        return state["now"]["seed"][0] == len(state["seeds"])

    def _advance(self, state: State, budget: int) -> int:
        """Returns what is left of the budget."""
        now, n_seeds = state["now"][0], len(state["seeds"])
        while budget > 0 and now["seed"] < n_seeds:
            row = int(now["seed"])
            landscape, start, planned = self._prepared(state, row)
            is_anew = is_drawn_anew(self.process, landscape.point)
            if not now["has_begun"] and (is_anew or "states" not in state):
                state |= new_memory(planned, start.background)
                now["n_classes"] = now["has_keys"] = now["is_even"] = 0
                state["n_links"][row:] = landscape.n_links()
                budget -= int(_PLANNING_SECONDS / _STEP_SECONDS) if is_anew else 0
            arrays = state["states"], state["values"], planned.plan.links, *planned.tables.fields
            context = np.array([array.ctypes.data for array in arrays])
            run = Run(
                plan=planned.plan,
                start=start._replace(generators=state["generators"]),
                context=context.ctypes.data,
                machine=planned.machine._replace(inputs=state["inputs"], stack=state["stack"]),
                now=now,
                books=state["books"][0],
                window=state["window"][0],
                lattice=part_of(Lattice, state),
                rates=part_of(Rates, state),
                globals=part_of(Globals, state),
                log=part_of(Log, state),
                notes=part_of(Notes, state),
            )
            budget = course.advance(run, row + 1 if is_anew else n_seeds, max(budget, 1))
        return budget

    def progress(self, state: State) -> float:
        now = state["now"][0]
        time = state["values"][TIME] if now["has_begun"] else 0
        return float(now["seed"] + min(time / self.settings.duration, 0.999)) / len(state["seeds"])

    def _sites(self, state: State) -> Sites:
        return self._sites_of_point(json.loads(state["labels"].item())[0])

    def results(self, state: State) -> dict[str, NDArray[Any]]:
        log, measures = part_of(Log, state), tuple(name for name, _ in self.process.measures)
        graph = self._sites(state).graph
        found = summarise(log, self.process.states, graph, measures, state["n_links"])
        return found | {"stopping_time": state["stopped_at"][None]}

    def failures(self, state: State) -> dict[tuple[int, int], str]:
        failures, sites = state["failures"], self._sites(state)
        failed = np.flatnonzero(failures["cause"]).tolist()
        return {(0, row): explain(failures[row], self.settings, sites) for row in failed}
