"""What is worked out from the rates before a run: that they are sound, and how high they go."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SLACK = 1e-11
"""A rate counts as 0 if it is negative by less than this share of its rule's greatest.

Parameters count to 12 digits, so b - far(a) / 3 must pass at b = 0.333333333333.
"""
