"""What a sweep will cost, less what its store already holds. Nothing is written."""

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rich.filesize import decimal

from transect.kernels.model import Advising, Points, point_at, select
from transect.sweeps.cluster.local import worker_count
from transect.sweeps.driver.display import duration
from transect.sweeps.spec.grid import Request
from transect.sweeps.spec.recipe import Recipe
from transect.sweeps.spec.sweep import Sweep, SweepLike, store_of, what_was_read
from transect.sweeps.store.growth import recut, wanted_in
from transect.sweeps.store.layout import Layout, find_layout
from transect.sweeps.store.storage.places import Place, open_objects
from transect.sweeps.store.summary import Printed
from transect.sweeps.tools.timing import Timing, time_blocks
from transect.sweeps.work import chunking
from transect.sweeps.work.backlog import Backlog, Column
from transect.sweeps.work.blocks import block_shape, form_blocks, shared_parameters
from transect.sweeps.work.chunking import GOLDEN, lanes_of, run_seconds, sample_points
from transect.sweeps.work.fitting import fit
from transect.sweeps.work.methods import by_other_method

_SAMPLES = 12
_START_UP_SECONDS = 2.0
_FILE_SECONDS = 1e-3
_WORKER_BYTES = 200 * 2**20


@dataclass(frozen=True)
class Plan(Printed):
    """The work that is left of a sweep."""

    store: str
    runs: int
    runs_held: int
    """Runs of the sweep that the store has already."""
    tasks: int
    cpu_seconds: float
    cpu_range: tuple[float, float] | None
    """Where runs end when they absorb or converge, the least and the most to expect."""
    workers: int
    wall_seconds: float
    worker_bytes: int
    files: int
    store_bytes: int
    """Before compression."""
    notes: tuple[str, ...]

    def __str__(self) -> str:
        if not self.runs:
            return f"Nothing to do: {self.store} holds all {self.runs_held:,} runs."
        held = f", beside {self.runs_held:,} in the store" if self.runs_held else ""
        rows = {
            "runs": f"{self.runs:,}{held}",
            "tasks": f"{self.tasks:,}",
            "CPU time": self._span(self.cpu_seconds),
            "workers": f"{self.workers:,}",
            "wall time": self._span(self.wall_seconds),
            "memory per worker": decimal(self.worker_bytes),
            "files": f"{self.files:,}",
            "bytes": f"{decimal(self.store_bytes)} before compression",
        }
        return "\n".join([*(f"{name:<19}{value}" for name, value in rows.items()), *self.notes])

    def _span(self, seconds: float) -> str:
        if self.cpu_range is None:
            return duration(seconds)
        low, high = (seconds * bound / self.cpu_seconds for bound in self.cpu_range)
        if math.isinf(high):
            return f"perhaps {duration(seconds)}, and at least {duration(low)}"
        return f"{duration(low)} to {duration(high)}, as runs may end early"


def plan(sweep: SweepLike, store: Place | None = None, workers: int | None = None) -> Plan:
    """Time the kernel for a few seconds on this machine, and scale that up to the sweep."""
    sweep = Sweep.load(sweep)
    workers = worker_count(workers)
    objects = open_objects(store_of(sweep, store))
    before = find_layout(objects)
    layout, wanted = fit(sweep, Request(sweep.grid, sweep.seeds), before, objects.url)
    held_chunks = None
    if before and layout.cuts != before.cuts:
        pieces = recut(objects, before, layout, with_results=False)
        held_chunks = ((index, piece.status) for index, piece in pieces)
    backlog = Backlog(sweep.recipe, objects, layout, wanted, chunks=held_chunks)
    held = backlog.total - backlog.remaining
    if not backlog.remaining:
        return Plan(objects.url, 0, held, 0, 0.0, None, workers, 0.0, 0, 0, 0, ())

    rank, results = len(layout.runs.status.dims), layout.runs.results
    run_bytes = 1 + sum(math.prod(a.shape[rank:]) * np.dtype(a.dtype).itemsize for a in results)
    chunk_files = 1 + sum(math.prod(array.counts[rank:]) for array in results)
    files = chunk_files * sum(column.new_chunks for column in backlog.columns)
    if before is None:
        labels = sum(math.prod(array.counts) for array, _ in layout.coordinates())
        files += len(layout.documents()) + 1 + 2 * labels  # the root and labels have spare copies

    cpu, cpu_range, notes = _cpu_seconds(sweep, layout, backlog)
    slowdown = cpu / backlog.seconds
    chunks = np.array([column.chunks for column in backlog.columns])
    each = slowdown * np.array([c.runs * c.run_seconds for c in backlog.columns]) / chunks
    tasks = math.ceil((chunks * np.minimum(1, each / chunking.LEAST_TASK_SECONDS)).sum())
    busy = cpu + _FILE_SECONDS * chunk_files * chunks.sum()
    wall = _START_UP_SECONDS + max(each.max(), busy / tasks * math.ceil(tasks / workers))
    if tasks < workers:
        notes.append(f"With {tasks:,} to share, some of the {workers:,} workers get no task.")
    model, point = sweep.recipe.model(), sample_points(sweep.recipe, sweep.grid, 2)[0]
    if before is None and not sweep.recipe.seconds_per_run and math.isnan(model.cost(point, 1)):
        notes.append(
            f"Put seconds_per_run = {cpu / backlog.remaining:.2g} at the top of the sweep file, "
            "and tasks are sized to suit any number of workers."
        )
    if sweep.adaptive is not None:
        notes.append("The sweep is adaptive: this is the cost of its first round only.")
    if isinstance(model, Advising):
        notes += model.remarks(model.complete(sweep.grid.points()))
    notes += _other_method(sweep, cpu / backlog.remaining * backlog.total)
    chunk_bytes = run_bytes * math.prod(layout.runs.status.chunks)
    return Plan(
        store=objects.url,
        runs=backlog.remaining,
        runs_held=held,
        tasks=tasks,
        cpu_seconds=cpu,
        cpu_range=cpu_range,
        workers=workers,
        wall_seconds=float(wall),
        worker_bytes=_WORKER_BYTES + _block_bytes(sweep, layout) + 3 * chunk_bytes,
        files=files,
        store_bytes=run_bytes * backlog.remaining,
        notes=(*what_was_read(sweep), *notes, *_lane_advice(sweep, layout)),
    )


def _other_method(sweep: Sweep, seconds: float) -> list[str]:
    """Time the whole sweep as the model's other method would run it, in a store of its own."""
    other, line = by_other_method(sweep)
    if other is None:
        return []
    with tempfile.TemporaryDirectory() as folder:
        objects = open_objects(Path(folder, "other.zarr"))
        layout, wanted = fit(other, Request(other.grid, other.seeds), None, objects.url)
        theirs = _cpu_seconds(other, layout, Backlog(other.recipe, objects, layout, wanted))[0]
    ratio = max(seconds / theirs, theirs / seconds)
    verdict = f"{ratio:,.{0 if ratio >= 10 else 1}f} times {'less' if theirs < seconds else 'more'}"
    return [
        f"With {line} under [run], the whole sweep would take {duration(theirs)} of CPU time: "
        f"{verdict if ratio > 1.3 else 'about the same'}."
    ]


def _cpu_seconds(
    sweep: Sweep, layout: Layout, backlog: Backlog
) -> tuple[float, tuple[float, float] | None, list[str]]:
    """Sample blocks in proportion to the model's estimates, and correct those by the timings."""
    model = sweep.recipe.model()
    weights = np.cumsum([column.runs * column.run_seconds for column in backlog.columns])
    samples = min(_SAMPLES, sweep.grid.size)
    marks = (np.arange(samples) + 0.5) / samples * weights[-1]
    # In a scattered order, so that the first few still span the sweep if time runs out.
    marks = marks[np.argsort(np.arange(samples) * GOLDEN % 1)]
    columns = [backlog.columns[i] for i in np.searchsorted(weights, marks)]
    blocks = [
        _a_block(sweep.recipe, layout, backlog, column, (i + 0.5) * GOLDEN % 1)
        for i, column in enumerate(columns)
    ]
    timings = time_blocks(sweep.recipe, [block for block, _ in blocks])
    scaled = [
        Timing(t.least / estimate * backlog.seconds, t.whole / estimate * backlog.seconds)
        for t, (_, estimate) in zip(timings, blocks, strict=False)
    ]
    least = float(np.mean([timing.least for timing in scaled]))
    wholes = np.array([timing.whole for timing in scaled])
    if np.isinf(wholes).any():
        guesses = [
            max(t.least, backlog.seconds) if math.isinf(t.whole) else t.whole for t in scaled
        ]
        note = "Some trial runs did not end in time and tell no progress, so the time is a guess."
        return float(np.mean(guesses)), (least, math.inf), [note]
    cpu = float(wholes.mean())
    if not model.ends_early(model.complete(sweep.grid.points())):
        return cpu, None, []
    spread = max(1.5, 1 + 2 * float(wholes.std()) / (cpu * math.sqrt(len(wholes))))
    return cpu, (least / spread, cpu * spread), []


def _a_block(
    recipe: Recipe, layout: Layout, backlog: Backlog, column: Column, mark: float
) -> tuple[tuple[Points, int], float]:
    """The block at `mark` of the way through a chunk's cost, and the estimate for a run of it."""
    runs, model = layout.runs, recipe.model()
    parts = (backlog.part(column, i) for i in range(runs.status.counts[-1]))
    part = next(filter(None, parts))
    points, rows = model.complete(part.grid.points()), runs.rows(part.index)
    pending = wanted_in(runs, part.index, part.wanted).reshape(-1, runs.status.chunks[-1])
    blocks = list(form_blocks(recipe, points, rows, pending))
    members = [np.searchsorted(rows, block.rows) for block in blocks]
    estimates = [
        run_seconds(recipe, point_at(points, first), len(block.rows))
        for block, (first, *_) in zip(blocks, members, strict=True)
    ]
    weights = np.cumsum([b.size * seconds for b, seconds in zip(blocks, estimates, strict=True)])
    chosen = int(np.searchsorted(weights, mark * weights[-1]))
    # The column's own estimate came from a few points, which may have been unlike the rest.
    bias = column.run_seconds * pending.sum() / weights[-1]
    block = select(points, members[chosen]), len(blocks[chosen].columns)
    return block, estimates[chosen] * bias


def _lanes(sweep: Sweep, layout: Layout) -> int:
    first = layout.grid.part(layout.runs.status.region((0,) * len(layout.grid.shape)))
    return lanes_of(sweep.recipe, first)


def _block_bytes(sweep: Sweep, layout: Layout) -> int:
    model, lanes = sweep.recipe.model(), _lanes(sweep, layout)
    seeds = min(sweep.seeds, layout.runs.status.chunks[-1])
    points = sample_points(sweep.recipe, sweep.grid, 256)
    return max(model.memory(point, *block_shape(model, point, lanes, seeds)) for point in points)


def _lane_advice(sweep: Sweep, layout: Layout) -> list[str]:
    model, lanes = sweep.recipe.model(), _lanes(sweep, layout)
    point = sample_points(sweep.recipe, sweep.grid, 2)[-1]
    most = min(model.block_limits(point)[0], 1_000)
    ratio = model.cost(point, most) / model.cost(point, lanes)
    if not (model.shared() and 1.25 * lanes <= most and ratio <= (1 + most / lanes) / 2):
        return []
    names = ", ".join(sorted(model.shared()))
    if not shared_parameters(sweep.recipe):
        return [f"With common_random_numbers = true, values of {names} would share their runs."]
    price = "nothing more" if ratio < 1.05 else f"about {ratio:.1f} times as much"
    return [
        f"Each simulation carries {lanes:,} of the {most:,} points that it could. "
        f"That many, from more values of {names}, would cost {price}."
    ]
