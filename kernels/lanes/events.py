"""Random draws for the events that all lanes share, several at a time.

A 32-bit fraction times n, rounded down, is exactly uniform once the few fractions are refused
whose product leaves a remainder below 2**32 % n (Lemire).
"""

from typing import Any

import numpy as np

from transect.kernels.compiled import draws
from transect.kernels.compiled.subroutines import hot, part, routine
from transect.kernels.compiled.vectors import any_of, halves, load, store

GENERATORS = 4  # side by side in a vector. Unlike the other sizes, this one affects results.
GROUP = 2 * GENERATORS  # 32-bit fractions in a vector
PURPOSES = (*(f"events {i}" for i in range(GENERATORS)), "spare")


@part
def seed_generators(words: Any, spare: Any, states: Any) -> None:
    """Set the generators from the states of a seed's `PURPOSES`."""
    for word in range(4):
        for generator in range(GENERATORS):
            words[word * GENERATORS + generator] = states[generator, word]
        spare[word] = states[GENERATORS, word]


@part
def load_generators(words: Any) -> draws.Rng:
    return (
        load(words, 0, GENERATORS),
        load(words, GENERATORS, GENERATORS),
        load(words, 2 * GENERATORS, GENERATORS),
        load(words, 3 * GENERATORS, GENERATORS),
    )


@part
def save_generators(rng: draws.Rng, words: Any) -> None:
    for word in range(4):
        store(words, word * GENERATORS, rng[word])


@part
def accepted(fraction: Any, bound: Any, least: Any, spare: Any) -> Any:
    """The fraction, or the first from the `spare` generator that is not refused."""
    while np.uint32(fraction * bound) < least:
        word, rng = draws.bits(draws.load(spare))
        draws.save(rng, spare)
        fraction = np.uint32(word >> np.uint64(32))
    return fraction


@routine
def fill_fractions(fractions: Any, bound: int, words: Any, spare: Any) -> None:
    """Fill an array with fractions that make exact choices among `bound` things."""
    hot()
    rng = load_generators(words)
    least = 2**32 % bound
    refused = False
    for at in range(0, len(fractions), GROUP):
        drawn, rng = draws.bits(rng)
        store(fractions, at, halves(drawn))
        refused |= any_of(halves(drawn) * bound < least)
    save_generators(rng, words)
    if refused:
        for at in range(len(fractions)):
            fractions[at] = accepted(fractions[at], np.uint32(bound), least, spare)
