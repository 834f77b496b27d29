"""Keeping a cluster file's number of Slurm jobs in the queue while there is work."""

import collections
import contextlib
import hashlib
import ipaddress
import math
import os
import shutil
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from transect.deploy.cluster_file import Slurm
from transect.deploy.folders import make_folder, state_home
from transect.deploy.slurm.job import (
    Job,
    SlurmBusy,
    call,
    clusters_of,
    require_slurm,
    submit,
    worker_script,
)
from transect.kernels.errors import InputError
from transect.sweeps.cluster import tls

if TYPE_CHECKING:
    from transect.sweeps.cluster.scheduler import Head

# Slurm's controller is shared, so it is asked less and less often while nothing changes.
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0
REFUSED_SECONDS = 600.0
"""How long Slurm may refuse all jobs, once it has taken one."""
_WAITING = {"PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_HOLD", "REQUEUE_FED", "RESV_DEL_HOLD"}
_STOPPED_BY_SLURM = {"CANCELLED", "TIMEOUT", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL", "DEADLINE"}
_ENDED_BY_ITSELF = {"FAILED", "COMPLETED", "OUT_OF_MEMORY"}


def check_acceptable(slurm: Slurm) -> None:
    """Ask Slurm whether it would take a worker job, submitting none."""
    require_slurm()
    scheduler_host(slurm)
    with contextlib.suppress(SlurmBusy):
        submit(worker_script(slurm, []), "transect", None)


def scheduler_host(slurm: Slurm) -> str:
    """This machine's address for the compute nodes: on `interface`, or else that of its name."""
    addresses = {
        name: [each.address for each in found if each.family == socket.AF_INET]
        for name, found in psutil.net_if_addrs().items()
    }
    usable = {name: found[0] for name, found in addresses.items() if found}
    if slurm.interface is not None:
        if slurm.interface not in usable:
            raise InputError(
                f'interface = "{slurm.interface}" under [slurm] has no address on this machine. '
                f"Choose from: {', '.join(usable)}."
            )
        return usable[slurm.interface]
    outward = [a for a in usable.values() if not ipaddress.ip_address(a).is_loopback]
    if len(outward) > 1:
        with contextlib.suppress(OSError):
            named = socket.gethostbyname(socket.gethostname())
            return named if named in outward else outward[0]
    return outward[0] if outward else "127.0.0.1"


class SlurmWorkers:
    """The worker jobs of one scheduler. They exist only inside `wanted` blocks."""

    def __init__(self, slurm: Slurm, head: "Head", key: str, folder: Path | None = None) -> None:
        self._slurm, self._head, self._key = slurm, head, key
        # Named after the key, so that a restarted service finds the jobs of its last life.
        self._name = f"transect-{hashlib.sha256(key.encode()).hexdigest()[:8]}"
        self._folder = Path(slurm.folder or folder or state_home()) / self._name
        self._changed = threading.Condition()
        self._users = 0
        self._closing = False
        self._jobs: dict[Job, tuple[str, str]] = {}  # state and reason
        self._clusters = clusters_of(slurm)
        self._hopeful = -math.inf  # when Slurm last had a job of ours, or was only busy
        self._failures = 0
        self._keep_logs = False
        self._refusal = ""
        self._error: Exception | None = None
        self._keeper = threading.Thread(target=self._keep, daemon=True, name="Slurm jobs")

    def __enter__(self) -> "SlurmWorkers":
        make_folder(self._folder, "Set `folder` under [slurm] to one that all nodes share.")
        tls.write_private(self._folder / "key.pem", self._key)
        self._keeper.start()
        return self

    def __exit__(self, *error: object) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._keeper.join()
        (self._folder / "key.pem").unlink(missing_ok=True)
        if not self._keep_logs:
            shutil.rmtree(self._folder, ignore_errors=True)

    @contextlib.contextmanager
    def wanted(self) -> Iterator[None]:
        """Keep the jobs in the queue until the last such block ends."""
        with self._changed:
            if not self._users:
                self._error, self._failures = None, 0
            self._users += 1
            self._changed.notify_all()
        try:
            yield
        finally:
            with self._changed:
                self._users -= 1
                self._changed.notify_all()

    def check(self) -> None:
        """Raise if no worker will ever come."""
        if self._error is not None:
            raise self._error

    def note(self) -> str:
        """What the jobs are waiting for, if they are."""
        jobs = list(self._jobs.values())
        waiting = [reason for state, reason in jobs if state in _WAITING]
        if waiting:
            reason = collections.Counter(waiting).most_common(1)[0][0]
            why = f" ({reason})" if reason not in ("", "None") else ""
            return f"{len(waiting)} of {self._slurm.jobs} Slurm jobs waiting in the queue{why}"
        if halted := sum(state in ("SUSPENDED", "STOPPED") for state, _ in jobs):
            return f"{halted} of {self._slurm.jobs} Slurm jobs suspended"
        if self._refusal:
            return f"{len(jobs)} of {self._slurm.jobs} Slurm jobs; {self._refusal}"
        return "Slurm jobs are starting" if jobs and not self._workers() else ""

    def _workers(self) -> int:
        return len(self._head.scheduler.workers)

    def _is_wanted(self) -> bool:
        return bool(self._users) and not self._closing and self._error is None

    def _keep(self) -> None:
        self._cancel()
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closing or self._is_wanted())
                if self._closing:
                    return
            try:
                self._tend()
            except Exception as error:
                self._error = error
            self._cancel()

    def _tend(self) -> None:
        pause, workers, looked = _FIRST_PAUSE, 0, -_LONGEST_PAUSE
        while self._is_wanted():
            if self._workers() != workers:
                pause, workers = _FIRST_PAUSE, self._workers()
            if time.monotonic() - looked >= pause:
                if not (self._jobs or self._refusal) or self._look():
                    self._top_up()
                looked, pause = time.monotonic(), min(1.5 * pause, _LONGEST_PAUSE)
            with self._changed:
                self._changed.wait_for(lambda: not self._is_wanted(), min(pause, 0.25))

    def _look(self) -> bool:
        """Bring the jobs' states up to date. False if a controller does not answer."""
        listed: dict[Job, tuple[str, str]] = {}
        for cluster in self._clusters:
            asked = "squeue", "--noheader", "--all", "--states=all", "--format=%A|%T|%r"
            if (answer := self._slurm_says(cluster, *asked)) is None:
                return False
            rows = (line.split("|", 2) for line in answer.splitlines())
            listed |= {Job(row[0], cluster): (row[1], row[2]) for row in rows if len(row) == 3}
        if self._workers():
            self._failures = 0
        for job in self._jobs:
            if listed.get(job, ("COMPLETED", ""))[0] in _ENDED_BY_ITSELF:
                self._count_failure(job.number)
        # This takes in a job that Slurm accepted although its answer never came.
        ended = _STOPPED_BY_SLURM | _ENDED_BY_ITSELF
        self._jobs = {job: found for job, found in listed.items() if found[0] not in ended}
        return True

    def _count_failure(self, job: str) -> None:
        self._failures += 1
        self._keep_logs = True
        if self._failures >= max(3, self._slurm.jobs) and not self._workers():
            log = self._folder / f"{job}.log"
            try:
                ending = "\n".join(log.read_text(errors="replace").splitlines()[-10:])
            except OSError:
                ending = "(no log: do all nodes share this folder?)"
            raise InputError(
                f"{self._failures} Slurm jobs in a row ended without giving a worker. Check "
                f"`setup`, `interface`, `ports` and `folder` in the cluster file. "
                f"{log} ends:\n{ending}"
            )

    def _top_up(self) -> None:
        arguments = [self._head.scheduler.address, "--key", str(self._folder / "key.pem")]
        while self._live_jobs() < self._slurm.jobs and self._is_wanted():
            try:
                job = submit(worker_script(self._slurm, arguments), self._name, self._folder)
            except InputError as refusal:
                if self._jobs or isinstance(refusal, SlurmBusy):  # or else a limit on jobs
                    self._hopeful = time.monotonic()
                if time.monotonic() > self._hopeful + REFUSED_SECONDS:
                    raise
                self._refusal = str(refusal).splitlines()[-1]
                return
            if job.cluster not in self._clusters:  # as with --clusters=all
                self._clusters = self._clusters - {"", "all"} | {job.cluster}
            self._jobs[job], self._hopeful = ("PENDING", ""), time.monotonic()
        self._refusal = ""

    def _live_jobs(self) -> int:
        """A job can be COMPLETING for hours on a sick node."""
        return sum(state != "COMPLETING" for state, _ in self._jobs.values())

    def _cancel(self) -> None:
        for cluster in self._clusters:
            self._slurm_says(cluster, "scancel")
        self._jobs, self._refusal = {}, ""

    def _slurm_says(self, cluster: str, *command: str) -> str | None:
        """Run a command on our own jobs."""
        where = [f"--clusters={cluster}"] if cluster else []
        done = call([*command, *where, f"--name={self._name}", f"--user={os.getuid()}"])
        return None if done.returncode else done.stdout
