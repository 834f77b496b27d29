"""Addresses that users give."""

import contextlib
import re
import socket
from urllib.parse import urlsplit

from transect.kernels.errors import InputError


def split_address(address: str, what: str) -> tuple[str, int]:
    """The host and port of "HOST:PORT", which may follow a scheme."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or port is None:
        raise InputError(f"{what} = {address!r} is not an address. Write it as HOST:PORT.")
    return host, port


def port_range(text: str) -> range:
    found = re.fullmatch(r"(\d{1,5})-(\d{1,5})", text, re.ASCII)
    if not found or not 0 < int(found[1]) <= int(found[2]) < 2**16:
        raise ValueError('write the first and the last port, such as "50000-50100"')
    return range(int(found[1]), int(found[2]) + 1)


def free_port(host: str, ports: str) -> int:
    for port in port_range(ports):
        with contextlib.suppress(OSError), socket.create_server((host, port)):
            return port
    raise InputError(f'None of ports = "{ports}" is free on {host}. Widen the range.')


def why_unreachable(host: str, port: int) -> str | None:
    """Knock once. Dask would go on trying a closed port for half a minute."""
    try:
        socket.create_connection((host, port), timeout=10).close()
    except (OSError, UnicodeError) as error:
        return getattr(error, "strerror", None) or str(error)
    return None
