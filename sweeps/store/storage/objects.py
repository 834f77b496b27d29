"""Named blobs in a folder or a bucket: the little that a store asks of its storage."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import IO, Any, TypeVar

T = TypeVar("T")

PRIVATE = "_transect"
"""The subgroup for all that is not a result. Zarr readers pass over it."""
CHECKPOINTS, NOTES = f"{PRIVATE}/checkpoints", f"{PRIVATE}/running"
LEASE = f"{PRIVATE}/lease.json"


class Objects(ABC):
    """Every write replaces a whole object at once: a reader sees the old one or the new one."""

    url: str

    @abstractmethod
    def get(self, key: str) -> bytes | None:
        """The object, or None if there is none."""

    @abstractmethod
    def put(self, key: str, data: bytes, *, durable: bool = True) -> None:
        """Write the object. A durable one survives a power cut once this returns."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Remove the object, if there is one."""

    @abstractmethod
    def keys(self, folder: str) -> list[str]:
        """The names of all objects below `folder`, relative to it."""

    @abstractmethod
    def children(self) -> list[str]:
        """The names at the top level."""

    @abstractmethod
    def reading(self, key: str) -> AbstractContextManager[IO[bytes] | None]:
        """`get` for an object too large to hold in memory."""

    @abstractmethod
    def writing(self, key: str) -> AbstractContextManager[IO[bytes]]:
        """`put` for an object too large to hold in memory."""

    @abstractmethod
    def atomically(self, name: str, change: "Callable[[Objects], T]") -> T:
        """Call `change`, which reads objects and writes them back, without losing an update.

        Changes to the same objects must use the same `name`. `change` may be called again.
        """

    def clear(self, folder: str) -> None:
        """Remove all objects below `folder`."""
        for name in self.keys(folder):
            self.delete(f"{folder}/{name}")

    def for_zarr(self) -> Any:
        """What Zarr opens to read these objects."""
        return self.url

    def probe(self) -> None:  # noqa: B027
        """Before the first write, make sure that `atomically` can keep its promise."""

    def settle(self) -> None:  # noqa: B027
        """Wait for changes that others have under way, and clear away their scratch files."""
