"""How busy one driver keeps thousands of workers on short runs.

The driver, Dask's scheduler and the TLS between them and the workers are real. The workers are
Dask's own too, but all in one other process, where a task only sleeps for as long as its chunks
should take. So the store's disk is no part of this.
"""

import asyncio
import multiprocessing
import os
import pickle
import resource
import tempfile
import time
from collections.abc import Iterator
from unittest import mock

import dask
import numpy as np

from benchmarks.harness import Row
from transect import sweeps
from transect.sweeps.cluster import tls
from transect.sweeps.cluster.internals import SweepWorker
from transect.sweeps.cluster.quiet import FEW_WAKE_UPS, quiet_dask
from transect.sweeps.cluster.scheduler import LOOPBACK, running_scheduler
from transect.sweeps.driver.dispatch import Dispatch
from transect.sweeps.spec.grid import Request
from transect.sweeps.store.storage.places import open_objects
from transect.sweeps.tasks.chunk_run import Outcome
from transect.sweeps.tasks.task import Receipt, Task, posted
from transect.sweeps.work.backlog import Backlog
from transect.sweeps.work.fitting import fit

WORKERS, SECONDS, RUN_SECONDS = 2000, 600, 0.01


async def pretend(version: str, packed: bytes, key: str) -> Receipt:
    task = pickle.loads(packed)
    seconds = sum(part.seconds for part in task.parts)
    with open(f"{task.url}.log", "a") as log:
        print(time.time(), time.time() + seconds, file=log)
    await asyncio.sleep(seconds)
    return posted(key, Receipt([Outcome(0, 0, 0.0, (), 0) for _ in task.parts], seconds))


def _many_workers(address: str, key: str, count: int, scratch: str) -> None:
    async def start() -> None:
        security = tls.security(key)
        for number in range(count):
            worker = SweepWorker(
                address,
                host=LOOPBACK,
                protocol="tls",
                security=security,
                nthreads=1,
                memory_limit=0,
                local_directory=f"{scratch}/{number}",
            )
            # What a worker does on its own would take this one process's whole core.
            for name in worker.periodic_callbacks.keys() - {"heartbeat", "keep-alive"}:
                del worker.periodic_callbacks[name]
            worker.end = lambda: os._exit(0)
            await worker
        await asyncio.Event().wait()

    options = FEW_WAKE_UPS | {"distributed.worker.use-file-locking": False}
    with quiet_dask(), dask.config.set(options):
        asyncio.run(start())


def busy_shares(workers: int, seconds: float) -> Iterator[Row]:
    seeds = round(workers * seconds / RUN_SECONDS / 10**4)
    parameters = {name: np.linspace(0, 1, 100).tolist() for name in ("D_A", "D_B")}
    sweep = sweeps.Sweep.load(
        {"model": "vmd", "parameters": parameters, "seeds": seeds, "seconds_per_run": RUN_SECONDS}
    )
    resource.setrlimit(resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE)[1:] * 2)
    key = tls.new_key()
    with (
        tempfile.TemporaryDirectory() as scratch,
        running_scheduler(key) as head,
        mock.patch("transect.sweeps.driver.dispatch.run_task", pretend),
    ):
        objects = open_objects(f"{scratch}/empty.zarr")
        layout, wanted = fit(sweep, Request(sweep.grid, seeds), None, objects.url)
        backlog = Backlog(sweep.recipe, objects, layout, wanted, chunks=())
        arguments = head.scheduler.address, key, workers, scratch
        pool = multiprocessing.get_context("spawn").Process(target=_many_workers, args=arguments)
        pool.start()
        try:
            while len(head.scheduler.running) < workers:
                assert pool.is_alive()
                time.sleep(0.1)
            task = Task(objects.url, "token", sweep.recipe, layout.runs, {}, (), 60)
            dispatch = Dispatch(head.client, objects, sweep.name, task, backlog)
            cpu, began = time.process_time(), time.time()
            for _ in dispatch.ticks():
                pass
            cpu, wall = time.process_time() - cpu, time.time() - began
        finally:
            pool.kill()
        spans = np.loadtxt(f"{objects.url}.log") - began
    assert dispatch.done == backlog.total
    tenths = wall * np.arange(11) / 10
    busy = np.diff([np.diff(spans.clip(max=end)).sum() for end in tenths]) / (wall / 10)
    work = f"driver, {workers:,} simulated workers, runs of {RUN_SECONDS:g} s"
    note = f"in each tenth of the time: {' '.join(f'{each:,.0f}' for each in busy)}"
    yield Row(f"{work}: middle", busy[2:8].mean(), workers, 0.9, "busy workers", note)
    note = f"{wall:.0f} s from first task to last; the driver used {cpu / wall:.0%} of a core"
    yield Row(f"{work}: whole", busy.mean(), workers, 0.9, "busy workers", note)


def measure() -> Iterator[Row]:
    yield from busy_shares(WORKERS, SECONDS)
