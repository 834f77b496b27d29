"""Maps as people save them, and what lies outside them."""

import json

import numpy as np
import pytest
from PIL import Image
from rule_models import load, simulate, sweep, table

from transect import sweeps
from transect.kernels import InputError


def one_rule(rate):
    return table("a b c", {"a -> b": rate})


MAP = np.array([[0, 0, 2, 1, 0], [1, 2, 2, 0, 0], [0, 1, 0, 0, 2]])
ESRI = "NCOLS 5\nNROWS 3\nxllcorner 0\nyllcorner 0\ncellsize 30\nNODATA_value -9999\n"


@pytest.mark.parametrize("form", ["names.csv", "numbers.txt", "a.npy", "a.png", "a.asc"])
def test_a_map_sets_the_start(form, tmp_path):
    file, run = tmp_path / form, {}
    if form == "a.png":
        Image.fromarray((100 * MAP).astype(np.uint8)).save(file)
    elif form == "a.npy":
        np.save(file, MAP)
    elif form == "a.asc":
        file.write_text(ESRI + " ".join(np.array(["7", "3.0", "-9999"])[MAP.ravel()]))
        with pytest.raises(InputError, match=r"value 3 in row 1, column 4.*legend"):
            load(sweep(one_rule(1), 1, run={"start": file, "legend": {"7": "a"}}))
        run = {"legend": {"7": "a", "3": "b", "nodata": "c"}}
    else:
        np.savetxt(file, np.array([*"aBc"])[MAP] if form == "names.csv" else MAP, "%s", ";")
    document = sweep(
        one_rule("near(b)"),
        900,
        run=run | {"start": file, "record": ["snapshots"]},
        lattice="square",
        edges="closed",
    )
    alone = sweeps.Sweep.load(document).to_dict()
    file.unlink()
    first, last = simulate(json.loads(json.dumps(alone)))["snapshots"][0, 0]
    assert (first == MAP.ravel()).all()
    assert (last == np.where(MAP == 2, 2, 1).ravel()).all()  # c is an obstacle
