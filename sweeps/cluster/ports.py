"""The ports of a cluster, and finding out whether a firewall closes them."""

import asyncio
import contextlib
import random
import re
import socket

from transect.kernels.errors import InputError

KNOCK_SECONDS = 10.0
FIREWALL = (
    "A firewall must let the driver and the workers connect to each other, both ways. Ask which "
    'ports are open, and give them as ports = "50000-50100" under [slurm], or with --ports.'
)


def port_range(text: str) -> range:
    found = re.fullmatch(r"(\d{1,5})-(\d{1,5})", text, re.ASCII)
    if not found or not 0 < int(found[1]) <= int(found[2]) < 2**16:
        raise ValueError('write the first and the last port, such as "50000-50100"')
    return range(int(found[1]), int(found[2]) + 1)


def listen(host: str, ports: range | None) -> socket.socket:
    """A socket on any free port, or on one of `ports`."""
    problem: object = "none is free"
    for port in random.SystemRandom().sample(ports, len(ports)) if ports else [0]:
        try:
            return socket.create_server((host, port))
        except OSError as error:
            problem = error.strerror
    among = f"ports {ports[0]} to {ports[-1]}" if ports else "any port"
    raise InputError(
        f"Cannot listen on {host} at {among}: {problem}. Allow a port for each worker of a node, "
        "and one for the driver."
    )


async def knock(host: str, port: int) -> str:
    """Why no connection can be made, or nothing."""
    try:
        _, door = await asyncio.wait_for(asyncio.open_connection(host, port), KNOCK_SECONDS)
    except OSError as error:
        return error.strerror or "no answer"
    with contextlib.closing(door):
        return ""
