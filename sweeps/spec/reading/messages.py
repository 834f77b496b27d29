"""Wording for values that do not validate."""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from transect.kernels.errors import InputError, suggest

_PLAIN_WORDS = {
    "int_from_float": "must be a whole number",
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "int_parsing_size": "is too large",
    "float_parsing": "must be a number",
    "float_type": "must be a number",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
    "string_type": "must be text, in quotes",
    "tuple_type": "must be a list",
    "list_type": "must be a list",
}
_BOUNDS = {
    "greater than or equal to": "at least",
    "less than or equal to": "at most",
    "Input should": "must",
    "String should": "must",
}
_IN_PYTHON = {
    r"a table, which starts with the line \[points\]": "a DataFrame, a list of dictionaries, a "
    "dictionary of lists or a file's name",
    r"a table, which starts with the line \[\w+\]": "a dictionary",
    r"Move it above the first table": "Move it to the sweep's own dictionary",
    r"Move it under \[(\w+)\]": r'Move it into sweep["\1"]',
    r"(Unknown key .* under \[points\]\..*)": r"\1 Drop any column that is not a parameter.",
    r"\bunder (both )?\[(\w+)\]": r'in \1sweep["\2"]',
    r"(?<![\w\]])\[(parameters|points|run|target|boundary|model)\]": r'sweep["\1"]',
    r"(?<== )true\b|\btrue(?= or false)": "True",
    r"(?<== )false\b|(?<=True or )false\b": "False",
    r'\b(file|ignore|model) = (\[[^]]*\]|"[^"]*")(?=[,.;]| beside| for)': r'"\1": \2',
}


def in_python(message: str) -> str:
    """A message about a sweep file, for somebody who gave a dictionary."""
    for pattern, words in _IN_PYTHON.items():
        message = re.sub(pattern, words, message)
    return message


def shown(value: Any, longest: int | None = 60) -> str:
    """A value much as a sweep file spells it, cut short if it is long."""
    text = json.dumps(value, ensure_ascii=False, default=str)
    text = {"NaN": "nan", "Infinity": "inf", "-Infinity": "-inf", "null": "None"}.get(text, text)
    return text if longest is None or len(text) <= longest else f"{text[: longest - 3]}..."


def bad_value(key: str, value: Any, problem: str, where: str = "") -> InputError:
    """The error for one value. `problem` goes on from "It", and `where` names its table or line."""
    return InputError(f"{key} = {shown(value)}{where} is not allowed. It {problem.rstrip('.')}.")


def explain(key: str, detail: ErrorDetails, where: str = "") -> InputError:
    """One of pydantic's complaints about the value of `key`."""
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return InputError(str(cause))
    problem = _PLAIN_WORDS.get(detail["type"], detail["msg"])
    for formal, plain in _BOUNDS.items():
        problem = problem.replace(formal, plain)
    if detail["type"] == "literal_error":
        problem = re.sub("'([^']*)'", r'"\1"', problem)
    if problem.startswith(("must", "is ")):
        return bad_value(key, detail["input"], problem, where)
    reason = str(cause or problem).rstrip(".")
    return InputError(f"{key} = {shown(detail['input'])}{where} is not allowed: {reason}.")


def explain_table(error: ValidationError, where: str) -> InputError:
    """The first of pydantic's complaints about a table."""
    detail = error.errors()[0]
    if not detail["loc"]:  # a rule about several keys, which words its own message
        return InputError(str(detail.get("ctx", {}).get("error", detail["msg"])))
    return explain(str(detail["loc"][0]), detail, where)


def require_known(
    keys: Iterable[Any], known: Collection[str], where: str, homes: Mapping[str, str] | None = None
) -> None:
    """Refuse an unknown key. `homes` says where the keys of other tables belong."""
    for key in keys:
        if key in known:
            continue
        if homes and key in homes:
            raise InputError(f"The key {key}{where} is misplaced. Move it {homes[key]}.")
        hint = suggest(str(key), known) or "This table takes no keys."
        raise InputError(f"Unknown key {key!r}{where}. {hint}")
