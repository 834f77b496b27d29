"""A sweep as plain data, from a TOML file or from a caller's dictionary."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from transect.kernels.errors import InputError
from transect.kernels.inputs.text import MAX_FILE_BYTES, read_text
from transect.sweeps.spec.limits import MAX_AXIS_LENGTH, require_within
from transect.sweeps.spec.reading.messages import shown

_HINTS = {
    r"[“”‘’]": 'Use straight quotation marks: "ring".',
    r"\u00a0": "Replace the non-breaking space with a plain one.",
    r"=\s*[+-]?\d+,\d": "Write decimals with a point, and put a list in brackets.",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "A decimal point needs a digit on each side: 0.5, 1.0.",
    r"\b(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r'"[^"]*\\': "Write paths with forward slashes.",
    r"=\s*\[?\s*(?!true|false)[A-Za-z]": "Put text in quotation marks.",
    r"^\s*\w+\s*:": "Write key = value.",
}


def read_document(path: Path) -> dict[str, Any]:
    """The tables of a sweep file. A syntax error is shown with its line."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        lines = text.rstrip().split("\n")
        reason, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()[:200]
        code = line.partition("#")[0]
        hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, code)]
        if reason.startswith(("Cannot overwrite", "Cannot declare")):
            hints = ["Give each key and each table once."]
        advice = hints[0] if hints else "A sweep file is written in TOML."
        raise InputError(f"{path}, line {number}: {reason}. {advice}\n    {line}") from None


def plain_sweep(sweep: Mapping[str, Any]) -> dict[str, Any]:
    """`plain`, but for the tables and matrices that a rule model reads as it does files."""
    model, run = plain(sweep.get("model")), sweep.get("run")
    has_rules = isinstance(model, dict) or str(model).lower().endswith(".toml")
    if not (has_rules and isinstance(run, Mapping)):
        return plain(sweep)
    kept = {key: run[key] for key in ("network", "sites") if key in run}
    document = plain({**sweep, "run": {key: run[key] for key in run if key not in kept}})
    return document | {"run": document["run"] | kept}


def plain(value: Any, key: str = "sweep") -> Any:
    """A copy with lists for arrays, ranges and tuples, and Python's scalars for numpy's."""
    if isinstance(value, Mapping):
        return {str(name): plain(item, str(name)) for name, item in value.items()}
    if key == "points" and hasattr(value, "columns") and hasattr(value, "__array__"):
        if len(set(names := list(value.columns))) < len(names):
            raise InputError("The table of points has two columns of one name. Drop one.")
        return {str(name): plain(value[name], str(name)) for name in names}
    if callable(value):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        _require_short(array.size, key, MAX_AXIS_LENGTH if array.ndim < 2 else MAX_FILE_BYTES)
        if array.dtype in (np.float16, np.float32):  # 0.1 is meant, not 0.10000000149
            array = array.astype(str).astype(float)
        return array.tolist()
    if isinstance(value, range):
        _require_short(-((value.start - value.stop) // value.step), key)
        return list(value)
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= {int, float, str, bool}:
            return list(value)
        return [plain(item, key) for item in value]
    return value


def as_columns(rows: Sequence[Any]) -> dict[str, list[Any]]:
    """Points that are given one by one, each with its parameters by name."""
    for number, row in enumerate(rows):
        if not isinstance(row, Mapping) or row.keys() != rows[0].keys():
            raise InputError(
                f"points[{number}] is {shown(row)}, but every point must name the same parameters."
            )
    return {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}


def _require_short(length: int, key: str, limit: int = MAX_AXIS_LENGTH) -> None:
    require_within(limit, length, f"{key} has", "values", "Use fewer.")
