"""Which two columns of a table hold the nodes."""

import itertools
import logging
import math
import re
from collections.abc import Sequence

from transect.kernels.errors import InputError
from transect.kernels.inputs.networks.columns import (
    WIDEST,
    Table,
    find_ends,
    is_role,
    is_weight,
    overlap,
)
from transect.kernels.inputs.networks.links import Request
from transect.kernels.inputs.networks.names import identity, whole_number
from transect.kernels.inputs.numbers import is_number
from transect.kernels.inputs.rows import MISSING

_log = logging.getLogger(__name__)
_MOMENT = re.compile(r"\d+[-/.]\d+[-/.]\d+.*|\d+:\d\d.*|\d+[.,]\d+")
_SAMPLE = 20_000

Edge = tuple[int | str, int | str]


def choose_ends(table: Table, request: Request) -> Sequence[int]:
    """Those asked for or headed so. Else the first two: in doubt with a warning, or refused."""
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
    sample = Table(table.header, [row for row in table.rows[:_SAMPLE] if len(row.cells) > 1])
    has_many_roles = sum(map(is_role, header)) > 2
    rival = ends if has_many_roles else _rival(sample, ends[0])

    def spelled(columns: list[int]) -> str:
        return ", ".join(f'"{table.title(i)}"' if header else str(i + 1) for i in columns)

    if rival and (has_many_roles or not _are_likely_ends(sample, ends, rival)):
        raise table.refusal(
            f"It is not clear which columns of {where} hold the nodes",
            f"Name them, as in network = {{ file = ..., ends = [{spelled(rival)}] }}; positions "
            "count from 1. An adjacency matrix must be square and whole, and a name with spaces "
            "needs quotes.",
        )
    if rival or _may_start_with_times(sample, ends[0]):
        _log.warning(
            f"The nodes of {where} are read from its first two columns, though others could hold "
            f"them. Confirm that with ends = [{spelled(ends)}] in network, or name the others."
        )
    return ends


def _may_start_with_times(table: Table, first: int) -> bool:
    """Days or years before two nodes look much like a sorted list of edges with weights."""
    times, tails, heads = (table.cells(first + i) for i in range(3))
    if not _rises(times) or is_weight(table.title(first + 2)) or _kind(heads) == "measure":
        return False
    edges, contacts = (
        {*zip(map(identity, one), map(identity, other), strict=True)}
        for one, other in ((times, tails), (tails, heads))
    )
    is_plain = len(edges) == len(times) and not _is_one_sided(contacts)
    one, two, three = (set(map(identity, cells)) - {""} for cells in (times, tails, heads))
    if overlap(one, two) > 0.1 and (_is_symmetric(edges) or (is_plain and _is_one_sided(edges))):
        return False
    return len(three) > 1 and (bool(two & three) or (not one & two and _kind(heads) == "whole"))


def _is_symmetric(edges: set[Edge]) -> bool:
    return edges == {(head, tail) for tail, head in edges}


def _is_one_sided(edges: set[Edge]) -> bool:
    """Whether the lower number always comes first, or always last."""
    numbered = [(a, b) for a, b in edges if isinstance(a, int) and isinstance(b, int)]
    return len(numbered) == len(edges) and len({a < b for a, b in numbered if a != b}) == 1


def _rival(table: Table, first: int) -> list[int] | None:
    """Two columns that could hold the nodes as well as `first` and the next."""
    columns = {i: table.cells(i) for i in range(first, min(table.width, first + WIDEST))}
    if len(columns) < 3 or (len(columns) == 3 and is_weight(table.title(first + 2))):
        return None
    nodes = {i: list(map(identity, cells)) for i, cells in columns.items()}
    names = {i: set(each) - {""} for i, each in nodes.items()}
    kinds = {i: _kind(cells) for i, cells in columns.items()}
    tail, head, third = first, first + 1, first + 2
    own, rows = overlap(names[tail], names[head]), len(table.rows)

    def loops(i: int, j: int) -> int:
        return sum(a == b for a, b in zip(nodes[i], nodes[j], strict=True))

    for i, j in itertools.combinations(columns, 2):
        is_plausible = kinds[i] == kinds[j] != "measure" and min(len(names[i]), len(names[j])) > 1
        is_attribute_pair = i > head and own > 0  # such as the class of each end
        shared = overlap(names[i], names[j])
        slips = 1 + rows // 100 if shared > 0.3 else 0  # real lists have a few loops
        is_likelier = shared > 2 * own and loops(i, j) <= loops(tail, head) + slips
        if kinds[i] == "whole" and own > 0.1:  # small weights are often also names of nodes
            is_likelier = is_likelier and shared > 0.6 and not loops(i, j)
        if is_plausible and is_likelier and not is_attribute_pair:
            return [i, j]
    if loops(tail, head) > rows / 4 and rows > 2:  # as in a matrix with many zeros
        return [head, third]
    may_be_nodes = kinds[third] == "whole" or overlap(names[head], names[third]) > 0
    if _is_clock(columns[tail]) and own <= 0.25 and may_be_nodes and names[third] != {1}:
        return [head, third]
    if kinds[head] == kinds[third] != "measure" and (kinds[third] == "word" or names[third] != {1}):
        shared = overlap(names[head], names[third])
        fewer_loops = loops(tail, head) - loops(head, third)
        is_chain = nodes[tail][1:] == nodes[head][:-1]
        may_be_ends = not is_chain and fewer_loops >= 0 and (shared > 0 or own == 0)
        is_likely = shared > 0.25 and not loops(head, third) and (fewer_loops > 0 or shared > own)
        counts = _is_clock(columns[tail]) or _numbers_rows(columns[tail])
        counts |= is_likely and bool(_rises(columns[tail]))
        if kinds[tail] != kinds[head] or (may_be_ends and counts):
            return [head, third]
    if len(names[head]) == 1 and kinds[tail] == kinds[third] == "word" and len(names[third]) > 1:
        return [tail, third]  # a -- b
    pairs = len({*zip(columns[tail], columns[head], strict=True)})
    is_one_name = own == 0 and pairs == len(names[tail]) <= rows / 2  # as Ann always has Lee
    if is_one_name and kinds[third] == "word" and len(names[third]) > 3:
        return [tail, third]
    return [tail, head] if "measure" in (kinds[tail], kinds[head]) and own == 0 else None


def _are_likely_ends(table: Table, ends: list[int], rival: list[int]) -> bool:
    """Whether two columns have marks of a list of edges that times or weights seldom mimic."""
    firsts, kinds = table.cells(ends[0]), {_kind(table.cells(end)) for end in ends}
    tails, heads = ([identity(cell) for cell in table.cells(end)] for end in ends)
    edges = [(tail, head) for tail, head in zip(tails, heads, strict=True) if tail != head]
    names, loops, own = {*tails, *heads}, len(tails) - len(edges), overlap({*tails}, {*heads})
    if not edges or loops > max(1, len(tails) / 4):
        return False
    if _is_symmetric(set(edges)):
        return True
    if _numbers_rows(firsts) and (rival[0] != ends[0] or len(tails) > 9):
        return False
    if kinds == {"measure"}:  # names such as 1.2 recur, and measurements do not
        return own > 0 or (rival == ends and len(set(tails)) < 0.8 * len(tails))
    if kinds != {"whole"}:
        is_star = len(set(tails)) == 1 and len(set(heads)) == len(heads)
        is_label = len(set(table.cells(rival[1]))) < len(set(heads)) / 3
        return (own > 0 and not loops and not _rises(firsts)) or (is_star and is_label)
    numbers = sorted(name for name in names if isinstance(name, int))
    spacing = math.gcd(*(after - before for before, after in itertools.pairwise(numbers)))
    if len(numbers) < len(names) or (_is_clock(firsts) and spacing < 20 and own <= 0.25):
        return False
    is_one_range = numbers[-1] - numbers[0] < 2 * spacing * len(numbers)  # 1, 2, 3 or 100, 200
    if _is_one_sided(set(edges)) and (is_one_range or own > 0.1):
        return True
    return not loops and (own > 0.1 or rival[0] == ends[0])


def _kind(cells: list[str]) -> str:
    given = set(cells) - MISSING - {""}
    if all(whole_number(cell) is not None for cell in given):
        return "whole"
    return "measure" if all(is_number(c) or _MOMENT.fullmatch(c) for c in given) else "word"


def _rises(cells: list[str]) -> list[int]:
    """The numbers of a column if they are whole and never fall, and else none."""
    numbers = [n for n in map(whole_number, cells) if n is not None]
    return numbers if len(numbers) == len(cells) > 1 and numbers == sorted(numbers) else []


def _is_clock(cells: list[str]) -> bool:
    """Whether a column counts seconds since 1970, or rises in round steps of 20 or more."""
    numbers = _rises(cells)
    step = math.gcd(*(after - before for before, after in itertools.pairwise(numbers)))
    return bool(numbers) and (numbers[0] > 10**9 or (step >= 20 and step % 5 == 0))


def _numbers_rows(cells: list[str]) -> bool:
    return _rises(cells) in ([*range(len(cells))], [*range(1, len(cells) + 1)])
