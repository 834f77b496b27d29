"""Logarithms in arithmetic that is the same on every processor, which libm's are not."""

import math

import numpy as np

from transect.kernels.compiled.jit import inline

_ODD_RECIPROCALS = tuple(1 / n for n in range(21, 0, -2))
_LN2 = 0.6931471805599453


@inline
def log(x: float) -> float:
    """The logarithm of a positive normal number, to a few units of the last place."""
    power = (np.float64(x * math.sqrt(2.0)).view(np.int64) >> 52) - 1023
    near_one = x * np.int64((1023 - power) << 52).view(np.float64)
    return power * _LN2 + log_of_ratio((near_one - 1) / (near_one + 1))


@inline
def log_of_ratio(s: float) -> float:
    """log((1 + s) / (1 - s)) by its series, for |s| up to 0.172."""
    total = 0.0
    for coefficient in _ODD_RECIPROCALS:
        total = total * (s * s) + coefficient
    return 2 * s * total
