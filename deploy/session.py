"""The driver of one `transect run`, between its cluster, the terminal and the Sweeps page."""

import contextlib
import dataclasses
import os
import shlex
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from transect.deploy.cluster_file import Slurm
from transect.deploy.clusters import Cluster, check_scheduler, existing_client, start_cluster
from transect.deploy.slurm.workers import check_acceptable
from transect.sweeps.cluster.local import LocalWorkers
from transect.sweeps.driver.running import drive
from transect.sweeps.driver.state import DONE, SweepState
from transect.sweeps.spec.adaptive import Boundary
from transect.sweeps.spec.sweep import Sweep, store_of
from transect.sweeps.store.storage.places import Place

if TYPE_CHECKING:
    from distributed import Client


def drive_on(
    sweep: Any,
    store: Place | None,
    workers: Slurm | LocalWorkers | None,
    scheduler: str | None,
    **options: Any,
) -> SweepState:
    """Run a sweep on our own cluster of `workers`, or on the user's, with `execute`'s options."""
    latest: list[SweepState] = []
    cluster: Cluster | None = None
    client: Client | None = None

    def observe(state: SweepState) -> bool:
        latest[:] = [state]
        return client is not None  # a sweep that needs no cluster shows no progress

    def note() -> str:
        if cluster:
            return cluster.note()
        has_workers = not client or (latest and latest[0].workers) or client.nthreads()
        return "" if has_workers else "waiting for workers"

    @contextlib.contextmanager
    def connect() -> Iterator["Client"]:
        nonlocal cluster, client
        if scheduler is not None:
            with existing_client(scheduler) as client:
                print(f"Dashboard: {client.dashboard_link}", file=sys.stderr)
                yield client
            return
        with start_cluster(workers) as cluster, cluster.connect() as client:
            from transect.deploy.dashboard.page import add_sweeps_page, tunnel_command

            print(f"Dashboard: {add_sweeps_page(cluster.head, latest.copy)}", file=sys.stderr)
            if cluster.jobs or "SSH_CONNECTION" in os.environ:
                print(f"Tunnel:    {tunnel_command(cluster.head.dashboard_port)}", file=sys.stderr)
            yield client

    sweep = Sweep.load(sweep)
    if isinstance(workers, Slurm):
        check_acceptable(workers)
    if scheduler is not None:
        check_scheduler(scheduler)
    state = drive(sweep, store, connect, observe, note=note, **options)
    if state.state != DONE:
        return state
    command = "boundary" if isinstance(sweep.adaptive, Boundary) else "plot"
    given = shlex.quote(os.fspath(store_of(sweep, store)))
    return dataclasses.replace(state, message=f"Next: transect {command} {given}")
