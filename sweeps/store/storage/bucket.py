"""Objects in an S3 bucket, through obstore. Credentials stay in the environment."""

import contextlib
import functools
import logging
import os
import re
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import IO, Any

import obstore
from obstore import exceptions
from obstore.store import S3Store

from transect.sweeps.store.storage.errors import StoreError, StoreFault
from transect.sweeps.store.storage.objects import PRIVATE, Objects, T

OUTAGE_SECONDS = 120.0
_FIRST_CONTACT_SECONDS = 5.0
REQUEST_SECONDS = 30.0
_USUAL_SPEED, _LEAST_SPEED = 2**20, 2**14
"""In bytes a second. A transfer gets time for the first, and more after each time-out."""
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_OTHER = "They keep two writers apart. Update the server, or put the store on a disk."
_probed: set[tuple[Any, ...]] = set()


class _Conflict(Exception):
    """Another writer changed an object between our reading and our writing it."""


def _environment() -> tuple[tuple[str, str], ...]:
    return tuple(item for item in os.environ.items() if item[0].startswith("AWS_"))


@functools.lru_cache(maxsize=64)
def _connect(url: str, environment: tuple[tuple[str, str], ...], seconds: float) -> S3Store:
    """A request may take `seconds`, body included."""
    plain = any("ENDPOINT" in name and value.startswith("http://") for name, value in environment)
    options: Any = {"allow_http": plain, "timeout": timedelta(seconds=seconds)}
    return S3Store.from_url(url, client_options=options, retry_config={"max_retries": 0})


class Bucket(Objects):
    def __init__(self, url: str, *, known: bool) -> None:
        self.url = url
        self._known = known

    @functools.cached_property
    def _address(self) -> str:
        """A # is part of the name, except for a store that release 0.1 put at what precedes it."""
        before, mark, _ = self.url.partition("#")
        if not mark:
            return self.url
        whole = self.url.replace("#", "%23")
        own, old = (Bucket(url, known=self._known).get("zarr.json") for url in (whole, before))
        return (
            before if own is None and re.search(rb'transect\\": \\"0\.1\.', old or b"") else whole
        )

    def get(self, key: str) -> bytes | None:
        return self._get_tagged(key)[0]

    def put(self, key: str, data: bytes, *, durable: bool = True) -> None:
        self._request(lambda store: obstore.put(store, key, data), len(data))

    def delete(self, key: str) -> None:
        self._request(lambda store: obstore.delete(store, key), if_absent=None)

    def keys(self, folder: str) -> list[str]:
        found = self._request(lambda store: obstore.list(store, folder).collect())
        return [entry["path"].removeprefix(f"{folder}/") for entry in found]

    def children(self) -> list[str]:
        found = self._request(obstore.list_with_delimiter)
        return [*found["common_prefixes"], *(entry["path"] for entry in found["objects"])]

    @contextlib.contextmanager
    def reading(self, key: str) -> Iterator[IO[bytes] | None]:
        def download(response: Any) -> IO[bytes]:
            file.seek(0)
            file.writelines(response.stream())
            file.truncate()
            file.seek(0)
            return file

        with tempfile.TemporaryFile() as file:
            yield self._download(key, download)

    @contextlib.contextmanager
    def writing(self, key: str) -> Iterator[IO[bytes]]:
        def upload(store: S3Store) -> None:
            file.seek(0)
            obstore.put(store, key, file)

        with tempfile.TemporaryFile() as file:
            yield file
            self._request(upload, file.seek(0, os.SEEK_END))

    def atomically(self, name: str, change: Callable[[Objects], T]) -> T:
        for attempt in range(20):
            try:
                return change(_Transaction(self))
            except _Conflict:
                time.sleep(0.02 * attempt)
        raise StoreFault(f"{self.url} keeps refusing conditional writes, which transect needs.")

    def for_zarr(self) -> Any:
        from zarr.storage import ObjectStore

        return ObjectStore(_connect(self._address, _environment(), 3600), read_only=True)

    def probe(self) -> None:
        if (self.url, _environment()) in _probed:
            return
        key = f"{PRIVATE}/scratch/{uuid.uuid4().hex}"

        def tag_after(data: bytes, mode: Any) -> str | None:
            with contextlib.suppress(_Conflict):
                return self._request(lambda store: obstore.put(store, key, data, mode=mode))[
                    "e_tag"
                ]
            return None

        try:
            first = tag_after(b"1", "create") or self._get_tagged(key)[1]
            if not first or not (tag_after(b"2", {"e_tag": first}) or self.get(key) == b"2"):
                raise StoreError(f"The server of {self.url} refuses conditional writes. {_OTHER}")
            if tag_after(b"3", "create") or tag_after(b"4", {"e_tag": first}):
                logging.getLogger("transect").warning(
                    f"The server of {self.url} ignores the conditions on writes, so it cannot keep "
                    "two writers apart. Run one command at a time on this store, wait a minute "
                    "before resuming one that was killed, and use `transect verify` at the end."
                )
        finally:
            with contextlib.suppress(StoreError):
                self.delete(key)
        _probed.add((self.url, _environment()))

    def _get_tagged(self, key: str) -> tuple[bytes | None, str | None]:
        found = self._download(key, lambda answer: (answer.meta["e_tag"], bytes(answer.bytes())))
        return (None, None) if found is None else found[::-1]

    def _download(self, key: str, take: Callable[[Any], Any]) -> Any:
        sizes = [0]

        def fetch(store: S3Store) -> Any:
            response = obstore.get(store, key)
            sizes.append(response.meta["size"])
            return take(response)

        return self._request(fetch, lambda: sizes[-1], if_absent=None)

    def _request(
        self,
        call: Callable[[S3Store], Any],
        size: Callable[[], int] | int = 0,
        if_absent: Any = ...,
    ) -> Any:
        """Make one request that moves `size` bytes, and repeat it through an outage."""
        patience = OUTAGE_SECONDS if self._known else _FIRST_CONTACT_SECONDS
        deadline, pause, seconds = time.monotonic() + patience, 0.1, REQUEST_SECONDS
        known_size = size if callable(size) else lambda: size
        while True:
            while seconds < known_size() / _USUAL_SPEED:
                seconds *= 2
            started = time.monotonic()
            try:
                answer = call(_connect(self._address, _environment(), seconds))
            except (exceptions.AlreadyExistsError, exceptions.PreconditionError):
                raise _Conflict from None
            except (exceptions.BaseError, FileNotFoundError) as error:
                absent = isinstance(error, FileNotFoundError | exceptions.NotFoundError)
                if absent and if_absent is not ... and "NoSuchBucket" not in str(error):
                    return if_absent
                refused = absent or re.search(r"\b(400|401|403|404|501) [A-Z]", str(error))
                if refused and "<Code>RequestTimeout<" not in str(error):
                    raise self._explain(error, refused=True) from None
                if seconds <= time.monotonic() - started and seconds < known_size() / _LEAST_SPEED:
                    seconds, deadline = 4 * seconds, time.monotonic() + patience
                elif time.monotonic() > deadline:
                    raise self._explain(error, refused=False) from None
                time.sleep(pause)
                pause = min(2 * pause, 2.0)
            else:
                self._known = True
                return answer

    def _explain(self, error: Exception, refused: bool) -> StoreError:
        code = re.search(r"<Code>(\w+)</Code>", str(error))
        cause = code[1] if code else str(error).partition("\n")[0]
        for secret in filter(None, map(os.environ.get, _SECRETS)):
            cause = cause.replace(secret, "***")
        if "501 Not Implemented" in str(error):
            return StoreError(f"The server of {self.url} has no conditional writes. {_OTHER}")
        advice = "The server is too slow or out of reach. Check the network and AWS_ENDPOINT_URL"
        # Without keys obstore asks elsewhere for some, and fails as if the server were down.
        if refused or not (self._known or os.environ.get(_SECRETS[0])):
            advice = (
                "Check the bucket, AWS_ENDPOINT_URL, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            )
        return (StoreFault if self._known else StoreError)(
            f"Cannot use {self.url}: {cause}. {advice}, then run the same command again."
        )


class _Transaction(Bucket):
    """Writes an object that it has read only if nobody else has written it since."""

    def __init__(self, bucket: Bucket) -> None:
        super().__init__(bucket.url, known=True)
        self._address = bucket._address
        self._tags: dict[str, str | None] = {}

    def get(self, key: str) -> bytes | None:
        data, self._tags[key] = self._get_tagged(key)
        return data

    def put(self, key: str, data: bytes, *, durable: bool = True) -> None:
        mode: Any = "overwrite"
        if key in self._tags:
            mode = {"e_tag": self._tags[key]} if self._tags[key] else "create"
        written = self._request(lambda store: obstore.put(store, key, data, mode=mode), len(data))
        self._tags[key] = written["e_tag"]
