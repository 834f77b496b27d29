"""Maps as arrays, pictures and the rasters of GIS. Each is measured before its cells are read."""

import io
import logging
import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.inputs.grids.grid import Grid, check_size, of_numbers

ESRI_KEY = re.compile(r"\s*(n(?:cols|rows)|[xy]ll\w+|cellsize|d[xy]|nodata_value)\s+(\S+)", re.I)
_GDAL_METADATA, _GDAL_NO_DATA = 42112, 42113


def read_esri(path: Path, text: str) -> Grid:
    """A header of keys and numbers, and then the cells, with line breaks anywhere."""
    header, position = {}, 0
    while match := ESRI_KEY.match(text, position):
        header[match[1].lower()], position = match[2].replace(",", "."), match.end()
    try:
        shape = int(header["nrows"]), int(header["ncols"])
        check_size(path, shape)
        cells = re.sub(r"\bNA\b|\*", "nan", text[position:].replace(",", "."))
        values = np.array(cells.split(maxsplit=math.prod(shape) + 10**4), float)
        no_data = float(re.sub(r"^NA$|^\*$", "nan", header.get("nodata_value", "-9999")))
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        problem = f"its header lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is not a whole ESRI ASCII grid: {problem!s:.100}. Export it again."
        ) from None
    if values.size != math.prod(shape):
        raise InputError(
            f"{path} has {values.size:,} cells, but its header says {shape[0]} rows of {shape[1]}. "
            "Export it again."
        )
    return of_numbers(values.reshape(shape), no_data)._replace(describe="{:.12g}".format)


def read_array(path: Path, data: bytes) -> Grid:
    npy, file = np.lib.format, io.BytesIO(data)
    try:
        is_first = npy.read_magic(file) == (1, 0)
        shape = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)[0]
        shape = tuple(n for n in shape if n != 1) if len(shape) > 2 else shape
        check_size(path, shape)
        values = npy.read_array(io.BytesIO(data), allow_pickle=False).reshape(shape)
    except InputError:
        raise
    except (ValueError, MemoryError) as error:
        raise InputError(f"Cannot read {path}: {error}. Write it with numpy.save.") from None
    if values.dtype.kind in "US":
        words = values.astype(str)
        return Grid(words, words == "", "word")
    if values.dtype.kind not in "biuf":
        raise InputError(
            f"{path} holds {values.dtype} values. Save plain numbers, such as 0 and 1."
        )
    return of_numbers(values)


def read_png(path: Path, data: bytes) -> Grid:
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            image = Image.open(io.BytesIO(data), formats=["PNG"])
        check_size(path, (image.height, image.width))
        if image.mode.startswith("I"):  # 16 bits of grey, which converting would clip
            greys = np.asarray(image)
            return Grid(greys, greys == image.info.get("transparency"), "colour", "grey {}".format)
        return _of_colours(image)
    except (OSError, SyntaxError, Image.DecompressionBombError):
        raise InputError(f"{path} is damaged, too large or not a PNG. Export it again.") from None


def _of_colours(image: Any) -> Grid:
    """As they look on white paper."""
    from PIL import Image

    image = image.convert("RGBA")
    seen = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image)
    colour = np.asarray(seen).view(">u4")[..., 0] >> 8
    brightness = np.asarray(seen.convert("L")).astype(np.uint32)
    is_clear = np.asarray(image.getchannel("A")) == 0
    return Grid(brightness << 24 | colour, is_clear, "colour", lambda v: f"#{v & 0xFFFFFF:06x}")


def read_tiff(path: Path, data: bytes) -> Grid:
    """The one band of a GeoTIFF. Overviews are passed over, and a mask or alpha marks no data."""
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # what matters is raised
    try:
        with tifffile.TiffFile(io.BytesIO(data)) as file:
            pages: list[Any] = [page for page in file.pages[:64] if not page.aspage().is_reduced]
            bands = [page for page in pages if not page.is_mask]
            for page in pages:
                check_size(path, (page.imagelength, page.imagewidth))
                check_size(path, (page.tilelength or 2, page.tilewidth or 1))
            grid = _of_page(path, bands[0], len(bands) * bands[0].imagedepth)
            for mask in (page for page in pages if page.is_mask):
                grid = grid._replace(missing=grid.missing | (mask.asarray() == 0))
            return grid
    except InputError:
        raise
    except Exception as error:  # each of the codecs has an error of its own
        raise InputError(
            f"{path} is damaged or not a TIFF: {error!s:.100}. Export it again."
        ) from None


def _of_page(path: Path, page: Any, pages: int) -> Grid:
    from PIL import Image

    has_alpha = tuple(page.extrasamples) in ((1,), (2,))
    bands = pages * (page.samplesperpixel - has_alpha)
    is_picture = bands == 3 and page.photometric == 2 and page.dtype == np.uint8
    if not (is_picture or bands == 1) or page.dtype.kind not in "biuf":
        raise InputError(
            f"{path} has {bands} bands of {page.dtype}. Export one band of real numbers."
        )
    planes, _, rows, columns, _ = page.shaped
    samples: NDArray[Any] = page.asarray().reshape(planes, rows, columns, -1)
    samples = np.moveaxis(samples, 0, -1).reshape(rows, columns, -1)
    written = page.tags.valueof(_GDAL_NO_DATA)
    no_data = None if written is None else float(written.replace(",", "."))
    grid = of_numbers(samples[..., 0], no_data)
    if is_picture:
        grid = _of_colours(Image.fromarray(samples))
        return grid._replace(missing=grid.missing | (samples[..., :3] == no_data).all(axis=-1))
    if has_alpha:
        grid = grid._replace(missing=grid.missing | (samples[..., 1] == 0))
    metadata = page.tags.valueof(_GDAL_METADATA) or ""
    if units := dict(re.findall(r'role="(scale|offset)"[^>]*>([^<]+)<', metadata)):
        scale, offset = float(units.get("scale", 1)), float(units.get("offset", 0))
        grid = grid._replace(values=grid.values.astype(float) * scale + offset)
    return grid
