"""Setting up the runs of some points on one graph, and keeping them as plain arrays."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.lanes.words import (
    LINE,
    MAX_LANES,
    PADDING,
    aligned_zeros,
    realigned,
    width_for,
)
from transect.kernels.model import Points, State, count, point_at
from transect.kernels.rules.lanes import lookup
from transect.kernels.rules.lanes.generator import BATCH, PITCH
from transect.kernels.rules.lanes.machine_code import address_of
from transect.kernels.rules.lanes.rates import survey, thresholds
from transect.kernels.rules.lanes.rates.thresholds import Floats, Table
from transect.kernels.rules.lanes.running import runs, slow_path
from transect.kernels.rules.lanes.running.census import PIECE
from transect.kernels.rules.lanes.running.workspace import RULE, WORK, Arrays
from transect.kernels.rules.lanes.scheme import Program, Scheme
from transect.kernels.rules.process import looks, rounding
from transect.kernels.rules.process.description import looked_at
from transect.kernels.rules.process.intervals import Machine, machine_of
from transect.kernels.rules.process.looks import FAR, NEAR, Around
from transect.kernels.rules.process.spelling import spell
from transect.kernels.rules.reading.settings import Settings
from transect.kernels.rules.recording.log import Log, new_log, summarise
from transect.kernels.rules.sites import Sites
from transect.kernels.streams import Streams, canonical

_TABLE_BYTES = 2**25
_LATTICE_BYTES = 2**30  # a count cannot pause, and takes seconds at this size
_PARTS = (runs.Start, Table, Machine, slow_path.Windows, Arrays, Log)


class Runner:
    """One scheme with its run settings. It keeps only what follows from those."""

    def __init__(self, scheme: Scheme, sites: Sites, settings: Settings) -> None:
        self.sites = sites
        self.scheme, self.settings, self.graph = scheme, settings, scheme.graph
        self.why_slow = scheme.why_slow()
        self.program = functools.cache(self._program)
        self._looks_up = functools.cache(lambda slow: bool(lookup.radices(self.program(slow))))

    @functools.cached_property
    def _columns(self) -> thresholds.Columns:
        return thresholds.Columns(self.scheme)

    def _program(self, slow: bool) -> Program:
        entries = slow_path.slow_entries(self.scheme)[0] if slow else self._columns.entries
        return self.scheme.program(entries, slow)

    @functools.cached_property
    def most_lanes(self) -> int:
        """Each lane adds rows to the fast path's table, and width to the slow one's."""
        kinds, planes = len(self.graph.degrees), self.scheme.planes
        entries = len(self.program(bool(self.why_slow)).entries)
        per_lane = (
            kinds
            * entries
            * (slow_path.FEWEST_ROWS // 8 if self.why_slow else 4 * entries + 2 * LINE)
        )
        most = min(
            _TABLE_BYTES // (per_lane + 1), 8 * _LATTICE_BYTES // (planes * self.graph.sites)
        )
        return next(n for n in (MAX_LANES, 256, 64, 8) if n <= max(most, 8))

    def atoms(self, points: Points) -> Floats:
        values = np.empty((count(points), len(self.scheme.atoms)))
        for tree, column in self.scheme.atoms.items():
            values[:, column] = rounding.evaluate(tree, lambda leaf: points[leaf[1]].astype(float))
        return values

    def _fastest(self, atoms: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        most, rests = np.full(len(atoms), np.nan), np.ones(len(atoms), bool)
        step = max(1, 4096 // len(self.graph.degrees))
        for at in range(0, 0 if self.why_slow else len(atoms), step):
            most[at : at + step], rests[at : at + step] = thresholds.fastest(
                self.scheme, atoms[at : at + step]
            )
        return most, rests

    def require_sound(self, points: Points) -> NDArray[np.bool_]:
        atoms = self.atoms(points)
        is_sound = ~np.isnan(self._fastest(atoms)[0])
        for row in np.flatnonzero(~is_sound).tolist():
            _, (verdict, _, rule, degree), box = survey.survey(self.scheme, atoms[row : row + 1])
            if verdict == survey.WRONG:
                raise self._refusal(point_at(points, row), atoms[row], rule, degree, box, False)
            is_sound[row] = verdict == survey.FINE
        return is_sound

    def paces(self, points: Points) -> tuple[Floats, NDArray[np.bool_], NDArray[np.bool_]]:
        """Each point's rung, whether it takes the slow path, and whether it could ever absorb."""
        atoms = self.atoms(points)
        most, rests = self._fastest(atoms)
        slow = np.isnan(most)
        if slow.any():
            distinct, same = np.unique(atoms[slow], axis=0, return_inverse=True)
            found, (verdict, row, rule, degree), box = survey.survey(self.scheme, distinct)
            if verdict != survey.FINE:
                point = point_at(points, int(np.flatnonzero(slow)[same.ravel() == row][0]))
                raise self._refusal(
                    point, distinct[row], rule, degree, box, verdict != survey.WRONG
                )
            most[slow] = found[same.ravel()]
        return thresholds.rung(most), slow, rests | slow

    def _refusal(
        self, point: Any, atoms: Floats, index: int, degree: int, box: Any, unsure: bool
    ) -> InputError:
        source, rule = self.scheme.source, self.scheme.rules[index]
        quoted = (
            f'"{source.arrow(rule)}" = "{spell(self.scheme.written[index].rate, source.states)}"'
        )
        at = ", ".join(f"{name} = {canonical(point[name])}" for name in (*source.parameters, "N"))
        if unsure:
            return InputError(
                f"The rate of {quoted} cannot be shown to stay finite and not negative at {at}. "
                "Write it as max(0, ...), and keep every divisor away from 0."
            )
        around = []
        for side, kinds, whom in (0, NEAR, "neighbours"), (1, FAR, "other sites"):
            classes = looked_at(self.scheme.n_states, [rule], *kinds)
            for states in classes if len(classes) > 1 else ():
                names = " or ".join(source.states[state] for state in states)
                around.append(
                    f"{box[side, states[0]]:,} of its {box[side].sum():,} {whom} are {names}"
                )

        seen = Around(box[0], degree, box[1], self.graph.sites - 1)
        rate = float(looks.rate(rule.rate, lambda atom: atoms[atom[1]], seen))
        where = f", for a site where {' and '.join(around)}" * bool(around)
        way_out = (
            "Write it as max(0, ...)"
            if rate < 0
            else ("Guard a divisor, root or log, as in max(0, ...) or max(1e-9, ...)")
        )
        return InputError(
            f"The rate of {quoted} is {'undefined' if np.isnan(rate) else f'{rate:.6g}'} at {at}"
            f"{where}. {way_out}, or leave such points out."
        )

    def start(self, points: Points, streams: Streams, times: tuple[Any, ...]) -> State:
        """For points that all take the same path."""
        scheme, graph, lanes = self.scheme, self.graph, count(points)
        (rungs, slow, rests), atoms, width = (
            self.paces(points),
            self.atoms(points),
            width_for(lanes),
        )
        is_slow, stride = bool(slow[0]), -(-((graph.sites + 1) * width + PADDING) // LINE) * LINE
        is_lone = lanes == 1 and self._looks_up(is_slow)
        effects = lookup.effects(self.program(is_slow)) if is_lone else np.zeros((0, 0), np.uint8)
        tables: tuple[Any, ...]
        if is_slow:
            tables = slow_path.slow_arrays(scheme, lanes, width, effects)
        else:
            table = self._columns.table(atoms, rungs, width)
            tables = (thresholds.for_one_lane(table, effects) if is_lone else table,)
        record, picks = aligned_zeros(WORK.itemsize), scheme.picks(is_slow)
        work, (paces, rung) = record.view(WORK)[0], np.unique(rungs, return_inverse=True)
        work["rung"][:lanes], work["bound"][:lanes], work["can_absorb"][:lanes] = rung, rungs, rests
        work["pace"][: len(paces)] = paces * scheme.total_weight
        work["counter"]["keep"][:LINE] = 255
        work["counter"]["width"], work["counter"]["n_lanes"] = width, lanes
        fixed = {"width": width, "planes": scheme.planes, "stride": stride, "n_lanes": lanes}
        fixed |= {"n_rungs": len(paces), "base": scheme.base, **picks._asdict()}
        fixed["total_weight"] = scheme.total_weight
        fixed["scattered"] = self.sites.scattered
        for name, value in fixed.items():
            work[name] = value
        degree = np.diff(graph.first) if scheme.base else np.zeros(0, int)
        pairs = scheme.n_states**2 if "pairs" in self.settings.record else 0
        scratch_planes = 1 + 2 * scheme.planes if pairs else 1
        rules = [((*rule.before, -1)[1], *(*rule.after, -1)[:2]) for rule in scheme.rules]
        arrays = Arrays(
            lattice=aligned_zeros(scheme.planes * stride),
            picks=np.zeros((1 + sum(picks)) * PITCH, np.uint32),
            trail=aligned_zeros(2 * BATCH * width + LINE),
            tails=np.arange(len(degree), dtype=np.int32).repeat(degree),
            counts=np.zeros((scheme.n_states, lanes), np.int64),
            pair_counts=np.zeros((pairs, lanes), np.int64),
            scratch=np.zeros(scratch_planes * (min(stride, PIECE) + PADDING), np.uint8),
            rules=np.array(rules, RULE),
            of_state=np.searchsorted(
                [r.before[0] for r in scheme.rules], range(scheme.n_states + 1)
            ),
        )
        shape = len(streams.seeds), lanes, scheme.n_states
        parts = (
            self._start(points, streams),
            *tables,
            machine_of([rule.rate for rule in scheme.rules], scheme.n_states, atoms),
            arrays,
            new_log(self.settings, times, shape, graph.sites),
        )
        return {"work": record} | {k: v for part in parts for k, v in part._asdict().items()}

    def _start(self, points: Points, streams: Streams) -> runs.Start:
        states, run = self.scheme.source.states, self.settings
        chances = np.stack([points[f"start_{state}"] for state in states], axis=1).cumsum(axis=1)
        ends = (chances / chances[:, -1:])[:, :-1]
        cuts = np.unique(ends)
        by_cut = sum(end <= np.append(-1, cuts)[:, None] for end in ends.T)
        patch = states.index(run.patch_state or states[0])
        pure = np.tile(np.array([*range(len(states)), patch])[:, None], len(ends))
        digits = (
            np.concatenate([by_cut, pure])[:, None] >> np.arange(self.scheme.planes)[:, None] & 1
        )
        generators = np.stack([streams.states(purpose) for purpose in runs.PURPOSES], axis=1)
        return runs.Start(generators, cuts, thresholds.packed(digits > 0, LINE), self.sites.given)

    def advance(self, state: State, budget: int) -> int:
        """Returns what is left of the budget."""
        for name in "work", "lattice", "trail", "masks":
            state[name] = realigned(state[name])
        work = state["work"].view(WORK)
        parts = [_part(kind, state) for kind in _PARTS]
        width, program = int(work["width"][0]), self.program("notes" in state)
        is_lone = work["n_lanes"][0] == 1 and self._looks_up("notes" in state)
        code = address_of(program, width * (not is_lone), max(width, width_for(self.most_lanes)))
        return runs.advance(work, self.graph, *(*parts, code, budget))

    def progress(self, state: State) -> float:
        work = state["work"].view(WORK)[0]
        events = work["pace"].max() * self.settings.duration + self.graph.sites
        begun = min((work["placed"] + work["applied"]) / events, 0.999)
        return float(work["seed"] + begun) / len(state["totals"])

    def results(self, state: State) -> dict[str, NDArray[Any]]:
        return summarise(_part(Log, state), self.scheme.source.states, self.graph)


def _part(kind: Any, state: State) -> Any:
    return kind(*map(state.get, kind._fields)) if kind._fields[0] in state else None
