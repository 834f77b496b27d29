"""Describing models to people: their parameters, run settings and results."""

import inspect
import logging
import os
import re
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import to_jsonable_python

from transect.kernels.errors import InputError
from transect.kernels.model import Advising, Model, Schema, Variable
from transect.kernels.registry import model_names
from transect.sweeps.spec.reading.document import read_document
from transect.sweeps.spec.reading.fields import Field, alternatives, read_table
from transect.sweeps.spec.reading.messages import shown
from transect.sweeps.spec.reading.naming import resolve_model
from transect.sweeps.spec.reading.vetting import extremes
from transect.sweeps.spec.sweep import Sweep

_TYPES = {float: "number", int: "whole number", bool: "true or false", str: "text"}
_BOUNDS = {
    "minimum": "from",
    "exclusiveMinimum": "above",
    "maximum": "up to",
    "exclusiveMaximum": "below",
}


def models(name: str | None = None) -> dict[str, dict[str, Any]]:
    """Every installed model by its name, or the one that a sweep file would call `name`.

    Each is JSON data: a `summary`, a `description`, a `version`, and the `parameters`, `run`
    settings and `results` by their names. A rule model also has its `rules`, and `read` has a
    line on each network, map, table of sites and neighbourhood in its file, and on the method.
    """
    described = {}
    for each in [name] if name else model_names():
        try:
            kind, _, _, rules = resolve_model(each, Path())
        except InputError as error:
            if name:
                raise
            logging.getLogger(__name__).warning(error)  # a broken package hides no other model
        else:
            described[kind.name] = describe_model(kind) | ({"rules": rules} if rules else {})
            if issubclass(kind, Advising) and (lines := _what_is_read(kind, each)):
                described[kind.name]["read"] = lines
    return described


def _what_is_read(kind: Any, file: str) -> list[str]:
    """The rest of the sweep need not be written yet, and a fault in `[run]` hides no model."""
    path = Path(os.path.expanduser(file))
    document = read_document(path) if path.is_file() else {}
    try:
        sweep = Sweep.load(path)
        model: Any = sweep.recipe.model()
        points = extremes(model, sweep.grid)
    except InputError:
        run, points = document.get("run"), {}
        run = run if isinstance(run, dict) else {}
        run = {key: value for key, value in run.items() if key in kind.Settings.model_fields}
        try:
            model = kind(read_table(kind.Settings, run, " under [run]", folder=path.parent))
        except InputError as error:
            logging.getLogger(__name__).warning(f"{path}: {error}")
            return []
    return [*model.summary(points), model.about_method(points)]


def describe_model(kind: type[Model[Any]]) -> dict[str, Any]:
    summary, _, description = inspect.cleandoc(kind.__doc__ or "").partition("\n\n")
    return {
        "summary": " ".join(summary.split()),
        "description": " ".join(description.split()),
        "version": kind.version,
        "parameters": _fields(kind.Parameters),
        "run": _fields(kind.Settings),
        "results": _results(kind),
    }


def key_text(about: Mapping[str, Any]) -> str:
    """One line on a parameter or a setting, as `describe_model` gives it."""
    default = about.get("default")
    need = "" if default is None else f"default {shown(default)}"
    facts = "; ".join(filter(None, [about["values"], need if "default" in about else "required"]))
    description = about["description"].rstrip(".")
    return f"{description} ({facts})" if description and facts else description or facts


def _fields(schema: type[Schema]) -> dict[str, dict[str, Any]]:
    """`default` is absent if a value is required, and None if it follows from other values."""
    described: dict[str, dict[str, Any]] = {}
    for name, info in schema.model_fields.items():
        described[name] = {
            "description": info.description or "",
            "values": _values(Field(schema, name)),
        }
        if not info.is_required():
            follows = "by default" in (info.description or "")
            default = None if follows else info.get_default(call_default_factory=True)
            described[name]["default"] = to_jsonable_python(default, serialize_unknown=True)
    return described


def _values(field: Field) -> str:
    """Such as "number from 0 to 1" or '"ring", "square"'."""
    if all(isinstance(each, str | int | float) for each in field.allowed):
        return ", ".join(map(shown, field.allowed))
    if not field.types <= _TYPES.keys():
        choices = _listed_choices(field)
        return f"list of {', '.join(map(shown, choices))}" if choices else ""
    limits = {key: _short(field.bounds[key]) for key in _BOUNDS if key in field.bounds}
    bounds = " and ".join(f"{_BOUNDS[key]} {limit}" for key, limit in limits.items())
    if limits.keys() == {"minimum", "maximum"}:
        bounds = "from {minimum} to {maximum}".format(**limits)
    kinds = " or ".join(word for kind, word in _TYPES.items() if kind in field.types)
    return f"{kinds} {bounds}".rstrip()


def _short(number: float) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{number:g}")


def _listed_choices(field: Field) -> list[str]:
    """The texts that a list such as `record` may hold."""
    inner = [
        each for argument in typing.get_args(field.allowed[0]) for each in alternatives(argument)
    ]
    return [each for each in inner if isinstance(each, str)]


def _results(kind: type[Model[Any]]) -> dict[str, dict[str, Any]]:
    """The results under the example's settings, then those that each `record` option adds."""
    run = tomllib.loads(kind.example).get("run", {})
    run = {key: value for key, value in run.items() if key in kind.Settings.model_fields}
    has_record = "record" in kind.Settings.model_fields
    extras = _listed_choices(Field(kind.Settings, "record")) if has_record else []
    results: dict[str, dict[str, Any]] = {}
    for extra in None, *extras:
        record = {"record": [extra] if extra else []} if extras else {}
        try:
            variables = kind(kind.Settings.model_validate(run | record)).variables()
        except ValidationError:  # a setting that only the user can give
            continue
        for name, variable in variables.items():
            results.setdefault(name, _result(variable) | {"record": extra})
    return results


def _result(variable: Variable) -> dict[str, Any]:
    values = ", ".join(variable.outcomes) or ("yes or no" if variable.yes_no else "")
    return {
        "description": variable.long_name,
        "values": values,
        "units": variable.units,
        "dims": list(variable.dims),
    }
