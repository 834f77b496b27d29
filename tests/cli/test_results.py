"""`query`, `compare`, `plot` and `report` on a real store, in which one point failed."""

import csv
import io
import json
import shutil
import subprocess
import sys
import tomllib
from html import unescape

import pytest
import xarray as xr
from toy_runs import use_theory

from transect import analysis, sweeps
from transect.cli import tables
from transect.kernels import InputError

MODEL = """
from typing import NamedTuple

class Result(NamedTuple):
    y: float
    alive: bool

def toy(rng, a: float, kind: str) -> Result:
    if a == 0.9 and kind == "plain":
        raise ValueError("too <b>large</b>")
    return Result(-a - rng.random(), a > 0.2)
"""
FORMULA = "=1+1"


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("results")
    (folder / "toy.py").write_text(MODEL)
    parameters = {"a": [0.1, 0.5, 0.9], "kind": ["plain", FORMULA]}
    sweep = {"model": f"{folder}/toy.py:toy", "seeds": 4, "parameters": parameters}
    sweeps.run(sweep, folder / "toy.zarr", client=client, progress=False)
    return folder / "toy.zarr"


def test_query_formats_agree_with_the_store(store, transect_cli):
    runs = sweeps.open(store).y.sel(a=0.5, kind="plain")
    point = ["query", store, "--where", "a=0.5", "--where", "kind=plain"]
    (row,) = json.loads(transect_cli(*point, "--format", "json").out)
    assert row["y"] == pytest.approx(runs.values.mean(), rel=1e-14) and row["count"] == 4
    rows = csv.DictReader(io.StringIO(transect_cli(*point, "--runs", "--format", "csv").out))
    assert [float(row["y"]) for row in rows] == runs.values.tolist()
    table = transect_cli(*point)
    assert "a = 0.5, kind = plain" in table.out and "1.00 [0.51, 1.00]" in table.out
    assert (table.code, table.err) == (0, "")


def test_failed_runs_are_blank_and_text_is_no_formula(store, transect_cli, tmp_path):
    transect_cli("query", store, "--runs", "--output", tmp_path / "runs.csv")
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert {row["kind"] for row in rows} == {"plain", f"'{FORMULA}"}
    failed = transect_cli("query", store, "--runs", "-w", "status=failed", "--format", "json")
    assert [(row["y"], row["alive"]) for row in json.loads(failed.out)] == [(None, None)] * 4


@pytest.mark.parametrize("command", [["query"], ["query", "--runs"], ["compare"], ["plot"]])
def test_warnings_go_to_standard_error(store, transect_cli, command):
    result = transect_cli(*command, store)
    assert result.code == 0 and "warning" not in result.out
    assert "warning: 4 of 24 runs failed" in result.err


def test_compare_shows_theory_residuals_and_notes(store, transect_cli, monkeypatch):
    use_theory(monkeypatch)
    mean = sweeps.open(store).y.sel(a=0.5, kind="plain").mean().item()
    out = transect_cli("compare", store, "--option", "slope=4").out
    assert f"2 ({mean - 2:+.2g})" in out and "Only to 0.85." in out and "slope" in out
    result = transect_cli("compare", store, "-w", "a=0.5", "-w", "kind=plain", "--format", "json")
    assert json.loads(result.out)[0]["y_line_residual"] == pytest.approx(mean - 1)
    assert "Only to 0.85." in result.err


def test_the_report_names_failures_and_its_sweep_makes_the_store_again(
    store, transect_cli, client, tmp_path
):
    result = transect_cli("report", store)
    assert result.out == f"{store.with_suffix('.html')}\n" and "failed" in result.err
    page = store.with_suffix(".html").read_text()
    assert "too &lt;b&gt;large" in page
    sweep = tomllib.loads(unescape(page.split('id="sweep-file">')[1].split("</pre>")[0]))
    again = sweeps.run(sweep, tmp_path / "again.zarr", client=client, progress=False)
    xr.testing.assert_equal(again, sweeps.open(store))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["query", "--where", "a=0.4"], "Nearest: 0.1 and 0.5"),
        (["query", "--runs", "--variable", "alife"], "Did you mean alive"),
        (["compare", "--where", "knid=plain"], "Did you mean kind"),
        (["compare", "--option", "n"], "NAME=VALUE"),
        (["report", "--option", "n=3"], "Unknown option 'n'"),
        (["plot", "--facet", "b"], "Unknown axis 'b'"),
    ],
)
def test_bad_input_writes_nothing(store, transect_cli, tmp_path, arguments, message):
    result = transect_cli(*arguments, store, "--output", tmp_path / "out.svg")
    assert result.code == 2 and message in result.err
    assert not (tmp_path / "out.svg").exists()


def test_an_output_that_cannot_be_written(store, transect_cli, tmp_path):
    result = transect_cli("query", store, "--output", tmp_path)
    assert result.code == 2 and f"Cannot write {tmp_path}" in result.err


def test_a_query_reads_only_its_own_chunks(store, transect_cli, client, tmp_path):
    sweep = json.loads(sweeps.open(store).attrs["sweep"]) | {"seconds_per_run": 1e3}
    sweeps.run(sweep | {"seeds": 1}, tmp_path / "a.zarr", client=client, progress=False)
    shutil.rmtree(tmp_path / "a.zarr/y/c/0")
    assert transect_cli("query", tmp_path / "a.zarr", "--where", "a=0.5").code == 0
    assert "missing" in transect_cli("query", tmp_path / "a.zarr", "--where", "a=0.1").err


def test_a_closed_pipe_is_quiet_and_a_query_imports_little(store):
    command = [sys.executable, "-X", "importtime", "-m", "transect.cli", "query", store]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        lines = process.stderr.read().decode().splitlines()
    assert [line for line in lines if not line.startswith("import time")] == []
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "xarray" in imported
    assert not imported & {"numba", "matplotlib", "distributed", "scipy.stats"}


def test_a_wide_table_is_split_for_a_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "12")
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    tables.write_table(terminal, {"a": ["1"], "first": ["\x1b[2J"], "second": ["3"]}, ["a"])
    assert terminal.getvalue().split("\n\n") == [
        "a  first\n-  -------\n1  \\x1b[2J",
        "a  second\n-  ------\n1  3\n",
    ]


def test_compare_keeps_to_the_variable_that_is_asked_for(store, transect_cli, monkeypatch):
    use_theory(monkeypatch)
    assert "Residuals" in transect_cli("compare", store, "-v", "y").out
    assert "Residuals" not in transect_cli("compare", store, "-v", "alive").out


@pytest.mark.parametrize(
    ("name", "more"),
    [
        (name, [])
        for name in [
            "ensemble",
            "compare",
            "plot",
            "query",
            "per_run",
            "patterns",
            "critical_point",
        ]
    ]
    + [("time_average", []), ("report", ["a.html"]), ("bootstrap", [len])]
    + [("crossing", ["a", 0.5]), ("bistability", ["a"])],
)
def test_python_calls_explain_that_a_store_must_be_opened(store, name, more):
    with pytest.raises(InputError, match=r"sweeps\.open"):
        getattr(analysis, name)(store, *more)
    if name in ("time_average", "crossing", "bistability"):
        with pytest.raises(InputError, match=r"\[NAME\]"):
            getattr(analysis, name)(sweeps.open(store), *more)
