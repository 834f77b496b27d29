"""Long runs are saved as they go, through stops, turns and dying workers."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
import xarray as xr
from processes import wait_until
from stores import assert_same_bits, drive, toy, toy_log

from transect import sweeps
from transect.sweeps.cluster.local import local_client
from transect.sweeps.store.storage.places import open_objects
from transect.sweeps.tasks import pacing
from transect.sweeps.tasks.attempts import Attempt

pytestmark = pytest.mark.usefixtures("logged")


def long(steps, **parameters):
    return toy(1, {"steps": steps, "step_seconds": 0.05, "cost": 100.0}, **parameters)


def clean_run(sweep, folder, client):
    """The same runs, without the waiting."""
    quick = sweep | {"run": sweep["run"] | {"step_seconds": 0.0}}
    return sweeps.run(quick, folder / "clean.zarr", client=client)


def checkpoints(store):
    return list((store / "_transect" / "checkpoints").glob("*"))


def stop_midway(sweep, store, client):
    stop = threading.Event()
    ended = drive(
        sweep, store, client, stop=stop, observer=lambda _: toy_log("step") and stop.set()
    )
    assert ended.done == 0 and 0 < ended.fraction < 1
    (checkpoint,) = checkpoints(store)
    return checkpoint


def test_a_stopped_run_goes_on_where_it_was(tmp_path, client):
    sweep, store = long(70, a=[0.1, 0.2]), tmp_path / "a.zarr"
    stop_midway(sweep, store, client)
    resumed = sweeps.run(sweep, store, client=client)
    assert [entry["step"] for entry in toy_log("step")] == list(range(1, 71))
    assert not checkpoints(store)
    assert_same_bits(resumed, clean_run(sweep, tmp_path, client))


def test_work_from_a_checkpoint_does_not_count_as_speed(tmp_path, client):
    """Steps sleep 0.05 s, so no honest estimate is far below that for each step that is left."""
    sweep, store, stop, seen = long(200), tmp_path / "a.zarr", threading.Event(), []
    drive(sweep, store, client, stop=stop, observer=lambda p: p.fraction > 0.3 and stop.set())

    def watch(state):
        if state.seconds_left is not None:
            seen.append(state.seconds_left / ((1 - state.fraction) * 200 * 0.05))
            stop.set()

    stop.clear()
    drive(sweep, store, client, stop=stop, observer=watch)
    assert seen[0] > 0.8


def test_a_damaged_checkpoint_is_discarded_with_a_warning(tmp_path, client, caplog):
    sweep, store = long(70), tmp_path / "a.zarr"
    checkpoint = stop_midway(sweep, store, client)
    data = bytearray(checkpoint.read_bytes())
    data[data.index(b"state/word") + 165] ^= 1
    checkpoint.write_bytes(data)
    resumed = sweeps.run(sweep, store, client=client)
    assert "is damaged. It was discarded" in caplog.text
    assert len(toy_log("start")) == 2
    assert_same_bits(resumed, clean_run(sweep, tmp_path, client))


def test_long_tasks_take_turns_when_crowded(tmp_path, client, monkeypatch):
    monkeypatch.setattr(pacing, "TURN_SECONDS", 0.2)
    stop = threading.Event()
    with ThreadPoolExecutor() as pool:
        endless = (long(10**6, n=[1, 2]), tmp_path / "long.zarr", client)
        large = pool.submit(drive, *endless, stop=stop, crowded=lambda: True)
        try:
            wait_until(lambda: len(toy_log("start")) == 2)
            small = pool.submit(drive, toy(1, n=3), tmp_path / "short.zarr", client)
            assert small.result(60).done == 1
        finally:
            stop.set()
        assert large.result().done == 0
    assert len(toy_log("start")) == 3


def kill_running_worker(killed, ready=lambda: True):
    def victim():
        steps = toy_log("step")
        return steps and steps[-1]["pid"] not in killed and ready() and steps[-1]["pid"]

    killed.append(wait_until(victim))
    os.kill(killed[-1], signal.SIGKILL)


@pytest.mark.slow
def test_a_run_outlives_every_worker(tmp_path, client):
    """Five kills before any checkpoint, then kills that each leave a little more saved."""
    sweep, store, killed = long(110, a=[0.1, 0.2]), tmp_path / "a.zarr", []

    def saved():
        return [path.stat().st_mtime_ns for path in checkpoints(store)]

    with local_client(1) as workers, ThreadPoolExecutor() as pool:
        running = pool.submit(sweeps.run, sweep, store, client=workers)
        for _ in range(5):
            kill_running_worker(killed)
        starts = None
        for _ in range(4):
            last = saved()
            kill_running_worker(killed, lambda last=last: saved() != last)
            starts = starts or len(toy_log("start"))
        assert len(toy_log("start")) == starts
        finished = running.result()
    assert not checkpoints(store)
    assert_same_bits(finished, clean_run(sweep, tmp_path, client))


def test_a_run_that_outlived_its_driver_saves_early(tmp_path, client):
    sweep, store = long(30), tmp_path / "a.zarr"
    stop = threading.Event()
    stop.set()
    drive(sweep, store, client, stop=stop)
    Attempt(open_objects(store), "the dead driver's token", (0,))
    seen = []
    drive(sweep, store, client, observer=lambda _: seen.extend(checkpoints(store)))
    assert seen and not list((store / "_transect" / "running").iterdir())


def test_a_point_that_kills_its_worker_fails_alone(tmp_path, client, monkeypatch):
    sweep, store = toy(5, a=[0.1, 0.2, 0.3, 0.4, 0.5]), tmp_path / "a.zarr"
    with monkeypatch.context() as patch:
        patch.setenv("TOY_CRASH", "0.2")
        ds = sweeps.run(sweep, store, workers=2)
    assert (ds.status == xr.where(ds.a == 0.2, 2, 1)).all()
    assert all("worker" in failure["message"] for failure in sweeps.status(store).failures)
    retried = sweeps.run(sweep, store, client=client, retry_failed=True)
    assert_same_bits(retried, clean_run(sweep, tmp_path, client))


SLEEPER = """
import ctypes, os
import numba

sleep = ctypes.CDLL(None).sleep
sleep.argtypes, sleep.restype = [ctypes.c_uint], ctypes.c_uint

@numba.njit
def block(seconds):
    sleep(seconds)

def one_long_call(seconds: int) -> float:
    block(seconds)
    return os.getpid()
"""


@pytest.mark.slow
def test_a_kernel_that_outlasts_the_heartbeat_limit_keeps_its_worker(tmp_path):
    """Dask allows a worker `worker-ttl`, but at least five seconds, of silence."""
    sweep = {"model": "m.py:one_long_call", "model_code": SLEEPER, "parameters": {"seconds": 8}}
    with dask.config.set({"distributed.scheduler.worker-ttl": "1s"}), local_client(1) as client:
        (worker,) = client.run(os.getpid).values()
        ds = sweeps.run(sweep, tmp_path / "a.zarr", client=client)
    assert ds[ds.attrs["results"][0]].item() == worker
