import io
import math

import numpy as np
import pytest
from PIL import Image
from toy_runs import runs_of

from transect import sweeps
from transect.deploy.dashboard.diagram import MAX_CHUNKS, MAX_RUNS, choose_sample, draw
from transect.sweeps.store.storage.folder import Folder

GREY, ORANGE, YELLOW = (0xDF, 0xE3, 0xE8), (0xD5, 0x5E, 0x00), (0xFD, 0xE7, 0x24)


def chunked(ds, *chunks):
    dims = ds["status"].dims
    ds["status"].encoding["preferred_chunks"] = dict(zip(dims, chunks or [1] * 9, strict=False))
    return ds


def area(png, colour):
    pixels = np.asarray(Image.open(io.BytesIO(png)).convert("RGB")).astype(int)
    return (abs(pixels - colour).max(-1) <= 1).sum()


def test_pending_failed_and_finished_points_get_their_share_of_the_map():
    status = np.array([[0, 0, 0, 2], [1, 1, 1, 1]])[..., None]
    y = np.array([[0, 0, 0, 0], [0.0, 5, 5, 2]])[..., None]
    png, _ = draw(chunked(runs_of({"a": [1, 2], "b": [1, 2, 3, 4]}, status, y=y)))
    cell = area(png, ORANGE)
    # Cells are about 100 pixels a side, and a border may fall a pixel either way.
    assert area(png, GREY) / cell == pytest.approx(3, rel=0.05)
    assert area(png, YELLOW) / cell == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    ("coords", "shape", "result"),
    [
        ({"a": [1.0, 10, 1000]}, (3, 2), "y"),
        ({"a": ["$x^{$", "b"], "b": [1, 2, 3]}, (2, 3, 2), "y"),
        ({"a": [1, 2], "b": [1, 2, 3], "c": [True, False], "d": [1, 2]}, (2, 3, 2, 2, 1), "winner"),
        ({"a": ("point", [3.0, 1, 2]), "b": ("point", ["u", "$", "u"])}, (3, 2), "y"),
        ({"N": [1, 2], "a": ("point", [3.0, 1, 2]), "b": ("point", [1, 1, 1])}, (2, 3, 1), "y"),
        ({"a": [1.0], "b": [2]}, (1, 1, 1), "y"),
    ],
)
@pytest.mark.parametrize("status", [0, 1])
@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning:matplotlib")
def test_every_shape_of_store_is_drawn(coords, shape, result, status):
    values = np.arange(math.prod(shape)).reshape(shape) % 3
    values = values.astype("int8" if result == "winner" else float)
    png, _ = draw(chunked(runs_of(coords, status, **{result: values})))
    assert Image.open(io.BytesIO(png)).format == "PNG"


def test_one_point_has_no_diagram():
    png, caption = draw(chunked(runs_of({"a": 1.0}, y=np.zeros(4))))
    assert png is None and caption.startswith("No diagram")


@pytest.mark.parametrize("chunks", [(1, 1, 1), (16, 32, 1), (1, 1, 64), (100, 100, 4)])
def test_a_million_runs_are_sampled_within_bounds_and_to_the_edges(chunks):
    ds = runs_of({"a": np.arange(200), "b": np.arange(50)}, y=np.zeros((200, 50, 100), "float32"))
    sample = choose_sample(chunked(ds, *chunks))
    positions = [*sample.axes.values(), np.arange(sample.seeds)]
    touched = math.prod(len(set(p // c)) for p, c in zip(positions, chunks, strict=True))
    assert touched <= MAX_CHUNKS and math.prod(map(len, positions)) <= MAX_RUNS
    assert [(p[0], p[-1]) for p in sample.axes.values()] == [(0, 199), (0, 49)]
    assert min(map(len, sample.axes.values())) >= 15


def test_a_real_store_is_read_only_where_it_is_sampled(tmp_path, client, monkeypatch):
    sweep = {
        "model": "sum.py:total",
        "model_code": "def total(a: int, b: int) -> float:\n    return a + b\n",
        "parameters": {"a": list(range(10)), "b": list(range(10))},
        "seconds_per_run": 10.0,
    }
    sweeps.run(sweep, tmp_path / "a.zarr", client=client, progress=False)
    ds, read, get = sweeps.open(tmp_path / "a.zarr"), [], Folder.get
    monkeypatch.setattr("transect.deploy.dashboard.diagram.MAX_CHUNKS", 16)
    monkeypatch.setattr(Folder, "get", lambda self, key: read.append(key) or get(self, key))
    png, caption = draw(ds)
    assert 0 < len(read) <= 2 * 16 and area(png, YELLOW) > 0 and area(png, GREY) < 100
    assert "of 10 values of a" in caption
