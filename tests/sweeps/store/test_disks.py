"""Disks that are not the local one of a Linux machine."""

import errno
import fcntl
import itertools
import os

import pytest
from stores import assert_same_bits, toy

from transect import sweeps
from transect.kernels import InputError
from transect.sweeps.store.storage import folder


def go_stale(monkeypatch, store, pattern):
    """Calls on the store's files fail as `pattern` says. Returns the names of those that did."""
    failed = set()

    def flaky(real):
        turns = itertools.cycle(pattern)

        def call(path, *arguments, **options):
            if str(path).startswith(str(store)) and next(turns):
                failed.add(real.__name__)
                raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
            return real(path, *arguments, **options)

        return call

    monkeypatch.setattr(folder, "open", flaky(open), raising=False)
    for name in "replace", "unlink", "scandir", "listdir":
        monkeypatch.setattr(os, name, flaky(getattr(os, name)))
    return failed


def test_stale_handles_cost_nothing(tmp_path, client, monkeypatch):
    sweep = toy(4, {"steps": 3, "step_seconds": 0.02}, a=[0.1, 0.2])
    calm = sweeps.run(sweep, tmp_path / "calm.zarr", client=client)
    failed = go_stale(monkeypatch, tmp_path / "a.zarr", [True, *[False] * 6])
    assert_same_bits(
        sweeps.run(sweep, tmp_path / "a.zarr", client=client, checkpoint_every=0.01), calm
    )
    assert failed == {"open", "replace", "unlink", "scandir", "listdir"}


def test_a_handle_that_stays_stale_is_blamed_on_the_disk(tmp_path, monkeypatch):
    objects = folder.Folder(str(tmp_path))
    objects.put("a/b", b"x")
    monkeypatch.setattr(folder, "STALE_SECONDS", 0.01)
    go_stale(monkeypatch, tmp_path, [True])
    for call in objects.get, objects.keys:
        with pytest.raises(InputError, match=r"Stale file handle.*disk or its server") as error:
            call("a")
        assert error.value.exit_code == 1


def test_on_macos_a_durable_write_reaches_the_medium(tmp_path, monkeypatch):
    objects, calls = folder.Folder(str(tmp_path)), []
    objects.put("a", b"makes the folders")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda descriptor, command: calls.append(command))
    objects.put("a", b"x")
    objects.put("a", b"y", durable=False)
    assert calls == [51, 51]  # the file, then its folder
