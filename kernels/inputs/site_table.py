"""A table with a row for each site, from a file or a DataFrame to plain data."""

import logging
import math
import re
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from transect.kernels.errors import InputError, suggest
from transect.kernels.inputs.networks.names import as_labels, identity
from transect.kernels.inputs.numbers import is_number
from transect.kernels.inputs.packing import pack, pack_names, unpack, unpack_names
from transect.kernels.inputs.rows import (
    MISSING,
    Row,
    frame_rows,
    split_text,
    trimmed,
    with_plain_numbers,
)
from transect.kernels.inputs.text import as_text, read_expanded
from transect.kernels.model import Schema

_log = logging.getLogger(__name__)
_TEXTS = ("name", "state")
_SPECIAL = (*_TEXTS, "x", "y")
_TRUTHS = {"true": "1", "false": "0"}
_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt|all|overall|mean|average|median)\W*(\(.*\))?",
    re.IGNORECASE,
)


class SiteTable(Schema):
    """Its columns by their headings, in the order of the sites."""

    rows: int = Field(ge=1, le=10**8)
    numbers: dict[str, str] = Field(repr=False, description="float64, packed; NaN if missing")
    texts: dict[str, str] = Field(repr=False, description="packed")

    def columns(self) -> dict[str, NDArray[np.float64]]:
        """Those of numbers, which `name` and `state` never are."""
        return {title: unpack(text, "<f8", self.rows) for title, text in self.numbers.items()}

    def text(self, title: str) -> NDArray[Any] | None:
        return unpack_names(self.texts[title], self.rows) if title in self.texts else None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        self.columns()
        for title in self.texts:
            self.text(title)
        return self


def read_site_table(source: Any, nodes: NDArray[Any] | None) -> SiteTable:
    """On a network, whose `nodes` are named, the rows are put in the order of those."""
    if isinstance(source, Path):
        where = str(source)
        rows, delimiter = split_text(as_text(read_expanded(source), source), source)
        rows = trimmed(rows)
    elif hasattr(source, "columns"):
        if str(getattr(getattr(source, "index", None), "name", "")).casefold() == "name":
            source = source.reset_index(drop="name" in source.columns)
        where, rows, delimiter = "the table of sites", frame_rows(source), ","
    else:
        raise InputError("sites under [run] is the name of a CSV file, or a DataFrame.")
    titles, body = _header(rows, where), rows[1:]
    body = [Row(line, cells + [""] * (len(titles) - len(cells))) for line, cells in body]
    if nodes is None:  # a network says itself which rows are sites
        _require_no_summary(body, titles, where)
    if "name" in titles:
        _require_distinct(body, titles.index("name"), where)
    if nodes is not None:
        body = _by_node(body, titles, nodes, where)

    numbers, texts = {}, {}
    for position, title in sorted(enumerate(titles), key=lambda column: column[1]):
        if not title:  # the row numbers of pandas and R
            continue
        cells = [row.cells[position] for row in body]
        given = set(cells) - MISSING - {""}
        if title == "name":
            texts[title] = pack_names(as_labels(cells) if nodes is None else nodes.tolist())
        elif title in _TEXTS or not all(is_number(_TRUTHS.get(c.lower(), c)) for c in given):
            texts[title] = pack_names(cells)
            words = sorted(cell for cell in given if not is_number(cell))
            if title not in _TEXTS and 2 * len(words) < len(given):
                line = body[cells.index(words[0])].line
                _log.warning(
                    f"{where}, line {line}: {words[0]!r:.60} makes {title} a column of text."
                )
        else:
            cells = [_TRUTHS.get(c.lower(), c) if c in given else "nan" for c in cells]
            column = [Row(row.line, [cell]) for row, cell in zip(body, cells, strict=True)]
            plain = [row.cells[0] for row in with_plain_numbers(column, delimiter, where)]
            numbers[title] = pack(np.array(plain, "<f8"))
    table = SiteTable(rows=len(body), numbers=numbers, texts=texts)
    if nodes is None and _ends_in_sums(table):
        _log.warning(
            f"{where}, line {body[-1].line} holds the sums of the rows above it, and is read as a "
            "site. If it is a row of totals, delete it."
        )
    return table


def _require_no_summary(body: list[Row], titles: list[str], where: str) -> None:
    """A spreadsheet labels its totals and means among the names, or in its first column."""
    first = next((i for i, title in enumerate(titles) if title), 0)
    for column in {0, titles.index("name") if "name" in titles else first}:
        labels = [row.cells[column] for row in body]
        for row, label in zip(body, labels, strict=True):
            if titles[column] != "state" and _SUMMARY.fullmatch(label) and labels.count(label) == 1:
                raise InputError(
                    f"{where}, line {row.line}: {label} seems to sum up the other rows. Delete "
                    "that row, or if it is a site, give it another name."
                )


def _ends_in_sums(table: SiteTable) -> bool:
    """Whether most of the numbers in the last row are the sums of their columns."""
    columns = [column for column in table.columns().values() if np.isfinite(column[-1])]
    sums = sum(
        np.count_nonzero(np.nan_to_num(column[:-1])) > 2
        and math.isclose(np.nansum(column[:-1]), column[-1], rel_tol=1e-3)
        for column in columns
    )
    return bool(sums > 0 and 2 * sums >= len(columns))


def _header(rows: list[Row], where: str) -> list[str]:
    if len(rows) < 2 or all(map(is_number, rows[0].cells)):
        raise InputError(
            f"There is no header with rows below it in {where}. Head its columns, as in "
            "name,x,y,state, and write a row for each site."
        )
    titles = [each.lower() if each.lower() in _SPECIAL else each for each in rows[0].cells]
    if all(len(row.cells) == len(titles) + 1 for row in rows[1:]):  # R's row names have no heading
        titles = ["", *titles]
    for title in {title for title in titles if title and titles.count(title) > 1}:
        raise InputError(f"Two columns of {where} are headed {title}. Drop or rename one.")
    for line, cells in rows[1:]:
        if any(cells[len(titles) :]):
            raise InputError(
                f"{where}, line {line}: {len(cells)} cells below {len(titles)} headings. If a "
                "cell has the delimiter in it, put it in quotes."
            )
    return titles


def _require_distinct(body: list[Row], column: int, where: str) -> None:
    seen: set[str] = set()
    for line, cells in body:
        if not cells[column] or cells[column] in seen:
            problem = f"{cells[column]} has a row already" if cells[column] else "a name is missing"
            raise InputError(f"{where}, line {line}: {problem}. Give each site a name of its own.")
        seen.add(cells[column])


def _by_node(body: list[Row], titles: list[str], nodes: NDArray[Any], where: str) -> list[Row]:
    if "name" not in titles:
        raise InputError(
            f"On a network, {where} needs a column headed name, which says whose row each is. "
            f"It has {', '.join(filter(None, titles))}."
        )
    names, column = list(map(str, nodes.tolist())), titles.index("name")
    exact = {name: position for position, name in enumerate(names)}
    alike = {identity(name): position for position, name in enumerate(names)}
    found: dict[int, Row] = {}
    for row in body:
        name = row.cells[column]
        position = exact.get(name, alike.get(identity(name)))
        if position is None:
            hint = suggest(name, names[:10_000])
            hint = hint if hint.startswith("Did") else "If it has no edges, add it to the network."
            raise InputError(f"{where}, line {row.line}: the network has no node {name}. {hint}")
        if found.setdefault(position, row) is not row:
            raise InputError(f"{where}, line {row.line}: {names[position]} has a row already.")
    if absent := [name for position, name in enumerate(names) if position not in found]:
        raise InputError(
            f"{len(absent):,} of the network's nodes have no row in {where}, such as "
            f"{', '.join(absent[:3])}. Give every node one."
        )
    return [found[position] for position in range(len(names))]
