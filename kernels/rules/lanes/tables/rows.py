"""What the tables of both paths share."""

import numpy as np
from numpy.typing import NDArray

from transect.kernels.rules.lanes.running.drawing import TOP, Table

BLOCK_BYTES = 2**25
"""A block takes no more lanes than fit in a table of about this size."""


def table_of(
    row_ends: list[NDArray[np.int64]],
    masks: NDArray[np.uint8],
    offsets: NDArray[np.uint32] | None = None,
) -> Table:
    """From the ends of each kind's rows."""
    wanted_bits = (32 * max(map(len, row_ends)) + 2047).bit_length()
    bits = max(min(wanted_bits, 21 - len(row_ends).bit_length(), 15), 1)
    size = TOP >> bits
    lowest = np.arange(0, TOP, size)
    buckets, first = [], 0
    for ends in row_ends:
        row = np.searchsorted(ends, lowest, "right")
        buckets.append(np.where(ends[row] >= lowest + size, first + row, ~(first + row)))
        first += len(ends)
    if offsets is None:
        offsets = np.zeros(0, np.uint32)
    return Table(np.array(buckets, np.int32), np.concatenate(row_ends), offsets, masks)


def packed(lanes: NDArray[np.bool_], width: int) -> NDArray[np.uint8]:
    """Truth values along the last axis, as the bytes of a site."""
    bits = np.packbits(lanes, axis=-1, bitorder="little")
    masks = np.zeros((*lanes.shape[:-1], width), np.uint8)
    masks[..., : bits.shape[-1]] = bits
    return masks
