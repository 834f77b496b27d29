"""Users' own maps, as they save them."""

import json

import numpy as np
import pandas as pd
import pytest
from blocks import run_block, start_block
from PIL import Image

from transect.kernels import InputError
from transect.kernels.habitat.maps import Map, read_map
from transect.kernels.habitat.settings import Settings

TYPES = np.array(
    [list(map(int, row)) for row in ["100110", "001110", "000100", "110000", "111001", "010011"]]
)


def table(values=("0", "1"), separator=",", end="\n", types=TYPES):
    return "".join(separator.join(values[x] for x in row) + end for row in types)


def picture(dark, light, mode):
    image = Image.new(mode, TYPES.shape)
    image.putdata([light if x else dark for x in TYPES.ravel()])
    return image


def palette_with_a_repeated_colour():
    image = Image.fromarray(np.where(TYPES, 0, 1 + np.arange(6) % 2).astype(np.uint8)).convert("P")
    image.putpalette([250, 240, 200, 0, 90, 0, 0, 90, 0])
    return image


def save(path, content):
    if isinstance(content, np.ndarray):
        np.save(path, content)
    elif isinstance(content, Image.Image):
        content.save(path, "PNG")
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


SAVED = {
    "plain.csv": table(),
    "one-two.CSV": table(("1", "2"), end="\r\n").encode("utf-8-sig"),
    "nine-ten.csv": table(("9", "10")),
    "letters.csv": table(("A", "b"), " , ").replace("A", "a", 3),
    "words.csv": table(('"forêt"', "prairie"), ";").encode("cp1252"),
    "booleans.csv": table(("FALSE", "TRUE")),
    "decimal-commas.csv": table(("0,0", "1,00"), ";").replace("0,0;", "0;", 2),
    "unicode.txt": table(separator="\t", end="\r\n").encode("utf-16"),
    "savetxt.txt": table(("0.000e+00", "1.000e+00"), " "),
    "titled.csv": "My meadow,,,,,\n,,,,,\n" + table(end=",\n\n"),
    "pandas.csv": pd.DataFrame(TYPES).to_csv(),
    "header.csv": pd.DataFrame(TYPES).to_csv(index=False),
    "index.csv": pd.DataFrame(TYPES).to_csv(header=False),
    "r.txt": pd.DataFrame(TYPES).add_prefix("V").to_csv(sep=" ", index_label=False),
    "integers.npy": TYPES,
    "fortran.npy": np.asfortranarray(2.0 * TYPES - 1),
    "one-band.npy": TYPES.astype(bool)[None],
    "bits.png": picture(0, 1, "1"),
    "deep.png": Image.fromarray((300 + 60_000 * TYPES).astype(np.uint16)),
    "colours.png": picture((200, 0, 0), (0, 255, 0), "RGB"),
    "transparent.png": picture((0, 0, 0, 255), (0, 0, 0, 0), "RGBA"),
    "palette.png": palette_with_a_repeated_colour(),
}


@pytest.mark.parametrize("name", SAVED)
def test_every_way_of_saving_gives_the_same_map(name, tmp_path):
    np.testing.assert_array_equal(read_map(save(tmp_path / name, SAVED[name])).types(), TYPES)


THREE = TYPES + 2 * (np.arange(36).reshape(6, 6) == 7)
REFUSED = {
    "three.png": (Image.fromarray((100 * THREE).astype(np.uint8)), "3 colours.*#c8c8c8 at 1 "),
    "three.csv": (table("012", types=THREE), "3 values.*row 2, column 2"),
    "one.npy": (0 * TYPES, "1 value "),
    "wide.png": (Image.new("L", (8, 6)), "shape 6 x 8"),
    "wide.csv": (table(types=np.c_[TYPES, TYPES[:, 0]]), "shape 6 x 7"),
    "tall.csv": (table(types=np.r_[TYPES, TYPES[:1]]), "shape 7 x 6"),
    "odd.npy": (TYPES[:5, :5], "shape 5 x 5.*even side"),
    "flat.npy": (TYPES.ravel(), "shape 36"),
    "nan.npy": (np.where(TYPES, 1, np.nan), "NODATA in 20 of"),
    "objects.npy": (TYPES.astype(object), "numpy.save"),
    "gap.csv": (table().replace("0,0,0,1", "0,,0,1", 1), "NODATA in 1 .*row 3, column 2"),
    "missing.csv": (table().replace("1,1,1,0,0", "NA,1,1,0,0"), "NODATA in 1 .*row 5, column 1"),
    "empty.csv": ("", "is empty"),
    "text.png": ("0,1", "not a PNG"),
    "map.xlsx": ("PK", "not a .npy, .csv, .asc, .tif or .png"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_bad_map_is_refused_with_the_cause(name, tmp_path):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_map(save(tmp_path / name, content))


def test_settings_keep_the_map_and_do_without_its_file(tmp_path):
    path = save(tmp_path / "map.csv", table())
    run = Settings.model_validate({"landscape": "map.csv"}, context={"folder": tmp_path})
    path.unlink()
    assert Settings.model_validate(json.loads(run.model_dump_json())) == run
    np.testing.assert_array_equal(run.landscape.types(), TYPES)


def test_k_of_known_patterns():
    row, column = np.indices((8, 8))
    assert [Map.of(x).k for x in (row % 2, (row + column) % 2, row < 4)] == [0.25, 0.5, 1 - 1.5 / 8]


def test_runs_use_the_map_as_it_is():
    run = {"landscape": Map.of(TYPES), "duration": 2, "record": ["snapshots"]}
    results = run_block("habitat", {"s0": 1, "g0": 0}, run, 2)
    assert (results["landscape"] == TYPES).all()
    assert (results["snapshots"][:, :, 0] == TYPES + 1).all()
    assert (results["k_reached"] == Map.of(TYPES).k).all()


@pytest.mark.parametrize("parameters", [{"L": 8}, {"k": 0.7}, {"gamma": 3}, {"max_sweeps": 9}])
def test_parameters_that_contradict_the_map_are_refused(parameters):
    with pytest.raises(InputError, match=f"^{next(iter(parameters))} = .*map.*Drop"):
        start_block("habitat", parameters, {"landscape": Map.of(TYPES)})


def test_an_esri_grid_is_read_and_its_empty_cells_are_named(tmp_path):
    head = (
        "ncols 4\r\nnrows 4\r\nxllcorner 340620.5\nyllcorner 1\ncellsize 30\nNODATA_value -9999\n"
    )
    (tmp_path / "a.asc").write_text(head + "3 3 7 7 \n" * 4)
    assert read_map(tmp_path / "a.asc").types().tolist() == [[0, 0, 1, 1]] * 4
    (tmp_path / "a.txt").write_text(head + "3 3 7 7\n" * 3 + "3 -9999 7 7")
    with pytest.raises(InputError, match="NODATA in 1 of its cells, first in row 4, column 2"):
        read_map(tmp_path / "a.txt")
