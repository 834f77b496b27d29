"""A client's calls to the service.

Each finds the user's own service by itself, or takes the `address` ("HOST:PORT") and the `key`
file of another. TRANSECT_ADDRESS and TRANSECT_KEY stand in for the two.
"""

import contextlib
import json
import os
import socket
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transect.deploy.addresses import split_address, why_unreachable
from transect.deploy.folders import CONTACT, KEY, service_folder
from transect.kernels.errors import InputError
from transect.sweeps.cluster import tls
from transect.sweeps.driver.state import RUNNING, SweepState
from transect.sweeps.store.storage.places import Place

if TYPE_CHECKING:
    from transect.sweeps.spec.sweep import SweepLike


class ServiceLost(InputError):
    """The service went away in the middle of a call."""


def submit(
    sweep: "SweepLike",
    store: Place | None = None,
    *,
    retry_failed: bool = False,
    reuse: Place | None = None,
    address: str | None = None,
    key: Place | None = None,
) -> SweepState:
    """Hand a sweep to the service and return at once. Submitting it again attaches to it.

    The store goes where `sweeps.run` would put it, unless the service has a store root.
    """
    from transect.sweeps.spec.sweep import Sweep, store_of
    from transect.sweeps.store.storage.places import locate

    loaded = Sweep.load(sweep)
    place = locate(store_of(loaded, store))
    with _service(address, key) as ask:
        (state,) = ask(
            "submit",
            sweep=loaded.to_dict(),
            store=[os.path.basename(place) if store is None else os.fspath(store), place],
            retry_failed=retry_failed,
            reuse=None if reuse is None else [os.fspath(reuse), locate(reuse)],
        )
    return state


def list_sweeps(*, address: str | None = None, key: Place | None = None) -> list[SweepState]:
    """The service's sweeps: the running ones, then the last hundred that ended."""
    with _service(address, key) as ask:
        return ask("list")


def wait(
    ticket: str | SweepState,
    *,
    timeout: float | None = None,
    progress: bool = True,
    address: str | None = None,
    key: Place | None = None,
) -> SweepState:
    """Wait for a sweep to end, or for `timeout` seconds, and return its state."""
    deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
    with _service(address, key) as ask, contextlib.ExitStack() as stack:
        (state,) = ask("state", name=_ticket(ticket))
        display = None
        if progress and state.state == RUNNING:
            from transect.sweeps.driver.display import ProgressDisplay

            display = stack.enter_context(ProgressDisplay())
        while state.state == RUNNING and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, 0.25))
            (state,) = ask("state", name=state.ticket)
            if display:
                display(state)
    return state


def cancel(
    ticket: str | SweepState, *, address: str | None = None, key: Place | None = None
) -> SweepState:
    """Stop a sweep and free its workers. Submitting or running it again resumes it."""
    with _service(address, key) as ask:
        return ask("cancel", name=_ticket(ticket))[0]


def _ticket(ticket: str | SweepState) -> str:
    return ticket.ticket if isinstance(ticket, SweepState) else str(ticket)


def _find(address: str | None, key: Place | None) -> tuple[str, str]:
    """The address of a service that is listening, and the key to it."""
    address = address or os.environ.get("TRANSECT_ADDRESS")
    folder = service_folder()
    try:
        contact = json.loads((folder / CONTACT).read_text())
    except (OSError, ValueError):
        contact = {}
    if not address and not contact:
        raise InputError(
            f"No service is running from {folder}. Start one with `transect serve`, or give "
            "another's --address and --key, or set TRANSECT_STATE to its --state."
        )
    host, port = split_address(address or contact["address"], "address")
    if reason := why_unreachable(host, port):
        advice = "Check the address, and the tunnel if there is one."
        if not address:
            advice = "Start it again with `transect serve`; it takes up its unfinished sweeps."
            if contact["host"] != socket.gethostname():
                advice = f"It was started on {contact['host']}: log in there."
        raise InputError(f"No service answers at {host}:{port}: {reason}. {advice}")
    file = Path(key or os.environ.get("TRANSECT_KEY") or contact.get("key") or folder / KEY)
    if file == folder / KEY and not file.exists():
        raise InputError(f"The service at {host}:{port} needs its key. Give the file with --key.")
    host = f"[{host}]" if ":" in host else host
    return f"tls://{host}:{port}", tls.read_key(file.expanduser())


@contextlib.contextmanager
def _service(address: str | None, key: Place | None) -> Iterator[Callable[..., list[SweepState]]]:
    """A connection, as a function from a verb and its arguments to the states in the answer."""
    address, secret = _find(address, key)
    from transect.sweeps.cluster import internals
    from transect.sweeps.cluster.quiet import quiet_dask

    def ask(verb: str, **arguments: Any) -> list[SweepState]:
        request = json.dumps([verb, arguments])
        try:
            answer = json.loads(call(internals.ask, line, "transect", request=request))
        except OSError:
            raise ServiceLost(
                f"The service at {address} went away. When it is started again, it takes up its "
                "unfinished sweeps."
            ) from None
        if "error" in answer:
            raise InputError(answer["error"])
        return [SweepState(**state) for state in answer["states"]]

    with quiet_dask(), contextlib.ExitStack() as stack:
        _, call = stack.enter_context(internals.background_loop())
        try:
            line = call(internals.open_line, address, tls.security(secret), 10)
        except OSError:
            raise InputError(
                f"What listens at {address} does not accept this key. Give the service's own "
                "key.pem with --key, and check the address."
            ) from None
        stack.callback(call, line.close)
        yield ask
