"""Stores of networks and maps: those of the last release, and what counts as the same file.

Each archive in released/files holds a sweep file, the file that it names, and its finished store.
"""

import shutil
from pathlib import Path

import pytest
import xarray as xr
from rule_models import CONTACT, sweep

from transect import analysis, sweeps
from transect.kernels import InputError

RELEASED = Path(__file__).parents[2] / "released" / "files"


@pytest.mark.parametrize("name", ["network", "map"])
def test_a_released_store_resumes_and_grows_from_its_sweep_file(name, tmp_path, client):
    shutil.unpack_archive(RELEASED / f"{name}.zip", tmp_path)
    file, store = tmp_path / f"{name}.toml", tmp_path / f"{name}.zarr"
    old = sweeps.open(store).load()
    assert sweeps.plan(file).runs == 0 and sweeps.verify(store, rerun=4).ok
    file.write_text(file.read_text().replace("seeds = 2", "seeds = 3").replace("3.0]", "3.0, 4.0]"))
    grown = sweeps.run(file, client=client)
    assert grown.status.shape == (3, 3) and (grown.status == 1).all()
    xr.testing.assert_equal(grown.sel(old.indexes), old)
    assert analysis.patterns(grown)["largest_patch_plant"].notnull().all()
    fresh = sweeps.run(file, tmp_path / "fresh.zarr", client=client)
    reused = sweeps.run(file, tmp_path / "reused.zarr", reuse=store, client=client)
    xr.testing.assert_equal(reused, fresh)
    xr.testing.assert_equal(fresh.drop_vars("site"), grown.drop_vars("site"))
    labels = ["ann", "bob", "cy", "dee", "eve"] if name == "network" else list(range(12))
    assert fresh.site.values.tolist() == labels
    sweeps.merge([tmp_path / "fresh.zarr", store], tmp_path / "merged.zarr")
    xr.testing.assert_equal(sweeps.open(tmp_path / "merged.zarr").load(), fresh)
    assert sweeps.verify(store, rerun=4).ok and analysis.patterns(fresh)["count"].all()
    assert analysis.plot(fresh, "snapshots").axes[0].images


def test_run_plan_and_models_say_what_was_read_and_warn_once(tmp_path, client, transect_cli):
    shutil.unpack_archive(RELEASED / "map.zip", tmp_path)
    place = "--store", "new.zarr"
    for command in (
        ["models"],
        ["plan", *place],
        ["run", *place, "--scheduler", client.scheduler.address],
    ):
        ended = transect_cli(*command, "map.toml", cwd=tmp_path)
        said = ended.out + ended.err
        assert said.count("Map: 3 rows of 4; 16.7% rock, 50% bare, 33.3% plant.\n") == 1
        assert ended.code == 0 and said.count("warning: The legend makes the 2 cells") == 1


def test_the_same_network_may_come_from_another_file_but_not_with_other_names(tmp_path, client):
    def run(text):
        (tmp_path / "links.csv").write_text(text)
        document = sweep(CONTACT, 1, run={"network": tmp_path / "links.csv"}, r=1)
        return sweeps.run(document, tmp_path / "a.zarr", client=client)

    xr.testing.assert_equal(run("from,to\na,b\nb,c\n"), run("c b\nb a\n"))
    for other in "a b\nb z\n", "a b\na c\n":
        with pytest.raises(InputError, match="another network under"):
            run(other)
