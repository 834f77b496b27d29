import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from toy_runs import runs_of, with_snapshots

from transect import analysis, sweeps
from transect.analysis.spatial import measures
from transect.analysis.spatial.space import Space
from transect.kernels import InputError
from transect.kernels.space.lattices import neighbours

THRESHOLD = 0.592746


def drawn(text):
    return np.array([[mark == "#" for mark in row] for row in text.split()])


@pytest.mark.parametrize(
    ("picture", "lattice", "closed", "sizes", "spans"),
    [
        ("#..# .... .... #..#", "square", False, [4], False),
        ("#..# .... .... #..#", "square", True, [1, 1, 1, 1], False),
        (".... #### .... ..#.", "square", False, [1, 4], True),
        # It touches every column, and does not meet itself.
        ("##... .##.. ..### ..... .....", "square", False, [7], False),
        ("##... .##.. ..### ..... .....", "square", True, [7], True),
        # It closes only after passing over both edges.
        ("##.. .##. ..## #..#", "square", False, [8], True),
        ("#... .#.. ..#. ...#", "moore", False, [4], True),
        ("#... .#.. ..#. ...#", "hexagonal", False, [1, 1, 1, 1], False),
        ("...# ..#. .#.. #...", "hexagonal", False, [4], True),
        ("... ...", "square", False, [], False),
    ],
)
def test_patches_drawn_by_hand(picture, lattice, closed, sizes, spans):
    held = drawn(picture)
    found = measures.patches(held, Space(lattice, held.shape, closed=closed))
    assert (found[0].tolist(), found[1]) == (sizes, spans)


@pytest.mark.parametrize(("lattice", "shape"), [("square", (20, 31)), ("cubic", (7, 7, 7))])
def test_closed_patches_are_those_of_scipy(lattice, shape):
    held = np.random.default_rng(0).random(shape) < 0.4
    expected = np.sort(np.bincount(ndimage.label(held)[0].ravel())[1:])
    assert measures.patches(held, Space(lattice, shape, closed=True))[0].tolist() == list(expected)


@pytest.mark.parametrize(
    ("lattice", "shape", "radius"),
    [("ring", (30,), 3), ("hexagonal", (6, 6), 1), ("moore", (7, 7), 2), ("cubic", (4, 4, 4), 1)],
)
def test_morans_i_has_the_neighbours_of_the_kernels(lattice, shape, radius):
    field = np.random.default_rng(0).random(shape)
    z = field.ravel() - field.mean()
    expected = z @ z[neighbours(z.size, lattice, radius)].mean(axis=0) / (z @ z)
    assert measures.moran(field, Space(lattice, shape, radius)) == pytest.approx(expected)


def test_correlations_of_a_wave_and_of_closed_edges():
    wave = np.tile(np.cos(2 * np.pi * np.arange(16) / 8), (12, 1))
    found = measures.correlation(wave, Space("square", wave.shape))
    np.testing.assert_allclose(found, (1 + wave[0, :7]) / 2, atol=1e-12)
    z = np.arange(9.0) - 4
    expected = [np.mean(z[r:] * z[: 9 - r]) / z.var() for r in range(5)]
    np.testing.assert_allclose(measures.correlation(z, Space("ring", (9,), closed=True)), expected)


@pytest.mark.slow
def test_site_percolation():
    """At the threshold a patch goes round a torus with chance 0.690474."""
    shares, seeds = np.array([THRESHOLD - 0.03, THRESHOLD, THRESHOLD + 0.03]), 400
    held = np.random.default_rng(0).random((3, seeds, 1, 24, 24)) < shares.reshape(3, 1, 1, 1, 1)
    found = analysis.patterns(with_snapshots({"p": shares}, held), "plant").squeeze()
    z = (found.spans_plant.values - 0.690474) / np.sqrt(0.690474 * 0.309526 / seeds)
    assert z[0] < -4 and abs(z[1]) < 4 and z[2] > 4
    lone = -found.patch_sizes_plant.diff("patch_size")[:, 0]
    expected = 24**2 * shares * (1 - shares) ** 4
    assert (abs(lone - expected) < 4 * np.sqrt(2 * expected / seeds)).all()  # twice Poisson's
    assert (abs(found.moran_plant + 1 / (24**2 - 1)) < 4 * found.moran_plant_error).all()
    np.testing.assert_allclose(found.correlation_plant.sel(distance=1), found.moran_plant)


@pytest.fixture
def stripes():
    """Nothing at time 0, and then as many full rows as `a` says. One run is pending."""
    held = np.zeros((2, 3, 2, 4, 4), bool)
    held[0, :, 1, :1] = held[1, :, 1, :2] = True
    return with_snapshots({"a": [1, 2]}, held, status=[[1, 1, 1], [1, 0, 1]])


def test_query_reaches_patterns(stripes):
    last = analysis.query(stripes, variables=["largest_patch_plant", "spans_empty"])
    assert last.largest_patch_plant.tolist() == [4, 8] and last.spans_empty_count.tolist() == [3, 2]
    first = analysis.query(stripes, "snapshot_time=0", variables="largest_patch_empty")
    assert first.largest_patch_empty.tolist() == [16, 16]
    assert analysis.query(stripes, "moran_plant>0.4").a.tolist() == [2]
    rows = analysis.query(stripes, "a=2", variables="moran_plant", runs=True)
    np.testing.assert_array_equal(rows.moran_plant, [0.5, np.nan, 0.5])


@pytest.mark.filterwarnings("ignore:1 of 6 runs")
def test_plot_reaches_patterns(stripes):
    with pytest.warns(UserWarning, match="at snapshot_time = 10"):
        (axes,) = analysis.plot(stripes, "patch_sizes_plant").axes
    assert axes.get_yscale() == "log"
    assert [line.get_xdata().max() for line in axes.lines] == [4, 8]


def test_bad_requests(stripes):
    with pytest.raises(InputError, match="Did you mean moran_plant"):
        analysis.query(stripes, variables="moran_plants")
    with pytest.raises(InputError, match="Did you mean plant"):
        analysis.patterns(stripes, "plants")
    with pytest.raises(InputError, match="record"):
        analysis.query(runs_of({}, y=[1.0]), variables="moran_plant")
    assert analysis.query(runs_of({}, moran_x=[1.0]), variables="moran_x").moran_x[0] == 1


@pytest.mark.parametrize(
    ("model", "state", "array"),
    [
        ("voter", "C", "snapshots"),
        ("habitat", "g", "snapshots"),
        ("vmd", "A", "snapshots_A"),
        ("nonlocal_lv", "u1", "snapshots_u1"),
    ],
)
def test_the_papers_models(model, state, array, client, tmp_path):
    """Each has runs of two sizes, so that the smaller is padded."""
    parameters, sides = {
        "voter": ({"p": 0.2, "g": 0.8, "lattice": "square", "N": [16, 36]}, (4, 4)),
        "habitat": ({"p_g": 0.6, "k": 0.5, "L": [8, 10]}, (8, 8)),
        "vmd": ({"rho": 6, "L": [6, 9]}, (6,)),
        "nonlocal_lv": ({"h": 0.25, "L": [4.0, 5.0], "start": "noise"}, (16,)),
    }[model]
    run = {"duration": 2, "record": ["snapshots"]}
    sweep = {"model": model, "parameters": parameters, "run": run}
    ds = sweeps.run(sweep, tmp_path / "a.zarr", client=client)
    first = ds[array].values[0, 0, 0]
    field = first[first >= 0].reshape(sides)
    z = (field == 3 if model == "habitat" else field) * 1.0
    z -= z.mean()
    expected = np.mean([z * np.roll(z, 1, axis) for axis in range(z.ndim)]) / z.var()
    assert analysis.patterns(ds)[f"moran_{state}"][0, 0] == pytest.approx(expected)


def still(tmp_path, client, parameters, **run):
    """Snapshots of a rule model in which nothing happens."""
    model = {"name": "still", "states": ["empty", "plant"], "rules": {"plant -> empty": "m"}}
    run |= {"duration": 1, "record": ["snapshots"]}
    sweep = {"model": model, "parameters": parameters | {"m": 0}, "run": run}
    return sweeps.run(sweep, tmp_path / "a.zarr", client=client)


def test_a_rectangular_map_with_either_edges(client, tmp_path):
    np.save(tmp_path / "map.npy", drawn("#...# #.... ...#.").astype(int))
    parameters = {"lattice": "square", "edges": ["closed", "periodic"]}
    ds = still(tmp_path, client, parameters, start=str(tmp_path / "map.npy"))
    found = analysis.patterns(ds).sel(snapshot_time=1, edges=["closed", "periodic"])
    assert found.largest_patch_plant.values.tolist() == [2, 3]
    assert found.patch_sizes_plant.sel(patch_size=1).values.tolist() == [3, 2]


def test_a_network_has_patches_but_no_distances(client, tmp_path):
    (tmp_path / "links.csv").write_text("0,1\n1,2\n2,0\n3,4\n")
    parameters = {"lattice": "network", "start_plant": 1}
    ds = still(tmp_path, client, parameters, network=str(tmp_path / "links.csv"))
    found = analysis.patterns(ds, "plant").sel(snapshot_time=1)
    assert found.patch_sizes_plant.values.tolist() == [2, 2, 1, 0, 0][: found.patch_size.size]
    assert found.spans_plant.isnull() and found.correlation_plant.isnull().all()


def test_cells_outside_count_in_no_pattern(client, tmp_path):
    """Moran's I and the correlations are worked out here pair by pair."""
    cells = np.random.default_rng(1).integers(0, 2, (9, 10)).astype(float)
    cells[4] = 1
    cells[np.hypot(*np.ogrid[-4:5, -4.5:5]) > 3.7] = np.nan
    np.save(tmp_path / "map.npy", cells)
    parameters = {"lattice": "square", "edges": "closed"}
    ds = still(tmp_path, client, parameters, start=str(tmp_path / "map.npy"))
    assert ds.rho_plant.item() == pytest.approx(np.nanmean(cells))
    found = analysis.patterns(ds, "plant").sel(snapshot_time=1)
    z = (cells - np.nanmean(cells)) / np.nanstd(cells)
    expected = [
        np.nanmean([*(z[d:] * z[:-d]).ravel(), *(z[:, d:] * z[:, :-d]).ravel()]) for d in (1, 2, 3)
    ]
    assert found.correlation_plant.values[1:4] == pytest.approx(expected)
    assert found.moran_plant == pytest.approx(expected[0]) and found.spans_plant == 1
    assert found.largest_patch_plant == np.bincount(ndimage.label(cells == 1)[0].ravel())[1:].max()
    figure = analysis.plot(ds, "snapshots")
    assert [text.get_text() for text in figure.legends[0].texts] == ["empty", "plant", "outside"]
    (image,) = figure.axes[0].images
    np.testing.assert_array_equal(np.ma.filled(image.get_array(), np.nan), cells)


def test_patches_are_drawn_at_their_places(client, tmp_path):
    (tmp_path / "ponds.csv").write_text("x,y,state\n0,5,plant\n2,1,empty\n7,3,plant\n")
    ds = still(tmp_path, client, {"lattice": "patches"}, sites=str(tmp_path / "ponds.csv"))
    (dots,) = analysis.plot(ds, "snapshots").axes[0].collections
    assert dots.get_offsets().tolist() == [[0, 5], [2, 1], [7, 3]]
    assert dots.get_array().tolist() == [1, 0, 1]


def test_patterns_are_the_same_after_where(client, tmp_path):
    parameters = {"lattice": "square", "N": 16, "start_plant": [0.5, 1]}
    ds = still(tmp_path, client, parameters)
    found = analysis.patterns(ds.where(ds.status == 1))
    assert found.largest_patch_plant.sel(start_plant=1).values.tolist() == [16, 16]
    xr.testing.assert_equal(found, analysis.patterns(ds))
