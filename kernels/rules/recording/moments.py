"""When a run is looked at."""

import numpy as np
from numpy.typing import NDArray

from transect.kernels.rules.reading.settings import Settings


def times_of(run: Settings) -> tuple[NDArray[np.float64], ...]:
    """Of the samples, the series and the snapshots."""
    none = np.empty(0)
    series = run.series_times().astype(float)
    snapshots = run.snapshot_times().astype(float) if "snapshots" in run.record else none
    return series[-run.n_samples :], series if "series" in run.record else none, snapshots
