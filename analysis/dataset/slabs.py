"""Cutting a dataset into parts that fit in memory."""

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

SLAB_VALUES = 2**22
"""The numbers in a slab, over all variables, unless a single chunk holds more."""


def regions(
    sizes: Mapping[str, int], unit: Mapping[str, int], limit: int
) -> Iterator[dict[str, slice]]:
    """Tile `sizes` with boxes of whole units, of at most `limit` cells if a unit is no larger.

    Boxes grow from the last dimension, so with units of one cell they follow C order.
    """
    shape = {dim: max(1, min(unit.get(dim, 1), size)) for dim, size in sizes.items()}
    for dim in reversed(list(sizes)):
        room = max(1, limit // math.prod(shape.values()))
        shape[dim] = max(1, min(sizes[dim], shape[dim] * room))
    for corner in itertools.product(*(range(0, sizes[dim], shape[dim]) for dim in sizes)):
        yield {dim: slice(at, at + shape[dim]) for dim, at in zip(sizes, corner, strict=True)}


def slabs(ds: xr.Dataset, dims: list[str]) -> Iterator[dict[str, slice]]:
    """Regions of `dims` that follow the store's chunks, so that each chunk is read once."""
    sizes = {dim: ds.sizes[dim] for dim in dims}
    runs = max(1, math.prod(sizes.values()))
    largest = max(ds.data_vars.values(), key=lambda variable: variable.size)
    per_run = sum(variable.size for variable in ds.data_vars.values()) / runs
    unit = largest.encoding.get("preferred_chunks", {})
    return regions(sizes, unit, int(SLAB_VALUES / max(per_run, 1)))


def evenly(size: int, most: int) -> NDArray[np.int64]:
    """At most so many of the positions below `size`, evenly spread from the first to the last."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(np.int64)
