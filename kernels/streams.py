"""Random streams derived from a run's labels, never from its place in a grid."""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


def canonical(value: Any) -> str:
    """The text that identifies a parameter value: floats count to 12 significant digits."""
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.12g}"  # adding zero turns -0.0 into 0.0
    return str(value)


def _mix(x: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function of SplitMix64 (Steele, Lea and Flood), a bijection on 64 bits."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@dataclass(frozen=True)
class Streams:
    """The generators of one block.

    `labels` holds the parameters that cannot share a block, or all of them when common random
    numbers are off.
    """

    model: str
    root_seed: int
    seeds: NDArray[np.int64]
    labels: Mapping[str, Any]

    def states(
        self, purpose: str, *, per_seed: bool = True, only: Collection[str] | None = None
    ) -> NDArray[np.uint64]:
        """A 256-bit generator state for each seed, with shape (seeds, 4).

        Different purposes are independent. With `per_seed=False` all rows are the same, and
        `only` narrows the labels, as for one landscape under every birth rate.
        """
        labels = {k: canonical(v) for k, v in self.labels.items() if only is None or k in only}
        text = json.dumps([self.model, self.root_seed, purpose, labels], sort_keys=True)
        key = np.frombuffer(hashlib.blake2b(text.encode(), digest_size=64).digest(), "<u8")
        seeds = self.seeds if per_seed else np.full_like(self.seeds, -1)
        return _mix(_mix(seeds.astype(np.uint64)[:, None] + key[:4]) ^ key[4:])


def uniforms(state: NDArray[np.uint64], number: int) -> NDArray[np.float64]:
    """Numbers strictly between 0 and 1, for code that is not compiled, from one seed's state."""
    places = np.arange(1, number + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    words = _mix(_mix(places + state[0]) ^ state[1])
    return ((words >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52
