"""The compile cache is never stale, survives races, and is not needed."""

import errno
import json
import os
import subprocess
import sys

import numpy as np
import pytest

from transect.kernels import Streams
from transect.kernels.compiled import draws, jit
from transect.kernels.compiled.jit import kernel

HELPER = """
from transect.kernels.compiled.jit import inline
from .deep import constants

@inline
def shift(x):
    return x + constants.STEP
"""
PROGRAM = """
import json, sys
from elsewhere.helper import shift
from transect.kernels.compiled.jit import kernel

@kernel
def twice(x):
    return 2 * shift(x)

answers = {text: twice(json.loads(text)) for text in sys.argv[1:]}
print(json.dumps([answers, sum(twice.stats.cache_hits.values())]))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "elsewhere" / "deep").mkdir(parents=True)
    (tmp_path / "elsewhere" / "helper.py").write_text(HELPER)
    (tmp_path / "elsewhere" / "deep" / "constants.py").write_text("STEP = 1")

    def start(*arguments, **environment):
        places = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}
        command = [sys.executable, "-B", tmp_path / "program.py", *arguments]
        return subprocess.Popen(command, env=os.environ | places | environment, stdout=-1)

    return start


def answer(process):
    return json.loads(process.communicate()[0])


def test_the_cache_is_shared_safely_and_dropped_when_a_helper_changes(start, tmp_path):
    both = {"1": 4, "0.25": 2.5}
    racers = [start("1", "0.25"), start("0.25", "1")]
    assert [answer(racer)[0] for racer in racers] == [both, both]
    assert answer(start("1", "0.25")) == [both, 2]
    (tmp_path / "elsewhere" / "unused.py").write_text("STEP = 3")
    assert answer(start("1")) == [{"1": 4}, 1]
    (tmp_path / "elsewhere" / "deep" / "constants.py").write_text("STEP = 2")
    assert answer(start("1")) == [{"1": 6}, 0]
    (tmp_path / "elsewhere" / "helper.py").write_text(HELPER.replace("x +", "x -"))
    assert answer(start("1")) == [{"1": -2}, 0]


def test_processes_that_start_together_compile_once(start):
    racers = [start("1") for _ in range(3)]
    assert sorted(answer(racer)[1] for racer in racers) == [0, 1, 1]


def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "cache_folder", lambda module: tmp_path)

    def hits():
        compiled = kernel(_thrice)
        assert compiled(2) == 6
        return sum(compiled.stats.cache_hits.values())

    def holed(data):
        return data[:2000] + bytes(64) + data[2064:]

    assert hits() == 0
    for suffix, harm in ("nbc", lambda data: b""), ("nbi", lambda data: b""), ("nbc", holed):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(harm(file.read_bytes()))
        assert [hits(), hits()] == [0, 1]


def test_a_disk_without_locks_still_keeps_the_cache(tmp_path, monkeypatch):
    def no_locks(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(jit, "cache_folder", lambda module: tmp_path)
    monkeypatch.setattr("fcntl.flock", no_locks)
    first, second = kernel(_thrice), kernel(_thrice)
    assert first(2) == second(2) == 6
    assert sum(second.stats.cache_hits.values()) == 1


def test_a_numba_with_another_cache_only_costs_time(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(jit, "cache_folder", lambda module: tmp_path)
    monkeypatch.delattr("numba.core.caching.Cache._index_key")
    assert kernel(_thrice)(2) == 6
    assert "every worker compiles for itself" in caplog.text and not list(tmp_path.rglob("*.nbi"))


def _thrice(x):
    return 3 * x


def test_a_cache_that_cannot_be_written_is_done_without(start, tmp_path):
    (tmp_path / f"transect-{os.getuid()}").touch()  # a file in the way stops root too
    assert answer(start("1", NUMBA_CACHE_DIR="/proc/none")) == [{"1": 4}, 0]
    assert not list(tmp_path.rglob("*.nbi"))


@kernel
def _draw(words, out, bound):
    rng = draws.load(words)
    for i in range(len(out)):
        if bound:
            out[i], rng = draws.below(rng, bound)
        else:
            out[i], rng = draws.bits(rng)


def test_the_generator_is_xoshiro256_plus_plus():
    out = np.zeros(4, np.uint64)
    _draw(np.array([1, 2, 3, 4], np.uint64), out, 0)
    # The test vector of the rand_xoshiro crate, from Blackman and Vigna's C program.
    assert out.tolist() == [41943041, 58720359, 3588806011781223, 3591011842654386]


def test_bounded_draws_have_no_modulo_bias():
    """Without rejection, multiples of three would be half of these draws, not a third."""
    out = np.zeros(90_000, np.uint64)
    _draw(Streams("test", 0, np.arange(1), {}).states("events")[0], out, 3 << 30)
    assert abs((out % 3 == 0).sum() - 30_000) < 5 * np.sqrt(90_000 * 2 / 9)


def test_streams_follow_labels_alone():
    def states(seeds=(0, 1), purpose="events", root=0, **labels):
        return Streams("m", root, np.array(seeds), {"x": 0.3} | labels).states(purpose)

    assert (states(x=0.1 + 0.2) == states()).all()
    assert (states([1]) == states()[1]).all()
    others = [states(), states(purpose="start"), states(root=1), states(x=0.3 + 1e-11)]
    assert len(np.unique(others)) == np.size(others)
