"""The pattern in one snapshot."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from transect.analysis.spatial.space import Indices, Space
from transect.analysis.statistics.intervals import Floats


def _components(count: int, tails: Indices, heads: Indices) -> Indices:
    links = coo_array((np.ones(len(tails), bool), (tails, heads)), (count, count))
    return connected_components(links, directed=False)[1]


def _winds(tails: Indices, heads: Indices, laps: Indices) -> bool:
    """Whether some pieces, joined across periodic edges, reach a shifted copy of themselves."""
    parent: dict[int, tuple[int, int]] = {}

    def root(piece: int, lap: int) -> tuple[int, int]:
        while piece in parent:
            piece, more = parent[piece]
            lap += more
        return piece, lap

    packed = laps @ (2**20) ** np.arange(laps.shape[1])
    for tail, head, lap in set(zip(tails.tolist(), heads.tolist(), packed.tolist(), strict=True)):
        (one, here), (other, there) = root(tail, 0), root(head, lap)
        if one != other:
            parent[one] = other, there - here
        elif here != there:
            return True
    return False


def patches(held: NDArray[np.bool_], space: Space) -> tuple[Indices, float]:
    """The sorted sizes of the patches of `held` sites, and whether one of them spans the lattice.

    A patch spans if it goes right round a periodic lattice, or joins opposite edges of a closed
    one, in any direction. The edges are the first and last rows and columns that have sites.
    """
    tails, heads, laps = space.links
    flat = held.ravel()
    joined, over = flat[tails] & flat[heads], laps.any(axis=1)
    piece = _components(flat.size, tails[joined & ~over], heads[joined & ~over])
    seams = piece[tails[joined & over]], piece[heads[joined & over]]
    sizes = np.bincount(_components(piece.max() + 1, *seams)[piece[flat]])
    spans = _winds(*seams, laps[joined & over]) if space.is_lattice else np.nan
    labels = piece.reshape(held.shape)
    for axis in range(held.ndim * space.closed):
        lines = np.flatnonzero(
            np.moveaxis(space.inside, axis, 0).reshape(held.shape[axis], -1).any(1)
        )
        near, far = (np.extract(held.take(i, axis), labels.take(i, axis)) for i in lines[[0, -1]])
        spans = spans or (len(lines) > 1 and bool(np.isin(near, far).any()))
    return np.sort(sizes[sizes > 0]), spans


def moran(field: Floats, space: Space) -> float:
    """Moran's I, with a weight of 1 for each neighbour. NaN if all sites are alike."""
    tails, heads, _ = space.links
    sites = field[space.inside]
    if not (np.ptp(sites) and len(tails)):
        return np.nan
    z = field.ravel() - sites.mean()
    return float(np.mean(z[tails] * z[heads]) / sites.var())


def correlation(field: Floats, space: Space) -> Floats:
    """Between sites 0, 1, ... steps apart along an axis, up to half of the shortest side."""
    sites = field[space.inside]
    if not (space.is_lattice and np.ptp(sites)):
        return np.empty(0)
    sums = _lagged_sums(np.where(space.inside, field - sites.mean(), 0), space)
    pairs = np.rint(_lagged_sums(space.inside.astype(np.float64), space))
    return sums / np.where(pairs > 0, pairs, np.nan) / sites.var()


def _lagged_sums(z: Floats, space: Space) -> Floats:
    """Of the products of two cells, by their distance along any one axis."""
    sums = np.zeros(min(space.shape) // 2 + 1)
    for axis, side in enumerate(space.shape):
        size = 2 * side if space.closed else side  # zeros keep closed edges apart
        power = np.abs(fft.rfft(np.moveaxis(z, axis, -1).reshape(-1, side), size)) ** 2
        sums += fft.irfft(power.sum(axis=0), size)[: len(sums)]
    return sums
