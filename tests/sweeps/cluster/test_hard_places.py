"""Workers that are suspended, behind a firewall, or short of memory, and clusters of thousands."""

import asyncio
import os
import sys
import time
from types import SimpleNamespace

import dask
import psutil
import pytest
from namespaces import new_network, why_no_namespaces
from processes import TRANSECT, Command, is_gone, needs, sleeper, wait_until, write
from stores import assert_same_bits, drive, toy, toy_log

from transect import sweeps
from transect.sweeps.cluster import memory, tls
from transect.sweeps.cluster.local import local_client
from transect.sweeps.cluster.scheduler import running_scheduler
from transect.sweeps.driver import dispatch, silence


def test_a_stopped_workers_task_goes_to_an_idle_one(tmp_path, client, logged, monkeypatch, caplog):
    monkeypatch.setattr(silence, "SILENT_SECONDS", 2.0)
    sweep, stopped = toy(1, {"steps": 20, "step_seconds": 0.05}), []

    def stop_it(state):
        if (steps := toy_log("step")) and not stopped:
            stopped.append(psutil.Process(steps[0]["pid"]))
            stopped[0].suspend()

    with local_client(2) as own:
        assert drive(sweep, tmp_path / "a.zarr", own, observer=stop_it).done == 1
        assert stopped[0].status() == psutil.STATUS_STOPPED
        stopped[0].resume()
    assert len({entry["pid"] for entry in toy_log("start")}) == 2
    assert "has been silent" in caplog.text
    assert_same_bits(tmp_path / "a.zarr", sweeps.run(sweep, tmp_path / "b.zarr", client=client))


def test_only_the_largest_worker_dies_when_a_group_nears_its_limit(tmp_path, monkeypatch):
    group = {"memory.oom.group": "1", "memory.max": str(2**30), "own": "0::/\n"}
    for name, text in group.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN", tmp_path / "own")
    program = (
        "import sys, time; x = b'x' * int(sys.argv[1]); print(file=sys.stderr); time.sleep(99)"
    )

    def look(held):
        (tmp_path / "memory.stat").write_text(f"anon {held * 2**20}\nfile {2**30}\nshmem 0\n")
        return memory.MemoryGuard().look([small.process.pid, large.process.pid])

    with (
        Command(sys.executable, "-c", program, 1) as small,
        Command(sys.executable, "-c", program, 10**8) as large,
    ):
        large.says("\n")
        assert look(100) > look(900) and not is_gone(large.process)
        look(1000)
        wait_until(lambda: is_gone(large.process), 20)
        (tmp_path / "memory.oom.group").write_text("0")
        assert look(1000) == 1 and not is_gone(small.process)


@pytest.mark.servers
def test_a_firewall_is_explained_and_one_open_port_is_enough(tmp_path):
    needs(why_no_namespaces())
    write(tmp_path / "a.toml", sleeper())
    with new_network(XDG_STATE_HOME=tmp_path) as network:
        for rule in (
            "add pref 1 ipproto tcp dport 20000 lookup local",
            "add pref 2 ipproto tcp sport 20000 lookup local",
            "add pref 3 ipproto tcp dport 1-65534 prohibit",
            "add pref 4 lookup local",
            "del pref 0",
        ):
            network.run("ip", "rule", *rule.split())
        pool = sys.executable, "-m", "transect.sweeps.worker_pool"
        key = "--key", tmp_path / "transect/service/key.pem"
        serve = *TRANSECT, "serve", "--workers", 0, "--listen", "127.0.0.1:20000"
        with network.start(*serve) as service:
            service.says("Tunnel")
            with (
                network.start(*pool, "tls://127.0.0.1:20001", *key) as barred,
                network.start(*pool, "tls://127.0.0.1:20000", *key),
            ):
                network.run(*TRANSECT, "submit", "a.toml", cwd=tmp_path)
                service.says(": done")
                assert barred.wait() == 1 and "a firewall may close" in barred.err


def test_tasks_lengthen_with_the_workers_and_shorten_towards_the_end():
    def seconds(threads, unsent):
        state = SimpleNamespace(threads=threads, _sent=9999, _unsent=unsent, _slowdown=1.0)
        return dispatch.Dispatch._task_seconds(state)

    assert seconds(0, 1e9) == seconds(16, 1e9) == seconds(2000, 10) == 1
    assert 2000 / seconds(2000, 1e9) == dispatch.TASKS_PER_SECOND
    assert seconds(2000, 1e9) > seconds(2000, 1e5) > seconds(2000, 1e3) > 1


@pytest.mark.slow
def test_a_dask_without_the_parts_that_we_use_is_named():
    program = (
        "import distributed; del distributed.scheduler.SchedulerState.is_rootish\n"
        "import transect.sweeps.cluster.scheduler"
    )
    with Command(sys.executable, "-c", program) as command:
        assert command.wait() == 1 and "InputError: transect cannot start a cluster" in command.err


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Sending large graph")
def test_a_scheduler_that_falls_behind_keeps_its_client():
    async def fall_behind(client):
        await asyncio.sleep(16)

    impatient = dask.config.set({"distributed.comm.timeouts.tcp": "11s"})
    with impatient, running_scheduler(tls.new_key(), dashboard_port=0) as head:
        head.scheduler.stream_handlers["fall-behind"] = fall_behind
        head.client._send_to_scheduler({"op": "fall-behind"})
        time.sleep(0.5)
        future = head.client.submit(len, os.urandom(30_000_000))  # more than sockets hold
        wait_until(lambda: future.cancelled() or future.key in head.scheduler.tasks)
        assert not future.cancelled()
