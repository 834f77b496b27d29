"""Stores in a bucket."""

import threading
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from obstore.store import S3Store
from processes import TRANSECT, Command, write
from s3 import KEYS, s3_server
from stores import assert_same_bits, drive, small, toy, toy_log
from zarr.storage import ObjectStore

from transect import sweeps
from transect.kernels import InputError
from transect.sweeps.store.lease import hold
from transect.sweeps.store.storage import bucket
from transect.sweeps.store.storage.places import open_objects

pytestmark = pytest.mark.servers


@pytest.fixture(scope="module")
def relay(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("weed")) as relay, pytest.MonkeyPatch.context() as patch:
        for name, value in relay.environment.items():
            patch.setenv(name, value)
        yield relay


@pytest.fixture
def url(relay, request):
    return f"s3://results/{request.node.name}.zarr"


def test_every_command_works_on_a_bucket(url, tmp_path, client, transect_cli):
    sweeps.run(small("vmd"), url, client=client)
    sweep = write(tmp_path / "a.toml", small("vmd", wider=True))
    assert "12 in the store" in transect_cli("plan", sweep, "--store", url).out
    with Command(*TRANSECT, "run", sweep, "--store", url, "--workers", 1) as command:
        assert command.wait() == 0, command.err
        said = command.out + command.err
    local = sweeps.run(sweep, client=client)
    assert_same_bits(url, local)
    assert_same_bits(sweeps.run(sweep, tmp_path / "b.zarr", client=client, reuse=url), local)
    for name, *options in (
        ["status"],
        ["verify", "--rerun", "2"],
        ["query"],
        ["compare"],
        ["plot"],
        ["report"],
    ):
        ended = transect_cli(name, url, *options, cwd=tmp_path)
        assert ended.code == 0, ended.err
        said += ended.out + ended.err

    remote = {"client_options": {"allow_http": True}}
    plain = xr.open_zarr(ObjectStore(S3Store.from_url(url, **remote), read_only=True))
    np.testing.assert_array_equal(plain.sortby("s").winner, local.winner)
    objects = open_objects(url)
    stored = objects.get("zarr.json") + b"".join(
        objects.get(f"_transect/{key}") for key in objects.keys("_transect")
    )
    assert not any(secret in said or secret.encode() in stored for secret in KEYS.values())


def test_checkpoints_and_results_outlast_an_outage(url, relay, tmp_path, client, logged):
    sweep = toy(4, {"steps": 50, "step_seconds": 0.05, "cost": 2.0}, a=[0.1, 0.2])
    stop, mend = threading.Event(), threading.Timer(3, relay.cut.clear)
    drive(sweep, url, client, stop=stop, observer=lambda _: toy_log("step") and stop.set())
    assert open_objects(url).keys("_transect/checkpoints")

    def cut_once(progress):
        if progress.workers and not relay.dropped and not relay.cut.is_set():
            relay.cut.set()
            mend.start()

    assert drive(sweep, url, client, observer=cut_once, checkpoint_every=0.3).done == 8
    assert relay.dropped and len(toy_log("step")) == 4 * 50
    sweep["run"]["step_seconds"] = 0.0
    assert_same_bits(url, sweeps.run(sweep, tmp_path / "a.zarr", client=client))


def test_a_bucket_has_one_holder_and_can_be_repaired(url, client):
    sweeps.run(toy(), url, client=client)
    with hold(open_objects(url)), pytest.raises(InputError, match="in use by"):
        sweeps.run(toy(3), url, client=client)
    open_objects(url).delete("x/c/0")
    assert sweeps.verify(url, repair=True).damaged == {"x/c/0": "missing"}
    assert drive(toy(), url, client).computed == 2


def test_a_stale_write_cannot_undo_a_newer_one(url):
    objects = open_objects(url)

    def append(transaction):
        seen = transaction.get("log") or b""
        if len(seen) < 2:  # another writer slips in, first to create it and then to change it
            objects.put("log", seen + b"x")
        transaction.put("log", seen + b"y")

    objects.atomically("log", append)
    assert objects.get("log") == b"xxy"


def test_wrong_credentials_are_named_and_not_shown(url, monkeypatch, transect_cli):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter2")
    refused = transect_cli("status", url)
    assert refused.code == 2 and "SignatureDoesNotMatch" in refused.err
    assert "hunter2" not in refused.err and KEYS["AWS_ACCESS_KEY_ID"] not in refused.err


def test_a_missing_bucket_is_named(relay, transect_cli):
    refused = transect_cli("status", "s3://nowhere/a.zarr")
    assert refused.code == 2 and "s3://nowhere/a.zarr" in refused.err


def answering(status, code, when):
    def pass_on(data, source, target):
        body = f"<Error><Code>{code}</Code></Error>"
        head = f"HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {len(body)}\r\n\r\n"
        source.sendall((head + body).encode()) if when(data) else target.sendall(data)

    return pass_on


def test_a_transfer_may_outlast_a_request(url, relay, monkeypatch):
    def slowly(data, source, target):
        time.sleep(len(data) / 400_000)
        target.sendall(data)

    objects, data = open_objects(url), bytes(range(256)) * 800
    monkeypatch.setattr(bucket, "REQUEST_SECONDS", 0.25)
    monkeypatch.setattr(relay, "pass_on", slowly)
    objects.put("big", data)
    assert objects.get("big") == data

    monkeypatch.setattr(bucket, "OUTAGE_SECONDS", 0.1)
    monkeypatch.setattr(relay, "pass_on", lambda *_: None)
    with pytest.raises(InputError, match="too slow or out of reach") as error:
        objects.get("big")
    assert "KEY" not in str(error.value)


def test_a_servers_own_time_out_is_tried_again(url, relay, monkeypatch):
    twice = [True, True]
    refusing = answering("400 Bad Request", "RequestTimeout", lambda _: twice and twice.pop())
    monkeypatch.setattr(relay, "pass_on", refusing)
    assert open_objects(url).get("a") is None and not twice


def test_a_server_without_conditional_writes_is_found_out(url, relay, monkeypatch, caplog):
    def is_conditional(data):
        return b"if-none-match:" in data or b"if-match:" in data

    monkeypatch.setattr(relay, "pass_on", answering("501 Not Implemented", "No", is_conditional))
    with pytest.raises(InputError, match="has no conditional writes"), hold(open_objects(url)):
        pass
    monkeypatch.undo()
    with hold(open_objects(url + "1")):
        assert not caplog.text

    put = bucket.obstore.put  # the headers are signed, so the relay cannot drop them
    monkeypatch.setattr(bucket.obstore, "put", lambda *arguments, mode=None: put(*arguments))
    for _ in range(2):
        with hold(open_objects(url)):
            assert caplog.text.count("ignores the conditions") == 1
    assert not open_objects(url).keys("_transect")


def test_a_hash_is_part_of_the_name_but_old_stores_stay_where_they_are(url, client):
    for seeds in 1, 2:
        sweeps.run(toy(seeds), f"{url}#{seeds}.zarr", client=client)
    assert [sweeps.status(f"{url}#{seeds}.zarr").total for seeds in (1, 2)] == [1, 2]
    assert not open_objects(url).children()
    with zipfile.ZipFile(Path(__file__).parents[2] / "released/format-1/vmd.zip") as old:
        for name in (name for name in old.namelist() if not name.endswith("/")):
            open_objects(url).put(name, old.read(name))
    assert sweeps.open(f"{url}#old.zarr").attrs["model"] == "vmd"
    assert sweeps.status(f"{url}#2.zarr").total == 2
