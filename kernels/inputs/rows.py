"""Reading a table as a spreadsheet saves it."""

import csv
import itertools
import re
from pathlib import Path
from typing import Any, NamedTuple

from transect.kernels.errors import InputError
from transect.kernels.inputs.numbers import is_number, respell
from transect.kernels.inputs.text import read_text

DELIMITERS = "\t;|, "
MISSING = frozenset(
    ("NA", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "None", r"\N")
)
"""How programs spell a missing value, if not as an empty cell."""

_DECLARED = re.compile(r'"?sep=(.)"?[ \t]*\n', re.IGNORECASE)
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # around a table that was copied from a page
_QUOTED = re.compile(r'"[^"]*"')
_NO_DELIMITER = "\0"


class Row(NamedTuple):
    """The cells of a row, and its line in the file, counted from 1."""

    line: int
    cells: list[str]


def read_rows(path: str | Path) -> list[Row]:
    """The rows of a table whose cells are parted by commas, semicolons, tabs, bars or spaces.

    Cells are trimmed, and numbers are spelled as `float` reads them. Empty rows and columns and
    the titles above the table are left out; a header is kept. Rows may differ in length.
    """
    rows, delimiter = split_text(read_text(path), path)
    return with_plain_numbers(trimmed(rows), delimiter, path)


def split_text(text: str, path: str | Path) -> tuple[list[Row], str]:
    """Every row as it is spelled, though all its cells be empty, and the delimiter."""
    lines, declared = lines_of(text)
    delimiter = declared or _delimiter(lines)
    return split_lines(lines, delimiter, path), delimiter


def lines_of(text: str) -> tuple[list[str], str | None]:
    """And the delimiter, if the first line declares one as Excel does."""
    declared, lines = _DECLARED.match(text), _FENCE.sub("", text).split("\n")
    return (["", *lines[1:]], declared[1]) if declared else (lines, None)


def frame_rows(frame: Any) -> list[Row]:
    """The header and the rows of a DataFrame, with empty cells where values are missing."""
    frame = frame.to_pandas() if hasattr(frame, "to_pandas") else frame
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return [Row(n, list(map(str, row))) for n, row in enumerate([frame.columns, *cells])]


def trimmed(rows: list[Row]) -> list[Row]:
    """Without titles, empty rows and empty columns."""
    return without_empty_columns(without_titles([row for row in rows if any(row.cells)]))


def with_plain_numbers(rows: list[Row], delimiter: str, path: str | Path) -> list[Row]:
    spelled = respell({cell for row in rows for cell in row.cells}, delimiter)
    if not spelled:
        return rows
    return [Row(row.line, [_plain(c, spelled, path, row.line) for c in row.cells]) for row in rows]


def _delimiter(lines: list[str]) -> str:
    """The mark that most of the last lines have. A comma may be a decimal one, so it comes late."""
    filled = (line for line in reversed(lines) if line.strip())
    sample = [_QUOTED.sub("x", line).strip(" ") for line in itertools.islice(filled, 50)][::-1]
    for mark in DELIMITERS:
        marked = sum(mark in (line.strip("\t") if mark == "\t" else line) for line in sample)
        if mark == "," and _is_one_column(lines):
            return _NO_DELIMITER
        if 2 * marked > len(sample) or (marked > 1 and mark in sample[-1]):
            return mark
    return next((mark for mark in "\t;|," if sample and mark in sample[-1]), _NO_DELIMITER)


def _is_one_column(lines: list[str]) -> bool:
    """Whether the table is a single name above single numbers, whose commas are decimal."""
    filled = (line.strip() for line in reversed(lines) if line.strip())
    header = next((line for line in filled if not is_number(line)), "")
    last = next((line.strip() for line in reversed(lines) if line.strip()), "")
    return is_number(last) and header.strip('"').isidentifier()


def split_lines(lines: list[str], delimiter: str, path: str | Path) -> list[Row]:
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cells) or len(cells) > 1 or '"' in lines[start - 1]:
                rows.append(Row(start, cells))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}. Is a quotation mark open?") from None
    return rows


def without_titles(rows: list[Row]) -> list[Row]:
    """Drop the first rows while they hold a lone text, if wider rows follow."""
    for position, row in enumerate(rows):
        filled = [cell for cell in row.cells if cell]
        if len(filled) > 1:
            return rows[position:]
        if is_number(filled[0]):
            break
    return rows


def without_empty_columns(rows: list[Row]) -> list[Row]:
    width = max((len(row.cells) for row in rows), default=0)
    kept = [i for i in range(width) if any(i < len(r.cells) and r.cells[i] for r in rows)]
    if len(kept) == width:
        return rows
    return [Row(line, [cells[i] for i in kept if i < len(cells)]) for line, cells in rows]


def _plain(cell: str, spelled: dict[str, str | None], path: str | Path, line: int) -> str:
    plain = spelled.get(cell, cell)
    if plain is None:
        whole, part = re.split("[.,]", cell)
        raise InputError(
            f"{path}, line {line}: {cell} could have a decimal mark or a thousands separator. "
            f"Write {whole}{part} or {whole}.{part[:3]}0{part[3:]}."
        )
    return plain
