"""The state of every site at the start, from a map or from a column of the table of sites."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from transect.kernels.errors import InputError, suggest
from transect.kernels.inputs.grids.grid import NO_DATA, Grid
from transect.kernels.inputs.grids.tables import Expected
from transect.kernels.inputs.maps import read_grid
from transect.kernels.inputs.networks.names import identity
from transect.kernels.inputs.packing import pack, unpack
from transect.kernels.model import Schema

OUTSIDE = 255
"""In the place of a state, for a cell that is no site."""

_log = logging.getLogger(__name__)
_WHITE = "#ffffff"


class StateMap(Schema):
    rows: int = Field(ge=1)
    columns: int = Field(ge=1)
    sites: str = Field(repr=False, description="row by row, positions in `states`, packed")

    def states(self) -> NDArray[np.uint8]:
        """Of every cell, with OUTSIDE for those that are no sites."""
        return unpack(self.sites, "u1", self.rows * self.columns)

    def inside(self) -> NDArray[np.bool_]:
        return self.states() != OUTSIDE


def read_states(path: Path, states: tuple[str, ...], legend: dict[str, str]) -> StateMap:
    """A value is a state's name or position. So are colours, darkest first, if all are there."""
    codes = _codes(states, legend)
    grid = read_grid(path, Expected(len(states), {label.casefold() for label in codes}))
    values, missing = np.atleast_2d(grid.values), np.atleast_2d(grid.missing)
    if values.dtype == bool and "true" not in map(str.casefold, codes):
        values = values.astype(np.uint8)
    if grid.noun == "colour" and _is_on_clear_paper(grid, states, legend):
        _log.warning(
            f"The transparent pixels of {path} are read as white, which would else be missing. To "
            "leave them outside, give a legend of the other colours alone."
        )
        missing = np.zeros_like(missing)
    kinds, which = np.unique(values[~missing], return_inverse=True)
    labels = [grid.describe(kind).removesuffix(".0") for kind in kinds[:1000]]
    if not legend and grid.noun == "colour":
        codes = {label: i for i, label in enumerate(labels)} if len(kinds) == len(states) else {}
    folded = {label.casefold(): code for label, code in codes.items()}
    if len(folded) < len(codes) and any(not label.isdecimal() for label in labels):
        raise InputError(f"Letter case does not count in {path}. Give its states as numbers.")
    if len(kinds) > len(labels):
        raise InputError(f"{path} has {len(kinds):,} different values. Sort them into classes.")
    for kind, label in zip(kinds, labels, strict=True):
        if label.casefold() not in folded:
            row, column = np.argwhere((values == kind) & ~missing)[0] + 1
            raise InputError(
                f"{path} has the {grid.noun} {label} in row {row}, column {column}, which is no "
                f"state. Say under [run] what each {grid.noun} is, as in "
                f'legend = {{ "{label}" = "{states[0]}", ... }}; "{NO_DATA}" leaves it outside.'
            )
    named = [key for key in (NO_DATA, *grid.marks) if legend and key.casefold() in folded]
    cells = np.full(values.shape, folded[named[0].casefold()] if named else OUTSIDE, np.uint8)
    if missing.any() and cells.flat[0] != OUTSIDE:
        _log.warning(
            f"The legend makes the {missing.sum():,} cells of {path} that have no data "
            f"{states[cells.flat[0]]}, so they count in densities, among neighbours and in "
            f"patterns. To leave them outside, drop {named[0]} from it."
        )
    cells[~missing] = np.array([folded[label.casefold()] for label in labels], np.uint8)[which]
    if np.count_nonzero(cells != OUTSIDE) < 2:
        raise InputError(f"Fewer than two cells of {path} have data. Check how it was exported.")
    return StateMap(rows=len(cells), columns=len(cells[0]), sites=pack(cells))


def _codes(states: tuple[str, ...], legend: dict[str, str]) -> dict[str, int]:
    """For each value that has a meaning, the position of its state or OUTSIDE."""
    positions = {state: position for position, state in enumerate(states)}
    if not legend:
        return {str(position): position for position in positions.values()} | positions
    positions.setdefault(NO_DATA, OUTSIDE)
    for state in set(legend.values()) - set(positions):
        raise InputError(f"Unknown state {state!r} in legend. {suggest(state, states)}")
    return {value: positions[state] for value, state in legend.items()}


def _is_on_clear_paper(grid: Grid, states: tuple[str, ...], legend: dict[str, str]) -> bool:
    """Whether white is called for, and only transparent pixels could be meant by it."""
    if not grid.missing.any() or grid.describe(grid.values[grid.missing][0]) != _WHITE:
        return False
    colours = [grid.describe(colour) for colour in np.unique(grid.values[~grid.missing])[:1000]]
    keys = {key.casefold() for key in legend}
    if legend:
        return _WHITE in keys and _WHITE not in colours and NO_DATA.casefold() not in keys
    return len(colours) == len(states) - 1 and _WHITE not in colours


def states_in(column: NDArray[Any], states: tuple[str, ...], legend: dict[str, str]) -> StateMap:
    """The start that the table of sites gives, as a map of one row."""
    codes = {label: code for label, code in _codes(states, legend).items() if code != OUTSIDE}
    alike = {identity(label.casefold()): code for label, code in codes.items()}
    if len(alike) < len(codes):
        alike = {}
    found = {cell: codes.get(cell, alike.get(identity(cell.casefold()))) for cell in set(column)}
    for cell in sorted(cell for cell, code in found.items() if code is None):
        problem = f"has the state {cell!r}" if cell else "has an empty cell in the column state"
        raise InputError(f"The table of sites {problem}. {suggest(cell, legend or states)}")
    cells = np.array([found[cell] for cell in column], np.uint8)
    return StateMap(rows=1, columns=len(cells), sites=pack(cells))
