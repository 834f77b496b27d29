"""Running a sweep while someone waits for it: from Python, for a study, or for the command."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from transect.kernels.errors import InputError
from transect.sweeps.cluster import local
from transect.sweeps.driver.display import ProgressDisplay
from transect.sweeps.driver.loop import Connect, execute
from transect.sweeps.driver.state import CHECKPOINT_SECONDS, SweepState
from transect.sweeps.spec.sweep import Sweep, SweepLike, store_of, what_was_read
from transect.sweeps.store.storage.places import Place
from transect.sweeps.work.methods import advice_on

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_LOAD_BYTES = 64 * 2**20


def run(
    sweep: SweepLike,
    store: Place | None = None,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    retry_failed: bool = False,
    reuse: Place | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    progress: bool = True,
) -> "xr.Dataset":
    """Run what the store lacks of a sweep, and return the store as `open` does.

    The work goes to `client`, which is left running, or else to a local cluster of `workers`
    processes. `retry_failed` tries failed runs again, and `reuse` names another store whose
    matching runs are copied. Long runs are saved every `checkpoint_every` seconds.
    """
    from transect.sweeps.store.reader import open

    with connector(client, workers, progress) as connect:
        options = {"retry_failed": retry_failed, "checkpoint_every": checkpoint_every}
        ended = drive(Sweep.load(sweep), store, connect, progress, reuse=reuse, **options)
    if ended.failed:
        logging.getLogger("transect").warning(
            "%s of %s runs failed: sweeps.status(%r).failures says why.",
            f"{ended.failed:,}",
            f"{ended.total:,}",
            ended.store,
        )
    dataset = open(ended.store)
    return dataset.load() if dataset.nbytes <= _LOAD_BYTES else dataset


def drive(
    sweep: Sweep,
    store: Place | None,
    connect: Connect,
    progress: bool | Callable[[SweepState], bool],
    **options: Any,
) -> SweepState:
    """`execute` for a person who waits. If `progress` is a function, it says when to show it."""

    def observe(state: SweepState) -> None:
        if progress(state) if callable(progress) else progress:
            display(state)

    for line in [*what_was_read(sweep), *advice_on(sweep)] if progress else ():
        print(line, file=sys.stderr)
    with ProgressDisplay() as display:
        try:
            return execute(sweep, store_of(sweep, store), connect, observer=observe, **options)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note("Finished runs are safe. Make the same call again to resume.")
            raise


@contextlib.contextmanager
def connector(client: "Client | None", workers: int | None, announce: bool) -> Iterator[Connect]:
    """The way to the caller's client, or to a local cluster that starts once there is work."""
    if client is not None and workers is not None:
        raise InputError("Give either `client` or `workers`: a client brings its own workers.")
    if client is not None and client.asynchronous:
        raise InputError("`client` is asynchronous. Make one without asynchronous=True.")
    if workers is not None:
        local.worker_count(workers)  # refuses a bad number before the store is made

    def connect() -> contextlib.AbstractContextManager["Client"]:
        nonlocal client
        if client is None:
            client = stack.enter_context(local.local_client(workers))
            if announce:
                print(f"Dashboard: {client.dashboard_link}", file=sys.stderr)
        return contextlib.nullcontext(client)

    with contextlib.ExitStack() as stack:
        yield connect
