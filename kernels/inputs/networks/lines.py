"""The lines of an edge list as rows of names: delimiters, comments and networkx's attributes."""

import csv
import logging
import re
from typing import NamedTuple

from transect.kernels.errors import InputError
from transect.kernels.inputs.networks.columns import find_ends, overlap
from transect.kernels.inputs.numbers import is_number
from transect.kernels.inputs.rows import DELIMITERS, Row, lines_of, split_lines

_log = logging.getLogger(__name__)
_ATTRIBUTES = re.compile(r"([\t;|, ])(\{(?:['\"].*)?\})\s*$")
_ATTRIBUTE = re.compile(r"[{,] ?'([^']*)': (?:np\.\w+\()?('[^']*'|[^,)}]*)")
_TUPLE = re.compile(r"\([^()\"]*,[^()\"]*\)")
_COMMENT = re.compile(r'[ \t"]*[#%]')
_MARKED_NAME = re.compile(r"[#%][^\s#%].*")
_SAMPLE = 400


class Lines(NamedTuple):
    rows: list[Row]
    delimiter: str
    comments: list[str]
    """Those above the first row."""
    attributes: dict[int, dict[str, str]]
    """By line, what networkx has written in braces."""


def split_list(text: str, where: str) -> Lines:
    lines, delimiter = lines_of(text)
    comments = {n: line for n, line in enumerate(lines, 1) if _COMMENT.match(line)}
    for number in comments:
        lines[number - 1] = ""
    filled = next((line for line in lines if line.strip()), "")
    attributes: dict[int, dict[str, str]] = {}
    if braces := _ATTRIBUTES.search(filled):
        delimiter = braces[1]
        rows = [_with_braces(n, line, attributes, where) for n, line in enumerate(lines, 1) if line]
    else:
        delimiter = delimiter or _delimiter(lines, where)
        rows = _split(lines, delimiter, where)
    rows = [row for row in rows if any(row.cells)]
    edges = _edges_among(comments, rows, delimiter, where)
    if braces:
        edges = [_with_braces(n, comments[n], attributes, where) for n, _ in edges]
    rows = sorted(rows + edges) if edges else rows
    above = [line for number, line in comments.items() if not rows or number < rows[0].line]
    return Lines(rows, delimiter, above, attributes)


def _with_braces(number: int, line: str, attributes: dict[int, dict[str, str]], where: str) -> Row:
    """networkx quotes no name, so there must be just two before the braces."""
    braces = _ATTRIBUTES.search(line)
    if braces is None:
        return Row(number, line.split())
    names = line[: braces.start()].strip()
    cells = _TUPLE.findall(names) if names.startswith("(") else []
    if braces[1].join(cells) != names:
        cells = [cell.strip() for cell in names.split(braces[1]) if cell]
    if len(cells) != 2:
        raise InputError(
            f"{where}, line {number}: {names!r:.80} is not two names. If names have spaces, "
            'write the list with delimiter="\\t", or save the network as GraphML.'
        )
    if braces[2] != "{}":
        attributes[number] = {k: v.strip("'") for k, v in _ATTRIBUTE.findall(braces[2])}
    return Row(number, cells)


def _split(lines: list[str], delimiter: str, where: str) -> list[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip(" ") for line in lines]
        lines = [_TUPLE.sub(r'"\g<0>"', line) if line[:1] == "(" else line for line in lines]
    escaped = re.compile(rf'\\"(?!{re.escape(delimiter)}|$)')  # as R writes a quotation mark
    lines = [escaped.sub('""', line) if '\\"' in line else line for line in lines]
    return split_lines(lines, delimiter, where)


def _delimiter(lines: list[str], where: str) -> str:
    """That of a header. Else of the marks that most lines have, the one that makes names recur."""
    filled = [line for line in lines if line.strip()]
    for mark in DELIMITERS[:-1]:
        if (
            filled
            and mark in filled[0]
            and find_ends(next(csv.reader([filled[0][:9999]], delimiter=mark)))
        ):
            return mark
    sample = filled[:_SAMPLE] + filled[_SAMPLE :: len(filled) // _SAMPLE + 1]
    bare = [re.sub(r'"[^"]*"', "x", line).strip() for line in sample]
    bare = [line for line in bare if any(mark in line for mark in DELIMITERS)]
    counts = {mark: sum(mark in line for line in bare) for mark in DELIMITERS}
    marks = [mark for mark, count in counts.items() if 2 * count > len(bare)]
    if marks in ([], [" "]):  # nodes without edges may have spaces in their names
        marks += [mark for mark, count in counts.items() if count and mark not in marks]

    def recurrence(mark: str) -> float:
        rows = [row.cells for row in _split(sample, mark, where) if len(row.cells) > 1]
        return len(rows) * overlap({cells[0] for cells in rows}, {cells[1] for cells in rows})

    return max(marks, key=recurrence) if len(marks) > 1 else [*marks, ","][0]


def _edges_among(
    comments: dict[int, str], rows: list[Row], delimiter: str, where: str
) -> list[Row]:
    """The lines that start with # or % because a name does, as in a network of hashtags."""
    if not (comments and rows):
        return []
    names, width = {cell for row in rows for cell in row.cells}, len(rows[-1].cells)
    marked = []
    for number, line in comments.items():
        cells = _split([_ATTRIBUTES.sub("", line[:9999])], delimiter, where)[0].cells
        is_struck_out = cells[0][1:] in names or cells[0][1:].isdecimal()
        is_name = cells[0] in names or (_MARKED_NAME.fullmatch(cells[0]) and not is_struck_out)
        if is_name and len(cells) == width > 1 and not find_ends([cells[0][1:], *cells[1:]]):
            marked.append(Row(number, cells))
    among_rows = [row for row in marked if row.line > rows[0].line]
    are_edges = bool(among_rows) and delimiter != " "
    for _, cells in marked:
        are_edges |= bool(names.intersection(cells[:2]) or _MARKED_NAME.fullmatch(cells[1]))
        are_edges |= len(cells) > 2 and all(map(is_number, cells[2:]))
    if are_edges:
        _log.warning(
            f"{where}, line {marked[0].line}: {marked[0].cells[0]} is read as a node, and so are "
            "any like it. To make a line a comment, put a space after its first character."
        )
    elif among_rows:
        _log.warning(
            f"{where}, line {among_rows[0].line} is read as a comment. If it is an edge, write "
            "its other node first."
        )
    return marked if are_edges else []
