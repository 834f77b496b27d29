"""The tables under `[model]` that give names: definitions, neighbourhoods, fields and measures."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.inputs.maps import read_field
from transect.kernels.inputs.packing import pack, unpack
from transect.kernels.rules.process.description import SPACE, Named
from transect.kernels.rules.process.formulas import FUNCTIONS, Tree
from transect.kernels.rules.process.looks import NEAR
from transect.kernels.rules.process.spelling import spell
from transect.kernels.rules.reading.parser import parse
from transect.kernels.rules.reading.vocabulary import (
    DEFINITION,
    FIELD,
    MEASURE,
    NEIGHBOURHOOD,
    Vocabulary,
)

TABLES = {
    "define": DEFINITION,
    "neighbourhoods": NEIGHBOURHOOD,
    "fields": FIELD,
    "measures": MEASURE,
}
MAX_NAMES = 256
_FILE_NAME = r"(?i)[\w ./~-]{1,200}\.(csv|txt|asc|tiff?|npy|png)"


class Declarations:
    """By table and name: the `formulas` with definitions written out, and what was `written`."""

    def __init__(self, model: Mapping[str, Any], states: tuple[str, ...]) -> None:
        given = {table: _table(model, table) for table in TABLES}
        self.vocabulary = Vocabulary(states, tuple(given["neighbourhoods"]), tuple(given["fields"]))
        _require_distinct(given, self.vocabulary)
        self.formulas: dict[str, dict[str, Tree]] = {table: {} for table in TABLES}
        self.formulas["define"] = self.vocabulary.definitions
        self.written: dict[str, dict[str, Any]] = {table: {} for table in TABLES if given[table]}
        not_yet = self.vocabulary.not_yet
        for name in given["measures"]:
            not_yet[name] = f"{name} is a measure. To use it here, put it under [model.define] too."
        for table, entries in given.items():
            in_order = list(entries) if table in ("define", "fields") else []
            for name in in_order:
                not_yet[name] = f"{name} is not known yet. Put its line above those that use it."
            for name, value in entries.items():
                self._read(table, name, value)
                if name in in_order:
                    del not_yet[name]

    def _read(self, table: str, name: str, value: Any) -> None:
        if table == "fields" and isinstance(value, Mapping):
            self.formulas[table][name], self.written[table][name] = _source(name, value), value
            return
        if table == "fields" and re.fullmatch(_FILE_NAME, str(value)):
            raise InputError(f'To read the field {name} from a file, write {{ map = "{value}" }}.')
        written = parse(name, value, TABLES[table], self.vocabulary)
        self.formulas[table][name] = self.vocabulary.written_out(written)
        self.written[table][name] = spell(written, self.vocabulary.states)


def _table(model: Mapping[str, Any], table: str) -> Mapping[str, Any]:
    entries = model.get(table, {})
    if not isinstance(entries, Mapping) or len(entries) > MAX_NAMES:
        raise InputError(
            f'[model.{table}] is a table of up to {MAX_NAMES} lines: name = "formula".'
        )
    return entries


def _require_distinct(given: Mapping[str, Mapping[str, Any]], vocabulary: Vocabulary) -> None:
    taken = dict.fromkeys((*NEAR, "far", *FUNCTIONS), "a function")
    taken |= dict.fromkeys(SPACE, "a parameter") | dict.fromkeys(vocabulary.states, "a state")
    for table, entries in given.items():
        for name in entries:
            if "->" in name:
                raise InputError(f'"{name}" is under [model.{table}]. Move it under [model.rules].')
            if name in taken:
                raise InputError(f"{name} under [model.{table}] is also {taken[name]}. Rename it.")
            if vocabulary.why_not_a_name(name):
                raise InputError(f"{name!r:.80} cannot be a name under [model.{table}]. Change it.")
            taken[name] = f"a name under [model.{table}]"


def _source(name: str, value: Mapping[str, Any]) -> Tree:
    """A field that is read from a file."""
    match dict(value):
        case {"column": str(column)} if len(value) == 1:
            return "column", column
        case {"map": {"rows": int(rows), "columns": int(columns), "values": str(packed)}}:
            try:
                map_values(source := ("map", rows, columns, packed))
            except ValueError as error:
                raise InputError(f"The map of the field {name} is damaged: {error}.") from None
            return source
    raise InputError(
        f'The field {name} is a formula in quotes, {{ map = "FILE" }} or {{ column = "NAME" }}.'
    )


def map_values(source: Tree) -> NDArray[np.float64]:
    """By row and column, with NaN where there are no data."""
    _, rows, columns, packed = source
    return unpack(packed, "<f8", rows * columns).reshape(rows, columns)


def cells_with_data(fields: Named) -> NDArray[np.bool_] | None:
    """Those that have a number in every map, if there are maps."""
    maps = {name: map_values(source) for name, source in fields if source[0] == "map"}
    if len({values.shape for values in maps.values()}) > 1:
        sizes = ", ".join(f"{name} {len(v)} x {v.shape[1]}" for name, v in maps.items())
        raise InputError(f"The fields' maps differ: {sizes}. Give them the same rows and columns.")
    if not maps:
        return None
    has_data = np.asarray(~np.isnan(list(maps.values())).any(axis=0))
    if has_data.sum() < 2:
        raise InputError(f"Fewer than two cells have data in {', '.join(maps)}. Check the maps.")
    return has_data


def with_maps(model: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A `[model]` table with the content of its fields' maps in the place of their names."""
    fields = dict(model["fields"]) if isinstance(model.get("fields"), Mapping) else {}
    for name, value in fields.items():
        if isinstance(value, Mapping) and list(value) == ["map"] and isinstance(value["map"], str):
            values = read_field(folder / os.path.expanduser(value["map"].strip()))
            rows, columns = values.shape
            packed = pack(np.where(np.isnan(values), np.nan, values).astype("<f8"))
            fields[name] = {"map": {"rows": rows, "columns": columns, "values": packed}}
    return {**model, "fields": fields} if fields else dict(model)
