"""One driver at a time holds a store. Its lease also tells its tasks when to stop."""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import psutil

from transect.sweeps.store.storage.errors import StoreError, StoreFault
from transect.sweeps.store.storage.objects import LEASE, Objects

KEY = LEASE
BEAT_SECONDS = 2.0
SILENCE_SECONDS = 20.0
"""A holder on another machine counts as dead when its lease has not changed for this long."""
_held: set[str] = set()
"""The tokens in use in this process, which may outlive a lease that it failed to release."""


class LeaseLost(StoreFault):
    """The writer's driver no longer holds the store."""


def read_lease(objects: Objects) -> dict[str, Any] | None:
    """The lease as last written; its holder may have died since."""
    try:
        return json.loads(objects.get(KEY) or b"null")
    except ValueError:  # a lease is not synced, so a power cut can garble it
        return None


def require_lease(objects: Objects, token: str) -> dict[str, Any]:
    """The lease, provided that it is still the one with this token."""
    record = read_lease(objects)
    if record is None or record["token"] != token:
        raise LeaseLost(
            f"This run's hold on {objects.url} is not visible from {socket.gethostname()}. Either "
            "another run took the store over, or this machine does not share its file system: "
            "put the store where every worker can reach it."
        )
    return record


def describe_holder(objects: Objects) -> str | None:
    """Who holds the store, as far as can be told without waiting."""
    record = read_lease(objects)
    if record is None:
        return None
    if record["machine"] == _machine():
        return _name(record) if _lives(record) else None
    return _name(record) if time.time() - record["beat"] < SILENCE_SECONDS else None


class Lease:
    def __init__(self, objects: Objects) -> None:
        self.token = uuid.uuid4().hex
        self._objects = objects
        self._writing = threading.Lock()
        self._record = {
            "token": self.token,
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "born": _birth(psutil.Process()),
            "since": f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC",
            "stopping": False,
            "crowded": False,
        }

    def announce(self, **flags: bool) -> None:
        """Set `stopping` or `crowded`, which tasks look at about once a second."""
        if any(self._record[name] != value for name, value in flags.items()):
            self._record.update(flags)
            with contextlib.suppress(StoreError):  # the next heartbeat carries the news
                self._renew()

    def _write(self, objects: Objects) -> None:
        objects.put(KEY, json.dumps(self._record | {"beat": time.time()}).encode(), durable=False)

    def _renew(self) -> None:
        def renew(objects: Objects) -> None:
            require_lease(objects, self.token)
            self._write(objects)

        with self._writing:
            self._objects.atomically(KEY, renew)

    def _take(self) -> None:
        former = read_lease(self._objects)
        if former is not None and self._is_held(former):
            raise _in_use(self._objects, former)

        def take(objects: Objects) -> None:
            current = read_lease(objects)
            if current is not None and current != former and current["token"] != self.token:
                raise _in_use(objects, current)
            self._write(objects)

        self._objects.atomically(KEY, take)

    def _is_held(self, record: dict[str, Any]) -> bool:
        if record["machine"] == _machine():
            return _lives(record)
        # Clocks differ between machines, so watch for a heartbeat instead of reading its time.
        deadline = time.monotonic() + SILENCE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(BEAT_SECONDS / 4)
            if (current := read_lease(self._objects)) != record:
                return current is not None
        return False

    def _beat(self, released: threading.Event) -> None:
        while not released.wait(BEAT_SECONDS):
            with contextlib.suppress(StoreError):  # the tasks meet the same fault, and report it
                self._renew()

    def _release(self) -> bool:
        """Whether the lease is gone."""

        def release(objects: Objects) -> None:
            with contextlib.suppress(LeaseLost):
                require_lease(objects, self.token)
                objects.delete(KEY)

        try:
            self._objects.atomically(KEY, release)
        except StoreError:
            return False
        return True

    def _keep_releasing(self) -> None:
        """Other processes on this machine take a lease of a living process for a held one."""
        while not self._release():
            time.sleep(BEAT_SECONDS)


@contextlib.contextmanager
def hold(objects: Objects) -> Iterator[Lease]:
    """Hold the store. No task of an earlier holder can write once this has been entered."""
    lease, released = Lease(objects), threading.Event()
    _held.add(lease.token)
    try:
        objects.probe()
        lease._take()
        heart = threading.Thread(target=lease._beat, args=(released,), daemon=True)
        heart.start()
        try:
            objects.settle()
            yield lease
        finally:
            released.set()
            heart.join()
            if not lease._release():
                threading.Thread(target=lease._keep_releasing, daemon=True).start()
    finally:
        _held.discard(lease.token)


def _in_use(objects: Objects, record: dict[str, Any]) -> StoreError:
    return StoreError(
        f"{objects.url} is in use by {_name(record)}. Wait for that run or stop it; "
        "`transect status` shows how far it is."
    )


def _name(record: dict[str, Any]) -> str:
    return f"process {record['pid']} on {record['host']}, since {record['since']}"


def _machine() -> str:
    """Equal for two processes only if they see the same process ids."""
    namespace = "/proc/self/ns/pid"
    return socket.gethostname() + (os.readlink(namespace) if os.path.exists(namespace) else "")


def _birth(process: psutil.Process) -> float:
    """Seconds from boot to the process's start, which setting the clock does not change."""
    return process.create_time() - psutil.boot_time()


def _lives(record: dict[str, Any]) -> bool:
    if record["pid"] == os.getpid():
        return record["token"] in _held
    try:
        process = psutil.Process(record["pid"])
        same = abs(_birth(process) - record["born"]) < 2
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
