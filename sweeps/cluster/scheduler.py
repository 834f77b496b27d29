"""Dask's scheduler, set up for sweeps, on a thread of this process."""

import contextlib
import socket
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass

import dask
import psutil
from distributed import Client

from transect.kernels.errors import InputError
from transect.sweeps.cluster import tls
from transect.sweeps.cluster.internals import SweepScheduler, background_loop
from transect.sweeps.cluster.quiet import quiet_dask

LOOPBACK = "127.0.0.1"
DASHBOARD_PORT = 8787


@dataclass(frozen=True)
class Head:
    """A running scheduler with a client of its own."""

    scheduler: SweepScheduler
    client: Client

    @property
    def dashboard_port(self) -> int:
        return int(self.scheduler.http_server.port)


def _addresses(host: str) -> list[str]:
    """Spell out 0.0.0.0, for which Dask would look up a route to the internet."""
    if host != "0.0.0.0":
        return [host]
    found = (each for interface in psutil.net_if_addrs().values() for each in interface)
    return list(
        dict.fromkeys([LOOPBACK, *(a.address for a in found if a.family == socket.AF_INET)])
    )


@contextlib.contextmanager
def running_scheduler(
    key: str, host: str = LOOPBACK, port: int = 0, dashboard_port: int = DASHBOARD_PORT
) -> Iterator[Head]:
    """A scheduler behind mutual TLS. Its dashboard is on loopback, on a free port if need be."""
    security = tls.security(key)

    async def start() -> SweepScheduler:
        scheduler = SweepScheduler(
            host=_addresses(host),
            port=port,
            protocol="tls",
            security=security,
            local_directory=scratch,  # goes on sys.path, so not Dask's shared folder in /tmp
            dashboard_address=f"{LOOPBACK}:{dashboard_port}",
        )
        try:
            return await scheduler
        except RuntimeError as error:
            if isinstance(error.__cause__, OSError):
                raise InputError(
                    f"Cannot listen on {host}:{port}: {error.__cause__.strerror}. "
                    "Choose another host or port."
                ) from None
            raise

    with quiet_dask(), contextlib.ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="transect-scheduler-"))
        loop, call = stack.enter_context(background_loop())
        scheduler = call(start)
        stack.callback(call, scheduler.close)
        # Sent thousands of tasks at once, the scheduler may not read for longer than TCP waits.
        with dask.config.set({"distributed.comm.timeouts.tcp": "10 minutes"}):
            client = Client(scheduler.address, loop=loop, security=security, set_as_default=False)
        stack.callback(client.close)
        yield Head(scheduler, client)
