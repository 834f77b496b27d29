"""Turning a function or a class, with all that it uses, into the text of one module.

From there on it is a model like any in a file: its version follows the text, and a store holds
something that a person can read.

Definitions do not tell all: attributes may have been set since, and a class's body may have read
what has changed. So the text is run, its objects are compared with the caller's, and each
difference becomes one more assignment. A text that needs none keeps its version.
"""

import inspect
from pathlib import Path
from typing import Any

from transect.kernels.custom.source.comparing import ABSENT, Comparison, cannot_follow
from transect.kernels.custom.source.home import Trial
from transect.kernels.custom.source.libraries import require_unaltered
from transect.kernels.custom.source.writing import FILE, Writer, namespace_of
from transect.kernels.errors import InputError

__all__ = ["FILE", "capture"]


def capture(model: Any) -> tuple[str, str, Path]:
    """How a sweep names the model, the module's text, and the folder that it belongs in."""
    plain = inspect.unwrap(model)
    name = getattr(plain, "__name__", "")
    if not ((inspect.isfunction(plain) or inspect.isclass(plain)) and name.isidentifier()):
        raise InputError(
            f"model is {model!r:.60}. Give a function that was made with def, and put fixed "
            "arguments under parameters."
        )
    writer = Writer(plain.__module__, namespace_of(plain))
    writer.bind(name, model)
    assigned: dict[str, Any] = {}
    while (comparison := _compare(writer, assigned)).differences:
        for target in comparison.differences.keys() & assigned.keys():
            raise cannot_follow(target)
        assigned |= comparison.differences
        writer.assign({k: v for k, v in comparison.differences.items() if v is not ABSENT})
        writer.delete([k for k, v in comparison.differences.items() if v is ABSENT])
    require_unaltered(namespace_of(plain), writer.text(), comparison)
    return f"{FILE}:{name}", writer.text(), writer.folder


def _compare(writer: Writer, assigned: dict[str, Any]) -> Comparison:
    with Trial(FILE, writer.text(), writer.folder) as home:
        try:
            home.run()
        except InputError as error:
            if assigned:
                raise cannot_follow(", ".join(assigned)) from error
            raise
        return Comparison(home, writer.definitions)
