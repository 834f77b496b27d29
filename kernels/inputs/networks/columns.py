"""A table of edges: whether it has a header, and what its headings say."""

import logging
import re
from collections.abc import Collection
from typing import NamedTuple

from transect.kernels.errors import InputError, suggest
from transect.kernels.inputs.networks.links import Column, Request
from transect.kernels.inputs.numbers import is_number
from transect.kernels.inputs.rows import MISSING, Row

_log = logging.getLogger(__name__)
_NOUN = r"[\W_]*(?:node|vertex)?[\W_]*(?:id|name|label)?[\W_]*"
_ROLES = re.compile(
    rf"(?:(?:node|vertex|id)[\W_]*)?(?:(source|from|src|tail|ego|sender)"
    rf"|(target|to|dst|head|alter|receiver)){_NOUN}[12ab]?",
    re.IGNORECASE,
)
_ALIKE = re.compile(rf"(?:node|vertex|id|[ijuv]\b|v[12]\b){_NOUN}[12ab]?", re.IGNORECASE)
_WEIGHT = re.compile(r"(weight|value|count|freq|frequency|strength|duration)s?|[nw]", re.IGNORECASE)
WIDEST = 12
"""Columns that are looked at."""


class Table(NamedTuple):
    header: list[str] | None
    rows: list[Row]

    def title(self, column: int) -> str:
        if self.header and column < len(self.header) and self.header[column]:
            return self.header[column]
        return f"column {column + 1}"

    def cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    @property
    def width(self) -> int:
        return max((len(row.cells) for row in self.rows), default=len(self.header or ()))

    def position(self, column: Column, key: str, where: str) -> int:
        header = self.header or []
        if isinstance(column, int) and 1 <= column <= self.width:
            return column - 1
        for spell in str, str.casefold:
            found = [i for i, title in enumerate(header) if spell(title) == spell(str(column))]
            if isinstance(column, str) and len(found) == 1:
                return found[0]
        hint = suggest(str(column), filter(None, header))
        raise self.refusal(
            f"{key} asks for the column {column!r}, and {where} has no single one of that name",
            f"{hint} Columns may also be given by position, from 1 to {self.width}.".lstrip(),
        )

    def refusal(self, problem: str, way_out: str) -> InputError:
        """With the first rows as they were understood."""
        shown = [self.header] if self.header else []
        shown += [row.cells for row in self.rows[:3]]
        lines = ("    " + " | ".join(cells)[:100].replace("\n", " ") for cells in shown)
        return InputError("\n".join([f"{problem}. It starts:", *lines, way_out]))


def overlap(one: Collection[object], other: Collection[object]) -> float:
    """The share of the names in either column that are in both."""
    shared = sum(name in other for name in one)
    return shared / max(len(one) + len(other) - shared, 1)


def find_ends(header: list[str]) -> list[int]:
    """The columns that their headings call the tail and the head, if any are clearly so."""
    roles = [_ROLES.fullmatch(title.strip()) for title in header]
    tails, heads = ([i for i, role in enumerate(roles) if role and role[side]] for side in (1, 2))
    if tails and heads:  # there may be several, such as source_id and source_name
        kinds = [bool(re.search("name|label", header[i], re.I)) for i in (tails[0], heads[0])]
        is_one_pair = len(tails) == len(heads) == 1
        return [tails[0], heads[0]] if is_one_pair or kinds[0] == kinds[1] else []
    ends = [i for i, title in enumerate(header) if roles[i] or _ALIKE.fullmatch(title.strip())]
    if len(ends) > 2:  # the edges have an id of their own
        ends = [i for i in ends if header[i].casefold() != "id"]
    return ends if len(ends) == 2 else []


def is_role(title: str) -> bool:
    """Whether a heading is one such as source or target."""
    return bool(_ROLES.fullmatch(title))


def is_weight(title: str) -> bool:
    return bool(_WEIGHT.fullmatch(title))


def with_header(rows: list[Row], delimiter: str, request: Request) -> Table:
    """Tell a header from an edge."""
    asked = [each for each in (*(request.ends or ()), request.weight) if isinstance(each, str)]
    wanted = {name.casefold() for name in asked}
    for position, row in enumerate(rows[:8]):  # titles may come first
        if wanted and wanted <= {cell.casefold() for cell in row.cells}:
            return _headed(rows[position:])
        is_below_titles = all(len(above.cells) != len(row.cells) for above in rows[:position])
        if position and is_below_titles and _has_roles(row.cells):
            return _headed(rows[position:])
    return _headed(rows) if _is_header(rows, delimiter, request) else Table(None, rows)


def _has_roles(cells: list[str]) -> bool:
    ends = find_ends(cells)
    return bool(ends) and all(is_role(cells[i]) for i in ends)


def _headed(rows: list[Row]) -> Table:
    """Files that were joined repeat their header. R gives its row names no heading."""
    header = rows[0].cells
    body = [row for row in rows[1:] if row.cells != header]
    if body and all(len(row.cells) == len(header) + 1 for row in body):
        firsts = {row.cells[0] for row in body}
        if len(firsts) == len(body) and all(map(str.isdecimal, firsts)):
            header = ["", *header]
    return Table(header, body)


def _is_header(rows: list[Row], delimiter: str, request: Request) -> bool:
    first, table = rows[0].cells, Table(None, rows)
    body = Table(None, [row for row in rows[1:] if row.cells != first])
    if _has_roles(first) or (not first[0] and len(first) > 2):
        return True
    if not body.rows or len(first) < 2:
        return bool(find_ends(first))
    columns = [set(body.cells(i)) - MISSING - {""} for i in range(min(len(first), WIDEST))]
    are_numbers = [bool(cells) and all(map(is_number, cells)) for cells in columns]
    if first == list(map(str, range(len(first)))):  # as pandas heads columns that have no names
        if not any(are_numbers[:2]) and not {"0", "1"} & (columns[0] | columns[1]):
            return True
        is_repeated = len(body.rows) < len(rows) - 1 or any(r.cells == first[::-1] for r in rows)
        if delimiter == "," and request.ends is None and not is_repeated:
            _log.warning(
                f"The first line of {request.where}, {','.join(first)}, is read as an edge. If it "
                'is a header, add ends = ["0", "1"] to network; if not, ends = [1, 2].'
            )
    if all(map(is_number, first[:2])):
        return False
    names = columns[0] | columns[1]
    is_known = bool(names & set(first[:2]))
    is_word = [not is_number(cell) and cell not in MISSING | {""} for cell in first]
    words_over_numbers = [a and b for a, b in zip(is_word, are_numbers, strict=False)]
    fits = len(first) == len(body.rows[0].cells) and not is_known
    if all(words_over_numbers[:2]) or (any(words_over_numbers) and fits):
        return True
    if is_known or any(map(is_number, first)) or any(cell in MISSING for cell in first[:2]):
        return False
    if (ends := find_ends(first)) and not {_build(first[i]) for i in ends} <= {*map(_build, names)}:
        return True
    if len(first) > 2 and set(first) & set().union(*columns):
        return False
    doubt = f"{request.where}, line {rows[0].line}: {' and '.join(first[:2])} are in no other edge"
    if request.ends is not None:
        _log.warning(f"{doubt}. The line is read as one, since ends gives positions.")
        return False
    raise table.refusal(
        f"{doubt}, so this could be a header",
        f'If it is, write network = {{ file = ..., ends = ["{first[0]}", "{first[1]}"] }}; '
        "if it is an edge, ends = [1, 2].",
    )


def _build(name: str) -> str:
    """What node7 shares with node12, and u with k."""
    return re.sub(r"\d+", "0", name) if len(name) > 1 else str(name.islower())
