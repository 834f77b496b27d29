"""Run a model directly, without the engine."""

import numpy as np

from transect.kernels.model import point_at
from transect.kernels.registry import find_model, find_rules
from transect.kernels.streams import Streams


def start_block(name, parameters, run=None, seeds=1, root_seed=0):
    """The model and the state of a new block. Lists in `parameters` are zipped into points."""
    kind = find_model(name) if isinstance(name, str) else find_rules(name)
    model = kind(kind.Settings(**(run or {})))
    columns = np.broadcast_arrays(*(np.atleast_1d(value) for value in parameters.values()))
    rows = [
        kind.Parameters(**dict(zip(parameters, row, strict=True))).model_dump(exclude_none=True)
        for row in zip(*(column.tolist() for column in columns), strict=True)
    ] or [kind.Parameters().model_dump(exclude_none=True)]
    points = model.complete(
        {
            key: np.array([row[key] for row in rows], object if isinstance(first, str) else None)
            for key, first in rows[0].items()
        }
    )
    model.check(points)
    labels = {k: v for k, v in point_at(points, 0).items() if k not in model.shared()}
    seeds = np.arange(seeds) if isinstance(seeds, int) else np.array(seeds)
    return model, model.start(points, Streams(kind.name, root_seed, seeds, labels))


def run_block(name, parameters, run=None, seeds=1, root_seed=0, budget=10**9):
    """The results of one block, each with shape (points, seeds, ...)."""
    model, state = start_block(name, parameters, run, seeds, root_seed)
    while not model.advance(state, budget):
        pass
    assert not model.failures(state)
    return model.results(state)
