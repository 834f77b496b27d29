import json
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.contour import ContourSet
from PIL import Image
from toy_runs import runs_of, use_theory, with_snapshots

from transect import analysis, sweeps
from transect.analysis.display.layout import Layout, choose
from transect.kernels import InputError

MANY, FEW = np.linspace(0.1, 1, 10), [1, 2]
SCATTERED = np.random.default_rng(0).random((3, 30))


def sweep(coords, status=1):
    """Two seeds, 0.1 either side of 2a + 1."""
    sizes = {}
    for name, values in coords.items():
        dim, values = values if isinstance(values, tuple) else (name, values)
        sizes |= {dim: len(values)} if np.ndim(values) else {}
    ds = runs_of(coords, status, y=np.zeros([*sizes.values(), 2]) + np.array([0.9, 1.1]))
    ds["y"] += 2 * ds["a"]
    return ds


def drawn(axes, kind):
    return [artist for artist in axes.collections if isinstance(artist, kind)]


@pytest.fixture(autouse=True)
def theory(monkeypatch):
    use_theory(monkeypatch)


@pytest.mark.parametrize(
    ("coords", "expected"),
    [
        ({"a": 0.5}, Layout()),
        ({"n": [3], "a": MANY}, Layout("a")),
        ({"on": [False, True], "a": 0.5}, Layout("on")),
        ({"n": FEW, "a": MANY}, Layout("a", hue="n")),
        ({"k": ["x", "y", "z"], "a": FEW}, Layout("a", hue="k")),
        ({"a": MANY[:8], "n": FEW, "b": MANY}, Layout("a", "b", facet="n")),
        ({"a": MANY, "b": MANY, "n": FEW, "m": FEW}, Layout("a", "b", facet="n", fixed=["m"])),
        ({"a": ("point", MANY), "b": ("point", -MANY)}, Layout("a")),
        ({"a": ("point", MANY), "b": ("point", FEW * 5)}, Layout("a", hue="b")),
        (
            {name: ("point", row) for name, row in zip("abc", SCATTERED, strict=True)},
            Layout("a", "b", mixed=["c"]),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Only|c also")
def test_the_shape_picks_the_figure(coords, expected):
    ds = sweep(coords)
    assert choose(ds, [], Layout()) == expected
    axes = analysis.plot(ds).axes[0]
    assert axes.get_xlabel().startswith(expected.x or "y")
    assert bool(drawn(axes, ContourSet)) == bool(expected.y)


def test_contours_of_theory_follow_a_jump_between_the_points(monkeypatch):
    class Jump(analysis.Theory):
        def predict(self, points):
            values = np.where(points["b"] > 0.2 + 0.63 * points["a"] * points["n"], 3.0, 1.0)
            yield analysis.Prediction("y", "jump", "Jump", values)

    use_theory(monkeypatch, Jump)
    figure = analysis.plot(sweep({"a": MANY, "b": MANY, "n": FEW}))
    for n, axes in zip(FEW, figure.axes, strict=False):
        a, b = np.concatenate([p.vertices for p in drawn(axes, ContourSet)[0].get_paths()]).T
        assert len(a) > 20 and abs(b - 0.2 - 0.63 * a * n).max() < 0.1 * n / 12  # cells are 0.1


def test_a_curve_has_error_bars_and_theory():
    (axes,) = analysis.plot(sweep({"a": [0.5, 0.1, 0.9]})).axes
    points, _, (bars,) = axes.containers[0]
    np.testing.assert_allclose(points.get_xydata(), [[0.1, 1.2], [0.5, 2], [0.9, 2.8]])
    np.testing.assert_allclose(bars.get_segments()[1], [[0.5, 1.9], [0.5, 2.1]])
    a, y = axes.lines[-1].get_xydata().T
    np.testing.assert_allclose(y, np.where(a > 0.85, np.nan, 2 * a))
    assert {0.1, 0.5, 0.9} < set(a)


def test_a_lone_prediction_is_a_marker():
    figure = analysis.plot(sweep({"a": [0.85, 0.9, 1.0]}))
    line, handle = figure.axes[0].lines[-1], figure.legends[0].legend_handles[-1]
    assert line.get_marker() == handle.get_marker() != "None"
    assert np.flatnonzero(line.get_markevery()).tolist() == [0]


def test_residuals_keep_the_error_bars():
    (axes,) = analysis.plot(sweep({"a": [0.1, 0.5]}), "y_line_residual").axes
    np.testing.assert_allclose(axes.containers[0][2][0].get_segments()[1], [[0.5, 0.9], [0.5, 1.1]])


def test_a_half_finished_heat_map_leaves_gaps_and_warns():
    status = np.ones((10, 10, 2))
    status[0, 3] = 0
    with pytest.warns(UserWarning, match="2 of 200 runs are pending"):
        axes = analysis.plot(sweep({"a": MANY, "b": MANY[::-1]}, status)).axes[0]
    cells = drawn(axes, QuadMesh)[0].get_array()
    assert np.argwhere(cells.mask).tolist() == [[6, 0]]
    np.testing.assert_allclose(cells[0], 2 * MANY + 1)


def test_an_outcome_is_mapped_by_its_commonest_value():
    winner = np.zeros((10, 10, 3), int)
    winner[5:] = 2, 1, 2
    ds = runs_of({"a": MANY, "b": MANY}, winner=winner)
    axes, bar = analysis.plot(ds, "winner").axes
    assert drawn(axes, QuadMesh)[0].get_array()[0].tolist() == [0] * 5 + [2] * 5
    assert [label.get_text() for label in bar.get_yticklabels()] == ["neither", "C", "D"]
    with pytest.raises(InputError, match="winner_neither, winner_C, winner_D"):
        analysis.plot(ds, "winner", where="a=0.1")


def test_scattered_points_are_not_interpolated():
    ds = sweep({"a": ("point", SCATTERED[0]), "b": ("point", SCATTERED[1])})
    (dots,) = drawn(analysis.plot(ds).axes[0], PathCollection)
    np.testing.assert_allclose(dots.get_array(), 2 * SCATTERED[0] + 1)


def test_axes_facet_and_where_are_obeyed():
    ds = sweep({"a": MANY, "n": [10, 100, 1000], "k": ["x", "y"]})
    figure = analysis.plot(ds, x="n", facet="k", where="a=0.2", theory="none")
    assert [axes.get_title() for axes in figure.axes] == ["k = x", "k = y"]
    assert figure.axes[0].get_xscale() == "log"
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata().astype(float), 1.4)


def test_a_series_is_drawn_against_time():
    ds = runs_of({"a": [0.1, 0.2]}, y=np.ones((2, 2)), s=np.arange(16.0).reshape(2, 2, 4))
    (axes,) = analysis.plot(ds, "s", where="time>2").axes
    np.testing.assert_allclose(axes.lines[1].get_xydata(), [[3, 12], [4, 13]])


def test_snapshots_show_one_finished_seed():
    ds = runs_of({}, status=[2, 1, 1], y=np.ones(3))
    ds["film"] = ("seed", "snapshot_time", "site"), np.arange(18.0).reshape(3, 2, 3)
    with pytest.warns(UserWarning, match="Only seed = 1"):
        axes = analysis.plot(ds, "film").axes[0]
    assert drawn(axes, QuadMesh)[0].get_array().tolist() == [[6, 7, 8], [9, 10, 11]]


def random_snapshots(coords, *shape):
    held = np.random.default_rng(0).random((*map(len, coords.values()), 1, *shape)) < 0.5
    return with_snapshots(coords, held), held


def test_snapshots_lie_side_by_side_with_a_colour_for_each_state():
    ds, held = random_snapshots({"n": FEW, "a": MANY}, 3, 4, 5)
    with pytest.warns(UserWarning, match="Only 6 of 10 values of a"):
        figure = analysis.plot(ds, "snapshots")
    last = figure.axes[-1]
    assert len(figure.axes) == 12 and last.get_title() == "a = 1\nn = 2"
    np.testing.assert_array_equal(last.images[0].get_array(), held[-1, -1, 0, -1])
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.get_texts()] == ["empty", "plant"]
    keys = [handle.get_facecolor() for handle in legend.legend_handles]
    assert keys == [last.images[0].to_rgba(code) for code in (0, 1)] and keys[0] != keys[1]
    in_time = analysis.plot(ds, "snapshots", where=["n=1", "a=1", "snapshot_time<20"]).axes
    np.testing.assert_array_equal(
        [each.images[0].get_array() for each in in_time], held[0, -1, 0, :2]
    )


def test_a_ring_is_a_space_time_diagram():
    ds, held = random_snapshots({}, 4, 9)
    (axes,) = analysis.plot(ds, "snapshots").axes
    np.testing.assert_array_equal(axes.images[0].get_array(), held[0])
    assert (axes.get_ylabel(), axes.get_ylim()) == ("time", (35, -5))


def test_a_film_has_a_frame_for_each_snapshot(tmp_path):
    held = np.arange(4)[:, None, None] > np.tile(np.arange(4), (4, 1))  # a column more each time
    analysis.plot(with_snapshots({}, held[None]), "snapshots", output=tmp_path / "run.gif")
    areas = []
    with Image.open(tmp_path / "run.gif") as film:
        for frame in range(film.n_frames):
            film.seek(frame)
            red, _, blue = np.asarray(film.convert("RGB"), int).T
            areas.append(np.sum(blue - red > 100))
    np.testing.assert_allclose(np.diff(areas), [areas[-1] / 3] * 3, rtol=0.03)


def test_a_search_is_marked_where_it_found_the_boundary():
    a, n = np.tile(np.linspace(0, 1, 6), 2), np.repeat(FEW, 6)
    search = {"result": "y", "level": 0.7, "along": "a", "tolerance": 0.1}
    ds = runs_of(
        {"n": ("point", n), "a": ("point", a)},
        attrs={"sweep": json.dumps({"boundary": search})},
        other=np.zeros((12, 8)),
        y=(a * n)[:, None] + np.linspace(-0.2, 0.2, 8),
    )
    found = sweeps.boundary(ds)
    marks, _, (bars,) = analysis.plot(ds).axes[0].containers[-1]
    np.testing.assert_allclose(marks.get_xydata(), [[0.7, 0.7], [0.35, 0.7]])
    np.testing.assert_allclose(np.array(bars.get_segments())[..., 0].T, [found.low, found.high])
    on_a_map = analysis.plot(ds, x="n", y="a").axes[0].containers[-1][0]
    np.testing.assert_allclose(on_a_map.get_xydata(), [[1, 0.7], [2, 0.35]])


@pytest.mark.parametrize("coords", [{"a": 0.1}, {"a": FEW}, {"a": MANY, "b": MANY}])
def test_nothing_finished_yet(coords, tmp_path):
    with pytest.warns(UserWarning) as caught:
        analysis.plot(sweep(coords, status=0), output=tmp_path / "a.svg")
    assert "No finished run" in str(caught[0].message)
    assert "pending" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("suffix", "start"), [("PNG", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_formats_and_text_that_looks_like_a_formula(tmp_path, suffix, start):
    ds = sweep({"a": 0.1, "k": [r"$\nosuch$", "_b"]})
    ds.attrs["name"] = ds.y.attrs["long_name"] = r"$\frac$"
    before = matplotlib.rcParams.copy()
    analysis.plot(ds, output=tmp_path / f"new/a.{suffix}")
    assert (tmp_path / f"new/a.{suffix}").read_bytes().startswith(start)
    assert dict.__eq__(matplotlib.rcParams, before)


def test_pyplot_and_its_backend_are_left_alone():
    script = (
        "import sys; from transect.analysis import plot, report, style;"
        "assert style.figure()[0]._repr_png_() and 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variable": "yy"}, "Did you mean y"),
        ({"x": "aa"}, "Did you mean a"),
        ({"x": "a", "y": "a"}, "its own name"),
        ({"y": "a", "hue": "n"}, "one of them"),
        ({"theory": "lime"}, "Did you mean line"),
        ({"where": "y>1"}, "Unknown name 'y'"),
        ({"output": "a.gif"}, "a film is of whole snapshots"),
        ({"output": "a.jpg"}, r"\.png, \.pdf or \.svg"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        analysis.plot(sweep({"a": MANY, "n": FEW}), **arguments)
