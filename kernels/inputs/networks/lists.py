"""Tables with an edge in each row: text files and DataFrames."""

import logging
import re
from collections.abc import Sequence
from typing import Any

from transect.kernels.errors import InputError
from transect.kernels.inputs.networks import matrices
from transect.kernels.inputs.networks.columns import Table, find_ends, with_header
from transect.kernels.inputs.networks.ends import choose_ends
from transect.kernels.inputs.networks.lines import Lines, split_list
from transect.kernels.inputs.networks.links import Links, Request, add_attributes, numbered
from transect.kernels.inputs.networks.names import whole_number
from transect.kernels.inputs.numbers import is_number
from transect.kernels.inputs.rows import (
    MISSING,
    Row,
    frame_rows,
    with_plain_numbers,
    without_empty_columns,
    without_titles,
)

_log = logging.getLogger(__name__)
_KONECT = re.compile(r"% *(sym|asym|bip)\b.*(?:\n% *\d+ +(\d+) +(\d+)\s*$)?", re.MULTILINE)
_NETWORKX_STAMP = re.compile(r"^# GMT \w{3} \w{3} ", re.MULTILINE)
_ALSO_WORDS = {"NA", "None", "nan", "null", "NULL"}
_SNAP_NODES = re.compile(r"# *Nodes: *(\d+)")
_DIRECTED = re.compile(r"^(# *directed graph|% *asym\b)", re.IGNORECASE | re.MULTILINE)


def read_list(text: str, suffix: str, request: Request) -> Links:
    """A name alone on its line is a node, which need have no edge."""
    lines = split_list(text, request.where)
    comments = "\n".join(lines.comments)
    rows = without_empty_columns(without_titles(lines.rows))
    if not rows:
        raise _no_edge(request)
    is_stamped = _NETWORKX_STAMP.search(comments)
    if is_stamped and any(cells[-1].endswith("}") for _, cells in lines.rows):
        raise Table(None, rows).refusal(
            f"{request.where} is one of networkx's multiline adjacency lists",
            "Save the network as a list of edges or as GraphML.",
        )
    is_of_networkx = is_stamped and any(len(cells) != 2 for _, cells in lines.rows)
    if suffix == ".adjlist" or is_of_networkx:
        return _from_neighbours(lines.rows, bool(is_of_networkx), request)
    if request.ends is None and (links := matrices.from_table(rows, lines.delimiter, request)):
        return links
    table = _commented_header(lines, rows, request) or with_header(rows, lines.delimiter, request)
    titles = [row for row in lines.rows[:20] if row.line < rows[0].line]
    if titles and table.header is None:
        _log.warning(
            f"{request.where}, line {titles[0].line}: {max(titles[0].cells)!r:.60} is taken for a "
            "title. If it is a node without edges, move it to the end."
        )
    _require_whole_lines(table, lines.delimiter, request)
    samples = [cell for row in table.rows[:20] for cell in row.cells]
    quoted = {name for name in samples if f'"{name}"' in text[:10_000]}
    quoted |= {name for name in MISSING if f'"{name}"' in text}
    links = _from_table(table, lines.delimiter, request, quoted, lines.attributes)
    _heed_comments(links, comments, request.where)
    return links


def from_frame(frame: Any, request: Request) -> Links:
    header, *rows = frame_rows(frame)
    if request.ends is None and len(rows) == len(header.cells):
        index = map(str, frame.index)
        named = [Row(n, [name, *cells]) for name, (n, cells) in zip(index, rows, strict=True)]
        if links := matrices.from_table([Row(0, ["", *header.cells]), *named], ",", request):
            return links
    return _from_table(Table(header.cells, rows), ",", request, set(MISSING), {})


def _commented_header(lines: Lines, rows: list[Row], request: Request) -> Table | None:
    """SNAP and numpy write the header as the last of the comments above the table."""
    if not lines.comments:
        return None
    titles = lines.comments[-1].lstrip(' \t"#%').split(lines.delimiter.strip() or None)
    titles = [title.strip(' "') for title in titles]
    asked = {each for each in (*(request.ends or ()), request.weight) if isinstance(each, str)}
    is_header = asked <= set(titles) if asked else bool(find_ends(titles))
    if is_header and len(titles) == len(rows[0].cells) and not find_ends(rows[0].cells):
        return Table(titles, rows)
    return None


def _require_whole_lines(table: Table, delimiter: str, request: Request) -> None:
    """Refuse lines that were cut elsewhere than between the names."""
    where, firsts = request.where, set(table.cells(0))
    names = firsts | set(table.cells(1))
    for line, cells in table.rows:
        parts = re.split(r"[\s,;|]+", cells[0])[:2] if len(cells) == 1 else []
        are_nodes = all(part in names or is_number(part) for part in parts)
        if len(parts) == 2 and (are_nodes or "\t" in cells[0]):
            raise InputError(
                f"{where}, line {line}: {cells[0]!r:.80} is parted otherwise than the other "
                "lines. Use one delimiter throughout."
            )
        if "\n" in "".join(cells) and _has_swallowed_rows(cells, delimiter):
            raise InputError(
                f"{where}, line {line}: a cell runs on over the end of the line. Close its "
                "quotation mark, or remove the line break."
            )
    edges = [_before_comment(cells) for _, cells in table.rows if len(cells) > 1]
    least = len(table.header) if table.header else min(map(len, edges), default=0)
    longer = [cells for cells in edges if any(cells[max(least, 2) :])]
    if not longer or (request.ends is not None and table.header is None):
        return
    extra = {cell for cells in longer for cell in cells[max(least, 2) :] if cell}
    is_adjacency = len(firsts) == len(table.rows) and 2 * len(extra & names) > len(extra)
    # A delimiter within a name pushes the cells after it along, and a weight to the end.
    is_pushed = least > 2 or extra <= names
    pushed = {cell for cells in longer for cell in cells} if is_pushed else extra
    if is_adjacency or (delimiter in " ," and not all(map(is_number, pushed))):
        raise table.refusal(
            f"Some lines of {where} have more cells than others",
            "If a name has a space or a comma, put it in quotes. If a line is a node with all its "
            "neighbours, end the file's name with .adjlist. Else name the columns of the nodes, "
            "as in network = { file = ..., ends = [1, 2] }, and give a header one for each.",
        )


def _has_swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a line within quotation marks has the cells of a whole row."""
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= max(len(cells) - 1, 1) for line in inner)


def _before_comment(cells: list[str]) -> list[str]:
    end = next((i for i in range(2, len(cells)) if cells[i].startswith(("#", "%", "{"))), None)
    return cells[:end]


def _from_table(
    table: Table,
    delimiter: str,
    request: Request,
    quoted: set[str],
    attributes: dict[int, dict[str, str]],
) -> Links:
    """`quoted` are cells seen in quotes: some of the first, and any that look like missing ones."""
    if table.width < 2 or not table.rows:
        raise _no_edge(request)
    ends, where = choose_ends(table, request), request.where
    tails, heads = (table.cells(end) for end in ends)
    missing = _missing({*tails, *heads}, quoted, where)
    links, edges, halves = Links([], [], is_table=True), [], []
    for row, tail, head in zip(table.rows, tails, heads, strict=True):
        if not tail:  # which in a spreadsheet may mean "as above"
            raise InputError(
                f"{where}, line {row.line}: an edge lacks its first node. Fill it in. If there is "
                "none, as for the first case of an outbreak, put the other node in its place."
            )
        if tail in missing:
            links.nodes += {head} - missing
        elif head in missing:
            links.nodes.append(tail)
            if not head and sum(map(bool, row.cells)) > 1 + bool(ends[0]):
                halves.append(row.line)
        else:
            links.tails.append(tail)
            links.heads.append(head)
            edges.append(row)
    if not edges:
        raise _no_edge(request)
    if halves:
        _log.warning(f"{where}, line {halves[0]} has no second node, and is read as a node alone.")
    _read_the_rest(links, Table(table.header, edges), ends, delimiter, request, attributes)
    _warn_of_zeros(links, Table(table.header, edges), ends, where)
    return links


def _warn_of_zeros(links: Links, table: Table, ends: Sequence[int], where: str) -> None:
    """A matrix in long form has a row for every pair of nodes, joined or not."""
    nodes = len({*links.tails, *links.heads})
    tails, heads = set(links.tails), set(links.heads)
    if len(table.rows) < min(nodes * (nodes - 1) // 2, len(tails) * len(heads)):
        return
    for column in range(max(ends) + 1, table.width):
        cells = table.cells(column)
        if zeros := sum(whole_number(cell) == 0 or cell.upper() == "FALSE" for cell in cells):
            _log.warning(
                f"{where} lists every pair of nodes, so all are neighbours, even in the {zeros:,} "
                f"rows where {table.title(column)} is 0. Drop those rows if they are no edges."
            )
            return


def _read_the_rest(
    links: Links,
    table: Table,
    ends: Sequence[int],
    delimiter: str,
    request: Request,
    attributes: dict[int, dict[str, str]],
) -> None:
    """Take the weights from the rows that are edges, and note which columns are not read."""
    read, where = list(ends), request.where
    links.columns = "columns " + " and ".join(table.title(i).removeprefix("column ") for i in ends)
    if attributes:
        add_attributes(links, [attributes.get(row.line, {}) for row in table.rows], request)
    elif request.weight is not None:
        read.append(table.position(request.weight, "weight", where))
        if read[2] in ends:
            raise InputError("weight names a column of nodes. Name that of the weights.")
        cells = [Row(line, each[read[2] : read[2] + 1] or [""]) for line, each in table.rows]
        links.weights = [row.cells[0] for row in with_plain_numbers(cells, delimiter, where)]
        links.columns += f", with weights from {table.title(read[2])}"
    for column in range(table.width):
        is_index = column == 0 and table.header is not None and not table.header[0]
        if column not in read and not is_index and set(table.cells(column)) - {"", "{}"}:
            links.unread.append(table.title(column))
    if table.header and "type" in (titles := [title.casefold() for title in table.header]):
        links.mentions_direction = "Directed" in table.cells(titles.index("type"))  # by Gephi


def _missing(names: set[str], quoted: set[str], where: str) -> set[str]:
    """The cells that name no node. Among words NA may be Namibia, unless only it lacks quotes."""
    found, others = (names & MISSING) - quoted, names - MISSING - {""}
    if not found:
        return {""}
    needless_quotes = [name for name in others & quoted if name.isalnum()]  # as R writes them
    if needless_quotes or all(map(is_number, others)):
        _log.warning(f"Left out of {where}: the edges that end in {min(found)}.")
        return found | {""}
    way_out = "If the node is not known, leave the second cell empty, or drop the line."
    are_all_numbered = all(re.search(r"\d", name) for name in others)  # such as P1, P2
    if unlikely := (found if are_all_numbered else found - _ALSO_WORDS):
        raise InputError(
            f"{where} has {min(unlikely)} in the place of a node. If that is its name, put it in "
            f"quotes. {way_out}"
        )
    _log.warning(f"{min(found)} in {where} is read as the name of a node. {way_out}")
    return {""}


def _from_neighbours(rows: list[Row], lists_all: bool, request: Request) -> Links:
    """Each row is a node and its neighbours, as networkx's write_adjlist has it."""
    nodes = [row.cells[0] for row in rows]
    edges = [(cells[0], head) for _, cells in rows for head in cells[1:] if head]
    unlisted = {head for _, head in edges} - set(nodes)
    if len(set(nodes)) < len(nodes) or (lists_all and unlisted):
        raise Table(None, rows).refusal(
            f"{request.where} is not a list with one line for each node and its neighbours",
            "Save the network as a list of edges or as GraphML.",
        )
    links = Links([tail for tail, _ in edges], [head for _, head in edges], nodes)
    links.columns = "a list of each node's neighbours"
    add_attributes(links, [], request)
    return links


def _heed_comments(links: Links, comments: str, where: str) -> None:
    """What SNAP and KONECT say above their lists."""
    links.mentions_direction |= bool(_DIRECTED.search(comments))
    names = {*links.tails, *links.heads, *links.nodes}
    if (snap := _SNAP_NODES.search(comments)) and int(snap[1]) > len(names):
        _log.warning(
            f"{where} announces {int(snap[1]):,} nodes, and names {len(names):,}. Write any that "
            "have no edges alone on a line."
        )
    if not (konect := _KONECT.match(comments)):
        return
    left, right = (numbered(int(count or 0), 1, where) for count in konect.groups()[1:])
    if konect[1] == "bip" and set(links.tails) & set(links.heads):  # each side counts from 1
        links.nodes += [f"left {name}" for name in left] + [f"right {name}" for name in right]
        links.tails = [f"left {name}" for name in links.tails]
        links.heads = [f"right {name}" for name in links.heads]
    elif konect[1] != "bip" and all(1 <= (whole_number(n) or 0) <= len(left) for n in names):
        links.nodes += left


def _no_edge(request: Request) -> InputError:
    return InputError(f"{request.where} has no edge. Write one on each line, as its two nodes.")
