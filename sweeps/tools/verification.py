"""Checking a store against its checksums and against the model, and repairing it."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from transect.analysis.dataset.labels import DONE, PENDING
from transect.kernels.errors import InputError
from transect.kernels.registry import disagree
from transect.sweeps.spec.recipe import Recipe
from transect.sweeps.spec.sweep import Sweep, SweepLike
from transect.sweeps.store.arrays import Index, padded
from transect.sweeps.store.layout import ROOT, SPARE, SPARE_ROOT, Layout, read_layout
from transect.sweeps.store.lease import hold
from transect.sweeps.store.storage.errors import Damaged
from transect.sweeps.store.storage.objects import Objects
from transect.sweeps.store.storage.places import Place, open_objects
from transect.sweeps.store.summary import name_run
from transect.sweeps.tasks.pacing import slices
from transect.sweeps.tasks.results import reap
from transect.sweeps.work.blocks import streams_for
from transect.sweeps.work.recipes import require_same_recipe


@dataclass
class Verification:
    """What `verify` found."""

    damaged: dict[str, str] = field(default_factory=dict)
    """What is wrong, by the object's path in the store."""
    repaired: bool = False
    runs_checked: int = 0
    runs_lost: int = 0
    """Runs in damaged chunks. Repairing makes them pending."""
    runs_recomputed: int = 0
    mismatches: list[str] = field(default_factory=list)
    """Recomputed runs that differ from the store, and in which results."""

    @property
    def ok(self) -> bool:
        return not self.damaged and not self.mismatches


def verify(
    store: Place, *, repair: bool = False, rerun: int = 0, sweep: SweepLike | None = None
) -> Verification:
    """Check every stored chunk, and recompute `rerun` runs picked at random to compare bits.

    `repair` makes the runs of damaged chunks pending, and restores damaged labels from their
    spare copies. Code in a store is never run, so recomputing a user's model needs its `sweep`.
    """
    if rerun < 0:
        raise InputError(f"rerun = {rerun} must be a number of runs, 0 or more.")
    objects, found = open_objects(store), Verification()
    with contextlib.suppress(Damaged):  # what is not a store is refused before it is locked
        read_layout(objects)
    with hold(objects) if repair else contextlib.nullcontext():
        layout = _check_labels(objects, found, repair)
        if layout is None:
            return found
        recipe = _recipe(layout, objects.url, sweep) if rerun else None
        sound = _check_runs(objects, layout, found, repair)
        found.repaired = repair and bool(found.damaged)
    if recipe is not None:
        for index, offset in _pick(objects, layout, sound, rerun):
            found.runs_recomputed += 1
            if differing := _recompute(objects, layout, recipe, index, offset):
                found.mismatches.append(f"{name_run(layout, index, offset)}: {differing}")
    return found


def _check_labels(objects: Objects, found: Verification, repair: bool) -> Layout | None:
    """The layout, unless it is damaged and stays so."""
    while True:
        try:
            layout = read_layout(objects)
            for array, _ in layout.coordinates():
                for index in array.indices():
                    array.require(objects, index)
            break
        except Damaged as damage:
            spare = objects.get(SPARE_ROOT if damage.key == ROOT else f"{SPARE}/{damage.key}")
            hopeless = spare is None or damage.key in found.damaged
            found.damaged[damage.key] = damage.problem + hopeless * ", and so is its spare copy"
            if hopeless or not repair:
                return None
            objects.put(damage.key, spare or b"")
    for key, document in layout.documents().items():
        stored = objects.get(key)
        if key != ROOT and not _is_json(stored):
            found.damaged[key] = "missing" if stored is None else "truncated or altered"
            if repair:
                objects.put(key, document)
    return layout


def _is_json(data: bytes | None) -> bool:
    try:
        return isinstance(json.loads(data or b""), dict)
    except ValueError:
        return False


def _check_runs(
    objects: Objects, layout: Layout, found: Verification, repair: bool
) -> dict[Index, int]:
    """The number of done runs in each chunk that is sound."""
    runs, sound = layout.runs, {}
    rank = len(runs.status.dims)
    arrays = (*runs.results, runs.status)
    for index in sorted({index[:rank] for array in arrays for index in array.stored(objects)}):
        damage: list[Damaged] = []
        try:
            status = runs.status.require(objects, index)
            done = lost = int((status == DONE).sum())
        except Damaged as error:
            damage.append(error)
            status = np.full_like(runs.status.blank(), PENDING)
            done, lost = 0, status[runs.inside(index)].size
        for array in runs.results:
            for part in array.indices(index):
                try:
                    (array.require if done else array.read)(objects, part)
                except Damaged as error:
                    damage.append(error)
        if not damage:
            sound[index] = done
            found.runs_checked += done
            continue
        found.damaged |= {error.key: error.problem for error in damage}
        found.runs_lost += lost
        if repair:
            runs.status.write(objects, index, np.where(status == DONE, PENDING, status))
            for array in runs.results:
                for part in array.indices(index):
                    objects.delete(array.key(part))
    return sound


def _recipe(layout: Layout, url: str, sweep: Any) -> Recipe:
    if sweep is not None:
        sweep = Sweep.load(sweep)
        require_same_recipe(sweep, layout, url)
        return sweep.recipe
    attrs = layout.attrs
    if "model_code" in json.loads(attrs["sweep"]):
        raise InputError(
            f"{url} was made by a user's own model, and code in a store is never run. "
            "Name the sweep file with --sweep to recompute its runs."
        )
    settings = json.loads(attrs["run"])
    common = settings.pop("common_random_numbers")
    labels = attrs["model"], attrs["model_version"], settings, attrs["root_seed"], common
    recipe = Recipe(*labels, rules=json.loads(attrs.get("rules", "null")))
    recipe.model()  # refuses another version
    return recipe


def _pick(
    objects: Objects, layout: Layout, done: dict[Index, int], count: int
) -> Iterator[tuple[Index, int]]:
    """Done runs, uniformly and without repeats, as chunks and offsets in them."""
    indices, starts = list(done), np.cumsum([0, *done.values()])
    for pick in np.random.default_rng().choice(starts[-1], min(count, starts[-1]), replace=False):
        chunk = int(np.searchsorted(starts, pick, side="right")) - 1
        offsets = np.flatnonzero(layout.runs.status.require(objects, indices[chunk]) == DONE)
        yield indices[chunk], int(offsets[pick - starts[chunk]])


def _recompute(objects: Objects, layout: Layout, recipe: Recipe, index: Index, offset: int) -> str:
    """The names of the results in which a run, made again on its own, differs from the store."""
    model = recipe.model()
    *where, seed = layout.runs.position(index, offset)
    points = model.complete(layout.grid.part([slice(i, i + 1) for i in where]).points())
    state = model.start(points, streams_for(recipe, points, np.array([seed])))
    for _ in slices(model, state):
        pass
    if failures := model.failures(state):
        return f"it now fails ({failures[0, 0]})"
    harvest, _ = reap(model, state, layout.runs, layout.own_axes, np.zeros((1, 1), np.int64))
    if not harvest.done:
        return "its results now have another shape"
    results, differing = harvest.done[0][1], []
    for array in layout.runs.results:
        stored = layout.runs.read_result(objects, array, index)[offset, ...]
        again = padded(results[array.name][0, ...], np.full_like(stored, array.fill))
        if disagree(recipe.model_name, recipe.model_version, stored, again).any():
            differing.append(array.name)
    return ", ".join(differing)
