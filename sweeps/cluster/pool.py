"""The program that keeps single-threaded Dask workers alive on one machine.

A laptop, a Slurm job and a Kubernetes pod all run it:

    python -m transect.sweeps.worker_pool ADDRESS --key FILE --processes N

It loads the libraries once and forks each worker, so N workers start as fast as one and a dead one
is replaced at once. Without an address, it reads address, key and N from standard input and lives
only as long as that pipe, which ties it to the driver even through kill -9.
"""

import argparse
import asyncio
import gc
import importlib
import json
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import tempfile
import threading
import time
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, NoReturn

from transect.kernels.errors import InputError
from transect.sweeps.cluster import tls
from transect.sweeps.cluster.memory import MemoryGuard
from transect.sweeps.cluster.offspring import adopt_orphans, end_offspring

# These are read when the libraries load.
ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}
CONNECT_SECONDS = 30
DRAIN_SECONDS = 4.0
# Forking is unsafe on macOS. A spawned worker imports this module, never the user's script.
_FORKS = sys.platform == "linux"
_FIREWALL = (
    "If the driver is running, a firewall may close that port to this machine. Ask which ports are "
    'open, and give them as ports = "50000-50100" under [slurm], or one to `serve --listen`.'
)
_NO_SCHEDULER = 69  # a worker's exit code; EX_UNAVAILABLE


def main() -> None:
    parser = argparse.ArgumentParser(description="Keep Dask workers for transect alive.")
    parser.add_argument("address", nargs="?", help="the scheduler, as tls://HOST:PORT")
    parser.add_argument("--key", type=Path, help="the cluster's key file")
    parser.add_argument("--processes", type=int, default=1, help="the number of workers")
    options = parser.parse_args()
    if options.address and not options.key:
        parser.error("an address needs --key")

    os.environ.update(ENVIRONMENT)
    gc.disable()
    try:
        if _FORKS:
            _load_libraries()
    except InputError as error:
        sys.exit(str(error))
    gc.freeze()  # collections would copy the pages that the workers share
    gc.enable()

    if options.address:
        address, key, processes = options.address, tls.read_key(options.key), options.processes
        lifeline = []
    elif line := sys.stdin.readline():
        address, key, processes = json.loads(line)
        lifeline = [sys.stdin.fileno()]
    else:
        return
    with tempfile.TemporaryDirectory(prefix="transect-workers-") as scratch:
        code = _supervise(processes, (address, key, scratch), lifeline)
    os._exit(code)


def _load_libraries() -> None:
    """What each worker would otherwise do before its first run. None of it starts a thread."""
    from transect.kernels.compiled.internals import load_compiler

    for module in "transect.sweeps.tasks.task", "transect.sweeps.cluster.worker":
        importlib.import_module(module)
    load_compiler()


def _supervise(processes: int, arguments: tuple[Any, ...], lifeline: list[int]) -> int:
    """Replace workers until told to stop, or until the scheduler cannot be reached."""
    context: Any = multiprocessing.get_context("fork" if _FORKS else "spawn")
    told_to_stop, tell = os.pipe()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os.write(tell, b"."))

    adopt_orphans()
    workers: list[BaseProcess] = []
    guard = MemoryGuard()
    try:
        while True:
            while len(workers) < processes:
                workers.append(context.Process(target=_work, args=arguments))
                workers[-1].start()
            watched = [told_to_stop, *lifeline, *(worker.sentinel for worker in workers)]
            # A process that a model has forked keeps its dead worker's sentinel open.
            pause = guard.look(worker.pid or 0 for worker in workers) if processes > 1 else 1
            ready = multiprocessing.connection.wait(watched, timeout=pause)
            if told_to_stop in ready:
                _drain(workers)
                return 0
            if any(pipe in ready for pipe in lifeline):
                return 0
            if any(worker.exitcode == _NO_SCHEDULER for worker in workers):
                return 1
            workers = [worker for worker in workers if worker.is_alive()]
            if len(workers) < processes:
                if _FORKS:
                    end_offspring(spared=[worker.pid or 0 for worker in workers])
                time.sleep(0.05)  # workers that die at birth must not take a whole core
    finally:
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.join()
        end_offspring()


def _drain(workers: list[BaseProcess]) -> None:
    for worker in workers:
        worker.terminate()
    deadline = time.monotonic() + DRAIN_SECONDS + 1
    for worker in workers:
        worker.join(max(deadline - time.monotonic(), 0))


def _work(address: str, key: str, scratch: str) -> NoReturn:
    """Be one worker."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    adopt_orphans()
    tempfile.tempdir = scratch  # which the pool removes, however the worker ends
    threading.Thread(target=_die_with_pool, daemon=True).start()
    from transect.sweeps.cluster.worker import serve

    try:
        asyncio.run(serve(address, key, scratch, CONNECT_SECONDS, DRAIN_SECONDS))
    except Exception as error:
        cause = repr(error.__cause__ or error)
        print(
            f"A worker could not join {address}: {cause}\n{_FIREWALL}", file=sys.stderr, flush=True
        )
    os._exit(_NO_SCHEDULER)


def _die_with_pool() -> None:
    pool = multiprocessing.parent_process()
    assert pool is not None
    pool.join()
    end_offspring()
    os._exit(1)
