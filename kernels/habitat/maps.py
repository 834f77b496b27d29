"""A user's own landscape: read from a file, and kept as plain data."""

import math
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from transect.kernels.errors import InputError
from transect.kernels.inputs.grids.grid import MAX_SIDE, NO_DATA
from transect.kernels.inputs.grids.tables import Expected
from transect.kernels.inputs.maps import read_grid
from transect.kernels.inputs.packing import pack, unpack
from transect.kernels.model import Schema
from transect.kernels.space.lattices import steps

MIN_SIDE = 4


class Map(Schema):
    """A square of A and B sites."""

    side: int = Field(ge=MIN_SIDE, le=MAX_SIDE)
    sites: str = Field(repr=False, description="row by row, a set bit for B, in Base64")

    @model_validator(mode="after")
    def _fills_the_square(self) -> Self:
        self.types()
        return self

    @classmethod
    def of(cls, is_b: NDArray[Any]) -> Self:
        return cls(side=len(is_b), sites=pack(np.packbits(is_b)))

    def types(self) -> NDArray[np.uint8]:
        """0 for A and 1 for B."""
        packed = unpack(self.sites, "u1", math.ceil(self.side**2 / 8))
        return np.unpackbits(packed, count=self.side**2).reshape(self.side, self.side)

    @property
    def k(self) -> float:
        """The share of the bonds, diagonals included, whose ends have the same type."""
        types = self.types()
        half = steps("moore")[4:]
        like = sum(np.count_nonzero(types == np.roll(types, step, (1, 0))) for step in half)
        return float(like / (4 * types.size))


def read_map(path: Path) -> Map:
    """The map in a file. A is the lower number, the darker colour or the earlier word."""
    values, missing, noun, describe, _ = read_grid(path, Expected(kinds=2))
    _check_shape(path, values.shape)
    kinds, counts = np.unique(values, return_counts=True)
    is_on_clear_paper = noun == "colour" and len(np.unique(values[~missing])) == 1
    if missing.any() and not is_on_clear_paper:
        row, column = np.argwhere(missing)[0] + 1
        raise InputError(
            f"{path} has {NO_DATA} in {missing.sum():,} of its cells, first in row {row}, column "
            f"{column}. Every site needs one of the two habitats: fill those cells, or crop them."
        )
    if len(kinds) != 2:
        listed = [f"{describe(kinds[i])} at {counts[i]:,}" for i in np.argsort(-counts)[:4]]
        message = f"{path} has {len(kinds)} {noun}{'s' * (len(kinds) > 1)} "
        message += f"({', '.join(listed)}{', ...' * (len(kinds) > 4)} of its sites)"
        if len(kinds) > 2:
            row, column = np.argwhere(values == kinds[counts.argmin()])[0] + 1
            message += f"; the rarest is in row {row}, column {column}"
        raise InputError(f"{message}. A map needs exactly two, one for each habitat.")
    return Map.of(values == kinds[1])


def _check_shape(path: Path, shape: tuple[int, ...]) -> None:
    side = shape[0] if len(shape) == 2 and shape[0] == shape[1] else 0
    if side % 2 or not MIN_SIDE <= side <= MAX_SIDE:
        raise InputError(
            f"{path} has the shape {' x '.join(map(str, shape)) or 'of one value'}. A map is a "
            f"square with an even side from {MIN_SIDE} to {MAX_SIDE}; crop or resample it."
        )
