"""A map of values, from a table, an array, a picture or a raster."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.inputs.grids import rasters
from transect.kernels.inputs.grids.grid import Grid, check_size
from transect.kernels.inputs.grids.tables import Expected, read_table
from transect.kernels.inputs.text import as_text, read_expanded, suffix_of

FORMATS = ".npy, .csv, .asc, .tif or .png"
_BINARY = {
    ".npy": rasters.read_array,
    ".png": rasters.read_png,
    ".tif": rasters.read_tiff,
    ".tiff": rasters.read_tiff,
}


def read_grid(path: Path, expected: Expected) -> Grid:
    suffix = suffix_of(path)
    if suffix not in (*_BINARY, ".csv", ".tsv", ".txt", ".asc"):
        raise InputError(f"{path} is not a {FORMATS} file. Save the map as one of these.")
    data = read_expanded(path)
    if suffix in _BINARY:
        grid = _BINARY[suffix](path, data)
    elif rasters.ESRI_KEY.match(text := as_text(data, path)):
        grid = rasters.read_esri(path, text)
    else:
        grid = read_table(path, text, expected)
    check_size(path, grid.values.shape)
    return grid


def read_field(path: Path, shape: tuple[int, int] | None = None) -> NDArray[np.float64]:
    """A map of numbers by row and column, with NaN for no data. A picture gives its greys.

    The rows and columns that are expected, if known, settle whether a table has names for them.
    """
    grid = read_grid(path, Expected(shape=shape))
    values = grid.values
    if grid.noun == "colour" and grid.describe(0).startswith("#"):
        is_grey = (values & 0xFFFFFF) == (values & 0xFF) * 0x010101
        if not (is_grey | grid.missing).all():
            raise InputError(
                f"{path} has colours, which are no numbers. Export the values as .tif."
            )
        values = values & 0xFF
    if grid.noun == "word":
        raise InputError(f"{path} holds words. Give every cell a number, or NA.")
    field = np.atleast_2d(np.where(grid.missing, np.nan, values.astype(np.float64)))
    for row, column in np.argwhere(np.isinf(field))[:1] + 1:
        raise InputError(
            f"{path} is infinite in row {row}, column {column}. Give a number, or NaN."
        )
    return field
