"""Stores that released versions wrote keep opening, recomputing and growing.

Each archive in released/ is a finished store, which carries the sweep that made it.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from transect import analysis, sweeps
from transect.kernels.registry import model_names

ARCHIVES = sorted((Path(__file__).parent / "released").glob("format-*/*.zip"))
# Its last digits may differ between processors; see its page in the manual.
APPROXIMATE = {"nonlocal_lv": 1e-6}
# Rules on lanes and by events, and then models that between them use all the language.
OF_RULES = {"rules", "events", "meadow", "game", "ponds", "arrows", "soil"}


def test_every_model_has_a_store():
    assert {archive.stem for archive in ARCHIVES} == {*model_names(), *OF_RULES}


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_store_opens_and_grows(archive, tmp_path, client):
    store = tmp_path / "old.zarr"
    shutil.unpack_archive(archive, store)
    old = sweeps.open(store).load()
    assert (old.status == 1).all() and sweeps.verify(store).ok
    assert (analysis.ensemble(old)["count"] == old.sizes["seed"]).all()

    sweep = json.loads(old.attrs["sweep"]) | {"seeds": old.sizes["seed"] + 2}
    name, values = next(item for item in sweep["parameters"].items() if isinstance(item[1], list))
    sweep["parameters"][name] = [*values, float(np.mean(values))]
    grown = sweeps.run(sweep, store, client=client)
    assert grown.status.size > old.status.size
    xr.testing.assert_equal(grown.sel(old.indexes), old)
    fresh = sweeps.run(sweep, tmp_path / "fresh.zarr", client=client)
    xr.testing.assert_allclose(grown, fresh, rtol=0, atol=APPROXIMATE.get(archive.stem, 0))
