"""What every scheme does alike: beginning a history, sampling it, and giving its verdict.

A block runs its seeds one after another on a single ring, so only the history in hand has a
state. A site is one word, with the count of A in its low half and that of B in its high half:
adding words adds both counts, and the sum over the ring holds both totals.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.draws import bits, load, save
from transect.kernels.compiled.instructions import choose
from transect.kernels.compiled.subroutines import routine, signed
from transect.kernels.fixation.variates import pick

ONE_A = 1
ONE_B = 1 << 32
_SIGN_BITS = -(1 << 63) | 1 << 31
MAX_INDIVIDUALS = 1 << 27
"""A history that grows beyond this fails, long before either half of a word could overflow."""

OUTCOMES = ("undecided", "A", "B", "both_dead")
UNDECIDED, A_WINS, B_WINS, BOTH_DEAD = range(4)
OVERGROWN = -1


class Rules(NamedTuple):
    """One parameter point. With a and b on a site, the three models' rates are among these."""

    start_a: int
    start_b: int
    conversion: float  # A converts a B at conversion·(1 + s/2)·ab, and B an A with 1 - s/2
    birth: float  # for each individual
    death: float  # for each individual
    crowding: float  # an A dies at crowding·(a - 1 + rivalry·(1 - s)b), and a B with 1 + s
    rivalry: float
    s: float
    hop_a: float
    hop_b: float
    dt: float
    overshoot: bool
    duration: float
    past_fixation: bool
    max_individuals: int


# Every field has eight bytes, so that a `State` can hold these records as plain int64.
CURSOR = np.dtype(
    [
        ("seed", "i8"),  # position of the history in hand
        ("begun", "i8"),
        ("time", "f8"),
        ("steps", "i8"),  # of a split scheme
        ("sample", "i8"),  # the next to be taken
        ("population", "i8"),  # length of the voter kernel's list of individuals
        ("events", "i8"),  # carried out in the whole block
    ]
)
VERDICT = np.dtype(
    [("winner", "i8"), ("absorption_time", "f8"), ("n_end", "i8"), ("extinction_time", "f8")]
)


class Block(NamedTuple):
    """The arrays of a block's `State` that every scheme uses."""

    cursor: NDArray[Any]  # one CURSOR
    sites: NDArray[np.int64]
    streams: NDArray[np.uint64]  # (seed, 4)
    verdicts: NDArray[Any]  # a VERDICT for each seed
    times: NDArray[np.float64]  # of the samples; empty if nothing is recorded
    totals: NDArray[np.int64]  # (seed, time)
    snapshots: NDArray[np.int64]  # (seed, time, site), with no sites unless they are recorded


@routine
def count_a(site: int) -> int:
    return site & (ONE_B - 1)


@routine
def count_b(site: int) -> int:
    return site >> 32


@routine
def is_mixed(site: int) -> bool:
    """Whether both species are present: taking one of each leaves neither half negative."""
    return (site - ONE_A - ONE_B) & _SIGN_BITS == 0


@routine
def neighbour(x: Any, word: np.uint64, length: int) -> np.uint64:
    """The site left or right of x, by the word's lowest bit."""
    y = signed(x) + choose(word & np.uint64(1) != 0, 1, length - 1)
    return np.uint64(choose(y >= length, y - length, y))


@routine
def ring_total(sites: NDArray[np.int64]) -> int:
    total = 0
    for x in range(len(sites)):
        total += sites[x]
    return total


@routine
def begin(rules: Rules, block: Block) -> None:
    """Put each individual of the next history on a site of its own choosing."""
    cursor, sites = block.cursor[0], block.sites
    rng = load(block.streams[cursor.seed])
    for x in range(len(sites)):
        sites[x] = 0
    for individual in range(rules.start_a + rules.start_b):
        word, rng = bits(rng)
        sites[pick(word, len(sites))[0]] += ONE_A if individual < rules.start_a else ONE_B
    save(rng, block.streams[cursor.seed])
    cursor.begun, cursor.time, cursor.steps, cursor.sample = 1, 0.0, 0, 0
    verdict = block.verdicts[cursor.seed]
    verdict.winner, verdict.absorption_time, verdict.extinction_time = UNDECIDED, np.nan, np.nan


@routine
def next_sample(block: Block) -> float:
    """The time of the next sample."""
    sample = block.cursor[0].sample
    return block.times[sample] if sample < len(block.times) else np.inf


@routine
def take_sample(block: Block) -> None:
    cursor = block.cursor[0]
    block.totals[cursor.seed, cursor.sample] = ring_total(block.sites)
    for x in range(block.snapshots.shape[2]):
        block.snapshots[cursor.seed, cursor.sample, x] = block.sites[x]
    cursor.sample += 1


@routine
def judge(rules: Rules, block: Block, total: int, time: float) -> bool:
    """Note what the ring's total at this time decides. True if the history is over."""
    verdict = block.verdicts[block.cursor[0].seed]
    a, b = count_a(total), count_b(total)
    if a + b > rules.max_individuals:
        verdict.winner = OVERGROWN
        return True
    if verdict.winner == UNDECIDED and not is_mixed(total):
        verdict.winner = A_WINS if a > 0 else B_WINS if b > 0 else BOTH_DEAD
        verdict.absorption_time, verdict.n_end = time, a + b
    if total == 0:
        verdict.extinction_time = time
    return total == 0 or (verdict.winner != UNDECIDED and not rules.past_fixation)


@routine
def end(rules: Rules, block: Block) -> int:
    """Keep the final state in the remaining samples, and move on.

    Returns the work of beginning and ending the history.
    """
    cursor = block.cursor[0]
    verdict = block.verdicts[cursor.seed]
    if verdict.winner == UNDECIDED:
        total = ring_total(block.sites)
        verdict.n_end = count_a(total) + count_b(total)
    remaining = len(block.times) - cursor.sample
    for _ in range(remaining):
        take_sample(block)
    cursor.seed += 1
    cursor.begun = 0
    return rules.start_a + rules.start_b + (1 + remaining) * len(block.sites)
