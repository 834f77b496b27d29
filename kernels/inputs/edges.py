"""A user's network, from a file or an object of any kind to plain data."""

import logging
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from transect.kernels.errors import InputError
from transect.kernels.inputs.networks.links import Column, Links, Request
from transect.kernels.inputs.networks.names import as_labels, in_order, synonyms
from transect.kernels.inputs.networks.sources import read_links
from transect.kernels.inputs.packing import pack, pack_names, unpack, unpack_names
from transect.kernels.model import Schema

_log = logging.getLogger(__name__)

Arcs = tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float64] | None]
"""The tail, the head and any weight of each arrow."""


class Network(Schema):
    """Nodes numbered in the order of their names, and the edges between them."""

    nodes: int = Field(ge=2, le=10**8)
    edges: int = Field(ge=0, description="pairs of nodes that are joined, in either direction")
    ends: str = Field(repr=False, description="two 32-bit numbers an edge, packed")
    arrows: str | None = Field(None, repr=False, description="likewise, if it is directed")
    weights: str | None = Field(None, repr=False, description="of the arrows, or else the edges")
    names: str | None = Field(None, repr=False, description="unless they are 0, 1, 2 and so on")
    read_from: str | None = Field(None, description="which columns of a table")

    @property
    def directed(self) -> bool:
        return self.arrows is not None

    def pairs(self) -> NDArray[np.int32]:
        """The simple undirected graph, with the lower number of each edge first."""
        return unpack(self.ends, "<i4", 2 * self.edges).reshape(-1, 2)

    def arcs(self) -> Arcs:
        """Sorted by tail and then by head. A mutual edge is there both ways."""
        listed = self.pairs()
        if self.arrows is not None:  # 8 bytes each, and Base64 spells 3 with 4 letters
            count = len(self.arrows.rstrip("=")) * 3 // 4 // 8
            listed = unpack(self.arrows, "<i4", 2 * count).reshape(-1, 2)
        weights = None if self.weights is None else unpack(self.weights, "<f8", len(listed))
        if not self.directed:
            listed = np.concatenate([listed, listed[:, ::-1]])
            weights = None if weights is None else np.tile(weights, 2)
        order = np.lexsort(listed.T[::-1])
        return listed[order, 0], listed[order, 1], None if weights is None else weights[order]

    def labels(self) -> NDArray[Any]:
        """The name of each node: all whole numbers, or all texts."""
        if self.names is None:
            return np.arange(self.nodes)
        return unpack_names(self.names, self.nodes)

    def summary(self) -> str:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        pairs = self.pairs()
        degrees = np.bincount(pairs.ravel(), minlength=self.nodes)
        links = coo_array((np.ones(self.edges, bool), pairs.T), (self.nodes, self.nodes))
        facts = [
            _several(self.nodes, "node"),
            _several(self.edges, "edge"),
            f"mean degree {degrees.mean():.3g}",
            f"greatest degree {degrees.max():,}",
            _several(connected_components(links, directed=False)[0], "component"),
        ]
        if self.directed:
            facts.append(f"directed with {_several(len(self.arcs()[0]), 'arrow')}")
        if self.weights is not None:
            facts.append("weighted")
        return ", ".join(facts) + (f"; from {self.read_from}" if self.read_from else "")

    @model_validator(mode="after")
    def _joins_its_nodes(self) -> Self:
        low, high = self.pairs().T
        is_sound = ((low >= 0) & (low < high) & (high < self.nodes)).all()
        if is_sound and (self.directed or self.weights is not None):
            tails, heads, weights = self.arcs()
            joined = np.unique(np.sort(np.stack([tails, heads], axis=1)), axis=0)
            is_sound = np.array_equal(joined, self.pairs())
            is_sound &= weights is None or bool((np.isfinite(weights) & (weights >= 0)).all())
        if not is_sound:
            raise ValueError("its edges do not join its nodes; name the network's file")
        if self.names is not None:
            self.labels()
        return self


def _several(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def read_network(
    source: Any,
    ends: Sequence[Column] | None = None,
    directed: bool | None = None,
    weight: Column | None = None,
) -> Network:
    """The order of the edges makes no difference, nor does that of a mutual edge's two ends."""
    where = str(source) if isinstance(source, Path) else "the network"
    request = Request(where, ends, directed, weight)
    links = read_links(source, request)
    names, listed = _numbered(links, where)
    weights = _weights(links, where)
    is_arrow = np.array(
        [bool(directed)] * len(listed) if links.is_arrow is None else links.is_arrow
    )
    is_arrow = is_arrow.astype(bool)

    left_out = _unread(links, request)
    kept = listed[:, 0] != listed[:, 1]
    if not kept.all():
        left_out.append(f"{_several(int((~kept).sum()), 'loop')} from a node to itself")
    listed, weights, is_arrow = listed[kept], weights[kept], is_arrow[kept]
    repeats = len(listed) - len(_merged(listed, weights)[0])
    if repeats and weight is None:
        left_out.append(f"{_several(repeats, 'repeat')} of an edge")

    if directed:
        listed = np.concatenate([listed, listed[~is_arrow, ::-1]])
        weights = np.concatenate([weights, weights[~is_arrow]])
    elif _are_mutual(listed[is_arrow], weights[is_arrow]):
        kept = ~is_arrow | (listed[:, 0] < listed[:, 1])
        listed, weights = listed[kept], weights[kept]
        if links.mentions_direction and not _are_mutual(listed, weights):
            left_out.append("direction (directed = true keeps it)")
    elif directed is None:
        raise InputError(
            f"Some edges of {where} are directed. Say whether that counts, with "
            "network = { file = ..., directed = true } or directed = false."
        )
    else:
        left_out.append("direction")
    if left_out:
        _log.warning(f"Left out of {where}: {'; '.join(left_out)}.")

    pairs, sums = _merged(np.sort(listed), weights)
    arrows, sums = _merged(listed, weights) if directed else (None, sums)
    return Network(
        nodes=len(names),
        edges=len(pairs),
        ends=pack(pairs),
        arrows=None if arrows is None else pack(arrows),
        weights=None if weight is None else pack(sums.astype("<f8")),
        names=None if names == list(range(len(names))) else pack_names(names),
        read_from=links.columns,
    )


def _numbered(links: Links, where: str) -> tuple[list[int] | list[str], NDArray[np.int64]]:
    """The names of the nodes, and the numbers of each edge's two."""
    spellings = {*links.nodes, *links.tails, *links.heads}
    same = synonyms(spellings, where) if links.is_table else {}
    names = in_order({same.get(name, name) for name in spellings})
    if len(names) < 2:
        raise InputError(f"There is no edge in {where}. Write one on each line, as its two nodes.")
    number = {name: position for position, name in enumerate(names)}
    number |= {spelling: number[name] for spelling, name in same.items()}
    listed = [[number[name] for name in each] for each in (links.tails, links.heads)]
    labels = [links.labels.get(name, name) for name in names]
    return as_labels(labels if len(set(labels)) == len(names) else names), np.array(listed, int).T


def _weights(links: Links, where: str) -> NDArray[np.float64]:
    """Zeros if none were asked for."""
    if links.weights is None:
        return np.zeros(len(links.tails))
    weights = np.array(list(map(_number, links.weights)), float)
    for edge in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0))).tolist():
        given = links.weights[edge]
        has = "no weight" if given in (None, "") else f"the weight {given!s:.40}"
        raise InputError(
            f"In {where}, the edge from {links.tails[edge]} to {links.heads[edge]} has {has}. "
            "Give every edge a number of 0 or more, or drop weight."
        )
    return weights


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _unread(links: Links, request: Request) -> list[str]:
    left_out = [_several(links.hyperedges, "hyperedge")] if links.hyperedges else []
    if links.unread:
        listed = ", ".join(links.unread[:6]) + (", ..." if links.unread[6:] else "")
        example = re.sub(r'^"column (\d+)"$', r"\1", f'"{links.unread[0]}"')
        if request.weight is None:
            listed += f" (edges have no weights, unless you add one as in weight = {example})"
        left_out.append(f"the edges' {listed}")
    return left_out


def _merged(
    listed: NDArray[np.int64], weights: NDArray[np.float64]
) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """The distinct rows, sorted, and their weights, summed in an order of their own."""
    keys, which = np.unique(listed[:, 0] << 32 | listed[:, 1], return_inverse=True)
    order = np.argsort(weights, kind="stable")
    sums = np.bincount(which[order], weights[order], len(keys)).astype(np.float64)
    return np.stack(np.divmod(keys, 2**32), axis=1).astype("<i4"), sums


def _are_mutual(arrows: NDArray[np.int64], weights: NDArray[np.float64]) -> bool:
    """Whether each arrow has one that goes back, of the same weight."""
    (there, out), (back, home) = _merged(arrows, weights), _merged(arrows[:, ::-1], weights)
    return np.array_equal(there, back) and np.allclose(out, home, rtol=1e-9, atol=0)
