"""What a busy or a distant controller does, played by a stand-in for Slurm's commands."""

import subprocess
from types import SimpleNamespace

import dask
import pytest
from processes import wait_until

from transect.deploy.cluster_file import Slurm
from transect.deploy.slurm import job, workers

TIMED_OUT = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
TABLE = {"cores": 2, "memory": "1GB", "walltime": "00:10:00"}


class Controller:
    """`mishaps` are for the next calls of sbatch: a message, and whether the job is taken."""

    def __init__(self, cluster):
        self.cluster, self.states, self.mishaps, self.looks = cluster, {}, [], 0

    def __call__(self, command, text=""):
        is_here = (f"--clusters={self.cluster}" in command) == bool(self.cluster)
        out = problem = ""
        if command[0] == "sbatch":
            problem, taken = self.mishaps.pop(0) if self.mishaps else ("", True)
            self.states |= {len(self.states) + 1: "RUNNING"} if taken else {}
            out = f"{len(self.states)};{self.cluster}".rstrip(";")
        elif command[0] == "squeue" and is_here:
            out = "".join(f"\n{number}|{state}|None" for number, state in self.states.items())
            out, self.looks = f"CLUSTER: {self.cluster}{out}", self.looks + 1
        elif is_here:
            self.states = dict.fromkeys(self.states, "CANCELLED")
        return subprocess.CompletedProcess(command, int(bool(problem)), out, problem)

    def settle(self):
        looks = self.looks
        wait_until(lambda: not self.mishaps and self.looks > looks + 3, 20)


@pytest.fixture(params=["", "far"])
def kept(request, monkeypatch, tmp_path):
    controller = Controller(request.param)
    for module in job, workers:
        monkeypatch.setattr(module, "call", controller)
    monkeypatch.setattr(workers, "_FIRST_PAUSE", 0.01)
    monkeypatch.setattr(workers, "_LONGEST_PAUSE", 0.01)
    slurm = Slurm(**TABLE, options=["--clusters=far"] * bool(request.param))
    head = SimpleNamespace(scheduler=SimpleNamespace(workers={}, address="tls://127.0.0.1:1"))
    with workers.SlurmWorkers(slurm, head, "key", tmp_path) as jobs:
        yield controller, jobs


def test_one_job_is_kept_through_time_outs_and_is_cancelled(kept):
    controller, jobs = kept
    controller.mishaps = [(TIMED_OUT, False), (TIMED_OUT, True)]
    with jobs.wanted():
        controller.settle()
        assert controller.states == {1: "RUNNING"}
        controller.mishaps = [(TIMED_OUT, False), ("QOSMaxSubmitJobPerUserLimit", False)]
        controller.states[1] = "TIMEOUT"
        controller.settle()
        assert controller.states == {1: "TIMEOUT", 2: "RUNNING"}
        controller.states[2] = "SUSPENDED"
        wait_until(lambda: jobs.note() == "1 of 1 Slurm jobs suspended", 20)
        jobs.check()
    wait_until(lambda: set(controller.states.values()) == {"CANCELLED"}, 20)


def test_a_plain_refusal_of_the_first_job_is_final(kept):
    controller, jobs = kept
    controller.mishaps = [("Invalid account", False)]
    with jobs.wanted(), pytest.raises(job.InputError, match="Invalid account"):
        wait_until(jobs.check, 20)


def test_the_driver_takes_the_options_but_keeps_its_own_size(tmp_path):
    def directives(**more):
        slurm = Slurm(**TABLE, options=["--qos=long", "--mem=9G"], **more)
        script = job.driver_script(slurm, tmp_path, tmp_path, "a", "a.zarr")
        return dict(line[10:].split("=") for line in script.splitlines() if "#SBATCH" in line)

    assert directives().items() >= {"qos": "long", "mem": "4G"}.items()
    assert "qos" not in directives(driver_options=[])
    with dask.config.set({"jobqueue.slurm": {"queue": "q", "job-directives-skip": ["--ntasks"]}}):
        assert directives()["partition"] == "q" and "ntasks" not in directives()


@pytest.mark.parametrize(
    ("option", "left_out"),
    [
        ("--mem-per-cpu=2G", {"mem"}),
        ("--qos=long --mem-per-c 2G", {"mem"}),
        ("--mem-per-gpu=2G --cpus-per-gpu=2", {"mem", "cpus-per-task"}),
        ("--comment='not --mem-per-cpu'", set()),
        ("--mem-bind=local # --mem-per-cpu=2G", set()),
    ],
)
def test_our_directives_give_way_to_options_that_exclude_them(tmp_path, option, left_out):
    def missing(script):
        return {name for name in ("mem", "cpus-per-task") if f"#SBATCH --{name}=" not in script}

    def driver(**options):
        return job.driver_script(Slurm(**TABLE, **options), tmp_path, tmp_path, "a", "a.zarr")

    worker = job.worker_script(Slurm(**TABLE, options=option), [])
    for script in worker, driver(options=option), driver(driver_options=option):
        assert f"#SBATCH {option}\n" in script and missing(script) == left_out
    assert not missing(driver(options=option, driver_options=[]))


@pytest.mark.parametrize("option", ["--wrap=true", "--qos=long --test-only"])
def test_options_that_would_run_no_worker_are_refused(option):
    with pytest.raises(ValueError, match="would not run transect's script"):
        Slurm(**TABLE, options=option)
