"""Adjacency matrices: in memory, in Matrix Market's format, or as tables."""

import io
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.inputs.networks.columns import Table, find_ends, is_weight
from transect.kernels.inputs.networks.links import Links, Request, numbered
from transect.kernels.inputs.networks.names import identity, whole_number
from transect.kernels.inputs.numbers import is_number
from transect.kernels.inputs.rows import MISSING, Row, with_plain_numbers

_AUTOMATIC = re.compile(r"[VX]?\d+")


def from_matrix(matrix: Any, request: Request, names: list[str] | None = None) -> Links:
    """The entry in row i and column j is an arrow from i to j, unless it is 0."""
    from scipy import sparse

    _require_square(matrix.shape, request)
    names = names or numbered(matrix.shape[0], 0, request.where)
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{request.where} holds {matrix.dtype} values. Give it plain numbers.")
    entries = sparse.coo_array(matrix.astype(float))
    entries.eliminate_zeros()
    if np.isnan(entries.data).any():
        raise InputError(f"{request.where} lacks some entries. Write 0 where there is no edge.")
    tails, heads = ([names[i] for i in ends.tolist()] for ends in entries.coords)
    links = Links(tails, heads, names, [True] * len(tails))
    if request.weight is not None:
        links.weights = entries.data.tolist()
    elif (entries.data != 1).any():
        links.unread = ["weight"]
    return links


def _require_square(shape: tuple[int, ...], request: Request) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"{request.where} is a matrix of {' x '.join(map(str, shape))}, but an adjacency "
            "matrix has a row and a column for each node. Give a list of edges in its place."
        )


def read_matrix_market(text: str, request: Request) -> Links:
    from scipy.io import mminfo, mmread

    data = f"%%{text.strip().lstrip('%')}\n".encode()  # some collections write a single %
    try:
        rows, columns, entries, _, _, symmetry = mminfo(io.BytesIO(data))
        _require_square((rows, columns), request)
        names = numbered(rows, 1, request.where)
        if entries > 2 * len(data):
            raise ValueError(f"it is too short for {entries:,} entries")
        links = from_matrix(mmread(io.BytesIO(data)), request, names)
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(
            f"{request.where} is not a whole Matrix Market file: {str(error).rstrip('.')}. "
            "Export it again."
        ) from None
    sides = {int(a) < int(b) for a, b in zip(links.tails, links.heads, strict=True) if a != b}
    if symmetry == "general" and len(sides) == 1:  # one triangle, which lists each edge once
        links.is_arrow, links.mentions_direction = None, True
    return links


def from_table(rows: list[Row], delimiter: str, request: Request) -> Links | None:
    """The links, if the rows are an adjacency matrix, with or without names beside and above."""
    width = len(rows[-1].cells)
    if width == 3 and len(rows[0].cells[-1]) > 1 and is_weight(rows[0].cells[-1]):
        return None
    for above, beside in (1, 1), (0, 0), (1, 0), (0, 1):
        size, body = width - beside, rows[above:]
        if len(body) != size or size < 2 or any(len(row.cells) != width for row in body):
            continue
        across = rows[0].cells[-size:] if above else []
        down = [row.cells[0] for row in body] if beside else []
        if not (_may_be_names(across, size) and _may_be_names(down, size)):
            continue
        if above and beside and len(rows[0].cells) == width and is_number(rows[0].cells[0]):
            continue
        is_numbered = across in (["0", "1", "2"], ["1", "2", "3"])
        if width == 3 and across and not down and is_number(across[0]) and not is_numbered:
            continue  # four edges with their weights
        values = _values([Row(n, cells[beside:]) for n, cells in body], delimiter, request)
        if values is None:
            continue
        order = _order(across, down)
        is_named = order is not None and (size > 4 or not all(map(_AUTOMATIC.fullmatch, across)))
        values = values if order is None else values[:, order]
        if not (is_named or _is_like_a_matrix(values)):
            continue
        if across and down and order is None and not all(map(_AUTOMATIC.fullmatch, across)):
            raise InputError(
                f"{request.where} is a matrix whose rows ({down[0]}, ...) and columns "
                f"({across[0]}, ...) are different nodes. Give a list of edges in its place."
            )
        links = from_matrix(values, request, down or across)
        links.columns = "an adjacency matrix"
        return links
    _require_no_broken_matrix(rows, request)
    return None


def _require_no_broken_matrix(rows: list[Row], request: Request) -> None:
    """Its first two columns would pass for edges."""
    header, body = rows[0].cells, [row.cells for row in rows[1:50] if len(row.cells) > 3]
    if len(body) < 2 or (find_ends(header) and not _AUTOMATIC.fullmatch(header[-1])):
        return
    recurring = {name for name in header if not is_number(name)} & {cells[0] for cells in body}
    zeros = [np.mean([whole_number(cells[i]) == 0 for cells in body]) for i in (1, 2, 3)]
    if len(recurring) > 2 or min(zeros) > 0.25:
        raise Table(None, rows).refusal(
            f"{request.where} looks like an adjacency matrix, which must be square and hold "
            "nothing but names and numbers",
            "If it lists edges, name their columns: network = { file = ..., ends = [1, 2] }.",
        )


def _may_be_names(cells: list[str], size: int) -> bool:
    are_weights = all(map(is_number, cells)) and None in map(whole_number, cells)
    return not cells or (len(set(cells) - {""}) == size and not are_weights)


def _values(body: list[Row], delimiter: str, request: Request) -> NDArray[np.float64] | None:
    """The numbers, if there is nothing else. The diagonal may be left empty."""
    empty = MISSING | {"", "-"}
    truths = {"TRUE": "1", "True": "1", "FALSE": "0", "False": "0"}
    rows = [Row(line, [truths.get(cell, cell) for cell in cells]) for line, cells in body]
    for i, row in enumerate(rows):
        if row.cells[i] in empty:
            row.cells[i] = "0"
    if not all(map(is_number, {cell for row in rows for cell in row.cells})):
        return None
    try:
        rows = with_plain_numbers(rows, delimiter, request.where)
    except InputError:  # which is about names, if this is no matrix
        if all(row.cells[i] == "0" for i, row in enumerate(rows)):
            raise
        return None
    return np.array([row.cells for row in rows], float)


def _order(across: list[str], down: list[str]) -> list[int] | None:
    """The column of each row's node, if both are named alike. R respells those of columns."""
    for spell in identity, lambda name: re.sub(r"\W", ".", name).casefold().removeprefix("x"):
        columns = {spell(name): i for i, name in enumerate(across)}
        order = [columns.get(spell(name), -1) for name in down]
        if down and sorted(order) == list(range(len(across))):
            return order
    return None


def _is_like_a_matrix(values: NDArray[np.float64]) -> bool:
    """A few edges with their weights may also make a square of numbers."""
    is_binary = np.isin(values, (0, 1)).all()
    is_hollow, is_symmetric = not values.diagonal().any(), (values == values.T).all()
    if len(values) == 2:
        return bool(is_binary and is_hollow and is_symmetric)
    is_sparse = (values == 0).mean() > 0.4
    return bool(is_binary or is_hollow or is_sparse or (is_symmetric and len(values) > 4))
