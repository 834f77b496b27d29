import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from transect import sweeps
from transect.kernels import InputError
from transect.sweeps import Sweep

CLEAN = {"p": [0.01, 0.5], "N": [1600, 400], "lattice": ["square", "ring"]}
UNIT = {"start": 0, "stop": 1}


def voter(points, **parameters):
    return {"model": "voter", "parameters": {"g": 0.7, **parameters}, "points": points}


def columns(sweep):
    return {k: v.tolist() for k, v in Sweep.load(sweep).grid.dimensions["point"].items()}


@pytest.fixture
def from_csv(tmp_path):
    def load(text, more=""):
        (tmp_path / "points.csv").write_text(text, encoding="utf-8")
        sweep = 'model = "voter"\n[parameters]\ng = 0.7\n[points]\nfile = "points.csv"\n'
        (tmp_path / "a.toml").write_text(sweep + more)
        return Sweep.load(tmp_path / "a.toml")

    return load


def test_zipped_lists_and_ranges_share_a_dimension_and_drop_repeats():
    points = {"p": [0.1, 0.1, 0.3, 0.1 + 0.2], "N": [10, 20, 30, 30]}
    assert columns(voter(points)) == {"p": [0.1, 0.1, 0.3], "N": [10, 20, 30]}
    sweep = Sweep.load(voter({"p": UNIT | {"num": 3}, "N": [10, 20, 30]}, rho0=[0.1, 0.9]))
    assert list(sweep.grid.dimensions) == ["point", "rho0"] and sweep.grid.shape == (3, 2)


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ({"p": [0.1, 0.2], "N": [10]}, "p has 2, N has 1"),
        ({"p": [0.1], "N": 10}, 'a single value belongs in sweep["parameters"]'),
        ({"p": [0.1], "N": [10], "g": [0.5]}, "g is in both"),
        ({"sobl": 8, "p": UNIT}, "Did you mean sobol?"),
        ({"sobol": 8, "p": UNIT | {"step": 0.1}}, "Unknown key 'step' in the Sobol range of p"),
        ({"sobol": 8, "p": {"start": 0, "stop": 2}}, "p = 2.0 in the Sobol range of p"),
        ({"file": "absent.csv"}, "There is no file absent.csv"),
        ({}, "names no parameter"),
    ],
)
def test_bad_points(points, words):
    with pytest.raises(InputError, match=re.escape(words)):
        Sweep.load(voter(points))


@pytest.mark.parametrize(
    "text",
    [
        "p,N,lattice\n0.01,1600,square\n0.5,400,ring\n",
        "\ufeffRun 3;June;\n;;\n P ; n ;Lattice\n0,01;1.600;Square\n;;\n0,5;4,00E+02;RING\n",
        "Points, first try, 2024\np,N,lattice\n0.01,1600,square\n0.5,400,ring\n",
        '"","p","N","lattice"\n"1",0.01,1600,"square"\n"2",0.5,400,"ring"\n',
        "# p N lattice\n1.0e-02 1.6e+03 square\n5.0e-01 4.0e+02 ring\n",
        "# p, N, lattice\np,N,lattice\n1%,1600,square\n# 0.2,9,ring\n50%,400,ring\n",
    ],
)
def test_a_csv_as_people_save_it(from_csv, text):
    assert columns(from_csv(text)) == CLEAN


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("p,N\n0.1,10\n#DIV/0!,10\n", 'p = "#DIV/0!" in'),
        ("p,N\n0.1,10\n\n1.5,10\n", "points.csv, line 4, is not allowed. It must be at most 1"),
        ("p,N\n0.1,\n", "line 2: N is empty"),
        ("p,N\n0,1,10\n", "line 2: 3 cells under a header of 2"),
        ("p,N,rho\n0.1,10,1\n", "'rho', is not a parameter. Did you mean rho0?"),
        ("p,N,P\n0.1,10,1\n", "p heads two columns"),
        ("0.1,10\n", "has no header"),
        ("p,N\n", "no points"),
        ("p\n" + "0\n" * 2_000_000, "2,000,001 lines, and the limit is 1,000,000"),
    ],
    ids=range(9),
)
def test_a_bad_csv_names_its_line(from_csv, text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        from_csv(text)


def test_points_from_a_file_run_and_travel_without_it(from_csv, tmp_path, client):
    sweep = from_csv("p;N\n0,1;10\n0,2;12\n")
    (tmp_path / "points.csv").unlink()
    ds = sweeps.run(tomllib.loads(sweep.to_toml()), tmp_path / "a.zarr", client=client)
    assert ds["N"].dims == ("point",) and ds["N"].values.tolist() == [10, 12]
    assert (ds["status"] == 1).all()


def test_a_sobol_sample_is_balanced_and_grows_at_its_end():
    spans = {"p": UNIT, "rho0": {"start": 1e-4, "stop": 1, "scale": "log"}}
    spans |= {"N": {"start": 3, "stop": 10}, "lattice": ["ring", "complete"]}
    sample = columns(voter({"sobol": 64, **spans}))
    assert sorted(int(p * 64) for p in sample["p"]) == list(range(64))
    assert sorted(int(-16 * np.log10(rho0)) for rho0 in sample["rho0"]) == list(range(64))
    assert np.bincount(sample["N"]).tolist() == [0] * 3 + [8] * 8
    assert sample["lattice"].count("ring") == 32
    assert np.all(np.histogram2d(sample["p"], sample["N"], 2, [(0, 1), (3, 11)])[0] == 16)

    longer = columns(voter({"sobol": 100, **dict(reversed(spans.items()))}))
    assert {name: values[:64] for name, values in longer.items()} == sample
    assert columns(voter({"sobol": 64, **spans}) | {"root_seed": 1})["p"] != sample["p"]


def test_repeated_rows_are_reported_and_lead_back_to_their_points(tmp_path, client, caplog):
    sweep = {
        "model": "m.py:f",
        "model_code": "def f(a: float, b: float) -> float: return a + 9 * b",
    }
    # The second table grows the store, and the third lies within it.
    for a, b in ([0, 1, 0, 1, 1], [0, 1, 0, 0, 1]), ([2, 1, 2], [2, 0, 2]), ([1, 0], [1, 0]):
        ds = sweeps.run(sweep | {"points": {"a": a, "b": b}}, tmp_path / "a.zarr", client=client)
        rows = ds.isel(point=ds.attrs["point_of_row"], seed=0)
        assert rows.result.values.tolist() == (np.array(a) + 9 * np.array(b)).tolist()
    assert caplog.text.count("distinct ones") == 2 and "5 rows of points hold 3" in caplog.text


def test_points_as_python_holds_them():
    frame = pd.DataFrame(CLEAN, index=[7, 3])
    for points in frame, frame.to_dict("records"), frame.astype({"p": "float32"}):
        assert columns(voter(points)) == CLEAN


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        (voter([{"p": 0.1, "N": 9}, {"p": 0.2}]), 'points[1] is {"p": 0.2}, but every point'),
        (voter([0.1, 0.2]), "must be a DataFrame, a list of dictionaries"),
        (voter(pd.DataFrame(CLEAN | {"notes": "x"})), "Drop any column that is not a parameter"),
        (voter(pd.DataFrame(CLEAN | {"p": [0.1, None]})), "p = nan"),
        (voter(CLEAN, duration=5), 'Move it into sweep["run"].'),
        (voter(CLEAN, seeds=5), "Move it to the sweep's own dictionary."),
        (voter(CLEAN, rho0=True), "rho0 = True"),
        (voter(CLEAN) | {"run": 5}, "It must be a dictionary."),
    ],
)
def test_errors_for_a_python_caller_speak_python(sweep, words):
    with pytest.raises(InputError, match=re.escape(words)):
        Sweep.load(sweep)


def test_a_column_of_remarks_is_left_out_as_the_message_says(from_csv):
    text = 'p,Notes,N,lattice\n0.01,"wet, cold",1600,square\n0.5,,400,ring\n'
    with pytest.raises(InputError) as refusal:
        from_csv(text)
    advice = re.search(r"ignore = \[.*?\]", str(refusal.value))[0]
    assert columns(from_csv(text, advice)) == columns(from_csv(text, 'ignore = "notes"')) == CLEAN
