"""What `run` says while it works, and when it ends."""

import numpy as np
from processes import write
from stores import drive

from transect.cli.main import COMMANDS

SLOW_TO_COMPILE = """
import time
from numba.core import event

def f(x: float) -> float:
    if x == 1:
        with event.trigger_event("numba:compile"):
            time.sleep(0.8)
    time.sleep(0.1)
    return x
"""


def test_compiling_is_announced(tmp_path, client):
    def said(x):
        seen = []
        sweep = {"model": "f.py:f", "model_code": SLOW_TO_COMPILE, "parameters": {"x": x}}
        drive(sweep, tmp_path / f"{x}.zarr", client, observer=seen.append)
        return any("compiling" in state.message for state in seen)

    assert said(1.0) and not said(2.0)


def test_progress_never_goes_back_between_rounds(tmp_path, client):
    target = {"result": "F_B", "error": 0.03, "max_seeds": 1000}
    sweep, seen = {"model": "vmd", "parameters": {"L": 2, "rho": 2}, "target": target}, []
    drive(sweep, tmp_path / "a.zarr", client, observer=seen.append)
    fractions = [state.fraction for state in seen]
    assert "round 3" in [state.message for state in seen]
    assert np.diff(fractions).min() >= 0 and fractions[-2] < fractions[-1] == 1


def test_run_ends_with_the_warnings_and_the_next_command(tmp_path, client, transect_cli):
    parameters = {"p": 0.1, "g": 0.9, "rho0": 1.0, "N": 2000}
    run = {"duration": 10, "burn_in": 0}
    write(
        tmp_path / "a b.toml", {"model": "voter", "seeds": 8, "parameters": parameters, "run": run}
    )
    ended = transect_cli("run", "a b.toml", "--scheduler", client.scheduler.address, cwd=tmp_path)
    assert ended.code == 0 and "warning: burn_in = 0 is too short" in ended.err
    assert ended.err.endswith("Next: transect plot 'a b.zarr'\n")


def test_help_shows_no_value_after_a_flag(transect_cli):
    for command in [], *([name] for names in COMMANDS.values() for name in names):
        shown = transect_cli(*command, "--help").out
        assert "--help" in shown and "<bool>" not in shown
