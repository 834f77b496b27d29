"""The sweep that a store records, as the text of a sweep file."""

from collections.abc import Mapping
from typing import Any

import tomli_w

_OF_A_MODEL = ("define", "neighbourhoods", "fields", "measures", "rules")


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _entries(table: Mapping[str, Any]) -> list[str]:
    """TOML has no null: a key that is left out means the same."""
    return [f"{_key(key)} = {_inline(value)}" for key, value in table.items() if value is not None]


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_entries(value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    # A string on several lines would lose its carriage returns.
    on_lines = isinstance(value, str) and "\r" not in value
    return tomli_w.dumps({"v": value}, multiline_strings=on_lines).removeprefix("v = ")[:-1]


def sweep_text(sweep: Mapping[str, Any]) -> str:
    """Ranges stay inline, so that parameters, and with them dimensions, keep their order."""
    tables = {name: value for name, value in sweep.items() if isinstance(value, Mapping)}
    lines = _entries({name: value for name, value in sweep.items() if name not in tables})
    for name, table in tables.items():
        inner = [key for key in table if name == "model" and key in _OF_A_MODEL]
        lines += ["", f"[{_key(name)}]", *_entries({**table, **dict.fromkeys(inner)})]
        for key in inner:
            lines += ["", f"[model.{key}]", *_entries(table[key])]
    return "\n".join(lines) + "\n"
