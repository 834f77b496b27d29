"""Parameters given as keywords, checked as those of a sweep file are."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from transect.analysis.theory.batches import validated
from transect.kernels.errors import InputError, suggest
from transect.kernels.model import Points
from transect.kernels.nonlocal_lv.ring import check_ring, with_modes
from transect.kernels.nonlocal_lv.settings import Parameters


def one_point(parameters: Mapping[str, Any]) -> Points:
    """The completed point with these parameters, and the defaults for the rest."""
    for key in parameters:
        if key not in Parameters.model_fields:
            raise InputError(f"Unknown parameter {key!r}. {suggest(key, Parameters.model_fields)}")
    values = validated(Parameters, parameters).model_dump(exclude_none=True)
    points = with_modes({key: np.array([value]) for key, value in values.items()})
    check_ring(points)
    return points
