"""A sweep: a model, its parameter points, seeds and run settings, all checked."""

import copy
import functools
import logging
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pydantic
from numpy.typing import NDArray

from transect.analysis.dataset.sweep_text import sweep_text
from transect.kernels.custom.files import files_of
from transect.kernels.custom.source.capturing import FILE, capture
from transect.kernels.custom.source.neighbours import gather
from transect.kernels.errors import InputError
from transect.kernels.model import Advising, Model, Schema
from transect.sweeps.spec.adaptive import (
    KINDS,
    Boundary,
    Target,
    read_adaptive,
    search_grid,
    vet_adaptive,
)
from transect.sweeps.spec.grid import Grid
from transect.sweeps.spec.reading.document import as_columns, plain_sweep, read_document
from transect.sweeps.spec.reading.fields import read_table
from transect.sweeps.spec.reading.messages import bad_value, in_python, require_known, shown
from transect.sweeps.spec.reading.naming import resolve_model
from transect.sweeps.spec.reading.parameters import WHERE, read_grid, require_room
from transect.sweeps.spec.reading.points import distinct, read_points
from transect.sweeps.spec.reading.vetting import extremes, vet
from transect.sweeps.spec.recipe import Recipe

_TABLES = ("parameters", "points", "run", *(kind.table for kind in KINDS))
_COMMON = "common_random_numbers"
_log = logging.getLogger("transect")


class _Head(Schema):
    """The keys above the first table."""

    model: str | dict[str, Any] = pydantic.Field(
        description='such as model = "voter"; `transect models` lists them'
    )
    name: str | None = pydantic.Field(None, min_length=1, max_length=200)
    seeds: int | None = pydantic.Field(None, ge=1)
    root_seed: int = pydantic.Field(0, ge=0, lt=2**63)
    seconds_per_run: float | None = pydantic.Field(None, ge=1e-12)
    model_code: str | None = None
    model_files: list[str] | dict[str, str] | None = None

    model_config = pydantic.ConfigDict(protected_namespaces=())


class _Sharing(Schema):
    common_random_numbers: bool = True


@runtime_checkable
class _Implying(Protocol):
    """Run settings from which parameters follow, as the lattice does from a network."""

    def implied_parameters(self) -> dict[str, Any]: ...


@dataclass(frozen=True, eq=False)
class Sweep:
    """A checked sweep. Make one with `Sweep.load`."""

    name: str
    source: Path | None
    """The sweep file, if there is one."""
    grid: Grid = field(repr=False)
    seeds: int
    """The seeds at each point; of an adaptive sweep, those of the first round."""
    recipe: Recipe = field(repr=False)
    adaptive: Target | Boundary | None
    _document: dict[str, Any] = field(repr=False)
    _rows: NDArray[np.int64] = field(repr=False)
    """For each row of `[points]`, its position along `point`."""

    @classmethod
    def load(cls, sweep: "SweepLike") -> "Sweep":
        """Read a sweep file, or a dictionary with the same keys. Bad input raises `InputError`.

        Files that it names are relative to the sweep file, or for a dictionary to the current
        folder. A user's model is imported, so its code runs.
        """
        if isinstance(sweep, Sweep):
            return sweep
        if isinstance(sweep, Mapping):
            try:
                return _read(plain_sweep(sweep), None)
            except InputError as error:
                raise InputError(in_python(str(error))) from error.__cause__
        if not isinstance(sweep, str | os.PathLike):
            raise InputError(f"A sweep is a path or a dictionary, not {shown(sweep)}.")
        path = Path(os.path.expanduser(sweep))
        document = read_document(path)
        try:
            return _read(document, path)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        """The sweep as JSON data that `load` accepts anywhere: it needs no other file."""
        return copy.deepcopy(self._document)

    def to_toml(self) -> str:
        """The same as the text of a sweep file."""
        return sweep_text(self._document)


SweepLike = str | os.PathLike[str] | Mapping[str, Any] | Sweep


def store_of(sweep: Sweep, given: str | os.PathLike[str] | None) -> str | os.PathLike[str]:
    """By default the sweep file's name with .zarr; for a dictionary its `name`, in this folder."""
    if given is not None:
        return given
    if sweep.source is not None:
        return sweep.source.with_suffix(".zarr")
    return re.sub(r"[^\w.-]+", "_", sweep.name).lstrip(".") + ".zarr"


def what_was_read(sweep: Sweep) -> list[str]:
    """A line on each network, map or table of sites."""
    model = sweep.recipe.model()
    return model.summary(extremes(model, sweep.grid)) if isinstance(model, Advising) else []


def _read(document: dict[str, Any], source: Path | None) -> Sweep:
    folder = source.parent if source else Path()
    if "model" not in document:
        _require_model_on_top(document)
    if isinstance(document.get("model_files"), str):
        document = document | {"model_files": [document["model_files"]]}
    if callable(document.get("model")):
        reference, text, home = capture(document["model"])
        listed = document.get("model_files")
        beside = gather(FILE, text, home, listed if isinstance(listed, list) else None)
        document = document | {"model": reference, "model_code": text, "model_files": beside}
    head = read_table(_Head, {k: document[k] for k in _Head.model_fields if k in document}, "")
    kind, key, code, rules = resolve_model(head.model, folder, head.model_code, head.model_files)
    homes = _homes(kind)
    require_known(document, [*_Head.model_fields, *_TABLES], "", homes)
    tables = {name: _table(document, name) for name in _TABLES if name in document}
    parameters, points, run = (tables.get(name, {}) for name in ("parameters", "points", "run"))
    require_known(parameters, kind.Parameters.model_fields, WHERE, homes)
    adaptive = read_adaptive(tables)
    seeds = head.seeds or (adaptive.first_seeds if adaptive else 1)

    require_known(run, [*kind.Settings.model_fields, _COMMON], " under [run]", homes)
    sharing = read_table(_Sharing, {_COMMON: run.pop(_COMMON, True)}, " under [run]")
    if issubclass(kind, Advising):
        run = kind.implied_settings(points | parameters) | run
    settings = read_table(kind.Settings, run, " under [run]", folder=folder)
    recipe = Recipe(
        kind.name,
        kind.version,
        settings.model_dump(mode="json"),
        head.root_seed,
        sharing.common_random_numbers,
        str(key) if code is not None else None,
        code,
        head.seconds_per_run,
        rules,
        dict(files_of(kind)) or None,
    )

    together: dict[str, list[Any]] = {}
    require_room(parameters, seeds)
    if "points" in document:
        admit = functools.partial(require_room, parameters, seeds)
        together, points = read_points(kind.Parameters, points, folder, head.root_seed, admit)
    together, rows = distinct(together)
    if isinstance(settings, _Implying):
        implied = settings.implied_parameters()
        parameters |= {name: implied[name] for name in implied.keys() - {*parameters, *together}}
    grid, parameters = read_grid(kind.Parameters, parameters, together)
    is_random = vet(recipe.model(), grid)
    if isinstance(model := recipe.model(), Advising):
        for warning in model.warnings(extremes(model, grid), grid.parameters):
            _log.warning(warning)
    if len(rows) > (kept := rows.max(initial=-1) + 1):
        _log.warning(
            f"The {len(rows):,} rows of points hold {kept:,} distinct ones, and each is run once. "
            'ds.isel(point=ds.attrs["point_of_row"]) lines the results up with the rows again.'
        )
    if not is_random:
        if max(head.seeds or 1, tables.get(Boundary.table, {}).get("max_seeds", 1)) > 1:
            _log.warning(
                f"{kind.name} is not random here, so seeds is cut to 1."
                + (" A function draws from its argument rng." if code else "")
            )
        seeds, adaptive = 1, adaptive and adaptive.model_copy(update={"max_seeds": 1})
    if isinstance(adaptive, Boundary):
        grid = search_grid(adaptive, grid)
    if adaptive:
        vet_adaptive(adaptive, recipe.model(), grid, seeds if is_random else 0)

    name = head.name or (source.stem if source else kind.name)
    written = {
        "model": key,
        "name": name,
        "seeds": seeds,
        "root_seed": head.root_seed,
        "seconds_per_run": head.seconds_per_run,
        "model_code": code,
        "model_files": recipe.files,
        "parameters": parameters,
        "points": points or None,
        "run": recipe.settings | sharing.model_dump(),
    }
    written |= {adaptive.table: adaptive.model_dump()} if adaptive else {}
    written = {k: value for k, value in written.items() if value is not None}
    return Sweep(name, source, grid, seeds, recipe, adaptive, written, rows)


def _require_model_on_top(document: Mapping[str, Any]) -> None:
    for name in _TABLES:
        if isinstance(document.get(name), dict) and "model" in document[name]:
            require_known(["model"], (), f" under [{name}]", {"model": "above the first table"})
    loose = [
        key
        for key in document
        if key.casefold().startswith("mod") and key not in ("model_code", "model_files")
    ]
    require_known(loose, ["model"], "")


def _homes(kind: type[Model[Any]]) -> dict[str, str]:
    return (
        dict.fromkeys(_Head.model_fields, "above the first table")
        | dict.fromkeys([*kind.Settings.model_fields, _COMMON], "under [run]")
        | dict.fromkeys(kind.Parameters.model_fields, "under [parameters]")
    )


def _table(document: Mapping[str, Any], name: str) -> dict[str, Any]:
    table = document[name]
    if name == "points" and isinstance(table, str):
        return {"file": table}
    if name == "points" and isinstance(table, list) and table and isinstance(table[0], dict):
        return as_columns(table)
    if not isinstance(table, dict):
        raise bad_value(name, table, f"must be a table, which starts with the line [{name}]")
    return {key: value for key, value in table.items() if value is not None}
