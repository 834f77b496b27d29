"""A function is passed as itself, from a script or from a notebook."""

import dataclasses
import functools
import math
import runpy
import threading
from typing import NamedTuple

import numba
import numpy as np
import pytest
from jupyter_client.manager import start_new_kernel

from transect import sweeps
from transect.kernels import InputError, Streams


@dataclasses.dataclass
class Rates:
    birth: float

    def doubled(self):
        return 2 * self.birth


class Result(NamedTuple):
    size: float
    is_large: bool


def tripled(function):
    def wrapper(x):
        return 3 * function(x)

    return wrapper


@tripled
def one(x):
    return x


@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1


def plain_square(x):
    return x * x


RATES, WEIGHTS, NAMES = Rates(0.25), np.arange(4.0), {"b", "a"}
SHAPES = {"up": lambda x: x + 1, "down": lambda x: x - 1}
square = numba.njit(plain_square)


def value_of(function, **parameters):
    sweep = sweeps.Sweep.load({"model": function, "parameters": parameters})
    model = sweep.recipe.model()
    state = model.start(sweep.grid.points(), Streams("f", 0, np.arange(1), {}))
    while not model.advance(state, 10**9):
        pass
    assert not model.failures(state)
    return [each.item() for each in model.results(state).values()], sweep.recipe.model_version


def test_a_function_brings_what_it_uses():
    def make(offset):
        def f(x: float, limit: float = offset * math.inf) -> Result:
            size = RATES.doubled() + WEIGHTS.sum() + len(NAMES) + one(x) + factorial(3) + offset
            return Result(size + SHAPES["down"](x) + square(x), size > limit)

        return f

    values, version = value_of(make(100), x=2)
    assert values == list(make(100)(2.0))
    assert value_of(make(100), x=2)[1] == version != value_of(make(101), x=2)[1]


def test_what_cannot_travel_is_named():
    lock, typed = threading.Lock(), {}

    def f() -> float:
        return lock.locked()

    exec("def f() -> float: return 1", typed)
    for model, words in [
        (f, "uses lock, which cannot be sent"),
        (typed["f"], "has not kept the text of f"),
        (functools.partial(one, 1), "put fixed arguments under parameters"),
    ]:
        with pytest.raises(InputError, match=words):
            sweeps.Sweep.load({"model": model})


def test_a_script_brings_its_neighbours_and_is_not_read_once_edited(tmp_path, monkeypatch):
    (tmp_path / "a_neighbour.py").write_text("def half(x): return x / 2")
    (tmp_path / "cover.txt").write_text("8")
    (script := tmp_path / "script.py").write_text(
        "from pathlib import Path\n"
        "from a_neighbour import half\n"
        "COVER = Path(__file__).parent / 'cover.txt'\n"
        "def f() -> float: return half(float(COVER.read_text()))\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    f = runpy.run_path(script)["f"]
    assert value_of(f)[0] == [4]
    assert list(sweeps.Sweep.load({"model": f}).recipe.files) == ["a_neighbour.py", "cover.txt"]
    script.write_text(script.read_text().replace("return", "return 1 +"))
    with pytest.raises(InputError, match="has been edited since f was imported"):
        sweeps.Sweep.load({"model": f})


CELLS = [
    """
    import numba, numpy as np
    from typing import NamedTuple
    from transect import sweeps
    STEP = 2.0

    class Result(NamedTuple):
        place: float
        is_far: bool

    @numba.njit
    def stride(n):
        return STEP * n
    """,
    """
    %env UNUSED=1
    def walk(rng, n: int) -> Result:
        return Result(stride(n) + rng.integers(1), n > 1)

    sweep = {"model": walk, "seeds": 2, "parameters": {"n": [1, 2]}}
    sweeps.run(sweep, "walk.zarr", workers=1).place.values.tolist()
    """,
    'sweeps.status("walk.zarr")',
    'sweeps.plan(sweep, "walk.zarr")',
    'STEP = 3.0\nsweeps.run(sweep, "walk.zarr")',
    """
    STEP = 2.0
    def walk(rng, n: int) -> Result:
        # The same, but for this remark.
        return Result(stride(n) + rng.integers(1), n > 1)
    sweeps.plan(sweep | {"model": walk}, "walk.zarr").runs
    """,
    """
    def walk(rng, n: int) -> Result:
        return Result(stride(n), n > 1)
    sweeps.run(sweep | {"model": walk}, "walk.zarr")
    """,
    """
    class Site:
        area = 1.0

        def density(self, n):
            return self.area / n
    """,
    """
    Site.area = 6.0
    def crowd(n: int) -> float:
        return Site().density(n)
    ds = sweeps.run({"model": crowd, "parameters": {"n": [0, 2]}}, "crowd.zarr", workers=1)
    ds.result.values[1].item(), ds.attrs["failures"]
    """,
]


@pytest.mark.servers
def test_in_a_real_notebook(tmp_path, monkeypatch, transect_cli):
    for name in "JUPYTER_RUNTIME_DIR", "IPYTHONDIR":
        monkeypatch.setenv(name, str(tmp_path / "jupyter"))
    shown = []

    def note(message):
        if message["msg_type"] in ("execute_result", "error"):
            content = message["content"]
            shown.append(content.get("evalue") or content["data"]["text/plain"])

    kernel, notebook = start_new_kernel(cwd=tmp_path)
    try:
        for cell in CELLS:
            notebook.execute_interactive(cell.lstrip("\n"), output_hook=note, stop_on_error=False)
    finally:
        notebook.stop_channels()
        kernel.shutdown_kernel(now=True)
    values, status, plan, new_constant, unchanged, redefined, crowd = shown
    assert "3.0" in crowd and "cell In[8], line 5: ZeroDivisionError" in crowd
    assert values == "[[2.0, 2.0], [4.0, 4.0]]" and unchanged == "0"
    assert f"{status}\n" == transect_cli("status", tmp_path / "walk.zarr").out
    assert plan.startswith("Nothing to do")
    assert "has been edited" in new_constant and "has been edited" in redefined
    monkeypatch.setattr("transect.kernels.custom.files._load", lambda *_: pytest.fail("it ran"))
    assert transect_cli("query", tmp_path / "walk.zarr").code == 0
