"""The keys of `[run]` that say where the sites are, and how they start."""

import os
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from transect.kernels.errors import InputError, suggest
from transect.kernels.inputs.edges import Network, read_network
from transect.kernels.inputs.maps import FORMATS
from transect.kernels.inputs.site_table import SiteTable, read_site_table
from transect.kernels.model import Schema
from transect.kernels.rules.reading.state_maps import StateMap, read_states, states_in

STARTS = ("random", "exact", "patch")

_NETWORK_KEYS = ("file", "ends", "directed", "weight")
_NOT_GIVEN = object()


class SiteSettings(Schema):
    """Each key is read after those above it, which it may need."""

    STATES: ClassVar[tuple[str, ...]]
    FIELDS_HAVE_DATA: ClassVar[Any] = None
    """By row and column, if any of the model's fields is a map."""

    legend: dict[str, str] = Field(
        {}, description='the state for each value of a map, as in { 1 = "plant", 2 = "rock" }'
    )
    network: Network | None = Field(
        None, description="a network's file, or { file = ..., ends, directed, weight }"
    )
    sites: SiteTable | None = Field(
        None, description="a CSV table with a row for each site: name, x, y, state and others"
    )
    start: Literal["random", "exact", "patch"] | StateMap = Field(
        "random", description=f'"random", "exact", "patch", or a map of states: {FORMATS}'
    )
    patch_state: str | None = Field(None, description='the state of the patch, for start = "patch"')
    patch_size: int = Field(1, ge=1, description="sites in the patch")

    def implied_parameters(self) -> dict[str, Any]:
        """Those that a sweep with these settings need not give."""
        return {"lattice": "network"} if self.network else {}

    @model_validator(mode="before")
    @classmethod
    def _table_may_give_the_start(cls, run: Any) -> Any:
        if isinstance(run, dict) and run.get("sites") is not None:
            return {"start": _NOT_GIVEN} | run
        return run

    @field_validator("network", mode="before")
    @classmethod
    def _read_network(cls, value: Any, info: ValidationInfo) -> Any:
        is_read = isinstance(value, Network) or (isinstance(value, dict) and "nodes" in value)
        if value is None or is_read:
            return value
        table = _network_table(value if isinstance(value, dict) else {"file": value})
        return read_network(_source(table.pop("file"), info), **table)

    @field_validator("sites", mode="before")
    @classmethod
    def _read_sites(cls, value: Any, info: ValidationInfo) -> Any:
        is_read = isinstance(value, SiteTable) or (isinstance(value, dict) and "numbers" in value)
        if value is None or is_read:
            return value
        network = info.data.get("network")
        return read_site_table(_source(value, info), network.labels() if network else None)

    @field_validator("start", mode="before")
    @classmethod
    def _read_start(cls, value: Any, info: ValidationInfo) -> Any:
        legend, table = info.data.get("legend", {}), info.data.get("sites")
        column = table.text("state") if table else None
        if value is _NOT_GIVEN:
            return "random" if column is None else states_in(column, cls.STATES, legend)
        if not isinstance(value, str):
            return StateMap.model_validate(value)
        if column is not None:
            raise InputError("The column state of sites is the start. Drop it, or drop start.")
        if value in STARTS:
            return value
        if not (path := _source(value, info)).suffix:
            raise ValueError(f"{suggest(value, STARTS)} Or name a {FORMATS} map.")
        return read_states(path, cls.STATES, legend)

    @model_validator(mode="after")
    def _start_is_consistent(self) -> Self:
        if self.start != "patch" and (self.patch_state or self.patch_size != 1):
            raise ValueError('patch_state and patch_size need start = "patch".')
        if self.start == "patch" and self.patch_state not in self.STATES:
            hint = suggest(self.patch_state or "", self.STATES)
            raise ValueError(f'start = "patch" needs one of the states as patch_state. {hint}')
        if not isinstance(self.start, StateMap):
            if self.legend:
                raise ValueError('legend is for a map. Add start = "FILE", or remove it.')
        elif self.start.states()[self.start.inside()].max() >= len(self.STATES):
            raise ValueError("The map under [run] is one of other states. Name its file.")
        return self


def _source(value: Any, info: ValidationInfo) -> Any:
    """The path that a text names. Anything else is an object from Python, and stays as it is."""
    if not isinstance(value, str | os.PathLike):
        return value
    folder = (info.context or {}).get("folder") or "."
    return Path(folder, os.path.expanduser(os.fspath(value).strip()))


def _network_table(given: dict[str, Any]) -> dict[str, Any]:
    for key in given:
        if key not in _NETWORK_KEYS:
            raise InputError(f"Unknown key {key!r} in network. {suggest(str(key), _NETWORK_KEYS)}")
    table = {key: value for key, value in given.items() if value is not None}
    if "file" not in table:
        raise InputError('network needs its file, as in network = { file = "links.csv" }.')
    ends = table.get("ends", (1, 2))
    if not isinstance(ends, list | tuple) or len(ends) != 2 or not all(map(_is_column, ends)):
        raise InputError(
            'ends in network is two columns, by heading or by position from 1: ["from", "to"] '
            "or [2, 3]."
        )
    if not isinstance(table.get("directed", False), bool):
        raise InputError("directed in network is true or false, without quotes.")
    if not _is_column(table.get("weight", 1)):
        raise InputError(
            'weight in network names a column or an attribute, as in weight = "hours". '
            'For the entries of a matrix it is "weight".'
        )
    return table


def _is_column(value: Any) -> bool:
    return type(value) in (str, int)
