"""Maps as people save them, and what lies outside them."""

import gzip
import json

import numpy as np
import pytest
import tifffile
from PIL import Image
from rule_models import load, simulate, sweep, table

from transect import sweeps
from transect.kernels import InputError
from transect.kernels.inputs.maps import read_field
from transect.kernels.rules.reading.state_maps import read_states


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


@pytest.fixture
def states(tmp_path):
    """Such as "ab./bca", row by row, with a dot for a cell that is outside."""

    def read(content, name="map.csv", legend=None, names="abc"):
        if isinstance(content, str):
            (tmp_path / name).write_text(content)
        elif content is not None:
            content.save(tmp_path / name)
        found = read_states(tmp_path / name, tuple(names), legend or {})
        rows = found.states().reshape(found.rows, found.columns)
        return "/".join("".join("abc."[min(code, 3)] for code in row) for row in rows)

    return read


TABLES = {
    "R's, taller than wide": ('"","V1","V2"\n"1",0,0\n"2",1,2\n"3",2,1\n', "aa/bc/cb"),
    "R's write.table": ('"V1" "V2"\n"1" NA 0\n"2" 1 2\n', ".a/bc"),
    "pandas', of two by two": (",0,1\n0,1,1\n1,0,2\n", "bb/ac"),
    "coordinates": ("y/x,10,20,30\n5.5,0,1,2\n4.5,1,1,0\n3.5,0,0,0\n", "abc/bba/aaa"),
    "named rows of words": (",west,east\nnorth,a,B\nsouth,c,\n", "ab/c."),
    "one column of pandas": (",0\n0,1\n1,0\n2,1\n", "b/a/b"),
    "a round plot": (",,,\n,1,0,\n0,1,1,2\n,0,0,\n", "..../.ba./abbc/.aa."),
    "a lone word on top": (",b,\na,a,c\n,a,\n", ".b./aac/.a."),
    "a spreadsheet's padding": ("My plot,,\n,,\n,0,1\n,1,1\n,,\n", "ab/bb"),
    "many ways to be missing": ("0,NA,nan\n#N/A,1,NULL\n", "a../.b."),
}


@pytest.mark.parametrize("case", TABLES)
def test_names_and_gaps_in_a_table(case, states):
    content, expected = TABLES[case]
    assert states(content) == expected


def test_a_first_row_that_counts_is_kept_or_asked_about(states, caplog):
    legend = {str(n): "abc"[n % 3] for n in range(6)}
    assert states("1,2,3,4,5\n" * 2, legend=legend) == "bcabc/bcabc"
    assert "is read as cells" in caplog.text
    with pytest.raises(InputError, match="could be cells or the numbers that pandas writes"):
        states("0,1,2,3,4\n1,1,2,4,4\n", legend=legend)


@pytest.mark.parametrize(
    "content", ["x,1,2,1\n1,0,0,0\n2,0,0,0\n0,0,0,0\n", ",x,2,1\n1,0,0,0\n2,0,0,0\n"]
)
def test_a_slip_does_not_turn_cells_into_names(content, states):
    with pytest.raises(InputError, match="'x' on line 1"):
        states(content)


def test_the_legend_may_put_cells_outside_or_bring_them_in(states, caplog):
    assert states("0,-1\n1,NA\n", legend={"0": "a", "1": "b", "-1": "NODATA"}) == "a./b."
    assert states("none,b\nb,NA\n", names=["none", "b"]) == "ab/b."
    assert not caplog.text
    assert states("0,1\n1,NA\n", legend={"0": "a", "1": "b", "NODATA": "c"}) == "ab/bc"
    assert len(caplog.records) == 1 and "drop NODATA" in caplog.text


def test_transparent_pixels_are_no_data_unless_white_is_wanting(states, caplog):
    black, white, clear = (0, 0, 0, 255), (255, 255, 255, 255), (0, 0, 0, 0)
    image = Image.fromarray(np.array([[black, white], [clear, black]], np.uint8))
    assert states(image, "a.png", names="ab") == "ab/.a"
    assert states(image, "a.png", {"#000000": "a", "#ffffff": "b", "NODATA": "c"}) == "ab/ca"
    ink = Image.fromarray(np.array([[black, clear]], np.uint8))
    assert states(ink, "a.png", names="ab") == "ab" and "read as white" in caplog.text


def test_geotiffs_with_overviews_masks_alpha_and_scales(states, tmp_path):
    cells, path = np.array([[0, 1], [2, 1]], np.uint8), tmp_path / "a.tif"
    with tifffile.TiffWriter(path) as file:
        file.write(cells, metadata=None)
        file.write(cells > 0, subfiletype=4, photometric="mask", metadata=None)
        file.write(cells[:1, :1], subfiletype=1, metadata=None)
    assert states(None, "a.tif") == ".b/cb"
    layers = np.stack([cells, 255 * (cells < 2)], axis=-1).astype(np.uint8)
    tifffile.imwrite(path, layers, photometric="minisblack", extrasamples=[2])
    assert states(None, "a.tif") == "ab/.b"
    scale = '<GDALMetadata><Item name="SCALE" sample="0" role="scale">0.5</Item></GDALMetadata>'
    tifffile.imwrite(path, cells, extratags=[(42112, "s", 0, scale), (42113, "s", 0, "2")])
    np.testing.assert_array_equal(read_field(path), [[0, 0.5], [np.nan, 0.5]])
    tifffile.imwrite(path, np.stack([cells] * 2), photometric="minisblack")
    with pytest.raises(InputError, match="2 bands"):
        read_field(path)
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(InputError, match="damaged"):
        read_field(path)


def test_an_oversized_map_is_refused_by_its_header(tmp_path):
    """None of these has the cells that it announces, so reading them would fail otherwise."""
    (tmp_path / "a.asc").write_text("ncols 5000\nnrows 5000\nx")
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (5000, 5000)}
        np.lib.format.write_array_header_1_0(file, header)
    tifffile.imwrite(tmp_path / "a.tif", MAP.astype(np.uint8), metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        for tag in "ImageWidth", "ImageLength":
            file.pages[0].tags[tag].overwrite(5000)
    for name in "a.asc", "a.npy", "a.tif":
        with pytest.raises(InputError, match="5000 x 5000"):
            read_field(tmp_path / name)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b'"' + b"0," * 4100**2, 1))
    with pytest.raises(InputError, match="more cells than a map may"):
        read_field(tmp_path / "a.csv.gz")


def test_a_field_is_numbers_and_its_shape_tells_names_from_cells(tmp_path):
    (path := tmp_path / "rain.csv").write_text("0,1,2\n3,4,5\n6,7,9\n")
    assert read_field(path, (3, 3))[0].tolist() == [0, 1, 2]
    assert read_field(path, (2, 3))[0].tolist() == [3, 4, 5]
    with pytest.raises(InputError, match="could be cells"):
        read_field(path)
    path.write_text(";0,5;1,25\n2,5;3;4,5\n1,5;7;0\n")
    np.testing.assert_array_equal(read_field(path)[0], [np.nan, 0.5, 1.25])
    path.write_text("wet,dry\ndry,dry\n")
    with pytest.raises(InputError, match="holds words"):
        read_field(path)


@pytest.mark.parametrize("name", ["mask.npy", "mask.tif", "pillow.tif"])
def test_a_mask_of_true_and_false_is_one_of_1_and_0(name, tmp_path):
    savers = {"mask.npy": np.save, "mask.tif": tifffile.imwrite}
    savers.get(name, lambda path, mask: Image.fromarray(mask).save(path))(tmp_path / name, MAP > 0)
    for legend in {}, {"0": "a", "1": "b"}, {"False": "a", "True": "b"}:
        states = read_states(tmp_path / name, ("a", "b"), legend).states()
        assert (states == (MAP > 0).ravel()).all()
