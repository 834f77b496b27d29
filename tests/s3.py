"""A real S3 server, SeaweedFS, on loopback, behind a relay that can be cut."""

import contextlib
import http.client
import select
import socket
import socketserver
import sys
import threading
from pathlib import Path

from processes import Command, needs

LOOPBACK = "127.0.0.1"
KEYS = {"AWS_ACCESS_KEY_ID": "AKIDOFTHETEST", "AWS_SECRET_ACCESS_KEY": "secret-of-the-test"}
_PORTS = [
    f"{role}.port{kind}" for role in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")
]


class _Pump(socketserver.BaseRequestHandler):
    def handle(self):
        with contextlib.suppress(OSError), socket.create_connection(self.server.target) as far:
            other = {self.request: far, far: self.request}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while not self.server.cut.is_set():
                for end in select.select(list(other), [], [], 0.05)[0]:
                    if not (data := end.recv(1 << 16)):
                        return
                    self.server.pass_on(data, end, other[end])
            self.server.dropped += 1


class Relay(socketserver.ThreadingTCPServer):
    """While `cut` is set, it drops every connection, old and new."""

    daemon_threads = True

    def __init__(self, target):
        super().__init__((LOOPBACK, 0), _Pump)
        self.target, self.cut, self.dropped = target, threading.Event(), 0

    def pass_on(self, data, source, target):
        """A test replaces this to play a slow or a lesser server."""
        target.sendall(data)

    @property
    def environment(self):
        endpoint = f"http://{LOOPBACK}:{self.server_address[1]}"
        return KEYS | {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_REGION": "us-east-1",
            "NO_PROXY": LOOPBACK,
        }


@contextlib.contextmanager
def s3_server(folder):
    """Serves the bucket `results`, and gives its relay."""
    weed = Path(sys.executable).with_name("weed")
    needs(None if weed.exists() else "SeaweedFS is not installed: it comes with the test extra.")
    with contextlib.ExitStack() as stack:
        free = {name: stack.enter_context(socket.create_server((LOOPBACK, 0))) for name in _PORTS}
        ports = {name: held.getsockname()[1] for name, held in free.items()}
    options = {
        "dir": folder,
        "ip": LOOPBACK,
        "ip.bind": LOOPBACK,
        "master.telemetry": "false",
        "master.volumeSizeLimitMB": 64,
        "volume.max": 50,
        "s3.port.iceberg": 0,
        "s3.port.lance": 0,
    }
    flags = [f"-{name}={value}" for name, value in (options | ports).items()]
    with (
        Command(weed, "server", "-s3", *flags, env=KEYS, cwd=folder) as server,
        Relay((LOOPBACK, ports["s3.port"])) as relay,
    ):
        server.until(lambda: _make_bucket(ports["filer.port"]) and _answers(ports["s3.port"]))
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        try:
            yield relay
        finally:
            relay.shutdown()


def _ask(port, method, path):
    with (
        contextlib.suppress(OSError),
        contextlib.closing(http.client.HTTPConnection(LOOPBACK, port, timeout=10)) as connection,
    ):
        connection.request(method, path)
        return connection.getresponse().status
    return None


def _make_bucket(filer_port):
    return _ask(filer_port, "POST", "/buckets/results/") in (201, 409)


def _answers(port):
    return _ask(port, "GET", "/") is not None
