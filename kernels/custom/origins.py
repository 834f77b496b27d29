"""Leading from a line of a captured module back to the cell or script that the user wrote.

The way back is a comment on the module's last line. So it travels with the code, and it does not
count for the version.
"""

import ast
import contextlib
import functools
import json
import os
from collections.abc import Mapping
from typing import NamedTuple

_NOTE = "# Line, column, origin: "


class Mark(NamedTuple):
    """From here to the next mark, the text comes from `origin`, or from nowhere if that is ""."""

    line: int
    column: int
    origin: str


def marks_of(original: ast.AST, copy: ast.AST, source: str) -> list[Mark]:
    """For two trees of one definition: as it stands in `source`, and as it was written out."""
    origins: dict[tuple[int, int], str] = {}
    for old, new in zip(ast.walk(original), ast.walk(copy), strict=False):
        if type(old) is not type(new):
            break
        if isinstance(old, ast.stmt | ast.expr) and isinstance(new, ast.stmt | ast.expr):
            origins.setdefault((new.lineno, new.col_offset), f"{source}, line {old.lineno}")
    marks: list[Mark] = []
    for (line, column), origin in sorted(origins.items()):
        if not marks or marks[-1].line != line:
            marks.append(Mark(line, 0, origin))
        elif marks[-1].origin != origin:
            marks.append(Mark(line, column, origin))
    return marks


def module_text(statements: Mapping[str, list[Mark]]) -> str:
    """The statements one after the other. Their marks count lines from their own start."""
    marks, before = [], 0
    for statement, own in statements.items():
        marks += [mark._replace(line=mark.line + before) for mark in own or [Mark(1, 0, "")]]
        before += statement.count("\n") + 2
    return "\n\n".join([*statements, _NOTE + json.dumps(marks)]) + "\n"


def place(file: str, code: str, line: int, column: int | None = None) -> str:
    """Such as "model.py, line 3", for a position in `code`, which is the text of `file`."""
    earlier = [mark for mark in _read_marks(code) if mark[:2] <= (line, column or 0)]
    if earlier and earlier[-1].origin:
        return earlier[-1].origin
    return f"{os.path.basename(file)}, line {line}"


def whole(file: str, code: str) -> str:
    """The same for an error without a line. The model itself is the last definition."""
    origins = [mark.origin for mark in _read_marks(code) if mark.origin]
    return origins[-1].rpartition(", line ")[0] if origins else os.path.basename(file)


@functools.lru_cache(maxsize=8)
def _read_marks(code: str) -> list[Mark]:
    _, found, note = code.rpartition(f"\n{_NOTE}")
    with contextlib.suppress(ValueError, TypeError):
        if found:
            return [Mark(int(row), int(at), str(origin)) for row, at, origin in json.loads(note)]
    return []
