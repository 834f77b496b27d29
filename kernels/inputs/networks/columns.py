"""Whether a table of edges has a header, and which two of its columns hold the nodes."""

import itertools
import logging
import math
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from transect.kernels.errors import InputError, suggest
from transect.kernels.inputs.networks.links import Column, Request
from transect.kernels.inputs.networks.names import identity, whole_number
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
_MOMENT = re.compile(r"\d+[-/.]\d+[-/.]\d+.*|\d+:\d\d.*|\d+[.,]\d+")
_SAMPLE, _WIDEST = 20_000, 12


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
    return bool(ends) and all(_ROLES.fullmatch(cells[i]) for i in ends)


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
    columns = [set(body.cells(i)) - MISSING - {""} for i in range(min(len(first), _WIDEST))]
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


def choose_ends(table: Table, request: Request) -> Sequence[int]:
    """Those asked for or headed so. Else the first two, unless the content speaks against them."""
    where = request.where
    if request.ends is not None:
        ends = [table.position(column, "ends", where) for column in request.ends]
        if ends[0] == ends[1]:
            raise InputError("ends names one column twice. Name the two that hold the nodes.")
        return ends
    header = table.header or []
    ends = find_ends(header)
    is_automatic = [header[i].upper() for i in ends] == ["V1", "V2"]  # as R heads any columns
    if ends and not is_automatic:
        return ends
    first = int(bool(header) and (not header[0] or header[0] == "Unnamed: 0"))
    ends = ends or [first, first + 1]
    is_all_told = request.weight is not None and table.width == first + 3
    if is_all_told and table.position(request.weight or 0, "weight", where) == first + 2:
        return ends
    rival = _rival(Table(None, [r for r in table.rows[:_SAMPLE] if len(r.cells) > 1]), ends[0])
    if rival is None and sum(bool(_ROLES.fullmatch(title)) for title in header) > 2:
        rival = ends
    if rival is None:
        return ends
    example = ", ".join(f'"{table.title(i)}"' if header else str(i + 1) for i in rival)
    raise table.refusal(
        f"It is not clear which columns of {where} hold the nodes",
        f"Name them, as in network = {{ file = ..., ends = [{example}] }}; positions count from "
        "1. An adjacency matrix must be square and whole, and a name with spaces needs quotes.",
    )


def _rival(table: Table, first: int) -> list[int] | None:
    """Two columns that are as likely to hold the nodes as `first` and the next."""
    columns = {i: table.cells(i) for i in range(first, min(table.width, first + _WIDEST))}
    if len(columns) < 3:
        return None
    names = {i: set(map(identity, set(cells) - {""})) for i, cells in columns.items()}
    kinds = {i: _kind(cells) for i, cells in columns.items()}
    tail, head, third = first, first + 1, first + 2
    own = overlap(names[tail], names[head])

    def loops(i: int, j: int) -> float:
        return sum(a == b for a, b in zip(columns[i], columns[j], strict=True)) / len(table.rows)

    for i, j in itertools.combinations(columns, 2):
        is_plausible = kinds[i] == kinds[j] != "measure" and min(len(names[i]), len(names[j])) > 1
        is_attribute_pair = i > head and own > 0  # such as the class of each end
        shared = overlap(names[i], names[j])
        is_likelier = shared > 2 * own and loops(i, j) <= loops(tail, head)
        if kinds[i] == "whole" and own > 0.1:  # small weights are often also names of nodes
            is_likelier = is_likelier and shared > 0.6 and not loops(i, j)
        if is_plausible and is_likelier and not is_attribute_pair:
            return [i, j]
    if loops(tail, head) > 0.25 and len(table.rows) > 2:  # as in a matrix with many zeros
        return [head, third]
    if kinds[head] == kinds[third] != "measure" and (kinds[third] == "word" or names[third] != {1}):
        shared, fewer_loops = (
            overlap(names[head], names[third]),
            loops(tail, head) - loops(head, third),
        )
        is_chain = columns[tail][1:] == columns[head][:-1]
        may_be_ends = not is_chain and fewer_loops >= 0 and (shared > 0 or own == 0)
        is_likely = shared > 0.5 and fewer_loops > 0 and not loops(head, third)
        if kinds[tail] != kinds[head] or (may_be_ends and _counts(columns[tail], is_likely)):
            return [head, third]
    if len(names[head]) == 1 and kinds[tail] == kinds[third] == "word" and len(names[third]) > 1:
        return [tail, third]  # a -- b
    return [tail, head] if "measure" in (kinds[tail], kinds[head]) and own == 0 else None


def _kind(cells: list[str]) -> str:
    given = set(cells) - MISSING - {""}
    if all(whole_number(cell) is not None for cell in given):
        return "whole"
    return "measure" if all(is_number(c) or _MOMENT.fullmatch(c) for c in given) else "word"


def _counts(cells: list[str], any_rise_will_do: bool) -> bool:
    """Whether a column rises as a clock does, or as the numbers of rows do."""
    numbers = [n for n in map(whole_number, cells) if n is not None]
    steps = [after - before for before, after in itertools.pairwise(numbers)]
    if len(numbers) < len(cells) or not steps or min(steps) < 0:
        return False
    is_clock = math.gcd(*steps) >= 20 or numbers[0] > 10**9
    return any_rise_will_do or is_clock or (set(steps) == {1} and numbers[0] in (0, 1))
