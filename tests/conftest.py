import gc
import logging
import os
import sys
from types import SimpleNamespace

import pytest

for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
    os.environ.setdefault(name, "1")
gc.set_threshold(100_000)  # as the command does


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Lets `processes.needs` keep servers out of `make test`."""
    marks = {mark.name for mark in item.iter_markers()}
    os.environ["TEST_MAY_NEED_SERVERS"] = str(bool(marks & {"servers", "slow"}))


@pytest.fixture(scope="session")
def client():
    """One worker with two threads, inside this process."""
    import dask
    from distributed import Client, LocalCluster

    logging.getLogger("distributed").setLevel(logging.WARNING)
    # Dask's watch over itself would fight the tests for the GIL.
    quiet = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.admin.system-monitor.interval": "10s",
        "distributed.admin.tick.interval": "2s",
        "distributed.scheduler.active-memory-manager.start": False,
        "distributed.scheduler.work-stealing": False,
    }
    with (
        dask.config.set(quiet),
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def transect_cli(monkeypatch, capsys):
    """Runs the command in this process, and returns its `code`, `out` and `err`."""
    from transect.cli.main import main

    def call(*arguments, cwd=None):
        capsys.readouterr()
        with monkeypatch.context() as patch:
            patch.setattr(sys, "argv", ["transect", *map(str, arguments)])
            patch.setattr(logging.getLogger("transect"), "handlers", [])
            if cwd is not None:
                patch.chdir(cwd)
            code = 0
            try:
                main()
            except SystemExit as stop:
                code = stop.code or 0
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return call


@pytest.fixture
def logged(tmp_path, monkeypatch):
    """Makes the toy model log what it runs, and tasks in this process heed a stop promptly."""
    monkeypatch.setattr("transect.sweeps.tasks.pacing._LOOK_SECONDS", 0.1)
    monkeypatch.setenv("TOY_LOG", str(tmp_path / "toy.log"))
