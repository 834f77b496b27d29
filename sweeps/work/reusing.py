"""Filling a store with the matching runs of another."""

import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.analysis.dataset.labels import DONE
from transect.kernels.custom.function import FunctionModel
from transect.sweeps.spec.sweep import Sweep
from transect.sweeps.store.growth import wanted_in
from transect.sweeps.store.layout import Layout, read_layout
from transect.sweeps.store.runs import Harvest
from transect.sweeps.store.storage.errors import StoreError
from transect.sweeps.store.storage.objects import Objects
from transect.sweeps.store.storage.places import Place, open_objects
from transect.sweeps.store.transfer import Source
from transect.sweeps.work.backlog import Backlog
from transect.sweeps.work.fitting import row_keys
from transect.sweeps.work.history import copied_history
from transect.sweeps.work.recipes import note_unwatched_files, relabelled, require_same_recipe
from transect.sweeps.work.shaping import widened


class Donor:
    """An old store, which is only read. Runs match when all their labels do."""

    def __init__(self, sweep: Sweep, store: Place, recipient: str) -> None:
        self._objects, self._model = open_objects(store), sweep.recipe.model()
        if self._objects.url == recipient:
            raise StoreError(f"--reuse fills a new store from {recipient}. Name it with --store.")
        self._layout = read_layout(self._objects)
        require_same_recipe(sweep, self._layout, self._objects.url)
        note_unwatched_files(sweep, self._layout, self._objects.url)
        if lacking := set(self._model.variables()) - set(self._layout.attrs["results"]):
            raise StoreError(f"{self._objects.url} has no {min(lacking)}. Run without --reuse.")
        keys = row_keys(self._model.complete(self._layout.grid.points()))
        self._positions = {key: position for position, key in enumerate(keys)}

    @property
    def history(self) -> list[dict[str, Any]]:
        return copied_history(self._layout.attrs, self._objects.url)

    def make_room(self, sweep: Sweep, layout: Layout) -> Layout:
        """A function's arrays take their shape from the runs, and so from these too."""
        old = self._layout = relabelled(self._layout, layout)
        if isinstance(self._model, FunctionModel):
            return widened(sweep, layout, old.own_dims, old.own_axes)
        for name, labels in layout.own_axes.items():
            if any(map(operator.ne, labels, old.own_axes[name])):
                raise StoreError(
                    f"{self._objects.url} labels {name} otherwise. Run without --reuse."
                )
        return layout

    def fill(self, objects: Objects, token: str, layout: Layout, backlog: Backlog) -> None:
        def locate(region: tuple[slice, ...]) -> NDArray[np.int64]:
            keys = row_keys(self._model.complete(layout.grid.part(region).points()))
            return np.array([self._positions.get(key, -1) for key in keys])

        source = Source(self._objects, self._layout, layout, locate)
        for part in backlog.parts():
            piece, wanted = (
                source.piece(part.index),
                wanted_in(layout.runs, part.index, part.wanted),
            )
            if len(found := np.flatnonzero((piece.status == DONE) & wanted.ravel())):
                results = {name: values[found] for name, values in piece.results.items()}
                layout.runs.commit(objects, token, part.index, Harvest([(found, results)]))
