"""The engine's promises, held against each built-in model."""

import itertools

import chaos
import pytest
from stores import RULES, SMALL, assert_same_bits, drive, small

from transect import sweeps
from transect.kernels.registry import model_names
from transect.sweeps.cluster.local import local_client
from transect.sweeps.store.storage.places import open_objects
from transect.sweeps.tasks import checkpoints, chunk_run


def test_no_model_is_left_out():
    assert set(SMALL) == set(chaos.SWEEPS) == {*model_names(), *RULES}


@pytest.fixture(scope="module", params=SMALL)
def model(request):
    return request.param


@pytest.fixture(scope="module")
def wide(model, tmp_path_factory, client):
    store = tmp_path_factory.mktemp(model) / "wide.zarr"
    ds = sweeps.run(small(model, wider=True), store, client=client)
    assert (ds.status == 1).all()
    return store


@pytest.fixture(scope="module")
def two_workers():
    with local_client(2) as client:
        yield client


def test_a_grown_store_equals_a_fresh_one_made_on_other_workers(model, wide, tmp_path, two_workers):
    first = drive(small(model), tmp_path / "a.zarr", two_workers)
    grown = drive(small(model, wider=True), tmp_path / "a.zarr", two_workers)
    assert grown.computed == grown.total - first.total
    assert_same_bits(tmp_path / "a.zarr", wide)


def test_a_run_alone_has_the_bits_that_it_has_in_a_grid(wide):
    found = sweeps.verify(wide, rerun=1000)
    assert found.ok and found.runs_recomputed == sweeps.status(wide).total


def test_seeds_differ(wide):
    ds = sweeps.open(wide).load()
    for one, other in itertools.combinations(ds.seed.values, 2):
        assert not ds.sel(seed=one, drop=True).equals(ds.sel(seed=other, drop=True))


def test_checkpoints_change_no_bit(model, wide, tmp_path, client, monkeypatch):
    """Each block's state goes through a checkpoint file again and again, with tiny budgets."""
    objects, reloads = open_objects(tmp_path / "scratch"), itertools.count()

    def through_checkpoints(kernel, state):
        for budget in itertools.accumulate(itertools.repeat(3), int.__mul__):
            if kernel.advance(state, min(budget, 10**9)):
                return
            name = (next(reloads),)
            checkpoints.save(objects, name, chunk_run.Block((0,), (0,)), state)
            _, reloaded = checkpoints.load(objects, name)
            state.clear()
            state.update(reloaded)
            yield

    monkeypatch.setattr(chunk_run, "slices", through_checkpoints)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    sweeps.run(small(model, wider=True), tmp_path / "a.zarr", client=client)
    assert next(reloads) > 3
    assert_same_bits(tmp_path / "a.zarr", wide)


def test_a_few_kills_change_nothing(tmp_path):
    assert sorted(chaos.shake("voter", 3, 0, tmp_path)) == sorted(chaos.VICTIMS)


@pytest.mark.slow
def test_twenty_kills_change_nothing(model, tmp_path):
    assert len(chaos.shake(model, 20, 1, tmp_path)) == 20
