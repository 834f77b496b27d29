"""The three models by Gillespie's direct method, written to be read: the fast kernels' twin.

It uses other draws than they do, so the tests compare distributions.
"""

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.jit import inline, kernel
from transect.kernels.fixation.history import A_WINS, B_WINS, BOTH_DEAD, UNDECIDED, Rules

# What each event of `_rates` does to (a, b) on its site. The last two are hops.
_CHANGES = ((1, -1), (-1, 1), (1, 0), (0, 1), (-1, 0), (0, -1), (-1, 0), (0, -1))
_REACTIONS = 6


@inline
def _rates(rules: Rules, a: int, b: int) -> tuple[float, ...]:
    return (
        rules.conversion * (1 + rules.s / 2) * a * b,
        rules.conversion * (1 - rules.s / 2) * a * b,
        rules.birth * a,
        rules.birth * b,
        rules.death * a + rules.crowding * (a * (a - 1) + rules.rivalry * (1 - rules.s) * a * b),
        rules.death * b + rules.crowding * (b * (b - 1) + rules.rivalry * (1 + rules.s) * a * b),
        rules.hop_a * a,
        rules.hop_b * b,
    )


@inline
def _first_event(
    rules: Rules, ring: NDArray[np.int64], kinds: int, rng: np.random.Generator
) -> tuple[float, int, int]:
    """The wait for the next event among the first `kinds`, its site and its kind."""
    total, site, event = 0.0, 0, 0
    for x in range(len(ring)):
        for kind, rate in enumerate(_rates(rules, ring[x, 0], ring[x, 1])):
            if kind < kinds and rate > 0:
                total += rate
                if rng.random() * total <= rate:  # so each ends up chosen with its share
                    site, event = x, kind
    return -np.log(1 - rng.random()) / total, site, event


@inline
def _next_to(x: int, length: int, rng: np.random.Generator) -> int:
    return (x + (1 if rng.random() < 0.5 else -1)) % length


@inline
def _split_step(rules: Rules, ring: NDArray[np.int64], rng: np.random.Generator) -> None:
    for x in range(len(ring)):
        clock = 0.0
        while clock <= rules.dt:
            wait, _, event = _first_event(rules, ring[x : x + 1], _REACTIONS, rng)
            clock += wait
            if clock <= rules.dt or (rules.overshoot and wait < np.inf):
                ring[x, 0] += _CHANGES[event][0]
                ring[x, 1] += _CHANGES[event][1]
    for species, hop_rate in enumerate((rules.hop_a, rules.hop_b)):
        unmoved = ring[:, species].copy()
        for _ in range(int(unmoved.sum() * hop_rate * rules.dt + rng.random())):
            x, rank = 0, int(rng.random() * unmoved.sum())
            while rank >= unmoved[x]:
                x, rank = x + 1, rank - unmoved[x]
            unmoved[x] -= 1
            ring[x, species] -= 1
            ring[_next_to(x, len(ring), rng), species] += 1


@kernel
def plain_history(
    rules: Rules, length: int, split: bool, rng: np.random.Generator
) -> tuple[int, float, int]:
    """The winner, the time of the verdict (NaN if censored), and the population at the end."""
    ring = np.zeros((length, 2), np.int64)
    for individual in range(rules.start_a + rules.start_b):
        ring[int(rng.random() * length), 0 if individual < rules.start_a else 1] += 1

    time = 0.0
    while ring[:, 0].sum() > 0 and ring[:, 1].sum() > 0:
        wait, x, event = (
            (rules.dt, 0, 0) if split else _first_event(rules, ring, len(_CHANGES), rng)
        )
        time += wait
        if time > rules.duration:
            return UNDECIDED, np.nan, ring.sum()
        if split:
            _split_step(rules, ring, rng)
            continue
        ring[x, 0] += _CHANGES[event][0]
        ring[x, 1] += _CHANGES[event][1]
        if event >= _REACTIONS:
            ring[_next_to(x, length, rng), event - _REACTIONS] += 1
    winner = A_WINS if ring[:, 0].sum() else B_WINS if ring[:, 1].sum() else BOTH_DEAD
    return winner, time, ring.sum()
