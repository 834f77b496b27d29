"""A store holds what the model gave under the right names, and others can read it."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr
from packaging.version import Version
from stores import assert_same_bits, drive, small, toy
from toy_runs import use_theory

from transect import analysis, sweeps
from transect.kernels import InputError
from transect.sweeps.store.storage.folder import Folder
from transect.sweeps.work import history

MODEL = """
import numpy as np
from transect.kernels import Model, Schema, Variable

class M(Model):
    class Parameters(Schema):
        birth: float | None = None
        death: float | None = None
        time: int | float | None = None
        n: int | None = None
        N: int | None = None

    def variables(self):
        return {{"y": Variable("y", {variable})}}

    def axes(self, points):
        return {axes}

    def start(self, points, streams):
        return {{name: values.item() for name, values in points.items()}}

    def advance(self, state, work_budget):
        return True

    def results(self, state):
        return {{"y": np.array([[{value}]])}}
"""


def model(value="1", variable="", axes="{}", **parameters):
    code = MODEL.format(value=value, variable=variable, axes=axes)
    return {"model": "m.py:M", "model_code": code, "parameters": parameters}


@pytest.fixture
def run(tmp_path, client):
    def run(sweep, store="a.zarr", **options):
        return sweeps.run(sweep, tmp_path / store, client=client, **options)

    return run


def test_reuse_matches_names_as_well_as_values(run, tmp_path):
    value = "state.get('birth', 0) - state.get('death', 0)"
    run(model(value, birth=[1, 2]))
    ds = run(model(value, death=[1, 2]), "b.zarr", reuse=tmp_path / "a.zarr")
    assert ds.y.values.ravel().tolist() == [-1, -2]


def test_a_dimension_cannot_take_a_name_that_is_in_use(run):
    series = {"value": "[1, 2]", "variable": "dims=('time',)", "axes": "{'time': ['a', 'b']}"}
    for time in [10, 20, 30], 10:
        with pytest.raises(InputError, match="y lies along time, which is also"):
            run(model(**series, time=time))
    with pytest.raises(InputError, match="lies along seed"):
        run(model(variable="dims=('seed',)"))
    assert run(model(**series)).time.values.tolist() == ["a", "b"]


def test_growing_relabels_nothing(run):
    axes = "{'x': np.linspace(0, points['n'].max(), 2)}"
    first = run(model("[1, 2]", "dims=('x',)", axes, n=[1]))
    with pytest.raises(InputError, match="labels x otherwise"):
        run(model("[1, 2]", "dims=('x',)", axes, n=[1, 2]))
    assert first.x.values.tolist() == [0, 1]
    run(model(time=[1, 2]), "b.zarr")
    with pytest.raises(InputError, match="values of time are of another type"):
        run(model(time=[1, 2.5]), "b.zarr")


def test_names_that_differ_in_case_need_a_disk_that_tells_them_apart(run, tmp_path, monkeypatch):
    sweep = model("state['n'] - state['N']", n=[1, 2], N=[10, 20])
    assert run(sweep).y.sel(n=1, N=20) == -19
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "get", lambda self, key, get=Folder.get: get(self, key.lower()))
        for attempt in lambda: run(sweep, "b.zarr"), lambda: sweeps.open(tmp_path / "a.zarr"):
            with pytest.raises(InputError, match=r"each need a folder.*ignores letter case"):
                attempt()
        assert not (tmp_path / "b.zarr" / "n").exists()
        assert run(model(n=[1, 2]), "c.zarr").y.size == 2
    (tmp_path / "a.zarr" / "N").rename(tmp_path / "lost")
    with pytest.raises(InputError, match="ignores letter case"):
        sweeps.open(tmp_path / "a.zarr")


@pytest.mark.parametrize(
    ("variable", "good", "bad"),
    [
        ("dtype='int8'", "127.0", "300"),
        ("dtype='int32'", "2", "2.7"),
        ("dtype='int64'", "2**53 + 1", "np.nan"),
        ("dtype='float32'", "0.5", "1e300"),
        ("", "1 + 0j", "1 + 2j"),
        ("", "1", "'1'"),
        ("dtype='int8', outcomes=('A', 'B')", "1", "2"),
        ("yes_no=True", "True", "0.5"),
    ],
)
def test_a_value_that_its_type_cannot_hold_fails_the_run(run, variable, good, bad):
    ds = run(model(f"{bad} if state['n'] else {good}", variable, n=[0, 1]))
    assert ds.status.values.ravel().tolist() == [1, 2]
    assert ds.y[0].item() == eval(good)


@pytest.mark.parametrize("units", ["days since 2000-01-01", "years since fire", "sincere", "days"])
def test_plain_xarray_reads_the_numbers_whatever_the_units(run, tmp_path, units):
    assert run(model("2.5", f"{units!r}", n=[1])).y.values.tolist() == [[2.5]]
    if units == "days" and Version(xr.__version__) < Version("2026.4"):
        pytest.skip("this xarray turns any numbers in days into time spans")
    with warnings.catch_warnings(action="error"):
        assert xr.open_zarr(tmp_path / "a.zarr").y.values.tolist() == [[2.5]]


def test_a_store_tells_every_sweep_that_filled_it(run, tmp_path, client, monkeypatch):
    steps = [toy(3, a=[0.1]), toy(1, a=[0.2]), toy(2, a=[0.2])]
    for sweep in *steps[:2], toy(1, a=[0.1]):  # the last makes no run
        run(sweep)
    monkeypatch.setattr(history, "version", lambda name: "99")
    ds = run(steps[2])
    told = json.loads(ds.attrs["history"])
    assert [each["sweep"] for each in told] == [sweeps.Sweep.load(s).to_dict() for s in steps]
    assert [each["versions"]["numpy"] for each in told] == [np.__version__] * 2 + ["99"]
    for each in told:
        drive(each["sweep"], tmp_path / "again.zarr", client)
    assert_same_bits(tmp_path / "again.zarr", ds)
    wider = run(toy(1, a=[0.1], n=[2, 3]), "b.zarr", reuse=tmp_path / "a.zarr")
    origins = [each.get("copied_from") for each in json.loads(wider.attrs["history"])]
    assert origins == [str(tmp_path / "a.zarr")] * 3 + [None]


@pytest.mark.parametrize(
    ("base", "version"), [("Voter", ""), ("Model", ""), ("Model", "version = '1'")]
)
def test_a_class_called_voter_is_not_compared_with_our_theory(run, base, version):
    sweep = model(n=[1, 2])
    sweep["model_code"] += f"    name = 'voter'\n    {version}"
    if base == "Voter":
        code = "from transect.kernels.voter.model import Voter\nclass M(Voter): pass"
        sweep = small("voter") | {"model": "m.py:M", "model_code": code}
    ds = run(sweep)
    assert ds.attrs["model"] == "voter" and analysis.compare(ds).attrs["predictions"] == []


@pytest.fixture
def store(run, tmp_path, monkeypatch):
    class Half(analysis.Theory):
        def predict(self, points):
            yield analysis.Prediction("x", "half", "Half", points["a"] / 2)

    use_theory(monkeypatch, Half)
    assert (run(toy(3, a=[0.7, 0.3], n=[1, 2], kind=["wet", "dry"])).status == 1).all()
    return tmp_path / "a.zarr"


def test_runs_and_statistics_go_to_netcdf_and_back(store, tmp_path):
    runs = sweeps.open(store)
    for ds in analysis.ensemble(runs), analysis.compare(runs), runs:
        ds.to_netcdf(tmp_path / "a.nc")
        with xr.open_dataset(tmp_path / "a.nc") as back:
            xr.testing.assert_equal(back, ds)
    xr.testing.assert_equal(
        analysis.compare(sweeps.open(tmp_path / "a.nc")), analysis.compare(runs)
    )


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    ("opener", "options"),
    [
        (sweeps.open, {}),
        (xr.open_zarr, {}),
        pytest.param(sweeps.open, {"zarr_format": 2}, marks=pytest.mark.slow),
    ],
)
def test_a_subset_saved_by_xarray_is_read(store, tmp_path, transect_cli, opener, options):
    chosen, part = {"n": 2, "kind": ["wet"], "seed": [0, 1]}, tmp_path / "part.zarr"
    opener(store).sel(chosen).to_zarr(part, **options)
    expected = analysis.compare(sweeps.open(store).sel(chosen))
    xr.testing.assert_equal(analysis.compare(sweeps.open(part)), expected)
    for command in "query", "compare", "plot":
        assert transect_cli(command, part).code == 0
    refused = transect_cli("verify", part)
    assert refused.code == 2 and "a copy that xarray has saved" in refused.err
