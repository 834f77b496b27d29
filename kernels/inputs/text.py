"""Reading a text file in any of the encodings that editors and spreadsheets save."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from transect.kernels.errors import InputError, suggest

MAX_FILE_BYTES = 64 * 2**20

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "compressed",
    b"\x93NUMPY": "an array of numpy's",
    b"{\\rtf": "rich text",
}
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


def read_bytes(path: str | Path) -> bytes:
    """The content of a user's file, which must exist and be within the limit on size."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # zero for a pipe
            data = b"" if size > MAX_FILE_BYTES else file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. {_way_out(path)}") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if max(size, len(data)) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} has {max(size, len(data)):,} bytes, and the limit for a file is "
            f"{MAX_FILE_BYTES:,}. Split it or leave out what the sweep does not need."
        )
    return data


def read_expanded(path: Path) -> bytes:
    """The same of a file that may be compressed. The limit holds for what comes out of it."""
    data = read_bytes(path)
    opener = next((opener for start, opener in _COMPRESSED.items() if re.match(start, data)), None)
    if opener is None:
        return data
    try:
        with opener(io.BytesIO(data)) as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise InputError(
            f"{path} is compressed, but damaged or cut short. Copy it again."
        ) from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} expands to more than the limit for a file, {MAX_FILE_BYTES:,} bytes. "
            "Leave out what the sweep does not need."
        )
    if data[257:262] == b"ustar":
        raise InputError(f"{path} is a tar archive. Unpack it, and name one of its files.")
    return data


def suffix_of(path: Path) -> str:
    """In lower case, and without the one that compressing adds."""
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix


def read_text(path: str | Path) -> str:
    return as_text(read_bytes(path), path)


def as_text(data: bytes, path: str | Path) -> str:
    """From UTF-8, UTF-16, UTF-32 or Windows-1252, with lines ending in \\n."""
    kind = next((kind for start, kind in _NOT_TEXT.items() if data.startswith(start)), None)
    text = None if kind else _decode(data)
    if text is None or "\0" in text:
        raise InputError(
            f"{path} is {kind or 'damaged or not text'}. Save it as plain text, in UTF-8."
        )
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str | None:
    encodings = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)]
    if not encodings and b"\0" in data[:2]:  # UTF-16 without a mark
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    if encodings and encodings[0] != "utf-8":
        try:
            return data.decode(encodings[0])
        except UnicodeDecodeError:
            return None
    # Names and numbers are ASCII, so another code page would only garble comments and titles.
    return data.decode("utf-8", errors="transect-cp1252")


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("transect-cp1252", _as_cp1252)


def _way_out(path: Path) -> str:
    try:
        alike = [other.name for other in path.parent.iterdir() if path.suffix in other.suffixes]
    except OSError:
        alike = []
    hint = suggest(path.name, alike)
    return hint if hint.startswith("Did") else "Check its name and folder."
