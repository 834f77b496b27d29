"""exp and log, in arithmetic that is the same on every processor, which libm's is not."""

import math

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.jit import inline

LIMIT = 300.0
"""`exponentiate` saturates at e**±LIMIT: lost in rounding below, and a rejected step above."""

_LN2 = 0.6931471805599453
_ROUND = 1.5 * 2.0**52 + 1023  # adding it rounds, and leaves a biased exponent in the low bits
# The (4, 4) Padé approximant of 2**f is (even + odd) / (even - odd), with these coefficients.
_EVEN_2 = 180 / (_LN2 * _LN2)
_EVEN_0 = 1680 / (_LN2 * _LN2 * _LN2 * _LN2)
_ODD_3 = 20 / _LN2
_ODD_1 = 840 / (_LN2 * _LN2 * _LN2)
_ODD_RECIPROCALS = tuple(1 / n for n in range(21, 0, -2))


@inline
def exponentiate(
    x: NDArray[np.float64], out: NDArray[np.float64], scratch: NDArray[np.float64], n: int
) -> None:
    """Set out[:n] to e**x[:n], to a relative error of 3e-12. The three arrays must be distinct.

    It vectorises. Two short loops are faster than one, whose chain of dependent operations stalls.
    """
    for i in range(n):
        power = min(max(x[i], -LIMIT), LIMIT) * (1 / _LN2)
        shifted = np.float64(power + _ROUND)
        scratch[i] = power - (shifted - _ROUND)
        out[i] = np.int64(shifted.view(np.int64) << 52).view(np.float64)
    for i in range(n):
        f = scratch[i]
        even = _EVEN_0 + f * f * (_EVEN_2 + f * f)
        odd = f * (_ODD_1 + _ODD_3 * (f * f))
        out[i] *= (even + odd) / (even - odd)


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
