"""Damage is noticed, named and repaired."""

import shutil

import pytest
import xarray as xr
import zarr
from stores import assert_same_bits, drive, small, toy

from transect import sweeps
from transect.kernels import InputError

SWEEP = toy(4, a=[0.0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8])  # chunks of 4 values by 2 seeds
HARMS = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-3]),
    "emptied": lambda path: path.write_bytes(b""),
    "altered": lambda path: path.write_bytes(
        bytes([path.read_bytes()[0] ^ 1]) + path.read_bytes()[1:]
    ),
    "missing": lambda path: path.unlink(),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("clean") / "a.zarr"
    sweeps.run(SWEEP, store, client=client)
    return store


@pytest.fixture
def store(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "a.zarr")


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("key", ["x/c/1/0", "digits/c/1/0/0", "status/c/1/0"])
def test_a_damaged_chunk_costs_only_its_runs(store, clean, client, transect_cli, key, harm):
    HARMS[harm](store / key)
    with pytest.raises(InputError, match=f"{key}.*verify --repair"):
        sweeps.open(store).load()
    assert sweeps.open(store).sel(a=0.2).load().x.notnull().all()
    found = transect_cli("verify", store)
    problem = "missing" if harm == "missing" else "truncated or altered"
    assert found.code == 1 and found.out.startswith(f"{key} is {problem}\n8 runs")

    assert sweeps.verify(store, repair=True).runs_lost == 8
    ds = xr.open_zarr(store).load()
    lost = (ds.a >= 0.5) & (ds.seed < 2)
    assert (ds.status == xr.where(lost, 0, 1)).all() and (ds.x.isnull() == lost).all()
    assert drive(SWEEP, store, client).computed == 8
    assert_same_bits(store, clean)
    assert transect_cli("verify", store).code == 0


@pytest.mark.parametrize("harm", ["truncated", "missing"])
@pytest.mark.parametrize("key", ["zarr.json", "x/zarr.json", "a/c/0", "seed/c/0", "kind/c"])
def test_damaged_labels_cost_no_run(store, clean, key, harm):
    HARMS[harm](store / key)
    assert list(sweeps.verify(store).damaged) == [key]
    assert sweeps.verify(store, repair=True).repaired
    assert sweeps.verify(store).ok
    xr.testing.assert_identical(xr.open_zarr(store), xr.open_zarr(clean))


def test_recomputing_finds_what_checksums_cannot(store):
    assert sweeps.verify(store, rerun=99, sweep=SWEEP).runs_recomputed == 32
    assert sweeps.verify(store, rerun=5, sweep=SWEEP).ok
    zarr.open_array(store / "x", mode="r+")[2, 3] *= 1 + 2**-52
    assert sweeps.verify(store).ok
    assert sweeps.verify(store, rerun=32, sweep=SWEEP).mismatches == ["a=0.3, seed=3: x"]


def test_code_in_a_store_is_not_run(store):
    with pytest.raises(InputError, match="--sweep"):
        sweeps.verify(store, rerun=1)


def test_the_last_digits_of_another_c_library_raise_no_alarm(tmp_path, client):
    ours, theirs = tmp_path / "a.zarr", tmp_path / "b.zarr"
    sweeps.run(small("clvmd"), ours, client=client)
    times = zarr.open_array(shutil.copytree(ours, theirs) / "absorption_time", mode="r+")
    for name, factor, alarms in ("c.zarr", 1 + 2**-50, 0), ("d.zarr", 1 + 1e-9, 12):
        times[...] *= factor
        assert len(sweeps.verify(theirs, rerun=12).mismatches) == alarms
        assert sweeps.merge([ours, theirs], tmp_path / name).differing == alarms
