"""The batch scripts of workers and of a driver, and Slurm's commands."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from transect.deploy.cluster_file import Slurm, mebibytes, words_of
from transect.kernels.errors import InputError
from transect.sweeps.driver.state import slug

DRIVER_MEMORY = "4G"
_RIVALS = {"mem": ("--mem-per-c", "--mem-per-g"), "cpus-per-task": ("--cpus-per-g",)}
"""Of our directives: how the options start that exclude them. sbatch takes any unique start."""
_BUSY = re.compile(
    "Socket timed out|Unable to contact slurm controller|temporarily|Zero Bytes|standby mode"
    "|Communication connection failure|Unexpected message received|Connection refused"
)


class Job(NamedTuple):
    number: str
    cluster: str


def require_slurm() -> None:
    """Refuse to go on where jobs cannot be submitted."""
    for program in ("sbatch", "squeue", "scancel"):
        if shutil.which(program) is None:
            raise InputError(f"There is no {program} here. Use the cluster's login node.")


class SlurmBusy(InputError):
    """The controller did not answer, and may or may not have taken the job."""


def _script(
    slurm: Slurm, resources: dict[str, Any], options: Sequence[str], command: Sequence[str]
) -> tuple[str, str, str]:
    """A script's first line, our directives and its body. Sites set defaults for dask-jobqueue."""
    import dask

    def site(key: str) -> Any:
        return dask.config.get(f"jobqueue.slurm.{key}", None)

    directives = {
        "partition": slurm.partition or site("queue"),
        "account": slurm.account or site("account") or site("project"),
        "ntasks": 1,
    }
    words = [word for option in options for word in words_of(option)]
    lines = [
        f"#SBATCH --{name}={value}\n"
        for name, value in (directives | resources).items()
        if value is not None and not any(word.startswith(_RIVALS.get(name, ())) for word in words)
    ]
    skipped = site("job-directives-skip") or site("header-skip") or ()
    header = "".join(line for line in lines if not any(word in line for word in skipped))
    body = [
        *map(_as_typed, slurm.setup),
        f"exec {shlex.join([sys.executable, '-P', '-m', *command])}",
    ]
    return f"{site('shebang') or '#!/usr/bin/env bash'}\n", header, "\n" + "\n".join(body) + "\n"


def _as_typed(line: str) -> str:
    """A script is encoded as paths are. In it, a line of the cluster file stays UTF-8."""
    return os.fsdecode(line.encode())


def _directives(options: Sequence[str]) -> str:
    return "".join(f"#SBATCH {_as_typed(option)}\n" for option in options)


def worker_script(slurm: Slurm, arguments: Sequence[str]) -> str:
    """A batch script that runs the worker pool with `arguments`."""
    memory = f"{mebibytes(slurm.memory)}M"
    resources = {"cpus-per-task": slurm.cores, "mem": memory, "time": slurm.walltime}
    pool = ["transect.sweeps.worker_pool", *arguments, "--processes", str(slurm.cores)]
    first, ours, body = _script(slurm, resources, slurm.options, pool)
    return first + ours + _directives(slurm.options) + body


def driver_script(slurm: Slurm, cluster: Path, sweep: Path, name: str, store: str) -> str:
    """A batch script that runs the driver, which then submits the worker jobs."""
    resources = {
        "job-name": slug(name),
        "output": f"{slug(name)}-%j.log",
        "cpus-per-task": 1,
        "mem": DRIVER_MEMORY,
        "time": slurm.driver_walltime or slurm.walltime,
    }
    run = ["run", os.path.abspath(sweep), "--store", store, "--cluster", os.path.abspath(cluster)]
    options = slurm.options if slurm.driver_options is None else slurm.driver_options
    first, ours, body = _script(slurm, resources, options, ["transect.cli", *run])
    body = "\n# If this job runs out of time, submit it again: the sweep resumes." + body
    if slurm.driver_options is not None:
        return first + ours + _directives(options) + body
    return first + _directives(options) + ours + body  # the later of two directives holds


def submit(script: str, name: str, logs: Path | None) -> Job:
    """Hand a job to Slurm, or without `logs` only ask. A refusal raises, in Slurm's own words."""
    log = f"{str(logs).replace('%', '%%')}/%j.log"
    # Jobs are found by name, and only the command line outranks `options` and SBATCH_*.
    ours = ["--parsable", "--job-name", name, "--output", log, "--error", log]
    done = call(["sbatch", *(ours if logs else ["--test-only"])], script)
    if done.returncode:
        kind = SlurmBusy if _BUSY.search(done.stderr) else InputError
        raise kind(f"Slurm refused the job. Check the cluster file.\n{done.stderr.strip()}")
    number, _, cluster = done.stdout.strip().rpartition("\n")[2].partition(";")
    return Job(number, cluster)


def clusters_of(slurm: Slurm) -> set[str]:
    """Where the jobs may go. An empty name is the cluster that commands talk to by default."""
    given = re.findall(r"(?:^|\s)(?:--clusters?[=\s]|-M)\s*([\w.,-]+)", " ".join(slurm.options))
    return set((os.environ.get("SBATCH_CLUSTERS") or ",".join(given[-1:])).split(","))


def call(command: Sequence[str], text: str = "") -> subprocess.CompletedProcess[str]:
    """Run one of Slurm's commands, out of reach of Ctrl-C and of the user's filters."""
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    return subprocess.run(
        command,
        input=text,
        capture_output=True,
        errors="surrogateescape",
        env=plain,
        start_new_session=True,
    )
