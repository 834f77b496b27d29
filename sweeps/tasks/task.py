"""What a worker is given and what it hands back. Results go to the store, never to the driver."""

import functools
import pickle
import socket
import time
from dataclasses import dataclass, field
from typing import Any

from transect.kernels.errors import InputError
from transect.kernels.model import Points
from transect.sweeps.spec.recipe import Recipe
from transect.sweeps.store.runs import Runs
from transect.sweeps.store.storage.places import open_objects
from transect.sweeps.tasks.checkpoints import VERSION
from transect.sweeps.tasks.chunk_run import ChunkRun, Outcome
from transect.sweeps.tasks.pacing import Pace
from transect.sweeps.work.backlog import Part

TOPIC = "transect-receipts"


@dataclass(frozen=True)
class Task:
    """Whole chunks, which no other task writes. Running it twice does no harm."""

    url: str
    token: str
    recipe: Recipe
    runs: Runs
    axes: Points
    """The labels of the results' own dimensions."""
    parts: tuple[Part, ...]
    checkpoint_every: float
    seconds: float = 1.0
    """How long it is meant to last. Far beyond that, it hands back the parts not yet begun."""


@dataclass
class Receipt:
    outcomes: list[Outcome] = field(default_factory=list)
    """One for each part that was begun, in order."""
    seconds: float = 0.0


def run_task(driver_version: str, task: bytes, key: str) -> Receipt:
    from transect.kernels.compiled.watching import while_compiling  # loads numba

    if driver_version != VERSION:
        raise InputError(
            f"The worker on {socket.gethostname()} has transect {VERSION} and the driver has "
            f"{driver_version}, so it wrote nothing. Install the same version on both."
        )
    try:
        with while_compiling(functools.partial(_post, key)):
            return posted(key, _run(pickle.loads(task)))
    except Exception:
        raise
    except BaseException as error:  # Dask would never report it
        raise InputError(f"The model raised {error!r} outside any run. Correct it.") from None


def posted(key: str, receipt: Receipt) -> Receipt:
    """Send the receipt ahead of the news that the task has ended."""
    outcomes = [tuple(vars(outcome).values()) for outcome in receipt.outcomes]
    _post(key, (outcomes, receipt.seconds))
    return receipt


def _post(key: str, news: Any) -> None:
    from distributed import get_worker

    get_worker().log_event(TOPIC, (key, news))


def _run(task: Task) -> Receipt:
    task.recipe.model()  # refuses another version of the model
    receipt, started = Receipt(), time.monotonic()
    objects = open_objects(task.url, known=True)
    pace = Pace(objects, task.token, task.checkpoint_every, task.seconds)
    for part in task.parts:
        if pace.stopping:
            break
        outcome = ChunkRun(objects, task.token, task.recipe, task.runs, task.axes, part, pace).run()
        receipt.outcomes.append(outcome)
        if outcome.pending or time.monotonic() - started > 2 * task.seconds + 5:
            break
    receipt.seconds = time.monotonic() - started
    return receipt
