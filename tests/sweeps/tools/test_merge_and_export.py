import json
import shutil
import tracemalloc

import pyarrow.parquet
import pytest
import xarray as xr
import zarr
from stores import SMALL, assert_same_bits, contents, drive, small, toy

from transect import sweeps
from transect.kernels import InputError


@pytest.fixture
def make(tmp_path, client):
    def make(name, sweep):
        sweeps.run(sweep, tmp_path / name, client=client, progress=False)
        return tmp_path / name

    return make


def test_merged_stores_are_one_sweep_that_can_be_finished(make, tmp_path, client, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TOY_RAISE", "0.2")
        a = make("a", toy(3, a=[0.2, 0.1], n=2))
    b, c = make("b", toy(2, n=[4, 2], a=[0.2, 0.3])), make("c", toy(1, a=0.1, n=2, kind="plain"))
    before = contents(a), contents(b)
    merged = sweeps.merge([a, b, c], tmp_path / "all")
    assert (merged.done, merged.shared, merged.differing) == (3 + 8, 1, 0)
    assert (contents(a), contents(b)) == before and sweeps.verify(merged.store).ok
    ds = sweeps.open(merged.store)
    assert ds.status.sel(a=0.2).values.tolist() == [[1, 1, 2], [1, 1, 3]]
    assert "no luck" in ds.attrs["failures"] and len(json.loads(ds.attrs["history"])) == 3
    whole = toy(3, a=[0.1, 0.2, 0.3], n=[2, 4])
    assert drive(whole, merged.store, client, retry_failed=True).computed == 18 - 11
    assert_same_bits(merged.store, make("fresh", whole))


def test_points_and_returned_arrays_merge(make, tmp_path):
    code = "import numpy\ndef f(n: int, k: int) -> list: return numpy.full(n, k)"
    model = {"model": "m.py:f", "model_code": code}
    a = make("a", model | {"points": {"n": [1, 2], "k": [5, 6]}})
    b = make("b", model | {"parameters": {"n": [2, 3], "k": 6}})
    fresh = make("fresh", model | {"points": {"n": [1, 2, 3], "k": [5, 6, 6]}})
    assert_same_bits(sweeps.merge([a, b], tmp_path / "all").store, fresh)


def test_other_bits_are_reported_and_other_settings_refused(make, tmp_path, transect_cli):
    a = make("a", toy(2, a=[0.1, 0.2]))
    b = shutil.copytree(a, tmp_path / "b")
    zarr.open_array(b / "x", mode="r+")[1, 0] *= 1 + 2**-52
    ended = transect_cli("merge", a, b, "--store", tmp_path / "all")
    assert ended.code == 1 and "1 of those differ" in ended.out and "a=0.2, seed=0: x" in ended.out
    assert_same_bits(tmp_path / "all", a)
    for other, store, words in [
        (make("c", toy(run={"steps": 2})), "new", "steps = 1 in the first and 2 in the second"),
        (make("d", toy() | {"root_seed": 1}), "new", "root_seed = 0 in the first and 1"),
        (b, "a", "exists, and was left as it is"),
    ]:
        refused = transect_cli("merge", a, other, "--store", tmp_path / store)
        assert refused.code == 2 and words in refused.err and not (tmp_path / "new").exists()


MODEL = """
from typing import Literal, NamedTuple
class R(NamedTuple):
    size: float
    alive: bool
    winner: Literal["A", "B"]
    series: list[float]
def f(rng, n: int, site: str = "bog") -> R:
    return R(6 / n, n > 1, "AB"[n > 1], [n] * n)
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    """It has been cut anew, and has runs that failed or were not requested."""
    store, model = (
        tmp_path_factory.mktemp("export") / "a.zarr",
        {"model": "m.py:f", "model_code": MODEL},
    )
    sweeps.run(model | {"seeds": 2, "parameters": {"n": [2]}}, store, client=client)
    sweeps.run(model | {"parameters": {"n": [1, 0]}}, store, client=client)
    return store


@pytest.mark.parametrize("name", ["a.zip", "a.nc"])
def test_an_exported_file_reads_as_its_store(store, tmp_path, transect_cli, name):
    assert transect_cli("export", store, "--output", tmp_path / name).code == 0
    assert_same_bits(tmp_path / name, store)
    assert transect_cli("query", tmp_path / name).out == transect_cli("query", store).out


@pytest.mark.parametrize("model", SMALL)
def test_netcdf_keeps_the_rules_of_cf(model, tmp_path, client):
    sweeps.run(small(model), store := tmp_path / "a.zarr", client=client)
    output = sweeps.export(store, tmp_path / "a.nc")
    assert_same_bits(output, store)
    with xr.open_dataset(output, mask_and_scale=False) as ds:
        assert ds.attrs["Conventions"] == "CF-1.11" and ds.attrs["title"]
        assert not [name for name in ds.coords if "_FillValue" in ds[name].attrs]
        for variable in ds.variables.values():
            assert variable.attrs.get("units", "1") == "1"
            assert variable.attrs.get("flag_values", variable).dtype == variable.dtype


def test_netcdf_has_only_units_that_cf_knows(tmp_path, client):
    known, unknown = ["days", "kg m-2", "1/yr", "km^2 per year"], ["generations", "seeds per m2"]
    fields = {f"y{i}": units for i, units in enumerate(known + unknown)}
    code = "from typing import *\nclass R(NamedTuple):\n"
    code += "".join(f"    {y}: Annotated[float, 'y', {units!r}]\n" for y, units in fields.items())
    code += f"def f() -> R: return R(*range({len(fields)}))"
    sweeps.run({"model": "m.py:f", "model_code": code}, tmp_path / "a.zarr", client=client)
    ds = sweeps.open(sweeps.export(tmp_path / "a.zarr", tmp_path / "a.nc"))
    assert [(ds[y].long_name, ds[y].units) for y in fields] == [
        *(("y", units) for units in known),
        *((f"y ({units})", "1") for units in unknown),
    ]


def test_a_zip_file_is_a_store_that_cannot_be_changed(store, tmp_path, transect_cli):
    archive = sweeps.export(store, tmp_path / "a.zip")
    assert transect_cli("status", archive).out == transect_cli("status", store).out
    assert transect_cli("verify", archive).code == 0
    assert "can only be read" in transect_cli("verify", archive, "--repair").err
    with zarr.storage.ZipStore(archive) as plain:
        xr.testing.assert_equal(xr.open_zarr(plain).load(), xr.open_zarr(store).load())
    by_hand = shutil.make_archive(tmp_path / "by hand", "zip", store.parent, store.name)
    assert_same_bits(sweeps.merge([archive, by_hand], tmp_path / "b.zarr").store, store)


def test_parquet_has_a_row_for_each_run(store, tmp_path):
    table = pyarrow.parquet.read_table(sweeps.export(store, tmp_path / "a.parquet"))
    assert table.to_pydict() == {
        "n": [0, 1, 2, 2],
        "seed": [0, 0, 0, 1],
        "site": ["bog"] * 4,
        "status": ["failed", "done", "done", "done"],
        "size": [None, 6, 3, 3],
        "alive": [None, False, True, True],
        "winner": [None, "A", "B", "B"],
        "series": [None, [1, None], [2, 2], [2, 2]],
    }
    assert json.loads(table.schema.metadata[b"transect"])["labels"] == {"series_index": [0, 1]}


@pytest.mark.parametrize("suffix", [".zip", ".nc", ".parquet"])
def test_a_failed_export_leaves_the_old_file(store, tmp_path, suffix):
    damaged = shutil.copytree(store, tmp_path / "a.zarr")
    shutil.rmtree(damaged / "size")
    (output := tmp_path / f"a{suffix}").write_text("old")
    with pytest.raises(InputError, match="missing"):
        sweeps.export(damaged, output)
    assert output.read_text() == "old" and len(list(tmp_path.iterdir())) == 2
    with pytest.raises(InputError, match=r"ends in \.nc"):
        sweeps.export(store, tmp_path / "a.xlsx")


@pytest.mark.slow
def test_export_holds_a_part_at_a_time(make, tmp_path, monkeypatch):
    monkeypatch.setattr("transect.analysis.dataset.slabs.SLAB_VALUES", 2**16)
    code = "import numpy\ndef f(rng) -> list: return rng.random(50_000)"
    sweep = {"model": "m.py:f", "model_code": code, "seeds": 200, "seconds_per_run": 1}
    store = make("a", sweep)
    for suffix in ".zip", ".nc", ".parquet":
        tracemalloc.start()
        output = sweeps.export(store, tmp_path / f"a{suffix}")
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak < output.stat().st_size / 3
