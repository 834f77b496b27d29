"""Setting up the runs of some points on one graph, and keeping them as plain arrays."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.lanes.words import (
    LINE,
    MAX_LANES,
    PADDING,
    aligned_zeros,
    realigned,
    width_for,
)
from transect.kernels.model import Points, State
from transect.kernels.rules.lanes.code import lookup
from transect.kernels.rules.lanes.code.contract import BATCH, PITCH
from transect.kernels.rules.lanes.generator import address_of
from transect.kernels.rules.lanes.rates.paces import Pacer, Paces, atoms_of
from transect.kernels.rules.lanes.running import runs
from transect.kernels.rules.lanes.running.census import Census, new_census
from transect.kernels.rules.lanes.running.drawing import Table
from transect.kernels.rules.lanes.running.filling import Start
from transect.kernels.rules.lanes.running.one_by_one import Shares
from transect.kernels.rules.lanes.running.windows import Bounds, Windows
from transect.kernels.rules.lanes.running.workspace import (
    CHANGE,
    NO_PARTNER,
    WORK,
    Arrays,
    Record,
    Rules,
)
from transect.kernels.rules.lanes.scheme import Scheme
from transect.kernels.rules.lanes.tables.fast import FastPath
from transect.kernels.rules.lanes.tables.rows import BLOCK_BYTES, packed
from transect.kernels.rules.lanes.tables.slow import SlowPath
from transect.kernels.rules.process.intervals import Machine, machine_of
from transect.kernels.rules.reading.settings import Settings
from transect.kernels.rules.recording.log import Log, new_log, summarise
from transect.kernels.rules.sites import Sites
from transect.kernels.streams import Streams

_LATTICE_BYTES = 2**30  # a count cannot pause, and takes seconds at this size


class Runner:
    """One scheme with its run settings. It keeps only what follows from those."""

    def __init__(self, scheme: Scheme, sites: Sites, settings: Settings) -> None:
        self.scheme = scheme
        self.sites = sites
        self.graph = sites.graph
        self.settings = settings
        self.pacer = Pacer(scheme)

    @functools.cached_property
    def _fast(self) -> FastPath:
        return FastPath(self.scheme)

    @functools.cached_property
    def _slow(self) -> SlowPath:
        return SlowPath(self.scheme)

    def path(self, is_slow: bool) -> FastPath | SlowPath:
        return self._slow if is_slow else self._fast

    @functools.cached_property
    def most_lanes(self) -> int:
        by_table = BLOCK_BYTES // (self.path(bool(self.pacer.why_slow)).bytes_a_lane + 1)
        by_lattice = 8 * _LATTICE_BYTES // (self.scheme.planes * self.graph.sites)
        return next((n for n in (MAX_LANES, 256, 64) if n <= min(by_table, by_lattice)), 8)

    def start(
        self, points: Points, paces: Paces, streams: Streams, times: tuple[Any, ...]
    ) -> State:
        """For points that all take the same path."""
        scheme, atoms = self.scheme, atoms_of(self.scheme, points)
        record = aligned_zeros(WORK.itemsize)
        work = record.view(WORK)[0]
        self._prepare(work, paces)
        is_slow, is_lone = bool(paces.is_slow[0]), bool(work["layout"]["is_lone"])
        shape = len(streams.seeds), len(atoms), scheme.n_states
        parts = (
            machine_of([rule.rate for rule in scheme.rules], scheme.n_states, atoms),
            self._start(points),
            self._arrays(work["layout"], 1 + sum(scheme.picks(is_slow))),
            new_census(work["layout"], scheme.n_states, "pairs" in self.settings.record),
            new_log(self.settings, times, shape, self.graph.sites),
            *self.path(is_slow).arrays(atoms, paces.rungs, is_lone),
        )
        state = {name: array for part in parts for name, array in part._asdict().items()}
        state["streams"] = np.stack([streams.states(purpose) for purpose in runs.PURPOSES], axis=1)
        state["work"] = record
        return state

    def _prepare(self, work: Record, paces: Paces) -> None:
        """Fill in what stays the same from seed to seed."""
        scheme, n_lanes, is_slow = self.scheme, len(paces.rungs), bool(paces.is_slow[0])
        width, program = width_for(n_lanes), self.path(is_slow).program
        layout = work["layout"]
        layout["n_lanes"] = n_lanes
        layout["width"] = width
        layout["planes"] = scheme.planes
        layout["stride"] = -(-((self.graph.sites + 1) * width + PADDING) // LINE) * LINE
        layout["is_lone"] = n_lanes == 1 and program is not None and bool(lookup.radices(program))

        for sort, number in scheme.picks(is_slow)._asdict().items():
            work["picking"][sort] = number
        work["picking"]["base"] = scheme.base
        work["picking"]["total_weight"] = scheme.total_weight

        bounds, of_lane = np.unique(paces.rungs, return_inverse=True)
        rungs = work["rungs"]
        rungs["n_rungs"] = len(bounds)
        rungs["of_lane"][:n_lanes] = of_lane
        rungs["bound"][: len(bounds)] = bounds
        rungs["pace"][: len(bounds)] = bounds * scheme.total_weight

        work["filling"]["scattered"] = self.sites.scattered
        work["watch"]["can_absorb"][:n_lanes] = paces.can_absorb
        work["counter"]["keep"][:LINE] = 255
        work["counter"]["width"] = width
        work["counter"]["n_lanes"] = n_lanes

    def _arrays(self, layout: Record, slots: int) -> Arrays:
        degrees = np.diff(self.graph.first) if self.scheme.base else np.zeros(0, int)
        return Arrays(
            lattice=aligned_zeros(int(layout["planes"] * layout["stride"])),
            picks=np.zeros(slots * PITCH, np.uint32),
            trail=aligned_zeros(2 * BATCH * int(layout["width"]) + LINE),
            tails=np.arange(len(degrees), dtype=np.int32).repeat(degrees),
        )

    def _start(self, points: Points) -> Start:
        states = self.scheme.source.states
        chances = np.stack([points[f"start_{state}"] for state in states], axis=1).cumsum(axis=1)
        ends = (chances / chances[:, -1:])[:, :-1]
        cuts = np.unique(ends)
        # Each pattern's state in each lane: the number of the lane's own ends that were passed.
        by_cut = np.count_nonzero(ends <= np.append(-1, cuts)[:, None, None], axis=-1)
        patch = states.index(self.settings.patch_state or states[0])
        alike = np.tile(np.array([*range(len(states)), patch])[:, None], len(ends))
        planes = np.arange(self.scheme.planes)[:, None]
        digits = np.concatenate([by_cut, alike])[:, None] >> planes & 1
        return Start(cuts, packed(digits > 0, LINE), self.sites.given)

    @functools.cached_property
    def _changes(self) -> tuple[NDArray[Any], NDArray[np.int64]]:
        """The `changes` and `of_state` of `Rules`."""
        rules = self.scheme.rules
        changes = [
            (rule.before[1], *rule.after) if rule.is_pair else (NO_PARTNER, *rule.after, NO_PARTNER)
            for rule in rules
        ]
        states = np.arange(self.scheme.n_states + 1)
        return np.array(changes, CHANGE), np.searchsorted([r.before[0] for r in rules], states)

    def advance(self, state: State, budget: int) -> int:
        """Returns what is left of the budget."""
        for name in "work", "lattice", "trail", "masks":
            state[name] = realigned(state[name].ravel()).reshape(state[name].shape)
        records = state["work"].view(WORK)
        windows = _part(Windows, state)
        return runs.advance(
            records,
            state["streams"],
            self.graph,
            Rules(_part(Machine, state), *self._changes),
            _part(Start, state),
            _part(Arrays, state),
            _part(Census, state),
            _part(Log, state),
            _part(Table, state),
            _part(Shares, state),
            windows,
            _part(Bounds, state),
            self._code(records[0]["layout"], is_slow=windows is not None),
            budget,
        )

    def _code(self, layout: Record, is_slow: bool) -> int:
        """Its address, or 0 if there is none."""
        program, width = self.path(is_slow).program, int(layout["width"])
        if program is None:
            return 0
        widest = max(width, width_for(self.most_lanes))
        return address_of(program, 0 if layout["is_lone"] else width, widest)

    def progress(self, state: State) -> float:
        work = state["work"].view(WORK)[0]
        steps = work["rungs"]["pace"].max() * self.settings.duration + self.graph.sites
        done = work["filling"]["placed"] + work["cursor"]["applied"]
        return float(work["cursor"]["seed"] + min(done / steps, 0.999)) / len(state["streams"])

    def results(self, state: State) -> dict[str, NDArray[Any]]:
        return summarise(_part(Log, state), self.scheme.source.states, self.graph)


def _part(kind: Any, state: State) -> Any:
    """One of the named tuples that the state was made from, or None if it has no such."""
    return kind(*(state[name] for name in kind._fields)) if kind._fields[0] in state else None
