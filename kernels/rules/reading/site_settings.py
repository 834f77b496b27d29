"""The keys of `[run]` that say where the sites are, and how they start."""

import os
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationInfo, field_validator, model_validator

from transect.kernels.errors import InputError, suggest
from transect.kernels.inputs.edges import Network, read_network
from transect.kernels.inputs.maps import NO_DATA, read_grid
from transect.kernels.inputs.packing import pack, unpack
from transect.kernels.model import Schema

STARTS = ("random", "patch")


class StateMap(Schema):
    """The state of every site at the start."""

    rows: int = Field(ge=1)
    columns: int = Field(ge=1)
    sites: str = Field(repr=False, description="row by row, positions in `states`, packed")

    def states(self) -> NDArray[np.uint8]:
        return unpack(self.sites, "u1", self.rows * self.columns)


class SiteSettings(Schema):
    STATES: ClassVar[tuple[str, ...]]

    legend: dict[str, str] = Field(
        {}, description='the state for each value of a map, as in { 1 = "plant", NODATA = "rock" }'
    )
    start: Literal["random", "patch"] | StateMap = Field(
        "random", description='"random", "patch", or a map of states: .csv, .asc, .npy or .png'
    )
    patch_state: str | None = Field(None, description='the state of the patch, for start = "patch"')
    patch_size: int = Field(1, ge=1, description="sites in the patch")
    network: Network | None = Field(
        None, description='for lattice = "network": an edge list or a GraphML file'
    )

    @field_validator("start", mode="before")
    @classmethod
    def _read_map(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str):
            return StateMap.model_validate(value)
        if value in STARTS:
            return value
        if not (path := _path(value, info)).suffix:
            raise ValueError(f"{suggest(value, STARTS)} Or name a .csv, .asc, .npy or .png map.")
        return _read_states(path, cls.STATES, info.data.get("legend", {}))

    @field_validator("network", mode="before")
    @classmethod
    def _read_network(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None or isinstance(value, dict | Network):
            return value
        return read_network(_path(value, info) if isinstance(value, str) else value)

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
        elif self.start.states().max() >= len(self.STATES):
            raise ValueError("The map under [run] is one of other states. Name its file.")
        return self


def _path(name: str, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder") or ".", os.path.expanduser(name.strip()))


def _read_states(path: Path, states: tuple[str, ...], legend: dict[str, str]) -> StateMap:
    """A value is a state's name or position. So are colours, darkest first, if all are there."""
    for state in set(legend.values()) - set(states):
        raise InputError(f"Unknown state {state!r} in legend. {suggest(state, states)}")
    values, noun, describe = read_grid(path, len(states))
    kinds, which = np.unique(values, return_inverse=True)
    labels = [describe(kind).strip("'").removesuffix(".0") for kind in kinds[:1000]]
    meaning = dict(legend)
    if not legend and noun == "colour":
        meaning = dict(zip(labels, states, strict=True)) if len(kinds) == len(states) else {}
    elif not legend:
        meaning = {str(i): s for i, s in enumerate(states)} | dict(zip(states, states, strict=True))
    folded = {label.casefold(): state for label, state in meaning.items()}
    if len(folded) < len(meaning) and any(not label.isdecimal() for label in labels):
        raise InputError(f"Letter case does not count in {path}. Give its states as numbers.")
    for position, label in enumerate(labels):
        if label.casefold() not in folded:
            row, column = np.argwhere(np.atleast_2d(values) == kinds[position])[0] + 1
            what = NO_DATA if label == NO_DATA else f"the {noun} {label}"
            raise InputError(
                f"{path} has {what} in row {row}, "
                f"column {column}, which is no state. Say under [run] what each {noun} is, as in "
                f'legend = {{ "{label}" = "{states[0]}", ... }}.'
            )
    positions = np.array([states.index(folded[label.casefold()]) for label in labels], np.uint8)
    rows, columns = np.atleast_2d(values).shape
    return StateMap(rows=rows, columns=columns, sites=pack(positions[which]))
