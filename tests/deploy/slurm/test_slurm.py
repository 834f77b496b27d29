import itertools
import os
import re
import signal
import subprocess

import pytest
from processes import (
    FOREVER,
    LONG,
    TRANSECT,
    assert_same_as_local,
    hurry,
    naps,
    sleeper,
    wait_until,
    write,
)
from slurm_cluster import NODES, empty_queue, jobs, three_nodes

from transect import sweeps

AWKWARD = "it's 100% $(touch pwned); a folder"
RUN = [*TRANSECT, "run", "sweep.toml", "--cluster", "slurm.toml"]


@pytest.fixture(scope="module")
def started_slurm():
    with three_nodes() as slurm:
        yield slurm


@pytest.fixture
def slurm(started_slurm):
    yield started_slurm
    empty_queue(started_slurm)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / AWKWARD).mkdir()
    return tmp_path / AWKWARD


def prepare(folder, sweep, **settings):
    """Write the sweep and a cluster file whose set-up line turns the log of naps on."""
    table = {"partition": "main", "cores": 2, "memory": "1GB", "walltime": "00:10:00"}
    table |= {"folder": "jobs", "setup": ['export NAPS="$PWD/naps"']}
    write(folder / "slurm.toml", {"slurm": table | settings})
    write(folder / "sweep.toml", sweep)


def assert_nothing_is_left(slurm, folder):
    wait_until(lambda: not jobs(slurm, "pending,running"), 20)
    assert not list(folder.rglob("key.pem")) and not list(folder.parent.rglob("pwned"))


@pytest.mark.servers
def test_jobs_wait_run_on_three_nodes_are_replaced_and_end_with_ctrl_c(slurm, folder):
    prepare(
        folder,
        sleeper(a=list(range(6)), steps=FOREVER),
        jobs=3,
        options="--job-name=x",
        ports="20000-20009",
    )
    slurm.run("scontrol", "update", "PartitionName=main", "State=DOWN")
    with slurm.start(*RUN, cwd=folder) as run:
        try:
            run.says(r"3 of 3 Slurm jobs waiting in the queue \(PartitionDown\)")
            assert "ssh -N -L" in run.err
            (key,) = folder.rglob("key.pem")
            assert key.stat().st_mode & 0o777 == 0o600
        finally:
            slurm.run("scontrol", "update", "PartitionName=main", "State=UP")
        run.until(lambda: len(dict(naps(folder / "naps"))) == 3)
        assert ":20000 " in slurm.run("ss", "-Hltn")
        first = jobs(slurm)
        assert sorted(first.values()) == list(NODES)
        slurm.run("scancel", min(first))
        run.until(lambda: len(dict(naps(folder / "naps"))) == 4)
        assert len(jobs(slurm, "running")) == 3
        os.killpg(run.process.pid, signal.SIGINT)
        assert run.wait() == 1 and run.err.endswith("again to resume.\n"), run.err
    assert_nothing_is_left(slurm, folder)
    assert sweeps.status(folder / "sweep.zarr").failed == 0


def assert_every_nap_was_taken_once(folder, steps, least_jobs):
    taken = naps(folder / "naps")
    assert [step for _, step in taken] == list(range(1, steps + 1))
    assert len(dict(taken)) >= least_jobs


@pytest.mark.servers
def test_a_run_outlasts_its_jobs_under_a_driver_that_is_a_job(slurm, folder, client, tmp_path):
    sweep = sleeper(AWKWARD + "\n#SBATCH --hold", a=0.5, steps=LONG)
    prepare(folder, sweep, cores=1)
    script = slurm.run(*TRANSECT, "deploy", "slurm.toml", "sweep.toml", cwd=folder).strip()
    driver = int(slurm.run("sbatch", "--parsable", script, cwd=folder))

    def log():
        return "".join(path.read_text() for path in folder.glob("*.log"))

    def ended():
        return driver not in jobs(slurm)

    for count in 1, 2, 3:
        wait_until(lambda n=count: len(dict(naps(folder / "naps"))) == n or ended(), explain=log)
        if count < 3:
            slurm.run("scancel", naps(folder / "naps")[-1][0])
    hurry(folder / "naps")
    wait_until(ended, explain=log)
    assert driver in jobs(slurm, "completed"), log()
    assert_every_nap_was_taken_once(folder, LONG, least_jobs=3)
    assert_same_as_local(folder / "sweep.zarr", sweep, client, tmp_path)
    assert_nothing_is_left(slurm, folder)


@pytest.mark.servers
def test_the_service_has_jobs_only_while_there_is_work(slurm, folder, client, tmp_path):
    parameters = {"p": [0.0, 0.01, 0.05], "g": [0.6, 0.8], "N": [100, 200]}
    sweep = {"model": "voter", "seeds": 8, "parameters": parameters, "run": {"duration": 50}}
    prepare(folder, sweep)
    with slurm.start(*TRANSECT, "serve", "--cluster", "slurm.toml", cwd=folder) as service:
        service.says("Tunnel")
        assert jobs(slurm) == {}
        ticket = slurm.run(*TRANSECT, "submit", "sweep.toml", cwd=folder).strip()
        service.says(f"{ticket}: done")
        wait_until(lambda: not jobs(slurm), 60)
        service.process.terminate()
        assert service.wait() == 0
    assert_same_as_local(folder / "sweep.zarr", sweep, client, tmp_path)
    assert_nothing_is_left(slurm, folder)


@pytest.mark.servers
def test_memory_per_cpu_serves_the_driver_and_its_workers(slurm, folder, client, tmp_path):
    sweep = sleeper(a=0.5)
    prepare(folder, sweep, options="--mem-per-cpu=700M")
    script = slurm.run(*TRANSECT, "deploy", "slurm.toml", "sweep.toml", cwd=folder).strip()
    driver = int(slurm.run("sbatch", "--parsable", script, cwd=folder))
    wait_until(lambda: driver not in jobs(slurm))
    for job in driver, naps(folder / "naps")[0][0]:
        assert "MinMemoryCPU=700M" in slurm.run("scontrol", "show", "job", job)
    assert_same_as_local(folder / "sweep.zarr", sweep, client, tmp_path)


@pytest.mark.servers
def test_a_refusal_comes_in_slurms_words(slurm, folder):
    prepare(folder, sleeper(), partition="nonesuch")
    with slurm.start(*RUN, cwd=folder) as run:
        assert run.wait() == 2
        assert "Invalid partition name specified" in run.err and "Traceback" not in run.err
    assert {path.name for path in folder.iterdir()} == {"slurm.toml", "sweep.toml"}


@pytest.mark.servers
def test_jobs_that_cannot_start_are_not_submitted_for_ever(slurm, folder):
    prepare(folder, sleeper(), jobs=3, setup=["echo no such module >&2", "exit 1"])
    with slurm.start(*RUN, cwd=folder) as run:
        assert run.wait() == 2
        assert re.search(r"without giving a worker.*\nno such module", run.err)
    assert_nothing_is_left(slurm, folder)


@pytest.mark.servers
def test_a_run_outlasts_real_time_limits(slurm, folder, client, tmp_path):
    """Slurm's shortest limit is a minute, and it looks every half minute."""
    sweep = sleeper(a=0.5, steps=LONG)
    prepare(folder, sweep, cores=1, walltime="00:01:00")
    with slurm.start(*RUN, cwd=folder) as run:
        run.until(lambda: len(dict(naps(folder / "naps"))) == 2, 300)
        hurry(folder / "naps")
        assert run.wait() == 0, run.err
    assert naps(folder / "naps")[0][0] in jobs(slurm, "timeout")
    assert_every_nap_was_taken_once(folder, LONG, least_jobs=2)
    assert_same_as_local(folder / "sweep.zarr", sweep, client, tmp_path)


@pytest.mark.servers
def test_a_suspended_jobs_run_goes_to_an_idle_one(slurm, folder, client, tmp_path):
    sweep = sleeper(a=0.5, steps=LONG)
    prepare(folder, sweep, cores=1, jobs=2)
    with slurm.start(*RUN, cwd=folder) as run:
        run.until(lambda: naps(folder / "naps"))
        slurm.run("scontrol", "suspend", naps(folder / "naps")[0][0])
        run.says("1 of 2 Slurm jobs suspended")
        run.until(lambda: len(dict(naps(folder / "naps"))) == 2)
        hurry(folder / "naps")
        assert run.wait() == 0 and "has been silent" in run.err, run.err
    assert_same_as_local(folder / "sweep.zarr", sweep, client, tmp_path)
    wait_until(lambda: not jobs(slurm, "suspended,running"), 60)


@pytest.mark.servers
def test_jobs_end_by_themselves_when_the_driver_is_killed(slurm, folder):
    prepare(folder, sleeper(steps=FOREVER))
    with slurm.start(*RUN, cwd=folder) as run:
        run.until(lambda: naps(folder / "naps"))
        run.process.kill()
    wait_until(lambda: not jobs(slurm))


def test_users_text_stays_text_in_the_drivers_script(folder, transect_cli, monkeypatch):
    """Without Slurm: bash runs the script, and a stand-in interpreter reports its arguments."""
    interpreter = folder / "python"
    interpreter.write_text('#!/bin/sh\nprintf "%s\\0" "$@"\n')
    interpreter.chmod(0o755)
    monkeypatch.setattr("sys.executable", str(interpreter))
    store = folder / 'a\n#SBATCH --hold\n`id` "b".zarr'
    prepare(folder, sleeper("x\n#SBATCH --hold"), account="eco", driver_walltime="2-00:00:00")
    written = transect_cli("deploy", "slurm.toml", "sweep.toml", "--store", store, cwd=folder)
    assert (written.code, written.out) == (0, "sweep.sbatch\n")
    lines = (folder / "sweep.sbatch").read_text().splitlines()[1:]
    header = list(itertools.takewhile(lambda line: line[:1] in ("#", ""), lines))
    assert {"#SBATCH --account=eco", "#SBATCH --time=2-00:00:00"} <= set(header)
    assert "#SBATCH --hold" not in header
    printed = subprocess.check_output(["bash", "sweep.sbatch"], cwd=folder, text=True)
    paths = [folder / "sweep.toml", "--store", store, "--cluster", folder / "slurm.toml"]
    assert printed.split("\0")[3:-1] == ["run", *map(str, paths)]
