"""What `plan` says. How well it predicts the time is measured in benchmarks/."""

import math

import pytest
from processes import write
from stores import contents, small, toy

from transect import sweeps
from transect.sweeps.tools import timing


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(timing, "_SECONDS_IN_ALL", 0.2)


@pytest.fixture
def clock(monkeypatch):
    """Makes the toy model's sleeping count as CPU time, and nothing else."""
    slept = [0.0]

    def sleep(seconds):
        slept[0] += seconds

    monkeypatch.setattr("time.thread_time", lambda: slept[0])
    monkeypatch.setattr("time.sleep", sleep)


@pytest.mark.parametrize(("steps", "claimed"), [(2, 1.0), (5000, 1.0), (5000, 1e4)])
def test_time_comes_from_the_kernel_and_not_from_its_claim(tmp_path, clock, steps, claimed):
    run = {"steps": steps, "step_seconds": 0.002, "cost": claimed}
    plan = sweeps.plan(toy(12, run, a=range(8), n=[1, 2]), tmp_path / "a.zarr", workers=4)
    blocks = 12 * 2 * 2  # at these claims a block is one seed of four points
    assert plan.cpu_seconds == pytest.approx(blocks * steps * 0.002, rel=0.01)
    assert plan.cpu_range is None and plan.runs == 192
    assert plan.wall_seconds > plan.cpu_seconds / 4


def test_a_plan_writes_nothing_and_counts_what_is_left(tmp_path, client, transect_cli):
    store = tmp_path / "a.zarr"
    plan = sweeps.plan(toy(4, a=range(8)), store)
    assert not store.exists()
    sweeps.run(toy(4, a=range(8)), store, client=client)
    before = contents(store)
    assert plan.files == len([name for name in before if "locks" not in name])
    shown = transect_cli("plan", write(tmp_path / "a.toml", toy(6, a=[*range(8)])))
    assert shown.code == 0 and "16, beside 32 in the store" in shown.out
    assert "Nothing to do" in transect_cli("plan", write(tmp_path / "a.toml", toy(4, a=1.0))).out
    assert contents(store) == before


def test_runs_that_absorb_get_a_range_and_empty_lanes_a_note(tmp_path):
    plan = sweeps.plan(small("voter"), tmp_path / "a.zarr")
    assert plan.cpu_range[0] < plan.cpu_seconds < plan.cpu_range[1] < math.inf
    assert any("4 of the 512 points" in note for note in plan.notes)
    full = small("voter")
    full["parameters"] = {"p": {"start": 0.1, "stop": 0.5, "num": 512}, "g": 0.5, "N": 16}
    plan = sweeps.plan(full, tmp_path / "a.zarr")
    assert plan.cpu_range is None and not any("carries" in note for note in plan.notes)


def test_a_function_that_cannot_pause_does_not_hold_up_the_plan(tmp_path, monkeypatch):
    monkeypatch.setattr(timing, "_PATIENCE_SECONDS", 0.3)
    code = "import threading\ndef slow(x: float = 1) -> float:\n    threading.Event().wait()"
    plan = sweeps.plan({"model": "m.py:slow", "model_code": code}, tmp_path / "a.zarr")
    assert plan.cpu_range[1] == math.inf and "guess" in plan.notes[0]


def test_progress_that_is_only_rounding_is_not_extrapolated(tmp_path, clock, monkeypatch):
    sweep = sweeps.Sweep.load(toy(1, {"steps": 5000, "step_seconds": 0.002}))
    model = type(sweep.recipe.model())
    monkeypatch.setattr(model, "progress", lambda _, state: 0.5 + 1e-16 * state["step"])
    plan = sweeps.plan(sweep, tmp_path / "a.zarr")
    assert plan.cpu_seconds < 100 and plan.cpu_range[1] == math.inf
