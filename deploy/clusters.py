"""Starting a cluster with workers here or on Slurm, and joining one that the user already has."""

import contextlib
import importlib.metadata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from transect.deploy.addresses import free_port, split_address, why_unreachable
from transect.deploy.cluster_file import Slurm
from transect.deploy.slurm.workers import SlurmWorkers, scheduler_host
from transect.kernels.errors import InputError
from transect.kernels.unix import resource
from transect.sweeps.cluster import tls
from transect.sweeps.cluster.local import LocalWorkers

if TYPE_CHECKING:
    from distributed import Client

    from transect.sweeps.cluster.scheduler import Head

_PACKAGE = "transect"


@dataclass(frozen=True)
class Cluster:
    """A scheduler of ours, and its Slurm jobs if that is where its workers come from."""

    head: "Head"
    jobs: SlurmWorkers | None

    @contextlib.contextmanager
    def connect(self) -> Iterator["Client"]:
        """The client, with workers on their way for as long as the block lasts."""
        with self.jobs.wanted() if self.jobs else contextlib.nullcontext():
            yield self.head.client

    def note(self) -> str:
        """What keeps workers away, if anything. Raises if none will ever come."""
        if self.jobs:
            self.jobs.check()
            return self.jobs.note()
        return "" if self.head.scheduler.workers else "waiting for workers"


@contextlib.contextmanager
def start_cluster(
    workers: Slurm | LocalWorkers | None,
    key: str | None = None,
    listen: tuple[str, int] | None = None,
    dashboard_port: int = 8787,
    folder: Path | None = None,
) -> Iterator[Cluster]:
    """A scheduler with Slurm's workers or local ones; with None, they come by themselves."""
    from transect.sweeps.cluster.scheduler import LOOPBACK, running_scheduler

    if not isinstance(workers, LocalWorkers):
        _allow_many_sockets()
    with contextlib.ExitStack() as stack:
        slurm = workers if isinstance(workers, Slurm) else None
        key = key or tls.new_key()
        host, port = listen or (scheduler_host(slurm) if slurm else LOOPBACK, 0)
        if slurm and slurm.ports and not port:
            port = free_port(host, slurm.ports)
        head = stack.enter_context(running_scheduler(key, host, port, dashboard_port))
        if isinstance(workers, LocalWorkers):
            stack.enter_context(workers.joined(head, key))
        jobs = stack.enter_context(SlurmWorkers(slurm, head, key, folder)) if slurm else None
        yield Cluster(head, jobs)


def _allow_many_sockets() -> None:
    """Each worker holds a few sockets, and the usual soft limit on open files is 1,024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def check_scheduler(address: str) -> None:
    """Refuse an address at which nothing listens."""
    if reason := why_unreachable(*split_address(address, "scheduler")):
        raise InputError(f"No scheduler answers at {address}: {reason}. Check its address.")


@contextlib.contextmanager
def existing_client(address: str) -> Iterator["Client"]:
    """A client of the user's own cluster, with TLS as Dask's configuration has it."""
    from distributed import Client

    from transect.sweeps.cluster.quiet import quiet_dask

    with quiet_dask():
        try:
            client = Client(address, timeout=10, set_as_default=False)
        except (OSError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(
                f"Cannot join the scheduler at {address}: {error}. If it uses TLS, write tls:// "
                "and give its keys in Dask's configuration, under distributed.comm.tls."
            ) from None
        with client:
            try:
                client.run_on_scheduler(importlib.metadata.version, _PACKAGE)
                client.run(importlib.metadata.version, _PACKAGE)
            except importlib.metadata.PackageNotFoundError:
                raise InputError(
                    f"The cluster at {address} lacks transect. Install it for the scheduler and "
                    "for every worker."
                ) from None
            yield client
