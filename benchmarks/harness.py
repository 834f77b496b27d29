"""What the benchmarks share: a row of the table, building C, and timing."""

import functools
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba
import numpy as np
import psutil
import tomli_w

from transect import sweeps
from transect.kernels.model import Model, State, count, point_at
from transect.sweeps.work.blocks import streams_for

BASELINES = Path(__file__).parent / "baselines"
_SCRATCH = tempfile.TemporaryDirectory(prefix="transect-benchmarks-")


@dataclass(frozen=True)
class Row:
    """One comparison. A row without `ours` was skipped, and `note` says why.

    `ours` and `baseline` are rates, so a higher ratio is better and `target` is its least
    value. With `lower_is_better`, as for seconds or bytes, `target` is its greatest.
    """

    work: str
    ours: float | None = None
    baseline: float | None = None
    target: float | None = None
    unit: str = "updates/s"
    note: str = ""
    lower_is_better: bool = False

    @property
    def ratio(self) -> float | None:
        return None if self.ours is None or not self.baseline else self.ours / self.baseline

    @property
    def met(self) -> bool | None:
        if self.ratio is None or self.target is None:
            return None
        return self.ratio <= self.target if self.lower_is_better else self.ratio >= self.target


def hardware() -> str:
    """The processor, its vector instructions, and the versions that matter to speed."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    facts = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
    flags = facts.get("flags", facts.get("Features", "")).split()
    vectors = next((name for name in ("avx512f", "avx2", "asimd") if name in flags), "unknown")
    return (
        f"{facts.get('model name') or platform.processor() or platform.machine()}, "
        f"{os.cpu_count()} cores, vectors: {vectors}, load {os.getloadavg()[0]:.1f}; "
        f"Python {platform.python_version()}, numba {numba.__version__}"
    )


def scratch_folder() -> Path:
    """A new folder that lasts until this process ends."""
    return Path(tempfile.mkdtemp(dir=_SCRATCH.name))


@functools.cache
def build_c(name: str) -> Path:
    """Compile baselines/NAME.c with -O3 and return the program."""
    program = Path(_SCRATCH.name, name)
    source = BASELINES / f"{name}.c"
    subprocess.run([os.environ.get("CC", "cc"), "-O3", source, "-o", program, "-lm"], check=True)
    return program


def run_c(name: str, *arguments: object) -> list[float]:
    """Run a baseline and return the numbers that it prints."""
    command = [str(build_c(name)), *map(str, arguments)]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return [float(word) for word in output.split()]


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of several calls, so that compiling in the first does not count."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def start_bare(sweep: Mapping[str, Any]) -> tuple[Model[Any], State]:
    """A sweep's model, and the first state of all its points and seeds as one block."""
    loaded = sweeps.Sweep.load(dict(sweep))
    model = loaded.recipe.model()
    points = model.complete(loaded.grid.points())
    first = point_at(points, 0)
    if count(points) > model.block_limits(first)[0]:
        raise ValueError(f"{count(points)} points do not fit in one block")
    return model, model.start(points, streams_for(loaded.recipe, points, np.arange(loaded.seeds)))


def run_bare(sweep: Mapping[str, Any]) -> dict[str, Any]:
    """Run a sweep's points as one block in this process, with no engine and no store."""
    model, state = start_bare(sweep)
    while not model.advance(state, 10**7):
        pass
    return model.results(state)


@dataclass(frozen=True)
class Usage:
    """What one command took: CPU seconds of all its processes, and the largest one's memory."""

    wall_seconds: float
    cpu_seconds: float
    peak_bytes: int


def run_command(
    sweep: Mapping[str, Any],
    workers: int = 1,
    pilot: Mapping[str, Any] | None = None,
    store: Path | None = None,
) -> Usage:
    """Time `transect run` from start to exit, on a new store or on that of a `pilot`.

    To leave start-up out, subtract the usage of the same sweep with a tiny duration.
    To keep the results, give a path for the `store`.
    """
    with tempfile.TemporaryDirectory(dir=_SCRATCH.name) as folder:
        Path(folder, "sweep.toml").write_text(tomli_w.dumps(sweep))
        store = store or Path(folder, "sweep.zarr")
        if pilot:
            sweeps.run(pilot, store, workers=workers, progress=False)
        log = Path(folder, "log")
        program = Path(sys.executable).with_name("transect")
        started = time.perf_counter()
        with log.open("w") as output:
            command = psutil.Popen(
                [program, "run", "sweep.toml", "--store", store, "--workers", str(workers)],
                cwd=folder,
                stdout=output,
                stderr=output,
            )
        cpu, peak = _watch(command)
        wall = time.perf_counter() - started
        if command.returncode:
            raise RuntimeError(f"transect run failed:\n{log.read_text()}")
    return Usage(wall, cpu, peak)


def _watch(command: psutil.Popen) -> tuple[float, int]:
    """Poll a process tree until its root exits; workers need not be waited-for children."""
    cpu: dict[int, float] = {}
    peak = 0
    while True:
        try:
            for process in command, *command.children(recursive=True):
                times = process.cpu_times()
                cpu[process.pid] = times.user + times.system
                peak = max(peak, process.memory_info().rss)
        except psutil.Error:
            pass  # a process ended between two looks
        try:
            command.wait(0.1)
        except psutil.TimeoutExpired:
            continue
        return sum(cpu.values()), peak
