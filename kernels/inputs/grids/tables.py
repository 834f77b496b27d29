"""Maps as tables of text, which may have names for their rows and columns, and gaps."""

import logging
import math
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.inputs.grids.grid import MAX_SIDE, NO_DATA, Grid, plainly
from transect.kernels.inputs.numbers import is_number
from transect.kernels.inputs.rows import (
    MISSING,
    Row,
    split_text,
    with_plain_numbers,
    without_empty_columns,
)

_log = logging.getLogger(__name__)
_GAPS = frozenset(word.casefold() for word in (*MISSING, NO_DATA, ""))


class Expected(NamedTuple):
    """What helps to tell the names of rows and columns from cells."""

    kinds: int | None = None
    """The most different values that the map is meant to have."""
    values: Collection[str] = ()
    """Any that have a meaning, in lower case."""
    shape: tuple[int, int] | None = None


def read_table(path: Path, text: str, expected: Expected) -> Grid:
    cells = text.count("\n") + max(map(text.count, "\t;|,"))
    if max(cells, text.count(" ") - text.count("  ") * 2) > (MAX_SIDE + 2) ** 2:
        raise InputError(
            f"{path} has more cells than a map may, {MAX_SIDE} x {MAX_SIDE}. Crop or resample it."
        )
    rows, delimiter = split_text(text, path)
    rows = _without_titles(rows, expected)
    if not any(any(row.cells) for row in rows):
        raise InputError(f"{path} is empty. A map has a row of values for each row of sites.")
    rows = with_plain_numbers(_rectangle(rows, delimiter, path), delimiter, path)
    meanings = {cell: _meaning(cell) for cell in {cell for row in rows for cell in row.cells}}
    words = sorted(set(map(plainly, meanings.values())))
    rank = {word: position for position, word in enumerate(words)}
    code = {cell: rank[plainly(meaning)] for cell, meaning in meanings.items()}
    codes = np.array([[code[cell] for cell in row.cells] for row in rows], np.int32)
    above, beside = _labels(codes, words, expected, path)
    return _grid(codes[above:, beside:], words, [row.line for row in rows[above:]], expected, path)


def _meaning(cell: str) -> Any:
    """The number in a cell, or else its word without regard to case."""
    try:
        number = float(cell)
    except ValueError:
        return cell.casefold()
    return number + 0.0 if math.isfinite(number) else cell.casefold()


def _without_titles(rows: list[Row], expected: Expected) -> list[Row]:
    """A title is a lone text above wider rows, in none of which it comes again."""
    start = 0
    for position, row in enumerate(rows):
        filled = [cell for cell in row.cells if cell]
        if len(filled) > 1:
            break
        if filled:
            is_value = is_number(filled[0]) or filled[0].casefold() in {*expected.values, *_GAPS}
            if is_value or any(filled[0] in other.cells for other in rows[position + 1 :]):
                break
            start = position + 1
    else:
        return rows
    while start and not any(rows[start].cells):
        start += 1
    return rows[start:]


def _rectangle(rows: list[Row], delimiter: str, path: Path) -> list[Row]:
    """Empty rows and columns are a spreadsheet's padding, unless other cells are empty too."""
    if delimiter == " ":
        rows = [Row(line, list(filter(None, cells))) for line, cells in rows if any(cells)]
    filled = [row for row in rows if any(row.cells)]
    packed = without_empty_columns(filled)
    top = packed[0].cells
    side = [row.cells[0] for row in packed[1:]]
    if not top[0] and _are_distinct(top[1:]) and _are_distinct(side):
        rows = packed  # the corner between the names of rows and of columns
    elif any("" in row.cells for row in packed):
        rows = [row for row in rows if any(row.cells) or len(row.cells) == len(filled[-1].cells)]
        if not (any(row.cells[-1] for row in rows) and any(rows[-1].cells)):
            _log.warning(
                f"The last row or column of {path} is empty, and is read as cells without data."
            )
    else:
        if len(filled) < len(rows) or packed != filled:
            _log.warning(
                f"Rows or columns of {path} that are wholly empty are left out. If they are cells "
                "without data, write NA in them."
            )
        rows = packed
    width = Counter(len(row.cells) for row in rows[::-1]).most_common(1)[0][0]
    header = rows[0].cells
    if len(header) == width - 1 and _are_distinct(header) and not all(map(is_number, header)):
        rows = [Row(rows[0].line, ["", *header]), *rows[1:]]  # R's write.table has no corner
    elif len(header) == width - 1 and _counts(header) and len(rows) > 2:
        rows = [Row(rows[0].line, ["", *header]), *rows[1:]]
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{path}, line {line}: {len(cells)} values in a map {width} wide. "
                "Give every site one value, or NA."
            )
    return rows


def _are_distinct(cells: list[str]) -> bool:
    return len(set(cells) - {""}) == len(cells)


def _counts(cells: list[str]) -> bool:
    """Whether they are 0, 1, 2 or V1, V2, V3 or the like."""
    stem = re.sub(r"\d+$", "", cells[0])
    return any(cells == [f"{stem}{n}" for n in range(i, i + len(cells))] for i in (0, 1))


def _are_evenly_spaced(cells: list[str]) -> bool:
    """As coordinates are."""
    if len(cells) < 3 or not all(map(is_number, cells)):
        return False
    steps = np.diff(np.array(cells, float))
    return bool(np.allclose(steps, steps[0], rtol=1e-2, atol=0))


def _labels(
    codes: NDArray[np.int32], words: list[str], expected: Expected, path: Path
) -> tuple[int, int]:
    """How many rows above and columns beside the cells hold names: 0 or 1 of each."""
    if codes.shape == expected.shape:
        return 0, 0
    top, side = ([words[code] for code in line] for line in (codes[0], codes[:, 0]))
    inner = {words[code] for code in np.unique(codes[1:, 1:])} - _GAPS
    if min(codes.shape) == 1:  # a ring, whose one line may have a name
        cells = max(top, side, key=len)
        is_name = not is_number(cells[0]) and cells[0] not in {*cells[1:], *expected.values, *_GAPS}
        return int(is_name and len(top) == 1), int(is_name and len(side) == 1)

    def are_names(cells: list[str], line: str) -> bool:
        if not _are_distinct(cells) or _GAPS.intersection(cells):
            return False
        strangers = set(cells) - set(expected.values or inner)
        is_regular = _counts(cells) or _are_evenly_spaced(cells)
        if not is_regular and 2 * len(strangers) <= len(cells):  # cells, and perhaps a slip
            return False
        if not any(map(is_number, cells)) and all(map(is_number, inner)) and strangers:
            return True
        if not top[0] and _are_distinct(top[1:]) and _are_distinct(side[1:]):
            both_count = _counts(top[1:]) and _counts(side[1:])
            return both_count or bool(strangers and (is_regular or expected.kinds))
        is_long = expected.kinds is not None and len(cells) > max(expected.kinds, 3)
        if strangers and expected.kinds is not None:
            return is_long or is_regular
        if not _counts(cells):
            return False
        if expected.shape or (strangers and not all(map(str.isdecimal, inner))):
            return True
        if cells[0] == "0" and (is_long or strangers):
            raise InputError(
                f"The first {line} of {path} is {', '.join(cells[:4])}, ..., which could be cells "
                "or the numbers that pandas writes. Save the map with names for both its rows "
                "and its columns, or as .npy, .asc or .tif."
            )
        if len(cells) > 2:
            _log.warning(
                f"The first {line} of {path}, {', '.join(cells[:4])}, ..., is read as cells. If "
                "it only numbers the others, save the map without it."
            )
        return False

    if not top[0] or (not is_number(top[0]) and top[0] not in {*inner, *expected.values, *_GAPS}):
        above = are_names(top[1:], "row")
        beside = are_names(side[1:], "column")
        if not top[0]:  # an empty corner goes with both, and is else a cell without data
            above = beside = (above or beside) and all(map(_are_distinct, (top[1:], side[1:])))
        if above or beside or not top[0]:
            return int(above), int(beside)
    may_be = [not expected.shape or expected.shape[i] == codes.shape[i] - 1 for i in (0, 1)]
    above = may_be[0] and are_names(top, "row")
    return int(above), int(
        may_be[1] and len(side) > 1 + above and are_names(side[above:], "column")
    )


def _grid(
    codes: NDArray[np.int32], words: list[str], lines: list[int], expected: Expected, path: Path
) -> Grid:
    present = [words[code] for code in np.unique(codes)]
    gaps = _GAPS.intersection(present)
    numbers = [word for word in present if is_number(word)]
    if not numbers:
        gaps -= set(expected.values) - {NO_DATA.casefold()}  # a state may be called none
    missing = np.array([word in gaps for word in words])[codes]
    others = [word for word in present if word not in gaps and not is_number(word)]
    if not numbers:
        return Grid(codes, missing, "word", words.__getitem__, tuple(gaps))
    if others:
        line = lines[np.argwhere(codes == words.index(others[0]))[0, 0]]
        raise InputError(
            f"{path} mixes numbers and words, such as {others[0]!r:.60} on line {line}. "
            "Give every site a number, or every site a word."
        )
    values = np.array([float(word) if is_number(word) else math.nan for word in words])
    return Grid(values[codes], missing, marks=tuple(gaps))
