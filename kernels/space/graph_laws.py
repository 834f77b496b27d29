"""How each random network is drawn: as `pairs`, with the two ends of an edge in each row.

No function of libm touches a draw, so a state gives the same network on every machine.
"""

import math

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.draws import Rng, below, load, uniform
from transect.kernels.compiled.elementary import exponentiate, log, log_of_ratio
from transect.kernels.compiled.jit import inline, kernel

Nodes = NDArray[np.int32]


@kernel
def erdos_renyi(nodes: int, chance: float, state: NDArray[np.uint64]) -> Nodes:
    """Skip from edge to edge in the list of all pairs (Batagelj and Brandes 2005)."""
    rng = load(state)
    candidates = nodes * (nodes - 1) // 2
    # By Bernstein's inequality, more edges than this have a chance below 1e-30.
    room = int(chance * candidates + 12 * math.sqrt(chance * candidates)) + 100
    pairs = np.empty((room, 2), np.int32)
    if chance == 0:
        return pairs[:0]
    if chance < 0.25:
        log_of_miss = log_of_ratio(-chance / (2 - chance))
    else:
        log_of_miss = log(1 - chance) if chance < 1 else -math.inf
    edges, node, earlier = 0, 1, -1
    while edges < room:
        u, rng = uniform(rng)
        earlier += 1 + int(min(log(1 - u) / log_of_miss, candidates))
        while earlier >= node and node < nodes:
            earlier -= node
            node += 1
        if node == nodes:
            break
        pairs[edges, 0], pairs[edges, 1] = node, earlier
        edges += 1
    return pairs[:edges]


@kernel
def random_regular(nodes: int, degree: int, state: NDArray[np.uint64]) -> Nodes:
    """Pair stubs at random, and again those that made a loop or a repeat; if stuck, start anew.

    This is the method of Steger and Wormald (1999), in rounds.
    """
    rng = load(state)
    pairs = np.empty((nodes * degree // 2, 2), np.int32)
    while True:
        stubs = _stubs(np.full(nodes, degree, np.int32))
        linked = np.full((nodes, degree), -1, np.int32)
        filled = np.zeros(nodes, np.int32)
        edges = 0
        while _can_pair_any(stubs, linked):
            rng = _pair_off(stubs, rng)
            left = 0
            for i in range(0, len(stubs), 2):
                a, b = min(stubs[i], stubs[i + 1]), max(stubs[i], stubs[i + 1])
                if a == b or _holds(linked, a, b):
                    stubs[left], stubs[left + 1] = a, b
                    left += 2
                else:
                    linked[a, filled[a]] = b
                    filled[a] += 1
                    pairs[edges, 0], pairs[edges, 1] = a, b
                    edges += 1
            stubs = stubs[:left]
        if edges == len(pairs):
            return pairs


@inline
def _can_pair_any(stubs: Nodes, linked: Nodes) -> bool:
    for a in stubs:
        for b in stubs:
            if a < b and not _holds(linked, a, b):
                return True
    return False


@kernel
def barabasi_albert(nodes: int, brought: int, state: NDArray[np.uint64]) -> Nodes:
    """Grow from a star. A random end of a random edge is a node in proportion to its degree."""
    rng = load(state)
    ends = np.empty(2 * brought * (nodes - brought), np.int32)
    for leaf in range(brought):
        ends[2 * leaf], ends[2 * leaf + 1] = 0, leaf + 1
    last_chosen_by = np.zeros(nodes, np.int32)
    filled = 2 * brought
    for node in range(brought + 1, nodes):
        older = filled
        while filled < older + 2 * brought:
            end, rng = below(rng, older)
            target = ends[end]
            if last_chosen_by[target] != node:
                last_chosen_by[target] = node
                ends[filled], ends[filled + 1] = node, target
                filled += 2
    return ends.reshape(-1, 2)


@kernel
def watts_strogatz(nodes: int, reach: int, rewiring: float, state: NDArray[np.uint64]) -> Nodes:
    """Each node owns its edges to the next `reach` on a ring, and may move their far ends."""
    rng = load(state)
    owned = np.empty((nodes, reach), np.int32)
    for node in range(nodes):
        for step in range(reach):
            ahead = node + step + 1
            owned[node, step] = ahead if ahead < nodes else ahead - nodes
    degree = np.full(nodes, 2 * reach, np.int32)
    pairs = np.empty((nodes * reach, 2), np.int32)
    for step in range(reach):
        for node in range(nodes):
            u, rng = uniform(rng)
            if u < rewiring and degree[node] < nodes - 1:
                target = node
                while target == node or _holds(owned, node, target) or _holds(owned, target, node):
                    target, rng = below(rng, nodes)
                degree[owned[node, step]] -= 1
                degree[target] += 1
                owned[node, step] = target
            edge = step * nodes + node
            pairs[edge, 0], pairs[edge, 1] = node, owned[node, step]
    return pairs


@kernel
def configuration(nodes: int, least: int, exponent: float, state: NDArray[np.uint64]) -> Nodes:
    """Give each node `least` to `nodes - 1` stubs by a power law, and pair them all at random."""
    rng = load(state)
    choices = nodes - least
    logs, weights = np.empty(choices), np.empty(choices)
    for extra in range(choices):
        logs[extra] = -exponent * log((least + extra) / least)
    exponentiate(logs, weights, np.empty(choices), choices)
    at_least = np.cumsum(weights[::-1])[::-1]  # the small ones first, so that none is rounded away
    degrees = np.empty(nodes, np.int32)
    for node in range(nodes):
        u, rng = uniform(rng)
        extra = 0
        while extra + 1 < choices and (1 - u) * at_least[0] <= at_least[extra + 1]:
            extra += 1
        degrees[node] = least + extra
    stubs = _stubs(degrees)
    if len(stubs) % 2:
        spare, rng = below(rng, len(stubs))
        stubs[spare] = stubs[-1]
        stubs = stubs[:-1]
    _pair_off(stubs, rng)
    return stubs.reshape(-1, 2)


@inline
def _stubs(degrees: Nodes) -> Nodes:
    """Each node as many times as its degree."""
    stubs = np.empty(degrees.sum(), np.int32)
    filled = 0
    for node, degree in enumerate(degrees):
        for _ in range(degree):
            stubs[filled] = node
            filled += 1
    return stubs


@inline
def _pair_off(stubs: Nodes, rng: Rng) -> Rng:
    """Follow each stub at an even place by a random later one: all pairings are equally likely."""
    for place in range(1, len(stubs), 2):
        ahead, rng = below(rng, len(stubs) - place)
        stubs[place], stubs[place + ahead] = stubs[place + ahead], stubs[place]
    return rng


@inline
def _holds(table: Nodes, row: int, node: int) -> bool:
    found = False
    for column in range(table.shape[1]):  # no early exit, so that it vectorises
        found |= table[row, column] == node
    return found


@kernel
def rows(nodes: int, pairs: Nodes) -> tuple[Nodes, Nodes]:
    """`first` and `ends`: compressed rows, with each edge listed from both of its ends."""
    first = np.zeros(nodes + 1, np.int32)
    for edge in range(len(pairs)):
        first[pairs[edge, 0]] += 1
        first[pairs[edge, 1]] += 1
    for node in range(nodes):
        first[node + 1] += first[node]
    ends = np.empty(2 * len(pairs), np.int32)
    for edge in range(len(pairs)):  # each row fills from its end, which leaves `first` at its start
        a, b = pairs[edge, 0], pairs[edge, 1]
        first[a] -= 1
        ends[first[a]] = b
        first[b] -= 1
        ends[first[b]] = a
    return first, ends


@kernel
def without_loops_and_repeats(first: Nodes, ends: Nodes) -> tuple[Nodes, Nodes]:
    last_seen_from = np.full(len(first) - 1, -1, np.int32)
    new_first = np.zeros_like(first)
    kept = 0
    for node in range(len(first) - 1):
        for link in range(first[node], first[node + 1]):
            other = ends[link]
            if other != node and last_seen_from[other] != node:
                last_seen_from[other] = node
                ends[kept] = other
                kept += 1
        new_first[node + 1] = kept
    return new_first, ends[:kept]


def complement(first: Nodes, ends: Nodes) -> tuple[Nodes, Nodes]:
    """The edges that a regular graph lacks."""
    nodes = len(first) - 1
    everyone = np.arange(nodes, dtype=np.int32)
    lacks = everyone[:, None] != everyone
    lacks[everyone[:, None], ends.reshape(nodes, first[1])] = False
    degree = nodes - 1 - first[1]
    new_first = np.arange(nodes + 1, dtype=np.int32) * np.int32(degree)
    return new_first, np.broadcast_to(everyone, lacks.shape)[lacks]
