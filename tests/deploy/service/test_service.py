import contextlib
import json
import os
import re
import signal

import pytest
from browser import chromium, console_errors
from processes import (
    FOREVER,
    LONG,
    TRANSECT,
    Command,
    assert_same_as_local,
    hurry,
    is_gone,
    is_loopback,
    listening,
    naps,
    sleeper,
    wait_until,
    write,
)

from transect import deploy, sweeps
from transect.deploy.service.stores import confine, resolve_root
from transect.kernels.errors import InputError
from transect.sweeps.cluster import tls


@contextlib.contextmanager
def serving(folder, *options):
    state = folder / "state"
    serve = [*TRANSECT, "serve", "--workers", "1", "--dashboard-port", "0", *options]
    with Command(*serve, cwd=folder, env={"TRANSECT_STATE": state, "NAPS": folder / "naps"}) as run:
        contact = state / "service.json"
        run.until(lambda: contact.exists() and f": {run.process.pid}}}" in contact.read_text())
        run.state, run.naps = state, folder / "naps"
        run.address = json.loads(contact.read_text())["address"]
        yield run


@pytest.fixture(scope="module")
def running_service(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("service")) as service:
        yield service


@pytest.fixture
def service(running_service, monkeypatch):
    monkeypatch.setenv("TRANSECT_STATE", str(running_service.state))
    running_service.naps.unlink(missing_ok=True)
    yield running_service
    monkeypatch.setenv("TRANSECT_STATE", str(running_service.state))
    for state in deploy.list_sweeps():
        deploy.cancel(state)


def test_submit_wait_and_list(service, tmp_path, transect_cli, client):
    sweep = sleeper("first", seeds=2, steps=3)
    write(tmp_path / "first.toml", sweep)
    submitted = transect_cli("submit", "first.toml", cwd=tmp_path)
    assert submitted.code == 0 and re.fullmatch(r"first-[0-9a-f]{6}\n", submitted.out)
    ticket = submitted.out.strip()
    waited = transect_cli("wait", ticket)
    assert waited.code == 0 and "4 of 4 runs are done" in waited.err
    assert_same_as_local(tmp_path / "first.zarr", sweep, client, tmp_path)
    row = [ticket, "done", "4/4", "0", "-", str(tmp_path / "first.zarr")]
    assert row in [line.split() for line in transect_cli("list").out.splitlines()]

    # Other run settings are refused at once, and the finished ticket stays as it was.
    write(tmp_path / "first.toml", sweep | {"root_seed": 1})
    refused = transect_cli("submit", "first.toml", cwd=tmp_path)
    assert (refused.code, refused.out) == (2, "") and "root_seed" in refused.err
    listed = {each["ticket"]: each for each in json.loads(transect_cli("list", "--json").out)}
    assert (listed[ticket]["state"], listed[ticket]["done"]) == ("done", 4)

    unknown = transect_cli("cancel", ticket[:-1])
    assert unknown.code == 2 and f"Did you mean {ticket}?" in unknown.err


def test_failed_runs_end_wait_with_1(service, tmp_path, transect_cli):
    deploy.submit(sleeper("faulty", a=[-1.0, 1.0]), tmp_path / "a.zarr")
    waited = transect_cli("wait", "faulty")
    assert waited.code == 1 and "1 failed: ValueError: <b>a</b> is negative" in waited.err


def test_a_small_sweep_passes_an_endless_one_which_cancels_and_resumes(
    service, tmp_path, transect_cli
):
    endless, store = sleeper("endless", a=0.0, steps=FOREVER), tmp_path / "endless.zarr"
    ticket = deploy.submit(endless, store).ticket
    wait_until(lambda: naps(service.naps))
    assert deploy.submit(endless, store).ticket == ticket
    with pytest.raises(InputError, match=f"being filled by {ticket}"):
        deploy.submit(endless | {"seeds": 2}, store)
    assert [s.ticket for s in deploy.list_sweeps() if s.state == "running"] == [ticket]

    small = deploy.submit(sleeper("small", a=0.0), tmp_path / "small.zarr")
    assert deploy.wait(small, timeout=120, progress=False).state == "done"
    assert transect_cli("wait", ticket, "--timeout", "0").code == 1

    cancelled = transect_cli("cancel", ticket)
    assert cancelled.code == 0 and "Cancelled" in cancelled.err
    assert deploy.wait(ticket).state == "cancelled" and sweeps.status(store).holder is None
    reached = max(step for _, step in naps(service.naps))
    service.naps.unlink()
    after = deploy.submit(sleeper("after", a=0.0), tmp_path / "after.zarr")
    assert deploy.wait(after, timeout=120).state == "done"
    assert len(naps(service.naps)) == 1  # the worker did nothing else

    assert deploy.submit(endless, store).ticket == ticket
    assert wait_until(lambda: naps(service.naps)[1:])[0][1] == reached + 1


def test_access(service, tmp_path, transect_cli, monkeypatch):
    sockets = listening(*service.family())
    assert len(sockets) == 3 and all(map(is_loopback, sockets))
    assert service.state.stat().st_mode & 0o777 == 0o700
    assert (service.state / "key.pem").stat().st_mode & 0o777 == 0o600
    port = re.search(r"Dashboard: http://127.0.0.1:(\d+)/sweeps", service.err)[1]
    assert f"ssh -N -L {port}:127.0.0.1:{port} " in service.err

    second = transect_cli("serve", "--workers", "0")
    assert second.code == 2 and f"process {service.process.pid}" in second.err

    monkeypatch.delenv("TRANSECT_STATE")
    tls.write_private(tmp_path / "other.pem", tls.new_key())
    for options, code, words in [
        ([], 2, "No service is running"),
        (["--address", service.address], 2, "needs its key"),
        (["--address", service.address, "--key", tmp_path / "other.pem"], 2, "does not accept"),
        (["--address", service.address, "--key", service.state / "key.pem"], 0, ""),
    ]:
        result = transect_cli("list", *options)
        assert result.code == code and words in result.err


@pytest.mark.servers
def test_the_sweeps_page_fills_in_live_and_shows_names_as_text(service, tmp_path):
    link = re.search(r"Dashboard: (\S+)", service.err)[1]
    name = "<script>document.title='x'</script> $x$"
    with chromium() as page:

        def text(selector):
            script = "return document.querySelector(arguments[0])?.textContent ?? ''"
            return page.execute_script(script, f"main article {selector}")

        def picture():
            return page.execute_script(
                "const i = document.querySelector('main img'); return i.naturalWidth && i.src"
            )

        page.get(link)
        values = [-1.0, *range(30)]
        deploy.submit(sleeper(name, 50, a=values, b=[0.0, 1.0], steps=2), tmp_path / "a.zarr")
        wait_until(lambda: text(".name") == name)
        first = wait_until(picture)
        wait_until(lambda: picture() not in (0, first))
        wait_until(lambda: "failed: ValueError: <b>a</b> is negative" in text(".message"))
        assert text(".state") == "running" and text(".done").endswith(" of 3,100")
        assert re.fullmatch(r"[\d.]+ runs/s on 1 worker", text(".speed"))
        assert re.fullmatch(r"[\d.]+ (s|min|h)", text(".left"))
        assert page.title == "transect: Sweeps"
        assert page.execute_script("return document.querySelector('main script, main b')") is None
        assert console_errors(page) == []

        deploy.submit(sleeper("heat-2d 7", steps=FOREVER), tmp_path / "b.zarr")
        page.get(link.replace("sweeps", "status"))
        assert page.execute_script("return !!document.querySelector('a[href=sweeps]')")
        bars = """return (window.Bokeh?.documents ?? []).flatMap(d => [...d._all_models.values()])
            .filter(m => m.columns?.call && m.columns().includes('show-name'))
            .flatMap(m => [...m.get('name')])"""
        named = {"heat_2d_7", "script_document_title_x_script_x"}
        wait_until(lambda: named <= set(page.execute_script(bars)))


def test_sweeps_outlive_the_service(tmp_path, monkeypatch, client, transect_cli):
    monkeypatch.setenv("TRANSECT_STATE", str(tmp_path / "state"))
    root, sweep = tmp_path / "root", sleeper("survivor", steps=[1, LONG])
    (tmp_path / "elsewhere").mkdir()
    file = write(tmp_path / "elsewhere/phase.toml", sweep)

    with serving(tmp_path, "--store-root", root) as service:
        escape = transect_cli("submit", file, "--store", "../out.zarr")
        assert escape.code == 2 and "outside this service's store root" in escape.err
        dropped = deploy.cancel(deploy.submit(sleeper("dropped", steps=FOREVER), "dropped.zarr"))
        service.process.send_signal(signal.SIGHUP)  # logging out does not end it
        deploy.wait(deploy.submit(sleeper("survivor", steps=[1]), "phase.zarr"))
        service.naps.unlink()
        state = deploy.submit(file)
        assert state.store == str(root / "phase.zarr")
        service.until(lambda: naps(service.naps))
        family = service.family()
        service.process.kill()
        wait_until(lambda: all(map(is_gone, family)))
    file.unlink()
    service.naps.unlink()
    assert (sweeps.status(state.store).done, sweeps.status(state.store).pending) == (2, 2)
    assert "Start it again" in transect_cli("list").err

    with serving(tmp_path, "--store-root", root) as service:
        service.until(lambda: naps(service.naps))
        os.killpg(service.process.pid, signal.SIGINT)
        assert service.wait() == 0 and "Traceback" not in service.err

    hurry(service.naps)
    with serving(tmp_path, "--store-root", root):
        assert deploy.wait(state, timeout=120).state == "done"
        assert deploy.wait(dropped).state == "cancelled"
    assert_same_as_local(state.store, sweep, client, tmp_path)
    assert list((tmp_path / "elsewhere").iterdir()) == []
    assert not (tmp_path / "out.zarr").exists()


def test_a_store_root_confines(tmp_path):
    root = resolve_root(str(tmp_path / "root"))
    os.makedirs(root)
    os.symlink(tmp_path, f"{root}/link")
    assert confine("a/b.zarr", root) == confine(f"{root}/a/b.zarr", root) == f"{root}/a/b.zarr"
    for store in "../a", "a/../../a", f"{root}-2/a", "link/a", ".", "", "s3://bucket/a", "a\0":
        with pytest.raises(InputError, match="outside"):
            confine(store, root)
    for given in "s3://bucket", "s3://bucket/stores/":
        bucket = resolve_root(given)
        assert confine("a.zarr", bucket) == f"{given.rstrip('/')}/a.zarr"
        for store in "../a", "s3://bucket2/a", "/a", "a//b":
            with pytest.raises(InputError, match="outside"):
                confine(store, bucket)
