"""The service: a lasting cluster whose scheduler also takes sweeps, over the same mutual TLS."""

import asyncio
import contextlib
import dataclasses
import json
import logging
import os
import socket
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from transect.deploy.addresses import split_address
from transect.deploy.cluster_file import Slurm, read_slurm
from transect.deploy.clusters import Cluster, start_cluster
from transect.deploy.dashboard.page import add_sweeps_page, tunnel_command
from transect.deploy.folders import CONTACT, KEY, make_folder, service_folder
from transect.deploy.service import stores
from transect.deploy.service.tickets import Tickets
from transect.deploy.signals import stop_on_signals
from transect.deploy.slurm.workers import check_acceptable
from transect.kernels.errors import InputError
from transect.kernels.unix import fcntl
from transect.sweeps.cluster import tls
from transect.sweeps.cluster.local import LocalWorkers
from transect.sweeps.driver.state import SweepState
from transect.sweeps.store.storage.places import Place


def serve(
    *,
    cluster: Place | None = None,
    workers: int | None = None,
    store_root: Place | None = None,
    state: Place | None = None,
    listen: str | None = None,
    key: Place | None = None,
    dashboard_port: int = 8787,
    stop: threading.Event | None = None,
) -> None:
    """Run the service until Ctrl-C, SIGTERM or `stop`. The next one takes up what is unfinished.

    Workers are Slurm jobs from a `cluster` file, or else `workers` local processes; with 0, they
    join from elsewhere. With a `store_root`, a folder or an S3 address, every store lies inside
    it. `state` is the folder for the service's key and tickets, and `listen` is "HOST:PORT".
    """
    if cluster is not None and workers is not None:
        raise InputError("Give workers or a cluster file, not both: the file sets the workers.")
    source: Slurm | LocalWorkers | None = None
    if cluster is not None:
        check_acceptable(source := read_slurm(cluster))
    elif workers != 0:
        source = LocalWorkers(workers)
    where = None if listen is None else split_address(listen, "listen")
    secret = None if key is None else tls.read_key(Path(key))
    root = None if store_root is None else stores.resolve_root(os.fspath(store_root))
    if root is not None and "://" not in root:
        make_folder(Path(root), "Choose another store root.", mode=0o777)
    folder = make_folder(service_folder(state), "Choose another folder with --state.")

    with contextlib.ExitStack() as stack:
        stop = stop or stack.enter_context(stop_on_signals(survive_hangup=True))
        stack.enter_context(_alone_in(folder))
        if isinstance(source, LocalWorkers):
            stack.enter_context(source)
        if secret is None:
            if not (folder / KEY).exists():
                tls.write_private(folder / KEY, tls.new_key())
            secret = tls.read_key(folder / KEY)
        running = stack.enter_context(start_cluster(source, secret, where, dashboard_port, folder))
        tickets = Tickets(running, make_folder(folder / "tickets", "Choose another --state."))
        stack.callback(tickets.close)
        link = add_sweeps_page(running.head, tickets.states)
        _introduce(running, link, root)
        stack.enter_context(_logging_events())
        tickets.restore(lambda store: root and stores.confine(store, root))
        running.head.scheduler.answer("transect", _Desk(tickets, root).answer)
        stack.enter_context(_advertised(folder, running, Path(key or folder / KEY)))
        stop.wait()


class _Desk:
    """Answers clients. Each request has a thread, as it may wait for a store or a driver."""

    def __init__(self, tickets: Tickets, root: str | None) -> None:
        self._tickets, self._root = tickets, root
        self._threads = ThreadPoolExecutor(32, "request")

    async def answer(self, request: str) -> str:
        return await asyncio.wrap_future(self._threads.submit(self._answer, request))

    def _answer(self, request: str) -> str:
        verb, arguments = json.loads(request)
        try:
            if verb == "list":
                states = self._tickets.states()
            elif verb == "submit":
                states = [self._submit(**arguments)]
            elif verb == "state":
                states = [self._tickets.state(**arguments)]
            elif verb == "cancel":
                states = [self._tickets.cancel(**arguments)]
            else:
                raise InputError(
                    f"This service cannot {verb}. Use one version of transect for both."
                )
        except InputError as error:
            return json.dumps({"error": str(error)})
        return json.dumps({"states": [dataclasses.asdict(state) for state in states]})

    def _submit(
        self, sweep: dict[str, Any], store: list[str], retry_failed: bool, reuse: list[str] | None
    ) -> SweepState:
        return self._tickets.submit(
            sweep, self._place(*store), retry_failed, self._place(*reuse) if reuse else None
        )

    def _place(self, as_given: str, as_run_would: str) -> str:
        if self._root is None:
            return stores.resolve(as_run_would)
        return stores.confine(as_given, self._root)


@contextlib.contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    with open(folder / "lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            who = "A service"
            with contextlib.suppress(OSError, ValueError):
                contact = json.loads((folder / CONTACT).read_text())
                who = f"A service (process {contact['pid']} on {contact['host']})"
            raise InputError(
                f"{who} already uses {folder}. Submit to it, stop it, or choose another --state."
            ) from None
        except OSError:
            pass  # some cluster file systems have no locks; each store still has its own lease
        yield


@contextlib.contextmanager
def _advertised(folder: Path, cluster: Cluster, key: Path) -> Iterator[None]:
    """Leave the address where clients look for it."""
    contact = {
        "address": cluster.head.scheduler.address,
        "key": str(key.absolute()),
        "host": socket.gethostname(),
        "pid": os.getpid(),
    }
    tls.write_private(folder / CONTACT, json.dumps(contact))
    try:
        yield
    finally:
        (folder / CONTACT).unlink(missing_ok=True)


def _introduce(cluster: Cluster, link: str, root: str | None) -> None:
    workers = f"{len(cluster.head.scheduler.workers)} on this machine"
    lines = {
        "Service": f"{cluster.head.scheduler.address} (process {os.getpid()})",
        "Workers": "Slurm jobs, submitted while there is work" if cluster.jobs else workers,
        "Stores": root or "where each client's `transect run` would put them",
        "Dashboard": link,
        "Tunnel": tunnel_command(cluster.head.dashboard_port),
    }
    for name, text in lines.items():
        print(f"{name + ':':<11}{text}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def _logging_events() -> Iterator[None]:
    """A dated line on standard error whenever a sweep starts or ends."""
    log, handler = logging.getLogger("transect.service"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
