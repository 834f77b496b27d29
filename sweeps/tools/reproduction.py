"""Running a study: its sweeps on one cluster, then its figure and its checks."""

import logging
import math
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from transect.analysis.dataset.labels import SEED
from transect.kernels.errors import InputError
from transect.kernels.model import count
from transect.kernels.streams import canonical
from transect.sweeps.driver.display import duration
from transect.sweeps.driver.loop import Connect
from transect.sweeps.driver.running import connector, drive
from transect.sweeps.spec.sweep import Sweep
from transect.sweeps.store import reader
from transect.sweeps.store.storage.places import Place
from transect.sweeps.tools import planning
from transect.sweeps.tools.checks import Check, write_checks
from transect.sweeps.tools.study import Study, load_draw

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Reproduction:
    """What `reproduce` made."""

    folder: Path
    """Holds figure.png, figure.pdf, checks.csv and a store for each sweep."""
    figure: "Figure"
    checks: list[Check]
    data: dict[str, xr.Dataset]
    """The results of each sweep, by the stem of its file."""
    failed: int
    """The number of runs that failed, and are missing from the figure."""


def reproduce(
    study: Place | Study,
    scale: str = "quick",
    output: Place | None = None,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    progress: bool = True,
    seeds: int | None = None,
) -> Reproduction:
    """Run a study's sweeps, draw its figure, and set the paper's numbers beside ours.

    `study` is the name of a built-in study or the folder of a copy. Everything is written to
    `output`, by default STUDY-SCALE in the current folder; a second call resumes there. `seeds`
    is the most that any of its sweeps gets.
    """
    study = Study.load(study)
    wanted = _sweeps(study, scale, seeds)
    draw = load_draw(study)
    folder = _folder(study, scale, output)
    with connector(client, workers, announce=False) as connect:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. Choose another --output."
            ) from error
        if scale == "paper" and progress:
            print(describe_cost(study, scale, folder, workers, seeds), file=sys.stderr, flush=True)

        failed = sum(
            _run(wanted[stem], folder / f"{stem}.zarr", connect, progress) for stem in wanted
        )
    data = {
        stem: _asked_for(sweep, reader.open(folder / f"{stem}.zarr"))
        for stem, sweep in wanted.items()
    }
    figure, checks = draw(data, scale)
    limit = f", with at most {seeds:,} seed{'s' * (seeds > 1)}" if seeds else ""
    _save(figure, f"{study.name}, {scale} scale{limit}", folder)
    write_checks(checks, folder / "checks.csv")
    return Reproduction(folder, figure, list(checks), data, failed)


def describe_cost(
    study: Study, scale: str, output: Place | None, workers: int | None, seeds: int | None = None
) -> str:
    """What the runs that are still to do will cost, from a timed sample of each sweep."""
    folder = _folder(study, scale, output)
    wanted = _sweeps(study, scale, seeds)
    plans = {stem: planning.plan(s, folder / f"{stem}.zarr", workers) for stem, s in wanted.items()}
    if not plans:
        return f"{study.name} is theory alone, and runs no sweep."
    cpu = duration(sum(plan.cpu_seconds for plan in plans.values()))
    wall = duration(sum(plan.wall_seconds for plan in plans.values()))
    lines = [f"{study.name} at {scale} scale: about {cpu} of CPU, done in {wall}"]
    for stem, plan in plans.items():
        line = f"  {stem}: {plan.runs:,} runs to do, {duration(plan.cpu_seconds)} of CPU"
        if plan.cpu_range:
            least, most = plan.cpu_range
            span = f"to {duration(most)}" if math.isfinite(most) else "or more"
            line += f" ({duration(least)} {span})"
        lines.append(line + ("; first round only" if wanted[stem].adaptive else ""))
    return "\n".join(lines)


def _sweeps(study: Study, scale: str, seeds: int | None) -> dict[str, Sweep]:
    wanted = study.sweeps(scale)
    for stem, sweep in wanted.items():
        if seeds is not None and seeds < sweep.seeds:
            wanted[stem] = Sweep.load(sweep.to_dict() | {"seeds": seeds})
    return wanted


def _folder(study: Study, scale: str, output: Place | None) -> Path:
    if output is not None and "://" in os.fspath(output):
        raise InputError(f"--output {output} is not a local folder, which the figure needs.")
    return Path(f"{study.name}-{scale}" if output is None else output).expanduser()


def _run(sweep: Sweep, store: Path, connect: Connect, progress: bool) -> int:
    """Finish a sweep, and count its failed runs."""
    try:
        failed = drive(sweep, store, connect, progress).failed
    except InputError as error:
        raise InputError(f"{error}\nAnother --output starts the study afresh.") from None
    if failed:
        logging.getLogger("transect").warning(
            f"{failed:,} runs failed and are not in the figure. `transect status {store}` says why."
        )
    return failed


def _asked_for(sweep: Sweep, stored: xr.Dataset) -> xr.Dataset:
    """Leave out the points and seeds that only an earlier form of the sweep file had."""
    if sweep.adaptive is not None:
        return stored
    for name, value in sweep.grid.scalars.items():
        if name in stored.dims:
            stored = stored.sel({name: value})
    for dimension, columns in sweep.grid.dimensions.items():
        if stored.sizes.get(dimension, 0) > count(columns):
            asked = set(_labels(columns.values()))
            held = _labels(
                stored[name].broadcast_like(stored[dimension]).values for name in columns
            )
            stored = stored.isel({dimension: [i for i, row in enumerate(held) if row in asked]})
    return stored.isel({SEED: slice(sweep.seeds)})


def _labels(columns: Iterable[Any]) -> Iterable[tuple[str, ...]]:
    return zip(*(map(canonical, column.tolist()) for column in columns), strict=True)


def _save(figure: "Figure", stamp: str, folder: Path) -> None:
    # Settle the layout, or a figure's legend would follow the picture's edge down onto the stamp.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for legend in figure.legends:
        if legend.get_bbox_to_anchor() is figure.bbox:
            legend.set_bbox_to_anchor((0, 0, 1, 1), figure.transFigure)
    figure.text(1, 0, stamp, ha="right", va="top", size=8, color="0.35", parse_math=False)
    for suffix in ("png", "pdf"):
        figure.savefig(folder / f"figure.{suffix}", dpi=150, bbox_inches="tight")
