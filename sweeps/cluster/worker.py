"""One Dask worker in a process of its own, which ends when the worker does."""

import asyncio
import contextlib
import os
import signal
import sys
from typing import NoReturn
from urllib.parse import urlsplit

import dask

from transect.sweeps.cluster import tls
from transect.sweeps.cluster.internals import SweepWorker, address_towards
from transect.sweeps.cluster.quiet import FEW_WAKE_UPS, quiet_dask
from transect.sweeps.tasks.pacing import DRAIN

_SECONDS_STUCK = 3


async def serve(
    address: str, key: str, scratch: str, patience: float, drain_seconds: float
) -> NoReturn:
    """Work until the scheduler leaves or SIGTERM comes. Raises only if it cannot join."""
    # It listens only where the scheduler can reach it.
    host = address_towards(urlsplit(address if "://" in address else f"//{address}").hostname or "")
    with (
        quiet_dask(),
        dask.config.set(FEW_WAKE_UPS | {"distributed.worker.use-file-locking": False}),
    ):
        worker = await SweepWorker(
            address,
            host=host,
            protocol="tls",
            security=tls.security(key),
            nthreads=1,
            memory_limit=0,  # a lattice may rightly take most of the machine
            local_directory=scratch,
            death_timeout=patience,
        )
        worker.end = _exit
        terminated = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, terminated.set)
        watchdog = asyncio.create_task(_end_if_stuck(worker))
        await terminated.wait()
        watchdog.cancel()
        DRAIN.set()
        with contextlib.suppress(OSError):
            await asyncio.wait_for(worker.leave(), drain_seconds)
        _exit()


async def _end_if_stuck(worker: SweepWorker) -> None:
    """A cancelled task that will not pause, such as a user's long call, ends with its process."""
    looks = 0
    while looks < _SECONDS_STUCK:
        await asyncio.sleep(1)
        looks = looks + 1 if worker.runs_a_cancelled_task else 0
    _exit()


def _exit() -> NoReturn:
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(0)
