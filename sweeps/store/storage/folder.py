"""Objects in a folder. Zarr's own local store neither syncs nor locks, and results need both."""

import contextlib
import errno
import logging
import os
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from transect.kernels.unix import fcntl
from transect.sweeps.store.storage.errors import StoreError, StoreFault
from transect.sweeps.store.storage.objects import LEASE, PRIVATE, Objects, T

_LOCK_FILES = 32
_QUIET_SECONDS = 5.0
LOCK_SECONDS = 60.0
COMMIT_LOCK_SECONDS = 600.0
"""A commit may queue behind another one, of gigabytes."""
STALE_SECONDS = 70.0
"""By default, an NFS client trusts what it knows of a folder for up to a minute."""
_ABSENT = FileNotFoundError, NotADirectoryError
_NOT_SUPPORTED = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL}


class Folder(Objects):
    def __init__(self, url: str) -> None:
        self.url = url
        self._root = Path(url)
        self._scratch = self._root / PRIVATE / "scratch"
        self._locks = self._root / PRIVATE / "locks"

    def get(self, key: str) -> bytes | None:
        def read() -> bytes | None:
            with contextlib.suppress(*_ABSENT), open(os.path.join(self.url, key), "rb") as file:
                return file.read()
            return None

        with self._explained("read"):
            return _afresh(read)

    def put(self, key: str, data: bytes, *, durable: bool = True) -> None:
        def write() -> None:
            with self._replacing(key, durable) as file:
                file.write(data)

        with self._explained("write to"):
            _afresh(write)

    def delete(self, key: str) -> None:
        with self._explained("write to"):
            _afresh((self._root / key).unlink, True)

    def keys(self, folder: str) -> list[str]:
        top = os.path.join(self.url, folder, "")

        def fail(error: OSError) -> None:
            if not isinstance(error, _ABSENT):
                raise error

        with self._explained("read"):
            walked = _afresh(lambda: list(os.walk(top, onerror=fail)))
        return [
            os.path.join(parent, name).removeprefix(top)
            for parent, _, names in walked
            for name in names
            if not name.startswith(".")  # left by file managers and by NFS
        ]

    def children(self) -> list[str]:
        with self._explained("read"):
            if self._root.is_file():
                raise StoreError(f"{self.url} is a file, not a store. A store is a folder.")
            return _afresh(lambda: os.listdir(self._root) if self._root.exists() else [])

    @contextlib.contextmanager
    def reading(self, key: str) -> Iterator[IO[bytes] | None]:
        with self._explained("read"), contextlib.ExitStack() as stack:
            file = None
            with contextlib.suppress(*_ABSENT):
                file = stack.enter_context(_afresh(_open, self._root / key, "rb"))
            yield file

    @contextlib.contextmanager
    def writing(self, key: str) -> Iterator[IO[bytes]]:
        with self._explained("write to"), self._replacing(key, durable=True) as file:
            yield file

    @contextlib.contextmanager
    def _replacing(self, key: str, durable: bool) -> Iterator[IO[bytes]]:
        target, draft = self._root / key, self._scratch / uuid.uuid4().hex
        _afresh(_make_folder, self._scratch)
        try:
            with _afresh(_open, draft, "wb") as file:
                yield file
                if durable:
                    file.flush()
                    sync(file.fileno())
            _afresh(_make_folder, target.parent)
            _afresh(os.replace, draft, target)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise
        if durable:
            _afresh(_sync_folder, target.parent)

    def atomically(self, name: str, change: Callable[[Objects], T]) -> T:
        if name == LEASE:  # a file of its own, so that no commit holds up the heartbeat
            lock = self._locked("lease", LOCK_SECONDS)
        else:
            lock = self._locked(str(zlib.crc32(name.encode()) % _LOCK_FILES), COMMIT_LOCK_SECONDS)
        with lock:
            return change(self)

    def settle(self) -> None:
        for name in self.keys(f"{PRIVATE}/locks"):
            with self._locked(name, LOCK_SECONDS):
                pass
        self.clear(f"{PRIVATE}/scratch")

    @contextlib.contextmanager
    def _locked(self, name: str, patience: float) -> Iterator[None]:
        with self._explained("write to"):
            _afresh(_make_folder, self._locks)
            with _afresh(_open, self._locks / name, "ab") as file:
                # Some cluster file systems have no locks. The lease alone then parts the writers.
                with _if_supported():
                    _lock(file, patience)
                yield

    @contextlib.contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"Cannot {action} the store {self.url}: {error.strerror or error}."
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise StoreFault(
                    f"{cause} The disk is full. Finished runs are safe: "
                    "free some space and run the same command again."
                ) from None
            if error.errno in (errno.ESTALE, errno.EIO, errno.ETIMEDOUT):
                raise StoreFault(
                    f"{cause} The disk or its server is failing. Finished runs are safe: "
                    "run the same command again when it is back."
                ) from None
            raise StoreError(f"{cause} Check its permissions, or choose another store.") from None


def sync(descriptor: int) -> None:
    """Put a file on the medium itself. On macOS, fsync stops at the drive's cache."""
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        with contextlib.suppress(OSError):  # a network disk does not have it
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)


def _open(path: Path, mode: str) -> IO[bytes]:
    return open(path, mode)


def _afresh(call: Callable[..., T], *arguments: Any) -> T:
    """Repeat a call that met a stale handle, as NFS gives for a file replaced from elsewhere."""
    deadline, pause = time.monotonic() + STALE_SECONDS, 0.001
    while True:
        try:
            return call(*arguments)
        except OSError as error:
            if error.errno != errno.ESTALE or time.monotonic() > deadline:
                raise
        time.sleep(pause := min(2 * pause, 1.0))


def _lock(file: IO[bytes], patience: float) -> None:
    started, said = time.monotonic(), False
    while True:
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        waited = time.monotonic() - started
        if waited > patience:
            raise StoreFault(
                f"Another process has held the lock {file.name} for {patience:g} seconds. It may "
                "be suspended, or stuck on a disk: end it, then run the same command again."
            )
        if waited > _QUIET_SECONDS and not said:
            said = True
            logging.getLogger("transect").warning(
                f"Waiting up to {patience:g} seconds for another process to release {file.name}."
            )
        time.sleep(min(0.001 + waited / 10, 0.1))


@contextlib.contextmanager
def _if_supported() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _NOT_SUPPORTED:
            raise


def _make_folder(path: Path) -> None:
    if not path.is_dir():
        if path.is_file():
            raise NotADirectoryError(errno.ENOTDIR, f"{path} is a file, not a folder")
        _make_folder(path.parent)
        path.mkdir(exist_ok=True)
        _sync_folder(path.parent)


def _sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with _if_supported():
            sync(descriptor)
    finally:
        os.close(descriptor)
