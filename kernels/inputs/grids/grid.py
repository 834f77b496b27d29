"""A map as it was read, before anything is made of its values."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError

MAX_SIDE = 4096
NO_DATA = "NODATA"


def plainly(value: Any) -> str:
    return str(value).removesuffix(".0")


class Grid(NamedTuple):
    values: NDArray[Any]
    """They sort by number, brightness or alphabet."""
    missing: NDArray[np.bool_]
    """Where there is no data. Transparent pixels have the value of white there."""
    noun: str = "value"
    """What to call one: a value, a word or a colour."""
    describe: Callable[[Any], str] = plainly
    marks: tuple[str, ...] = ()
    """How the file spells no data, such as -9999 or NA."""


def check_size(path: Path, shape: tuple[int, ...]) -> None:
    if len(shape) not in (1, 2) or min(shape) < 1 or not 1 < math.prod(shape) <= MAX_SIDE**2:
        raise InputError(
            f"{path} has the shape {' x '.join(map(str, shape)) or 'of one value'}. A map has rows "
            f"and columns, and up to {MAX_SIDE} x {MAX_SIDE} sites; crop or resample it."
        )


def of_numbers(values: NDArray[Any], no_data: float | None = None) -> Grid:
    """NaN is no data too. The lowest float32 is a common mark, which files round in many ways."""
    missing = np.isnan(values)
    if no_data is None:
        return Grid(values, missing, marks=("NaN",))
    with np.errstate(over="ignore"):
        missing |= values == no_data
    if abs(no_data) > 1e30:
        missing |= np.isclose(values.astype(float), no_data, rtol=1e-5)
    return Grid(values, missing, marks=("NaN", f"{no_data:.12g}"))
