"""Running `transect` as real processes, and sweeps that take time without taking CPU."""

import contextlib
import ipaddress
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
import tomli_w
import xarray as xr

from transect import sweeps

TRANSECT = [sys.executable, "-P", "-m", "transect.cli"]

_SLEEPER = '''
import os
import time

import numpy as np

from transect.kernels.model import Model, Schema, Variable


class Sleeper(Model):
    """A run is `steps` naps, which it notes in the file $NAPS. It fails if a < 0."""

    class Parameters(Schema):
        a: float
        b: float = 0.0
        steps: int = 1

    def cost(self, point, n_points):
        return 2.0

    def variables(self):
        return {"y": Variable("height")}

    def start(self, points, streams):
        if points["a"][0] < 0:
            raise ValueError("<b>a</b> is negative")
        draw = float(np.ravel(streams.states("events"))[0] % 1000) / 1e4
        y = points["a"][0] + 2 * points["b"][0] + draw
        return {"y": np.array([[y]]), "step": np.array([0, points["steps"][0]])}

    def advance(self, state, work_budget):
        notes = os.environ.get("NAPS")
        if notes and not os.path.exists(f"{notes}.hurry"):
            time.sleep(0.05)
        state["step"][0] += 1
        state["y"] += np.sin(state["y"] * state["step"][0]) / 1000
        if notes:
            with open(notes, "a") as log:
                log.write(f"{os.environ.get('SLURM_JOB_ID', os.getpid())} {state['step'][0]}\\n")
        return state["step"][0] == state["step"][1]

    def progress(self, state):
        return state["step"][0] / state["step"][1]

    def results(self, state):
        return {"y": state["y"]}
'''
FOREVER = 10**6
LONG = 2100
"""Steps that outlast whatever a test does to them, until it says `hurry`."""


def sleeper(name="naps", seeds=1, **parameters):
    """A sweep with one task for each run."""
    model = {"model": "sleeper.py:Sleeper", "model_code": _SLEEPER}
    return model | {"name": name, "seeds": seeds, "parameters": {"a": [0.0, 1.0]} | parameters}


def write(path, document):
    Path(path).write_text(tomli_w.dumps(document))
    return Path(path)


def naps(log):
    """Who took each nap, and which step of its run it was."""
    lines = log.read_text().splitlines(keepends=True) if log.exists() else []
    return [tuple(map(int, line.split())) for line in lines if line.endswith("\n")]


def hurry(log):
    """From now on, naps take no time."""
    Path(f"{log}.hurry").touch()


def assert_same_as_local(store, sweep, client, scratch):
    """The store has the bits of an undisturbed run on `client`."""
    local = sweeps.run(sweep, scratch / "local.zarr", client=client, progress=False)
    assert (local["status"] == 1).all()
    xr.testing.assert_equal(sweeps.open(store).load(), local)


def wait_until(condition, seconds=120, explain=str):
    """Return the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Timed out. {explain()}"
        time.sleep(0.05)
    return value


def needs(problem):
    """Skip a test for the given reason, if there is one. Under CI it must run."""
    assert os.environ["TEST_MAY_NEED_SERVERS"] == "True", "Mark this test `servers`."
    if problem:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(problem)


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def listening(*processes):
    """The addresses at which the processes listen."""
    sockets = (each for process in processes for each in process.net_connections())
    return {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}


def is_loopback(address):
    return ipaddress.ip_address(address.ip).is_loopback


class Command:
    """A process in a session of its own. Leaving the block kills it with all that it started."""

    def __init__(self, *arguments, cwd=None, env=None):
        self._files = contextlib.ExitStack()
        folder = Path(self._files.enter_context(tempfile.TemporaryDirectory()))
        self._out, self._err = folder / "out", folder / "err"
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = psutil.Popen(
                list(map(str, arguments)),
                cwd=cwd,
                env=os.environ | {name: str(value) for name, value in (env or {}).items()},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for process in self.family():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()
        self._files.close()

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def family(self):
        """The process, then its descendants."""
        try:
            return [self.process, *self.process.children(recursive=True)]
        except psutil.NoSuchProcess:
            return []

    def until(self, condition, seconds=120):
        """`wait_until`, but give up as soon as the process has ended."""

        def look():
            ended, value = self.process.poll() is not None, condition()
            assert value or not ended, f"It ended with {self.process.returncode}.\n{self.err}"
            return value

        return wait_until(look, seconds, lambda: self.err)

    def says(self, pattern):
        """Wait for a match on standard error."""
        return self.until(lambda: re.search(pattern, self.err))

    def wait(self, seconds=120):
        wait_until(lambda: self.process.poll() is not None, seconds, lambda: self.err)
        return self.process.returncode
